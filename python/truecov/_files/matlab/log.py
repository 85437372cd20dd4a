"""A log in a `.mat` file, as a table."""

from collections.abc import Sequence
from pathlib import Path

from ..._base.errors import FileWarning, ModelError, warn
from ..._estimation.frames import Frame
from ..._modelling.labels import positions
from ..._modelling.names import listing
from .arrays import list_arrays, read_variable


class _MatlabLog(Frame):
    def error(self, row: int | None, problem: str) -> ModelError:
        return super().error(None if row is None else row + 1, problem)

    def warn(self, message: str) -> None:
        warn(message if self.name in message else f"{self.name}: {message}", FileWarning)


def read_matlab_log(path: Path, sensors: Sequence[str]) -> Frame:
    """A vector for each sensor or one matrix for all, and the other vectors that go with them."""
    shapes = list_arrays(path)
    lengths = {
        name: max(shape, default=1)
        for name, shape in shapes.items()
        if sum(size != 1 for size in shape) <= 1 and all(shape)
    }
    if names := _named_vectors(path, [*lengths], sensors):
        if len({lengths[name] for name in names}) > 1:
            sizes = ", ".join(f"{name!r} has {lengths[name]}" for name in names)
            raise ModelError(f"{path}: the sensors need as many values each, but {sizes}")
        labels, columns = [*sensors], [read_variable(path, name).ravel() for name in names]
    else:
        names = [_only_matrix(path, shapes, sensors)]
        matrix = read_variable(path, names[0]).reshape(shapes[names[0]][0], -1)
        labels, columns = [*sensors], [*(matrix if len(matrix) == len(sensors) else matrix.T)]
        order = "rows" if len(matrix) == len(sensors) else "columns"
        message = f"{path}: the {order} of {names[0]!r} were taken in order as {listing(sensors)}"
        warn(message, FileWarning)
    # A time from another struct belongs to other data.
    parents = {"", *(name.rpartition(".")[0] for name in names)}
    others = [n for n in lengths if n not in names and n.rpartition(".")[0] in parents]
    for name in sorted(others, key=lambda name: "." not in name):
        if lengths[name] == len(columns[0]) and (label := name.rpartition(".")[2]) not in labels:
            labels.append(label)
            columns.append(read_variable(path, name).ravel())
    return _MatlabLog(str(path), labels, columns, len(columns))


def _named_vectors(path: Path, names: list[str], sensors: Sequence[str]) -> list[str]:
    """By the whole dotted name, or else by the field's."""
    for labels in names, [name.rpartition(".")[2] for name in names]:
        try:
            found = positions(labels, sensors, "variables")
        except ModelError as error:
            raise ModelError(f"{path}: {error}; give the sensors their dotted names") from None
        if None not in found:
            return [names[j] for j in found if j is not None]
    return []


def _only_matrix(path: Path, shapes: dict[str, tuple[int, ...]], sensors: Sequence[str]) -> str:
    """The one named `y`, or the file's only array."""
    found = [name for name in shapes if name.rpartition(".")[2] == "y"] or [*shapes]
    shape = shapes[found[0]] if len(found) == 1 else ()
    if len(shape) in (1, 2) and all(shape) and len(sensors) in (*shape, 1)[:2]:
        return found[0]
    held = ", ".join(f"{n} ({'x'.join(map(str, s))})" for n, s in [*shapes.items()][:8]) or "none"
    raise ModelError(
        f"{path} needs a vector named after each of {listing(sensors)}, or a matrix y with a row "
        f"for each and time last; its arrays are {held}"
    )
