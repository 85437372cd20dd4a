"""Logs as people save them, through `truecov estimate`."""

import io
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy.io import savemat
from truecov._cli.app import app
from typer.testing import CliRunner

WALK = '[assumed]\nF = 1\nQ = 1\nH = 1\nR = 1\nP0 = 1\nsensors = ["range"]\n'
SECONDS = 'time_unit = "s"\n'
DAYS = 'time_unit = "d"'
CONTINUOUS = WALK.replace("F = 1\nQ = 1", "A = 0\nQc = 1")
# The walk's last estimate from 1, 2 and 3 at the steps 0, 1, 2, and at the steps 0, 1, 11.
EVEN, GAP = 31 / 13, 83 / 29


@pytest.fixture
def run(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)

    def run(data, more="", *options, model=WALK):
        Path("s.toml").write_text(model + more, "utf-8")
        if isinstance(data, dict):
            savemat(name := "d.mat", data)
        else:
            Path(name := "d.csv").write_text(data, "utf-8")
        arguments = ["estimate", "s.toml", name, *options]
        return CliRunner().invoke(app, arguments, catch_exceptions=False)

    return run


def output(done):
    assert done.exit_code == 0, done.stderr
    return pd.read_csv(io.StringIO(done.stdout), dtype={"time": str})


def last(done):
    return output(done)["filtered x0"].iloc[-1]


def refusal(done):
    assert (done.exit_code, done.stdout) == (2, "")
    return done.stderr


def stamped(label, *times):
    return f"{label},range\n" + "".join(f"{time},{i}\n" for i, time in enumerate(times, 1))


@pytest.mark.parametrize(
    "data",
    [
        "time [s],range [m]\n0,1\n1,2\n2,3\n",
        "Time (s),Range (m)\n0,1\n1,2\n2,3\n",
        "time_s,range_m,range_rate_m_s\n0,1,9\n1,2,9\n2,3,9\n",
        "time,range\n-,-\n0,\uff11\n1,2\n2,3\n",
        "time,range\ns,m\n0,1\n1,2\n2,3\n",
        "time,range,fix\n[s],[furlong],-\n0,1,TRUE\n1,2,TRUE\n2,3,FALSE\n",
        "# time range\n# s m\n0 1\n1 2\n2 3\n",
        "time [s]  range [m]\n  0  1\n  1  2\n  2  3\n",
        "%time,range\n0,1\n1,2\n2,3\n",
        "range,status\n1,FIX|DGPS\n2,FIX|DGPS\n3,FIX|DGPS\n",
        "range,satellites\n1,4;7\n2,4;7\n3,4;9\n",
        "range;note\n1,0;a, b\n2,0;c, d\n3,0;e, f\n",
        "range\n1,0\n2,0\n3,0\n",
        "# range, in metres\nother,range\n9,1\n9,2\n9,3\n",
        "other,range\n# range,other\n9,1\n9,2\n9,3\n",
        "sensor,range\nrate,10\nrange,other\n1,9\n2,9\n3,9\n",
        "range\n\nother,range\n9,1\n9,2\n9,3\n",
        "# a setting\n" * 300 + "range\n1\n2\n3\n",
        '# cable,"B\nrange,other\n1,9\n2,9\n3,9\n',
        "########\n# run 7\n########\nrange,other\n1,9\n########\n2,9\n3,9\n",
        'range,note\n1,"two\nlines, here"\n2,5" pipe\n3,"open\n',
        "time,range\n0,1\n1,2\ntime,range\n2,3\n",
        "name,range\na,1\nb,2\nc,3\nTotal,6\n",
        "time,range\n2,3\n1,2\n0,1\n",
        "mode,time,range\nAVG,0,1\nmean,1,2\nraw,2,3\nMean,,2\n",
        "range [meters],range_std [m],range_v,range_v_std\n1,1,0,9\n2,1,0,9\n3,1,0,9\n",
        "T [K],range\n290,1\n280,2\n285,3\n",
        "range\nTRUE\n2\n3\n",
    ],
)
def test_an_ordinary_form_reads_as_the_clean_one(run, data):
    assert last(run(data)) == pytest.approx(EVEN)


@pytest.mark.parametrize("missing", ["#N/A", "#I/T", "#NV", "#N/D", "#SAKNAS!", "<NA>", "nan"])
@pytest.mark.parametrize("other", ["", ",", ",0"])
def test_a_missing_value_in_the_first_column_keeps_its_step(run, missing, other):
    cells = ["1", "2", *[missing] * 9, "3"]
    data = "range" + ",other" * bool(other) + "\n" + "".join(f"{c}{other}\n" for c in cells)
    assert last(run(data)) == pytest.approx(GAP)


@pytest.mark.parametrize(
    ("data", "message"),
    [
        ("range,other\n1,0\n########,0\n3,0\n", "line 3: '########' .* too narrow"),
        ("range\n1\n########\n3\n", "line 3: '########' .* too narrow"),
        ("range,other\n1,0\n#FEHLER,0\n3,0\n", "line 3: '#FEHLER' is not a number"),
        ("time,range\n0,1\n########,2\n2,3\n", "line 3: '########'"),
        ('range,note\n1,ok\n2,"cable\n3,ok\n4,ok\n', "line 3: a quote"),
        ('range,note\n1,ok\n2,"cable\n3,ok\n4,"ok"\n5,ok\n', "line 3: a quote"),
        ('note,range\nok,1\n"cable,2\n"ok",3\n', "line 3: a quote"),
        ('range,note\n1,ok\n2,"cable\n' + "3,ok\n" * 40_000, "line 3: a quote"),
        ("range,other\nERR,ERR\n2,0\n", "line 2: 'ERR' is not a number"),
        ("range\n" + "1\n" * 50_000 + "x\n", "line 50002: 'x' is not a number"),
        ('range\n"1,234"\n', "decimals or thousands"),
        ("range [m],range [ft]\n1,3\n", "two columns are named 'range'"),
        ("range_rate,range_true\n1,3\n", "no column is named after the sensor 'range'"),
        ("range [m],range sigma [mm]\n1,3\n", "must have the unit of"),
        ("range_m,range_cm_std\n1,3\n", "must have the unit of"),
        ("time,epoch,range\n0,1,1\n1,2,2\n2.4,3,3\n", "line 4: the time 2.4"),
        ("range_min,range_max\n1,3\n", "no column is named after"),
        ("time,range\n0,1\n1,2\n1,3\n", "line 4: this row and an earlier one"),
        ("time,range\n0,1\n,2\n2,3\n", "line 3: the time is missing"),
        ("time,range\n0,1\n1,2\n2.4,3\n", "line 4: the time 2.4 is 0.4 from the nearest step"),
        ("time,range\n0,1\n1,2\n1800000000,3\n", "line 4: the time jumps"),
        ("time,range\n0,1\n10,2\n20,3\n", "the rows are 10 apart, but the model's dt is 1"),
        ("time [ms],range\n0,1\n1000,2\n11000,3\n", "time_unit"),
        (stamped("time", "12:00:00", "12:00:01", "12:00:11"), "time_unit"),
    ],
    ids=lambda value: value[:40],
)
def test_what_cannot_be_read_is_named(run, data, message):
    assert pd.Series(refusal(run(data))).str.contains(message).all()


@pytest.mark.parametrize(
    ("data", "more"),
    [
        *(
            (stamped(name, 50, 51, 61), "")
            for name in ("t", "timestamp", "gps_time", "tow", "epoch", "Elapsed Time", "GPSTime")
        ),
        (stamped("tow", 604799, 0, 10), ""),
        (stamped("time", 0.24, 0.76, 11.24), ""),
        (stamped("time", 0.0, 0.017, 0.183), "dt = 0.0166666667"),
        (stamped("time [ms]", 0, 1000, 11000), SECONDS),
        (stamped("time [ms]", 0, 1000, 11000), "dt = 1000"),
        (stamped("TimeUS", 5, 1000005, 11000005), SECONDS),
        (stamped("time (min)", 0, 0.5, 5.5), SECONDS + "dt = 30"),
        ("time,range\nms,m\n0,1\n1000,2\n11000,3\n", SECONDS),
        (
            stamped("time_ns", *(1800000000000000001 + 10 * k for k in (0, 1, 11))),
            SECONDS + "dt = 1e-8",
        ),
        (stamped("timestamp", *(1800000000000 + 1000 * k for k in (0, 1, 11))), ""),
        (stamped("time", "23:59:59", "00:00:00", "00:00:10"), SECONDS),
        (stamped("time", "11:59:59 PM", "12:00:00 AM", "12:00:10 AM"), SECONDS),
        (stamped("time", "59:59.5", "00:00.5", "00:10.5"), SECONDS),
        (stamped("date", "2031-02-27", "2031-02-28", "2031-03-10"), 'time_unit = "days"'),
        (stamped("date", "27/02/2031", "28/02/2031", "10/03/2031"), 'time_unit = "d"'),
        (stamped("", *(f"2031-05-04 00:00:{k:02}" for k in (0, 1, 11))), SECONDS),
        (
            stamped(
                "utc",
                "2031-10-26T02:59:59+02:00",
                "2031-10-26T02:00:00+01:00",
                "2031-10-26T01:00:10Z",
            ),
            SECONDS,
        ),
        *(
            (stamped("time", *(form.format(k) for k in (0, 1, 11))), SECONDS)
            for form in (
                "2031-05-04T00:00:{:02}.123456789Z",
                "2031-124T00:00:{:02}",
                "20310504T0000{:02}Z",
                "04.05.2031 00:00:{:02}",
                "5/4/2031 0:00:{:02}",
                "4 May 2031 00:00:{:02}.000",
                "04-May-2031 00:00:{:02}",
            )
        ),
        (
            "date,time,range\n2031-05-04,12:00:00,1\n2031-05-05,12:00:00,2\n2031-05-15,12:00:00,3\n",
            'time_unit = "d"',
        ),
        ("secs,nsecs,range\n7,5000,1\n8,9000,2\n17,999999000,3\n", SECONDS),
        ("hours,minutes,seconds,range\n23,59,59,1\n0,0,0,2\n0,0,10,3\n", ""),
        ("minutes,seconds,range\n1,60,1\n2,120,2\n12,720,3\n", "dt = 60"),
        ("gps_week,tow,range\n2400,5,1\n2401,5,2\n2411,5,3\n", 'time_unit = "week"'),
        ("UTC Date,UTC Time,range\n20310504,1:00,1\n20310505,1:00,2\n20310515,1:00,3\n", DAYS),
        (
            "year,month,day,hour,minute,range\n2031,2,27,1,0,1\n2031,2,28,1,0,2\n2031,3,10,1,0,3\n",
            DAYS,
        ),
        (stamped("time (mm:ss)", "59:59", "00:00", "00:10"), SECONDS),
        (stamped("time [hrs]", 0, 24, 264), DAYS),
        (stamped("tow", 0, 60, 660), 'time_unit = "min"'),
        (stamped("unix_time", 1800000000, 1800000060, 1800000660), 'time_unit = "min"'),
        (stamped("", "0 days 23:59:59", "1 days 00:00:00", "1 days 00:00:10"), SECONDS),
        (
            "%  GPST  range(m)  Q\n"
            + "".join(
                f"2031/05/04 00:00:{k:02}.000  {y}  1\n" for k, y in [(0, 1), (1, 2), (11, 3)]
            ),
            SECONDS,
        ),
        ("epoch,gps_time,range\n1,0,1\n2,1,2\n3,11,3\n", ""),
    ],
)
def test_rows_go_to_the_steps_of_their_times(run, data, more):
    found = output(run(data, more))
    assert (len(found), found["filtered x0"].iloc[-1]) == (12, pytest.approx(GAP))


@pytest.mark.parametrize(
    ("times", "written"),
    [
        (("10", "11", "13"), "12.0"),
        (("23:59:58.5", "23:59:59.5", "00:00:01.5"), "00:00:00.500"),
        ([f"2031-05-04T00:00:0{k}Z" for k in (0, 1, 3)], "2031-05-04T00:00:02"),
        ([1800000000000000001 + k * 10**9 for k in (0, 1, 3)], "1800000002000000001"),
    ],
)
def test_the_output_has_the_logs_own_times(run, times, written):
    done = run(stamped("time", *times), SECONDS)
    assert output(done)["time"][2] == written
    assert "by 'time', 1 of the 4 steps have no row" in done.stderr


@pytest.mark.parametrize(
    ("times", "message"),
    [
        (("01/02/2031", "02/02/2031"), "line 3: '02/02/2031' could have the day or the month"),
        (("2016-12-31T23:59:59", "2016-12-31T23:59:60"), "is a leap second"),
        (("2031-05-04T00:00:00Z", "2031-05-04T00:00:01"), "line 3: .* not written like the first"),
        (("2031-05-04T00:00:00", "2031-02-30T00:00:01"), "line 3: '2031-02-30' is not a time"),
    ],
)
def test_a_doubtful_date_is_refused(run, times, message):
    assert pd.Series(refusal(run(stamped("time", *times), SECONDS))).str.contains(message).all()


def test_the_time_can_be_named_or_left_unchecked(run):
    data = stamped("Zeit", 0, 1, 11)
    done = run(data)
    assert last(done) == pytest.approx(EVEN)
    assert "no time was checked" in done.stderr
    assert last(run(data, "", "--time", "Zeit")) == pytest.approx(GAP)
    assert "may be in 'Zeit'" in refusal(run(data, "", "--time", "Tid"))
    assert last(run(stamped("time", 5, 1, 1), "", "--time", "none")) == pytest.approx(EVEN)


def test_a_time_of_another_name_that_does_not_fit_only_warns(run):
    done = run(stamped("timestamp", 0, 0.1, 0.2))
    assert last(done) == pytest.approx(EVEN)
    assert "each row was taken for the next step" in done.stderr


def test_a_row_that_is_commented_out_is_noted_without_a_time(run):
    done = run("range,other\n1,0\n#7,0\n2,0\n3,0\n")
    assert last(done) == pytest.approx(EVEN)
    assert "line 3 were taken for comments" in done.stderr


@pytest.mark.parametrize(
    "label",
    [
        "range sigma",
        "sigma_range",
        "range_std_m",
        "Range (sigma)",
        "RangeStd",
        "range.std",
        "std(range)",
        "sigma",
    ],
)
def test_a_column_of_sigmas(run, label):
    assert last(run(f"range [m],{label}\n1,1\n2,1\n3,2\n")) == pytest.approx(13 / 7)


@pytest.mark.parametrize("unknown", ["", "-1"])
def test_an_unknown_sigma_leaves_the_models(run, unknown):
    done = run(f"range,range sigma\n1,{unknown}\n2,1\n3,2\n")
    assert last(done) == pytest.approx(13 / 7)
    assert "so the model's R holds there" in done.stderr


def test_an_angle_in_another_unit_than_its_period_is_noted(run):
    assert "period is 6.28" in run("range [deg]\n1\n", "periods = {range = 6.2832}").stderr
    assert "period" not in run("range [deg]\n1\n", "periods = {range = 360}").stderr


def test_another_unit_than_the_states_is_noted(run):
    assert "which is in m" in run("range [km]\n1\n", 'units = ["m"]').stderr
    assert "which is in" not in run("range_meters\n1\n", 'units = ["m"]').stderr


def test_continuous_dynamics_take_the_times_of_the_data(run):
    model = CONTINUOUS
    found = output(run(stamped("time", 0, 1, 11), model=model))
    assert_allclose(found["filtered x0"], [1 / 2, 7 / 5, GAP])
    assert last(run(stamped("time [ms]", 7, 1007, 11007), SECONDS, model=model)) == pytest.approx(
        GAP
    )
    assert "time_unit" in refusal(run(stamped("time [ms]", 0, 1000, 11000), model=model))
    assert "have no time" in refusal(run("range\n1\n", model=model))


def test_a_scenarios_gain_is_used(run):
    done = run("range\n1\n2\n", model='gain = { kind = "FixedGain", K = 0.5 }\n' + WALK)
    assert last(done) == pytest.approx(1.25)


def test_numbers_come_back_with_all_their_digits(run):
    values = np.random.default_rng(1).normal(size=3000) * 10.0 ** np.arange(-15, 15, 0.01)
    exact = WALK.replace("F = 1", "F = 0").replace("R = 1", "R = 0")
    done = run("range\n" + "\n".join(map(repr, values.tolist())), model=exact)
    found = [float(line.split(",")[1]) for line in done.stdout.splitlines()[1:]]
    assert_allclose(found, values, rtol=1e-15)


@pytest.mark.parametrize(
    "variables",
    [
        {"range": [1.0, 2, 3], "t": [0, 1, 11], "note": "run 7", "dt": 1},
        {"gnss": {"range_m": [[1.0], [2], [3]], "time": [0, 1, 11]}, "imu": {"time": [0, 1, 2]}},
        {"y": [1.0, 2, 3], "time_ns": np.array([0, 1, 11]) * 10**9 + 1800000000000000001},
        {"ranges": [1, 2, *[np.nan] * 9, 3]},
    ],
)
def test_a_log_from_matlab(run, variables):
    assert last(run(variables, SECONDS)) == pytest.approx(GAP)


def test_a_matlab_log_that_does_not_fit_is_named(run):
    assert "its arrays are a (1x3), b (2x2)" in refusal(run({"a": [1, 2, 3], "b": np.eye(2)}))
    assert "row 3: the time 2.4" in refusal(run({"range": [1, 2, 3], "t": [0, 1, 2.4]}))
    assert "dotted names" in refusal(run({"a": {"range": [1, 2]}, "b": {"range": [1, 2]}}))


@pytest.mark.parametrize(
    ("data", "message"),
    [
        (stamped("timestamp", 5000000, 5200000), "'timestamp' has no unit"),
        (stamped("time", 47000.5, 47000.50001), "'time' has no unit"),
        (stamped("time [ticks]", 0, 1), "the unit of 'time [ticks]' is unknown"),
        (stamped("utc", 123558, 123559, 123600), "looks like hhmmss"),
        (stamped("time", "12:00", "12:00", "12:01"), "line 3: a sensor has a second value"),
    ],
)
def test_doubtful_times_for_continuous_dynamics_are_noted(run, data, message):
    assert message in run(data, SECONDS, model=CONTINUOUS).stderr


def test_guesses_about_dates_are_said(run):
    assert "month first" in run(stamped("time", "4/5/2031 0:00:00"), SECONDS).stderr
    serial = stamped("time", *(47000 + k / 86400 for k in (0, 1, 11)))
    assert "'time [days]'" in refusal(run(serial, SECONDS))
    assert last(run(serial, SECONDS, "--time", "time [days]")) == pytest.approx(GAP)


def test_the_option_can_give_the_time_a_unit(run):
    data = stamped("timestamp", 5000000, 6000000, 16000000)
    assert last(run(data, SECONDS, "--time", "timestamp [us]")) == pytest.approx(GAP)
    data = data.replace("timestamp", "rx_usec")
    assert last(run(data, SECONDS, "--time", "rx_usec")) == pytest.approx(GAP)


def test_a_count_of_rows_does_not_spread_them(run):
    done = run(stamped("epoch", 1, 2, 3), "dt = 0.1")
    assert last(done) == pytest.approx(EVEN)
    assert "the rows are 1 apart" in done.stderr


def test_even_times_from_the_data_allow_a_steady_gain(run):
    done = run(stamped("time", 0.1, 0.2, 0.3, 0.4), model='gain = "SteadyState"\n' + CONTINUOUS)
    prior = (0.1 + np.sqrt(0.1**2 + 0.4)) / 2
    assert output(done)["filtered x0"][0] == pytest.approx(prior / (prior + 1))


def test_an_input_file_and_the_log_share_a_clock(run):
    def with_input(times, log, model=WALK):
        Path("u.csv").write_text("time,push\n" + "".join(f"{t},{t % 10}\n" for t in times))
        return run(
            stamped("time", *log),
            "dt = 1\n" * (model == WALK) + 'u = {file = "u.csv"}',
            model=model,
        )

    late = with_input(range(100, 105), [102, 103, 104])
    # The inputs 0 and 1 lead to the log's first row, which has a prior variance of 3.
    assert output(late)["filtered x0"].tolist()[:3] == pytest.approx([0, 0, 1])
    assert "starts 2 after" in with_input(range(100, 103), [102, 103, 104]).stderr
    assert not with_input([0, 1, 5, 6], [0, 1, 5, 6], CONTINUOUS).stderr
    assert "line 3 of u.csv" in with_input(range(4), [0, 10, 11, 40], CONTINUOUS).stderr
    assert "starts 1 after" in with_input([0, 1, 2], [1, 2, 3], CONTINUOUS).stderr
