"""Quaternions as matrices, and as SciPy's rotations."""

from typing import TYPE_CHECKING

import numpy as np

from ..._base.errors import ModelError
from ..._base.values import Array, Numbers
from ._input import to_quaternions
from ._quaternions import inverse, to_body, upright

if TYPE_CHECKING:
    from scipy.spatial.transform import Rotation


def attitude_matrix(quaternion: Numbers) -> Array:
    """The matrix that takes reference coordinates to body coordinates, or a stack of them."""
    return to_body(to_quaternions(quaternion)[..., None, :], np.eye(3)).swapaxes(-1, -2)


def to_rotation(quaternion: Numbers) -> "Rotation":
    """SciPy's rotation whose `apply` takes reference coordinates to body coordinates.

    `Rotation.from_quat` of the same four numbers is its inverse.
    """
    from scipy.spatial.transform import Rotation

    return Rotation.from_quat(inverse(to_quaternions(quaternion)))


def from_rotation(rotation: "Rotation") -> Array:
    """The inverse of `to_rotation`."""
    from scipy.spatial.transform import Rotation

    if not isinstance(rotation, Rotation):
        raise ModelError(f"this takes SciPy's Rotation, not {type(rotation).__name__}")
    return upright(inverse(rotation.as_quat()))
