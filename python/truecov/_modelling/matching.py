"""Puts the axes of a labelled array in the order of a model's names."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, field
from functools import lru_cache
from itertools import permutations
from typing import Any, NamedTuple

import numpy as np

from .._base.errors import ModelError, ModelWarning, warn
from .._base.structured import Diagonal, Lazy
from .._base.values import Array, Function
from .grid import Grid
from .histories import check_times, without_times
from .labelled import Axis, Labelled, axes_of, has_labels, to_labelled
from .labels import order_of, plain, positions, time_unit_of
from .names import Names, listing


@dataclass(frozen=True)
class Along:
    """What one axis of an argument runs along. Without a `kind`, its order is the user's.

    Attributes:
        choices: The names at each size that it may have.
        default: The names at any size, for a model that has none.
        like: Another kind whose names may stand for these, as the states do for their noises.
        fills: Whether the names that its labels leave out are zero.
    """

    kind: str = ""
    choices: tuple[Names, ...] = ()
    default: Callable[[int], Names] | None = None
    like: "Along | None" = None
    fills: bool = False


class _Fit(NamedTuple):
    """The `share` of the labels that are among the names."""

    share: float
    labels: Names = ()
    names: Names = ()


@dataclass(eq=False)
class Matcher:
    """Matches the arguments of one call, and remembers their `foreign` labels to compare them.

    Attributes:
        grid: Gives the model's steps, to check the times of a history.
        histories: The rows of each argument that has times.
    """

    grid: Callable[[], Grid] | None = None
    foreign: dict[str, tuple[Names, ...]] = field(default_factory=dict)
    histories: dict[str, Axis] = field(default_factory=dict)
    _said: set[object] = field(default_factory=set)

    def plain(self, value: Any, name: str, axes: Sequence[Along], flat: int = 0) -> Any:  # noqa: ANN401
        """Any form of an argument, without labels.

        Args:
            axes: Those of one entry, without time.
            flat: The one that a 1-D value runs along.
        """
        if isinstance(value, Lazy):
            return Lazy(self.matching(value.function, name, axes, flat))
        if isinstance(value, Diagonal):
            return Diagonal(self.plain(value.values, name, axes[:1]))
        if callable(value) and not isinstance(value, Function):
            return self.matching(value, name, axes, flat)
        if not has_labels(value):
            return value
        if not isinstance(value, list | tuple):
            return self._array(to_labelled(value, name), name, axes, flat)
        if len(axes) == 2 and all(has_labels(row) and np.ndim(row) == 1 for row in value):
            return self._rows(value, name, axes)
        return [self.plain(own, name, axes[-1:] if np.ndim(own) == 1 else axes) for own in value]

    def _rows(self, given: Sequence[Any], name: str, axes: Sequence[Along]) -> object:
        """A matrix as a list of Series, whose own names label its rows."""
        rows, titles = [to_labelled(row, name) for row in given], [row.name for row in given]
        down = Axis(((*titles,),) if all(isinstance(title, str) for title in titles) else ())
        if len({row.shape for row in rows}) > 1:
            return given
        if len({row.axes[0].texts for row in rows}) == 1:
            return self._array(Labelled(np.array(rows), (down, *rows[0].axes)), name, axes, 0)
        values = np.array([self._sorted(row, name, axes[1:]) for row in rows])
        return self._sorted(Labelled(values, (down, Axis())), name, (axes[0], Along()))

    def matching(
        self, function: Callable[..., Any], name: str, axes: Sequence[Along], flat: int = 0
    ) -> Callable[..., Any]:
        """The function, with its results matched. It does not know their steps."""
        return _Matching(function, Matcher(None, self.foreign, {}, self._said), name, axes, flat)

    def texts(self, value: Any, name: str, along: Along) -> object:  # noqa: ANN401
        """A Series of texts, such as units."""
        if not has_labels(value) or isinstance(value, list | tuple | Labelled) or value.ndim != 1:
            return value
        texts = np.asarray(value).tolist()
        order = self._sorted(Labelled(np.arange(len(texts) + 0.0), axes_of(value)), name, [along])
        return [texts[int(i)] for i in order]

    def _array(self, table: Labelled, name: str, axes: Sequence[Along], flat: int) -> Array:
        if table.ndim == 1 and len(axes) == 1 and table.axes[0].stamps and table.shape != (1,):
            table = table[:, None]
        if table.ndim == 1:
            others = (axes[flat], *axes)
            axes = [max(others, key=lambda along: self._fit(table, 0, along).share == 1)]
        if table.ndim - len(axes) not in (0, 1):
            return table.values
        slots = [None] * (table.ndim - len(axes)) + [*axes]
        table = self._turned(table, name, slots)
        if slots[0] is None:
            if table.ndim == 2:
                table = self._history(table, name, axes[0])
            if table.axes[0].stamps:
                self.histories[name] = table.axes[0]
                if self.grid:
                    check_times(table.axes[0], name, self.grid())
        return self._sorted(table, name, slots)

    def _history(self, table: Labelled, name: str, along: Along) -> Labelled:
        found = without_times(table, name, along.choices)
        width, sizes = found.shape[1], {len(names) for names in along.choices}
        if width < table.shape[1] and (not width or (width + 1 in sizes and width not in sizes)):
            raise ModelError(
                f"the column of times or row numbers in {name} is no input, and the {width} "
                f"other columns are too few for the {along.kind}"
            )
        return found

    def _turned(self, table: Labelled, name: str, slots: Sequence[Along | None]) -> Labelled:
        """With its axes where their labels say that they belong. The order as written wins ties."""

        def belongs(i: int, along: Along | None) -> bool:
            axis = table.axes[i]
            if along is None:
                is_titled = plain(axis.title) == "step" or time_unit_of(axis.title) is not None
                return axis.stamps is not None or is_titled
            is_whole = (fit := self._fit(table, i, along)).share == 1
            return (
                (is_whole and len(fit.labels) == len(fit.names))
                or any(self._earlier(along.kind, labels) for labels in axis.texts)
                or (bool(along.kind) and plain(axis.title) in (along.kind, along.kind[:-1]))
            )

        marks = np.array([[belongs(i, slot) for i in range(table.ndim)] for slot in slots])
        order = max(permutations(range(table.ndim)), key=lambda o: marks[range(len(o)), o].sum())
        if table.ndim < 2 or slots[-2] is None or order[-2] < order[-1]:
            return table.transposed(order)
        known = [slot for slot in (-2, -1) if marks[slot, order[slot]]]
        if len(known) == 1 and (along := slots[known[0]]):
            # The sensors of a square H may well be labelled by the states that they measure.
            sizes = {table.shape[order[known[0]]], *map(len, along.choices)}
            if table.shape[order[-3 - known[0]]] in sizes:
                wrong, right = ("rows", "columns") if known[0] == -1 else ("columns", "rows")
                self._warn(
                    f"the {wrong} of {name} are labelled as the {along.kind}, which belong on its "
                    f"{right}. It was taken as it is; transpose it, or label its {right} too"
                )
                order = (*order[:-2], order[-1], order[-2])
        return table.transposed(order)

    def _sorted(self, table: Labelled, name: str, slots: Sequence[Along | None]) -> Array:
        table, numbers = self._mirrored(table, name, slots), dict[str, Names]()
        values = table.values
        words = ("entries",) if slots[0] and len(slots) == 1 else ("", "rows", "columns")
        for i, along in enumerate(slots):
            if along is None or not along.kind:
                continue
            what, fit = f"{words[i - len(slots)]} of {name}", self._fit(table, i, along)
            axis, order = table.axes[i], None
            if fit.share == 1 and len(fit.labels) < len(fit.names):
                zeros = np.zeros_like(values.take([0], i))
                order = [-1 if j is None else j for j in _positions(fit.labels, fit.names)]
                values = np.concatenate([values, zeros], i)
            elif fit.share:
                order = self._by_name(fit, what)
            elif axis.texts:
                order = self._as_earlier(axis.texts, along.kind, what)
            elif axis.numbers:
                first = numbers.setdefault(along.kind, axis.numbers)
                order = self._as(axis.numbers, first, along.kind, what)
            values = values if order is None else values.take(order, i)
        return values

    def _mirrored(self, table: Labelled, name: str, slots: Sequence[Along | None]) -> Labelled:
        """A square matrix with names on only one side, as under a header, has them on both."""
        along, lead = slots[-1], table.axes[:-2]
        if len(slots) < 2 or not along or slots[-2] != along or len({*table.shape[-2:]}) > 1:
            return table
        sides = [(self._fit(table, i, along), table.axes[i]) for i in (-2, -1)]
        (fit, main), (other_fit, other) = sorted(
            sides, key=lambda side: (-side[0].share, not side[1].texts)
        )
        if other_fit.share == 1 or (other.texts and fit.share < 1):
            return table
        if not (fit.share or main.texts):
            return table
        is_moved = fit.share == 1 and [*_positions(fit.labels, fit.names)] != [
            *range(len(fit.names))
        ]
        if other.texts and other_fit.share and not is_moved:
            return table
        if is_moved and (other.texts or not _is_count(other.numbers)):
            self._warn(
                f"only one side of {name} is labelled as the {along.kind}, so the other side, "
                f"{listing((*other.texts, other.numbers)[0])}, was taken in the same order"
            )
        return Labelled(table.values, (*lead, main, main))

    def _fit(self, table: Labelled, i: int, along: Along) -> _Fit:
        axis, size = table.axes[i], table.shape[i]
        fits = [_Fit(0)]
        for labels in axis.texts or (() if _is_count(axis.numbers) else (axis.numbers,)):
            for names in self._choices(along, labels):
                share = sum(j is not None for j in _positions(labels, names)) / size
                if share == 1 or (axis.texts and len(names) == size):
                    fits.append(_Fit(share, labels, names))
        return max(fits, key=lambda fit: fit.share)

    def _choices(self, along: Along, labels: Names) -> Iterator[Names]:
        size = len(labels)
        yield from (names for names in along.choices if len(names) == size > 0)
        if along.default and size:
            yield along.default(size)
        if along.fills:
            yield from (names for names in along.choices[:1] if len(names) > size > 0)
        if along.like and not self._earlier(along.kind, labels):
            yield from self._choices(along.like, labels)
            yield from filter(None, [self._earlier(along.like.kind, labels)])

    def _by_name(self, fit: _Fit, what: str) -> list[int] | None:
        if fit.share == 1:
            return [j or 0 for j in _positions(fit.labels, fit.names)]
        # Once for both sides of a matrix, and for all steps of a function.
        if (key := (what.partition(" of ")[2], fit)) not in self._said:
            self._said.add(key)
            try:
                return order_of(fit.labels, fit.names, what)
            except ModelError as error:
                self._warn(f"{error}, so they were taken in order as {listing(fit.names)}")
        return None

    def _earlier(self, kind: str, labels: Names) -> Names:
        """The same labels, in the order that they first had."""
        same = (own for own in self.foreign.get(kind, ()) if len(own) == len(labels))
        return next((own for own in same if sorted(own) == sorted(labels)), ())

    def _as_earlier(self, texts: Sequence[Names], kind: str, what: str) -> list[int] | None:
        for labels in texts:
            if order := self._as(labels, self._earlier(kind, labels), kind, what):
                return order
        known = self.foreign.get(kind, ())
        texts = [
            labels for labels in texts if len({*labels}) == len(labels) and labels not in known
        ]
        for labels in texts:
            for first in known:
                shared = {*first} & {*labels}
                if [x for x in first if x in shared] != [x for x in labels if x in shared]:
                    self._warn(f"{_disagreement(labels, first, kind, what)}; they were not moved")
        self.foreign[kind] = (*known, *texts)
        return None

    def _as(self, labels: Names, first: Names, kind: str, what: str) -> list[int] | None:
        if labels == first or sorted(labels) != sorted(first) or len({*labels}) < len(labels):
            return None
        self._warn(f"{_disagreement(labels, first, kind, what)}; they were put in that order")
        return [*map(labels.index, first)]

    def _warn(self, message: str) -> None:
        if message not in self._said:
            self._said.add(message)
            warn(message, ModelWarning)


def _is_count(numbers: Names) -> bool:
    """That is pandas's default, and says nothing."""
    return numbers == tuple(map(str, range(len(numbers))))


def _disagreement(labels: Names, first: Names, kind: str, what: str) -> str:
    return (
        f"the {what} are labelled {listing(labels)}, which are not the names of the {kind}, and "
        f"an earlier axis has them as {listing(first)}"
    )


@lru_cache(256)
def _positions(labels: Names, names: Names) -> Sequence[int | None]:
    """A name that two labels fit counts once, so that it is a match in part."""
    try:
        return positions(labels, names, "labels")
    except ModelError:
        return [0, *[None] * (len(names) - 1)]


@dataclass(frozen=True, eq=False)
class _Matching:
    """It can be pickled if the function can."""

    function: Callable[..., Any]
    matcher: Matcher
    name: str
    axes: Sequence[Along]
    flat: int

    @property
    def __wrapped__(self) -> object:
        return self.function

    def __call__(self, *steps: object) -> object:
        value = self.function(*steps)
        if type(value) is np.ndarray or not has_labels(value):
            return value
        return self.matcher.plain(value, self.name, self.axes, self.flat)
