"""The report of `coarsegrain cascade`."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from coarsegrain.io import store
from coarsegrain.io.location import Location

MOST_MAPS = 4


def summary_context(folder: Location, _record: Mapping[str, Any]) -> dict[str, Any]:
    """The curves, and as `top` those of the first level that has a value."""
    curves = store.open_tree(folder / "cascade.zarr/curves").to_dataset().load()
    level = curves["energy_flux"].notnull().any(("region", "season", "width")).values.argmax()
    return {"curves": curves, "top": curves.isel(level=level)}


def context(folder: Location, record: Mapping[str, Any]) -> dict[str, Any]:
    from coarsegrain.report.cascade import figures  # the summary does without Matplotlib

    found = summary_context(folder, record)
    whole = found["top"].isel(region=0, season=0)
    shown = np.unique(np.linspace(0, whole.sizes["width"] - 1, MOST_MAPS).round().astype(int))
    maps = store.open_tree(folder / "cascade.zarr/maps").to_dataset()
    return found | {
        "peak": whole.isel(width=abs(whole["energy_flux"]).fillna(-1).values.argmax()),
        "maps": maps.sel(level=whole["level"].item()).isel(width=shown),
        "draw": figures,
    }
