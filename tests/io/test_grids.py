"""Spheres, curvilinear grids, periodic axes, folds, masks and regions."""

import layouts
import numpy as np
import pytest
import xarray as xr
from flow_contents import centred, read, said, water
from layouts import SPEED

import coarsegrain
from coarsegrain.errors import InputError
from coarsegrain.io.sources import open_flow

RADIUS = 6.371e6
BASIN = layouts.basin()
EAST, NORTH = {"units": "degrees_east"}, {"units": "degrees_north"}


def on_sphere(lon, lat, u=None, v=None, **attrs):
    """One snapshot; `lon` and `lat` are both 1-D or both 2-D."""
    shape = lon.shape if lon.ndim == 2 else (len(lat), len(lon))
    noise = np.random.default_rng(1).normal(0, 0.1, (2, *shape))
    dims = [("y", "x")] * 2 if lon.ndim == 2 else ["x", "y"]
    return xr.Dataset(
        {
            "u": (("y", "x"), noise[0] if u is None else u, SPEED | attrs),
            "v": (("y", "x"), noise[1] if v is None else v, SPEED),
        },
        {"lon": (dims[0], lon, EAST), "lat": (dims[1], lat, NORTH)},
    )


def tilted(count, tilt=50):
    """A latitude-longitude patch about a tilted pole, with solid-body rotation about that pole."""
    own_lon, own_lat = np.radians(np.meshgrid(np.linspace(160, 200, count), np.linspace(-35, -5, count)))
    cos, sin = np.cos(np.radians(tilt)), np.sin(np.radians(tilt))
    turn = np.array([[1, 0, 0], [0, cos, -sin], [0, sin, cos]])
    where = np.einsum(
        "ab,bji->aji",
        turn,
        [np.cos(own_lat) * np.cos(own_lon), np.cos(own_lat) * np.sin(own_lon), np.sin(own_lat)],
    )
    velocity = np.cross(turn[:, 2], where, axisb=0, axisc=0)
    lon, lat = np.arctan2(where[1], where[0]), np.arcsin(where[2])
    east = velocity[1] * np.cos(lon) - velocity[0] * np.sin(lon)
    return np.degrees(lon), np.degrees(lat), east, velocity[2] / np.cos(lat), np.cos(own_lat)


def test_east_and_north_are_turned_onto_a_grid_across_the_date_line():
    lon, lat, east, north, speed = tilted(41)
    flow = open_flow(on_sphere(lon, lat, east, north, standard_name="eastward_sea_water_velocity"))
    np.testing.assert_allclose(read(flow, "u")[0], speed, atol=1e-4)
    np.testing.assert_allclose(read(flow, "v")[0, :, 1:-1], 0, atol=1e-9)
    np.testing.assert_allclose(flow.grid.dx[:, :], RADIUS * np.radians(1) * speed, rtol=1e-4)
    np.testing.assert_allclose(flow.grid.dy[:, :], RADIUS * np.radians(0.75), rtol=1e-9)
    np.testing.assert_allclose(flow.grid.coriolis[:, :], 2 * 7.2921e-5 * np.sin(np.radians(lat)))
    assert np.abs(np.diff(flow.grid.x[:, :])).max() < 2


def test_a_turned_grid_must_say_which_way_its_velocities_point():
    lon, lat, east, north, _ = tilted(21)
    with pytest.raises(InputError, match=r"--components grid.*--components east-north"):
        open_flow(on_sphere(lon, lat, east, north))
    np.testing.assert_array_equal(
        read(open_flow(on_sphere(lon, lat, east, north), components="grid"), "u")[0], east
    )


def test_solid_body_rotation_has_no_closure_forcing_to_second_order():
    def largest(count):
        lon, lat = np.meshgrid(np.linspace(10, 50, count), np.linspace(20, 50, count))
        u = np.cos(np.radians(lat)) - np.sin(np.radians(lat)) * np.cos(np.radians(lon))
        forcing = coarsegrain.forcing(on_sphere(lon[0], lat[:, 0], u, np.sin(np.radians(lon))), 2)
        return max(float(np.abs(forcing[name]).max()) for name in ("F_u", "F_v"))

    coarse, fine = largest(24), largest(48)
    assert coarse * RADIUS**3 < 0.05  # the terms that cancel are of order one
    assert 3 < coarse / fine < 6


def test_a_constant_stays_constant_up_to_the_coast():
    u = np.where(BASIN.wet[0], 0.3, np.nan)
    dataset = on_sphere(np.arange(26.0), 40 + np.arange(22.0), u, -u)
    coarse = coarsegrain.coarsen(dataset, 2).u.values.squeeze()
    whole = BASIN.wet[0, 1:-1, 1:-1].reshape(10, 2, 12, 2).all(axis=(1, 3))
    np.testing.assert_allclose(coarse[:10, :12], np.where(whole, 0.3, np.nan), rtol=1e-14)


@pytest.mark.parametrize("order", [np.s_[:], np.s_[::-1], "sorted"])
def test_longitudes_that_jump(order):
    lon = np.arange(-10.0, 10)
    dataset = on_sphere(lon % 360, np.arange(8.0), np.tile(lon + 0.5, (8, 1)))
    flow = open_flow(dataset.sortby("lon") if order == "sorted" else dataset.isel(x=order))
    np.testing.assert_allclose(flow.grid.x[:1, :][0], lon)
    np.testing.assert_array_equal(read(flow, "u")[0, 0], lon + 0.5)
    assert not any(flow.grid.periodic)


def test_single_precision_leaves_an_even_axis_even():
    flow = open_flow(
        on_sphere((250 + np.arange(30) / 60).astype("f4"), (60 + np.arange(20) / 60).astype("f4"))
    )
    assert np.ptp(flow.grid.dy[:, :]) == 0 and np.ptp(flow.grid.dx[:1, :]) == 0


def test_a_repeated_meridian_is_left_out():
    dataset = on_sphere(np.arange(0.0, 361, 10), np.arange(8.0))
    flow = open_flow(dataset)
    assert (flow.grid.shape, flow.grid.periodic) == ((8, 36), (False, True))
    assert open_flow(dataset, periodic="none").grid.periodic == (False, False)
    assert open_flow(dataset.isel(x=slice(0, 35))).grid.periodic == (False, False)


def orca(u, v, lon, lat):
    """NEMO before 4.2: the first and last columns repeat those one in from the other end."""
    halo = lambda values: np.concatenate([values[..., -1:], values, values[..., :1]], axis=-1)  # noqa: E731
    variables = {"uoce": halo(u), "voce": halo(v), "glamt": halo(lon), "gphit": halo(lat)}
    return xr.Dataset(
        {name: (("y", "x"), values, SPEED if "oce" in name else {}) for name, values in variables.items()}
    )


@pytest.mark.parametrize("step", [10.0, 1.0])
def test_nemos_overlap_columns_round_the_globe_and_in_a_channel(step):
    u, v = np.random.default_rng(2).normal(0, 0.1, (2, 9, 36))
    lon, lat = np.meshgrid(step * np.arange(36), np.arange(9.0))
    dataset = orca(u, v, lon, lat)
    if step == 1:
        dataset["glamt"].values[:] = np.arange(-1, 37)
    flow = open_flow(dataset)
    assert (flow.grid.shape, flow.grid.periodic) == ((9, 36), (False, True))
    np.testing.assert_array_equal(read(flow, "u")[0], np.c_[u[:, -1], u])
    np.testing.assert_array_equal(read(flow, "v")[0, 1:], v)


@pytest.mark.parametrize(("top", "masked"), [(0.5, 0), (-0.5, 1)])
def test_only_the_repeated_row_at_a_tripolar_fold_is_left_out(top, masked):
    # Confocal ellipses that close onto the line between two poles.
    angle, distance = np.meshgrid(
        np.linspace(0, 2 * np.pi, 40, endpoint=False) + np.pi / 40, 0.1 * (top + np.arange(12))[::-1]
    )
    plane = 12 * np.cosh(distance + 1j * angle)
    u, v = np.random.default_rng(3).normal(0, 0.1, (2, 12, 40))
    flow = open_flow(orca(u, v, np.degrees(np.angle(plane)), 90 - np.abs(plane)))
    assert flow.grid.periodic == (False, True) and "tripolar" in said(flow)
    assert water(flow).all(axis=1).tolist() == [True] * (12 - masked)
    np.testing.assert_array_equal(centred(flow)[1][0, -1], (v[-masked - 1] + v[-masked - 2]) / 2)


def test_a_cut_from_a_periodic_model_does_not_wrap():
    x = 1e4 * np.arange(32)
    wave = np.sin(2 * np.pi * x / 32e4 + 0.3) + 0.5 * np.cos(2 * np.pi * x / 32e4 + 0.1)[:, None]
    dataset = xr.Dataset(
        {"u": (("y", "x"), wave, SPEED), "v": (("y", "x"), wave.T, SPEED)}, {"x": x, "y": x}, {"pyqg:L": 32e4}
    )
    assert open_flow(dataset).grid.periodic == (True, True)
    assert open_flow(dataset.isel(x=slice(0, 12))).grid.periodic == (True, False)
    assert "jumps" in " ".join(open_flow(dataset.isel(x=slice(0, 12)), periodic="xy").warnings)


def test_a_snapshot_at_rest_or_a_bad_one_is_not_land():
    for bad in range(5):
        dataset = layouts.plain(BASIN, land=0.0)
        dataset.u[(bad + 1) % 5] = dataset.v[(bad + 1) % 5] = 0
        dataset.u[bad, :, 10:] = np.nan
        flow = open_flow(dataset, time=bad)
        np.testing.assert_array_equal(water(flow), BASIN.wet[0])
        assert np.isnan(read(flow, "u")[0, 10:]).all()


def test_a_flow_along_one_axis_has_no_land_where_it_is_zero():
    dataset = layouts.plain(BASIN, land=0.0)
    dataset.v[:] = 0
    assert water(open_flow(dataset)).all()


def test_a_stagnation_point_is_water_and_a_lone_zero_in_a_current_is_an_island():
    x, y = np.meshgrid(np.arange(-4.0, 5), np.arange(-4.0, 5))
    assert water(open_flow(on_sphere(x[0], y[:, 0], -0.1 * y, 0.1 * x))).all()
    around = (x != 0) | (y != 0)
    np.testing.assert_array_equal(
        water(open_flow(on_sphere(x[0], y[:, 0], 0.1 * around, 0.2 * around))), around
    )


def test_a_bad_last_snapshot_changes_neither_the_wrap_nor_a_stated_mask():
    values = np.random.default_rng(5).normal(0, 0.1, BASIN.corner_u.shape)
    periodic = layouts.pyqg(layouts.Basin(np.ones_like(BASIN.wet), values, values)).copy(deep=True)
    periodic.ufull[-1] = periodic.vfull[-1] = np.nan
    assert open_flow(periodic).grid.periodic == (True, True)
    output, static = layouts.mom6(BASIN).values()
    output = output.isel(time=[0]).assign_coords(z_l=output.z_l.copy(data=[2, 50])).copy(deep=True)
    output.uo[..., 10:, :] = output.vo[..., 10:, :] = np.nan
    np.testing.assert_array_equal(water(open_flow([output, static])), BASIN.wet[0])


def test_a_mask_applied_by_cell_to_a_c_grid():
    dataset = layouts.xmitgcm(BASIN).drop_vars("hFacC")
    for name in "UV":
        dataset[name].values = np.where(BASIN.wet, dataset[name].values, np.nan)
    flow = open_flow(dataset)
    np.testing.assert_array_equal(water(flow), BASIN.wet[0])


def test_an_open_edge_of_missing_values_is_not_a_wall():
    dataset = layouts.xmitgcm(BASIN).drop_vars("hFacC").copy(deep=True)
    dataset.U[..., :12] = dataset.V[..., :12] = np.nan
    found = centred(open_flow(dataset))[0][:, 10]
    np.testing.assert_allclose(found[:, 12:25], BASIN.centres[0][:, 0, 10, 12:25])
    assert np.isnan(found[:, :12]).all()


def test_one_level_cut_from_the_output_finds_its_level_in_the_mesh():
    parts = layouts.nemo(BASIN)
    sources = [
        part.isel({dim: [1] for dim in ("depthu", "depthv") if dim in part.dims}) for part in parts.values()
    ]
    np.testing.assert_array_equal(water(open_flow(sources)), BASIN.wet[1])
    deep = open_flow(layouts.pop(BASIN).isel(z_t=[1]))
    np.testing.assert_array_equal(water(deep), BASIN.wet[1])


def test_the_origin_is_over_all_levels():
    dataset = layouts.plain(BASIN)
    dataset.u[:, 0, :4] = np.nan  # an ice shelf
    assert open_flow(dataset, level=0).grid.origin == (1, 1)


def test_metrics_that_disagree_with_the_coordinates_are_reported():
    dataset = layouts.roms(BASIN)
    assert "disagree" not in said(open_flow(dataset))
    flow = open_flow(dataset.assign(pm=dataset.pm / 1.2))
    assert "disagree" in " ".join(flow.warnings)
    np.testing.assert_allclose(flow.grid.dx[:, :], 1.2 * layouts.DX)


@pytest.mark.parametrize(
    "region", ["i=4:12,j=2:10", "x=20km:60km, y=8e3:40 km", {"i": (4, 12), "y": (8e3, 4e4)}]
)
def test_a_region_is_a_window_of_the_whole(region, tmp_path):
    source = layouts.mds(BASIN, tmp_path)
    whole, part = open_flow(source), open_flow(source, region=region)
    assert (part.grid.shape, part.grid.origin) == ((8, 8), (0, 0))
    np.testing.assert_array_equal(read(part, "u"), read(whole, "u")[:, 2:10, 4:13])
    np.testing.assert_array_equal(water(part), water(whole)[2:10, 4:12])
    np.testing.assert_array_equal(part.grid.coriolis[:, :], whole.grid.coriolis[2:10, 4:12])
    assert part.grid.faces.area_corner[:, :].shape == (9, 9)


def test_a_region_may_straddle_the_seam():
    dataset = on_sphere(np.arange(5.0, 360, 10), np.arange(8.0))
    flow = open_flow(dataset, region="lon=-30:20")
    np.testing.assert_allclose(flow.grid.x[:1, :][0], [-25, -15, -5, 5, 15])
    np.testing.assert_array_equal(read(flow, "u")[0], dataset.u.values[:, [33, 34, 35, 0, 1]])
    assert flow.grid.periodic == (False, False)
    with pytest.raises(InputError, match="Give degrees"):
        open_flow(dataset, region="x=100km:900km")


def test_whatever_is_detected_can_be_set():
    bare = xr.Dataset(
        {
            "east": (("n", "m", "p", "q"), 100 * BASIN.u[..., 1:]),
            "north": (("n", "m", "p", "q"), 100 * BASIN.v[..., 1:, :]),
            "sea": (("m", "p", "q"), BASIN.wet),
        }
    )
    settings = {
        "variables": "u=east,v=north,time=n,level=m",
        "units": "cm/s",
        "spacing": "5km,4 km",
        "mask": "sea",
    }
    flow = open_flow(bare, stagger="C-ne", f0="1e-4", beta="2e-11", level=1, **settings)
    np.testing.assert_allclose(
        centred(flow, 1)[0], np.where(BASIN.wet[1], BASIN.centres[0][:, 1], np.nan), atol=1e-15
    )
    np.testing.assert_allclose(flow.grid.coriolis[:, :1][:, 0], 1e-4 + 2e-11 * BASIN.axes()[1])
    with pytest.raises(InputError, match=r"--stagger C-sw.*--stagger C-ne"):
        open_flow(bare, stagger="C", **settings)


def test_scalars_come_in_si_units():
    dataset = layouts.plain(BASIN)
    dataset["temp"] = (dataset.u + 283.15).assign_attrs(units="K")
    dataset["p"] = (1025 * dataset.v).assign_attrs(units="Pa")
    dataset["salt"] = dataset.u.isel(depth=0, drop=True)
    flow = open_flow(dataset, variables={"pressure": "p"})
    np.testing.assert_allclose(read(flow, "temperature"), dataset.u[:, 0] + 10)
    np.testing.assert_allclose(read(flow, "pressure"), dataset.v[:, 0])
    assert "salinity" not in flow.fields and "No salinity is read" in said(flow)


def test_the_qg_store():
    x, y, x_face, y_face = BASIN.axes()
    psi = np.broadcast_to(x_face * y_face[:, None], BASIN.corner_u.shape)
    attrs = {
        "source": "coarsegrain-qg",
        "viscosity": 100.0,
        "f0": 1e-4,
        "beta": 2e-11,
        "y0": 44e3,
        "complete": False,
    }
    dataset = xr.Dataset(
        {
            "u": (("time", "layer", "y", "x_face"), BASIN.u, SPEED),
            "v": (("time", "layer", "y_face", "x"), BASIN.v, SPEED),
            "psi": (("time", "layer", "y_face", "x_face"), psi, {"units": "m2 s-1"}),
        },
        {
            "x": x,
            "y": y,
            "x_face": x_face,
            "y_face": y_face,
            "layer": [0, 1],
            "depth": ("layer", [125.0, 625]),
            "thickness": ("layer", [250.0, 750]),
        },
        attrs | {"reduced_gravity": [0.034]},
    )
    flow = open_flow(dataset, depth=600)
    assert water(flow).all() and "not finished" in said(flow)
    assert (flow.viscosity, flow.levels.chosen, flow.levels.kind, flow.levels.thickness.tolist()) == (
        100,
        (1,),
        "layer",
        [250, 750],
    )
    np.testing.assert_allclose(read(flow, "streamfunction")[0], x * y[:, None])
    np.testing.assert_allclose(flow.grid.coriolis[:, :1][:, 0], 1e-4 + 2e-11 * (y - 44e3))


@pytest.mark.parametrize(("region", "columns"), [("lon=-50:", 16), ("lon=:-50", 11), ("lon=310:", 16)])
def test_a_single_end_of_longitude_may_be_spelled_either_way(region, columns):
    data = on_sphere(np.arange(300.0, 326), np.arange(30.0, 40))
    assert open_flow(data, region=region).grid.shape[1] == columns


def test_a_window_with_a_step_is_refused():
    with pytest.raises(InputError, match="has a step"):
        open_flow(layouts.plain(BASIN), region={"i": slice(0, 20, 2)})


def test_a_mask_with_several_times_says_which_is_used():
    data = layouts.plain(BASIN).assign(mask=(("time", "y", "x"), np.repeat(BASIN.wet[:1], 5, axis=0)))
    assert "its first is used" in said(open_flow(data))
