"""Every plot, and what it draws."""

import io

import numpy as np
import pytest
import truecov as tc
from matplotlib.figure import Figure
from numpy.testing import assert_allclose


def axes():
    return Figure().add_subplot()


@pytest.mark.parametrize("name", tc.plot.__all__)
def test_every_plot_draws_names_as_text(awkward, name):
    result = tc.analyze(*awkward, budget=True)
    if name == "ensemble":
        result = tc.ensemble(awkward[0], awkward)
    elif name in ("estimates", "residuals"):
        result = tc.estimate(awkward[0], awkward[1].simulate(seed=1).y)
    elif name == "trials":
        result = tc.monte_carlo(*awkward, trials=9, samples=1, seed=1)
    ax = axes()
    assert getattr(tc.plot, name)(result, ax=ax) is ax
    ax.figure.savefig(io.BytesIO(), format="png")
    texts = [ax.get_xlabel(), ax.get_ylabel(), *(text.get_text() for text in ax.get_yticklabels())]
    expected = {"consistency": "formal", "budget": "[m\u00b2]", "residuals": "$y$_"}.get(
        name, awkward[0].states[0]
    )
    assert any(expected in text for text in texts)
    # The trial is grey and thin, and its bounds are a pair.
    lines = ax.lines[2:] if name == "trials" else ax.lines
    styles = [(own.get_linestyle(), own.get_marker()) for own in lines if own.get_marker() != "+"]
    assert len(set(styles)) == len(styles)
    if name == "budget":
        assert "_$b^^$" in [text.get_text() for text in ax.get_legend().get_texts()]
    with pytest.raises(tc.ModelError, match="this plot takes"):
        getattr(tc.plot, name)(awkward[0], ax=ax)


def test_curves_hold_the_results_numbers(awkward):
    result = tc.analyze(awkward[0], awkward[1].replace(x0=[9, 9]))
    runs = tc.monte_carlo(*awkward, trials=99, seed=1)
    lines = tc.plot.errors(
        result, awkward[0].states[1], stage="smoothed", runs=runs, ax=axes()
    ).lines
    expected = result.smoothed.formal_sigma, result.smoothed.rms, runs.smoothed.rms
    assert_allclose([line.get_ydata() for line in lines], np.array(expected)[..., 1])
    offsets = (
        tc.plot.ellipses(result, step=0, ax=axes()).lines[2].get_xydata() - result.filtered.bias[0]
    )
    distances = np.sum(offsets @ np.linalg.inv(result.filtered.true_cov[0]) * offsets, axis=1)
    assert_allclose(distances, 5.991, rtol=1e-4)


def test_thinning_keeps_a_peak_of_one_step(unit):
    assumed = unit.replace(steps=20_000)
    result = tc.analyze(assumed, assumed.replace(R=lambda k: 1 + 99 * (k == 12_345)))
    drawn = tc.plot.errors(result, ax=axes()).lines[1].get_ydata()
    assert len(drawn) < 1300
    assert drawn.max() == result.filtered.rms.max()


def look(artist):
    return tuple(np.ravel(artist.get_facecolor())), artist.get_hatch() or ""


def test_a_source_looks_the_same_in_each_plot(line, nuisances):
    result, looks = tc.analyze(line.replace(steps=40), nuisances, budget=True), {}
    for state, stage in ("position", "filtered"), ("velocity", "smoothed"):
        bars = tc.plot.budget_bars(result, state, stage=stage, step=0, ax=axes())
        stack = tc.plot.budget(result, state, stage=stage, ax=axes())
        names = [text.get_text() for text in stack.get_legend().get_texts()][:0:-1]
        names += [text.get_text() for text in bars.get_yticklabels()]
        for name, artist in zip(names, [*stack.collections, *bars.patches], strict=True):
            assert looks.setdefault(name, look(artist)) == look(artist)
    assert len(set(looks.values())) == len(looks) >= 6


def test_a_long_start_up_does_not_flatten_a_budget_or_the_trials(unit):
    model = unit.replace(steps=50, P0=1e12, available=np.arange(50) >= 20)
    result = tc.analyze(model, budget=True)
    ax = tc.plot.budget(result, ax=axes())
    assert (ax.get_ylim()[1], "the peak is 1e+12" in ax.get_title("left")) == (
        pytest.approx(1.05),
        True,
    )
    runs = tc.monte_carlo(model, trials=9, samples=2, seed=1)
    assert 3 < tc.plot.trials(runs, result, ax=axes()).get_ylim()[1] < 4
    ax = tc.plot.budget(result, span=(20, None), shares=True, ax=axes())
    assert (ax.get_xlim(), ax.get_ylim()) == ((20, 49), (0, 100))


def test_a_long_budget_keeps_its_shares_and_its_peak():
    """A sample of the peaks would give the noise 90%, where it has that at one step in ten."""
    assumed = tc.Model(F=0, Q=1e12, H=1, R=1e-6, P0=1e12, steps=4000)
    truth = assumed.replace(R=lambda k: 9.0 * (k % 10 == 0)).add(tc.Bias("b", 1, measurement=1))
    result = tc.analyze(assumed, truth, budget=True)
    lowest = tc.plot.budget(result, shares=True, ax=axes()).collections[0]
    assert_allclose(np.unique(lowest.get_paths()[0].vertices[:, 1].round(6)), [0, 91])
    assert_allclose(tc.plot.budget(result, ax=axes()).lines[-1].get_ydata(), 10)
