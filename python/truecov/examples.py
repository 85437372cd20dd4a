"""Five mismodelled estimators from the literature. Each function returns `(assumed, truth)`.

All share one assumed model of motion along a line. The first three are from Hinks and Psiaki,
"A Multipurpose Consider Covariance Analysis for Square-Root Information Smoothers", section IV.
The other two are from section 4.5 of Hinks's dissertation.
"""

from collections.abc import Callable

import numpy as np

from ._modelling.model import Model
from ._modelling.sources import Bias, GaussMarkov

__all__ = [
    "ALL",
    "correlated_noise",
    "unestimated_disturbances",
    "wrong_initialization",
    "wrong_matrices",
    "wrong_noise",
]


def _assumed() -> Model:
    return Model(
        F=[[1, 0.5], [0, 1]],
        G=[0, 1],
        Q=1,
        H=[1, 1],
        R=1,
        x0=[3, 1],
        P0=[10, 5],
        steps=100,
        dt=0.5,
        states=["position", "velocity"],
        units=["m", "m/s"],
    )


def wrong_initialization() -> tuple[Model, Model]:
    """The first estimate is off by (-20, 30), and its covariance is too small."""
    assumed = _assumed()
    return assumed, assumed.replace(x0=[23, -29], P0=[16, 9])


def correlated_noise() -> tuple[Model, Model]:
    """Both noises are larger than assumed, and they are correlated."""
    assumed = _assumed()
    return assumed, assumed.replace(Q=10, R=8, S=-3)


def unestimated_disturbances() -> tuple[Model, Model]:
    """A Markov acceleration acts with a periodic strength, and the sensor has a bias."""
    assumed = _assumed()
    strength = {"velocity": lambda k: np.sin(2 * np.pi * k * 0.5 / 11.15)}
    return assumed, assumed.add(
        GaussMarkov("acceleration", sigma=4, tau=16.725, dynamics=strength),
        Bias("bias", sigma=2 / 3, measurement=[1]),
    )


def wrong_noise() -> tuple[Model, Model]:
    """The process noise is smaller than assumed, and the measurement noise larger."""
    assumed = _assumed()
    return assumed, assumed.replace(Q=0.25, R=2.25)


def wrong_matrices() -> tuple[Model, Model]:
    """F, G and H are each a little off."""
    assumed = _assumed()
    return assumed, assumed.replace(F=[[0.95, 0.505], [0, 1]], G=[0.1, 0.9], H=[0.95, 1.05])


ALL: dict[str, Callable[[], tuple[Model, Model]]] = {
    example.__name__: example
    for example in (
        wrong_initialization,
        correlated_noise,
        unestimated_disturbances,
        wrong_noise,
        wrong_matrices,
    )
}
"""The examples by name."""
