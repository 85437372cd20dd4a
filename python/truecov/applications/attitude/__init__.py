"""The attitude of a spinning spacecraft from vector measurements, with no initial guess.

The method is that of chapter 2 of Hinks's dissertation. A quaternion has its scalar last, and its
attitude matrix takes a vector's reference coordinates to its body coordinates: `A(q) @ r = b`.
"""

from ._motion import Motion, propagate
from ._rotations import attitude_matrix, from_rotation, to_rotation
from ._spinner import Spin, solve_spinner
from ._wahba import q_method

__all__ = [
    "Motion",
    "Spin",
    "attitude_matrix",
    "from_rotation",
    "propagate",
    "q_method",
    "solve_spinner",
    "to_rotation",
]

Motion.__module__ = Spin.__module__ = __name__
