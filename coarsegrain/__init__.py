"""Coarse-grain ocean model output, diagnose eddy forcing and test closures against it.

    flow = coarsegrain.open("run/", depth=415)
    result = coarsegrain.diagnose(flow, factors=range(2, 13))

The names in `__all__` are public, and all else is private. Each is imported when it is first used.
"""

import importlib
from typing import TYPE_CHECKING, Any

from coarsegrain.version import __version__ as __version__

if TYPE_CHECKING:
    from coarsegrain.api import cascade, compare, diagnose, eddies, impulses, online, open
    from coarsegrain.closures.declaration import declare_closure
    from coarsegrain.errors import CoarsegrainWarning, InputError
    from coarsegrain.export import to_xgcm
    from coarsegrain.models.qg import simulate
    from coarsegrain.result import load
    from coarsegrain.workflows.offline.steps import coarsen, forcing, sources

__all__ = [
    "CoarsegrainWarning",
    "InputError",
    "cascade",
    "coarsen",
    "compare",
    "declare_closure",
    "diagnose",
    "eddies",
    "forcing",
    "impulses",
    "load",
    "online",
    "open",
    "simulate",
    "sources",
    "to_xgcm",
]

_HOMES = {
    **dict.fromkeys(("cascade", "compare", "diagnose", "eddies", "impulses", "online", "open"), "api"),
    **dict.fromkeys(("coarsen", "forcing", "sources"), "workflows.offline.steps"),
    **dict.fromkeys(("CoarsegrainWarning", "InputError"), "errors"),
    "declare_closure": "closures.declaration",
    "simulate": "models.qg",
    "load": "result",
    "to_xgcm": "export",
}


def __getattr__(name: str) -> Any:
    if name not in _HOMES:
        raise AttributeError(f"module '{__name__}' has no attribute '{name}'", name=name)
    return getattr(importlib.import_module(f"{__name__}.{_HOMES[name]}"), name)


def __dir__() -> list[str]:
    return [*__all__, "__version__"]
