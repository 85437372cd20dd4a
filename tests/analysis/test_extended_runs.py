"""A Monte Carlo with a filter for each trial: threads, executors, seeds, progress and signals."""

import math
import multiprocessing
import os
import signal
import subprocess
import sys
import textwrap
import threading
from concurrent.futures import ProcessPoolExecutor, ThreadPoolExecutor

import numpy as np
import pendulum
import pytest
import truecov as tc
from compare import stages
from failing_trials import failing, scalar
from numpy.testing import assert_array_equal
from pendulum import TIMES, untraced


def assert_same(first, second):
    assert (first.failed, first.diverged) == (second.failed, second.diverged)
    assert_array_equal(first.rejected, second.rejected)
    for (_, one), (_, other) in zip(stages(first), stages(second), strict=True):
        for name in "bias", "true_cov", "formal_cov", "kurtosis", "nees", "counted", "samples":
            assert_array_equal(getattr(one, name), getattr(other, name))


@pytest.fixture(scope="module")
def processes():
    with ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as pool:
        yield pool


@pytest.mark.parametrize("kind", ["linear", "discrete", "continuous"])
def test_the_same_bits_on_threads_and_executors(processes, kind):
    model = pendulum.model(
        tc.WhiteNoise("both", 0.1),
        tc.Bias("pull", 0.1),
        discrete=kind != "continuous",
        measurement=lambda t, x: np.array([np.sin(x[0]), x[1], x[0] * x[1]]),
        times=TIMES[:3],
    )
    options = {"gate": 2, "dropouts": 0.1, "outliers": (0.1, 5), "nonlinear": kind != "linear"}

    def run(**where):
        trials = {"trials": 1001 if kind == "continuous" else 3001, "samples": 40, "seed": 5}
        return tc.monte_carlo(model.drop("pull"), model, **trials, **options, **where)

    expected = run(threads=1)
    with ThreadPoolExecutor(2) as threads:
        for where in {"threads": 2}, {"executor": threads}, {"executor": processes}:
            assert_same(run(**where), expected)


def test_an_untraced_lambda_that_fails_in_another_process(processes):
    pytest.importorskip("cloudpickle")
    model = scalar(untraced(lambda t, x: [math.sqrt(x[0])]))
    assert_same(failing(model, executor=processes), failing(model))


@pytest.mark.filterwarnings("ignore:this Monte Carlo is slow")
@pytest.mark.parametrize("call", ["monte_carlo", "estimate"])
def test_an_untraced_function_is_called_on_one_thread(call):
    callers = set()

    def noting(t, x):
        callers.add(threading.get_ident())
        return pendulum.through_bytes(x.ravel()).reshape(x.shape)

    model = scalar(noting, vectorized=True, steps=4)
    callers.clear()
    if call == "estimate":
        tc.estimate(model, np.ones((2000, 4, 1)), nonlinear=True, threads=2)
    else:
        tc.monte_carlo(model, trials=3000, nonlinear=True, threads=2, smooth=False)
    assert len(callers - {threading.get_ident()}) <= 1


def test_unseeded_runs_differ_and_record_their_seed():
    model, options = pendulum.model(), {"trials": 5, "nonlinear": True}
    first, second = (tc.monte_carlo(model, **options) for _ in range(2))
    assert (first.filtered.bias != second.filtered.bias).all()
    assert_same(tc.monte_carlo(model, seed=first.seed, **options), first)


@pytest.mark.parametrize("is_pooled", [False, True])
def test_progress_rises_to_one(is_pooled):
    shares, model = [], pendulum.model()
    with ThreadPoolExecutor(1) as pool:
        options = {"progress": shares.append, "executor": pool if is_pooled else None}
        tc.monte_carlo(model, trials=50_000, nonlinear=True, **options)
    assert shares == sorted(shares)
    assert shares[0] >= 0
    assert shares[-1] == 1


def test_an_exception_in_progress_ends_an_endless_run():
    def stop(share):
        raise ZeroDivisionError

    with pytest.raises(ZeroDivisionError):
        tc.monte_carlo(pendulum.model(), trials=10**12, nonlinear=True, progress=stop)


@pytest.mark.skipif(os.name != "posix", reason="needs signals")
def test_ctrl_c_stops_an_endless_call_and_the_next_one_works():
    """The time limit only turns a hang into a failure."""
    code = f"""
        import os, signal, struct, threading, warnings
        from concurrent.futures import ThreadPoolExecutor
        import numpy as np
        import truecov as tc

        warnings.simplefilter("ignore")
        signal.signal(signal.SIGINT, signal.default_int_handler)

        def model(dynamics, **options):
            return tc.linearize(dynamics, lambda t, x: x, [1], range(9), R=1, P0=1, **options).model

        flowing = model(lambda t, x: np.sin(x))
        called = model(lambda t, x: struct.unpack("d", struct.pack("d", *x)), discrete=True)
        endless = tc.Model(F=1, Q=1, H=1, R=1, P0=1, steps=10**11)
        pool = ThreadPoolExecutor(1)
        for own, options in [
            (flowing, dict(nonlinear=True)),
            (called, dict(nonlinear=True)),
            (flowing, dict(nonlinear=True, executor=pool)),
            (endless, dict(gate=3, trials=1, smooth=False, every=10**12)),
        ]:
            threading.Timer(0.3, os.kill, (os.getpid(), {signal.SIGINT:d})).start()
            try:
                tc.monte_carlo(own, **dict(trials=10**12) | options)
            except KeyboardInterrupt:
                print(tc.monte_carlo(called, trials=3, nonlinear=True).trials, end="")
        pool.shutdown()
        """
    command = [sys.executable, "-c", textwrap.dedent(code)]
    done = subprocess.run(command, timeout=120, capture_output=True, check=False)
    assert (done.returncode, done.stdout) == (0, b"3333"), done.stderr


def test_ctrl_c_within_an_untraced_function_is_no_failed_trial():
    is_armed = []

    def pressed(t, x):
        if is_armed and abs(x[0] - 1) > 0.5:
            raise KeyboardInterrupt
        return x

    model = scalar(untraced(pressed))
    is_armed.append(True)
    with pytest.raises(KeyboardInterrupt), pytest.warns(tc.ModelWarning, match="slow"):
        tc.monte_carlo(model, trials=50, seed=1, nonlinear=True)
