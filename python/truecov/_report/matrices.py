"""Correlations and sensitivities at the leading topic's step, as shaded tables."""

import numpy as np

from .._base.values import Array
from .._results.table import label
from ..plot._canvas import short
from ..plot._quantity import Quantity, percent
from ..plot._sensitivity import derivatives
from .diagonals import prior_sigmas
from .markup import Cell, Styled, left_out, note, table
from .review import Review
from .scope import Topic
from .wording import number, when

_MOST_PARAMETERS, _MOST_COLUMNS = 12, 4
# One sigma of a parameter that moves a state by less than this share of its RMS is not listed.
_LEAST_EFFECT = 1e-3


def _topic(review: Review) -> Topic:
    return next(topic for topic in review.scope.topics if topic.quantity.stage != "command")


def _what(stage: str) -> str:
    return "the true state" if stage == "dispersion" else f"the {stage} error"


def correlations(review: Review) -> list[str]:
    topic, names, heading = _topic(review), review.correlated, "<h2>Correlations</h2>"
    if len(names) < 2:
        return []
    if (source := review.further.covariances_at(topic.step)) is None:
        text = f"Not known: the result keeps no covariances at step {topic.step}."
        return [heading, note(text)]
    stage, slot = topic.quantity.stage, topic.step // source.every
    chosen = Quantity(source, stage, names)
    corner = np.ix_(chosen.columns, chosen.columns)
    true, formal = (
        _normalized(c[slot][corner]) for c in (chosen.own.true_cov, chosen.own.formal_cov)
    )
    both = np.where(np.tri(len(names), dtype=bool), true, formal)
    np.fill_diagonal(both, np.nan)
    rows: list[list[Cell]] = [
        [f"{i + 1}. {short(name)}", *(_correlation(both[i, j], i == j) for j in range(len(names)))]
        for i, name in enumerate(names)
    ]
    upper = "those that the estimator reports"
    upper = upper if chosen.is_error else "those if the assumed model were right"
    text = (
        f"Of {_what(stage)} at {when(source, stage, slot)}. Below the diagonal are the true "
        f"correlations, and above it {upper}."
    )
    if not np.isnan(lower := np.abs(true[pairs := np.tril_indices(len(names), -1)])).all():
        i, j = (own[np.nanargmax(lower)] for own in pairs)
        text += f" The strongest true one here is {true[i, j]:.5g}, of {names[j]} with {names[i]}."
    if len(review.result.states) > len(names):
        text += f" These are {len(names)} of the {len(review.result.states):,} states."
    header = ["", *(str(i + 1) for i in range(len(names)))]
    return [heading, note(text), table(header, rows, "matrix")]


def _normalized(covariance: Array) -> Array:
    with np.errstate(divide="ignore", invalid="ignore"):
        sigmas = np.sqrt(covariance.diagonal())
        ratios = covariance / sigmas / sigmas[:, None]
    return np.where(np.isfinite(ratios), ratios.clip(-1, 1), np.nan)


def _correlation(value: float, is_diagonal: bool) -> Styled:
    if np.isnan(value):
        return Styled("", "number diagonal") if is_diagonal else Styled("\u2013")
    return Styled(f"{round(value, 2) + 0.0:.2f}", shade=value)


def sensitivities(review: Review) -> list[str]:
    topic, heading = _topic(review), "<h2>Sensitivities</h2>"
    division, origin = review.divisions[topic], review.result._origin
    if division is None:
        return [heading, note("Not known: this result has no budget.")]
    stage, slot, truth = topic.quantity.stage, division.slot, origin.truth if origin else None
    chosen = Quantity(division.at.result, stage, review.names[:_MOST_COLUMNS])
    found = derivatives(chosen.result, stage, slot, truth)
    is_whole = chosen.own.keep == "full"
    lacking = ' Those by the initial state need keep="full".' * (not is_whole)
    if not found.names:
        return [heading, note(f"The truth has no Bias to differentiate by.{lacking}")]
    slopes, sizes = found.table[chosen.columns].T, chosen.own.rms[slot, chosen.columns]
    text = (
        f"The derivative of {_what(stage)} at {when(chosen.result, stage, slot)} by each bias and "
        f"initial value of the truth, per unit of that.{lacking}"
    )
    header = ["Parameter", *map(label, chosen.names, _units(chosen))]
    if truth is None:
        # Without the models there are no sigmas to rank by.
        text += left_out(len(slopes), _MOST_PARAMETERS)
        listed: list[list[Cell]] = [[n, *own] for n, own in zip(found.names, slopes, strict=True)]
        return [heading, note(text), table(header, listed[:_MOST_PARAMETERS])]
    places = {state: i for i, state in enumerate(truth.states)}
    columns = [places[state] for state in found.states]
    sigmas = prior_sigmas(truth._system, columns)
    with np.errstate(divide="ignore", invalid="ignore"):
        effects = np.nan_to_num(slopes * sigmas[:, None] / sizes, posinf=0, neginf=0)
    largest = np.abs(effects).max(axis=1)
    order = np.argsort(-largest, kind="stable")
    # A parameter that is certain has no effect, and yet its derivative may be what is wanted.
    order = order[(largest[order] >= _LEAST_EFFECT) | (sigmas[order] == 0)]
    text += (
        " In brackets is what one sigma of it does, against the true RMS. The largest are first, "
        f"and those below {_LEAST_EFFECT:.1%} are not listed."
    ) + left_out(len(order), _MOST_PARAMETERS)
    rows: list[list[Cell]] = [
        [
            label(found.names[j], truth.units[columns[j]]),
            sigmas[j],
            *map(_slope, slopes[j], effects[j]),
        ]
        for j in order[:_MOST_PARAMETERS]
    ]
    if not rows:
        return [heading, note(f"{text} None is that large.")]
    return [heading, note(text), table([header[0], "True sigma", *header[1:]], rows)]


def _units(quantity: Quantity) -> list[str]:
    return [quantity.result.units[i] for i in quantity.columns]


def _slope(slope: float, effect: float) -> Styled:
    if np.isnan(slope):
        return Styled(number(slope))
    return Styled(f"{number(slope)} ({percent(abs(effect))})", shade=np.clip(effect, -1, 1))
