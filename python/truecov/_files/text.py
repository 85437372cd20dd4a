"""The text of a file, in whatever encoding it was saved."""

import codecs
import re
import unicodedata
import warnings
from pathlib import Path

from .._base.disk import MOST_TEXT_BYTES, require_file
from .._base.errors import FileWarning, ModelError

# The longer marks come first, since one starts with another.
_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF8: "utf-8",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
}
_PACKED = {
    b"PK\x03\x04": "a zip or Excel file",
    b"\xd0\xcf\x11\xe0": "an Excel file",
    b"\x1f\x8b": "compressed",
}
# Windows's pages for the West, Central Europe, Cyrillic, Greek and East Asia, and two older ones.
_CODE_PAGES = [
    "cp1252",
    "cp1250",
    "cp1251",
    "cp1253",
    "cp932",
    "gb18030",
    "cp949",
    "cp850",
    "mac_roman",
]


def read_text(path: Path, encoding: str | None) -> str:
    """With plain line ends. `encoding` is for a file that neither marks its own nor is UTF-8."""
    require_file(path, MOST_TEXT_BYTES)
    raw = path.read_bytes()
    for start, kind in _PACKED.items():
        if raw.startswith(start):
            raise ModelError(f"{path} is {kind}; save it as plain text")
    name = _evident_encoding(raw) or encoding or _guess(raw, path)
    try:
        text = raw.decode(name)
    except (UnicodeError, LookupError) as error:
        raise ModelError(f"{path} cannot be read as {name}: {error}") from None
    if "\0" in text:
        raise ModelError(f"{path} is not text: it holds NUL bytes")
    # Old DOS programs end a file with Ctrl-Z.
    text = text.lstrip("\ufeff").rstrip("\x1a")
    if "\r" in text:
        text = re.sub("\r\r+", "\r", text).replace("\r\n", "\n").replace("\r", "\n")
    return unicodedata.normalize("NFC", text)


def _evident_encoding(raw: bytes) -> str | None:
    for mark, name in _MARKS.items():
        if raw.startswith(mark):
            return name
    head = raw[:4096]
    for name, high_bytes in ("utf-16-le", head[1::2]), ("utf-16-be", head[::2]):
        if high_bytes.count(0) > len(head) / 4:
            return name
    try:
        raw.decode()
    except UnicodeError:
        return None
    return "utf-8"


def _guess(raw: bytes, path: Path) -> str:
    from charset_normalizer import from_bytes

    # Numbers say nothing of the code page.
    sample = b"\n".join([line for line in raw.splitlines() if not line.isascii()][:200])
    matches = from_bytes(sample, cp_isolation=_CODE_PAGES, threshold=0.5)
    if not matches:
        raise ModelError(f"{path} is not UTF-8, and its encoding is unclear; give the encoding")
    least = min(match.chaos for match in matches)
    likely = {name for m in matches if m.chaos <= least + 0.1 for name in m.could_be_from_charset}
    name = next(page for page in _CODE_PAGES if page in likely)
    message = f"{path} is not UTF-8, and was read as {name}; if names look wrong, give the encoding"
    warnings.warn(message, FileWarning, stacklevel=2)
    return name
