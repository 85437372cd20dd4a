"""A user's trajectory, from any of its forms."""

from typing import TYPE_CHECKING, TypeAlias

import numpy as np

from .._base.errors import ModelError, ModelWarning, warn
from .._base.values import Array, Numbers, require_finite, to_array, to_shaped
from . import _ellipsoid
from ._sampled_flight import SampledFlight

if TYPE_CHECKING:
    from scipy.spatial.transform import Rotation

AttitudeLike: TypeAlias = "Numbers | Rotation"

# A matrix that was printed with three decimals is still a rotation.
_SKEW = 3e-3
# Above this speed, in m/s, a vehicle's nose is usually within this angle of its track.
_MOVING, _CRAB = 1.0, np.radians(20)


def to_times(times: Numbers) -> Array:
    found = to_shaped(times, "times", None)
    if len(found) < 2:
        raise ModelError("times needs at least two entries; for a steady state give duration")
    if (is_stuck := np.diff(found) <= 0).any():
        i = int(is_stuck.argmax()) + 1
        raise ModelError(f"times must rise, but entry {i} is {found[i]} after {found[i - 1]}")
    return found


def to_latitude(degrees: object) -> float:
    if abs(found := float(to_shaped(degrees, "latitude"))) > 90:
        raise ModelError(f"latitude must lie between -90 and 90, not {degrees}")
    return found


def to_flight(
    times: Array,
    has_samples: bool,
    attitude: "AttitudeLike | None",
    forms: dict[str, Numbers],
    latitude: float | None,
) -> SampledFlight:
    """`times` start at zero. `forms` has whichever of position, velocity and geodetic was given."""
    if attitude is None:
        raise ModelError("a trajectory needs attitude: roll, pitch and heading, or rotations")
    if len(forms) != 1:
        raise ModelError(
            f"a trajectory needs just one of position, velocity and geodetic, but has "
            f"{' and '.join(forms) or 'none'}; at rest, give velocity=(0, 0, 0)"
        )
    [(form, given)], count = forms.items(), len(times) if has_samples else None
    samples = _for_each(require_finite(to_array(given, form), form), form, (3,), count)
    if form == "geodetic":
        if latitude is not None:
            raise ModelError("geodetic gives the latitude; leave latitude out")
        if np.abs(samples[:, 0]).max() > 90 or np.abs(samples[:, 1]).max() > 360:
            raise ModelError("geodetic must hold latitude and longitude in degrees, then height")
        latitude = samples[0, 0]
        if latitude and (np.abs(samples[:, :2]) <= (np.pi / 2, np.pi)).all():
            warn("geodetic is taken in degrees, but seems to be in radians", ModelWarning)
        samples = _ellipsoid.distances(np.c_[np.radians(samples[:, :2]), samples[:, 2]])
    elif latitude is None:
        raise ModelError(
            f"{form} is north, east and down in metres, so it needs latitude, in degrees; give "
            f"latitudes, longitudes and heights as geodetic instead"
        )
    elif form == "position" and np.abs(samples[:, 2]).max() > 1e6:
        raise ModelError("position is north, east and down from a point at sea level, not ECEF")
    elif (
        form == "position" and latitude and np.allclose(samples[:, 0], to_latitude(latitude), 0.05)
    ):
        warn("position is taken in metres, but seems to hold latitudes; use geodetic", ModelWarning)
    rotation, mistakes = _to_rotations(attitude, count)
    order, start = int(form == "velocity"), np.radians(to_latitude(latitude))
    flight = SampledFlight(times, rotation.as_quat(), samples, order, start)
    _warn_of_mistakes(flight.velocity(times), rotation, mistakes)
    return flight


def _for_each(array: Array, name: str, entry: tuple[int, ...], count: int | None) -> Array:
    """An entry for each time. Without times, there are the start and the end."""
    if array.shape not in (entry, (count, *entry)):
        other = f"or {(count, *entry)} with time first" if count else "unless times is given"
        raise ModelError(f"{name} has shape {array.shape}, but must have shape {entry}, {other}")
    return np.array(np.broadcast_to(array, (count or 2, *entry)))


def _to_rotations(given: object, count: int | None) -> "tuple[Rotation, dict[str, Rotation]]":
    """The attitudes, and what they would be if the user had made each common mistake."""
    from scipy.spatial.transform import Rotation

    if isinstance(given, Rotation):
        matrices = _for_each(given.as_matrix(), "attitude, as matrices,", (3, 3), count)
    else:
        array = require_finite(to_array(given, "attitude"), "attitude")
        if array.shape[-1:] == (4,) and array.ndim <= 2 and array.shape != (3, count):
            raise ModelError(
                "attitude seems to hold quaternions, whose order is unclear; give SciPy's "
                "Rotation.from_quat of them"
            )
        if array.shape == (3, 3) and count == 3 and _is_orthogonal(array):
            raise ModelError(
                "attitude could be one matrix, or angles for the three times; give a SciPy Rotation"
            )
        if array.ndim < 3 and (array.shape != (3, 3) or count == 3):
            angles = _for_each(array, "attitude", (3,), count)[:, ::-1]
            return Rotation.from_euler("ZYX", np.radians(angles)), {
                "in radians, but must be in degrees": Rotation.from_euler("ZYX", angles),
                "heading, pitch and roll, but roll must be first": Rotation.from_euler(
                    "ZYX", np.radians(angles[:, ::-1])
                ),
            }
        matrices = _for_each(array, "attitude", (3, 3), count)
        is_good = _is_orthogonal(matrices) & (np.linalg.det(matrices) > 0)
        if not is_good.all():
            raise ModelError(f"attitude is not a rotation matrix at sample {is_good.argmin()}")
    rotation = Rotation.from_matrix(matrices)
    return rotation, {"into body axes, but must be out of them": rotation.inv()}


def _is_orthogonal(matrices: Array) -> "np.typing.NDArray[np.bool_]":
    errors = np.abs(matrices @ matrices.swapaxes(-1, -2) - np.eye(3))
    return np.asarray(errors.max(axis=(-2, -1)) < _SKEW)


def _warn_of_mistakes(
    velocity: Array, rotation: "Rotation", mistakes: "dict[str, Rotation]"
) -> None:
    """A vehicle may move sideways, but not so that another reading of its attitude fits better."""
    track = velocity[:, 0] + 1j * velocity[:, 1]
    if not (is_moving := np.abs(track) > _MOVING).any():
        return

    def crab(attitudes: "Rotation") -> float:
        nose = attitudes.apply([1, 0, 0])
        return float(np.abs(np.angle(track * (nose[:, 0] - 1j * nose[:, 1])))[is_moving].mean())

    if (ours := crab(rotation)) > _CRAB:
        swapped = rotation.from_quat([1, 1, 0, 0]) * rotation
        mistakes |= {"in other axes than the path; both must be north, east and down": swapped}
        if likely := [mistake for mistake, other in mistakes.items() if crab(other) < ours / 4]:
            warn(
                f"the heading is {np.degrees(ours):.0f} degrees off the track on average. The "
                f"attitude seems to be {'. Or it is '.join(likely)}.",
                ModelWarning,
            )
