"""The commands, from their files to their output and exit status."""

import csv
import json
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest
import truecov as tc
from numpy.testing import assert_allclose
from truecov._cli.app import app
from typer.testing import CliRunner

UNIT = """
[assumed]
F = 1
Q = 1
H = [[1], [1]]
R = 1
P0 = 1
dt = 0.5
sensors = ["Höhe links", "range"]
states = ["=[bold]x:smile:"]
"""
DATA = "time,Höhe links,range\n0,1.0,\n0.5,,\n1,,3.0\n"


@pytest.fixture(autouse=True)
def in_a_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    Path("unit.toml").write_text(UNIT, "utf-8")


def run(*arguments):
    return CliRunner().invoke(app, arguments, catch_exceptions=False)


def test_from_an_example_to_a_report_in_real_processes():
    command = [sys.executable, "-m", "truecov"]
    subprocess.run([*command, "example", "wrong_noise", "--out", "a.toml"], check=True)
    more = ["--trials", "2000", "--seed", "5", "--report", "a.html", "--save", "a.npz"]
    script = Path(sys.executable).with_name("truecov")
    done = subprocess.run(
        [script, "analyze", "a.toml", *more], capture_output=True, text=True, check=False
    )
    assert (done.returncode, done.stderr) == (0, "")
    assert "position [m]" in done.stdout
    assert "Passed: 2,000 trials with seed 5" in done.stdout
    assert "seed 5" in Path("a.html").read_text("utf-8")
    assert_allclose(
        tc.load("a.npz").smoothed.mse, tc.analyze(*tc.examples.wrong_noise()).smoothed.mse
    )


@pytest.mark.parametrize("name", tc.examples.ALL)
def test_a_written_example_is_the_example(name):
    assert name in run("example").stdout
    Path("a.toml").write_text(run("example", name).stdout)
    found, expected = (
        json.loads(run("analyze", "a.toml", "--json").stdout),
        tc.analyze(*tc.examples.ALL[name]()),
    )
    assert [*found] == ["times", "states", "predicted", "filtered", "smoothed", "verdicts"]
    for figure in "formal_sigma", "true_sigma", "bias", "rms":
        assert_allclose(found["smoothed"][figure], getattr(expected.smoothed, figure))


@pytest.mark.parametrize(
    ("limit", "status"),
    [("{ limit = 0.9, stage = 'predicted', start = 1 }", 1), ("0.75", 0), ("0.7", 1)],
)
def test_requirements_set_the_status_and_json_is_strict(limit, status):
    scenario = (
        UNIT.replace("P0 = 1", "P0 = inf\nsteps = 3")
        + f"[requirements]\n'=[bold]x:smile:' = {limit}"
    )
    Path("a.toml").write_text(scenario, "utf-8")
    done = run("analyze", "a.toml", "--json")
    found = json.loads(done.stdout, parse_constant=pytest.fail)
    assert (done.exit_code, found["verdicts"]["passed"]) == (status, not status)
    assert found["predicted"]["rms"][0] == [None]
    printed = run("analyze", "a.toml").stdout
    assert f"{['Met', 'Missed'][status]}: the" in printed
    assert printed.count("=[bold]x:smile:") >= 5


def test_a_requirement_on_a_radius():
    Path("a.toml").write_text(
        "[assumed]\nF = [[1, 0], [0, 1]]\nH = [[1, 0], [0, 1]]\nR = 1\nP0 = 1\nsteps = 9\n"
        "dt = 0.1\n[requirements]\n"
        "both = { states = ['x0', 'x1'], limit = 1, probability = 0.95, times = [0.2, inf] }"
    )
    done = run("analyze", "a.toml", "--json")
    [found] = json.loads(done.stdout)["verdicts"]["requirements"]
    assert (done.exit_code, found["state"], found["probability"]) == (1, ["x0", "x1"], 0.95)
    # Three measurements and the prior leave a variance of 1/4 on each axis.
    worst = np.sqrt(-2 * np.log(0.05) / 4)
    assert (found["step"], found["worst"], found["margin"]) == pytest.approx((2, worst, 1 - worst))
    assert "Missed: the 95% radius of x0, x1" in run("analyze", "a.toml").stdout


def test_a_failed_validation_gives_status_1():
    Path("a.toml").write_text("[assumed]\nF = 2\nQ = 1\nH = 1\nR = 1\nP0 = 1\nsteps = 90")
    done = run("analyze", "a.toml", "--trials", "999", "--seed", "1")
    assert done.exit_code == 1
    assert "Failed: 999 trials" in done.stdout
    assert done.stderr.startswith("note: Monte Carlo has lost its digits")


@pytest.mark.parametrize(
    ("data", "encoding"),
    [
        (DATA, "utf-8"),
        (DATA.replace("\n", "\r\n"), "utf-16"),
        (DATA.replace(",", ";").replace(".", ","), "cp1252"),
        (
            "Run 7, day 2\n\n RANGE ,höhe_Links,Time "
            "[s],remark\n,1.0D0,10,a\n,,,\nNaN,,10.5,\n3,,11,\n\n",
            "utf-8-sig",
        ),
        ("# Höhe links\trange\n1\t\nnan\tnan\n\t3\n", "utf-8"),
    ],
)
def test_estimates_from_data_as_people_save_them(data, encoding):
    Path("data.csv").write_bytes(data.encode(encoding))
    assert run("estimate", "unit.toml", "data.csv", "--out", "out.csv").exit_code == 0
    header, *rows = csv.reader(Path("out.csv").read_text("utf-8").splitlines())
    assert header[3:] == ["smoothed =[bold]x:smile:", "smoothed =[bold]x:smile: sigma"]
    assert_allclose(np.array(rows, float)[:, 3], [6 / 7, 11 / 7, 16 / 7])


def test_an_empty_row_in_one_column_needs_the_steps():
    Path("data.csv").write_text("y0\n1\n\n3\n")
    scenario = "[assumed]\nF = 1\nQ = 1\nH = 1\nR = 1\nP0 = 1\n"
    for steps, lines in ("", 0), ("steps = 3", 4), ("steps = 2", 3):
        Path("a.toml").write_text(scenario + steps)
        done = run("estimate", "a.toml", "data.csv")
        assert len(done.stdout.splitlines()) == lines
        assert ("line 3: this empty row may be a missing value" in done.stderr) == (not lines)


@pytest.mark.parametrize(
    ("arguments", "data", "message"),
    [
        ("analyze none.toml", "", "none.toml: No such file"),
        ("analyze .", "", "not a plain file"),
        ("analyze unit.toml", "", "does not say how many steps"),
        ("analyze unit.toml --report no/a.html", "", "its folder does not exist"),
        ("analyze unit.toml --save unit.toml", "", "would be overwritten"),
        ("analyze unit.toml --stage smooth", "", "--stage must be"),
        ("analyze unit.toml --span 1:2:3", "", "--span must be steps such as"),
        ("analyze unit.toml --span 1.5", "", "--span must be steps such as"),
        ("analyze unit.toml --json --step 1", "", "give --report too"),
        ("example wrong_nose", "", "did you mean 'wrong_noise'"),
        ("estimate unit.toml data.csv", "", "is empty"),
        ("estimate unit.toml data.csv", "1,2\n", "a header must name the sensors"),
        ("estimate unit.toml data.csv", DATA.replace("range", "rnage"), "did you mean 'rnage'"),
        ("estimate unit.toml data.csv", DATA.replace("time", "Range"), "two columns"),
        (
            "estimate unit.toml data.csv",
            DATA.replace("3.0", "3 m"),
            "line 4: '3 m' is not a number",
        ),
        ("estimate unit.toml data.csv", DATA.replace("1.0", "1,0"), "line 2: 4 cells"),
        ("estimate unit.toml data.csv", DATA.replace("0.5,", "0.7,"), "line 3: the time 0.7"),
        ("estimate unit.toml data.csv --method UD", DATA, "method must be"),
    ],
)
def test_bad_input_gets_one_message_and_status_2(arguments, data, message):
    Path("data.csv").write_text(data, "utf-8")
    done = run(*arguments.split())
    assert (done.exit_code, done.stdout, len(done.stderr.splitlines())) == (2, "", 1)
    assert message in done.stderr


def test_a_spreadsheet_error_is_no_comment():
    Path("data.csv").write_text("range,Höhe links\n1,1\n#DIV/0!,2\n3,3\n", "utf-8")
    assert "line 3: '#DIV/0!' is not a number" in run("estimate", "unit.toml", "data.csv").stderr


def test_a_matrix_file_is_never_overwritten():
    np.savez("mats.npz", F=1.0)
    text = UNIT.replace("F = 1", "F = { file = 'mats.npz' }\nsteps = 2")
    Path("unit.toml").write_text(text, "utf-8")
    assert "overwritten" in run("analyze", "unit.toml", "--save", "mats.npz").stderr
    with np.load("mats.npz") as kept:
        assert [*kept] == ["F"]


def test_the_findings_are_about_the_stage_and_steps_that_are_given(monkeypatch):
    monkeypatch.setattr("truecov._report.figures.figure", lambda *_: "")
    Path("a.toml").write_text(run("example", "wrong_noise").stdout)
    about = ["--stage", "smoothed", "--span", "20:60", "--step", "30"]
    printed = run("analyze", "a.toml", *about, "--report", "a.html").stdout
    stage = tc.analyze(*tc.examples.wrong_noise(), budget=True).smoothed
    row = stage.budget.table(30, "position")[0]
    assert f"{row.source} {row.share:.0%}" in printed
    assert f"{np.median(stage.rms[20:60, 0]):.4g}" in printed
    for text in printed, Path("a.html").read_text("utf-8"):
        assert "The smoothed error of all states, from time 10 to 29.5 (steps 20 to 59)" in text
        assert "time 15 (step 30)" in " ".join(text.split())
    assert "(steps 95 to 99)" in run("analyze", "a.toml", "--span", "-5:").stdout


def test_a_scenario_with_a_target_and_control_has_their_stages():
    Path("a.toml").write_text(
        "target = 3\ncontrol = 0.5\n[assumed]\nF = 1\nB = 1\nQ = 1\nH = 1\nR = 1\nP0 = 1\nsteps = 4"
    )
    scenario = tc.load("a.toml")
    expected = tc.analyze(*scenario, target=3, control=0.5)
    found = json.loads(run("analyze", "a.toml", "--json", "--trials", "500", "--seed", "1").stdout)
    assert (found["target"], found["commands"]) == (3, [*expected.commands])
    assert found["verdicts"]["passed"]
    for stage in "mapped", "dispersion", "command":
        assert_allclose(found[stage]["rms"], getattr(expected, stage).rms)
    printed = run("analyze", "a.toml", "--stage", "command").stdout
    assert "Largest sources of the mean square command" in printed
    assert f"a sigma of {expected.dispersion.true_sigma[3, 0]:.3g}" in printed
    assert not [line for line in printed.splitlines() if line.startswith("dispersion")]
