from collections.abc import Callable, Mapping, Sequence
from typing import Any, Self, TypeAlias, final

import numpy as np
from numpy.typing import NDArray

_Array: TypeAlias = NDArray[np.float64]
_Report: TypeAlias = Callable[[float], object] | None
_AnalysisStages: TypeAlias = list[tuple[_Array, _Array, _Array, _Array]]
_Runs: TypeAlias = tuple[list[tuple[_Array, _Array, _Array]], tuple[int, int] | None]

__all__ = [
    "INSTRUCTION_SET",
    "Job",
    "Model",
    "Options",
    "Pair",
    "__version__",
    "analyze",
    "analyze_form",
    "consider_form",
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

@final
class Options:
    def __new__(
        cls,
        smooth: bool,
        outputs: tuple[Sequence[str], _Array] | None,
        keeps_all: bool,
        every: int,
        threads: int | None,
    ) -> Self: ...

@final
class Job:
    def __new__(cls, pair: Pair, trials: int, seed: int, options: Options) -> Self: ...
    def whole(self, progress: _Report) -> _Runs: ...
    def parts(self) -> int: ...
    def sum_part(self, part: int) -> _Array: ...
    def finish(self, sums: _Array) -> _Runs: ...

def analyze(pair: Pair, options: Options, progress: _Report) -> _AnalysisStages: ...
def analyze_form(
    assumed: Model,
    form: Mapping[str, _Array | Sequence[_Array]],
    options: Options,
    progress: _Report,
) -> _AnalysisStages: ...
def consider_form(pair: Pair) -> dict[str, Any]: ...
def simulate(model: Model, seed: int) -> tuple[_Array, _Array]: ...
