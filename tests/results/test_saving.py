"""Saved results."""

from pathlib import Path

import numpy as np
import pytest
import truecov as tc
from compare import stages
from numpy.testing import assert_allclose


def public_values(thing):
    names = (name for name in dir(thing) if not name.startswith("_") and hasattr(thing, name))
    values = {name: getattr(thing, name) for name in names}
    plain = {
        k: v for k, v in values.items() if isinstance(v, np.ndarray | tuple | str | int | float)
    }
    return plain | {k: dict(values[k]) for k in ("budget", "sensitivity") if k in values}


def test_results_come_back_whole(line, tmp_path):
    model = line.replace(P0=np.inf, states=["=a/b", "$é_"])
    truth, y = model.add(tc.Bias("b/c", [1, 2], measurement=[1, 1])), np.ones((2, 12, 1))
    for result in (
        tc.analyze(model, truth, budget=True),
        tc.analyze(model, smooth=False, keep="diagonal", every=5, budget="channels"),
        tc.monte_carlo(model, trials=5, seed=2**64 - 1),
        tc.estimate(model, y),
        tc.estimate(model, y[0], smoother=None),
        tc.fixed_lag(model, y[0], 2),
        tc.ensemble(model, [truth, model]),
    ):
        result.save(tmp_path / "result")
        loaded = tc.load(tmp_path / "result")
        assert (type(loaded), repr(loaded)) == (type(result), repr(result))
        np.testing.assert_equal(public_values(loaded), public_values(result))
        if not isinstance(result, tc.Track):
            for (_, stage), (_, before) in zip(stages(loaded), stages(result), strict=True):
                np.testing.assert_equal(public_values(stage), public_values(before))
        with np.load(tmp_path / "result") as plain:
            assert dict(plain)["format"] == 1


def test_a_result_of_format_1_opens():
    """Of the unit model over one step, whose truth has a sensor bias of variance 4."""
    filtered = tc.load(Path(__file__).parent / "format_1.npz").filtered
    assert_allclose([filtered.formal_cov.item(), filtered.mse.item()], [1 / 2, 3 / 2])
    assert_allclose([filtered.budget["bias"], filtered.sensitivity["bias"]], [[[1]], [[0.5]]])


def test_a_failed_write_leaves_the_old_file(line, tmp_path, monkeypatch):
    def fail(file, **arrays):
        file.write(b"half")
        raise OSError(28, "No space left on device")

    (tmp_path / "result.npz").write_bytes(b"old")
    monkeypatch.setattr(np, "savez", fail)
    with pytest.raises(OSError, match=r"No space left.*result\.npz"):
        tc.analyze(line).save(tmp_path / "result.npz")
    assert [path.read_bytes() for path in tmp_path.iterdir()] == [b"old"]


def test_damaged_and_foreign_archives_are_named(line, tmp_path):
    path = tmp_path / "result.npz"
    tc.analyze(line).save(path)
    path.write_bytes(path.read_bytes()[:900])
    with pytest.raises(tc.ModelError, match="cannot be read as a saved result"):
        tc.load(path)
    for entries, message in (
        ({"a": 1}, "no result that truecov saved"),
        ({"format": 2, "kind": "x"}, "format 2"),
    ):
        np.savez(path, **entries)
        with pytest.raises(tc.ModelError, match=message):
            tc.load(path)
