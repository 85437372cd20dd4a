"""A variable of a `.mat` file, as each format's reader describes it before its values are read."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, TypeAlias

from numpy.typing import NDArray

Variables: TypeAlias = dict[str, "Variable"]

TEXT, CELL, STRUCT_ARRAY, COMPLEX = "text", "a cell array", "a struct array", "complex"


@dataclass(frozen=True)
class Numeric:
    """A real or logical array, in MATLAB's axes."""

    shape: tuple[int, ...]
    read: Callable[[], NDArray[Any]]


@dataclass(frozen=True)
class Struct:
    """A single struct."""

    fields: Callable[[], Variables]


@dataclass(frozen=True)
class Unreadable:
    """`kind` completes the sentence "it is ..."."""

    kind: str


Variable: TypeAlias = Numeric | Struct | Unreadable


def of_class(name: str) -> Unreadable:
    """By the name that MATLAB's `class` gives."""
    kinds = {
        "char": TEXT,
        "string": TEXT,
        "cell": CELL,
        "struct": STRUCT_ARRAY,
        "table": "a table",
        "timetable": "a timetable",
        "function_handle": "a function",
    }
    return Unreadable(kinds.get(name, f"an object of class {name}" if name else "an object"))
