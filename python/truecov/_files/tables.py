"""The tables of a scenario: their keys, and errors that say which table they are about."""

import inspect
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from typing import Any

from .._base.errors import ModelError
from .._modelling.names import position

OPTIONS = ("target", "control")


@contextmanager
def within(place: str) -> Iterator[None]:
    try:
        yield
    except ModelError as error:
        error.args = (f"{place}: {error}",)
        raise
    except OSError as error:
        raise ModelError(f"{place}: cannot read {error.filename}: {error.strerror}") from None


def to_table(
    given: object, keys: Sequence[str] | None, required: Sequence[str] = ()
) -> dict[str, Any]:
    if not isinstance(given, dict):
        raise ModelError(f"this must be a table of keys, not {type(given).__name__}")
    for key in given if keys else ():
        if key in (*OPTIONS, "gain") and key not in (keys or ()):
            raise ModelError(f"{key} belongs at the top of the file, before the first [table]")
        position(key, keys or (), "there is no key")
    for key in required:
        if key not in given:
            raise ModelError(f"{key} is required")
    return given


def keywords_of(function: Callable[..., object]) -> tuple[list[str], list[str]]:
    """All its keywords, and the required ones."""
    parameters = inspect.signature(function).parameters
    return [*parameters], [name for name, p in parameters.items() if p.default is p.empty]
