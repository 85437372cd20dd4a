"""A budget of 30 sources beside the plain analysis of the same pair, on the medium filter."""

from collections.abc import Iterator
from functools import partial

import numpy as np
import truecov as tc
from timing import Row, best_in_turns
from workloads import workload


def rows(name: str) -> Iterator[Row]:
    if name != "medium":
        return
    assumed, rng = tc.Model(**workload(name)[0]), np.random.default_rng(0)
    for markov in 30, 10:
        sources = []
        for i in range(30):
            influence = {"dynamics": rng.normal(size=15), "measurement": rng.normal(size=6)}
            kind = partial(tc.GaussMarkov, tau=5 + i) if i < markov else tc.Bias
            sources.append(kind(f"source {i}", sigma=0.1, **influence))
        plain = partial(tc.analyze, assumed, assumed.add(*sources), threads=2)
        times = best_in_turns([plain, partial(plain, budget=True)], rounds=5)
        task = f"Budget of {markov} Markov sources and {30 - markov} biases, µs"
        yield Row(
            task,
            name,
            "Plain analysis",
            *(t * 1e6 / len(assumed.times) for t in times),
            "10 times as long",
        )
