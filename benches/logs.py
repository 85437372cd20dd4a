"""`truecov estimate` on logs of 10 MB, from the start of the process to its output file."""

import os
import subprocess
import sys
import tempfile
import time
from collections.abc import Callable, Iterator
from pathlib import Path

import numpy as np

SCENARIO = """[assumed]
F = [[1, 0.1], [0, 1]]
Q = [0.001, 0.01]
H = [[1, 0], [0, 1]]
R = 1
P0 = 100
dt = 0.1
time_unit = "s"
sensors = ["range", "rate"]
"""
START = np.datetime64("2031-05-04", "ms")
# The header, and a row from its step and two values.
FORMS: dict[str, tuple[str, Callable[[int, float, float], str]]] = {
    "Seconds": ("time,range,rate", lambda k, a, b: f"{k / 10},{100 + a:.6f},{b:.6f}"),
    "ISO dates and a sigma": (
        "time,range,rate,range sigma",
        lambda k, a, b: f"{START + np.timedelta64(100 * k, 'ms')}Z,{100 + a:.3f},{b:.3f},1.5",
    ),
    "Short rows, decimal commas": (
        "time;range;rate",
        lambda k, a, b: f"{k / 10};{a:.2f};{b:.2f}".replace(".", ","),
    ),
}


def _write(path: Path, header: str, row: Callable[[int, float, float], str]) -> int:
    rng, rows, size = np.random.default_rng(0), 0, 0
    with path.open("w") as file:
        print(header, file=file)
        while size < 10_000_000:
            size, rows = size + file.write(row(rows, *rng.normal(size=2)) + "\n"), rows + 1
    return rows


def _run(folder: str) -> tuple[float, float]:
    """Seconds, and the peak memory in MB."""
    command = [sys.executable, "-m", "truecov", "estimate", "s.toml", "d.csv", "--out", "out.csv"]
    start = time.perf_counter()
    with subprocess.Popen(command, cwd=folder) as process:
        _, status, usage = os.wait4(process.pid, 0)
    if status:
        sys.exit("truecov estimate failed")
    return time.perf_counter() - start, usage.ru_maxrss * 1024 / 1e6


def lines() -> Iterator[str]:
    yield "| Log of 10 MB | Rows | Seconds | Peak MB |\n|---|---|---|---|"
    for name, form in FORMS.items():
        with tempfile.TemporaryDirectory() as folder:
            Path(folder, "s.toml").write_text(SCENARIO)
            rows = _write(Path(folder, "d.csv"), *form)
            seconds, peak = min(_run(folder) for _ in range(3))
        yield f"| {name} | {rows:,} | {seconds:.1f} | {peak:.0f} |"
