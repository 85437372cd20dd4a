"""The `control=` of an analysis, and the commands that two models share."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from .._base.errors import ModelError, ModelWarning, warn
from .blocks import Blocks
from .given import Value, to_value
from .influence import finite
from .matching import Along
from .model import Model
from .named_axes import axes_in, matcher_for, without_labels
from .names import Names, position
from .pairing import is_named
from .shapes import to_blocks
from .system import System


@dataclass(frozen=True, eq=False)
class Control:
    """The `gain` of an open loop has no rows."""

    commands: Names
    gain: Blocks


def to_control(given: object, assumed: Model, truths: Sequence[Model], every: int) -> Control:
    system = assumed._system
    commands = system.commands or next((own.commands for own in truths if own.commands), ())
    if isinstance(given, bool | np.bool_):
        raise ModelError(f"control must be the gain K, or 0 for the open loop, not {given}")
    value = to_value(_matched(given, commands, system), "control")
    if isinstance(value, np.ndarray) and not value.ndim and value == 0:
        return Control(commands, Blocks((0, len(system.states))))
    if not commands:
        raise ModelError("control= needs a model with B=, which says how commands move the state")
    for truth in truths:
        _require_matching(assumed, truth)
    gain = _gain(value, len(commands), system)
    if every > 1 and gain.length is not None:
        _warn_of_hidden_burns(gain, every)
    return Control(commands, gain)


def _matched(gain: object, commands: Names, system: System) -> object:
    kinds = axes_in(system) | {"commands": Along("commands", (commands,))}
    return without_labels({"control": gain}, kinds, matcher_for(system))["control"]


def _warn_of_hidden_burns(gain: Blocks, every: int) -> None:
    """Some steps of a steady control stand for the others, but those of a few burns do not."""
    is_fired = gain.dense().any(axis=(1, 2))
    burns = np.flatnonzero(is_fired)
    if is_fired.mean() <= 0.5 and len(hidden := burns[burns % every > 0]):
        warn(
            f"every={every} leaves {len(hidden)} of the {len(burns)} burns out of the stage "
            f"command, the first at step {hidden[0]}. They do act on the other stages. To see or "
            f"sum them all, give every={np.gcd.reduce(burns)}.",
            ModelWarning,
        )


def _gain(value: Value, commands: int, system: System) -> Blocks:
    steps, shape = system.grid.steps, (commands, len(system.states))
    try:
        gain = to_blocks(value, "control", shape, "row", (steps, steps - 1))
    except ModelError as error:
        if "but the model needs" not in str(error):
            raise
        axes = "a row for each command, and a column for each assumed state"
        error.args = (f"{error}: {axes}",)
        raise
    return finite(gain, "control")


def _require_matching(assumed: Model, truth: Model) -> None:
    if not truth.commands:
        warn("the truth has no B, so the commands move only the estimate", ModelWarning)
    elif not assumed.commands:
        warn(
            "the assumed model has no B, so the filter does not know what the commands do; give "
            "it the same B, or zeros if that is meant",
            ModelWarning,
        )
    elif is_named(assumed, "commands") and is_named(truth, "commands"):
        for command in assumed.commands:
            position(command, truth.commands, "the truth lacks the assumed command")
