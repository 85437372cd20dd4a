"""Whether a Monte Carlo agrees with an analysis.

Errors are Gaussian, so each test has an exact distribution at any number of trials: a sample mean
is normal, and a sample variance is chi-square. A covariance is tested through the variances of the
sum and the difference of its two errors. Bonferroni's bound then holds however the tests correlate.
"""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import Literal

import numpy as np

from .._base.errors import ModelError
from .._base.values import Array, to_probability
from .._results.analysis import Analysis, AnalysisStage
from .._results.moments import Moments
from .._results.samples import MonteCarlo, SampleStage

Quantity = Literal["mean", "variance", "covariance"]


@dataclass(frozen=True)
class Disagreement:
    """Where analysis and Monte Carlo differ most, for the sampling error there.

    Attributes:
        state: A state or an output, or else a sensor or a command.
        other_state: The second state, for a covariance.
        expected, observed: The quantity by analysis, and by Monte Carlo.
        score: The size of the difference, in standard errors.
    """

    stage: str
    step: int
    state: str
    other_state: str | None
    quantity: Quantity
    expected: float
    observed: float
    score: float

    def __str__(self) -> str:
        other = "" if self.other_state is None else f" with {self.other_state!r}"
        return (
            f"the {self.stage} {self.quantity} of {self.state!r}{other} at step {self.step} is "
            f"{self.observed:.5g} by Monte Carlo and {self.expected:.5g} by analysis, "
            f"{self.score:.3g} standard errors apart"
        )


@dataclass(frozen=True, repr=False)
class Validation:
    """The verdict on an analysis. It is true if it passed.

    Attributes:
        worst: The largest disagreement.
        threshold: The largest `score` that passes.
        tests: How many tests were made.
        alpha: The most that a correct analysis fails by chance.
    """

    passed: bool
    worst: Disagreement
    threshold: float
    tests: int
    alpha: float

    def __bool__(self) -> bool:
        return self.passed

    def __repr__(self) -> str:
        return (
            f"{'Passed' if self.passed else 'FAILED'}: {self.tests:,} tests at alpha = "
            f"{self.alpha:g} allow {self.threshold:.3g} standard errors.\nAt worst, {self.worst}."
        )


def validate(analysis: Analysis, runs: MonteCarlo, alpha: float = 0.01) -> Validation:
    """Tests every mean, variance and covariance, at every step and stage that both results have.

    A correct analysis fails with a probability of at most `alpha`, over all the tests together.

    Example:
        >>> assumed, truth = tc.examples.wrong_noise()
        >>> runs = tc.monte_carlo(assumed, truth, trials=10_000, seed=1)
        >>> tc.validate(tc.analyze(assumed, truth), runs).passed
        True
        >>> tc.validate(tc.analyze(assumed), runs).passed
        False
    """
    from scipy.special import ndtri

    alpha = to_probability(alpha, "alpha")
    _require_comparable(analysis, runs)
    found, tests = [], 0
    for name in (*runs.stages, "innovations", "command"):
        stage, sample = getattr(analysis, name), getattr(runs, name)
        if stage is None or sample is None:
            continue
        names = runs._about(name)[1]
        if not np.array_equal(np.isnan(stage.bias), np.isnan(sample.bias)):
            raise ModelError("the analysis and the runs differ in which states are determined")
        rounding = _rounding(analysis, stage, runs, sample)
        for quantity, first, second, scores in _scores(stage, sample, rounding):
            if count := int(np.count_nonzero(~np.isnan(scores))):
                slot, index = np.unravel_index(np.nanargmax(scores), scores.shape)
                i, j = first[index], second[index]
                expected, observed = (_entry(s, quantity, int(slot), i, j) for s in (stage, sample))
                step, score = int(slot) * runs.every, float(scores[slot, index])
                states = names[i], None if i == j else names[j]
                found.append(Disagreement(name, step, *states, quantity, expected, observed, score))
                tests += count
    if not tests:
        raise ModelError("the data never determine a state, so there is nothing to validate")
    worst = max(found, key=lambda disagreement: disagreement.score)
    threshold = float(-ndtri(alpha / (2 * tests)))
    return Validation(worst.score <= threshold, worst, threshold, tests, alpha)


def _entry(stage: Moments, quantity: Quantity, slot: int, i: int, j: int) -> float:
    if quantity == "covariance":
        return float(stage.true_cov[slot, i, j])
    return float(stage.bias[slot, i] if quantity == "mean" else stage.true_sigma[slot, i] ** 2)


def _require_comparable(analysis: object, runs: object) -> None:
    if not isinstance(analysis, Analysis) or not isinstance(runs, MonteCarlo):
        kinds = f"{type(analysis).__name__} and {type(runs).__name__}"
        raise ModelError(f"validate takes the results of analyze and of monte_carlo, not {kinds}")
    for what in ("states", "sensors", "every"):
        if (ours := getattr(analysis, what)) != (theirs := getattr(runs, what)):
            raise ModelError(f"the analysis has {what} {ours}, the runs {theirs}")
    for what in ("target", "commands"):
        ours, theirs = getattr(analysis, what), getattr(runs, what)
        if ours != theirs and not {ours, theirs} & {None, ()}:
            raise ModelError(f"the analysis has {what} {ours}, the runs {theirs}")
    if not np.array_equal(analysis.times, runs.times):
        raise ModelError("the analysis and the runs have different times")
    if runs.trials < 2:
        raise ModelError("validation needs at least 2 trials")


def _rounding(
    analysis: Analysis, stage: AnalysisStage, runs: MonteCarlo, sample: SampleStage
) -> Array:
    """How far rounding may move an error. It matters only where the true error is nearly nil."""

    def finite(values: Array) -> Array:
        return np.where(np.isfinite(values), values, 0)

    filtered, best = analysis.filtered, analysis.smoothed or analysis.filtered
    before, after = finite(analysis.predicted.formal_sigma), finite(filtered.formal_sigma)
    own = finite(sample.resolution).max(axis=0)
    # The gains pass rounding from state to state, in proportion to their formal sigmas.
    with np.errstate(all="ignore"):
        in_sigmas = finite(runs.filtered.resolution / np.where(after > 0, after, before)).max()
    if stage is analysis.dispersion or stage is analysis.command:
        # These are no differences of larger numbers, unless they are nil.
        return np.asarray(1e3 * own + 1e-13 * finite(stage.rms))
    if stage is analysis.innovations or stage is analysis.mapped:
        filtered = best = stage
        before = after = finite(stage.formal_sigma)
    passed_on = in_sigmas * before
    # A simulation that has lost its digits must fail, not pass for want of evidence. So the limit
    # follows each state's error, taken where a vast prior does not inflate it.
    magnitudes = finite(np.vstack([best.formal_sigma, best.rms, np.median(after, axis=0)])).max(
        axis=0
    )
    exact = (stage.formal_sigma == 0) | (filtered.formal_sigma == 0) | (stage.rms == 0)
    if not runs.lost_digits:
        # An output may cancel to a zero that shows as rounding.
        exact |= stage.formal_sigma <= 1e3 * sample.resolution
    most = np.where(exact, np.inf, 1e-6 * magnitudes)
    simulation = np.minimum(1e3 * own, most) + np.minimum(1e3 * passed_on, 1e-6 * magnitudes)
    underflow = np.sqrt(np.finfo(float).tiny) / np.finfo(float).eps
    rounding: Array = simulation + 1e-13 * (before + finite(stage.rms)) + underflow
    return rounding


def _scores(
    stage: AnalysisStage, sample: SampleStage, rounding: Array
) -> Iterator[tuple[Quantity, list[int], list[int], Array]]:
    """Each kind of test: the two states of each column, and scores that are NaN for no test."""
    sigma, trials = stage.true_sigma, sample.trials
    states = list(range(sigma.shape[1]))
    with np.errstate(all="ignore"):
        gap = np.maximum(np.abs(sample.bias - stage.bias) - rounding, 0)
        means = np.where(gap == 0, 0, gap * np.sqrt(trials) / sigma)
        variances = _spread_scores(sigma, sample.true_sigma, rounding, trials)
    yield "mean", states, states, means
    yield "variance", states, states, variances

    if "diagonal" in (stage.keep, sample.keep):
        return
    i, j = np.triu_indices(len(states), 1)
    for sign in (1, -1):
        with np.errstate(all="ignore"):
            a, b = 1 / sigma[:, i], sign / sigma[:, j]
            expected, observed = (
                np.sqrt(np.abs(a * C[:, i, i] * a + 2 * a * C[:, i, j] * b + b * C[:, j, j] * b))
                for C in (stage.true_cov, sample.true_cov)
            )
            # Forming a variance by subtraction leaves half the digits in its root.
            slack = rounding[:, i] * a + rounding[:, j] * np.abs(b) + 1e-6
            scores = _spread_scores(expected, observed, slack, trials)
        yield "covariance", i.tolist(), j.tolist(), scores


def _spread_scores(expected: Array, observed: Array, rounding: Array, trials: int) -> Array:
    """The normal deviate that is as unlikely as each sample standard deviation."""
    from scipy.special import chdtr, chdtrc, ndtri

    nearest = np.clip(expected, observed - rounding, observed + rounding)
    statistic, freedom = trials * (nearest / expected) ** 2, trials - 1
    # Wilson and Hilferty's approximation has the right order, and does not underflow.
    spread = np.sqrt(2 / (9 * freedom))
    scores = np.where(nearest == expected, 0, (np.cbrt(statistic / freedom) - 1) / spread + spread)
    if np.isnan(scores).all():
        return scores
    # Only the two extremes can decide, so only they get the exact distribution.
    ends = np.nanargmin(scores), np.nanargmax(scores)
    result: Array = np.where(np.isnan(scores), np.nan, 0.0)
    for end in ends:
        if scores.flat[end] != 0:
            value = statistic.flat[end]
            tail = min(chdtr(freedom, value), chdtrc(freedom, value))
            result.flat[end] = -ndtri(tail) if tail > 0 else max(abs(scores.flat[end]), 38.5)
    return result
