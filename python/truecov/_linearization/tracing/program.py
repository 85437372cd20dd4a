"""Traced functions as plain data, which the core runs."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from ..._base import _core
from ..._base.values import Array

_SWITCHES = {"lt", "le", "sign", "floor", "ceil"}


@dataclass(frozen=True, eq=False)
class Program:
    """Instructions on numbered variables. Each row of `operands` is a result and two operands."""

    operations: tuple[str, ...]
    operands: NDArray[np.uint32]
    constants: Array
    inputs: int
    outputs: int

    def core(self) -> _core.Tape:
        return _core.Tape(self.operations, self.operands, self.constants, self.inputs, self.outputs)

    @property
    def may_jump(self) -> bool:
        return not _SWITCHES.isdisjoint(self.operations)

    def switches_in_time(self) -> "Program":
        """Its outputs are the conditions and the stairs that depend on the first input."""
        is_timed: dict[int, bool] = {}
        rows: list[tuple[str, tuple[int, int, int], float]] = []
        count, instructions = 0, (self.operations, self.operands.tolist(), self.constants)
        for name, (result, first, second), constant in zip(*instructions, strict=True):
            if name == "output":
                continue
            rows.append((name, (result, first, second), constant))
            if name in ("input", "const"):
                is_timed[result] = name == "input" and first == 0
                continue
            is_timed[result] = is_timed[first] or is_timed[second]
            if is_timed[result] and name in _SWITCHES:
                rows.append(("output", (count, result, result), 0))
                count += 1
        names, operands, constants = zip(*rows, strict=True)
        return Program(
            names, np.array(operands, np.uint32), np.array(constants), self.inputs, count
        )


@dataclass(frozen=True, eq=False)
class Trace:
    """The inputs of both programs are the time and then the function's arguments.

    Attributes:
        values: Gives the results.
        with_jacobian: Gives the results, and then a derivative for each entry of `pattern`.
        pattern: The result and the argument of each derivative that is not zero everywhere.
    """

    values: Program
    with_jacobian: Program
    pattern: list[tuple[int, int]]


class Runner:
    """Evaluates a trace at times `(k,)` and arguments `(k, a)`."""

    def __init__(self, trace: Trace) -> None:
        self._values, self._with_jacobian = trace.values.core(), trace.with_jacobian.core()
        self._shape = trace.values.outputs, trace.values.inputs - 1
        self._rows, self._columns = np.array(trace.pattern, np.intp).reshape(-1, 2).T

    def values(self, t: Array, arguments: Array) -> Array:
        return self._values.evaluate(np.concatenate([t[:, None], arguments], axis=1))

    def with_jacobian(self, t: Array, arguments: Array) -> tuple[Array, Array]:
        found = self._with_jacobian.evaluate(np.concatenate([t[:, None], arguments], axis=1))
        jacobian, results = np.zeros((len(t), *self._shape)), self._shape[0]
        jacobian[:, self._rows, self._columns] = found[:, results:]
        return found[:, :results], jacobian
