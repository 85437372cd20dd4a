"""Each finding agrees with the plot beside it, and both with the result."""

import re

import numpy as np
import pytest
import truecov as tc
from numpy.testing import assert_allclose
from pages import curves
from truecov._results.startup import end_of_startup


def legend(ax):
    return [text.get_text() for text in ax.get_legend().get_texts()]


def look(artist):
    return tuple(np.ravel(artist.get_facecolor())), artist.get_hatch() or ""


@pytest.mark.parametrize("stage", ["filtered", "smoothed"])
def test_the_largest_source_is_that_of_the_chart(determination, page, stage):
    limit = tc.Requirement(("x", "z"), 0.01, stage, span=(70, None))
    made, own = page(determination, requirements=[limit]), determination.stages[stage]
    lines = {name: line[:, [0, 2]].sum(axis=1) for name, line in own.budget.items()}
    total, step = sum(lines.values()), limit.check(determination).step

    ax, caption = made.figure("Budget of (x, z) at one step")
    name = max(lines, key=lambda name: lines[name][step])
    share = f"{lines[name][step] / total[step]:.0%}"
    assert f"is {name}, with {share}" in caption
    assert (ax.get_yticklabels()[0].get_text(), ax.texts[0].get_text()) == (name, share)
    assert ax.patches[0].get_width() == pytest.approx(lines[name][step] ** 0.5)
    assert caption in made.text.partition("Against the limits")[0]

    ax, caption = made.figure("Budget of (x, z)")
    means = {name: (line / total)[70:].mean() for name, line in lines.items()}
    name = max(means, key=means.get)
    assert f"is {name}, with {means[name]:.0%}" in caption
    assert legend(ax)[-1] == f"{name}, {means[name]:.0%}"
    assert ax.get_xlim() == (determination.times[70], determination.times[-1])
    assert caption in made.text.partition("Against the limits")[0]


def test_honesty_and_the_best_filter_are_those_of_the_curves(determination, page):
    ax, caption = page(determination).figure("Formal and true size of drag")
    drawn, start = curves(ax), end_of_startup(determination, "filtered")
    true, formal, best = (drawn[key][:, 1] for key in ("true RMS", "formal sigma", "best possible"))
    assert_allclose(true, determination.filtered.rms[start:, 8])
    assert_allclose(best, tc.analyze(determination._origin.truth).filtered.rms[start:, 8], 1e-6)
    assert f"typically {np.median(true / formal):.3g} times" in caption
    assert (
        f"reach {np.median(best):.3g} in drag, where this one has {np.median(true):.3g}" in caption
    )


def test_a_requirement_is_drawn_at_every_step_against_its_limit(line, page):
    limit = tc.Requirement(line.states, 1, probability=0.9, span=(1, 9))
    plain = line.replace(units=["", ""])
    made = page(tc.analyze(plain, every=5, keep="diagonal"), requirements=[limit])
    ax, caption = made.figure("The 90% radius of position, velocity against its limit")
    drawn, radii = curves(ax), tc.analyze(plain).filtered.radius(line.states, 0.9)
    assert_allclose(drawn["true"][:, 1], radii)
    assert_allclose(drawn["limit, 1"], [[0.5, 1], [4, 1]])
    assert_allclose(drawn["worst"], [[0.5, radii[1]]])
    assert f"reaches {radii[1]:.4g} at time 0.5" in caption


def test_a_budget_that_spans_the_start_up_is_in_shares(determination, page):
    ax, _ = page(determination, requirements={"x": 1}).figure("Budget of x")
    assert (ax.get_ylabel(), ax.get_ylim()) == ("share of the mean square [%]", (0, 100))
    assert ax.collections[-1].get_paths()[0].vertices[:, 1].max() == pytest.approx(100)


def test_a_source_looks_the_same_in_every_panel(determination, page):
    made, looks = page(determination, requirements={"x": 1, "drag": 0.1, "Turkey z": 1}), {}
    budgets = [description for description in made.figures if description.startswith("Budget")]
    for description in budgets:
        ax, _ = made.figure(description)
        if ax.patches:
            found = zip([own.get_text() for own in ax.get_yticklabels()], ax.patches, strict=True)
        else:
            names = [own.rpartition(", ")[0] for own in legend(ax)[::-1]]
            found = zip(names, ax.collections, strict=False)
        for name, artist in found:
            assert looks.setdefault(name, look(artist)) == look(artist)
    assert len(budgets) >= 6
    assert len(set(looks.values())) == len(looks) == 7


def test_an_ellipse_has_the_axes_that_its_caption_gives(determination, page):
    limit = tc.Requirement(("x", "y"), 1, "smoothed", probability=0.99)
    ax, caption = page(determination, requirements=[limit]).figure("Ellipses of (x, y)")
    radii = np.linalg.norm(curves(ax)["true"], axis=1)
    axes = re.search(r"holds 99%.*semi-axes are (\S+) m and (\S+) m", caption).groups()
    assert_allclose([*map(float, axes)], [radii.max(), radii.min()], rtol=6e-3)


def test_the_timeline_shows_the_passes(page):
    available = np.c_[np.isin(np.arange(20), [2, 3, 4, 9, 15, 16]), np.zeros(20, bool)]
    model = tc.Model(F=1, H=[[1], [1]], R=1, P0=1, dt=2, available=available)
    ax, _ = page(tc.analyze(model, every=7)).figure("Tracking timeline")
    first, second = ([path.get_extents() for path in own.get_paths()] for own in ax.collections)
    assert ([(box.x0, box.x1) for box in first], second) == ([(4, 8), (18, 18), (30, 32)], [])
