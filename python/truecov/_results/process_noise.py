"""The smoothed process noise of an estimate, which is computed when it is first read."""

from collections.abc import Callable
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from .._base.values import Array


class NoiseFigures(NamedTuple):
    mean: Array
    sigma: Array
    spread: Array
    cov: Array | None = None


class ProcessNoise:
    """The estimate of each `w[k]` from all measurements. Entry `k` acts from step `k` to `k + 1`.

    The arrays are `(steps - 1, noises)`, after an axis of runs if there is one. The estimate's
    `noises` name the columns. They are computed when one is first read, or the result is saved.

    Example:
        >>> model = tc.Model(F=1, Q=1, H=1, R=1, P0=np.inf)
        >>> noise = tc.estimate(model, [0, 0, 0, 9, 9, 9]).process_noise
        >>> print(np.nanargmax(abs(noise.mean / noise.spread)))
        2
    """

    def __init__(self, source: NoiseFigures | Callable[[bool], NoiseFigures]) -> None:
        """`source` has the figures, or computes them: with `cov` at least if it is told to."""
        self._source = source

    @cached_property
    def _figures(self) -> NoiseFigures:
        return self._source(False) if callable(self._source) else self._source

    @property
    def mean(self) -> Array:
        """The estimate."""
        return self._figures.mean

    @property
    def sigma(self) -> Array:
        """The standard deviation of its error, if the model is right."""
        return self._figures.sigma

    @property
    def spread(self) -> Array:
        """The standard deviation of the estimate itself, which is the root of `Q - sigma**2`.

        If the model is right, `mean / spread` is a unit normal. Both are zero for a noise of which
        the data say nothing.
        """
        return self._figures.spread

    @cached_property
    def cov(self) -> Array:
        """The covariance of the error. That of many noises is not saved or pickled."""
        figures = self._figures
        if figures.cov is None and callable(self._source):
            figures = self._source(True)
        if figures.cov is None:
            raise AttributeError("cov of so many noises was not kept; use sigma, or estimate again")
        return figures.cov

    def __reduce__(self) -> tuple[Any, ...]:
        # A copy is plain data, since the model may hold functions that cannot be pickled.
        return ProcessNoise, (self._figures,)

    def __repr__(self) -> str:
        return "<ProcessNoise: cov, mean, sigma, spread>"


def padded(values: Array) -> Array:
    """With NaN for the last step, which no noise follows."""
    last = np.full((*values.shape[:-2], 1, values.shape[-1]), np.nan)
    return np.concatenate([values, last], axis=-2)
