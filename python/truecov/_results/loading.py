"""A result, from the file that its `save` wrote."""

import math
import zipfile
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any, TypeAlias

import numpy as np

from .._base.archive import Archive, Header
from .._base.disk import MOST_ARRAY_BYTES, readable, require_room, require_size
from .._base.errors import ModelError
from .analysis import Analysis, AnalysisStage, Sensitivity
from .budget import Budget
from .ensemble import Ensemble, EnsembleStage
from .estimates import Estimate, EstimateStage, Track
from .layout import check_layout
from .process_noise import NoiseFigures, ProcessNoise
from .samples import MonteCarlo, SampleStage
from .saving import FORMAT, LABELS, OWN_FILTERS, SAVED, STAGES

Loaded: TypeAlias = Analysis | MonteCarlo | Estimate | Track | Ensemble

_MOST_WORD_BYTES, _TEXT_BYTES = 1000, 64
# The class of each kind of result, and that of its stages.
_CLASSES: dict[str, tuple[Any, Any]] = {
    "Analysis": (Analysis, AnalysisStage),
    "MonteCarlo": (MonteCarlo, SampleStage),
    "Estimate": (Estimate, EstimateStage),
    "Track": (Track, None),
    "Ensemble": (Ensemble, EnsembleStage),
}


def read_result(path: Path) -> Loaded:
    size = path.stat().st_size
    with readable(path, "a saved result"), zipfile.ZipFile(path) as file:
        archive = Archive(file, size)
        if not {"format", "kind"} <= set(archive.members):
            raise ModelError(f"{path} is no result that truecov saved")
        if (version := _word(archive, "format")) != FORMAT:
            raise ModelError(
                f"{path} has format {version}, but this truecov reads only format {FORMAT}"
            )
        kind = _word(archive, "kind", [*_CLASSES])
        keeps = {
            stage: _word(archive, f"{stage}/keep", ["full", "diagonal"])
            for stage in STAGES
            if f"{stage}/keep" in archive.members
        }
        arrays = (name for name, own in archive.members.items() if own.filename.endswith(".npy"))
        headers = {name: archive.header(name) for name in arrays}
        names = check_layout(kind, headers, keeps)
        _require_modest({name: headers[name] for name in names}, path, size)
        entries = {name: _plain(archive.read(name)) for name in names}
        if entries.get("every", 1) < 1:
            raise ValueError(f"every is {entries['every']}")
        try:
            return _result(entries)
        except KeyError as error:
            raise ValueError(f"it lacks the entry {error}") from None


def _word(archive: Archive, name: str, choices: Sequence[str] = ()) -> Any:  # noqa: ANN401
    """A single small value, which is needed to check the others."""
    header = archive.header(name)
    if math.prod(header.shape) != 1 or header.size > _MOST_WORD_BYTES:
        raise ValueError(f"{name} is not one number or word")
    value = archive.read(name).item()
    if choices and value not in choices:
        raise ValueError(f"{name} is {value!r}, and not one of {', '.join(choices)}")
    return value


def _require_modest(headers: Mapping[str, Header], path: Path, file_size: int) -> None:
    # Each text becomes an object, even an empty one, which takes no room in the file.
    texts = (own for own in headers.values() if own.dtype.kind == "U")
    size = sum(own.size for own in headers.values())
    size += _TEXT_BYTES * sum(math.prod(own.shape) for own in texts)
    # `save` does not compress, so its files may be of any size.
    require_size(size, max(MOST_ARRAY_BYTES, 2 * file_size), f"{path}, once unpacked,")
    require_room(size, path)


def _plain(array: Any) -> Any:  # noqa: ANN401
    if not array.ndim:
        return array.item()
    return tuple(array.tolist()) if array.dtype.kind == "U" else array


def _result(entries: Mapping[str, Any]) -> Loaded:
    kind, stage_kind = _CLASSES[entries["kind"]]
    own, of_stages = SAVED[entries["kind"]]
    fields = {name: entries[name] for name in own}
    if kind is Analysis:
        fields["_doubts"] = entries.get("warnings", ())
    fields |= {
        name: entries[name] for name in ("commands", "target", "time_unit") if name in entries
    }
    if kind is MonteCarlo:
        fields |= {name: entries[name] for name in (*OWN_FILTERS, "rejected") if name in entries}
        if "outliers" in fields:
            fields["outliers"] = tuple(fields["outliers"].tolist())
    if kind is Estimate:
        fields["noises"] = entries.get("noises", ())
    if "process_noise/mean" in entries:
        figures = (entries[f"process_noise/{key}"] for key in ("mean", "sigma", "spread"))
        cov = entries.get("process_noise/cov")
        fields["process_noise"] = ProcessNoise(NoiseFigures._make((*figures, cov)))
    if stage_kind:
        fields["smoothed"] = None
    present = {"predicted", "filtered", "innovations", *(key.partition("/")[0] for key in entries)}
    for name in (name for name in STAGES if stage_kind and name in present):
        parts = {key: entries[f"{name}/{key.lstrip('_')}"] for key in of_stages}
        if kind is MonteCarlo:
            parts["nees"] = entries.get(f"{name}/nees", np.full(len(parts["bias"]), np.nan))
            for key in ("samples", "_formal_cov", "kurtosis", "counted"):
                parts[key] = entries.get(f"{name}/{key.lstrip('_')}")
        if f"{name}/formal_mean" in entries:
            parts["_formal_mean"] = entries[f"{name}/formal_mean"]
        if f"{name}/budget/names" in entries:
            states = fields[LABELS.get(name, "states")]
            lines = _named(entries, f"{name}/budget")
            parts["_budget"] = Budget(
                lines, fields["times"], fields["every"], states, time_unit=entries.get("time_unit")
            )
            parts["_sensitivity"] = Sensitivity(_named(entries, f"{name}/sensitivity"))
        fields[name] = stage_kind(**parts)
    result: Loaded = kind(**fields)
    return result


def _named(entries: Mapping[str, Any], prefix: str) -> dict[str, Any]:
    return {name: entries[f"{prefix}/{i}"] for i, name in enumerate(entries[f"{prefix}/names"])}
