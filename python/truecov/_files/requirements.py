"""The requirements of a scenario."""

from collections.abc import Iterator
from typing import Any

from .._analysis.requirements import Requirement
from .._base.errors import ModelError
from .._modelling.gains import Gain
from .._modelling.model import Model
from .._modelling.names import position
from .._results.moments import NEEDS
from .._results.span import slots_between, to_slots
from .tables import OPTIONS, to_table, within


def to_requirements(name: str, given: object) -> Iterator[Requirement]:
    """The name is the state's, unless an entry lists its own `states`."""
    keys = ["limit", "stage", "start", "stop", "states", "probability", "times"]
    with within(repr(name)):
        for entry in given if isinstance(given, list) and given else [given]:
            full = entry if isinstance(entry, dict) else {"limit": entry}
            table = to_table(full, keys, ["limit"])
            span = table.get("start"), table.get("stop")
            yield Requirement(
                table.get("states", name),
                table["limit"],
                table.get("stage", "filtered"),
                span if any(s is not None for s in span) else None,
                table.get("probability"),
                table.get("times"),
            )


def check_requirement(
    requirement: Requirement, assumed: Model, truth: Model, gain: Gain, document: dict[str, Any]
) -> None:
    """As far as that can be done before the analysis."""
    needed = NEEDS.get(requirement.stage, "").rstrip("=")
    if needed in OPTIONS and needed not in document:
        raise ModelError(f"the stage {requirement.stage!r} needs the key {needed}")
    if requirement.stage == "smoothed" and gain is not None:
        raise ModelError(
            f"{requirement.state!r} has a limit on the smoother, but the gain "
            f"{type(gain).__name__} has none; choose another stage, or leave out the gain"
        )
    if requirement.stage == "command":
        for name in requirement._names:
            position(name, assumed.commands or truth.commands, "there is no command")
    elif not document.get("outputs"):
        for name in requirement._names:
            position(name, assumed.states, "there is no state")
    if requirement.times and (times := assumed.times) is not None:
        with within(repr(requirement.state)):
            slots_between(requirement.times, times, 1)
    if assumed.steps and requirement.span:
        name = f"the (start, stop) of {requirement.state!r}"
        to_slots(requirement.span, assumed.steps, 1, name)
