"""The manual's code runs, prints what it shows, and its links lead somewhere."""

import re
import runpy
import shlex
import subprocess
import sys
from pathlib import Path

import pytest
import truecov as tc

ROOT = Path(__file__).parent.parent
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]
NUMBER = r"(\d[\d.]*(?:e-?\d+)?)"


def blocks(page, language):
    return re.findall(rf"```{language}\n(.*?)```", page.read_text(encoding="utf-8"), re.DOTALL)


def words_and_numbers(text):
    parts = re.split(NUMBER, text)
    return "".join(parts[::2]).split(), [float(part.rstrip(".")) for part in parts[1::2]]


@pytest.fixture(autouse=True)
def _elsewhere(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


@pytest.mark.parametrize("page", [p for p in PAGES if blocks(p, "python")], ids=lambda p: p.name)
def test_code_runs(page, capsys):
    exec("\n".join(blocks(page, "python")), {})
    if page.name == "tutorial.md":
        words, numbers = words_and_numbers("".join(blocks(page, "text")))
        # Numbers near zero may differ between processors.
        expected = words, pytest.approx(numbers, rel=1e-3, abs=1e-12)
        assert words_and_numbers(capsys.readouterr().out) == expected


def test_the_commands_run():
    Path("data.csv").write_text("y0\n1.5\n2.5\n")
    for line in blocks(ROOT / "docs" / "command-line.md", "sh")[0].splitlines():
        subprocess.run([sys.executable, "-m", *shlex.split(line, comments=True)], check=True)
    assert {"tracking.html", "estimates.csv"} < {path.name for path in Path().iterdir()}


def test_the_scenario_opens():
    text, continuous = blocks(ROOT / "docs" / "files.md", "toml")
    Path("continuous.toml").write_text(continuous)
    assert tc.analyze(*tc.load("continuous.toml")).time_unit == "s"
    Path("scenario.toml").write_text(text)
    scenario = tc.load("scenario.toml")
    assert [*scenario.truth.sources] == ["drag"]
    assert [limit.span for limit in scenario.requirements] == [None, (20, 80)]


@pytest.mark.parametrize("name", ["tracking", "star_tracker", "bearings"])
def test_an_example_draws_its_figure(name):
    runpy.run_path(str(ROOT / "examples" / f"{name}.py"))
    assert Path(f"{name}.png").stat().st_size > 10_000


@pytest.mark.parametrize("page", PAGES, ids=lambda p: p.name)
def test_links(page):
    for path, anchor in re.findall(
        r"\]\(([^)#\s]*)(?:#(\S+?))?\)", page.read_text(encoding="utf-8")
    ):
        target = page.parent / path if path else page
        assert target.exists(), path
        if anchor:
            headings = re.findall(r"^#+ (.*)", target.read_text(encoding="utf-8"), re.MULTILINE)
            assert anchor in [re.sub(r"[^\w -]", "", h).lower().replace(" ", "-") for h in headings]
