"""Geostrophic velocities, where a source has only sea-surface height."""

import numpy as np
import pytest
import xarray as xr
from flow_contents import said
from flows import assert_close, one
from globes import EAST, NORTH, RADIUS, SPEED

import coarsegrain
from coarsegrain.errors import InputError

pytestmark = pytest.mark.filterwarnings("ignore")


def altimetry(step=2.0, name="adt", units="m"):
    lon, lat = np.arange(step / 2, 360, step), np.arange(step / 2 - 60, 60, step)
    height = np.sin(3 * np.radians(lon)) * np.cos(2 * np.radians(lat[:, None])) * {"m": 1, "cm": 100}[units]
    height[(abs(lat[:, None] - 40) < 4) & (abs(lon - 100) < 8)] = np.nan
    coords = {"longitude": ("longitude", lon, EAST), "latitude": ("latitude", lat, NORTH)}
    return xr.Dataset({name: (("latitude", "longitude"), height, {"units": units})}, coords)


def velocities(data, **settings):
    return one(coarsegrain.coarsen(coarsegrain.open(data, **settings), 1))


def test_the_velocities_converge_at_second_order_and_the_equator_is_masked():
    errors = []
    for step in (4, 2):
        found = velocities(altimetry(step))
        lon, lat = np.radians(found.x), np.radians(found.y)
        scale = 9.81 / (2 * 7.2921e-5 * np.sin(lat) * RADIUS)
        u = scale * 2 * np.sin(2 * lat) * np.sin(3 * lon)
        v = scale * 3 * np.cos(2 * lat) / np.cos(lat) * np.cos(3 * lon)
        error = np.hypot(found.u - u, found.v - v) / scale
        errors.append(float(abs(error.sel(y=slice(-50, -6))).max(skipna=False)))
        np.testing.assert_array_equal(found.u.isnull().all("x"), abs(found.y) < 5)
        assert abs(error).max() < 0.5  # beside the island the differences are one-sided
    assert errors[1] < 0.01 and 3.7 < errors[0] / errors[1] < 4.3
    assert "geostrophic" in said(flow := coarsegrain.open(altimetry())) and "equatorial band" in said(flow)


def test_units_windows_and_the_choice_of_variable():
    expected = velocities(altimetry())
    assert_close(velocities(altimetry(name="zos", units="cm")).u, expected.u)
    assert_close(
        velocities(altimetry(), region="lon=80:120,lat=20:50").v,
        expected.v.sel(x=slice(80, 120), y=slice(20, 50)),
    )
    both = altimetry().assign(sla=lambda data: 0.5 * data.adt)
    assert_close(velocities(both).u, expected.u)
    assert "anomaly" in coarsegrain.open(both[["sla"]]).warnings[0]
    moving = both.assign(dict.fromkeys("uv", (both.adt.dims, np.full(both.adt.shape, 0.1), SPEED)))
    assert "geostrophic" not in said(coarsegrain.open(moving))
    assert_close(velocities(moving, variables="ssh=adt").u, expected.u)


def test_on_a_plane_f_must_be_given():
    axis = 1e4 * np.arange(8), {"units": "m"}
    data = xr.Dataset(
        {"ssh": (("y", "x"), np.add.outer(2e-7 * axis[0], 1 + 1e-6 * axis[0]))},
        {dim: (dim, *axis) for dim in "yx"},
    )
    with pytest.raises(InputError, match="Set --f0"):
        coarsegrain.open(data)
    found = velocities(data, f0=-1e-4)
    np.testing.assert_allclose([found.u.mean(), found.v.mean()], [9.81 * 2e-3, -9.81e-2])


def test_a_window_on_the_equator_names_the_cause():
    with pytest.raises(InputError, match="equatorial band"):
        coarsegrain.open(altimetry(), region="lat=-4:4")
