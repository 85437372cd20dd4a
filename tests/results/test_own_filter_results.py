"""The result of trials that ran their own filters."""

import pickle

import numpy as np
import own_filters
import pytest
import truecov as tc
from scipy import stats

FACTS = {"gate": 3.0, "dropouts": 0.1, "outliers": (0.02, 10.0), "failed": 4, "diverged": 9}


def result(keep="full"):
    analysis = own_filters.tracker()
    errors = own_filters.draws(analysis, 200)
    own_filters.fail(errors, slice(4), 5)
    rejected = np.r_[np.nan, np.linspace(0, 0.1, 11)][:, None]
    return own_filters.runs(analysis, errors, keep, claims=0.5, rejected=rejected, **FACTS)


def saved(runs, folder):
    runs.save(folder / "runs.npz")
    return tc.load(folder / "runs.npz")


@pytest.mark.parametrize("keep", ["full", "diagonal"])
@pytest.mark.parametrize("copy", [saved, lambda runs, _: pickle.loads(pickle.dumps(runs))])
def test_everything_is_kept(keep, copy, tmp_path):
    runs = result(keep)
    again = copy(runs, tmp_path)
    assert {name: getattr(again, name) for name in FACTS} == FACTS
    assert again.nonlinear is True
    np.testing.assert_array_equal(again.rejected, runs.rejected)
    for name in (*runs.stages, "innovations"):
        ours, theirs = getattr(runs, name), getattr(again, name)
        for figure in ("formal_sigma", "kurtosis", "counted"):
            np.testing.assert_array_equal(
                getattr(theirs, figure), getattr(ours, figure), strict=True
            )
        np.testing.assert_array_equal(theirs.rms_interval(), ours.rms_interval())
    assert repr(again) == repr(runs)


@pytest.mark.parametrize(
    ("name", "value"),
    [
        ("outliers", np.ones(3)),
        ("rejected", np.ones((12, 2))),
        ("failed", 0.5),
        ("filtered/counted", np.ones(12)),
        ("filtered/kurtosis", np.ones((12, 3))),
        ("filtered/formal_cov", np.ones((12, 2, 1))),
    ],
)
def test_a_damaged_entry_is_named(name, value, tmp_path):
    result().save(path := tmp_path / "runs.npz")
    with np.load(path) as file:
        entries = {**file, name: value}
    np.savez(path, **entries)
    with pytest.raises(tc.ModelError, match=name):
        tc.load(path)


def test_trials_that_share_a_filter_have_none_of_it(line, tmp_path):
    runs = saved(tc.monte_carlo(line, trials=10, seed=0), tmp_path)
    assert (runs.nonlinear, runs.failed, runs.diverged, runs.rejected) == (False, 0, None, None)
    assert (runs.filtered.kurtosis, runs.filtered.counted) == (None, None)
    for name in ("formal_cov", "formal_sigma"):
        with pytest.raises(AttributeError, match=rf"{name} from analyze\(\)"):
            getattr(runs.filtered, name)
        assert name not in repr(runs.filtered)
    assert "formal" not in repr(runs)
    assert not runs.to_xarray().attrs


def test_the_claimed_sigma_and_its_radius():
    sigma = 0.5 * own_filters.tracker().filtered.formal_sigma
    for keep in ("full", "diagonal"):
        stage = result(keep).filtered
        np.testing.assert_allclose(stage.formal_sigma, sigma)
        radius = stage.radius("east", 0.9, formal=True)
        np.testing.assert_allclose(radius, stats.norm.ppf(0.95) * sigma[:, 0])
    with pytest.raises(AttributeError, match="formal_cov was not kept"):
        _ = stage.formal_cov


def test_conversions(tmp_path):
    runs = result()
    dataset, frame = runs.to_xarray(), runs.to_pandas()
    facts = FACTS | {"nonlinear": 1, "trials": 200}
    assert (dataset.attrs, frame.attrs) == (facts | {"time_unit": "s"}, facts)
    smoothed = dataset.sel(stage="smoothed")
    for name in ("formal_sigma", "formal_cov", "kurtosis", "counted"):
        np.testing.assert_array_equal(smoothed[name], getattr(runs.smoothed, name))
    np.testing.assert_array_equal(dataset.rejected, runs.rejected)
    np.testing.assert_array_equal(dataset.innovations_kurtosis, runs.innovations.kurtosis)
    speed = frame.loc["filtered"].xs("speed", level="state")
    assert speed.counted.tolist() == [200] * 5 + [196] * 7
    np.testing.assert_array_equal(speed.formal_sigma, runs.filtered.formal_sigma[:, 1])


def test_the_text_says_what_was_run_and_lost():
    text = repr(result())
    for phrase in (
        "extended filter on the nonlinear truth, with a gate at 3 sigma, 10% dropouts and 2% "
        "outliers of factor 10",
        "Of 200 trials, 9 diverged: 5 ended",
        "4 turned NaN",
        "refused 5% of the measurements on average, and at most 10%, of 'range' at step 11",
        "formal sigma",
    ):
        assert phrase in text


def mixture(rng, shape):
    return rng.standard_normal(shape) * np.where(rng.random(shape) < 0.02, 10, 1)


@pytest.mark.parametrize(
    ("draw", "mean_square", "trials", "outliers"),
    [
        (lambda rng, shape: 1 + rng.standard_normal(shape), 2, 1000, None),
        (lambda rng, shape: rng.laplace(size=shape), 2, 1000, None),
        # The error of a quadratic term, which is biased and skewed.
        (lambda rng, shape: rng.standard_normal(shape) ** 2, 3, 2000, None),
        (mixture, 2.98, 3000, (0.02, 10)),
    ],
)
def test_intervals_cover_as_often_as_they_say(draw, mean_square, trials, outliers):
    low, high = intervals(draw, trials, outliers)
    # Over 1,000 steps, the standard error of the share is 0.01.
    assert 0.87 < np.mean((low**2 < mean_square) & (mean_square < high**2)) < 0.94


def test_intervals_allow_for_outliers_that_few_trials_lack():
    low, high = intervals(mixture, 100, (0.02, 10))
    assert np.mean((low**2 < 2.98) & (high**2 > 2.98)) > 0.9


def intervals(draw, trials, outliers):
    errors = draw(np.random.default_rng(1), (trials, 1000, 1))
    analysis = tc.analyze(tc.Model(F=1, H=1, R=1, P0=1, steps=1000))
    stages = dict.fromkeys(("predicted", "innovations"), errors[:1]) | {"filtered": errors}
    return own_filters.runs(analysis, stages, outliers=outliers).filtered.rms_interval(0.9)


def test_an_interval_counts_only_the_trials_that_are_left():
    errors = np.random.default_rng(0).choice([-1.0, 1.0], (100, 3, 1))
    errors[:10, 1], errors[10:, 1], errors[:, 2] = np.tile([[-1], [1]], (5, 1)), np.nan, np.nan
    low, high = own_filters.stage(errors, np.ones((3, 1, 1))).rms_interval(0.9)
    np.testing.assert_allclose(
        [low[1, 0], high[1, 0]], np.sqrt(10 / stats.chi2.ppf([0.95, 0.05], 10))
    )
    assert np.isnan([low[2], high[2]]).all()
