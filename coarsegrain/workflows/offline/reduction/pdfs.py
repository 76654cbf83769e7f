"""The distribution of the source of potential vorticity, given the closure's predictor.

The bins depend on the root mean square of each over the whole record, which the first pass finds. The samples
are then counted. Those of a short record are kept in scratch for that, and a long record is read a second time.
"""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import replace

import numpy as np

from coarsegrain.engine.job import Outputs, Saved, Task, Tick, Value
from coarsegrain.engine.plan import Block, Plan
from coarsegrain.engine.reduction import reduction_tree, total
from coarsegrain.engine.tiles import Tile
from coarsegrain.grid.flow import Array
from coarsegrain.physics.snapshot import Snapshot
from coarsegrain.settings.offline import DiagnosisSettings
from coarsegrain.stats.distributions import conditional_pdfs, pdf_counts
from coarsegrain.workflows.offline.setup import costs
from coarsegrain.workflows.offline.setup.analysis import SchemeAnalysis
from coarsegrain.workflows.offline.setup.coarsening import fine_window
from coarsegrain.workflows.offline.setup.interior import interior_of
from coarsegrain.workflows.offline.setup.resolved import DiagnosisSetup

Samples = Iterator[tuple[int, int, Array, Array]]  # a scheme's index, a factor, the predictor and the source


def add_squares(_setup: DiagnosisSetup, _tick: Tick, values: Sequence[Saved]) -> Value:
    return {"squares": total(value["squares"] for value in values)}


def kept_tasks(level: int, squares: Task, blocks: Sequence[Task]) -> list[Task]:
    """Count a level's samples from the series that its `blocks` kept."""
    counts = []
    for block in blocks:
        args = level, block.args[0].tile, squares, block.part("binned")
        counts.append(Task(f"pdfs-{block.key}", count_kept, args, block.seconds / 10))
    return counts + _level_tasks(level, squares, counts)


def second_pass(setup: DiagnosisSetup, squares: Mapping[int, Task], workers: int) -> list[Task]:
    """Count the samples of every level by computing them again."""
    plan = Plan(setup.flow, costs.demand(setup.flow, _only_pdfs(setup)))
    by_tile: dict[int, list[Task]] = {level: [] for level in squares}

    def gather(level: int, tile: Tile, blocks: list[Task]) -> list[Task]:
        tasks = reduction_tree(f"pdfs-z{level}-{tile.name}", blocks)
        by_tile[level].append(tasks[-1])
        is_last = tile is plan.tiling.tiles[-1]
        return tasks + (_level_tasks(level, squares[level], by_tile[level]) if is_last else [])

    return plan.tasks(workers, count_anew, gather, "count", lambda level, tile: (squares[level],))


def _only_pdfs(setup: DiagnosisSetup) -> list[SchemeAnalysis]:
    """The analyses without the other closures, and without the settings that add work."""
    pairs = ((one, replace(one.coarsening, closures=one.pv_closures[:1])) for one in setup.analyses)
    return [SchemeAnalysis(coarsening, DiagnosisSettings(), one.terms) for one, coarsening in pairs]


def _level_tasks(level: int, squares: Task, counts: Sequence[Task]) -> list[Task]:
    tree = reduction_tree(f"pdfs-z{level}-counts", counts)
    return [*tree, Task(f"pdfs-z{level}", finish_level, (squares, tree[-1]), keep=True)]


def count_kept(
    setup: DiagnosisSetup, _tick: Tick, level: int, tile: Tile, squares: Saved, series: Saved
) -> Value:
    samples = (
        (at, int(n), values[: len(values) // 2], values[len(values) // 2 :])
        for at, analysis in enumerate(setup.analyses)
        for n, snapshots in series.get(analysis.scheme, {}).items()
        for values in snapshots.values()
    )
    return _count(setup, level, tile, squares, samples)


def count_anew(setup: DiagnosisSetup, tick: Tick, block: Block, squares: Saved) -> Value:
    tile = block.tile
    if not tile.owned.keys() & setup.layouts.keys():
        return {}
    coarsenings = [analysis.coarsening for analysis in _only_pdfs(setup)]
    fine = fine_window(setup.flow, block.level, tile.window, any(one.scheme.staggered for one in coarsenings))

    def samples() -> Samples:
        coarseners = [coarsening.on(fine, tile.window, tile.owned) for coarsening in coarsenings]
        for _, fields in block.snapshots(setup.flow, tick):
            snapshot = Snapshot(fine, {name: levels[0] for name, levels in fields.items()})
            for at, coarsener in enumerate(coarseners):
                for n, coarse in coarsener.coarsen(snapshot):
                    series = dict(coarsenings[at].series(coarse))
                    predictor, source = (series[name].ravel() for name in setup.analyses[at].binned)
                    yield at, n, predictor, source

    with np.errstate(invalid="ignore", divide="ignore"):
        return _count(setup, block.level, tile, squares, samples())


def _count(setup: DiagnosisSetup, level: int, tile: Tile, saved: Saved, samples: Samples) -> Value:
    squares, margin = total([saved["squares"]]), setup.choices.margin
    interiors = [
        interior_of(setup.flow, level, tile, setup.layouts, margin, one.coarsening.scheme)
        for one in setup.analyses
    ]

    def counts() -> Iterator[Value]:
        for at, n, predictor, source in samples:
            scheme, inside = setup.analyses[at].scheme, interiors[at][n].inside.ravel()
            yield {scheme: {str(n): pdf_counts(predictor, source, inside, squares[scheme][str(n)])}}

    return total(counts()) or {}


def finish_level(_setup: DiagnosisSetup, _tick: Tick, squares: Saved, counts: Saved) -> Outputs:
    for scheme, by_factor in counts.items():
        for n, own in by_factor.items():
            yield {scheme: {n: conditional_pdfs(squares["squares"][scheme][n], **own)}}
