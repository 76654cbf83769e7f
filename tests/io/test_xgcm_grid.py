"""An xgcm.Grid says what the Dataset does not."""

import layouts
import numpy as np
import pytest
import xarray as xr
import xgcm
from flow_contents import read, water
from layouts import DX, DY, SPEED
from stand_ins import assert_same_flow, gyre

import coarsegrain
from coarsegrain.errors import InputError

BASIN = layouts.basin()
KEPT = {"left": slice(None, -1), "right": slice(1, None), "outer": slice(None), "inner": slice(1, -1)}


def bare(along_x="left", along_y="left", **options):
    """No name, attribute or coordinate tells an axis, a side or a width, and x comes before y."""
    data = xr.Dataset(
        {
            "u": (("time", "b", "c"), BASIN.u[:, 0, :, KEPT[along_x]], SPEED),
            "v": (("time", "d", "a"), BASIN.v[:, 0, KEPT[along_y], :], SPEED),
            "wide": (("b", "a"), BASIN.full(DX)),
            "tall": ("b", np.full(BASIN.shape[0], DY / 1e3), {"units": "km"}),
        }
    ).transpose("time", "a", "c", "b", "d")
    coords = {"X": {"center": "a", along_x: "c"}, "Y": {"center": "b", along_y: "d"}}
    metrics = {("X",): ["wide"], ("Y",): ["tall"]}
    return data, xgcm.Grid(data, coords=coords, metrics=metrics, autoparse_metadata=False, **options)


@pytest.mark.parametrize(("along_x", "along_y"), [*((side, side) for side in KEPT), ("left", "right")])
def test_axes_positions_and_metrics(along_x, along_y):
    data, grid = bare(along_x, along_y)
    flow = coarsegrain.open(data[["u", "v"]], grid)
    assert (flow.stagger, flow.grid.shape) == ("C", BASIN.shape)
    np.testing.assert_array_equal(read(flow, "u")[..., 1:-1], BASIN.u[:, 0, :, 1:-1])
    np.testing.assert_array_equal(read(flow, "v")[:, 1:-1], BASIN.v[:, 0, 1:-1])
    np.testing.assert_allclose([flow.grid.dx[:, :], flow.grid.dy[:, :]], [BASIN.full(DX), BASIN.full(DY)])
    assert "axis" not in data["a"].attrs


@pytest.mark.parametrize(
    ("padding", "settings", "periodic"),
    [
        ({"X": "periodic", "Y": "fill"}, {}, (False, True)),
        ("periodic", {}, (True, True)),
        ("periodic", {"periodic": "none"}, (False, False)),
        ("extend", {}, (False, False)),
    ],
)
def test_boundaries(padding, settings, periodic):
    assert coarsegrain.open(*bare(padding=padding), **settings).grid.periodic == periodic


def test_a_grid_that_adds_nothing_changes_nothing():
    flow, axes = (
        gyre(),
        {name: {"center": f"{axis}C", "left": f"{axis}G"} for name, axis in (("xi", "X"), ("eta", "Y"))},
    )
    assert_same_flow(coarsegrain.open(flow, xgcm.Grid(flow, coords=axes, autoparse_metadata=False)))


def test_a_mask_that_is_one_on_land_is_recognised_with_a_grid_too():
    data, grid = bare()
    data["mask"] = ("b", "a"), 1.0 * ~BASIN.wet[0]
    np.testing.assert_array_equal(water(coarsegrain.open(data, grid)), BASIN.wet[0])


def test_mom6s_missing_faces_are_walls_with_a_grid_too():
    data = layouts.mom6(BASIN)["ocean.nc"].isel(xh=slice(8, 20), xq=slice(8, 21)).copy(deep=True)
    data["uo"][..., [0, -1]] = np.nan
    axes = {axis.upper(): {"center": f"{axis}h", "outer": f"{axis}q"} for axis in "xy"}
    flow = coarsegrain.open(data, xgcm.Grid(data, coords=axes, autoparse_metadata=False))
    assert (read(flow, "u")[..., [0, -1]] == 0).all()


def test_the_faces_own_metrics():
    data, rng = gyre(), np.random.default_rng(0)
    points = {"u": ("YC", "XG"), "v": ("YG", "XC"), "z": ("YG", "XG")}
    sizes = {"p_u": DX, "p_v": DX, "q_u": DY, "q_v": DY, "s_z": DX * DY}
    for name, size in sizes.items():
        data[name] = points[name[-1]], size * rng.uniform(0.999, 1.001, BASIN.shape)
    metrics = {("X",): ["p_u", "p_v"], ("Y",): ["q_u", "q_v"], ("X", "Y"): ["s_z"]}
    axes = {axis: {"center": f"{axis}C", "left": f"{axis}G"} for axis in "XY"}
    faces = coarsegrain.open(
        data, xgcm.Grid(data, coords=axes, metrics=metrics, autoparse_metadata=False)
    ).grid.faces
    for name, plane in zip(
        sizes, (faces.dx_u, faces.dx_v, faces.dy_u, faces.dy_v, faces.area_corner), strict=True
    ):
        np.testing.assert_array_equal(plane[:, :][:22, :26], data[name])


def test_a_grid_of_another_dataset():
    with pytest.raises(InputError, match="made from this Dataset"):
        coarsegrain.open(gyre(), bare()[1])
    with pytest.raises(InputError, match=r"open\(dataset, grid\)"):
        coarsegrain.open(bare()[1])
