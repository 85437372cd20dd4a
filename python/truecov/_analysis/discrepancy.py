"""From when an analysis fails its Monte Carlo and by how much, or how much a pass says."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from .._base.values import Array
from .._results.samples import MonteCarlo
from .._results.table import joined, label, timed
from .comparison import Comparison, Mask

_Places = NDArray[np.intp]

# An RMS that is off by less than this share changes no design.
_SMALL = 0.05
# The same for a mean in sigmas, and for a covariance over the product of its sigmas.
_SMALL_SHIFT = 0.1


class Discrepancy:
    """The failed tests of one stage.

    Attributes:
        slots: At which kept steps a test fails.
        sizes: Which errors have a mean or a variance that fails, `(steps, n)`.
        ratios: The RMS by Monte Carlo over that by analysis. It is 1 where only rounding differs.
        shift: The failed mean or covariance that is furthest off, for the sigmas there.
    """

    def __init__(self, comparison: Comparison, threshold: float) -> None:
        self.comparison, self.name = comparison, comparison.name
        stage, sample = comparison.stage, comparison.sample
        self.slots: Mask = np.zeros(len(stage.bias), bool)
        self.sizes: Mask = np.zeros(stage.bias.shape, bool)
        self.shift = _Shift(0.0, 0, 0, 0)
        for tests in comparison.tests():
            if not (fails := tests.beyond(threshold)).any():
                continue
            self.slots |= fails.any(axis=1)
            if tests.quantity != "covariance":
                self.sizes |= fails
            if tests.quantity != "variance":
                slots, columns = np.nonzero(fails)
                i, j = np.array(tests.first)[columns], np.array(tests.second)[columns]
                self.shift = max(self.shift, self._largest_shift(slots, i, j))
        with np.errstate(all="ignore"):
            is_rounding = np.abs(sample.rms - stage.rms) <= comparison.rounding
            self.ratios: Array = np.where(is_rounding, 1, sample.rms / stage.rms)
            # Too large and too small by the same factor count alike.
            self.factors: Array = np.fmax(np.maximum(self.ratios, 1 / self.ratios), 1)

    def _largest_shift(self, slots: _Places, i: _Places, j: _Places) -> "_Shift":
        stage, sample = self.comparison.stage, self.comparison.sample
        with np.errstate(all="ignore"):
            if i[0] == j[0]:
                gaps = (sample.bias - stage.bias)[slots, i] / stage.true_sigma[slots, i]
            else:
                gaps = sample.true_cov[slots, i, j] - stage.true_cov[slots, i, j]
                gaps = gaps / stage.true_sigma[slots, i] / stage.true_sigma[slots, j]
        at = np.argmax(np.abs(gaps))
        return _Shift(abs(float(gaps[at])), int(slots[at]), int(i[at]), int(j[at]))

    @property
    def failed_factors(self) -> Array:
        return np.where(self.sizes, self.factors, 0)

    def subject(self, i: int) -> str:
        name = repr(self.comparison.runs._about(self.name)[1][i])
        others = {"innovations": "the innovation of", "dispersion": "the dispersion of"}
        lead = (others | {"command": "the command"}).get(self.name, f"the {self.name} error of")
        return f"{lead} {name}"

    def rms_at(self, slot: int, i: int) -> str:
        own, ratio = self.comparison, self.ratios[slot, i]
        unit = label(own.runs._about(self.name)[2][i], "")
        ours, theirs = (
            f"{_number(s.rms[slot, i])} {unit}".rstrip() for s in (own.sample, own.stage)
        )
        if np.isinf(ratio):
            return f"{ours}, where the analysis has none"
        return f"{_relative(ratio)} the analysis's ({ours} against {theirs})"


class _Shift(NamedTuple):
    size: float
    slot: int
    i: int
    j: int


def first_failure(found: Sequence[Discrepancy], runs: MonteCarlo) -> int:
    """The slot. The smoother carries a late fault back to the start, so it counts only alone."""
    forward = np.any([own.slots for own in found if own.name != "smoothed"], axis=0)
    backward = np.any([own.slots for own in found], axis=0)
    if runs.failed:
        forward |= runs.filtered._counts[:, 0] < runs.trials
        if runs.smoothed is not None:
            backward |= runs.smoothed._counts[:, 0] < runs.trials
        # A trial may also fail after the last step that was kept.
        backward[-1] = True
    return int(np.argmax(forward if forward.any() else backward))


def of_failure(found: Sequence[Discrepancy], runs: MonteCarlo) -> list[str]:
    """In sentences. The first is the verdict."""
    first = first_failure(found, runs)
    failing = [own for own in found if own.slots.any()]
    where = " in the smoother alone," * ({own.name for own in failing} == {"smoothed"})
    subject = "the linear analysis" if runs._has_own_filters else "the analysis"
    verdict = f"{subject} fails{where * (not runs.failed)} from {_when(runs, first)}"
    is_small = not runs.failed and all(
        own.factors.max(initial=1) <= 1 + _SMALL and own.shift.size <= _SMALL_SHIFT for own in found
    )
    if is_small:
        most = max(np.nanmax(np.abs(own.ratios - 1), initial=0) for own in found)
        verdict += f", but only slightly: no RMS is off by more than {_percent(most)}"
    told = [f"{verdict}.", *_sizes(failing, runs, first)]
    if runs.failed:
        told.append("No linear analysis accounts for trials that turn NaN or overflow.")
    return told + _circumstances(runs, "")


def _sizes(failing: Sequence[Discrepancy], runs: MonteCarlo, first: int) -> list[str]:
    told, factor = [], 1.0
    if sized := [own for own in failing if own.sizes.any()]:
        worst = max(sized, key=lambda own: own.failed_factors.max())
        # Requirements are mostly on the filter, so another stage is added only if far worse.
        shown = [own for own in sized if own.name == "filtered"] or [worst]
        factor = worst.failed_factors.max()
        if factor - 1 > 2 * (shown[0].failed_factors.max() - 1):
            shown.append(worst)
        told += [_worst_rms(own, runs) for own in shown]
        notable = [own.failed_factors > 1 + _SMALL for own in sized if own.name != "smoothed"]
        if slots := [int(own.any(axis=1).argmax()) for own in notable if own.any()]:
            text = (
                f"An RMS first fails by more than {_percent(_SMALL)} at {_when(runs, min(slots))}."
            )
            told += [text] * (min(slots) > first)
    if failing:
        own = max(failing, key=lambda own: own.shift)
        size, slot, i, j = own.shift
        # A large error of the RMS says all. Otherwise the fault may lie where no RMS shows it.
        if factor <= 1 + _SMALL and size > factor**2 - 1:
            what, scale = f"mean of {own.subject(i)}", "its sigma"
            if i != j:
                other = runs._about(own.name)[1][j]
                what, scale = (
                    f"covariance of {own.subject(i)} with {other!r}",
                    "their sigmas' product",
                )
            gap = f"{_percent(size)} of {scale}" if size < 1 else f"{_number(size)} times {scale}"
            gap = f" by {gap}" if np.isfinite(size) else ""
            told.append(f"The {what} is off{gap} at {_when(runs, slot)}.")
    return told


def _worst_rms(own: Discrepancy, runs: MonteCarlo) -> str:
    slot, i = map(int, np.unravel_index(own.failed_factors.argmax(), own.sizes.shape))
    text = f"The RMS of {own.subject(i)} is at worst {own.rms_at(slot, i)}, at {_when(runs, slot)}"
    last = len(own.ratios) - 1
    if slot == last:
        return f"{text}, which is the end."
    if np.isnan(own.ratios[last, i]):
        return f"{text}."
    return f"{text}. At the end it is {own.rms_at(last, i)}."


def of_pass(comparisons: Sequence[Comparison], runs: MonteCarlo, threshold: float) -> list[str]:
    """In sentences. The first is the verdict."""
    from scipy.special import chdtri, ndtr

    # Only trials of the nonlinear system can vouch for the linearization.
    subject = "the linear analysis" if runs.nonlinear else "the analysis"
    told = [f"{subject} holds at every step, as far as {runs.trials:,} trials can tell."]
    freedom = np.concatenate([own.freedom.ravel() for own in comparisons])
    if len(freedom := freedom[~np.isnan(freedom)]):
        usual, least = (
            np.sqrt(chdtri(own, ndtr(-threshold)) / own)
            for own in (np.median(freedom), freedom.min())
        )
        text = f"A sigma {_relative(usual)} the analysis's would have failed"
        if least - 1 > 1.5 * (usual - 1):
            text += f", or where the tails are heaviest one {_relative(least)} it"
        told.append(f"{text}.")
    return told + _circumstances(runs, ", but no effect shows")


def _circumstances(runs: MonteCarlo, remark: str) -> list[str]:
    if not runs._has_own_filters:
        return []
    effects = [
        f"The trials had {joined(runs._effects)}, which the analysis does not model{remark}."
    ]
    return [runs._losses, *effects * bool(runs._effects)]


def _when(runs: MonteCarlo, slot: int) -> str:
    return f"step {slot * runs.every} (time {timed(runs.times[slot], runs.time_unit)})"


def _relative(ratio: float) -> str:
    if ratio == 1:
        return "equal to"
    if 0.5 < ratio < 1.5:
        return f"{_percent(abs(ratio - 1))} {'above' if ratio > 1 else 'below'}"
    return f"{_number(ratio)} times"


def _percent(share: float) -> str:
    return f"{float(f'{100 * share:.2g}'):g}%"


def _number(value: float) -> str:
    return f"{float(f'{value:.3g}'):,g}"
