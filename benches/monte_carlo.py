"""Times `truecov.monte_carlo` beside the NumPy peer. Arguments name the workloads to run."""

import os
import sys
import time
from collections.abc import Callable
from functools import partial

import truecov as tc
from numpy_peer import NumpyMonteCarlo
from truecov._core import INSTRUCTION_SET
from workloads import workload

TRIALS = {"small": 2**17, "medium": 2**12, "large": 2**11}
BATCHES = [2**power for power in range(7, 17)]
REPEATS = 5


def seconds(work: Callable[[], object]) -> float:
    start = time.perf_counter()
    work()
    return time.perf_counter() - start


def measure(name: str) -> str:
    arguments, trials = workload(name), TRIALS[name]
    assumed, truth = (tc.Model(**model) for model in arguments)
    peer = NumpyMonteCarlo(*arguments)
    candidates = [batch for batch in BATCHES if batch <= trials]
    batch = min(candidates, key=lambda batch: seconds(partial(peer.run, trials, batch, seed=1)))
    ours = partial(tc.monte_carlo, assumed, truth, trials=trials, seed=1)
    contenders = partial(peer.run, trials, batch, 1), partial(ours, threads=1), ours
    # In turns, so that a slow spell of the machine falls on all alike.
    rounds = [[seconds(work) for work in contenders] for _ in range(REPEATS)]
    best = (min(times) / trials / assumed.steps * 1e9 for times in zip(*rounds, strict=True))
    numpy, one, every = best
    return (
        f"| {name} | {numpy:.1f} (batch {batch}) | {one:.1f} | {every:.1f} "
        f"| {numpy / one:.1f} | {numpy / every:.1f} |"
    )


def main() -> None:
    print(f"ns per trial and step, best of {REPEATS}; {os.cpu_count()} cores, {INSTRUCTION_SET}\n")
    print("| Workload | NumPy | One thread | All threads | Ratio, one | Ratio, all |")
    print("|---|---|---|---|---|---|")
    for name in sys.argv[1:] or TRIALS:
        print(measure(name), flush=True)


if __name__ == "__main__":
    main()
