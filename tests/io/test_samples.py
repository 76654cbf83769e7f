"""Real output of each model, against direct calculations from its files."""

import json

import netCDF4
import numpy as np
import pytest
import xarray as xr
from flow_contents import read, said, water

import coarsegrain
from coarsegrain.errors import InputError
from coarsegrain.grid.walls import read_sea
from coarsegrain.io.sources import describe, open_flow

pytestmark = pytest.mark.filterwarnings("ignore::coarsegrain.errors.CoarsegrainWarning")


def stored(folder, pattern, name):
    with netCDF4.Dataset(next(folder.glob(pattern))) as dataset:
        variable = dataset[name]
        variable.set_auto_maskandscale(False)
        values = variable[...]
        missing = values == getattr(variable, "_FillValue", np.nan)
        return np.where(missing, np.nan, values * np.float64(getattr(variable, "scale_factor", 1)))


def mean(values, axis, side):
    """From faces to centres. `side` says where the face with a cell's index lies."""
    pad = [(0, 0)] * values.ndim
    pad[axis] = {"before": (0, 1), "after": (1, 0), "inner": (1, 1), "outer": (0, 0)}[
        side.removesuffix("-wrap")
    ]
    values = (
        np.pad(values, pad, "wrap") if side.endswith("wrap") else np.pad(values, pad, constant_values=np.nan)
    )
    return (np.delete(values, 0, axis) + np.delete(values, -1, axis)) / 2


def c_grid(u, v, x_side, y_side=None):
    """A missing face is a wall, unless it lies on the grid's edge."""
    for values in (u, v):
        values[..., 1:-1, 1:-1] = np.nan_to_num(values[..., 1:-1, 1:-1])
    return mean(u, -1, x_side), mean(v, -2, y_side or x_side)


def both(folder, pattern, names, index=...):
    patterns = [pattern] * 2 if isinstance(pattern, str) else pattern
    return [stored(folder, one, name)[index] for one, name in zip(patterns, names.split(), strict=True)]


TOP = np.s_[:, 0]


def global_mds(folder):
    u, v = (np.fromfile(folder / f"{name}.0000039600.data", ">f4").reshape(15, 40, 90)[:1] for name in "UV")
    return c_grid(u.astype(float), v.astype(float), "before-wrap", "before")


def sphere_mds(folder):
    def tile(step, column, row):
        name = f"velocity.{step:010d}.{column:03d}.{row:03d}.data"
        return np.fromfile(folder / name, ">f4").reshape(2, 4, 31, 31)[:, 0]

    whole = np.array(
        [np.block([[tile(step, i, j) for i in (1, 2)] for j in (1, 2)]) for step in range(0, 7201, 720)]
    )
    return c_grid(whole[:, 0].astype(float), whole[:, 1].astype(float), "before")


def pop(folder):
    east, north = (np.nan_to_num(values)[None] / 100 for values in both(folder, "*.nc", "urot vrot"))
    lon, lat = np.radians(both(folder, "*.nc", "lon2d lat2d"))
    ahead, behind = ((np.roll(lon, by, 1) - lon, np.roll(lat, by, 1)) for by in (-1, 1))
    bearings = [
        np.arctan2(
            np.cos(lat) * np.sin(other) - np.sin(lat) * np.cos(other) * np.cos(turn),
            np.sin(turn) * np.cos(other),
        )
        for turn, other in (ahead, behind)
    ]
    along = np.exp(1j * bearings[0]) - np.exp(1j * bearings[1])
    turned = (east + 1j * north) * np.conj(along) / np.abs(along)
    return [mean(mean(part, -1, "after-wrap"), -2, "after") for part in (turned.real, turned.imag)]


def croco(folder):
    """Thinning left some flow on faces that now border on land."""
    (u, v), wet = both(folder, "*.nc", "u v", TOP), stored(folder, "*.nc", "mask_rho")
    u[..., :-1] *= wet[:, 1:] * wet[:, :-1]
    v[..., :-1, :] *= wet[1:] * wet[:-1]
    return c_grid(u, v, "after")


def nemo_gyre(folder):
    return c_grid(*both(folder, ("*_U.nc", "*_V.nc"), "uoce voce", TOP), "after")


DIRECT = {
    "samples/mitgcm-global4deg-mds": global_mds,
    "samples/mitgcm-global4deg-netcdf": lambda f: c_grid(
        *both(f, "*.nc", "UVEL VVEL", TOP), "before-wrap", "before"
    ),
    "samples/mitgcm-curvilinear": lambda f: c_grid(
        *(a.swapaxes(1, 2) for a in both(f, "*.nc", "U V", TOP)), "outer"
    ),
    "data/sphere-mds": sphere_mds,
    **{
        f"samples/nemo-gyre/{version}": nemo_gyre
        for version in ("3.6", "4.0", "4.2.0", "4.2.0-split-mesh", "5.0")
    },
    "samples/nemo-amm12": lambda f: c_grid(*both(f, ("*_U.nc", "*_V.nc"), "uos vos"), "after"),
    "samples/nemo-enatl60": lambda f: c_grid(
        *both(f, ("*SSU*", "*SSV*"), "sozocrtx somecrty", None), "after"
    ),
    "samples/roms-wcofs": lambda f: c_grid(*both(f, "*.nc", "u_sur v_sur"), "inner"),
    "samples/croco-south-africa": croco,
    "samples/mom5-accessom2": lambda f: [
        mean(mean(a, -1, "after"), -2, "after") for a in both(f, ("*_u.nc", "*_v.nc"), "u v", TOP)
    ],
    "samples/pop-gx1": pop,
    "samples/oceananigans-thermal-bubble": lambda f: c_grid(
        *both(f, "*.nc", "u v", np.s_[:, -1]), "before-wrap"
    ),
    "samples/pyqg-two-layer": lambda f: both(f, "*.nc", "ufull vfull", TOP),
    "samples/hycom-rtofs": lambda f: both(f, "*.nc", "water_u water_v"),
    "samples/hycom-biscay": lambda f: c_grid(*both(f, ("*.u.nc", "*.v.nc"), "u v", TOP), "before"),
    "samples/cmems-ibi": lambda f: both(f, "*.nc", "uo vo", TOP),
    "samples/cmems-global-1deg": lambda f: both(f, "*.nc", "uo vo"),
}


def box_sum(values, origin):
    values = values[..., origin[0] :, origin[1] :]
    ny, nx = (n // 2 for n in values.shape[-2:])
    return values[..., : 2 * ny, : 2 * nx].reshape(*values.shape[:-2], ny, 2, nx, 2).sum(axis=(-3, -1))


@pytest.mark.parametrize("sample", DIRECT)
def test_coarse_velocity_matches_a_direct_calculation(sample, shared, tmp_path):
    flow = coarsegrain.open(shared / sample)
    json.dumps(describe(flow), allow_nan=False)
    coarsegrain.diagnose(
        flow, factors=[2], fields=True, out=tmp_path, report=False, progress=False, workers=1
    )
    fields = xr.open_zarr(tmp_path / "fields.zarr", group="centered/n2", decode_times=False, chunks=None)
    area = np.where(water(flow), flow.grid.area[:, :], np.nan)
    for name, direct in zip("uv", DIRECT[sample](shared / sample), strict=True):
        expected = box_sum(direct * area, flow.grid.origin) / box_sum(area, flow.grid.origin)
        found, known = fields[name].values[:, 0], np.isfinite(expected)
        if "enatl60" in sample:  # cut along a meridian, where missing values are an open edge and not a coast
            assert np.isfinite(found[known]).mean() > 0.99
            known &= np.isfinite(found)
        assert known.mean() > 0.4
        tolerance = (2e-3 if "pop" in sample else 2e-6) * np.nanmax(np.abs(expected))
        np.testing.assert_allclose(found[known], expected[known], atol=tolerance)
        assert np.isnan(found[:, np.isnan(box_sum(area, flow.grid.origin))]).all()
        assert (
            not {"scale_factor", "add_offset", "missing_value"}
            & (fields[name].encoding | fields[name].attrs).keys()
        )
        assert np.isnan(fields[name].encoding.get("_FillValue", np.nan))


@pytest.mark.parametrize(
    ("sample", "reason"),
    [("mom6-u-only", "Only one velocity.*no v"), ("mom6-nwa12-grid-only", "No velocities")],
)
def test_samples_without_both_components_are_refused(sample, reason, shared):
    with pytest.raises(InputError, match=reason):
        open_flow(shared / "samples" / sample)


@pytest.mark.parametrize(
    ("sample", "pattern", "name", "index"),
    [
        ("nemo-gyre/4.2.0", "mesh_mask.nc", "tmask", (0, 0)),
        ("roms-wcofs", "*.nc", "mask_rho", ...),
        ("croco-south-africa", "*.nc", "mask_rho", ...),
        ("mitgcm-global4deg-netcdf", "*.nc", "maskC", 0),
    ],
)
def test_land_found_from_velocities_is_the_models_own(sample, pattern, name, index, shared):
    folder = shared / "samples" / sample
    own, found = stored(folder, pattern, name)[index] > 0, water(open_flow(folder, mask="zeros"))
    # CROCO's was thinned, so its faces are not those of the cells that are left.
    assert (found != own).mean() <= (0.03 if "croco" in sample else 0.002)


def test_pop_takes_no_land_for_water(shared):
    folder = shared / "samples/pop-gx1"
    own, found = np.isfinite(stored(folder, "*.nc", "t")), water(open_flow(folder))
    assert not (found & ~own).any()
    assert found.sum() > 0.99 * own.sum()


def test_two_formats_of_one_run_agree(shared):
    binary = open_flow(shared / "samples/mitgcm-global4deg-mds", variables="u=UVEL,v=VVEL", level=3)
    netcdf = open_flow(shared / "samples/mitgcm-global4deg-netcdf", level=3)
    for name in ("u", "v", "temperature", "w"):
        np.testing.assert_array_equal(read(binary, name, 3), read(netcdf, name, 3))
    assert "time means" in said(binary)


@pytest.mark.parametrize("sample", ["samples/mitgcm-global4deg-netcdf", "data/sphere-mds"])
def test_derived_spacing_is_the_models_own(sample, shared):
    own, derived = (open_flow(shared / sample, variables=names).grid for names in (None, "dx=none,dy=none"))
    assert own.faces is not None and derived.faces is None
    for name in ("dx", "dy", "area"):
        np.testing.assert_allclose(getattr(derived, name)[:, :], getattr(own, name)[:, :], rtol=3e-3)


def test_face_metrics_give_the_models_own_vorticity(shared):
    flow = open_flow(shared / "data/sphere-mds", time="-1")
    u, v, faces = read(flow, "u")[0], read(flow, "v")[0], flow.grid.faces
    circulation = np.diff(v * faces.dy_v[:, :], axis=1)[1:-1] - np.diff(u * faces.dx_u[:, :], axis=0)[:, 1:-1]
    model = read(open_flow(shared / "data/sphere-mds", time="-1", variables="tracer=momVort3"), "tracer")[0]
    wet = water(flow)
    inside = wet[1:, 1:] & wet[1:, :-1] & wet[:-1, 1:] & wet[:-1, :-1]
    ours = circulation / faces.area_corner[1:-1, 1:-1]
    np.testing.assert_allclose(ours[inside], model[1:, 1:][inside], atol=1e-5 * np.abs(model).max())


def test_run_directory_states_its_constants(shared):
    flow = open_flow(shared / "data/gyre-mds", depth=415)
    assert (flow.viscosity, flow.levels.chosen, flow.times.labels[-1]) == (100, (2,), "day 800")
    np.testing.assert_allclose(flow.grid.coriolis[1:2, :1], 1e-4 + 2e-11 * 3750)
    pressure = np.fromfile(shared / "data/gyre-mds/PH.0000057600.data", ">f4").reshape(5, 242, 242)
    np.testing.assert_array_equal(read(flow, "pressure", 2)[-1], pressure[2])


def test_vertical_velocity_is_moved_to_each_levels_depth(shared):
    flow, w = open_flow(shared / "data/gyre-3d.nc"), stored(shared / "data", "gyre-3d.nc", "W")
    np.testing.assert_allclose(read(flow, "w", 1), (w[:, 1] + w[:, 2]) / 2, atol=1e-9)
    np.testing.assert_allclose(read(flow, "w", 4), w[:, 4] / 2, atol=1e-9)


def test_thinned_output_takes_its_spacing_from_the_coordinates(shared):
    flow = open_flow(shared / "samples/croco-south-africa")
    assert "disagree" in said(flow) and "not horizontal" in said(flow)
    assert 14_000 < flow.grid.dx[:, :].min() < flow.grid.dx[:, :].max() < 16_000


def test_holes_and_jumps_in_coordinates_leave_the_spacing_whole(shared):
    flow = open_flow(shared / "samples/nemo-amm12")
    wet, latitude = water(flow), flow.grid.y[:, :]
    expected = 6.371e6 * np.radians(1 / 6) * np.cos(np.radians(latitude))
    np.testing.assert_allclose(flow.grid.dx[:, :][wet], expected[wet], rtol=2e-3)
    assert np.ptp(flow.grid.x[:, :][wet]) < 40


def test_a_window_inside_nemos_open_boundaries_has_only_true_coasts(shared):
    flow = open_flow(shared / "samples/nemo-amm12", region="i=10:-10,j=60:-60")
    window, wet = flow.grid.topology.faces[0], water(flow)
    assert (~wet[0] & wet[1]).any() or (~wet[-1] & wet[-2]).any()
    np.testing.assert_array_equal(read_sea(flow, 0, window, wet), wet)


def test_a_grid_at_45_degrees_is_not_called_sideways(shared):
    assert "sideways" not in said(open_flow(shared / "samples/nemo-gyre/4.2.0"))
