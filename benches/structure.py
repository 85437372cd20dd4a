"""The missions beside their peers, and how their cost grows with their size."""

import multiprocessing
from collections.abc import Callable, Iterator
from functools import partial

import missions
import numpy as np
import truecov as tc
from missions import Mission
from scale import peak_megabytes
from sensitivity_peer import filtered_covariances
from timing import Work, best_in_turns

TRIALS = 1024
# What each mission's first argument counts, and two values of it.
SIZES = {
    "gravity_field": ("biases", 200, 2000),
    "network": ("sensors", 60, 600),
    "design_matrix": ("rows", 2000, 20_000),
    "inertial": ("seconds", 360, 3600),
}


def _analysis(mission: Mission, **more: object) -> Work:
    assumed, truth, options = mission
    return partial(tc.analyze, assumed, truth, **options, **more, threads=2, progress=False)


def _monte_carlo(mission: Mission) -> Work:
    assumed, truth, options = mission
    fixed = {"trials": TRIALS, "seed": 1, "threads": 2, "progress": False}
    return partial(tc.monte_carlo, assumed, truth, **options, **fixed)


def _estimation(mission: Mission) -> Work:
    return partial(tc.estimate, mission[0], mission[1].simulate(seed=1).y)


def _built_and_analysed(name: str) -> None:
    _analysis(getattr(missions, name)())()


def _peak(name: str) -> float:
    _built_and_analysed(name)
    return peak_megabytes()


def _gravity_field() -> tuple[str, float, float]:
    mission = missions.gravity_field()
    partials = 1e-3 * np.random.default_rng(1).normal(size=(500, 9, 2000))
    peer = partial(filtered_covariances, mission[0], partials)
    times = best_in_turns([peer, _analysis(mission)], 10, 3)
    return "The filter alone by sensitivities, in NumPy", times[0], times[1]


def _network() -> tuple[str, float, float]:
    contenders = [_analysis(missions.network(packed=packed)) for packed in (True, False)]
    times = best_in_turns(contenders, 10, 3)
    return "The same with six sensors in all", times[0], times[1]


def _design_matrix() -> tuple[str, float, float]:
    peer = partial(np.linalg.qr, np.random.default_rng(0).normal(size=(20_000, 18)))
    times = best_in_turns([peer, _analysis(missions.design_matrix())], 10, 3)
    return "`numpy.linalg.qr` of the matrix", times[0], times[1]


def _inertial() -> tuple[str, float, float]:
    from statsmodels_peer import smoother

    # The peer runs a tenth of the steps, since it would need gigabytes for all.
    assumed = missions.inertial(360, lazy=False)[0]
    arrays = {name: getattr(assumed, name) for name in ("F", "G", "Q", "H", "R", "x0", "P0")}
    peer = smoother(arrays, np.where(assumed.available, 0.0, np.nan)).smooth
    times = best_in_turns([peer, partial(_built_and_analysed, "inertial")], 3)
    return "One pass of statsmodels", 10 * times[0], times[1]


def _transients() -> tuple[str, float, float]:
    times = best_in_turns([_analysis(missions.transients(noise=noise)) for noise in (0.01, 0)], 3)
    return "The same with process noise", times[0], times[1]


RACES: dict[str, Callable[[], tuple[str, float, float]]] = {
    "gravity_field": _gravity_field,
    "network": _network,
    "design_matrix": _design_matrix,
    "inertial": _inertial,
    "transients": _transients,
}


def lines(names: list[str]) -> Iterator[str]:
    yield "| Mission | Peer | Peer's time | `analyze` | Times as long | Peak memory |"
    yield "|---" * 6 + "|"
    with multiprocessing.get_context("spawn").Pool(1, maxtasksperchild=1) as pool:
        peaks = [pool.apply(_peak, (name,)) for name in names]
    for name, peak in zip(names, peaks, strict=True):
        peer, theirs, ours = RACES[name]()
        cells = f"`{name}`", peer, _text(theirs), _text(ours), f"{ours / theirs:.2f}"
        yield f"| {' | '.join(cells)} | {peak:.0f} MB |"
    yield ""
    yield "| Mission | Size | `analyze` | With a budget | `monte_carlo` | `estimate` |"
    yield "|---" * 6 + "|"
    for name in (name for name in names if name in SIZES):
        what, *sizes = SIZES[name]
        made = [getattr(missions, name)(size) for size in sizes]
        calls = _analysis, partial(_analysis, budget=True), _monte_carlo, _estimation
        # An estimate of the long flight would report every one of its steps.
        calls = calls[:3] if name == "inertial" else calls
        times = [best_in_turns([call(mission) for mission in made], 2) for call in calls]
        for index, size in enumerate(sizes):
            cells = [_text(own[index]) for own in times] + [""] * (4 - len(calls))
            yield f"| `{name}` | {size:,} {what} | {' | '.join(cells)} |"


def _text(seconds: float) -> str:
    return f"{seconds:.2f} s" if seconds >= 1 else f"{1e3 * seconds:.{int(seconds < 0.01)}f} ms"
