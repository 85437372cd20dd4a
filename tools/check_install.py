"""Installs truecov in each way that users can, outside the checkout, and tries it there.

It checks the last commit. Names as arguments pick some of the checks.
"""

import os
import platform
import shutil
import subprocess
import sys
import tempfile
import tomllib
from functools import cached_property
from pathlib import Path

ROOT = Path(__file__).resolve().parent.parent
# What would lead a clean environment back to this one.
INHERITED = ("VIRTUAL_ENV", "PYO3_PYTHON", "PYTHONPATH", "CONDA_PREFIX")
WHY_UNTRACED = """
import truecov as tc
model, _ = tc.linearize(lambda t, x: -(x**2), lambda t, x: x, 1, [0, 1], R=1, P0=1)
print(model._nonlinearity.dynamics.why_untraced)
"""


class Checks:
    def __init__(self, folder: Path) -> None:
        self.folder, self.clone = folder, folder / "clone"
        self.variables = {key: value for key, value in os.environ.items() if key not in INHERITED}
        # The builds share their compiled dependencies.
        self.variables["CARGO_TARGET_DIR"] = str(folder / "target")
        self.run("git", "clone", "--quiet", ROOT, self.clone)

    def run(self, *command: str | Path, cwd: Path | None = None, **variables: str) -> str:
        done = subprocess.run(
            command,
            cwd=cwd or self.folder,
            env=self.variables | variables,
            text=True,
            stdout=subprocess.PIPE,
            stderr=subprocess.STDOUT,
        )
        if done.returncode:
            sys.exit(f"{done.stdout}\nThis failed: {' '.join(map(str, command))}")
        return done.stdout.strip()

    def built(self, kind: str) -> Path:
        self.run(sys.executable, "-m", "build", f"--{kind}", "--outdir", kind, self.clone)
        [path] = (self.folder / kind).iterdir()
        self.run(sys.executable, "-m", "twine", "check", "--strict", path)
        return path

    def installed(self, name: str, *requirements: str | Path) -> Path:
        """The Python of a new environment with just these."""
        self.run(sys.executable, "-m", "venv", name)
        python = self.folder / name / "bin" / "python"
        self.run(python, "-m", "pip", "install", "--quiet", *requirements)
        return python

    def tried(self, python: Path) -> str:
        command = python.with_name("truecov")
        self.run(command, "example", "wrong_noise", "--out", python.with_name("try.toml"))
        self.run(command, "analyze", python.with_name("try.toml"))
        return self.run(python, self.clone / "tools" / "first_use.py")

    @cached_property
    def wheel_file(self) -> Path:
        return self.built("wheel")

    @cached_property
    def with_wheel(self) -> Path:
        return self.installed("from-wheel", self.wheel_file)

    def wheel(self) -> str:
        return f"{self.wheel_file.name}: {self.tried(self.with_wheel)}"

    def nonlinear(self) -> str:
        """The extra traces a function. Without it, `linearize` works and knows what is missing."""
        with_extra = self.installed("with-nonlinear", f"{self.wheel_file}[nonlinear]")
        traced, bare = (self.run(own, "-c", WHY_UNTRACED) for own in (with_extra, self.with_wheel))
        if traced or "CasADi is not installed" not in bare:
            sys.exit(f"With the extra: {traced!r}. Without it: {bare!r}.")
        return "traced with the extra, and differenced without it"

    def sdist(self) -> str:
        return self.tried(self.installed("from-sdist", self.built("sdist")))

    def git(self) -> str:
        return self.tried(self.installed("from-git", f"git+{self.clone.as_uri()}"))

    def narrow(self) -> str:
        """Valgrind's processor has no AVX-512, and stops at any such instruction."""
        if platform.machine() != "x86_64":
            return "not needed on this processor"
        if not shutil.which("valgrind"):
            sys.exit("This check needs valgrind.")
        script = self.clone / "tools" / "first_use.py"
        found = self.run("valgrind", "--tool=none", "--quiet", self.with_wheel, script)
        if "512" in found.splitlines()[-1]:
            sys.exit(f"Valgrind did not hide AVX-512: {found}")
        return found

    def oldest(self) -> str:
        """All tests, with each dependency and extra at its lower bound."""
        settings = tomllib.loads((self.clone / "pyproject.toml").read_text())
        project = settings["project"]
        extras = [each for extra in project["optional-dependencies"].values() for each in extra]
        pins = [each.replace(">=", "==") for each in project["dependencies"] + extras]
        python = self.installed(
            "oldest", self.wheel_file, *pins, *settings["dependency-groups"]["test"]
        )
        # Old packages warn of their own use of newer ones.
        quiet = "-W", "ignore::DeprecationWarning"
        tests = self.run(python, "-m", "pytest", "-q", "-n", "auto", *quiet, cwd=self.clone)
        return tests.splitlines()[-1]

    def crate(self) -> str:
        """Packages the crate, and runs its examples as a crate that depends on it by git."""
        printed = self.run("cargo", "package", "--package", "truecov", cwd=self.clone)
        # The project has no address on the web yet, which cargo notes.
        if printed.count("warning") > printed.count("no documentation, homepage or repository"):
            sys.exit(printed)
        scratch = self.folder / "scratch"
        self.run("cargo", "new", "--vcs", "none", scratch)
        self.run("cargo", "add", "truecov", "--git", self.clone.as_uri(), cwd=scratch)
        if "pyo3" in self.run("cargo", "tree", cwd=scratch):
            sys.exit("The crate depends on Python.")
        last_lines = []
        for example in sorted((self.clone / "rust" / "truecov" / "examples").glob("*.rs")):
            shutil.copyfile(example, scratch / "src" / "main.rs")
            printed = self.run("cargo", "run", "--quiet", "--release", cwd=scratch)
            last_lines.append(printed.splitlines()[-1])
        return " ".join(last_lines)


ALL = "wheel", "nonlinear", "narrow", "sdist", "git", "crate", "oldest"


def main(names: list[str]) -> None:
    if unknown := set(names) - set(ALL):
        sys.exit(f"There is no check {unknown.pop()!r}; choose from {', '.join(ALL)}.")
    with tempfile.TemporaryDirectory() as folder:
        checks = Checks(Path(folder).resolve())
        for name in names or ALL:
            print(f"{name}: {getattr(checks, name)()}", flush=True)


if __name__ == "__main__":
    main(sys.argv[1:])
