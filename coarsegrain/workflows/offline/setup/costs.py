"""The memory, time and disk that a diagnosis will take. The figures are rough fits to measurements."""

import math
from collections.abc import Sequence

from coarsegrain.engine.plan import PROCESS_BYTES, TASK_SECONDS, Demand, Fold, Plan
from coarsegrain.engine.reduction import GATHER_SECONDS
from coarsegrain.grid.flow import Flow
from coarsegrain.grid.layout import Layout
from coarsegrain.physics.targets import INPUTS, Equation
from coarsegrain.stats.folding import BATCH, MOMENTS, planes_held
from coarsegrain.stats.jackknife import time_blocks
from coarsegrain.workflows.offline.setup.analysis import SchemeAnalysis

FIELD_BYTES = 150e6  # held for `fields.zarr`, whose chunks are as long in time as this allows
PDF_BYTES = 2e9  # the most scratch for the series of the PDFs; beyond it they are computed a second time
MOST_FILES = 25_000  # maps that would have more are sharded


def has_streamfunction(flow: Flow) -> bool:
    """It is solved for on one map, and so not on a grid of several faces."""
    return len(flow.grid.topology.faces) == 1


def is_barotropic(flow: Flow) -> bool:
    """True if the run reads the whole water column and knows its thickness, and so can integrate over depth."""
    has_thickness = flow.levels.thickness is not None or "thickness" in flow.fields
    return has_streamfunction(flow) and has_thickness and len(flow.levels.chosen) == flow.levels.count > 1


def snapshots_held(flow: Flow, analyses: Sequence[SchemeAnalysis]) -> int:
    """How many go to `fields.zarr` together."""
    per_cell = sum(8 * len(a.stored) for a in analyses) * analyses[0].coarsening.scheme.boxes_per_cell
    if not per_cell:
        return 1
    return int(min(max(FIELD_BYTES / per_cell / math.prod(flow.grid.shape), 2), 32, len(flow.times)))


def demand(flow: Flow, analyses: Sequence[SchemeAnalysis], open_periods: int = 1) -> Demand:
    """`open_periods` is the most sets of moments that the pass holds at once, which is one for each season."""
    first, time_step = analyses[0].coarsening, snapshots_held(flow, analyses)
    closures, boxes = len(first.closures), first.scheme.boxes_per_cell
    equations = {Equation.MOMENTUM, *(closure.forces for closure in first.closures)}
    wanted = [
        "u",
        "v",
        *(name for equation in Equation if equation in equations for name in INPUTS[equation]),
        *first.scheme.inputs,
        *(flow.thickness_fields if is_barotropic(flow) and not flow.levels.is_steady else ()),
    ]
    halos = {layout: max(a.coarsening.halo(n) for a in analyses) for n, layout in first.layouts.items()}
    tracers = len(first.options.tracers) + len(first.options.vertical)
    size, owned, nanoseconds = 220.0, 0.0, 10.0
    for analysis in analyses:
        series, pairs = len(analysis.series), len(analysis.pairs)
        own = analysis.coarsening.scheme.cost(closures)
        kept, stored = len(analysis.ranked + analysis.spectral + analysis.binned), len(analysis.stored)
        size += own.bytes + 350 * boxes + 120 * tracers
        planes = open_periods * planes_held(series, pairs) + BATCH * series + kept + time_step * stored
        owned += 8 * planes * boxes
        per_box = 5 * pairs + 15 * closures + 25 * stored + 15 * kept + analysis.joint.size
        nanoseconds += own.nanoseconds + 25 + 20 * tracers + per_box * boxes
    return Demand(
        fields=tuple(name for name in dict.fromkeys(wanted) if name in flow.fields),
        halos=halos if 1 in first.layouts else {Layout.fine(flow.grid): 1, **halos},
        bytes_per_cell=size,
        seconds_per_cell=1e-9 * nanoseconds,
        levels=flow.levels.chosen,
        time_step=time_step,
        bytes_per_owned_cell=owned,
        periods=int(time_blocks(len(flow.times))[-1]) + 1,
        keeps_series=bool(analyses[0].spectral),
    )


def coarse_cells(flow: Flow, analyses: Sequence[SchemeAnalysis]) -> float:
    """Those of one level, at all factors together."""
    return analyses[0].coarsening.scheme.boxes_per_cell * math.prod(flow.grid.shape)


def kept_series(flow: Flow, analyses: Sequence[SchemeAnalysis]) -> tuple[str, ...]:
    """Which of an analysis's lists of series the pass keeps in scratch, each as a separate part of a block's value."""
    values = coarse_cells(flow, analyses) * len(flow.times) * len(flow.levels.chosen) * 2 * len(analyses)
    kinds = ["ranked", "spectral", *["binned"] * (8 * values <= PDF_BYTES)]
    return tuple(kind for kind in kinds if getattr(analyses[0], kind))


def is_sharded(analyses: Sequence[SchemeAnalysis], plan: Plan) -> bool:
    """Unsharded, each pair has about five maps, with a file for each tile, level and factor."""
    maps = 5 * sum(len(analysis.pairs) * len(analysis.coarsening.layouts) for analysis in analyses)
    return maps * len(plan.tiling.tiles) * len(plan.demand.levels) > MOST_FILES


def map_bytes(flow: Flow, analyses: Sequence[SchemeAnalysis]) -> float:
    """The maps of one level."""
    return coarse_cells(flow, analyses) * sum(30 * len(analysis.pairs) for analysis in analyses)


def memory_per_worker(flow: Flow, analyses: Sequence[SchemeAnalysis], plan: Plan) -> int:
    """The most that any task takes: a block, the streamfunction of a level, or its spectra at the smallest factor."""
    largest = max(math.prod(layout.shape) for layout in analyses[0].coarsening.layouts.values())
    of_level = max(15 * math.prod(flow.grid.shape), 62 * largest * bool(analyses[0].spectral))
    return int(PROCESS_BYTES + max(plan.block_bytes(), of_level))


def scratch_bytes(
    flow: Flow, analyses: Sequence[SchemeAnalysis], plan: Plan, fold: Fold, workers: int
) -> int:
    """At its largest. Only the series for ranks grow with the record."""
    segments, tiles, levels = plan.segments(workers), len(plan.tiling.tiles), len(flow.levels.chosen)
    kept = kept_series(flow, analyses)
    # Bytes for each coarse cell: the moments of one block of time before and after merging, and the series.
    running = sum(8 * planes_held(len(a.series), len(a.pairs)) for a in analyses)
    merged = sum(8 * MOMENTS * len(a.pairs) for a in analyses)
    series = {kind: sum(8 * len(getattr(a, kind)) for a in analyses) for kind in kept}
    merges, moments = fold.schedule(segments), 0.0
    held: list[set[int]] = []  # for each of a tile's stored values, the blocks of time that it has moments of
    sizes: list[float] = []
    for times in segments:
        held.append(set(fold.periods[times.start : times.stop].tolist()))
        sizes.append(running * len(held[-1]))
        moments = max(moments, sum(sizes))
        if count := merges.get(times):
            held[-count:] = [set().union(*held[-count:])]
            moments = max(moments, sum(sizes) + merged * len(held[-1]))
            sizes[-count:] = [merged * len(held[-1])]
    # Spectra and unpacked input need all of a level's tiles in turn, so they all finish together.
    ahead, together = 2 * (workers - 1), tiles if plan.unpacks or "spectral" in kept else 1
    open_levels = min((together + ahead / len(segments)) / tiles, levels)
    # The moments keep the columns of a tile's halo.
    widest = max(tile.window.shape[1] for tile in plan.tiling.tiles)
    with_halo = max(widest / (n * columns) for n, (_, columns) in plan.tiling.chunks.items())
    per_cell = moments * open_levels * with_halo
    for kind, extent in (("ranked", open_levels), ("binned", min(math.ceil(open_levels), levels))):
        if kind in kept:  # a block whose series are kept also keeps its moments after they are merged
            per_cell += (series[kind] * len(flow.times) + running * len(segments) * bool(merges)) * extent
    # A segment's series last until its spectra are found, and meanwhile other workers begin later segments.
    snapshots = max(map(len, segments))
    lead = (workers - 1) * (1 + min(2 * GATHER_SECONDS / TASK_SECONDS, tiles)) / (2 * tiles)
    per_cell += series.get("spectral", 0) * snapshots * min(1 + lead, len(segments) * levels)
    maps = map_bytes(flow, analyses) * (1 if is_sharded(analyses, plan) else 0.3)
    return int(per_cell * coarse_cells(flow, analyses) + maps + plan.unpacked_bytes(workers))
