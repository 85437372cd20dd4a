"""The exceptions and warnings of the package."""


class TruecovError(Exception):
    """The base of `ModelError` and `NumericalError`."""


class ModelError(TruecovError, ValueError):
    """The input makes no sense."""


class NumericalError(TruecovError, ArithmeticError):
    """The model is valid, but double precision cannot compute it."""


class PrecisionWarning(RuntimeWarning):
    """A result has lost most of its digits to rounding."""


class FileWarning(UserWarning):
    """A file was read, but something in it had to be guessed or left out."""
