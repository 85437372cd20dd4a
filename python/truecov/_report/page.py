"""The report as one HTML page, which needs no other file and no network."""

import base64
import html
import io
import re
import warnings
from collections.abc import Callable, Iterable, Mapping, Sequence
from functools import partial
from importlib import resources
from typing import Any

import numpy as np

from .. import plot
from .._analysis.requirements import RequirementsLike, check_each, to_requirements
from .._analysis.validate import validate
from .._base import _core
from .._base.disk import PathLike, replacing, require_writable, to_path
from .._modelling.in_force import in_force
from .._modelling.model import Model
from .._modelling.names import listing
from .._modelling.pairing import absent_measurements
from .._results.analysis import Analysis
from .._results.moments import median_over_time
from .._results.samples import MonteCarlo
from .._results.table import label
from . import context, findings
from .differences import influence_differences, own_differences

_MOST_PLOTTED = 4
_MOST_ROWS = 200
_MOST_LETTERS = 200


def write(
    result: Analysis,
    path: PathLike,
    runs: MonteCarlo | None,
    requirements: RequirementsLike,
    title: str,
) -> None:
    require_writable(to_path(path))
    verdicts = check_each(to_requirements(requirements), result)
    validation = None if runs is None else validate(result, runs)
    misses = [verdict for verdict in verdicts if not verdict.passed]
    budgeted, best, order = (
        context.with_budget(result),
        context.best_filter(result, any(v.requirement.stage == "smoothed" for v in misses)),
        findings.by_optimism(result),
    )
    focus = findings.focus(result)
    missed = [result.states.index(v.requirement.state) for v in misses]
    usual = [] if focus in missed else [focus]
    explained = misses[: _MOST_PLOTTED - len(usual)]
    found = [
        *findings.precision(result),
        findings.honesty(result),
        *(findings.dominant_source(budgeted, state) for state in usual),
        *(findings.source_of_miss(budgeted, verdict) for verdict in explained),
        findings.smoothing(result),
        *(findings.best_possible(result, best, state) for state in usual),
        *(findings.best_at_miss(result, best, verdict) for verdict in explained),
        *findings.requirements(verdicts),
        findings.monte_carlo(runs, validation),
    ]
    plotted = [*dict.fromkeys([focus, *missed, *order])][:_MOST_PLOTTED]
    style = resources.files(__package__).joinpath("page.css").read_text(encoding="utf-8")
    parts = [
        '<!DOCTYPE html><html lang="en"><meta charset="utf-8">',
        '<meta name="viewport" content="width=device-width, initial-scale=1">',
        f"{_tag('title', title)}<style>{style}</style>{_tag('h1', title)}",
        "<h2>Findings</h2><dl>",
        *(
            f"{_tag('dt', f.topic)}{_tag('dd', f.text, 'failure' * f.is_failure)}"
            for f in dict.fromkeys(found)
        ),
        "</dl>",
        _tag(
            "p",
            'Errors are RMS, of estimate minus truth. "Typically" is the median over time.',
            "note",
        ),
        *_plots(result, budgeted, runs, plotted),
        "<h2>All states</h2>",
        _states(result, order),
        "<h2>Models</h2>",
        _models(result),
        _tag("p", f"Made by truecov {_core.__version__}.", "note"),
        "</html>",
    ]
    with replacing(path) as file:
        file.write("\n".join(parts).encode(errors="replace"))


def _tag(name: str, text: object, kind: str = "") -> str:
    return (
        f"""<{name}{f' class="{kind}"' * bool(kind)}>{html.escape(label(str(text), ""))}</{name}>"""
    )


def _table(header: Sequence[str], rows: Iterable[Sequence[str | float]]) -> str:
    def cell(value: str | float) -> str:
        if isinstance(value, str):
            return _tag("td", value)
        return _tag("td", "\u2013" if np.isnan(value) else f"{value:.3g}", "number")

    rows = list(rows)
    kinds = ["" if isinstance(value, str) else "number" for value in rows[0]]
    head = "".join(_tag("th", name, kind) for name, kind in zip(header, kinds, strict=True))
    body = "\n".join(f"<tr>{''.join(map(cell, row))}</tr>" for row in rows)
    return f"<table><thead><tr>{head}</tr></thead><tbody>{body}</tbody></table>"


def _figure(draw: Callable[..., object], description: str) -> str:
    import matplotlib
    from matplotlib.figure import Figure

    settings: dict[Any, object] = {
        "svg.fonttype": "none",
        "svg.hashsalt": "truecov",
        "font.size": 9,
        "text.usetex": False,
    }
    with matplotlib.rc_context(settings), warnings.catch_warnings():
        # The browser draws the text, with fonts of its own.
        warnings.filterwarnings("ignore", ".*(missing from|does not support)")
        figure, image = Figure((5, 3.3), layout="constrained"), io.BytesIO()
        draw(ax=figure.add_subplot())
        figure.savefig(
            image, format="svg", metadata=dict.fromkeys(("Date", "Creator", "Format", "Type"))
        )
    source = base64.b64encode(image.getvalue()).decode()
    alternative = html.escape(label(description, ""))
    return f'<img alt="{alternative}" src="data:image/svg+xml;base64,{source}">'


def _plots(
    result: Analysis, budgeted: Analysis | None, runs: MonteCarlo | None, states: list[int]
) -> list[str]:
    parts = ["<h2>Plots</h2>"]
    if len(states) < len(result.states):
        text = (
            f"These are the {len(states)} of {len(result.states)} states that are most "
            "optimistic, or miss a requirement."
        )
        parts.append(_tag("p", text, "note"))
    for name in (result.states[i] for i in states):
        figures = [
            _figure(
                partial(plot.errors, result, name, runs=runs), f"Formal and true error of {name}"
            )
        ]
        second = plot.sawtooth if result.smoothed is None else plot.smoothing
        figures.append(_figure(partial(second, result, name), f"The stages' errors of {name}"))
        if budgeted is not None:
            figures.append(
                _figure(partial(plot.budget, budgeted, name), f"Budget of {name} over time")
            )
            figures.append(
                _figure(partial(plot.budget_bars, budgeted, name), f"Last budget of {name}")
            )
        parts.append(f"<section>{_tag('h3', name)}<div>{''.join(figures)}</div></section>")
    text = (
        "A residual monitor sees only the innovations. Where they stay near 1 and the "
        "estimates do not, it will not notice the modelling error."
    )
    figure = _figure(partial(plot.consistency, result), "Normalized squared errors")
    return [*parts, f"<section><h3>Consistency</h3><div>{figure}{_tag('p', text)}</div></section>"]


def _states(result: Analysis, order: list[int]) -> str:
    header, columns = ["State"], []
    for name, stage in [*result.stages.items()][1:]:
        header += [f"{name.capitalize()} formal", "True", "Ratio"]
        columns += [
            [*map(median_over_time, values.T)] for values in (stage.formal_sigma, stage.rms)
        ]
        columns.append([*findings.typical(findings.optimism(stage))])
    rows: list[list[str | float]] = [
        [label(result.states[i], result.units[i]), *(c[i] for c in columns)]
        for i in order[:_MOST_ROWS]
    ]
    more = f" The other {len(order) - _MOST_ROWS} are left out." * (len(order) > _MOST_ROWS)
    text = f"Each column is its own median over time. The most optimistic is first.{more}"
    return _tag("p", text, "note") + _table(header, rows)


def _models(result: Analysis) -> str:
    kept = f", of which one in {result.every} is kept" if result.every > 1 else ""
    rows = [
        ["Times", f"{result.times[0]:.13g} to {result.times[-1]:.13g}{kept}"],
        ["Sensors", listing(result.sensors, 30)],
    ]
    if (origin := result._origin) is not None:
        assumed, truth = origin.assumed, origin.truth
        rows.insert(0, ["Steps", f"{assumed.steps:,}"])
        rows += [
            ["Gain", origin.options.gain.kind],
            ["Assumed states", listing(assumed.states, 30)],
        ]
        rows += _sources("Assumed source", assumed, {})
        if truth is not None:
            rows.append(["True states", listing(truth.states, 30)])
            rows += _sources("True source", truth, influence_differences(assumed, truth))
            differing = ", ".join(own_differences(assumed, truth))
            rows.append(["Differences beside the sources", differing or "none"])
            if absent := absent_measurements(assumed, truth, origin.options.gain):
                rows.append(["Used, though not available in the truth", absent])
    return _table(["Item", "Value"], rows)


def _sources(title: str, model: Model, notes: Mapping[str, list[str]]) -> list[list[str]]:
    names = model.sources
    found = (in_force(name, model._own, model._system, model._edits) for name in names[:_MOST_ROWS])
    rows = [
        [title, "; ".join([_abridged(repr(source)), *remarks, *notes.get(source.name, ())])]
        for source, remarks in found
    ]
    return rows + [[title, f"and {len(names) - _MOST_ROWS} more"]] * (len(names) > _MOST_ROWS)


def _abridged(call: str) -> str:
    """Each argument is cut on its own, so that a long one hides no other."""
    parts = re.split(r"(?=, \w+=|\)$)", call)
    return "".join(part[:_MOST_LETTERS] + "\u2026" * (len(part) > _MOST_LETTERS) for part in parts)
