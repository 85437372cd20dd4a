"""A user's measurements, and the model that has as many steps."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from .._base.errors import ModelError
from .._base.values import Array, frozen
from .._modelling.model import Model
from .frame_log import read_frame
from .frames import as_frame, as_runs
from .log import Log
from .rows import to_values
from .sigmas import to_sigmas, with_sigmas


def require_model(model: object) -> Model:
    if not isinstance(model, Model):
        raise ModelError(f"the model must be a Model, not {type(model).__name__}")
    model._require_times("the model")
    return model


def fit(model: object, y: object) -> tuple[Model, Array]:
    """The model with the steps and sigmas of one run, and `y` as `(steps, m)`."""
    log = to_log(model, y, None, takes_runs=False)
    return (log.model, log.y) if log.sigma is None else with_sigmas(log.model, log.y, log.sigma)


def to_log(model: object, y: object, sigma: object, takes_runs: bool) -> Log:
    """Its model has steps, and its `y` is `(steps, m)` or `(runs, steps, m)`."""
    if not isinstance(model, Model) or not model._takes_times:
        model = require_model(model)
    if takes_runs and (runs := as_runs(y)):
        return _stacked(model, runs, sigma)
    if frame := as_frame(y, "y", model.sensors):
        log = read_frame(model, frame, sigma)
        log = replace(log, y=_checked(log.model, log.y, takes_runs))
    else:
        model._require_times("y has no times, and the model")
        data = _checked(model, to_values(y, "y"), takes_runs)
        log = Log(model, data, None if sigma is None else to_sigmas(sigma, data, model.sensors))
    return log if log.model.steps else replace(log, model=model.replace(steps=log.y.shape[-2]))


def _checked(model: Model, given: Array, takes_runs: bool) -> Array:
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
    return frozen(data)


def _stacked(model: Model, runs: Sequence[Any], sigma: Any) -> Log:  # noqa: ANN401
    """Each run is placed by itself. One whose last rows are missing is filled up."""
    has_own = as_runs(sigma) or (
        sigma is not None and not hasattr(sigma, "keys") and np.ndim(sigma) == 3
    )
    sigmas = as_runs(sigma) or sigma if has_own else [sigma] * len(runs)
    if len(sigmas) != len(runs):
        raise ModelError(f"sigma has {len(sigmas)} runs, but y has {len(runs)}")
    logs = [to_log(model, run, own, False) for run, own in zip(runs, sigmas, strict=True)]
    longest = max(logs, key=lambda log: len(log.y))
    times = longest.model._system.grid.times
    for run, log in enumerate(logs):
        own = log.model._system.grid.times
        if (len(own) < len(times) and not log.has_times) or (own != times[: len(own)]).any():
            raise ModelError(f"run {run} of y has other steps than the longest run")

    def stack(parts: Sequence[Array | None]) -> Array:
        whole = np.full((len(logs), *longest.y.shape), np.nan)
        for run, part in enumerate(parts):
            if part is not None:
                whole[run, : len(part)] = part
        return frozen(whole)

    has_sigmas = any(log.sigma is not None for log in logs)
    sigma = stack([log.sigma for log in logs]) if has_sigmas else None
    return Log(longest.model, stack([log.y for log in logs]), sigma)
