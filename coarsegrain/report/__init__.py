"""The figures and the HTML page of a result, drawn from its stores and its record alone.

Each command has a folder here. Its `context(folder, record)` opens the stores and returns the variables of its
template, `report.html`, which holds all the text and extends `common/page.html`.
"""

from collections.abc import Mapping
from importlib import import_module
from typing import Any

from coarsegrain.io.location import Location
from coarsegrain.io.store import reading

_FOLDERS = {
    "run": "offline",
    "eddies": "eddies",
    "cascade": "cascade",
    "impulses": "impulses",
    "online": "online",
    "compare": "compare",
}


def render(folder: Location, record: Mapping[str, Any]) -> dict[str, bytes]:
    """Return `report.html`, and each figure as PNG and PDF, by their paths in the result's folder."""
    from coarsegrain.report.common import figure, page

    name = _FOLDERS[record["command"]]
    with figure.style():
        context = import_module(f"{__name__}.{name}").context(folder, record)
        return page.render(f"{name}/report.html", record, context)


def summary(folder: Location, record: Mapping[str, Any]) -> str:
    """Return the few lines that a command prints, from its template `summary.html`."""
    from coarsegrain.report.common import page

    name = _FOLDERS[record["command"]]
    with reading(folder):
        context = import_module(f"{__name__}.{name}").summary_context(folder, record)
        return page.render_as_text(f"{name}/summary.html", record, context)
