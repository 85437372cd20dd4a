"""A flight between its samples, in the north, east and down of wherever it is."""

import numpy as np

from .._base.errors import ModelError, ModelWarning, warn
from .._base.values import Array
from . import _ellipsoid
from ._case import EARTH_RATE
from ._strapdown import Kinematics
from ._vectors import norm

# North turns too fast to follow at a higher latitude, in degrees.
_POLAR = 89.9
# The turn, in radians, over which one Runge-Kutta step is right to eight digits.
_SMALL_TURN = 0.05
# Samples are in doubt if half of them give a motion that differs by this share.
_DOUBTFUL = 0.5
# Unless it differs by less than these, in m/s² and rad/s.
_SLIGHT_ACCELERATION, _SLIGHT_RATE = 0.02, 1e-3


class SampledFlight:
    """Cubic splines through unit quaternions, with their scalars last, and through `samples`.

    Those are the `order`th derivative of the distances gone north, east and down. The latitude is
    that of the start, in radians.
    """

    def __init__(
        self, times: Array, quaternions: Array, samples: Array, order: int, latitude: float
    ) -> None:
        from scipy.interpolate import CubicSpline

        # A quaternion and its negative are one attitude, so take each nearest to the last.
        cosines = (quaternions[1:] * quaternions[:-1]).sum(axis=1)
        signs = np.cumprod(np.append(1, np.where(cosines < 0, -1, 1)))
        quaternions = quaternions * signs[:, None]
        self._quaternion = CubicSpline(times, quaternions)
        self._position = CubicSpline(times, samples).antiderivative(order)

        self._times = np.union1d(times, np.linspace(0, times[-1], 2000))
        north, east, down = self._position(self._times).T
        self._latitudes = _ellipsoid.latitudes(latitude, north, -down)
        if np.degrees(np.abs(self._latitudes)).max() > _POLAR and np.ptp(north) + np.ptp(east):
            raise ModelError(f"the flight passes latitude {_POLAR}, too near a pole for a heading")

        intervals, turns = np.diff(times), 2 * np.arccos(np.minimum(np.abs(cosines), 1))
        smooth = min(intervals.min() / 2, _SMALL_TURN / max((turns / intervals).max(), _SMALL_TURN))
        # Two samples that happen to be close must not slow the whole run.
        self.resolution = float(max(smooth, min(0.01, np.median(intervals))))
        if turns.max() > np.pi / 2:
            warn(
                f"the attitude turns by {np.degrees(turns.max()):.0f} degrees after sample "
                f"{turns.argmax()}. It is taken the shortest way round; give more samples.",
                ModelWarning,
            )
        elif len(times) > 2:
            self._warn_if_rough(times, quaternions, samples, order)

    def _warn_if_rough(self, times: Array, quaternions: Array, samples: Array, order: int) -> None:
        """Noise or ringing would pass for manoeuvres, which make the heading seem observable."""
        from scipy.interpolate import CubicSpline

        half, t = np.append(np.arange(0, len(times) - 1, 2), -1), (times[1:] + times[:-1]) / 2
        fewer = CubicSpline(times[half], samples[half])(t, 2 - order)
        fewer_turns = CubicSpline(times[half], quaternions[half])(t, 1)
        for name, ours, other, slight in [
            ("acceleration", self._position(t, 2), fewer, _SLIGHT_ACCELERATION),
            ("rate of turn", 2 * self._quaternion(t, 1), 2 * fewer_turns, _SLIGHT_RATE),
        ]:
            size, change = (
                np.sqrt(np.average((own**2).sum(axis=1), weights=np.diff(times)))
                for own in (ours, ours - other)
            )
            if change > max(_DOUBTFUL * size, slight):
                warn(
                    f"the samples are too noisy or too few to give the {name}: every other one "
                    f"gives one that differs by {change / max(size, slight):.0%}. The result takes "
                    f"that for manoeuvres, and may be too good. Smooth them, or give more.",
                    ModelWarning,
                )

    def velocity(self, t: Array) -> Array:
        return np.asarray(self._position(t, 1))

    def attitude(self, t: Array) -> Array:
        from scipy.spatial.transform import Rotation

        return np.asarray(Rotation.from_quat(self._quaternion(t)).as_matrix())

    def kinematics(self, t: Array) -> Kinematics:
        latitude, height = np.interp(t, self._times, self._latitudes), -self._position(t)[:, 2]
        v, (north, east) = self.velocity(t), _ellipsoid.radii(latitude, height)
        earth = EARTH_RATE * np.stack([np.cos(latitude), 0 * t, -np.sin(latitude)], axis=1)
        frame = np.stack([v[:, 1] / east, -v[:, 0] / north, -v[:, 1] / east * np.tan(latitude)], 1)
        g, gradient = _ellipsoid.gravity(latitude, height)
        force = self._position(t, 2) + np.cross(2 * earth + frame, v) - g

        C, q, dq = self.attitude(t), self._quaternion(t), self._quaternion(t, 1)
        turn = q[:, 3:] * dq[:, :3] - dq[:, 3:] * q[:, :3] - np.cross(q[:, :3], dq[:, :3])
        rate = 2 * turn / norm(q) ** 2 + ((earth + frame)[:, None] @ C)[:, 0]
        return Kinematics(C, force, rate, earth, frame, gradient)
