"""The one model type, for what an estimator assumes and for the truth alike."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, Generic, Self, TypeAlias, TypeVar, overload

import numpy as np
from numpy.typing import NDArray

from .. import _core
from .._errors import ModelError
from .._values import Array, Function, Numbers, Varying, to_seed
from . import arguments
from .arguments import Arguments
from .names import Names, listing, position
from .source import Source
from .system import MATRICES, VECTORS, System

# A source that was added, or the names of states that were dropped.
Edit: TypeAlias = Source | Names
T = TypeVar("T")

_SIZED = {"F", "G", "Q", "S", "u", "H", "x0", "P0", "states", "units", "noises"}


class _Part(Generic[T]):
    """A read-only attribute of the whole model, sources included."""

    def __init__(self, doc: str) -> None:
        self.__doc__ = doc

    def __set_name__(self, owner: type, name: str) -> None:
        self._name = name

    @overload
    def __get__(self, model: None, owner: type) -> Self: ...
    @overload
    def __get__(self, model: "Model", owner: type) -> T: ...
    def __get__(self, model: "Model | None", owner: type) -> object:
        return self if model is None else getattr(model._system, self._name)


@dataclass(frozen=True, eq=False)
class History:
    """One simulated run: states `x` and measurements `y`, time first, and the `seed` it used."""

    x: Array
    y: Array
    seed: int


class Model:
    """A linear system with Gaussian noise. It is immutable, and validated when made.

    ::

        x[k+1] = F[k] x[k] + G[k] w[k] + u[k]    cov(w[k]) = Q[k]    E[w[k] v[k]'] = S[k]
        y[k]   = H[k] x[k] + v[k] + d[k]         cov(v[k]) = R[k]    k = 0 .. steps-1

    A matrix is 2-D, 3-D with time first, or a function of `k`. The vectors `u` and `d` have one
    axis fewer. `F`, `G`, `Q`, `S` and `u` take `steps - 1` or `steps` entries. A covariance may be
    a scalar or its diagonal. A scalar fills a vector, a 1-D `H` is one row, and a 1-D `G` one
    column. `G` defaults to the identity.

    Args:
        x0, P0: The prior at the first measurement. `inf` on the diagonal of `P0` means no prior.
        steps: The number of measurement times, unless `times` or a measurement stack gives it.
        dt, times: The even spacing of the measurements, 1 by default, or else their times.
        available: A `(steps, m)` mask of which sensors report when.
        states, sensors, noises: The names of the elements of `x`, `y` and `w`.
        units: The unit of each state, as a label.
    """

    __slots__ = ("_arguments", "_edits", "_system")
    _arguments: Arguments
    _edits: tuple[Edit, ...]
    _system: System

    def __init__(
        self,
        *,
        F: Varying,
        H: Varying,
        R: Varying,
        P0: Numbers,
        Q: Varying = 0,
        G: Varying | None = None,
        S: Varying = 0,
        x0: Numbers = 0,
        u: Varying = 0,
        d: Varying = 0,
        steps: int | None = None,
        dt: float | None = None,
        times: Numbers | None = None,
        available: Varying | None = None,
        states: Sequence[str] | None = None,
        units: Sequence[str] | None = None,
        sensors: Sequence[str] | None = None,
        noises: Sequence[str] | None = None,
    ) -> None:
        keywords = {name: value for name, value in locals().items() if name != "self"}
        self.__setstate__((arguments.snapshot(keywords), ()))

    F = _Part[Array]("The state transition.")
    G = _Part[Array]("The influence of the process noise.")
    Q = _Part[Array]("The covariance of the process noise.")
    S = _Part[Array]("The covariance of the process noise with the measurement noise.")
    u = _Part[Array]("The known input.")
    H = _Part[Array]("The measurement matrix.")
    R = _Part[Array]("The covariance of the measurement noise.")
    d = _Part[Array]("The known measurement offset.")
    x0 = _Part[Array]("The mean of the state at the first measurement.")
    P0 = _Part[Array]("The covariance of the state at the first measurement.")
    available = _Part[NDArray[np.bool_] | None]("The tracking schedule, if there is one.")
    states = _Part[Names]("The names of the elements of `x`.")
    units = _Part[Names]("The unit of each state, or an empty text.")
    sensors = _Part[Names]("The names of the elements of `y`.")
    noises = _Part[Names]("The names of the elements of `w`.")

    @property
    def steps(self) -> int | None:
        """The number of measurement times, if anything fixes it."""
        return self._system.grid.steps if self._system.grid.known else None

    @property
    def dt(self) -> float | None:
        """The spacing of the measurements, unless only `times` were given."""
        return self._system.grid.dt

    @property
    def times(self) -> Array | None:
        """The measurement times, if anything fixes their number."""
        return self._system.grid.times if self._system.grid.known else None

    @property
    def sources(self) -> Names:
        """The names of the sources."""
        return tuple(self._system.sources)

    def replace(self, **changes: Any) -> "Model":  # noqa: ANN401
        """A model with other arguments. Its sources stay, and follow a new time grid.

        So `Q=2` or `R=4` sets the model's own noise, and not that of its sources. A matrix with
        the size of the whole model works too. The sources then become ordinary states.
        """
        changed = arguments.snapshot(changes)
        if changed.get("times") is not None:
            changed = {"steps": None, "dt": None} | changed
        elif changed.get("dt") is not None and self._arguments["times"] is not None:
            changed = {"steps": self.steps, "times": None} | changed
        readings = [(self._arguments, self._edits)]
        if self._edits and any(_has_size(changed[name]) for name in changed.keys() & _SIZED):
            whole = {name: getattr(self, name) for name in _SIZED | {*MATRICES, *VECTORS}}
            # After a drop, one size could fit both readings. The visible states then count.
            dropped = any(isinstance(edit, tuple) for edit in self._edits)
            readings.insert(0 if dropped else 1, ({**self._arguments, **whole}, ()))
        errors = []
        for given, edits in readings:
            try:
                return _made({**given, **changed}, edits)
            except ModelError as error:
                errors.append(error)
        raise _most_telling(errors)

    def add(self, *sources: Source) -> "Model":
        """A model with these sources too. Their states follow the model's own."""
        for source in sources:
            if not isinstance(source, Source):
                raise ModelError(f"add takes sources such as Bias, one by one, not {source!r}")
        return self._edited(*(source._snapshot() for source in sources))

    def drop(self, *states: str) -> "Model":
        """A model without these states. The name of a source drops all of it."""
        sources = self._system.sources
        dropped: list[str] = []
        edits = list(self._edits)
        for name in dict.fromkeys(map(str, states)):
            position(name, (*self.states, *sources), "cannot drop the unknown state")
            dropped.extend(sources.get(name, (name,)))
            if sources.get(name) == ():
                edits.remove(next(e for e in edits[::-1] if getattr(e, "name", None) == name))
        if set(self.states) <= set(dropped):
            raise ModelError("cannot drop every state")
        model = self if len(edits) == len(self._edits) else _made(self._arguments, tuple(edits))
        return model._edited(tuple(dropped)) if dropped else model

    def simulate(self, *, seed: int | None = None) -> History:
        """One random history.

        `y` is NaN where a sensor does not report. A state without a prior starts at its `x0`.
        """
        seed = to_seed(seed)
        return History(*_core.simulate(self._complete("the model").core, seed), seed)

    def _complete(self, role: str) -> System:
        if self.steps is None:
            raise ModelError(f"{role} does not say how many steps it has; give steps= or times=")
        return self._system

    def _edited(self, *edits: Edit) -> "Model":
        model = object.__new__(Model)
        model._set(self._arguments, self._edits + edits, _apply(self._system, edits))
        return model

    def _set(self, *values: object) -> None:
        for name, value in zip(Model.__slots__, values, strict=True):
            object.__setattr__(self, name, value)

    def __setattr__(self, name: str, value: object) -> None:
        raise AttributeError(f"a model cannot change; use model.replace({name}=...)")

    def __getstate__(self) -> tuple[Arguments, tuple[Edit, ...]]:
        return self._arguments, self._edits

    def __setstate__(self, state: tuple[Arguments, tuple[Edit, ...]]) -> None:
        given, edits = state
        self._set(given, edits, _apply(arguments.resolve(given), edits))

    def __repr__(self) -> str:
        parts = [f"states {listing(self.states)}", f"sensors {listing(self.sensors)}"]
        parts += [f"sources {listing(self.sources)}"] if self.sources else []
        parts += [f"{self.steps} steps"] if self.steps else []
        return f"<Model: {'; '.join(parts)}>"


def _made(given: Arguments, edits: tuple[Edit, ...]) -> Model:
    model = object.__new__(Model)
    model.__setstate__((given, edits))
    return model


def _apply(system: System, edits: Sequence[Edit]) -> System:
    for edit in edits:
        if isinstance(edit, tuple):
            for state in edit:
                position(state, system.states, "cannot drop the unknown state")
            system = system.without(edit)
        elif edit.name in (*system.states, *system.sources):
            raise ModelError(f"the model already has a state or source named {edit.name!r}")
        else:
            system = edit._apply(system)
    return system.validated()


def _has_size(value: object) -> bool:
    return isinstance(value, Function | tuple) or np.ndim(value) > 0  # type: ignore[arg-type]


def _most_telling(errors: list[ModelError]) -> ModelError:
    """A complaint about values says that the sizes fitted, so that reading was the one meant."""
    about_values = [error for error in errors if " but the model " not in str(error)]
    return (about_values or errors)[0]
