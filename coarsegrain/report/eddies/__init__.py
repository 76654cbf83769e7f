"""The report of `coarsegrain eddies`."""

import math
from collections.abc import Mapping
from typing import Any

from coarsegrain.io import store
from coarsegrain.io.location import Location
from coarsegrain.report.common.statistics import Statistics

STORE = "eddies.zarr"


def summary_context(folder: Location, _record: Mapping[str, Any]) -> dict[str, Any]:
    groups = (folder / STORE / name for name in ("geometry", "gm_redi", "backscatter"))
    return {
        "groups": {group.name: Statistics(group) for group in groups if (group / "zarr.json").exists()},
        "pi": math.pi,
    }


def context(folder: Location, _record: Mapping[str, Any]) -> dict[str, Any]:
    from coarsegrain.report.eddies import figures, rows  # the summary does without Matplotlib

    groups = {name: group.to_dataset() for name, group in store.open_tree(folder / STORE).children.items()}
    histograms = groups.pop("histograms", None)
    parts = {name: rows.LevelColumns(group) for name, group in groups.items()}
    return {"parts": parts, "histograms": histograms, "draw": figures}
