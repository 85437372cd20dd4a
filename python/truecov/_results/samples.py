"""The result of `monte_carlo`."""

from dataclasses import dataclass

import numpy as np

from .._base.errors import ModelError
from .._base.values import Array, to_flag, to_probability
from .convert import Labelled, add_nees, staged
from .moments import Moments, Staged, median_over_time
from .radius import StatesLike
from .table import MOST_STATES, format_table, label, omitted


@dataclass(frozen=True, eq=False, repr=False)
class SampleStage(Moments):
    """The sample moments of the error at one stage. Error is estimate minus truth.

    `true_cov` is the sample covariance, with `trials` as its divisor.

    Attributes:
        bias: The sample mean, `(steps, n)`.
        resolution: The spacing of doubles at the size of each simulated state, `(steps, n)`. An
            error that is not far above it is rounding.
        trials: The number of trials.
        nees: The mean normalized error squared per state, `(steps,)`, as in an analysis.
        samples: With `samples=N`, the first `N` trials, `(N, steps, n)`.
    """

    resolution: Array
    trials: int
    nees: Array
    samples: Array | None = None

    def radius(
        self, states: StatesLike, probability: float = 0.5, *, formal: bool = False
    ) -> Array:
        """The radius about zero that holds the error of these states with that probability.

        It is that of a Gaussian with the sample mean and covariance, and not a percentile counted
        among the trials. The arguments and the result are those of `AnalysisStage.radius`, except
        that a Monte Carlo has no `formal` radius.
        """
        if to_flag(formal, "formal"):
            raise ModelError(
                "a Monte Carlo has no formal covariance; take the formal radius from analyze()"
            )
        return self._radius(states, probability, self._true_cov, self.bias)

    def rms_interval(self, confidence: float = 0.99) -> tuple[Array, Array]:
        """The lower and upper confidence limits of each `rms`, one entry at a time.

        The mean square is taken as a scaled chi-square with the same first two moments, which is
        exact where there is no bias.
        """
        from scipy.special import chdtri

        tail = (1 - to_probability(confidence, "confidence")) / 2
        with np.errstate(divide="ignore", invalid="ignore"):
            random_share = (self.true_sigma / self.rms) ** 2
            freedom = self.trials / (random_share * (2 - random_share))
            factors = [np.sqrt(freedom / chdtri(freedom, p)) for p in (tail, 1 - tail)]
        low, high = (self.rms * np.where(np.isfinite(freedom), f, 1.0) for f in factors)
        return low, high


@dataclass(frozen=True, eq=False, repr=False)
class MonteCarlo(Staged[SampleStage]):
    """The simulated error of an estimator, at each of its `times` and `states`.

    Attributes:
        trials: The number of trials.
        seed: The seed, which repeats the result.
        lost_digits: Whether some error was lost beside its simulated state, as was then warned.
    """

    trials: int
    seed: int
    lost_digits: bool

    def _labelled(self) -> Labelled:
        labelled = staged(self, ("true_sigma", "bias", "rms"), ("true_cov",))
        add_nees(labelled, self)
        if self.filtered.samples is not None:
            labelled.variables.update(staged(self, ("samples",), lead=("trial",)).variables)
        return labelled

    def __repr__(self) -> str:
        rows: list[list[str | float]] = [
            [
                name,
                label(names[i], units[i]),
                *(median_over_time(a[:, i]) for a in (stage.bias, stage.true_sigma, stage.rms)),
            ]
            for name in (*self.stages, *["command"] * (self.command is not None))
            for stage, names, units in [self._about(name)]
            for i in range(min(len(names), MOST_STATES))
        ]
        table = format_table(("stage", "state", "bias", "true sigma", "rms"), rows)
        title = f"Monte Carlo of {self.trials:,} trials, seed {self.seed} (medians over time)"
        return f"{title}\n{table}{omitted(len(self.states))}"
