"""What a Monte Carlo shows whose trials ran their own filters."""

from collections.abc import Iterator
from functools import partial
from typing import TYPE_CHECKING

import numpy as np

from .._results.moments import median_over_time
from .._results.samples import MonteCarlo
from .._results.table import label
from ..plot._canvas import BLUE, ORANGE, Canvas
from ..plot._errors import draw_errors, draw_sample
from ..plot._quantity import NOT_ERRORS, Quantity
from . import figures, findings
from .markup import MOST_ROWS, Cell, Styled, left_out, note, table, tag
from .review import Review
from .wording import when

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_CONFIDENCE = 0.99


def verdict(review: Review) -> list[str]:
    """It opens the page, since it says whether the rest can be believed."""
    runs, validation = review.runs, review.validation
    if runs is None or validation is None or not runs._has_own_filters:
        return []
    lead, *rest = validation._words
    rest += ["The simulation lost its digits."] * runs.lost_digits
    if not validation:
        rest.append("All that follows is by the linear analysis, unless it names the trials.")
    return [
        tag("h2", f"Does the {'linear ' * runs.nonlinear}analysis hold?"),
        tag("p", lead[0].upper() + lead[1:], "success" if validation else "failure"),
        tag("p", " ".join([f"Each of {runs.trials:,} trials ran its own {runs._kind}.", *rest])),
    ]


def section(review: Review) -> list[str]:
    runs, validation = review.runs, review.validation
    if runs is None or validation is None or not runs._has_own_filters:
        return []
    tests = (
        f"{validation.tests:,} tests at a significance of {validation.alpha:g} allow "
        f"{validation.threshold:.3g} standard errors. At worst, {validation.worst}."
    )
    return [
        "<h2>Monte Carlo</h2>",
        tag("p", findings.monte_carlo(runs, validation).text),
        *[note(tests)] * bool(validation.tests),
        figures.grid([*_figures(review, runs)]),
        *_states(review, runs),
        *_stages(review, runs),
    ]


def _figures(review: Review, runs: MonteCarlo) -> Iterator[str]:
    ours = review.result.filtered
    with np.errstate(all="ignore"):
        ratios = np.where(ours.rms > 0, runs.filtered.rms / ours.rms, np.nan)
        gaps = np.fmax.reduce(np.abs(np.log(ratios)), axis=0, initial=0)
    quantity = Quantity(review.result, "filtered", (runs.states[gaps.argmax()],))
    caption = f"The whole run of {quantity.name}, where trials and analysis differ most."
    draw = partial(_draw_errors, quantity, runs)
    yield figures.figure(draw, f"The trials' error of {quantity.name}", caption)
    if runs.failed or runs._refusals:
        caption = f"{runs._losses} {runs._refusals}".rstrip()
        yield figures.figure(partial(_draw_losses, runs), "Lost trials and measurements", caption)


def _draw_errors(quantity: Quantity, runs: MonteCarlo, ax: "Axes") -> None:
    canvas, slots = Canvas(ax), np.arange(len(runs.times))
    draw_errors(canvas, quantity, slots, runs)
    draw_sample(canvas, quantity.within(runs), slots, _CONFIDENCE)
    canvas.scale_from_zero()
    canvas.finish(quantity.title, quantity.x_label, quantity.y_label)


def _draw_losses(runs: MonteCarlo, ax: "Axes") -> None:
    canvas = Canvas(ax)
    if runs.failed:
        lost = 100 * (1 - runs.filtered._counts[:, 0] / runs.trials)
        canvas.line(runs.times, lost, "trials not finite", ORANGE)
    if runs.rejected is not None and runs._refusals:
        most = 100 * np.fmax.reduce(runs.rejected, axis=1)
        key = "refused by the gate" + ", worst sensor" * (len(runs.sensors) > 1)
        canvas.line(runs.times, most, key, BLUE, "", marker=".", markersize=3)
    ax.set_ylim(bottom=0)
    canvas.finish("Losses", label("time", runs.time_unit), "share [%]")


def _errors(review: Review, runs: MonteCarlo) -> list[str]:
    return [name for name in runs.stages if name in review.result.stages and name not in NOT_ERRORS]


def _states(review: Review, runs: MonteCarlo) -> list[str]:
    """At the last step that has trials left. There the smoother has nothing to add."""
    result, sample = review.result, runs.filtered
    if not len(slots := np.flatnonzero(sample._counts)):
        return []
    last, rows = slots[-1], []
    with np.errstate(all="ignore"):
        ratios = sample.rms / result.filtered.rms
    columns = [result.filtered.rms[last], sample.rms[last], ratios[last], np.fmax.reduce(ratios)]
    for name in ("formal_sigma", "bias", "kurtosis"):
        own = getattr(sample, name, None)
        columns.append(np.full(len(runs.states), np.nan) if own is None else own[last])
    for i in sorted(review.scope.order[:MOST_ROWS]):
        row: list[Cell] = [label(runs.states[i], runs.units[i])]
        rows.append(row + [float(own[i]) for own in columns])
    header = "RMS by analysis", "RMS in the trials", "Ratio", "Largest ratio in the run"
    return [
        tag("h3", "The filter's error in the trials"),
        note(
            f"At {when(runs, 'filtered', last)}. The claimed sigma is the root of the mean "
            "variance that the filters reported. A kurtosis far above 3 means that few trials "
            "make most of the error." + left_out(len(runs.states))
        ),
        table(("State", *header, "Claimed sigma", "Mean", "Kurtosis"), rows),
    ]


def _stages(review: Review, runs: MonteCarlo) -> list[str]:
    rows: list[list[Cell]] = []
    for name in (*_errors(review, runs), "innovations"):
        ours, sample = review.result._about(name)[0], runs._about(name)[0]
        # Where no sensor reports, no trial is counted.
        counts = sample._counts[~np.isnan(ours.bias).all(axis=1)]
        fewest = Styled(f"{int(counts.min()):,}" if len(counts) else "\u2013")
        usual = [median_over_time(own.nees) for own in (ours, sample)]
        rows.append([name, *usual, float(np.fmax.reduce(sample.nees)), fewest])
    header = "Median by analysis", "Median in the trials", "Largest in the trials"
    return [
        tag("h3", "Consistency in the trials"),
        note(
            "The normalized squared error (NEES) per state or sensor. It is 1 for an honest filter."
        ),
        table(("Stage", *header, "Fewest trials counted"), rows),
    ]
