"""A sigma for each measurement, in place of a model's own `R`."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from .._base.errors import ModelError, ModelWarning, warn
from .._base.structured import Diagonal
from .._base.values import Array, frozen
from .._modelling.blocks import Blocks
from .._modelling.labels import order_of, sigma_of
from .._modelling.model import Model
from .frames import as_frame, in_order, row_labels, to_values


def to_sigmas(
    sigma: Any,  # noqa: ANN401
    y: Array,
    sensors: Sequence[str],
    index: Any = None,  # noqa: ANN401
    ranks: Sequence[int] = (),
) -> Array:
    """In the shape of `y`, or of one of its runs.

    Args:
        index, ranks: Of a frame `y`: the labels of its rows, and where each sensor stood in it.
    """
    m, frame = len(sensors), as_frame(sigma, "sigma", sensors)
    if row_labels(sigma) and not (frame and frame.has_clock) and (m > 1 or len(sigma) == 1):
        given = in_order(sigma, "sigma", sensors)
    elif frame:
        if index is not None and frame.index is not None and not index.equals(frame.index):
            raise ModelError("sigma and y have different indexes; give both the same rows")
        labels = [sigma_of(label) or label for label in frame.labels[: frame.width]]
        given = frame.numbers(order_of(labels, sensors, "columns of sigma") or range(frame.width))
    else:
        given = to_values(sigma, "sigma")
        if given.shape[-1:] == (m,) and [*ranks] != sorted(ranks):
            given = given[..., ranks]
            warn(
                "sigma has no labels, and was taken in the order of the columns of y, which is "
                "not that of the sensors; label it, as a Series or a DataFrame",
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
