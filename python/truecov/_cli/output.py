"""What the commands print and write."""

import csv
import dataclasses
import io
import json
import math
from collections.abc import Sequence

import numpy as np
from rich.console import Console
from rich.table import Table

from .._analysis.requirements import Verdict
from .._analysis.validate import Validation
from .._base.values import Array
from .._report import findings
from .._results.analysis import Analysis
from .._results.estimates import Estimate
from .._results.moments import median_over_time
from .._results.samples import MonteCarlo
from .._results.table import label

_MOST_STATES = 12


def print_summary(
    result: Analysis,
    verdicts: Sequence[Verdict],
    runs: MonteCarlo | None,
    validation: Validation | None,
) -> None:
    # Names are text, and no markup.
    console, order = (
        Console(markup=False, emoji=False, highlight=False),
        findings.by_optimism(result),
    )
    shown = sorted(order[:_MOST_STATES])
    errors = _table(
        "Error, as medians over time",
        ["stage", "state"],
        ["formal sigma", "true rms", "true/formal"],
    )
    for name, stage in result.stages.items():
        ratios = findings.typical(findings.optimism(stage))
        for i in shown:
            figures = (
                median_over_time(stage.formal_sigma[:, i]),
                median_over_time(stage.rms[:, i]),
                ratios[i],
            )
            cells = ("-" if np.isnan(figure) else f"{figure:.4g}" for figure in figures)
            errors.add_row(name, label(result.states[i], result.units[i]), *cells)
    sources = _table("Largest sources of the filter's mean square error", ["state", "sources"], [])
    for i in shown:
        largest = (
            f"{label(name, '')} {share:.0%}" for name, share in findings.shares(result, i)[:3]
        )
        sources.add_row(label(result.states[i], ""), ", ".join(largest))
    console.print(errors, "", sources, "", sep="\n")
    if len(order) > len(shown):
        console.print(f"Those are the {len(shown)} most optimistic of {len(order)} states.")
    found = [findings.honesty(result), *(findings.requirements(verdicts) if verdicts else ())]
    for finding in found + ([findings.monte_carlo(runs, validation)] if runs else []):
        style = "bold red" if finding.is_failure else None
        console.print(label(f"{finding.topic}. {finding.text}", ""), style=style, soft_wrap=True)


def _table(title: str, texts: list[str], numbers: list[str]) -> Table:
    table = Table(
        title=title,
        title_justify="left",
        title_style="bold",
        box=None,
        pad_edge=False,
        min_width=len(title),
    )
    for name in texts + numbers:
        table.add_column(name, justify="right" if name in numbers else "left", overflow="fold")
    return table


def as_json(
    result: Analysis,
    verdicts: Sequence[Verdict],
    runs: MonteCarlo | None,
    validation: Validation | None,
    passed: bool,
) -> str:
    document: dict[str, object] = {"times": result.times.tolist(), "states": result.states}
    for name, stage in result.stages.items():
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


def as_csv(result: Estimate, times: Array) -> str:
    header, columns = ["time"], [times]
    for name, stage in [*result.stages.items()][1:]:
        for i, state in enumerate(result.states):
            # The stage comes first, so that no spreadsheet takes a name for a formula.
            header += [f"{name} {label(state, '')}", f"{name} {label(state, '')} sigma"]
            columns += [stage.mean[:, i], stage.sigma[:, i]]
    text = io.StringIO()
    # A spreadsheet that splits at semicolons must not find a formula after one either.
    csv.writer(
        text,
        lineterminator="\n",
        quoting=csv.QUOTE_ALL if ";" in "".join(header) else csv.QUOTE_MINIMAL,
    ).writerow(header)
    rows = np.column_stack(columns).tolist()
    text.writelines(
        ",".join(repr(x) if math.isfinite(x) else "" for x in row) + "\n" for row in rows
    )
    return text.getvalue()
