"""Results as `.npz` files that plain NumPy opens. docs/files.md describes the format."""

from collections.abc import Mapping
from pathlib import Path
from typing import Any, TypeAlias

import numpy as np

from .._base.disk import PathLike, replacing
from .._base.errors import ModelError
from .._files.matrices import readable
from .._studies.ensemble import Ensemble, EnsembleStage
from .analysis import Analysis, AnalysisStage, Sensitivity
from .budget import Budget
from .estimates import Estimate, EstimateStage, Track
from .samples import MonteCarlo, SampleStage

FORMAT = 1
Saved: TypeAlias = Analysis | MonteCarlo | Estimate | Track | Ensemble

_STAGES = "predicted", "filtered", "smoothed", "innovations"
_NAMES = "states", "units", "sensors"
_LABELS = "times", "every", *_NAMES
# Each kind's class and own entries, then those of its stages, as the attributes that hold them.
_KINDS: dict[str, tuple[Any, tuple[str, ...], Any, tuple[str, ...]]] = {
    "Analysis": (
        Analysis,
        _LABELS,
        AnalysisStage,
        ("_true_cov", "bias", "_formal_cov", "nees", "keep"),
    ),
    "MonteCarlo": (
        *(MonteCarlo, (*_LABELS, "trials", "seed", "lost_digits")),
        *(SampleStage, ("_true_cov", "bias", "resolution", "trials", "keep")),
    ),
    "Estimate": (Estimate, ("times", *_NAMES, "log_likelihood"), EstimateStage, ("mean", "cov")),
    "Track": (Track, ("times", "states", "units", "mean", "cov"), None, ()),
    "Ensemble": (Ensemble, _LABELS, EnsembleStage, ("formal_sigma", "rms", "bias", "nees")),
}


def save(result: object, path: PathLike) -> None:
    kind = type(result).__name__
    _, own, _, of_stages = _KINDS[kind]
    entries: dict[str, Any] = {"format": FORMAT, "kind": kind}
    entries |= {name: getattr(result, name) for name in own}
    entries |= {name: np.array(entries[name], str) for name in _NAMES if name in entries}
    for name in _STAGES:
        if (stage := getattr(result, name, None)) is not None:
            entries |= {f"{name}/{key.lstrip('_')}": getattr(stage, key) for key in of_stages}
            for key in ("budget", "sensitivity"):
                if (arrays := getattr(stage, key, None)) is not None:
                    entries[f"{name}/{key}/names"] = np.array([*arrays], str)
                    entries |= {f"{name}/{key}/{i}": a for i, a in enumerate(arrays.values())}
    with replacing(path) as file:
        np.savez(file, **entries)


def read_result(path: Path) -> Saved:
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


def _result(entries: Mapping[str, Any]) -> Saved:
    kind, own, stage_kind, of_stages = _KINDS[entries["kind"]]
    fields = {name: entries[name] for name in own}
    for name in _STAGES if stage_kind else ():
        if name == "smoothed" and not any(key.startswith("smoothed/") for key in entries):
            fields[name] = None
            continue
        parts = {key: entries[f"{name}/{key.lstrip('_')}"] for key in of_stages}
        if f"{name}/budget/names" in entries:
            states = fields["sensors" if name == "innovations" else "states"]
            lines = _named(entries, f"{name}/budget")
            parts["_budget"] = Budget(lines, fields["times"], fields["every"], states)
            parts["_sensitivity"] = Sensitivity(_named(entries, f"{name}/sensitivity"))
        fields[name] = stage_kind(**parts)
    result: Saved = kind(**fields)
    return result


def _named(entries: Mapping[str, Any], prefix: str) -> dict[str, Any]:
    return {name: entries[f"{prefix}/{i}"] for i, name in enumerate(entries[f"{prefix}/names"])}
