"""The further analyses that a report needs, from the models that a result was made of."""

import dataclasses
import itertools

import numpy as np

from .._analysis.analyze import analyze_pair
from .._base.errors import TruecovError
from .._modelling.blocks import Blocks
from .._modelling.gains import CheckedGain
from .._modelling.outputs import Outputs
from .._modelling.pairing import honest, pair
from .._modelling.system import System
from .._results.analysis import Analysis

# A budget that is made only for the report keeps about this many numbers for each stage.
_MOST_NUMBERS = 5_000_000
# A filter that estimates every true state is left out if it would take more than some minutes.
_MOST_OPERATIONS = 1e12


def _stride(numbers: int) -> int:
    """1, or an uncommon prime: a round one could land only on the steps of a periodic sensor."""
    if numbers <= _MOST_NUMBERS:
        return 1
    candidates = itertools.count(max(13, numbers // _MOST_NUMBERS))
    return next(n for n in candidates if all(n % factor for factor in range(2, n)))


def with_budget(result: Analysis) -> Analysis | None:
    """The result itself, or the same with a budget, if one can be had."""
    if hasattr(result.filtered, "budget"):
        return result
    if (origin := result._origin) is None or origin.truth is None:
        return None
    models = pair(origin.assumed, origin.truth, origin.state_map)
    every = result.every * _stride(result.filtered.bias.size * (len(origin.truth.sources) + 4))
    options = dataclasses.replace(origin.options, keep="diagonal", every=every)
    try:
        return analyze_pair(models, origin.assumed._system, options, True, None)
    except TruecovError:
        return None


def best_filter(result: Analysis, smooth: bool) -> Analysis | None:
    """The same quantities, as the Kalman filter for the truth gets them from the same sensors."""
    if (origin := result._origin) is None or origin.truth is None:
        return None
    models, assumed = pair(origin.assumed, origin.truth, origin.state_map), origin.assumed._system
    truth: System = dataclasses.replace(models.truth, available=assumed.available)
    if truth.grid.steps * len(truth.states) ** 3 > _MOST_OPERATIONS:
        return None
    given = origin.options.outputs
    matrix = (given.matrix.dense() if given else np.eye(len(assumed.states))) @ models.state_map
    outputs = Outputs(result.states, result.units, Blocks.of(matrix))
    options = dataclasses.replace(
        origin.options, keep="diagonal", gain=CheckedGain("Kalman"), outputs=outputs, smooth=smooth
    )
    try:
        best = analyze_pair(honest(truth), assumed, options, False, None)
    except TruecovError:
        return None
    return None if best._doubts else best
