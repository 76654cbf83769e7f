"""Output with the habits of real models and products, and as users cut it."""

import layouts
import numpy as np
import pytest
import xarray as xr
from flow_contents import centred, read, said, water

from coarsegrain.errors import InputError
from coarsegrain.io.sources import open_flow

B = layouts.basin()
U = np.where(B.wet, B.centres[0], np.nan)
X, Y = slice(4, 20), slice(3, 15)


def assert_u(flow, expected, level=None):
    np.testing.assert_allclose(centred(flow, level)[0], expected, atol=1e-12)


def geographic(dims, shift=(0.0, 0.0)):
    lon, lat = np.meshgrid(10 + (np.arange(26) + shift[0]) / 4, 40 + (np.arange(22) + shift[1]) / 4)
    return {
        "longitude": (dims, lon + 0.1 * (lat - 40), {"units": "degrees_east"}),
        "latitude": (dims, lat - 0.05 * (lon - 10), {"units": "degrees_north"}),
    }


def test_a_mom6_restart_counts_down_though_its_layers_are_marked_up():
    restart, geometry = layouts.mom6(B, symmetric=False, restart=True).values()
    restart.Layer.attrs |= {"positive": "up", "long_name": "Layer pseudo-depth, -z*"}
    flow = open_flow([restart, geometry])
    assert flow.levels.depth.tolist() == [10, 50]
    assert_u(flow, U[:, 0])


def test_a_depth_is_a_depth_whichever_way_it_is_marked():
    run = layouts.plain(B)
    run.depth.attrs = {"units": "m", "positive": "up"}
    assert_u(open_flow(run), U[:, 0])


@pytest.mark.parametrize("selected", [False, True])
def test_mom6_layers_that_vanish_at_the_floor_are_land(selected):
    run, static = layouts.mom6(B).values()
    run = run.rename(z_l="zl")
    run["uo"] = run.uo.where(run.uo != 0, 0.1)
    run, level = (run.isel(zl=1), 0) if selected else (run, 1)
    floor = static.assign(deptho=(("yh", "xh"), np.array([0.5, 20, 80])[B.wet.sum(axis=0)]))
    flow = open_flow([run, floor], level=level)
    np.testing.assert_array_equal(water(flow, level), B.wet[1])
    assert "need not be horizontal" in " ".join(flow.warnings)
    assert selected or "count as water" in said(open_flow([run, static], level=1))


def nemo_with_levels(wet, depths):
    u, v, mesh = layouts.nemo(B).values()
    u = u.assign(uoce=u.uoce.where(u.uoce != 3, 0)).assign_coords(depthu=list(depths))
    v = v.assign(voce=v.voce.where(v.voce != 3, 0)).assign_coords(depthv=list(depths))
    mesh = mesh.drop_vars("tmask").assign(gdept_1d=("z", list(depths)), bottom_level=(("y", "x"), wet))
    return u, v, mesh


def test_the_levels_above_a_nemo_ice_cavity_are_not_water():
    shelf = np.zeros(B.shape, bool)
    shelf[4:6, 5:7] = True
    u, v, mesh = nemo_with_levels(np.where(shelf, 2, B.wet.sum(axis=0)), depths=(2.0, 6.0))
    flow = open_flow([u, v, mesh.assign(top_level=(("y", "x"), np.where(shelf, 2, B.wet[0])))])
    np.testing.assert_array_equal(water(flow), B.wet[0])


def test_a_nemo_5_restart_holds_only_the_state_before():
    u, v, mesh = layouts.nemo(B).values()
    assert_u(open_flow([u.rename(uoce="ub"), v.rename(voce="vb"), mesh]), U[:, 0])


@pytest.mark.parametrize("kept", [[1, 2], [1, 0]])
def test_a_count_of_wet_levels_is_not_applied_to_a_cut_list_of_levels(kept):
    run = layouts.pop(B).isel(z_t=[0, 1, 1]).assign_coords(z_t=("z_t", [500.0, 1500, 2500], {"units": "cm"}))
    flow = open_flow(run.isel(z_t=kept), depth=15)
    np.testing.assert_array_equal(water(flow, 0), B.wet[1])


def test_roms_moved_to_depths_has_land_of_its_own_on_each():
    run = layouts.roms(B).isel(s_rho=[1, 0]).rename(s_rho="depth").assign_coords(depth=[10.0, 50.0])
    np.testing.assert_array_equal(water(open_flow(run, depth=50), 1), B.wet[1])


def test_a_roms_window_with_a_face_for_each_cell_needs_positions_or_a_side():
    whole = layouts.roms(B)
    cut = {"xi_rho": X, "xi_v": X, "xi_u": slice(3, 19), "eta_rho": Y, "eta_u": Y, "eta_v": slice(2, 14)}
    with pytest.raises(InputError, match=r"--stagger C-sw .* --stagger C-ne"):
        open_flow(whole.isel(cut))
    x, y, xf, yf = B.axes()
    for point, axes in (("u", (xf[1:-1], y)), ("v", (x, yf[1:-1]))):
        for name, values in zip("xy", np.meshgrid(*axes), strict=True):
            whole.coords[f"{name}_{point}"] = ((f"eta_{point}", f"xi_{point}"), values, {"units": "meter"})
    for flow in (open_flow(whole.isel(cut)), open_flow(layouts.roms(B).isel(cut), stagger="C-sw")):
        np.testing.assert_array_equal(read(flow, "u")[..., :-1], B.u[:, 0, Y, X])


@pytest.mark.parametrize(
    ("change", "warning"),
    [
        (lambda run: run.isel(s_rho=1), "follow the terrain"),
        (lambda run: run.isel(s_rho=1, drop=True).rename(u="ubar", v="vbar"), "mean over the depth"),
        (lambda run: run.assign(wetdry_mask_rho=run.mask_rho), "wet and dry"),
    ],
)
def test_roms_output_that_may_mislead_says_so(change, warning):
    flow = open_flow(change(layouts.roms(B)))
    assert warning in " ".join(flow.warnings)
    assert_u(flow, U[:, 0])


@pytest.mark.parametrize(
    ("name", "kind"),
    [("croco_clm.nc", ""), ("croco_ini.nc", ""), ("MOM_IC.nc", ""), ("start.nc", "INITIALIZATION file")],
)
def test_what_a_run_starts_from_is_not_among_its_snapshots(name, kind, tmp_path):
    run = layouts.roms(B)
    start = run[["u", "v"]].isel(ocean_time=[0]).assign_attrs(type=kind)
    start["ocean_time"] = start.ocean_time.copy(data=[3600.0])
    assert_u(open_flow(layouts.save({"his.nc": run, name: start}, tmp_path)), U[:, 0])


def test_two_runs_of_several_files_are_not_a_restart(tmp_path):
    runs = {seed: layouts.plain(layouts.basin(seed=seed)) for seed in (1, 2)}
    files = {f"run{seed}_{n}.nc": run.isel(time=[n]) for seed, run in runs.items() for n in (0, 1)}
    with pytest.raises(InputError, match="two runs"):
        open_flow(layouts.save(files, tmp_path))


def test_the_start_of_a_forecast_is_not_its_time():
    run = layouts.plain(B).rename(u="water_u", v="water_v")
    run["time_run"] = ("time", [0.0, 0, 0, 6, 6], {"units": "days since 2001-01-01"})
    for name in ("water_u", "water_v"):
        run[name].attrs["coordinates"] = "time_run time depth y x"
    assert_u(open_flow(run), U[:, 0])


def test_times_as_text_are_ordered():
    run = layouts.plain(B).assign_coords(time=[f"2001-01-0{day}" for day in (5, 4, 3, 2, 1)])
    assert_u(open_flow(run), U[::-1, 0])


def test_each_axis_has_its_own_units():
    run = layouts.plain(B)
    flow = open_flow(run.assign_coords(y=("y", run.y.values / 1e3, {"units": "km"})))
    assert (flow.grid.dx[:1, :1], flow.grid.dy[:1, :1]) == (layouts.DX, layouts.DY)
    with pytest.raises(InputError, match=r"'y' .* 'degrees_north', but 'x' is in 'm'"):
        open_flow(run.assign_coords(y=("y", run.y.values / 1e4, {"units": "degrees_north"})))


def test_dimensions_are_known_by_the_coordinates_along_them():
    run = layouts.plain(B).rename_dims(x="a", y="b", depth="c", time="d").transpose("a", "d", "b", "c")
    assert_u(open_flow(run), U[:, 0])


def test_zeros_beside_missing_land_are_a_warning_with_a_remedy():
    run = layouts.plain(B)
    for name in "uv":
        run[name][..., 12:16, 12:16] = 0
    assert "--mask missing" in " ".join(open_flow(run).warnings)
    np.testing.assert_array_equal(water(open_flow(run, mask="missing")), B.wet[0])


def test_mnc_diagnostics_of_some_levels_find_their_depths_and_land():
    run = layouts.xmitgcm(B).rename(XC="X", XG="Xp1", YC="Y", YG="Yp1", time="T", hFacC="HFacC")
    some = run[["U", "V"]].reset_coords(drop=True).isel(Z=[1]).drop_vars("Z").rename(Z="Zmd000001")
    some = some.rename(U="UVEL", V="VVEL").assign(diag_levels=("Zmd000001", [2.0]))
    flow = open_flow([some, run.drop_vars(["U", "V", "T"])])
    assert flow.levels.depth.tolist() == [50]
    assert_u(flow, U[:, 1])


@pytest.mark.parametrize("merged", [False, True])
def test_cmip_output_of_nemo_is_on_a_c_grid(merged):
    parts = []
    for name, values, axis, shift in (
        ("uo", B.u[..., 1:], "x", (0.5, 0)),
        ("vo", B.v[..., 1:, :], "y", (0, 0.5)),
    ):
        attrs = {"units": "m s-1", "standard_name": f"sea_water_{axis}_velocity"}
        coords = {"lev": ("lev", [10.0, 50.0], {"units": "m", "positive": "down"}), "time": B.days}
        parts.append(
            xr.Dataset(
                {name: (("time", "lev", "j", "i"), np.where(values == 0, np.nan, values), attrs)},
                coords | geographic(("j", "i"), shift),
                {"grid_label": "gn", "source": "ocean: NEMO3.6"},
            )
        )
    assert_u(open_flow(xr.merge(parts, compat="override") if merged else parts), U[:, 0])


@pytest.mark.parametrize("level", ["sea_level", "mean_sea_level"])
def test_altimetry_gives_the_whole_current_and_warns_of_an_anomaly(level):
    run = layouts.plain(B).isel(depth=0, drop=True).rename(x="longitude", y="latitude")
    run = run.assign_coords(longitude=np.arange(26) / 4, latitude=30 + np.arange(22) / 4)
    for name, way in (("u", "eastward"), ("v", "northward")):
        standard = f"surface_geostrophic_{way}_sea_water_velocity"
        run[f"{name}gosa"] = (2 * run[name]).assign_attrs(
            standard_name=f"{standard}_assuming_{level}_for_geoid"
        )
        run[f"{name}gos"] = run[name].assign_attrs(standard_name=standard)
    whole = open_flow(run.drop_vars(["u", "v"]))
    assert_u(whole, U[:, 0])
    assert not whole.warnings
    assert "is an anomaly" in " ".join(open_flow(run[["ugosa", "vgosa"]]).warnings)


def test_a_scalar_or_a_mask_must_lie_on_the_velocities_cells():
    run = layouts.plain(B)

    def moved(cells, **variables):
        return xr.Dataset(variables).assign_coords(x=run.x.copy(data=run.x + cells * layouts.DX))

    warm = run.u.assign_attrs(units="degC")
    assert not open_flow([run, moved(0, thetao=warm)]).warnings
    assert "0.50 of a cell" in " ".join(open_flow([run, moved(-0.5, thetao=warm)]).warnings)
    elsewhere = open_flow([run, moved(13, thetao=warm)])
    assert "temperature" not in elsewhere.fields and "different grids" in said(elsewhere)
    with pytest.raises(InputError, match=r"'mask' .* different grids"):
        open_flow([run, moved(13, mask=run.u[0].notnull())])


@pytest.mark.parametrize(("depth", "is_read"), [(0.5, True), (415.0, False)])
def test_the_surfaces_temperature_is_not_that_of_a_deep_level(depth, is_read):
    run, static = layouts.mom6(B).values()
    run = run.isel(z_l=[0]).assign_coords(z_l=("z_l", [depth], {"units": "m"}))
    run["tos"] = (("time", "yh", "xh"), U[:, 0])
    assert ("temperature" in open_flow([run, static]).fields) == is_read
    assert "temperature" in open_flow([run, static], variables="temperature=tos").fields


def test_f_at_the_corners_is_used_where_it_is_not_that_of_the_latitude():
    lon, lat = np.meshgrid(np.arange(26) / 4, 30 + np.arange(22) / 4)
    dims, sphere = ("y", "x"), 2 * 7.2921e-5 * np.sin(np.radians([lat, lat + 1 / 8]))
    run = xr.Dataset({"uoce": (dims, B.u[0, 0, :, 1:]), "voce": (dims, B.v[0, 0, 1:])})
    run = run.assign(glamt=(dims, lon), gphit=(dims, lat))
    np.testing.assert_allclose(open_flow(run.assign(ff=(dims, B.full(1e-4)))).grid.coriolis[:, :], 1e-4)
    sphere[1, :4, :4] = 0  # a subdomain that the model skipped
    np.testing.assert_allclose(open_flow(run.assign(ff=(dims, sphere[1]))).grid.coriolis[:, :], sphere[0])


def test_longitudes_that_go_well_past_a_full_turn_count_once():
    lon = np.arange(20.0, 421, 5)
    u = np.cos(np.radians(lon)) * np.ones((1, 8, 1)) + 2
    dims = ("time", "lat", "lon")
    flow = open_flow(xr.Dataset({"u": (dims, u), "v": (dims, u)}, {"lon": lon, "lat": np.arange(8.0)}))
    assert (flow.grid.shape, flow.grid.periodic) == ((8, 72), (False, True))
    np.testing.assert_allclose(read(flow, "u")[0], np.cos(np.radians(flow.grid.x[:, :])) + 2)


@pytest.mark.parametrize("engine", ["h5netcdf", "netcdf4"])
@pytest.mark.parametrize("count", [1, 10])
def test_files_that_the_user_has_open(engine, count, tmp_path):
    run = layouts.plain(layouts.basin(snapshots=count))
    layouts.save({f"{n}.nc": run.isel(time=[n]) for n in range(count)}, tmp_path)
    with xr.open_dataset(tmp_path / f"{count - 1}.nc", engine=engine) as theirs:
        np.testing.assert_array_equal(read(open_flow(tmp_path), "u")[-1], theirs.u[0, 0])


@pytest.mark.parametrize("halo", [0, 1])
def test_a_nemo_channel_loses_only_columns_that_are_blank(halo):
    wave = np.pad(2 + np.sin(2 * np.pi * np.arange(40) / 40), halo) * np.arange(1, 9)[:, None] / 100
    dims = ("y", "x")
    run = xr.Dataset({"uoce": (dims, wave), "voce": (dims, wave), "jperio": 1})
    flow = open_flow(run, spacing=1000)
    assert (flow.grid.shape, flow.grid.periodic) == ((8, 40), (False, True))


def test_a_mesh_with_positions_for_each_element_is_refused():
    speeds = (("time", "siglay", "nele"), np.ones((2, 5, 30)))
    mesh = xr.Dataset(
        {"u": speeds, "v": speeds}, {name: ("nele", np.arange(30.0)) for name in ("lon", "lat")}
    )
    with pytest.raises(InputError, match="unstructured"):
        open_flow(mesh)


def test_a_directory_of_runs_names_them(tmp_path):
    for name in ("first", "second"):
        (tmp_path / name).mkdir()
    with pytest.raises(InputError, match=r"directories in it \(first, second\)"):
        open_flow(tmp_path)
