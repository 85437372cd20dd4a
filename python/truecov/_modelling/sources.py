"""The sources of error that can be added to a model."""

from collections.abc import Mapping
from dataclasses import replace
from typing import ClassVar

import numpy as np

from .._base.errors import ModelError
from .._base.structured import Lazy
from .._base.values import Numbers, Varying
from . import arguments, masks
from .blocks import Blocks
from .discretize import discretize
from .given import is_computed
from .grid import Grid
from .histories import without_times
from .influence import InfluenceLike
from .labelled import Labelled, kept
from .names import Names, indexed
from .response import Motion
from .source import Parameter, Schedule, Source, UnitsLike
from .system import Process, System


class Bias(Source):
    """A random constant with standard deviation `sigma`, which is `inf` for no prior.

    Args:
        restarts: A mask of shape `(steps,)` or `(steps, channels)`. At each step where it is true,
            the bias is drawn anew, as for a new pass or after a cycle slip.
    """

    sigma = Parameter("The standard deviation.")
    restarts = Schedule("The steps at which it is drawn anew, or `None`.")
    _unbounded = ("sigma",)
    _sets: ClassVar = {"sigma": ("P0",), "restarts": ("F", "G", "Q", "S", "noises")}
    _mask = "restarts"

    def __init__(
        self,
        name: str,
        sigma: Numbers,
        *,
        restarts: Varying | None = None,
        dynamics: InfluenceLike = None,
        measurement: InfluenceLike = None,
        units: UnitsLike = None,
    ) -> None:
        super().__init__(name, dynamics, measurement, units, sigma=sigma)
        if not (
            restarts is None
            or callable(restarts)
            or isinstance(restarts, Lazy)
            or is_computed(restarts)
        ):
            restarts = kept(restarts, self._label("restarts"))
            if isinstance(restarts, Labelled) and restarts.ndim == 2:
                turned = restarts.transposed((1, 0) if restarts.axes[1].stamps else (0, 1))
                restarts = without_times(turned, self._label("restarts"), [])
            if restarts.ndim == 2 and restarts.shape[1] > 1 and not self._parameters["sigma"].ndim:
                self._parameters["sigma"] = np.full(restarts.shape[1], self._parameters["sigma"])
        self._given["restarts"] = restarts

    def _affects(self) -> Mapping[str, Names]:
        has_noise = self._snapshots.get("restarts") is not None
        return {**self._sets, "sigma": ("P0", "Q")} if has_noise else self._sets

    def _process(self, grid: Grid) -> Process:
        sigma, given = self._get("sigma"), self._snapshots.get("restarts")
        if given is None:
            return self._first_order(np.ones_like(sigma), None)
        is_new = masks.by_channel(given, self._label("restarts"), len(sigma), grid)[1:].astype(
            float
        )
        return replace(self._first_order(1 - is_new, sigma**2), G=Blocks.diagonal(is_new))

    def _apply(self, system: System) -> System:
        system, channels = super()._apply(system), self._channels()
        if self._snapshots.get("restarts") is None:
            biases = {**system.origins.biases, self.name: channels == (self.name,)}
            return replace(system, origins=replace(system.origins, biases=biases))
        restarts = {**system.origins.restarts, **{channel: channel for channel in channels}}
        return replace(system, origins=replace(system.origins, restarts=restarts))


class GaussMarkov(Source):
    """A stationary first-order process with standard deviation `sigma` and time constant `tau`."""

    sigma = Parameter("The standard deviation.")
    tau = Parameter("The time constant.")
    _unbounded = ("tau",)
    _sets: ClassVar = {"sigma": ("P0", "Q"), "tau": ("F", "Q")}

    def __init__(
        self,
        name: str,
        sigma: Numbers,
        tau: Numbers,
        *,
        dynamics: InfluenceLike = None,
        measurement: InfluenceLike = None,
        units: UnitsLike = None,
    ) -> None:
        super().__init__(name, dynamics, measurement, units, sigma=sigma, tau=tau)

    def _motions(self) -> list[Motion]:
        with np.errstate(divide="ignore", over="ignore"):
            return [
                Motion(((-1,),), rate, noise_by_rate=2) for rate in 1 / np.abs(self._get("tau"))
            ]

    def _process(self, grid: Grid) -> Process:
        intervals = grid.intervals[..., None]
        # With tau = 0 the process forgets everything, unless no time passes.
        with np.errstate(divide="ignore", invalid="ignore", over="ignore", under="ignore"):
            exponent = np.where(intervals > 0, -intervals / self._get("tau"), 0.0)
            decay, renewed = np.exp(exponent), -np.expm1(2 * exponent)
        return self._first_order(decay, self._get("sigma") ** 2 * renewed)


class RandomWalk(Source):
    """A process whose variance starts at `sigma**2` and grows by `rate**2` per unit of time."""

    rate = Parameter("The standard deviation of its change over one unit of time.")
    sigma = Parameter("The standard deviation at the first measurement.")
    _unbounded = ("sigma",)
    _sets: ClassVar = {"rate": ("Q",), "sigma": ("P0",)}

    def __init__(
        self,
        name: str,
        rate: Numbers,
        sigma: Numbers = 0,
        *,
        dynamics: InfluenceLike = None,
        measurement: InfluenceLike = None,
        units: UnitsLike = None,
    ) -> None:
        super().__init__(name, dynamics, measurement, units, rate=rate, sigma=sigma)

    def _motions(self) -> list[Motion]:
        return [Motion(((0,),), 0, noise=1)] * len(self._get("rate"))

    def _process(self, grid: Grid) -> Process:
        rate, intervals = self._get("rate"), grid.intervals[..., None]
        return self._first_order(np.ones_like(rate), rate**2 * intervals)


class Oscillation(Source):
    """A stationary second-order process with standard deviation `sigma`.

    `period` is the undamped period, and `damping` the ratio to critical damping. Undamped, it is a
    sinusoid of random phase and amplitude. Each channel adds two states: itself and its rate.
    `units` may have an entry for each state. Otherwise the rates have none.
    """

    sigma = Parameter("The standard deviation.")
    period = Parameter("The undamped period.")
    damping = Parameter("The ratio to critical damping.")
    _sets: ClassVar = {"sigma": ("P0", "Q"), "period": ("F", "Q", "P0"), "damping": ("F", "Q")}

    def __init__(
        self,
        name: str,
        sigma: Numbers,
        period: Numbers,
        damping: Numbers = 0,
        *,
        dynamics: InfluenceLike = None,
        measurement: InfluenceLike = None,
        units: UnitsLike = None,
    ) -> None:
        super().__init__(
            name, dynamics, measurement, units, sigma=sigma, period=period, damping=damping
        )

    def _motions(self) -> list[Motion]:
        return [
            Motion(((0, 1), (-1, -2 * damping)), 2 * np.pi / period, noise_by_rate=4 * damping)
            for period, damping in zip(self._get("period"), self._get("damping"), strict=True)
        ]

    def _process(self, grid: Grid) -> Process:
        intervals = grid.intervals
        states = tuple(name + part for name in self._channels() for part in ("", " rate"))
        F, Q, variances = [], [], []
        parameters = self._get("sigma"), 2 * np.pi / self._get("period"), self._get("damping")
        for channel, (sigma, frequency, damping) in enumerate(zip(*parameters, strict=True)):
            # In radians of the natural frequency, both states have unit variance.
            unit = discretize([[0, 1], [-1, -2 * damping]], [0, 4 * damping], intervals * frequency)
            scale, first = np.array([1, frequency]), 2 * channel
            F.append((first, first, Blocks.of(unit.F * np.outer(scale, 1 / scale))))
            Q.append((first, first, Blocks.of(unit.Q * np.outer(scale, scale) * sigma**2)))
            variances.extend((sigma * scale) ** 2)
        shape, G = (len(states), len(states)), Blocks.diagonal(np.ones(len(states)))
        whole_F, whole_Q = (Blocks.sum(grid.steps - 1, shape, *own) for own in (F, Q))
        return Process(whole_F, G, whole_Q, Blocks.diagonal(np.array(variances)), states, states, 2)


class WhiteNoise(Source):
    """Noise that is new at every step, with standard deviation `sigma` per step.

    It adds no state. With both `dynamics` and `measurement`, it correlates the two noises.
    """

    sigma = Parameter("The standard deviation at each step.")
    _sets: ClassVar = {"sigma": ("Q", "S"), "dynamics": ("G", "Q", "S"), "measurement": ("S",)}

    def __init__(
        self,
        name: str,
        sigma: Numbers,
        *,
        dynamics: InfluenceLike = None,
        measurement: InfluenceLike = None,
        units: UnitsLike = None,
    ) -> None:
        super().__init__(name, dynamics, measurement, units, sigma=sigma)

    def _apply(self, system: System) -> System:
        channels = self._channels()
        self._channel_units(len(channels))
        influence = self._influence(system, len(channels))
        return system.with_white_noise(self.name, channels, self._get("sigma"), influence)


class Offset(Source):
    """A known `value`. It adds no state, and varies with time only through its influence."""

    value = Parameter("The known value.")
    _sets: ClassVar = {"value": ("u",), "dynamics": ("u",), "measurement": ()}

    def __init__(
        self,
        name: str,
        value: Numbers,
        *,
        dynamics: InfluenceLike = None,
        measurement: InfluenceLike = None,
        units: UnitsLike = None,
    ) -> None:
        super().__init__(name, dynamics, measurement, units, value=value)

    def _apply(self, system: System) -> System:
        value = self._get("value")
        self._channel_units(len(value))
        return system.with_offset(self.name, value, self._influence(system, len(value)))


class Shaped(Source):
    """Any linear process `s[k+1] = F s[k] + G w[k]` of zero mean, with a channel for each state.

    `F`, `G`, `Q` and `P0` are given as in `Model`.
    """

    F = Parameter("The transition of its states.")
    G = Parameter("The influence of its noise.")
    Q = Parameter("The covariance of its noise.")
    P0 = Parameter("The covariance of its states at the first measurement.")
    _sets: ClassVar = {"F": ("F",), "G": ("G",), "Q": ("Q",), "P0": ("P0",)}

    def __init__(
        self,
        name: str,
        F: Varying,
        G: Varying | None,
        Q: Varying,
        P0: Numbers,
        *,
        dynamics: InfluenceLike = None,
        measurement: InfluenceLike = None,
        units: UnitsLike = None,
    ) -> None:
        super().__init__(name, dynamics, measurement, units)
        self._given |= {"F": F, "G": G, "Q": Q, "P0": P0}

    def _process(self, grid: Grid) -> Process:
        try:
            own = arguments.unmeasured(self._snapshots, grid)
        except ModelError as error:
            raise ModelError(self._label(str(error))) from error.__cause__

        def names(count: int) -> tuple[str, ...]:
            return (self.name,) if count == 1 else indexed(self.name, count)

        size = len(own.states)
        states = self._names if len(self._names) == size else names(size)
        return Process(own["F"], own["G"], own["Q"], own["P0"], states, names(len(own.noises)))
