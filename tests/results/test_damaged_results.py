"""Saved results whose entries do not fit together are refused before their arrays are read."""

import io
import re
import zipfile

import numpy as np
import pytest
import truecov as tc
from truecov._base import _core
from truecov._base.archive import Archive


@pytest.fixture
def results(steered):
    assumed, truth, options = steered
    y = np.ones((3, 20, 1))
    return [
        tc.analyze(assumed, truth, budget=True, every=3, **options),
        tc.monte_carlo(assumed, truth, trials=9, samples=4, keep="diagonal", **options),
        tc.estimate(assumed, y),
        tc.estimate(assumed, y[0]),
        tc.fixed_point(assumed, y[0], 5),
        tc.ensemble(assumed, [truth] * 3),
    ]


def entries_of(result, path):
    result.save(path)
    with np.load(path) as file:
        return dict(file)


@pytest.fixture
def no_array_is_read(monkeypatch):
    def read(archive, name):
        assert archive.header(name).shape == (), name
        return original(archive, name)

    original = Archive.read
    monkeypatch.setattr(Archive, "read", read)


@pytest.mark.usefixtures("no_array_is_read")
@pytest.mark.parametrize("index", range(6))
def test_every_axis_of_every_array_is_checked(results, index, tmp_path):
    entries = entries_of(results[index], path := tmp_path / "r.npz")
    for name, array in entries.items():
        # The stages are alike, and so are the lines of a budget.
        if re.search(r"^(predicted|smoothed|mapped|dispersion|innovations/[bs])|/[1-9]$", name):
            continue
        longer = (np.concatenate([array, array], axis) for axis in range(array.ndim))
        for wrong in *longer, np.stack([array, array])[..., None, None], array.astype("S1"):
            np.savez(path, **entries | {name: wrong})
            with pytest.raises(tc.ModelError, match=r"shape|holds|names has|is not|is b'|format"):
                tc.load(path)


def test_a_missing_entry_is_named_and_an_unknown_one_is_left(line, tmp_path):
    entries = entries_of(tc.analyze(line, budget=True), path := tmp_path / "r.npz")
    np.savez(path, **entries, time_unit="s", later=np.ones(7), **{"filtered/later": "x"})
    assert tc.load(path).states == line.states
    for name in "times", "states", "filtered/bias", "smoothed/keep":
        np.savez(path, **{key: own for key, own in entries.items() if key != name})
        with pytest.raises(tc.ModelError, match=f"lacks the entry '{name}'"):
            tc.load(path)


def test_one_step_and_no_sensors_noises_or_commands_open(tmp_path):
    model = tc.Model(F=1, G=np.zeros((1, 0)), H=np.zeros((0, 1)), R=np.zeros((0, 0)), P0=1, steps=1)
    for result in tc.analyze(model, budget=True, control=0), tc.estimate(model, np.zeros((1, 0))):
        result.save(tmp_path / "r.npz")
        assert tc.load(tmp_path / "r.npz").times == [0]


def write_track(path, steps, has_values):
    """Of one state, compressed."""
    np.savez(path, format=1, kind="Track", states=["x"], units=[""])
    with zipfile.ZipFile(path, "a", zipfile.ZIP_DEFLATED) as file:
        for name, shape in ("times", ()), ("mean", (1,)), ("cov", (1, 1)):
            header = {"descr": "<f8", "fortran_order": False, "shape": (steps, *shape)}
            np.lib.format.write_array_header_1_0(content := io.BytesIO(), header)
            file.writestr(f"{name}.npy", content.getvalue() + bytes(8 * steps * has_values))


@pytest.mark.usefixtures("no_array_is_read")
def test_a_huge_result_is_refused(tmp_path, monkeypatch):
    write_track(path := tmp_path / "r.npz", 10**12, False)
    with pytest.raises(tc.ModelError, match=r"times declares shape \(1000000000000,\)"):
        tc.load(path)
    write_track(path, 10**6, True)
    monkeypatch.setattr(_core, "has_room", lambda size: size < 24e6)
    with pytest.raises(MemoryError, match="more than is free"):
        tc.load(path)
    monkeypatch.setattr("truecov._results.loading.MOST_ARRAY_BYTES", 10**7)
    with pytest.raises(tc.ModelError, match="once unpacked, has 24 MB"):
        tc.load(path)
