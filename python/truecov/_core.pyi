from collections.abc import Callable, Mapping, Sequence
from typing import Any, Self, TypeAlias, final

import numpy as np
from numpy.typing import NDArray

_Array: TypeAlias = NDArray[np.float64]
_Report: TypeAlias = Callable[[float], object] | None
_Warnings: TypeAlias = list[tuple[bool, str]]
_AnalysisStage: TypeAlias = tuple[
    tuple[_Array, _Array, _Array, _Array], list[_Array], _Array | None, _Array | None
]
_AnalysisStages: TypeAlias = tuple[list[tuple[str, _AnalysisStage]], _Warnings]
_Gain: TypeAlias = tuple[str, Sequence[str] | Series]
_Moments: TypeAlias = tuple[_Array, _Array]
_Factors: TypeAlias = tuple[_Array, list[float]]
_SampleStage: TypeAlias = tuple[_Array, _Array, _Array, _Array, _Array]
_Runs: TypeAlias = tuple[list[tuple[str, _SampleStage]], bool, _Warnings]
_OwnStages: TypeAlias = list[tuple[str, tuple[_SampleStage, _Array, _Array, list[int]]]]
_OwnRuns: TypeAlias = tuple[_OwnStages, bool, _Warnings, int, int, _Array | None]
_Groups: TypeAlias = list[tuple[list[int], list[_Moments], list[float], _Warnings]]

__all__ = [
    "INSTRUCTION_SET",
    "Filter",
    "Job",
    "Model",
    "Options",
    "Pair",
    "Series",
    "Setup",
    "System",
    "Tape",
    "VariableOrder",
    "__version__",
    "analyze_budget",
    "analyze_each",
    "analyze_form",
    "consider_form",
    "csv_lines",
    "discretize",
    "estimate",
    "estimate_extended",
    "fixed_lag",
    "fixed_point",
    "has_room",
    "observability",
    "process_noise",
    "radii",
    "rank_one_update",
    "simulate",
    "steady_state",
    "triangularize",
    "ud_factors",
    "weighted_gram_schmidt",
]

__version__: str
INSTRUCTION_SET: str

@final
class Series:
    def __new__(cls, array: _Array) -> Self: ...
    @staticmethod
    def lazy(
        function: Callable[[int, int], _Array], len: int, shape: tuple[int, int]
    ) -> Series: ...
    @staticmethod
    def placed(
        shape: tuple[int, int], parts: Sequence[tuple[tuple[int, int], Series]]
    ) -> Series: ...
    def diagonal(self) -> Series: ...
    def sparse(self, starts: Sequence[int], indices: Sequence[int], columns: int) -> Series: ...
    def squared(self) -> Series: ...
    def differs(self, other: Series, steps: int) -> bool: ...
    def masked(self, kept: Sequence[int]) -> Series: ...

@final
class Tape:
    def __new__(
        cls,
        operations: Sequence[str],
        operands: NDArray[np.uint32],
        constants: _Array,
        inputs: int,
        outputs: int,
    ) -> Self: ...
    def evaluate(self, points: _Array) -> _Array: ...

@final
class Model:
    def __new__(
        cls,
        steps: int,
        matrices: Mapping[str, Series],
        available: NDArray[np.bool_] | None,
        white: tuple[Series, Sequence[int | None]] | None,
        unbounded: tuple[Sequence[int], Sequence[tuple[int, int]]],
        names: Sequence[Sequence[str]],
        periods: tuple[Sequence[tuple[str, float]], bool],
    ) -> Self: ...

@final
class Pair:
    def __new__(cls, assumed: Model, truth: Model, state_map: _Array) -> Self: ...

@final
class Options:
    def __new__(
        cls,
        gain: _Gain,
        smooth: bool,
        outputs: tuple[Sequence[str], Series, Sequence[str]] | None,
        added: tuple[int | None, Series | None],
        keeps_all: bool,
        every: int,
        threads: int | None,
    ) -> Self: ...

@final
class Job:
    def __new__(
        cls, pair: Pair, setup: Setup | None, trials: tuple[int, int, int], options: Options
    ) -> Self: ...
    def whole(self, progress: _Report) -> _Runs | _OwnRuns: ...
    def parts(self) -> int: ...
    def sum_part(self, part: int, progress: _Report) -> _Array: ...
    def finish(self, sums: _Array) -> _Runs | _OwnRuns: ...

@final
class System:
    def __new__(
        cls,
        functions: Sequence[tuple[Any, ...]],
        times: Sequence[float],
        integration: tuple[float, Sequence[float], Sequence[float]] | None,
        replaced: Model | None,
    ) -> Self: ...

@final
class Setup:
    def __new__(
        cls,
        systems: tuple[System, System, int] | None,
        handling: tuple[float | None, float, tuple[float, float] | None],
    ) -> Self: ...

def analyze_each(
    pairs: Sequence[Pair], options: Options, progress: _Report
) -> list[_AnalysisStages]: ...
def analyze_budget(
    pair: Pair,
    parts: Sequence[tuple[Sequence[int], Sequence[int], Series | None, Sequence[int]]],
    sensitive: Sequence[int],
    options: Options,
    progress: _Report,
) -> _AnalysisStages: ...
def analyze_form(
    assumed: Model,
    form: Mapping[str, _Array | Sequence[_Array]],
    options: Options,
    progress: _Report,
) -> _AnalysisStages: ...
def consider_form(pair: Pair) -> dict[str, Any]: ...
def simulate(model: Model, seed: int) -> tuple[_Array, _Array]: ...
def estimate(
    model: Model,
    data: tuple[_Array, int],
    algorithms: tuple[str, str | None],
    gain: _Gain,
    threads: int | None,
    spares_innovations: bool,
) -> _Groups: ...
def estimate_extended(
    model: Model, system: System, y: _Array, states: int, smooths: bool, threads: int | None
) -> _Groups: ...
def process_noise(
    model: Model, data: tuple[_Array, int], keeps_all: bool, threads: int | None
) -> list[tuple[list[int], _Moments, _Array, _Warnings]]: ...
def fixed_lag(model: Model, y: _Array, lag: int) -> tuple[_Moments, _Warnings]: ...
def fixed_point(model: Model, y: _Array, step: int) -> tuple[_Moments, _Warnings]: ...
def radii(covariances: _Array, means: _Array, probability: float) -> _Array: ...
def has_room(bytes: float) -> bool: ...
def discretize(matrices: Sequence[_Array], dt: Sequence[float]) -> list[_Array]: ...
def observability(
    model: Model, progress: _Report
) -> tuple[_Array, _Array, _Array, list[float], _Warnings]: ...
def steady_state(model: Model) -> list[_Array]: ...

@final
class VariableOrder:
    def __new__(cls, model: Model, y: _Array) -> Self: ...
    def warnings(self) -> _Warnings: ...
    def biases(self) -> int: ...
    def solve_for(self, count: int) -> list[tuple[_Moments, _Array, _Array]]: ...

@final
class Filter:
    def __new__(cls, model: Model, method: str, gain: _Gain, gate: float | None) -> Self: ...
    def update(
        self, y: Sequence[float], given: Sequence[_Array | None]
    ) -> tuple[_Moments, list[bool]]: ...
    def predict(self, given: Sequence[_Array | None]) -> None: ...
    def moments(self) -> _Moments: ...
    def warnings(self, known: int) -> _Warnings: ...
    def step(self) -> int: ...
    def log_likelihood(self) -> float: ...
    def save(self) -> list[float]: ...
    def restore(self, saved: Sequence[float]) -> None: ...

def ud_factors(covariance: _Array) -> _Factors: ...
def rank_one_update(
    u: _Array, d: Sequence[float], weight: float, vector: Sequence[float]
) -> _Factors | None: ...
def weighted_gram_schmidt(w: _Array, weights: Sequence[float]) -> _Factors: ...
def triangularize(matrix: _Array) -> _Array: ...
def csv_lines(table: _Array) -> bytes: ...
