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
    ax = axes()
    assert getattr(tc.plot, name)(result, ax=ax) is ax
    ax.figure.savefig(io.BytesIO(), format="png")
    texts = [ax.get_xlabel(), ax.get_ylabel(), *(text.get_text() for text in ax.get_yticklabels())]
    expected = {"consistency": "formal", "budget": "[m\u00b2]", "residuals": "$y$_"}.get(
        name, awkward[0].states[0]
    )
    assert any(expected in text for text in texts)
    styles = [
        (line.get_linestyle(), line.get_marker()) for line in ax.lines if line.get_marker() != "+"
    ]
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
