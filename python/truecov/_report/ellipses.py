"""A topic's ellipses: of its own states, or of its state and a partner."""

from collections.abc import Iterator
from functools import partial
from typing import TYPE_CHECKING, Any

import numpy as np

from .. import plot
from .._modelling.names import Names
from .._results.analysis import Analysis
from ..plot._quantity import Quantity, Slots
from . import figures
from .review import Review
from .scope import Topic
from .wording import amount, when

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_PROBABILITY = 0.95
# Earlier cut-offs are drawn too, if their ellipses are at most this many times as large.
_MOST_GROWTH, _MOST_EARLIER = 5, 3


def ellipse_figures(review: Review, topic: Topic) -> Iterator[str]:
    quantity = topic.quantity
    is_first = topic is next(t for t in review.scope.topics if t.quantity.stage == quantity.stage)
    if len(quantity.names) == 1 and (not is_first or quantity.stage == "command"):
        return
    if (source := review.further.covariances_at(topic.step)) is None:
        return
    slot, probability = topic.step // source.every, _PROBABILITY
    remark = ""
    if topic.verdict is not None and topic.verdict.requirement.probability:
        probability = topic.verdict.requirement.probability
        remark = " A radius holds the same share in another shape, so it is not a semi-axis."
    earlier = _earlier(quantity.within(source), slot, topic.period.slots(source.every))
    for names in _pairs(review, quantity.within(source), slot):
        pair = Quantity(source, quantity.stage, names)
        if pair.rms[slot] > 0:
            steps = [own * source.every for own in (*earlier, slot)]
            options = {"stage": pair.stage, "step": steps, "probability": probability}
            yield figures.figure(
                partial(_draw, source, names, options),
                f"Ellipses of {pair.name}",
                f"A true ellipse holds {100 * probability:.12g}% of the cases in {pair.name}. "
                f"{_shape(pair, slot, probability)}{remark}",
            )


def _draw(source: Analysis, names: Names, options: dict[str, Any], ax: "Axes") -> None:
    plot.ellipses(source, names, ax=ax, **options)


def _pairs(review: Review, quantity: Quantity, slot: int) -> list[Names]:
    """A lone state goes with its nearest neighbour of the same unit, or else of any."""
    result, (name, *rest) = review.result, quantity.names
    if rest:
        return [(name, other) for other in rest[:2]]
    own = result.states.index(name)
    others = [
        result.states.index(other)
        for other in review.correlated
        if other != name and Quantity(quantity.result, quantity.stage, (other,)).rms[slot] > 0
    ]
    others.sort(key=lambda i: (result.units[i] != result.units[own], abs(i - own), -i))
    return [tuple(result.states[i] for i in sorted([own, other])) for other in others[:1]]


def _earlier(quantity: Quantity, slot: int, span: Slots) -> list[int]:
    """Some cut-offs of the span."""
    if quantity.stage != "mapped":
        return []
    fitting = span[(span < slot) & (quantity.rms[span] <= _MOST_GROWTH * quantity.rms[slot])]
    places = np.arange(_MOST_EARLIER) * len(fitting) // _MOST_EARLIER
    return np.unique(fitting[places]).tolist() if len(fitting) else []


def _shape(pair: Quantity, slot: int, probability: float) -> str:
    result = pair.result
    covariance = pair.own.true_cov[slot][np.ix_(pair.columns, pair.columns)]
    place, sigmas = f"At {when(result, pair.stage, slot)}", np.sqrt(covariance.diagonal())
    if pair.unit and len({result._about(pair.stage)[2][i] for i in pair.columns}) == 1:
        squares = -2 * np.log1p(-probability) * np.linalg.eigvalsh(covariance).clip(0)
        minor, major = (amount(axis, pair.unit) for axis in np.sqrt(squares))
        return f"{place}, its semi-axes are {major} and {minor}."
    if not sigmas.all():
        return ""
    return f"{place}, the true correlation is {covariance[0, 1] / sigmas.prod():.3g}."
