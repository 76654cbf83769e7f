"""The result does not depend on how the work is cut up, and the input is read once."""

import os
from collections import Counter
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest
import xarray as xr
from flows import assert_close, diagnose, eddies_on_faces, make_flow
from hypothesis import given
from hypothesis import strategies as st
from scipy.stats import spearmanr

import coarsegrain
from coarsegrain.engine import plan, reduction, tiles, unpacking
from coarsegrain.engine.workspace import Workspace
from coarsegrain.grid.flow import Grid, Repeated, Times
from coarsegrain.grid.layout import Layout
from coarsegrain.settings.offline import DiagnosisSettings
from coarsegrain.workflows.offline.job import Diagnosis
from coarsegrain.workflows.offline.reduction import ranks, spectra
from coarsegrain.workflows.offline.setup import costs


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
    # The last snapshots are read once more, to tell walls from open edges.
    assert flow.fields["u"].times_decompressed().ravel().tolist() in ([1, 1, 1], [1, 1, 2])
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


def test_the_ways_of_a_long_record_and_a_large_grid_change_nothing(tmp_path, monkeypatch):
    """Merged blocks, spectra and quantiles in pieces, a second pass for the PDFs, and sharded maps."""
    flow = islands((False, True), count=12)
    settings = dict(factors=[3, 4], report=False, margin="60km", closure="sw_ws,leith,pmz14", transfers=True)
    diagnose(flow, out=tmp_path / "plain", workers=1, **settings)
    monkeypatch.setattr(plan, "TILE_CELLS", 1)
    monkeypatch.setattr(tiles, "SMALLEST_SIDE", 30)
    for module, name, value in [
        (plan, "TASK_SECONDS", 1.5e-3),
        (plan, "FOLDED_TOGETHER", 2),
        (reduction, "FAN_IN", 3),
        (reduction, "GATHER_SECONDS", 3e-4),
        (spectra, "GATHER_SECONDS", 3e-4),
        (costs, "PDF_BYTES", 0),
        (costs, "MOST_FILES", 0),
    ]:
        monkeypatch.setattr(module, name, value)
    job = Diagnosis(flow, DiagnosisSettings(**{key: settings[key] for key in settings.keys() - {"report"}}))
    functions = Counter(task.function.__name__ for task in job.plan(2))
    assert min(functions[name] for name in ("merge_blocks", "count_anew", "add_spectra", "_join_shards")) > 4
    diagnose(flow, out=tmp_path / "large", workers=2, **settings)
    stores = "scaling maps transfers budgets joint pdfs spectra overview"
    assert_same(tmp_path / "plain", tmp_path / "large", stores.split())
    assert len(list(tmp_path.glob("large/maps.zarr/centered/sw_ws/n3/slope/c*"))) == 2  # one for each level
    assert job.cost(2)["output_files"] == pytest.approx(
        sum(len(f) for *_, f in os.walk(tmp_path / "large")), rel=0.3
    )


def test_ranks_in_pieces_are_scipys(monkeypatch):
    monkeypatch.setattr(reduction, "GATHER_SECONDS", 1e-4)
    monkeypatch.setattr(ranks, "RANK_VALUES", 50)
    result = diagnose(
        make_flow(*eddies_on_faces((40, 44), 7), stagger="C"), factors=4, rank=True, fields=True
    )
    fields = result.fields["centered/n4"].isel(level=0, y=slice(4, 6), x=slice(4, 7))
    expected = xr.apply_ufunc(
        lambda x, y: spearmanr(x, y)[0],
        fields.F_u_sw_ws.load(),
        fields.S_u.load(),
        input_core_dims=[["time"]] * 2,
        vectorize=True,
    )
    found = result.maps["centered/sw_ws/n4"].rank_correlation.sel(target="S_u").isel(level=0)
    assert np.isfinite(expected).all()
    assert_close(found[4:6, 4:7], expected)


def llc4320(snapshots, **settings):
    class Unread:
        time_chunks, chunk_shape, itemsize = np.arange(snapshots), (1, 1, 1), 4

    side = Repeated(np.full((1, 1), 2e3), (12960, 4320))
    flow = replace(
        make_flow(np.zeros((1, 1)), np.zeros((1, 1))),
        stagger="C",
        grid=Grid(side.shape, *[side] * 5),
        times=Times(np.arange(snapshots), {}, ("",) * snapshots),
        fields=dict(u=Unread(), v=Unread()),
    )
    return Diagnosis(flow, DiagnosisSettings(**settings))


@pytest.mark.parametrize("settings", [{"transfers": True}, {"closure": "pmz14"}, {"rank": True}])
def test_a_level_of_llc4320_has_short_tasks_and_flat_scratch(settings):
    cost, longer = (llc4320(snapshots, **settings).cost(64) for snapshots in (5000, 10_000))
    assert longer["bytes_to_read"] == 12960 * 4320 * 10_000 * 8
    assert longer["longest_task_seconds"] < 100 and longer["memory_per_worker"] < 1.5e9
    assert 90 * cost["output_files"] < 400_000
    assert cost["scratch_grows_with_record"] == ("rank" in settings)
    if "rank" not in settings:
        assert longer["scratch_bytes"] < 1.1 * cost["scratch_bytes"] < 2e12


def test_the_scratch_of_transfers_is_flat_in_the_record_and_as_foreseen(tmp_path, monkeypatch):
    monkeypatch.setattr(plan, "TASK_SECONDS", 1e-3)
    perform, peaks = Workspace.perform, []

    def measured(workspace, *arguments):
        perform(workspace, *arguments)
        files = Path(workspace.root.path, "values").iterdir()
        peaks[-1] = max(peaks[-1], sum(file.stat().st_size for file in files))

    monkeypatch.setattr(Workspace, "perform", measured)
    for snapshots in (160, 320):
        peaks.append(0)
        flow = make_flow(
            *(np.tile(a, (snapshots // 8, 1, 1)) for a in eddies_on_faces((48, 48), 8)), stagger="C"
        )
        diagnose(flow, factors=2, transfers=True, workers=1, out=tmp_path / str(snapshots), report=False)
    assert peaks[1] < 1.15 * peaks[0]
    foreseen = Diagnosis(flow, DiagnosisSettings(factors=2, transfers=True)).cost(1)["scratch_bytes"]
    assert peaks[1] == pytest.approx(foreseen, rel=0.33)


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
