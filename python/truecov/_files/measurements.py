"""Measurements from a CSV file, with a column for each sensor."""

import re
import unicodedata
import warnings
from pathlib import Path

import numpy as np

from .._base.errors import FileWarning, ModelError
from .._base.values import Array
from .._modelling.model import Model
from .._modelling.names import listing, suggestion
from .cells import Row, Sheet, is_comment, is_number, read_sheet

_TIME = re.compile(r"(time|t)( ?[\[(].*[\])]| s| sec)?")


def read_measurements(path: Path, model: Model, encoding: str | None) -> tuple[Model, Array, Array]:
    """The model on the data's steps, `y`, and the times."""
    sheet = read_sheet(path, encoding)
    header, rows = _split(sheet, model)
    columns = [_column(sheet, header, sensor, model) for sensor in model.sensors]
    others = [j for j, name in enumerate(header.cells) if name and j not in columns]
    clock = [j for j in others if _TIME.fullmatch(_plain(header.cells[j]))][:1]
    if unused := [header.cells[j] for j in others if j not in clock]:
        _note(f"{path}: no sensor is named {listing(unused)}, so that was not read")

    rows = _steps(sheet, rows, model.steps, bool(clock), len(header.cells))
    width = 1 + max(j for j, name in enumerate(header.cells) if name)
    # An empty cell too many is padding only if every row has it. Else it may be a decimal comma.
    longest = max(len(header.cells), min(len(row.cells) for row in rows if not row.is_blank()))
    for row in rows:
        is_long = any(row.cells[width:]) or (sheet.delimiter == "," and len(row.cells) > longest)
        if not row.is_blank() and (len(row.cells) < width or is_long):
            hint = "; with decimal commas, put semicolons between cells" * (len(row.cells) > width)
            raise sheet.error(row, f"{len(row.cells)} cells, but the header has {width}{hint}")
    cells = [(row, "" if row.is_blank() else row.cells[j]) for row in rows for j in columns + clock]
    values = np.reshape(sheet.numbers(cells), (len(rows), -1))
    if np.isinf(values).any():
        raise sheet.error(rows[np.argwhere(np.isinf(values))[0, 0]], "a value is infinite")
    if len(rows) != model.steps:
        model = _resized(model, len(rows), path)
    times = _checked_times(sheet, rows, values[:, -1], model) if clock else model._system.grid.times
    return model, values[:, : len(columns)], times


def _note(message: str) -> None:
    warnings.warn(message, FileWarning, stacklevel=2)


def _plain(name: str) -> str:
    return " ".join(unicodedata.normalize("NFKC", name).casefold().replace("_", " ").split())


def _split(sheet: Sheet, model: Model) -> tuple[Row, list[Row]]:
    """The header is the row that names most sensors. A title may come before it."""
    wanted = {*map(_plain, model.sensors)}
    rows = [row for row in sheet.rows if not (row.cells and is_comment(row.cells[0]))]
    # NumPy writes its header as a comment.
    heads = [
        Row(
            row.line,
            [
                re.sub("^[#%] *", "", cell) if _plain(cell) not in wanted else cell
                for cell in row.cells
            ],
        )
        for row in sheet.rows[:50]
    ]
    header = max(heads, key=lambda row: len(wanted & {*map(_plain, row.cells)}), default=None)
    filled = [row for row in rows if not row.is_blank()]
    if not filled or header is None:
        raise ModelError(f"{sheet.path} is empty")
    if not wanted & {*map(_plain, header.cells)}:
        texts = [row for row in filled[:50] if not any(map(is_number, row.cells))]
        if not texts:
            raise sheet.error(filled[0], f"a header must name the sensors {listing(model.sensors)}")
        header = max(texts, key=lambda row: len(row.cells))
    return header, [row for row in rows if row.line > header.line]


def _column(sheet: Sheet, header: Row, sensor: str, model: Model) -> int:
    found = [j for j, name in enumerate(header.cells) if _plain(name) == _plain(sensor)]
    # Sensors may differ only in their case.
    if sum(_plain(other) == _plain(sensor) for other in model.sensors) > 1:
        found = [j for j in found if header.cells[j] == sensor]
    if len(found) > 1:
        raise sheet.error(header, f"two columns are named {sensor!r}")
    if not found:
        hint = suggestion(sensor, [name for name in header.cells if name])
        raise sheet.error(header, f"no column is named after the sensor {sensor!r}; {hint}")
    return found[0]


def _steps(
    sheet: Sheet, rows: list[Row], steps: int | None, has_times: bool, width: int
) -> list[Row]:
    """A blank row is padding, or a step at which nothing was measured."""
    filled = [row for row in rows if not row.is_blank()]
    if not filled:
        raise ModelError(f"{sheet.path} has no rows under its header")
    if has_times or len(filled) == steps:
        return filled
    # Among several columns, a line with no delimiters has no cells.
    rows = [row for row in rows if width == 1 or len(row.cells) > 1 or not row.is_blank()]
    if len(rows) == steps:
        return rows
    inner = [row for row in rows if row.line <= filled[-1].line]
    if len(inner) != steps and (blank := next((row for row in inner if row.is_blank()), None)):
        if not blank.cells:
            raise sheet.error(
                blank, "this empty row may be a missing value; write NaN, or remove it"
            )
        _note(f"{sheet.path}: blank rows, such as line {blank.line}, count as steps with no values")
    return inner


def _resized(model: Model, steps: int, path: Path) -> Model:
    try:
        resized = model.replace(steps=steps)
    except ModelError as error:
        raise ModelError(f"{path} has {steps} rows of data, which do not fit: {error}") from None
    if model.steps is not None:
        _note(f"{path} has {steps} rows of data, in place of the scenario's {model.steps} steps")
    return resized


def _checked_times(sheet: Sheet, rows: list[Row], times: Array, model: Model) -> Array:
    """The file may count from another epoch, but its steps must be the model's."""
    if np.isnan(times).any():
        raise sheet.error(rows[np.isnan(times).argmax()], "the time is missing")
    grid = model._system.grid.times
    expected = grid - grid[0] + times[0]
    slack = 0.01 * (grid[-1] - grid[0]) / len(grid) + 4 * np.spacing(np.abs(expected))
    if (wrong := ~(np.abs(times - expected) <= slack)).any():
        step = int(np.argmax(wrong))
        raise sheet.error(
            rows[step],
            f"the time is {times[step]:.13g}, but the model's step {step} is at "
            f"{expected[step]:.13g}; each step needs a row, and the scenario needs "
            "the data's dt or times",
        )
    return times
