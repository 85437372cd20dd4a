"""A scenario's gain and time unit, through `truecov analyze`."""

from pathlib import Path

import pytest
import truecov as tc
from truecov._cli.app import app
from typer.testing import CliRunner

MODEL = """
[assumed]
A = 0
Qc = 2
H = 1
R = 4
P0 = 1
dt = 1
steps = 2
time_unit = "s"
"""
BIAS = '[[assumed.sources]]\nkind = "Bias"\nname = "bias"\nsigma = 1\nmeasurement = 1\n'


@pytest.fixture(autouse=True)
def in_a_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    Path("K.csv").write_text("0.25\n")


def run(text, *options):
    Path("s.toml").write_text(text)
    return CliRunner().invoke(app, ["analyze", "s.toml", *options], catch_exceptions=False)


@pytest.mark.parametrize(
    ("text", "variances"),
    [
        (f'gain = "Kalman"{MODEL}', [0.8]),
        # The prediction settles at 4, so the gain is a half.
        (f'gain = "SteadyState"{MODEL}', [1.25]),
        (f'{MODEL}[gain]\nkind = "FixedGain"\nK = {{ file = "K.csv" }}', [13 / 16]),
        (f'gain = {{ kind = "Schmidt", consider = ["bias"] }}{MODEL}{BIAS}', [5 / 6, 1]),
        (f'gain = {{ kind = "OptimalConsider", consider = "bias" }}{MODEL}{BIAS}', [5 / 6, 1]),
    ],
)
def test_the_analysis_and_the_trials_use_it(text, variances):
    done = run(text, "--trials", "20000", "--seed", "1", "--save", "a.npz")
    assert (done.exit_code, "Passed: 20,000 trials" in done.stdout) == (0, True)
    assert tc.load("a.npz").filtered.true_sigma[0] ** 2 == pytest.approx(variances)


def test_the_summary_and_the_report():
    done = run(f'gain = "SteadyState"{MODEL}[requirements]\nx0 = 9', "--report", "r.html")
    assert "at time 1 s (step 1)" in done.stdout
    assert "SteadyState" in Path("r.html").read_text("utf-8")


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (f'gain = "Steady"{MODEL}', "SteadyState"),
        (f"gain = 0.5{MODEL}", "there is no kind"),
        (f'gain = "Schmidt"{MODEL}', "gain: consider is required"),
        (f'gain = {{ kind = "Schmidt", consider = ["b"] }}{MODEL}', "unknown state 'b'"),
        (f'gain = {{ kind = "FixedGain", K = [1, 2] }}{MODEL}', "K has shape"),
        (f'{MODEL}gain = "SteadyState"', "gain belongs at the top"),
        (
            f'gain = "SteadyState"{MODEL}[requirements]\nx0 = {{ limit = 1, stage = "smoothed" }}',
            "the gain SteadyState has none",
        ),
        (MODEL.replace("dt = 1\nsteps = 2", ""), "dt or times"),
    ],
)
def test_mistakes_are_named(text, message):
    done = run(text)
    assert (done.exit_code, message in done.stderr) == (2, True)
