"""A result, from the file that its `save` wrote."""

from collections.abc import Mapping
from pathlib import Path
from typing import Any, TypeAlias

import numpy as np

from .._base.disk import readable
from .._base.errors import ModelError
from .analysis import Analysis, AnalysisStage, Sensitivity
from .budget import Budget
from .ensemble import Ensemble, EnsembleStage
from .estimates import Estimate, EstimateStage, Track
from .process_noise import NoiseFigures, ProcessNoise
from .samples import MonteCarlo, SampleStage
from .saving import FORMAT, LABELS, SAVED, STAGES

Loaded: TypeAlias = Analysis | MonteCarlo | Estimate | Track | Ensemble

# The class of each kind of result, and that of its stages.
_CLASSES: dict[str, tuple[Any, Any]] = {
    "Analysis": (Analysis, AnalysisStage),
    "MonteCarlo": (MonteCarlo, SampleStage),
    "Estimate": (Estimate, EstimateStage),
    "Track": (Track, None),
    "Ensemble": (Ensemble, EnsembleStage),
}


def read_result(path: Path) -> Loaded:
    with readable(path, "a saved result"), path.open("rb") as file:
        archive = np.load(file, allow_pickle=False)
        if not {"format", "kind"} <= set(archive):
            raise ModelError(f"{path} is no result that truecov saved")
        if (version := archive["format"].item()) != FORMAT:
            raise ModelError(
                f"{path} has format {version}, but this truecov reads only format {FORMAT}"
            )
        return _result({name: _plain(archive[name]) for name in archive})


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
    if kind is Estimate:
        fields["noises"] = entries.get("noises", ())
    if "process_noise/mean" in entries:
        figures = {key: entries.get(f"process_noise/{key}") for key in NoiseFigures._fields}
        fields["process_noise"] = ProcessNoise(NoiseFigures._make(figures.values()))
    if stage_kind:
        fields["smoothed"] = None
    present = {"predicted", "filtered", "innovations", *(key.partition("/")[0] for key in entries)}
    for name in (name for name in STAGES if stage_kind and name in present):
        parts = {key: entries[f"{name}/{key.lstrip('_')}"] for key in of_stages}
        if kind is MonteCarlo:
            parts["nees"] = entries.get(f"{name}/nees", np.full(len(parts["bias"]), np.nan))
            parts["samples"] = entries.get(f"{name}/samples")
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
