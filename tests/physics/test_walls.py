"""A face is a wall only if no water crosses it."""

import dataclasses

import numpy as np
import pytest
import xarray as xr
from flows import assert_close, diagnose, eddies_on_faces, make_flow, one

import coarsegrain

pytestmark = pytest.mark.filterwarnings("ignore:The levels are model layers")
SCHEMES = [("filtered", "drop"), ("cgrid", "wet"), ("centered", "wet"), ("centered", "drop")]


def fields(flow, n=2, closure="zb20", **choices):
    steps = coarsegrain.sources(flow, n, **choices), coarsegrain.forcing(flow, n, closure=closure, **choices)
    return {name: values.values for step in steps for name, values in one(step).items()}


def on_grid(u, v, stagger):
    """From the faces of a C-grid."""
    if stagger == "A":
        return 0.5 * (u[:, 1:] + u[:, :-1]), 0.5 * (v[1:] + v[:-1])
    return (
        (np.pad(u, ((0, 1), (0, 0)), "edge"), np.pad(v, ((0, 0), (0, 1)), "edge"))
        if stagger == "B"
        else (u, v)
    )


@pytest.mark.parametrize(("scheme", "coast"), SCHEMES[:3])
@pytest.mark.parametrize("closure", ["leith", "pmz14"])
def test_a_closed_basin_needs_no_ring_of_land(scheme, coast, closure):
    psi = 1e3 * np.pad(np.random.default_rng(0).standard_normal((20, 23)), 1)  # 21 rows leave one over
    u, v = -np.diff(psi, axis=0) / 1e4, np.diff(psi, axis=1) / 1e4
    bare = make_flow(u, v, stagger="C")
    ringed = make_flow(np.pad(u, 1), np.pad(v, 1), stagger="C", wet=np.pad(np.ones((21, 24), bool), 1))
    found, expected = (
        fields(dataclasses.replace(flow, viscosity=300.0), closure=closure, scheme=scheme, coast=coast)
        for flow in (bare, ringed)
    )
    for name, values in found.items():
        assert np.isfinite(values).all(), name
        assert_close(values, expected[name][:10, :12])


@pytest.mark.parametrize("stagger", ["A", "B", "C"])
@pytest.mark.parametrize(("scheme", "coast"), SCHEMES)
def test_the_rim_of_a_mask_in_moving_water_is_an_open_edge(scheme, coast, stagger):
    """Its values are those of the whole domain, or for a filter that reaches the rim, close to them."""
    u, v = on_grid(*(faces[0] for faces in eddies_on_faces((48, 48), 1)), stagger)
    basin = np.pad(np.ones((32, 32), bool), 8)
    whole = fields(make_flow(u, v, stagger=stagger), scheme=scheme, coast=coast)
    masked = dataclasses.replace(make_flow(u, v, stagger=stagger, wet=basin), mask_cuts_flow=True)
    for name, values in fields(masked, scheme=scheme, coast=coast).items():
        known = np.isfinite(values)
        assert known[3:13, 3:13].all() and not known[17:].any(), name
        if scheme == "filtered":
            assert known.sum() == 100, name
        expected = np.where(known, whole[name][4:, 4:], np.nan)
        assert_close(values, expected, 0.1 if scheme == "filtered" else 1e-10)


@pytest.mark.parametrize(("ratio", "passes", "first", "first_forced"), [(3, 0, 3, 3), (1.5, 3, 2, 5)])
def test_filtered_has_no_value_within_the_filter_or_the_closure_of_an_open_edge(
    ratio, passes, first, first_forced
):
    u, v = (faces[0] for faces in eddies_on_faces((40, 40), 1))
    v[0] = 0  # a wall to the south
    u[:, 0] = np.nan  # the files lack the western faces
    closure = f"mom6_zb20+STRESS_SMOOTH_PASS={passes}"
    found = fields(make_flow(u, v, stagger="C"), scheme="filtered", filter_ratio=ratio, closure=closure)
    expected = np.zeros((20, 20), bool)
    expected[:-first, first:-first] = True
    np.testing.assert_array_equal(np.isfinite(found["S_u"]), expected)
    assert np.isfinite(found["F_u"][5]).argmax() == first_forced


@pytest.mark.parametrize("named", [True, False])
def test_a_basin_mask_over_open_water_scores_as_those_cells_do(shared, named):
    """The whole gyre gives 0.49 in these cells. Walls round the basin gave 0.04."""
    data = xr.open_dataset(shared / "data/gyre-415m.nc").isel(time=slice(20))
    basin = xr.zeros_like(data.rA).reset_coords(drop=True)
    basin[81:161, 41:121] = 1
    masked = data.assign(basin=basin) if named else data.assign_coords(hFacC=data.hFacC * basin)
    flow = coarsegrain.open(masked, mask="basin" if named else None)
    result = diagnose(flow, scheme="filtered", closure="mom6_zb20", factors=4, margin=0)
    assert result.scaling["filtered/mom6_zb20"].momentum_best_per_area.item() == pytest.approx(0.49, abs=0.05)
    assert any("open edge rather than a coast" in sentence for sentence in result.assumptions)


@pytest.mark.parametrize(
    ("cut", "open_columns"),
    [
        ({}, 0),
        ({"xq": slice(1, None), "yq": slice(1, None)}, 0),
        ({"xq": slice(41, None), "xh": slice(40, None)}, 3),
    ],
)
def test_the_edges_of_mom6s_gyre_are_walls_unless_it_is_cut(shared, cut, open_columns):
    data = xr.open_dataset(shared / "data/mom6/gyre/prog.nc", decode_times=False).isel(Time=[-1], **cut)
    known = (
        one(coarsegrain.sources(coarsegrain.open(data, level=0), 4, scheme="filtered")).S_u.notnull().values
    )
    assert known[:, open_columns:].all() and not known[:, :open_columns].any()


def test_tiles_do_not_show_at_walls_or_open_edges(monkeypatch):
    u, v = eddies_on_faces((30, 130), 1)
    v[:, 0] = u[..., 0] = 0
    basin = np.ones((30, 130), bool)
    basin[18:, 50:75] = False
    flow = dataclasses.replace(make_flow(u, v, stagger="C", wet=basin), mask_cuts_flow=True)
    whole = fields(flow, scheme="filtered", filter_ratio=2)
    monkeypatch.setattr("coarsegrain.workflows.offline.steps.TILE_CELLS", 1000)
    assert len(coarsegrain.sources(flow, 2, scheme="filtered", filter_ratio=2).chunks["x"]) > 1
    for name, values in fields(flow, scheme="filtered", filter_ratio=2).items():
        assert_close(values, whole[name])


@pytest.mark.filterwarnings("ignore::coarsegrain.errors.CoarsegrainWarning")
def test_eddies_keep_the_whole_velocity_at_the_rim_of_a_mask():
    u, v = eddies_on_faces((16, 16), 4)
    basin = np.pad(np.ones((8, 8), bool), 4)
    masked = dataclasses.replace(make_flow(u, v, stagger="C", wet=basin), mask_cuts_flow=True)
    expected = np.where(basin, 0.5 * (u[..., 1:] + u[..., :-1]).mean(axis=0), np.nan)
    assert_close(coarsegrain.eddies(masked, progress=False).eddies["geometry/u_mean"][0], expected)


@pytest.mark.filterwarnings("ignore::coarsegrain.errors.CoarsegrainWarning")
def test_nemos_open_boundaries_lie_inside_a_masked_row(shared):
    flow = coarsegrain.open(shared / "samples/nemo-amm12")
    known = one(coarsegrain.sources(flow, 4, scheme="filtered")).S_u.notnull().values
    assert not (known[:, :3].any() or known[-2:].any() or known[:3].any())
    assert known[5:-5, 3].mean() > 0.9
