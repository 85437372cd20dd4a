"""One estimator against many truths, as in section 4.5.2 of Hinks's dissertation."""

import dataclasses
from collections.abc import Iterable, Sequence
from concurrent.futures import Executor
from contextlib import closing
from functools import cached_property, partial

import numpy as np
from numpy.typing import NDArray

from .._base.errors import ModelError
from .._base.executor import in_order, require_executor
from .._base.progress import ProgressLike, reporter
from .._base.values import Array, Numbers, to_array
from .._modelling.gains import Gain
from .._modelling.model import Model
from .._modelling.options import to_options
from .._modelling.outputs import OutputsLike
from .._modelling.pairing import assumed_system
from .._results.analysis import Analysis, AnalysisStage
from .._results.convert import Labelled, staged
from .._results.moments import Staged, by_stage, median_over_time
from .._results.table import MOST_STATES, format_table, label, omitted
from .truths import analyze_each, pair_each, to_truths

_MOST_TASKS = 32


@dataclasses.dataclass(frozen=True, eq=False, repr=False)
class EnsembleStage:
    """One stage under every truth.

    Attributes:
        formal_sigma: What the estimator reports, `(steps, n)`.
        rms, bias: The true error under each truth, `(truths, steps, n)`.
        nees: The expected normalized error squared under each truth, `(truths, steps)`.
    """

    formal_sigma: Array
    rms: Array
    bias: Array
    nees: Array

    def percentile(self, q: Numbers) -> Array:
        """A percentile of `rms` over the truths, from 0 to 100. Several add a first axis."""
        levels = to_array(q, "q")
        if levels.ndim > 1 or not ((levels >= 0) & (levels <= 100)).all():
            raise ModelError(f"q must be one or several numbers from 0 to 100, not {q!r}")
        percentiles: Array = np.percentile(self.rms, levels, axis=0)
        return percentiles

    @cached_property
    def worst(self) -> Array:
        """The largest `rms` at each step, `(steps, n)`."""
        return np.asarray(self.rms.max(axis=0))

    @cached_property
    def worst_truth(self) -> NDArray[np.intp]:
        """The position of the truth that gives it, and -1 where the state is undetermined."""
        return np.where(np.isnan(self.worst), -1, self.rms.argmax(axis=0))

    def __repr__(self) -> str:
        names = ", ".join(name for name in dir(self) if not name.startswith("_"))
        return f"<EnsembleStage of shape {self.rms.shape}: {names}>"


@dataclasses.dataclass(frozen=True, eq=False, repr=False)
class Ensemble(Staged[EnsembleStage]):
    """The true error of one estimator under many truths, with the stages of an analysis."""

    def _labelled(self) -> Labelled:
        labelled = staged(self, ("rms", "bias"), lead=("truth",))
        sigmas = np.array([stage.formal_sigma for stage in self.stages.values()])
        labelled.variables["formal_sigma"] = ("stage", "time", "state"), sigmas
        return labelled

    def __repr__(self) -> str:
        rows: list[list[str | float]] = []
        for name, stage in self.stages.items():
            figures = stage.formal_sigma, *stage.percentile([50, 95, 100])
            for i, state in enumerate(map(label, self.states[:MOST_STATES], self.units)):
                rows.append([name, state, *(median_over_time(figure[:, i]) for figure in figures)])
        table = format_table(("stage", "state", "formal sigma", "median rms", "95%", "worst"), rows)
        title = f"Ensemble of {len(self.filtered.rms):,} truths (medians over time)"
        return f"{title}\n{table}{omitted(len(self.states))}"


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
    options = to_options(system, gain, smooth, outputs, "diagonal", every, threads)
    matrix = None if state_map is None else to_array(state_map, "state_map")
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
