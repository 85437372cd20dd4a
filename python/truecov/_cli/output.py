"""What the commands write for other programs to read."""

import csv
import dataclasses
import io
import json
import math
from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray

from .._analysis.requirements import Verdict
from .._analysis.validate import Validation
from .._base import _core
from .._modelling.stamps import writer_of
from .._results.analysis import Analysis
from .._results.estimates import Estimate
from .._results.samples import MonteCarlo
from .._results.table import label

_CELLS_AT_ONCE = 50_000


def as_json(
    result: Analysis,
    verdicts: Sequence[Verdict],
    runs: MonteCarlo | None,
    validation: Validation | None,
    passed: bool,
) -> str:
    document: dict[str, object] = {"times": result.times.tolist(), "states": result.states}
    stages = result.stages
    if result.target is not None:
        document["target"] = result.target
    if result.command is not None:
        document["commands"], stages = result.commands, stages | {"command": result.command}
    for name, stage in stages.items():
        figures = "formal_sigma", "true_sigma", "bias", "rms"
        document[name] = {figure: getattr(stage, figure).tolist() for figure in figures}
    requirements = [
        {key: getattr(v.requirement, key) for key in ("state", "stage", "limit", "probability")}
        | {"passed": v.passed, "worst": v.worst, "step": v.step, "time": v.time, "margin": v.margin}
        for v in verdicts
    ]
    simulation = None
    if runs is not None and validation is not None:
        simulation = {
            "passed": validation.passed,
            "trials": runs.trials,
            "seed": runs.seed,
            "worst": dataclasses.asdict(validation.worst),
        }
    document["verdicts"] = {
        "passed": passed,
        "requirements": requirements,
        "monte_carlo": simulation,
    }
    return json.dumps(_strict(document), allow_nan=False)


def _strict(value: object) -> object:
    """JSON has no infinity and no NaN."""
    if isinstance(value, dict):
        return {key: _strict(entry) for key, entry in value.items()}
    if isinstance(value, list):
        return [*map(_strict, value)]
    return None if isinstance(value, float) and not math.isfinite(value) else value


def as_csv(result: Estimate, times: NDArray[Any]) -> Iterator[bytes]:
    """In pieces, since the text of a long run is larger than its numbers."""
    stages = [*result.stages.items()][1:]
    # The stage comes first, so that no spreadsheet takes a name for a formula.
    names = [f"{name} {label(state, '')}" for name, _ in stages for state in result.states]
    header = ["time", *(name + end for name in names for end in ("", " sigma"))]
    text = io.StringIO()
    # A spreadsheet that splits at semicolons must not find a formula after one either.
    csv.writer(
        text,
        lineterminator="\n",
        quoting=csv.QUOTE_ALL if ";" in "".join(header) else csv.QUOTE_MINIMAL,
    ).writerow(header)
    yield text.getvalue().encode()
    count, write = 1 + _CELLS_AT_ONCE // len(header), writer_of(times)
    for rows in (slice(start, start + count) for start in range(0, len(times), count)):
        pairs = [
            np.stack([own.mean[rows], np.sqrt(own.cov[rows].diagonal(0, 1, 2))], 2)
            for _, own in stages
        ]
        figures = np.hstack(pairs).reshape(-1, len(header) - 1)
        if times.dtype.kind == "f":
            yield _core.csv_lines(np.column_stack([times[rows], figures]))
        else:
            lines = zip(write(times[rows]), _core.csv_lines(figures).decode().split(), strict=True)
            yield "".join(f"{time},{line}\n" for time, line in lines).encode()
