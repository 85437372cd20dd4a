"""The time of `radius` over a long run, in which no two steps have the same error."""

import time
from collections.abc import Iterator
from functools import partial

import numpy as np
import truecov as tc
from timing import seconds

STEPS = 100_000


def lines() -> Iterator[str]:
    sight = np.random.default_rng(1).normal(size=(STEPS, 1, 3))
    assumed = tc.Model(F=np.eye(3), Q=np.diag([1, 0.1, 0.01]), H=sight, R=1, P0=1)
    stage = tc.analyze(assumed, assumed.replace(d=3), smooth=False, progress=False).filtered
    yield f"| Radius of {STEPS:,} steps with bias | Probability | Time | Processor time |"
    yield "|---|---|---|---|"
    for size, probability in (1, 0.95), (2, 0.95), (3, 0.5), (3, 0.95), (3, 1 - 1e-7):
        start = time.process_time()
        taken = seconds(partial(stage.radius, range(size), probability))
        used = time.process_time() - start
        yield f"| {size} of 3 states | {probability:.7g} | {taken:.2f} s | {used:.2f} s |"
