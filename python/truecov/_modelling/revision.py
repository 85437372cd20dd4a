"""Other arguments for a source that a model already has."""

from collections.abc import Mapping, Sequence

import numpy as np

from .._base.errors import ModelError
from .._base.values import Array, frozen, to_array
from .clone import tied
from .edits import Drop, Edit, Override, apply, find_source, overridden, rows_left
from .given import is_computed
from .in_force import kept_channels
from .influence import snapshot, to_influence
from .masks import by_channel
from .named_axes import may_have_labels
from .names import Names, position, to_names
from .shapes import first_steps
from .source import Source
from .sources import Shaped
from .system import System

_SETS = {"dynamics": ("F",), "measurement": ("H",), "units": ("units",)}


def changed_source(
    name: str, changes: Mapping[str, object], own: System, whole: System, edits: Sequence[Edit]
) -> Source:
    """A vector in `changes` has an entry for each channel that the model still has."""
    source, index = find_source(name, whole, edits)
    if any(map(may_have_labels, changes.values())):
        states = whole.states[: len(rows_left(apply(own, edits[:index]), edits[index:]))]
        changes, _ = source._matched(changes, whole, states, _channels_now(source, whole))
    known = [*dict.fromkeys((*source._parameters, *source._varying(), *source._sets, "units"))]
    kept, given = kept_channels(source, whole), dict(changes)
    for key, value in changes.items():
        _refuse_unreadable(source, key, value, len(kept) < _width(source, whole))
        position(key, known, f"source {name!r} has no argument")
        if key in source._parameters and source._parameters[key].ndim:
            array, full = to_array(value, source._label(key)), source._get(key).copy()
            if array.shape not in ((), (len(kept),)):
                raise ModelError(
                    f"{source._label(key)} has shape {array.shape}, but the source has "
                    f"{len(kept)} channels"
                )
            full[kept] = array
            given[key] = full
        elif key == source._mask and value is not None and len(kept) < _width(source, whole):
            mask = by_channel(
                snapshot(value, source._label(key)), source._label(key), len(kept), whole.grid
            )
            given[key] = spread = np.zeros((len(mask), _width(source, whole)))
            spread[:, kept] = mask
        elif key == "units" and value is not None and source._parameters:
            units = to_names(value, source._label(key))
            if len(units) == len(kept) > 1:
                of_channel = dict(zip(kept, units, strict=True))
                given[key] = [of_channel.get(i, "") for i in range(len(source._channels()))]
    influences = [key for key in ("dynamics", "measurement") if given.get(key) is not None]
    later = edits[index + 1 :]
    if influences and (any(isinstance(e, Drop) for e in later) or "states" in overridden(later)):
        width = _width(source._changed({k: given[k] for k in given.keys() - influences}), whole)
        columns = kept if len(kept) < _width(source, whole) else [*range(width)]
        before = apply(own, edits[:index])
        rows = rows_left(before, edits[index:])
        for key in influences:
            given[key] = _as_added(source, key, given[key], before, whole, rows, columns, width)
    return source._changed(given)


def _channels_now(source: Source, whole: System) -> Names:
    now = dict(zip(whole.first_names(source.name), whole.sources[source.name], strict=True))
    channels = source._channels() if source._parameters else (*now,)
    return tuple(now.get(channel, channel) for channel in channels if channel in now or not now)


def _width(source: Source, whole: System) -> int:
    """The number of its channels, dropped or not."""
    return len(source._channels() if source._parameters else source._process(whole.grid).states)


def _refuse_unreadable(source: Source, key: str, value: object, has_lost_channels: bool) -> None:
    if key == "dynamics" and value is not None and source._responses:
        raise ModelError(
            f"source {source.name!r} moves within a step, and a matrix for dynamics would hold it "
            f"still; linearize again with the other dynamics, or change its sigma or rate"
        )
    if key in Shaped._sets and source._parameters:
        raise ModelError(
            f"source {source.name!r} has no argument {key!r}, since it was added as "
            f"{type(source).__name__}; change its {' or '.join(source._parameters)}, give replace "
            f"a {key} for the whole model, or drop the source and add a Shaped"
        )
    if key in Shaped._sets and has_lost_channels:
        raise ModelError(
            f"states of source {source.name!r} have been dropped, so its {key} cannot be "
            f"replaced; call replace_source before that drop"
        )


def _as_added(
    source: Source,
    key: str,
    value: object,
    before: System,
    whole: System,
    rows: list[int],
    columns: list[int],
    width: int,
) -> Array | dict[str, Array]:
    """An influence on the model as it is now, for the system `before` that the source joined."""
    label, grid = source._label(key), whole.grid
    has_gaps = key == "measurement"
    given = snapshot(value, label, has_gaps)
    parts = given.values() if isinstance(given, dict) else [given]
    if not grid.known and any(is_computed(part) for part in parts):
        raise ModelError(f"{label} is a function, so after a drop or new names it needs steps=")
    if key == "dynamics":
        old, now, counts = before.states, whole.states[: len(rows)], grid.between
        # As in `add`, the rows of earlier sources' states may be left out.
        ends = len(old) - np.cumsum([len(own) for own in before.sources.values()][::-1])
        shorter = [sum(row < end for row in rows) for end in ends.tolist()]
    else:
        old, now, counts, shorter = before.sensors, whole.sensors, grid.each, []
        rows = [*range(len(old))]
    matrix = to_influence(given, label, now, len(columns), counts, shorter, has_gaps).dense()
    full = np.zeros((*matrix.shape[:-2], len(old), width))
    full[..., np.array(rows, int)[:, None], columns] = matrix
    if isinstance(given, dict):
        return {old[row]: full[..., row, :] for row in (rows[now.index(name)] for name in given)}
    return full


def with_source(
    source: Source, changes: Mapping[str, object], own: System, whole: System, edits: Sequence[Edit]
) -> tuple[Edit, ...]:
    """The edits, where later arguments for the whole model give way to these changes."""
    before, index = find_source(source.name, whole, edits)
    affected = _affected(before, changes)
    _require_separable(source, changes, affected, overridden(edits[index:]))
    revised = [*edits[:index], source]
    for edit in edits[index + 1 :]:
        if isinstance(edit, Override) and (names := affected & edit.given.keys()):
            fresh = apply(own, revised)
            edit = _yielded(edit, names, source.name, fresh)
        revised.append(edit)
    return tuple(revised)


def _affected(source: Source, changes: Mapping[str, object]) -> set[str]:
    """The arguments of the model that the changes have a part in."""
    sets = _SETS | {**source._affects()}
    affected = {name for key in changes for name in sets[key]}
    if source._moves_within_steps and "F" in affected:
        affected |= {"G", "Q", "S", "noises"}
    is_stateless = "dynamics" in source._sets
    if is_stateless and source._snapshots["dynamics"] is None and "dynamics" not in changes:
        return set()
    return affected


def _require_separable(
    source: Source, changes: Mapping[str, object], affected: set[str], replaced: set[str]
) -> None:
    """The source's block of a covariance can be set anew if the changes give its whole scale."""
    separable = {"units"}
    if changes.keys() & {"sigma", "instability", "P0"}:
        separable.add("P0")
    scales = {"rate" if "rate" in source._parameters else "sigma", "instability", "Q"}
    if changes.keys() & scales and not replaced & {"F", "G"} and "G" not in affected:
        separable.add("Q")
    if stale := (affected & replaced) - separable:
        raise ModelError(
            f"{' and '.join(sorted(stale))} was given for the whole model, so it cannot follow "
            f"this change of source {source.name!r}; call replace_source before that replace"
        )


def _yielded(edit: Override, names: set[str], source: str, fresh: System) -> Override:
    """With the source's own part of these arguments as it is in the `fresh` system."""
    stale, given = apply(fresh, [edit]), dict(edit.given)
    (x, w), (fresh_x, fresh_w) = stale.positions(source), fresh.positions(source)
    if "units" in names:
        units = dict(zip(x, (fresh.units[i] for i in fresh_x), strict=True))
        given["units"] = tuple(units.get(i, unit) for i, unit in enumerate(stale.units))
    if "P0" in names:
        given["P0"] = tied(
            _with_block(stale.dense("P0"), x, fresh["P0"].part(fresh_x, fresh_x)), stale
        )
    if "Q" in names:
        count = fresh.grid.steps - 1
        old, new = (
            first_steps(Q, count) for Q in (stale.dense("Q"), fresh["Q"].part(fresh_w, fresh_w))
        )
        given["Q"] = _with_block(old, w, new)
    return Override(given)


def _with_block(covariance: Array, own: list[int], block: Array) -> Array:
    """The block's correlations with the rest stay, unless a variance is zero or infinite."""
    lead = max(covariance.shape[:-2], block.shape[:-2])
    result, rows = np.broadcast_to(covariance, lead + covariance.shape[-2:]).copy(), np.array(own)
    if own:
        with np.errstate(all="ignore"):
            ratios = np.sqrt(block.diagonal(0, -2, -1) / result[..., rows, rows])
        ratios = np.nan_to_num(ratios, posinf=0)
        result[..., rows[:, None], rows] = 0
        result[..., rows, :] *= ratios[..., None]
        result[..., rows] *= ratios[..., None, :]
        result[..., rows[:, None], rows] = block
    return frozen(result)
