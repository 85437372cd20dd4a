"""What `truecov analyze` prints. It is about the same steps as the report."""

import numpy as np
from rich.console import Console
from rich.table import Table

from .._analysis.validate import Validation
from .._report import findings, honesty
from .._report.ratios import optimism, typical
from .._report.scope import Scope
from .._report.wording import Finding, stretch, when
from .._results.moments import median_over_time
from .._results.samples import MonteCarlo
from .._results.table import label
from ..plot._quantity import NOT_ERRORS, Quantity, percent

_MOST_STATES = 12


def print_summary(
    scope: Scope, is_at_step: bool, runs: MonteCarlo | None, validation: Validation | None
) -> None:
    # Names are text, and no markup.
    console = Console(markup=False, emoji=False, highlight=False)
    shown = sorted(scope.order[:_MOST_STATES])
    console.print(_errors(scope, shown), "", _sources(scope, shown, is_at_step), "", sep="\n")
    if len(scope.order) > len(shown):
        which = "required or " * bool(scope.verdicts) + "most optimistic"
        console.print(f"Those are the {len(shown)} {which} of {len(scope.order)} states.")
    found = [
        *(Finding("Requirement", str(own), not own.passed) for own in scope.verdicts),
        findings.about(scope),
        honesty.of_all_states(scope),
        *(findings.cut_offs(own) for own in scope.topics if own.quantity.stage == "mapped"),
        *(findings.spread(own) for own in scope.topics if not own.quantity.is_error),
        *([findings.monte_carlo(runs, validation)] if runs else []),
        honesty.linearity(scope),
    ]
    for finding in dict.fromkeys(found):
        style = "bold red" if finding.is_failure else None
        console.print(label(f"{finding.topic}. {finding.text}", ""), style=style, soft_wrap=True)


def _errors(scope: Scope, shown: list[int]) -> Table:
    result, slots = scope.result, scope.slots
    title = f"Error, as medians {stretch(result, 'filtered', slots)}"
    table = _table(title, ["stage", "state"], ["formal sigma", "true rms", "true/formal"])
    for name, stage in result.stages.items():
        if name in NOT_ERRORS:
            continue
        for i, ratio in zip(shown, typical(optimism(stage)[slots][:, shown]), strict=True):
            medians = (median_over_time(own[slots, i]) for own in (stage.formal_sigma, stage.rms))
            cells = ("-" if np.isnan(figure) else f"{figure:.4g}" for figure in (*medians, ratio))
            table.add_row(name, label(result.states[i], result.units[i]), *cells)
    return table


def _sources(scope: Scope, shown: list[int], is_at_step: bool) -> Table:
    result, lead = scope.result, scope.topics[0]
    stage, slots, steps = scope.stage, scope.slots, "on average over those steps"
    names = [result.states[i] for i in shown]
    if not lead.quantity.is_error and len(kept := lead.period.slots(result.every)):
        stage, slots = lead.quantity.stage, kept
        steps = f"on average {stretch(result, stage, slots)}"
        names = [*result.commands[:_MOST_STATES]] if stage == "command" else names
    if is_at_step:
        slots = np.array([lead.step // result.every])
        steps = f"at {when(result, stage, slots[0])}"
    what = stage if stage in NOT_ERRORS else f"{stage} error"
    title = f"Largest sources of the mean square {what}, {steps}"
    table = _table(title, ["command" if stage == "command" else "state", "sources"], [])
    for name in names:
        largest = [*Quantity(result, stage, (name,)).shares(slots).items()][:3]
        listed = (f"{label(source, '')} {percent(share)}" for source, share in largest)
        table.add_row(label(name, ""), ", ".join(listed))
    return table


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
