"""The report as one HTML page, which needs no other file and no network."""

from collections.abc import Iterable
from importlib import resources

from .._analysis.requirements import RequirementsLike, to_requirements
from .._base import _core
from .._base.disk import PathLike, replacing, require_writable, to_path
from .._results.analysis import Analysis
from .._results.samples import MonteCarlo
from .._results.span import Span
from . import findings, honesty, matrices, states, tracking, trials, verdicts
from .markup import note, tag
from .models import models
from .priors import priors
from .review import Review
from .scope import Scope, find_scope
from .sections import sections
from .wording import Finding


def write(
    result: Analysis,
    path: PathLike,
    runs: MonteCarlo | None,
    requirements: RequirementsLike,
    title: str,
    stage: str | None,
    span: Span,
    step: int | None,
) -> None:
    require_writable(to_path(path))
    scope = find_scope(result, to_requirements(requirements), stage, span, step)
    write_page(scope, path, runs, title)


def write_page(scope: Scope, path: PathLike, runs: MonteCarlo | None, title: str) -> None:
    review = Review(scope, runs)
    # The body comes first, since its further analyses may have doubts that belong at the top.
    body = _body(review)
    style = resources.files(__package__).joinpath("page.css").read_text(encoding="utf-8")
    parts = [
        '<!DOCTYPE html><html lang="en"><meta charset="utf-8">',
        '<meta name="viewport" content="width=device-width, initial-scale=1">',
        f"{tag('title', title)}<style>{style}</style>{tag('h1', title)}",
        *_opening(review),
        *body,
        note(f"Made by truecov {_core.__version__}."),
        "</html>",
    ]
    with replacing(path) as file:
        file.write("\n".join(parts).encode(errors="replace"))


def _opening(review: Review) -> list[str]:
    linearity = honesty.linearity(review.scope)
    is_linearized = honesty.is_linearized(review.result)
    # Trials of the nonlinear system have tested what that finding would warn of.
    is_untested = review.runs is None or not review.runs.nonlinear
    doubts = findings.precision(review.doubts)
    return [
        *trials.verdict(review),
        "<h2>Requirements</h2>",
        *verdicts.margins(review),
        *[tag("p", linearity.text, "caution")] * (is_untested and is_linearized),
        "<h2>Findings</h2>",
        _listed([*doubts, *review.summary(), *[linearity] * (is_untested and not is_linearized)]),
        note('Errors are RMS, of estimate minus truth. "Typically" is the median over the span.'),
    ]


def _listed(found: Iterable[Finding]) -> str:
    entries = (
        tag("dt", own.topic, kind := "scope" * (own.topic == "Scope"))
        + tag("dd", own.text, "failure" if own.is_failure else kind)
        for own in found
    )
    return "<dl>{}</dl>".format("\n".join(entries))


def _body(review: Review) -> list[str]:
    scope = review.scope
    return [
        *verdicts.against_limits(review),
        *trials.section(review),
        *sections(review),
        *matrices.correlations(review),
        *matrices.sensitivities(review),
        "<h2>All states</h2>",
        *states.errors(scope),
        *states.at_one_step(review),
        "<h2>Tracking</h2>",
        *tracking.timeline(scope),
        *tracking.sensors(scope),
        "<h2>Priors</h2>",
        *priors(review.result),
        "<h2>Models</h2>",
        models(review.result),
    ]
