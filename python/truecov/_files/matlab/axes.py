"""Errors of shape, told in the axes that a `.mat` file's user sees."""

import re
from collections.abc import Iterator, Sequence
from contextlib import contextmanager

import numpy as np

from ..._analysis.scenario import MatlabArray
from ..._base.errors import ModelError
from ..._modelling.shapes import Needed, ShapeError


@contextmanager
def in_matlab_axes(arrays: Sequence[MatlabArray]) -> Iterator[None]:
    """Restates an error about one of these arrays, which may be listed while the block runs."""
    try:
        yield
    except ShapeError as error:
        own = next((own for own in reversed(arrays) if _is_about(error, own)), None)
        if own is None:
            raise
        found = _size(own.shape)
        told = f"{error.name} is {found} in the file, but needs {_needed(error.needed)}"
        place = str(error).rpartition(error.account)[0]
        raise ModelError(f"{place}{told} ({own.origin})") from None


def _is_about(error: ShapeError, array: MatlabArray) -> bool:
    # An influence by name is read as `u` is.
    is_named = array.key in re.findall(r"\w+", error.name) or (
        array.key == "u" and error.name.endswith("]")
    )
    return is_named and np.array_equal(np.ravel(array.value), error.values.ravel(), equal_nan=True)


def _needed(needed: Needed) -> str:
    entry, counts, may_be_constant = needed
    constant = [_size((*entry, 1, 1)[:2])] if may_be_constant else []
    stack = [_size((*(entry or (1,)), counts[0]))] if counts else []
    return " or ".join(constant + stack) + ", with time last" * bool(stack)


def _size(shape: Sequence[int | None]) -> str:
    return "x".join("N" if length is None else str(length) for length in shape) or "1x1"
