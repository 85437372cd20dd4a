"""The matrices of single steps, from the cumulative ones that other tools export."""

import numpy as np

from .._base.errors import ModelError, NumericalError, PrecisionWarning, warn
from .._base.values import Array, Numbers, require_finite, to_array

_EPSILON = float(np.finfo(np.float64).eps)
_SIX_DIGITS = 1e-6
# An entry counts as more than rounding if it is this many times its bound.
_CLEAR = 4


def stepwise(Phi: Numbers, sensitivities: Numbers | None = None) -> tuple[Array, Array | None]:
    """`(F, influence)` for each step, from matrices that all refer to one epoch.

    ::

        F[k] = Phi[k+1] inv(Phi[k])
        influence[k] = sensitivities[k+1] - F[k] sensitivities[k]

    Args:
        Phi: The transition matrices `Phi(t[k], t0)`, as `(steps, n, n)`, with one for each time of
            the model. `t0` need not be the first time.
        sensitivities: The partials `dx(t[k])/dp` by some constant parameters, as
            `(steps, n, parameters)`, or `(steps, n)` for one.

    Returns:
        `F` for a `Model`, as `(steps - 1, n, n)`, and the `dynamics` of a `Bias` that stands for
        the parameters, as `(steps - 1, n, parameters)`. Without sensitivities, that is `None`.

    Raises:
        NumericalError: A matrix is singular, or so nearly that a step has no digits left.

    Warns:
        PrecisionWarning: A step may have fewer than six digits.

    Example:
        >>> F, influence = tc.stepwise([[[1, t], [0, 1]] for t in (0, 2, 5)])
        >>> F[:, 0, 1]
        array([2., 3.])
    """
    transitions = require_finite(to_array(Phi, "Phi"), "Phi")
    shape = transitions.shape
    if len(shape) != 3 or shape[1] != shape[2] or shape[0] < 2 or not shape[1]:
        is_last = len(shape) == 3 and shape[0] == shape[1] != shape[2]
        raise ModelError(
            f"Phi has shape {shape}, but must be (steps, n, n), with time first and at least two "
            f"times{'; for time last, give np.moveaxis(Phi, -1, 0)' * is_last}"
        )
    partials = None if sensitivities is None else _to_partials(sensitivities, *shape[:2])
    rounding = _rounding(Phi, transitions)
    with np.errstate(all="ignore"):
        F, errors = quotients(transitions[1:], transitions[:-1], rounding)
        if (is_singular := ~np.isfinite(errors).all(axis=(1, 2))).any():
            raise NumericalError(
                f"Phi[{is_singular.argmax()}] is singular, so it does not give the next step; "
                f"export the transition over each step instead"
            )
        scales = _scales(F, errors, transitions[0])
        F, errors = F * (scales > 0), errors * (scales > 0)
        shares, influence = _shares(errors, scales), None
        if partials is not None:
            influence = partials[1:] - F @ partials[:-1]
            size, own = np.abs(partials), _rounding(sensitivities, partials)
            errors = errors @ size[:-1] + own * (size[1:] + np.abs(F) @ size[:-1])
            largest = np.maximum(_largest(influence, errors), size[0])
            shares = np.maximum(shares, _shares(errors, scales @ largest))
            rounding = max(rounding, own)
    _judge(shares, rounding)
    return F, influence


def _to_partials(given: object, steps: int, n: int) -> Array:
    partials = require_finite(to_array(given, "sensitivities"), "sensitivities")
    if partials.shape[:2] != (steps, n) or partials.ndim > 3:
        raise ModelError(
            f"sensitivities has shape {partials.shape}, but Phi needs ({steps}, {n}, parameters), "
            f"with time first"
        )
    return np.atleast_3d(partials)


def quotients(later: Array, earlier: Array, rounding: float = _EPSILON) -> tuple[Array, Array]:
    """Each `later @ inv(earlier)`, and for each entry a bound on its error, NaN if it is singular.

    The bound is to first order in the relative `rounding` of the two, and follows their units.
    """
    # Rows and columns of like size, by powers of two, keep the pivots from depending on units.
    rows, columns = np.ones((2, *earlier.shape[:2]))
    typical = np.abs(earlier).max(axis=0)
    for _ in range(20):
        rows[0] = 1 / np.maximum(typical @ columns[0], 1e-300)
        columns[0] = 1 / np.maximum(rows[0] @ typical, 1e-300)
    columns = _reciprocal_power((np.abs(earlier) * rows[0, :, None]).max(axis=1))[:, None]
    rows = _reciprocal_power((np.abs(earlier) * columns).max(axis=2))[..., None]
    scaled = rows * earlier * columns
    is_regular = np.isfinite(np.linalg.slogdet(scaled)[1])
    inverse = np.full(scaled.shape, np.nan)
    inverse[is_regular] = np.linalg.inv(scaled[is_regular])
    inverse *= columns.swapaxes(1, 2) * rows.swapaxes(1, 2)
    found = later @ inverse
    found += (later - found @ earlier) @ inverse
    terms = np.abs(later) + np.abs(found) @ np.abs(earlier)
    return found, (rounding / 2 * terms + np.abs(later - found @ earlier)) @ np.abs(inverse)


def _reciprocal_power(magnitudes: Array) -> Array:
    return np.asarray(np.ldexp(1.0, np.clip(-np.frexp(magnitudes)[1], -1000, 1000)))


def _rounding(given: object, values: Array) -> float:
    """The relative spacing of these numbers, which may have been singles, or printed short."""
    sample = np.abs(values[:: 1 + values.size // 5000]).ravel()[:10_000]
    sample = np.unique(sample[sample > 0])
    texts = (np.format_float_scientific(value).partition("e")[0] for value in sample)
    digits = np.array([len(text) - 1 for text in texts])
    most = digits.max(initial=0)
    # Exact decimals, such as times and their squares, are longest only where they are largest.
    longest = sample[digits == most]
    if 4 <= most <= 15 and len(longest) >= 20 and longest[-1] > 100 * longest[0]:
        return float(10.0 ** (1 - most))
    is_single = getattr(given, "dtype", None) == np.float32
    return float(np.finfo(np.float32).eps) if is_single else _EPSILON


def _largest(values: Array, errors: Array) -> Array:
    """The largest magnitude that each entry surely has at some step."""
    return np.asarray((np.abs(values) - _CLEAR * errors).max(axis=0, initial=0))


def _scales(F: Array, errors: Array, first: Array) -> Array:
    """What each entry of `F` is measured against: how strongly its two states are coupled at all.

    That is the strongest chain of entries between them, so it follows their units. States that
    drive each other in a ring, as on an orbit, are coupled for as many steps as the ring takes.
    """
    coupling, size = _largest(F, errors), len(first)
    diagonal = np.maximum(coupling.diagonal(), 1)
    np.fill_diagonal(coupling, 0)
    is_reached = _strongest_chains(np.sign(coupling)) > 0
    is_ring = is_reached & is_reached.T
    if is_ring.any():
        rate = np.abs(np.linalg.eigvals(coupling * is_ring)).max()
        coupling = np.where(is_ring, coupling / max(rate, 1 / len(F)), coupling)
    # An epoch before the first time may mix states that the steps do not.
    inverse = quotients(np.eye(size)[None], first[None])[0][0]
    mixing = np.abs(first) @ np.abs(inverse)
    scales = np.maximum(_strongest_chains(coupling), mixing / mixing.diagonal().max())
    np.fill_diagonal(scales, diagonal)
    return np.asarray(scales)


def _strongest_chains(links: Array) -> Array:
    """The largest product along a path, by Floyd and Warshall's algorithm."""
    for k in range(len(links)):
        links = np.maximum(links, links[:, k, None] * links[k])
    return links


def _shares(errors: Array, scales: Array) -> Array:
    """For each step and state, the largest error of its row as a share of the scale."""
    return np.asarray(np.where(errors > 0, errors / scales, 0 * errors).max(axis=2, initial=0))


def _judge(shares: Array, rounding: float) -> None:
    def account(limit: float, outcome: str) -> str:
        step, state = np.argwhere(~(shares <= limit))[0]
        is_short = rounding > _EPSILON
        digits = f", for numbers of {1 - round(np.log10(rounding))} digits" * is_short
        return (
            f"at step {step}, the row of state {state} {outcome}: the cumulative matrices are too "
            f"ill-conditioned{digits}, as after a mode has decayed or over a long arc. Export "
            f"{'all 17 digits, or ' * is_short}shorter arcs that each start from the identity"
        )

    if not (shares <= 1).all():
        raise NumericalError(account(1, "is lost in rounding"))
    if (shares > _SIX_DIGITS).any():
        warn(account(_SIX_DIGITS, "may have fewer than six digits"), PrecisionWarning)
