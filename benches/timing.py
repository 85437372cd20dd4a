"""Side-by-side timing, and the rows of the table."""

import time
from collections.abc import Callable, Sequence
from dataclasses import dataclass

Work = Callable[[], object]


def seconds(work: Work) -> float:
    start = time.perf_counter()
    work()
    return time.perf_counter() - start


def best_in_turns(contenders: Sequence[Work], rounds: int, repeats: int = 1) -> list[float]:
    """The least time of each. They take turns, so that a slow spell falls on all alike."""

    def turn(work: Work) -> float:
        # The last contender's idle threads spin for a moment.
        time.sleep(0.15)
        return min(seconds(work) for _ in range(repeats))

    times = [[turn(work) for work in contenders] for _ in range(rounds)]
    return [min(own) for own in zip(*times, strict=True)]


@dataclass(frozen=True)
class Row:
    task: str
    workload: str
    peer: str
    peer_time: float
    our_time: float
    target: str = ""

    def __str__(self) -> str:
        ratio = self.peer_time / self.our_time
        verdict = f"{ratio:.1f} times as fast" if ratio >= 1 else f"{1 / ratio:.1f} times as long"
        times = (f"{t:,.0f}" if t >= 100 else f"{t:.1f}" for t in (self.peer_time, self.our_time))
        cells = self.task, self.workload, self.peer, *times, verdict, self.target
        return f"| {' | '.join(cells)} |"


HEADER = "| Task | Workload | Peer | Peer's time | truecov | Ratio | Target |\n" + "|---" * 7 + "|"
