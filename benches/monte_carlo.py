"""`truecov.monte_carlo` beside NumPy, and beside JAX and simdkalman where they are installed."""

import importlib
import importlib.util
from collections.abc import Iterator
from functools import partial
from typing import Any

import truecov as tc
from timing import Row, best_in_turns
from workloads import workload

TRIALS = {"small": 2**18, "medium": 2**13, "large": 2**14}
TARGETS = {"small": "14", "medium": "9", "large": "3.5"}
BATCHES = {"small": range(10, 17), "medium": range(7, 13), "large": range(7, 12)}
# Fewer trials cost the peers nothing, since their set-up is not timed.
PEER_TRIALS = {"small": 2**16, "medium": 2**12, "large": 2**11}
PEERS = {"NumPy": "numpy", "JAX": "jax", "simdkalman": "simdkalman"}


def _at_best_batch(peer: Any, name: str, trials: int) -> partial[object]:  # noqa: ANN401
    def per_trial(batch: int) -> float:
        count = max(batch, trials // 8)
        # The first call may compile.
        return best_in_turns([partial(peer.run, count, batch, 1)], 1, repeats=2)[0] / count

    batch = min((2**power for power in BATCHES[name] if 2**power <= trials), key=per_trial)
    return partial(peer.run, trials, batch, 1)


def rows(name: str) -> Iterator[Row]:
    arguments = workload(name)
    assumed, truth = (tc.Model(**model) for model in arguments)
    peers = {}
    for title, package in PEERS.items():
        if importlib.util.find_spec(package):
            peer = importlib.import_module(f"{package}_peer").Peer(*arguments)
            trials = PEER_TRIALS[name] // (1 if title == "NumPy" else 4)
            peers[title] = _at_best_batch(peer, name, trials)
    ours = partial(tc.monte_carlo, assumed, truth, trials=TRIALS[name], seed=1, threads=2)
    *theirs, our_seconds = best_in_turns([*peers.values(), ours], rounds=3)
    unit = 1e9 / arguments[0]["steps"]
    for (title, peer), peer_seconds in zip(peers.items(), theirs, strict=True):
        times = peer_seconds * unit / peer.args[0], our_seconds * unit / TRIALS[name]
        target = f"{TARGETS[name]} times as fast" if title == "NumPy" else ""
        yield Row("Monte Carlo, ns", name, title, *times, target)
