"""Results as pandas and xarray objects."""

import sys

import numpy as np
import pytest
import truecov as tc
from numpy.testing import assert_array_equal


def test_results_convert_to_pandas_and_xarray(line, nuisances):
    analysis = tc.analyze(line.replace(steps=40), nuisances, budget=True)
    at = {"stage": "smoothed", "time": 1.5, "state": "velocity"}
    assert analysis.to_pandas().loc[(*at.values(),), "rms"] == analysis.smoothed.rms[3, 1]
    found = analysis.to_xarray().sel(at)
    assert found.budget.sel(source="large") == analysis.smoothed.budget["large"][3, 1]
    assert found.true_cov.sel(other_state="position") == analysis.smoothed.true_cov[3, 1, 0]

    y = np.zeros((3, 12, 1))
    for result, column, values in [
        (budget := analysis.filtered.budget, "mean_square", [*budget.values()]),
        (table := budget.table(), "share", [row.share for row in table]),
        (
            r := tc.monte_carlo(line, trials=9, keep="diagonal"),
            "rms",
            [s.rms for s in r.stages.values()],
        ),
        (r := tc.estimate(line, y), "sigma", [s.sigma for s in r.stages.values()]),
        (r := tc.fixed_lag(line, y[0], 2), "sigma", r.sigma),
        (r := tc.ensemble(line, [line] * 2), "rms", [s.rms for s in r.stages.values()]),
        (
            r := tc.select_states(nuisances, ["small"], "position"),
            "value",
            [c.value for c in r.best],
        ),
        (
            r := tc.tune(line.replace, line, {"Q": (0.1, 9)}, "position"),
            "value",
            [r.parameters["Q"]],
        ),
    ]:
        assert_array_equal(result.to_pandas()[column], np.ravel(values))
        assert_array_equal(result.to_xarray()[column], values)


def test_a_missing_extra_is_named(line, monkeypatch):
    monkeypatch.setitem(sys.modules, "xarray", None)
    with pytest.raises(ImportError, match="pip install xarray"):
        tc.analyze(line).to_xarray()
