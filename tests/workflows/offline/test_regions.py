"""Scores by region, zone and season, against sums over the stored fields."""

import csv
import dataclasses

import numpy as np
import pytest
import xarray as xr
from flows import ArrayField, assert_close, diagnose, eddies_on_faces, make_flow
from scipy import ndimage

from coarsegrain.errors import InputError
from coarsegrain.grid.layout import Layout
from coarsegrain.stats import jackknife
from coarsegrain.workflows.regions import find_regions

SHAPE, MONTHS = (48, 44), np.arange(60) // 2 % 12 + 1
WINDOWS = {"west": "x=:200km", "=box, 2": "i=12:36,j=8:30"}
SEASONS = {"all": range(1, 13), "DJF": (12, 1, 2), "JJA": (6, 7, 8)}


def island_flow(count=60):
    """A channel with a mean flow, an island, a hole, and cells that shrink to the north."""
    u, v = (a + 2 * a[0] for a in eddies_on_faces(SHAPE, count))
    u[count // 2, 30, 30] = np.nan
    wet = np.ones(SHAPE, bool)
    wet[[0, 1, -2, -1]] = wet[14:20, 12:18] = False
    u[..., :-1] *= wet & np.roll(wet, 1, axis=1)
    u[..., -1] = u[..., 0]
    v[:, :-1] *= wet & np.roll(wet, 1, axis=0)
    dy = 1e4 * np.linspace(1.3, 0.7, SHAPE[0])[:, None]
    flow = make_flow(u, v, stagger="C", wet=wet, dy=dy, periodic=(False, True))
    return dataclasses.replace(flow, times=dataclasses.replace(flow.times, months=MONTHS[:count])), wet


@pytest.fixture(scope="module")
def run(tmp_path_factory):
    (flow, wet), out = island_flow(), tmp_path_factory.mktemp("regions")
    settings = dict(factors=2, closure="gradient", coast="wet", margin="50km", fields=True, transfers=True)
    return (
        diagnose(flow, out=out, report=False, score_regions=WINDOWS, score_seasons=True, **settings),
        wet,
        out,
    )


@pytest.mark.parametrize("season", SEASONS)
def test_each_bin_equals_a_calculation_from_the_fields(run, season):
    result, wet, _ = run
    fields = result.fields["centered/n2"].to_dataset().isel(level=0).load()
    area, water = fields.area.values, wet.reshape(24, 2, 22, 2).mean(axis=(1, 3))[1:]
    j, i = 2 * np.indices(area.shape) + [[[3]], [[1]]]
    regions = {"all": j > 0, "west": i < 20, "=box, 2": (i >= 12) & (i < 36) & (j >= 8) & (j < 30)}
    coastal = ndimage.binary_dilation(
        np.pad(water <= 0.5, ((1, 0), (0, 0)), constant_values=True), np.ones((5, 5))
    )[1:]
    inside = result.maps["centered/gradient/n2"].interior.values[0]
    zones = {"all": inside, "open_ocean": inside & ~coastal, "coastal": coastal}
    chosen = fields.isel(time=np.isin(MONTHS, SEASONS[season]))
    source, forcing = (
        np.array([chosen[name.format(a)] for a in "uv"]) for name in ("S_{}_advective", "F_{}_gradient")
    )
    known = np.isfinite(source + forcing)
    source, forcing = np.where(known, source, 0), np.where(known, forcing * area, 0)
    x, y = (
        chosen[name].where(chosen.S_zeta.notnull() & chosen.F_zeta_gradient.notnull())
        for name in ("F_zeta_gradient", "S_zeta")
    )
    slope, correlation = (xr.cov(x, y, "time") / xr.cov(x, x, "time")).values, xr.corr(x, y, "time").values
    for region, zone in ((region, zone) for region in regions for zone in zones):
        found = (
            result.regional["centered/gradient"]
            .to_dataset()
            .sel(region=region, zone=zone, season=season)
            .squeeze()
        )
        weight = area * regions[region] * zones[zone]
        best, leverage = (
            np.sum(weight * source * forcing) / np.sum(weight * forcing**2),
            weight * (forcing**2).sum((0, 1)),
        )
        assert_close(found.momentum_best_per_area, best)
        assert_close(
            found.momentum_r2_best,
            1 - np.sum(weight * (source - best * forcing) ** 2) / np.sum(weight * source**2),
        )
        assert_close(found.momentum_effective_cells, leverage.sum() ** 2 / np.sum(leverage**2))
        scored = (weight > 0) * known.any(axis=1).mean(axis=0)
        assert_close(
            found.momentum_area_share, np.sum(scored * water * area) / np.sum(regions[region] * water * area)
        )
        assert found.momentum_best_per_area_low < best < found.momentum_best_per_area_high
        cells, of_zeta = (weight > 0) & np.isfinite(slope), found.sel(target="S_zeta")
        assert of_zeta.cells == cells.sum()
        assert_close(of_zeta.kappa, np.average(slope[cells], weights=area[cells]))
        assert_close(of_zeta.correlation_mean, np.average(correlation[cells], weights=area[cells]))
        assert_close(of_zeta.kappa_per_area, of_zeta.kappa / np.average(area[cells], weights=area[cells]))


def test_the_maps_and_the_snapshot_equal_the_fields(run):
    fields, maps = (
        tree.to_dataset().isel(level=0)
        for tree in (run[0].fields["centered/n2"], run[0].maps["centered/gradient/n2"])
    )
    source, forcing = (
        np.array([fields[name.format(a)] for a in "uv"]) for name in ("S_{}_advective", "F_{}_gradient")
    )
    assert_close(run[0].overview["centered/n2"].F_v_gradient[0], forcing[1, 30], 1e-6)
    source, forcing = source + 0 * forcing, forcing * fields.area.values + 0 * source
    with np.errstate(invalid="ignore"):
        best = np.nansum(source * forcing, (0, 1)) / np.nansum(forcing**2, (0, 1))
        assert_close(maps.momentum_best_per_area, best)
        for name, coefficient in (("best", best), ("published", 1 / 12)):
            residual = np.nansum((source - coefficient * forcing) ** 2, (0, 1))
            assert_close(maps[f"momentum_r2_{name}"], 1 - residual / np.nansum(source**2, (0, 1)))
    np.testing.assert_array_equal(maps.scored, maps.interior & np.isfinite(best))
    ratio = run[0].profiles["centered/gradient"].aspect_ratio.squeeze().dropna("band")
    assert 1.3 > ratio[0] > 1.15 and 0.7 < ratio[-1] < 0.85 and (np.diff(ratio) < 0).all()


def test_the_share_of_the_energy_transfer_equals_that_of_the_maps(run):
    found, maps = run[0].scaling["centered/gradient"], run[0].transfers["centered/gradient/n2"].to_dataset()
    energy = maps.sel(target="energy").squeeze().where(maps.interior.squeeze())
    share = (energy.mean_predicted * maps.area**2).sum() / (energy.mean_diagnosed * maps.area).sum()
    assert_close(found.energy_transfer_share_published, [[share / 12]])
    assert_close(found.energy_transfer_share_best, float(share) * found.momentum_best_per_area)


def test_seasons_change_nothing_in_the_whole_record_and_the_table_equals_the_store(run):
    plain = diagnose(island_flow()[0], factors=2, closure="gradient", coast="wet", margin="50km")
    for name, values in plain.scaling["centered/gradient"].data_vars.items():
        np.testing.assert_allclose(run[0].scaling["centered/gradient"][name], values, rtol=1e-9, err_msg=name)
    assert plain.regional["centered/gradient"].cells.shape[:3] == (1, 3, 1)
    rows = list(csv.DictReader((run[2] / "regional.csv").read_text().splitlines()))
    assert len(rows) == 3 * 3 * 5 * 7 and {row["region"] for row in rows} == {"all", "west", "'=box, 2"}
    for row in rows[::17]:
        place = {dim: row[dim].lstrip("'") for dim in ("region", "zone", "season", "target")}
        found = run[0].regional["centered/gradient"].to_dataset().sel(place).squeeze()
        assert [float(row[name]) for name in ("kappa", "momentum_r2_best")] == [
            found.kappa,
            found.momentum_r2_best,
        ]
    assert len(run[0].jackknife["centered/gradient"].regional_kappa_per_area) == jackknife.MOST_BLOCKS


def test_under_thickness_weighting_the_sums_are_weighted_by_volume():
    flow = island_flow(12)[0]
    thickness = 100 * np.exp(10 * eddies_on_faces(SHAPE, 12, seed=1, scale=15)[0][..., 1:])
    flow = dataclasses.replace(flow, fields={**flow.fields, "thickness": ArrayField(thickness[:, None])})
    settings = dict(scheme="filtered", weighting="thickness", closure="zb20,viscosity", factors=2, margin=0)
    result = diagnose(flow, fields=True, score_seasons=True, **settings)
    fields, found = (
        tree.to_dataset().squeeze().load()
        for tree in (result.fields["filtered/n2"], result.scaling["filtered/zb20"])
    )
    volume, scales = (
        fields.area * fields.thickness,
        {"F_{}_zb20": fields.area, "F_{}_viscosity": 1, "S_{}_advective": 1},
    )
    series = [
        [(fields[name.format(a)] * scale * volume**0.5).fillna(0) for a in "uv"]
        for name, scale in scales.items()
    ]
    forcing, other, source = np.reshape(series, (3, -1))
    assert_close(found.momentum_best_per_area, source @ forcing / (forcing @ forcing))
    expected = np.linalg.lstsq(np.transpose([forcing, 1e3 * other]), source)[0] * [1, 1e3]
    np.testing.assert_allclose(result.joint["filtered"].momentum_coefficient.squeeze(), expected, rtol=1e-8)
    slope = result.maps["filtered/zb20/n2"].slope.sel(target="S_zeta").squeeze()
    assert_close(found.kappa.sel(target="S_zeta"), slope.weighted(volume.sum("time")).mean())
    assert "JJA (2), SON (0)" in " ".join(result.warnings)


FLOW, WET = island_flow(2)
NUMBERS = np.random.default_rng(0).integers(0, 3, SHAPE)
FLAGS = {"flag_values": [1, 2], "flag_meanings": "one two"}
MASK = xr.DataArray(NUMBERS, {"y": FLOW.grid.y[:, 0], "x": FLOW.grid.x[0]}, ("y", "x"), "basin", FLAGS)


def masks(given, flow=FLOW):
    layout = Layout.of(flow.grid, 3)
    regions = find_regions(given, flow, layout)
    return dict(zip(regions.names, regions.masks(flow, 0, layout, layout.whole), strict=True))


@pytest.mark.parametrize(
    "spelling",
    [
        lambda mask: mask,
        lambda mask: mask.T[::-1],
        lambda mask: mask.assign_coords(x=mask.x - 5e3),
        lambda mask: mask.where(mask > 0).assign_attrs(FLAGS).roll(x=7, roll_coords=True),
        lambda mask: mask.drop_vars(["x", "y"]).expand_dims("time"),
        lambda mask: mask.drop_vars(["x", "y"]).T,
        lambda mask: mask.assign_coords(x=("x", mask.x.values / 1e3, {"units": "km"})),
        lambda mask: mask.reindex(x=np.arange(-15e3, 5e5, 1e4), fill_value=1),
        lambda mask: mask.drop_attrs().assign_attrs(flag_masks=[1, 2], flag_meanings="one two"),
        lambda mask: xr.concat([mask == 1, mask == 2], "region").assign_coords(
            names=("region", ["one", "two"])
        ),
    ],
)
def test_a_cell_is_in_a_mask_if_over_half_of_its_water_is(spelling, tmp_path):
    spelling(MASK).to_netcdf(tmp_path / "mask.nc")
    water = WET[2:47, :42].reshape(15, 3, 14, 3)
    for found in (masks(spelling(MASK)), masks(tmp_path / "mask.nc")):
        for number, name in enumerate(("one", "two"), 1):
            inside = (water * (NUMBERS[2:47, :42] == number).reshape(water.shape)).sum(axis=(1, 3))
            np.testing.assert_array_equal(found[name], inside > 0.5 * water.sum(axis=(1, 3)))


@pytest.mark.parametrize(
    ("given", "cause"),
    [
        ({"far": "x=5000km:6000km"}, "'far' is empty"),
        ({"island": "i=12:18,j=14:20"}, "'island' is empty"),
        ({"all": "x=0km:100km"}, "whole domain"),
        ({"gulf": "lon=-80:-60"}, "'gulf': this grid is Cartesian"),
        ({"gulf": "depth=0:5"}, "'gulf': .*indices or positions"),
        ({"gulf": None}, "no window"),
        ({str(n): "x=0:" for n in range(201)}, "from 1 to 200"),
        ("absent.yaml", "Cannot read absent.yaml"),
        (MASK.assign_coords(x=MASK.x + 2e4), "another grid"),
        (MASK[::2, ::2], "another grid"),
        (MASK.drop_vars(["x", "y"])[1:], "another grid"),
        (MASK.drop_vars("x")[::-1], "only one axis"),
        (MASK.drop_attrs(), "have no names"),
        (MASK.assign_attrs(flag_meanings="one"), "one number for each"),
        (MASK.copy(data=2 * NUMBERS), "value 4, which has no name"),
    ],
)
def test_bad_regions_are_refused_with_their_cause(given, cause):
    with pytest.raises(InputError, match=f"score_regions: .*{cause}"):
        masks(given)


def test_seasons_need_a_calendar():
    with pytest.raises(InputError, match="no calendar"):
        diagnose(make_flow(*eddies_on_faces(SHAPE, 3), stagger="C"), score_seasons=True)


def test_other_regions_are_other_work(tmp_path):
    settings = dict(
        factors=4, margin=0, out=tmp_path / "out", report=False, score_regions=tmp_path / "regions.yaml"
    )
    settings["score_regions"].write_text("west: x=0km:200km\n")
    diagnose(FLOW, **settings)
    settings["score_regions"].write_text("west: x=0km:300km\n")
    with pytest.raises(InputError, match="regions"):
        diagnose(FLOW, **settings)


def test_the_shared_values(shared):
    settings = dict(factors=4, margin=0, scheme="filtered", closure="mom6_zb20")
    coast = (
        diagnose(shared / "data/coast.nc", **settings).regional["filtered/mom6_zb20"].to_dataset().squeeze()
    )
    found = [
        *coast.momentum_best_per_area.sel(zone=["open_ocean", "coastal"]),
        coast.momentum_r2_best.sel(zone="open_ocean"),
    ]
    assert found == pytest.approx([0.515, 0.032, 0.704], abs=1e-3)
    jet = {"jet": "x=150km:750km,y=600km:1200km"}
    result = diagnose(shared / "data/gyre-415m.nc", score_regions=jet, score_seasons=True, **settings)
    gyre = result.regional["filtered/mom6_zb20"].to_dataset().sel(region="jet", zone="all").squeeze()
    found = [*gyre.momentum_best_per_area.sel(season=["all", "JJA"]), gyre.momentum_r2_best.sel(season="all")]
    assert found == pytest.approx([0.501, 0.488, 0.865], abs=1e-3)
