"""Filters and smooths whole runs of data."""

from collections.abc import Sequence
from functools import partial
from typing import Any, Literal, TypeAlias, get_args

import numpy as np

from .._base import _core
from .._base.errors import CoreWarnings, pass_on
from .._base.values import Array, Numbers, to_choice, to_count, to_flag, to_threads
from .._modelling.gains import CheckedGain, Gain, check_gain
from .._modelling.model import Model
from .._results.estimates import DeferredStage, Estimate, EstimateStage, Track
from .._results.moments import by_stage
from .._results.process_noise import ProcessNoise
from .data import fit, to_log
from .extended import extended_groups
from .process_noise import smooth_noise
from .runs import Runs, first_of_each_kind, joined, joined_means

Method: TypeAlias = Literal[
    "auto", "srif", "ud", "potter", "carlson", "joseph", "kalman", "information", "epoch-state"
]
Smoother: TypeAlias = Literal["auto", "sris", "dyer-mcreynolds", "rts", "mbf", "two-filter"]
# From so many sensors on, the covariance of their innovations is computed only when it is read.
_MANY_SENSORS = 64


def estimate(
    model: Model,
    y: Numbers,
    *,
    sigma: Numbers | None = None,
    nonlinear: bool = False,
    method: Method = "auto",
    smoother: Smoother | None = "auto",
    gain: Gain = None,
    threads: int | None = None,
) -> Estimate:
    """Runs the filter and the smoother for `model` on measurements.

    Args:
        y: `(steps, m)`, `(steps,)` for one sensor, or `(runs, steps, m)`. NaN or a mask marks a
            missing value. The model's `available` applies too. A data frame's columns are
            matched to the sensors by name, and its rows are placed on the steps by their time.
        sigma: The sigma of each value of `y`, or of each sensor, in place of the model's own `R`.
        nonlinear: For a model from `linearize`: runs the extended filter and smoother on its
            functions. `y` and the result are then whole values, and not deviations. There is no
            `process_noise`.
        method, smoother: The algorithms. `"auto"` takes every model.
        gain: Another gain than Kalman's. The result then has no `smoothed` and no `process_noise`.
        threads: The most threads to share the runs between.

    Raises:
        ModelError: The data do not fit the model, or the method cannot take it.
        NumericalError: The method has lost its digits, or the estimate overflows.

    Warns:
        PrecisionWarning: A figure may be off by more than a millionth of its sigma.
        ModelWarning: An exact sensor contradicts what is already known.

    Example:
        >>> model = tc.Model(F=1, Q=1, H=1, R=1, P0=1)
        >>> print((7 * tc.estimate(model, [1, np.nan, 3]).smoothed.mean).round(9).ravel())
        [ 6. 11. 16.]
    """
    log = to_log(model, y, sigma, takes_runs=True)
    system, runs = log.model._system, Runs.of(log)
    names = (
        to_choice(method, get_args(Method), "method"),
        to_choice(smoother, (*get_args(Smoother), None), "smoother"),
    )
    request = runs, names, check_gain(gain, system, log.y), to_threads(threads)
    is_extended = to_flag(nonlinear, "nonlinear")
    spares = len(system.sensors) >= _MANY_SENSORS and not is_extended
    if is_extended:
        groups = extended_groups(runs, names, gain, to_threads(threads))
    else:
        groups = _groups(*request, spares)
    stages, likelihood, warnings = _joined(groups, runs.count)
    if spares:
        spared = stages[2]
        stages[2] = DeferredStage(spared.mean, spared.cov[..., 0], partial(_covariances, *request))
    pass_on(given := first_of_each_kind(warnings))
    named, noise = by_stage(stages), None
    if named["smoothed"] is not None and not is_extended:
        noise = ProcessNoise(partial(smooth_noise, runs, to_threads(threads), given))
    labels = system.grid.times, system.states, system.units, system.sensors
    return Estimate(
        *labels,
        **named,
        log_likelihood=likelihood,
        noises=system.noises,
        process_noise=noise,
        time_unit=model.time_unit,
    )


def _groups(
    runs: Runs,
    names: tuple[str, str | None],
    gain: CheckedGain,
    threads: int | None,
    spares_innovations: bool,
) -> Sequence[Any]:
    return runs.groups(_core.estimate, names, gain.core(), threads, spares_innovations)


def _joined(
    groups: Sequence[Any], runs: int | None
) -> tuple[list[EstimateStage], float | Array, Sequence[CoreWarnings]]:
    numbers, parts, likelihoods, warnings = zip(*groups, strict=True)
    if runs is None:
        return (
            [EstimateStage(mean[:, 0], cov) for mean, cov in parts[0]],
            likelihoods[0][0],
            warnings,
        )
    stages = []
    for groups_of_stage in zip(*parts, strict=True):
        means, covs = zip(*groups_of_stage, strict=True)
        stages.append(EstimateStage(joined_means(numbers, means), joined(numbers, covs)))
    return stages, np.concatenate(likelihoods)[np.argsort(np.hstack(numbers))], warnings


def _covariances(
    runs: Runs, names: tuple[str, str | None], gain: CheckedGain, threads: int | None
) -> Array:
    return _joined(_groups(runs, (names[0], None), gain, threads, False), runs.count)[0][2].cov


def fixed_lag(model: Model, y: Numbers, lag: int) -> Track:
    """The estimate of each step from the data up to `lag` steps later, or up to the end.

    Beside the result, memory depends on the lag alone. `y` is one run, as `estimate` takes it.
    """
    model, data = fit(model, y)
    system = model._system
    (mean, cov), warnings = _core.fixed_lag(system.core, data, to_count(lag, "lag", least=0))
    pass_on(warnings)
    return Track(
        mean[:, 0], cov, system.grid.times, system.states, system.units, time_unit=model.time_unit
    )


def fixed_point(model: Model, y: Numbers, step: int) -> Track:
    """The estimate of the state at `step`, as more and more data come in.

    Entry `i` is from the data up to step `step + i`, and `times[i]` is the time of that step.
    """
    (model, data), step = fit(model, y), to_count(step, "step", least=0)
    system = model._system
    (mean, cov), warnings = _core.fixed_point(system.core, data, step)
    pass_on(warnings)
    return Track(
        mean[:, 0],
        cov,
        system.grid.times[step:],
        system.states,
        system.units,
        time_unit=model.time_unit,
    )
