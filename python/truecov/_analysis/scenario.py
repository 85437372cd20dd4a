"""A problem to analyse: two models, and what is asked of them."""

from collections.abc import Iterator
from dataclasses import dataclass, field
from pathlib import Path
from typing import NamedTuple

from .._base.values import Array, Varying
from .._modelling.gains import Gain
from .._modelling.model import Model
from .._modelling.outputs import OutputsLike
from .requirements import Requirement


class MatlabArray(NamedTuple):
    """A scenario's `key`, with its `shape` in a `.mat` file and its `value` in our axes."""

    key: str
    origin: str
    shape: tuple[int, ...]
    value: Array | float


@dataclass(frozen=True, eq=False)
class Scenario:
    """What a scenario file or a case study holds. It unpacks to `assumed, truth`.

    Attributes:
        outputs: The quantities of interest, for `analyze(..., outputs=)`.
        target, control, gain: Likewise for `analyze` and `monte_carlo`, if the problem has them.
    """

    assumed: Model
    truth: Model
    requirements: tuple[Requirement, ...] = ()
    outputs: OutputsLike = field(default=None, repr=False)
    title: str = ""
    _files: tuple[Path, ...] = field(default=(), repr=False)
    _matlab: tuple[MatlabArray, ...] = field(default=(), kw_only=True, repr=False)
    target: int | None = field(default=None, kw_only=True, repr=False)
    control: Varying | None = field(default=None, kw_only=True, repr=False)
    gain: Gain = field(default=None, kw_only=True, repr=False)

    def __iter__(self) -> Iterator[Model]:
        return iter((self.assumed, self.truth))
