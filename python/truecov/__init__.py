"""The true error of a Kalman filter or smoother whose model is wrong.

Describe what the estimator assumes and what is true as two `Model`s. `analyze` computes the error
that results, `monte_carlo` simulates it, and `validate` compares the two.
"""

from . import examples
from ._analyze import analyze
from ._consider_form import ConsiderForm, consider_form
from ._core import __version__
from ._errors import ModelError, NumericalError, PrecisionWarning, TruecovError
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
from ._monte_carlo import monte_carlo
from ._results.analysis import Analysis, AnalysisStage
from ._results.samples import MonteCarlo, SampleStage
from ._validate import Disagreement, Validation, validate

__all__ = [
    "Analysis",
    "AnalysisStage",
    "Bias",
    "ConsiderForm",
    "Disagreement",
    "GaussMarkov",
    "History",
    "Model",
    "ModelError",
    "MonteCarlo",
    "NumericalError",
    "Offset",
    "Oscillation",
    "PrecisionWarning",
    "RandomWalk",
    "SampleStage",
    "Shaped",
    "Source",
    "TruecovError",
    "Validation",
    "WhiteNoise",
    "__version__",
    "analyze",
    "consider_form",
    "examples",
    "monte_carlo",
    "validate",
]

# Tracebacks and pickles then name the public place, and the private layout is free to change.
for _name in __all__:
    if isinstance(globals()[_name], type):
        globals()[_name].__module__ = __name__
