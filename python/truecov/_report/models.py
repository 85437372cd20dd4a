"""The table of the two models, with each source as it is in force."""

import re
from collections.abc import Mapping

from .._modelling.control import Control
from .._modelling.in_force import in_force
from .._modelling.model import Model
from .._modelling.names import listing
from .._modelling.pairing import absent_measurements
from .._results.analysis import Analysis
from .._results.table import timed
from .differences import influence_differences, own_differences
from .markup import MOST_ROWS, table

_MOST_LETTERS, _MOST_GAINS = 200, 60
_LONG = re.compile(r"\d+\.\d{7,}(e[-+]\d+)?")


def models(result: Analysis) -> str:
    kept = f", of which one in {result.every} is kept" if result.every > 1 else ""
    times = result.times if result._origin is None else result._origin.assumed._system.grid.times
    rows = [
        ["Times", f"{times[0]:.13g} to {timed(times[-1], result.time_unit, 13)}{kept}"],
        ["Sensors", listing(result.sensors, 30)],
    ]
    if (origin := result._origin) is not None:
        assumed, truth = origin.assumed, origin.truth
        rows.insert(0, ["Steps", f"{assumed.steps:,}"])
        rows.append(["Gain", origin.options.gain.kind])
        if result.target is not None:
            time = timed(times[result.target], result.time_unit, 13)
            rows.append(["Target", f"time {time} (step {result.target})"])
        rows += [
            *_control(origin.options.control),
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
    return table(["Item", "Value"], rows)


def _control(control: Control | None) -> list[list[str]]:
    if control is None:
        return []
    rows, columns = control.gain.shape
    if not rows:
        gain = "0, the open loop"
    elif control.gain.length is None and rows * columns <= _MOST_GAINS:
        gain = _shortened(str(control.gain.dense().tolist()))
    else:
        gain = f"{rows} by {columns}" + ", and varies" * (control.gain.length is not None)
    return [["Commands", listing(control.commands, 30)], ["Control gain", gain]]


def _shortened(numbers: str) -> str:
    return _LONG.sub(lambda long: f"{float(long[0]):.6g}", numbers)


def _sources(title: str, model: Model, notes: Mapping[str, list[str]]) -> list[list[str]]:
    names = model.sources
    found = (in_force(name, model._own, model._system, model._edits) for name in names[:MOST_ROWS])
    rows = [
        [title, "; ".join([_abridged(repr(source)), *remarks, *notes.get(source.name, ())])]
        for source, remarks in found
    ]
    return rows + [[title, f"and {len(names) - MOST_ROWS} more"]] * (len(names) > MOST_ROWS)


def _abridged(call: str) -> str:
    """Each argument is cut on its own, so that a long one hides no other."""
    name, *arguments = re.split(r"(?=, \w+=|\)$)", call)
    parts = [name, *map(_shortened, arguments)]
    return "".join(part[:_MOST_LETTERS] + "\u2026" * (len(part) > _MOST_LETTERS) for part in parts)
