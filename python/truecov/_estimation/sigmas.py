"""A sigma for each measurement, in place of a model's own `R`."""

from collections.abc import Sequence

import numpy as np

from .._base.errors import ModelError, ModelWarning, warn
from .._base.structured import Diagonal
from .._base.units import differ
from .._base.values import Array, frozen
from .._modelling.blocks import Blocks
from .._modelling.labels import order_of, sigma_of, time_unit_of, unit_of
from .._modelling.model import Model
from .columns import Columns
from .frames import Frame, as_frame
from .rows import entries_of, row_labels, to_values


def to_sigmas(
    sigma: object, y: Array, sensors: Sequence[str], table: tuple[Frame, Columns] | None = None
) -> Array:
    """In the shape of `y`, or of one of its runs. `table` is where `y` came from."""
    m = len(sensors)
    given, labels = _with_labels(sigma, sensors, table)
    order = order_of([sigma_of(label) or label for label in labels], sensors, "columns of sigma")
    ranks = np.argsort(np.argsort(table[1].sensors)).tolist() if table else []
    if order is not None:
        given = given[..., order]
        theirs = [table[0].labels[j] for j in table[1].sensors] if table else []
        for j, label in zip(order, theirs, strict=False):
            if differ(unit_of(labels[j]), unit_of(label)):
                raise ModelError(f"sigma[{labels[j]!r}] must have the unit of y[{label!r}]")
    elif given.shape[-1:] == (m,) and ranks != sorted(ranks):
        given = given[..., ranks]
        warn(
            "sigma does not name the sensors, and was taken in the order of the columns of y, "
            "which is not that of the sensors; label it, as a Series or a DataFrame",
            ModelWarning,
        )
    shaped = given[:, None] if m == 1 and given.shape == y.shape[-2:-1] else given
    if shaped.shape not in ((), (m,), y.shape[-2:], y.shape):
        raise ModelError(
            f"sigma has shape {given.shape}, but must be one number, one for each sensor, or have "
            f"the shape of y, {y.shape}"
        )
    whole = np.broadcast_to(shaped, y.shape)
    if (is_bad := ~(whole >= 0) & ~np.isnan(y)).any():
        *_, row, sensor = where = np.argwhere(is_bad)[0]
        raise ModelError(
            f"sigma is {whole[*where]} for {sensors[sensor]!r} in row {row}, where y has a value; "
            f"it must be zero or more"
        )
    return np.broadcast_to(shaped, y.shape if shaped.ndim == 3 else y.shape[-2:])


def _with_labels(
    sigma: object, sensors: Sequence[str], table: tuple[Frame, Columns] | None
) -> tuple[Array, list[str]]:
    """Its values, and the labels of their last axis."""
    frame, labels = as_frame(sigma, "sigma", sensors), row_labels(sigma)
    has_times = frame is not None and len(frame.labels) > frame.width
    if labels and not has_times and (len(sensors) > 1 or len(labels) == 1):
        return to_values(entries_of(sigma), "sigma"), labels
    if frame is None:
        return to_values(sigma, "sigma"), []
    labels = [*frame.labels[: frame.width]]
    own = [j for j, x in enumerate(labels) if x in sensors or time_unit_of(x) is None]
    frame.require_one_length(own)
    if table and not _has_same_rows(frame, *table):
        raise ModelError("sigma and y have different indexes or times; give both the same rows")
    return frame.numbers(own), [labels[j] for j in own]


def _has_same_rows(sigma: Frame, y: Frame, columns: Columns) -> bool:
    if y.index is not None and sigma.index is not None and not y.index.equals(sigma.index):
        return False
    if not columns.clock or (label := y.labels[columns.clock.main]) not in sigma.labels:
        return True
    return np.array_equal(y.times(columns.clock.main), sigma.times(sigma.labels.index(label)))


def with_sigmas(model: Model, y: Array, sigma: Array) -> tuple[Model, Array]:
    """Where `sigma` is NaN the model's own `R` holds. An infinite one leaves its value out."""
    y = np.where(np.isinf(sigma), np.nan, y)
    is_unused = np.isnan(y).all(axis=0) if y.ndim == 3 else np.isnan(y)
    is_given, own = ~is_unused & ~np.isnan(sigma), model._own["R"]
    with np.errstate(over="ignore"):
        variances = np.where(is_given, sigma, 1) ** 2
    if (is_given | is_unused).all() and not model._own["S"].any():
        return model.replace(R=Diagonal(variances)), y
    R, on = own.dense(), np.arange(own.shape[0])
    variances = np.where(is_given, variances, R[..., on, on])
    if np.count_nonzero(own.pattern()) == np.count_nonzero(own.pattern().diagonal()):
        return model.replace(R=Diagonal(variances)), y
    stack = np.where(is_given[:, None] | is_given[..., None], 0, R)
    stack[:, on, on] = variances
    return model.replace(R=Blocks.of(frozen(stack))), y
