"""The filter parameters with the least true error."""

from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass
from typing import Any, Literal

import numpy as np

from .._base.errors import ModelError, NumericalError, PrecisionWarning, warn
from .._base.values import Array, Numbers, to_array, to_choice
from .._modelling.gains import Gain
from .._modelling.model import Model
from .._modelling.names import Names
from .._modelling.options import to_options
from .._modelling.outputs import OutputsLike
from .._modelling.pairing import warn_of_absent_measurements
from .._results.convert import Convertible, Labelled
from .._results.table import format_table, label
from .objective import ObjectiveLike, require_finite_best, to_goal
from .truths import analyze_each, to_truths

# How closely the parameters are found, as a share of their values.
_TOLERANCE = 1e-4


@dataclass(frozen=True, eq=False, repr=False)
class Tuning(Convertible):
    """The best filter that was found.

    Attributes:
        parameters: Its parameters, by name.
        model: What `make_assumed` makes of them.
        value: The mean or the worst of its `values`, which are the objective under each truth.
        at_bounds: The parameters that ended at a bound, beyond which a better filter may lie.
        converged: Whether the optimizer met its tolerance.
        evaluations: How many filters were analysed.
    """

    parameters: dict[str, float]
    model: Model
    value: float
    values: Array
    at_bounds: Names
    converged: bool
    evaluations: int

    def _labelled(self) -> Labelled:
        at_bound = [name in self.at_bounds for name in self.parameters]
        variables = {"value": [*self.parameters.values()], "at_bound": at_bound}
        labelled = Labelled({"parameter": [*self.parameters]}, {})
        labelled.variables.update({k: (("parameter",), np.array(v)) for k, v in variables.items()})
        labelled.variables["objective"] = ("truth",), self.values
        return labelled

    def __repr__(self) -> str:
        rows: list[list[str | float]] = [
            [label(name, ""), value, "at a bound" * (name in self.at_bounds)]
            for name, value in self.parameters.items()
        ]
        ending = "" if self.converged else ", which did not converge"
        title = f"Objective {self.value:.4g} after {self.evaluations} evaluations{ending}"
        return f"{title}\n{format_table(('parameter', 'value', ''), rows)}"


def tune(
    make_assumed: Callable[..., Model],
    truths: Model | Iterable[Model],
    bounds: Mapping[str, tuple[float, float]],
    objective: ObjectiveLike,
    *,
    over: Literal["mean", "worst"] = "mean",
    state_map: Numbers | None = None,
    gain: Gain = None,
    outputs: OutputsLike = None,
    threads: int | None = None,
) -> Tuning:
    """Finds the parameters of a filter with the least true error, over one truth or several.

    It samples the bounds on a log scale, and refines the best point by Nelder and Mead's method. So
    it repeats exactly, but may miss a narrow valley.

    Args:
        make_assumed: Takes the parameters as keywords, and returns the assumed model.
        bounds: The least and the most of each parameter, by name. Both are positive.
        objective: As for `select_states`.
        over: Whether the mean or the worst of the objective over the truths counts.

    Example:
        >>> model = tc.Model(F=1, Q=1, H=1, R=1, P0=1, steps=20)
        >>> truths = [model.replace(R=4)]
        >>> tuned = tc.tune(lambda R: model.replace(R=R), truths, {"R": (1, 99)}, "x0")
        >>> round(tuned.parameters["R"], 2)
        4.0
    """
    from scipy.optimize import minimize
    from scipy.stats import qmc

    models, goal, limits = to_truths(truths), to_goal(objective), _limits(bounds)
    combine = np.mean if to_choice(over, ("mean", "worst"), "over") == "mean" else np.max
    (low, high), count = np.log(limits).T, len(limits)
    tried: dict[tuple[float, ...], Array] = {}
    doubts: dict[tuple[float, ...], tuple[str, ...]] = {}
    has_warned = False

    def parameters(point: Array) -> dict[str, float]:
        return dict(zip(bounds, np.clip(np.exp(point), *limits.T).tolist(), strict=True))

    def cost(point: Array) -> float:
        nonlocal has_warned
        point = _folded(point, low, high)
        if (key := tuple(point)) not in tried:
            assumed = _made(make_assumed, parameters(point))
            options = to_options(assumed, models, gain, goal.smooth, outputs, goal.keep, 1, threads)
            try:
                results = analyze_each(assumed, models, state_map, options)
                tried[key], doubts[key] = np.array([*map(goal, results)]), results[0]._doubts
            except NumericalError:
                tried[key] = np.full(len(models), np.inf)
            else:
                has_warned = has_warned or warn_of_absent_measurements(
                    assumed, models, options.gain
                )
        # The optimizer subtracts its values.
        return min(float(combine(tried[key])), 1e300)

    shares = np.vstack([np.full(count, 0.5), qmc.Halton(count, scramble=False).random(12 * count)])
    best = min(low + shares * (high - low), key=cost)
    require_finite_best(float(combine(tried[tuple(best)])))
    # The first simplex can collapse on a ridge, so a second one starts where it ended.
    for size in (0.15, 0.01):
        inward = np.where(best < (low + high) / 2, size, -size) * (high - low)
        settings: Any = {"initial_simplex": best + np.vstack([np.zeros(count), np.diag(inward)])}
        settings |= {"xatol": _TOLERANCE, "fatol": np.inf, "maxfev": 400 * count}
        found = minimize(cost, best, method="Nelder-Mead", options=settings)
        best = _folded(found.x, low, high)
    is_at_bound = np.minimum(best - low, high - best) < 10 * _TOLERANCE
    value = cost(best)
    for message in doubts.get(tuple(best), ()):
        warn(message, PrecisionWarning)
    return Tuning(
        parameters=parameters(best),
        model=_made(make_assumed, parameters(best)),
        value=value,
        values=tried[tuple(best)],
        at_bounds=tuple(name for name, is_at in zip(bounds, is_at_bound, strict=True) if is_at),
        converged=bool(found.success),
        evaluations=len(tried),
    )


def _folded(point: Array, low: Array, high: Array) -> Array:
    """Mirrored at the bounds. To clip it there would flatten the simplex against them."""
    mirrored = high - np.abs((point - low) % (2 * (high - low)) - (high - low))
    return np.where((low <= point) & (point <= high), point, mirrored)


def _limits(bounds: object) -> Array:
    if not isinstance(bounds, Mapping) or not bounds or not all(isinstance(k, str) for k in bounds):
        raise ModelError(
            f"bounds must be a dict of (least, most) by parameter name, not {bounds!r}"
        )
    pairs = [to_array(given, f"bounds[{name!r}]") for name, given in bounds.items()]
    for name, pair in zip(bounds, pairs, strict=True):
        if pair.shape != (2,) or not 0 < pair[0] < pair[1] < np.inf:
            raise ModelError(
                f"bounds[{name!r}] must be two rising numbers, finite and positive for the log "
                f"scale, not {bounds[name]!r}"
            )
    return np.array(pairs)


def _made(make_assumed: Callable[..., Model], parameters: dict[str, float]) -> Model:
    try:
        return make_assumed(**parameters)
    except Exception as error:
        raise ModelError(f"make_assumed(**{parameters}) raised {error!r}") from error
