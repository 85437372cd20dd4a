"""A user's functions, kept so that a model pickles and loads whether or not they do."""

import pickle
import threading
import uuid
import warnings
import weakref
from collections.abc import Mapping
from contextlib import suppress
from typing import Any

from .._base.errors import ModelError
from .function import BatchFunction

Functions = tuple[BatchFunction, Mapping[str, BatchFunction]]

_LIVE: "weakref.WeakValueDictionary[uuid.UUID, Kept]" = weakref.WeakValueDictionary()
# These were asked for a pickle and have none. A copy may need them after the original is gone.
_UNPICKLED: list["Kept"] = []
_LOCK = threading.RLock()


class Kept:
    """A function and its given Jacobians. A pickle holds them as bytes, which are loaded late."""

    def __init__(self, functions: Functions) -> None:
        self._token, self._name = uuid.uuid4(), functions[0].name
        self._functions: Functions | None = functions
        self._bytes: bytes | None = None
        _LIVE[self._token] = self

    def get(self) -> Functions:
        if self._functions is None:
            self._functions = self._loaded()
        return self._functions

    def _loaded(self) -> Functions:
        lost = f"this copy of the model has lost its {self._name} function"
        if not self._bytes:
            raise ModelError(
                f"{lost}, which could not be pickled; define it at the top level of a module, or "
                f"install cloudpickle, or call linearize again in this process"
            )
        try:
            functions: Functions = pickle.loads(self._bytes)
        except Exception as error:
            raise ModelError(
                f"{lost}, which does not load here ({error!r}); make its module importable, or "
                f"call linearize again in this process"
            ) from error
        return functions

    def __getstate__(self) -> dict[str, Any]:
        with _LOCK:
            if self._bytes is None:
                # A method's object may hold the model, and so lead back here.
                self._bytes = b""
                self._bytes = _dumped(self._functions)
                if not self._bytes:
                    _UNPICKLED.append(self)
            return vars(self) | {"_functions": None}

    def __setstate__(self, state: dict[str, Any]) -> None:
        vars(self).update(state)
        if (live := _LIVE.get(self._token)) is not None:
            self._functions = live._functions

    def __deepcopy__(self, memo: dict[int, object]) -> "Kept":
        return self


def _dumped(functions: object) -> bytes:
    """Empty if they cannot be pickled."""
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        with suppress(Exception):
            return pickle.dumps(functions)
        with suppress(Exception):
            import cloudpickle

            return bytes(cloudpickle.dumps(functions))
    return b""
