"""A linear model of the errors about a nonlinear trajectory."""

import numbers
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple, get_args

import numpy as np

from .._base.errors import ModelError
from .._base.time_units import to_time_unit
from .._base.values import (
    Array,
    Numbers,
    Varying,
    frozen,
    require_finite,
    to_array,
    to_choice,
    to_flag,
)
from .._modelling.arguments import FOREIGN
from .._modelling.grid import make_grid, to_times
from .._modelling.labelled_arguments import named_in
from .._modelling.matching import Along, Matcher
from .._modelling.model import Model
from .._modelling.named_axes import without_labels
from .._modelling.names import numbered, to_names
from .._modelling.source import Source
from .differences import Points
from .evaluator import Evaluator
from .function import BatchFunction, UserFunction, require_finite_at, require_function, unchanged
from .jacobian import STATE, JacobianLike, Variable, to_derivatives
from .noise import depends_on_state, first_influence, require_own_kind, to_density
from .nonlinearity import Nonlinearity
from .parameters import (
    nominal_values,
    or_else,
    rough_scales,
    to_sources,
    to_variable,
    with_influence,
)
from .shortcut import Shortcut
from .solver import Method, Solver
from .steps import Steps, integrated, nominal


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
    discrete: bool = False,
    Q: Varying | None = None,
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

    Or, with `discrete=True`::

        x[k+1] = dynamics(times[k], x[k], **parameters) + L w[k]

    With the extra `nonlinear`, plain NumPy functions are traced, which gives exact derivatives and
    is much faster. Any other function is differenced.

    `R`, `P0`, `available`, `states`, `units`, `sensors` and `periods` are as in `Model`.

    Args:
        times, time_unit: As in `Model`. The functions get dates as the time since the first one.
        x0: The nominal state at the first time. Or a whole trajectory, `(steps, n)`.
        Qc, L: The spectral density of the white noise `w`, and its influence, as in `discretize`.
            `L` may be a function like `dynamics`.
        discrete, Q: `dynamics` returns the next state. `Q` then takes the place of `Qc`: it is the
            covariance of `w[k]`, as in `Model`. Every source is held over a step.
        parameters: Nominal values by name. Each function gets those that it has arguments for. The
            default of such an argument is a nominal value too.
        sources: The errors of parameters. Each is named after one, and has no influence of its own,
            as in `Bias("Cd", 0.2)`. A `GaussMarkov`, `RandomWalk`, `Oscillation` or `Flicker`
            moves between measurements, and is integrated exactly. Others are held over each step.
        dynamics_jacobian, measurement_jacobian: A function that gives the derivative by `x`. Or a
            dict of such functions, under `"x"` and the names of sources. The rest is found.
        check_jacobians: Whether to refuse given derivatives that differ by over 1% from numerical
            ones, at about a dozen times.
        vectorized: The functions take `t` as `(k,)` and `x` as `(k, n)`, and give results with `k`
            first. That is many times faster for a function that cannot be traced.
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
        "Q": Q,
        "available": available,
        "units": units,
    }
    given = without_labels(given | {"L": None if callable(L) else L}, kinds, matcher)
    x0, P0, R, Qc, Q, available, units, constant_L = given.values()
    is_discrete = to_flag(discrete, "discrete")
    require_own_kind(is_discrete, Q, Qc, L)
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
    noise = wrap(L, "L") if callable(L) else constant_L
    G = first_influence(noise, n, first) if is_discrete and L is not None else None
    if G is not None and callable(L):
        G = np.broadcast_to(G, (len(grid), *G.shape))
    # A model without the matrices finds the faults in these before the long part starts.
    blank = Model(
        F=np.eye(n),
        H=np.zeros((h(*first).shape[1], n)),
        R=R,
        P0=P0,
        Q=0 if Q is None else Q,
        G=G,
        times=stamps,
        time_unit=unit,
        available=available,
        states=states,
        units=units,
        sensors=sensors,
        periods=periods,
    )
    density = None if is_discrete else to_density(0 if Qc is None else Qc, noise, n, first)
    unknowns = [STATE, *(source.name for source in sources)]
    by_f = to_derivatives(dynamics_jacobian, "dynamics_jacobian", unknowns, wrap)
    by_h = to_derivatives(measurement_jacobian, "measurement_jacobian", unknowns, wrap)
    sigmas = np.sqrt(blank.P0.diagonal())
    uncertain = [to_variable(source, values.get(source.name), blank) for source in sources]

    def variables_along(x: Array) -> list[Variable]:
        scales = rough_scales(np.abs(x).reshape(-1, n).max(axis=0), sigmas)
        return [Variable(STATE, names, scales, sigmas), *uncertain]

    floors = 1e-3 * np.minimum(or_else(sigmas, 1), 1)
    fast_f = Shortcut(f, by_f, variables_along(start))
    fast_h = Shortcut(h, by_h, variables_along(start))
    x, nodes = nominal(
        fast_f, start, grid, variables_along, floors, None if is_discrete else solver
    )
    variables, y = variables_along(x), h(grid, x)
    require_finite_at(
        y if blank.available is None else np.where(blank.available, y, 0), grid, h.name
    )
    fast_h.check(Points(grid, x, y), variables)
    wrapping = {blank.sensors.index(name): period for name, period in blank.periods.items()}
    sensing = fast_h.jacobian(by_h, variables, Points(grid, x, y), wrapping)
    moving = fast_f.jacobian(by_f, variables, nodes)
    if to_flag(check_jacobians, "check_jacobians"):
        moving.check_given()
        sensing.check_given()
    if isinstance(noise, BatchFunction):
        noise.require_separate_rows(nodes.t[moving.probes], nodes.x[moving.probes])
    H = sensing.at_nodes(np.arange(len(grid)))
    found: dict[str, Any] = {"H": H[..., :n], FOREIGN: matcher.foreign}
    if is_discrete:
        steps = Steps(moving.at_nodes(np.arange(len(nodes.t)))[: len(grid) - 1], None, {})
        if isinstance(noise, BatchFunction):
            found["G"] = noise.finite(nodes.t, nodes.x)
    else:
        steps = integrated(fast_f, moving, grid, density, sources, floors, solver)
        found["Q"] = 0 if steps.Q is None else steps.Q
    model = blank._as_linearized({"F": steps.Z[..., :n], **found})

    taken = [own for own in uncertain if own.name in values]
    record = Nonlinearity(
        times=frozen(grid.copy()),
        x=frozen(x.copy()),
        y=frozen(y.copy()),
        F=model._arguments["F"],
        H=model._arguments["H"],
        states=model.states,
        is_discrete=is_discrete,
        is_integrated=not is_discrete and start.ndim == 1,
        tolerance=solver.tolerance,
        is_stiff=not solver.is_explicit,
        scales=variables[0].scales,
        has_varying_noise=depends_on_state(noise, grid, x, variables),
        parameters={own.name: f.flattened(values, [own.name]) for own in taken},
        parameter_scales={own.name: own.scales for own in taken},
        dynamics=Evaluator(fast_f, moving),
        measurement=Evaluator(fast_h, sensing),
    )
    influenced = [
        with_influence(
            source,
            _influence(steps.Z, moving.columns.get(source.name)),
            _influence(H, sensing.columns.get(source.name)),
            steps.responses.get(source.name, ()),
        )
        for source in sources
    ]
    for source in influenced:
        takers = (own for own in (f, h) if source.name in own.parameters)
        source._takers = {own.name: record.token for own in takers}
    return Linearization(model._with_nonlinearity(record).add(*influenced), Trajectory(grid, x, y))


def _result_matcher(
    name: str, kinds: Mapping[str, Along], matcher: Matcher
) -> Callable[[object], object]:
    """For the results of the user's function of this name."""
    axes = [kinds["sensors" if name.startswith("measurement") else "states"]]
    if name == "L":
        axes.append(kinds["noises"])
    elif "_jacobian" in name:
        axes.append(kinds["states"] if name.endswith(("_jacobian", f"[{STATE!r}]")) else Along())
    return matcher.matching(unchanged, f"the result of {name}", axes)


def _influence(matrices: Array, columns: slice | None) -> Array | None:
    return matrices[..., columns] if columns and matrices[..., columns].any() else None


def _to_start(x0: Numbers, steps: int) -> Array:
    start = np.atleast_1d(require_finite(to_array(x0, "x0"), "x0"))
    if start.shape[:-1] not in ((), (steps,)) or not start.size:
        raise ModelError(f"x0 has shape {start.shape}, but must be a state, or ({steps}, n)")
    return start
