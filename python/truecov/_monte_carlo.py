"""Monte Carlo simulation of an estimator's error."""

import warnings

from . import _core
from ._errors import PrecisionWarning
from ._modelling.model import Model
from ._modelling.pairing import pair
from ._results.samples import MonteCarlo, SampleStage
from ._values import Numbers, to_count, to_flag, to_seed


def monte_carlo(
    assumed: Model,
    truth: Model | None = None,
    *,
    trials: int,
    seed: int | None = None,
    threads: int | None = None,
    state_map: Numbers | None = None,
    smooth: bool = True,
) -> MonteCarlo:
    """Simulates `truth`, and runs the filter and smoother for `assumed` on every trial.

    Args:
        assumed, truth, state_map, smooth: As for `analyze`, but the truth must be a `Model`.
        trials: How many histories to simulate. Memory does not grow with it.
        seed: One seed gives the same bits on any number of threads. Without it, a random one is
            drawn and recorded in the result.
        threads: The most threads to use. The default is one per core.

    Warns:
        PrecisionWarning: The simulated states dwarf their errors, which have lost digits.
    """
    trials, seed, smooth = to_count(trials, "trials"), to_seed(seed), to_flag(smooth, "smooth")
    threads = None if threads is None else to_count(threads, "threads", bits=12)
    pairing = pair(assumed, truth, state_map)
    system = pairing.assumed
    arrays, resolution, lost = _core.monte_carlo(pairing.core, trials, seed, smooth, threads)
    if lost is not None:
        step, state = lost
        warnings.warn(
            f"Monte Carlo has lost its digits: at step {step} the error of "
            f"{system.states[state]!r} is so small beside the simulated state that it is near "
            f"rounding. Trust analyze there, or simulate fewer steps.",
            PrecisionWarning,
            stacklevel=2,
        )
    stages = [SampleStage(true_cov, bias, trials) for true_cov, bias in arrays]
    return MonteCarlo(
        times=system.grid.times,
        states=system.states,
        units=system.units,
        predicted=stages[0],
        filtered=stages[1],
        smoothed=stages[2] if smooth else None,
        trials=trials,
        seed=seed,
        resolution=resolution,
    )
