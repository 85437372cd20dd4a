"""Reading within a size limit and with clear errors, and writing all or nothing."""

import os
import secrets
import shutil
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import BinaryIO, TypeAlias

from . import _core
from .errors import ModelError

PathLike: TypeAlias = str | os.PathLike[str]

MOST_TEXT_BYTES = 100_000_000
MOST_ARRAY_BYTES = 4_000_000_000


def to_path(path: object) -> Path:
    if not isinstance(path, str | os.PathLike) or "\0" in str(path):
        raise ModelError(f"a path must be a text or a Path, not {path!r}")
    return Path(path)


def require_size(size: float, limit: int, what: object) -> None:
    if size > limit:
        raise ModelError(f"{what} has {size / 1e6:,.0f} MB, and the limit is {limit / 1e6:,.0f} MB")


def require_room(size: float, what: object) -> None:
    """Before it is read, since the system would rather kill the process than refuse the memory."""
    if not _core.has_room(size):
        raise MemoryError(
            f"{what} needs {size / 1e9:,.1f} GB of memory, which is more than is free"
        )


def memory_message(error: MemoryError) -> str:
    """Python's own error has no words, and NumPy's does not say what is short."""
    if "memory" in str(error):
        return str(error)
    detail = f" ({error})" if str(error) else ""
    return f"out of memory{detail}; use smaller files, or fewer steps or states"


def require_file(path: Path, limit: int) -> None:
    """A device or a pipe has no size, and could be endless."""
    size = path.stat().st_size
    if not path.is_file():
        raise ModelError(f"{path} is not a plain file")
    require_size(size, limit, path)


def require_writable(path: Path) -> None:
    if path.exists() and not path.is_file():
        raise ModelError(f"cannot write {path}: it is not a plain file")
    if not path.resolve().parent.is_dir():
        raise ModelError(f"cannot write {path}: its folder does not exist")


@contextmanager
def readable(path: Path, kind: str) -> Iterator[None]:
    """The libraries that read these files raise all manner of errors for a damaged one."""
    try:
        yield
    except (ModelError, MemoryError, ImportError, PermissionError):
        raise
    except Exception as error:
        is_pickle = "pickle" in str(error) or "Python objects" in str(error)
        reason = (
            "it is damaged, or holds Python objects, which are never loaded" if is_pickle else error
        )
        raise ModelError(f"{path} cannot be read as {kind}: {reason}") from None


@contextmanager
def replacing(path: PathLike) -> Iterator[BinaryIO]:
    """A new file, which takes the old one's place only once it is whole."""
    require_writable(to_path(path))
    target = to_path(path).resolve()
    draft = target.with_name(f".truecov-{secrets.token_hex(6)}.tmp")
    try:
        with draft.open("xb") as file:
            yield file
            file.flush()
            os.fsync(file.fileno())
        if target.exists():
            shutil.copymode(target, draft)
        os.replace(draft, target)
    except OSError as error:
        error.filename = os.fspath(path)
        raise
    finally:
        draft.unlink(missing_ok=True)
