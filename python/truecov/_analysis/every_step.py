"""A few quantities of a result that kept too little, analysed again at every step."""

import dataclasses

import numpy as np

from .._base import _core
from .._modelling.blocks import Blocks
from .._modelling.names import Names
from .._modelling.options import Keep
from .._modelling.outputs import Outputs
from .._modelling.pairing import pair
from .._results.analysis import Analysis, to_analysis
from .analyze import analyze_pair


def at_every_step(result: Analysis, names: Names, stages: set[str], keep: Keep) -> Analysis | None:
    """`None` if the result does not know what it was made of."""
    origin = result._origin
    if origin is None or (origin.truth is None and origin.form is None):
        return None
    system, given = origin.assumed._system, origin.options.outputs
    rows = [result.states.index(name) for name in names]
    matrix = given.matrix if given else Blocks.diagonal(np.ones(len(system.states)))
    units, true_states = tuple(result.units[i] for i in rows), given.true_states if given else ()
    outputs = Outputs(names, units, matrix.select(rows, None), true_states)
    target = result.target if "mapped" in stages else None
    options = dataclasses.replace(
        origin.options,
        outputs=outputs,
        smooth="smoothed" in stages,
        keep=keep,
        every=1,
        target=target,
    )
    if origin.form is not None:
        arrays = _core.analyze_form(system.core, origin.form, options.core(), None)
        return to_analysis(arrays, options.labels(system), options.keep)
    models = pair(origin.assumed, origin.truth, origin.state_map)
    return analyze_pair(models, system, options, False, None)
