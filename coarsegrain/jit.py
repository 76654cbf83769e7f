"""The one way that loops are compiled."""

import os
import stat
import tempfile
import zlib
from collections.abc import Callable
from contextlib import suppress
from functools import cache
from pathlib import Path
from types import ModuleType
from typing import Any, TypeVar, cast

import numba
from numba.core.caching import FunctionCache
from numba.core.compiler import Compiler
from numba.core.runtime import rtsys
from numba.extending import register_jitable

Function = TypeVar("Function", bound=Callable[..., Any])


# The cache and tight kernels lean on Numba's insides. Later releases get its plain, slower ways until they are tried.
LAST_TRIED_NUMBA = (0, 68)
_IS_TRIED = numba.version_info.short <= LAST_TRIED_NUMBA


class _QuickCache(FunctionCache):
    """Loads machine code without importing the compiler first, which takes far longer than the loading."""

    def load_overload(self, sig: Any, target_context: Any) -> Any:
        rtsys.initialize(target_context)
        with self._guard_against_spurious_io_errors():
            return self._load_overload(sig, target_context)


class _WithoutOverlap(Compiler):
    """LLVM does not vectorise a loop over many arrays unless it is told that they lie apart."""

    def __init__(self, *arguments: Any) -> None:
        super().__init__(*arguments)
        self.state.flags.noalias = True


def kernel(function: Function) -> Function:
    """Compile a loop that releases the GIL and keeps IEEE NaN handling, cached on disk.

    Call another file's kernels through their module, as `stencils.curl`: the cache then notices edits to it.
    """
    return _compiled(function, tight=False)


def tight(function: Function) -> Function:
    """A kernel that counts no references, so that views cost nothing.

    It may not allocate or return an array, and no argument that it writes to may overlap another.
    """
    return _compiled(function, tight=True)


def fused(function: Function) -> Function:
    """A tight kernel that may multiply and add in one step. Beware: ab − ab is then not exactly zero."""
    return _compiled(function, tight=True, fastmath={"contract"})


def summing(function: Function) -> Function:
    """A tight kernel whose additions may be made in any order, which lets a sum over cells be vectorised."""
    return _compiled(function, tight=True, fastmath={"reassoc", "contract"})


def inlined(function: Function) -> Function:
    """Part of a kernel, which is compiled into each one that calls it."""
    return cast(Function, register_jitable(forceinline=True, error_model="numpy")(function))


def _compiled(function: Any, tight: bool, fastmath: set[str] | bool = False) -> Any:
    options: dict[str, Any] = {"nogil": True, "error_model": "numpy", "fastmath": fastmath}
    if _IS_TRIED:
        options |= {"_nrt": not tight, "pipeline_class": _WithoutOverlap if tight else Compiler}
    # Numba notices edits only in a kernel's own file, but it files the machine code under this name.
    modules = (value for value in function.__globals__.values() if isinstance(value, ModuleType))
    files = sorted(str(module.__file__) for module in modules if module.__name__.startswith("coarsegrain."))
    function.__qualname__ += f"_{_stamp(__file__, *files)}"
    compiled = numba.njit(**options)(function)
    if compiled is not function:  # NUMBA_DISABLE_JIT gives the function back
        try:
            _enable_cache(compiled)
        except RuntimeError:  # neither the installation nor the home folder can be written to
            with suppress(OSError, RuntimeError):
                _cache_in_temporary_folder(compiled)
    return compiled


@cache
def _stamp(*files: str) -> int:
    return zlib.crc32(b"".join(Path(file).read_bytes() for file in files))


def _enable_cache(compiled: Any) -> None:
    if _IS_TRIED:
        compiled._cache = _QuickCache(compiled.py_func)
    else:
        compiled.enable_caching()


def _cache_in_temporary_folder(compiled: Any) -> None:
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
        _enable_cache(compiled)
    finally:
        config.CACHE_DIR = previous
