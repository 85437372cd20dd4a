"""Finds the step of each row of a log from its time."""

from dataclasses import dataclass, replace
from typing import TypeAlias

import numpy as np
from numpy.typing import NDArray

from .._base.errors import ModelError
from .._base.time_units import SECOND, nanoseconds_in
from .._base.values import Array
from .._modelling.grid import Grid
from .._modelling.histories import check_times, stamps_of
from .._modelling.model import Model
from .._modelling.stamps import JITTER, Stamps, distinct_times, is_within, slack_of, usual_interval

Steps: TypeAlias = NDArray[np.intp]

# Rows that are all so far apart may count in another unit, such as seconds for minutes.
_SPARSE = 50
# Beyond both of these, empty steps are taken for a wrong stamp and not for a gap.
_MOST_EMPTY_STEPS, _MOST_STEPS_PER_ROW = 1_000_000, 1000
_ADVICE = "give the model the data's dt, or a time_unit and the times a unit, as in 'time [ms]'"


@dataclass(frozen=True, eq=False)
class Placement:
    """The model with all the steps, the step of each row, and what the user should know."""

    model: Model
    steps: Steps
    stamps: Stamps
    doubts: tuple[str, ...] = ()


@dataclass(frozen=True)
class Rules:
    """How far the times are trusted.

    Attributes:
        insists: Times that do not fit are an error. Otherwise they warn, and each row is a step.
        may_resize: The log's length takes the place of a constant model's `steps`.
    """

    insists: bool
    may_resize: bool


def place(model: Model, stamps: Stamps, rules: Rules) -> Placement:
    """Raises a `ModelError` if the times do not fit."""
    if model._takes_times:
        return _on_own_times(model, stamps)
    grid = model._system.grid
    if (unix := stamps.as_unix_time()) and (guessed := _as_unix_time(model, stamps, unix)):
        found = place(guessed, unix, rules)
        doubt = f"the times were read as {unix.unit} since 1970, and dt as {guessed.time_unit}"
        return replace(found, doubts=(*found.doubts, doubt))
    if grid.known:
        is_fixed = not rules.may_resize or _varies(model) or grid.given_times is not None
        return _on_fixed_steps(model, stamps) if is_fixed else _on_even_steps(model, stamps, rules)
    if _varies(model) and not _states_its_step(model):
        # Its matrices can only have been made for the rows.
        return _on_fixed_steps(model.replace(steps=len(stamps.values)), stamps)
    start, dt = _start_by_inputs(model, stamps) or 0, grid.dt or 1
    if _varies(model) and JITTER * dt < abs(start) < grid.times[-1]:
        # The inputs settle the steps. Their last row may lead to one more.
        span = stamps.elapsed(grid.unit).max()
        reaches_last = grid.steps - 1 in (round((start + span) / dt), round(span / dt))
        return _on_fixed_steps(model.replace(steps=grid.steps - (not reaches_last)), stamps)
    return _on_even_steps(model, stamps, rules)


def _start_by_inputs(model: Model, stamps: Stamps) -> float | None:
    """How long after the first row of the model's own histories the log starts."""
    theirs = (stamps_of(rows) for rows in model._histories.values())
    leads = (stamps.since(own, model.time_unit) for own in theirs if own)
    return next((lead for lead in leads if lead is not None), None)


def follows_steps(model: Model, stamps: Stamps) -> bool:
    """Whether each row is the next step, in some unit and from some epoch."""
    grid, elapsed = model._system.grid, stamps.elapsed("s")
    times = (
        np.arange(len(elapsed), dtype=float)
        if grid.given_times is None
        else grid.times - grid.times[0]
    )
    if len(times) != len(elapsed) or not elapsed[-1] or not times[-1]:
        return len(elapsed) == 1
    return is_within(elapsed * (times[-1] / elapsed[-1]) - times, slack_of(times), 0)


def _varies(model: Model) -> bool:
    system = model._system
    stacks = (matrix.length is not None for matrix in system.matrices.values())
    return system.available is not None or any(stacks)


def _states_its_step(model: Model) -> bool:
    return any(model._arguments[name] is not None for name in ("dt", "times", "time_unit"))


def _as_unix_time(model: Model, stamps: Stamps, unix: Stamps) -> Model | None:
    """The model with a unit, if the rows are then about a step apart and otherwise are not."""
    grid = model._system.grid
    step, unit = float(np.median(grid.intervals)) if grid.intervals.size else 0, grid.unit or "s"
    if nanoseconds_in(unit) in (None, nanoseconds_in(unix.unit)):
        return None
    usual, converted = usual_interval(stamps.elapsed(None)), usual_interval(unix.elapsed(unit))
    fits = usual > _SPARSE * step and step / 2 < converted < 100 * step
    return model.replace(time_unit=unit) if fits else None


def _on_own_times(model: Model, stamps: Stamps) -> Placement:
    """Each row is a step, for a model that takes its times from the data."""
    doubts, unix = [], stamps.as_unix_time()
    if unix and nanoseconds_in(model.time_unit or "s") not in (None, nanoseconds_in(unix.unit)):
        stamps = unix
        doubts.append(f"the times were read as {unix.unit} since 1970")
    if nanoseconds_in(stamps.unit) not in (None, SECOND) and not model.time_unit:
        raise ModelError(f"the times are in {stamps.unit}, so say in time_unit what A is per")
    order, unit = np.argsort(stamps.values, kind="stable"), model.time_unit or "s"
    times, elapsed = stamps.values[order], stamps.elapsed(unit)[order]
    if not stamps.is_dated and (times.dtype.kind != "f" or stamps.has_unit):
        # A large epoch would cost the intervals their digits.
        times = elapsed
    # Steps that differ only by rounding make a constant model, which a steady gain needs.
    intervals, rounding = np.diff(elapsed), 1e-9 * elapsed[-1] / len(elapsed)
    is_even = elapsed[-1] > 0 and np.ptp(intervals) <= rounding
    timed = model.replace(times=times, dt=intervals.mean() if is_even else None)
    for name, rows in model._histories.items():
        check_times(rows, name, timed._system.grid, compares_start=False)
    lead = _start_by_inputs(model, stamps)
    if lead and slack_of(elapsed)[0] < abs(lead) <= elapsed[-1]:
        doubts.append(_overlap(lead))
    return Placement(timed, np.argsort(order), stamps, (*doubts,))


def _overlap(lead: float) -> str:
    return (
        f"the log starts {abs(lead):.6g} {'after' if lead > 0 else 'before'} the model's times or "
        f"inputs, but its first row was taken for the first step; give both the same span"
    )


def _on_even_steps(model: Model, stamps: Stamps, rules: Rules) -> Placement:
    """The first row is the first step, and the last row the last."""
    grid = model._system.grid
    dt, elapsed, start = grid.dt or 1.0, stamps.elapsed(grid.unit), stamps.start(grid) or 0.0
    doubts = _check_spacing(model, stamps, elapsed, rules)
    for shift in 0, start - dt * np.rint(start / dt):
        nearest = np.rint((elapsed + shift) / dt)
        if is_within(elapsed + shift - dt * nearest, JITTER * dt, stamps.rounding(grid.unit)):
            break
    else:
        raise _off_its_step(model, stamps, elapsed - dt * np.rint(elapsed / dt), JITTER * dt)
    steps, before = nearest.astype(np.intp), round(start / dt)
    # A log that ends on the model's last step, by the model's clock, lacks only its first rows.
    if model.steps and before > 0 and before + steps.max() + 1 == model.steps:
        steps += before
        doubts += (f"the log ends on the model's last step, so it lacks the first {before}",)
    count = int(steps.max()) + 1
    try:
        resized = model if model.steps == count else model.replace(steps=count)
    except ModelError as error:
        raise ModelError(f"the times span {count} steps, which do not fit: {error}") from None
    return Placement(resized, steps, stamps, doubts)


def _check_spacing(model: Model, stamps: Stamps, elapsed: Array, rules: Rules) -> tuple[str, ...]:
    """Any times fit steps that are fine enough, so a wrong unit or `dt` must be caught here."""
    grid = model._system.grid
    dt, distinct = grid.dt or 1.0, distinct_times(elapsed)
    apart = np.diff(distinct) / dt
    if not len(apart):
        return ()
    usual, is_converted = usual_interval(elapsed) / dt, bool(stamps.has_unit and grid.unit)
    spacing = f"the rows are {usual * dt:.6g} apart, but the model's dt is {dt:.6g}"
    if not is_converted and apart.min() > 1.5:
        is_other_unit = any(abs(usual / factor - 1) < 0.25 for factor in (1e3, 1e6, 1e9))
        is_multiple = apart.min() > 3.5 or np.gcd.reduce(np.rint(apart).astype(np.int64)) > 1
        # A time that is not sure to be one may only count the rows.
        may_count = not rules.insists and follows_steps(model, stamps)
        if is_other_unit or may_count or (is_multiple and not _states_its_step(model)):
            raise ModelError(f"{spacing}; {_ADVICE}")
    if apart.sum() > max(_MOST_EMPTY_STEPS, _MOST_STEPS_PER_ROW * len(elapsed)):
        row = int(np.argmax(elapsed == distinct[apart.argmax() + 1]))
        jump = f"the time jumps to {stamps.text(row)}, by {apart.max():.6g} steps"
        raise stamps.error(row, f"{jump}; split the log there, or {_ADVICE}")
    if not is_converted and apart.min() > (_SPARSE if rules.insists else 1.5):
        return (f"{spacing}, so most steps have no data; if that is wrong, {_ADVICE}",)
    return ()


def _on_fixed_steps(model: Model, stamps: Stamps) -> Placement:
    """By the model's own clock if that fits, and else with the first row on the first step."""
    grid = model._system.grid
    times, elapsed, start = grid.times, stamps.elapsed(grid.unit), stamps.start(grid)
    slack = (
        slack_of(times) if times[-1] > times[0] else np.full(len(times), JITTER * (grid.dt or 1))
    )
    rounding = stamps.rounding(grid.unit) + 4 * np.spacing(np.abs(times).max())
    if (lead := _start_by_inputs(model, stamps)) is not None:
        start = times[0] + lead
    has_same_clock = grid.epoch is not None and stamps.values.dtype.kind == "M"
    starts = [own for own in (start, None if has_same_clock else times[0]) if own is not None]
    for first in starts:
        steps = _nearest(times, elapsed + first)
        misses = elapsed + first - times[steps]
        is_near = first != start or abs(np.median(misses)) <= slack[steps].max() + rounding
        if is_near and is_within(misses, slack[steps], rounding):
            doubts = []
            if first != start and steps.max() < len(times) - 1:
                doubts.append(_unanchored(grid, steps))
            elif start is not None and (lead is not None or grid.given_times is not None):
                overlaps = slack[0] < abs(start - first) <= times[-1] - times[0]
                doubts += [_overlap(start - first)] if overlaps else []
            return Placement(model, steps, stamps, (*doubts,))
    if start is not None and times[0] <= start <= times[-1] - elapsed.max():
        starts = [start]
    steps = _nearest(times, placed := elapsed + starts[-1])
    outside = (placed < times[0] - slack[0]) | (placed > times[-1] + slack[-1])
    is_off = np.abs(placed - times[steps]) > slack[steps]
    if outside[row := int(is_off.argmax())]:
        raise stamps.error(
            row,
            f"the time {stamps.text(row)} is outside the model's {len(times)} steps: it would "
            f"be at {placed[row]:.10g}, and they run from {times[0]:.10g} to {times[-1]:.10g}",
        )
    raise _off_its_step(model, stamps, placed - times[steps], slack[steps])


def _nearest(times: Array, wanted: Array) -> Steps:
    """Rows at a time that several steps share take those steps in turn."""
    distinct, first, count = np.unique(times, return_index=True, return_counts=True)
    which = np.searchsorted((distinct[:-1] + distinct[1:]) / 2, wanted)
    order = np.argsort(which, kind="stable")
    turn = np.empty_like(which)
    turn[order] = np.arange(len(which)) - np.searchsorted(which[order], which[order])
    steps: Steps = first[which] + np.minimum(turn, count[which] - 1)
    return steps


def _unanchored(grid: Grid, steps: Steps) -> str:
    return (
        f"the times count from another epoch than the model's, and cover {steps.max() + 1} of its "
        f"{grid.steps} steps, so the first row was taken for the first step"
    )


def _off_its_step(model: Model, stamps: Stamps, misses: Array, slack: Array | float) -> ModelError:
    grid, row = model._system.grid, int(np.argmax(np.abs(misses) > slack))
    usual = usual_interval(stamps.elapsed(grid.unit))
    step = f", and the model's dt is {grid.dt:.8g}" if grid.dt else ""
    return stamps.error(
        row,
        f"the time {stamps.text(row)} is {abs(misses[row]):.3g} from the nearest step, which is "
        f"more than a quarter of a step. The rows are about {usual:.8g} apart{step}; {_ADVICE}. "
        f"Uneven times need continuous dynamics: A and Qc in a scenario, or discretize",
    )
