"""Opens a scenario or a saved result."""

from typing import Any

from .._base.disk import PathLike, to_path
from .._results.loading import read_result
from .scenario import read_scenario


def load(path: PathLike, *, encoding: str | None = None) -> Any:  # noqa: ANN401
    """The `Scenario` in a TOML file, or the result that `save` wrote.

    Args:
        encoding: Of text files that are neither UTF-8 nor UTF-16. Without it, it is guessed, with a
            `FileWarning`.

    Raises:
        ModelError: The file makes no sense.
        OSError: It cannot be opened.

    Example:
        >>> tc.analyze(*tc.examples.wrong_noise()).save("result.npz")
        >>> tc.load("result.npz").states
        ('position', 'velocity')
    """
    path = to_path(path)
    is_archive = path.suffix.lower() == ".npz"
    if path.is_file():
        with path.open("rb") as file:
            is_archive |= file.read(4) == b"PK\x03\x04"
    else:
        is_archive = False
    return read_result(path) if is_archive else read_scenario(path, encoding)
