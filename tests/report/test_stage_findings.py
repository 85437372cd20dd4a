"""A target, a closed loop and trials on the page."""

import re

import numpy as np
import pytest
import truecov as tc
from closed_loop import BURNS, cart
from numpy.testing import assert_allclose
from pages import curves, findings

ASSUMED, TRUTH, OPTIONS = cart()
pytestmark = pytest.mark.filterwarnings("ignore:every=.* burns out of")


@pytest.fixture(scope="module")
def result():
    return tc.analyze(ASSUMED, TRUTH, budget=True, **OPTIONS)


@pytest.mark.parametrize("every", [1, 8])
def test_each_stage_has_a_finding_at_its_own_step(result, every):
    found = findings(tc.analyze(ASSUMED, TRUTH, every=every, **OPTIONS))
    own, step = result.dispersion, result.command.rms.argmax()
    right = tc.analyze(ASSUMED, **OPTIONS).dispersion
    assert step % 8
    for phrase in (
        f"{result.mapped.rms[20, 0]:.3g} m for the cut-off at time 20",
        f"the true x has a mean of {own.bias[20, 0]:.3g} m and a sigma of "
        f"{own.true_sigma[20, 0]:.3g} m",
        f"it would have a mean of {right.bias[20, 0]:.3g} m and a sigma of "
        f"{right.true_sigma[20, 0]:.3g} m",
        f"At time {step}, the worst of the span, the command burn has a mean of "
        f"{result.command.bias[step, 0]:.3g}",
    ):
        assert phrase in found


def test_the_tables_are_at_the_step_of_the_verdict_whatever_is_kept(result, page):
    arrival = [tc.Requirement("x", 9, "dispersion", span=20)]
    thin = tc.analyze(ASSUMED, TRUTH, every=8, **OPTIONS)
    expected, found = (page(own, requirements=arrival) for own in (result, thin))
    assert "The true state at time 20" in found.text
    assert found.rows("Dispersion")["x [m]"][:4] == expected.rows("Dispersion")["x [m]"][:4]
    assert found.rows("Models")["Times"] == ["0 to 20, of which one in 8 is kept"]
    assert found.rows("Models")["Target"] == ["time 20 (step 20)"]


def test_a_limit_is_not_flattened_by_what_lies_outside_its_span(page):
    result = tc.analyze(ASSUMED.replace(P0=1e12), TRUTH, target=20)
    limit = tc.Requirement("x", 3, "mapped", span=(14, 18), probability=0.99)
    ax, _ = page(result, requirements=[limit]).figure("The 99% radius of x against its limit")
    (times, radii), worst = curves(ax)["true"].T, limit.check(result).worst
    assert {*range(14, 18)} < {*times}
    assert radii.max() <= 3 * worst < result.mapped.radius("x", 0.99)[0]


def test_a_mean_that_is_only_rounding_reads_as_zero():
    model = tc.Model(F=0.1, B=1, Q=1, H=1, R=1, P0=1, x0=3, steps=30)
    result = tc.analyze(model, control=0.07)
    assert 0 < abs(result.dispersion.bias[-1, 0]) < 1e-12
    assert "the true x0 has a mean of 0 and" in findings(result)


def test_a_loaded_result_says_that_it_may_lack_the_burns(tmp_path):
    tc.analyze(ASSUMED, TRUTH, every=8, **OPTIONS).save(tmp_path / "saved.npz")
    assert "commands between them are not seen" in findings(tc.load(tmp_path / "saved.npz"))


@pytest.mark.parametrize(("stage", "name"), [("dispersion", "x"), ("command", "burn")])
def test_a_dispersion_or_a_command_is_no_error_and_is_not_judged(result, page, stage, name):
    made = page(result, requirements=[tc.Requirement(name, 0.1, stage)])
    texts = [made.text.partition("Findings")[2].partition("The filtered error of all states")[0]]
    for description in (
        f"Formal and true size of {name}",
        f"Budget of {name}",
        f"The bounds of {name}",
    ):
        ax, caption = made.figure(description)
        keys = [text.get_text() for text in ax.get_legend().get_texts()]
        texts += [caption, ax.get_title("left"), ax.get_ylabel(), *keys]
    assert all(texts)
    assert not re.search("error|honest|optimistic|formal|knew the truth", " ".join(texts))


def test_the_budget_of_burns_has_a_bar_for_each(result, page):
    ax, caption = page(result).figure("Budget of burn")
    assert "over the 3 steps" in caption
    tops = [(bar.get_center()[0], bar.get_y() + bar.get_height()) for bar in ax.patches[-3:]]
    assert_allclose(tops, [(step, 100) for step in BURNS])


def test_the_best_filter_of_a_target_is_that_of_the_truth(page):
    outputs = {"x": {"x": 1}, "sum": {"x": 1, "b": 1}}
    own = tc.analyze(ASSUMED, TRUTH, outputs=outputs, **OPTIONS)
    made = page(own, requirements=[tc.Requirement("sum", 1, "mapped")])
    ax, _ = made.figure("Formal and true size of sum")
    gain = np.pad(OPTIONS["control"], [(0, 0), (0, 0), (0, 1)])
    expected = tc.analyze(TRUTH, outputs=outputs, target=20, control=gain).mapped.rms[:, 1]
    assert_allclose(curves(ax)["best possible"][:, 1], expected)
    assert ax.get_xlabel() == "time of the data cut-off"


def test_the_trials_outside_their_bounds_are_counted(result, page):
    runs = tc.monte_carlo(
        ASSUMED, TRUTH.replace(P0=[900, 1]), trials=50, samples=40, seed=1, **OPTIONS
    )
    made, own = page(result, runs, stage="dispersion"), result.dispersion
    gaps = np.abs(runs.dispersion.samples[:30, :, 0] - own.bias[:, 0])
    count = (gaps > 3 * own.true_sigma[:, 0]).sum()
    assert count > 0
    assert f"are {count} of their 630 random points" in made.figure("The bounds of x")[1]
    assert "Failed: 50 trials" in made.text
    assert "Monte Carlo" in curves(made.figure("Normalized squared errors")[0])


def test_the_tables_hold_the_stages_and_the_other_influence_of_the_commands(result, page):
    made, own = page(result), result.dispersion
    expected = [own.bias, own.true_sigma, own.rms, own.formal_sigma]
    assert made.rows("Dispersion")["x [m]"][:4] == [f"{values[20, 0]:.3g}" for values in expected]
    assert made.rows("Models")["Differences beside the sources"] == ["B"]
    assert made.rows("Models")["Control gain"] == ["1 by 2, and varies"]


def test_an_open_loop_has_no_commands_to_show(line):
    result = tc.analyze(line, control=0)
    assert "Dispersion" in findings(result)
    assert "Command" not in findings(tc.analyze(ASSUMED, control=0))
    with pytest.raises(tc.ModelError, match="no commands"):
        findings(result, stage="command")
