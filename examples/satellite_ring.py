"""Is it worth estimating the atmosphere and the ionosphere? Draws satellite_ring.png."""

from functools import partial

import numpy as np
import truecov as tc
from matplotlib.figure import Figure

case = tc.applications.satellite_ring()
truth, hours = case.truth, case.truth.times / 3600
AXES, SOURCES = ("along", "radial", "cross"), ("atmosphere", "ionosphere")
STYLES, POSITIONS = ("-", "--", ":"), len(case.outputs)
analyze = partial(tc.analyze, truth=truth, outputs=case.outputs, keep="diagonal")
figure = Figure((10, 6.4), layout="constrained")
top, bottom = figure.subplots(2, 2)


def centimetres(metres: np.ndarray) -> np.ndarray:
    """By step, satellite and axis."""
    return 100 * metres[:, :POSITIONS].reshape(len(hours), -1, 3)


def overall(metres: np.ndarray) -> np.ndarray:
    """The RMS on each axis over all satellites from hour 12 on, and that of the position."""
    squares = (centimetres(metres)[hours >= 12] ** 2).mean(axis=(0, 1))
    return np.sqrt([*squares, squares.sum()])


def show(label: str, figures: np.ndarray) -> None:
    print(f"  {label:24}" + "".join(f"{number:9.2f}" for number in figures), flush=True)


def report(title: str, result: tc.Analysis) -> None:
    print(f"{title}, in cm: {', '.join(AXES)}, position, and the worst on any axis")
    for name, stage in ("filter", result.filtered), ("smoother", result.smoothed):
        if stage is not None:
            worst = centimetres(stage.rms)[hours >= 12].max()
            show(f"{name}, true", np.r_[overall(stage.rms), worst])
            show(f"{name}, formal", overall(stage.formal_sigma))


def densities(result: tc.Analysis, hour: int) -> np.ndarray:
    """In percent, by source and angle."""
    return result.filtered.rms[hours == hour, POSITIONS:].reshape(2, -1)


def with_markov(tau: float, like: tc.Model = truth) -> tc.Model:
    """The filter that estimates the densities with this time constant and the sigmas of `like`."""
    model = truth
    for name in SOURCES:
        model = model.replace_source(name, tau=tau, sigma=like.source(name).sigma)
    return model


both = case.outputs | case.densities
estimating, ignoring = analyze(truth, outputs=both), analyze(case.assumed, budget=True)
for ax, verb, result in zip(top, ("Estimates", "Ignores"), (estimating, ignoring), strict=True):
    report(f"{verb} the densities", result)
    for axis, style, errors in zip(AXES, STYLES, centimetres(result.filtered.rms).T, strict=True):
        ax.semilogy(hours, errors[0], style, linewidth=1, label=axis)
    ax.set(title=f"The filter that {verb.lower()} the densities", xlabel="hours", ylim=(0.05, 200))
budget = ignoring.filtered.budget
for name in SOURCES:
    show(f"filter, {name}", overall(np.sqrt(budget[name])))
show("filter, the rest", overall(np.sqrt(sum(budget[n] for n in budget if n not in SOURCES))))
show("factor of the filters", overall(ignoring.filtered.rms) / overall(estimating.filtered.rms))
show("factor of the smoothers", overall(ignoring.smoothed.rms) / overall(estimating.smoothed.rms))

no_prior = truth.replace(P0=np.full(len(truth.states), np.inf))
unaided = analyze(no_prior, outputs=both, smooth=False)
report("Estimates the densities with no prior", unaided)
print("The least and the greatest error round the orbit, in %: atmosphere, then ionosphere")
for hour, style in zip((12, 24, 36), STYLES[::-1], strict=True):
    for start, result in ("no prior", unaided), ("stationary", estimating):
        show(f"hour {hour}, {start}", np.sort(densities(result, hour))[:, [0, -1]].ravel())
    for ax, errors in zip(bottom, densities(unaided, hour), strict=True):
        ax.semilogy(np.arange(0, 360, 10), errors, "k" + style, linewidth=1, label=f"hour {hour}")

flat = tc.applications.satellite_ring(spectrum=0, duration=60).truth
report("Assumes 30 hours", analyze(with_markov(108_000)))
report("Assumes a flat spectrum", analyze(with_markov(10_800, flat)))

for ax, name, sigma in zip(bottom, SOURCES, (40, 100), strict=True):
    ax.axhline(sigma, color="C3", linewidth=1, label="if not estimated")
    ax.set(title=f"The {name}, with no prior", xlabel="degrees from the ascending node")
    ax.set(xticks=range(0, 361, 90), ylim=(5, 2000))
top[0].set_ylabel("true RMS error of satellite 0 [cm]")
bottom[0].set_ylabel("true RMS error of the density [%]")
top[0].legend(ncols=3)
bottom[1].legend(ncols=2)
figure.savefig("satellite_ring.png")
