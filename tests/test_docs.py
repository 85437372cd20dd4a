"""The manual's code runs, and prints what the README shows."""

import re
from pathlib import Path

import pytest
import truecov as tc

ROOT = Path(__file__).parent.parent
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]


def blocks(page, language):
    return re.findall(rf"```{language}\n(.*?)```", page.read_text(encoding="utf-8"), re.DOTALL)


@pytest.mark.parametrize("page", [p for p in PAGES if blocks(p, "python")], ids=lambda p: p.name)
def test_code_runs(page, capsys, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    exec("\n".join(blocks(page, "python")), {})
    if page.name == "README.md":
        assert [capsys.readouterr().out] == blocks(page, "text")


def test_the_scenario_opens(tmp_path):
    [text] = blocks(ROOT / "docs" / "files.md", "toml")
    (tmp_path / "scenario.toml").write_text(text)
    scenario = tc.load(tmp_path / "scenario.toml")
    assert [*scenario.truth.sources] == ["drag"]
    assert [limit.span for limit in scenario.requirements] == [None, (20, 80)]
