"""The table of the two models, with each source as it is in force."""

import re
from collections.abc import Mapping

from .._modelling.in_force import in_force
from .._modelling.model import Model
from .._modelling.names import listing
from .._modelling.pairing import absent_measurements
from .._results.analysis import Analysis
from .differences import influence_differences, own_differences
from .markup import MOST_ROWS, table

_MOST_LETTERS = 200
_LONG = re.compile(r"\d+\.\d{7,}(e[-+]\d+)?")


def models(result: Analysis) -> str:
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
            *([["Target", f"step {result.target}"]] * (result.target is not None)),
            *([["Commands", listing(result.commands, 30)]] * bool(result.commands)),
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
    parts = [name, *(_LONG.sub(lambda long: f"{float(long[0]):.6g}", own) for own in arguments)]
    return "".join(part[:_MOST_LETTERS] + "\u2026" * (len(part) > _MOST_LETTERS) for part in parts)
