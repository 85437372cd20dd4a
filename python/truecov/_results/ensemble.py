"""The result of `ensemble`."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from numpy.typing import NDArray

from .._base.errors import ModelError
from .._base.values import Array, Numbers, to_array
from .convert import Labelled, staged
from .moments import Staged, median_over_time
from .table import MOST_STATES, format_table, label, omitted


@dataclass(frozen=True, eq=False, repr=False)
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


@dataclass(frozen=True, eq=False, repr=False)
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
