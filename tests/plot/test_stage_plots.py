"""The plots of a target, of a closed loop and of single trials."""

import numpy as np
import pytest
import truecov as tc
from closed_loop import cart
from matplotlib.figure import Figure
from numpy.testing import assert_allclose
from pages import curves

ASSUMED, TRUTH, OPTIONS = cart()
RIGHT = tc.analyze(ASSUMED, **OPTIONS)


@pytest.fixture(scope="module")
def result():
    return tc.analyze(ASSUMED, TRUTH, budget=True, **OPTIONS)


@pytest.fixture(scope="module")
def runs():
    return tc.monte_carlo(ASSUMED, TRUTH, trials=200, samples=7, seed=1, **OPTIONS)


def axes():
    return Figure().add_subplot()


@pytest.mark.parametrize("stage", ["mapped", "dispersion", "command", "innovations"])
def test_each_stage_is_drawn_from_its_own_numbers(result, runs, stage):
    own, sample = getattr(result, stage), getattr(runs, stage)
    errors = tc.plot.errors(result, stage=stage, runs=runs, ax=axes())
    assert_allclose(curves(errors)["true RMS"][:, 1], own.rms[:, 0])
    assert_allclose(curves(errors)["Monte Carlo"][:, 1], sample.rms[:, 0])
    bars = tc.plot.budget_bars(result, stage=stage, step=10, ax=axes())
    assert np.hypot.reduce([bar.get_width() for bar in bars.patches]) == pytest.approx(
        own.rms[10, 0]
    )
    heat = tc.plot.sensitivity(result, stage=stage, step=10, ax=axes())
    assert heat.texts[2].get_text() == f"{own.sensitivity['b'][10, 0]:+.2g}"
    stack = tc.plot.budget(result, stage=stage, ax=axes())
    labels = errors.get_ylabel(), bars.get_xlabel(), heat.get_ylabel(), stack.get_ylabel()
    assert {"error" in text for text in labels} == {stage in ("mapped", "innovations")}


@pytest.mark.parametrize("stage", ["filtered", "dispersion"])
def test_trials_lie_under_the_bounds_of_the_analysis_or_their_own(result, runs, stage):
    own, sample = getattr(result, stage), getattr(runs, stage)
    drawn = [
        line.get_ydata()
        for line in tc.plot.trials(runs, result, "v", stage=stage, most=5, ax=axes()).lines
    ]
    mean, true, formal = own.bias[:, 1], 3 * own.true_sigma[:, 1], 3 * own.formal_sigma[:, 1]
    centre = getattr(RIGHT, stage).bias[:, 1]
    assert_allclose(drawn[:5], sample.samples[:5, :, 1])
    assert_allclose(drawn[5:], [mean + true, mean - true, centre + formal, centre - formal, mean])
    lines = tc.plot.trials(runs, stage=stage, span=(5, 9), ax=axes()).lines
    assert_allclose(lines[7].get_ydata(), (sample.bias + 3 * sample.true_sigma)[5:9, 0])


@pytest.mark.parametrize("stage", ["mapped", "dispersion"])
def test_ellipses_at_several_steps_hold_their_probability(result, stage):
    own, steps = getattr(result, stage), [5, 12, 18]
    ax = tc.plot.ellipses(result, stage=stage, step=steps, probability=0.99, ax=axes())
    outlines = [line.get_xydata() for line in ax.lines if line.get_marker() != "+"]
    for step, formal, true in zip(steps, outlines[::2], outlines[1::2], strict=True):
        centre = getattr(RIGHT, stage).bias[step]
        for offsets, cov in (
            (formal - centre, own.formal_cov),
            (true - own.bias[step], own.true_cov),
        ):
            distances = np.sum(offsets @ np.linalg.inv(cov[step]) * offsets, axis=1)
            assert_allclose(distances, -2 * np.log(0.01))
    assert ax.get_legend().get_texts()[-1].get_text().endswith("at time 18")


def test_the_steps_without_a_burn_do_not_cut_off_the_burns(result):
    ax = tc.plot.budget(result, stage="command", ax=axes())
    assert ax.get_ylim()[1] >= result.command.rms.max() ** 2


def test_consistency_shows_the_nees_of_the_trials(result, runs):
    lines = tc.plot.consistency(result, runs=runs, ax=axes()).lines
    stages = "filtered", "smoothed", "mapped", "innovations"
    expected = [getattr(own, stage).nees for stage in stages for own in (result, runs)]
    assert_allclose([line.get_ydata() for line in lines[:-1]], expected)


def test_what_cannot_be_drawn_is_refused_with_a_reason(result, runs):
    plain, other = tc.analyze(ASSUMED), tc.analyze(ASSUMED, target=5)
    bare = tc.monte_carlo(ASSUMED, trials=2, seed=1)
    for message, plot, arguments, keywords in [
        ("needs target=", tc.plot.errors, [plain], {"stage": "mapped"}),
        ("needs control=", tc.plot.errors, [result], {"stage": "command", "runs": bare}),
        ("has the target 5", tc.plot.errors, [other], {"stage": "mapped", "runs": runs}),
        ("samples=N", tc.plot.trials, [bare], {}),
        ("give state='x'", tc.plot.trials, [runs, "x"], {}),
        ("different times", tc.plot.trials, [runs, tc.analyze(ASSUMED, every=2)], {}),
        ("unknown name 'x'", tc.plot.trials, [runs, result, "x"], {"stage": "command"}),
        ("need two states", tc.plot.ellipses, [result], {"stage": "command"}),
        ("1 to 8 steps, not 9", tc.plot.ellipses, [result], {"step": range(9)}),
        ("outside the steps", tc.plot.ellipses, [result], {"step": [3, 99]}),
        (
            "only analyze and",
            tc.plot.ensemble,
            [tc.ensemble(ASSUMED, [TRUTH])],
            {"stage": "mapped"},
        ),
    ]:
        with pytest.raises(tc.ModelError, match=message):
            plot(*arguments, **keywords, ax=axes())
