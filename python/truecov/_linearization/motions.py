"""What a source's states add to its parameter at each time of a step, if no noise drives them."""

from typing import NamedTuple

import numpy as np

from .._modelling.response import Motion
from .._modelling.source import Source


class Factor(NamedTuple):
    """`exp(-decay s) (first cos(frequency s) + slope sin(frequency s) / frequency)` at time `s`."""

    first: float = 1
    slope: float = 0
    decay: float = 0
    frequency: float = 0


HELD = [(0, Factor())]


def factors(source: Source, channel: int) -> list[tuple[int, Factor]]:
    """Each is that of the state so many places after the channel's own."""
    motions = source._motions()
    if not motions:
        return HELD
    if source._has_parts:
        # The fastest part is the channel less the other parts.
        fastest, *others = (float(motion.rate) for motion in motions)
        slower = [(i, Factor(decay=rate)) for i, rate in enumerate(others, 1)]
        return [
            (0, Factor(decay=fastest)),
            *slower,
            *((i, Factor(-1, 0, fastest)) for i, _ in slower),
        ]
    if len((motion := motions[channel]).shape) == 2:
        return _of_oscillation(motion)
    return [(0, Factor(decay=float(motion.rate)))] if motion.rate < np.inf else []


def _of_oscillation(motion: Motion) -> list[tuple[int, Factor]]:
    natural, damping = float(motion.rate), -motion.shape[1][1] / 2
    root = float(np.sqrt(abs(1 - damping)) * np.sqrt(1 + damping))
    if damping <= 1:
        decay, frequency = damping * natural, root * natural
        return [(0, Factor(1, decay, decay, frequency)), (1, Factor(0, 1, decay, frequency))]
    slow, fast, gap = natural / (damping + root), natural * (damping + root), 2 * root * natural
    return [
        (0, Factor(fast / gap, decay=slow)),
        (0, Factor(-slow / gap, decay=fast)),
        (1, Factor(1 / gap, decay=slow)),
        (1, Factor(-1 / gap, decay=fast)),
    ]
