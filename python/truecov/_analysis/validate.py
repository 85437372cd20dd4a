"""Whether a Monte Carlo agrees with an analysis.

Bonferroni's bound sets one threshold for all the tests, and holds however they correlate.
"""

from collections.abc import Sequence
from dataclasses import dataclass, field

import numpy as np

from .._base.errors import ModelError
from .._base.values import to_probability
from .._results.analysis import Analysis
from .._results.moments import Moments
from .._results.samples import MonteCarlo
from .comparison import Comparison, Quantity, Tests, scored
from .discrepancy import Discrepancy, first_failure, of_failure, of_pass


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
        fails_from: The first step at which a test fails or a trial turns NaN, or `None` on a pass.
            The smoothed stage counts only if no other fails.
    """

    passed: bool
    worst: Disagreement
    threshold: float
    tests: int
    alpha: float
    fails_from: int | None = None
    # The verdict and its size in sentences, and whether they come before the statistics.
    _words: tuple[str, ...] = field(default=(), compare=False)
    _words_lead: bool = field(default=False, compare=False)

    def __bool__(self) -> bool:
        return self.passed

    def __repr__(self) -> str:
        statistics = [
            f"{self.tests:,} tests at alpha = {self.alpha:g} allow {self.threshold:.3g} standard "
            "errors.",
            f"At worst, {self.worst}.",
        ]
        words = [*self._words]
        first, *rest = (
            words + statistics * bool(self.tests) if self._words_lead else statistics + words
        )
        lines = (line[0].upper() + line[1:] for line in rest)
        return "\n".join([f"{'Passed' if self.passed else 'FAILED'}: {first}", *lines])


def validate(analysis: Analysis, runs: MonteCarlo, alpha: float = 0.01) -> Validation:
    """Tests every mean, variance and covariance, at every step and stage that both results have.

    A correct analysis fails with a probability of at most `alpha`, over all the tests together.
    Where each trial ran its own filter, the tests allow for the kurtosis of the errors, and that
    probability is approximate. A run in which a trial turned NaN or overflowed never passes.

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
    comparisons = [
        Comparison(analysis, runs, name)
        for name in (*runs.stages, "innovations", "command")
        if getattr(analysis, name) is not None and getattr(runs, name) is not None
    ]
    found, tests = [], 0
    for comparison in comparisons:
        _require_same_gaps(comparison)
        for own in comparison.tests():
            if count := int(np.count_nonzero(~np.isnan(own.scores))):
                found.append(_largest(comparison, own))
                tests += count
    worst = max(found, key=lambda own: own.score) if found else _untested(comparisons, runs)
    threshold = float(-ndtri(alpha / (2 * max(tests, 1))))
    passed, fails_from = worst.score <= threshold and not runs.failed, None
    if passed:
        words = of_pass(comparisons, runs, threshold)
    else:
        discrepancies = [Discrepancy(own, threshold) for own in comparisons]
        fails_from = first_failure(discrepancies, runs) * runs.every
        words = of_failure(discrepancies, runs)
    return Validation(
        passed, worst, threshold, tests, alpha, fails_from, tuple(words), runs._has_own_filters
    )


def _largest(comparison: Comparison, tests: Tests) -> Disagreement:
    name, runs = comparison.name, comparison.runs
    slot, index = map(int, np.unravel_index(np.nanargmax(tests.scores), tests.scores.shape))
    i, j, names = tests.first[index], tests.second[index], runs._about(name)[1]
    expected, observed = (
        _entry(own, tests.quantity, slot, i, j) for own in (comparison.stage, comparison.sample)
    )
    states, score = (names[i], None if i == j else names[j]), float(tests.scores[slot, index])
    return Disagreement(name, slot * runs.every, *states, tests.quantity, expected, observed, score)


def _untested(comparisons: Sequence[Comparison], runs: MonteCarlo) -> Disagreement:
    """Where the trials failed before anything could be tested, the first mean that they lack."""
    for own in comparisons if runs.failed else ():
        if (is_known := ~np.isnan(own.stage.bias)).any():
            states = list(range(is_known.shape[1]))
            return _largest(own, scored("mean", states, states, np.where(is_known, np.inf, np.nan)))
    raise ModelError("the data never determine a state, so there is nothing to validate")


def _require_same_gaps(comparison: Comparison) -> None:
    ours, theirs = np.isnan(comparison.stage.bias), np.isnan(comparison.sample.bias)
    # Trials that failed leave gaps of their own.
    if (ours & ~theirs if comparison.runs.failed else ours != theirs).any():
        raise ModelError("the analysis and the runs differ in which states are determined")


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
