"""The result does not depend on how the work is cut up, and the input is read once."""

import numpy as np
import pytest
from flows import assert_close, diagnose, eddies_on_faces, make_flow
from hypothesis import given
from hypothesis import strategies as st

import coarsegrain
from coarsegrain.engine import plan, tiles, unpacking
from coarsegrain.grid.flow import Flow, Grid, Levels, Repeated, Times
from coarsegrain.grid.layout import Layout
from coarsegrain.settings.offline import DiagnosisSettings
from coarsegrain.workflows.offline.job import Diagnosis


def islands(periodic, chunk=(1, 1, 1, 1), count=9):
    u, v = (np.stack([a, 0.5 * a[::-1]], axis=1) for a in eddies_on_faces((60, 66), count))
    u[4, 1, 19, 45] = np.nan  # a hole in the water, near the corner of a small tile
    wet = np.ones((2, 60, 66), bool)
    wet[:, 0], wet[:, 28:33, 2:6], wet[1, 40:44, 30:36] = periodic[0], False, False
    dx = 1e4 * (1 + 0.2 * np.cos(2 * np.pi * np.arange(60) / 60))[:, None]
    return make_flow(
        u, v, stagger="C", dx=dx, dy=1e4, wet=wet, periodic=periodic, viscosity=80.0, coriolis=1e-8 * dx,
        chunk=chunk, thickness=np.array([100.0, 400.0]), pressure=u[..., 1:] ** 2,
    )  # fmt: skip


def stored(result, names):
    """Read at once with zarr: xarray is slow over so many small arrays."""
    import zarr

    for name in names:
        for path, array in zarr.open_group(f"{result}/{name}.zarr", mode="r").members(max_depth=None):
            if isinstance(array, zarr.Array) and array.dtype.kind in "fib":
                yield f"{name}/{path}", array


def assert_same(first, second, names):
    others, compared = dict(stored(second, names)), 0
    for path, array in stored(first, names):
        expected, actual = array[...].astype(float), others[path][...].astype(float)
        scale = np.abs(expected[np.isfinite(expected)]).max(initial=0)
        np.testing.assert_allclose(
            actual, expected, rtol=0, atol=scale * (1e-5 if array.dtype == "f4" else 1e-8), err_msg=path
        )
        compared += scale > 0
    assert compared > len(others) / 2


def cut_small(monkeypatch):
    monkeypatch.setattr(plan, "TILE_CELLS", 1)
    monkeypatch.setattr(tiles, "SMALLEST_SIDE", 20)


@pytest.mark.parametrize(
    ("periodic", "settings", "stores"),
    [
        ((False, False), dict(fields=True, rank=True, split=True), "maps reynolds fields split overview"),
        (
            (False, True),
            dict(scheme="cgrid", closure="leith,zb20,pmz14", transfers=True),
            "maps pdfs spectra budgets",
        ),
        ((True, True), dict(scheme="subfilter,subfilter_gaussian", closure="zb20,biharmonic"), "maps joint"),
    ],
)
def test_tiled_equals_untiled(tmp_path, monkeypatch, periodic, settings, stores):
    flow, settings = islands(periodic), dict(factors=[3, 4], report=False, margin="60km", **settings)
    diagnose(flow, out=tmp_path / "whole", workers=1, **settings)
    cut_small(monkeypatch)
    assert len(Diagnosis(flow, DiagnosisSettings(factors=[3, 4])).passing.tiling.tiles) >= 6
    diagnose(flow, out=tmp_path / "tiled", workers=2, **settings)
    assert_same(tmp_path / "whole", tmp_path / "tiled", ["scaling", *stores.split()])


def test_a_periodic_axis_has_no_special_place():
    u, v = eddies_on_faces((24, 36), 4)

    def slopes(shift):
        moved = np.pad(np.roll(u[..., :-1], shift, 2), ((0, 0), (0, 0), (0, 1)), "wrap"), np.roll(v, shift, 2)
        wet = np.roll(np.arange(36) + 40 * np.arange(24)[:, None] != 481, shift, 1)
        result = diagnose(make_flow(*moved, stagger="C", wet=wet, periodic=(True, True)), factors=[3, 5])
        assert any("does not wrap in x for n = 5" in note for note in result.assumptions)
        assert result.maps["centered/sw_ws/n5"].slope.isel(x=[0, -1]).isnull().all()
        maps = result.maps["centered/sw_ws/n3"]
        return np.roll(maps.slope, -shift // 3, -1), np.roll(maps["interior"], -shift // 3, -1)

    (first, inside), (second, moved_inside) = slopes(0), slopes(15)
    assert_close(second, first)
    np.testing.assert_array_equal(moved_inside, inside)
    assert not inside[0, 4, -1] and inside[0, 4, 6]


@pytest.mark.parametrize(
    ("chunk", "tiled"),
    [((4, 1, 99, 99), False), ((4, 1, 99, 99), True), ((31, 1, 8, 8), False), ((5, 2, 16, 16), True)],
)
def test_chunks_and_workers_change_nothing_and_each_chunk_is_read_about_once(
    tmp_path, monkeypatch, chunk, tiled
):
    settings = dict(factors=[2, 3], report=False)
    diagnose(islands((False, False), count=31), out=tmp_path / "plain", workers=1, **settings)
    monkeypatch.setattr(unpacking, "PIECE_BYTES", 2e5)
    if tiled:
        cut_small(monkeypatch)
    flow = islands((False, False), chunk, count=31)
    diagnose(flow, out=tmp_path / "chunked", workers=3, **settings)
    assert_same(tmp_path / "plain", tmp_path / "chunked", ["scaling"])
    assert 1 <= flow.fields["u"].times_decompressed().mean() <= plan.MOST_READS


def test_the_input_is_read_once_for_all_schemes_and_closures():
    flow = make_flow(*eddies_on_faces((30, 30), 12), stagger="C", chunk=(4, 1, 99, 99))
    result = diagnose(flow, scheme="all", closure="all", factors=2, margin=0, workers=2)
    assert len(result.scaling.leaves) == 3 * 12
    assert all(np.isfinite(leaf.slope_mean).all() for leaf in result.scaling.leaves)
    assert (flow.fields["u"].times_decompressed() == 1).all()
    assert result.joint["centered"].collinear_with.sel(closure="zb20", other="sw_ws").any()
    assert not any("collinear" in warning for warning in result.warnings)  # it is expected


@given(
    st.integers(30, 900),
    st.integers(30, 900),
    st.integers(0, 9),
    st.booleans(),
    st.sets(st.integers(2, 12), min_size=1),
)
def test_tiles_own_every_box_once_in_whole_chunks(ny, nx, origin, periodic, factors):
    grid = Grid((ny, nx), *[None] * 5, periodic=(False, periodic), origin=(origin, 0))
    layouts = {Layout.of(grid, n): 3 * n for n in factors}
    tiling = tiles.Tiling.cut(grid, layouts, 20_000)
    for layout in layouts:
        owners = np.zeros(layout.shape, int)
        for tile in (tile for tile in tiling.tiles if layout.factor in tile.owned):
            boxes, inside = tile.owned[layout.factor], layout.boxes_in(tile.window)
            owners[boxes.within(layout.whole)] += 1
            assert not np.mod((boxes.rows.start, boxes.columns.start), tiling.chunks[layout.factor]).any()
            assert inside.rows.start <= max(0, boxes.rows.start - 3)
            assert inside.columns.stop >= min(layout.shape[1], boxes.columns.stop + 3)
        assert (owners == 1).all()


def test_a_huge_run_has_a_small_plan_and_bounded_tasks():
    class Unread:
        time_chunks, chunk_shape, itemsize = np.arange(10_000), (1, 3240, 4320), 4

    side = Repeated(np.full((1, 1), 2e3), (3240, 4320))
    times = Times(np.arange(10_000), {}, ("",) * 10_000)
    fields, levels = dict(u=Unread(), v=Unread()), Levels(50, tuple(range(50)))
    flow = Flow("huge", "test", "C", Grid(side.shape, *[side] * 5), times, levels, fields, None, "")
    job = Diagnosis(flow, DiagnosisSettings())
    cost = job.cost(100)
    assert cost["bytes_to_read"] == 3240 * 4320 * 50 * 10_000 * 8
    assert cost["memory_per_worker"] < 2e9 and cost["tasks"] < 100_000
    assert max(map(len, job.passing.segments(100))) * job.passing.snapshot_seconds < 1.1 * plan.TASK_SECONDS


def test_steps_are_lazy_and_have_few_tasks(monkeypatch):
    flow = islands((False, True))
    whole = coarsegrain.sources(flow, 3)
    assert not flow.fields["u"].reads
    assert len(whole.S_zeta.data.dask) < 10
    cut_small(monkeypatch)
    monkeypatch.setattr("coarsegrain.workflows.offline.steps.TILE_CELLS", 1)
    tiled = coarsegrain.sources(flow, 3)
    assert tiled.S_zeta.data.npartitions > whole.S_zeta.data.npartitions
    assert_close(tiled.S_zeta, whole.S_zeta)
