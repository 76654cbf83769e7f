"""The one way that loops are compiled."""

from collections.abc import Callable
from typing import Any, TypeVar, cast

import numba

Function = TypeVar("Function", bound=Callable[..., Any])


def kernel(function: Function) -> Function:
    """Compile a loop that releases the GIL and keeps IEEE NaN handling, cached on disk.

    Numba notices edits only in a kernel's own file, so a kernel calls no kernel from another file.
    """
    return cast(Function, numba.njit(cache=True, nogil=True, error_model="numpy")(function))
