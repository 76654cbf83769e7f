"""The scores of momentum and the profiles, against sums over the stored fields."""

import dataclasses

import numpy as np
import pytest
import xarray as xr
from flows import assert_close, diagnose, eddies_on_faces, make_flow

from coarsegrain.physics.radius import deformation_radius
from coarsegrain.stats import jackknife

CLOSURES = ("sw_ws", "zb20", "leith")


@pytest.fixture(scope="module")
def result():
    """With a mean flow, an island, a hole, and cells that shrink to the north."""
    u, v = (a + 2 * a[0] for a in eddies_on_faces((44, 40), 12))
    u[5, 30, 30] = np.nan
    wet = np.ones((44, 40), bool)
    wet[10:13, 12:14] = False
    flow = make_flow(u, v, stagger="C", wet=wet, dx=1e4 * np.linspace(1.3, 0.7, 44)[:, None], dy=1e4)
    flow = dataclasses.replace(
        flow, grid=dataclasses.replace(flow.grid, deformation_radius=np.full((44, 40), 4e4))
    )
    return diagnose(flow, factors=2, closure=CLOSURES, fields=True, margin=0)


def series(result, closure):
    """S and F as (component, time, y, x), zero outside the cells common to all the closures; and the area."""
    fields = result.fields["centered/n2"].to_dataset().isel(level=0)
    source = np.array([fields[f"S_{a}_advective"] for a in "uv"])
    forcings = {name: np.array([fields[f"F_{a}_{name}"] for a in "uv"]) for name in CLOSURES}
    known = np.array([np.isfinite(source + forcing) for forcing in forcings.values()])
    common = known[0] & (known == known[0]).all(axis=(0, 2))[:, None]
    assert 0 < common.sum() < known[0].sum()
    return np.where(common, source, 0), np.where(common, forcings[closure], 0), fields.area.values


def r2(source, forcing, area):
    return 1 - np.sum(area * (source - forcing) ** 2) / np.sum(area * source**2)


def best(source, forcing, area):
    return np.sum(area * source * forcing) / np.sum(area * forcing**2)


@pytest.mark.parametrize(("closure", "slope_per_kappa"), [("sw_ws", 2), ("zb20", 1)])
def test_scores_keep_the_time_mean_and_the_area_of_each_cell(result, closure, slope_per_kappa):
    (source, forcing, area), found = series(result, closure), result.scaling[f"centered/{closure}"]
    forcing = slope_per_kappa * area * forcing
    assert_close(found.momentum_best_per_area, [[best(source, forcing, area)]])
    assert_close(found.momentum_r2_best, [[r2(source, best(source, forcing, area) * forcing, area)]])
    blocks = jackknife.time_blocks(12)
    each = np.array([r2(source[:, blocks != b], 0.5 * forcing[:, blocks != b], area) for b in range(-1, 4)])
    assert_close(found.momentum_r2_published, [each[:1]])
    assert_close(found.momentum_r2_published_low, [[jackknife.interval(each)[0]]])
    assert_close(result.jackknife[f"centered/{closure}"].momentum_r2_published.squeeze(), each[1:])


def test_the_interval_of_a_share_of_variance_keeps_its_width_near_zero():
    found = jackknife.square_with_interval("share", np.array([0.001, 0.021, -0.019, 0.021, -0.019]))
    assert found["share_low"] == 0
    assert found["share_high"] == pytest.approx((0.001 + 3.182446 * 0.02 * np.sqrt(3)) ** 2)


def test_a_coefficient_that_is_no_area_is_scored_as_a_constant(result):
    found = result.scaling["centered/leith"]
    assert_close(found.momentum_best, [[best(*series(result, "leith"))]])
    assert found.momentum_best_per_area.isnull().all() and found.momentum_r2_published.isnull().all()


def test_closures_are_ranked_on_the_cells_where_all_have_a_value(result):
    fields = result.fields["centered/n2"].to_dataset().isel(level=0)
    common = (fields.S_zeta + fields.F_zeta_leith).notnull()
    x, y = (a.where(common) - a.where(common).mean("time") for a in (fields.F_zeta_sw_ws, fields.S_zeta))
    xx, xy, yy = ((fields.area * product).sum().item() for product in (x * x, x * y, y * y))
    found = result.scaling["centered/sw_ws"].sel(target="S_zeta")
    assert_close(found.variance_explained_common, [[xy * xy / (xx * yy)]])
    assert abs(found.variance_explained_common / found.variance_explained - 1) > 1e-3


def test_each_band_has_the_statistics_of_its_own_rows(result):
    profile = result.profiles["centered/zb20"].to_dataset().squeeze()
    slope = result.maps["centered/zb20/n2"].slope.sel(target="S_zeta").squeeze().load()
    source, forcing, area = series(result, "zb20")
    bands = [profile.sel(band=centre) for centre in profile.band[profile.cells.values > 0]]
    assert sum(band.cells for band in bands) == slope.count() and len(bands) > 4
    for band in bands[1:-1]:
        y = slope.northing.values[:, 0]
        rows = (y >= band.band_start.item()) & (y < band.band_stop.item())
        own = slope[rows].area.where(slope[rows].notnull())
        assert_close(band.kappa_per_area, slope[rows].sum() / own.sum())
        assert band.kappa_per_area_low < band.kappa_per_area_high
        assert_close(band.spacing_over_radius, (own**1.5).sum() / own.sum() / 4e4)
        assert_close(band.momentum_best_per_area, best(source, area * forcing, area * rows[:, None]))


def test_a_map_of_the_radius_is_read_in_its_units_and_bands_are_of_latitude():
    lat, lon = np.arange(20.125, 40, 0.25), np.arange(0.125, 8, 0.25)
    u, v = (a[:, :80, :32] for a in eddies_on_faces((80, 32), 4))
    radius = np.where(lat < 30, 40.0, 20.0)[:, None] * np.ones(32)
    dims = ("time", "lat", "lon")
    data = xr.Dataset(
        {"u": (dims, u), "v": (dims, v), "Rd1": (dims[1:], radius, {"units": "km"})},
        {"lat": ("lat", lat, {"units": "degrees_north"}), "lon": ("lon", lon, {"units": "degrees_east"})},
    )
    profile = diagnose(data, factors=2, region="lat=22:40").profiles["centered/sw_ws"].to_dataset().squeeze()
    found = (np.sqrt(profile.area) / profile.spacing_over_radius).dropna("band")
    assert profile.band.units == "degrees_north" and len(found) > 10
    assert_close(found, np.where(found.band < 30, 4e4, 2e4), 1e-4)


def test_the_deformation_radius_of_layers():
    assert deformation_radius(np.array([500.0, 2000]), np.array([0.02]), -1e-4) == pytest.approx(
        np.sqrt(0.02 * 500 * 2000 / 2500) / 1e-4
    )
    gyre = deformation_radius(np.array([250.0, 750, 3000]), np.array([0.034, 0.018]), 1e-4)
    assert gyre == pytest.approx(40e3, rel=0.02)  # as Marshall et al. state


def test_the_scheme_filtered_gives_the_scores_of_a_plain_numpy_calculation(shared):
    networks = sorted(map(str, (shared / "closures").glob("mom6_ann_*.nc")))
    result = diagnose(
        shared / "data/gyre-415m.nc", time="0:40", scheme="filtered", factors=[4, 8], margin=0,
        closure=["zb20", "mom6_zb20", *networks],
    )  # fmt: skip
    expected = {
        "zb20": [[0.398, 0.566], [0.440, 0.497], [0.411, 0.490]],
        "mom6_zb20": [[0.435, 0.621], [0.587, 0.667], [0.574, 0.642]],
        "mom6_ann_20": [[0.770, 0.837], [0.563, 0.722], [0.513, 0.695]],
        "mom6_ann_32_32": [[0.918, 0.910], [0.698, 0.793], [0.692, 0.786]],
    }
    for name, values in expected.items():
        group = result.scaling[f"filtered/{name}"]
        found = [group[f"momentum_{score}"][0] for score in ("best_per_area", "r2_best", "r2_published")]
        np.testing.assert_allclose(found, values, atol=0.002, err_msg=name)
