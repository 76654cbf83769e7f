"""What the figures need of the fine flow: one snapshot and the mean circulation. And which snapshots had holes."""

import numpy as np

from coarsegrain.engine.job import Tick
from coarsegrain.engine.plan import Block
from coarsegrain.engine.tiles import Tile
from coarsegrain.engine.workspace import Workspace
from coarsegrain.grid.flow import Array
from coarsegrain.grid.layout import Layout
from coarsegrain.grid.window import read_plane
from coarsegrain.io import store
from coarsegrain.io.coordinates import horizontal_coords, level_coords
from coarsegrain.io.store import Group, NewArray
from coarsegrain.jit import kernel
from coarsegrain.physics.snapshot import FineWindow, Snapshot
from coarsegrain.physics.streamfunction import streamfunction
from coarsegrain.workflows.offline.names import field_attrs
from coarsegrain.workflows.offline.setup.analysis import SchemeAnalysis
from coarsegrain.workflows.offline.setup.resolved import DiagnosisSetup

STORE = "overview.zarr"


def is_barotropic(setup: DiagnosisSetup) -> bool:
    levels = setup.flow.levels
    return len(levels.chosen) == levels.count > 1 and levels.thickness is not None


def groups(setup: DiagnosisSetup, coarse_coords: dict[str, NewArray]) -> dict[str, Group]:
    flow, chunks, n = setup.flow, setup.passing.tiling.chunks, setup.shown_factor
    levels, shown = level_coords(flow), {"time": flow.times.labels[setup.shown_time]}

    def by_level(layout: Layout, dtype: str, attrs: dict[str, str]) -> NewArray:
        shape = (len(flow.levels.chosen), *layout.shape)
        return NewArray(("level", "y", "x"), shape, (1, *chunks[layout.factor]), dtype, attrs)

    layout = Layout.fine(flow.grid)
    fine = {
        "wet": by_level(layout, "bool", {"long_name": "whether the cell holds water"}),
        "zeta": by_level(layout, "float32", {"units": "s-1", "long_name": "relative vorticity", **shown}),
        "streamfunction": by_level(
            layout, "float32", {"units": "m2 s-1", "long_name": "time-mean streamfunction"}
        ),
    }
    if is_barotropic(setup):
        attrs = {
            "units": "m3 s-1",
            "long_name": "time-mean barotropic streamfunction, with levels at full thickness",
        }
        fine["barotropic_streamfunction"] = NewArray(("y", "x"), layout.shape, chunks[1], "float32", attrs)
    source = {"S_zeta": by_level(setup.layouts[n], "float32", field_attrs("S_zeta", ()) | shown)}
    coarse = {
        f"{analysis.scheme}/n{n}": Group(source, levels | coarse_coords, {"factor": n})
        for analysis in setup.analyses
    }
    return {"fine": Group(fine, levels | horizontal_coords(flow.grid, layout)), **coarse}


class FineRecord:
    """Sums of u and v over a block, and for each snapshot the number of wet cells without a value."""

    def __init__(self, setup: DiagnosisSetup, block: Block, fine: FineWindow) -> None:
        self.setup, self.block = setup, block
        self.cells = block.tile.owned.get(1)
        self.missing = np.zeros((len(block.times), 2), np.int64)
        if self.cells:
            self.part = self.cells.within(block.tile.window)
            self.sums, self.wet = np.zeros((3, *self.cells.shape)), fine.wet[self.part].copy()
            # On an open edge the files may lack the outer faces, at all times alike.
            self.inland = self.wet & ~(
                setup.flow.grid.topology.on_edge(self.cells) & (setup.flow.stagger != "A")
            )

    def take(self, workspace: Workspace, time: int, snapshot: Snapshot) -> None:
        if not self.cells:
            return
        missing, (rows, columns) = self.missing[time - self.block.times.start], self.part
        missing[:] = _add(snapshot.u, snapshot.v, rows.start, columns.start, self.wet, self.inland, self.sums)
        for values in snapshot.scalars.values():
            missing += np.count_nonzero(np.isnan(values[self.part]) & self.wet)
        if time == self.setup.shown_time:
            start = (self.setup.place(self.block.level), self.cells.rows.start, self.cells.columns.start)
            store.write(workspace.staged / f"{STORE}/fine/zeta", start, snapshot.zeta[self.part])
            store.write(workspace.staged / f"{STORE}/fine/wet", start, self.wet)

    def save(self, workspace: Workspace) -> None:
        if self.cells:
            self.sums[0] = np.where(self.wet, len(self.block.times) - self.sums[0], 0)  # those with a value
            name = _name(self.block.level, self.block.tile, self.block.times)
            workspace.save(name, {"sums": self.sums, "missing": self.missing})


@kernel
def _add(
    u: Array, v: Array, row: int, column: int, wet: Array, inland: Array, sums: Array
) -> tuple[int, int]:
    """`sums` has the count of snapshots without a value, which is seldom written to, and then u and v."""
    anywhere = away_from_edges = 0
    for j in range(wet.shape[0]):
        u_row, v_row = u[row + j, column:], v[row + j, column:]
        if _add_row(u_row, v_row, wet[j].view(np.uint8), sums[1, j], sums[2, j]):
            for i in range(wet.shape[1]):
                if wet[j, i] and not abs(u_row[i] + v_row[i]) < np.inf:
                    sums[0, j, i] += 1.0
                    anywhere, away_from_edges = anywhere + 1, away_from_edges + inland[j, i]
    return anywhere, away_from_edges


@kernel
def _add_row(u: Array, v: Array, wet: Array, u_sum: Array, v_sum: Array) -> int:
    missing = 0
    for i in range(len(wet)):
        known = abs(u[i] + v[i]) < np.inf
        u_sum[i] += u[i] if known else 0.0
        v_sum[i] += v[i] if known else 0.0
        missing += (wet[i] != 0) & (not known)
    return missing


def folder(level: int) -> str:
    return f"fine/z{level}"


def _name(level: int, tile: Tile, times: range) -> str:
    return f"{folder(level)}/{tile.name}-t{times.start}"


def save_source_snapshot(
    setup: DiagnosisSetup, workspace: Workspace, block: Block, analysis: SchemeAnalysis, values: Array
) -> None:
    boxes = block.tile.owned[setup.shown_factor]
    start = (setup.place(block.level), boxes.rows.start, boxes.columns.start)
    store.write(workspace.staged / f"{STORE}/{analysis.scheme}/n{setup.shown_factor}/S_zeta", start, values)


def finish_level(
    setup: DiagnosisSetup, workspace: Workspace, _tick: Tick, level: int, segments: list[range]
) -> None:
    grid, whole = setup.flow.grid, Layout.fine(setup.flow.grid).whole
    transports, has_holes = np.empty((2, *grid.shape), np.float32), np.zeros(len(setup.flow.times), bool)
    for tile in (tile for tile in setup.passing.tiling.tiles if 1 in tile.owned):
        cells = tile.owned[1]
        sums, missing = np.zeros((3, *cells.shape)), np.empty((len(has_holes), 2), np.int64)
        for times in segments:
            saved = workspace.load(_name(level, tile, times))
            sums += saved["sums"]
            missing[times.start : times.stop] = saved["missing"]
        has_holes |= (missing[:, 0] > missing[:, 0].min()) | (missing[:, 1] > 0)
        widths = [read_plane(grid, plane, cells) for plane in (grid.dy, grid.dx)]
        transports[:, *cells.within(whole)] = sums[1:] * widths / np.where(sums[0] > 0, sums[0], np.nan)
    psi = streamfunction(*transports)
    store.write(workspace.staged / f"{STORE}/fine/streamfunction", (setup.place(level), 0, 0), psi)
    workspace.save(f"levels/z{level}/holes", {"has_holes": has_holes})
    if is_barotropic(setup):
        workspace.save(f"transports/z{level}", {"transports": transports})


def finish_column(setup: DiagnosisSetup, workspace: Workspace, _tick: Tick) -> None:
    levels, shape = setup.flow.levels, (2, *setup.flow.grid.shape)
    assert levels.thickness is not None
    total, has_water = np.zeros(shape, np.float32), np.zeros(shape, bool)
    for level in levels.chosen:
        transports = workspace.load(f"transports/z{level}")["transports"]
        has_water |= np.isfinite(transports)
        total += np.nan_to_num(transports, copy=False) * np.float32(levels.thickness[level])
    total[~has_water] = np.nan
    store.write(workspace.staged / f"{STORE}/fine/barotropic_streamfunction", (0, 0), streamfunction(*total))


def snapshots_with_holes(setup: DiagnosisSetup, workspace: Workspace) -> list[str]:
    flags = [workspace.load(f"levels/z{level}/holes")["has_holes"] for level in setup.flow.levels.chosen]
    return [setup.flow.times.labels[time] for time in np.flatnonzero(np.any(flags, axis=0))]
