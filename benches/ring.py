"""The satellite ring at the dissertation's full rate. It runs only when it is asked for."""

import time
from collections.abc import Iterator
from concurrent.futures import ThreadPoolExecutor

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

    def late_error(assumed: tc.Model, every: int = 1) -> float:
        result = tc.analyze(
            assumed, case.truth, outputs=case.outputs, smooth=False, keep="diagonal", every=every
        )
        return 100 * np.sqrt(3 * np.mean(result.filtered.rms[result.times >= 12 * 3600] ** 2))

    case = tc.applications.satellite_ring(dt=5)
    yield row("Building")
    with ThreadPoolExecutor() as pool:
        errors = [*pool.map(late_error, (case.truth, case.assumed), (12, 12))]
    yield row(f"Both filters at once, with `every=12`: {errors[0]:.2f} and {errors[1]:.1f} cm")
    yield row(
        f"The one that estimates the densities, at each step: {late_error(case.truth):.2f} cm"
    )
    yield row(f"The one that ignores them, at each step: {late_error(case.assumed):.1f} cm")
