"""The further analyses that a report needs, from the models that a result was made of."""

import dataclasses
import itertools
from functools import cached_property

import numpy as np

from .._analysis.analyze import analyze_pair
from .._base.errors import TruecovError
from .._modelling.blocks import Blocks
from .._modelling.gains import CheckedGain
from .._modelling.lines import INITIAL, PROCESS
from .._modelling.names import Names
from .._modelling.options import Keep, Origin
from .._modelling.outputs import Outputs
from .._modelling.pairing import Pairing, honest, pair
from .._modelling.system import System
from .._results.analysis import Analysis

# An analysis that is made only for the report keeps at most about this many numbers.
_MOST_NUMBERS = 30_000_000
# The filter that estimates every true state may take some seconds, or else so many times the
# operations of the user's own filter.
_FREE_OPERATIONS, _MOST_GROWTH = 3e10, 10


class Further:
    """Each analysis is made at most once, and only if none at hand has what is asked for.

    Args:
        names: The states whose budgets the page shows.
        correlated: Those, and the others whose correlations it shows.
        every: How far apart the steps are that the findings are about.
        stages: Those that any finding is about.
    """

    def __init__(
        self, result: Analysis, names: Names, correlated: Names, every: int, stages: set[str]
    ) -> None:
        self._stages = stages
        self._result, self._names, self._correlated, self._every = result, names, correlated, every
        self._at_hand = [result]
        self.has_models = result._origin is not None and result._origin.truth is not None

    @property
    def doubts(self) -> list[str]:
        return [text for own in self._at_hand for text in own._doubts]

    @cached_property
    def budget(self) -> Analysis | None:
        """Over the whole run."""
        own = self._result if hasattr(self._result.filtered, "budget") else None
        if not self.has_models or (own is not None and own.every == self._every):
            return own
        if self._numbers(self._correlated, "full", True, self._every) <= _MOST_NUMBERS:
            return self._analyze(self._correlated, "full", True, self._every) or own
        every = self._every * _stride(self._numbers(self._names, "diagonal", True, self._every))
        if own is not None and own.every <= every:
            return own
        return self._analyze(self._names, "diagonal", True, every) or own

    def budget_at(self, step: int) -> Analysis | None:
        if self.budget is None or step % self.budget.every == 0:
            return self.budget
        for own in self._at_hand:
            if step % own.every == 0 and hasattr(own.filtered, "budget"):
                return own
        return self._around(step, self._names, "diagonal", True)

    def covariances_at(self, step: int) -> Analysis | None:
        for own in self._at_hand:
            if step % own.every == 0 and own.filtered.keep == "full":
                return own
        return self._around(step, self._correlated, "full", False)

    @property
    def is_best(self) -> bool:
        """Whether the estimator is the Kalman filter for the truth."""
        origin = self._result._origin
        if origin is None or origin.truth is not origin.assumed:
            return False
        return origin.state_map is None and origin.options.gain.kind == "Kalman"

    @property
    def is_best_too_slow(self) -> bool:
        if not self.has_models:
            return False
        ours, theirs = (
            own.grid.steps * len(own.states) ** 3
            for own in (self._origin.assumed._system, self._models.truth)
        )
        return theirs > max(_FREE_OPERATIONS, _MOST_GROWTH * ours)

    def best(self, keep: Keep) -> Analysis | None:
        """The same quantities, as the Kalman filter for the truth gets them from those sensors."""
        if not self.has_models or self.is_best_too_slow:
            return None
        assumed = self._origin.assumed._system
        truth: System = dataclasses.replace(self._models.truth, available=assumed.available)
        options = self._origin.options_for(self._names, self._stages, keep, self._every)
        assert options.outputs is not None
        outputs = self._of_true_states(options.outputs)
        # A filter that knows how the commands act has the same error under any control.
        options = dataclasses.replace(
            options, outputs=outputs, gain=CheckedGain("Kalman"), control=None
        )
        try:
            best = analyze_pair(honest(truth), assumed, options, False, None)
        except TruecovError:
            return None
        return None if best._doubts else best

    @property
    def _origin(self) -> Origin:
        assert self._result._origin is not None
        return self._result._origin

    @cached_property
    def _models(self) -> Pairing:
        return pair(self._origin.assumed, self._origin.truth, self._origin.state_map)

    def _of_true_states(self, outputs: Outputs) -> Outputs:
        states = self._models.truth.states
        named = np.zeros((len(outputs.true_states), len(states)))
        named[np.arange(len(named)), [*map(states.index, outputs.true_states)]] = 1
        mapping = np.vstack([self._models.state_map, named])
        if self._origin.state_map is None:
            # Each column only moves, so a long stack is not written out. Column -1 is empty.
            columns = np.where(mapping.any(axis=0), mapping.argmax(axis=0), -1)
            matrix = outputs.matrix.select(None, columns)
        else:
            matrix = Blocks.of(outputs.matrix.dense() @ mapping)
        return Outputs(outputs.names, outputs.units, matrix)

    def _around(self, step: int, names: Names, keep: Keep, budget: bool) -> Analysis | None:
        """Keeps as few steps as can include this one."""
        if not self.has_models:
            return None
        every = step or self._models.truth.grid.steps
        if self._numbers(names, keep, budget, every) > _MOST_NUMBERS:
            return None
        return self._analyze(names, keep, budget, every)

    def _numbers(self, names: Names, keep: Keep, budget: bool, every: int) -> int:
        """About how many such an analysis holds."""
        truth, result = self._models.truth, self._result
        columns = max(len(truth.sources) + 4, len(result.filtered._budget or ()))
        columns += sum(len(truth.sources.get(name, ())) for name in truth.origins.biases)
        columns += (len(truth.states) - sum(map(len, truth.sources.values()))) * (keep == "full")
        sizes = [len(names)] * len(result.stages) + [len(result.sensors), len(result.commands)]
        each = sum(n * (2 * (n if keep == "full" else 1) + 1 + columns * budget) for n in sizes)
        return each * -(-truth.grid.steps // every)

    def _analyze(self, names: Names, keep: Keep, budget: bool, every: int) -> Analysis | None:
        options = self._origin.options_for(names, self._stages, keep, every)
        lines = [*(self._result.filtered._budget or ())]
        kind = "channels" if budget and _is_by_channel(lines) else budget
        try:
            found = analyze_pair(self._models, self._origin.assumed._system, options, kind, None)
        except TruecovError:
            return None
        self._at_hand.append(found)
        return found


def _is_by_channel(lines: list[str]) -> bool:
    """A further budget must have the result's own lines, or two panels would differ in theirs."""
    return any(line.startswith((f"{INITIAL}: ", f"{PROCESS}: ")) for line in lines)


def _stride(numbers: int) -> int:
    """1, or an uncommon prime: a round one could land only on the steps of a periodic sensor."""
    if numbers <= _MOST_NUMBERS:
        return 1
    candidates = itertools.count(max(13, numbers // _MOST_NUMBERS + 1))
    return next(n for n in candidates if all(n % factor for factor in range(2, n)))
