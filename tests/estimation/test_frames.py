"""Measurements with labels, times and sigmas, from pandas and xarray."""

import numpy as np
import pandas as pd
import pytest
import truecov as tc
import xarray as xr
from numpy import nan
from numpy.testing import assert_allclose

PLANE = tc.Model(F=np.eye(2), H=np.eye(2), R=1, P0=1, sensors=["north", "east"])
WALK = tc.Model(F=1, Q=1, H=1, R=1, P0=1, sensors=["range"])
# The walk's last estimate from 1, 2 and 3 at the steps 0, 1, 2, and at the steps 0, 1, 11.
EVEN, GAP = 31 / 13, 83 / 29
DATES = pd.Timestamp("2031-05-04") + pd.to_timedelta([0, 1, 11], "s")
SWAPPED = pd.DataFrame({"east": [10, None], "north": [2, None]})


def last(model, y, **options):
    return tc.estimate(model, y, **options).filtered.mean[..., -1, :].squeeze()


def series(times, name=None):
    return pd.Series([1.0, 2, 3], pd.Index(times, name=name))


@pytest.mark.parametrize(
    "y",
    [
        SWAPPED,
        SWAPPED.convert_dtypes(),
        SWAPPED.astype(object).fillna(pd.NA),
        SWAPPED.rename(columns={"east": "East (m)", "north": "north_m"}).assign(fix="RTK"),
        SWAPPED.T,
        SWAPPED.to_dict("list"),
        SWAPPED.to_records(index=False),
        SWAPPED.to_xarray(),
        xr.DataArray(SWAPPED, dims=["k", "sensor"]),
        xr.DataArray(SWAPPED, dims=["k", "sensor"]).T,
        [row for _, row in SWAPPED.iterrows()],
        [SWAPPED, SWAPPED[["north", "east"]]],
        xr.DataArray(SWAPPED, dims=["k", "sensor"]).expand_dims(run=2),
        pd.DataFrame([[2, 10]]),
        [[2, 10], [pd.NA, None]],
    ],
)
def test_columns_are_matched_by_name(y):
    found = last(PLANE, y)
    assert_allclose(found, np.broadcast_to([1, 5], found.shape))


def test_every_estimator_matches_names():
    assert_allclose(tc.fixed_lag(PLANE, SWAPPED, 1).mean[0], [1, 5])
    assert_allclose(tc.fixed_point(PLANE, SWAPPED, 0).mean[0], [1, 5])
    assert_allclose(tc.variable_order(PLANE, SWAPPED).solve_for(1).smoothed.mean[0], [1, 5])
    for row in (
        SWAPPED.iloc[0],
        next(SWAPPED.itertuples()),
        SWAPPED.to_records()[0],
        {"east": 10, "north": 2, "note": "ok"},
    ):
        running = tc.Filter(PLANE)
        running.update(row)
        assert_allclose(running.mean, [1, 5])
    # A plain H has a row for each value as it stands.
    running = tc.Filter(PLANE)
    running.update(SWAPPED.iloc[0], H=[[0, 1], [1, 0]])
    assert_allclose(running.mean, [1, 5])


def test_labels_that_match_in_part_warn_and_go_in_order():
    with pytest.warns(tc.ModelWarning, match="lacks 'north'"):
        assert_allclose(last(PLANE, SWAPPED.rename(columns={"north": "N"})), [5, 1])
    with pytest.warns(tc.ModelWarning, match="seem to be in another order"):
        assert_allclose(last(PLANE, SWAPPED.add_prefix("pos_")), [5, 1])
    with pytest.warns(tc.ModelWarning, match="'time' was taken for a sensor"):
        tc.estimate(PLANE, {"time": [0], "other": [1]})
    with pytest.raises(tc.ModelError, match="no column is named after the sensor 'north'"):
        tc.estimate(PLANE, SWAPPED[["east"]])


@pytest.mark.parametrize(
    "y",
    [
        series(DATES),
        series(DATES.tz_localize("Asia/Tokyo")),
        series(DATES - DATES[0]),
        series(DATES.astype(str)),
        series(DATES.to_period("s")),
        series([5.0, 6, 16]),
        series([5, 6, 16], "time"),
        series([0, 1000, 11000], "time [ms]"),
        series(DATES.as_unit("ns").asi8 + 1, "time_ns"),
        series(DATES, "when").rename("range").to_xarray(),
        pd.DataFrame({"range": [1, 2, 3], "timestamp": DATES}),
        {"t": [0, 1, 11], "range": [1, 2, 3]},
        {"__header__": b"MATLAB", "dt": 1, "t": np.array([[0, 1, 11]]), "range": np.c_[[1, 2, 3]]},
        [{"t": 0, "range": 1}, {"t": 1, "range": 2}, {"t": 5}, {"range": 3, "t": 11}],
        pd.DataFrame({"range": [1, 2, 3], "Zeit": DATES}),
        pd.Series(
            [1, 2, 3], pd.MultiIndex.from_product([[2400], [0, 1, 11]], names=["week", "tow"])
        ),
        xr.DataArray([1, 2, 3], {"time": ("row", DATES)}, "row"),
        xr.Dataset({"crs": 0, "range": ("time", [1, 2, 3])}, {"time": DATES}),
    ],
)
def test_rows_go_to_the_steps_of_their_times(y):
    assert_allclose(last(WALK.replace(time_unit="s"), y), GAP)


def test_any_jitter_within_a_quarter_step_and_any_gaps_are_placed():
    rng = np.random.default_rng(4)
    for rows in [40, 400] * 20:
        steps = np.r_[0, np.sort(rng.choice(np.arange(1, 2 * rows), rows, replace=False))]
        dt, epoch = 10 ** rng.uniform(-3, 3), rng.uniform(0, 1e6)
        y = pd.Series(1.0, epoch + dt * (steps + rng.uniform(-0.24, 0.24, len(steps))))
        innovations = tc.estimate(WALK.replace(dt=dt), y).innovations.mean[:, 0]
        assert np.flatnonzero(~np.isnan(innovations)).tolist() == steps.tolist()


def test_a_model_with_steps_keeps_them_and_its_own_clock():
    def measured(model, y):
        return np.flatnonzero(~np.isnan(tc.estimate(model, y).innovations.mean[:, 0])).tolist()

    assert measured(WALK.replace(steps=20), series([2.0, 3, 7])) == [2, 3, 7]
    assert measured(WALK.replace(steps=12), series([100.0, 101, 111])) == [0, 1, 11]
    with pytest.warns(tc.ModelWarning, match="another epoch"):
        assert measured(WALK.replace(steps=20), series([100.0, 101, 111])) == [0, 1, 11]
    with pytest.raises(tc.ModelError, match="row 2: the time 11 is outside the model's 5 steps"):
        tc.estimate(WALK.replace(steps=5), series([0.0, 1, 11]))
    still = WALK.replace(Q=0)
    assert measured(still.replace(times=[0, 5, 5, 6, 60]), series([5.1, 5.1, 58])) == [1, 2, 4]
    dated = still.replace(times=DATES.insert(0, DATES[0] - pd.Timedelta("1h")))
    assert measured(dated, series(DATES)) == [1, 2, 3]
    with pytest.raises(tc.ModelError, match="outside the model's 4 steps"):
        tc.estimate(dated, series(DATES + pd.Timedelta("1D")))


def test_sensors_may_have_rows_of_their_own():
    y = pd.DataFrame({"time": [0.0, 0.01, 1], "north": [2, nan, nan], "east": [nan, 10, nan]})
    assert_allclose(tc.estimate(PLANE, y).filtered.mean, [[1, 5], [1, 5]])


@pytest.mark.parametrize(
    "y",
    [
        series([0, 0.1, 0.2]),
        series([0, 10, 20]),
        series([7, 3, 5]),
        series(["a", "b", "c"]),
        pd.DataFrame({"range": [1, 2, 3], "T": [20, 22, 25]}),
        series(pd.date_range("2031", periods=3, freq="h")),
    ],
)
def test_rows_that_are_evenly_spaced_or_merely_named_are_the_steps(y):
    assert_allclose(last(WALK, y), EVEN)


@pytest.mark.parametrize(
    ("model", "y", "message"),
    [
        (WALK, series(DATES), "time_unit"),
        (WALK, series([0, 1, 11]), "jumps from 1 to 11"),
        (WALK, series([0, 0.1, 1.1]), "whatever its time"),
        (WALK, series([0.0, 2, 4]), "the rows are 2 apart"),
        (WALK, series([0, 0.5, 5.5], "t_gps"), "jumps from 0.5 to 5.5"),
        (WALK.replace(dt=0.1), series([0, 1, 2], "t"), "the rows are 1 apart"),
        (WALK.replace(times=[100, 101, 102]), series([101.0, 102, 103]), "starts 1 after"),
        (WALK, series([2.0, 1, 0]), "goes back"),
        (WALK.replace(dt=1), series([0, 1000, 2000], "time"), "1000 apart"),
        (WALK.replace(Q=lambda k: 1), series([0.0, 1, 11]), "whatever its time"),
    ],
)
def test_times_that_cannot_be_used_warn(model, y, message):
    with pytest.warns(tc.ModelWarning, match=message):
        assert_allclose(last(model, y), EVEN)


def test_runs_with_other_gaps_are_placed_each_by_itself():
    runs = [series(times).to_frame("range") for times in ([0.0, 1, 2], [0.0, 1, 11])]
    assert_allclose(last(WALK, runs), [EVEN, GAP])


def test_a_sigma_for_each_value():
    still = WALK.replace(Q=0)
    assert_allclose(last(still, [2, nan, 10], sigma=[1, nan, 2]), 2)
    assert_allclose(last(still, [2, 99, 10], sigma=[1, np.inf, 2]), 2)
    assert_allclose(last(still, [10], sigma=2), 2)
    assert_allclose(last(WALK, pd.DataFrame({"range": [1, 2, 3], "range_sd": [1, 1, 2]})), 13 / 7)
    # The last gain is 10.6 / (10.6 + 4).
    y = series([0.0, 1, 11])
    assert_allclose(last(WALK, y, sigma=y * 0 + [1, 1, 2]), 1.4 + 1.6 * 10.6 / 14.6)
    for sigma in [1, 2], pd.DataFrame({"sde": [1, 1], "sdn": [2, 2]}):
        with pytest.warns(tc.ModelWarning, match="in the order of the columns of y"):
            assert_allclose(last(PLANE, SWAPPED, sigma=sigma), [2 / 5, 5])
    for sigma in pd.Series({"east": 1, "north": 2}), SWAPPED * 0 + [1, 2]:
        assert_allclose(last(PLANE, SWAPPED, sigma=sigma), [2 / 5, 5])


def test_each_run_has_its_own_sigmas_and_white_sources_stay():
    model = WALK.add(tc.WhiteNoise("multipath", 2, measurement=1))
    found = tc.estimate(model, np.ones((2, 2, 1)), sigma=[[[1], [1]], [[2], [2]]])
    assert_allclose(found.filtered.mean[:, 0, 0], [1 / 6, 1 / 9])
    alone = tc.estimate(WALK.replace(R=8), [1, 1])
    assert_allclose(found.process_noise.mean[1], alone.process_noise.mean)


def test_a_sigma_for_one_sensor_leaves_the_others_correlated():
    R = np.array([[1, 0.5, 0.5], [0.5, 1, 0.5], [0.5, 0.5, 1]])
    model = tc.Model(F=1, H=np.ones((3, 1)), R=R, P0=np.inf, sensors=["a", "b", "c"])
    found = tc.estimate(model, {"a": [0], "b": [0], "c": [0], "a sigma": [2]})
    assert_allclose(found.filtered.cov[0], 1 / (1 / 4 + 2 / 1.5))


@pytest.mark.parametrize(
    ("sigma", "message"),
    [
        ([1, nan, 1], "sigma is nan for 'range' in row 1"),
        (-1, "zero or more"),
        ([1, 1], "sigma has shape"),
        (series([5.0, 6, 7]), "different indexes"),
    ],
)
def test_bad_sigmas_are_named(sigma, message):
    with pytest.raises(tc.ModelError, match=message):
        tc.estimate(WALK, series([0.0, 1, 2]), sigma=sigma)


def test_a_sensor_may_be_named_like_a_time():
    y = pd.DataFrame({"time": [0], "T": [20], "T sigma": [2], "humidity": [50]})
    assert_allclose(last(WALK.replace(sensors="T"), y), 4)


def test_columns_of_different_lengths_are_refused():
    with pytest.raises(tc.ModelError, match="as many entries"):
        tc.estimate(WALK, {"range": [1, 2, 3], "time": [0, 1]})
    with pytest.raises(tc.ModelError, match="different dimensions"):
        tc.estimate(PLANE, xr.Dataset({"north": ("t1", [1, 2]), "east": ("t2", [1, 2])}))


def test_data_follow_the_labels_that_the_matrices_had():
    model = tc.Model(F=np.eye(2), H=pd.DataFrame(np.eye(2), ["north", "east"]), R=1, P0=1)
    assert_allclose(last(model, SWAPPED), [1, 5])
    running = tc.Filter(model)
    running.update(SWAPPED.iloc[0])
    assert_allclose(running.mean, [1, 5])


SATELLITES = pd.DataFrame([[1, 0], [0, 1], [0, 1]], ["G01", "G02", "G03"])


@pytest.mark.parametrize(
    ("y", "given", "mean"),
    [
        (pd.Series({"G03": 9, "G01": 2, "G02": 6}), {"H": SATELLITES, "R": 1}, [1, 5]),
        (
            {"G02": 10, "G01": 2},
            {"H": SATELLITES[:2], "R": pd.Series({"G02": 4, "G01": 1})},
            [1, 2],
        ),
        ({"east": 10, "north": 2}, {"H": [[0, 1], [1, 0]]}, [1, 2]),
        (
            SWAPPED.iloc[0],
            {"H": [[0, 1], [1, 0]], "R": pd.Series({"north": 3, "east": 9})},
            [0.5, 1],
        ),
    ],
)
def test_the_rows_of_an_update_are_matched(y, given, mean):
    running = tc.Filter(PLANE.replace(R=[1, 4]))
    running.update(y, **given)
    assert_allclose(running.mean, mean)


def test_plain_values_go_with_the_rows_of_a_labelled_h():
    running = tc.Filter(PLANE.replace(R=[1, 4]))
    with pytest.warns(tc.ModelWarning, match="in the order of the rows of H"):
        running.update([10, 2], H=pd.DataFrame([[0, 1], [1, 0]], ["east", "north"]))
    assert_allclose(running.mean, [1, 2])


def test_an_input_named_t_is_no_time():
    assert WALK.replace(u=pd.DataFrame({"T": [4, 5, 6]})).u.ravel().tolist() == [4, 5, 6]
