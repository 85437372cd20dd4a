"""The result of `analyze`."""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from itertools import islice
from os import PathLike
from typing import TYPE_CHECKING, Any

import numpy as np

from .._base.errors import CoreWarnings, PrecisionWarning, warn
from .._base.values import Array, to_flag
from .._modelling.lines import Lines
from .._modelling.names import listing
from .._modelling.options import Origin
from .budget import Budget
from .convert import Labelled, add_nees, staged
from .moments import Moments, Staged, StageName, median_over_time
from .radius import StatesLike
from .samples import MonteCarlo
from .saving import LABELS
from .span import Span
from .table import MOST_STATES, format_table, label, omitted

if TYPE_CHECKING:
    from .._report import RequirementsLike


@dataclass(frozen=True, eq=False, repr=False)
class AnalysisStage(Moments):
    """The formal and the true error at one stage. Error is estimate minus truth.

    A state that the data do not yet determine has an infinite `formal_sigma`, and NaN elsewhere.

    Attributes:
        bias: The mean of the actual error, `(steps, n)`.
        nees: The expected normalized error squared per state, `(steps,)`. It is 1 for an honest
            estimator, and infinite for one that is certain and wrong.
    """

    _formal_cov: Array
    nees: Array
    _budget: Budget | None = None
    _sensitivity: Mapping[str, Array] | None = None
    # Of the dispersion and the commands, if the assumed model were right.
    _formal_mean: Array | None = None

    @property
    def formal_cov(self) -> Array:
        """The covariance that the estimator reports, `(steps, n, n)`."""
        return self._whole(self._formal_cov, "formal_cov")

    @cached_property
    def formal_sigma(self) -> Array:
        """The standard deviation that the estimator reports."""
        return np.sqrt(self._diagonal(self._formal_cov))

    def radius(
        self, states: StatesLike, probability: float = 0.5, *, formal: bool = False
    ) -> Array:
        """The radius about zero that holds the error of these states with that probability.

        The error is Gaussian, with `true_cov` and `bias`. Two states at 0.5 give the circular
        error probable (CEP), and three the spherical one (SEP).

        Args:
            states: One to three states, by name or position. Several need `keep="full"`.
            probability: From 1e-9 to 1 - 1e-9.
            formal: Whether to give what the estimator claims: from `formal_cov`, with no bias.
                For the dispersion and the commands, it has the mean that the assumed model expects.

        Returns:
            The radius at each step, `(steps,)`. Where a state is undetermined it is NaN, and the
            formal one is infinite.

        Warns:
            ModelWarning: The states have different units.

        Example:
            >>> model = tc.Model(F=np.eye(2), H=[1, 0], R=1, P0=1, steps=1, states=["e", "n"])
            >>> print(tc.analyze(model).predicted.radius(["e", "n"], 0.9).round(6))
            [2.145966]
        """
        if to_flag(formal, "formal"):
            return self._radius(states, probability, self._formal_cov, self._formal_mean)
        return self._radius(states, probability, self._true_cov, self.bias)

    @property
    def budget(self) -> Budget:
        """The mean square error that each source causes, by name."""
        if self._budget is None:
            raise AttributeError("there is no budget; ask for it with analyze(..., budget=True)")
        return self._budget

    @property
    def sensitivity(self) -> Mapping[str, Array]:
        """The derivative of the error by each `Bias` source, and by the true `"initial state"`.

        It is `(steps, n)` for a scalar bias. Otherwise a last axis has the channels or states.
        """
        if self._sensitivity is None:
            raise AttributeError("there is no sensitivity; ask with analyze(..., budget=True)")
        return self._sensitivity


@dataclass(frozen=True, eq=False, repr=False)
class Analysis(Staged[AnalysisStage]):
    """The formal and the true error of an estimator, at each of its `times` and `states`.

    `predicted` is before each measurement, `filtered` after it, and `smoothed` after all of them.
    """

    _origin: Origin | None = None
    # The messages of its precision warnings.
    _doubts: tuple[str, ...] = ()

    def _warn(self) -> None:
        for message in self._doubts:
            warn(message, PrecisionWarning)

    def report(
        self,
        path: str | PathLike[str],
        runs: MonteCarlo | None = None,
        *,
        requirements: "RequirementsLike" = (),
        title: str = "Error analysis",
        stage: StageName | None = None,
        span: Span = None,
        step: int | None = None,
    ) -> None:
        """Writes the verdicts, findings, plots and models as one HTML page that needs no network.

        `stage`, `span` and `step` say what the findings are about. They change no verdict.

        Args:
            runs: A Monte Carlo of the same models, to check the analysis with.
            requirements: Limits on the filter's RMS error by state, or `Requirement`s.
            stage: By default that of each requirement, or else the filter.
            span: A step, a slice, or a pair `(start, stop)` of steps. By default it is each
                requirement's, or else the time after the filter's start-up.
            step: Where budgets are ranked, and ellipses, correlations and sensitivities are taken.
                By default it is the worst step of the span.
        """
        # The report uses nearly every layer, so this is the one import that goes against them.
        from .._report import write

        write(self, path, runs, requirements, title, stage, span, step)

    def _labelled(self) -> Labelled:
        labelled = staged(
            self, ("formal_sigma", "true_sigma", "bias", "rms"), ("formal_cov", "true_cov")
        )
        stages = self.stages.values()
        add_nees(labelled, self)
        if self.filtered._budget is not None:
            lines = np.array([list(stage.budget.values()) for stage in stages])
            labelled.variables["budget"] = ("stage", "source", "time", "state"), lines
            labelled.labels["source"] = list(self.filtered.budget)
        return labelled

    def __repr__(self) -> str:
        errors = {name: stage for name, stage in self.stages.items() if name != "dispersion"}
        ratios = {name: _optimism(stage) for name, stage in errors.items()}
        worst = np.max([ratio.max(axis=0) for ratio in ratios.values()], axis=0)
        shown = np.sort(np.argsort(-worst, kind="stable")[:MOST_STATES])
        rows = [
            (
                name,
                label(self.states[i], self.units[i]),
                median_over_time(stage.formal_sigma[:, i]),
                median_over_time(stage.rms[:, i]),
                *_peak(ratios[name][:, i], self.times),
            )
            for name, stage in errors.items()
            for i in shown
        ]
        header = (
            "stage",
            "state",
            "formal sigma",
            "true rms",
            "worst true/formal",
            label("at time", self.time_unit),
        )
        spacing = f", {self.every} apart" if self.every > 1 else ""
        title = (
            f"Analysis of {len(self.times)} steps{spacing} (sigma and rms are medians over time)"
        )
        return (
            f"{title}\n{format_table(header, rows)}{self._loop(shown)}{omitted(len(self.states))}"
        )

    def _loop(self, shown: Iterable[int]) -> str:
        """The table of the dispersion and the commands. A median would miss a few burns."""
        rows: list[list[str | float]] = []
        for name, elements in ("dispersion", shown), ("command", range(len(self.commands))):
            if getattr(self, name) is not None:
                stage, names, units = self._about(name)
                for i in islice(elements, MOST_STATES):
                    figures = stage.bias[-1, i], stage.true_sigma[-1, i]
                    peak = _peak(stage.rms[:, i], self.times)
                    rows.append([name, label(names[i], units[i]), *figures, *peak])
        header = (
            "stage",
            "quantity",
            "last mean",
            "last sigma",
            "largest rms",
            label("at time", self.time_unit),
        )
        return f"\n\n{format_table(header, rows)}" if rows else ""


class Sensitivity(dict[str, Array]):
    def __missing__(self, name: str) -> Array:
        raise KeyError(f"there is no sensitivity to {name!r}, only to {listing([*self])}")


def to_analysis(
    found: tuple[Sequence[Any], CoreWarnings],
    labels: Mapping[str, Any],
    keep: str,
    lines: Lines | None = None,
) -> Analysis:
    """From the stages as the core lists them, and its warnings."""
    arrays, warnings = found
    stages: dict[str, Any] = {"smoothed": None}
    for name, (figures, squares, columns, mean) in arrays:
        budget = sensitivity = None
        if lines is not None:
            names = labels[LABELS.get(name, "states")]
            by_name = lines.by_name(squares, figures[1] ** 2)
            budget = Budget(
                by_name, labels["times"], labels["every"], names, time_unit=labels["time_unit"]
            )
            sensitivity = Sensitivity(
                {source: columns.swapaxes(1, 2)[..., at] for source, at in lines.columns.items()}
            )
        true_cov, bias, formal_cov, nees = figures
        stages[name] = AnalysisStage(
            true_cov, bias, formal_cov, nees, budget, sensitivity, mean, keep=keep
        )
    return Analysis(**labels, **stages, _doubts=tuple(text for _, text in warnings))


def _optimism(stage: AnalysisStage) -> Array:
    """True over formal error, and -1 where it has no value."""
    with np.errstate(divide="ignore", invalid="ignore"):
        ratio = stage.rms / stage.formal_sigma
    return np.where(np.isnan(ratio), -1.0, ratio)


def _peak(ratio: Array, times: Array) -> tuple[float, str]:
    """The largest ratio, and the first time at which it is reached to the digits shown."""
    if ratio.max() < 0:
        return np.nan, ""
    return ratio.max(), f"{times[np.argmax(ratio >= ratio.max() * (1 - 1e-4))]:.13g}"
