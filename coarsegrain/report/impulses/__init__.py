"""The report of `coarsegrain impulses`."""

from collections.abc import Mapping
from typing import Any

from coarsegrain.io import store
from coarsegrain.io.location import Location
from coarsegrain.report.impulses import figures


def context(folder: Location, record: Mapping[str, Any]) -> dict[str, Any]:
    tree = store.open_tree(folder / "impulses.zarr")
    return {"groups": {name: group.to_dataset() for name, group in tree.children.items()}, "draw": figures}


summary_context = context
