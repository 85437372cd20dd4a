"""One estimator against many truths, as in section 4.5.2 of Hinks's dissertation."""

import dataclasses
from collections.abc import Iterable, Sequence
from concurrent.futures import Executor
from contextlib import closing
from functools import partial

import numpy as np

from .._base.executor import in_order, require_executor
from .._base.progress import ProgressLike, reporter
from .._base.values import Numbers
from .._modelling.gains import Gain
from .._modelling.labelled import kept
from .._modelling.model import Model
from .._modelling.options import to_options
from .._modelling.outputs import OutputsLike
from .._modelling.pairing import assumed_system, warn_of_absent_measurements
from .._results.analysis import Analysis, AnalysisStage
from .._results.ensemble import Ensemble, EnsembleStage
from .._results.moments import by_stage
from .truths import analyze_each, pair_each, to_truths

_MOST_TASKS = 32


def ensemble(
    assumed: Model,
    truths: Iterable[Model],
    *,
    state_map: Numbers | None = None,
    gain: Gain = None,
    smooth: bool = True,
    outputs: OutputsLike = None,
    every: int = 1,
    threads: int | None = None,
    executor: Executor | None = None,
    progress: ProgressLike = None,
) -> Ensemble:
    """Analyses one estimator under each of many truths, in parallel and on one plan.

    The options are those of `analyze`. With an `executor`, the truths go out in up to 32 tasks,
    each on one thread unless `threads` says otherwise.

    Example:
        >>> assumed = tc.Model(F=1, H=1, R=1, P0=1, steps=1)
        >>> print(tc.ensemble(assumed, [assumed.replace(R=R) for R in (0, 3, 15)]).filtered.worst)
        [[2.]]
    """
    system, models = assumed_system(assumed), to_truths(truths)
    options = to_options(assumed, models, gain, smooth, outputs, "diagonal", every, threads)
    matrix = None if state_map is None else kept(state_map, "state_map")
    with reporter(progress, "Ensemble") as report:
        if executor is None:
            results = analyze_each(assumed, models, matrix, options, report)
        else:
            require_executor(executor)
            # A truth that does not fit is named here, where its position is known.
            pair_each(assumed, models, matrix)
            options = dataclasses.replace(options, threads=options.threads or 1)
            size, results = -(-len(models) // _MOST_TASKS), []
            chunks = (models[start : start + size] for start in range(0, len(models), size))
            task = partial(analyze_each, assumed, state_map=matrix, options=options)
            with closing(in_order(executor, task, chunks)) as done:
                for part in done:
                    results += part
                    if report:
                        report(len(results) / len(models))
    warn_of_absent_measurements(assumed, models, options.gain)
    max(results, key=lambda result: len(result._doubts))._warn()
    stages = map(_stacked, zip(*map(_in_core_order, results), strict=True))
    return Ensemble(**options.labels(system), **by_stage([*stages]))


def _in_core_order(result: Analysis) -> list[AnalysisStage]:
    return [
        s for s in (result.predicted, result.filtered, result.innovations, result.smoothed) if s
    ]


def _stacked(stages: Sequence[AnalysisStage]) -> EnsembleStage:
    arrays = (
        np.array([getattr(stage, name) for stage in stages]) for name in ("rms", "bias", "nees")
    )
    return EnsembleStage(stages[0].formal_sigma, *arrays)
