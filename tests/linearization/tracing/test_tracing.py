"""What traces and what does not. Derivatives are held against differences of the function."""

import collections
import dataclasses
import functools
import gc
import math
import re
import threading
import types
from math import atan2, sin

import numpy as np
import orbit
import pytest
import scipy.interpolate
import scipy.linalg
import scipy.special
import truecov as tc
from numpy.linalg import norm
from numpy.testing import assert_allclose
from scipy.integrate import solve_ivp

X = np.array([0.3, -0.7, 1.2])
A = np.array([[2.0, 0.5, 0], [-1, 3, 0.2], [0, 0.4, 1.5]])
BUFFER = np.zeros(3)
Vector = collections.namedtuple("Vector", "x y z")


def sensor(function, x=X, **more):
    """The evaluator of this measurement function, and the model."""
    keywords = {"R": 1, "P0": 0.01, "discrete": True} | more
    model, _ = tc.linearize(lambda t, x: x, function, x, [0, 1, 2], **keywords)
    return model._nonlinearity.measurement, model


def slopes_of(function, x, step=1e-4):
    """Of the fourth order."""

    def along(d):
        return (
            8 * (function(x + d) - function(x - d)) - function(x + 2 * d) + function(x - 2 * d)
        ) / 12

    return np.transpose([along(d) / step for d in step * np.eye(len(x))])


def assert_traced(function, vectorized=False):
    def plain(t, x):
        found = function(np.array([t]), x[None].copy()) if vectorized else function(t, x.copy())
        return np.array(found, float).ravel()

    evaluator, _ = sensor(function, vectorized=vectorized)
    assert evaluator.trace, evaluator.why_untraced
    t, x = (
        np.array([0.4, 1.7, 0.9]),
        X + np.array([[0.02, 0.1, -0.1], [-0.1, 0.03, 0.21], [0.31, 1.13, -0.37]]),
    )
    for time, state, found in zip(t.tolist(), x, evaluator.block(t, x, range(3)), strict=True):
        values, slopes = np.split(found, [evaluator.results])
        assert_allclose(values, plain(time, state), 1e-12, 1e-14)
        expected = slopes_of(functools.partial(plain, time), state)
        assert_allclose(slopes, expected.ravel(), 1e-7, 1e-9)


def filled(t, x):
    dx = np.zeros(6)
    dx[:3] = A @ x
    dx[3] = t
    dx[4:] += x[:2] * np.sin(dx[2:4])
    dx *= 2
    return dx


def buffered(t, x):
    BUFFER[:] = x**2
    return BUFFER


def in_place(t, x):
    x[0] = x[1] * x[2]
    x /= norm(x)
    push = np.array([0, 0, -9.8])
    push += x
    np.multiply(push, x, out=push)
    return push


def rotated(t, x):
    C = np.eye(3)
    C[:2, :2] = [[math.cos(x[0]), -sin(x[0])], [sin(x[0]), math.cos(x[0])]]
    return C.T @ x + scipy.linalg.expm(A) @ x


def one_sided(t, x):
    with np.errstate(invalid="ignore"):
        return np.where(x > 0, np.sqrt(x), -x)


class Body:
    def __init__(self, mass):
        self.mass = mass

    def force(self, t, x):
        return -self.mass * math.sin(x[0])


class DampedBody(Body):
    def __init__(self):
        super().__init__(2.0)

    def force(self, t, x):
        return super().force(t, x) - 0.1 * x[1]


def imports(t, x):
    import math as m

    import numpy
    from numpy import exp

    return numpy.array([m.sin(x[0]), exp(x[1])], dtype=float)


def unpacked(t, x):
    a, b, c = x
    v = Vector(*x)
    print(f"{a:.3f}")
    return (float(a) * b, max(b, c, 0.1), min([a, b]), v.z * pow(c, 2), sum(x), a.item(), abs(b))


@dataclasses.dataclass(frozen=True, slots=True)
class Site:
    place: np.ndarray

    @property
    def height(self):
        return math.sqrt(self.place[2])

    @staticmethod
    def bearing(line):
        return atan2(line[1], line[0])

    def __call__(self, t, x):
        return [self.bearing(x - self.place), self.height * x[0], Site(x).height]


UFUNCS = """sin cos tan arcsin arccos arctan sinh cosh tanh arcsinh arctanh exp exp2 expm1 log log2
log10 log1p sqrt cbrt square reciprocal negative positive abs fabs sign radians degrees sinc"""
BINARY = "arctan2 hypot power float_power maximum minimum fmax fmin copysign logaddexp heaviside"

ONE_POINT = {
    "ufuncs": lambda t, x: [getattr(np, name)(x[0]) for name in UFUNCS.split()],
    "ufuncs of arrays": lambda t, x: np.hstack(
        [getattr(np, f)([x[0], 0.5]) for f in UFUNCS.split()]
    ),
    "binary": lambda t, x: np.ravel([getattr(np, f)(x[2], [x[1], 2.5]) for f in BINARY.split()]),
    "negative": lambda t, x: [np.copysign(x[1], x[0]), np.cbrt(x[1]), np.arccosh(2 + x[0])],
    "powers": lambda t, x: [x[2] ** p for p in (0, 1, 2, 5, -3, 0.5, -1.5, 0.3, 40, x[0])] + [2**t],
    "wraps": lambda t, x: [(9 * x[1] + np.pi) % (2 * np.pi), x[0] % -0.25, np.fmod(x[1], 0.27)],
    "wraps by floor": lambda t, x: [9 * x[1] - np.round(9 * x[1] / 4) * 4, x[0] * (t // 0.3)],
    "joined": lambda t, x: np.r_[x[0], 1, x[1:], np.c_[x, 2 * x].ravel(), [t, 2]],
    "stacked": lambda t, x: np.concatenate([np.stack([x, x**2]).sum(0), np.vstack([x, A])[:, 0]]),
    "blocks": lambda t, x: np.block([[np.diag(x), A], [np.outer(x, x), np.eye(3)]]) @ np.tile(x, 2),
    "products": lambda t, x: np.r_[A @ x, x @ A, A.dot(x), np.dot(x, x), x.dot(A), np.inner(x, x)],
    "cross": lambda t, x: np.cross(x, np.cross([0, 0, 1], x)) + np.cross(A[0], x),
    "einsum": lambda t, x: (
        np.einsum("ij,j->i", A, x) + np.kron(x, x)[:3] + np.trace(np.outer(x, x))
    ),
    "norms": lambda t, x: [norm(x), norm(x, 1), norm(x, np.inf), norm(A * x), scipy.linalg.norm(x)],
    "solve": lambda t, x: np.linalg.solve(A[::-1] * x + np.diag(x), x) + np.linalg.solve(A, x),
    "inverse": lambda t, x: np.r_[
        np.linalg.inv([[0, x[0]], [x[2], t]]).ravel(), np.linalg.det(A[::-1] + x)
    ],
    "determinants": lambda t, x: [
        np.linalg.det([x, A[0], X]),
        np.linalg.det(scipy.linalg.block_diag(A[::-1] + x, t + 1)),
    ],
    "reductions": lambda t, x: np.r_[
        x.sum(), np.prod(x), np.mean(x), x.max(), np.min(x), np.cumsum(x), np.diff(x)
    ],
    "polynomial": lambda t, x: np.polyval([1, 2, 3], x) + np.polyval(x, t),
    "limits": lambda t, x: np.r_[
        np.clip(x, -0.5, 1), x.clip(0), np.where((x > 0) & ~(x > 1), x**2, 1)
    ],
    "a branch without a value": one_sided,
    "a root at its limit": lambda t, x: np.r_[
        np.maximum(x, 0) ** [1.5, 0.3, 0.5], np.sqrt(x.clip(0)), np.arccos(np.clip(x, -1, 1))
    ],
    "select": lambda t, x: np.select([x < 0, x < 1], [x, x**2], 3) * (t > 0.5) + np.any(x < 0),
    "conversions": lambda t, x: (
        np.asarray(x, float) * np.array(x, dtype=np.float64) + x.astype(float).copy()
    ),
    "like": lambda t, x: np.zeros_like(x) + np.ones_like(x) * np.full(3, x[0]) + np.atleast_1d(t),
    "math": lambda t, x: [math.hypot(*x), math.log(x[2], 3), math.pow(x[2], t), math.fabs(x[1])],
    "a scalar": lambda t, x: np.float64(x[..., 0]) * x[1][None] if np.isscalar(t) else None,
    "a type test": lambda t, x: x[0] if isinstance(x[0], float) else 2 * x[0],
    "constant": lambda t, x: [1, 2.0],
    "filled": filled,
    "buffered": buffered,
    "in place": in_place,
    "rotated": rotated,
    "imports": imports,
    "unpacked": unpacked,
    "an object": Site(np.array([3.0, 4, 5])),
    "a method": Site(np.array([3.0, 4, 5])).__call__,
    "a subclass": DampedBody().force,
    "an object made inside": lambda t, x: DampedBody().force(t, x),
    "partial": functools.partial(lambda t, x, module: module.sin(x[0]), module=math),
}


@pytest.mark.parametrize("name", ONE_POINT)
def test_a_function_of_one_point(name):
    assert_traced(ONE_POINT[name])


def filled_rows(t, x):
    dx = np.empty((len(t), 4))
    dx[:, :3], dx[:, 3] = x @ A.T, np.cos(t) * x[:, 0]
    other = np.empty_like(x)
    other[...] = t[:, None]
    return np.c_[dx, other]


MANY_POINTS = {
    "filled": filled_rows,
    "columns": lambda t, x: np.column_stack(
        [np.hypot(*x.T[:2]), np.ones_like(t), np.zeros(len(t))]
    ),
    "norm": lambda t, x: x / norm(x, axis=-1, keepdims=True) ** 3 + np.cross([0, 0, 1], x),
    "einsum": lambda t, x: np.einsum("kij,kj->ki", A * x[:, None], x),
    "solve": lambda t, x: np.linalg.solve(A + x[:, None] * x[..., None], x[..., None])[..., 0],
    "where": lambda t, x: np.where(t > 1, x[:, 0], np.max(x, axis=1)),
    "transposed": lambda t, x: np.array([x[:, 1], 0 * t, np.sum(x * x, axis=1)]).T,
}


@pytest.mark.parametrize("name", MANY_POINTS)
def test_a_vectorized_function(name):
    assert_traced(MANY_POINTS[name], vectorized=True)


def handled(t, x):
    try:
        return math.sqrt(x[0] + 100)
    except ValueError:
        return 0.0


def swallowed(t, x):
    try:
        return x[0] if x[0] > -100 else 0
    except BaseException:
        return x[0]


SPLINE = scipy.interpolate.CubicSpline([-9, 0, 1, 9], [0, 1, 4, 2])
RNG = np.random.default_rng(0)
LINE = r" \(line \d+ of test_tracing.py\)"


@pytest.mark.parametrize(
    ("function", "reason"),
    [
        (lambda t, x: x[0] if x[1] < 0 else x[2], "it branches on the state" + LINE),
        (lambda t, x: x[0] * (2 if t > 5 else 1), "it branches on the time" + LINE),
        (lambda t, x: x[0] * [1, 2, 3][int(t)], "it makes an integer of the time" + LINE),
        (lambda t, x: np.interp(x[0], [0, 1], [2, 5]), "it looks up the state in a table" + LINE),
        (lambda t, x: SPLINE(x[0]), "it calls into SciPy" + LINE),
        (lambda t, x: scipy.special.erf(x[0]), "it calls erf" + LINE),
        (lambda t, x: x[x > 0].sum(), "it picks elements by the state" + LINE),
        (lambda t, x: np.linalg.eigvalsh(np.diag(x)), "it calls eigvalsh" + LINE),
        (lambda t, x: x[0] + (RNG.random() < 1e-12), "it draws random numbers" + LINE),
        (lambda t, x: np.round(x[0] / 1e-3) * 1e-3, "it rounds the state" + LINE),
        (lambda t, x: x[0] + 0 * np.random.normal(), "it draws random numbers" + LINE),  # noqa: NPY002
        (lambda t, x: 1 / (1 + np.exp(-1e4 * x[0])), "its exact derivative is not finite .*"),
        (handled, "it catches exceptions" + LINE),
        (swallowed, "it branches on the state" + LINE),
        (lambda t, x: x[0] * (1 + 1e-10 * (x.dtype == object)), "it gives other results .* time 0"),
        (lambda t, x: x[0] + (x.dtype != object and x[0] > 0.5), "it gives other results .*"),
    ],
)
def test_a_function_that_cannot_be_traced_says_why_and_is_differenced(function, reason):
    evaluator, model = sensor(function)
    assert evaluator.trace is None
    assert re.fullmatch(reason, evaluator.why_untraced), evaluator.why_untraced
    expected = slopes_of(lambda x: np.ravel(function(0.0, x)), X, 0.01)
    assert_allclose(model.H[0], expected, 1e-3, 1e-9)


def test_the_reason_has_the_line_of_the_helper():
    def helper(speed):
        return speed if speed > 0 else 0

    line = helper.__code__.co_firstlineno + 1
    assert f"(line {line} of" in sensor(lambda t, x: helper(x[0]))[0].why_untraced


def test_a_long_function_is_given_up(monkeypatch):
    monkeypatch.setattr("truecov._linearization.tracing.recording.MOST_OPERATIONS", 20)
    evaluator, model = sensor(lambda t, x: sum(x[0] ** k for k in range(40)))
    assert evaluator.why_untraced == "it has too many operations"
    assert_allclose(model.H[0], [[1 / 0.7**2, 0, 0]], 1e-8)


def test_without_casadi_the_result_is_the_same(request):
    expected = sensor(in_place)[1].H
    request.getfixturevalue("without_casadi")
    evaluator, model = sensor(in_place)
    assert evaluator.why_untraced == 'CasADi is not installed (pip install the extra "nonlinear")'
    assert_allclose(model.H, expected, 1e-8)


LAST = None


def test_no_symbol_stays_in_the_users_objects():
    class Memory:
        shared = []  # noqa: RUF012

        def __init__(self):
            self.last = None

        def note(self, value):
            self.last = value
            self.shared.append(value)

    memory, seen, notes, local = Memory(), collections.deque(), {"all": []}, threading.local()
    module, space, last = types.ModuleType("settings"), types.SimpleNamespace(), None
    append, scratch = notes["all"].append, np.zeros(1)

    def function(t, x, own=[]):  # noqa: B006
        global LAST
        nonlocal last
        earlier = [LAST, last, memory.last, *Memory.shared[-1:], *notes["all"][-1:], *own[-1:]]
        earlier += [getattr(holder, "last", None) for holder in (module, space, local, function)]
        # Each numeric call would meet a symbol that the trace has left.
        assert x.dtype == object or all(type(v) in (np.float64, type(None)) for v in earlier)
        LAST = last = module.last = space.last = local.last = function.last = scratch[0] = x[0]
        for keep in memory.note, seen.append, append, own.append:
            keep(x[0])
        return x[0] ** 2

    assert sensor(function)[0].trace
    assert {type(value) for value in [*seen, *Memory.shared, *notes["all"]]} == {np.float64}
    assert math.sin is sin
    assert function.__globals__["np"] is np


def test_the_copy_of_an_object_does_not_close_its_file(tmp_path):
    class Logged:
        def __init__(self):
            self.file = (tmp_path / "log").open("w")

        def __del__(self):
            self.file.close()

        def __call__(self, t, x):
            return math.sin(x[0])

    function = Logged()
    assert sensor(function)[0].trace
    gc.collect()
    assert not function.file.closed


def test_a_cache_is_bypassed():
    @functools.cache
    def gain(t):
        return math.cos(t)

    assert_traced(lambda t, x: gain(t) * x)


@pytest.mark.parametrize("speed", [norm, lambda v: np.hypot(*v), lambda v: (v @ v) ** 0.5])
def test_drag_at_rest_stays_traced(speed):
    evaluator, model = sensor(lambda t, v: v - speed(v) * v, x=[0, 0])
    assert evaluator.trace
    assert_allclose(model.H[0], np.eye(2), atol=1e-9)
    found = evaluator.block(np.zeros(2), np.array([[0.0, 0], [3, 4]]), [0, 1])
    assert_allclose(found, [[0, 0, 1, 0, 0, 1], [-12, -16, -5.8, -2.4, -2.4, -7.2]])


def test_a_kink_on_the_nominal_keeps_the_mean_of_its_slopes():
    evaluator, model = sensor(lambda t, x: np.where(x > 0, 3 * x, x), x=[0])
    assert evaluator.trace
    assert_allclose(model.H, 2)


@pytest.mark.parametrize("step", [1e-6, 1e-3, 0.1])
@pytest.mark.parametrize("rounded", [lambda x, q: np.floor(x / q) * q, lambda x, q: x - x % q])
def test_a_quantizer_keeps_its_mean_slope(rounded, step):
    evaluator, model = sensor(lambda t, x: 2 * rounded(x, step), x=[12.3456789])
    assert_allclose(model.H, 2, 1e-3)
    assert_allclose(evaluator.block(np.zeros(1), np.array([[13.04321]]), [0])[0, 1], 2, 1e-3)


def test_given_jacobians_take_the_place_of_exact_ones():
    def function(t, x, gain=2.0):
        return [gain * x[0] * x[1], x[2]]

    def rough(t, x, gain):
        return [[gain, 0, 0], [x[0], 0, 7]]

    more = {"sources": [tc.Bias("gain", 1)], "check_jacobians": False}
    expected = [[30, 4, 5, 0, 0, 6, 2, 0, 7, 0]]
    for given, is_traced in (
        (rough, True),
        (lambda t, x, gain: rough(t, x, gain) if t < 9 else 0, False),
    ):
        evaluator, model = sensor(function, measurement_jacobian=given, **more)
        assert_allclose(
            evaluator.block(np.zeros(1), np.array([[2.0, 3, 4, 5]]), range(4)), expected
        )
        assert_allclose(model.H[0], [[2, 0, 0, -0.21], [0.3, 0, 7, 0]])
        assert bool(evaluator.trace) == is_traced
    assert evaluator.why_untraced.startswith(
        "measurement_jacobian cannot be traced, as it branches"
    )


def test_an_orbit_written_for_one_point_takes_few_calls():
    calls = []

    def one_point(function):
        def call(t, x):
            calls.append(t)
            return function(np.array([t]), x[None])[0]

        return call

    arguments = [*orbit.START, *orbit.STATIONS.ravel()], 20.0 * np.arange(300)
    model, nominal = tc.linearize(
        *map(one_point, (orbit.motion, orbit.tracking)), *arguments, R=1, P0=1
    )
    assert len(calls) < 4 * 300

    def flow(x):
        rates = one_point(orbit.motion)
        return solve_ivp(rates, (0, 20), x, "DOP853", rtol=1e-13, atol=1e-20).y[:, -1]

    x, steps = nominal.x[250], np.array([1e2] * 3 + [1] * 3 + [1e10, 1e-3, 1e2])
    assert_allclose(nominal.x[251], flow(x), 1e-11)
    columns = [(flow(x + d) - flow(x - d))[:6] / 2 for d in np.eye(9, 18) * steps[:, None]]
    assert_allclose(model.F[250, :6, :9] * steps, np.transpose(columns), 1e-6, 1e-8)
