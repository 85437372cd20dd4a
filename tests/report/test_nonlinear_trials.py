"""The report and the plots of trials that ran their own filters."""

import io

import numpy as np
import orbit
import own_filters
import pytest
import truecov as tc
from matplotlib.figure import Figure
from pages import curves


@pytest.fixture(scope="module")
def analysis():
    return own_filters.tracker()


def worse(analysis, factor, **facts):
    errors = own_filters.draws(analysis, 1000)
    errors["filtered"][:, 6:, 0] *= factor
    own_filters.fail(errors, slice(facts.get("failed", 0)), 8)
    return own_filters.runs(analysis, errors, claims=0.5, **facts)


def test_a_failure_opens_the_page_and_qualifies_what_is_met(analysis, page):
    runs = worse(analysis, 10, diverged=40)
    found = page(analysis, runs, requirements={"east": 2, "speed": 2})
    top = found.text.partition("Findings")[0]
    assert "hold? The linear analysis fails from step 6 (time 60 s)." in top
    assert "Of 1,000 trials, 40 diverged" in top
    assert "But the Monte Carlo does not confirm 1 of those met." in top
    assert 'class="success"' not in found.html
    ratio = (runs.filtered.rms / (0.5 * analysis.filtered.formal_sigma))[:, 0].max()
    assert f"RMS error in east reaches {ratio:.3g} times the sigma" in found.text
    rows = found.rows("Requirements")
    worst = f"{runs.filtered.rms[:, 0].max():.4g} m"
    assert rows["RMS of east"][-3:] == ["Met by analysis only", worst, "Missed"]
    assert rows["RMS of speed"][-3::2] == ["Met", "Met"]
    ax, caption = found.figure("The RMS of east against its limit")
    assert f"In the Monte Carlo it reaches {worst}" in caption
    np.testing.assert_array_equal(curves(ax)["Monte Carlo"][:, 1], runs.filtered.rms[:, 0])

    row = [*map(float, found.rows("The filter&#x27;s error in the trials")["east [m]"])]
    ours, theirs = analysis.filtered.rms[-1, 0], runs.filtered.rms[-1, 0]
    assert [*row[:3], row[4]] == pytest.approx([ours, theirs, theirs / ours, ours / 2], rel=5e-3)
    row = found.rows("Consistency in the trials")["predicted"]
    assert (row[0], float(row[1]), row[3]) == ("1", pytest.approx(4, rel=0.1), "1,000")


@pytest.mark.parametrize(
    ("requirement", "facts", "outcome"),
    [
        (tc.Requirement("speed", 2), {"failed": 3}, "Missed"),
        (tc.Requirement("speed", 9, probability=0.99), {}, "Not shown"),
        (
            tc.Requirement(("east", "speed"), 9, probability=0.5),
            {"keep": "diagonal"},
            "Not checked",
        ),
    ],
)
@pytest.mark.filterwarnings("ignore:.*different units")
def test_a_failed_analysis_confirms_nothing_that_the_trials_do_not(
    analysis, page, requirement, facts, outcome
):
    found = page(analysis, worse(analysis, 3, **facts), requirements=[requirement])
    [row] = found.rows("Requirements").values()
    assert row[-3::2] == ["Met by analysis only", outcome]


def test_sampling_error_does_not_miss_a_requirement(analysis, page):
    errors = own_filters.draws(analysis, 1000)
    limit = 1.001 * analysis.filtered.rms[0, 0]
    errors["filtered"][:, 0, 0] *= 1.01 * limit / errors["filtered"][:, 0, 0].std()
    found = page(analysis, own_filters.runs(analysis, errors), requirements={"east": limit})
    assert found.rows("Requirements")["RMS of east"][-1] == "Too close to tell"


def test_only_nonlinear_trials_lift_the_caution(page):
    analysis = tc.analyze(orbit.bearings(steps=5), smooth=False)
    errors, advice = own_filters.draws(analysis, 500), "monte_carlo(..., nonlinear=True)"
    assert advice in page(analysis).text
    gated = page(analysis, own_filters.runs(analysis, errors, nonlinear=False, gate=3))
    assert advice in gated.text
    assert "linear analysis holds" not in gated.text
    tested = page(analysis, own_filters.runs(analysis, errors))
    assert "The linear analysis holds at every step" in tested.text
    assert "does not test that" not in tested.text


def test_plots_show_the_claimed_sigma(analysis):
    runs, claimed = worse(analysis, 3), 0.5 * analysis.filtered.formal_sigma[:, 1]
    drawn = curves(tc.plot.errors(analysis, "speed", runs=runs, ax=Figure().add_subplot()))
    np.testing.assert_allclose(drawn["claimed in the trials"][:, 1], claimed)
    for bounds in (analysis, None):
        drawn = curves(tc.plot.trials(runs, bounds, "speed", ax=Figure().add_subplot()))
        np.testing.assert_allclose(drawn["3 sigma claimed in the trials"][:, 1], 3 * claimed)


@pytest.mark.parametrize(("failed", "step"), [(3, 8), (50, 8), (50, 1), (50, 0)])
def test_vast_and_lost_figures_are_drawn(analysis, page, failed, step):
    errors = own_filters.draws(analysis, 50)
    errors["filtered"][-1, 4:] *= 1e70
    own_filters.fail(errors, slice(failed), step)
    rejected = np.full((12, 1), 0.25)
    runs = own_filters.runs(analysis, errors, failed=failed, gate=3, rejected=rejected)
    limits = [tc.Requirement("east", 5, probability=0.9)]
    found = page(analysis, runs, requirements=limits)
    assert f"{failed} of 50 trials turn NaN or overflow, so it is missed there" in found.text
    losses = curves(found.figure("Lost trials and measurements")[0])
    assert losses["trials not finite"][-1, 1] == pytest.approx(2 * failed)
    assert (losses["refused by the gate"][:, 1] == 25).all()
    for ax in (
        tc.plot.errors(analysis, runs=runs, ax=Figure().add_subplot()),
        tc.plot.trials(runs, ax=Figure().add_subplot()),
        tc.plot.consistency(analysis, runs=runs, ax=Figure().add_subplot()),
    ):
        ax.figure.savefig(io.BytesIO(), format="svg")
        assert np.isfinite(ax.get_ylim()).all()


def test_a_simulation_that_overflows_is_reported(page):
    model = tc.linearize(
        lambda t, x: x + 0.3 * x * x,
        lambda t, x: np.sin(x),
        [0.0],
        np.arange(30.0),
        R=4,
        P0=1,
        vectorized=True,
        discrete=True,
    ).model
    with pytest.warns(tc.ModelWarning, match="trials failed"):
        runs = tc.monte_carlo(model, trials=200, seed=1, nonlinear=True)
    found = page(tc.analyze(model), runs, requirements={"x0": 3})
    assert f"{runs.failed} turned NaN or overflowed" in found.text
    assert found.rows("Requirements")["RMS of x0"][-3::2] == ["Met by analysis only", "Missed"]
