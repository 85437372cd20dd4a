"""What a linearized model keeps of the nonlinear system, for the extended filter."""

import uuid
from dataclasses import dataclass, field

import numpy as np

from .._base.values import Array
from .._modelling.names import Names
from .evaluator import Evaluator


@dataclass(frozen=True, eq=False, kw_only=True)
class Nonlinearity:
    """
    Attributes:
        token: The same for all models that come of one call of `linearize`.
        times, x, y: The nominal trajectory.
        F, H: The model's own arguments of these names.
        is_integrated: Whether the nominal solves continuous dynamics, and was not given whole.
        scales: The rough magnitude of each state.
        has_varying_noise: Whether `L` depends on the state.
        parameters: The nominal value, flattened, of each source's parameter that a function takes.
        parameter_scales: Their rough magnitudes.
    """

    token: uuid.UUID = field(default_factory=uuid.uuid4)
    times: Array
    x: Array
    y: Array
    F: Array
    H: Array
    states: Names
    is_discrete: bool
    is_integrated: bool
    tolerance: float
    is_stiff: bool
    scales: Array
    has_varying_noise: bool
    parameters: dict[str, Array]
    parameter_scales: dict[str, Array]
    dynamics: Evaluator
    measurement: Evaluator

    def dynamics_arguments(self, step: int) -> Array:
        """On the nominal: the states, and then the parameters that the dynamics take."""
        parameters = [self.parameters[name] for name in self.dynamics.parameters]
        return np.concatenate([self.x[step], *parameters])
