"""Results as `.npz` files that plain NumPy opens. docs/files.md describes the format."""

from os import PathLike
from typing import Any, NamedTuple

import numpy as np

from .._base.disk import replacing

FORMAT = 1
STAGES = "predicted", "filtered", "smoothed", "innovations", "mapped", "dispersion", "command"
# The names of a stage's quantities, unless they are the `states`.
LABELS = {"innovations": "sensors", "command": "commands"}
# What a Monte Carlo records where each trial ran its own filter, beside its arrays.
OWN_FILTERS = "nonlinear", "gate", "dropouts", "outliers", "failed", "diverged"

_NAMES = "states", "units", "sensors"
_LABELS = "times", "every", *_NAMES


class Saved(NamedTuple):
    """The attributes that a file holds of a result, and of each of its stages."""

    own: tuple[str, ...]
    of_stages: tuple[str, ...] = ()


# By the name of the result's class.
SAVED = {
    "Analysis": Saved(_LABELS, ("_true_cov", "bias", "_formal_cov", "nees", "keep")),
    "MonteCarlo": Saved(
        (*_LABELS, "trials", "seed", "lost_digits"),
        ("_true_cov", "bias", "resolution", "trials", "keep"),
    ),
    "Estimate": Saved(("times", *_NAMES, "log_likelihood"), ("mean", "cov")),
    "Track": Saved(("times", "states", "units", "mean", "cov")),
    "Ensemble": Saved(_LABELS, ("formal_sigma", "rms", "bias", "nees")),
}


class Saveable:
    def save(self, path: str | PathLike[str]) -> None:
        """Writes an `.npz` file that `load` and NumPy open. A failure leaves the old file whole."""
        entries = _entries(self)
        with replacing(path) as file:
            np.savez(file, **entries)


def _entries(result: Saveable) -> dict[str, Any]:
    kind = type(result).__name__
    own, of_stages = SAVED[kind]
    entries: dict[str, Any] = {"format": FORMAT, "kind": kind}
    entries |= {name: getattr(result, name) for name in own}
    entries |= {name: np.array(entries[name], str) for name in _NAMES if name in entries}
    if doubts := getattr(result, "_doubts", ()):
        entries["warnings"] = np.array(doubts, str)
    if (noise := getattr(result, "process_noise", None)) is not None:
        figures = noise._figures._asdict()
        entries |= {f"process_noise/{key}": own for key, own in figures.items() if own is not None}
    if noises := getattr(result, "noises", ()):
        entries["noises"] = np.array(noises, str)
    if commands := getattr(result, "commands", ()):
        entries["commands"] = np.array(commands, str)
    if time_unit := getattr(result, "time_unit", None):
        entries["time_unit"] = time_unit
    if (target := getattr(result, "target", None)) is not None:
        entries["target"] = target
    if getattr(result, "_has_own_filters", False):
        given = {name: getattr(result, name) for name in (*OWN_FILTERS, "rejected")}
        entries |= {name: own for name, own in given.items() if own is not None}
    for name in STAGES:
        if (stage := getattr(result, name, None)) is not None:
            entries |= {f"{name}/{key.lstrip('_')}": getattr(stage, key) for key in of_stages}
            for key in ("nees", "samples", "_formal_mean", "_formal_cov", "kurtosis", "counted"):
                if (array := getattr(stage, key, None)) is not None:
                    entries[f"{name}/{key.lstrip('_')}"] = array
            for key in ("budget", "sensitivity"):
                if (arrays := getattr(stage, key, None)) is not None:
                    entries[f"{name}/{key}/names"] = np.array([*arrays], str)
                    entries |= {f"{name}/{key}/{i}": a for i, a in enumerate(arrays.values())}
    return entries
