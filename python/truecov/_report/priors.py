"""The table of priors."""

from itertools import groupby

import numpy as np

from .._base.values import Array
from .._modelling.options import Origin
from .._modelling.pairing import pair
from .._results.analysis import Analysis
from .._results.table import label
from .diagonals import prior_sigmas
from .markup import MOST_ROWS, Cell, Styled, left_out, note, table
from .wording import number

_MOST_NAMED = 9


def priors(result: Analysis) -> list[str]:
    origin = result._origin
    if origin is None or origin.truth is None or origin.state_map is not None:
        # The prediction for the first step is the prior, in the result's own quantities.
        own, states = result.predicted, [*zip(result.states, result.units, strict=True)]
        figures = np.array([own.formal_sigma[0], own.true_sigma[0], own.bias[0]])
        text = "The error before the first measurement. A state without a prior has no true one."
    else:
        states, figures = _of_models(origin)
        text = "Each model's sigma at the first step. A dash marks what one model lacks."
    figures = figures if np.nan_to_num(figures[2]).any() else figures[:2]
    cells = [(unit, *map(number, row)) for (_, unit), row in zip(states, figures.T, strict=True)]
    # Neighbours that read alike share a row.
    rows: list[list[Cell]] = [
        [label(_joined([states[i][0] for i in places]), unit), *map(Styled, texts)]
        for (unit, *texts), places in groupby(range(len(cells)), cells.__getitem__)
    ]
    header = ["States", "Assumed sigma", "True sigma", "Mean error"][: len(figures) + 1]
    return [note(text + left_out(len(rows))), table(header, rows[:MOST_ROWS])]


def _joined(names: list[str]) -> str:
    if len(names) <= _MOST_NAMED:
        return ", ".join(names)
    return f"The {len(names):,} states from {names[0]} to {names[-1]}"


def _of_models(origin: Origin) -> tuple[list[tuple[str, str]], Array]:
    """The assumed states, and then those that only the truth has."""
    models, ours = pair(origin.assumed, origin.truth, None), origin.assumed._system
    theirs, n = models.truth, len(ours.states)
    rows, places = np.nonzero(models.state_map)
    only_true = np.setdiff1d(np.arange(len(theirs.states)), places)
    states = [*zip(ours.states, ours.units, strict=True)]
    states += [(theirs.states[j], theirs.units[j]) for j in only_true]
    sigmas, means = prior_sigmas(theirs, range(len(theirs.states))), theirs.dense("x0")
    assumed, true, error = figures = np.full((3, len(states)), np.nan)
    assumed[:n] = prior_sigmas(ours, range(n))
    true[rows], true[n:] = sigmas[places], sigmas[only_true]
    error[:n], error[n:] = ours.dense("x0") - models.state_map @ means, -means[only_true]
    # The parts of a flicker are only how it is realized.
    parts = {part for model in (ours, theirs) for own in model.parts.values() for part in own}
    kept = [i for i, (name, _) in enumerate(states) if name not in parts]
    return [states[i] for i in kept], figures[:, kept]
