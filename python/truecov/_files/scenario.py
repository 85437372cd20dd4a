"""Scenario files: an assumed model, a truth and some requirements, in TOML."""

import inspect
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import numpy as np

from .._analysis.requirements import Requirement
from .._analysis.scenario import MatlabArray, Scenario
from .._base.errors import ModelError
from .._base.values import Array
from .._modelling import sources
from .._modelling.clone import Clone
from .._modelling.flicker import Flicker
from .._modelling.model import Model
from .._modelling.names import position
from .._modelling.source import Source
from .._results.moments import NEEDS
from .._results.span import slots_between, to_slots
from .matlab_axes import in_matlab_axes
from .matrices import read_array
from .text import read_text
from .toml import parse

FORMAT = 1
_KINDS: dict[str, Callable[..., Source]] = {
    kind.__name__: kind for kind in Source.__subclasses__() if kind.__module__ == sources.__name__
} | {"Clone": Clone, "Flicker": Flicker}
_OPTIONS = ("target", "control")
_MASKS = ("available", "restarts", "at")
_MATRICES = ("F", "G", "S", "B", "H", "control", "dynamics", "measurement", "outputs")


def read_scenario(path: Path, encoding: str | None) -> Scenario:
    text = read_text(path, encoding)
    with _within(str(path)):
        document = parse(text)
        version = document.get("format", FORMAT)
        if version != FORMAT or isinstance(version, bool):
            raise ModelError(f"format is {version!r}, but this truecov reads only format {FORMAT}")
        _table(
            document,
            ["format", "title", "assumed", "truth", "outputs", "requirements", *_OPTIONS],
            ["assumed"],
        )
        reader = _Reader(path.parent, encoding)
        with in_matlab_axes(reader.matlab):
            return reader.scenario(document)


@contextmanager
def _within(place: str) -> Iterator[None]:
    try:
        yield
    except ModelError as error:
        error.args = (f"{place}: {error}",)
        raise
    except OSError as error:
        raise ModelError(f"{place}: cannot read {error.filename}: {error.strerror}") from None


def _table(
    given: object, keys: Sequence[str] | None, required: Sequence[str] = ()
) -> dict[str, Any]:
    if not isinstance(given, dict):
        raise ModelError(f"this must be a table of keys, not {type(given).__name__}")
    for key in given if keys else ():
        if key in ("A", "Qc", "L"):
            raise ModelError(f"a scenario is discrete, and has no {key}; discretize gives F and Q")
        if key in _OPTIONS and key not in (keys or ()):
            raise ModelError(f"{key} belongs at the top of the file, before the first [table]")
        position(key, keys or (), "there is no key")
    for key in required:
        if key not in given:
            raise ModelError(f"{key} is required")
    return given


def _keywords(function: Callable[..., object]) -> tuple[list[str], list[str]]:
    """All its keywords, and the required ones."""
    parameters = inspect.signature(function).parameters
    return [*parameters], [name for name, p in parameters.items() if p.default is p.empty]


def _keys_of_any_source() -> list[str]:
    return ["kind", *(key for kind in _KINDS.values() for key in _keywords(kind)[0])]


@dataclass(frozen=True)
class _Reader:
    folder: Path
    encoding: str | None
    files: list[Path] = field(default_factory=list)
    matlab: list[MatlabArray] = field(default_factory=list)

    def scenario(self, document: dict[str, Any]) -> Scenario:
        keys, required = _keywords(Model)
        with _within("[assumed]"):
            table = _table(document["assumed"], [*keys, "sources"], required)
            base, ours = Model(**self.model_keywords(table, {})), self.sources(table, {})
            assumed = base.add(*(self.source(own) for own in ours.values()))
        with _within("[truth]"):
            table = _table(document.get("truth", {}), [*keys, "sources"])
            changes = self.model_keywords(table, {"F": base.F, "H": base.H})
            truth = base.replace(**changes).add(
                *map(self.source, self.sources(table, ours).values())
            )
        with _within("[outputs]"):
            table = _table(document.get("outputs", {}), None)
            outputs = {name: self.value("outputs", value) for name, value in table.items()}
        with _within("[requirements]"):
            table = _table(document.get("requirements", {}), None)
            requirements = [r for name, given in table.items() for r in _requirements(name, given)]
            for requirement in requirements:
                _check(requirement, assumed, truth, document)
        if not isinstance(title := document.get("title", ""), str):
            raise ModelError(f"title must be a text, not {title!r}")
        options = {key: self.value(key, document.get(key)) for key in _OPTIONS}
        found = tuple(requirements), outputs or None, title, (*self.files,)
        return Scenario(assumed, truth, *found, _matlab=(*self.matlab,), **options)

    def model_keywords(self, table: dict[str, Any], inherited: dict[str, Any]) -> dict[str, Any]:
        keywords = {key: self.value(key, v) for key, v in table.items() if key != "sources"}
        for key, side in ("u", "F"), ("d", "H"):
            # A file's one row or column is over time only if an entry has one element.
            if _is_file(table.get(key)) and keywords[key].ndim == 1:
                matrix = (inherited | keywords)[side]
                if _has_one_row(matrix):
                    keywords[key] = keywords[key][:, None]
        return keywords

    def sources(self, table: dict[str, Any], inherited: dict[str, Any]) -> dict[str, Any]:
        """By name. The truth's source of an assumed source's name holds only what differs."""
        entries, found, seen = table.get("sources", []), dict(inherited), set()
        if not isinstance(entries, list):
            raise ModelError("write each source under double brackets, as [[truth.sources]]")
        for number, entry in enumerate(entries, 1):
            with _within(f"source {number}"):
                name = _table(entry, None).get("name")
                if not isinstance(name, str):
                    _table(entry, _keys_of_any_source())
                    raise ModelError("it needs a name, in quotes")
                if name in seen:
                    raise ModelError(f"the name {name!r} is there twice")
            seen.add(name)
            before = inherited.get(name, {})
            is_same_kind = entry.get("kind", before.get("kind")) == before.get("kind")
            found[name] = before | entry if is_same_kind else entry
        return found

    def source(self, table: dict[str, Any]) -> Source:
        with _within(f"source {table['name']!r}"):
            if "kind" not in table:
                _table(table, _keys_of_any_source(), ["kind"])
            kind = [*_KINDS.values()][position(table["kind"], [*_KINDS], "there is no kind")]
            keys, required = _keywords(kind)
            # TOML cannot say None, which is the default G.
            defaults = {"G": None} if "G" in keys else {}
            given = _table(defaults | table, ["kind", *keys], required)
            keywords = {
                key: self.value(key, value) for key, value in given.items() if key != "kind"
            }
        return kind(**keywords)

    def value(self, key: str, given: object) -> Any:  # noqa: ANN401
        if not isinstance(given, dict):
            return given
        with _within(key):
            if not _is_file(given) and key in ("dynamics", "measurement", "outputs"):
                return {name: self.value("u", entry) for name, entry in given.items()}
            _table(given, ["file", "name"], ["file"])
            if not all(isinstance(text, str) and "\0" not in text for text in given.values()):
                raise ModelError("file and name must be texts")
            # A scenario from Windows must open elsewhere too.
            path = self.folder / given["file"].replace("\\", "/")
            self.files.append(path)
            array = read_array(path, given.get("name"), self.encoding)
        if path.suffix.lower() in (".npy", ".npz"):
            return array.item() if key in ("steps", "target") and array.size == 1 else array
        value = _from_sheet(key, array, is_matlab := path.suffix.lower() == ".mat")
        if is_matlab:
            origin = f"{given['name']!r} in {path}" if "name" in given else str(path)
            self.matlab.append(MatlabArray(key, origin, array.shape, value))
        return value


def _is_file(given: object) -> bool:
    return isinstance(given, dict) and isinstance(given.get("file"), str)


def _has_one_row(matrix: Any) -> bool:  # noqa: ANN401
    try:
        return np.shape(matrix)[-2:-1] in ((), (1,))
    except ValueError:
        return False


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


def _requirements(name: str, given: object) -> Iterator[Requirement]:
    """The name is the state's, unless an entry lists its own `states`."""
    keys = ["limit", "stage", "start", "stop", "states", "probability", "times"]
    with _within(repr(name)):
        for entry in given if isinstance(given, list) and given else [given]:
            full = entry if isinstance(entry, dict) else {"limit": entry}
            table = _table(full, keys, ["limit"])
            span = table.get("start"), table.get("stop")
            yield Requirement(
                table.get("states", name),
                table["limit"],
                table.get("stage", "filtered"),
                span if any(s is not None for s in span) else None,
                table.get("probability"),
                table.get("times"),
            )


def _check(
    requirement: Requirement, assumed: Model, truth: Model, document: dict[str, Any]
) -> None:
    """As far as that can be done before the analysis."""
    needed = NEEDS.get(requirement.stage, "").rstrip("=")
    if needed in _OPTIONS and needed not in document:
        raise ModelError(f"the stage {requirement.stage!r} needs the key {needed}")
    if requirement.stage == "command":
        for name in requirement._names:
            position(name, assumed.commands or truth.commands, "there is no command")
    elif not document.get("outputs"):
        for name in requirement._names:
            position(name, assumed.states, "there is no state")
    if requirement.times and (times := assumed.times) is not None:
        with _within(repr(requirement.state)):
            slots_between(requirement.times, times, 1)
    if assumed.steps and requirement.span:
        name = f"the (start, stop) of {requirement.state!r}"
        to_slots(requirement.span, assumed.steps, 1, name)
