"""The gain that a scenario names."""

from collections.abc import Callable
from typing import Any

from .._modelling.gains import FixedGain, Gain, OptimalConsider, Schmidt, SteadyState, check_gain
from .._modelling.model import Model
from .._modelling.names import position
from .tables import keywords_of, to_table

_KINDS: dict[str, Callable[..., Gain]] = {
    "Kalman": lambda: None,
    **{kind.__name__: kind for kind in (SteadyState, Schmidt, OptimalConsider, FixedGain)},
}


def to_gain(given: object, value: Callable[[str, object], Any], assumed: Model) -> Gain:
    """From a kind, or a table with its keywords too. `value` reads one that is in a file."""
    table = to_table(given if isinstance(given, dict) else {"kind": given}, None, ["kind"])
    kind = [*_KINDS.values()][position(table["kind"], [*_KINDS], "there is no kind")]
    keys, required = keywords_of(kind)
    to_table(table, ["kind", *keys], required)
    gain = kind(**{key: value(key, table[key]) for key in keys})
    # A stack can be checked only against a number of steps.
    if assumed.steps or not isinstance(gain, FixedGain):
        check_gain(gain, assumed._system)
    return gain
