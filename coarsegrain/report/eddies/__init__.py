"""The report of `coarsegrain eddies`."""

import math
from collections.abc import Mapping
from typing import Any

from coarsegrain.io import store
from coarsegrain.io.location import Location


def summary_context(folder: Location, _record: Mapping[str, Any]) -> dict[str, Any]:
    tree = store.open_tree(folder / "eddies.zarr")
    return {"groups": {name: group.to_dataset() for name, group in tree.children.items()}, "pi": math.pi}


def context(folder: Location, record: Mapping[str, Any]) -> dict[str, Any]:
    from coarsegrain.report.eddies import figures, rows  # the summary does without Matplotlib

    groups = summary_context(folder, record)["groups"]
    histograms = groups.pop("histograms", None)
    parts = {name: rows.LevelColumns(group) for name, group in groups.items()}
    return {"parts": parts, "histograms": histograms, "draw": figures}
