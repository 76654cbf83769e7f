"""The energy cascade, against gcm-filters, analytic flows and other grids."""

import gcm_filters
import globes
import numpy as np
import pytest
import xarray as xr
from flows import assert_close
from globes import SPEED
from scipy import ndimage, stats
from scipy.interpolate import RegularGridInterpolator

import coarsegrain
from coarsegrain.cli import execute
from coarsegrain.engine import plan
from coarsegrain.errors import InputError

pytestmark = pytest.mark.filterwarnings("ignore")
METRES = {"units": "m"}


def cascade(data, widths=None, **settings):
    return coarsegrain.cascade(data, widths=widths, workers=1, progress=False, **settings)


def maps(data, widths, **settings):
    return cascade(data, widths, **settings).cascade["maps"].to_dataset().isel(level=0).load()


def basin(snapshots=2, stretch=0.0, shape=(30, 36), land=True):
    """Random eddies on an A-grid whose cells widen toward the north-east, with walls and an island."""
    rng, (ny, nx) = np.random.default_rng(5), shape
    dy, dx = (size * (1 + stretch * np.linspace(0, 1, n)) for size, n in ((1e4, ny), (1e4, nx)))
    wet = np.pad(np.ones((ny - 2, nx - 2), bool), 1)
    wet[12:16, 20:23] = False
    u, v = ndimage.gaussian_filter(rng.normal(0, 1, (2, snapshots, ny, nx)), (0, 0, 1.5, 1.5))
    fields = {
        name: (("time", "y", "x"), np.where(wet | (not land), a, np.nan), SPEED)
        for name, a in zip("uv", (u, v), strict=True)
    }
    widths = {
        "dx": (("y", "x"), np.tile(dx, (ny, 1)), METRES),
        "dy": (("y", "x"), np.tile(dy[:, None], nx), METRES),
    }
    axes = {name: (name, d.cumsum() - d / 2, METRES) for name, d in (("y", dy), ("x", dx))}
    time = ("time", 15 + 30.0 * np.arange(snapshots), {"units": "days since 2001-01-01"})
    return xr.Dataset(fields | widths, axes | {"time": time})


def plain(data, width):
    """Π and ½|ū|² of each snapshot, from gcm-filters and NumPy. Π is NaN beside land."""
    wet, dx, dy = data.u[0].notnull().drop_vars("time"), data.dx, data.dy
    metrics = {"dxw": (dx + dx.roll(x=1)) / 2, "dyw": dy, "dxs": dx, "dys": (dy + dy.roll(y=1)) / 2}
    grid = metrics | {"wet_mask": 1.0 * wet, "area": dx * dy, "kappa_w": dx * 0 + 1, "kappa_s": dx * 0 + 1}
    narrowest = float(np.minimum(dx, dy).where(wet).min())
    smooth = gcm_filters.Filter(
        width, narrowest, grid_type=gcm_filters.GridType.IRREGULAR_WITH_LAND, grid_vars=grid
    )
    u, v, uu, uv, vv = (
        smooth.apply(a.fillna(0), dims=["y", "x"]).where(wet)
        for a in (data.u, data.v, data.u**2, data.u * data.v, data.v**2)
    )
    (u_x, v_x), (u_y, v_y) = (
        [(a.shift({dim: -1}) - a.shift({dim: 1})) / (2 * step) for a in (u, v)]
        for dim, step in (("x", dx), ("y", dy))
    )
    return -((uu - u * u) * u_x + (uv - u * v) * (u_y + v_x) + (vv - v * v) * v_y), (u * u + v * v) / 2


@pytest.mark.parametrize("stretch", [0, 0.6])
def test_the_maps_are_those_of_gcm_filters(stretch):
    data = basin(stretch=stretch)
    found = maps(data, "30km,75km,140km")
    for width in found.width.values:
        flux, energy = (a.mean("time", skipna=False) for a in plain(data, width))
        ours = found.sel(width=width)
        assert_close(ours.kinetic_energy, energy, 1e-12)
        assert_close(ours.energy_flux.where(flux.notnull().values), flux, 1e-11)
        np.testing.assert_array_equal(ours.energy_flux.notnull(), ours.wet)


def test_curves_by_region_and_season_with_intervals_and_watts():
    data, widths = basin(12, 0.3), np.array([40e3, 60e3, 90e3])
    layered = data.assign(
        data[["u", "v"]].expand_dims(depth=[10.0, 45.0], axis=1) * xr.DataArray([1, 2], dims="depth")
    )
    layered = layered.assign(dz=("depth", [20.0, 50.0], METRES))
    layered.depth.attrs, layered.u.attrs, layered.v.attrs = {"units": "m", "positive": "down"}, SPEED, SPEED
    settings = {"score_regions": {"west": "x=0km:150km"}, "score_seasons": True, "reference_density": 1000}
    tree = cascade(layered, widths, level="all", **settings).cascade
    curves, stored, area = (
        tree["curves"].to_dataset().load(),
        tree["maps"].to_dataset().load(),
        data.dx * data.dy,
    )

    energy = xr.concat([plain(data, width)[1] for width in widths], "width")
    west = energy.where(data.x <= 150e3).weighted(area).mean(("y", "x"))
    ours = curves.sel(region="west", level=0)
    assert_close(ours.kinetic_energy.sel(season="MAM"), west.isel(time=[2, 3, 4]).mean("time"))
    assert_close(ours.spectrum.sel(season="all"), np.gradient(west.mean("time"), 1 / widths))
    # For a mean, the jackknife's interval is Student's t on the means of the blocks.
    blocks = west.values.reshape(3, 4, 3).mean(-1)
    high = stats.t.interval(0.95, 3, blocks.mean(1), stats.sem(blocks, axis=1))[1]
    assert_close(ours.kinetic_energy_high.sel(season="all"), high, 1e-6)

    whole, integral = (
        curves.sel(region="all", season="all"),
        (stored.energy_flux * area.values).sum(("y", "x")),
    )
    assert_close(whole.energy_flux, stored.energy_flux.weighted(stored.area).mean(("y", "x")))
    assert_close(whole.total_power, 1000 * integral.isel(level=0) * (20 + 50 * 2**3))
    assert (whole.area_share == 1).all()


def test_solid_body_rotation_has_no_flux_to_second_order():
    def largest(step):
        found = maps(globes.longitude_latitude(step, globes.solid_body), "2000km", time="0:1")
        return float(abs(found.energy_flux).sel(y=slice(-30, 30)).max())

    usual = abs(maps(globes.longitude_latitude(5, globes.diverging), "2000km", time="0:1").energy_flux).max()
    coarse, fine = largest(5), largest(2.5)
    assert coarse < 1e-5 * usual and coarse / fine > 3.8


def difference_from_longitude_latitude(found, reference):
    """The largest difference in Π, as a share of the largest Π, where both grids have a value."""
    expected = reference.energy_flux[0].pad(x=1, mode="wrap")
    lon = np.r_[reference.x[-1] - 360, reference.x, reference.x[0] + 360]
    at = RegularGridInterpolator((reference.y.values, lon), expected.values, bounds_error=False)
    gaps = abs(found.energy_flux[0] - at((found.lat.values, found.lon.values % 360)))
    return gaps / float(abs(expected).max())


def test_one_flow_has_one_flux_on_a_cube_and_on_longitude_and_latitude(shared):
    cube = xr.open_dataset(shared / "data/cubed-sphere.nc").isel(time=[0])
    centres = globes.unit_vectors(cube.XC.values, cube.YC.values)
    x_axis = np.gradient(centres, axis=2, edge_order=2)
    x_axis /= np.linalg.norm(x_axis, axis=-1, keepdims=True)
    u, v = ((globes.diverging(centres) * axis).sum(-1)[None] for axis in (x_axis, np.cross(centres, x_axis)))
    dims = ("time", "face", "j", "i")
    found = maps(cube.assign(U=(dims, u, SPEED), V=(dims, v, SPEED)), "900km", components="grid", stagger="A")
    gaps = difference_from_longitude_latitude(
        found, maps(globes.longitude_latitude(2, globes.diverging), "900km", time="0:1")
    )
    assert gaps.max() < 0.015 and gaps.isel(x=[0, -1]).notnull().sum() > 40
    assert found.energy_flux.isel(x=[0, -1], y=[0, -1]).isnull().all()


def test_an_open_edge_spoils_one_width_and_tiles_change_nothing(monkeypatch):
    data = basin(shape=(100, 110), stretch=0.2, land=False)
    whole = maps(data, "30km,60km")
    for width in whole.width.values:
        distance = data.x - data.x[0] + data.dx[0, 0]  # from the centre of the first cell beyond the edge
        np.testing.assert_array_equal(
            whole.energy_flux.sel(width=width)[50, :50].notnull(), distance[:50] > width
        )
    monkeypatch.setattr(plan, "TILE_CELLS", 1)
    tiled = maps(data, "30km,60km")
    for name in ("energy_flux", "kinetic_energy"):
        assert_close(tiled[name], whole[name], 1e-12)


def test_a_cell_longer_than_the_width_has_no_value_beside_an_open_edge():
    data = basin(land=False).drop_vars(["dx", "dy"])
    data = data.assign_coords(y=("y", 9 * data.y.values, METRES))
    data.u[:, :, 0] = data.u[:, 0] = np.nan
    flux = maps(data, "60km", mask="none").energy_flux[0, :4, 18]
    assert flux.notnull().values.tolist() == [False, False, True, True]


def test_a_velocity_that_is_missing_once_is_an_open_edge_then():
    data = basin(3)
    holed = data.copy(deep=True)
    holed.u[0, 20, 8] = np.nan
    result = cascade(holed, "30km")
    flux = result.cascade["maps"].energy_flux[0, 0].values
    assert np.isnan(flux[20, 5:12]).all() and "different cells" in " ".join(result.warnings)
    assert_close(flux[:12], maps(data, "30km").energy_flux[0, :12])


@pytest.mark.parametrize(
    ("widths", "message"),
    [
        ("15km", "less than two cells.*20 km or more"),
        ("5000km", "550 filter steps.*up to 4500 km"),
        ("-1km", "widths"),
    ],
)
def test_a_width_that_does_not_suit_the_grid_is_refused(widths, message):
    with pytest.raises(InputError, match=message):
        cascade(basin(), widths)


def test_the_command_chooses_widths_and_draws_a_report(tmp_path, capsys):
    basin(9).to_netcdf(tmp_path / "basin.nc")
    assert (
        execute(["cascade", str(tmp_path / "basin.nc"), "--out", str(tmp_path / "out"), "--workers", "1"])
        == 0
    )
    curves = coarsegrain.load(tmp_path / "out").cascade["curves"].to_dataset()
    assert (curves.width[0], curves.width[-1]) == (20e3, 37e3) and "power" not in curves
    assert f"{curves.energy_flux[0, 0, 0, 0].item():.3g}" in capsys.readouterr().out
    assert "the mean energy flux is strongest" in (tmp_path / "out/report.html").read_text()
