"""Uneven times, beside a constant matrix that holds for only one length of step."""

from collections.abc import Collection

import numpy as np

from .._base.errors import ModelWarning, warn
from .._base.values import Array
from .block import Sparse
from .blocks import Blocks
from .stamps import JITTER
from .system import System

# How far the steps' lengths may be off their median, as a part of it, where those errors add up.
_WOBBLE = 0.1


def is_even(times: Array) -> bool:
    """Apart from rounding and jitter."""
    lengths, count = np.diff(times), len(times)
    if count < 3 or np.abs(lengths - (usual := np.median(lengths))).max() <= _WOBBLE * usual:
        return True
    steps, shares = np.arange(count) - (count - 1) / 2, (times - times[0]) / lengths.sum()
    slope = steps @ shares / (steps @ steps)
    # The fitted grid hides much of the unevenness of a few times.
    allowed = JITTER * (1 - 2 / count) * slope
    return bool(np.abs(shares - shares.mean() - slope * steps).max() <= allowed)


def stale_matrices(own: System, whole: System, overridden: Collection[str]) -> list[str]:
    """Which of `F` and `Q` are constant, though the steps are not. Sources follow the steps."""
    if own.grid.given_times is None or own.grid.dt is not None:
        return []
    F = (whole if "F" in overridden else own)["F"]
    noisy = whole if {"G", "Q"} & {*overridden} else own
    is_stale = {"F": F.length is None and not _only_selects(F), "Q": _accumulates(noisy)}
    names = [name for name in is_stale if is_stale[name]]
    return [] if not names or is_even(own.grid.given_times) else names


def _only_selects(F: Blocks) -> bool:
    """Whether each state only keeps its value, takes another's, or is cleared."""
    rows = F.nonzero()[:, 0]
    entries = (
        block.matrix.data if isinstance(block, Sparse) else np.asarray(block.written_out())
        for _, _, block in F.placed
    )
    return len(np.unique(rows)) == len(rows) and all(np.isin(own, (0, 1)).all() for own in entries)


def _accumulates(system: System) -> bool:
    """Whether constant noise reaches a state that is not drawn anew at each step."""
    G, Q = system["G"], system["Q"]
    if G.length is not None or Q.length is not None:
        return False
    entries = G.nonzero()
    driven = entries[np.isin(entries[:, 1], Q.nonzero()[:, 0]), 0]
    return bool(len(driven)) and system["F"].select(np.unique(driven), None).any()


def warn_of_stale(names: list[str], times: Array) -> None:
    lengths = np.diff(times)
    warn(
        f"the steps are uneven, from {lengths.min():.6g} to {lengths.max():.6g} long, but "
        f"{' and '.join(names)} {'is' if len(names) == 1 else 'are'} the same for all of them. "
        f"Get an entry for each from discretize(A, Qc, np.diff(times)), or give a scenario A and "
        f"Qc. For gaps in even data, give dt and mark the missing values",
        ModelWarning,
    )
