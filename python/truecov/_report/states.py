"""Tables of all states: their errors over the span, and the stages of a target or a closed loop."""

import numpy as np

from .._base.values import Array
from .._results.moments import median_over_time
from .._results.table import label
from ..plot._quantity import NOT_ERRORS, stage_title
from .markup import MOST_ROWS, Cell, left_out, note, table, tag
from .ratios import optimism, peaks, typical
from .scope import Scope
from .wording import stretch, when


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


def at_one_step(scope: Scope) -> list[str]:
    """The stages whose medians over time would mean little."""
    result, parts = scope.result, []
    for stage in "mapped", *NOT_ERRORS:
        topics = [topic for topic in scope.topics if topic.quantity.stage == stage]
        if not topics:
            continue
        own, names, units = result._about(stage)
        slot = min(round(topics[0].step / result.every), len(result.times) - 1)
        shown = (range(len(names)) if stage == "command" else scope.order)[:MOST_ROWS]
        formal = "Sigma if the model were right" if stage in NOT_ERRORS else "Formal sigma"
        figures = {"Mean": own.bias, "True sigma": own.true_sigma, "True RMS": own.rms}
        columns = {k: v[slot, shown] for k, v in (figures | {formal: own.formal_sigma}).items()}
        if stage in NOT_ERRORS:
            columns["Largest RMS of the run"] = peaks(own.rms[:, shown])
        what = {"mapped": "The error", "dispersion": "The true state", "command": "The command"}
        parts += [
            tag("h3", stage_title(result, stage).capitalize()),
            note(f"{what[stage]} at {when(result, stage, slot)}.{left_out(len(names))}"),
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
