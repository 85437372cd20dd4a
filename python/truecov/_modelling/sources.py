"""The seven sources of error that can be added to a model."""

from dataclasses import replace

import numpy as np

from .._base.errors import ModelError
from .._base.values import Numbers, Varying
from . import arguments
from .discretize import discretize
from .influence import InfluenceLike
from .names import indexed
from .source import Source
from .system import Process, System


class Bias(Source):
    """A random constant with standard deviation `sigma`."""

    _unbounded = ("sigma",)

    def __init__(
        self,
        name: str,
        sigma: Numbers,
        *,
        dynamics: InfluenceLike = None,
        measurement: InfluenceLike = None,
    ) -> None:
        super().__init__(name, dynamics, measurement, sigma=sigma)

    def _apply(self, system: System) -> System:
        system = self._first_order(system, np.ones_like(self._get("sigma")), None)
        biases = {**system.origins.biases, self.name: self._channels() == (self.name,)}
        return replace(system, origins=replace(system.origins, biases=biases))


class GaussMarkov(Source):
    """A stationary first-order process with standard deviation `sigma` and time constant `tau`."""

    _unbounded = ("tau",)

    def __init__(
        self,
        name: str,
        sigma: Numbers,
        tau: Numbers,
        *,
        dynamics: InfluenceLike = None,
        measurement: InfluenceLike = None,
    ) -> None:
        super().__init__(name, dynamics, measurement, sigma=sigma, tau=tau)

    def _apply(self, system: System) -> System:
        intervals = system.grid.intervals[..., None]
        # With tau = 0 the process forgets everything, unless no time passes.
        with np.errstate(divide="ignore", invalid="ignore", over="ignore", under="ignore"):
            exponent = np.where(intervals > 0, -intervals / self._get("tau"), 0.0)
            decay, renewed = np.exp(exponent), -np.expm1(2 * exponent)
        return self._first_order(system, decay, self._get("sigma") ** 2 * renewed)


class RandomWalk(Source):
    """A process whose variance starts at `sigma**2` and grows by `rate**2` per unit of time."""

    _unbounded = ("sigma",)

    def __init__(
        self,
        name: str,
        rate: Numbers,
        sigma: Numbers = 0,
        *,
        dynamics: InfluenceLike = None,
        measurement: InfluenceLike = None,
    ) -> None:
        super().__init__(name, dynamics, measurement, rate=rate, sigma=sigma)

    def _apply(self, system: System) -> System:
        rate, intervals = self._get("rate"), system.grid.intervals[..., None]
        return self._first_order(system, np.ones_like(rate), rate**2 * intervals)


class Oscillation(Source):
    """A stationary second-order process with standard deviation `sigma`.

    `period` is the undamped period, and `damping` the ratio to critical damping. Undamped, it is a
    sinusoid of random phase and amplitude. Each channel adds two states: itself and its rate.
    """

    def __init__(
        self,
        name: str,
        sigma: Numbers,
        period: Numbers,
        damping: Numbers = 0,
        *,
        dynamics: InfluenceLike = None,
        measurement: InfluenceLike = None,
    ) -> None:
        super().__init__(name, dynamics, measurement, sigma=sigma, period=period, damping=damping)

    def _apply(self, system: System) -> System:
        intervals = system.grid.intervals
        states = tuple(name + part for name in self._channels() for part in ("", " rate"))
        F, Q = np.zeros((2, *intervals.shape, len(states), len(states)))
        variances = []
        parameters = self._get("sigma"), 2 * np.pi / self._get("period"), self._get("damping")
        for channel, (sigma, frequency, damping) in enumerate(zip(*parameters, strict=True)):
            # In radians of the natural frequency, both states have unit variance.
            unit = discretize([[0, 1], [-1, -2 * damping]], [0, 4 * damping], intervals * frequency)
            scale, pair = np.array([1, frequency]), slice(2 * channel, 2 * channel + 2)
            F[..., pair, pair] = unit.F * np.outer(scale, 1 / scale)
            Q[..., pair, pair] = unit.Q * np.outer(scale, scale) * sigma**2
            variances.extend((sigma * scale) ** 2)
        identity = np.eye(len(states))
        process = Process(F, identity, Q, np.diag(variances), identity[::2], states, states)
        return self._with_process(system, process)


class WhiteNoise(Source):
    """Noise that is new at every step, with standard deviation `sigma` per step.

    It adds no state. With both `dynamics` and `measurement`, it correlates the two noises.
    """

    def __init__(
        self,
        name: str,
        sigma: Numbers,
        *,
        dynamics: InfluenceLike = None,
        measurement: InfluenceLike = None,
    ) -> None:
        super().__init__(name, dynamics, measurement, sigma=sigma)

    def _apply(self, system: System) -> System:
        channels = self._channels()
        influence = self._influence(system, len(channels))
        return system.with_white_noise(self.name, channels, self._get("sigma"), influence)


class Offset(Source):
    """A known `value`. It adds no state, and varies with time only through its influence."""

    def __init__(
        self,
        name: str,
        value: Numbers,
        *,
        dynamics: InfluenceLike = None,
        measurement: InfluenceLike = None,
    ) -> None:
        super().__init__(name, dynamics, measurement, value=value)

    def _apply(self, system: System) -> System:
        value = self._get("value")
        return system.with_offset(self.name, value, self._influence(system, len(value)))


class Shaped(Source):
    """Any linear process `s[k+1] = F s[k] + G w[k]` of zero mean, with a channel for each state.

    `F`, `G`, `Q` and `P0` are given as in `Model`.
    """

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
    ) -> None:
        super().__init__(name, dynamics, measurement)
        self._given |= {"F": F, "G": G, "Q": Q, "P0": P0}

    def _apply(self, system: System) -> System:
        try:
            own = arguments.unmeasured(self._snapshots, system.grid)
        except ModelError as error:
            raise ModelError(self._label(str(error))) from error.__cause__

        def names(count: int) -> tuple[str, ...]:
            return (self.name,) if count == 1 else indexed(self.name, count)

        size = len(own.states)
        process = Process(
            own.F, own.G, own.Q, own.P0, np.eye(size), names(size), names(len(own.noises))
        )
        return self._with_process(system, process)
