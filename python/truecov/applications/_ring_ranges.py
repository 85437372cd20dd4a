"""What the ring's ranges show of its orbits, clocks and ionosphere (Hinks, 3.9 to 3.12).

The sensors are the crosslinks from the satellites ahead and those from the ones behind, then a
carrier phase for each downlink channel, then a pseudorange for each.

A signal left its sender one light time before the step. That is at most 21 ms, so the sender's
errors then are those at the step, taken back along its velocity and its clock's rate.
"""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from .._base.values import Array, Varying
from ._ring_blocks import by_segments, placed
from ._ring_forces import split
from ._ring_layers import Layer, relative_errors
from ._ring_passes import Passes
from ._vectors import norm

LIGHT = 299792458.0
# Metres of delay for each electron per square metre, at 23.3 GHz.
_DELAY = 40.3 / 23.3e9**2
# Gauss's points along a crosslink: so many for its profile, and one for each so many terms.
_FEWEST_POINTS, _TERMS_PER_POINT = 10, 4


class Ranges(NamedTuple):
    """The names of the sensors, and the influence of three groups of states on them."""

    sensors: list[str]
    orbits: Varying
    clocks: Varying
    ionosphere: Varying


class _Signal(NamedTuple):
    """A range's derivatives by the receiver's position, and by the sender's state and clock."""

    receiver: Array
    sender: Array
    sender_clock: Array


def linearized(x: Array, links: int, passes: Passes, plasma: Layer, terms: int) -> Ranges:
    """`x` holds the states by step and satellite."""
    (steps, count, _), channels = x.shape, passes.satellites.shape[1]
    behind, ahead = np.arange(links), (np.arange(links) + 1) % count
    receivers, senders = np.r_[behind, ahead], np.r_[ahead, behind]
    rule = np.polynomial.legendre.leggauss(_FEWEST_POINTS + terms // _TERMS_PER_POINT)

    def crosslinks(segment: slice) -> tuple[Array, ...]:
        r = split(x[segment])[0]
        signal = _signal(r[:, receivers], x[segment, senders])
        by_behind, by_ahead, by_plasma = _delays(r[:, behind], r[:, ahead], plasma, terms, rule)
        signal.receiver[...] += np.hstack([by_behind, by_ahead])
        signal.sender[..., :3] += np.hstack([by_ahead, by_behind])
        return tuple(own[:, :, None] for own in (*signal, by_plasma))

    def downlinks(segment: slice) -> tuple[Array, ...]:
        tracked = passes.satellites[segment, :, None]
        signal = _signal(passes.sites[segment], np.take_along_axis(x[segment], tracked, 1))
        is_tracked = tracked[:, None] == np.arange(count)[:, None, None]
        return is_tracked * signal.sender[:, None], is_tracked * signal.sender_clock[:, None]

    receiving, sending, sending_clock, delays = by_segments(crosslinks, steps, links * len(rule[0]))
    tracking, tracking_clock = by_segments(downlinks, steps, count * channels)
    sensors = [f"crosslink {to} from {of}" for to, of in zip(receivers, senders, strict=True)]
    sensors += [f"{kind} {i}" for kind in ("phase", "pseudorange") for i in range(channels)]

    def by_satellite(size: int, received: Array, sent: Array, tracked: Array) -> Varying:
        stacks = _by_link(size * receivers, received) + _by_link(size * senders, sent)
        for row in 2 * links, 2 * links + channels:
            stacks += [(row, size * i, stack) for i, stack in enumerate(tracked)]
        return placed((len(sensors), size * count), stacks)

    return Ranges(
        sensors,
        by_satellite(6, receiving, sending, tracking),
        by_satellite(2, np.ones((2 * links, steps, 1, 1)), sending_clock, tracking_clock),
        placed((len(sensors), 2 * terms), ((i, 0, delays[i % links]) for i in range(2 * links))),
    )


def _by_link(columns: NDArray[np.intp], stacks: Array) -> list[tuple[int, int, Array]]:
    return [(row, int(columns[row]), stack) for row, stack in enumerate(stacks)]


def _signal(receiver: Array, sender: Array) -> _Signal:
    (r, v), light_time = split(sender), np.zeros(1)
    # Each round gains a factor of v / c, which is 2.5e-5.
    for _ in range(3):
        line = r - light_time * v - receiver
        light_time = norm(line) / LIGHT
    # A longer range also means an earlier departure, from another place.
    gain = line / (norm(line) + (line * v).sum(axis=-1, keepdims=True) / LIGHT)
    return _Signal(
        -gain,
        np.concatenate([gain, -light_time * gain], -1),
        np.concatenate([-np.ones_like(light_time), light_time], -1),
    )


def _delays(
    start: Array, end: Array, plasma: Layer, terms: int, rule: tuple[Array, Array]
) -> tuple[Array, Array, Array]:
    """The derivatives of a link's delay by its two ends, and by the ionosphere's coefficients."""
    shares, weights, chord = (rule[0] + 1) / 2, _DELAY * rule[1] / 2, end - start
    length = norm(chord)
    density = plasma.at(start[..., None, :] + shares[:, None] * chord[..., None, :])
    stretch = chord / length * (weights @ density.value)
    electrons = (weights[:, None] * density.value).swapaxes(-1, -2)
    return (
        length * ((weights * (1 - shares)) @ density.gradient) - stretch,
        length * ((weights * shares) @ density.gradient) + stretch,
        length * (electrons @ relative_errors(density.place, terms))[..., 0, :],
    )
