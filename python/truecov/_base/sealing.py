"""Arrays that nobody can unlock or resize, so that the core may borrow their memory."""

from typing import Any, TypeVar

import numpy as np
from numpy.typing import NDArray

Element = TypeVar("Element", bound=np.generic)


class _Seal:
    """The `base` of a sealed array. NumPy unlocks an array only if its base is a writable one."""

    __slots__ = ("__array_interface__", "_owner")

    def __init__(self, interface: dict[str, Any], owner: object) -> None:
        self.__array_interface__ = interface | {"data": (interface["data"][0], True)}
        self._owner = owner


def sealed(array: NDArray[Element]) -> NDArray[Element]:
    """A new read-only view that does not lead back to `array`, which no user may hold unsealed."""
    owner: object = array
    while isinstance(owner, np.ndarray) and owner.base is not None:
        owner = owner.base
    if isinstance(owner, _Seal):
        owner = owner._owner
    elif not isinstance(owner, np.ndarray | bytes):
        # Such as a buffer that was handed to `pickle.loads`, which is still its giver's.
        owner = array = array.copy()
    return np.asarray(_Seal(array.__array_interface__, owner))
