"""An error budget, and the questions that it answers without a new run."""

import numbers
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, field

import numpy as np

from .._base.errors import ModelError
from .._base.values import Array
from .._modelling.lines import INITIAL, MEASUREMENT, PROCESS
from .._modelling.names import listing, position
from .convert import Convertible, Labelled
from .span import Span, to_slot, to_slots
from .table import format_table, label, timed


@dataclass(frozen=True)
class BudgetRow:
    """What one source does to one state: its RMS error alone, and its share of the mean square."""

    state: str
    source: str
    rms: float
    share: float


@dataclass(frozen=True, repr=False)
class BudgetTable(Convertible):
    """The `rows` of a budget at one `time`, state after state, with the largest source first."""

    time: float
    rows: tuple[BudgetRow, ...]
    time_unit: str | None = field(default=None, kw_only=True)

    def __iter__(self) -> Iterator[BudgetRow]:
        return iter(self.rows)

    def __len__(self) -> int:
        return len(self.rows)

    def __getitem__(self, index: int) -> BudgetRow:
        return self.rows[index]

    def _labelled(self) -> Labelled:
        columns = {
            name: np.array([getattr(row, name) for row in self])
            for name in BudgetRow.__match_args__
        }
        return Labelled({}, {name: (("row",), values) for name, values in columns.items()})

    def __repr__(self) -> str:
        rows: list[list[str | float]] = [
            [label(row.state, ""), label(row.source, ""), row.rms, round(100 * row.share, 1)]
            for row in self
        ]
        table = format_table(("state", "source", "rms", "% of mean square"), rows) if rows else ""
        return f"Error budget at time {timed(self.time, self.time_unit, 13)}\n{table}"


class Budget(Mapping[str, Array], Convertible):
    """The mean square error `(steps, n)` that each source causes, by name.

    The lines sum to the diagonal of `mse`. Correlated sources share one, named `"a + b"`.
    """

    # An earlier version's pickle has none.
    time_unit: str | None = None

    def __init__(
        self,
        lines: dict[str, Array],
        times: Array,
        every: int,
        states: Sequence[str],
        *,
        time_unit: str | None = None,
    ) -> None:
        self.time_unit = time_unit
        self._lines, self.times, self.every, self.states = lines, times, every, tuple(states)

    def __getitem__(self, name: str) -> Array:
        if name not in self._lines:
            raise KeyError(f"the budget has no line {name!r}; it has {listing([*self])}")
        return self._lines[name]

    def __iter__(self) -> Iterator[str]:
        return iter(self._lines)

    def __len__(self) -> int:
        return len(self._lines)

    def __eq__(self, other: object) -> bool:
        # A mapping would compare its arrays, which have no one truth value.
        return self is other

    def table(self, step: int = -1, state: str | None = None) -> BudgetTable:
        """The sources at one step, ranked for each state, or for only one."""
        slot = to_slot(step, len(self.times), self.every)
        rows = []
        for i in range(len(self.states)) if state is None else [self._column(state)]:
            squares = {name: float(line[slot, i]) for name, line in self.items()}
            total = sum(squares.values()) or 1.0
            for name in sorted(squares, key=lambda name: -squares[name]):
                rows.append(
                    BudgetRow(self.states[i], name, squares[name] ** 0.5, squares[name] / total)
                )
        return BudgetTable(float(self.times[slot]), tuple(rows), time_unit=self.time_unit)

    def rescale(self, factors: Mapping[str, float]) -> Array:
        """The RMS error `(steps, n)` if these sources' true sigmas were so many times as large.

        The estimator stays as it is. In a budget by channel, `"process noise"` and the like name
        all their channels.
        """
        scales = dict.fromkeys(self, 1.0)
        for name, factor in _amounts(factors, "factors").items():
            for line in self._lines_of(name):
                scales[line] *= factor
        rms: Array = np.sqrt(sum(self[name] * scale * scale for name, scale in scales.items()))
        return rms

    def headroom(self, limits: Mapping[str, float], span: Span = None) -> dict[str, float]:
        """For each source, the largest factor on its sigma that meets these RMS limits.

        The limits are by state, and hold at every step of `span`: a step, a slice, or a pair
        `(start, stop)`. The other sources stay as they are. A factor is infinite if the source does
        not matter, and NaN if the limits are missed even without it.
        """
        amounts, slots = _amounts(limits, "limits"), to_slots(span, len(self.times), self.every)
        if not amounts:
            raise ModelError("limits must name at least one state")
        chosen = slots[:, None], np.array([self._column(state) for state in amounts])
        lines = np.array([line[chosen] for line in self.values()])
        if np.isnan(lines).any():
            slot, i = np.argwhere(np.isnan(lines[0]))[-1]
            step, state = slots[slot] * self.every, [*amounts][i]
            raise ModelError(f"{state!r} has no error at step {step} to limit; give a later span")
        factors = {}
        for index, name in enumerate(self):
            room = np.square([*amounts.values()]) - np.delete(lines, index, axis=0).sum(axis=0)
            matters = lines[index] > 0
            with np.errstate(over="ignore"):
                most = np.min(room[matters] / lines[index][matters], initial=np.inf)
            factors[name] = np.nan if (room < 0).any() else float(np.sqrt(most))
        return factors

    def _column(self, state: str) -> int:
        return position(state, self.states, "the budget has no state")

    def _lines_of(self, name: str) -> list[str]:
        if name in self._lines:
            return [name]
        lines = []
        for line in self:
            belongs = [
                part == name
                or (name in (INITIAL, PROCESS, MEASUREMENT) and part.startswith(f"{name}: "))
                for part in line.split(" + ")
            ]
            if any(belongs) and not all(belongs):
                raise ModelError(f"{name!r} is correlated with others; rescale all of {line!r}")
            lines += [line] * all(belongs)
        return lines or [[*self][position(name, [*self], "the budget has no line")]]

    def _labelled(self) -> Labelled:
        labels = {"source": [*self], "time": self.times, "state": self.states}
        return Labelled(labels, {"mean_square": ((*labels,), np.array([*self.values()]))})

    def __repr__(self) -> str:
        return f"<Budget of {len(self.times)} steps: {listing([*self])}>"


def _amounts(given: object, argument: str) -> dict[str, float]:
    if not isinstance(given, Mapping):
        raise ModelError(
            f"{argument} must be a dict of numbers by name, not {type(given).__name__}"
        )
    for name, value in given.items():
        if not isinstance(value, numbers.Real) or not value < 10**150 or value < 0:
            raise ModelError(f"{argument}[{name!r}] must be finite and not negative, not {value!r}")
    return {name: float(value) for name, value in given.items()}
