"""The result of `monte_carlo`."""

from dataclasses import dataclass, field, replace
from functools import cached_property

import numpy as np
from numpy.typing import NDArray

from .._base.errors import ModelError
from .._base.values import Array, to_flag, to_probability
from .convert import Labelled, add_nees, staged
from .moments import NEEDS, Moments, Staged, median_over_time
from .radius import StatesLike
from .saving import OWN_FILTERS
from .table import MOST_STATES, format_table, joined, label, omitted
from .tails import Outliers

# A sample that is expected to hold five outliers lacks them all about once in 150 times.
_UNSEEN_OUTLIERS = 5


@dataclass(frozen=True, eq=False, repr=False)
class SampleStage(Moments):
    """The sample moments of the error at one stage. Error is estimate minus truth.

    `true_cov` is the sample covariance, with the number of trials that it holds as its divisor.
    Only where each trial ran its own filter are there `formal_cov`, `formal_sigma`, `kurtosis` and
    `counted`.

    Attributes:
        bias: The sample mean, `(steps, n)`.
        resolution: The spacing of doubles at the size of each simulated state, `(steps, n)`. An
            error that is not far above it is rounding.
        trials: The number of trials.
        nees: The mean normalized error squared per state, `(steps,)`, as in an analysis.
        samples: With `samples=N`, the first `N` trials, `(N, steps, n)`.
        kurtosis: The central fourth moment over the variance squared, `(steps, n)`. It is 3 for a
            Gaussian error, and NaN where the variance is zero.
        counted: How many trials the moments of each step hold, `(steps,)`. A trial that turns NaN
            or overflows is left out from then on, and from the whole smoothed stage.
    """

    resolution: Array
    trials: int
    nees: Array
    samples: Array | None = None
    _formal_cov: Array | None = field(default=None, kw_only=True)
    kurtosis: Array | None = field(default=None, kw_only=True)
    counted: NDArray[np.int64] | None = field(default=None, kw_only=True)
    # The result that holds the stage fills them in.
    _outliers: Outliers = field(default=Outliers(), kw_only=True)

    @property
    def formal_cov(self) -> Array:
        """The mean over the trials of the covariance that each filter reports, `(steps, n, n)`."""
        return self._whole(self._claimed("formal_cov"), "formal_cov")

    @cached_property
    def formal_sigma(self) -> Array:
        """The root of the mean variance that the trials' filters report."""
        return np.sqrt(self._diagonal(self._claimed("formal_sigma")))

    def _claimed(self, name: str) -> Array:
        if self._formal_cov is None:
            raise AttributeError(
                f"these trials share one linear filter, so take its {name} from analyze(); a Monte "
                "Carlo has its own only with nonlinear=True, gate=, dropouts= or outliers="
            )
        return self._formal_cov

    @property
    def _counts(self) -> Array:
        """The trials in each step's moments, as a column."""
        counts = np.full(len(self.bias), self.trials) if self.counted is None else self.counted
        return counts.astype(float)[:, None]

    def __dir__(self) -> list[str]:
        absent = ("formal_cov", "formal_sigma") * (self._formal_cov is None)
        return [name for name in super().__dir__() if name not in absent]

    def radius(
        self, states: StatesLike, probability: float = 0.5, *, formal: bool = False
    ) -> Array:
        """The radius about zero that holds the error of these states with that probability.

        It is that of a Gaussian with the sample mean and covariance, and not a percentile counted
        among the trials. The arguments and the result are those of `AnalysisStage.radius`, except
        that there is a `formal` radius only where each trial ran its own filter.
        """
        if not to_flag(formal, "formal"):
            return self._radius(states, probability, self._true_cov, self.bias)
        if self._formal_cov is None:
            raise ModelError(
                "a Monte Carlo has no formal covariance unless each trial runs its own filter; "
                "take the formal radius from analyze()"
            )
        return self._radius(states, probability, self._formal_cov, None)

    def rms_interval(self, confidence: float = 0.99) -> tuple[Array, Array]:
        """The lower and upper confidence limits of each `rms`, one entry at a time.

        The mean square is taken as a scaled chi-square with the same first two moments, which is
        exact for a Gaussian error without a bias. Where there is a `kurtosis`, it sets the degrees
        of freedom, with an allowance for `outliers` that few trials may lack. Other events that
        are too rare to be among the trials are not covered.
        """
        from scipy.special import chdtri

        tail = (1 - to_probability(confidence, "confidence")) / 2
        with np.errstate(divide="ignore", invalid="ignore"):
            random_share = (self.true_sigma / self.rms) ** 2
            # The variance of a squared error, over twice the mean square squared.
            spread = random_share * (2 - random_share)
            if self.kurtosis is not None:
                kurtosis = self._outliers.kurtosis(self.kurtosis, self._counts, _UNSEEN_OUTLIERS)
                spread += (kurtosis - 3) * random_share**2 / 2
                # Beside a bias the skewness counts too. It is not kept, but no infinitely divisible
                # distribution has more than the root of its excess kurtosis. The root would magnify
                # the kurtosis's sampling error, so that is taken off.
                skewness = np.sqrt(np.fmax(kurtosis - 3 - np.sqrt(24 / self._counts), 0))
                spread += 2 * skewness * np.sqrt(random_share**3 * np.abs(1 - random_share))
            freedom = self._counts / spread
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
        nonlinear, gate, dropouts, outliers: As given. With any, each trial ran its own filter.
        failed: How many trials turned NaN or overflowed. The moments leave them out from then on.
        diverged: Those, and the trials with a filtered state at the last step off by over ten of
            their own sigmas, which stay in the moments. It is `None` if the trials share a filter.
        rejected: With a gate, the share of the measurements made that it refused, `(steps, m)`.
    """

    trials: int
    seed: int
    lost_digits: bool
    nonlinear: bool = field(default=False, kw_only=True)
    gate: float | None = field(default=None, kw_only=True)
    dropouts: float = field(default=0.0, kw_only=True)
    outliers: tuple[float, float] | None = field(default=None, kw_only=True)
    failed: int = field(default=0, kw_only=True)
    diverged: int | None = field(default=None, kw_only=True)
    rejected: Array | None = field(default=None, kw_only=True)

    def __post_init__(self) -> None:
        super().__post_init__()
        outliers = Outliers(*self.outliers or ())
        for name in ("predicted", "filtered", "innovations", *NEEDS):
            if (stage := getattr(self, name)) is not None and stage._outliers != outliers:
                object.__setattr__(self, name, replace(stage, _outliers=outliers))

    @property
    def _has_own_filters(self) -> bool:
        return self.nonlinear or bool(self._effects) or self.filtered.kurtosis is not None

    @property
    def _effects(self) -> list[str]:
        """What the trials had that no analysis models, in words."""
        effects = [] if self.gate is None else [f"a gate at {self.gate:g} sigma"]
        if self.dropouts:
            effects.append(f"{100 * self.dropouts:g}% dropouts")
        if self.outliers is not None:
            effects.append(f"{100 * self.outliers[0]:g}% outliers of factor {self.outliers[1]:g}")
        return effects

    @property
    def _kind(self) -> str:
        """What each trial ran, in words."""
        kind = "extended filter on the nonlinear truth" if self.nonlinear else "linear filter"
        return kind + (f", with {joined(self._effects)}" if self._effects else "")

    @property
    def _losses(self) -> str:
        """The trials that diverged or failed, in words."""
        lost = max(self.diverged or 0, self.failed)
        if not lost:
            return "No trial diverged: each ended within ten times the sigma claimed."
        kinds = []
        if wild := lost - self.failed:
            kinds.append(f"{wild:,} ended with an error of over ten times the sigma claimed")
        if self.failed:
            kinds.append(f"{self.failed:,} turned NaN or overflowed")
        text = f"Of {self.trials:,} trials, {lost:,} diverged: {', and '.join(kinds)}."
        return text + " The figures leave out a trial once it is not finite." * bool(self.failed)

    @property
    def _refusals(self) -> str:
        """What the gate did, in words. It is empty without a gate, or without a measurement."""
        if self.rejected is None or np.isnan(self.rejected).all():
            return ""
        slot, i = np.unravel_index(np.nanargmax(self.rejected), self.rejected.shape)
        if not (most := self.rejected[slot, i]):
            return "The gate refused no measurement."
        return (
            f"The gate refused {100 * np.nanmean(self.rejected):.3g}% of the measurements on "
            f"average, and at most {100 * most:.3g}%, of {self.sensors[i]!r} at step "
            f"{slot * self.every}."
        )

    def _labelled(self) -> Labelled:
        others = [own for own in (self.innovations, self.command) if own is not None]
        stages = [*self.stages.values(), *others]
        is_claimed = all(own._formal_cov is not None for own in stages)
        vectors = ["true_sigma", "bias", "rms", *["formal_sigma"] * is_claimed]
        vectors += ["kurtosis"] * all(own.kurtosis is not None for own in stages)
        labelled = staged(self, (*vectors,), ("true_cov", *["formal_cov"] * is_claimed))
        add_nees(labelled, self)
        if self.filtered.samples is not None:
            labelled.variables.update(staged(self, ("samples",), lead=("trial",)).variables)
        if all(own.counted is not None for own in stages):
            counts = np.array([own.counted for own in self.stages.values()])
            labelled.variables["counted"] = ("stage", "time"), counts
            labelled.variables["innovations_counted"] = ("time",), self.innovations.counted
            labelled.repeated.append("counted")
        if self.rejected is not None:
            labelled.variables["rejected"] = ("time", "sensor"), self.rejected
        if self._has_own_filters:
            given = {name: getattr(self, name) for name in ("trials", *OWN_FILTERS)}
            # A netCDF file cannot hold a flag or `None` as an attribute.
            given["nonlinear"] = int(self.nonlinear)
            labelled.attrs.update({name: own for name, own in given.items() if own is not None})
        return labelled

    def __repr__(self) -> str:
        figures = ["bias", "true_sigma", "rms"] + ["formal_sigma"] * self._has_own_filters
        rows: list[list[str | float]] = [
            [
                name,
                label(names[i], units[i]),
                *(
                    median_over_time(getattr(stage, own)[:, i]) if hasattr(stage, own) else np.nan
                    for own in figures
                ),
            ]
            for name in (*self.stages, *["command"] * (self.command is not None))
            for stage, names, units in [self._about(name)]
            for i in range(min(len(names), MOST_STATES))
        ]
        table = format_table(("stage", "state", *(own.replace("_", " ") for own in figures)), rows)
        lines = [f"Monte Carlo of {self.trials:,} trials, seed {self.seed} (medians over time)"]
        if self._has_own_filters:
            lines += [f"Each trial ran its own {self._kind}.", self._losses, self._refusals]
        return "\n".join([*filter(None, lines), table]) + omitted(len(self.states))
