"""NumPy's elementwise functions in terms of CasADi's, by the name of the ufunc.

An operand is an `SX` scalar or a float, and at least one of them is an `SX`.
"""

import math
import operator
from collections.abc import Callable
from functools import partial
from typing import Any, TypeAlias

import casadi as ca

from .recording import Break

Term: TypeAlias = Any
Rules: TypeAlias = dict[str, Callable[..., Term]]

# Up to here, a whole or half power is multiplied out. That is many times faster than `pow`.
_LARGEST_POWER = 32


def _power(base: Term, exponent: Term, is_guarded: bool) -> Term:
    if not isinstance(exponent, float) or abs(exponent) > _LARGEST_POWER:
        return base**exponent
    if 2 * exponent % 1:
        is_steep = is_guarded and 0 < exponent < 1
        return _guarded(lambda a: a**exponent, base) if is_steep else base**exponent
    whole, half = divmod(abs(exponent), 1)
    product, square = _root(base, is_guarded) if half else ca.SX(1), base
    for bit in reversed(f"{int(whole):b}"):
        product, square = product * square if bit == "1" else product, square * square
    return product if exponent >= 0 else 1 / product


def _root(a: Term, is_guarded: bool) -> Term:
    return _guarded(ca.sqrt, a) if is_guarded else ca.sqrt(a)


def _remainder(a: Term, b: Term) -> Term:
    """With the sign of `b`, as in Python."""
    rest = ca.fmod(a, b)
    return rest + b * (rest * ca.sign(b) < 0)


def _rint(a: Term) -> Term:
    """A half goes to the even neighbour."""
    below = ca.floor(a)
    is_odd, rest = ca.fmod(below, 2) != 0, a - below
    return below + ca.logic_or(rest > 0.5, ca.logic_and(rest == 0.5, is_odd))


def _where(condition: Term, a: Term, b: Term) -> Term:
    return ca.if_else(ca.SX(condition), a, b)


def _is_nan(a: Term) -> Term:
    return ca.logic_not(a <= math.inf)


def _guarded(root: Callable[[Term], Term], a: Term) -> Term:
    """With a slope of zero at zero, the limit in `norm(v) * v` and in `sqrt(maximum(a, 0))`."""
    is_zero = a == 0
    return root(a + is_zero) * ca.logic_not(is_zero)


def _guarded_arc(arc: Callable[[Term], Term]) -> Callable[[Term], Term]:
    """The same for an argument that has been clipped to -1 or 1."""

    def guarded(a: Term) -> Term:
        is_inside = ca.fabs(a) != 1
        return _where(is_inside, arc(a * is_inside), _where(a > 0, arc(1.0), arc(-1.0)))

    return guarded


def _roots(is_guarded: bool) -> Rules:
    return {
        "sqrt": lambda a: _root(a, is_guarded),
        "hypot": lambda a, b: _root(a * a + b * b, is_guarded),
        **dict.fromkeys(("power", "float_power"), lambda a, b: _power(a, b, is_guarded)),
    }


_SAME_NAME = "exp", "expm1", "log", "log1p", "sin", "cos", "tan", "sinh", "cosh", "tanh"
_SMOOTH: Rules = {
    **{name: getattr(ca, name) for name in _SAME_NAME},
    **{f"arc{name}": getattr(ca, f"a{name}") for name in (*_SAME_NAME[4:], "tan2")},
    **_roots(False),
    **dict.fromkeys(("radians", "deg2rad"), lambda a: a * (math.pi / 180)),
    **dict.fromkeys(("degrees", "rad2deg"), lambda a: a * (180 / math.pi)),
    **dict.fromkeys(("positive", "conjugate"), lambda a: a),
    # These are most of any function, and CasADi's operators take ten times as long.
    "add": partial(ca.SX.binary, ca.OP_ADD),
    "subtract": partial(ca.SX.binary, ca.OP_SUB),
    "multiply": partial(ca.SX.binary, ca.OP_MUL),
    "divide": partial(ca.SX.binary, ca.OP_DIV),
    "negative": operator.neg,
    "square": lambda a: a * a,
    "reciprocal": lambda a: 1 / a,
    "exp2": lambda a: 2.0**a,
    "log2": lambda a: ca.log(a) / math.log(2),
    "log10": lambda a: ca.log(a) / math.log(10),
}
_KINKS: Rules = {
    **dict.fromkeys(("absolute", "fabs"), ca.fabs),
    "maximum": ca.fmax,
    "minimum": ca.fmin,
    "fmax": lambda a, b: _where(ca.logic_or(a >= b, _is_nan(b)), a, b),
    "fmin": lambda a, b: _where(ca.logic_or(a <= b, _is_nan(b)), a, b),
    "cbrt": lambda a: ca.sign(a) * _power(ca.fabs(a), 1 / 3, True),
    "logaddexp": lambda a, b: ca.fmax(a, b) + ca.log1p(ca.exp(-ca.fabs(a - b))),
}
CONDITIONS: Rules = {
    "less": operator.lt,
    "less_equal": operator.le,
    "greater": operator.gt,
    "greater_equal": operator.ge,
    "equal": operator.eq,
    "not_equal": operator.ne,
    **dict.fromkeys(("logical_and", "bitwise_and"), lambda a, b: ca.logic_and(a != 0, b != 0)),
    **dict.fromkeys(("logical_or", "bitwise_or"), lambda a, b: ca.logic_or(a != 0, b != 0)),
    **dict.fromkeys(("logical_xor", "bitwise_xor"), lambda a, b: (a != 0) != (b != 0)),
    **dict.fromkeys(("logical_not", "invert"), ca.logic_not),
    "isnan": _is_nan,
    "isinf": lambda a: ca.fabs(a) == math.inf,
    "isfinite": lambda a: ca.fabs(a) < math.inf,
    "signbit": lambda a: ca.copysign(1, a) < 0,
}
_JUMPS: Rules = {
    **CONDITIONS,
    "where": _where,
    "sign": ca.sign,
    # CasADi's own has the wrong slope where `a` is negative.
    "copysign": lambda a, b: ca.fabs(a) * ca.copysign(1, b),
    "heaviside": lambda a, b: _where(a == 0, b, a > 0),
}
_STAIRS: Rules = {
    "floor": ca.floor,
    "ceil": ca.ceil,
    "trunc": lambda a: ca.sign(a) * ca.floor(ca.fabs(a)),
    "rint": _rint,
    "fmod": ca.fmod,
    "remainder": _remainder,
    "floor_divide": lambda a, b: ca.floor((a - _remainder(a, b)) / b + 0.5),
}

RULES = _SMOOTH | _KINKS | _JUMPS | _STAIRS
GUARDED_RULES = RULES | _roots(True)
GUARDED_RULES |= {"arcsin": _guarded_arc(ca.asin), "arccos": _guarded_arc(ca.acos)}
BREAKS: dict[str, Break] = {
    **dict.fromkeys(_KINKS, "kink"),
    **dict.fromkeys(_JUMPS, "jump"),
    **dict.fromkeys(_STAIRS, "stairs"),
}
