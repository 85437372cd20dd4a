"""The statistical tests of one stage of a Monte Carlo against the analysis.

Where the trials share a linear filter, errors are Gaussian and each test is exact at any number of
trials: a sample mean is normal, and a sample variance is chi-square. A covariance is tested through
the variances of the sum and the difference of its two errors.

Where each trial runs its own filter, a sample variance is taken as a chi-square whose degrees of
freedom match the kurtosis. Its scale is the analysis's variance and not the sample's, so that wild
trials cannot hide in an error bar that they have widened themselves.
"""

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import cached_property
from typing import Literal, NamedTuple

import numpy as np
from numpy.typing import NDArray

from .._base.values import Array
from .._results.analysis import Analysis, AnalysisStage
from .._results.samples import MonteCarlo, SampleStage
from .rounding import rounding_of

Quantity = Literal["mean", "variance", "covariance"]
Mask = NDArray[np.bool_]

# The normal deviate whose tail underflows.
_LAST_SCORE = 38.5
# One wild trial has a kurtosis near the number of trials, which would excuse an RMS of almost four
# times the analysis's. With so many degrees of freedom at least, it excuses less than twice.
_LEAST_FREEDOM = 20
# A sample may lack its share of outliers, and then understates its own kurtosis. Allowing for so
# many more keeps false alarms below alpha in simulations.
_UNSEEN_OUTLIERS = 15


class Tests(NamedTuple):
    """Tests of one kind, with a row for each kept step.

    Attributes:
        first, second: The two states of each column.
        scores: In standard errors, and NaN for no test. Only the largest is sure to be exact.
        beyond: Which tests have an exact score above a threshold.
    """

    quantity: Quantity
    first: list[int]
    second: list[int]
    scores: Array
    beyond: Callable[[float], Mask]


@dataclass(frozen=True, eq=False)
class Comparison:
    """The stage of this `name` in both results."""

    analysis: Analysis
    runs: MonteCarlo
    name: str

    @property
    def stage(self) -> AnalysisStage:
        return self.analysis._about(self.name)[0]

    @property
    def sample(self) -> SampleStage:
        return self.runs._about(self.name)[0]

    @cached_property
    def rounding(self) -> Array:
        return rounding_of(self.analysis, self.stage, self.runs, self.sample)

    def tests(self) -> Iterator[Tests]:
        return self._exact_tests() if self.sample.kurtosis is None else self._kurtosis_tests()

    @cached_property
    def kurtosis(self) -> Array:
        """What the tests allow for."""
        sample, outliers = self.sample, self.sample._outliers
        if sample.kurtosis is None:
            return np.full(sample.bias.shape, 3.0)
        most = np.maximum(1 + 2 * sample._counts / _LEAST_FREEDOM, 3 + 2 * outliers.excess)
        own = np.minimum(np.fmax(sample.kurtosis, 3), most)
        if not outliers.excess:
            return own
        # A variance may fall short for want of outliers, and the kurtosis then falls short with it.
        with np.errstate(all="ignore"):
            ratio = np.fmin((sample.true_sigma / self.stage.true_sigma) ** 2, 1)
            restored = 3 + (own - 3) / ratio ** np.divide(1, outliers.share)
        own = np.fmax(own, np.minimum(restored, 3 + outliers.excess))
        return outliers.kurtosis(own, sample._counts, _UNSEEN_OUTLIERS)

    @property
    def freedom(self) -> Array:
        """Of each sample variance. It is NaN where there is none to test."""
        counts = self._counts
        is_random = (self.stage.true_sigma > self.rounding) & ~np.isnan(self.sample.bias)
        return np.where(is_random, 2 * (counts - 1) / (self.kurtosis - 1), np.nan)

    @property
    def _counts(self) -> Array:
        return np.where(self.sample._counts > 1, self.sample._counts, np.nan)

    @property
    def _pairs(self) -> tuple[NDArray[np.intp], NDArray[np.intp]] | None:
        if "diagonal" in (self.stage.keep, self.sample.keep):
            return None
        i, j = np.triu_indices(self.stage.bias.shape[1], 1)
        return i, j

    def _means(self, sigma: Array) -> Tests:
        states = list(range(sigma.shape[1]))
        with np.errstate(all="ignore"):
            gap = np.maximum(np.abs(self.sample.bias - self.stage.bias) - self.rounding, 0)
            scores = np.where(gap == 0, 0, gap * np.sqrt(self._counts) / sigma)
        return scored("mean", states, states, scores)

    def _exact_tests(self) -> Iterator[Tests]:
        stage, sample, rounding = self.stage, self.sample, self.rounding
        sigma, trials = stage.true_sigma, sample.trials
        yield (means := self._means(sigma))
        with np.errstate(all="ignore"):
            found = _spread_scores(sigma, sample.true_sigma, rounding, trials)
        yield Tests("variance", means.first, means.second, *found)

        if (pairs := self._pairs) is None:
            return
        i, j = pairs
        for sign in (1, -1):
            with np.errstate(all="ignore"):
                a, b = 1 / sigma[:, i], sign / sigma[:, j]
                expected, observed = (
                    np.sqrt(
                        np.abs(a * C[:, i, i] * a + 2 * a * C[:, i, j] * b + b * C[:, j, j] * b)
                    )
                    for C in (stage.true_cov, sample.true_cov)
                )
                # Forming a variance by subtraction leaves half the digits in its root.
                slack = rounding[:, i] * a + rounding[:, j] * np.abs(b) + 1e-6
                found = _spread_scores(expected, observed, slack, trials)
            yield Tests("covariance", i.tolist(), j.tolist(), *found)

    def _kurtosis_tests(self) -> Iterator[Tests]:
        stage, sample, rounding = self.stage, self.sample, self.rounding
        sigma, observed = stage.true_sigma, sample.true_sigma
        counts, kurtosis = self._counts, self.kurtosis
        unbiased = counts / (counts - 1)
        yield (means := self._means(np.maximum(sigma, observed)))
        with np.errstate(all="ignore"):
            nearest = np.clip(sigma, observed - rounding, observed + rounding)
            ratio, freedom = unbiased * (nearest / sigma) ** 2, 2 * (counts - 1) / (kurtosis - 1)
            scores = np.where(nearest == sigma, 0, np.abs(_deviates(ratio, freedom)))
        yield scored("variance", means.first, means.second, scores)

        if (pairs := self._pairs) is None:
            return
        i, j = pairs
        with np.errstate(all="ignore"):
            a, b = 1 / sigma[:, i], 1 / sigma[:, j]
            correlation = np.clip(a * stage.true_cov[:, i, j] * b, -1, 1)
            gap = np.abs(unbiased * (a * sample.true_cov[:, i, j] * b) - correlation)
            # An error that is all rounding has no correlation to test.
            slack = (1 + rounding[:, i] * a) * (1 + rounding[:, j] * b) - 1
            slack[(sigma[:, i] <= rounding[:, i]) | (sigma[:, j] <= rounding[:, j])] = np.nan
            # By Cauchy and Schwarz, this bounds the variance of the product of the two errors.
            spread = np.sqrt(kurtosis[:, i] * kurtosis[:, j]) - correlation**2
            # A product is at most as skewed as a square, so both sides get a square's long tail.
            deviates = _deviates(1 + np.maximum(gap - slack, 0), 2 * (counts - 1) / spread)
        yield scored("covariance", i.tolist(), j.tolist(), np.maximum(deviates, 0))


def scored(quantity: Quantity, first: list[int], second: list[int], scores: Array) -> Tests:
    return Tests(quantity, first, second, scores, lambda threshold: scores > threshold)


def _wilson_hilferty(ratio: Array, freedom: Array | int) -> Array:
    """Approximates `_deviates`. It has the right order, and does not underflow."""
    spread = np.sqrt(2 / (9 * freedom))
    return np.asarray((np.cbrt(ratio) - 1) / spread + spread)


def _deviates(ratio: Array, freedom: Array) -> Array:
    """The normal deviate that is as unlikely as a chi-square of `ratio` times its mean."""
    from scipy.special import chdtr, chdtrc, ndtri

    statistic = ratio * freedom
    exact = np.where(
        ratio < 1, ndtri(chdtr(freedom, statistic)), -ndtri(chdtrc(freedom, statistic))
    )
    far = np.maximum(np.abs(_wilson_hilferty(ratio, freedom)), _LAST_SCORE)
    return np.where(np.isinf(exact), np.copysign(far, exact), exact)


def _spread_scores(
    expected: Array, observed: Array, rounding: Array, trials: int
) -> tuple[Array, Callable[[float], Mask]]:
    """The `scores` and `beyond` of sample standard deviations of Gaussian errors."""
    from scipy.special import chdtr, chdtrc, gammainccinv, gammaincinv, ndtr, ndtri

    nearest = np.clip(expected, observed - rounding, observed + rounding)
    statistic, freedom = trials * (nearest / expected) ** 2, trials - 1
    scores = np.where(nearest == expected, 0, _wilson_hilferty(statistic / freedom, freedom))
    result: Array = np.where(np.isnan(scores), np.nan, 0.0)

    def beyond(threshold: float) -> Mask:
        tail = float(ndtr(-threshold))
        low, high = (2 * own(freedom / 2, tail) for own in (gammaincinv, gammainccinv))
        is_outside = (scores != 0) & ((statistic < low) | (statistic > high))
        return np.asarray(is_outside | (result > threshold))

    if np.isnan(scores).all():
        return result, beyond
    # Only the two extremes can decide, so only they get the exact distribution.
    for end in np.nanargmin(scores), np.nanargmax(scores):
        if scores.flat[end] != 0:
            value = statistic.flat[end]
            tail = min(chdtr(freedom, value), chdtrc(freedom, value))
            result.flat[end] = -ndtri(tail) if tail > 0 else max(abs(scores.flat[end]), _LAST_SCORE)
    return result, beyond
