"""The Monte Carlo in which each trial runs a filter of its own."""

import dataclasses
import numbers
from dataclasses import dataclass

import numpy as np

from .._base import _core
from .._base.errors import ModelError
from .._base.values import Array, Numbers, to_flag
from .._linearization.nonlinearity import Nonlinearity
from .._linearization.wiring import Wiring
from .._modelling.model import Model
from .._modelling.options import Options
from .._modelling.outputs import Outputs
from .._modelling.pairing import pair, sensor_order


@dataclass(frozen=True)
class OwnFilters:
    """What sets the trials' filters apart. The fields are those of the result."""

    nonlinear: bool
    gate: float | None
    dropouts: float
    outliers: tuple[float, float] | None

    def job(
        self,
        models: tuple[Model, Model | None, Numbers | None],
        trials: tuple[int, int, int],
        options: Options,
        pieces: Array | None,
    ) -> _core.Job:
        """`models` are as `pair` takes them. `trials` are the count, the seed and the samples.

        `pieces` are those of the `record`, if there is one.
        """
        pairing, handling = pair(*models), (self.gate, self.dropouts, self.outliers)
        if not self.nonlinear:
            return _core.Job(pairing.core, _core.Setup(None, handling), trials, options.core())
        assumed, truth = models[0], models[1] or models[0]
        ours = Wiring.of(assumed, "the assumed model")
        theirs = ours if truth is assumed else Wiring.of(truth, "the truth")
        if ours.record.token != theirs.record.token:
            raise ModelError(
                "with nonlinear=True both models must come from one call of linearize, through "
                "replace, add and drop; for a parameter that differs, give that call a source"
            )
        extra = [(0, len(own.model.states) - own.states) for own in (ours, theirs)]
        if any(count for _, count in extra):
            pairing = pair(ours.model, theirs.model, np.pad(pairing.state_map, extra))
            options = _without_draws(options, assumed, extra[0][1])
        options = dataclasses.replace(options, threads=ours.threads(options.threads))
        assert pieces is not None, "a wiring has a record"
        order = sensor_order(assumed, truth)
        systems = ours.core(pieces), theirs.core(pieces, order), extra[1][1]
        return _core.Job(pairing.core, _core.Setup(systems, handling), trials, options.core())

    def record(self, assumed: Model) -> Nonlinearity | None:
        record = assumed._nonlinearity
        return record if self.nonlinear and isinstance(record, Nonlinearity) else None


def to_own_filters(
    nonlinear: bool, gate: object, dropouts: object, outliers: object
) -> OwnFilters | None:
    """`None` if the trials share one filter. The core checks the ranges."""
    if (
        not to_flag(nonlinear, "nonlinear")
        and gate is None
        and dropouts is None
        and outliers is None
    ):
        return None
    both = None
    if outliers is not None:
        given = outliers.tolist() if isinstance(outliers, np.ndarray) else outliers
        if not isinstance(given, tuple | list) or len(given) != 2:
            raise ModelError(
                f"outliers must be a probability and a factor on the noise, such as (0.02, 10), "
                f"not {outliers!r}"
            )
        both = (
            _number(given[0], "the chance of outliers"),
            _number(given[1], "the factor of outliers"),
        )
    return OwnFilters(
        bool(nonlinear),
        None if gate is None else _number(gate, "gate"),
        0.0 if dropouts is None else _number(dropouts, "dropouts"),
        both,
    )


def _number(value: object, name: str) -> float:
    if isinstance(value, bool) or not isinstance(value, numbers.Real):
        raise ModelError(f"{name} must be a number, not {value!r}")
    return float(value)


def _without_draws(options: Options, assumed: Model, draws: int) -> Options:
    """With outputs that pass over the further states of a `Wiring`."""
    if not draws:
        return options
    outputs, n = options.outputs or Outputs.of_states(assumed._system), len(assumed.states)
    columns = [*range(n), *[-1] * draws, *range(n, outputs.matrix.shape[1])]
    outputs = dataclasses.replace(outputs, matrix=outputs.matrix.select(None, columns))
    return dataclasses.replace(options, outputs=outputs)
