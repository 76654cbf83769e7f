"""The one way that loops are compiled.

An array that a compiled function writes must not overlap any of its other arguments.
"""

import os
import stat
import sys
import tempfile
import zlib
from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager, suppress
from functools import cache
from pathlib import Path
from types import ModuleType
from typing import Any, TypeVar, cast

import numba
import numpy as np
from numba.core.caching import FunctionCache
from numba.core.compiler import Compiler
from numba.extending import register_jitable

from coarsegrain import compiling

Function = TypeVar("Function", bound=Callable[..., Any])


class _WithoutOverlap(Compiler):
    """Spares each loop the code that checks whether its arrays overlap, which is slow to compile and to run."""

    def define_pipelines(self) -> Any:
        self.state.flags.noalias = True
        return super().define_pipelines()


_OPTIONS: dict[str, Any] = {
    "error_model": "numpy",
    "no_cfunc_wrapper": True,
    "pipeline_class": _WithoutOverlap,
}
_MODULES_WITH_KERNELS: set[str] = set()


class _OptionalCache(FunctionCache):
    """A damaged entry is compiled again, and one that cannot be written is left out. Numba would raise."""

    def __init__(self, function: Any, allocates: bool) -> None:
        super().__init__(function)
        self.allocates = allocates

    def load_overload(self, sig: Any, target_context: Any) -> Any:
        # Numba would first import and set up its whole compiler. Of that, cached code needs only the allocator.
        found, load = None, super().load_overload if self.allocates else self._load_overload
        with self._forget_on_failure():
            found = load(sig, target_context)
        if found is None:
            compiling.KERNELS.add(id(self))
        return found

    def save_overload(self, sig: Any, data: Any) -> None:
        compiling.KERNELS.discard(id(self))
        with self._forget_on_failure():
            super().save_overload(sig, data)

    @contextmanager
    def _forget_on_failure(self) -> Iterator[None]:
        try:
            yield
        except Exception:  # unpickling a damaged file may raise anything
            # The index is written first, so it may now point to a file that holds older code.
            with suppress(OSError):
                os.remove(self._cache_file._index_path)


def kernel(function: Function) -> Function:
    """Compile a loop that releases the GIL and keeps IEEE NaN handling, cached on disk. It cannot make arrays."""
    return _compiled(function)


def allocating(function: Function) -> Function:
    """A kernel that may make arrays. Numba then counts the references of each slice, with a slow atomic step."""
    return _compiled(function, allocates=True)


def helper(function: Function) -> Function:
    """A loop that only kernels call. It compiles faster than a kernel, since Python needs no way into it."""
    return _part(function)


def fused(function: Function) -> Function:
    """A helper that may multiply and add in one step. Beware: ab − ab is then not exactly zero."""
    return _part(function, fastmath={"contract"})


def summing(function: Function) -> Function:
    """A helper whose additions may be made in any order, which lets a sum over cells be vectorised."""
    return _part(function, fastmath={"reassoc", "contract"})


def inlined(function: Function) -> Function:
    """Part of a loop, which is compiled into each one that calls it."""
    return _part(function, forceinline=True)


def _part(function: Function, **options: Any) -> Function:
    _MODULES_WITH_KERNELS.add(function.__module__)
    return cast(Function, register_jitable(no_cpython_wrapper=True, **_OPTIONS, **options)(function))


def _compiled(function: Any, allocates: bool = False) -> Any:
    _MODULES_WITH_KERNELS.add(function.__module__)
    # Numba notices edits only in a kernel's own file, but it files the machine code under this name.
    used = sorted(set(_dependencies(function.__globals__, {function.__module__})))
    function.__qualname__ += f"_{zlib.crc32(repr((_checksum(__file__), used)).encode())}"
    options: dict[str, Any] = _OPTIONS | {"nogil": True, "_nrt": allocates}
    compiled: Any = numba.njit(**options)(function)
    if compiled is not function:  # NUMBA_DISABLE_JIT gives the function back
        try:
            compiled._cache = _OptionalCache(compiled.py_func, allocates)
        except RuntimeError:  # neither the installation nor the home folder can be written to
            with suppress(OSError, RuntimeError):
                _cache_in_temporary_folder(compiled, allocates)
    return compiled


def _dependencies(namespace: Mapping[str, Any], seen: set[str]) -> Iterator[str]:
    """All that Numba may freeze into the kernels of a module, however many files lie between.

    That is the value of each numeric constant, and the source of each module of the same package that is
    imported whole or that supplies compiled code.
    """
    package = namespace["__name__"].partition(".")[0]
    for name, value in list(namespace.items()):
        if _is_constant(value):
            yield f"{name}={zlib.crc32(np.array(value).tobytes())}"
            continue
        is_module = isinstance(value, ModuleType)
        owner = value.__name__ if is_module else getattr(value, "__module__", None)
        if not (is_module or owner in _MODULES_WITH_KERNELS) or owner in seen:
            continue
        if str(owner).partition(".")[0] == package:
            seen.add(str(owner))
            module = sys.modules[str(owner)]
            yield f"{owner}:{_checksum(module.__file__)}"
            yield from _dependencies(vars(module), seen)


def _is_constant(value: Any) -> bool:
    if isinstance(value, tuple):
        return all(isinstance(item, int | float) for item in value)
    return isinstance(value, int | float) or (isinstance(value, np.ndarray) and value.dtype.kind in "biuf")


@cache
def _checksum(file: str | None) -> int:
    return zlib.crc32(Path(file).read_bytes()) if file else 0


def _cache_in_temporary_folder(compiled: Any, allocates: bool) -> None:
    user = os.getuid() if hasattr(os, "getuid") else 0
    folder = os.path.join(tempfile.gettempdir(), f"coarsegrain-kernels-{user}")
    os.makedirs(folder, mode=0o700, exist_ok=True)
    status = os.lstat(folder)
    # What is cached there gets run, so nobody else may be able to write to it.
    if not stat.S_ISDIR(status.st_mode) or status.st_uid != user or status.st_mode & 0o077:
        return
    config: Any = numba.config
    previous, config.CACHE_DIR = config.CACHE_DIR, folder
    try:
        compiled._cache = _OptionalCache(compiled.py_func, allocates)
    finally:
        config.CACHE_DIR = previous
