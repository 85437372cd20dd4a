"""Each folder uses only those that the architecture puts above it."""

import re
from pathlib import Path

import pytest

ROOT = Path(__file__).parent.parent
CRATE = ROOT / "rust" / "truecov" / "src"
RUST = ["linalg", "model", "plan", "stages", "estimation", "consider", "montecarlo"]
PYTHON = ["_modelling", "_linearization", "_results", "_estimation", "_studies", "_files", "plot"]
PYTHON += ["_report", "_cli", "applications"]


def code_of(folder, pattern):
    text = "\n".join(path.read_text(encoding="utf-8") for path in folder.rglob(pattern))
    assert text
    return text


@pytest.mark.parametrize("folder", RUST)
def test_the_crate(folder):
    homes = {name: name for name in RUST}
    for home, names in re.findall(r"pub use (\w+)::([^;]+);", (CRATE / "lib.rs").read_text()):
        homes |= dict.fromkeys(re.findall(r"\w+", names), home)
    code = re.sub(r"//.*", "", code_of(CRATE / folder, "*.rs"))
    paths = " ".join(re.findall(r"\bcrate::(\{[^;]+|\w+)", code))
    used = {homes.get(name) for name in re.findall(r"\w+", paths)} & set(RUST)
    allowed = set(RUST[: RUST.index(folder) + 1])
    assert used <= (allowed - {"consider"} if folder == "montecarlo" else allowed)


@pytest.mark.parametrize("folder", PYTHON)
def test_the_package(folder):
    # Only `save` and `report` reach further down, inside the method.
    code = code_of(ROOT / "python" / "truecov" / folder, "*.py")
    used = set(re.findall(r"^from \.\.+(\w+)", code, re.MULTILINE)) & set(PYTHON)
    assert used <= set(PYTHON[: PYTHON.index(folder) + 1])
