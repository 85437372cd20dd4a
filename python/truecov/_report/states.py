"""Tables of all states: their errors over the span, and the stages of a target or a closed loop."""

import numpy as np

from .._base.values import Array
from .._results.moments import median_over_time
from .._results.table import label
from ..plot._quantity import NOT_ERRORS, stage_title
from .markup import MOST_ROWS, Cell, left_out, note, table, tag
from .ratios import optimism, peaks, typical
from .review import Review
from .scope import Scope
from .wording import significant, stretch, when


def errors(scope: Scope) -> list[str]:
    result, shown, slots = scope.result, scope.order[:MOST_ROWS], scope.slots
    own, corner = result._about(scope.stage)[0], (slots[:, None], shown)
    ratios = optimism(own)[corner]
    columns = {
        "Formal sigma": _medians(own.formal_sigma[corner]),
        "True RMS": _medians(own.rms[corner]),
        "Ratio": typical(ratios),
        "Worst ratio": peaks(ratios),
        "Largest RMS": peaks(own.rms[corner]),
    }
    for name in "filtered", "smoothed":
        if name != scope.stage and name in result.stages:
            columns[f"True RMS, {name}"] = _medians(result.stages[name].rms[corner])
    first = "First are " + "those with a requirement, and then " * bool(scope.verdicts) + "the"
    text = (
        f"The {scope.stage} error {stretch(result, scope.stage, slots)}. Each column is its own "
        f"median over those steps, but for the worst and the largest. {first} most optimistic."
    )
    names = [label(result.states[i], result.units[i]) for i in shown]
    return [note(text + left_out(len(scope.order))), _by_column("State", names, columns)]


def at_one_step(review: Review) -> list[str]:
    """The stages whose medians over time would mean little."""
    scope, parts = review.scope, []
    for stage in "mapped", *NOT_ERRORS:
        topics = [topic for topic in scope.topics if topic.quantity.stage == stage]
        if not topics:
            continue
        # The topic's own analysis has every step and every command, but only a few states.
        step, result = topics[0].step, topics[0].quantity.result
        if stage != "command":
            whole = scope.result if step % scope.result.every == 0 else None
            result = whole or review.further.covariances_at(step) or result
        (own, names, units), slot = result._about(stage), step // result.every
        ranked = names if stage == "command" else [scope.result.states[i] for i in scope.order]
        shown = [names.index(name) for name in ranked[:MOST_ROWS] if name in names]
        others = len(ranked) - len(shown)
        formal = "Sigma if the model were right" if stage in NOT_ERRORS else "Formal sigma"
        figures = {
            "Mean": significant(own.bias, own.true_sigma),
            "True sigma": own.true_sigma,
            "True RMS": own.rms,
        }
        columns = {k: v[slot, shown] for k, v in (figures | {formal: own.formal_sigma}).items()}
        if stage in NOT_ERRORS:
            columns["Largest RMS of the run"] = peaks(own.rms[:, shown])
        rest = f" {others:,} more are not shown." * bool(others)
        what = {"mapped": "The error", "dispersion": "The true state", "command": "The command"}
        parts += [
            tag("h3", stage_title(result, stage).capitalize()),
            note(f"{what[stage]} at {when(result, stage, slot)}.{rest}"),
            _by_column(
                "Command" if stage == "command" else "State",
                [label(names[i], units[i]) for i in shown],
                columns,
            ),
        ]
    return parts


def _medians(values: Array) -> Array:
    return np.array([*map(median_over_time, values.T)])


def _by_column(title: str, names: list[str], columns: dict[str, Array]) -> str:
    rows: list[list[Cell]] = [[*row] for row in zip(names, *columns.values(), strict=True)]
    return table([title, *columns], rows)
