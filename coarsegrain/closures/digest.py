"""A digest of a user's function, so that an old result is never served for an edited closure.

It covers the function's code and everything that the code names: constants, tables, weights, and the user's
other functions, classes and modules. Installed libraries enter by name only.
"""

import functools
import hashlib
import sys
from collections.abc import Iterator, Mapping, Set
from contextlib import suppress
from numbers import Number
from pathlib import PurePath
from types import CodeType, FunctionType, MethodType, ModuleType
from typing import Any

import numpy as np

from coarsegrain.io.packages import is_library


def digest_of(function: Any, *more: Any) -> str:
    """A short hash of a function, which counts as the user's own even if it is installed, and of other values."""
    package = _package(getattr(getattr(function, "func", function), "__module__", None))
    digest = hashlib.sha256()
    for part in _Walk(package).describe((function, *more), ()):
        digest.update(part if isinstance(part, bytes) else part.encode(errors="replace"))
        digest.update(b"\0")
    return digest.hexdigest()[:12]


def _package(module: str | None) -> str:
    return (module or "").partition(".")[0]


def _names(code: CodeType) -> tuple[str, ...]:
    inner = (name for value in code.co_consts if isinstance(value, CodeType) for name in _names(value))
    return (*code.co_names, *inner)


class _Walk:
    def __init__(self, own_package: str) -> None:
        self.own_package = own_package
        self.seen: dict[Any, Any] = {}  # it holds each value, so that no id is used twice

    def is_library(self, module: str | None) -> bool:
        return is_library(_package(module), self.own_package)

    def describe(self, value: Any, names: tuple[str, ...]) -> Iterator[str | bytes]:
        """`names` are those that the calling code mentions, which say what it reads from a module."""
        if isinstance(value, bytes):
            yield value
        elif value is None or isinstance(value, Number | str | PurePath | range | slice):
            yield repr(value)
        elif (key := (id(value), names if isinstance(value, ModuleType) else ())) not in self.seen:
            self.seen[key] = value
            yield type(value).__name__
            names = _names(value.__code__) if isinstance(value, FunctionType) else names
            for part in self.parts(value, names):
                yield from self.describe(part, names)

    def parts(self, value: Any, names: tuple[str, ...]) -> list[Any]:
        if isinstance(value, Mapping):
            return [part for item in value.items() for part in item]
        if isinstance(value, Set):
            return sorted(value, key=repr)
        if isinstance(value, list | tuple):
            return list(value)
        if isinstance(value, CodeType):
            return [value.co_code, *value.co_names, *value.co_consts]
        if isinstance(value, functools.partial):
            return [value.func, *value.args, value.keywords]
        if isinstance(value, MethodType):
            return [value.__func__, value.__self__]
        if isinstance(value, property | functools.cached_property):
            return [value.fget if isinstance(value, property) else value.func]
        if isinstance(value, FunctionType):
            return self.parts_of_function(value, names)
        if isinstance(value, ModuleType):
            used = [] if self.is_library(value.__name__) else [vars(value).get(name) for name in names]
            return [value.__name__, *used]
        if isinstance(value, type):
            if self.is_library(value.__module__):
                return [value.__qualname__]
            members = vars(value).items()
            return [*value.__bases__, *(v for k, v in members if not k.startswith("__") or k == "__call__")]
        if hasattr(value, "__array__"):
            with suppress(Exception):  # an array on a GPU, for one, is left to the trial's output
                array = np.asarray(value.detach() if hasattr(value, "detach") else value)
                content = array.tolist() if array.dtype == object else array.tobytes()
                return [str(array.dtype), *array.shape, content]
        if hasattr(value, "__wrapped__"):  # cached, compiled or static functions
            return [value.__wrapped__]
        # A library's callable may be a network with weights. Its other objects, such as loggers, are not read.
        is_opaque = self.is_library(type(value).__module__) and not callable(value)
        if is_opaque and type(value).__name__ != "SimpleNamespace":
            return []
        return [type(value), getattr(value, "__name__", None), getattr(value, "__dict__", None)]

    def parts_of_function(self, function: FunctionType, names: tuple[str, ...]) -> list[Any]:
        captured = []
        for cell in function.__closure__ or ():
            with suppress(ValueError):  # a variable that is not yet set
                captured.append(cell.cell_contents)
        if self.is_library(function.__globals__.get("__name__")):
            return [function.__qualname__, *captured]
        # A module that is imported inside the function is not among its globals.
        imported = (sys.modules.get(name) for name in names)
        modules = [module for module in imported if module and not self.is_library(module.__name__)]
        used = [function.__globals__.get(name) for name in names]
        defaults = function.__defaults__, function.__kwdefaults__, vars(function)
        return [function.__code__, *defaults, *captured, *used, *modules]
