"""The model's own pressure, viscosity, layers and rotation, on its own cells."""

import re
from pathlib import Path

import layouts
import numpy as np
import pytest
import xarray as xr
from flow_contents import centred, read, said, water

import coarsegrain
from coarsegrain.errors import InputError
from coarsegrain.io.sources import open_flow
from coarsegrain.settings.source import SourceSettings

B = layouts.basin(snapshots=3)
PLAIN = layouts.plain(B)


def mitgcm(folder, parm01="", first=0, **pressures):
    layouts.mds(B, folder, tiles=(1, 1))
    (folder / "data").write_text(layouts.NAMELIST.replace("viscAh=1.5D2,", parm01))
    for name, value in pressures.items():
        for day in B.days[first:]:
            layouts.write_mds(folder, name, [np.full(B.wet.shape, value)], int(day * 72))
    return folder


@pytest.mark.parametrize(
    ("parm01", "pressures", "expected"),
    [
        ("select_rStar=2, nonlinFreeSurf=4,", {"PH": 1.0}, None),
        ("select_rStar=1, nonlinFreeSurf=4,", {"PHIHYD": 1.0, "PHIHYDcR": 2.0}, 2),
        ("select_rStar=2, nonlinFreeSurf=3,", {"PHIHYD": 1.0, "PHIHYDcR": 0.0}, 1),
    ],
)
def test_pressure_is_read_only_at_a_fixed_depth(parm01, pressures, expected, tmp_path):
    flow = open_flow(mitgcm(tmp_path, parm01, **pressures))
    assert (read(flow, "pressure").max() if "pressure" in flow.fields else None) == expected
    assert ("r*" in said(flow)) == (expected is None)


def test_the_remedy_for_a_missing_first_pressure_works(tmp_path):
    remedy = re.search(
        r"No pressure is read: .* --time (\S+)", said(open_flow(mitgcm(tmp_path, first=1, PH=1.0)))
    )
    assert read(open_flow(tmp_path, time=remedy[1]), "pressure").shape[0] == 2


@pytest.mark.parametrize(
    ("parm01", "viscosity", "warns"),
    [
        ("viscAh=400., viscAhD=100., viscAhZ=100.,", 100, False),
        ("viscAhD=100., viscAhZ=100.,", 100, False),
        ("viscAh=400., viscAhZ=50.,", 50, True),
        ("viscAhD=100.,", 0, True),
    ],
)
def test_mitgcms_viscosity_is_the_one_that_it_applies(parm01, viscosity, warns, tmp_path):
    flow = open_flow(mitgcm(tmp_path, parm01))
    assert (flow.viscosity, bool(flow.warnings), "no-slip" in said(flow)) == (viscosity, warns, viscosity > 0)


@pytest.mark.parametrize(("model", "name"), [("mom6", "h"), ("hycom", "layer_thickness")])
def test_a_layer_that_has_vanished_is_land(model, name):
    run = layouts.plain(B, land=0.1).rename(depth="zl") + np.random.default_rng(0).normal(
        0, 0.01, PLAIN.u.shape
    )
    run = run.assign_coords(zl=("zl", [1025.0, 1027.0], {"units": "kg m-3"}))
    thickness = np.where(B.wet, 500.0, 1e-10) * np.ones((3, 1, 1, 1))
    thickness[1, 1, 12, 12] = 1e-3  # an outcrop that comes and goes
    settings = {"model": model, "stagger": "A", "level": 1}
    flow = open_flow(run.assign({name: (run.u.dims, thickness, layouts.METRES)}), **settings)
    np.testing.assert_array_equal(water(flow, 1), thickness[1, 1] > 1)
    assert "count as water" in said(open_flow(run, **settings))


@pytest.mark.parametrize(("parm01", "f"), [("selectCoriMap=3,", None), ("useConstantF=.TRUE.,", 1e-4)])
def test_f_on_mitgcms_sphere_need_not_be_that_of_the_latitude(parm01, f, tmp_path):
    namelist = mitgcm(tmp_path, parm01) / "data"
    namelist.write_text(namelist.read_text().replace("usingCartesianGrid", "usingSphericalPolarGrid"))
    for name, values in zip(
        ("XC", "YC"), np.meshgrid(0.045 * np.arange(26), 0.036 * np.arange(22)), strict=True
    ):
        layouts.write_mds(tmp_path, name, [values])
    coriolis = open_flow(tmp_path).grid.coriolis
    assert coriolis is None if f is None else (coriolis[:, :] == f).all()


def rotated(**pole):
    run = PLAIN.rename(x="rlon", y="rlat").assign(pole=((), np.bytes_(b""), pole))
    run = run.assign_coords(rlon=(np.arange(26) - 10) / 10, rlat=(np.arange(22) - 10) / 10)
    return run.assign(u=run.u.assign_attrs(grid_mapping="pole", standard_name="sea_water_x_velocity"))


@pytest.mark.parametrize("file_format", ["NETCDF4", "NETCDF3_64BIT"])
def test_f_about_a_rotated_pole_is_that_of_the_true_latitude(file_format, tmp_path):
    run = rotated(grid_north_pole_latitude=39.25, grid_north_pole_longitude=-162.0)
    grid = open_flow(layouts.save(run, tmp_path, format=file_format)).grid
    np.testing.assert_allclose([grid.x[10:11, 10:11], grid.y[10:11, 10:11]], [[[18]], [[50.75]]])
    latitudes = 50.75 + run.rlat.values  # along the meridian through both poles
    np.testing.assert_allclose(grid.coriolis[:, 10:11][:, 0], 2 * 7.2921e-5 * np.sin(np.radians(latitudes)))


def test_there_is_no_f_about_a_pole_that_is_not_given():
    flow = open_flow(rotated())
    assert flow.grid.coriolis is None and "rotated pole" in flow.warnings[0]


@pytest.mark.parametrize("symmetric", [False, True])
def test_mom6s_tripolar_grid_keeps_the_rows_at_its_fold(symmetric):
    """The fold runs along the last row of v, and the 1-D axes are only nominal."""
    i, j = np.meshgrid(np.arange(40) + 0.5, np.arange(12) + 0.5)
    plane = 12 * np.cosh(0.1 * (12 - j) + 2j * np.pi * i / 40)  # ellipses that close onto a line
    u, v = np.random.default_rng(0).normal(0, 0.1, (2, 13, 41))
    u[:, 0], skip = u[:, -1], int(not symmetric)
    axes = {
        "xh": 9 * i[0],
        "xq": 9.0 * np.arange(skip, 41),
        "yh": 77 + j[:, 0],
        "yq": 77.0 + np.arange(skip, 13),
    }
    axes = {
        dim: (dim, at, {"units": "degrees_east" if "x" in dim else "degrees_north"})
        for dim, at in axes.items()
    }
    run = xr.Dataset({"ssu": (("yh", "xq"), u[1:, skip:]), "ssv": (("yq", "xh"), v[skip:, 1:])}, axes)
    positions = {"geolon": np.degrees(np.angle(plane)), "geolat": 90 - np.abs(plane)}
    flow = open_flow([run, xr.Dataset({name: (("yh", "xh"), at) for name, at in positions.items()}, axes)])
    assert (flow.grid.shape, flow.grid.periodic) == ((12, 40), (False, True))
    np.testing.assert_array_equal(centred(flow)[1][0, -1], (v[11, 1:] + v[12, 1:]) / 2)
    assert "north of 65°N" in said(open_flow(run))


def window(dataset, x, y):
    starts = {dim: x if dim[0] in "xX" else y for dim in dataset.dims if dim[0] in "xXyY"}
    return dataset.isel({dim: slice(start, start + 14) for dim, start in starts.items()})


def split(dataset, names):
    return {"flow": dataset[names].reset_coords(drop=True), "grid": dataset.reset_coords().drop_vars(names)}


@pytest.mark.parametrize("shift", [(1, 0), (-1, 0), (0, 1), (0, -1)])
@pytest.mark.parametrize("layout", ["nemo", "mom6", "xmitgcm"])
def test_a_grid_file_cut_one_cell_off_is_refused(layout, shift):
    files = layouts.LAYOUTS[layout](B)
    *flow, grid = (split(files, ["U", "V"]) if layout == "xmitgcm" else files).values()
    flow = [window(one, 4, 4) for one in flow]
    assert open_flow([*flow, window(grid, 4, 4)]).grid.shape == (14, 14)
    with pytest.raises(InputError, match="different grids"):
        open_flow([*flow, window(grid, 4 + shift[0], 4 + shift[1])])


def test_a_file_of_masks_cut_one_cell_off_is_refused():
    *flow, mesh = layouts.nemo(B).values()
    mask = mesh[["tmask"]].assign(nav_lon=mesh.glamt[0], nav_lat=mesh.gphit[0])
    others = [window(one, 4, 4) for one in (*flow, mesh.drop_vars("tmask"))]
    assert open_flow([*others, window(mask, 4, 4)]).variables["mask"] == "tmask"
    with pytest.raises(InputError, match=r"'tmask' .* different grids"):
        open_flow([*others, window(mask, 5, 4)])


@pytest.mark.parametrize(("east", "north"), [(1, 1), (1, 0), (0, 1)])
@pytest.mark.parametrize("attrs", [{"c_grid_axis_shift": -0.5}, {}])
def test_indices_place_the_faces_of_a_window(east, north, attrs):
    run = layouts.xmitgcm(B).rename(XC="i", XG="i_g", YC="j", YG="j_g")
    run = run.assign_coords(
        {
            dim: (dim, np.arange(run.sizes[dim]), attrs if "_" in dim else {})
            for dim in ("i", "i_g", "j", "j_g")
        }
    )
    cut = run.isel(
        i=slice(4, 20), i_g=slice(4 + east, 20 + east), j=slice(3, 15), j_g=slice(3 + north, 15 + north)
    )
    found = np.array(centred(open_flow(cut, spacing=5000)))[..., 1:-1, 1:-1]
    np.testing.assert_allclose(found, np.array([PLAIN.u, PLAIN.v])[:, :, 0, 4:14, 5:19], atol=1e-15)


def test_mom6_with_index_axes():
    names = {"xh": "ih", "xq": "iq", "yh": "jh", "yq": "jq"}
    files = [one.rename(names) for one in layouts.mom6(B).values()]
    axes = {
        d: (d, np.arange(files[0].sizes[d]) + 0.5 * ("h" in d), {"units": "none"}) for d in names.values()
    }
    flow = open_flow([one.assign_coords(axes) for one in files])
    assert flow.model == "MOM6"
    np.testing.assert_allclose(centred(flow)[0], PLAIN.u[:, 0], atol=1e-15)


@pytest.mark.parametrize(
    ("units", "metres"), [("100 km", 1e5), ("100km", 1e5), ("10^3 m", 1e3), ("1e-2 m", 0.01)]
)
def test_units_that_begin_with_a_number(units, metres):
    run = PLAIN.assign_coords({axis: (axis, PLAIN[axis].values / metres, {"units": units}) for axis in "xy"})
    flow = open_flow(run.assign(u=(100 * run.u).assign_attrs(units="0.01 m/s")))
    np.testing.assert_allclose([flow.grid.dx[:1, :1], flow.grid.dy[:1, :1]], [[[layouts.DX]], [[layouts.DY]]])
    np.testing.assert_allclose(read(flow, "u"), PLAIN.u[:, 0])


def test_positions_that_were_never_filled_in_say_nothing():
    run = layouts.roms(B)
    blank = {f"{n}_{p}": (run[p].dims[2:], np.zeros(run[p].shape[2:])) for p in "uv" for n in ("lon", "lat")}
    np.testing.assert_allclose(centred(open_flow(run.assign_coords(blank)))[0], PLAIN.u[:, 0], atol=1e-15)


def globe():
    u = np.random.default_rng(0).normal(0, 0.1, (8, 36))
    axes = {"lon": np.arange(5.0, 360, 10), "lat": np.arange(-35.0, 40, 10)}
    return xr.Dataset({"u": (("lat", "lon"), u), "v": (("lat", "lon"), u[::-1])}, axes)


@pytest.mark.parametrize(
    "region", ["lon=160E:140W,lat=20S:10N", "lon=160°e:140 W,lat=-20:10°", "lon=160:-140,lat=-20:10"]
)
def test_a_region_by_the_points_of_the_compass(region):
    flow = open_flow(globe(), region=region)
    assert (flow.grid.x[:1, :][0] % 360).tolist() == list(range(165, 220, 10))
    assert flow.grid.y[:, :1][:, 0].tolist() == [-15, -5, 5] and not flow.warnings


def test_a_reversed_range_of_longitude_says_what_it_took():
    flow = open_flow(globe(), region="lon=20:-20")
    assert flow.grid.shape == (8, 32) and re.search(r"320°.* lon=-20:20", flow.warnings[0])


@pytest.mark.parametrize(
    ("settings", "message"),
    [
        ({"level": "0-999999999999"}, "too large"),
        ({"level": "9" * 400}, "too large"),
        ({"level": range(10**12)}, "too large"),
        ({"region": "lon=10N:20N"}, "not a value of lon"),
    ],
)
def test_a_selection_past_its_limits_is_refused_at_once(settings, message):
    with pytest.raises(InputError, match=message):
        SourceSettings.parse(settings)


def test_every_flag_in_a_readers_message_is_one_that_all_reading_commands_have():
    package = Path(coarsegrain.__file__).parent
    paths = [
        path
        for name in ("detect", "conventions", "formats", "lazy")
        for path in (package / "io" / name).rglob("*.py")
    ]
    paths += [package / "workflows/speeds.py", package / "settings/parsing/selection.py"]
    flags = {flag for path in paths for flag in re.findall(r"--([a-z][a-z\d-]+)", path.read_text())}
    assert len(flags) > 10 and {flag.replace("-", "_") for flag in flags} <= set(SourceSettings.names())
