"""What the figures need of the fine flow: one snapshot and the mean circulation. And which snapshots had holes."""

from collections.abc import Iterator, Mapping

import numpy as np

from coarsegrain.engine.job import Chunks, Outputs, Saved, Tick, Value
from coarsegrain.engine.plan import Block
from coarsegrain.engine.reduction import in_time_order, total
from coarsegrain.engine.tiles import Tile
from coarsegrain.grid.flow import VANISHED, Array
from coarsegrain.grid.layout import Layout
from coarsegrain.grid.window import read_plane
from coarsegrain.io.coordinates import horizontal_coords, level_coords
from coarsegrain.io.store import Group, NewArray
from coarsegrain.jit import kernel
from coarsegrain.physics.snapshot import FineWindow, Snapshot
from coarsegrain.physics.streamfunction import streamfunction
from coarsegrain.workflows.offline.names import field_attrs
from coarsegrain.workflows.offline.setup.analysis import SchemeAnalysis
from coarsegrain.workflows.offline.setup.costs import has_streamfunction, is_barotropic
from coarsegrain.workflows.offline.setup.resolved import DiagnosisSetup
from coarsegrain.workflows.speeds import check_tile, worst_checks

STORE = "overview.zarr"


def groups(setup: DiagnosisSetup, coarse_coords: dict[str, NewArray]) -> dict[str, Group]:
    flow, chunks, n = setup.flow, setup.passing.tiling.chunks, setup.shown_factor
    levels, shown = level_coords(flow), {"time": flow.times.labels[setup.shown_time]}

    def by_level(layout: Layout, dtype: str, attrs: dict[str, str]) -> NewArray:
        shape = (len(flow.levels.chosen), *layout.shape)
        return NewArray(("level", "y", "x"), shape, (1, *chunks[layout.factor]), dtype, attrs)

    layout = setup.fine_layout
    fine = {
        "wet": by_level(layout, "bool", {"long_name": "whether the cell holds water"}),
        "zeta": by_level(layout, "float32", {"units": "s-1", "long_name": "relative vorticity", **shown}),
    }
    if has_streamfunction(flow):
        attrs = {"units": "m2 s-1", "long_name": "time-mean streamfunction"}
        fine["streamfunction"] = by_level(layout, "float32", attrs)
    if is_barotropic(setup.flow):
        attrs = {
            "units": "m3 s-1",
            "long_name": "time-mean barotropic streamfunction"
            + ", with levels at full thickness" * ("thickness" not in flow.fields),
        }
        fine["barotropic_streamfunction"] = NewArray(("y", "x"), layout.shape, chunks[1], "float32", attrs)
    coarse = {}
    for analysis in setup.analyses:
        series = {
            name: by_level(setup.layouts[n], "float32", field_attrs(name, setup.closures) | shown)
            for name in analysis.shown
        }
        coarse[f"{analysis.scheme}/n{n}"] = Group(series, levels | coarse_coords, {"factor": n})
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

    def take(self, time: int, snapshot: Snapshot) -> Iterator[Chunks]:
        if not self.cells:
            return
        missing, (rows, columns) = self.missing[time - self.block.times.start], self.part
        wet = self.wet.view(np.uint8)  # a loop that reads booleans is not vectorised
        missing[:] = _add(snapshot.u, snapshot.v, rows.start, columns.start, wet, self.inland, self.sums)
        for name, values in snapshot.scalars.items():
            if name in self.setup.analyses[0].coarsening.options.carried:  # it may lack a whole level
                continue
            gaps = np.isnan(values) & ~np.less(snapshot.scalars.get("thickness", np.inf), VANISHED)
            missing += np.count_nonzero(gaps[self.part] & self.wet)
        if time == self.setup.shown_time:
            start = (self.setup.place(self.block.level), self.cells.rows.start, self.cells.columns.start)
            yield Chunks(f"{STORE}/fine/zeta", start, snapshot.zeta[self.part])
            yield Chunks(f"{STORE}/fine/wet", start, self.wet)

    def value(self) -> Value:
        if not self.cells:
            return {}
        self.sums[0] = np.where(self.wet, len(self.block.times) - self.sums[0], 0)  # those with a value
        return {"fine_sums": self.sums, "missing": {str(self.block.times.start): self.missing}}


@kernel
def _add(
    u: Array, v: Array, row: int, column: int, wet: Array, inland: Array, sums: Array
) -> tuple[int, int]:
    """`sums` has the count of snapshots without a value, which is seldom written to, and then u and v."""
    anywhere = away_from_edges = 0
    for j in range(len(wet)):
        u_row, v_row, missing = u[row + j, column:], v[row + j, column:], 0
        for i in range(wet.shape[1]):
            known = abs(u_row[i] + v_row[i]) < np.inf
            sums[1, j, i] += u_row[i] if known else 0.0
            sums[2, j, i] += v_row[i] if known else 0.0
            missing += (wet[j, i] != 0) & (not known)
        for i in range(wet.shape[1] if missing else 0):
            if wet[j, i] and not abs(u_row[i] + v_row[i]) < np.inf:
                sums[0, j, i] += 1.0
                anywhere, away_from_edges = anywhere + 1, away_from_edges + inland[j, i]
    return anywhere, away_from_edges


def coarse_snapshot(
    setup: DiagnosisSetup, block: Block, analysis: SchemeAnalysis, series: Mapping[str, Array]
) -> Iterator[Chunks]:
    boxes = block.tile.owned[setup.shown_factor]
    start = (setup.place(block.level), boxes.rows.start, boxes.columns.start)
    for name in analysis.shown:
        yield Chunks(f"{STORE}/{analysis.scheme}/n{setup.shown_factor}/{name}", start, series[name])


def finish_tile(setup: DiagnosisSetup, _tick: Tick, tile: Tile, blocks: list[Saved]) -> Value:
    """A tile's mean "transports", its share of the "sea", and the "checks" of its input for each snapshot."""
    checks = check_tile(blocks)
    found = {"checks": checks, "sea": total(block["sea"]["total"] for block in blocks if block["sea"])}
    if cells := tile.owned.get(1):
        grid, sums = setup.flow.grid, total(block["fine_sums"] for block in blocks)
        missing = in_time_order(block["missing"] for block in blocks)
        checks["has_holes"] = (missing[:, 0] > missing[:, 0].min()) | (missing[:, 1] > 0)
        widths = [read_plane(grid, plane, cells) for plane in (grid.dy, grid.dx)]
        found["transports"] = _mean_transports(sums, widths)
        if "transport_sums" in blocks[0]:
            found["volume_transports"] = _mean_transports(
                total(one["transport_sums"] for one in blocks), widths
            )
    return found


def _mean_transports(sums: Array, widths: list[Array]) -> Array:
    return (sums[1:] * widths / np.where(sums[0] > 0, sums[0], np.nan)).astype(np.float32)


def finish_level(setup: DiagnosisSetup, tick: Tick, level: int, tiles: list[Saved]) -> Outputs:
    yield {**worst_checks(setup, tick, tiles), "sea": total(saved["sea"] for saved in tiles)}
    if not has_streamfunction(setup.flow):
        return
    whole = setup.fine_layout.whole
    transports = np.empty((2, *whole.shape), np.float32)

    def gather(name: str) -> None:
        for tile, saved in zip(setup.passing.tiling.tiles, tiles, strict=True):
            if 1 in tile.owned:
                transports[:, *tile.owned[1].within(whole)] = saved[name]

    gather("transports")
    yield Chunks(f"{STORE}/fine/streamfunction", (setup.place(level), 0, 0), streamfunction(*transports))
    if is_barotropic(setup.flow):
        if "thickness" in setup.flow.fields:
            gather("volume_transports")
        elif (thickness := setup.flow.levels.thickness) is not None:
            transports *= np.float32(thickness[level])
        yield {"transports": {"x": transports[0], "y": transports[1]}}


def add_levels(_setup: DiagnosisSetup, _tick: Tick, values: list[Saved]) -> Outputs:
    """Add the transports of some levels. The sum is NaN only where none of them has water."""

    def add(column: Array, level: Array) -> Array:
        np.add(column, level, out=level, where=np.isfinite(column) & np.isfinite(level))
        np.copyto(column, level, where=np.isfinite(level))
        return column

    for axis in "xy":
        yield {"transports": {axis: total((value["transports"][axis] for value in values), add)}}


def finish_column(_setup: DiagnosisSetup, _tick: Tick, column: Saved) -> Outputs:
    yield Chunks(
        f"{STORE}/fine/barotropic_streamfunction", (0, 0), streamfunction(*column["transports"].values())
    )
