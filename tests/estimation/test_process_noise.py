"""The smoothed process noise, against brute-force conditioning."""

import pickle

import numpy as np
import oracle
import pytest
import random_models
import truecov as tc
from matplotlib.figure import Figure
from numpy.testing import assert_allclose, assert_array_equal

FIGURES = "mean", "sigma", "spread", "cov"


def gap(noise, expected, run=...):
    """The largest. A figure that is truly zero is measured against a share of the noise's prior."""
    mean, cov, own = expected
    sigma, spread = (np.sqrt(np.abs(np.einsum("kii->ki", part))) for part in (cov, own))
    prior = np.hypot(sigma, spread) + 1e-100
    of_error, of_itself = (np.where(s > 1e-30 * prior, s, 1e-4 * prior) for s in (sigma, spread))
    gaps = (
        (noise.mean[run] - mean) / np.minimum(of_error, of_itself),
        (noise.sigma[run] - sigma) / of_error,
        (noise.spread[run] - spread) / of_itself,
        (noise.cov[run] - cov) / (of_error[:, :, None] * of_error[:, None]),
    )
    assert noise.mean[run].shape == mean.shape
    return np.max([np.abs(own).max(initial=0) for own in gaps])


def written_out(model):
    """As the oracle takes it."""
    keywords = {name: np.asarray(getattr(model, name)) for name in (*"FGQSuHRd", "x0", "P0")}
    for name in "FGQSuHRd":
        value, axes = keywords[name], 1 if name in "ud" else 2
        keywords[name] = np.resize(value, (model.steps, *value.shape[-axes:]))
    return keywords | {"available": np.ones(keywords["d"].shape, bool)}


def check(model, y, digits=None):
    found = tc.estimate(model, y).process_noise
    assert gap(found, oracle.process_noise(written_out(model), y, digits)) < 1e-9
    return found


@pytest.mark.parametrize("seed", range(24))
def test_random_models_in_any_units(seed):
    keywords, y = random_models.with_data(seed)
    scale = 10 ** np.random.default_rng(seed).uniform(-9, 9, len(keywords["x0"]))
    found = tc.estimate(tc.Model(**random_models.rescaled(keywords, scale)), y).process_noise
    assert gap(found, oracle.process_noise(keywords, y, digits=40)) < 1e-9


@pytest.mark.parametrize("seed", range(60))
def test_singular_models_and_missing_priors(seed):
    keywords = random_models.impolite_pair(seed)[0]
    model = tc.Model(**keywords)
    y = model.simulate(seed=seed).y
    found = tc.estimate(model, y).process_noise
    assert gap(found, oracle.process_noise(keywords, y, digits=400)) < 1e-9


@pytest.mark.parametrize("seed", range(0, 36, 3))
def test_correlated_noise_with_vast_and_missing_priors(seed):
    keywords, y = random_models.with_data(2 * seed)
    keywords["P0"] = np.diag([np.inf, 1e14, np.inf, 2][: len(keywords["x0"])])
    found = tc.estimate(tc.Model(**keywords), y).process_noise
    assert gap(found, oracle.process_noise(keywords, y, digits=300)) < 1e-9


def test_a_hidden_mode_that_grows_changes_nothing():
    noise = {"Q": [[1, 0.5], [0.5, 1]], "R": 1, "S": [0.3, 0.2]}
    model = tc.Model(F=[[1, 0], [1, 3]], H=[1, 0], P0=np.inf, steps=14, **noise)
    check(model, np.sin(np.arange(14.0))[:, None], digits=300)


@pytest.mark.parametrize("variance", [1e-30, 1e-14, 1e14])
@pytest.mark.parametrize("prior", [4, np.inf])
def test_neither_share_of_the_prior_cancels(line, variance, prior):
    check(line.replace(Q=variance, P0=prior), line.simulate(seed=1).y, digits=300)


def test_a_noise_that_no_data_see_is_exactly_zero(line):
    y = 1e6 + line.simulate(seed=1).y
    y[:3] = y[-2:] = np.nan
    found = tc.estimate(line.replace(P0=np.inf), y).process_noise
    for steps in slice(3), slice(-2, None):
        assert_array_equal([found.mean[steps], found.spread[steps]], 0)
        assert_allclose(found.sigma[steps], 1)


def test_sources_add_their_noises(line):
    model = line.add(
        tc.GaussMarkov("drag", 1, 0.3, dynamics=[0, 1]),
        tc.WhiteNoise("shake", 2, dynamics=[1, 0], measurement=1),
        tc.Bias("bias", 1, measurement=1),
    )
    y = model.simulate(seed=1).y
    check(model, y)
    assert tc.estimate(model, y).noises == model.noises


@pytest.mark.parametrize("share", [0.1, 1], ids=["packed", "split"])
@pytest.mark.parametrize("prior", [1, np.inf])
def test_many_sensors(share, prior):
    rng = np.random.default_rng(0)
    S = np.zeros((2, 70))
    S[0, 5] = 0.5
    model = tc.Model(F=[[1, 1], [0, 1]], Q=1, H=rng.normal(size=(70, 2)), R=1, S=S, steps=3, P0=1)
    y = np.where(rng.random((3, 70)) < share, rng.normal(size=(3, 70)), np.nan)
    check(model.replace(P0=prior), y)
    quiet = tc.estimate(model.replace(Q=0, S=0 * S), y).process_noise
    assert_array_equal([quiet.mean, quiet.sigma], np.zeros((2, 2, 2)))


@pytest.mark.parametrize("prior", [1, np.inf])
def test_many_noises_of_which_one_is_vast(line, prior):
    G, Q = np.random.default_rng(0).normal(size=(2, 18)), [1e14, 0, *[1] * 16]
    model = tc.Model(F=line.F, G=G, Q=Q, H=line.H, R=1, P0=prior, steps=5)
    check(model, np.arange(5.0)[:, None] ** 3, digits=300)


def test_runs_with_their_own_gaps(line):
    y = np.random.default_rng(0).normal(size=(5, 12, 1))
    y[1, 3] = y[4, 3] = y[2, 7:] = np.nan
    found = tc.estimate(line, y).process_noise
    for run in range(5):
        assert gap(found, oracle.process_noise(written_out(line), y[run]), run) < 1e-9


def test_it_is_about_the_data_as_they_were(line):
    y = line.simulate(seed=1).y.copy()
    result, expected = tc.estimate(line, y), oracle.process_noise(written_out(line), y)
    y[:] = 0
    assert gap(result.process_noise, expected) < 1e-9


def test_it_needs_a_smoother_and_a_second_step(line):
    y = np.zeros(12)
    for options in {"smoother": None}, {"gain": tc.SteadyState()}:
        result = tc.estimate(line, y, **options)
        assert result.process_noise is None
        with pytest.raises(tc.ModelError, match="needs a smoother"):
            tc.plot.estimates(result, stage="process_noise")
    assert tc.estimate(line.replace(steps=1), y[:1]).process_noise.cov.shape == (0, 1, 1)
    quiet = tc.Model(F=1, G=np.zeros((1, 0)), H=1, R=1, P0=1)
    assert tc.estimate(quiet, y).process_noise.mean.shape == (11, 0)


@pytest.mark.parametrize("count", [2, 20])
def test_it_is_saved_and_pickled_with_the_covariance_of_few_noises(line, count, tmp_path):
    G = np.random.default_rng(0).normal(size=(2, count))
    model = tc.Model(F=line.F, G=G, Q=1, H=line.H, R=1, P0=1, steps=5)
    y = model.simulate(seed=1).y
    result, found = tc.estimate(model, y), check(model, y)
    result.save(tmp_path / "result.npz")
    for again in tc.load(tmp_path / "result.npz"), pickle.loads(pickle.dumps(result)):
        assert again.noises == model.noises
        for name in FIGURES if count == 2 else FIGURES[:-1]:
            assert_array_equal(getattr(again.process_noise, name), getattr(found, name))
        if count == 20:
            with pytest.raises(AttributeError, match="not kept"):
                _ = again.process_noise.cov


def test_it_is_converted_and_plotted(line):
    result = tc.estimate(line, np.random.default_rng(0).normal(size=(2, 12, 1)))
    found = result.to_xarray().process_noise_spread.sel(noise="w0", run=1)
    assert_array_equal(found, [*result.process_noise.spread[1, :, 0], np.nan])
    ax = tc.plot.estimates(result, "w0", stage="process_noise", run=1, ax=Figure().add_subplot())
    assert_array_equal(ax.lines[0].get_ydata(), result.process_noise.mean[1, :, 0])
    with pytest.raises(tc.ModelError, match="unknown name"):
        tc.plot.estimates(result, "position", stage="process_noise")
