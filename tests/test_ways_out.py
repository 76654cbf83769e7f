"""Results as other tools see them: xgcm, intake and CF."""

import json
import shutil
from copy import copy
from functools import cache

import numpy as np
import pandas as pd
import pytest
import xarray as xr

import coarsegrain

QUICK = {"factors": [2, 4], "margin": 0, "workers": 1, "report": False, "progress": False}


def waves(spherical=False, nx=48, ny=32, count=6):
    """A C-grid of noise. On the sphere it is a belt that wraps, with cells four times as long as wide."""
    u, v = np.random.default_rng(0).normal(0, 0.1, (2, count, ny, nx))
    dx, dy, south = (360 / nx, 1.0, 30.0) if spherical else (8e3, 5e3, 0.0)
    east, north = ({"units": f"degrees_{way}" if spherical else "m"} for way in ("east", "north"))
    return xr.Dataset(
        {"U": (("time", "YC", "XG"), u, {"units": "m/s"}), "V": (("time", "YG", "XC"), v, {"units": "m/s"})},
        {
            "time": pd.date_range("2012-02-01", periods=count),
            "XG": ("XG", dx * np.arange(nx), east),
            "XC": ("XC", dx * (np.arange(nx) + 0.5), east),
            "YG": ("YG", south + dy * np.arange(ny), north),
            "YC": ("YC", south + dy * (np.arange(ny) + 0.5), north),
        },
    )


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    out = tmp_path_factory.mktemp("result") / "out"
    coarsegrain.diagnose(waves(spherical=True), scheme="centered,cgrid", fields=True, out=out, **QUICK)
    return out


def curl(data, grid, u, v):
    return (grid.diff(data[v] * data["dy_v"], "X") - grid.diff(data[u] * data["dx_u"], "Y")) / data[
        "area_corner"
    ]


def test_xgcm_differences_the_coarse_velocities_into_our_vorticity():
    data, grid = coarsegrain.to_xgcm(coarsegrain.coarsen(waves(), 4, scheme="cgrid"))
    zeta = grid.derivative(data["v"], "X") - grid.derivative(data["u"], "Y")
    assert zeta.dims == data["zeta"].dims == ("time", "level", "y_left", "x_left")
    assert np.isnan(zeta[..., 0]).all()
    np.testing.assert_allclose(zeta[..., 1:, 1:], data["zeta"][..., 1:, 1:], rtol=1e-10, equal_nan=False)
    np.testing.assert_allclose(data["x_left"], 32e3 * np.arange(12), atol=1e-6)


def test_stored_fields_on_a_sphere_keep_their_metrics_and_wrap(folder):
    data, grid = coarsegrain.to_xgcm(coarsegrain.load(folder).fields["cgrid/n4"])
    for u, v, zeta in (("u", "v", "zeta"), ("F_u_sw_ws", "F_v_sw_ws", "F_zeta_sw_ws")):
        ours, theirs = data[zeta][..., 3:-2, :].values, curl(data, grid, u, v)[..., 3:-2, :].values
        np.testing.assert_allclose(theirs, ours, atol=2e-4 * abs(ours).max(), equal_nan=False)
    belt = 2 * np.pi * 6.371e6**2 * (np.sin(np.radians(62)) - 0.5)
    assert float(grid.integrate(xr.ones_like(data["M"][0, 0]), ["X", "Y"])) == pytest.approx(belt, rel=2e-3)
    _, cut = coarsegrain.to_xgcm(coarsegrain.load(folder).fields["cgrid/n4"].isel(x=slice(6)))
    assert cut.axes["X"].padding == "fill"


def test_maps_are_placed_by_target_and_their_widths_are_worked_out(folder):
    result = coarsegrain.load(folder)
    data, _ = coarsegrain.to_xgcm(result.maps["cgrid/sw_ws/n4"])
    assert data["slope_S_u"].dims[1:] == ("y", "x_left") and data["slope_S_zeta"].dims[1:] == (
        "y_left",
        "x_left",
    )
    np.testing.assert_allclose(data["dx"], result.fields["cgrid/n4"]["dx"], rtol=2e-3)
    assert coarsegrain.to_xgcm(result.maps["centered/sw_ws/n4"])[0]["slope"].dims[-2:] == ("y", "x")
    with pytest.raises(coarsegrain.InputError, match="Choose such a group"):
        coarsegrain.to_xgcm(result.scaling["cgrid/sw_ws"])


def test_intake_opens_each_store_of_a_folder_that_has_moved(folder, tmp_path):
    import intake

    moved = shutil.copytree(folder, tmp_path / "moved here")
    catalog, result = intake.open_catalog(str(moved / "catalog.yaml")), coarsegrain.load(folder)
    assert {name.partition("_")[0] for name in catalog} == {store.stem for store in folder.glob("*.zarr")}
    for path in ("maps/cgrid/sw_ws/n4", "scaling/centered/sw_ws", "fields/cgrid/n2"):
        store, _, group = path.partition("/")
        opened = catalog[path.replace("/", "_")].to_dask()
        xr.testing.assert_equal(opened, getattr(result, store)[group].to_dataset())


@pytest.mark.filterwarnings("ignore")
def test_a_copy_keeps_the_names_of_the_targets(folder, tmp_path):
    maps = coarsegrain.load(folder).maps["cgrid/sw_ws/n4"].to_dataset()
    maps.to_zarr(tmp_path / "copy.zarr")
    maps.to_netcdf(tmp_path / "copy.nc")
    for name in ("copy.zarr", "copy.nc"):
        xr.testing.assert_equal(xr.load_dataset(tmp_path / name).sel(target="S_u"), maps.sel(target="S_u"))


def test_the_users_own_catalog_stays(folder, tmp_path):
    (tmp_path / "catalog.yaml").write_text("mine")
    coarsegrain.load(folder).save(tmp_path)
    coarsegrain.diagnose(waves(), out=tmp_path, overwrite=True, **QUICK)
    assert (tmp_path / "catalog.yaml").read_text() == "mine"
    assert "catalog.yaml" not in json.loads((tmp_path / "run.json").read_text())["files"]


def test_cf_xarray_finds_the_cell_area_and_the_velocity(folder):
    import cf_xarray  # noqa: F401

    for data in (coarsegrain.coarsen(waves(), 4), xr.open_zarr(folder / "fields.zarr", group="cgrid/n4")):
        assert data.cf.cell_measures == {"area": ["area"]}
        assert data.cf["sea_water_x_velocity"].name == "u"


@pytest.mark.parametrize(
    "group", ["lazy", "fields/cgrid/n4", "maps/centered/sw_ws/n4", "scaling/centered/sw_ws", "overview/fine"]
)
def test_a_netcdf_copy_passes_the_cf_checker(group, folder, tmp_path, monkeypatch):
    from compliance_checker.cf import util
    from compliance_checker.runner import CheckSuite

    # The checker searches the whole file for these again at each variable, and the file does not change.
    for name in ("auxiliary_coordinate_variables", "time_variable", "z_variables", "axis_variables"):
        search = cache(getattr(util, f"get_{name}"))
        monkeypatch.setattr(util, f"get_{name}", lambda file, search=search: copy(search(file)))

    store, _, path = group.partition("/")
    data = (
        getattr(coarsegrain.load(folder), store)[path].to_dataset()
        if path
        else coarsegrain.sources(waves(), 4)
    )
    data.to_netcdf(tmp_path / "copy.nc")
    suite = CheckSuite()
    suite.load_all_available_checkers()
    ((results, crashes),) = suite.run_all(suite.load_dataset(str(tmp_path / "copy.nc")), ["cf:1.11"]).values()
    errors = [result for result in results if result.weight == 3 and result.value[0] != result.value[1]]
    assert len(results) > 10 and not crashes
    assert [(error.name, error.msgs) for error in errors] == []
