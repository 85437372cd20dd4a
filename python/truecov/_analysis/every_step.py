"""A few quantities of a result that kept too little, analysed again at every step."""

from .._base import _core
from .._modelling.names import Names
from .._modelling.options import Keep
from .._modelling.pairing import pair
from .._results.analysis import Analysis, to_analysis
from .analyze import analyze_pair


def at_every_step(result: Analysis, names: Names, stages: set[str], keep: Keep) -> Analysis | None:
    """`None` if the result does not know what it was made of."""
    origin = result._origin
    if origin is None or (origin.truth is None and origin.form is None):
        return None
    system, options = origin.assumed._system, origin.options_for(names, stages, keep, 1)
    if origin.form is not None:
        arrays = _core.analyze_form(system.core, origin.form, options.core(), None)
        return to_analysis(arrays, options.labels(system), options.keep)
    models = pair(origin.assumed, origin.truth, origin.state_map)
    return analyze_pair(models, system, options, False, None)
