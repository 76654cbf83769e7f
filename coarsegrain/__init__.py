"""Coarse-grain ocean model output, diagnose eddy forcing and test closures against it.

    flow = coarsegrain.open("run/", depth=415)
    result = coarsegrain.diagnose(flow, factors=range(2, 13))

The names in `__all__` are public, and all else is private. Each is imported when it is first used.
"""

import importlib
import sys
from types import ModuleType
from typing import TYPE_CHECKING, Any

from coarsegrain.version import __version__ as __version__

if TYPE_CHECKING:
    from coarsegrain.api import diagnose, eddies, open
    from coarsegrain.diagnosis.steps import coarsen, forcing, sources
    from coarsegrain.errors import CoarsegrainWarning, InputError
    from coarsegrain.qg import simulate
    from coarsegrain.result import load

__all__ = [
    "CoarsegrainWarning",
    "InputError",
    "coarsen",
    "diagnose",
    "eddies",
    "forcing",
    "load",
    "open",
    "simulate",
    "sources",
]

_HOMES = {
    **dict.fromkeys(("diagnose", "eddies", "open"), "api"),
    **dict.fromkeys(("coarsen", "forcing", "sources"), "diagnosis.steps"),
    **dict.fromkeys(("CoarsegrainWarning", "InputError"), "errors"),
    "simulate": "qg",
    "load": "result",
}


class _Package(ModuleType):
    def __getattr__(self, name: str) -> Any:
        if name not in _HOMES:
            raise AttributeError(f"module '{__name__}' has no attribute '{name}'", name=name, obj=self)
        return getattr(importlib.import_module(f"{__name__}.{_HOMES[name]}"), name)

    def __setattr__(self, name: str, value: Any) -> None:
        # Importing the subpackage `eddies` would otherwise hide the function of that name.
        if not (name in _HOMES and isinstance(value, ModuleType)):
            super().__setattr__(name, value)

    def __dir__(self) -> list[str]:
        return [*__all__, "__version__"]


sys.modules[__name__].__class__ = _Package
