"""Whole LLC and cubed-sphere grids, and tripolar folds."""

from functools import cache

import globes
import numpy as np
import pytest
import xarray as xr
import xgcm
from flow_contents import said
from flows import assert_close, diagnose, one
from hypothesis import given
from hypothesis import strategies as st

import coarsegrain
from coarsegrain.engine import plan
from coarsegrain.errors import InputError
from coarsegrain.grid.seams import KNOWN_SEAMS
from coarsegrain.grid.window import read_field

pytestmark = pytest.mark.filterwarnings("ignore")
QUIET = {"workers": 1, "progress": False}
WIDTHS = ["dxC", "dyC", "dxG", "dyG", "rA", "rAz"]
llc = cache(globes.llc)


@cache
def llc_flow():
    return coarsegrain.open(llc(8))


@pytest.fixture(scope="module")
def cube(shared):
    return xr.load_dataset(shared / "data/cubed-sphere.nc")


def vorticity_error(data):
    fine = one(coarsegrain.coarsen(data, 1))
    return abs(fine.zeta - globes.vorticity(globes.unit_vectors(fine.lon, fine.lat))) * globes.RADIUS


@pytest.mark.parametrize("without", [[], WIDTHS, ["XC", "YC"]], ids=["metrics", "centres", "corners"])
def test_an_llc_grid_shows_no_seam_and_converges_at_second_order(without):
    def across_seams(n):
        """The errors on the seams, and one cell inside them, along the middle half of each side."""
        error, middle = vorticity_error(llc(n).drop_vars(without)), slice(n // 4, -n // 4)
        lines = [error.isel({a: [at, -1 - at], b: middle}) for at in (0, 1) for a, b in ("xy", "yx")]
        # Only the four sides around Antarctica are open.
        assert sum(int(line.isnull().sum()) for line in lines[:2]) == 4 * (n // 2)
        return [max(float(line.max()) for line in pair) for pair in (lines[:2], lines[2:])]

    (coarse, _), (fine, beside) = across_seams(12), across_seams(24)
    assert fine < 1.6 * beside and coarse / fine > 3.3


@pytest.mark.parametrize("kind", globes.FOLDS)
def test_a_fold_shows_no_seam_and_converges_at_second_order(kind):
    def by_row(nx):
        error = vorticity_error(globes.tripolar(kind, nx)).isel(
            x=np.r_[nx // 8 : 3 * nx // 8, -3 * nx // 8 : -nx // 8]
        )
        assert error.shape[0] == nx // 4
        return error.max("x", skipna=False).values

    coarse, fine = by_row(96), by_row(192)
    assert fine[-1] < 1.3 * fine[-2] and 3.4 < coarse[-1] / fine[-1] < 4.6


@given(st.integers(0, 12), st.integers(0, 7), st.integers(0, 7), st.integers(0, 10), st.sampled_from("uv"))
def test_any_window_is_part_of_a_larger_one(face, row, column, halo, name):
    flow, first = llc_flow(), np.array([0])
    topology = flow.grid.topology
    small = topology.grown(topology.faces[face].part(slice(row, row + 1), slice(column, column + 1)), halo)
    large = topology.grown(topology.faces[face], 11)
    found, whole = (read_field(flow, name, first, first, window)[0, 0] for window in (small, large))
    rows, columns = small.within(large)
    np.testing.assert_array_equal(found, whole[rows.start :, columns.start :][: len(found), : found.shape[1]])


def stitched(cube):
    """Face 0 with face 2 above it, as one map. The x axis of face 2 points north there, and its y axis west."""
    below, above = (cube.sel(face=face, drop=True) for face in (0, 2))
    partners = {"U": "V", "dxF": "dyF", "dxC": "dyC", "dyG": "dxG"}
    partners |= {other: name for name, other in partners.items()}
    variables = {}
    for name, own in below.variables.items():
        if own.ndim > 1:
            turned = np.swapaxes(above[partners.get(name, name)].values, -1, -2)[..., ::-1]
            if "i_g" in own.dims:  # the points on the western side belong to yet another face
                turned = np.concatenate([turned[..., :1] * np.nan, turned[..., :-1]], -1)
            variables[name] = (
                own.dims,
                np.concatenate([own.values, turned * (-1 if name == "U" else 1)], -2),
                own.attrs,
            )
    return xr.Dataset(variables, {"time": cube.time})


@pytest.mark.parametrize("scheme", ["centered", "cgrid", "filtered"])
def test_a_seam_of_the_cube_is_two_faces_stitched_together(scheme, cube):
    settings = {"scheme": scheme} | ({"filter_ratio": 2} if scheme == "filtered" else {})
    flows, near_seam = (
        [coarsegrain.open(data, viscosity=1e3) for data in (cube, stitched(cube))],
        np.s_[12:16, 6:10],
    )
    for step in (coarsegrain.sources, coarsegrain.forcing):
        whole, map_ = (one(step(flow, 2, **settings)) for flow in flows)
        for name, values in whole.sel(face=0).items():
            assert np.isfinite(values[near_seam]).all(), name
            assert_close(values[near_seam], map_[name][near_seam], 1e-9)


def test_the_cascade_at_a_seam_is_that_of_two_faces_stitched_together(cube):
    whole, map_ = (
        coarsegrain.cascade(data, widths="700km", **QUIET).cascade["maps"].energy_flux[0, 0]
        for data in (cube, stitched(cube))
    )
    assert_close(whole[0, 26:, 12:20], map_[26:32, 12:20])


def test_run_pools_the_faces_and_stores_each(cube):
    regions = {"north": "lat=0:90", "dateline": "lon=100:-100"}
    result = diagnose(cube, factors=[2, 3], score_regions=regions, **QUIET)
    even, odd = (
        result.maps[f"centered/sw_ws/n{n}"].to_dataset().sel(target="S_zeta", level=0) for n in (2, 3)
    )
    assert even.slope.dims == ("face", "y", "x") and even.slope.shape == (6, 16, 16)
    assert even.slope[:, [0, -1], 8].notnull().all() and even.slope[:, 0, 0].isnull().all()
    assert odd.slope[:, [0, -1], 5].isnull().all() and "seams open" in " ".join(result.assumptions)
    regional = (
        result.regional["centered/sw_ws"]
        .to_dataset()
        .sel(target="S_zeta", level=0, factor=2, zone="all", season="all")
    )
    for region, inside in (
        ("all", True),
        ("north", even.lat >= 0),
        ("dateline", abs(even.lon % 360 - 180) <= 80),
    ):
        mean = even.slope.where(even.interior & inside).weighted(even.area).mean()
        assert_close(regional.slope_mean.sel(region=region), mean)
    assert "streamfunction" not in result.overview["fine"]


def test_a_mask_of_regions_may_span_faces():
    data = llc(12)
    mask = (abs(data.XC) < 100).rename("wide").transpose("j", "face", "i")
    tree = coarsegrain.cascade(data, widths="1200km", score_regions=mask, **QUIET).cascade
    flux = tree["maps"].energy_flux[0, 0]
    expected = flux.where(abs(flux.lon) < 100).weighted(flux.area).mean()
    assert_close(tree["curves"].energy_flux.sel(region="wide").item(), expected)


def test_tiles_on_a_face_or_at_a_fold_change_nothing(monkeypatch):
    def results(data):
        run = diagnose(data, factors=[2, 4], margin=0, **QUIET).maps["centered/sw_ws/n2"].slope
        return run.values, coarsegrain.cascade(data, widths="1600km", **QUIET).cascade[
            "maps"
        ].energy_flux.values

    grids = llc(24).isel(face=[4, 8]), globes.tripolar("nemo_t", 48)
    whole = list(map(results, grids))
    monkeypatch.setattr(plan, "TILE_CELLS", 1)
    monkeypatch.setattr("coarsegrain.engine.tiles.SMALLEST_SIDE", 12)
    monkeypatch.setattr("coarsegrain.engine.tiles.WIDEST_HALO", 12)
    for data, expected in zip(grids, whole, strict=True):
        for found, values in zip(results(data), expected, strict=True):
            assert_close(found, values)


def test_eddies_cross_the_seams():
    geometry = (
        coarsegrain.eddies(llc(12), parts="geometry", **QUIET).eddies["geometry"].to_dataset().isel(level=0)
    )
    exact = globes.vorticity(globes.unit_vectors(geometry.lon, geometry.lat)) ** 2 * globes.GROWTH.var() / 2
    assert geometry.enstrophy.dims == ("face", "y", "x")
    assert_close(geometry.enstrophy[[1, 4, 6, 8, 11], 5], exact[[1, 4, 6, 8, 11], 5], 0.06)


def connections(seams, face_count):
    def link(face, side):
        return (found := seams.get((face, side))) and (found[0], "XY"[found[1] % 2], False)

    return {
        "face": {
            at: {"X": (link(at, 2), link(at, 0)), "Y": (link(at, 3), link(at, 1))} for at in range(face_count)
        }
    }


def test_the_seams_are_the_same_from_positions_from_xgcm_and_from_the_layout(cube):
    shifts = {dim: {"axis": "XY"["j" in dim]} | {"c_grid_axis_shift": -0.5} for dim in ("i_g", "j_g")}
    axes = {
        dim: (dim, np.arange(8), shifts.get(dim, {"axis": "XY"[dim == "j"]})) for dim in ("i", "j", *shifts)
    }
    for data in (cube, llc(8).assign_coords(axes)):
        count, bare = data.sizes["face"], data.drop_vars(["XC", "YC", "XG", "YG"])
        grid = xgcm.Grid(bare, face_connections=connections(KNOWN_SEAMS[count], count))
        for sources, origin in (([data], "positions"), ([bare, grid], "xgcm"), ([bare], "usual layout")):
            flow = coarsegrain.open(*sources)
            assert dict(flow.grid.topology.seams) == KNOWN_SEAMS[count] and origin in said(flow)
    shuffled = cube.isel(face=[1, 0, 2, 3, 4, 5]).assign_coords(face=range(6))
    with pytest.raises(InputError, match="positions lie apart"):
        coarsegrain.open(shuffled, xgcm.Grid(shuffled, face_connections=connections(KNOWN_SEAMS[6], 6)))


def test_mitgcms_own_layout_of_the_faces_in_one_map():
    def compact(values):
        *_, n = values.shape
        facets = [*values[:7], *(np.concatenate(values[first : first + 3], axis=1) for first in (7, 10))]
        return np.concatenate([facet.reshape(-1, n) for facet in facets])

    data = llc(8).isel(time=0, drop=True)
    maps = {
        name: (a.dims[1:], compact(a.values), a.attrs) for name, a in data.variables.items() if a.ndim == 3
    }
    assert_close(one(coarsegrain.coarsen(xr.Dataset(maps), 2)).zeta, one(coarsegrain.coarsen(data, 2)).zeta)


def test_land_is_found_from_the_velocities_of_each_face():
    data, wet = llc(8).copy(deep=True), np.ones((13, 8, 8), bool)
    wet[1, 6:, 2:4] = wet[2, 0, 2:4] = wet[4, 7, 3] = False
    wet[5, 0, 3] = wet[2, 7, 5] = wet[6, 2, 0] = False
    dry = np.argwhere(~wet)
    for face, j, i in dry:
        data.U[:, face, j, i : i + 2] = data.V[:, face, j : j + 2, i] = 0
    np.testing.assert_array_equal(
        coarsegrain.open(data).mask.read(0, slice(None), slice(None)), wet.reshape(-1, 8)
    )


def test_a_window_needs_a_face_and_a_face_cut_with_xarray_is_said_to_lie_sideways():
    with pytest.raises(InputError, match=r"13 faces.*face=2,lat=0:30.*score_regions"):
        coarsegrain.open(llc(8), region="lat=0:30")
    assert "sideways" in said(coarsegrain.open(llc(8).isel(face=11)))
    assert "sideways" not in said(coarsegrain.open(llc(8).isel(face=1)))


def test_a_band_of_latitude_keeps_the_fold():
    data = globes.tripolar("nemo_t", 48)
    whole, part = (
        one(coarsegrain.coarsen(coarsegrain.open(data, region=region), 1)).zeta for region in (None, "j=5:")
    )
    assert_close(part[1:], whole[6:])
