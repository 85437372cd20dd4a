"""Changes one assumption of the satellite ring at a time, and prints what each gives.

It is a tool and no example, since uniform densities take a change inside the package.
"""

from collections.abc import Callable
from functools import partial
from unittest.mock import patch

import numpy as np
import truecov as tc
from truecov.applications import _ring
from truecov.applications._ring_layers import PLANE, Layer

SOURCES = "atmosphere", "ionosphere"


def uniform(layer: Layer) -> Layer:
    """With the mean density and the mean scale height all round."""
    angles = np.radians(np.arange(360))
    density = layer.at(layer.radius * np.c_[np.cos(angles), np.sin(angles)] @ PLANE).value
    return Layer(layer.radius, np.array([[np.log(density.mean()), layer.series[0, 1]]]))


def with_fixed_heights(truth: tc.Model) -> tc.Model:
    return truth.drop(*(f"{source}[{i}]" for source in SOURCES for i in range(21, 42)))


def with_better_clocks(truth: tc.Model) -> tc.Model:
    return truth.replace_source("clock", Q=truth.source("clock").Q / 100)


def compare(
    is_uniform: bool = False,
    change: Callable[[tc.Model], tc.Model] = lambda truth: truth,
    dt: float = 120,
    **arguments: float,
) -> str:
    """RMS position errors in cm over all satellites from hour 12 on, and their ratio."""
    air, plasma = (uniform(own) if is_uniform else own for own in (_ring.AIR, _ring.PLASMA))
    with patch.multiple(_ring, AIR=air, PLASMA=plasma):
        case = tc.applications.satellite_ring(dt=dt, **arguments)
    truth = change(case.truth)
    analyze = partial(tc.analyze, outputs=case.outputs, smooth=False, keep="diagonal")
    estimating = analyze(truth).filtered
    ignoring = analyze(truth.drop(*SOURCES), truth, budget=True).filtered

    def rms(squares: np.ndarray) -> float:
        return 100 * np.sqrt(3 * squares[case.truth.times >= 12 * 3600].mean())

    best, worst = rms(estimating.rms**2), rms(ignoring.rms**2)
    lines = [rms(ignoring.budget[source]) for source in SOURCES]
    rest = rms(sum(line for name, line in ignoring.budget.items() if name not in SOURCES))
    return "".join(f"{x:12.2f}" for x in (best, worst, worst / best, *lines, rest))


CHANGES = {
    "None": {},
    "spectrum=0": {"spectrum": 0},
    "spectrum=1": {"spectrum": 1},
    "spectrum=3": {"spectrum": 3},
    "spectrum=4": {"spectrum": 4},
    "Uniform densities": {"is_uniform": True},
    "Fixed scale heights": {"change": with_fixed_heights},
    "Flat, uniform, fixed": {"spectrum": 0, "is_uniform": True, "change": with_fixed_heights},
    "wander=0.001": {"wander": 0.001},
    "wander=0.1": {"wander": 0.1},
    "Clocks 10 times better": {"change": with_better_clocks},
    "dt=60": {"dt": 60},
}

if __name__ == "__main__":
    heads = "estimating", "ignoring", "factor", *SOURCES, "the rest"
    print(f"{'Change':24}" + "".join(f"{head:>12}" for head in heads))
    for name, arguments in CHANGES.items():
        print(f"{name:24}{compare(**arguments)}", flush=True)
