"""The true error of a Kalman filter or smoother whose model is wrong.

Describe what the estimator assumes and what is true as two `Model`s. `analyze` computes the error
that results, `monte_carlo` simulates it, and `validate` compares the two. `estimate` and `Filter`
run the estimators on data.

The examples in the docstrings take `import numpy as np` and `import truecov as tc` for granted.
"""

from . import applications, examples, linalg, plot
from ._analysis.analyze import analyze
from ._analysis.monte_carlo import monte_carlo
from ._analysis.requirements import Requirement, Verdict
from ._analysis.scenario import Scenario
from ._analysis.validate import Disagreement, Validation, validate
from ._base.errors import (
    FileWarning,
    ModelError,
    ModelWarning,
    NumericalError,
    PrecisionWarning,
    TruecovError,
)
from ._base.structured import Diagonal, Lazy
from ._core import __version__
from ._estimation.estimate import estimate, fixed_lag, fixed_point
from ._estimation.filter import Filter
from ._estimation.steady import SteadySolution, steady_state
from ._estimation.variable_order import OrderEstimate, OrderStage, VariableOrder, variable_order
from ._files.load import load
from ._linearization.linearize import Linearization, Trajectory, linearize
from ._modelling.clone import Clone
from ._modelling.consider_form import ConsiderForm, consider_form
from ._modelling.discretize import Discretization, discretize
from ._modelling.flicker import Flicker
from ._modelling.gains import FixedGain, OptimalConsider, Schmidt, SteadyState
from ._modelling.model import History, Model
from ._modelling.source import Source
from ._modelling.sources import (
    Bias,
    GaussMarkov,
    Offset,
    Oscillation,
    RandomWalk,
    Shaped,
    WhiteNoise,
)
from ._modelling.stepwise import stepwise
from ._results.analysis import Analysis, AnalysisStage
from ._results.budget import Budget, BudgetRow, BudgetTable
from ._results.ensemble import Ensemble, EnsembleStage
from ._results.estimates import Estimate, EstimateStage, Innovation, Track
from ._results.process_noise import ProcessNoise
from ._results.samples import MonteCarlo, SampleStage
from ._studies.ensemble import ensemble
from ._studies.objective import Objective
from ._studies.observability import Combination, Observability, observability
from ._studies.select import Choice, Selection, select_states
from ._studies.tune import Tuning, tune

__all__ = [
    "Analysis",
    "AnalysisStage",
    "Bias",
    "Budget",
    "BudgetRow",
    "BudgetTable",
    "Choice",
    "Clone",
    "Combination",
    "ConsiderForm",
    "Diagonal",
    "Disagreement",
    "Discretization",
    "Ensemble",
    "EnsembleStage",
    "Estimate",
    "EstimateStage",
    "FileWarning",
    "Filter",
    "FixedGain",
    "Flicker",
    "GaussMarkov",
    "History",
    "Innovation",
    "Lazy",
    "Linearization",
    "Model",
    "ModelError",
    "ModelWarning",
    "MonteCarlo",
    "NumericalError",
    "Objective",
    "Observability",
    "Offset",
    "OptimalConsider",
    "OrderEstimate",
    "OrderStage",
    "Oscillation",
    "PrecisionWarning",
    "ProcessNoise",
    "RandomWalk",
    "Requirement",
    "SampleStage",
    "Scenario",
    "Schmidt",
    "Selection",
    "Shaped",
    "Source",
    "SteadySolution",
    "SteadyState",
    "Track",
    "Trajectory",
    "TruecovError",
    "Tuning",
    "Validation",
    "VariableOrder",
    "Verdict",
    "WhiteNoise",
    "__version__",
    "analyze",
    "applications",
    "consider_form",
    "discretize",
    "ensemble",
    "estimate",
    "examples",
    "fixed_lag",
    "fixed_point",
    "linalg",
    "linearize",
    "load",
    "monte_carlo",
    "observability",
    "plot",
    "select_states",
    "steady_state",
    "stepwise",
    "tune",
    "validate",
    "variable_order",
]

# Tracebacks and pickles then name the public place, and the private layout is free to change.
for _name in __all__:
    if isinstance(globals()[_name], type):
        globals()[_name].__module__ = __name__
