"""Two ways to give a stack of matrices without writing all of it out."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any

from numpy.typing import ArrayLike

from .errors import ModelError


@dataclass(frozen=True, eq=False)
class Lazy:
    """A stack that is computed a segment at a time, and never held whole.

    It goes wherever a stack goes, but does not fix the number of steps. Its entries are checked as
    a run comes to them.

    Args:
        function: `function(start, stop)` returns the entries of the steps `start` to `stop - 1`,
            with time first. It may be asked for a step more than once, in any order and from any
            thread, and must give the same values each time.

    Example:
        >>> turning = tc.Lazy(lambda start, stop: np.cos(np.arange(start, stop))[:, None, None])
        >>> tc.Model(F=1, H=turning, R=1, P0=1, steps=1_000_000).steps
        1000000
    """

    function: Callable[[int, int], ArrayLike]

    def __post_init__(self) -> None:
        if not callable(self.function):
            kind = type(self.function).__name__
            raise ModelError(f"Lazy takes a function of (start, stop), not {kind}")


@dataclass(frozen=True, eq=False)
class Diagonal:
    """A diagonal matrix that varies with time.

    Args:
        values: The diagonal of each step, `(steps, size)`, or `(steps,)` for a 1 by 1 matrix. It
            may be `Lazy`.

    Example:
        >>> model = tc.Model(F=1, H=[[1], [1]], R=tc.Diagonal([[1, 4], [1, 9]]), P0=1)
        >>> model.R[1].tolist()
        [[1.0, 0.0], [0.0, 9.0]]
    """

    values: ArrayLike | Sequence[Any] | Lazy
