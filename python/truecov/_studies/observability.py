"""What the measurements alone determine."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from .. import _core
from .._errors import ModelError
from .._modelling.model import Model
from .._modelling.names import Names
from .._progress import ProgressLike, reporter
from .._results.table import MOST_STATES, format_table, label, omitted
from .._values import Array, to_array

# In natural units, a smaller share of a direction is rounding.
_ROUNDING = 1e-9
# A weak direction leaves out the states with a smaller share.
_MINOR = 1e-3
_MOST_SHOWN = 6


class Combination(NamedTuple):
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


@dataclass(frozen=True, eq=False, repr=False)
class Observability:
    """What a filter knows when it starts from no prior.

    Attributes:
        sigma: Its sigma after each measurement, `(steps, n)`: infinite while undetermined.
        determined_at: For each state, the step from which on it is determined, or `None`.
        unobservable: Independent changes of the last state that the data leave wholly open.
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
                size = f" ({combination.inflation:.3g} times)" * (kind == "weak")
                lines.append(f"{kind}{size}: {combination}")
            if len(combinations) > _MOST_SHOWN:
                lines.append(f"... and {len(combinations) - _MOST_SHOWN} more {kind} directions")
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
        >>> from truecov import Bias
        >>> line = Model(F=[[1, 1], [0, 1]], H=[1, 0], R=1, P0=1, steps=9, states=["x", "v"])
        >>> found = observability(line.add(Bias("bias", 1, measurement=1)))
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
        sigma, unseen, root, sizes = _core.observability(system.core, report)
    names, scales, steps = system.states, np.array(sizes), len(sigma)
    open_steps = (np.isinf(sigma) * np.arange(1, steps + 1)[:, None]).max(axis=0).tolist()
    unseen, root = _echelon(unseen / scales[:, None]), root / scales[:, None]
    return Observability(
        times=system.grid.times,
        states=names,
        units=system.units,
        sigma=sigma,
        determined_at={
            name: step if step < steps else None
            for name, step in zip(names, open_steps, strict=True)
        },
        unobservable=tuple(
            Combination(_named(direction, scales, names, 0), np.inf) for direction in unseen.T
        ),
        weak=_weak(root, unseen, scales, names, float(limit)),
    )


def _echelon(directions: Array) -> Array:
    """The same span, with a state of its own for each direction, so that few states mix."""
    from scipy.linalg import qr

    count = directions.shape[1]
    if not count:
        return directions
    # Among equals the first state leads, whatever the rounding.
    basis = np.linalg.qr(directions / np.abs(directions).max(axis=0))[0]
    leaders = np.sort(qr(basis.T * (1 - 1e-9) ** np.arange(len(basis)), pivoting=True)[-1][:count])
    weights = np.linalg.inv(directions[leaders])
    reduced = directions @ weights
    return np.where(np.abs(reduced) > _ROUNDING * np.abs(directions) @ np.abs(weights), reduced, 0)


def _weak(
    root: Array, unseen: Array, scales: Array, names: Names, threshold: float
) -> tuple[Combination, ...]:
    """The long axes of the covariance, with each state in units of its conditional sigma."""
    seen = _complement(unseen)
    correlated, lengths = _rows_scaled(seen.T @ root)
    axes, sigmas, _ = np.linalg.svd(correlated, full_matrices=False)
    # What is known exactly has no information to compare with.
    is_finite = sigmas > 1e-15 * sigmas.max(initial=0)
    information = (axes[:, is_finite] / sigmas[is_finite]).T @ (seen.T / lengths)
    weights = np.linalg.norm(information, axis=0)
    informed = np.flatnonzero(weights > 0)
    if not len(informed):
        return ()
    weights, unseen = weights[informed, None], unseen[informed]
    seen = _complement(unseen[:, unseen.any(axis=0)] * weights)
    axes, inflations, _ = np.linalg.svd(seen.T @ (root[informed] * weights), full_matrices=False)
    units, own = scales[informed] / weights[:, 0], tuple(names[i] for i in informed)
    return tuple(
        Combination(_named(seen @ axis, units, own, _MINOR), float(inflation))
        for axis, inflation in zip(axes.T, inflations, strict=True)
        if inflation >= threshold
    )


def _rows_scaled(matrix: Array) -> tuple[Array, Array]:
    lengths = np.linalg.norm(matrix, axis=1, keepdims=True)
    lengths[lengths == 0] = 1
    return matrix / lengths, lengths


def _complement(directions: Array) -> Array:
    """Orthonormal columns across the directions. A state that they leave alone keeps its own."""
    moved = directions.any(axis=1)
    across = np.linalg.svd(_rows_scaled(directions[moved].T)[0].T)[0][:, directions.shape[1] :]
    identity = np.eye(len(directions))
    return np.hstack([identity[:, ~moved], identity[:, moved] @ across])


def _named(shares: Array, units: Array, names: Names, least: float) -> dict[str, float]:
    sizes = np.abs(shares) / np.abs(shares).max()
    order = [i for i in np.argsort(-sizes.round(6), kind="stable") if sizes[i] > least]
    changes = shares * units
    return {names[i]: float(changes[i] / changes[order[0]]) for i in order}
