"""What the measurements alone determine."""

import dataclasses

import numpy as np

from .._base import _core
from .._base.errors import ModelError, pass_on
from .._base.progress import ProgressLike, reporter
from .._base.values import Array, to_array
from .._modelling.model import Model
from .._modelling.names import Names
from .._results.table import MOST_STATES, format_table, label, omitted
from .directions import echelon, long_axes

# An unobservable direction leaves out the states with a smaller share, in natural units.
_NEGLIGIBLE = 1e-7
# A weak direction leaves out the states with a smaller share.
_MINOR = 1e-3
_MOST_SHOWN = 6
# Numerical Jacobians blur an exact symmetry to about such an inflation, or more.
_SUSPECT = 1e7


@dataclasses.dataclass(frozen=True)
class Combination:
    """A joint change of states that the measurements do not see, or hardly.

    Attributes:
        direction: The change of each state that takes part, in its own unit, the largest share
            first. It is scaled so that the first changes by one.
        inflation: The sigma along it, over what it would be if these states could be told apart.
            It is infinite for an unobservable one.
    """

    direction: dict[str, float]
    inflation: float

    def __str__(self) -> str:
        changes = [f"{label(name, '')} {change:+.4g}" for name, change in self.direction.items()]
        more = len(changes) - _MOST_SHOWN
        return ", ".join(changes[:_MOST_SHOWN]) + (f" and {more} more" if more > 0 else "")


@dataclasses.dataclass(frozen=True, eq=False, repr=False)
class Observability:
    """What a filter knows when it starts from no prior.

    Attributes:
        sigma: Its sigma after each measurement, `(steps, n)`: infinite while undetermined.
        determined_at: For each state, the step from which on it is determined, or `None`.
        unobservable: Independent changes of the last state that the data never determine.
        weak: Changes of the last state that the data hardly see, the weakest first.
    """

    times: Array
    states: Names
    units: Names
    sigma: Array
    determined_at: dict[str, int | None]
    unobservable: tuple[Combination, ...]
    weak: tuple[Combination, ...]

    @property
    def observable(self) -> bool:
        """Whether the data determine every state by the last step."""
        return not self.unobservable

    @property
    def rank(self) -> int:
        """How many independent combinations of the states they determine."""
        return len(self.states) - len(self.unobservable)

    def __repr__(self) -> str:
        steps = [np.inf if step is None else step for step in self.determined_at.values()]
        rows: list[list[str | float]] = [
            [
                label(self.states[i], self.units[i]),
                "never" if steps[i] == np.inf else f"step {steps[i]}",
                self.sigma[-1, i],
            ]
            for i in np.sort(np.argsort(np.negative(steps), kind="stable")[:MOST_STATES])
        ]
        lines = [
            f"Observability of {len(self.times)} steps: rank {self.rank} of {len(self.states)}",
            format_table(("state", "determined from", "last sigma"), rows)
            + omitted(len(self.states)),
        ]
        for kind, combinations in ("unobservable", self.unobservable), ("weak", self.weak):
            for combination in combinations[:_MOST_SHOWN]:
                factor = f" ({combination.inflation:.3g} times)" * (kind == "weak")
                lines.append(f"{kind}{factor}: {combination}")
            if len(combinations) > _MOST_SHOWN:
                lines.append(f"... and {len(combinations) - _MOST_SHOWN} more {kind} directions")
        if self.weak and self.weak[0].inflation > _SUSPECT:
            lines.append(
                "So weak a direction may be unobservable but for the matrices' own errors."
            )
        return "\n".join(lines)


def observability(
    model: Model, *, threshold: float = 100, progress: ProgressLike = None
) -> Observability:
    """When each state becomes determined if none has a prior, and which combinations never do.

    The model's schedule and process noise count, and its `P0` does not. No finding depends on the
    units of the states.

    Args:
        threshold: The least `inflation` of a direction that is listed as weak.

    Example:
        >>> line = tc.Model(F=[[1, 1], [0, 1]], H=[1, 0], R=1, P0=1, steps=9, states=["x", "v"])
        >>> found = tc.observability(line.add(tc.Bias("bias", 1, measurement=1)))
        >>> found.determined_at
        {'x': None, 'v': 1, 'bias': None}
        >>> found.unobservable[0].direction
        {'x': 1.0, 'bias': -1.0}
    """
    if not isinstance(model, Model):
        raise ModelError(f"observability takes a Model, not {type(model).__name__}")
    limit = to_array(threshold, "threshold")
    if limit.ndim or not limit > 1:
        raise ModelError(f"threshold must be a number above 1, not {threshold!r}")
    system = model._complete("the model")
    with reporter(progress, "Observability") as report:
        sigma, unobservable, root, natural, warnings = _core.observability(system.core, report)
    pass_on(warnings)
    names, scales = system.states, np.array(natural)
    unobservable, root = (
        echelon(unobservable / scales[:, None], _NEGLIGIBLE),
        root / scales[:, None],
    )
    axes = long_axes(root, unobservable)
    undetermined_steps = (
        (np.isinf(sigma) * np.arange(1, len(sigma) + 1)[:, None]).max(axis=0).tolist()
    )
    return Observability(
        times=system.grid.times,
        states=names,
        units=system.units,
        sigma=sigma,
        determined_at={
            name: step if step < len(sigma) else None
            for name, step in zip(names, undetermined_steps, strict=True)
        },
        unobservable=tuple(
            Combination(_named(direction, direction * scales, names, 0), np.inf)
            for direction in unobservable.T
        ),
        weak=tuple(
            Combination(
                _named(axis / axes.conditional_sigmas, axis * scales, names, _MINOR), inflation
            )
            for axis, inflation in zip(axes.directions.T, axes.inflations.tolist(), strict=True)
            if inflation >= limit
        ),
    )


def _named(shares: Array, changes: Array, names: Names, least: float) -> dict[str, float]:
    magnitudes = np.abs(shares) / np.abs(shares).max()
    order = [i for i in np.argsort(-magnitudes.round(5), kind="stable") if magnitudes[i] > least]
    return {names[i]: float(changes[i] / changes[order[0]]) for i in order}
