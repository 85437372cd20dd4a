"""The measurement times of a model."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import NDArray

from .._base.errors import ModelError
from .._base.time_units import as_dates, in_unit, nanoseconds_in
from .._base.values import Array, frozen, require_finite, to_array
from .shapes import Needed, shape_error


@dataclass(frozen=True, eq=False)
class Grid:
    """`steps` is provisional unless `known`: it then serves only to check the arguments.

    Attributes:
        epoch: The date of the time zero, if the times were given as dates.
    """

    steps: int
    known: bool
    dt: float | None
    given_times: Array | None
    unit: str | None = None
    epoch: np.datetime64 | None = None

    @cached_property
    def times(self) -> Array:
        if self.given_times is not None:
            return frozen(self.given_times)
        return frozen(np.arange(self.steps) * (self.dt or 1.0))

    @cached_property
    def intervals(self) -> Array:
        """The lengths of the steps: one number if they are all alike."""
        if self.given_times is None or self.dt is not None:
            return np.asarray(self.dt or 1.0)
        intervals = np.diff(self.given_times)
        return np.asarray(intervals[0]) if len(np.unique(intervals)) == 1 else intervals

    @property
    def each(self) -> tuple[int, ...]:
        """How many entries the measurement side takes."""
        return (self.steps,)

    @property
    def between(self) -> tuple[int, ...]:
        """How many entries the dynamics side takes."""
        return (self.steps - 1, self.steps)


def to_times(value: object, name: str) -> NDArray[Any]:
    """A copy of numbers, dates or durations."""
    dates = as_dates(value, name)
    return to_array(value, name) if dates is None else dates.copy()


def make_grid(
    steps: int | None,
    dt: NDArray[Any] | None,
    times: NDArray[Any] | None,
    provisional_steps: int,
    unit: str | None = None,
) -> Grid:
    """Dates count from the first, and in seconds unless there is another `unit`."""
    epoch = None
    if times is not None and times.dtype.kind == "M" and times.size:
        times = times.astype(np.result_type(times.dtype, "datetime64[s]"))
        epoch = times.flat[0]
        # Nanoseconds overflow silently after 292 years.
        if ((times > epoch) != (times - epoch > epoch - epoch)).any():
            times = times.astype("datetime64[us]")
            epoch = times.flat[0]
        times = times - epoch
    if dt is not None and dt.dtype.kind == "M":
        raise ModelError("dt is a date, but must be a number or a duration")
    if dt is not None and dt.dtype.kind == "m":
        dt = np.asarray(in_unit(dt, unit := unit or "s", "dt"))
    if times is not None and times.dtype.kind == "m":
        times = np.asarray(in_unit(times, unit := unit or "s", "times"))
    return replace(_numeric_grid(steps, dt, times, provisional_steps), unit=unit, epoch=epoch)


def _numeric_grid(
    steps: int | None, dt: Array | None, times: Array | None, provisional_steps: int
) -> Grid:
    if dt is not None and (dt.ndim or not 0 < dt < np.inf):
        hint = "; for uneven steps give times" if dt.ndim else f", not {dt}"
        raise ModelError(f"dt must be one positive, finite number{hint}")
    if times is None:
        step = 1.0 if dt is None else float(dt)
        if step * (steps or 1) == np.inf:
            raise ModelError(f"dt is too large: the time of {steps} steps overflows")
        return Grid(steps or provisional_steps, steps is not None, step, None)
    if times.ndim != 1 or not len(times):
        account = f"times must be 1-D and not empty, but has shape {times.shape}"
        raise shape_error(account, "times", times, Needed((steps,)))
    intervals = np.diff(require_finite(times, "times"))
    if (intervals < 0).any():
        step = int(np.argmax(intervals < 0)) + 1
        raise ModelError(f"times go back at step {step}: {times[step]} after {times[step - 1]}")
    if steps not in (None, len(times)):
        raise ModelError(f"steps is {steps}, but times has {len(times)} entries")
    if dt is not None and not np.allclose(intervals, dt, 1e-6, 4 * np.spacing(np.abs(times).max())):
        raise ModelError(f"times are not dt = {dt} apart; give only one of the two")
    return Grid(len(times), True, None if dt is None else float(dt), times)


def require_same_times(assumed: Grid, truth: Grid) -> None:
    if assumed.steps != truth.steps:
        raise ModelError(
            f"the time grids differ: the assumed model has {assumed.steps} steps, "
            f"but the truth has {truth.steps}"
        )
    sizes = {nanoseconds_in(grid.unit) or grid.unit for grid in (assumed, truth) if grid.unit}
    if len(sizes) > 1:
        raise ModelError(
            f"the time grids differ: the assumed model counts in {assumed.unit!r}, "
            f"but the truth in {truth.unit!r}"
        )
    if assumed.epoch is not None and truth.epoch is not None and assumed.epoch != truth.epoch:
        raise ModelError(
            f"the time grids differ: the assumed model starts at {assumed.epoch}, "
            f"but the truth at {truth.epoch}"
        )
    if assumed.given_times is None and truth.given_times is None and assumed.dt == truth.dt:
        return
    ours, theirs = assumed.times, truth.times
    rounding = 1e-6 * (ours[-1] - ours[0]) / len(ours) + 4 * np.spacing(np.abs(ours))
    if (differ := np.abs(ours - theirs) > rounding).any():
        step = int(np.argmax(differ))
        raise ModelError(
            f"the time grids differ: step {step} is at time {ours[step]} in the assumed model, "
            f"but at {theirs[step]} in the truth"
        )
