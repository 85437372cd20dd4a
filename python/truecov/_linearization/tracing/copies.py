"""Copies of a user's function and of all that it reaches, for the run on symbols.

The copies see stand-ins for NumPy and `math`. What they store, in a cache, an attribute or a
buffer, is stored in a copy too. So the user's own objects never hold a symbol.
"""

import builtins
import copy
import dis
import enum
import functools
import random
import threading
from abc import ABCMeta
from collections import deque
from collections.abc import Callable, Iterator
from contextlib import suppress
from itertools import pairwise
from types import (
    BuiltinMethodType,
    CellType,
    CodeType,
    FunctionType,
    GetSetDescriptorType,
    MemberDescriptorType,
    MethodType,
    ModuleType,
    SimpleNamespace,
)
from typing import Any, cast

import numpy as np

from .recording import COPIED, Recording, Untraceable, is_library, package_of, place
from .stand_ins import BUILTINS, FIXED, Refused, Routine
from .symbols import boxed

Value = Any

_PLAIN = int, float, complex, str, bytes, type(None), np.generic, enum.Enum
_GENERATORS = np.random.Generator, np.random.RandomState, random.Random
_CACHED = type(functools.cache(abs))
_SLOTS = MemberDescriptorType, GetSetDescriptorType
_NOT_COPIED = {"__slots__", "__del__", "__init_subclass__", "__annotations__", "_abc_impl"}
_AS_IN_NUMPY = "norm", "solve", "inv", "det", "block_diag"
_MOST_COPIES = 200_000
# A larger array is data and no buffer. It is lent read-only.
_LARGEST_BUFFER = 10_000


class _Globals(dict[str, Value]):
    """A module's names, each copied when it is first used."""

    def __init__(self, original: dict[str, Value], copied: Callable[[Value], Value]) -> None:
        self._original, self._copied = original, copied

    def __missing__(self, name: str) -> Value:
        self[name] = self._copied(self._original[name])
        return self[name]


class _Module:
    def __init__(self, original: ModuleType, names: _Globals) -> None:
        object.__setattr__(self, "_parts", (original, names))

    def __getattr__(self, name: str) -> Value:
        original, names = self._parts
        return names[name] if name in names else names._copied(getattr(original, name))

    def __setattr__(self, name: str, value: Value) -> None:
        self._parts[1][name] = value


class Copies:
    """With `is_writable`, arrays of floats become ones that symbols can be written into."""

    def __init__(self, recording: Recording, is_writable: bool) -> None:
        self._recording, self._is_writable = recording, is_writable
        # Each original is kept beside its copy, so that no other object takes its identity.
        self._known: dict[int, tuple[Value, Value]] = {}
        self._globals: dict[int, _Globals] = {}
        self._builtins = BUILTINS | {"__import__": self._import}

    def of(self, value: Value) -> Value:
        if isinstance(value, _PLAIN):
            return value
        if id(value) in FIXED:
            return FIXED[id(value)]
        if id(value) not in self._known:
            if len(self._known) > _MOST_COPIES:
                raise Untraceable("it reaches too many objects")
            self._keep(value, self._copy(value))
        return self._known[id(value)][1]

    def _keep(self, value: Value, twin: Value) -> Value:
        """Before its parts are copied, since they may lead back to it."""
        self._known[id(value)] = value, twin
        return twin

    def _import(self, *arguments: Value, **options: Value) -> Value:
        return self.of(builtins.__import__(*arguments, **options))

    def _copy(self, value: Value) -> Value:
        if _is_random(value):
            return Refused(self._recording, "it draws random numbers")
        if isinstance(value, np.vectorize):
            return Refused(self._recording, "it calls np.vectorize")
        if isinstance(value, ModuleType):
            return _Module(value, self._names(vars(value)))
        if isinstance(value, type):
            return self._class(value)
        if isinstance(value, np.ndarray):
            return self._array(value)
        if _is_routine(value):
            return Routine(value, self._is_writable)
        if isinstance(value, FunctionType):
            return value if is_library(value.__globals__.get("__name__")) else self._function(value)
        if isinstance(value, MethodType):
            return MethodType(self.of(value.__func__), self.of(value.__self__))
        if isinstance(value, BuiltinMethodType):
            is_bound = isinstance(value.__self__, list | dict | set | deque | np.ndarray)
            return getattr(self.of(value.__self__), value.__name__) if is_bound else value
        if isinstance(value, functools.partial):
            return functools.partial(
                self.of(value.func), *self.of(value.args), **self.of(value.keywords)
            )
        if isinstance(value, _CACHED):
            return self.of(value.__wrapped__)
        if isinstance(value, staticmethod | classmethod):
            return type(value)(self.of(value.__func__))
        if type(value) is property:
            return property(*map(self.of, (value.fget, value.fset, value.fdel)))
        if isinstance(value, tuple):
            is_open = type(value) is tuple or hasattr(value, "_fields")
            return tuple.__new__(self.of(type(value)), map(self.of, value)) if is_open else value
        return self._instance(value)

    def _names(self, original: dict[str, Value]) -> _Globals:
        if id(original) not in self._globals:
            names = self._globals[id(original)] = _Globals(original, self.of)
            for key in {"__name__", "__package__", "__spec__"} & original.keys():
                names[key] = original[key]
            names.update({"__builtins__": self._builtins, COPIED: True})
        return self._globals[id(original)]

    def _array(self, array: Value) -> Value:
        if array.size > _LARGEST_BUFFER and array.dtype != object:
            view = array.view()
            view.flags.writeable = False
            return view
        is_floats = type(array) is np.ndarray and array.dtype == np.float64
        return boxed(array) if is_floats and self._is_writable else array.copy()

    def _function(self, function: FunctionType) -> Value:
        cells = function.__closure__ or ()
        fresh = [cell for cell in cells if id(cell) not in self._known]
        for cell in fresh:
            self._keep(cell, CellType())
        names, code = self._names(function.__globals__), function.__code__
        twin = FunctionType(code, names, function.__name__, None, tuple(map(self.of, cells)))
        line = next(_handlers(code), None)
        found = self._keep(function, twin if line is None else self._watched(twin, line))
        for cell in fresh:
            # A cell is empty until its variable is assigned.
            with suppress(ValueError):
                self.of(cell).cell_contents = self.of(cell.cell_contents)
        twin.__defaults__ = self.of(function.__defaults__)
        twin.__kwdefaults__ = self.of(function.__kwdefaults__)
        found.__dict__.update(self.of(vars(function)))
        return found

    def _watched(self, function: FunctionType, line: int) -> Value:
        """Numbers can raise where symbols do not, and the trace would then lack the handler."""
        recording = self._recording

        def watched(*arguments: Value, **options: Value) -> Value:
            before, found = recording.operations, function(*arguments, **options)
            if recording.operations > before:
                reason = "it catches exceptions" + place(function.__code__.co_filename, line)
                raise Untraceable(reason)
            return found

        return watched

    def _class(self, original: type) -> type:
        """A class with copies of the bases, methods and attributes, if it is one of the user's."""
        names = vars(original)
        is_compiled = isinstance(names.get("__new__"), BuiltinMethodType)
        is_ordinary = type(original) in (type, ABCMeta) and not issubclass(original, BaseException)
        if is_library(original.__module__) or is_compiled or not is_ordinary:
            return original
        bases = tuple(map(self.of, original.__bases__))
        if id(original) in self._known:
            return cast("type", self._known[id(original)][1])
        first = {key: names[key] for key in ("__module__", "__orig_bases__") if key in names}
        twin: type = self._keep(original, type(original)(original.__name__, bases, first))
        for name, value in [*names.items()]:
            if name not in _NOT_COPIED and not isinstance(value, _SLOTS):
                setattr(twin, name, self.of(value))
        return twin

    def _instance(self, value: Value) -> Value:
        kind = type(value)
        if (twin := self._blank(value)) is value:
            return value
        self._keep(value, twin)
        if isinstance(value, dict):
            for key, own in [*value.items()]:
                twin[key] = self.of(own)
        elif isinstance(value, list | deque):
            twin.clear()
            twin.extend(map(self.of, value))
        if hasattr(value, "__dict__") and twin.__dict__ is not twin:
            twin.__dict__.update({name: self.of(own) for name, own in vars(value).items()})
        for base in kind.__mro__:
            for name, slot in vars(base).items() if "__slots__" in vars(base) else ():
                if isinstance(slot, MemberDescriptorType):
                    with suppress(AttributeError):
                        object.__setattr__(twin, name, self.of(slot.__get__(value)))
        return twin

    def _blank(self, value: Value) -> Value:
        """An object to take copies of this one's parts, or itself if it is to be shared."""
        kind = self.of(type(value))
        if hasattr(kind, "__del__"):
            # The end of a copy would close a file that the original still needs.
            return value
        if isinstance(value, list | dict | set | deque | SimpleNamespace):
            return copy.copy(value)
        if kind is threading.local:
            return kind()
        if not is_library(kind.__module__):
            # A compiled class has no attributes that could be copied.
            with suppress(TypeError):
                return object.__new__(kind)
        return value


def _is_random(value: Value) -> bool:
    owner = value.__self__ if isinstance(value, MethodType | BuiltinMethodType) else value
    return isinstance(owner, _GENERATORS) or value is np.random.default_rng


def _is_routine(value: Value) -> bool:
    if isinstance(value, np.ufunc) or value is np.r_ or value is np.c_:
        return True
    if not isinstance(value, FunctionType | BuiltinMethodType | type(np.where) | type(np.sum)):
        return False
    module = getattr(value, "__module__", None) or ""
    is_shared = module.startswith("scipy.linalg") and value.__name__ in _AS_IN_NUMPY
    return is_shared or package_of(module) == "numpy"


def _handlers(code: CodeType) -> Iterator[int]:
    """The lines of its `except` clauses, and of those of the functions that it defines."""
    instructions = [*dis.get_instructions(code)] if code.co_exceptiontable else []
    for before, own in pairwise(instructions):
        is_bare = before.opname == "PUSH_EXC_INFO" and own.opname == "POP_TOP"
        if is_bare or own.opname == "CHECK_EXC_MATCH":
            yield (own.positions and own.positions.lineno) or code.co_firstlineno
    for constant in code.co_consts:
        if isinstance(constant, CodeType):
            yield from _handlers(constant)
