"""The progress bar of a long call."""

import sys
import time
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager
from typing import TypeAlias

from .errors import ModelError

Report: TypeAlias = Callable[[float], object]
ProgressLike: TypeAlias = bool | Report | None

# A call that ends sooner shows no bar, unless one was asked for.
_PATIENCE_SECONDS = 1.0


@contextmanager
def reporter(progress: ProgressLike, title: str) -> Iterator[Report | None]:
    """What to call with the share that is done, if anything."""
    if not (progress is None or isinstance(progress, bool) or callable(progress)):
        raise ModelError(f"progress must be True, False, None or a function, not {progress!r}")
    if progress is False or (progress is None and not _on_terminal()):
        yield None
        return
    with ExitStack() as stack:
        report = progress if callable(progress) else _Bar(title, bool(progress), stack)
        yield report
        if progress is not None:
            report(1.0)


def _on_terminal() -> bool:
    try:
        return bool(sys.stderr.isatty())
    except (AttributeError, ValueError):
        return False


class _Bar:
    def __init__(self, title: str, asked_for: bool, stack: ExitStack) -> None:
        self._title, self._asked_for, self._stack = title, asked_for, stack
        self._due = time.monotonic() + (0 if asked_for else _PATIENCE_SECONDS)
        self._show: Report | None = None

    def __call__(self, share: float) -> None:
        if time.monotonic() >= self._due:
            self._show = self._show or self._open()
            self._show(share)

    def _open(self) -> Report:
        from rich.console import Console
        from rich.progress import Progress

        bar = Progress(
            console=Console(stderr=True, force_jupyter=False),
            auto_refresh=False,
            transient=not self._asked_for,
            redirect_stdout=False,
            redirect_stderr=False,
        )
        task = self._stack.enter_context(bar).add_task(self._title, total=1)
        return lambda share: bar.update(task, completed=share, refresh=True)
