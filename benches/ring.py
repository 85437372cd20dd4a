"""The satellite ring at the dissertation's full rate. It runs only when it is asked for."""

import time
from collections.abc import Iterator

import numpy as np
import truecov as tc
from scale import peak_megabytes
from timing import seconds


def lines() -> Iterator[str]:
    square = np.ones((300, 300))
    best = min(seconds(lambda: square @ square) for _ in range(100))
    yield f"NumPy multiplies matrices of 300 rows at {2e-9 * 300**3 / best:.0f} GFLOP/s.\n"
    yield "| Part | Time | Peak memory so far |\n|---|---|---|"
    times = [time.perf_counter()]

    def row(part: str) -> str:
        times.append(time.perf_counter())
        return f"| {part} | {times[-1] - times[-2]:.0f} s | {peak_megabytes():.0f} MB |"

    case = tc.applications.satellite_ring(dt=5)
    yield row("Building")
    results = []
    for part, assumed in ("Estimating", case.truth), ("Ignoring", case.assumed):
        results.append(
            tc.analyze(assumed, case.truth, outputs=case.outputs, smooth=False, keep="diagonal")
        )
        yield row(f"{part} the densities")
    late = (own.filtered.rms[own.times >= 12 * 3600] for own in results)
    ours, theirs = (100 * np.sqrt(3 * np.mean(rms**2)) for rms in late)
    yield f"\nFrom hour 12 on, their position errors are {ours:.2f} and {theirs:.1f} cm."
