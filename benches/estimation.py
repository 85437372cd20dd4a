"""`truecov.estimate` beside statsmodels' smoother, on the same data."""

from collections.abc import Iterator
from functools import partial

import truecov as tc
from analysis import REPEATS
from statsmodels_peer import smoother
from timing import Row, best_in_turns
from workloads import workload


def rows(name: str) -> Iterator[Row]:
    assumed, truth = workload(name)
    y = tc.Model(**truth).simulate(seed=1).y
    ours = partial(tc.estimate, tc.Model(**assumed), y)
    times = best_in_turns([smoother(assumed, y).smooth, ours], 6, REPEATS[name])
    peer, our = (seconds * 1e6 / assumed["steps"] for seconds in times)
    yield Row("Estimate, µs", name, "statsmodels", peer, our, "" if name == "large" else "as fast")
