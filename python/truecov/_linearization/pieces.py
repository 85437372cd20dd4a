"""Keeps the extended filter's integrator from stepping over a pulse.

A trace shows the pulses in time. Any other shows where the integrator misses the nominal.
"""

from collections.abc import Callable

import numpy as np
from numpy.typing import NDArray

from .._base import _core
from .._base.errors import PrecisionWarning, warn
from .._base.values import Array, frozen
from .._modelling.model import Model
from .function import time_text
from .nonlinearity import Nonlinearity

_FINER, _MOST_PIECES = 4, 1024
# The most points, of all intervals together, at which a trace's switches are looked for.
_MOST_POINTS = 4_000_000
# One sequence of steps may meet a pulse by luck, so others are tried too.
_SHIFTS = 1, 1.3, 1.7, 2.3, 3.1


def find_pieces(record: Nonlinearity, system: Callable[[Array], _core.System]) -> Array:
    """Into how many equal pieces each interval must be cut, at least.

    With so many, the `system` gives the end of each interval less its nominal, for any state.
    """
    (steps, n), m = record.x.shape, record.y.shape[1]
    pieces, lengths = _for_pulses_in_time(record), np.diff(record.times)
    if not record.is_integrated or not lengths.any():
        return pieces
    blank = Model(
        F=np.zeros((n, n)), H=np.zeros((m, n)), R=1, P0=0, available=np.zeros((steps, m), bool)
    )
    # Far from time zero, dynamics that depend on time come in stairs.
    stairs = np.spacing(np.abs(record.times).max()) / np.where(lengths > 0, lengths, np.inf)
    allowed = np.outer(10 * max(record.tolerance, 1e-12) + 100 * stairs, record.scales)

    def misses(pieces: Array) -> NDArray[np.bool_]:
        arguments = system(pieces), frozen(np.full((steps, m), np.nan)), n, False, 1
        [(_, [(predicted, _), *_], *_)] = _core.estimate_extended(blank._system.core, *arguments)
        return np.asarray((np.abs(predicted[1:, 0]) > allowed).any(axis=1))

    def missed() -> NDArray[np.bool_]:
        trace = record.dynamics.trace
        shifts = _SHIFTS if not trace or trace.values.may_jump else (1,)
        return np.asarray(np.any([misses(shift * pieces) for shift in shifts], axis=0))

    at_first = pieces.copy()
    while (is_missed := missed()).any() and pieces[is_missed].max() < _MOST_PIECES:
        pieces[is_missed] *= _FINER
    if is_missed.any():
        start, end = (time_text(record.times[is_missed.argmax() + i]) for i in (0, 1))
        warn(
            f"the extended filter's integrator does not follow the nominal between times "
            f"{start} and {end}. If the dynamics have a brief pulse there, give its start and end "
            f"as times too.",
            PrecisionWarning,
        )
    return np.where((pieces > at_first) & ~is_missed, _FINER * pieces, pieces)


def _for_pulses_in_time(record: Nonlinearity) -> Array:
    """So many that no piece is longer than the time between two switches."""
    times, trace = record.times, record.dynamics.trace
    pieces = np.ones(len(times) - 1)
    if record.is_discrete or not trace or not trace.values.may_jump:
        return pieces
    if not (program := trace.values.switches_in_time()).outputs:
        return pieces
    tape, count = program.core(), int(np.clip(_MOST_POINTS // len(times), 16, _MOST_PIECES))
    shares = (np.arange(count) + 0.5) / count
    for k, length in enumerate(np.diff(times)):
        points = np.tile(np.r_[0, record.dynamics_arguments(k)], (count, 1))
        points[:, 0] = times[k] + shares * length
        changes = np.diff(np.nan_to_num(tape.evaluate(points)), axis=0).any(axis=1)
        pieces[k] = count / np.diff(np.flatnonzero(changes)).min(initial=count)
    return pieces
