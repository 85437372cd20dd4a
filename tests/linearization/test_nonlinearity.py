"""What a linearized model keeps of its functions, for the extended filter."""

import copy
import gc
import math
import pickle
import subprocess
import sys
import threading

import numpy as np
import pytest
import truecov as tc
from numpy.testing import assert_allclose

RNG = np.random.default_rng(0)


def swing(t, x, gravity=9.8, push=(0.0, 0.0)):
    a, b = x[..., 0], x[..., 1]
    return np.stack([b + push[0], push[1] * np.cos(t) - gravity * np.sin(a)], -1)


def sight(t, x, gravity=9.8):
    return gravity * x[..., 0] ** 3


def pendulum(dynamics=swing, **more):
    sources = [tc.Bias("push", [1, 2]), tc.Bias("gravity", 0.1)]
    return tc.linearize(dynamics, sight, [0, 1], [0, 0.1, 0.2], R=1, P0=1, sources=sources, **more)


def measuring(function, x0, **more):
    keywords = {"R": 1, "P0": 1, "discrete": True} | more
    model, _ = tc.linearize(lambda t, x: x, function, x0, [0, 1], **keywords)
    return model._nonlinearity.measurement


def test_the_record_follows_the_model_and_not_the_trajectory():
    model, nominal = pendulum(method="Radau", tolerance=1e-6)
    record, x = model._nonlinearity, nominal.x.copy()
    nominal.x[:] = 0
    assert (record.x == x).all()
    assert (model.F[:, :2, :2] == record.F).all()
    assert (model.H[..., :2] == record.H).all()
    assert (record.is_discrete, record.is_stiff, record.tolerance) == (False, True, 1e-6)
    assert {k: v.tolist() for k, v in record.parameters.items()} == {
        "push": [0, 0],
        "gravity": [9.8],
    }
    assert record.dynamics.parameters == ("push", "gravity")
    assert record.measurement.parameters == ("gravity",)
    for other in (
        model.drop("push").replace(R=2),
        copy.deepcopy(model),
        pickle.loads(pickle.dumps(model)),
    ):
        assert other._nonlinearity.token == record.token
    assert pendulum().model._nonlinearity.token != record.token
    assert tc.Model(F=1, H=1, R=1, P0=1)._nonlinearity is None
    assert model._with_nonlinearity(True)._nonlinearity is None


@pytest.mark.parametrize(
    ("L", "varies"),
    [([0, 1], False), (lambda t, x: [t, 1], False), (lambda t, x: [0, max(x[0], 0.5)], True)],
)
def test_noise_that_depends_on_the_state(L, varies):
    assert pendulum(Qc=1, L=L).model._nonlinearity.has_varying_noise == varies


@pytest.mark.parametrize("vectorized", [False, True])
@pytest.mark.parametrize("columns", [[], [0, 1], [4, 0, 3]])
def test_each_point_has_its_own_parameters(is_traced, vectorized, columns):
    record = pendulum(vectorized=vectorized).model._nonlinearity
    assert bool(record.dynamics.trace) == is_traced
    t, arguments = RNG.uniform(0, 0.2, 9), RNG.normal(size=(9, 5)) + np.array([0, 0, 0, 0, 9.8])
    a, b, first, second, gravity = arguments.T
    jacobian = np.zeros((9, 2, 5))
    jacobian[:, 0, 1:3] = 1
    jacobian[:, 1, [0, 3, 4]] = np.c_[-gravity * np.cos(a), np.cos(t), -np.sin(a)]
    values = np.c_[b + first, second * np.cos(t) - gravity * np.sin(a)]
    expected = np.c_[values, jacobian[..., columns].reshape(9, -1)]
    assert_allclose(record.dynamics.block(t, arguments, columns), expected, 1e-9, 1e-9)
    # On the nominal, this slope starts at zero.
    found = record.measurement.block(0 * t, arguments[:, [0, 1, 4]], [0])
    assert_allclose(found[:, 1], 3 * gravity * a**2, 1e-9, 1e-9)


def test_a_vectorized_function_is_called_once_for_a_block(without_casadi):
    calls = []
    evaluator = measuring(lambda t, x: calls.append(len(t)) or x**2, [1, 2], vectorized=True)
    calls.clear()
    evaluator.block(np.zeros(32), RNG.normal(size=(32, 2)), [0, 1])
    assert calls == [32 * 5]


def test_points_far_from_a_nominal_of_zero(without_casadi):
    evaluator, x = measuring(lambda t, x: x + 1e-4 * x**2, [0], P0=1e8), RNG.normal(0, 1e4, (20, 1))
    assert_allclose(evaluator.block(np.zeros(20), x, [0])[:, 1:], 1 + 2e-4 * x, 1e-9, 1e-9)


@pytest.mark.parametrize("periods", [None, {"y0": 2 * np.pi}])
def test_an_angle_that_wraps_has_no_vast_slope(is_traced, periods):
    evaluator = measuring(lambda t, x: np.arctan2(x[1], x[0]), [-2, 1], periods=periods)
    found = evaluator.block(np.zeros(3), np.array([[-2, 0], [-2, 1e-9], [-2, -1e-9]]), [0, 1])
    assert_allclose(found[:, 1:], [[0, -0.5]] * 3, atol=1e-9)


@pytest.mark.parametrize("vectorized", [False, True])
def test_a_point_that_fails_spoils_no_other(vectorized):
    def function(t, x):
        if (x > 5).any():
            raise ValueError("off the chart")
        return np.log(x)

    evaluator = measuring(function, [1], vectorized=vectorized)
    found = evaluator.block(np.zeros(3), np.array([[2.0], [-1], [5]]), [0])
    assert_allclose(found, [[math.log(2), 0.5], [np.nan] * 2, [math.log(5), 0.2]], 1e-5)
    assert not evaluator.first_failure
    found = evaluator.block(np.ones(2), np.array([[6.0], [1]]), [0])
    assert_allclose(found, [[np.nan] * 2, [0, 1]], 1e-9)
    assert evaluator.first_failure == "measurement at time 1 raised ValueError('off the chart')"


def test_a_function_that_has_changed_is_found(without_casadi):
    gain = 1
    evaluator = measuring(lambda t, x: gain * x, [1])
    evaluator.require_unchanged()
    gain = 2
    with pytest.raises(tc.ModelError, match="call linearize again"):
        evaluator.require_unchanged()


def locked():
    lock = threading.Lock()
    return lambda t, x: 3 * x if lock and t < 9 else x


class Holder:
    def sense(self, t, x):
        return 3 * x if t < 9 else x


def test_a_copy_in_this_process_finds_a_function_that_has_no_pickle():
    pickled = pickle.dumps(measuring(locked(), [1]))
    gc.collect()
    assert pickle.loads(pickled).block(np.zeros(1), np.ones((1, 1)), []) == 3


def test_a_method_whose_object_holds_the_model():
    holder = Holder()
    holder.evaluator = measuring(holder.sense, [1])
    pickled = pickle.dumps(holder.evaluator)
    del holder
    gc.collect()
    assert pickle.loads(pickled).block(np.zeros(1), np.ones((1, 1)), []) == 3


def test_pickles_in_another_process():
    lock = threading.Lock()
    functions = [
        lambda t, x: lock and 3 * x,
        lambda t, x: 3 * x if t < 9 else x,
        locked(),
        Holder().sense,
    ]
    script = """if True:
        import pickle, sys
        import numpy as np
        sys.modules["casadi"] = None
        for evaluator in pickle.load(sys.stdin.buffer):
            try:
                print(evaluator.block(np.zeros(1), np.ones((1, 1)), [0]).round(6).tolist())
            except ValueError as error:
                print(error)
    """
    done = subprocess.run(
        [sys.executable, "-c", script],
        input=pickle.dumps([measuring(function, [1]) for function in functions]),
        capture_output=True,
        check=True,
    )
    traced, by_value, unpicklable, missing = done.stdout.decode().splitlines()
    assert traced == by_value == "[[3.0, 3.0]]"
    assert "lost its measurement function, which could not be pickled; define it" in unpicklable
    assert "does not load here (ModuleNotFoundError" in missing
