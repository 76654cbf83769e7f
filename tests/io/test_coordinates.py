"""The coordinates that boxes are stored with."""

import globes
import pytest
import xarray as xr
from stand_ins import gyre

from coarsegrain.grid.layout import Layout
from coarsegrain.io import coordinates, store
from coarsegrain.io.location import Location
from coarsegrain.io.sources import open_flow


@pytest.mark.parametrize("dataset", [gyre, lambda: globes.llc(8)], ids=["straight", "faces"])
def test_the_lazy_coordinates_of_a_large_grid_are_the_plain_ones(dataset, tmp_path, monkeypatch):
    grid = open_flow(dataset()).grid
    plain = store.Group({}, coordinates.horizontal_coords(grid, Layout.of(grid, 2)))
    monkeypatch.setattr(coordinates, "LAZY_BOXES", 0)
    lazy = store.Group({}, coordinates.horizontal_coords(grid, Layout.of(grid, 2)))
    assert type(lazy.coords["area"].values) is not type(plain.coords["area"].values)
    store.create(Location.of(tmp_path), {"plain": plain, "lazy": lazy})
    stored = store.open_tree(Location.of(tmp_path))
    xr.testing.assert_equal(stored["lazy"].to_dataset(), stored["plain"].to_dataset())
    xr.testing.assert_equal(coordinates.as_dataset(lazy, ""), coordinates.as_dataset(plain, ""))
