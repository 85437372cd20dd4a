"""Runs that would not end, files that would not fit, and nesting without end."""

import numpy as np
import pytest
import truecov as tc
from truecov._cli import app
from typer.testing import CliRunner

UNIT = "[assumed]\nF = 1\nH = 1\nR = 1\nP0 = 1\n"
SPARSE = {"smooth": False, "every": 10**12}


@pytest.mark.parametrize("R", [1, tc.Lazy(lambda start, stop: np.ones((stop - start, 1, 1)))])
def test_too_many_steps_are_refused_at_once(unit, R):
    endless = unit.replace(R=R, steps=10**12)
    truth = endless.add(tc.Bias("bias", 1, measurement=1))
    for call in (
        lambda: tc.analyze(endless, truth, budget=True, **SPARSE),
        lambda: tc.monte_carlo(endless, truth, trials=1, **SPARSE),
        lambda: tc.ensemble(endless, [truth], **SPARSE),
    ):
        with pytest.raises(tc.ModelError, match="steps must be at most 1e11 in one run, not 1e12"):
            call()
    for whole in tc.analyze, tc.Model.simulate, tc.observability:
        with pytest.raises(MemoryError, match="more than is free"):
            whole(endless)


def test_a_filter_has_a_limit_only_where_it_must_look_at_each_step(unit):
    assert tc.Filter(unit.replace(steps=10**15)).update([2]).mean == [2]
    lazy = tc.Lazy(lambda start, stop: np.ones((stop - start, 1, 1)))
    with pytest.raises(tc.ModelError, match="at most 1e11"):
        tc.Filter(unit.replace(F=lazy, steps=10**12))


def test_too_many_trials_are_refused_at_once(unit):
    with pytest.raises(tc.ModelError, match="trials must be at most 1e12, not 1e18"):
        tc.monte_carlo(unit, trials=1e18)
    with pytest.raises(tc.ModelError, match="at most 1000000000 for 1000000 steps"):
        tc.monte_carlo(unit.replace(steps=10**6), trials=1e10)


@pytest.fixture
def run(tmp_path):
    def run(text, *options):
        (tmp_path / "s.toml").write_text(text)
        done = CliRunner().invoke(app.app, ["analyze", str(tmp_path / "s.toml"), *options])
        assert done.exit_code == 2, done.exception
        return done.output

    return run


def test_the_command_line_has_the_limits(run):
    assert "at most 1e12" in run(UNIT + "steps = 3", "--trials", str(10**18))
    assert "at most 1e11" in run(UNIT + "steps = 1e12", "--every", str(10**12))


def test_running_out_of_memory_is_said(run, monkeypatch):
    def fail(*_, **__):
        raise MemoryError

    monkeypatch.setattr(app, "read_scenario", fail)
    assert "error: out of memory" in run("")


DEEP = {
    "key": "title{} = 1",
    "table": "[outputs{}]",
    "tables": "[[truth.sources{}]]",
    "inline": "format = {{ a{} = 1 }}",
}


@pytest.mark.parametrize("depth", [40, 2000, 200_000])
def test_deep_nesting_is_refused(run, depth):
    texts = [own.format(part * depth) for own in DEEP.values() for part in (".a", ' . "a.b"')]
    texts += [f"title = {'[' * depth}{']' * depth}", f"title = {'{a=' * depth}1{'}' * depth}"]
    texts += [f"title = {('{' + 'a.' * 20 + 'a=') * (depth // 20)}1{'}' * (depth // 20)}"]
    for text in texts:
        assert "nested more than 32 deep" in run(f"{text}\n{UNIT}")


def test_a_vast_integer_is_refused(run):
    assert "title holds a number too large" in run(f"title = 0x{'F' * 5000}\n{UNIT}")


@pytest.mark.parametrize("quote", ['"', "'", '"""\n', "'''\n"])
def test_dots_in_texts_and_comments_are_no_keys(quote, tmp_path):
    dots = "a." * 99
    (tmp_path / "s.toml").write_text(f"# it's {dots}\ntitle = {quote}{dots}{quote}\n{UNIT}")
    assert tc.load(tmp_path / "s.toml").title == dots
