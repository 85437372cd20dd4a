"""A source as it acts in a model, after whatever was replaced or dropped since it was added."""

from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np

from .._base.values import Array, frozen
from .blocks import Blocks
from .clone import Clone
from .edits import Drop, Edit, find_source, overridden
from .flicker import Flicker
from .grid import Grid
from .influence import Snapshot
from .names import Names, listing
from .shapes import first_steps
from .source import Source
from .sources import Shaped
from .system import System

# A parameter that is read back from the matrices has been through a square or an exponential.
_ROUNDING = 1e-12


class InForce(NamedTuple):
    """The `source`, and `remarks` on what it cannot say itself."""

    source: Source
    remarks: list[str]


class _Dynamics(NamedTuple):
    """Of a source's states alone. `Q` is the covariance that a step adds to them."""

    F: Array
    Q: Array
    P0: Array


def in_force(name: str, own: System, whole: System, edits: Sequence[Edit]) -> InForce:
    added, index = find_source(name, whole, edits)
    replaced = overridden(edits[index:])
    if not whole.sources[name]:
        return _without_states(added, whole, replaced)
    dropped = {state for edit in edits[index:] if isinstance(edit, Drop) for state in edit.states}
    if not replaced and not dropped and not isinstance(added, Shaped):
        return InForce(added, [])

    x, w = whole.positions(name)
    found = _dynamics(whole.grid, whole["F"], whole["G"], whole["Q"], whole["P0"], x)
    kept = kept_channels(added, whole)
    remarks = [*_remarks(whole, x, w, replaced)]
    source = _of_its_kind(added, kept, found, whole) if added._parameters else None
    # A Shaped can neither hold other states nor lose its prior again.
    if isinstance(added, Clone) or (source is None and np.isinf(found.Q).any()):
        source = added._of_channels(kept, whole)
        names = " and ".join(sorted(replaced & {"F", "G", "Q", "P0", "x0"}))
        remarks = [f"{names} has been given for the whole model"] * bool(names)
    if source is None:
        G, Q = None, found.Q
        if isinstance(added, Shaped) and not _reaches_others(whole["G"], x, w):
            G, Q = _plain(whole["G"].part(x, w)), _plain(whole["Q"].part(w, w))
        source = Shaped(name, found.F, G, Q, found.P0)._snapshot()
        source._names = whole.sources[name]
        if added._parameters:
            remarks.insert(0, f"it was added as {type(added).__name__}, and has been changed since")
    process = source._process(whole.grid)
    if whole.first_names(name) != added._process(whole.grid).states:
        remarks.insert(0, f"only {listing(whole.sources[name])} left")

    units = tuple(whole.units[i] for i in x)
    channels = [x[i] for i in process.channels]
    if source._has_parts or not any(whole.units[i] for i in x if i not in channels):
        units = tuple(whole.units[i] for i in channels)
        units = units[:1] if len(set(units)) == 1 else units
    source._units = units if any(units) else ()
    others = [i for i in range(len(whole.states)) if i not in x]
    source._snapshots |= {
        "dynamics": _by_name(whole["F"].part(None, channels), whole.states, others),
        "measurement": _by_name(
            whole.as_given["H"].part(None, channels), whole.sensors, range(len(whole.sensors))
        ),
    }
    if added._responses:
        is_followed = type(source) is type(added) and _has_its_paths(source, whole, w)
        is_in_place = whole.states[: len(own.states)] == own.states
        if is_followed and is_in_place and not replaced & {"F", "G"}:
            source._responses = tuple(added._responses[i] for i in kept)
            held = added._snapshots["dynamics"]
            source._snapshots["dynamics"] = (
                held[..., kept] if isinstance(held, np.ndarray) else None
            )
        else:
            source._refusal = "its model was changed since linearize integrated it; linearize again"
            remarks += ["its noise within a step is not in proportion"] * (
                type(source) is type(added) and not is_followed
            )
    elif any(whole.noises[j] in whole.origins.carriers for j in w):
        source._refusal = "its noise drives other states, and its model has been changed since"
    return InForce(source, remarks)


def kept_channels(source: Source, whole: System) -> list[int]:
    """The positions of those that have not been dropped."""
    channels = source._channels() if source._parameters else source._process(whole.grid).states
    left = whole.first_names(source.name) or channels
    return [i for i, channel in enumerate(channels) if channel in left]


def _dynamics(grid: Grid, F: Blocks, G: Blocks, Q: Blocks, P0: Blocks, x: list[int]) -> _Dynamics:
    w = np.unique(G.select(x, None).nonzero()[:, 1])
    parts = F.part(x, x), G.part(x, w), Q.part(w, w)
    own_F, own_G, own_Q = (_plain(first_steps(part, grid.steps - 1)) for part in parts)
    finite, infinite = (
        own_G @ part @ own_G.swapaxes(-1, -2)
        for part in (np.where(np.isinf(own_Q), 0, own_Q), np.isinf(own_Q))
    )
    return _Dynamics(own_F, np.where(infinite != 0, np.inf, finite), P0.part(x, x))


def _plain(matrix: Array) -> Array:
    """One matrix in place of a stack that does not vary."""
    is_constant = matrix.ndim == 3 and len(matrix) and (matrix == matrix[0]).all()
    return matrix[0] if is_constant else matrix


def _of_its_kind(added: Source, kept: list[int], found: _Dynamics, whole: System) -> Source | None:
    """A source like `added` that has these dynamics, if there is one."""
    size = len(added._process(whole.grid).states) // len(added._channels())
    if len(found.P0) != size * len(kept):
        return None
    given = {key: added._get(key)[kept] for key in added._parameters}
    read = given | _parameters(found, size, whole.grid)
    if isinstance(added, Flicker):
        read["instability"] = read["sigma"] / np.sqrt(added._parts()[1].sum())
    rounded = {
        key: np.where(np.isclose(read[key], value, _ROUNDING, 0), value, read[key])
        for key, value in given.items()
    }
    is_scalar = not next(iter(added._parameters.values())).ndim
    # A time constant that is far from the step's length cannot be read back.
    for parameters in rounded | {key: given[key] for key in given.keys() & {"tau"}}, rounded:
        if any(np.isnan(value).any() or (value < 0).any() for value in parameters.values()):
            continue
        source = added._of_channels(kept, whole)
        source._parameters = {key: v[0, ...] if is_scalar else v for key, v in parameters.items()}
        source._names = source._names[::size]
        own = source._process(whole.grid)
        ours = _dynamics(whole.grid, own.F, own.G, own.Q, own.P0, [*range(len(own.states))])
        if all(np.allclose(a, b, 100 * _ROUNDING, 0) for a, b in zip(ours, found, strict=True)):
            return source
    return None


def _parameters(found: _Dynamics, size: int, grid: Grid) -> dict[str, Array]:
    """Those that the channels' variances and decay over the longest step would have."""
    read = {"sigma": np.sqrt(found.P0.diagonal()[::size])}
    lengths = np.broadcast_to(grid.intervals, grid.steps - 1)
    if lengths.any():
        k = lengths.argmax()
        F, Q = ((m[k] if m.ndim == 3 else m).diagonal()[::size] for m in (found.F, found.Q))
        with np.errstate(all="ignore"):
            read |= {"rate": np.sqrt(Q / lengths[k]), "tau": lengths[k] / np.log(1 / F)}
    return read


def _has_its_paths(source: Source, whole: System, w: list[int]) -> bool:
    """Whether the noises for the path within a step have the scale of the source."""
    paths = w[len(whole.sources[source.name]) :]
    scales = dict(zip(source._channels(), source._scale(), strict=True))
    variances = [scales.get(whole.origins.carriers[whole.noises[j]], 0) ** 2 for j in paths]
    return np.allclose(whole["Q"].part(paths, paths), np.diag(variances), 100 * _ROUNDING, 0)


def _by_name(columns: Array, names: Names, rows: Sequence[int]) -> Snapshot:
    columns = _plain(columns)
    return {names[i]: frozen(columns[..., i, :]) for i in rows if columns[..., i, :].any()} or None


def _reaches_others(matrix: Blocks, rows: list[int], own: list[int]) -> bool:
    return not np.isin(matrix.select(rows, None).nonzero()[:, 1], own).all()


def _remarks(whole: System, x: list[int], w: list[int], replaced: set[str]) -> Iterator[str]:
    """What only arguments for the whole model can give a source."""
    if _reaches_others(whole["P0"], x, x):
        yield "correlated with other states at the start"
    if ("Q" in replaced and _reaches_others(whole["Q"], w, w)) or whole["S"].select(w, None).any():
        yield "its noise is correlated with others"
    if "F" in replaced and _reaches_others(whole["F"], x, x):
        yield "other states drive it"
    if whole["x0"].select(x, None).any() or whole["u"].select(x, None).any():
        yield "its mean is not zero"


def _without_states(added: Source, whole: System, replaced: set[str]) -> InForce:
    if added._snapshots["dynamics"] is None:
        return InForce(added, [])
    changed = replaced & {name for names in added._sets.values() for name in names}
    _, w = whole.positions(added.name)
    if "Q" in changed and len(w) == len(added._channels()):
        Q = _plain(whole["Q"].part(w, w))
        if Q.ndim == 2 and np.allclose(Q, np.diag(added._get("sigma") ** 2), _ROUNDING, 0):
            changed -= {"Q"}
        elif Q.ndim == 2 and (np.diag(Q.diagonal()) == Q).all():
            sigma = np.sqrt(Q.diagonal()).reshape(added._parameters["sigma"].shape)
            if not whole.origins.white[added.name].any():
                added, changed = added._changed({"sigma": sigma}), changed - {"Q"}
    names = " and ".join(sorted(changed))
    return InForce(added, [f"its part of {names} has been replaced"] * bool(changed))
