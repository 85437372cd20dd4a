"""A target and control in a scenario file."""

from pathlib import Path

import numpy as np
import pytest
import scipy.io
import truecov as tc

TEXT = (Path(__file__).parents[1] / "released/scenarios/closed_loop.toml").read_text()


def load(folder, old="", new=""):
    (folder / "loop.toml").write_text(TEXT.replace(old, new))
    return tc.load(folder / "loop.toml")


def test_a_gain_from_matlab_has_time_last(tmp_path):
    K = np.arange(8.0).reshape(4, 1, 2) / 10
    scipy.io.savemat(tmp_path / "gain.mat", {"K": np.moveaxis(K, 0, -1)})
    scenario = load(tmp_path, "[[0.2, 0.5]]", '{ file = "gain.mat" }')
    assert (scenario.target, scenario.truth.B.tolist()) == (2, [[1.1], [1.1]])
    np.testing.assert_array_equal(scenario.control, K)
    result = tc.analyze(*scenario, target=scenario.target, control=scenario.control)
    assert [own.check(result).requirement.stage for own in scenario.requirements] == [
        "command",
        "mapped",
    ]


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("target = 2", "", "the stage 'mapped' needs the key target"),
        ("steps = 4", "steps = 4\ncontrol = 0", "control belongs at the top of the file"),
        ("burn = {", "brun = {", "there is no command 'brun'"),
    ],
)
def test_mistakes_are_named(tmp_path, old, new, message):
    with pytest.raises(tc.ModelError, match=message):
        load(tmp_path, old, new)
