"""The arguments of one update of a `Filter`, with their rows in one order."""

from dataclasses import replace
from typing import Any, TypeAlias

import numpy as np

from .._base.errors import ModelError, ModelWarning, warn
from .._base.values import Array, to_array
from .._modelling.labelled import axes_of, has_labels
from .._modelling.labels import positions, sigma_of
from .._modelling.named_axes import by_name
from .._modelling.names import Names
from .._modelling.shapes import to_matrix, to_vector
from .._modelling.system import System
from .rows import in_order, row_labels, sensor_names

# `H`, `R`, and `d` as a column.
Sensing: TypeAlias = tuple[Array | None, Array | None, Array | None]


def to_sensing(system: System, y: Any, H: Any, R: Any, d: Any) -> tuple[Array, Sensing]:  # noqa: ANN401
    """A plain `H` has a row for each value of `y` as it stands."""
    labels = row_labels(y) or []
    sensors = names = sensor_names(system, labels)
    if H is not None:
        names = _row_names(H, system) or tuple(labels) or sensors
    elif R is None and (skipped := [own for own in labels if sigma_of(own) and own not in names]):
        warn(f"{skipped[0]!r} was not used; give its square as R", ModelWarning)
    values = in_order(y, "y", names)
    named = system if names == system.sensors else replace(system, sensors=names)
    H, R, d = by_name(named, H=H, R=R, d=d).values()
    if H is not None:
        H, n = to_array(H, "H"), len(system.states)
        # An empty list has no rows, and no width to check.
        H = to_matrix(H.reshape(0, n) if H.shape == (0,) else H, "H", (None, n), "row", ())
    m = len(system.sensors) if H is None else len(H)
    if values.shape != (m,) and not (m == 1 and values.shape == ()):
        who = "the model" if H is None else f"H of shape {H.shape}"
        raise ModelError(f"y has shape {values.shape}, but {who} needs {(m,)}")
    R = None if R is None else to_matrix(to_array(R, "R"), "R", (m, m), "diagonal", ())
    d = None if d is None else to_vector(to_array(d, "d"), "d", m, ())[:, None]
    if names == sensors or len(names) != m or (order := _order(names, sensors)) is None:
        return values.ravel(), (H, R, d)
    if not labels and order != sorted(order):
        warn("y has no labels, and was taken in the order of the rows of H", ModelWarning)
    # What the model has for each sensor is in its own order.
    R = None if R is None else R[np.ix_(order, order)]
    return values.ravel()[order], (H[order], R, None if d is None else d[order])


def _order(labels: Names, names: Names) -> list[int] | None:
    """If the labels are just these names."""
    if len(labels) != len(names) or len({*labels}) < len(labels):
        return None
    found = [j for j in positions(labels, names, "rows") if j is not None]
    return found if len(found) == len(names) else None


def _row_names(H: Any, system: System) -> Names:  # noqa: ANN401
    """The labels of the axis that is not the states'."""
    if not has_labels(H) or isinstance(H, list | tuple) or H.ndim != 2:
        return ()
    down, across = (axis.texts[0] if axis.texts else () for axis in axes_of(H))
    is_turned = _order(down, system.states) and not _order(across, system.states)
    return across if is_turned else down
