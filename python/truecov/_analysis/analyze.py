"""Consider covariance analysis."""

import dataclasses
from typing import Literal

from .._base import _core
from .._base.errors import ModelError
from .._base.progress import ProgressLike, Report, reporter
from .._base.values import Numbers, Varying, to_choice
from .._modelling.consider_form import ConsiderForm, tabulate
from .._modelling.gains import Gain
from .._modelling.labelled import kept
from .._modelling.lines import find_lines
from .._modelling.model import Model
from .._modelling.options import Keep, Options, Origin, to_options
from .._modelling.outputs import OutputsLike
from .._modelling.pairing import Pairing, assumed_system, pair, warn_of_absent_measurements
from .._modelling.periods import warn_of_wide_innovations
from .._modelling.system import System
from .._results.analysis import Analysis, to_analysis


def analyze(
    assumed: Model,
    truth: Model | ConsiderForm | None = None,
    *,
    state_map: Numbers | None = None,
    gain: Gain = None,
    smooth: bool = True,
    budget: bool | Literal["channels"] = False,
    outputs: OutputsLike = None,
    target: int | None = None,
    control: Varying | None = None,
    keep: Keep = "full",
    every: int = 1,
    threads: int | None = None,
    progress: ProgressLike = None,
) -> Analysis:
    """The error that the filter and smoother for `assumed` have when the world follows `truth`.

    Args:
        assumed: The model that the estimator uses. Its tracking schedule applies.
        truth: What really happens. Without it, the assumed model is right.
        state_map: `M` such that the estimator's states are `M @ x_truth`. Without it, states
            match by name.
        gain: Another gain than Kalman's. The result then has no smoothed stage.
        smooth: Whether to analyse the smoother too.
        budget: Gives each stage a `budget` and a `sensitivity`. `"channels"` splits the truth's own
            initial state and noises by state, noise and sensor.
        outputs: Linear functions of the assumed state to report in its place, by name or by
            `(name, unit)`. Each is a matrix given in any way that `H` is, or a dict of factors by
            state name. A dict may name a state that only the truth has, whose estimate is zero.
        target: A step. Adds the stage `mapped`, whose entry `k` is the error of the estimate of
            that step from the data up to step `k`.
        control: The gain `K` of the command `-K[k] @ filtered estimate[k]`, or 0 for the open loop.
            Adds the stages `dispersion` and `command`.
        keep: `"diagonal"` keeps only the variances of each covariance.
        every: Keeps only steps `0, every, 2 * every, ...`
        threads: The most threads to use. The result does not depend on it.
        progress: Whether to show a bar, or a function to call with the share that is done. By
            default a long run shows one on a terminal.

    Raises:
        ModelError: The two models do not fit together.
        NumericalError: The error is beyond double precision.
        MemoryError: The result would not fit in memory.

    Warns:
        PrecisionWarning: A figure may be off by more than a millionth of its sigma.
        ModelWarning: The filter uses a measurement that the truth's `available` lacks, or
            the innovations of a sensor with a period are so wide that they would wrap.

    Example:
        >>> assumed = tc.Model(F=1, H=1, R=1, P0=1, steps=1)
        >>> truth = assumed.add(tc.Bias("bias", sigma=2, measurement=1))
        >>> stage = tc.analyze(assumed, truth, budget=True).filtered
        >>> print(stage.formal_cov[0], stage.mse[0], stage.budget["bias"][0])
        [[0.5]] [[1.5]] [1.]
    """
    system = assumed_system(assumed)
    if isinstance(truth, ConsiderForm) and (target is not None or control is not None):
        raise ModelError("target= and control= need a Model as the truth, and not a ConsiderForm")
    options = to_options(
        assumed, [truth], gain, smooth, outputs, keep, every, threads, target, control
    )
    kind = to_choice(budget, (False, True, "channels"), "budget")
    if isinstance(truth, ConsiderForm) and (state_map is not None or kind):
        raise ModelError(
            "a ConsiderForm has no named sources or states: give no budget or state_map"
        )
    with reporter(progress, "Analysis") as report:
        if isinstance(truth, ConsiderForm):
            form = tabulate(truth, system)
            arrays = _core.analyze_form(system.core, form, options.core(), report)
            result = to_analysis(arrays, options.labels(system), options.keep)
        else:
            result = analyze_pair(pair(assumed, truth, state_map), system, options, kind, report)
            warn_of_absent_measurements(assumed, [truth], options.gain)
    result._warn()
    warn_of_wide_innovations(system.periods, system.sensors, result.innovations, len(system.states))
    world = None if isinstance(truth, ConsiderForm) else assumed if truth is None else truth
    matrix = None if state_map is None else kept(state_map, "state_map")
    tables = form if world is None and (options.every > 1 or options.keep != "full") else None
    return dataclasses.replace(result, _origin=Origin(assumed, world, matrix, options, tables))


def analyze_pair(
    models: Pairing, assumed: System, options: Options, budget: object, report: Report | None
) -> Analysis:
    if budget:
        lines = find_lines(models.truth, budget == "channels", options.keep == "full")
        request = lines.parts, lines.sensitive
        arrays = _core.analyze_budget(models.core, *request, options.core(), report)
    else:
        lines, [arrays] = None, _core.analyze_each([models.core], options.core(), report)
    return to_analysis(arrays, options.labels(assumed), options.keep, lines)
