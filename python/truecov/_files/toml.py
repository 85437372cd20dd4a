"""TOML, within limits that keep its parser, and every message about its values, quick and safe."""

import re
import tomllib
from typing import Any

from .._base.errors import ModelError

# A scenario needs eight levels at most.
_MOST_LEVELS = 32
_TOO_DEEP = f"keys, tables or arrays are nested more than {_MOST_LEVELS} deep"
# Python refuses to print far longer integers, and no double holds these.
_MOST_BITS = 1024

_PART = r"""(?:[\w-]++|"(?:[^"\\\n]|\\.)*+"?+|'[^'\n]*+'?+)"""
_LONG_TEXT = r'''"""(?:[^"\\]|\\.|"(?!""))*+"{0,5}|''' + r"""'''(?:[^']|'(?!''))*+'{0,5}"""
_TOKEN = re.compile(
    rf"{_LONG_TEXT}|#[^\n]*+|(?P<deep>(?:{_PART}[ \t]*+\.[ \t]*+){{{_MOST_LEVELS}}})|{_PART}",
    re.DOTALL,
)


def parse(text: str) -> dict[str, Any]:
    # The parser's time and memory grow with the square of a dotted key's length.
    for token in _TOKEN.finditer(text):
        if token.lastgroup:
            line = text.count("\n", 0, token.start()) + 1
            raise ModelError(f"line {line}: {_TOO_DEEP}")
    try:
        document = tomllib.loads(text)
    except RecursionError:
        raise ModelError(_TOO_DEEP) from None
    except ValueError as error:
        curly = "; use straight quotes" * any(mark in text for mark in "\u201c\u201d")
        raise ModelError(f"this is not valid TOML: {error}{curly}") from None
    _check(document, ())
    return document


def _check(value: object, keys: tuple[str, ...], level: int = 0) -> None:
    if level > _MOST_LEVELS:
        raise ModelError(f"{'.'.join(keys[:2])}: {_TOO_DEEP}")
    if isinstance(value, dict):
        for key, own in value.items():
            _check(own, (*keys, key), level + 1)
    elif isinstance(value, list):
        for own in value:
            _check(own, keys, level + 1)
    elif isinstance(value, int) and value.bit_length() > _MOST_BITS:
        raise ModelError(f"{'.'.join(keys)} holds a number too large for double precision")
