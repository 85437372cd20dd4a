"""The attitude and the rate of a spinner, from single vectors at different times."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from itertools import islice, zip_longest
from typing import TYPE_CHECKING, get_args

import numpy as np

from ..._base.errors import ModelError
from ..._base.values import Array, Numbers, to_choice, to_count, to_seed, to_shaped
from ._fit import Fit
from ._input import are_parallel, to_directions, to_ratio, to_sigmas
from ._judge import Judge
from ._motion import advanced, fastest
from ._quaternions import upright
from ._rotations import to_rotation
from ._window import Method, Window

if TYPE_CHECKING:
    from scipy.spatial.transform import Rotation

# So many windows are tried unless a fit is exact, and more while nothing fits.
_WINDOWS, _MOST_WINDOWS = 3, 12


@dataclass(frozen=True, eq=False)
class Spin:
    """A motion that fits the measurements, at the first of their times.

    Attributes:
        quaternion: The attitude, with its scalar last.
        rate: The angular rate in body axes.
        cost: Half the sum of `|body - A reference|²`, each over its `sigma²` if that was given.
        cov: The 6 by 6 covariance of the small turn about the body axes that takes this attitude to
            the true one, and of the true rate minus this one. It is `None` without `sigma`.
    """

    quaternion: Array
    rate: Array
    cost: float
    cov: Array | None

    @property
    def rotation(self) -> "Rotation":
        """SciPy's rotation that takes reference coordinates to body coordinates."""
        return to_rotation(self.quaternion)


def solve_spinner(
    times: Numbers,
    body: Numbers,
    reference: Numbers,
    *,
    inertia: Numbers,
    sigma: Numbers | None = None,
    method: Method = "momentum",
    starts: int = 1000,
    seed: int | None = None,
) -> list[Spin]:
    """The torque-free motions of an axially symmetric body that fit the measurements, best first.

    Three measurements usually leave several, and more usually one. Both nutation rates must be
    below π over the longest time between two measurements. Give `sigma` if you can: without it, a
    wrong inertia or an outlier passes for noise.

    Args:
        times: They must increase.
        body, reference: One vector at each time, `(m, 3)`, as measured and in inertial axes. Only
            their directions count.
        inertia: `(transverse, spin)`. The body's z axis is that of symmetry.
        sigma: The error of a measured direction about each axis, in radians, or one for each.
        method: The unknowns of the search: the angular momentum, or three angles of attitude.
        starts: How many random starts each window of three measurements gets.
        seed: Makes the starts repeat.

    Raises:
        ModelError: No motion fits, or the measurements leave a whole family of them.

    Example:
        >>> from truecov.applications.attitude import attitude_matrix, propagate, solve_spinner
        >>> times, stars = [0, 10, 20, 30], np.array([[1, 0, 0], [0, 1, 0], [0, 0, 1], [1, 1, 1]])
        >>> motion = propagate([0, 0.6, 0, 0.8], [0.02, 0.01, 0.1], times, inertia=(2, 3))
        >>> seen = np.einsum("kij,kj->ki", attitude_matrix(motion.quaternion), stars)
        >>> [spin] = solve_spinner(times, seen, stars, inertia=(2, 3), seed=1)
        >>> spin.rate.round(9)
        array([0.02, 0.01, 0.1 ])
    """
    b, r = to_directions(body, reference, 3)
    t, ratio = to_shaped(times, "times", len(b)), to_ratio(inertia)
    if (np.diff(t) <= 0).any():
        late = int(np.argmax(np.diff(t) <= 0))
        raise ModelError(f"times must increase, but {t[late + 1]} follows {t[late]}")
    methods: tuple[Method, ...] = get_args(Method)
    method, starts = to_choice(method, methods, "method"), to_count(starts, "starts")
    fit = Fit(t - t[0], b, r, to_sigmas(sigma, len(b)), ratio, np.pi / np.diff(t).max())
    rng, judge = np.random.default_rng(to_seed(seed)), Judge(fit, sigma is not None)

    found, costs = np.zeros((0, 7)), np.zeros(0)
    usable = (three for three in _windows(len(t)) if not are_parallel(r[[*three]]))
    if not (windows := [*islice(usable, _MOST_WINDOWS)]):
        raise ModelError("the reference vectors are all but parallel in each window of three")
    for tried, three in enumerate(windows, 1):
        middle = fit.times[three[1]]
        window = Window(fit.times[[*three]], b[[*three]], r[[*three]], ratio)
        grown = replace(fit, times=fit.times - middle).grown(
            window.candidates(method, starts, rng), three
        )
        at_first = np.hstack(advanced(grown[:, :4], grown[:, 4:], -middle, ratio))
        found, costs = fit.settled(np.vstack([found, at_first]))
        is_legal = fastest(found[:, 4:], ratio) < fit.bound
        best = costs[is_legal].min(initial=np.inf)
        if judge.is_exact(best) or (tried >= _WINDOWS and best <= judge.limit):
            break
    return [
        Spin(upright(candidate[:4]), candidate[4:], cost, None if sigma is None else cov)
        for candidate, cost, cov in judge.solutions(found, costs)
    ]


def _windows(count: int) -> Iterator[tuple[int, int, int]]:
    """Neighbours, in turn with wider windows, which noise hurts less if the motion is slow."""
    strides = 4 ** np.arange(int(np.log2((count - 1) / 2) / 2) + 1)
    sliding = [
        [(i - step, i, i + step) for i in range(step, count - step, step)]
        for step in strides.tolist()
    ]
    return (three for group in zip_longest(*sliding) for three in group if three)
