"""The attitude and the rate of a spinner, from single vectors at different times."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from itertools import islice, zip_longest
from typing import TYPE_CHECKING, get_args

import numpy as np

from ..._errors import ModelError
from ..._values import Array, Numbers, to_choice, to_count, to_seed, to_shaped
from ._fit import Fit
from ._input import are_parallel, to_directions, to_ratio, to_sigmas
from ._motion import advanced
from ._quaternions import upright
from ._rotations import to_rotation
from ._window import Method, Window

if TYPE_CHECKING:
    from scipy.spatial.transform import Rotation

# So many windows are tried unless a fit is exact, and more while nothing fits.
_WINDOWS, _MOST_WINDOWS = 3, 12
# The chance that the true motion is refused.
_RISK = 1e-6
# Without sigma: a miss of fewer radians is exact, and one of more is no fit.
_EXACT, _ROUGH = 1e-10, 0.1
# A Jacobian that is nearer to singular has only the rounding of its differences left.
_SINGULAR = 1e-9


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

    Three measurements leave several, which are all exact. More usually leave one. Both nutation
    rates must be below π over the longest time between two measurements.

    Args:
        body, reference: One vector at each time, `(m, 3)`, as measured and in inertial axes. Only
            their directions count.
        inertia: `(transverse, spin)`. The body's z axis is that of symmetry.
        sigma: The error of a measured direction about each axis, in radians, or one for each.
        method: The unknowns of the search: the angular momentum, or three angles of attitude.
        starts: How many random starts each window of three measurements gets.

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
    rng, limit = np.random.default_rng(to_seed(seed)), _largest_cost(len(t), sigma is not None)

    found, costs = np.zeros((0, 7)), np.zeros(0)
    windows = (three for three in _windows(len(t)) if not are_parallel(r[[*three]]))
    for tried, three in enumerate(islice(windows, _MOST_WINDOWS), 1):
        middle = fit.times[three[1]]
        window = Window(fit.times[[*three]], b[[*three]], r[[*three]], ratio)
        grown = replace(fit, times=fit.times - middle).grown(
            window.candidates(method, starts, rng), three
        )
        at_first = np.hstack(advanced(grown[:, :4], grown[:, 4:], -middle, ratio))
        found, costs = fit.settled(np.vstack([found, at_first]))
        is_exact = len(costs) and _miss(fit, costs[0]) < _EXACT
        if is_exact or (tried >= _WINDOWS and (costs <= limit).any()):
            break
    if not (costs <= limit).any():
        raise ModelError(_no_solution(fit, costs, sigma is not None))

    spins: list[Spin] = []
    limit = min(limit, _rival_cost(costs[0], len(t), sigma is not None))
    for candidate, cost in zip(found[costs <= limit], costs, strict=False):
        cov, strength = fit.covariance(candidate)
        # Three measurements that nothing fits exactly are always singular at the nearest fit.
        if strength < _SINGULAR and not spins and (len(t) > 3 or _miss(fit, cost) < _EXACT):
            raise ModelError(
                "the measurements leave a whole family of motions, as when all body vectors lie "
                "along the axis of symmetry; add one in another direction"
            )
        quaternion, rate = upright(candidate[:4]), candidate[4:]
        spins.append(Spin(quaternion, rate, float(cost), None if sigma is None else cov))
    return spins


def _windows(count: int) -> Iterator[tuple[int, int, int]]:
    """Neighbours, in turn with wider windows, which noise hurts less if the motion is slow."""
    strides = 4 ** np.arange(int(np.log2((count - 1) / 2) / 2) + 1)
    sliding = [
        [(i - step, i, i + step) for i in range(step, count - step, step)]
        for step in strides.tolist()
    ]
    return (three for group in zip_longest(*sliding) for three in group if three)


def _largest_cost(count: int, is_weighted: bool) -> float:
    from scipy.special import chdtri

    spare = 2 * count - 6
    if is_weighted:
        return float(chdtri(max(spare, 1), _RISK)) / 2
    return spare * _ROUGH**2 / 2 + _EXACT**2


def _rival_cost(best: float, count: int, is_weighted: bool) -> float:
    """A costlier motion is too unlikely beside the best, which without sigma gives the noise."""
    if is_weighted:
        return best - float(np.log(_RISK))
    return (best + count * _EXACT**2) * float(1000 ** (1 / max(count - 3, 1)))


def _miss(fit: Fit, cost: float) -> float:
    """The typical angle between a fit and the measurements."""
    return float(np.sqrt(2 * cost / (fit.sigmas**-2.0).sum()))


def _no_solution(fit: Fit, costs: Array, is_weighted: bool) -> str:
    nearest = f"; the nearest misses by {_miss(fit, costs[0]):.2g} rad" if len(costs) else ""
    noise = "sigma is too small" if is_weighted else "the vectors are too noisy to go without sigma"
    return (
        f"there is no solution with both nutation rates below the aliasing bound of {fit.bound:.4g}"
        f"{nearest}. Perhaps the body spins faster, or the inertia is wrong, or {noise}, or the "
        f"search needs more starts"
    )
