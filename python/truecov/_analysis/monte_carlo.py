"""Monte Carlo simulation of an estimator's error."""

import dataclasses
import pickle
import uuid
from collections.abc import Iterator
from concurrent.futures import CancelledError, Executor
from contextlib import closing, contextmanager
from functools import partial
from typing import Any

import numpy as np

from .._base import _core
from .._base.disk import memory_message
from .._base.errors import pass_on
from .._base.executor import in_order, require_executor
from .._base.progress import ProgressLike, Report, reporter
from .._base.values import Array, Numbers, Varying, to_count, to_seed
from .._linearization.cautions import (
    warn_if_slow,
    warn_of_varying_noise,
    warn_of_wrapped_states,
    with_causes,
)
from .._linearization.wiring import Wiring
from .._modelling import labelled
from .._modelling.gains import Gain
from .._modelling.model import Model
from .._modelling.options import Keep, Options, to_options
from .._modelling.outputs import OutputsLike
from .._modelling.pairing import assumed_system, pair, warn_of_absent_measurements
from .._modelling.periods import warn_of_wide_innovations
from .._results.samples import MonteCarlo, SampleStage
from .own_filters import OwnFilters, to_own_filters

# An executor cannot stop a running task. Those in this process look here.
_ABANDONED: set[uuid.UUID] = set()


def monte_carlo(
    assumed: Model,
    truth: Model | None = None,
    *,
    trials: int,
    seed: int | None = None,
    samples: int | None = None,
    nonlinear: bool = False,
    gate: float | None = None,
    dropouts: float | None = None,
    outliers: tuple[float, float] | None = None,
    state_map: Numbers | None = None,
    gain: Gain = None,
    smooth: bool = True,
    outputs: OutputsLike = None,
    target: int | None = None,
    control: Varying | None = None,
    keep: Keep = "full",
    every: int = 1,
    threads: int | None = None,
    executor: Executor | None = None,
    progress: ProgressLike = None,
) -> MonteCarlo:
    """Simulates `truth`, and runs the filter and smoother for `assumed` on every trial.

    The other arguments are those of `analyze`, but the truth must be a `Model`. With `nonlinear`,
    `gate`, `dropouts` or `outliers`, each trial runs a filter of its own. That takes no `gain`,
    `target` or `control`, and needs a prior for each state.

    Args:
        trials: How many histories to simulate, up to 1e12. Memory does not grow with it.
        seed: One seed gives the same bits on any number of threads, and on any executor. Without
            it, a random one is drawn and recorded in the result.
        samples: Each stage keeps so many of the first trials whole, as its `samples`.
        nonlinear: The truth follows the functions that `linearize` was given, and the filter and
            the smoother are extended ones. Both models must come from one such call.
        gate: The filter leaves out a measurement that is more sigmas from its prediction.
        dropouts: The chance that a measurement is lost.
        outliers: The chance that a measurement is an outlier, and the factor on its noise.
        threads: The most threads to use. The default is one per core, or with an executor one
            per task.
        executor: Runs the trials in parts on other processes or machines.

    Warns:
        PrecisionWarning: The simulated states dwarf their errors, or `analyze` would warn.
        ModelWarning: Some trials turned NaN, or a function could not be traced and is slow.

    Example:
        >>> assumed = tc.Model(F=1, H=1, R=1, P0=1, steps=1)
        >>> runs = tc.monte_carlo(assumed, assumed.replace(R=3), trials=1_000_000, seed=1)
        >>> print(runs.filtered.rms.round(2))
        [[1.]]
    """
    system = assumed_system(assumed)
    options = to_options(
        assumed, [truth], gain, smooth, outputs, keep, every, threads, target, control
    )
    matrix = None if state_map is None else labelled.kept(state_map, "state_map")
    count, kept = (
        to_count(trials, "trials"),
        0 if samples is None else to_count(samples, "samples", 0),
    )
    own = to_own_filters(nonlinear, gate, dropouts, outliers)
    record = own.record(assumed) if own else None
    pieces = Wiring(record, assumed, len(system.states)).pieces() if record else None
    request = _Request(assumed, truth, matrix, count, to_seed(seed), kept, options, own, pieces)
    job = request.job()
    if record:
        warn_of_varying_noise(record)
        warn_of_wrapped_states(record)
        warn_if_slow(record)
    warn_of_absent_measurements(assumed, [truth], options.gain)
    with reporter(progress, "Monte Carlo") as report, _advice_on_samples(kept):
        if executor is None:
            found: Any = job.whole(report)
        else:
            found = job.finish(_sum_parts(request, job.parts(), executor, report))
    arrays, has_lost_digits, warnings, *counts = found
    fields: dict[str, Any] = {"smoothed": None}
    for name, stage in arrays:
        fields[name] = _stage(*(stage if own else [stage]), trials=count, keep=options.keep)
    pass_on(with_causes(warnings, record) if record else warnings)
    if own:
        fields |= vars(own) | dict(zip(("failed", "diverged", "rejected"), counts, strict=True))
    else:
        warn_of_wide_innovations(
            system.periods, system.sensors, fields["innovations"], len(system.states)
        )
    return MonteCarlo(
        **options.labels(system),
        **fields,
        trials=request.trials,
        seed=request.seed,
        lost_digits=has_lost_digits,
    )


def _stage(
    moments: tuple[Array, Array, Array, Array, Array],
    claimed: Array | None = None,
    kurtosis: Array | None = None,
    counted: list[int] | None = None,
    *,
    trials: int,
    keep: Keep,
) -> SampleStage:
    cov, bias, resolution, nees, paths = moments
    return SampleStage(
        cov,
        bias,
        resolution,
        trials,
        nees,
        paths.swapaxes(0, 1) if paths.shape[1] else None,
        keep=keep,
        _formal_cov=claimed,
        kurtosis=kurtosis,
        counted=None if counted is None else np.array(counted, np.int64),
    )


@contextmanager
def _advice_on_samples(samples: int) -> Iterator[None]:
    try:
        yield
    except MemoryError as error:
        if samples:
            raise MemoryError(
                f"{memory_message(error)}, or with fewer than samples={samples}"
            ) from None
        raise


@dataclasses.dataclass(frozen=True)
class _Request:
    assumed: Model
    truth: Model | None
    state_map: Numbers | None
    trials: int
    seed: int
    samples: int
    options: Options
    own_filters: OwnFilters | None
    # Found once, and not again for each part.
    pieces: Array | None

    def job(self) -> _core.Job:
        models = self.assumed, self.truth, self.state_map
        trials = self.trials, self.seed, self.samples
        if self.own_filters:
            return self.own_filters.job(models, trials, self.options, self.pieces)
        return _core.Job(pair(*models).core, None, trials, self.options.core())


def _sum_parts(request: _Request, parts: int, executor: Executor, report: Report | None) -> Array:
    require_executor(executor)
    options = dataclasses.replace(request.options, threads=request.options.threads or 1)
    # Pickled here, so that it happens once and not for each task.
    pickled, call = pickle.dumps(dataclasses.replace(request, options=options)), uuid.uuid4()
    try:
        with closing(
            in_order(executor, partial(_sum_part, pickled, call), range(parts))
        ) as results:
            total = next(results).copy()
            for done, sums in enumerate(results, 2):
                total += sums
                if report:
                    report(done / parts)
    except BaseException:
        _ABANDONED.add(call)
        raise
    return total


def _sum_part(pickled: bytes, call: uuid.UUID, part: int) -> Array:
    def stop_if_abandoned(_: float) -> None:
        if call in _ABANDONED:
            raise CancelledError

    request: _Request = pickle.loads(pickled)
    return request.job().sum_part(part, stop_if_abandoned)
