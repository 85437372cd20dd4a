"""Tasks on a user's executor."""

from collections import deque
from collections.abc import Callable, Generator, Iterable
from concurrent.futures import CancelledError, Executor, Future, wait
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
        pending.extend(executor.submit(task, item) for item in items)
        while pending:
            # `wait` overlooks a cancelled future until a worker takes it up, which none may do.
            if any(future.cancelled() for future in pending):
                raise CancelledError("the executor cancelled a task of this call")
            if wait([pending[0]], timeout=0.2).done:
                yield pending.popleft().result()
    finally:
        for future in pending:
            future.cancel()
