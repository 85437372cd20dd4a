"""A tracker that has only bearings, by analysis and by its extended filter. Draws bearings.png."""

import numpy as np
import truecov as tc
from matplotlib.figure import Figure


def motion(t: float, x: np.ndarray) -> list[float]:
    return [x[2], x[3], 0, 0]


def bearing(t: float, x: np.ndarray) -> float:
    return np.arctan2(x[1] - 300 * np.sin(t / 200), x[0] - 3 * t)


wide, _ = tc.linearize(
    motion,
    bearing,
    [8000, 4000, -4, 1],
    20.0 * np.arange(60),
    R=0.01**2,
    P0=[5000**2, 5000**2, 5**2, 5**2],
    states=["east", "north", "east speed", "north speed"],
    units=["m", "m", "m/s", "m/s"],
    sensors=["bearing"],
    periods={"bearing": 2 * np.pi},
    time_unit="s",
)
models = {
    "Prior of 5 km and 5 m/s": wide,
    "Prior of 50 m and 5 cm/s": wide.replace(P0=wide.P0 / 100**2),
}

figure = Figure((10, 3.6), layout="constrained")
for ax, (title, model) in zip(figure.subplots(1, 2), models.items(), strict=True):
    runs = tc.monte_carlo(model, trials=5000, seed=1, nonlinear=True)
    tc.plot.errors(tc.analyze(model), "east", stage="filtered", runs=runs, ax=ax)
    ax.set_title(title, loc="left")
figure.savefig("bearings.png")
