"""The fault that justifies our own detection of axes, in place of cf-xarray's."""

import cf_xarray  # noqa: F401  (it adds the accessor `cf`)
import layouts
import pytest

from coarsegrain.io.sources import open_flow


@pytest.mark.parametrize(("layout", "name"), [("nemo", "uoce"), ("pop", "UVEL"), ("roms", "u")])
def test_cf_xarray_misses_dimensions_without_coordinates_and_we_do_not(layout, name):
    basin = layouts.basin()
    made = getattr(layouts, layout)(basin)
    parts = list(made.values()) if isinstance(made, dict) else [made]
    u = next(part for part in parts if name in part).cf.guess_coord_axis()[name]
    named = {coordinate for names in (u.cf.axes | u.cf.coordinates).values() for coordinate in names}
    assert not named & set(u.dims[-2:])
    assert open_flow(parts).grid.shape == basin.shape
