"""The memory, time and disk that a diagnosis will take. The figures are rough fits to measurements."""

import math
from collections.abc import Sequence

from coarsegrain.engine.plan import Demand, Plan
from coarsegrain.grid.flow import Flow
from coarsegrain.grid.layout import Layout
from coarsegrain.physics.targets import INPUTS, Equation
from coarsegrain.stats.folding import BATCH, planes_held
from coarsegrain.stats.jackknife import time_blocks
from coarsegrain.workflows.offline.setup.analysis import SchemeAnalysis

FIELD_BYTES = 150e6  # held for `fields.zarr`, whose chunks are as long in time as this allows


def snapshots_held(flow: Flow, analyses: Sequence[SchemeAnalysis]) -> int:
    """How many go to `fields.zarr` together."""
    per_cell = sum(8 * len(a.stored) for a in analyses) * analyses[0].coarsening.scheme.boxes_per_cell
    if not per_cell:
        return 1
    return int(min(max(FIELD_BYTES / per_cell / math.prod(flow.grid.shape), 2), 32, len(flow.times)))


def demand(flow: Flow, analyses: Sequence[SchemeAnalysis]) -> Demand:
    first, time_step = analyses[0].coarsening, snapshots_held(flow, analyses)
    closures, boxes = len(first.closures), first.scheme.boxes_per_cell
    equations = {Equation.MOMENTUM, *(closure.forces for closure in first.closures)}
    wanted = [
        "u",
        "v",
        *(name for equation in Equation if equation in equations for name in INPUTS[equation]),
        *first.options.tracers,
    ]
    halos = {layout: max(a.coarsening.halo(n) for a in analyses) for n, layout in first.layouts.items()}
    size, owned, nanoseconds, tracers = 220.0, 0.0, 10.0, len(first.options.tracers)
    for analysis in analyses:
        series, pairs, own = (
            len(analysis.series),
            len(analysis.pairs),
            analysis.coarsening.scheme.cost(closures),
        )
        spilled, stored = len(analysis.spilled), len(analysis.stored)
        size += own.bytes + 350 * boxes + 120 * tracers
        owned += 8 * (planes_held(series, pairs) + BATCH * series + spilled + time_step * stored) * boxes
        per_box = 5 * pairs + 15 * closures + 25 * stored + 15 * spilled + 2 * analysis.joint.size
        nanoseconds += own.nanoseconds + 25 + 20 * tracers + per_box * boxes
    return Demand(
        fields=tuple(name for name in wanted if name in flow.fields),
        halos={Layout.fine(flow.grid): 1, **halos},
        bytes_per_cell=size,
        seconds_per_cell=1e-9 * nanoseconds,
        levels={level: (level,) for level in flow.levels.chosen},
        time_step=time_step,
        bytes_per_owned_cell=owned,
    )


def scratch_bytes(flow: Flow, analyses: Sequence[SchemeAnalysis], plan: Plan, workers: int) -> int:
    """At its largest. A tile's moments go when its maps are written, and a level's series likewise."""
    segments, tiles = len(plan.segments(workers)), len(plan.tiling.tiles)
    files = segments + time_blocks(len(flow.times))[-1]
    moments = sum(8 * planes_held(len(a.series), len(a.pairs)) for a in analyses) * files
    series = sum(8 * len(a.spilled) for a in analyses) * len(flow.times)
    # Unpacked input is used by all tiles in turn, so they all finish together.
    open_levels = (workers / segments + (tiles if plan.unpacks else 1)) / tiles
    levels = len(flow.levels.chosen)
    per_box = moments * min(open_levels, levels) + series * min(math.ceil(open_levels), levels)
    boxes = analyses[0].coarsening.scheme.boxes_per_cell * math.prod(flow.grid.shape)
    return int(per_box * boxes + plan.unpacked_bytes(workers))
