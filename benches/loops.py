"""What a target and a closed loop add to the time of an analysis and of a Monte Carlo."""

from collections.abc import Iterator
from functools import partial
from typing import Any

import numpy as np
import truecov as tc
from timing import seconds

RATE = 1e-3
TRIALS = 2_000


def station_keeping(steps: int) -> tuple[tc.Model, tc.Model]:
    """Clohessy-Wiltshire motion, with biased position fixes, drag and a strong thruster."""
    A, B = np.eye(6, k=3), np.eye(6, 3, -3)
    A[3, 0], A[3, 4], A[4, 3], A[5, 2] = 3 * RATE**2, 2 * RATE, -2 * RATE, -(RATE**2)
    F = tc.discretize(A, 0, 1).F
    assumed = tc.Model(F=F, G=B, B=B, Q=1e-8, H=np.eye(3, 6), R=1, P0=100, steps=steps)
    return assumed, assumed.replace(B=1.02 * B).add(
        tc.Bias("bias", [1, 1, 1], measurement=np.eye(3)),
        tc.GaussMarkov("drag", 1e-5, 1000, dynamics=B[:, 1]),
    )


def lines() -> Iterator[str]:
    K = np.c_[1e-4 * np.eye(3), 2e-2 * np.eye(3)]
    yield "| Call | Steps | Plain | `target=` | `control=` | Both |"
    yield "|---|---|---|---|---|---|"
    simulate = partial(tc.monte_carlo, trials=TRIALS, seed=1)
    for name, call, steps in [
        ("`analyze`", tc.analyze, 10_000),
        ("`analyze`", tc.analyze, 100_000),
        (f"`monte_carlo`, {TRIALS:,} trials", simulate, 10_000),
    ]:
        models, target = station_keeping(steps), {"target": steps // 2}
        choices: list[dict[str, Any]] = [{}, target, {"control": K}, target | {"control": K}]
        times = (seconds(partial(call, *models, progress=False, **own)) for own in choices)
        yield f"| {name} | {steps:,} | {' | '.join(f'{taken:.2f} s' for taken in times)} |"
