"""Each layer uses only those that the architecture allows, in both languages.

Each check also runs on a copy of the source with a fault put in, to show that it can fail.
"""

import os
import re
import shutil
import subprocess
import sys
from pathlib import Path

import crate_imports
import pytest

ROOT = Path(__file__).parent.parent
CRATE, PACKAGE = ROOT / "rust" / "truecov" / "src", ROOT / "python" / "truecov"
# Each line may use only those above it. The package's layers are in pyproject.toml.
CRATE_LAYERS = [
    {"error", "precision"},
    {"monitor", "threads"},
    {"linalg"},
    {"model"},
    {"plan"},
    {"stages"},
    {"consider", "montecarlo", "estimation"},
    {"nonlinear"},
]
IMPORT_BY_TEXT = re.compile(r"""(import_module|__import__)\(\s*f?["'](\.|truecov)""")


def crate_faults(source):
    allowed = {
        module: set().union(*CRATE_LAYERS[:level])
        for level, line in enumerate(CRATE_LAYERS)
        for module in line
    }
    modules = {path.stem for path in [*source.glob("*.rs"), *source.glob("*/")]} - {"lib"}
    return [f"{module} is in no layer" for module in modules - allowed.keys()] + [
        f"{path.relative_to(source).as_posix()} uses {other}"
        for path, own, other in crate_imports.uses(source)
        if other not in allowed.get(own, ())
    ]


def package_faults(package):
    return "\n".join(hidden_from_the_linter(package)) or broken_contracts(package)


def hidden_from_the_linter(package):
    for path in package.rglob("*.py"):
        if not (path.parent / "__init__.py").exists():
            yield f"{path.parent.name} has no __init__.py"
        if IMPORT_BY_TEXT.search(path.read_text("utf-8")):
            yield f"{path.name} imports by a text"
    # The contract lets this file import the package, for the extension module.
    base = (package / "_base" / "__init__.py").read_text("utf-8")
    if re.findall(r"^\s*((?:from|import) .*)", base, re.MULTILINE) != ["from .. import _core"]:
        yield "_base imports more than the extension"


def broken_contracts(package):
    lint = "from importlinter.cli import lint_imports_command as lint; lint()"
    done = subprocess.run(
        [sys.executable, "-c", lint, "--no-cache", ROOT / "pyproject.toml"],
        cwd=package.parent,
        env=os.environ | {"COLUMNS": "200", "PYTHONUTF8": "1"},
        capture_output=True,
        encoding="utf-8",
    )
    return done.stdout + done.stderr if done.returncode else ""


def with_fault(source, folder, name, code):
    ignored = shutil.ignore_patterns("*.so", "*.pyd", "__pycache__")
    copy = shutil.copytree(source, folder / source.name, ignore=ignored)
    (copy / name).parent.mkdir(exist_ok=True)
    with (copy / name).open("a", encoding="utf-8") as file:
        file.write(f"\n{code}\n")
    return copy


def test_the_crate():
    assert crate_faults(CRATE) == []


def test_the_package():
    assert package_faults(PACKAGE) == ""


def test_the_tests_mirror_the_package():
    def folders(root, pattern):
        return {
            path.parent.relative_to(root).as_posix().lstrip("_") for path in root.rglob(pattern)
        }

    assert folders(ROOT / "tests", "test_*.py") - {"released"} == folders(PACKAGE, "*.py")


@pytest.mark.parametrize(
    ("name", "code", "fault"),
    [
        ("montecarlo/tile.rs", "use crate::consider::Analysis;", "uses consider"),
        ("montecarlo/tile.rs", "use crate::{linalg::{Matrix, View}, Analysis};", "uses consider"),
        ("estimation/data.rs", "fn f() { crate::analyze(a, b); }", "uses consider"),
        ("plan/gain.rs", "fn f() { assert!(g(&'\"', crate::Keep::Full, '\"')); }", "uses stages"),
        ("plan/gain.rs", "macro_rules! m { () => { $crate::Stage::Filtered } }", "uses stages"),
        ("model/part.rs", "fn f() { for m in crate::Method::ALL {} }", "uses estimation"),
        ("plan/mod.rs", "use super::Options;", "uses stages"),
        ("plan/filter/update.rs", "use super::super::{super::stages, Gain};", "uses stages"),
        ("model/part.rs", "mod tests { use super::super::super::plan; }", "uses plan"),
        ("error.rs", "use super::Model;", "uses model"),
        ("threads.rs", "fn f(monitor: crate::Monitor) {}", "uses monitor"),
        ("linalg/ud.rs", "use crate::*;", "uses *"),
        ("linalg/ud.rs", "use crate as root;", "uses an alias of the root"),
        ("linalg/ud.rs", '#[path = "../plan/gain.rs"] mod gain;', "uses # [ path ="),
        ("plan/gain.rs", "impl<'a> Series { fn gain(&self) {} }", "uses impl Series"),
        ("loose.rs", "", "loose is in no layer"),
    ],
)
def test_a_fault_in_the_crate_is_found(tmp_path, name, code, fault):
    [found] = crate_faults(with_fault(CRATE, tmp_path, name, code))
    assert found in (f"{name} {fault}", fault)


def test_comments_texts_and_paths_within_a_layer_are_no_fault(tmp_path):
    code = 'mod a { use super::super::Gain; /* crate::Keep */ const A: &str = r#"" crate::Keep"#; }'
    assert crate_faults(with_fault(CRATE, tmp_path, "plan/gain.rs", code)) == []


@pytest.mark.parametrize(
    ("name", "code", "fault"),
    [
        ("_results/table.py", "def f():\n    from .._files import text", "table -> truecov._files"),
        ("_results/budget.py", "if TYPE_CHECKING:\n    import truecov.plot", "-> truecov.plot"),
        ("_estimation/data.py", "from .._analysis import analyze", "data -> truecov._analysis"),
        ("_modelling/names.py", "from .. import analyze", "names -> truecov"),
        ("examples.py", "from ._studies import tune", "examples -> truecov._studies"),
        ("_results/saving.py", "def f():\n    from . import loading", "circle BROKEN"),
        ("_base/__init__.py", "def f():\n    from .. import analyze", "more than the extension"),
        ("_base/disk.py", "importlib.import_module('truecov.plot')", "disk.py imports by a text"),
        ("_loose.py", "", "truecov._loose"),
        ("_results/loose/file.py", "", "loose has no __init__.py"),
    ],
)
def test_a_fault_in_the_package_is_found(tmp_path, name, code, fault):
    assert fault in package_faults(with_fault(PACKAGE, tmp_path, name, code))
