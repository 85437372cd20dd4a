"""A Monte Carlo with a filter for each trial: failed trials, threads, signals and refusals."""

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
from numpy.testing import assert_allclose, assert_array_equal
from pendulum import TIMES, untraced

TRIALS = 77


def scalar(dynamics, measurement=lambda t, x: x, x0=1.0, steps=4, **changes):
    """Its filter gets no data. So its errors give the true states, whose prior has a sigma of 1."""
    given = {"discrete": True, "R": 1, "P0": 1, "available": np.zeros((steps, 1), bool)} | changes
    return tc.linearize(dynamics, measurement, [x0], range(steps), **given).model


def failing(model, truth=None, text="of the trials", **options):
    options = {"trials": TRIALS, "samples": TRIALS, "seed": 1, "nonlinear": True} | options
    with pytest.warns(tc.ModelWarning) as caught:
        runs = tc.monte_carlo(model, truth, **options)
    [message] = [str(own.message) for own in caught if "is slow" not in str(own.message)]
    assert f"{runs.failed} of the trials" in message
    assert text in message
    assert runs.diverged >= runs.failed
    assert str(runs.failed) in repr(runs)
    return runs


def assert_counted(runs, lives):
    """`lives` has a flag for each trial and step."""
    assert 0 < runs.failed == (~lives[:, -1]).sum() < runs.trials
    for stage, alive in (runs.filtered, lives), (runs.smoothed, lives & lives[:, -1:]):
        errors = stage.samples[..., 0]
        assert_array_equal(np.isfinite(errors), alive)
        assert_array_equal(stage.counted, alive.sum(axis=0))
        assert_allclose(stage.bias[:, 0], np.nanmean(errors, axis=0), rtol=1e-10)
        assert_allclose(stage.true_sigma[:, 0], np.nanstd(errors, axis=0), rtol=1e-10)
        assert np.isfinite([stage.nees, *stage.formal_sigma.T, *stage.kurtosis.T]).all()


def starts(runs, x0=1.0):
    return x0 - runs.predicted.samples[:, 0]


def test_a_truth_that_leaves_the_domain_of_the_dynamics():
    runs = failing(scalar(lambda t, x: np.sqrt(x)), text="step 1")
    assert_counted(runs, (starts(runs) > 0) | (np.arange(4) == 0))


def test_a_truth_that_leaves_the_domain_of_the_measurement():
    model = scalar(lambda t, x: x, lambda t, x: np.log(x), R=1e4, available=np.c_[[0, 0, 1, 0]] > 0)
    runs = failing(model, text="step 2")
    assert_counted(runs, (starts(runs) > 0) | (np.arange(4) < 2))


def test_a_measurement_that_is_lost_or_refused_hides_no_failure():
    model = scalar(lambda t, x: x, lambda t, x: np.log(x), R=1e4, available=None)
    runs = failing(model, gate=3)
    assert_counted(runs, np.tile(starts(runs) > 0, 4))


def test_a_filter_that_leaves_the_domain():
    """Only its estimate turns negative, since the truth has no spread."""
    model = scalar(lambda t, x: np.sqrt(x), steps=2, available=None)
    runs = failing(model, model.replace(P0=0, R=9))
    lives = np.c_[np.ones(TRIALS, bool), 1 + runs.filtered.samples[:, 0] > 0]
    assert_array_equal(runs.filtered.counted, lives.sum(axis=0))
    assert runs.failed == (~lives).sum() > 0


def test_an_overflow():
    runs = failing(scalar(lambda t, x: x + x**9, x0=0.0, steps=5))
    x = [starts(runs, 0)[:, 0]]
    with np.errstate(over="ignore"):
        for _ in range(4):
            x.append(x[-1] + x[-1] ** 9)
    assert_counted(runs, np.abs(x).T < 1e70)


def test_a_linear_model_that_overflows():
    model = tc.Model(F=1, H=1, R=1, P0=1, steps=9, available=np.zeros((9, 1), bool))
    runs = failing(model, model.replace(F=1e10), nonlinear=False, dropouts=0)
    assert runs.failed == TRIALS
    assert runs.filtered.counted[[6, 8]].tolist() == [TRIALS, 0]


def test_a_solution_that_ends_in_finite_time():
    runs = failing(scalar(lambda t, x: x**2, x0=0.0, discrete=False))
    x0, t = starts(runs, 0), np.arange(4)
    assert_counted(runs, x0 * t < 1)
    exact = np.where(x0 * t < 1, x0 / (1 - x0 * t), np.nan)
    assert_allclose(-runs.filtered.samples[..., 0], exact, rtol=1e-7)


@pytest.mark.parametrize("vectorized", [False, True])
def test_an_exception_in_an_untraced_function(vectorized):
    def root(t, x):
        if (pendulum.through_bytes(x.ravel()) < 0).any():
            raise ValueError("below the ground")
        return np.sqrt(x)

    runs = failing(scalar(root, vectorized=vectorized), text="below the ground")
    assert_counted(runs, (starts(runs) > 0) | (np.arange(4) == 0))


def test_the_cause_of_a_failure_is_that_of_this_call():
    def limited(t, x):
        if x[0] > 50:
            raise ValueError("too high")
        return np.array([math.sqrt(x[0])])

    model = scalar(untraced(limited))
    failing(model, text="math domain error")
    failing(model, model.replace(x0=99), text="too high")


def test_all_trials_fail():
    model = scalar(lambda t, x: np.sqrt(x))
    runs = failing(model, model.replace(x0=-99))
    assert runs.failed == runs.diverged == TRIALS
    assert runs.filtered.counted.tolist() == [TRIALS, 0, 0, 0]
    assert runs.filtered.bias[0, 0] == pytest.approx(99, abs=1)
    assert np.isnan(runs.filtered.rms[1:]).all()
    assert np.isnan(runs.smoothed.rms).all()


def test_a_failure_between_the_steps_that_are_kept():
    runs = failing(scalar(lambda t, x: np.sqrt(x)), every=9)
    assert runs.failed == (starts(runs) < 0).sum() == TRIALS - runs.smoothed.counted[0]


def test_failed_trials_do_not_validate():
    model = scalar(lambda t, x: x + 1e-9 * np.sqrt(x + 2))
    runs = failing(model, trials=3000)
    assert not tc.validate(tc.analyze(model), runs).passed


def test_stiff_dynamics_warn_that_the_run_is_slow():
    model = scalar(lambda t, x: -50 * x, discrete=False, method="Radau", Qc=1)
    with pytest.warns(tc.ModelWarning, match="slow.*explicit"):
        runs = tc.monte_carlo(model, trials=200, seed=1, nonlinear=True)
    assert tc.validate(tc.analyze(model), runs, alpha=1e-4).passed


def test_a_function_that_has_changed_since_linearize_is_refused():
    gain = [1.0]
    model = scalar(untraced(lambda t, x: gain[0] * x))
    gain[0] = 2
    with pytest.raises(tc.ModelError, match="call linearize again"):
        tc.monte_carlo(model, trials=2, nonlinear=True)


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


@pytest.fixture(scope="module")
def plain():
    return pendulum.model()


@pytest.mark.parametrize(
    ("options", "text"),
    [
        *[({"gate": own}, "gate must be") for own in (0, -1, np.nan, "3", True, [3], 1j)],
        *[({"dropouts": own}, "dropouts must be") for own in (-0.1, 1.1, np.nan, "0", True, [0.1])],
        *[
            ({"outliers": own}, "outliers must be")
            for own in (0.1, (0.1,), (0.1, 2, 3), "ab", {0: 1})
        ],
        ({"outliers": (0.1, (1, 2))}, "factor of outliers"),
        *[({"outliers": (own, 2)}, "chance of outliers") for own in (-1, 2, np.nan, None, "a")],
        *[({"outliers": (0.1, own)}, "factor of outliers") for own in (-1, np.inf, np.nan, None)],
        *[({"nonlinear": own}, "nonlinear must be") for own in ("yes", None, 2)],
        ({"nonlinear": True, "gain": tc.FixedGain(np.zeros((2, 3)))}, "another gain than Kalman's"),
        ({"gate": 3, "gain": tc.FixedGain(np.zeros((2, 3)))}, "another gain than Kalman's"),
        ({"nonlinear": True, "target": 2}, "a target"),
        ({"dropouts": 0, "control": 0}, "control"),
        ({"nonlinear": True, "trials": 0}, "trials"),
        ({"nonlinear": True, "samples": 6}, "samples"),
        ({"nonlinear": True, "outputs": {"a": {"nothing": 1}}}, "nothing"),
    ],
    ids=lambda own: own if isinstance(own, str) else " ".join(own),
)
def test_bad_arguments(plain, options, text):
    with pytest.raises(tc.ModelError, match=text):
        tc.monte_carlo(plain.replace(B=[0, 1]), **{"trials": 5} | options)


def test_numpy_numbers_are_taken(plain):
    given = {"gate": np.int64(3), "dropouts": np.float32(0.5), "outliers": np.array([0.25, 4])}
    runs = tc.monte_carlo(plain, trials=5, nonlinear=np.True_, **given)
    assert (runs.nonlinear, runs.gate, runs.dropouts, runs.outliers) == (True, 3, 0.5, (0.25, 4))


def by_hand(model):
    names = {"states": model.states, "sensors": model.sensors, "times": model.times}
    return tc.Model(F=model.F, H=model.H, Q=model.Q, R=model.R, P0=model.P0, **names)


@pytest.mark.parametrize(
    ("pair", "text"),
    [
        (lambda own: (by_hand(own), own), "the assumed model does not have them"),
        (lambda own: (own, by_hand(own)), "the truth does not have them"),
        (lambda own: (own, pendulum.model()), "one call of linearize"),
        (lambda own: (own.replace(times=TIMES + 1), None), "other times"),
        (lambda own: (own, own.replace(states=["rate", "angle"])), "the truth has other states"),
        (lambda own: (own.replace(H=own.H[:, :2], R=1, sensors=["a", "b"]), None), "other sensors"),
        (lambda own: (own.replace(P0=[1, np.inf]), own), "'rate', which has no prior"),
    ],
)
def test_models_that_do_not_fit(plain, pair, text):
    with pytest.raises(tc.ModelError, match=text):
        tc.monte_carlo(*pair(plain), trials=5, nonlinear=True)


def test_noise_given_for_the_whole_model_makes_a_white_parameter_linear_and_warns():
    model = pendulum.model(tc.WhiteNoise("both", 0.2))
    with pytest.warns(tc.ModelWarning, match="'both' act only linearly") as caught:
        tc.monte_carlo(model.replace(Q=2 * model.Q), trials=5, nonlinear=True)
    assert len(caught) == 1


def test_a_result_too_large_for_memory():
    model = tc.Model(F=np.eye(500), H=np.ones(500), R=1, P0=1, steps=2 * 10**5)
    with pytest.raises(MemoryError, match=r"keep.*every"):
        tc.monte_carlo(model, trials=2, gate=3)


def test_a_filter_that_strays_into_stiff_dynamics_is_given_up():
    # The first measurement throws some estimates to where the rate of decay is over e^10.
    model, _ = tc.linearize(
        lambda t, x: [0, -np.exp(x[0]) * (x[1] - np.sin(t))],
        lambda t, x: x[0],
        x0=[0, 0],
        times=0.1 * np.arange(3),
        R=0.01,
        P0=[1e6, 1],
    )
    truth = model.replace(P0=[0, 1], R=36)
    with pytest.warns(tc.ModelWarning, match="too stiff"):
        runs = tc.monte_carlo(model, truth, trials=320, seed=1, nonlinear=True, samples=320)
    estimates, is_lost = runs.filtered.samples[:, 0, 0], np.isnan(runs.predicted.samples[:, 1, 0])
    assert is_lost[estimates > 10].all()
    assert (estimates > 10).any()
    assert not is_lost[estimates < 5].any()


def test_a_trial_whose_own_dynamics_are_stiff_is_not_given_up():
    model, _ = tc.linearize(
        lambda t, x: [-np.exp(x[1]) * (x[0] - 1), 0],
        lambda t, x: x,
        x0=[1, 2],
        times=range(3),
        R=1e-4,
        P0=[1e-4, 1.5**2],
    )
    assert tc.monte_carlo(model, trials=320, seed=1, nonlinear=True).failed == 0


def test_a_pulse_that_the_nominal_has_is_not_stepped_over():
    model, nominal = tc.linearize(
        lambda t, x: [x[1], np.where((t > 133) & (t < 138), 1.0, 0.0)],
        lambda t, x: x[0],
        x0=[1, 1],
        times=[0, 100, 200, 300],
        R=1,
        P0=[1, 0.01],
    )
    assert nominal.x[-1, 1] == pytest.approx(6)
    found = tc.estimate(model, nominal.y, nonlinear=True).smoothed.mean
    np.testing.assert_allclose(found, nominal.x, rtol=1e-7)
    runs = tc.monte_carlo(model, trials=500, seed=1, nonlinear=True)
    assert tc.validate(tc.analyze(model), runs).passed


def test_a_late_epoch_fails_no_trial():
    model, _ = tc.linearize(
        lambda t, x: [x[1], -x[0] + np.sin(t - 1.4e9)],
        lambda t, x: x[0],
        x0=[0, 0],
        times=1.4e9 + 0.5 * np.arange(8),
        R=1e-2,
        P0=1e-2,
    )
    runs = tc.monte_carlo(model, trials=500, seed=1, nonlinear=True)
    assert tc.validate(tc.analyze(model), runs).passed


def test_an_outlier_scales_a_white_parameter_of_the_measurement():
    model, _ = tc.linearize(
        lambda t, x: x,
        lambda t, x, e=0.0: x[0] + e,
        x0=[0],
        times=range(2),
        discrete=True,
        R=1,
        P0=0,
        sources=[tc.WhiteNoise("e", 2)],
    )
    runs = tc.monte_carlo(model, trials=50_000, seed=1, nonlinear=True, outliers=(0.5, 3))
    np.testing.assert_allclose(runs.innovations.rms, np.sqrt(5 * (1 + 9) / 2), rtol=0.02)


@pytest.mark.parametrize("period", [2 * np.pi, 360])
def test_dynamics_that_wrap_a_state_warn(period):
    model, _ = tc.linearize(
        lambda t, x: [(x[0] + 0.3) % period, 1],
        lambda t, x: x[0],
        x0=[0.1, 1],
        times=range(3),
        discrete=True,
        R=1e-4,
        P0=1e-4,
        states=["heading", "speed"],
    )
    with pytest.warns(tc.ModelWarning, match="wraps 'heading'") as caught:
        tc.monte_carlo(model, trials=10, seed=1, nonlinear=True)
    assert len(caught) == 1


def test_divergence_is_judged_on_the_states_at_the_last_step():
    assumed = tc.Model(F=1, H=1, R=1, P0=1, steps=50)
    truth = assumed.replace(Q=1).add(tc.Bias("b", 1e-3, measurement=1))
    run = dict(trials=200, seed=1, dropouts=0)
    whole = tc.monte_carlo(assumed, truth, samples=200, **run)
    expected = (abs(whole.filtered.samples[:, -1, 0]) > 10 / np.sqrt(51)).sum()
    sparse = tc.monte_carlo(assumed, truth, every=50, outputs={"b": {"b": 1}}, **run)
    assert 0 < expected == whole.diverged == sparse.diverged < 200


@pytest.mark.parametrize("is_traced", [True, False])
def test_a_burn_within_a_step_of_an_orbit_is_met(is_traced):
    def motion(t, x):
        r, v = x[:2], x[2:]
        burn = (
            np.where((t > 433) & (t < 463), 0.01, 0.0)
            if is_traced
            else 0.01
            if 433 < t < 463
            else 0
        )
        return np.r_[v, -3.986e14 * r / np.hypot(*r) ** 3 + burn * v / np.hypot(*v)]

    model, nominal = tc.linearize(
        motion,
        lambda t, x: x[:2],
        x0=[6.8e6, 0, 0, 7660],
        times=300.0 * np.arange(4),
        R=1,
        P0=[1, 1, 1e-4, 1e-4],
    )
    found = tc.estimate(model, nominal.y, nonlinear=True).smoothed
    assert (abs(found.mean - nominal.x) < 0.01 * found.sigma).all()
