"""Consider covariance analysis."""

from . import _core
from ._consider_form import ConsiderForm, tabulate
from ._errors import ModelError
from ._modelling.model import Model
from ._modelling.pairing import assumed_system, pair
from ._results.analysis import Analysis, AnalysisStage
from ._values import Numbers, to_flag


def analyze(
    assumed: Model,
    truth: Model | ConsiderForm | None = None,
    *,
    state_map: Numbers | None = None,
    smooth: bool = True,
) -> Analysis:
    """The error that the filter and smoother for `assumed` have when the world follows `truth`.

    Args:
        assumed: The model that the estimator uses. Its tracking schedule applies.
        truth: What really happens. Without it, the assumed model is right.
        state_map: `M` such that the estimator's states are `M @ x_truth`. Without it, states
            match by name.
        smooth: Whether to analyse the smoother too.

    Raises:
        ModelError: The two models do not fit together.
        NumericalError: The error is beyond double precision.
    """
    smooth, system = to_flag(smooth, "smooth"), assumed_system(assumed)
    if not isinstance(truth, ConsiderForm):
        arrays = _core.analyze(pair(assumed, truth, state_map).core, smooth)
    elif state_map is None:
        arrays = _core.analyze_form(system.core, tabulate(truth, system), smooth)
    else:
        raise ModelError("a ConsiderForm is written in the assumed states, so takes no state_map")
    stages = [AnalysisStage(true_cov, bias, formal) for formal, true_cov, bias in arrays]
    smoothed = stages[2] if smooth else None
    return Analysis(system.grid.times, system.states, system.units, stages[0], stages[1], smoothed)
