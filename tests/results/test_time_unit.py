"""The model's time unit in each result, its file, its plots and the report."""

import numpy as np
import pytest
import truecov as tc
from matplotlib.figure import Figure

# Markup to a plot and to a page.
UNIT = r"$\bad{$<b>"


@pytest.mark.parametrize("unit", [UNIT, None])
def test_each_result_keeps_it(unit, tmp_path):
    model, y = tc.Model(F=1, Q=1, H=1, R=1, P0=1, steps=3, time_unit=unit), [1, 2, 3]
    results = {
        tc.plot.budget: tc.analyze(model, budget=True),
        tc.plot.trials: tc.monte_carlo(model, trials=9, samples=2, seed=1),
        tc.plot.residuals: tc.estimate(model, y),
        tc.plot.estimates: tc.fixed_lag(model, y, 1),
        tc.plot.ensemble: tc.ensemble(model, [model]),
    }
    for plot, result in results.items():
        result.save(tmp_path / "r.npz")
        with np.load(tmp_path / "r.npz") as stored:
            assert ("time_unit" in stored) == bool(unit)
        loaded = tc.load(tmp_path / "r.npz")
        assert loaded.time_unit == loaded.to_xarray()["time"].attrs.get("units") == unit
        ax = plot(loaded, ax=Figure().subplots())
        assert ax.get_xlabel() == (f"time [{unit}]" if unit else "time")
        if plot is tc.plot.budget:
            assert loaded.filtered.budget.time_unit == result.filtered.budget.time_unit == unit
    assert tc.fixed_point(model, y, 0).time_unit == unit


def test_the_report_shows_it_as_text(line, tmp_path):
    result = tc.analyze(line.replace(time_unit=UNIT), budget=True, target=3)
    result.report(tmp_path / "r.html", requirements={"position": 1})
    page = (tmp_path / "r.html").read_text("utf-8")
    assert r"0 to 5.5 $\bad{$&lt;b&gt;" in page
    assert UNIT not in page
