"""A section for each topic: its plots, each with the finding that it shows."""

from collections.abc import Iterator
from dataclasses import replace
from functools import partial
from typing import TYPE_CHECKING

import numpy as np

from ..plot._budgets import draw_bars, draw_stack
from ..plot._canvas import GREEN, Canvas
from ..plot._errors import draw_consistency, draw_errors, draw_sample, draw_sawtooth, draw_smoothing
from ..plot._quantity import Quantity, Slots, stage_title
from ..plot._trials import draw_paths
from . import figures, findings, honesty
from .ellipses import ellipse_figures
from .markup import note, tag
from .review import Review
from .scope import Topic
from .sources import largest_source

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_MOST_BARS = 8
_MOST_PATHS = 30
_CONFIDENCE = 0.99


def sections(review: Review) -> list[str]:
    parts = ["<h2>Plots</h2>"]
    for topic in review.scope.topics:
        quantity = topic.quantity
        parts += [
            tag("h3", f"{quantity.name}, {stage_title(quantity.result, quantity.stage)}"),
            note(findings.span_of(topic)),
            figures.grid([*_figures(review, topic)]),
        ]
    caption = honesty.consistency(review.scope)
    drawn = figures.figure(partial(_consistency, review), "Normalized squared errors", caption, 3)
    return [*parts, "<h3>Consistency</h3>", drawn]


def _figures(review: Review, topic: Topic) -> Iterator[str]:
    quantity, name = topic.quantity, topic.quantity.name
    caption = review.size(topic).text
    if quantity.stage == "mapped":
        caption = f"{findings.cut_offs(topic).text} {caption}"
    if quantity.is_error:
        caption += f" {review.best_possible(topic).text}"
    yield figures.figure(partial(_size, review, topic), f"Formal and true size of {name}", caption)
    if not quantity.is_error:
        yield from _paths(review, topic)
    elif quantity.stage != "mapped":
        yield _whole_run(review, topic)
    elif 1 < len(topic.slots) < len(quantity.result.times):
        yield figures.figure(partial(_cut_offs, topic), f"Mapped error of {name}", "Every cut-off.")
    if (division := review.divisions[topic]) is not None:
        if caption := division.over_span():
            slices = division.over, division.slots, review.fills, division.needs_shares, True
            yield figures.figure(partial(draw_stack, *slices), f"Budget of {name}", caption)
        if division.at.rms[division.slot] > 0:
            draw = partial(draw_bars, division.at, division.slot, review.fills, _MOST_BARS)
            yield figures.figure(draw, f"Budget of {name} at one step", division.at_step())
        else:
            yield note(largest_source(division).text)
    if quantity.is_error and _sample(review, quantity) is not None:
        yield from _paths(review, topic)
    yield from ellipse_figures(review, topic)


def _visible(topic: Topic, every: int, kept: int) -> Slots:
    """The span, unless it is too short to make a curve."""
    return topic.period.slots(every) if len(topic.slots) > 1 else np.arange(kept)


def _size(review: Review, topic: Topic, ax: "Axes") -> None:
    canvas, quantity, result = Canvas(ax), topic.quantity, topic.quantity.result
    slots = _visible(topic, result.every, len(result.times))
    draw_errors(canvas, quantity, slots, review.runs)
    if (best := review.best_for(quantity.stage)) is not None:
        reached = quantity.within(best).rms[slots * result.every // best.every]
        canvas.line(
            result.times[slots], reached, "best possible", GREEN, "-.", linewidth=1, zorder=1.5
        )
    runs = review.runs if getattr(review.runs, quantity.stage, None) is not None else None
    if runs is not None and len(sampled := _visible(topic, runs.every, len(runs.times))):
        draw_sample(canvas, quantity.within(runs), sampled, _CONFIDENCE)
    canvas.mark(result.times[[topic.slot]], f"step {topic.step}")
    canvas.scale_from_zero(quantity.rms[topic.slot])
    canvas.finish(quantity.title, quantity.x_label, quantity.y_label)


def _whole_run(review: Review, topic: Topic) -> str:
    quantity = topic.quantity
    if quantity.result.smoothed is None and review.result.smoothed is not None:
        quantity = quantity.within(review.result)
    slots, times = topic.period.slots(quantity.result.every), topic.quantity.result.times
    has_smoother = quantity.result.smoothed is not None and quantity.stage != "predicted"

    def draw(ax: "Axes") -> None:
        canvas = Canvas(ax)
        if len(topic.slots) < len(times):
            canvas.mark(times[topic.slots], "the span")
        (draw_smoothing if has_smoother else draw_sawtooth)(canvas, quantity)

    caption = "The whole run, before and after each measurement."
    if has_smoother:
        caption = "The whole run. " + (findings.smoothing_of(quantity, slots) if len(slots) else "")
    return figures.figure(draw, f"The stages' errors of {quantity.name}", caption)


def _cut_offs(topic: Topic, ax: "Axes") -> None:
    canvas, quantity, result = Canvas(ax), topic.quantity, topic.quantity.result
    draw_errors(canvas, quantity, np.arange(len(result.times)))
    canvas.mark(result.times[topic.slots], "the span")
    canvas.scale_from_zero()
    canvas.finish(quantity.title, quantity.x_label, quantity.y_label)


def _sample(review: Review, quantity: Quantity) -> Quantity | None:
    stage = getattr(review.runs, quantity.stage, None)
    if review.runs is None or stage is None or stage.samples is None:
        return None
    return quantity.within(review.runs)


def _paths(review: Review, topic: Topic) -> Iterator[str]:
    """Of the first state, since a length has no sign and no bounds of three sigma."""
    bounded = replace(topic.quantity, names=topic.quantity.names[:1])
    if (sample := _sample(review, bounded)) is not None:
        bounded = bounded.within(review.result)
    result = bounded.result
    slots = _visible(topic, result.every, len(result.times))
    slots = slots if len(slots) else np.arange(len(result.times))
    caption = f"The true mean of {bounded.name}, and three sigma about it."
    if sample is not None:
        [i], own = bounded.columns, bounded.own
        paths = sample.own.samples[:_MOST_PATHS, slots, i]
        gaps, sigma = np.abs(paths - own.bias[slots, i]), own.true_sigma[slots, i]
        caption = f"The first {len(paths)} trials of {bounded.name}."
        # Where nothing is random, a gap is rounding.
        if (is_random := sigma > 1e3 * sample.own.resolution[slots, i]).any():
            # A trial that has turned NaN is within no bounds.
            is_outside = ~(gaps <= 3 * sigma)[:, is_random]
            usual = "Over many trials" if sample.own.kurtosis is None else "Of Gaussian errors"
            caption += (
                f" Outside the true bounds are {is_outside.sum():,} of their {is_outside.size:,} "
                f"random points. {usual}, 0.27% are."
            )
    draw = partial(draw_paths, bounded, sample, slots, _MOST_PATHS)
    yield figures.figure(draw, f"The bounds of {bounded.name}", caption)


def _consistency(review: Review, ax: "Axes") -> None:
    canvas, result, slots = Canvas(ax), review.result, review.scope.slots
    if len(slots) < len(result.times):
        canvas.mark(result.times[slots], "the span")
    draw_consistency(canvas, result, review.runs)
