"""How calls get on with the rest of a process: signals, forks, threads, pickles and terminals."""

import os
import pickle
import subprocess
import sys
import textwrap
import threading
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest
import truecov as tc
from numpy.testing import assert_array_equal

on_posix = pytest.mark.skipif(os.name != "posix", reason="needs fork, signals or a terminal")
PRELUDE = """
import contextlib, os, pickle, signal, sys, threading
import numpy as np
import truecov as tc
assumed, truth = tc.examples.unestimated_disturbances()
"""


def python(code, **keywords):
    """Runs code in a new interpreter. The time limit only turns a hang into a failure."""
    command = [sys.executable, "-c", PRELUDE + textwrap.dedent(code)]
    keywords = {"stdout": subprocess.PIPE, "stderr": subprocess.PIPE} | keywords
    done = subprocess.run(command, timeout=120, check=False, **keywords)
    assert done.returncode == 0, done.stderr
    return done


@on_posix
@pytest.mark.parametrize(
    "call",
    [
        "tc.monte_carlo(assumed, truth, trials=10**12)",
        "tc.monte_carlo(endless, trials=1, smooth=False, every=10**12)",
        "tc.analyze(endless, smooth=False, every=10**12)",
    ],
)
def test_ctrl_c_stops_an_endless_call_and_the_next_one_works(call):
    code = f"""
        signal.signal(signal.SIGINT, signal.default_int_handler)
        endless = assumed.replace(steps=10**11)
        threading.Timer(0.3, os.kill, (os.getpid(), signal.SIGINT)).start()
        try:
            {call}
        except KeyboardInterrupt:
            print(tc.monte_carlo(assumed, trials=10).trials)
        """
    assert python(code).stdout.strip() == b"10"


@on_posix
def test_ctrl_c_stops_the_parts_that_run_on_threads():
    python("""
        from concurrent.futures import ThreadPoolExecutor
        signal.signal(signal.SIGINT, signal.default_int_handler)
        threading.Timer(1, os.kill, (os.getpid(), signal.SIGINT)).start()
        with contextlib.suppress(KeyboardInterrupt), ThreadPoolExecutor(1) as pool:
            tc.monte_carlo(assumed, truth, trials=10**12, executor=pool)
        """)


@pytest.mark.parametrize("place", ["submit", "cancelled"])
@pytest.mark.parametrize(("presses", "printed"), [(1, b"left stopped"), (2, b"stopped")])
def test_only_a_second_ctrl_c_breaks_into_an_executor(place, presses, printed):
    code = f"""
        from concurrent.futures import Executor, Future
        signal.signal(signal.SIGINT, signal.default_int_handler)

        def press(place):
            if place == {place!r}:
                for _ in range({presses}):
                    signal.raise_signal(signal.SIGINT)
                print("left", end=" ")

        class Pressed(Future):
            def cancelled(self):
                press("cancelled")

        class Idle(Executor):
            def submit(self, *arguments):
                press("submit")
                return Pressed()

        try:
            tc.monte_carlo(assumed, trials=10, executor=Idle())
        except KeyboardInterrupt:
            print("stopped")
        assert signal.getsignal(signal.SIGINT) is signal.default_int_handler
        """
    assert python(code).stdout.strip() == printed


@on_posix
def test_a_forked_worker_still_hears_ctrl_c():
    python("""
        import multiprocessing
        from concurrent.futures import ProcessPoolExecutor
        signal.signal(signal.SIGINT, signal.default_int_handler)
        with ProcessPoolExecutor(1, multiprocessing.get_context("fork")) as pool:
            tc.monte_carlo(assumed, trials=10, executor=pool)
            raised = pool.submit(signal.raise_signal, signal.SIGINT).exception()
        assert isinstance(raised, KeyboardInterrupt)
        """)


@pytest.mark.skipif(sys.platform != "linux", reason="needs a limit on the address space")
def test_a_limit_on_the_address_space_gives_a_memory_error():
    python("""
        import resource
        model = tc.Model(F=np.eye(1500), H=np.ones(1500), R=1, P0=1, steps=2)
        used = int(open("/proc/self/statm").read().split()[0]) * resource.getpagesize()
        resource.setrlimit(resource.RLIMIT_AS, (used + 300_000_000,) * 2)
        with contextlib.suppress(MemoryError):
            tc.analyze(model)
            sys.exit("it fitted")
        """)


@on_posix
def test_a_forked_child_gets_the_same_numbers():
    python("""
        def numbers():
            long = assumed.replace(steps=3000)
            runs = tc.monte_carlo(assumed, truth, trials=20_000, seed=1, threads=2)
            return runs.smoothed.mse.tobytes() + tc.analyze(long, threads=2).smoothed.mse.tobytes()

        before = numbers()
        if (child := os.fork()) == 0:
            os._exit(numbers() != before)
        assert os.waitpid(child, 0)[1] == 0
        """)


def test_calls_from_several_threads_share_models():
    pair = tc.examples.unestimated_disturbances()

    def numbers(seed):
        runs = tc.monte_carlo(*pair, trials=5000, seed=seed)
        return np.r_[runs.smoothed.mse, tc.analyze(*pair).smoothed.mse]

    with ThreadPoolExecutor(6) as pool:
        assert_array_equal(list(pool.map(numbers, range(12))), list(map(numbers, range(12))))


def test_other_threads_run_during_a_call(line):
    """The call is endless, and only another thread's work can stop it."""
    started, answered = threading.Event(), threading.Event()
    threading.Thread(target=lambda: started.wait() and answered.set(), daemon=True).start()

    def report(share):
        if answered.is_set():
            raise InterruptedError
        started.set()

    with pytest.raises(InterruptedError):
        tc.monte_carlo(line, trials=10**12, progress=report)


def test_models_and_results_made_from_lambdas_open_in_another_process():
    assumed, truth = tc.examples.unestimated_disturbances()
    options = {"outputs": {"ahead": lambda k: [1, k]}, "every": 3}
    results = tc.analyze(assumed, truth, **options), tc.monte_carlo(truth, trials=9, seed=1)
    code = """
        truth, analysis, runs = pickle.load(sys.stdin.buffer)
        again = tc.analyze(assumed, truth, outputs={"ahead": lambda k: [1, k]}, every=3)
        assert np.array_equal(again.smoothed.mse, analysis.smoothed.mse)
        again = tc.monte_carlo(truth, trials=9, seed=1)
        assert np.array_equal(again.smoothed.mse, runs.smoothed.mse)
        """
    python(code, input=pickle.dumps((truth, *results)))


def test_import_loads_no_heavy_package():
    code = "print([name for name in ('scipy', 'matplotlib', 'rich') if name in sys.modules])"
    assert python(code).stdout.strip() == b"[]"


def test_progress_rises_to_one(line):
    for call in (
        lambda report: tc.analyze(line.replace(steps=100_000), every=1000, progress=report),
        lambda report: tc.monte_carlo(line, trials=2_000_000, progress=report),
    ):
        shares = []
        call(shares.append)
        assert shares == sorted(shares)
        assert 0 <= shares[0] <= shares[-1] == 1


LONG_CALL = """
    signal.signal(signal.SIGALRM, signal.default_int_handler)
    signal.alarm(3)
    try:
        tc.monte_carlo(assumed, truth, trials=10**12, progress={})
    except KeyboardInterrupt:
        pass
    """


@on_posix
@pytest.mark.parametrize(
    ("on_terminal", "progress", "shown"),
    [(True, None, True), (True, False, False), (False, None, False), (False, True, True)],
)
def test_a_bar_shows_on_a_terminal_or_when_asked_for(on_terminal, progress, shown):
    reader, writer = os.openpty() if on_terminal else os.pipe()
    written = []

    def drain():
        try:
            while chunk := os.read(reader, 65536):
                written.append(chunk)
        except OSError:
            pass  # That is how a terminal ends.

    thread = threading.Thread(target=drain)
    thread.start()
    try:
        done = python(LONG_CALL.format(progress), stderr=writer, env=os.environ | {"TERM": "xterm"})
    finally:
        os.close(writer)
        thread.join()
        os.close(reader)
    assert done.stdout == b""
    assert b"Monte Carlo" in b"".join(written) if shown else not written
