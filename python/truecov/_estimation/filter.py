"""The step-by-step filter."""

import numbers
from typing import TypeAlias, get_args

import numpy as np

from .._base import _core
from .._base.errors import ModelError, pass_on
from .._base.values import Array, Numbers, to_array, to_choice
from .._modelling.gains import Schmidt, check_gain
from .._modelling.model import Model
from .._modelling.named_axes import by_name
from .._modelling.shapes import Flat, to_matrix, to_vector
from .._results.estimates import Innovation
from .data import require_model
from .estimate import Method
from .sensing import to_sensing

_Settings: TypeAlias = tuple[Model, Method, Schmidt | None, float | None]


class Filter:
    """A filter that takes one measurement at a time: `update`, `predict`, `update`, and so on.

    It starts at step 0, before that step's measurement. Where the model is constant it may go on
    for ever. A call that fails changes nothing. It can be pickled and copied. It gives the
    warnings of `estimate`, each kind once.

    Args:
        method: As for `estimate`.
        gain: `Schmidt(...)` makes it a Schmidt filter, by the method `"ud"`.
        gate: Leaves out a measurement that is more than this many sigmas from its prediction.

    Example:
        >>> running = tc.Filter(tc.Model(F=1, Q=1, H=1, R=1, P0=1), "ud")
        >>> for y in 1, 2:
        ...     innovation = running.update(y)
        ...     running.predict()
        >>> print(running.mean, running.cov)
        [1.4] [[1.6]]
    """

    def __init__(
        self,
        model: Model,
        method: Method = "auto",
        *,
        gain: Schmidt | None = None,
        gate: float | None = None,
    ) -> None:
        system = require_model(model)._system
        if gate is not None and (isinstance(gate, bool) or not isinstance(gate, numbers.Real)):
            raise ModelError(f"gate must be a number of sigmas, not {gate!r}")
        self._settings: _Settings = model, to_choice(method, get_args(Method), "method"), gain, gate
        self._core = _core.Filter(system.core, method, check_gain(gain, system).core(), gate)
        self._sizes = len(system.states), len(system.sensors), len(system.noises)
        self._warnings_given = 0

    @property
    def model(self) -> Model:
        """The model that the filter assumes."""
        return self._settings[0]

    @property
    def step(self) -> int:
        """The step that the estimate is about."""
        return self._core.step()

    @property
    def mean(self) -> Array:
        """The estimate. It is NaN for a state that the data do not yet determine."""
        return self._core.moments()[0]

    @property
    def cov(self) -> Array:
        """The covariance of its error, if the model is right."""
        return self._core.moments()[1]

    @property
    def sigma(self) -> Array:
        """The standard deviation of its error."""
        return np.sqrt(self.cov.diagonal())

    @property
    def log_likelihood(self) -> float:
        """The log of the density of the measurements used so far."""
        return self._core.log_likelihood()

    def update(
        self,
        y: Numbers,
        *,
        H: Numbers | None = None,
        R: Numbers | None = None,
        d: Numbers | None = None,
    ) -> Innovation:
        """Takes in this step's measurements. NaN or a mask marks a missing one.

        `H`, `R` and `d` stand in for the model's in this call. Their entries for a missing
        measurement may be NaN. `H` may have any number of rows, with as many values in `y`. If that
        is not the model's number, `R` must be given too, and `d` if the model has one; and the
        model must have no `S`, `available` or `periods`, which are about its own sensors.
        Labels match the values to the rows. A plain `H` has a row for each value as it stands.
        """
        values, given = to_sensing(self.model._system, y, H, R, d)
        moments, used = self._core.update(values.tolist(), given)
        self._warn()
        return Innovation(*moments, np.array(used, bool))

    def predict(
        self,
        *,
        F: Numbers | None = None,
        G: Numbers | None = None,
        Q: Numbers | None = None,
        u: Numbers | None = None,
    ) -> None:
        """Moves the estimate on to the next step. The arguments stand in for the model's."""
        n, _, p = self._sizes
        F, G, Q, u = by_name(self.model._system, F=F, G=G, Q=Q, u=u).values()
        matrices = _matrix(F, "F", n, n, "nothing"), _matrix(G, "G", n, p, "column")
        self._core.predict((*matrices, _matrix(Q, "Q", p, p, "diagonal"), _column(u, "u", n)))
        self._warn()

    def _warn(self) -> None:
        if warnings := self._core.warnings(self._warnings_given):
            self._warnings_given += len(warnings)
            pass_on(warnings)

    def __getstate__(self) -> tuple[_Settings, list[float]]:
        return self._settings, self._core.save()

    def __setstate__(self, state: tuple[_Settings, list[float]]) -> None:
        (model, method, gain, gate), saved = state
        Filter.__init__(self, model, method, gain=gain, gate=gate)
        self._core.restore(saved)

    def __repr__(self) -> str:
        return f"<Filter {self._settings[1]!r} at step {self.step}: mean {self.mean}>"


def _matrix(value: Numbers | None, name: str, rows: int, columns: int, flat: Flat) -> Array | None:
    if value is None:
        return None
    return to_matrix(to_array(value, name), name, (rows, columns), flat, ())


def _column(value: Numbers | None, name: str, size: int) -> Array | None:
    return None if value is None else to_vector(to_array(value, name), name, size, ())[:, None]
