"""Programs and files from each release still work. `record.py` made the folders beside this."""

import json
import re
from pathlib import Path

import numpy as np
import pytest
import readings
import surface
import truecov as tc

# A new warning breaks no program.
pytestmark = pytest.mark.filterwarnings("ignore")

RELEASES = sorted(path.parent for path in Path(__file__).parent.glob("*/surface.json"))


def recorded(release, name):
    return json.loads((release / f"{name}.json").read_text())


def each(cases):
    """Parametrizes by release and name, with the value that `cases(release)` has for the name."""
    found = [
        pytest.param(release, name, value, id=f"{release.name}-{name}")
        for release in RELEASES
        for name, value in cases(release).items()
    ]
    return pytest.mark.parametrize(("release", "name", "value"), found)


def pages(release):
    text = (release / "manual.md").read_text("utf-8")
    return dict(re.findall(r"^## (\S+)\n\n```python\n(.*?)```", text, re.DOTALL | re.MULTILINE))


def test_the_first_release_has_a_file_of_each_kind():
    found = recorded(Path(__file__).parent / "c4fbd01", "readings")
    kinds = {own.get(f"{name}/kind") for name, own in found.items()} - {None}
    assert kinds == {"Scenario", "Analysis", "MonteCarlo", "Estimate", "Track", "Ensemble"}


@pytest.mark.parametrize("release", RELEASES, ids=lambda release: release.name)
def test_names_arguments_and_flags(release):
    assert list(surface.breaks(recorded(release, "surface"), surface.describe())) == []


@each(lambda release: recorded(release, "readings"))
def test_a_file_opens_whole_and_a_command_writes_the_same(release, name, value):
    files = release / "files"
    is_file = (files / name).is_file()
    present = readings.of_file(files / name) if is_file else readings.of_command(name, files)
    assert readings.differences(value, present) == []


@pytest.mark.parametrize(
    "path", sorted(Path(__file__).parent.glob("*/files/saved_*.npz")), ids=lambda path: path.name
)
def test_a_format_keeps_its_entries_for_those_who_read_it_with_numpy(path, tmp_path):
    tc.load(path).save(tmp_path / "again.npz")
    with np.load(path) as old, np.load(tmp_path / "again.npz") as new:
        assert new["format"] > old["format"] or set(old) <= set(new)


@each(pages)
def test_the_code_of_the_manual_runs(release, name, value, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    exec(compile(value, f"{name} of {release.name}", "exec"), {})


def described(parameters):
    return {"f": surface.called(eval(f"lambda {parameters}: None"))}


@pytest.mark.parametrize(
    ("parameters", "fault"),
    [
        ("a, b=1, *, c=2", None),
        ("a=0, b=1, c=2, d=3, *more, e=4, **others", None),
        ("a, b=1.0, *, c=None", None),
        ("b=1, a=0, *, c=2", "have moved"),
        ("a, *, b=1, c=2", "have moved"),
        ("a, /, b=1, *, c=2", "a can no longer be given"),
        ("a, b=1, *, renamed=2", "c can no longer be given"),
        ("a, b=1, *, c=3", "c no longer defaults to 2"),
        ("a, b, *, c=2", "b no longer defaults to 1"),
        ("a, b=1, *, c=2, d", "d is new and required"),
    ],
)
def test_a_changed_signature_is_judged(parameters, fault):
    found = " ".join(surface.breaks(described("a, b=1, *, c=2"), described(parameters)))
    assert fault in found if fault else not found


def test_a_lost_name_base_or_value_is_found():
    old = {"gone": {}, "E": {"bases": ["ValueError"]}, "f": {"parameters": []}, "value": {}}
    new = {"E": {"bases": []}, "f": {}, "value": {"parameters": []}, "new": {}}
    assert [fault.split()[0] for fault in surface.breaks(old, new)] == list(old)
    old = {"gone": 1, "off": [[1.0]], "short": [1, 2], "nan": float("nan"), "a/keys": ["x", "y"]}
    new = {"off": [[1.000001]], "short": [1], "nan": 0.0, "a/keys": ["y", "x"]}
    assert readings.differences(old, new) == list(old)
    assert readings.differences(old, old | {"a/keys": ["x", "new", "y"], "new": 1}) == []
