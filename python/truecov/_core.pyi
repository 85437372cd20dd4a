from collections.abc import Mapping, Sequence
from typing import Any, Self, TypeAlias, final

import numpy as np
from numpy.typing import NDArray

_Array: TypeAlias = NDArray[np.float64]
_AnalysisStages: TypeAlias = list[tuple[_Array, _Array, _Array]]

__all__ = [
    "INSTRUCTION_SET",
    "Model",
    "Pair",
    "__version__",
    "analyze",
    "analyze_form",
    "consider_form",
    "monte_carlo",
    "simulate",
]

__version__: str
INSTRUCTION_SET: str

@final
class Model:
    def __new__(
        cls,
        steps: int,
        matrices: Mapping[str, _Array],
        available: NDArray[np.bool_] | None,
        states: Sequence[str],
        sensors: Sequence[str],
        noises: Sequence[str],
    ) -> Self: ...

@final
class Pair:
    def __new__(cls, assumed: Model, truth: Model, state_map: _Array) -> Self: ...

def analyze(pair: Pair, smooth: bool) -> _AnalysisStages: ...
def analyze_form(
    assumed: Model, form: Mapping[str, _Array | Sequence[_Array]], smooth: bool
) -> _AnalysisStages: ...
def consider_form(pair: Pair) -> dict[str, Any]: ...
def monte_carlo(
    pair: Pair, trials: int, seed: int, smooth: bool, threads: int | None
) -> tuple[list[tuple[_Array, _Array]], _Array, tuple[int, int] | None]: ...
def simulate(model: Model, seed: int) -> tuple[_Array, _Array]: ...
