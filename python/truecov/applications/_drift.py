"""Flicker as one cause among several of a sensor's bias."""

from dataclasses import replace

import numpy as np

from .._modelling.blocks import Blocks
from .._modelling.flicker import Flicker
from .._modelling.system import Coupling, System


class FlickerChanges(Flicker):
    """Flicker whose change over each step, and not its value, enters the state by `dynamics`.

    A bias that it drives is then its own start plus the drift since. So that one state is the whole
    bias, which the filter's matches by name, while each cause keeps its line in a budget.
    """

    def _apply(self, system: System) -> System:
        if self._refusal:
            return super()._apply(system)
        process = self._process(system.grid)
        influence, channels = self._influence(system, len(process.channels)), [*process.channels]
        onto = influence.dynamics.dense()
        change = process.F.part(channels, None) - np.eye(len(process.states))[channels]
        coupling = Coupling(
            F=Blocks.of(onto @ change),
            G=Blocks.of(onto @ process.G.part(channels, None)),
            carriers=tuple(process.states[i] for i in channels for _ in range(process.stride)),
        )
        process = replace(process, coupling=coupling)
        return system.with_process(self.name, process, influence, self._state_units(process))
