"""The report of `coarsegrain eddies`."""

from collections.abc import Mapping
from typing import Any

from coarsegrain.io import store
from coarsegrain.io.location import Location
from coarsegrain.report.eddies import figures
from coarsegrain.report.eddies.rows import LevelColumns


def context(folder: Location, record: Mapping[str, Any]) -> dict[str, Any]:
    tree = store.open_tree(folder / "eddies.zarr")
    groups = {name: group.to_dataset() for name, group in tree.children.items()}
    histograms = groups.pop("histograms", None)
    parts = {name: LevelColumns(group) for name, group in groups.items()}
    return {"parts": parts, "histograms": histograms, "draw": figures}
