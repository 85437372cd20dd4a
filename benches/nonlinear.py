"""The Monte Carlo of the extended filter beside JAX and NumPy, and the time of `linearize`."""

import importlib
import importlib.util
import warnings
from collections.abc import Callable, Iterator
from functools import partial
from typing import Any

import missions
import numpy as np
import truecov as tc
from extended_peer import CORES
from timing import best_in_turns, seconds

TRIALS = 2**14
# The library, the module and the class of each, and the batch sizes that it may choose from.
PEERS = {
    "JAX": ("jax", "extended_jax_peer", "Peer", (256, 1024, 4096)),
    "JAX, two devices": ("jax", "extended_jax_peer", "SharedPeer", (256, 1024, 4096)),
    "JAX, tuned": ("jax", "extended_jax_peer", "TunedPeer", (256, 1024, 4096)),
    "NumPy": ("numpy", "extended_peer", "Peer", (1024, 2048, 4096)),
}
# In standard errors. Over some thousand comparisons, chance exceeds it once in a thousand runs.
MOST_GAP = 5


def simulate(model: tc.Model, trials: int, smooth: bool = False) -> tc.MonteCarlo:
    return tc.monte_carlo(
        model, trials=trials, seed=1, nonlinear=True, smooth=smooth, threads=CORES, progress=False
    )


def gap(runs: tc.MonteCarlo, squares: np.ndarray) -> float:
    """The largest difference in RMS from a peer that ran as many trials, in standard errors."""
    ratios = np.sqrt(np.diagonal(squares, axis1=1, axis2=2)) / runs.filtered.rms
    standard_errors = np.sqrt((runs.filtered.kurtosis - 1) / (2 * runs.trials))
    return float(np.max(np.abs(ratios - 1) / standard_errors))


def untraceable(system: missions.System) -> missions.System:
    """The same system, with dynamics that look up a table by the state. It takes whole blocks."""

    def dynamics(t: np.ndarray, x: np.ndarray) -> np.ndarray:
        layer = np.searchsorted([0.0], x[:, 1])
        return system["dynamics"](t, x.T).T * np.ones(2)[layer, None]

    def measurement(t: np.ndarray, x: np.ndarray) -> np.ndarray:
        return system["measurement"](t, x.T).T

    return system | dict(dynamics=dynamics, measurement=measurement, vectorized=True)


def _at_best_batch(peer: Any, batches: tuple[int, ...], trials: int) -> partial[Any]:  # noqa: ANN401
    def per_trial(batch: int) -> float:
        count = max(CORES * batch, trials // 4)
        # The first call may compile.
        return best_in_turns([partial(peer.run, count, batch, 1)], 1, repeats=3)[0] / count

    return partial(peer.run, trials, min(batches, key=per_trial), 1)


def _race(mission: Callable[..., missions.System], trials: int) -> Iterator[str]:
    system = mission()
    ours = partial(simulate, tc.linearize(**system).model, trials)
    peers = {
        title: _at_best_batch(
            getattr(importlib.import_module(module), name)(mission),
            tuple(batch for batch in batches if batch <= trials // CORES),
            trials,
        )
        for title, (library, module, name, batches) in PEERS.items()
        if importlib.util.find_spec(library)
    }
    *theirs, our_seconds = best_in_turns([*peers.values(), ours], rounds=5)
    runs, unit = ours(), 1e9 / (trials * len(system["times"]))
    for (title, peer), taken in zip(peers.items(), theirs, strict=True):
        if not (found := gap(runs, peer()[1])) < MOST_GAP:
            raise AssertionError(f"the RMS by {title} is {found:.1f} standard errors from ours")
        yield (
            f"| `{mission.__name__}` | {title} | {peer.args[1]:,} | {taken * unit:,.0f} | "
            f"{our_seconds * unit:,.0f} | {taken / our_seconds:.1f} | {found:.1f} |"
        )


def _variants(trials: int) -> Iterator[str]:
    for name, system, smooth, count in [
        ("`projectile`, with the smoother", missions.projectile(), True, trials),
        ("`orbit`, with the smoother", missions.orbit(), True, trials),
        ("`orbit`, with continuous dynamics", missions.orbit(discrete=False), False, trials // 4),
        ("`projectile`, untraced", untraceable(missions.projectile()), False, trials // 16),
    ]:
        work = partial(simulate, tc.linearize(**system).model, count, smooth)
        with warnings.catch_warnings():
            warnings.filterwarnings("ignore", "this Monte Carlo is slow", tc.ModelWarning)
            [taken] = best_in_turns([work], rounds=3)
        yield f"| {name} | {1e9 * taken / (count * len(system['times'])):,.0f} |"


def lines(trials: int = TRIALS) -> Iterator[str]:
    yield "Nanoseconds per trial and step. The gap in RMS is the largest, in standard errors.\n"
    yield "| Mission | Peer | Its batch | Peer's time | truecov | Times as fast | Gap in RMS |"
    yield "|---" * 7 + "|"
    for mission in missions.projectile, missions.orbit:
        yield from _race(mission, trials)
    yield "\n| Run | truecov |\n|---|---|"
    yield from _variants(trials)
    yield "\n| Mission | States | Steps | `linearize`, with tracing |\n|---|---|---|---|"
    for mission in missions.projectile, missions.orbit, missions.orbit_determination:
        system = mission()
        taken = seconds(partial(tc.linearize, **system))
        sizes = f"{len(system['x0'])} | {len(system['times'])}"
        yield f"| `{mission.__name__}` | {sizes} | {taken:.2f} s |"
