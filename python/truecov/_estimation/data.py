"""A user's measurements, and the model that has as many steps."""

import numpy as np

from .._base.errors import ModelError
from .._base.values import Array, frozen, to_array
from .._modelling.model import Model
from .._modelling.system import System


def require_model(model: object) -> Model:
    if not isinstance(model, Model):
        raise ModelError(f"the model must be a Model, not {type(model).__name__}")
    model._require_times("the model")
    return model


def to_measurements(y: object) -> Array:
    """NaN stands for a missing value, and takes the place of a masked one."""
    if isinstance(y, list | tuple) and any(map(_has_mask, y)):
        return frozen(to_array([to_measurements(entry) for entry in y], "y"))
    if np.ma.isMaskedArray(y):
        values = to_array(np.ma.filled(y, 0), "y")
        return frozen(np.where(np.ma.getmaskarray(y), np.nan, values))
    return to_array(y, "y")


def _has_mask(entry: object) -> bool:
    """NumPy drops the masks of the entries of a list."""
    if isinstance(entry, list | tuple):
        return any(map(_has_mask, entry))
    return isinstance(entry, np.ma.MaskedArray)


def fit(model: object, y: object, takes_runs: bool = False) -> tuple[System, Array]:
    """The system, and `y` as `(steps, m)` or `(runs, steps, m)`."""
    model, given = require_model(model), to_measurements(y)
    m = len(model.sensors)
    data = given[:, None] if given.ndim == 1 and m == 1 else given
    fits = data.ndim in ((2, 3) if takes_runs else (2,)) and data.shape[-1] == m
    if not fits or model.steps not in (None, data.shape[-2]):
        entry = f"{model.steps or 'steps'}, {m}"
        needed = f"({entry})" + (f" or (runs, {entry})" if takes_runs else "")
        raise ModelError(f"y has shape {given.shape}, but the model needs {needed}")
    if not all(data.shape[:-1]):
        raise ModelError(f"y has shape {given.shape}, and so no measurements")
    if np.isinf(data).any():
        *run, step, sensor = np.argwhere(np.isinf(data))[0]
        where = f"{model.sensors[sensor]!r} at step {step}" + "".join(f" of run {r}" for r in run)
        raise ModelError(f"y is infinite for {where}; mark a missing value with NaN")
    return (model if model.steps else model.replace(steps=data.shape[-2]))._system, data
