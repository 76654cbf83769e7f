"""The one pass: read a block of snapshots, and fold every scheme, factor and closure into moments."""

from collections.abc import Iterator, Mapping

import numpy as np

from coarsegrain.engine.job import Chunks, Outputs, Saved, Tick, Value
from coarsegrain.engine.plan import Block
from coarsegrain.engine.reduction import total
from coarsegrain.engine.tiles import Tile
from coarsegrain.grid.flow import Array
from coarsegrain.grid.topology import Position
from coarsegrain.physics.filters.boxes import Boxes, by_factor
from coarsegrain.physics.fused import NAMES
from coarsegrain.physics.gradients import CoarseFlow
from coarsegrain.physics.snapshot import Snapshot
from coarsegrain.stats.distributions import pdf_squares
from coarsegrain.stats.folding import BATCH, CellMoments, RunningMoments
from coarsegrain.workflows.offline import training
from coarsegrain.workflows.offline.accumulation.overview import FineRecord, coarse_snapshot
from coarsegrain.workflows.offline.accumulation.sea import SeaRecord
from coarsegrain.workflows.offline.accumulation.transport import TransportRecord
from coarsegrain.workflows.offline.setup.analysis import WEIGHTED, SchemeAnalysis
from coarsegrain.workflows.offline.setup.coarsening import boxes_of, fine_window
from coarsegrain.workflows.offline.setup.costs import is_barotropic
from coarsegrain.workflows.offline.setup.interior import Interior, interior_of
from coarsegrain.workflows.offline.setup.resolved import DiagnosisSetup
from coarsegrain.workflows.speeds import SpeedRecord


def accumulate(setup: DiagnosisSetup, tick: Tick, block: Block) -> Outputs:
    """The value holds "moments" by period, scheme and factor, the series that are kept, and the records."""
    flow, tile, step = setup.flow, block.tile, setup.time_step
    with_faces = any(analysis.coarsening.scheme.staggered for analysis in setup.analyses)
    fine = fine_window(flow, block.level, tile.window, with_faces)
    factors = [n for n in setup.layouts if n in tile.owned]
    analyses = setup.analyses if factors else []
    coarseners = [analysis.coarsening.on(fine, tile.window, tile.owned) for analysis in analyses]
    accumulators = [
        Accumulator(analysis, tile, _interiors(setup, block, analysis), step) for analysis in analyses
    ]
    record, sea = FineRecord(setup, block, fine), SeaRecord(setup, block, fine)
    speeds, level = SpeedRecord(flow, block), setup.place(block.level)
    has_transport = is_barotropic(flow) and "thickness" in flow.fields and 1 in tile.owned
    transport = TransportRecord(flow, block) if has_transport else None
    unused = set(flow.thickness_fields) - set(setup.analyses[0].coarsening.scheme.inputs)

    with np.errstate(invalid="ignore", divide="ignore"):
        for time, fields in block.snapshots(flow, tick):
            planes = {name: levels[0] for name, levels in fields.items()}
            snapshot = Snapshot(fine, {name: plane for name, plane in planes.items() if name not in unused})
            if transport:
                transport.take(planes)
            speeds.take(time, fields)
            yield from record.take(time, snapshot)
            sea.take(time, snapshot)
            is_last = time == block.times[-1]
            for analysis, coarsener, accumulator in zip(analyses, coarseners, accumulators, strict=True):
                for n, coarse in coarsener.coarsen(snapshot, accumulator.rooms[accumulator.waiting]):
                    accumulator.take(n, coarse, time % step)
                    if time == 0 and setup.choices.fields:
                        yield from accumulator.chunks(n, (level,), training.grid_planes(coarse))
                    if (time, n) == (setup.shown_time, setup.shown_factor):
                        series = coarse.fields | accumulator.places[n][accumulator.waiting]
                        yield from coarse_snapshot(setup, block, analysis, series)
                period = int(setup.periods[time])
                accumulator.end_snapshot(period, is_last or setup.periods[time + 1] != period)
                yield {kind: accumulator.series(kind, time) for kind in setup.kept_series}
                if is_last or (time + 1) % step == 0:
                    yield from accumulator.field_chunks(range(time - time % step, time + 1), level)
                if is_last or setup.time_blocks[time + 1] != setup.time_blocks[time]:
                    yield {"moments": accumulator.moments()}
                    accumulator.clear()
    yield {**record.value(), **sea.value(), **speeds.value(), **(transport.value() if transport else {})}
    yield {"squares": {one.analysis.scheme: one.squares for one in accumulators if one.analysis.binned}}
    for n in factors if "spectral" in setup.kept_series else ():
        boxes = boxes_of(setup.layouts[n], tile.window, tile.owned[n], 0)
        yield {"spectral": {"area": {str(n): boxes.total(fine.grid.area).ravel()}}}


def merge_blocks(setup: DiagnosisSetup, tick: Tick, blocks: list[Saved]) -> Outputs:
    """Merge the values of some of a tile's blocks into one of the same form."""
    yield total({name: block[name] for name in block if name != "moments"} for block in blocks)
    for period in dict.fromkeys(period for block in blocks for period in block.get("moments", ())):
        own = [block["moments"][period] for block in blocks if period in block["moments"]]
        for analysis in setup.analyses:
            for n, first in own[0][analysis.scheme].items():
                tick(0.5)
                merged = CellMoments(analysis.pairs, analysis.joint, first["weight"])
                for moments in own:
                    merged.add(dict(moments[analysis.scheme][n]))
                yield {"moments": {period: {analysis.scheme: {n: merged.arrays}}}}


def _interiors(setup: DiagnosisSetup, block: Block, analysis: SchemeAnalysis) -> dict[int, Interior]:
    """The pass needs them only for joint fits and for PDFs."""
    if not (len(analysis.joint) or analysis.binned):
        return {}
    margin, scheme = setup.choices.margin, analysis.coarsening.scheme
    return interior_of(setup.flow, block.level, block.tile, setup.layouts, margin, scheme)


def _joint_weight(interior: Interior, points: Position, area: Position | None) -> Array:
    """The weight in the interior of the square of a series, which an area may multiply."""
    return np.where(interior.inside, interior.weight(points) * (interior.areas[area] ** 2 if area else 1), 0)


def over_rows(boxes: Boxes, kept: Array) -> Array:
    """Flatten maps (..., y, x) of the kept boxes as the running moments hold them, with zeros in the halo's columns."""
    rows = np.zeros((*kept.shape[:-1], boxes.shape[1]), kept.dtype)
    rows[..., boxes.kept[1]] = kept
    return rows.reshape(*kept.shape[:-2], kept.shape[-2] * boxes.shape[1])


class Accumulator:
    """Gathers one scheme's series at every factor of a tile, for the running moments and for `fields.zarr`.

    Snapshots wait in a batch, whose planes keep the halo's columns so that a factor's rows lie together.
    """

    def __init__(
        self, analysis: SchemeAnalysis, tile: Tile, interiors: Mapping[int, Interior], time_step: int
    ) -> None:
        self.analysis, self.owned, self.interiors = analysis, tile.owned, interiors
        self.squares = {str(n): np.zeros(3) for n in interiors}  # for the bins of the PDFs
        self.boxes = dict(sorted(analysis.coarsening.boxes(tile.window, tile.owned).items()))
        cells = sum(boxes.size for boxes in self.boxes.values())
        self.batch, self.waiting = np.zeros((BATCH, len(analysis.series), cells)), 0
        has_room = tuple(analysis.series)[-len(NAMES) :] == NAMES  # for the fused loops to write in
        self.rooms = [planes[-len(NAMES) :] if has_room else None for planes in self.batch]
        # The running moments of each period that has begun, by factor, and cleared ones that can be used again.
        self.running: dict[int, dict[int, RunningMoments]] = {}
        self.spare: list[dict[int, RunningMoments]] = []
        self.weights, self.places, self.latest, self.stored = {}, {}, {}, {}
        kept = analysis.ranked + analysis.spectral + analysis.binned
        for n, batch in by_factor(self.batch, self.boxes).items():
            boxes, shape = self.boxes[n], tile.owned[n].shape
            weights = [_joint_weight(interiors[n], *positions) for positions in analysis.joint_weights]
            self.weights[n] = over_rows(boxes, np.reshape(weights, (-1, *shape)))
            self.places[n] = [
                dict(zip(analysis.series, planes[:, *boxes.kept], strict=True)) for planes in batch
            ]
            self.latest[n] = {name: np.empty(shape) for name in kept}
            self.stored[n] = {name: np.full((time_step, *shape), np.nan) for name in analysis.stored}

    def take(self, n: int, coarse: CoarseFlow, slot: int) -> None:
        places, latest, stored = self.places[n][self.waiting], self.latest[n], self.stored[n]
        for name, values in self.analysis.coarsening.series(coarse):
            if name in places:
                places[name][:] = values  # NumPy copies nothing if they are already there
            if name in latest:
                latest[name][:] = values
            if name in stored:
                stored[name][slot] = values
        if self.analysis.by_volume:
            root = np.sqrt(places["thickness"])
            for name in (name for name in places if name.startswith(WEIGHTED)):
                np.multiply(places[name.removeprefix(WEIGHTED)], root, out=places[name])
        for name, values in training.inputs(coarse) if training.INPUTS.keys() <= stored.keys() else ():
            stored[name][slot] = values
        if self.analysis.binned:
            predictor, source = (latest[name].ravel() for name in self.analysis.binned)
            self.squares[str(n)] += pdf_squares(predictor, source, self.interiors[n].inside.ravel())

    def end_snapshot(self, period: int, is_last: bool) -> None:
        """`is_last` is True if the next snapshot belongs to another period, or if there is none."""
        self.waiting += 1
        if self.waiting < BATCH and not is_last:
            return
        if period not in self.running:
            what = len(self.analysis.series), self.analysis.pairs, self.analysis.joint
            fresh = ((n, RunningMoments(*what, weight)) for n, weight in self.weights.items())
            self.running[period] = self.spare.pop() if self.spare else dict(fresh)
        first = 0
        for n, boxes in self.boxes.items():
            start = first + boxes.kept[0].start * boxes.shape[1]
            self.running[period][n].fold(self.batch[: self.waiting], start)
            first += boxes.size
        self.waiting = 0

    def series(self, kind: str, time: int) -> Value:
        """The last snapshot of the analysis's list of series named `kind`, for each factor as one flat array."""
        names = getattr(self.analysis, kind)
        arrays = {
            str(n): {str(time): np.ravel([own[name] for name in names])} for n, own in self.latest.items()
        }
        return {self.analysis.scheme: arrays}

    def moments(self) -> Value:
        """The moments of all that has been taken since `clear`, by period, scheme and factor."""
        return {
            str(period): {self.analysis.scheme: {str(n): moments.arrays for n, moments in by_factor.items()}}
            for period, by_factor in self.running.items()
        }

    def clear(self) -> None:
        while self.running:
            self.spare.append(self.running.popitem()[1])
            for moments in self.spare[-1].values():
                moments.clear()

    def field_chunks(self, times: range, level: int) -> Iterator[Chunks]:
        for n, stored in self.stored.items():
            fields = {name: values[: len(times), None] for name, values in stored.items()}
            yield from self.chunks(n, (times.start, level), fields)

    def chunks(self, n: int, start: tuple[int, ...], arrays: Mapping[str, Array]) -> Iterator[Chunks]:
        """Arrays on this tile, for `fields.zarr`. `start` is their place along the axes before y and x."""
        start = (*start, self.owned[n].rows.start, self.owned[n].columns.start)
        for name, values in arrays.items():
            yield Chunks(f"fields.zarr/{self.analysis.scheme}/n{n}/{name}", start, values)
