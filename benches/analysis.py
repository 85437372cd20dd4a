"""`truecov.analyze` beside one plain pass of statsmodels' smoother."""

from collections.abc import Iterator
from functools import partial

import truecov as tc
from statsmodels_peer import smoother
from timing import Row, best_in_turns
from workloads import workload

TARGETS = {"small": "0.75", "medium": "1.8", "large": "2.8"}
REPEATS = {"small": 100, "medium": 5, "large": 1}


def rows(name: str) -> Iterator[Row]:
    arguments = workload(name)
    ours = partial(tc.analyze, *(tc.Model(**model) for model in arguments), threads=2)
    times = best_in_turns([smoother(arguments[0]).smooth, ours], 10, REPEATS[name])
    peer, our = (seconds * 1e6 / arguments[0]["steps"] for seconds in times)
    yield Row("Analysis, µs", name, "statsmodels", peer, our, f"{TARGETS[name]} times as long")
