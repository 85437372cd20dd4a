"""A linear model of the errors about a nonlinear trajectory."""

import numbers
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from itertools import chain
from typing import Any, NamedTuple, get_args

import numpy as np

from .._base.errors import ModelError
from .._base.time_units import to_time_unit
from .._base.values import Array, Numbers, Varying, require_finite, to_array, to_choice, to_flag
from .._modelling.arguments import FOREIGN
from .._modelling.discretize import discretize
from .._modelling.grid import make_grid, to_times
from .._modelling.labelled_arguments import named_in
from .._modelling.matching import Along, Matcher
from .._modelling.model import Model
from .._modelling.named_axes import without_labels
from .._modelling.names import numbered, to_names
from .._modelling.shapes import to_matrix
from .._modelling.source import Source
from .differences import Points
from .function import BatchFunction, UserFunction, require_finite_at, require_function
from .integration import Density, Variations, follow
from .jacobian import STATE, Jacobian, JacobianLike, Variable, to_derivatives
from .parameters import (
    nominal_values,
    or_else,
    rough_scales,
    to_sources,
    to_variable,
    with_influence,
)
from .pulses import warn_of_missed_pulses
from .responses import Responses
from .solver import Method, Solver


@dataclass(frozen=True, eq=False)
class Trajectory:
    """The nominal states `x` and measurements `y` at the `times`, with time first."""

    times: Array
    x: Array
    y: Array


class Linearization(NamedTuple):
    """A `trajectory`, and a `model` of the deviations `x - trajectory.x` and `y - trajectory.y`."""

    model: Model
    trajectory: Trajectory


def linearize(
    dynamics: UserFunction,
    measurement: UserFunction,
    x0: Numbers,
    times: Numbers,
    *,
    R: Varying,
    P0: Numbers,
    Qc: Numbers | None = None,
    L: Numbers | UserFunction | None = None,
    parameters: Mapping[str, Numbers] | None = None,
    sources: Sequence[Source] = (),
    dynamics_jacobian: JacobianLike = None,
    measurement_jacobian: JacobianLike = None,
    check_jacobians: bool = True,
    time_unit: str | None = None,
    available: Varying | None = None,
    states: Sequence[str] | None = None,
    units: Sequence[str] | None = None,
    sensors: Sequence[str] | None = None,
    vectorized: bool = False,
    method: Method = "DOP853",
    tolerance: float = 1e-8,
    periods: Mapping[str, float] | None = None,
) -> Linearization:
    """The model of small deviations from a solution of a nonlinear system, and that solution.

    ::

        dx/dt = dynamics(t, x, **parameters) + L w
        y[k]  = measurement(times[k], x, **parameters) + v[k]

    `R`, `P0`, `available`, `states`, `units`, `sensors` and `periods` are as in `Model`.

    Args:
        times, time_unit: As in `Model`. The functions get dates as the time since the first one.
        x0: The nominal state at the first time. Or a whole trajectory, `(steps, n)`.
        Qc, L: The spectral density of the white noise `w`, and its influence, as in `discretize`.
            `L` may be a function like `dynamics`.
        parameters: Nominal values by name. Each function gets those that it has arguments for. The
            default of such an argument is a nominal value too.
        sources: The errors of parameters. Each is named after one, and has no influence of its own,
            as in `Bias("Cd", 0.2)`. A `GaussMarkov`, `RandomWalk`, `Oscillation` or `Flicker`
            moves between measurements, and is integrated exactly. Others are held over each step.
        dynamics_jacobian, measurement_jacobian: A function that gives the derivative by `x`. Or a
            dict of such functions, under `"x"` and the names of sources. The rest is numerical.
        check_jacobians: Whether to refuse given derivatives that differ by over 1% from numerical
            ones, at about a dozen times.
        vectorized: The functions take `t` as `(k,)` and `x` as `(k, n)`, and give results with `k`
            first. That is many times faster.
        method: SciPy's solver. A stiff system needs `"Radau"`, `"BDF"` or `"LSODA"`.
        tolerance: The relative error of a step's matrices. The trajectory gets a thousandth of it.

    Raises:
        NumericalError: The integration stalls.

    Example:
        >>> def fall(t, x, drag=0.004):
        ...     return [x[1], 9.8 - drag * x[1] ** 2]
        >>> truth, nominal = tc.linearize(
        ...     fall, lambda t, x: x[0], [0, 0], range(30), R=25, P0=[100, 1],
        ...     states=["depth", "speed"], sources=[tc.Bias("drag", 0.001)],
        ... )
        >>> truth.states
        ('depth', 'speed', 'drag')
    """
    stamps, unit = to_times(times, "times"), None if time_unit is None else to_time_unit(time_unit)
    grid = make_grid(None, None, stamps, 1, unit).times
    kinds = named_in({"states": states, "sensors": sensors})
    matcher = Matcher(lambda: make_grid(None, None, stamps, 1, unit))
    given: dict[str, Any] = {
        "x0": x0,
        "P0": P0,
        "R": R,
        "Qc": Qc,
        "available": available,
        "units": units,
    }
    given = without_labels(given | {"L": None if callable(L) else L}, kinds, matcher)
    x0, P0, R, Qc, available, units, constant_L = given.values()
    start = _to_start(x0, len(grid))
    n, sources = start.shape[-1], to_sources(sources)
    functions = [
        require_function(dynamics, "dynamics"),
        require_function(measurement, "measurement"),
    ]
    tables = [own for own in (dynamics_jacobian, measurement_jacobian) if isinstance(own, Mapping)]
    derived = {name for table in tables for name in table}
    values = nominal_values(
        parameters, sources, [*functions, L] if callable(L) else functions, derived
    )
    names = numbered("x", n) if states is None else to_names(states, "states")
    methods: tuple[Method, ...] = get_args(Method)
    if not isinstance(tolerance, numbers.Real) or not 1e-13 <= tolerance <= 1e-2:
        raise ModelError(f"tolerance must lie between 1e-13 and 1e-2, not {tolerance!r}")
    solver = Solver(
        to_choice(method, methods, "method"), float(tolerance), to_flag(vectorized, "vectorized")
    )

    def wrap(function: object, name: str) -> BatchFunction:
        batch = BatchFunction(function, name, values, solver.vectorized)
        batch.matched = _result_matcher(name, kinds, matcher)
        return batch

    f, h = wrap(dynamics, "dynamics"), wrap(measurement, "measurement")
    f.shape, first = (n,), (grid[:1], start.reshape(-1, n)[:1])
    # A model without the matrices finds the faults in these before the long part starts.
    blank = Model(
        F=np.eye(n),
        H=np.zeros((h(*first).shape[1], n)),
        R=R,
        P0=P0,
        times=stamps,
        time_unit=unit,
        available=available,
        states=states,
        units=units,
        sensors=sensors,
        periods=periods,
    )
    if L is not None and Qc is None:
        raise ModelError("L is given without Qc, the density of the noise that it carries")
    noise = wrap(L, "L") if callable(L) else constant_L
    density = _density(0 if Qc is None else Qc, noise, n, first)
    unknowns = [STATE, *(source.name for source in sources)]
    by_f = to_derivatives(dynamics_jacobian, "dynamics_jacobian", unknowns, wrap)
    by_h = to_derivatives(measurement_jacobian, "measurement_jacobian", unknowns, wrap)
    sigmas = np.sqrt(blank.P0.diagonal())
    variables = [to_variable(source, values.get(source.name), blank) for source in sources]

    floors = 1e-3 * np.minimum(or_else(sigmas, 1), 1)
    x = start if start.ndim == 2 else follow(f, start, grid, floors, solver)
    scales = rough_scales(np.abs(x).max(axis=0), sigmas)
    variables.insert(0, Variable(STATE, names, scales))
    # The dynamics at a measurement time are those of the interval that follows.
    y, after = h(grid, x), np.nextafter(grid, grid[-1])
    require_finite_at(
        y if blank.available is None else np.where(blank.available, y, 0), grid, h.name
    )
    wrapping = {blank.sensors.index(name): period for name, period in blank.periods.items()}
    sensing = Jacobian(h, by_h, variables, Points(grid, x, y), wrapping)
    moving = Jacobian(f, by_f, variables, Points(after, x, f.finite(after, x)))
    if to_flag(check_jacobians, "check_jacobians"):
        moving.check_given()
        sensing.check_given()
    if isinstance(noise, BatchFunction):
        noise.require_separate_rows(after[moving.probes], x[moving.probes])
    H = sensing.at_nodes(np.arange(len(grid)))
    wandering = {
        source.name: range(columns.start, columns.stop)
        for source in sources
        if source._motions() and (columns := moving.columns.get(source.name))
    }
    responses = Responses(f, moving, [*chain(*wandering.values())], solver) if wandering else None
    Z, Q = Variations(f, moving, density, solver).along(grid, x, scales, responses)
    warn_of_missed_pulses(f, moving, grid, Z, floors, solver)
    by_column = responses.by_column() if responses else {}

    found = {"F": Z[..., :n], "H": H[..., :n], "Q": 0 if Q is None else Q, FOREIGN: matcher.foreign}
    model = blank._as_linearized().replace(**found)
    influenced = [
        with_influence(
            source,
            _influence(Z, moving.columns.get(source.name)),
            _influence(H, sensing.columns.get(source.name)),
            [by_column[i] for i in wandering.get(source.name, ()) if i in by_column],
        )
        for source in sources
    ]
    return Linearization(model.add(*influenced), Trajectory(grid, x, y))


def _result_matcher(
    name: str, kinds: Mapping[str, Along], matcher: Matcher
) -> Callable[[object], object]:
    """For the results of the user's function of this name."""
    axes = [kinds["sensors" if name.startswith("measurement") else "states"]]
    if name == "L":
        axes.append(kinds["noises"])
    elif "_jacobian" in name:
        axes.append(kinds["states"] if name.endswith(("_jacobian", f"[{STATE!r}]")) else Along())
    return matcher.matching(lambda value: value, f"the result of {name}", axes)


def _influence(matrices: Array, columns: slice | None) -> Array | None:
    return matrices[..., columns] if columns and matrices[..., columns].any() else None


def _to_start(x0: Numbers, steps: int) -> Array:
    start = np.atleast_1d(require_finite(to_array(x0, "x0"), "x0"))
    if start.shape[:-1] not in ((), (steps,)) or not start.size:
        raise ModelError(f"x0 has shape {start.shape}, but must be a state, or ({steps}, n)")
    return start


def _density(
    Qc: Numbers, L: Numbers | BatchFunction | None, n: int, first: tuple[Array, Array]
) -> Density | None:
    """`L Qc L'` at any points, unless it is zero."""
    if isinstance(L, BatchFunction):
        L.shape = n, -1
        noise = L.finite(*first)[0]
    else:
        noise = to_array(np.eye(n) if L is None else L, "L")
        noise = to_matrix(noise, "L", (n, None), "column", ())
    size = noise.shape[1]
    density = to_matrix(to_array(Qc, "Qc"), "Qc", (size, size), "diagonal", ())
    # This checks both as a covariance, and gives their product.
    constant = discretize(np.zeros((n, n)), density, 1, L=noise).Q

    def at(t: Array, x: Array) -> Array:
        if not isinstance(L, BatchFunction):
            return constant[None]
        influence = L(t, x)
        return influence @ density @ influence.swapaxes(1, 2)

    return at if density.any() else None
