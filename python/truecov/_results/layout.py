"""The shapes that the arrays of a saved result must have. The headers alone tell."""

import re
from collections.abc import Mapping
from typing import NamedTuple

from .._base.archive import Header
from .saving import LABELS, STAGES


class Layout(NamedTuple):
    """NumPy's kinds of type that an entry may have, and the names of its axes."""

    kinds: str
    axes: tuple[str, ...] = ()


_REAL, _WHOLE, _TEXT = "fiu", "iu", "U"
_DIAGONAL, _PAIR = "diagonal", "probability and factor"
# An entry of one of these names fixes the length of the axis of that name.
_LISTS = "times", "states", "sensors", "commands", "noises"
_OWN = {
    **{name: Layout(_REAL if name == "times" else _TEXT, (name,)) for name in _LISTS},
    **dict.fromkeys(("every", "trials", "seed", "target", "failed", "diverged"), Layout(_WHOLE)),
    "units": Layout(_TEXT, ("states",)),
    "warnings": Layout(_TEXT, ("warnings",)),
    **dict.fromkeys(("kind", "time_unit"), Layout(_TEXT)),
    **dict.fromkeys(("lost_digits", "nonlinear"), Layout("b")),
    **dict.fromkeys(("gate", "dropouts"), Layout(_REAL)),
    "outliers": Layout(_REAL, (_PAIR,)),
    "rejected": Layout(_REAL, ("times", "sensors")),
    "mean": Layout(_REAL, ("times", "states")),
    "cov": Layout(_REAL, ("times", "states", "states")),
}


def check_layout(kind: str, headers: Mapping[str, Header], keeps: Mapping[str, str]) -> list[str]:
    """The names of the entries to read: a later version's are left. `keeps` is by stage."""
    layouts = {
        name: own
        for name, header in headers.items()
        if (own := _layout(kind, name, header, headers, keeps))
    }
    lengths = {_DIAGONAL: (1, 'keep="diagonal"'), _PAIR: (2, "outliers=")}
    for name in sorted(layouts, key=lambda name: name not in _LISTS):
        (kinds, axes), (shape, dtype) = layouts[name], headers[name]
        if dtype.kind not in kinds:
            needed = {_REAL: "real numbers", _WHOLE: "a whole number", _TEXT: "text"}
            raise ValueError(f"{name} holds {dtype}, and not {needed.get(kinds, 'a flag')}")
        if len(shape) != len(axes):
            raise ValueError(f"{name} has shape {shape}, but needs the axes ({', '.join(axes)})")
        for axis, length in zip(axes, shape, strict=True):
            needed_length, witness = lengths.setdefault(axis, (length, name))
            if length != needed_length:
                raise ValueError(
                    f"{name} has shape {shape}, which disagrees with {witness}: its axis of {axis} "
                    f"must have length {needed_length}"
                )
        if name == "times":
            if not shape[0]:
                raise ValueError("times is empty")
            lengths["transitions"] = shape[0] - 1, name
    for axis in _LISTS:
        # `save` leaves out an empty list of commands or noises.
        if lengths.get(axis, (0,))[0] and axis not in headers:
            raise ValueError(f"it lacks the entry {axis!r}")
    _check_lines(headers)
    return [*layouts]


def _layout(
    kind: str, name: str, header: Header, headers: Mapping[str, Header], keeps: Mapping[str, str]
) -> Layout | None:
    group, _, key = name.partition("/")
    has_runs = "log_likelihood" in headers and headers["log_likelihood"].shape
    runs = ("runs",) if has_runs else ()
    if name == "log_likelihood":
        return Layout(_REAL, runs)
    if group == "process_noise":
        sides = {"mean": 1, "sigma": 1, "spread": 1, "cov": 2}.get(key)
        return Layout(_REAL, (*runs, "transitions", *["noises"] * sides)) if sides else None
    if group not in STAGES:
        return _OWN.get(name)
    if key in ("keep", "trials"):
        return Layout(_TEXT if key == "keep" else _WHOLE)
    if key == "counted":
        return Layout(_WHOLE, ("times",))
    if key in ("budget/names", "sensitivity/names"):
        return Layout(_TEXT, (name,))
    size = LABELS.get(group, "states")
    each, truths = ("times", size), ("truths",) if kind == "Ensemble" else ()
    if re.fullmatch(r"(budget|sensitivity)/\d+", key):
        has_channels = key.startswith("sensitivity") and len(header.shape) > 2
        return Layout(_REAL, (*each, *[f"channels of {key}"] * has_channels))
    covariance = (*each, _DIAGONAL if keeps.get(group) == "diagonal" else size)
    axes = {
        **dict.fromkeys(("true_cov", "formal_cov"), covariance),
        **dict.fromkeys(("resolution", "formal_mean", "formal_sigma", "kurtosis"), each),
        **dict.fromkeys(("bias", "rms"), (*truths, *each)),
        "nees": (*truths, "times"),
        "samples": ("samples", *each),
        "mean": (*runs, *each),
        "cov": (*runs, *each, size),
    }
    return Layout(_REAL, axes[key]) if key in axes else None


def _check_lines(headers: Mapping[str, Header]) -> None:
    """A budget and a sensitivity have an array for each of their names."""
    for prefix in (f"{stage}/{part}/" for stage in STAGES for part in ("budget", "sensitivity")):
        names = headers[prefix + "names"].shape[0] if prefix + "names" in headers else 0
        arrays = sum(name.startswith(prefix) and name[len(prefix) :].isdigit() for name in headers)
        if arrays != names:
            raise ValueError(f"{prefix}names has {names} entries, but there are {arrays} arrays")
