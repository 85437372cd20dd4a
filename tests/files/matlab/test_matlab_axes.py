"""A wrong shape in a `.mat` file is told in MATLAB's axes."""

import numpy as np
import pytest
import truecov as tc
from scipy import io
from truecov._cli.app import app
from typer.testing import CliRunner

FILE = "{ file = 'm.mat', name = 'run.a' }"
MODEL = {"F": "[[1, 1], [0, 1]]", "H": "[1, 0]", "R": 1, "P0": 1, "B": "[0, 1]", "steps": 100}
SOURCE = "[[truth.sources]]\nkind = 'Bias'\nname = 'b'\n"


@pytest.mark.parametrize(
    ("place", "shape", "message"),
    [
        ("F", (2, 3, 10), "F is 2x3x10 in the file, but needs 2x2 or 2x2x99, with time last"),
        ("F", (2, 2, 10), "F is 2x2x10 in the file, but needs 2x2 or 2x2x99, with time last"),
        ("F", (2, 3, 99), "F is 2x3x99 in the file, but needs 2x2 or 2x2x99"),
        ("F", (99, 2, 2), "F is 99x2x2 in the file, but needs 2x2 or 2x2x99"),
        ("H", (1, 3, 100), "H is 1x3x100 in the file, but needs Nx2 or Nx2x100"),
        ("H", (1, 2, 7), "H is 1x2x7 in the file, but needs 1x2 or 1x2x100"),
        ("Q", (2, 2, 3, 4), "Q is 2x2x3x4 in the file, but needs 2x2 or 2x2x99"),
        ("P0", (2, 2, 5), "P0 is 2x2x5 in the file, but needs 2x2 ("),
        ("x0", (1, 3), "x0 is 1x3 in the file, but needs 2x1 ("),
        ("u", (99, 2), "u is 99x2 in the file, but needs 2x1 or 2x99, with time last"),
        ("d", (1, 7), "d is 1x7 in the file, but needs 1x1 or 1x100"),
        ("available", (100, 3), "available is 100x3 in the file, but needs 1x100"),
        ("times", (2, 100), "times is 2x100 in the file, but needs 100x1"),
        ("[truth]\nR = @", (2, 2, 100), "[truth]: R is 2x2x100 in the file, but needs 1x1 or"),
        (SOURCE + "sigma = 1\ndynamics = @", (3, 1, 99), "3x1x99 in the file, but needs 2x1 or"),
        (SOURCE + "sigma = 1\ndynamics.x0 = @", (1, 7), "1x7 in the file, but needs 1x1 or 1x99"),
        (SOURCE + "sigma = @\nmeasurement = 1", (2, 3), "2x3 in the file, but needs Nx1"),
        ("[outputs]\nsum = @", (1, 3, 100), "1x3x100 in the file, but needs Nx2 or Nx2x100"),
        ("control", (2, 1, 100), "control is 2x1x100 in the file, but needs 1x2 or 1x2x100"),
    ],
)
def test_a_wrong_shape(place, shape, message, tmp_path):
    io.savemat(tmp_path / "m.mat", {"run": {"a": np.ones(shape)}})
    keys = MODEL | ({place: FILE} if place.isalnum() and place != "control" else {})
    text = f"control = {FILE}\n" * (place == "control") + "[assumed]\n"
    text += "".join(f"{key} = {value}\n" for key, value in keys.items())
    (tmp_path / "s.toml").write_text(text + place.replace("@", FILE) * ("@" in place))
    said = CliRunner().invoke(app, ["analyze", str(tmp_path / "s.toml")]).output
    assert message in said
    assert "'run.a' in" in said
    assert "time first" not in said


def test_other_arrays_keep_our_axes(tmp_path):
    io.savemat(tmp_path / "m.mat", {"F": np.eye(2)})
    text = "[assumed]\nF = { file = 'm.mat' }\nH = [1, 0]\nR = [[1, 0], [0, 1]]\nP0 = 1"
    (tmp_path / "s.toml").write_text(text)
    with pytest.raises(tc.ModelError, match=r"R has shape \(2, 2\)"):
        tc.load(tmp_path / "s.toml")
