"""SciPy's solvers, run across a batch of intervals at once."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from itertools import pairwise
from typing import Any, Literal, TypeAlias

import numpy as np

from .._base.errors import NumericalError
from .._base.values import Array
from .function import time_text

Method: TypeAlias = Literal["DOP853", "RK45", "Radau", "BDF", "LSODA"]

# In one interval. A run whose pace would need more is given up early.
_MOST_STEPS, _STEPS_TO_JUDGE = 20_000, 400
# The absolute tolerance of an entry that is expected to stay zero.
UNLIMITED = 1e300


def tightened(absolute: Array, reached: Array, tolerance: float) -> Array:
    """An entry that is zero at the measurement times, but not between, needs a limit after all."""
    return np.where((absolute >= UNLIMITED) & (reached != 0), tolerance * np.abs(reached), absolute)


@dataclass(frozen=True)
class Solver:
    method: Method
    tolerance: float
    vectorized: bool

    @property
    def is_explicit(self) -> bool:
        return self.method in ("DOP853", "RK45")

    def across(
        self,
        rate: Callable[[float, Array, Array], Array],
        starts: Array,
        ends: Array,
        initial: Array,
        tolerances: tuple[float, Array],
        first_step: float | None,
        watch: Callable[[Any], None] | None = None,
        stops: Sequence[float] = (),
    ) -> tuple[Array, float]:
        """The values at the ends of these intervals, and the longest step as a share of one.

        The intervals may run back in time.

        Args:
            rate: Takes the share of the intervals that is done, the times, and the values.
            watch: Is shown SciPy's solver after each step. Its time is a share of the intervals.
            stops: Shares that no step crosses.
        """
        import scipy.integrate

        lengths = ends - starts
        # A change at either end belongs to the interval beyond it.
        early, late = np.minimum(starts, ends), np.maximum(starts, ends)
        inside = np.nextafter(early, late), np.nextafter(late, early)

        def scaled(share: float, flat: Array) -> Array:
            t = np.minimum(np.maximum(starts + share * lengths, inside[0]), inside[1])
            return (lengths[:, None] * rate(share, t, flat.reshape(initial.shape))).ravel()

        # The solver holds the mean error, in which one interval could hide.
        relative, absolute = (tolerance / len(starts) ** 0.5 for tolerance in tolerances)
        with np.errstate(all="ignore"):
            ticks = np.spacing(np.maximum(np.abs(starts), np.abs(ends))) / (late - early)
            if ticks.max() > relative / 10:
                # Far from time zero, dynamics that depend on time come in stairs.
                rates = [scaled(share, initial.ravel()) for share in (0, 0.4, 1)]
                stairs = ticks[:, None] * np.ptp(rates, axis=0).reshape(initial.shape)
                absolute = absolute + 10 * np.nan_to_num(stairs, posinf=0)
            values, longest = initial.ravel(), 0.0
            for begin, end in pairwise(sorted({0.0, *stops, 1.0})):
                first = end - begin if stops else first_step
                solver = getattr(scipy.integrate, self.method)(
                    scaled,
                    begin,
                    values,
                    end,
                    rtol=max(relative, 3e-14),
                    atol=np.maximum(np.broadcast_to(absolute, initial.shape).ravel(), 1e-300),
                    first_step=first if self.is_explicit else None,
                )
                if (step := self._finish(solver, watch)) is None:
                    raise NumericalError(
                        f"the integration stalls between times {time_text(early[0])} and "
                        f"{time_text(late[-1])}: the dynamics blow up there, or are noisy, or are "
                        f'stiff and need method="Radau", or switch within the step, as in a burn. '
                        f"Give such a switch times of its own, with no sensor available"
                    )
                values, longest = solver.y, max(longest, step)
        return values.reshape(initial.shape), longest

    def _finish(self, solver: Any, watch: Callable[[Any], None] | None) -> float | None:  # noqa: ANN401
        """The longest step, or `None` if it stalls."""
        longest, before = 0.0, solver.t
        for count in range(1, _MOST_STEPS):
            if self.is_explicit and count % _STEPS_TO_JUDGE == 0:
                left = solver.t_bound - solver.t
                if (solver.t - before) * _MOST_STEPS < left * _STEPS_TO_JUDGE:
                    break
                before = solver.t
            solver.step()
            if solver.status == "failed" or not np.isfinite(solver.y).all():
                break
            if watch:
                watch(solver)
            longest = max(longest, solver.step_size)
            if solver.status == "finished":
                return longest
        return None
