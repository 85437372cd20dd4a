"""Arguments for the whole model that leave out the noises of a source's path within a step."""

from collections.abc import Mapping

import numpy as np

from .._base.errors import ModelWarning, warn
from .._base.values import Array
from . import arguments
from .arguments import Arguments
from .system import System


def path_noises(system: System) -> dict[int, int]:
    """The position of each, and that of the noise of its channel."""
    found, first = {}, dict[str, int]()
    for noise, carrier in system.origins.carriers.items():
        j, (x, _) = system.noises.index(noise), system.positions(system.origins.noises[noise])
        if first.setdefault(carrier, j) != j and not system.G[..., x, j].any():
            found[j] = first[carrier]
    return found


def widened(system: System, short: Arguments) -> dict[str, object]:
    """Some of `G`, `Q`, `S` and `noises`, with the paths put in. A `G` gives those no effect."""
    paths, p, (m, n) = path_noises(system), len(system.noises), system.H.shape[-2:]
    w = np.delete(np.arange(p), [*paths])
    blank = {"F": np.eye(n), "G": np.zeros((n, len(w))), "H": np.zeros((m, n))}
    blank |= {"R": np.ones(()), "P0": np.ones(())}
    found: dict[str, object] = {}
    for name, value in short.items():
        given = getattr(arguments.unchecked(blank | {name: value}, system.grid), name)
        if name == "noises":
            names = dict(zip(w, given, strict=True))
            found[name] = tuple(names.get(j, noise) for j, noise in enumerate(system.noises))
        else:
            place = np.eye(p)[w]
            wide = given if name == "S" else given @ place
            wide = wide if name == "G" else place.T @ wide
            found[name] = _with_paths(wide, system, paths) if name == "Q" else wide
    return found


def _with_paths(Q: Array, system: System, paths: Mapping[int, int]) -> Array:
    """A path's variance changes in proportion to that of its channel."""
    count = system.grid.steps - 1
    new, old = np.broadcast_arrays(
        *(own[:count] if own.ndim == 3 else own for own in (Q, system.Q))
    )
    new = new.copy()
    for j, own in paths.items():
        before, after = old[..., own, own], new[..., own, own]
        new[..., j, j] = old[..., j, j] * after / np.where(before > 0, before, 1)
        if after.any() and not before.any():
            warn(
                f"Q gives {system.noises[own]!r} a variance where it had none, which leaves out "
                f"its path within a step; use replace_source",
                ModelWarning,
            )
    return new
