"""The score for u and v as the headline: the open ocean, regions, depth, cell shape, and the advice for MOM6."""

import re
import shutil
from html import unescape

import numpy as np
import pytest
import xarray as xr
import zarr
from figures import assert_maps, assert_same, curve, sketched
from flows import eddies_on_faces, make_flow
from reports import number, parsed, record_of, stored

import coarsegrain
from coarsegrain import report
from coarsegrain.errors import InputError
from coarsegrain.io.location import Location
from coarsegrain.report.offline.results import Results

pytestmark = pytest.mark.filterwarnings("ignore::coarsegrain.errors.CoarsegrainWarning")
SHAPE, SMOOTH = (60, 72), "mom6_zb20_smooth1"
REGIONS = {"west": "x=0km:360km", "=east<b>": "x=360km:720km"}


@pytest.fixture(scope="module")
def basin(tmp_path_factory):
    """Two levels around an island, under `filtered`."""
    folder, wet = tmp_path_factory.mktemp("basin") / "out", np.pad(np.ones((58, 70), bool), 1)
    wet[26:34, 20:28] = False
    u, v = (np.stack([part, part[::-1] / 2], 1) for part in eddies_on_faces(SHAPE, 9, scale=7))
    settings = {
        "scheme": "filtered",
        "closure": "mom6_zb20+STRESS_SMOOTH_PASS=1,viscosity,sw_ws",
        "transfers": True,
    }
    result = stored(
        folder, make_flow(u, v, stagger="C", wet=wet), factors=[2], score_regions=REGIONS, **settings
    )
    return folder, result, sketched(folder)


def scores(result, zone="open_ocean", region="all", level=0, closure=SMOOTH):
    group = result.regional[f"filtered/{closure}"].to_dataset()
    return group.sel(region=region, zone=zone, season="all", level=level, factor=2)


def override(page):
    block = unescape(re.search(r"<pre>(.*?)</pre>", page.html, re.S)[1])
    assert all(line.startswith(("!", "#override ")) for line in block.strip().splitlines())
    return dict(re.findall(r"^#override (\w+) = (.*)$", block, re.M))


def test_the_headline_quotes_the_open_ocean_with_the_coast_beside_it(basin):
    folder, result, page = basin
    ocean, coast, whole = (scores(result, zone) for zone in ("open_ocean", "coastal", "all"))
    quoted, beside, unquoted = (number(one["momentum_best_per_area"]) for one in (ocean, coast, whole))
    terminal = report.summary(Location.of(folder), record_of(folder))
    for words in (page.result, terminal):
        assert f"open ocean with κ = {quoted} ΔX²" in words and f"At the coast, κ = {beside} ΔX²" in words
        assert f"covers {100 * float(ocean['momentum_area_share']):.0f} % of the ocean's area" in words
    assert quoted != unquoted and f"κ = {unquoted}" not in page.words
    assert len(terminal.splitlines()) <= 16
    assert f"({float(f'{float(ocean.momentum_effective_cells):.2g}'):g} effective cells)" in page.result
    row = page.table("Results for")[SMOOTH]
    for heading, value in {
        "coefficient over filter area": ocean["momentum_best_per_area"] / 9,
        "share of energy transfer": 100 * ocean["energy_transfer_share_best"],
    }.items():
        assert parsed(row[heading]) == pytest.approx(float(value), rel=0.05)
    assert page.table("Transfers under")[SMOOTH]["coefficient"] == f"κ = {quoted} ΔX²"
    assert page.words.index("Scores for u and v") < page.words.index("Regression on")


def test_maps_show_the_score_and_the_forcing_and_outline_the_scored_cells(basin):
    _, result, page = basin
    maps, snapshot = (tree[path].to_dataset().isel(level=0) for tree, path in (
        (result.maps, f"filtered/{SMOOTH}/n2"), (result.overview, "filtered/n2")))  # fmt: skip
    slope = scores(result)["momentum_best_per_area"] * snapshot["area"]
    pairs = [a for c in "uv" for a in (snapshot[f"S_{c}_advective"], slope * snapshot[f"F_{c}_{SMOOTH}"])]
    assert_maps(page.figures["forcing"], pairs, 720e3)
    for ax, name in zip(
        page.figures["momentum-maps"].axes, ("r2_best", "best_per_area", "r2_published"), strict=False
    ):
        assert_same(ax.images[0].get_array().filled(np.nan), maps[f"momentum_{name}"])
    # A cell is inside the outline if a ray from its centre crosses an odd number of edges.
    edges = 1e3 * np.array(page.figures["forcing"].axes[0].collections[-1].get_segments())
    x, y = maps["x"].values[:, None], maps["y"].values[:, None, None]
    crossings = (edges[:, 0, 0] > x) & (edges[:, :, 1].min(axis=1) < y) & (y < edges[:, :, 1].max(axis=1))
    np.testing.assert_array_equal(crossings.sum(axis=-1) % 2, maps["scored"] & ~maps["coastal"])


def test_depth_regions_and_latitude_show_the_quantity_of_the_headline(basin):
    _, result, page = basin
    by_level = [float(scores(result, level=level)["momentum_best_per_area"]) for level in (0, 1)]
    assert_same(curve(page.figures["profiles"].axes[0], SMOOTH), [by_level, [0, 1]])
    assert [row["best closure"] for row in page.table(f"{SMOOTH} by level").values()] == [SMOOTH] * 2
    rows = page.table(f"{SMOOTH} under filtered")
    for name in REGIONS:
        assert (
            number(scores(result, region=name)["momentum_best_per_area"])
            in rows[name]["coefficient, open ocean"]
        )
    assert "east<b>" not in page.html
    bands = result.profiles[f"filtered/{SMOOTH}"].to_dataset().isel(level=0, factor=0)
    assert bands["open_ocean_momentum_cells"].sum() == scores(result)["momentum_cells"]
    assert_same(
        curve(page.figures["latitude"].axes[0], "n = 2")[1], bands["open_ocean_momentum_best_per_area"]
    )


def test_the_joint_fit_and_forward_selection_are_those_stored(basin):
    _, result, page = basin
    fit = result.joint["filtered"].to_dataset().isel(level=0, factor=0)
    rows = page.table("Coefficients of the joint fit")
    for name in fit["closure"].values:
        stored_value = float(fit["momentum_coefficient"].sel(closure=name))
        assert parsed(rows[name]["coefficient in the sum"]) == pytest.approx(stored_value, rel=6e-3)
    assert_same(
        curve(page.figures["selection"].axes[0], "held out"), [[1, 2, 3], fit["selection_r2_held_out"]]
    )
    added = [row["term added"] for row in page.table("Forward selection").values()]
    assert added == fit["closure"].values[fit["selection_closure"].values].tolist()


def test_the_override_has_the_options_that_were_fitted(basin):
    _, result, page = basin
    assert override(page) == {
        "USE_ZB2020": "True",
        "ZB_SCALING": number(scores(result)["momentum_best_per_area"]),
        "ZB_SCHEME": "1",
        "ZB_TRACE_MODE": "0",
        "VG_SHARP_PASS": "0",
        "STRESS_SMOOTH_PASS": "1",
        "ZB_KLOWER_R_DISS": "-1.0",
        "ZB_KLOWER_SHEAR": "1",
    }


def test_a_network_is_given_with_the_switches_that_make_mom6_use_it(tmp_path):
    """The network has a stencil of one cell, and its bias alone gives an isotropic stress."""
    weights = {
        "num_layers": ("one", [2]),
        "layer_sizes": ("layer", [3, 3]),
        "b0": ("output", [0.0, 0.5, 0.5]),
    }
    xr.Dataset(weights | {"A0": (("input", "output"), np.zeros((3, 3)))}).to_netcdf(tmp_path / "Tall.nc")
    closure = f"{tmp_path}/Tall.nc+USE_CIRCULATION_IN_HORVISC=True"
    flow = make_flow(*eddies_on_faces(SHAPE, 1, scale=7), stagger="C")
    stored(tmp_path / "out", flow, scheme="filtered", closure=closure, factors=[2])
    zarr.open_array(tmp_path / "out/regional.zarr/filtered/Tall_circulation1/momentum_r2_best")[:] = 0.5
    page = sketched(tmp_path / "out")
    assert page.result.startswith("At level 0 and n = 2") and "ZB_SCHEME" not in override(page)
    assert override(page).items() >= {
        ("ZB2020_USE_ANN", "True"),
        ("ZB2020_ANN_FILE_TALL", '"INPUT/Tall.nc"'),
        ("ZB2020_ANN_STENCIL_SIZE", "1"),
        ("USE_CIRCULATION_IN_HORVISC", "True"),
    }


@pytest.mark.parametrize(
    ("name", "value", "reason"),
    [
        ("momentum_r2_best", 0.002, "its skill is negligible"),
        ("momentum_effective_cells", 3, "dominated by a few cells"),
        ("momentum_best_per_area_low", -0.1, "its interval includes zero"),
        ("momentum_cells", 0, "every scored cell lies at the coast"),
    ],
)
def test_nothing_is_recommended_without_grounds(basin, tmp_path, name, value, reason):
    shutil.copytree(basin[0], tmp_path / "out", ignore=shutil.ignore_patterns("maps.zarr", "transfers.zarr"))
    zarr.open_array(tmp_path / f"out/regional.zarr/filtered/{SMOOTH}/{name}")[:] = value
    terminal = report.summary(Location.of(tmp_path / "out"), record_of(tmp_path / "out"))
    assert re.search(f"No MOM6 setting is recommended.*{reason}", terminal) and "ZB_SCALING" not in terminal


@pytest.mark.parametrize(
    ("stretch", "trend", "is_warned"), [(4, 0.5, True), (1.1, 1, False), (1.5, 9, False)]
)
def test_cell_shape_is_blamed_only_where_it_can_explain_the_trend(basin, tmp_path, stretch, trend, is_warned):
    shutil.copytree(basin[0], tmp_path / "out", ignore=shutil.ignore_patterns("maps.zarr", "transfers.zarr"))
    bands = zarr.open_group(tmp_path / f"out/profiles.zarr/filtered/{SMOOTH}")
    is_north = np.arange(bands["band"].size) >= bands["band"].size / 2
    for name, north in (("aspect_ratio", stretch), ("open_ocean_momentum_best_per_area", trend)):
        bands[name][:] = np.broadcast_to(np.where(is_north, north, 1.0), bands[name].shape)
    results = Results(Location.of(tmp_path / "out"), record_of(tmp_path / "out"))
    assert results.cell_shapes == (pytest.approx((1, stretch)) if is_warned else None)


def test_compare_sets_the_regions_of_one_result_side_by_side(basin, tmp_path):
    folder, result, _ = basin
    found = coarsegrain.compare(folder, out=tmp_path, report=False, progress=False).comparison[
        f"filtered/{SMOOTH}"
    ]
    found = found.to_dataset().isel(level=0, factor=0)
    assert found["run"].values.tolist() == list(REGIONS) and found["paired"].all()
    for prefix, zone in (("", "all"), ("open_ocean_", "open_ocean")):
        west, east = (float(scores(result, zone, name)["momentum_best_per_area"]) for name in REGIONS)
        assert_same(found[f"{prefix}momentum_best_per_area_difference"], [0, east - west])
    page = sketched(tmp_path)
    assert page.result.startswith(f"For {SMOOTH} under filtered, fitted to u and v in the open ocean")
    assert page.table(f"{SMOOTH} under filtered at level 0, for u and v")["κ/ΔX²"]["west"].startswith(
        number(west)
    )
    with pytest.raises(InputError, match=r"called 'wets'\. Did you mean 'west'"):
        coarsegrain.compare(folder, regions="all,wets")
