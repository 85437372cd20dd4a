"""Monte Carlo on other processes gives the local result, bit for bit."""

import multiprocessing
import os
import signal
import threading
from concurrent.futures import (
    CancelledError,
    Executor,
    Future,
    ProcessPoolExecutor,
    ThreadPoolExecutor,
)

import pytest
import truecov as tc
from compare import stages
from distributed import Client, LocalCluster

PAIR = tc.examples.unestimated_disturbances()


def bits(**options):
    runs = tc.monte_carlo(*PAIR, **{"trials": 100_001, "seed": 3} | options)
    return [stage.rms.tobytes() + stage.bias.tobytes() for _, stage in stages(runs)]


@pytest.mark.parametrize(
    "options",
    [{}, {"trials": 5}, {"outputs": {"a": lambda k: [1, k]}, "keep": "diagonal", "every": 9}],
)
def test_a_process_pool(options):
    with ProcessPoolExecutor(2, multiprocessing.get_context("spawn")) as pool:
        assert bits(executor=pool, **options) == bits(**options)


def test_the_models_are_sent_once_for_each_large_part(line):
    class Counting(ThreadPoolExecutor):
        tasks = 0

        def submit(self, *arguments):
            self.tasks += 1
            return super().submit(*arguments)

    with Counting(2) as pool:
        tc.monte_carlo(line, trials=3_000_000, executor=pool)
    assert 2 <= pool.tasks <= 32


def test_an_error_in_a_worker_comes_back_as_itself(unit):
    growing = unit.replace(F=1e10, H=0, steps=99)
    with ThreadPoolExecutor(1) as pool, pytest.raises(tc.NumericalError, match="step 16"):
        tc.monte_carlo(growing, trials=10_000, executor=pool)


@pytest.mark.parametrize("cancelled", [slice(None), slice(-1, None)], ids=["all", "the last"])
@pytest.mark.parametrize("call", ["monte_carlo", "ensemble"])
def test_a_call_ends_when_its_waiting_tasks_are_cancelled(unit, call, cancelled):
    futures = []

    class Idle(Executor):
        def submit(self, *arguments):
            futures.append(Future())
            if len(futures) == 1:
                threading.Timer(0.3, lambda: [f.cancel() for f in futures[cancelled]]).start()
            return futures[-1]

    more = {"trials": 3_000_000} if call == "monte_carlo" else {"truths": [unit] * 3}
    with pytest.raises(CancelledError):
        getattr(tc, call)(unit, executor=Idle(), **more)
    assert all(future.cancelled() for future in futures)


def test_a_dask_cluster_that_loses_a_worker():
    keywords = {"n_workers": 2, "threads_per_worker": 1, "dashboard_address": None}
    with LocalCluster(host="127.0.0.1", **keywords) as cluster, Client(cluster) as client:
        with pytest.raises(tc.ModelError, match=r"Client; use its get_executor\(\)"):
            bits(executor=client)
        assert bits(executor=client.get_executor()) == bits()

        workers, killed_at = list(client.run(os.getpid).values()), []

        def kill_a_worker(share):
            if not killed_at:
                killed_at.append(share)
                os.kill(workers[0], getattr(signal, "SIGKILL", signal.SIGTERM))

        remote = bits(trials=2_000_000, executor=client.get_executor(), progress=kill_a_worker)
        assert killed_at[0] < 0.5
        assert remote == bits(trials=2_000_000)
