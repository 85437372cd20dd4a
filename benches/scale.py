"""Time and peak memory of long runs, each in a process of its own."""

import multiprocessing
import sys
from collections.abc import Iterator
from functools import partial
from pathlib import Path

import truecov as tc
from timing import seconds
from workloads import workload

CALLS = {"analyze": tc.analyze, "monte_carlo": partial(tc.monte_carlo, trials=512, seed=1)}
STEPS = 20_000, 200_000


def peak_megabytes() -> float:
    if sys.platform != "linux":
        return float("nan")
    # Unlike getrusage, this does not inherit the parent's peak.
    return int(Path("/proc/self/status").read_text().split("VmHWM:")[1].split()[0]) * 1024 / 1e6


def _measure(call: str, smooth: bool, steps: int) -> tuple[float, float]:
    models = [tc.Model(**m | {"F": m["F"][0], "steps": steps}) for m in workload("medium", 1)]
    work = partial(CALLS[call], *models, smooth=smooth, keep="diagonal", every=100, progress=False)
    return seconds(work), peak_megabytes()


def lines() -> Iterator[str]:
    yield f"| Call | Smoother | {STEPS[0]:,} steps | {STEPS[1]:,} steps | Ratio of times |"
    yield "|---|---|---|---|---|"
    with multiprocessing.get_context("spawn").Pool(1, maxtasksperchild=1) as pool:
        for call in CALLS:
            for smooth in (True, False):
                short, long = (pool.apply(_measure, (call, smooth, steps)) for steps in STEPS)
                cells = " | ".join(f"{time:.2f} s, {peak:.0f} MB" for time, peak in (short, long))
                smoother = "on" if smooth else "off"
                yield f"| `{call}` | {smoother} | {cells} | {long[0] / short[0]:.1f} |"
