"""One face of an LLC or cubed-sphere grid, and the entries for public data."""

from pathlib import Path

import layouts
import numpy as np
import pytest
import xarray as xr
from flow_contents import read, said, water
from layouts import SPEED
from stand_ins import assert_same_flow, gyre, netcdf

import coarsegrain
from coarsegrain.errors import InputError
from coarsegrain.io.sources import catalog_entry, open_flow

pytestmark = pytest.mark.filterwarnings("ignore")
PUBLIC = Path(__file__).parents[2] / "catalogs/public.yaml"
N, RADIUS, STEP = 16, 6.371e6, 0.5
DEGREE = RADIUS * np.pi / 180
POINTS = {"c": ("j", "i"), "u": ("j", "i_g"), "v": ("j_g", "i"), "z": ("j_g", "i_g")}


def east_and_north(lon, lat):
    return 0.3 * np.cos(np.radians(lat)) + 0.01 * np.sin(lon), 0.1 * np.sin(lon + 2 * lat)


def face(number, turns):
    """A patch of longitude and latitude whose x axis is `turns` right angles clockwise from east."""
    x_axis = (-1j) ** turns

    def place(point):
        j, i = np.meshgrid(*(np.arange(N) - N / 2 + 0.5 * (d in "ji") for d in POINTS[point]), indexing="ij")
        where = complex(10 * number - 90, 30) + STEP * x_axis * (i + 1j * j)
        return where.real, where.imag

    def along(point, axis):
        east, north = east_and_north(*place(point))
        return east * axis.real + north * axis.imag

    def width(point, axis):
        return STEP * DEGREE * np.where(abs(axis.real) > 0.5, np.cos(np.radians(place(point)[1])), 1)

    lon, lat = place("c")
    wet = ~((abs(lon - lon.mean() - 1) < 0.6) & (abs(lat - 32) < 1.1))
    maps = {
        "XC": ("c", lon),
        "YC": ("c", lat),
        "hFacC": ("c", 1.0 * wet),
        **{name: (at, width(at, x_axis)) for name, at in (("dxC", "u"), ("dxG", "v"))},
        **{name: (at, width(at, 1j * x_axis)) for name, at in (("dyG", "u"), ("dyC", "v"))},
        **{name: (at, width(at, 1) * width(at, 1j)) for name, at in (("rA", "c"), ("rAz", "z"))},
    }
    growth = np.arange(1, 4)[:, None, None]
    data = xr.Dataset(
        {
            "U": (("time", *POINTS["u"]), growth * along("u", x_axis), SPEED),
            "V": (("time", *POINTS["v"]), growth * along("v", 1j * x_axis), SPEED),
            "EVEL": (("time", *POINTS["c"]), growth * along("c", 1), SPEED),
            "NVEL": (("time", *POINTS["c"]), growth * along("c", 1j), SPEED),
            "THETA": (("time", *POINTS["c"]), growth * (lon + 100 * lat)),
        },
        {name: (POINTS[at], values) for name, (at, values) in maps.items()}
        | {dim: np.arange(N) for dim in ("i", "i_g", "j", "j_g")}
        | {"time": ("time", [0.0, 1, 2], {"units": "days since 2011-09-13"})},
    )
    data.XC.attrs["units"], data.YC.attrs["units"] = "degrees_east", "degrees_north"
    return data


@pytest.fixture(scope="module")
def llc():
    faces = [face(number, turns=int(number > 6)) for number in range(13)]
    return xr.concat(faces, "face", coords="all").assign_coords(face=range(13)).transpose("time", "face", ...)


def assert_upright(flow, number, **settings):
    """The same as the patch stored upright, but for the outer faces, of which each lacks two."""
    expected = open_flow(face(number, 0), **settings)
    np.testing.assert_array_equal(water(flow), water(expected))
    for name in expected.fields:
        ours, theirs = (read(one, name)[:, 1:-1, 1:-1] for one in (flow, expected))
        np.testing.assert_allclose(ours, theirs, atol=1e-4 if flow.stagger == "A" else 1e-12)
    for owner, other in ((flow.grid, expected.grid), (flow.grid.faces, expected.grid.faces)):
        for name, plane in vars(other).items() if other else ():
            if hasattr(plane, "shape"):
                np.testing.assert_allclose(getattr(owner, name)[1:-1, 1:-1], plane[1:-1, 1:-1], rtol=1e-9)


@pytest.mark.parametrize("settings", [{}, {"variables": "u=EVEL,v=NVEL", "stagger": "A"}])
@pytest.mark.parametrize("number", [2, 10])
def test_a_face_is_upright_with_u_eastward(number, settings, llc):
    flow = open_flow(llc, region=f"face={number}", **settings)
    assert_upright(flow, number, **settings)
    assert ("x axis points south" in said(flow)) == (number == 10)


@pytest.mark.parametrize("turns", [2, 3])
def test_faces_of_a_cube_lie_any_way(turns):
    assert_upright(open_flow(face(1, turns).expand_dims(tile=[1]), region={"face": 1}), 1)


def test_the_vorticity_on_a_turned_face_is_the_analytic_one(llc):
    lon, lat = llc.XC[10].values, np.radians(llc.YC[10].values)
    spinning = llc.assign(
        U=0 * llc.U, V=xr.full_like(llc.V, 0.3) * np.cos(np.radians(llc.YC.values)), hFacC=1 + 0 * llc.hFacC
    )
    coarse = coarsegrain.coarsen(coarsegrain.open(spinning, region="face=10"), 2).isel(time=0).squeeze()
    middle = np.sort(lat[0]).reshape(-1, 2).mean(1)[2:-2, None] + np.zeros(4)
    assert np.ptp(lon[:, 0]) > 0
    np.testing.assert_allclose(coarse.u[2:-2, 2:-2], 0.3 * np.cos(middle), rtol=1e-3)
    np.testing.assert_allclose(coarse.zeta[2:-2, 2:-2], 0.6 * np.sin(middle) / RADIUS, rtol=2e-3)


def test_a_window_on_a_face(llc, tmp_path):
    path = netcdf(tmp_path / "llc.nc", llc)
    flow = open_flow(path, region="i=0:6,Face=10,j=2:12")
    assert flow.settings["region"] == "face=10,i=0:6,j=2:12"
    np.testing.assert_allclose(flow.grid.y[:, :1][:, 0], llc.YC[10, 0, 5::-1])
    assert_same_flow(open_flow(path, region={"face": 10, "lon": (7, 12), "lat": (31, 34)}), flow)
    (tmp_path / "c.yaml").write_text(catalog_entry(flow))
    assert open_flow(tmp_path / "c.yaml").fingerprint == flow.fingerprint
    assert open_flow(path, region="face=2").fingerprint != open_flow(path, region="face=3").fingerprint


def test_mitgcms_own_files_are_cut_as_xmitgcm_cuts_them(llc, tmp_path):
    from xmitgcm.utils import read_3d_llc_data

    def compact(values):
        facets = [*values[:7], *(np.concatenate(values[first : first + 3], axis=1) for first in (7, 10))]
        return np.concatenate([facet.reshape(-1, N) for facet in facets])

    for name in ("XC", "YC", "hFacC", "dxC", "dxG", "dyC", "dyG", "rA", "rAz"):
        layouts.write_mds(tmp_path, name, [compact(llc[name].values)])
    for step in range(3):
        for name in ("U", "V", "THETA"):
            layouts.write_mds(tmp_path, name, [compact(llc[name].values[step])], step)
    (tmp_path / "data").write_text(
        " &PARM01\n omega=7.2921e-5,\n &\n &PARM04\n usingCurvilinearGrid=.TRUE.,\n &\n"
    )
    theirs = read_3d_llc_data(str(tmp_path / "XC.data"), 1, N, dtype=">f8", memmap=False)
    np.testing.assert_array_equal(np.squeeze(theirs), llc.XC)
    for number in (5, 8, 12):
        assert_upright(open_flow(tmp_path, region=f"face={number}"), number)


def test_faces_side_by_side_along_x():
    row = xr.Dataset(
        {
            name: (one.dims, np.concatenate([face(n, 0)[name].values for n in range(6)], -1), one.attrs)
            for name, one in face(0, 0).variables.items()
            if one.ndim > 1
        }
    )
    assert_upright(open_flow(row, region="face=4"), 4)


def test_a_face_of_a_plane():
    assert_same_flow(open_flow(xr.concat([gyre(1), gyre(2), gyre()], "face"), region="face=2"))


@pytest.mark.parametrize(
    ("region", "message"),
    [("face=13", "no face 13.*0, 1,"), ("face=1,face=2", "not one face"), ("face=1:3", "not one face")],
)
def test_a_face_that_is_not_there(region, message, llc):
    with pytest.raises(InputError, match=message):
        open_flow(llc, region=region)
    with pytest.raises(InputError, match="has no faces"):
        open_flow(gyre(), region="face=0")


def public(name, root, stores, **settings):
    for path, dataset in stores.items():
        dataset.to_zarr(root / path, zarr_format=2)
    return open_flow(PUBLIC, entry=name, parameters={"root": root}, **settings)


def test_the_entry_for_llc4320(llc, tmp_path):
    bare = llc.reset_coords()
    grid = bare.drop_dims("time").assign_coords(Z=-0.5, drF=1.0)
    flow = public("llc4320", tmp_path, {"ssu": bare[["U"]], "ssv": bare[["V"]], "grid": grid})
    assert len(flow.times) == 1
    np.testing.assert_allclose(read(flow, "u")[0, :, :-1], face(10, 0).U[0], atol=1e-12)


def test_the_entry_for_cm2_6(tmp_path):
    basin = layouts.basin()
    data = layouts.mom5(basin).isel(st_ocean=0, drop=True).rename(u="usurf", v="vsurf")
    for dim in ("xt_ocean", "xu_ocean", "yt_ocean", "yu_ocean"):
        units = "degrees_E" if dim[0] == "x" else "degrees_N"
        data[dim] = dim, data[dim].values / DEGREE - 280 * (dim[0] == "x"), {"units": units}
    grid = xr.Dataset()
    for point, y, x in (("t", data.yt_ocean, data.xt_ocean), ("c", data.yu_ocean, data.xu_ocean)):
        grid[f"geolat_{point}"], grid[f"geolon_{point}"] = xr.broadcast(y, x)
    cells = {
        "dxt": layouts.DX,
        "dyt": layouts.DY,
        "area_t": layouts.DX * layouts.DY,
        "kmt": 50 * basin.wet[0],
    }
    grid = grid.assign(
        {name: (("yt_ocean", "xt_ocean"), basin.full(1.0) * size) for name, size in cells.items()}
    )
    flow = public("cm2_6", tmp_path, {"control/surface": data, "grid": grid})
    assert (flow.model, flow.stagger, flow.variables["dx"]) == ("MOM5", "B", "dxt")
    np.testing.assert_array_equal(water(flow), basin.wet[0])
    np.testing.assert_array_equal(np.nan_to_num(read(flow, "v")), basin.corner_v[:, 0])


def test_the_entry_for_enatl60(tmp_path):
    basin = layouts.basin()
    u, v, mesh = layouts.nemo(basin).values()
    stores = {
        "eNATL60-BLBT02-SSU-1h": u.isel(depthu=0, drop=True).rename(uoce="sozocrtx"),
        "eNATL60-BLBT02-SSV-1h": v.isel(depthv=0, drop=True).rename(voce="somecrty"),
        "eNATL60-I/eNATL60-mesh-mask": mesh,
    }
    flow = public("enatl60", tmp_path, stores, time="0:")
    assert (flow.model, flow.stagger) == ("NEMO", "C")
    np.testing.assert_array_equal(water(flow), basin.wet[0])
    np.testing.assert_array_equal(read(flow, "u")[:, 8:-1, 1:-1], basin.u[:, 0, 8:-1, 1:-1])
