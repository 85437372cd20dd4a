"""The one model type, for what an estimator assumes and for the truth alike."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any, Generic, Self, TypeVar, overload

import numpy as np
from numpy.typing import NDArray

from .._base import _core
from .._base.errors import ModelError
from .._base.sealing import sealed
from .._base.values import Array, Numbers, Varying, to_seed
from . import arguments
from .arguments import HISTORIES, LINEARIZED, Arguments
from .cumulative import looks_cumulative, warn_if_cumulative
from .edits import Drop, Edit, Override, apply, divide, overridden
from .in_force import in_force
from .labelled import Axis
from .labelled_arguments import for_new_model, for_replace
from .names import Names, listing, position, to_names
from .paths import followed
from .revision import changed_source, with_source
from .source import Source
from .system import System
from .uneven import stale_matrices, warn_of_stale

T = TypeVar("T")
_TAKES_TIMES = "takes times"
_NO_TIMES = "takes its times from the data, and has none yet; give it dt or times"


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
        if model is None:
            return self
        system, name = model._system.as_given, self._name
        if name in ("F", "Q") and model._takes_times:
            raise AttributeError(f"there is no {name}, since the model {_NO_TIMES}")
        value = system.dense(name) if name in system.matrices else getattr(system, name)
        # Even a sealed array can be given another shape, so each caller gets a view of its own.
        return sealed(value) if isinstance(value, np.ndarray) else value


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
    axis fewer. `F`, `G`, `Q`, `S`, `u` and `B` take `steps - 1` or `steps` entries. A covariance
    may be a scalar or its diagonal. A scalar fills a vector, a 1-D `H` is one row, and a 1-D `G`
    one column. `G` defaults to the identity. Large matrices may be SciPy's sparse ones, `Diagonal`
    or `Lazy`. The attributes give each matrix written out, which can take much memory.

    Args:
        x0, P0: The prior at the first measurement. `inf` on the diagonal of `P0` means no prior.
        B: How commands move the state: `x[k+1]` gains `B[k] c[k]`. A 1-D `B` is one column. `c` is
            zero, unless an analysis is given `control=`.
        steps: The number of measurement times, unless `times` or a measurement stack gives it.
        dt, times: The even spacing of the measurements, 1 by default, or else their times.
            Dates count from the first one.
        time_unit: The unit of `dt`, `times` and `tau`, such as `"s"`, which dates imply. It labels
            axes, and lets data with dates or another unit be placed on the steps.
        available: A `(steps, m)` mask of which sensors report when. Where one does not, its
            entries of `H`, `R`, `d` and `S` may be NaN.
        states, sensors, noises, commands: The names of the elements of `x`, `y`, `w` and `c`.
        units: The unit of each state, as a label.
        periods: The period of each sensor that wraps, such as `{"compass": 360}`. The estimators
            give each of its values the whole turns that bring it nearest to its prediction.

    Example:
        >>> assumed = tc.Model(F=[[1, 1], [0, 1]], H=[1, 0], R=4, P0=100, states=["x", "v"])
        >>> truth = assumed.replace(R=9).add(tc.Bias("bias", sigma=2, measurement=1))
        >>> truth.states, truth.H.tolist()
        (('x', 'v', 'bias'), [[1.0, 0.0, 1.0]])
    """

    __slots__ = ("_arguments", "_edits", "_own", "_system")
    _arguments: Arguments
    _edits: tuple[Edit, ...]
    # The arguments alone, and with the edits.
    _own: System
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
        B: Varying | None = None,
        steps: int | None = None,
        dt: float | None = None,
        times: Numbers | None = None,
        time_unit: str | None = None,
        available: Varying | None = None,
        states: Sequence[str] | None = None,
        units: Sequence[str] | None = None,
        sensors: Sequence[str] | None = None,
        noises: Sequence[str] | None = None,
        commands: Sequence[str] | None = None,
        periods: Mapping[str, float] | None = None,
    ) -> None:
        keywords = {name: value for name, value in locals().items() if name != "self"}
        self.__setstate__((arguments.snapshot(for_new_model(keywords)), ()))
        self._warn_of_uneven_steps(None)
        warn_if_cumulative(self._arguments["F"], self._own.grid)

    F = _Part[Array]("The state transition.")
    G = _Part[Array]("The influence of the process noise.")
    Q = _Part[Array]("The covariance of the process noise.")
    S = _Part[Array]("The covariance of the process noise with the measurement noise.")
    u = _Part[Array]("The known input.")
    B = _Part[Array]("The influence of the commands.")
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
    commands = _Part[Names]("The names of the elements of `c`.")

    @property
    def steps(self) -> int | None:
        """The number of measurement times, if anything fixes it."""
        return self._system.grid.steps if self._system.grid.known else None

    @property
    def dt(self) -> float | None:
        """The spacing of the measurements, unless only `times` were given."""
        return None if self._takes_times else self._system.grid.dt

    @property
    def times(self) -> Array | None:
        """The measurement times, if anything fixes their number."""
        return sealed(self._system.grid.times) if self.steps and not self._takes_times else None

    @property
    def time_unit(self) -> str | None:
        """The unit of `dt`, `times` and `tau`, if the model has one."""
        return self._system.grid.unit

    @property
    def periods(self) -> dict[str, float]:
        """The period of each sensor that wraps."""
        return {**self._system.periods.by_sensor}

    @property
    def sources(self) -> Names:
        """The names of the sources."""
        return tuple(self._system.sources)

    def replace(self, **changes: Any) -> "Model":  # noqa: ANN401
        """A model with other arguments. Its sources stay on top, and follow a new time grid.

        So `Q=2` or `R=4` sets the model's own noise, and not that of its sources. An argument with
        the size of the whole model, such as `P0=4 * model.P0`, sets the sources' part too.
        """
        matched = for_replace(changes, self._arguments, self._own, self._system, self._edits)
        changed = arguments.followed_periods(arguments.snapshot(matched), self._system)
        if changed.get("times") is not None:
            changed = {"steps": None, "dt": None, **changed}
        elif changed.get("dt") is not None and self._arguments["times"] is not None:
            changed = {"steps": self.steps, "times": None, **changed}
        changed = {"time_unit": self.time_unit, **changed}
        F = changed.get("F")
        changed, edits = divide(changed, self._own, self._system, self._edits)
        kept = {name: rows for name, rows in self._histories.items() if name not in changes}
        given = {**self._arguments, **changed, HISTORIES: kept | changed.get(HISTORIES, {})}
        if "steps" not in changes and not arguments.fixes_steps(given):
            given["steps"] = self.steps
        model = _made(given, edits)
        model._warn_of_uneven_steps(self)
        if F is not None and not looks_cumulative(self._arguments["F"], self._own.grid):
            warn_if_cumulative(F, model._own.grid)
        return model._with_paths_from(self) if "Q" in changes else model

    def _warn_of_uneven_steps(self, old: "Model | None") -> None:
        """Unless the model that it was made from has done so."""

        def stale(model: Model) -> list[str]:
            return stale_matrices(model._own, model._system, overridden(model._edits))

        if (names := stale(self)) and not (old and stale(old)):
            warn_of_stale(names, self._system.grid.times)

    def _with_paths_from(self, old: "Model") -> "Model":
        """Settled now, since only `old` shows which entries of a whole `Q` were left alone."""
        last = self._edits[-1] if self._system.origins.carriers else None
        if not isinstance(last, Override) or "Q" not in last.given:
            return self
        before, after, earlier = old._system, self._system, self._edits[:-1]
        is_same_size = len(before.noises) == len(after.noises)
        if not is_same_size or not np.array_equal(before.grid.times, after.grid.times):
            before = apply(self._own, earlier)
        if (Q := followed(before, after)) is None:
            return self
        return _made(self._arguments, (*earlier, Override({**last.given, "Q": Q})))

    def add(self, *sources: Source) -> "Model":
        """A model with these sources too. Their states follow the model's own."""
        for source in sources:
            if not isinstance(source, Source):
                raise ModelError(f"add takes sources such as Bias, one by one, not {source!r}")
        ours = [source._snapshot(self._system, ("dynamics",)) for source in sources]
        steps = self.steps or next(filter(None, (source._steps() for source in ours)), None)
        model, ready = self if steps == self.steps else self.replace(steps=steps), list[Source]()
        for source in ours:
            # The labels of its dynamics may name the states of the sources before it.
            if source._given and ready:
                model, ready = model._edited(*ready), []
            ready.append(source._snapshot(model._system))
        return model._edited(*ready)

    def source(self, name: str) -> Source:
        """The source of this name, with its parameters as `replace` and `drop` have left them.

        It is a `Shaped` if its matrices have been replaced by some that its own kind cannot have.
        Correlations with other states are not part of a source.
        """
        return in_force(name, self._own, self._system, self._edits).source

    def replace_source(self, name: str, **changes: Any) -> "Model":  # noqa: ANN401
        """A model in which this source has other arguments. Its states keep their place.

        One number stands for every channel of a vector source. An influence is read against the
        states and channels that the model has now.

        Example:
            >>> model = tc.Model(F=1, H=1, R=1, P0=1).add(tc.Bias("bias", 2, measurement=1))
            >>> model.replace_source("bias", sigma=3).source("bias")
            Bias('bias', sigma=3.0)
        """
        source = changed_source(name, changes, self._own, self._system, self._edits)
        steps = self.steps or source._steps()
        model = self if steps == self.steps else self.replace(steps=steps)
        edits = with_source(source, changes, model._own, model._system, model._edits)
        return _made(model._arguments, edits)

    def drop(self, *states: str) -> "Model":
        """A model without these states. The name of a source drops all of it."""
        sources, edits = self._system.sources, list(self._edits)
        dropped: list[str] = []
        for name in dict.fromkeys(to_names(states, "drop, which takes names one by one,")):
            position(
                name, [*dict.fromkeys((*self.states, *sources))], "cannot drop the unknown state"
            )
            dropped.extend(sources.get(name, (name,)))
            if sources.get(name) == ():
                index = max(i for i, edit in enumerate(edits) if getattr(edit, "name", "") == name)
                if any(isinstance(edit, Override) for edit in edits[index:]):
                    raise ModelError(f"drop {name!r} before giving arguments for the whole model")
                del edits[index]
        for channel, parts in self._system.parts.items():
            if channel not in dropped and (alone := [part for part in parts if part in dropped]):
                raise ModelError(
                    f"{alone[0]!r} is a part of {channel!r}, and cannot be dropped alone; for "
                    f"fewer states, give replace_source a narrower band"
                )
        if set(self.states) <= set(self._system.with_parts(dropped)):
            raise ModelError("cannot drop every state")
        model = self if len(edits) == len(self._edits) else _made(self._arguments, tuple(edits))
        return model._edited(Drop(tuple(dropped))) if dropped else model

    def simulate(self, *, seed: int | None = None) -> History:
        """One random history.

        `y` is NaN where a sensor does not report. A state without a prior starts at its `x0`.
        """
        seed = to_seed(seed)
        return History(*_core.simulate(self._complete("the model").core, seed), seed)

    @property
    def _histories(self) -> dict[str, Axis]:
        return dict(self._arguments.get(HISTORIES, {}))

    @property
    def _is_linearized(self) -> bool:
        return LINEARIZED in self._arguments

    @property
    def _nonlinearity(self) -> object | None:
        """What `linearize` has kept of the nonlinear system. An older pickle has only the mark."""
        record = self._arguments.get(LINEARIZED)
        return None if record is True else record

    def _as_linearized(self, found: Mapping[str, object]) -> "Model":
        """With the matrices that `linearize` has found, which need none of `replace`'s doubts."""
        return _made({**self._arguments, **arguments.snapshot(found), LINEARIZED: True}, ())

    def _with_nonlinearity(self, record: object) -> "Model":
        return self._marked(LINEARIZED, record)

    @property
    def _takes_times(self) -> bool:
        """Whether it waits for `replace` to give it times. Until then, its steps mean nothing."""
        given = self._arguments
        return _TAKES_TIMES in given and given["dt"] is None and given["times"] is None

    def _taking_times(self) -> "Model":
        return self._marked(_TAKES_TIMES)

    def _require_times(self, role: str) -> None:
        if self._takes_times:
            raise ModelError(f"{role} {_NO_TIMES}")

    def _marked(self, mark: str, value: object = True) -> "Model":
        """The mark is among the arguments, so that every copy and edit of the model keeps it."""
        model = object.__new__(Model)
        model._set({**self._arguments, mark: value}, self._edits, self._own, self._system)
        return model

    def _complete(self, role: str) -> System:
        self._require_times(role)
        if self.steps is None:
            raise ModelError(f"{role} does not say how many steps it has; give steps= or times=")
        return self._system

    def _edited(self, *edits: Edit) -> "Model":
        model = object.__new__(Model)
        model._set(self._arguments, self._edits + edits, self._own, apply(self._system, edits))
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
        own = arguments.resolve(given)
        self._set(given, edits, own, apply(own, edits))

    def __repr__(self) -> str:
        parts = [f"states {listing(self.states)}", f"sensors {listing(self.sensors)}"]
        parts += [f"commands {listing(self.commands)}"] if self.commands else []
        parts += [f"sources {listing(self.sources)}"] if self.sources else []
        parts += [f"{self.steps} steps"] if self.steps else []
        return f"<Model: {'; '.join(parts)}>"


def _made(given: Arguments, edits: tuple[Edit, ...]) -> Model:
    model = object.__new__(Model)
    model.__setstate__((given, edits))
    return model
