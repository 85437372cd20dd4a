"""Arguments for the whole model that leave out, or leave alone, the noises of a source's path."""

from collections.abc import Mapping

import numpy as np
from numpy.typing import NDArray

from .._base.errors import ModelWarning, warn
from .._base.values import Array, frozen
from . import arguments
from .arguments import Arguments
from .shapes import first_steps
from .system import System


def path_noises(system: System) -> dict[int, int]:
    """The position of each, and that of the noise of its channel."""
    found, first = {}, dict[str, int]()
    drives = system["G"].pattern() if system.origins.carriers else np.zeros((0, 0), bool)
    for noise, carrier in system.origins.carriers.items():
        j, (x, _) = system.noises.index(noise), system.positions(system.origins.noises[noise])
        if first.setdefault(carrier, j) != j and not drives[x, j].any():
            found[j] = first[carrier]
    return found


def widened(system: System, short: Arguments) -> dict[str, object]:
    """Some of `G`, `Q`, `S` and `noises`, with the paths put in. A `G` gives those no effect."""
    paths, p, (m, n) = path_noises(system), len(system.noises), system["H"].shape
    w = np.delete(np.arange(p), [*paths])
    blank = {"F": np.eye(n), "G": np.zeros((n, len(w))), "H": np.zeros((m, n))}
    blank |= {"R": np.ones(()), "P0": np.ones(())}
    found: dict[str, object] = {}
    for name, value in short.items():
        own = arguments.unchecked(blank | {name: value}, system.grid)
        if name == "noises":
            names = dict(zip(w.tolist(), own.noises, strict=True))
            found[name] = tuple(names.get(j, noise) for j, noise in enumerate(system.noises))
        else:
            place, given = np.eye(p)[w], own.dense(name)
            wide = given if name == "S" else given @ place
            wide = wide if name == "G" else place.T @ wide
            found[name] = _with_paths(wide, system, paths) if name == "Q" else wide
    return found


def _with_paths(Q: Array, system: System, paths: Mapping[int, int]) -> Array:
    """A path's variance changes in proportion to that of its channel."""
    count = system.grid.steps - 1
    new, old = np.broadcast_arrays(*(first_steps(own, count) for own in (Q, system.dense("Q"))))
    new = new.copy()
    for j, own in paths.items():
        before, after = old[..., own, own], new[..., own, own]
        new[..., j, j] = old[..., j, j] * after / np.where(before > 0, before, 1)
    return new


def followed(before: System, after: System) -> Array | None:
    """The `Q` of `after` with the paths that were left as `before` scaled, if any need it."""
    count, noises = after.grid.steps - 1, after.noises
    is_reordered = set(noises) == set(before.noises)
    order = [*map(before.noises.index, noises)] if is_reordered else [*range(len(noises))]
    new, old = np.broadcast_arrays(
        *(first_steps(Q, count) for Q in (after.dense("Q"), before["Q"].part(order, order)))
    )
    all_paths, carriers = path_noises(before), before.origins.carriers
    factors = np.ones(new.shape[:-1])
    for carrier in dict.fromkeys(carriers.values()):
        group = [j for j, i in enumerate(order) if carriers.get(before.noises[i]) == carrier]
        paths = [j for j in group if order[j] in all_paths]
        own = [j for j in group if j not in paths]
        if own:
            factors[..., paths] = _factors(old, new, own, paths, noises[own[0]])
    if (factors == 1).all():
        return None
    return frozen(new * factors[..., None] * factors[..., None, :])


def _factors(old: Array, new: Array, own: list[int], paths: list[int], name: str) -> Array:
    """For the sigmas of one channel's paths. `own` are its other noises."""
    was, now = old.diagonal(0, -2, -1), new.diagonal(0, -2, -1)
    before, after = was[..., own[:1]], now[..., own[:1]]
    ratio = np.where(before > 0, after / np.where(before > 0, before, 1), 1)
    is_left = _is_close(now[..., paths], was[..., paths])
    # Whoever sets every path has said what they want.
    is_ours = is_left.any(axis=-1) | (not paths)
    block, scaled = new[..., own, :][..., own], ratio[..., None] * old[..., own, :][..., own]
    fits = _is_close(block, scaled).all(axis=(-2, -1))
    fits &= (is_left | _is_close(now[..., paths], ratio * was[..., paths])).all(axis=-1)
    ties, old_ties = (np.delete(Q[..., own, :], own + paths, -1) != 0 for Q in (new, old))
    if (is_ours & ((before == 0) & (after > 0))[..., 0]).any():
        _doubt(f"gives {name!r} a variance where it had none")
    elif (is_ours & ~fits).any():
        _doubt(f"does not scale the noises of the channel {name!r} by one factor")
    elif paths and (is_ours & (ties & ~old_ties).any(axis=(-2, -1))).any():
        _doubt(f"correlates {name!r} with another noise")
    return np.where(is_left & ~_is_close(ratio, np.ones(())), np.sqrt(ratio), 1)


def _is_close(a: Array, b: Array) -> NDArray[np.bool_]:
    return np.isclose(a, b, 1e-12, 0)


def _doubt(what: str) -> None:
    warn(
        f"Q {what}, which its path within a step cannot follow; use replace_source, "
        f"or set the path's noises too",
        ModelWarning,
    )
