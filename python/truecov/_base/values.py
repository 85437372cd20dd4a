"""Users' numbers, arrays and functions of k, turned into values that cannot change."""

import inspect
import numbers
import secrets
import sys
from collections.abc import Callable, Sequence
from typing import Any, Protocol, TypeAlias, TypeVar, cast

import numpy as np
from numpy.typing import ArrayLike, NDArray

from .errors import ModelError
from .sealing import sealed
from .structured import Diagonal, Lazy


class SparseMatrix(Protocol):
    def tocoo(self) -> Any: ...  # noqa: ANN401


Array: TypeAlias = NDArray[np.float64]
# A type checker sees a list of mixed ints and floats as a list of objects.
Numbers: TypeAlias = ArrayLike | Sequence[Any] | SparseMatrix
Varying: TypeAlias = Numbers | Callable[[int], Numbers] | Lazy | Diagonal
Choice = TypeVar("Choice")

_SYSTEM_BASES = "scipy.LinearTimeInvariant", "control.InputOutputSystem", "control.LTI"


def frozen(array: ArrayLike) -> Array:
    """One of our own arrays, sealed and laid out for the core. It is copied only if need be."""
    return sealed(np.require(array, np.float64, ["C", "A"]))


def is_sparse(value: object) -> bool:
    """Whoever has a sparse matrix has loaded SciPy's module for it."""
    return "scipy.sparse" in sys.modules and bool(sys.modules["scipy.sparse"].issparse(value))


def _system_base(value: object) -> str | None:
    """By name, since the libraries need not be installed."""
    names = (f"{own.__module__.partition('.')[0]}.{own.__name__}" for own in type(value).__mro__)
    return next((name for name in names if name in _SYSTEM_BASES), None)


def _refuse_system(value: object, name: str) -> None:
    """If it is a control library's system, or has the matrices of one."""
    base, has_matrices = _system_base(value), all(hasattr(value, key) for key in "ABCD")
    if not base and not has_matrices:
        return
    is_scipy = base == _SYSTEM_BASES[0]
    library = "scipy.signal" if is_scipy else "python-control"
    convert = "sys.to_ss()" if is_scipy else "control.ss(sys)"
    if not has_matrices:
        cure = f"get its state-space matrices from {convert}"
    elif getattr(value, "dt", None):
        cure = "give its matrices, as F=sys.A, B=sys.B and H=sys.C"
    else:
        cure = (
            "give its matrices. It is continuous, so F and Q come from "
            "discretize(sys.A, Qc, dt, L=sys.B), and H is sys.C"
        )
    raise ModelError(
        f"{name} is a {library} system ({type(value).__name__}), and not a matrix; {cure}"
    )


def to_array(value: object, name: str) -> Array:
    """A read-only copy of a user's real numbers. To be lent to the core and shown, it is sealed."""
    if callable(value):
        # Messages are about the user's own function.
        value = cast("object", inspect.unwrap(value))
    if isinstance(value, Lazy | Diagonal):
        raise ModelError(f"{name} must be an array, and cannot be {type(value).__name__}")
    if is_sparse(value):
        value = value.toarray()  # type: ignore[attr-defined]
    if np.ma.is_masked(value):
        raise ModelError(f"{name} has masked entries; every entry needs a value")
    if not isinstance(value, float | int | Sequence) and not hasattr(value, "__array__"):
        _refuse_system(value, name)
    try:
        given = np.asarray(value)
    except ValueError:
        raise ModelError(f"{name} is ragged: its rows differ in length") from None
    if given.dtype.kind == "c":
        raise ModelError(f"{name} is complex; it must be real")
    if given.dtype.kind == "O" and "pandas" in sys.modules:
        is_missing = np.array([entry is sys.modules["pandas"].NA for entry in given.flat], bool)
        given = np.where(is_missing.reshape(given.shape), np.nan, given)
    if given.dtype.kind not in "biuf":
        for entry in given.flat:
            if given.dtype.kind != "O" or not isinstance(entry, numbers.Real):
                kind = "text" if given.dtype.kind in "US" else type(entry).__name__
                raise ModelError(f"{name} must hold real numbers, not {kind}")
    try:
        array = np.array(given, dtype=np.float64, order="C")
    except OverflowError:
        raise ModelError(f"{name} holds a number too large for double precision") from None
    array.flags.writeable = False
    return array


def require_finite(array: Array, name: str) -> Array:
    if not np.isfinite(array).all():
        index = tuple(np.argwhere(~np.isfinite(array))[0].tolist())
        where = f" at index {list(index)}" if index else ""
        raise ModelError(f"{name} holds {array[index]}{where}; it must be finite")
    return array


def to_shaped(value: object, name: str, *shape: int | None) -> Array:
    """Finite numbers of just this shape. `None` leaves a length free, and `[]` has no rows."""
    array = require_finite(to_array(value, name), name)
    if array.shape == (0,) and len(shape) == 2 and shape[0] is None:
        array = array.reshape(0, shape[1] or 0)
    if array.ndim != len(shape) or any(
        length not in (None, found) for length, found in zip(shape, array.shape, strict=True)
    ):
        needed = str(shape).replace("None", "any")
        raise ModelError(f"{name} has shape {array.shape}, but must have shape {needed}")
    return array


def to_count(value: object, name: str, least: int = 1, bits: int = 63) -> int:
    """A whole number. `1e6` counts as one."""
    if isinstance(value, float | np.floating) and float(value).is_integer():
        value = int(value)
    if isinstance(value, bool) or not isinstance(value, int | np.integer):
        raise ModelError(f"{name} must be a whole number, not {value!r}")
    if not least <= int(value) < 2**bits:
        raise ModelError(f"{name} must be at least {least} and below 2**{bits}, not {value}")
    return int(value)


def to_threads(value: object) -> int | None:
    return None if value is None else to_count(value, "threads", bits=12)


def to_seed(value: object) -> int:
    return secrets.randbits(63) if value is None else to_count(value, "seed", least=0, bits=64)


def to_probability(value: object, name: str) -> float:
    if not isinstance(value, numbers.Real) or not 0 < float(value) < 1:
        raise ModelError(f"{name} must lie between 0 and 1, not {value!r}")
    return float(value)


def to_flag(value: object, name: str) -> bool:
    if not isinstance(value, bool | np.bool_):
        raise ModelError(f"{name} must be True or False, not {value!r}")
    return bool(value)


def to_choice(value: object, choices: Sequence[Choice], name: str) -> Choice:
    value = value.item() if isinstance(value, np.generic) else value
    for choice in choices:
        if isinstance(value, type(choice)) and value == choice:
            return choice
    *others, last = map(repr, choices)
    raise ModelError(f"{name} must be {', '.join(others)} or {last}, not {value!r}")


def evaluate(function: Callable[[int], object], step: int, name: str) -> Array:
    try:
        value = function(step)
    except Exception as error:
        _refuse_system(inspect.unwrap(function), name)
        raise ModelError(f"{name} at step {step} raised {error!r}") from error
    try:
        return to_array(value, f"{name} at step {step}")
    except ModelError:
        _refuse_system(inspect.unwrap(function), name)
        raise


class Function:
    """A function of k, called once per step. A pickle keeps the values and not the function."""

    def __init__(self, function: Callable[[int], object], name: str) -> None:
        # A system of python-control can be called too, and gives its complex transfer function.
        if _system_base(inspect.unwrap(function)):
            _refuse_system(inspect.unwrap(function), name)
        self._function: Callable[[int], object] | None = function
        self._name = name
        self._table = frozen(np.empty(0))

    def table(self, count: int) -> Array:
        """The values for k below `count`, and at least the first, with time first."""
        count, known = max(count, 1), self._table
        if count <= len(known):
            return frozen(known[:count])
        if self._function is None:
            raise ModelError(
                f"{self._name} was a function, and the pickle kept only its first {len(known)} "
                f"values; give it again for more steps"
            )
        if not len(known):
            known = evaluate(self._function, 0, self._name)[None]
        table = np.empty((count, *known.shape[1:]))
        table[: len(known)] = known
        for step in range(len(known), count):
            value = evaluate(self._function, step, self._name)
            if value.shape != table.shape[1:]:
                raise ModelError(
                    f"{self._name} has shape {value.shape} at step {step}, "
                    f"but {table.shape[1:]} at step 0"
                )
            table[step] = value
        self._table = frozen(table)
        return frozen(table)

    def __getstate__(self) -> dict[str, Any]:
        return self.__dict__ | {"_function": None}

    def __deepcopy__(self, memo: dict[int, object]) -> "Function":
        return self
