"""The units that people write beside a name. None of them is ever converted."""

import re

from .time_units import nanoseconds_in

# Each line is one kind of quantity, and each text the spellings of one unit.
_KINDS = [
    ["m meter meters metre metres", "km", "cm", "mm", "um \u03bcm", "nm",
     "ft feet", "inch", "mi", "nmi"],
    ["m/s mps ms-1 ms^-1", "km/s kmps", "km/h kmh kph", "cm/s", "mm/s",
     "ft/s fps", "kt kts knots", "mph"],
    ["rad radian radians", "deg degs degree degrees \u00b0", "mrad", "urad \u03bcrad",
     "arcsec", "arcmin", "mas"],
    ["rad/s", "deg/s dps \u00b0/s", "deg/h \u00b0/h", "rpm", "rps"],
    ["s sec secs seconds", "ms", "us \u03bcs", "ns"],
    ["degc \u00b0c celsius", "degf \u00b0f", "kelvin"],
    ["hz", "khz", "mhz", "ghz"],
    ["pa", "hpa mbar", "kpa", "mpa", "bar", "psi"],
    ["nt", "ut \u03bct", "mt", "gauss", "mgauss"],
    ["% pct percent", "ppm", "ppb"],
]  # fmt: skip
_UNITS = {
    name: (kind, unit)
    for kind, units in enumerate(_KINDS)
    for unit, names in enumerate(units)
    for name in names.split()
}
_OTHERS = "mv volt volts ma amp amps kw mg kg db dbm dbhz px pixel pixels count counts cycles"
_ONE = "|".join(map(re.escape, [*_UNITS, *_OTHERS.split(), "deg c", "deg f"]))
# Alone, `min` and `h` may as well be a minimum and "horizontal".
_COMPOUND = re.compile(rf"({_ONE})\^?[23]?(( ?/ ?| | per )({_ONE}|min|hr?)\^?-?[123]?)*")
# These are units only where they do not tell one column from another, as in `temp_b`, `temp_c`.
LETTERS = ("c", "g", "k", "v", "w")


def is_suffix(text: str) -> bool:
    """Whether it is a unit at the end of a name, such as `range_m`. Texts are in lower case."""
    return text in LETTERS or bool(_COMPOUND.fullmatch(text))


def is_unit(text: str) -> bool:
    return is_suffix(text) or nanoseconds_in(text) is not None


def _known(unit: str) -> tuple[int, int] | None:
    return _UNITS.get(re.sub(" ?/ ?| per | (?=[sh]$)", "/", unit))


def differ(one: str, other: str) -> bool:
    """Whether both are known, and are not one unit."""
    return None not in (both := {_known(one), _known(other)}) and len(both) > 1


def are_alike(one: str, other: str) -> bool:
    """Whether both are known, and measure one kind of quantity."""
    ours, theirs = _known(one), _known(other)
    return ours is not None and theirs is not None and ours[0] == theirs[0]
