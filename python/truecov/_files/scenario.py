"""Scenario files: an assumed model, a truth and some requirements, in TOML."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import numpy as np

from .._analysis.scenario import MatlabArray, Scenario
from .._base.errors import ModelError
from .._base.values import Array
from .._modelling import sources
from .._modelling.clone import Clone
from .._modelling.flicker import Flicker
from .._modelling.labelled import Labelled
from .._modelling.model import Model
from .._modelling.names import position
from .._modelling.source import Source
from .dynamics import CONTINUOUS, Base, assumed_base, true_base
from .gains import to_gain
from .matlab.axes import in_matlab_axes
from .matrices import read_array
from .matrix_text import as_argument
from .requirements import check_requirement, to_requirements
from .tables import OPTIONS, keywords_of, to_table, within
from .text import read_text
from .toml import parse

FORMAT = 1
_KINDS: dict[str, Callable[..., Source]] = {
    kind.__name__: kind for kind in Source.__subclasses__() if kind.__module__ == sources.__name__
} | {"Clone": Clone, "Flicker": Flicker}
_MASKS = ("available", "restarts", "at")
_MATRICES = (
    "F",
    "G",
    "S",
    "B",
    "H",
    "A",
    "L",
    "K",
    "control",
    "dynamics",
    "measurement",
    "outputs",
)


def read_scenario(path: Path, encoding: str | None) -> Scenario:
    text = read_text(path, encoding)
    with within(str(path)):
        document = parse(text)
        version = document.get("format", FORMAT)
        if version != FORMAT or isinstance(version, bool):
            raise ModelError(f"format is {version!r}, but this truecov reads only format {FORMAT}")
        to_table(
            document,
            ["format", "title", "assumed", "truth", "outputs", "requirements", "gain", *OPTIONS],
            ["assumed"],
        )
        reader = _Reader(path.parent, encoding)
        with in_matlab_axes(reader.matlab):
            return reader.scenario(document)


def _keys_of_any_source() -> list[str]:
    return ["kind", *(key for kind in _KINDS.values() for key in keywords_of(kind)[0])]


@dataclass(frozen=True)
class _Reader:
    folder: Path
    encoding: str | None
    files: list[Path] = field(default_factory=list)
    matlab: list[MatlabArray] = field(default_factory=list)

    def scenario(self, document: dict[str, Any]) -> Scenario:
        keys, required = keywords_of(Model)
        keys, required = [*keys, *CONTINUOUS.values(), "sources"], [k for k in required if k != "F"]
        with within("[assumed]"):
            table = to_table(document["assumed"], keys, required)
            base, ours = assumed_base(self.model_keywords(table, {})), self.sources(table, {})
            assumed = self.with_sources(base, ours)
        with within("[truth]"):
            table = to_table(document.get("truth", {}), keys)
            changed = true_base(base, self.model_keywords(table, base.keywords))
            theirs = self.sources(table, ours)
            if (changed.A is None) != (base.A is None):
                _require_own_influences(theirs, self.sources(table, {}))
            truth = self.with_sources(changed, theirs)
        with within("gain"):
            gain = to_gain(document.get("gain", "Kalman"), self.value, assumed)
        with within("[outputs]"):
            table = to_table(document.get("outputs", {}), None)
            outputs = {name: self.value("outputs", value) for name, value in table.items()}
        with within("[requirements]"):
            table = to_table(document.get("requirements", {}), None)
            requirements = [
                r for name, given in table.items() for r in to_requirements(name, given)
            ]
            for requirement in requirements:
                check_requirement(requirement, assumed, truth, gain, document)
        if not isinstance(title := document.get("title", ""), str):
            raise ModelError(f"title must be a text, not {title!r}")
        options = {key: self.value(key, document.get(key)) for key in OPTIONS}
        found = tuple(requirements), outputs or None, title, (*self.files,)
        return Scenario(assumed, truth, *found, _matlab=(*self.matlab,), gain=gain, **options)

    def model_keywords(self, table: dict[str, Any], inherited: Mapping[str, Any]) -> dict[str, Any]:
        keywords = {key: self.value(key, v) for key, v in table.items() if key != "sources"}
        for key, sides in ("u", ("F", "A")), ("d", ("H",)):
            # A file's one row or column is over time only if an entry has one element.
            if _is_file(table.get(key)) and keywords[key].ndim == 1:
                found = (own.get(name) for own in (keywords, inherited) for name in sides)
                if _has_one_row(next((matrix for matrix in found if matrix is not None), None)):
                    keywords[key] = keywords[key][:, None]
        return keywords

    def sources(self, table: dict[str, Any], inherited: dict[str, Any]) -> dict[str, Any]:
        """By name. The truth's source of an assumed source's name holds only what differs."""
        entries, found, seen = table.get("sources", []), dict(inherited), set()
        if not isinstance(entries, list):
            raise ModelError("write each source under double brackets, as [[truth.sources]]")
        for number, entry in enumerate(entries, 1):
            with within(f"source {number}"):
                name = to_table(entry, None).get("name")
                if not isinstance(name, str):
                    to_table(entry, _keys_of_any_source())
                    raise ModelError("it needs a name, in quotes")
                if name in seen:
                    raise ModelError(f"the name {name!r} is there twice")
            seen.add(name)
            before = inherited.get(name, {})
            is_same_kind = entry.get("kind", before.get("kind")) == before.get("kind")
            found[name] = before | entry if is_same_kind else entry
        return found

    def with_sources(self, base: Base, tables: dict[str, Any]) -> Model:
        found = map(self.source, tables.values())
        return base.model.add(*(own if base.A is None else own._driving(base.A) for own in found))

    def source(self, table: dict[str, Any]) -> Source:
        with within(f"source {table['name']!r}"):
            if "kind" not in table:
                to_table(table, _keys_of_any_source(), ["kind"])
            kind = [*_KINDS.values()][position(table["kind"], [*_KINDS], "there is no kind")]
            keys, required = keywords_of(kind)
            # TOML cannot say None, which is the default G.
            defaults = {"G": None} if "G" in keys else {}
            given = to_table(defaults | table, ["kind", *keys], required)
            keywords = {
                key: self.value(key, value) for key, value in given.items() if key != "kind"
            }
        return kind(**keywords)

    def value(self, key: str, given: object) -> Any:  # noqa: ANN401
        if not isinstance(given, dict) or key == "periods":
            return given
        with within(key):
            if not _is_file(given) and key in ("dynamics", "measurement", "outputs"):
                return {name: self.value("u", entry) for name, entry in given.items()}
            to_table(given, ["file", "name"], ["file"])
            if not all(isinstance(text, str) and "\0" not in text for text in given.values()):
                raise ModelError("file and name must be texts")
            # A scenario from Windows must open elsewhere too.
            path = self.folder / given["file"].replace("\\", "/")
            self.files.append(path)
            array = read_array(path, given.get("name"), self.encoding)
        if isinstance(array, Labelled):
            return _from_table(key, array)
        if path.suffix.lower() in (".npy", ".npz"):
            return array.item() if key in ("steps", "target") and array.size == 1 else array
        value = _from_sheet(key, array, is_matlab := path.suffix.lower() == ".mat")
        if is_matlab:
            origin = f"{given['name']!r} in {path}" if "name" in given else str(path)
            self.matlab.append(MatlabArray(key, origin, array.shape, value))
        return value


def _require_own_influences(sources: dict[str, Any], own: dict[str, Any]) -> None:
    for name, table in sources.items():
        if "dynamics" in table and "dynamics" not in own.get(name, {}):
            raise ModelError(
                f"source {name!r} needs its own dynamics, which is a rate beside A, but an amount "
                f"for each step beside F"
            )


def _is_file(given: object) -> bool:
    return isinstance(given, dict) and isinstance(given.get("file"), str)


def _has_one_row(matrix: Any) -> bool:  # noqa: ANN401
    try:
        return np.shape(matrix)[-2:-1] in ((), (1,))
    except ValueError:
        return False


def _from_table(key: str, table: Labelled) -> Labelled | float:
    """It keeps its labels until the model's names are known."""
    # The name of its row says which state or sensor an influence is on.
    is_named = key in ("dynamics", "measurement") and table.axes[0].texts
    if table.shape == (1, 1) and key not in ("times", *_MASKS) and not is_named:
        return table.values.item()
    if key == "times":
        return table
    is_matrix = key in _MATRICES and key not in ("dynamics", "measurement")
    return as_argument(table, is_matrix, key in ("u", "d", *_MASKS))


def _from_sheet(key: str, array: Array, is_matlab: bool) -> Any:  # noqa: ANN401
    """MATLAB and CSV have no vectors, and MATLAB has time on its last axis."""
    is_flat = sum(length > 1 for length in array.shape) <= 1
    if array.size == 1 and key not in ("times", *_MASKS):
        return array.item()
    if array.ndim == 3 and key not in ("u", "d"):
        return np.moveaxis(array, -1, 0)
    if key in _MATRICES:
        return array.ravel() if is_flat and key in ("dynamics", "measurement") else array
    if is_flat:
        return array.ravel()
    if is_matlab and key in ("u", "d", *_MASKS):
        return (array[:, 0] if array.ndim == 3 and array.shape[1] == 1 else array).T
    return array
