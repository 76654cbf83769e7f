"""The one pass: read a block of snapshots, and fold every scheme, factor and closure into moments."""

import numpy as np

from coarsegrain.engine.job import Outputs, Tick
from coarsegrain.engine.plan import Block
from coarsegrain.grid.flow import Array
from coarsegrain.physics.snapshot import Snapshot
from coarsegrain.workflows.offline import training
from coarsegrain.workflows.offline.accumulation.accumulator import Accumulator
from coarsegrain.workflows.offline.accumulation.overview import FineRecord, source_snapshot
from coarsegrain.workflows.offline.accumulation.sea import SeaRecord
from coarsegrain.workflows.offline.setup.analysis import SchemeAnalysis
from coarsegrain.workflows.offline.setup.coarsening import fine_window
from coarsegrain.workflows.offline.setup.interior import interior_of
from coarsegrain.workflows.offline.setup.resolved import DiagnosisSetup
from coarsegrain.workflows.speeds import SpeedRecord


def accumulate(setup: DiagnosisSetup, tick: Tick, block: Block) -> Outputs:
    """The value holds "moments" by block of time, scheme and factor, the "series" that are kept, and the records."""
    flow, tile, step = setup.flow, block.tile, setup.time_step
    with_faces = any(analysis.coarsening.scheme.staggered for analysis in setup.analyses)
    fine = fine_window(flow, block.level, tile.window, with_faces)
    factors = [n for n in setup.layouts if n in tile.owned]
    analyses = setup.analyses if factors else []
    coarseners = [analysis.coarsening.on(fine, tile.window, tile.owned) for analysis in analyses]
    accumulators = [
        Accumulator(analysis, tile, _weights(setup, block, analysis), step) for analysis in analyses
    ]
    record, sea = FineRecord(setup, block, fine), SeaRecord(setup, block, fine)
    speeds, level = SpeedRecord(flow, block), setup.place(block.level)

    with np.errstate(invalid="ignore", divide="ignore"):
        for time, fields in block.snapshots(flow, tick):
            snapshot = Snapshot(fine, {name: levels[0] for name, levels in fields.items()})
            speeds.take(time, fields)
            yield from record.take(time, snapshot)
            sea.take(time, snapshot)
            is_last = time == block.times[-1]
            for analysis, coarsener, accumulator in zip(analyses, coarseners, accumulators, strict=True):
                for n, coarse in coarsener.coarsen(snapshot):
                    accumulator.take(n, coarse, time % step)
                    if time == 0 and setup.choices.fields:
                        yield from accumulator.chunks(n, (level,), training.grid_planes(coarse))
                    if (time, n) == (setup.shown_time, setup.shown_factor):
                        yield source_snapshot(setup, block, analysis, coarse.fields["S_zeta"])
                accumulator.end_snapshot()
                if analysis.spilled:
                    yield {"series": accumulator.series(time)}
                if is_last or (time + 1) % step == 0:
                    yield from accumulator.field_chunks(range(time - time % step, time + 1), level)
                if is_last or setup.time_blocks[time + 1] != setup.time_blocks[time]:
                    yield {"moments": {str(setup.time_blocks[time]): accumulator.moments()}}
                    accumulator.clear()
    yield {**record.value(), **sea.value(), **speeds.value()}


def _weights(setup: DiagnosisSetup, block: Block, analysis: SchemeAnalysis) -> dict[int, Array]:
    """Of each box in the joint fit, if there is one."""
    if not len(analysis.joint):
        return {n: np.zeros(boxes.shape) for n, boxes in block.tile.owned.items() if n in setup.layouts}
    margin, scheme = setup.choices.margin, analysis.coarsening.scheme
    interiors = interior_of(setup.flow, block.level, block.tile, setup.layouts, margin, scheme)
    return {n: interior.weight for n, interior in interiors.items()}
