"""What a traced function gets in place of NumPy's, `math`'s and Python's own functions."""

import builtins
import math
from collections.abc import Callable
from functools import partial, reduce
from typing import Any

import numpy as np

from .algebra import ROUTINES, norm
from .recording import Recording
from .symbols import (
    Symbol,
    Symbols,
    adopted,
    apply,
    as_keywords,
    as_numbers,
    boxed,
    first_symbol,
    run_ufunc,
)

Value = Any

# These change or expose their argument, so they must not be given a copy of it.
_IN_PLACE = {"fill_diagonal", "copyto", "put", "asarray", "reshape", "ravel", "transpose"}
_UFUNC_METHODS = "reduce", "accumulate", "outer", "at"


class Routine:
    """A function of NumPy, or `np.r_`.

    With `is_writable`, each array of floats that it makes is one that symbols can be written into.
    """

    def __init__(self, function: Value, is_writable: bool) -> None:
        self._function, self._is_writable = function, is_writable

    def __call__(self, *arguments: Value, **options: Value) -> Value:
        function, name = self._function, getattr(self._function, "__name__", "")
        if first_symbol([arguments, [*options.values()]]) is None:
            keeps = name in _IN_PLACE and arguments and isinstance(arguments[0], Symbols)
            if not keeps and not isinstance(options.get("out"), Symbols):
                return self._made(function(*as_numbers(arguments), **as_keywords(options)))
        if isinstance(function, np.ufunc):
            inputs, out = arguments[: function.nin], arguments[function.nin :]
            out = out or options.pop("out", ())
            out = out if isinstance(out, tuple) else (out,)
            return run_ufunc(function, "__call__", *inputs, out=out, **options)
        if name in ROUTINES:
            return ROUTINES[name](*arguments, **options)
        if options.get("dtype") is not None and np.dtype(options["dtype"]) == np.float64:
            del options["dtype"]
        try:
            return adopted(function(*arguments, **options))
        except TypeError:
            if (symbol := first_symbol(arguments)) is not None:
                symbol.refuse(f"it calls {name}")
            raise

    def __getitem__(self, key: Value) -> Value:
        if first_symbol(key) is None:
            return self._made(self._function[as_numbers(key)])
        # `np.r_` would try to make a number type of the class of a symbol.
        parts = key if isinstance(key, tuple) else (key,)
        key = tuple(
            own if isinstance(own, str | slice) else np.asarray(boxed(own)) for own in parts
        )
        return adopted(self._function[key])

    def __getattr__(self, name: str) -> Value:
        found = getattr(self._function, name)
        return Routine(found, self._is_writable) if name in _UFUNC_METHODS else found

    def _made(self, value: Value) -> Value:
        is_floats = type(value) is np.ndarray and value.dtype == np.float64
        return boxed(value) if is_floats and self._is_writable else value


class _FloatType(type):
    """Its classes pass for a float in `isinstance` and as a `dtype`, and let symbols by."""

    original: type

    def __instancecheck__(cls, value: object) -> bool:
        return isinstance(value, cls.original | Symbol)

    def __call__(cls, value: Value = 0.0) -> Value:
        if first_symbol(value) is None:
            return cls.original(as_numbers(value))
        array = boxed(value).astype(float)
        return array.item() if cls.original is float else array[()]

    def __getattr__(cls, name: str) -> Value:
        return getattr(cls.original, name)


def _float_type(original: type) -> type:
    return _FloatType(original.__name__, (), {"original": original, "dtype": np.dtype(float)})


def _on_symbols(original: Callable[..., Value], rule: Callable[..., Value]) -> Callable[..., Value]:
    def function(*arguments: Value, **options: Value) -> Value:
        return (original if first_symbol(arguments) is None else rule)(*arguments, **options)

    return function


def _extreme(original: Callable[..., Value], name: str) -> Callable[..., Value]:
    def function(*arguments: Value, **options: Value) -> Value:
        values = [*arguments[0]] if len(arguments) == 1 else arguments
        if options or first_symbol(values) is None:
            return original(values, **options)
        return reduce(partial(apply, name), values)

    return function


def _logarithm(x: Value, base: Value = None) -> Value:
    return apply("log", x) if base is None else apply("log", x) / apply("log", base)


_MATH_RULES: dict[str, Callable[..., Value]] = {
    **{
        name: partial(apply, name)
        for name in (
            *("sin", "cos", "tan", "sinh", "cosh", "tanh", "exp", "exp2", "expm1", "log1p"),
            *("log2", "log10", "sqrt", "cbrt", "fabs", "fmod", "copysign", "radians", "degrees"),
            *("isnan", "isinf", "isfinite", "erf", "erfc", "gamma", "lgamma"),
        )
    },
    **{
        f"a{name}": partial(apply, f"arc{name}")
        for name in ("sin", "cos", "tan", "tan2", "sinh", "cosh", "tanh")
    },
    "pow": partial(apply, "power"),
    "log": _logarithm,
    "hypot": lambda *x: norm(x),
    "dist": lambda p, q: norm(boxed(p) - boxed(q)),
    "fsum": sum,
    "remainder": lambda a, b: a - b * apply("rint", a / b),
}

# By the identity of the original.
FIXED: dict[int, object] = {
    **{
        id(getattr(math, name)): _on_symbols(getattr(math, name), rule)
        for name, rule in _MATH_RULES.items()
    },
    id(float): _float_type(float),
    id(np.float64): _float_type(np.float64),
    id(max): _extreme(max, "maximum"),
    id(min): _extreme(min, "minimum"),
    id(print): lambda *arguments, **options: None,
}
BUILTINS = {name: FIXED.get(id(value), value) for name, value in vars(builtins).items()}


class Refused:
    """Stands for something that stops the trace as soon as it is used."""

    def __init__(self, recording: Recording, reason: str) -> None:
        self._refuse = partial(recording.refuse, reason)

    def __call__(self, *arguments: Value, **options: Value) -> None:
        self._refuse()

    def __getattr__(self, name: str) -> None:
        self._refuse()
