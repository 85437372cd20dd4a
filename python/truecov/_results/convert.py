"""Results as pandas and xarray objects. Both packages are optional."""

import importlib
from dataclasses import dataclass, field
from types import ModuleType
from typing import Any

import numpy as np


@dataclass(frozen=True)
class Labelled:
    """Labels by axis, and the axes and values of each variable. The first has the main axes."""

    labels: dict[str, Any]
    variables: dict[str, tuple[tuple[str, ...], Any]]
    # Variables that lack the last main axis, and that a table repeats along it.
    repeated: list[str] = field(default_factory=list)
    attrs: dict[str, Any] = field(default_factory=dict)


class Convertible:
    def _labelled(self) -> Labelled:
        raise NotImplementedError

    def to_pandas(self) -> Any:  # noqa: ANN401
        """A `DataFrame` with a column for each main quantity, and their axes as its index."""
        pandas, labelled = _optional("pandas"), self._labelled()
        axes, first = next(iter(labelled.variables.values()))
        levels = [
            labelled.labels.get(axis, range(n)) for axis, n in zip(axes, first.shape, strict=True)
        ]
        columns = {name: v.ravel() for name, (own, v) in labelled.variables.items() if own == axes}
        for name in labelled.repeated:
            columns[name] = labelled.variables[name][1].repeat(first.shape[-1])
        if len(axes) == 1:
            frame = pandas.DataFrame(columns, pandas.Index(levels[0], name=axes[0]))
        else:
            frame = pandas.DataFrame(columns, pandas.MultiIndex.from_product(levels, names=axes))
        frame.attrs.update(labelled.attrs)
        return frame

    def to_xarray(self) -> Any:  # noqa: ANN401
        """A `Dataset` with all quantities, on labelled axes."""
        labelled = self._labelled()
        labels = {axis: np.asarray(values) for axis, values in labelled.labels.items()}
        dataset = _optional("xarray").Dataset(labelled.variables, labels, labelled.attrs)
        if unit := getattr(self, "time_unit", None):
            dataset.attrs["time_unit"] = unit
            if "time" in labels:
                dataset["time"].attrs["units"] = unit
        return dataset


def _optional(name: str) -> ModuleType:
    try:
        return importlib.import_module(name)
    except ImportError as error:
        raise ImportError(f"to_{name}() needs {name}: pip install {name}") from error


def add_nees(labelled: Labelled, result: Any) -> None:  # noqa: ANN401
    stages = result.stages.values()
    labelled.variables["nees"] = ("stage", "time"), np.array([stage.nees for stage in stages])
    labelled.variables["innovations_nees"] = ("time",), result.innovations.nees


def staged(
    result: Any,  # noqa: ANN401
    vectors: tuple[str, ...],
    matrices: tuple[str, ...] = (),
    lead: tuple[str, ...] = (),
) -> Labelled:
    """The named attributes of each stage. `lead` are their axes before time."""
    stages, axes = result.stages.values(), ("stage", *lead, "time", "state")
    labels = {"stage": [*result.stages], "time": result.times, "state": result.states}
    labelled = Labelled(labels, {})
    for name in vectors:
        labelled.variables[name] = axes, np.array([getattr(stage, name) for stage in stages])
    for stage, axis in ("innovations", "sensor"), ("command", "command"):
        if (own := getattr(result, stage, None)) is not None:
            labelled.labels[axis] = getattr(result, f"{axis}s")
            for name in vectors:
                labelled.variables[f"{stage}_{name}"] = (*lead, "time", axis), getattr(own, name)
    for name in (name for name in matrices if hasattr(result.filtered, name)):
        values = np.array([getattr(stage, name) for stage in stages])
        labelled.variables[name] = (*axes, "other_state"), values
        labelled.labels["other_state"] = result.states
    return labelled
