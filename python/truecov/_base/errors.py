"""The exceptions and warnings of the package."""

import inspect
import warnings
from collections.abc import Iterable
from typing import TypeAlias

# From the core: whether each is about the model and not about precision, and its message.
CoreWarnings: TypeAlias = Iterable[tuple[bool, str]]


class TruecovError(Exception):
    """The base of `ModelError` and `NumericalError`."""


class ModelError(TruecovError, ValueError):
    """The input makes no sense."""


class NumericalError(TruecovError, ArithmeticError):
    """The model is valid, but double precision cannot compute it."""


class PrecisionWarning(RuntimeWarning):
    """A result may be off by more than a millionth of its sigma, through rounding."""


class ModelWarning(UserWarning):
    """The input is valid, but probably not what was meant."""


class FileWarning(UserWarning):
    """A file was read, but something in it had to be guessed or left out."""


def warn(message: str, category: type[Warning]) -> None:
    """Warns at the user's line, however deep in the package the call is."""
    frame, level = inspect.currentframe(), 1
    while frame and frame.f_globals.get("__name__", "").partition(".")[0] == "truecov":
        frame, level = frame.f_back, level + 1
    warnings.warn(message, category, stacklevel=level)


def pass_on(found: CoreWarnings) -> None:
    for is_about_model, message in dict.fromkeys(found):
        warn(message, ModelWarning if is_about_model else PrecisionWarning)
