"""Read the numbers of a store without xarray."""

from typing import Any

import numpy as np
import zarr

from coarsegrain.io import store
from coarsegrain.io.location import Location


class Statistics:
    """A group of small arrays, each read on first use.

    The terminal's summary needs these alone, and importing xarray would add a second to a run without a report.
    """

    def __init__(self, location: Location) -> None:
        group = zarr.open_group(store.zarr_store(location), mode="r")
        self.attrs: dict[str, Any] = dict(group.attrs)
        self.arrays: dict[str, Any] = dict(group.arrays())
        self._values: dict[str, np.ndarray] = {}

    def __contains__(self, name: str) -> bool:
        return name in self.arrays

    def select(self, name: str, /, **index: int) -> np.ndarray:
        """An array at these positions. Dimensions that it does not have are ignored."""
        if name not in self._values:
            self._values[name] = np.asarray(self.arrays[name][...])
        dims = self.arrays[name].metadata.dimension_names or ()
        return self._values[name][tuple(index.get(dim, slice(None)) for dim in dims)]

    def labels(self, dim: str) -> list[Any]:
        return self.select(dim).tolist()

    def units(self, name: str) -> str | None:
        return self.arrays[name].attrs.get("units")
