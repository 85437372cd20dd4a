"""Names of states, sensors, noises and sources."""

import difflib
from collections.abc import Iterable, Mapping, Sequence, Set

from .._base.errors import ModelError

Names = tuple[str, ...]


def to_names(value: object, argument: str) -> Names:
    """A user's list of texts. A single text is a list of one."""
    if isinstance(value, str):
        return (value,)
    is_scalar = getattr(value, "shape", None) == ()
    if not isinstance(value, Iterable) or isinstance(value, Set | Mapping) or is_scalar:
        raise ModelError(f"{argument} must be a list of texts, not {value!r}")
    names = tuple(value)
    for name in names:
        if not isinstance(name, str):
            raise ModelError(f"{argument} must hold texts, not {name!r}")
    return tuple(map(str, names))


def numbered(letter: str, count: int) -> Names:
    return tuple(f"{letter}{index}" for index in range(count))


def indexed(name: str, count: int) -> Names:
    return tuple(f"{name}[{index}]" for index in range(count))


def suggestion(name: object, known: Sequence[str]) -> str:
    """The nearest known name as a question, or else the known names."""
    by_case = {candidate.casefold(): candidate for candidate in known}
    if nearest := difflib.get_close_matches(str(name).casefold(), by_case, n=1):
        return f"did you mean {by_case[nearest[0]]!r}?"
    return f"choose from {listing(known)}"


def listing(names: Sequence[str], most: int = 8) -> str:
    more = f" and {len(names) - most} more" if len(names) > most else ""
    return (", ".join(map(repr, names[:most])) or "none") + more


def position(name: object, known: Sequence[str], problem: str) -> int:
    """Where a name stands. `problem` starts the message if it is unknown."""
    if name not in known:
        raise ModelError(f"{problem} {name!r}; {suggestion(name, known)}")
    return known.index(name)
