"""Many truths on one plan."""

from collections.abc import Iterable, Mapping, Sequence

from .._base import _core
from .._base.errors import ModelError
from .._base.progress import Report
from .._base.values import Numbers
from .._modelling.model import Model
from .._modelling.options import Options
from .._modelling.pairing import assumed_system, pair
from .._results.analysis import Analysis, to_analysis


def to_truths(truths: object) -> list[Model]:
    if isinstance(truths, Model):
        return [truths]
    if not isinstance(truths, Iterable) or isinstance(truths, str | Mapping):
        raise ModelError(f"truths must be a list of models, not {type(truths).__name__}")
    models = list(truths)
    if not models:
        raise ModelError("truths is empty")
    for index, model in enumerate(models):
        if not isinstance(model, Model):
            raise ModelError(f"truth {index} must be a Model, not {type(model).__name__}")
    return models


def pair_each(
    assumed: Model, truths: Sequence[Model], state_map: Numbers | None
) -> list[_core.Pair]:
    pairs = []
    for index, truth in enumerate(truths):
        try:
            pairs.append(pair(assumed, truth, state_map).core)
        except ModelError as error:
            raise ModelError(f"truth {index}: {error}") from None
    return pairs


def analyze_each(
    assumed: Model,
    truths: Sequence[Model],
    state_map: Numbers | None,
    options: Options,
    report: Report | None = None,
) -> list[Analysis]:
    found = _core.analyze_each(pair_each(assumed, truths, state_map), options.core(), report)
    labels = options.labels(assumed_system(assumed))
    return [to_analysis(arrays, labels, options.keep) for arrays in found]
