"""What one run of a function on symbols has met, and why it had to stop."""

import inspect
import sys
from collections.abc import Iterable
from dataclasses import dataclass, field
from pathlib import PurePath
from types import FrameType
from typing import Literal, NoReturn, TypeAlias

# How an operation fails to be smooth. Stairs are jumps that may be a quantizer's.
Break: TypeAlias = Literal["kink", "jump", "stairs"]

# Marks the globals of the copies that are run in place of the user's functions.
COPIED = "__traced_copy__"
# Each takes some tens of microseconds to record.
MOST_OPERATIONS = 100_000
TOO_LARGE = "it has too many operations"

_STANDARD = str(PurePath(inspect.__file__).parent)
_LIBRARIES = {
    *("numpy", "scipy", "pandas", "xarray", "matplotlib", "mpmath", "sympy", "casadi"),
    *("jax", "jaxlib", "torch", "tensorflow", "numba", "astropy", "pint", "truecov"),
}


class Untraceable(BaseException):
    """Holds the reason. It is no `Exception`, so that a handler in a library does not hide it."""


@dataclass
class Recording:
    """
    Attributes:
        is_guarded: All roots get a slope of zero where theirs is infinite, not only limited ones.
        breaks: The place of the first of each kind, among operations on the state or parameters.
        switches_in_time: Whether something jumps that depends on the time alone.
        refusal: The first reason to stop. It stands even if the function catches the exception.
    """

    is_guarded: bool = False
    operations: int = 0
    breaks: dict[Break, str] = field(default_factory=dict)
    switches_in_time: bool = False
    refusal: str = ""

    def count(self) -> None:
        self.operations += 1
        if self.operations > MOST_OPERATIONS:
            self.refusal = self.refusal or TOO_LARGE
            raise Untraceable(self.refusal)

    def note(self, kind: Break, is_on_state: bool) -> None:
        if not is_on_state:
            self.switches_in_time |= kind != "kink"
        elif kind not in self.breaks:
            self.breaks[kind] = located("", _stack(), names_library=False)

    def refuse(self, reason: str) -> NoReturn:
        self.refusal = self.refusal or located(reason, _stack())
        raise Untraceable(self.refusal)


def package_of(module: object) -> str:
    return module.partition(".")[0] if isinstance(module, str) else ""


def is_library(module: object) -> bool:
    """Whether the code of this module is run as it is. Any other counts as the user's."""
    package = package_of(module)
    if package not in sys.stdlib_module_names:
        return package in _LIBRARIES
    # The user's own `trace.py` or `profile.py` can take the name of a standard module.
    file = getattr(sys.modules.get(package), "__file__", None) or _STANDARD
    return file.startswith(_STANDARD) or not file.endswith(".py")


def place(file: str, line: int | None) -> str:
    return f" (line {line} of {PurePath(file).name})"


def located(
    reason: str, frames: Iterable[tuple[FrameType, int]], names_library: bool = True
) -> str:
    """The reason with the user's last line. `frames` start at the innermost."""
    library = ""
    for frame, line in frames:
        if COPIED in frame.f_globals:
            reason = f"it calls into {library}" if library and names_library else reason
            return reason + place(frame.f_code.co_filename, line)
        package = package_of(frame.f_globals.get("__name__"))
        if package not in ("truecov", "numpy", *sys.stdlib_module_names):
            library = "SciPy" if package == "scipy" else package
    return reason


def _stack() -> Iterable[tuple[FrameType, int]]:
    frame = inspect.currentframe()
    while frame:
        yield frame, frame.f_lineno
        frame = frame.f_back
