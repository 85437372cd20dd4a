"""The requirements: their margins, and each against its limit over time."""

from functools import partial
from typing import TYPE_CHECKING

import numpy as np

from .._analysis.requirements import Verdict
from .._base.values import Array
from .._results.table import label
from ..plot._canvas import GREEN, ORANGE, Canvas
from ..plot._errors import draw_dots, rms_key
from ..plot._quantity import Quantity, Slots, stage_title
from . import figures, findings
from .markup import Cell, Styled, note, table, tag
from .review import Review
from .wording import amount

if TYPE_CHECKING:
    from matplotlib.axes import Axes

# Outside its span, a requirement is drawn up to this many times its limit or its worst.
_MOST_BEYOND = 3


def margins(review: Review) -> list[str]:
    scope = review.scope
    if not scope.verdicts:
        return [tag("p", "None were given.")]
    count, missed = len(scope.verdicts), sum(not verdict for verdict in scope.verdicts)
    if missed:
        text = f"{missed} of {count} requirements {'is' if missed == 1 else 'are'} missed."
        text = text if count > 1 else "The requirement is missed."
    else:
        text = f"All {count} requirements are met" if count > 1 else "The requirement is met"
        text += " at the kept steps" * (scope.judged.every > 1) + ", by a linear analysis."
    times, at = (label(name, scope.judged.time_unit) for name in ("Times", "At time"))
    header = ["Requirement", "Stage", times, "Limit", "Worst", at, "Margin", "Verdict"]
    if review.crosscheck(scope.verdicts[0]) is not None:
        header += "Worst in the trials", "In the trials"
        text = text.removesuffix(".") + ", by a linear analysis" * bool(missed) + "."
    if doubted := sum(map(review.is_in_doubt, scope.verdicts)):
        which = "it" if count == 1 else f"{doubted} of those met"
        text += f" {'The' if missed else 'But the'} Monte Carlo does not confirm {which}."
    return [
        tag("p", text, "failure" if missed or doubted else "success"),
        table(header, (_row(review, verdict) for verdict in scope.ranked)),
        note("The analysis is linear. A margin is the share of the limit left at the worst step."),
    ]


def _row(review: Review, verdict: Verdict) -> list[Cell]:
    requirement, judged = verdict.requirement, review.scope.judged
    first, last = judged.times[requirement._slots(judged)[[0, -1]]]
    outcome = ("Met" if verdict else "Missed") + " at the kept steps" * (judged.every > 1)
    kind, is_known = "met" if verdict else "missed", np.isfinite(verdict.worst)
    in_trials: list[Cell] = []
    if (found := review.crosscheck(verdict)) is not None:
        worst = "\u2013" if np.isnan(found.worst) else f"{found.worst:.4g} {verdict.unit}".rstrip()
        in_trials = [Styled(worst), Styled(found.outcome, "met" if found.is_met else "missed")]
        if review.is_in_doubt(verdict):
            outcome, kind = f"{outcome} by analysis only", ""
    return [
        requirement._label,
        Styled(stage_title(judged, requirement.stage), "words" * bool(in_trials)),
        f"{first:.10g}" + f" to {last:.10g}" * bool(last > first),
        Styled(f"{requirement.limit:.6g} {verdict.unit}".rstrip()),
        Styled(f"{verdict.worst:.4g} {verdict.unit}".rstrip() if is_known else "undetermined"),
        Styled(f"{verdict.time:.10g}"),
        Styled(_margin(verdict.margin) if is_known else "\u2013", f"number {kind}"),
        Styled(outcome, kind),
        *in_trials,
    ]


def _margin(margin: float) -> str:
    """Digits that are significant, so that a narrow miss never reads as zero."""
    return f"{100 * margin:+,.0f}%" if 1 <= abs(margin) < 1e4 else f"{100 * margin:+.3g}%"


def against_limits(review: Review) -> list[str]:
    if not review.plotted:
        return []
    drawn = [
        figures.figure(
            partial(_draw, review, verdict),
            f"The {verdict.requirement._label} against its limit",
            review.judgement(verdict),
        )
        for verdict in review.plotted
    ]
    rest = review.scope.ranked[len(drawn) :]
    others = [note(findings.verdict_text(own) + review.in_trials(own)) for own in rest]
    return ["<h2>Against the limits</h2>", figures.grid(drawn), *others]


def _with_surroundings(slots: Slots, measure: Array, level: float) -> Slots:
    """The span, and the steps beside it until the figure would dwarf this level."""
    is_large = ~(measure <= _MOST_BEYOND * level)
    before, after = np.flatnonzero(is_large[: slots[0]]), np.flatnonzero(is_large[slots[-1] + 1 :])
    start = before[-1] + 1 if len(before) else 0
    stop = slots[-1] + 1 + after[0] if len(after) else len(measure)
    # One step alone would make no curve.
    margin = int(stop - start == 1)
    return np.arange(max(start - margin, 0), min(stop + margin, len(measure)))


def _draw(review: Review, verdict: Verdict, ax: "Axes") -> None:
    requirement, judged, canvas = verdict.requirement, review.scope.judged, Canvas(ax)
    quantity = Quantity(judged, requirement.stage, requirement._names)
    slots, measure = requirement._slots(judged), requirement._measure(judged)
    ends = judged.times[slots[[0, -1]]]
    shown = _with_surroundings(slots, measure, max(requirement.limit, verdict.worst))
    canvas.line(judged.times[shown], measure[shown], rms_key(review.runs, "true"), ORANGE)
    if (best := review.best_for(requirement.stage)) is not None:
        reached = requirement._measure(best)[shown * judged.every // best.every]
        canvas.line(
            judged.times[shown],
            reached,
            "best possible",
            GREEN,
            "-.",
            linewidth=1,
            zorder=1.5,
        )
    if (found := review.crosscheck(verdict)) is not None and len(found.times):
        draw_dots(canvas, found.times, found.figures)
    limit = f"limit, {amount(requirement.limit, verdict.unit)}"
    bar = {"marker": "_", "markersize": 14 if ends[0] == ends[1] else 0, "markeredgewidth": 2}
    canvas.line(ends, np.full(2, float(requirement.limit)), limit, "black", linewidth=2, **bar)
    if np.isfinite(verdict.worst):
        point = np.array([verdict.time]), np.array([verdict.worst])
        canvas.line(*point, "worst", "black", "", markerfacecolor="white")
    canvas.scale_from_zero(requirement.limit)
    share = requirement.probability
    figure = "RMS" if share is None else f"{100 * share:.12g}% radius"
    canvas.finish(quantity.title, quantity.x_label, label(figure, verdict.unit))
