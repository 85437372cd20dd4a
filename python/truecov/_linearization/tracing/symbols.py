"""Scalars and arrays that behave like NumPy's, and record what is done with them.

CasADi's own symbols turn into NaN when they are made floats. These stop the trace instead.
"""

import numbers
from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from functools import partial
from typing import Any, NoReturn

import numpy as np

from .elementary import BREAKS, CONDITIONS, GUARDED_RULES, RULES, Term
from .recording import Recording


def _operator(name: str, is_reflected: bool = False) -> Callable[..., Any]:
    def method(*operands: object) -> object:
        operands = operands[::-1] if is_reflected else operands
        if all(isinstance(own, Symbol | float | int) for own in operands):
            return apply(name, *operands)
        if all(
            isinstance(own, Symbol | np.generic | np.ndarray | list | tuple) for own in operands
        ):
            return getattr(np, name)(*operands)
        return NotImplemented

    return method


@dataclass(slots=True, eq=False, repr=False)
class Symbol:
    """A number that depends on the time, or with `is_on_state` on the state or a parameter.

    Attributes:
        is_limited: It has passed a kink or a jump, and so may be exactly zero over a whole region.
        is_condition: It stands for a boolean.
    """

    term: Term
    recording: Recording
    is_on_state: bool
    is_limited: bool = False
    is_condition: bool = False

    __add__, __radd__ = _operator("add"), _operator("add", True)
    __sub__, __rsub__ = _operator("subtract"), _operator("subtract", True)
    __mul__, __rmul__ = _operator("multiply"), _operator("multiply", True)
    __truediv__, __rtruediv__ = _operator("divide"), _operator("divide", True)
    __floordiv__, __rfloordiv__ = _operator("floor_divide"), _operator("floor_divide", True)
    __mod__, __rmod__ = _operator("remainder"), _operator("remainder", True)
    __pow__, __rpow__ = _operator("power"), _operator("power", True)
    __and__ = __rand__ = _operator("logical_and")
    __or__ = __ror__ = _operator("logical_or")
    __xor__ = __rxor__ = _operator("logical_xor")
    __lt__, __le__ = _operator("less"), _operator("less_equal")
    __gt__, __ge__ = _operator("greater"), _operator("greater_equal")
    __eq__, __ne__ = _operator("equal"), _operator("not_equal")
    __neg__, __pos__ = _operator("negative"), _operator("positive")
    __abs__, __invert__ = _operator("absolute"), _operator("logical_not")
    __floor__, __ceil__, __trunc__ = _operator("floor"), _operator("ceil"), _operator("trunc")
    __iter__ = None

    def __round__(self, digits: int | None = None) -> object:
        return rounded(self, digits or 0)

    def __divmod__(self, other: object) -> tuple[object, object]:
        return self // other, self % other

    def refuse(self, reason: str) -> NoReturn:
        self.recording.refuse(reason.format("the state" if self.is_on_state else "the time"))

    def __bool__(self) -> bool:
        self.refuse("it branches on {}")

    def __float__(self) -> float:
        self.refuse("it needs {} as a plain number")

    def __index__(self) -> int:
        self.refuse("it makes an integer of {}")

    def __hash__(self) -> int:
        self.refuse("it looks up {} in a table or a cache")

    def __format__(self, specification: str) -> str:
        return repr(self)

    def __repr__(self) -> str:
        return "<symbol>"

    def __deepcopy__(self, memo: object) -> "Symbol":
        return self

    def __getitem__(self, key: Any) -> Any:  # noqa: ANN401
        return boxed(self)[key]

    def __getattr__(self, name: str) -> Any:  # noqa: ANN401
        """A scalar of NumPy has an array's attributes. A plain array of objects calls `a.sin()`."""
        if name in RULES:
            return partial(apply, name, self)
        if name.startswith("_"):
            raise AttributeError(name)
        return getattr(boxed(self), name)

    def __array_ufunc__(self, *arguments: Any, **options: Any) -> object:  # noqa: ANN401
        return run_ufunc(*arguments, **options)


numbers.Real.register(Symbol)


class Symbols(np.ndarray[Any, np.dtype[np.object_]]):
    """An array of objects that stands for one of floats. Each is a `Symbol` or a number."""

    def __array_ufunc__(self, *arguments: Any, **options: Any) -> object:  # noqa: ANN401
        return run_ufunc(*arguments, **options)

    def __getitem__(self, key: Any) -> Any:  # noqa: ANN401
        if (symbol := first_symbol(key)) is not None:
            symbol.refuse("it picks elements by {}")
        return super().__getitem__(as_numbers(key))

    def __setitem__(self, key: Any, value: Any) -> None:  # noqa: ANN401
        if (symbol := first_symbol(key)) is not None:
            symbol.refuse("it picks elements by {}")
        # An array that is put in one element would stay an array there.
        is_single = isinstance(value, np.ndarray) and value.size == 1
        super().__setitem__(as_numbers(key), value.item() if is_single else value)

    def astype(self, dtype: Any, *arguments: Any, **options: Any) -> Any:  # noqa: ANN401
        if np.dtype(dtype) != np.float64:
            return np.asarray(self).astype(dtype, *arguments, **options)
        return elementwise(_as_float, boxed(self)[None]).reshape(self.shape)

    def round(self, decimals: Any = 0) -> Any:  # type: ignore[override]  # noqa: ANN401
        return rounded(self, decimals)

    def any(self, axis: Any = None, **options: Any) -> Any:  # type: ignore[override]  # noqa: ANN401
        return np.logical_or.reduce(self != 0, axis=axis, **options)

    def all(self, axis: Any = None, **options: Any) -> Any:  # type: ignore[override]  # noqa: ANN401
        return np.logical_and.reduce(self != 0, axis=axis, **options)


def _as_float(value: object) -> object:
    if isinstance(value, Symbol):
        return replace(value, is_condition=False)
    return np.float64(value)  # type: ignore[arg-type]


def apply(name: str, *operands: Any) -> Any:  # noqa: ANN401
    """NumPy's function of this name, on scalars."""
    operands = tuple(own.item() if isinstance(own, np.ndarray) else own for own in operands)
    symbols = [own for own in operands if isinstance(own, Symbol)]
    if name == "where" and not isinstance(operands[0], Symbol):
        return operands[1] if operands[0] else operands[2]
    if not symbols:
        return getattr(np, name)(*(_number(own) for own in operands))
    recording, is_on_state = symbols[0].recording, any(own.is_on_state for own in symbols)
    terms = [own.term if isinstance(own, Symbol) else float(own) for own in operands]
    # Constant matrices are often mostly zeros.
    if name == "multiply" and any(isinstance(term, float) and term == 0 for term in terms):
        return np.float64(0)
    if name not in RULES:
        recording.refuse(f"it calls {name}")
    are_conditions = all(map(_is_condition, operands))
    if name == "add" and are_conditions:
        recording.refuse("it adds conditions, which NumPy and Python do differently")
    recording.count()
    if name in BREAKS:
        is_on_break = operands[0].is_on_state if name == "where" else is_on_state
        recording.note(BREAKS[name], is_on_break)
    is_limited = name in BREAKS or any(own.is_limited for own in symbols)
    term = (GUARDED_RULES if recording.is_guarded or is_limited else RULES)[name](*terms)
    is_condition = name in CONDITIONS or (name == "multiply" and are_conditions)
    return Symbol(term, recording, is_on_state, is_limited, is_condition)


def _is_condition(value: object) -> bool:
    return value.is_condition if isinstance(value, Symbol) else isinstance(value, bool | np.bool_)


def _number(value: Any) -> object:  # noqa: ANN401
    return float(value) if type(value) is int else value


def rounded(value: Any, decimals: int = 0) -> Any:  # noqa: ANN401
    return np.rint(value * 10.0**decimals) / 10.0**decimals


def boxed(value: object) -> Any:  # noqa: ANN401
    """As `Symbols`, and a view if it is an array of objects already."""
    if isinstance(value, list | tuple):
        # NumPy would keep an array without axes as an element.
        return np.array([np.asarray(boxed(own))[()] for own in value], object).view(Symbols)
    return np.asarray(value, object).view(Symbols)


def adopted(value: Any) -> Any:  # noqa: ANN401
    """A result of NumPy, with its arrays of objects as `Symbols`."""
    if type(value) in (list, tuple):
        return type(value)(map(adopted, value))
    return value.view(Symbols) if type(value) is np.ndarray and value.dtype == object else value


def _symbols_in(value: object) -> Iterator[Symbol]:
    if isinstance(value, Symbol):
        yield value
    elif isinstance(value, list | tuple):
        for own in value:
            yield from _symbols_in(own)
    elif isinstance(value, np.ndarray) and value.dtype == object:
        yield from _symbols_in(value.ravel().tolist())


def first_symbol(value: object) -> Symbol | None:
    return next(_symbols_in(value), None)


def as_numbers(value: Any) -> Any:  # noqa: ANN401
    """For a value that holds no symbol: its `Symbols` as plain arrays."""
    if type(value) in (list, tuple):
        return type(value)(map(as_numbers, value))
    if not isinstance(value, Symbols):
        return value
    is_mask = value.size and all(map(_is_condition, value.flat))
    return np.asarray(value).astype(bool if is_mask else float)


def elementwise(function: Callable[..., object], *operands: object) -> Any:  # noqa: ANN401
    plain = (np.asarray(boxed(own)) for own in operands)
    return adopted(np.frompyfunc(function, len(operands), 1)(*plain))


def run_ufunc(ufunc: np.ufunc, method: str, *inputs: Any, **options: Any) -> Any:  # noqa: ANN401
    [out] = options.pop("out", None) or [None]
    symbol = first_symbol([inputs, options.get("where")])
    if symbol is None and method != "at" and not isinstance(out, Symbols):
        options |= {} if out is None else {"out": out}
        found = getattr(ufunc, method)(*as_numbers(inputs), **as_keywords(options))
        # It came of an array that symbols may be written into, so the same goes for it.
        is_writable = out is None and isinstance(found, np.ndarray) and found.dtype == np.float64
        return boxed(found) if is_writable else found
    if symbol is not None and out is not None and out.dtype != object:
        symbol.refuse("it writes {} into an array of plain numbers")
    if options.get("dtype") is not None and np.dtype(options["dtype"]) == np.float64:
        del options["dtype"]
    mask = options.pop("where", True) if method == "__call__" else True
    if ufunc.signature:
        scalar = ufunc
    else:
        is_sum = ufunc in (np.add, np.multiply) and method == "reduce"
        identity = {"identity": np.float64(ufunc.identity)} if is_sum else {}
        scalar = np.frompyfunc(partial(apply, ufunc.__name__), ufunc.nin, 1, **identity)
        if method == "reduce" and options.get("axis", 0) is None and not options.get("keepdims"):
            inputs, options["axis"] = (boxed(inputs[0]).ravel(),), 0
    is_index = [method in ("at", "reduceat") and i == 1 for i in range(len(inputs))]
    plain = [
        own if keep else np.asarray(boxed(own)) for own, keep in zip(inputs, is_index, strict=True)
    ]
    found = adopted(getattr(scalar, method)(*plain, **options))
    if out is None:
        return found
    out[...] = found if mask is True else elementwise(partial(apply, "where"), mask, found, out)
    return out


def as_keywords(options: dict[str, Any]) -> dict[str, Any]:
    return {name: as_numbers(value) for name, value in options.items()}
