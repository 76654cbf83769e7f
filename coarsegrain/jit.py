"""The one way that loops are compiled."""

import os
import stat
import tempfile
from collections.abc import Callable
from contextlib import suppress
from typing import Any, TypeVar, cast

import numba
from numba.core.caching import FunctionCache
from numba.core.runtime import rtsys

Function = TypeVar("Function", bound=Callable[..., Any])


# `_QuickCache` leans on Numba's insides, so later releases get Numba's own cache until it is tried with them.
LAST_TRIED_NUMBA = (0, 68)


class _QuickCache(FunctionCache):
    """Loads machine code without importing the compiler first, which takes far longer than the loading."""

    def load_overload(self, sig: Any, target_context: Any) -> Any:
        rtsys.initialize(target_context)
        with self._guard_against_spurious_io_errors():
            return self._load_overload(sig, target_context)


def kernel(function: Function) -> Function:
    """Compile a loop that releases the GIL and keeps IEEE NaN handling, cached on disk.

    Numba notices edits only in a kernel's own file, so one that calls into another file needs a stamp
    of that file, as in `physics/boxes.py`.
    """
    compiled = numba.njit(nogil=True, error_model="numpy")(function)
    if compiled is not function:  # NUMBA_DISABLE_JIT gives the function back
        try:
            _enable_cache(compiled)
        except RuntimeError:  # neither the installation nor the home folder can be written to
            with suppress(OSError, RuntimeError):
                _cache_in_temporary_folder(compiled)
    return cast(Function, compiled)


def _enable_cache(compiled: Any) -> None:
    if numba.version_info.short <= LAST_TRIED_NUMBA:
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
