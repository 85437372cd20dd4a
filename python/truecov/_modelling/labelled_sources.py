"""A source's arguments, matched to its channels and to the model that it joins."""

from collections.abc import Mapping, Sequence
from functools import partial
from typing import Any

from .._base.errors import ModelWarning, warn
from .matching import Along, Matcher
from .named_axes import axes_in, may_have_labels, without_labels
from .names import Names, indexed, listing
from .system import System


def channels_of(name: str, channels: Names = ()) -> Along:
    return Along("channels", (channels,) if channels else (), partial(indexed, name))


def matched(
    name: str,
    given: Mapping[str, Any],
    channels: Along,
    system: System,
    states: Names,
    matcher: Matcher,
) -> dict[str, Any]:
    """`states` are those that the source may move."""
    kinds = axes_in(system)
    own = {"states": channels, "noises": Along("source's noises", (), partial(indexed, name))}
    found = without_labels(
        {key: value for key, value in given.items() if key in ("F", "G", "Q", "P0")}, own, matcher
    )
    # A matrix may stop before the states of any earlier source.
    starts = [states.index(own[0]) for own in system.sources.values() if own and own[0] in states]
    targets = {
        "dynamics": Along("states", (states, *(states[:end] for end in starts)), fills=True),
        "measurement": Along("sensors", kinds["sensors"].choices, fills=True),
    }
    for key, value in given.items():
        label = f"source {name!r}: {key}"
        if key in (*found, "states", "band") or not may_have_labels(value):
            found.setdefault(key, value)
        elif key == "units":
            found[key] = matcher.texts(value, label, channels)
        elif key in targets:
            found[key] = influence(value, label, [targets[key], channels], matcher)
        else:
            found[key] = matcher.plain(value, label, [channels])
    _warn_of_unmatched_channels(name, given, matcher.foreign.get(channels.kind, ()), system)
    return found


def _warn_of_unmatched_channels(
    name: str, given: Mapping[str, Any], foreign: Sequence[Names], system: System
) -> None:
    """As for a sigma by sensor, where `measurement` is a plain identity."""
    for key, names in ("measurement", system.sensors), ("dynamics", system.states):
        value = given.get(key)
        if value is None or isinstance(value, Mapping) or may_have_labels(value):
            continue
        for labels in foreign:
            if {*labels} <= {*names} and [*labels] != sorted(labels, key=names.index):
                warn(
                    f"source {name!r} has its channels in the order {listing(labels)}, which is "
                    f"not the model's, but its {key} has no labels and was taken as it is",
                    ModelWarning,
                )


def influence(value: object, label: str, axes: list[Along], matcher: Matcher) -> object:
    """A matrix, or a dict of its rows."""
    if isinstance(value, Mapping) and not hasattr(value, "tocoo"):
        return {key: matcher.plain(v, f"{label}[{key!r}]", axes[1:]) for key, v in value.items()}
    return matcher.plain(value, label, axes)
