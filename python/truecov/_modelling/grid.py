"""The measurement times of a model."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from .._base.errors import ModelError
from .._base.values import Array, frozen, require_finite
from .shapes import Needed, shape_error


@dataclass(frozen=True, eq=False)
class Grid:
    """`steps` is provisional unless `known`: it then serves only to check the arguments."""

    steps: int
    known: bool
    dt: float | None
    given_times: Array | None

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


def make_grid(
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
