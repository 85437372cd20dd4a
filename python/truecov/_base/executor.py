"""Tasks on a user's executor."""

import os
import signal
import threading
from collections import deque
from collections.abc import Callable, Generator, Iterable, Iterator
from concurrent.futures import CancelledError, Executor, Future, wait
from contextlib import contextmanager
from types import FrameType
from typing import TypeVar

from .errors import ModelError

Item = TypeVar("Item")
Result = TypeVar("Result")


def require_executor(executor: object) -> None:
    if not isinstance(executor, Executor):
        hint = "; use its get_executor()" if hasattr(executor, "get_executor") else ""
        raise ModelError(
            f"executor must be a concurrent.futures.Executor, not {type(executor).__name__}{hint}"
        )


def in_order(
    executor: Executor, task: Callable[[Item], Result], items: Iterable[Item]
) -> Generator[Result, None, None]:
    """Like `executor.map`, but it hears Ctrl-C on every system. Closing it cancels the rest."""
    pending: deque[Future[Result]] = deque()
    try:
        for item in items:
            with _ctrl_c_deferred():
                pending.append(executor.submit(task, item))
        while pending:
            with _ctrl_c_deferred():
                # `wait` overlooks a cancelled future until a worker takes it up, which none may do.
                if any(future.cancelled() for future in pending):
                    raise CancelledError("the executor cancelled a task of this call")
                is_done = wait([pending[0]], timeout=0.2).done
                results = [pending.popleft().result()] if is_done else []
            yield from results
    finally:
        with _ctrl_c_deferred():
            for future in pending:
                future.cancel()


@contextmanager
def _ctrl_c_deferred() -> Iterator[None]:
    """An interrupt inside `concurrent.futures` can leave one of its locks held, and the pool hung.

    A second Ctrl-C acts at once, in case the executor blocks.
    """
    handler, process = signal.getsignal(signal.SIGINT), os.getpid()
    if not callable(handler) or threading.current_thread() is not threading.main_thread():
        yield
        return
    is_owed = False

    def defer(number: int, frame: FrameType | None) -> None:
        nonlocal is_owed
        # A worker that is forked meanwhile inherits this handler for good.
        is_owed = not is_owed and os.getpid() == process
        if not is_owed:
            handler(number, frame)

    signal.signal(signal.SIGINT, defer)
    try:
        yield
    finally:
        signal.signal(signal.SIGINT, handler)
        if is_owed:
            handler(signal.SIGINT, None)
