"""The tasks of `coarsegrain run`, and what each receives from the others.

The pass gives the moments of each block. A tile's moments become its chunks of the maps and its sums, and the
sums of a level's tiles are added on a worker. The client reads only a few small values for each level.
"""

import math
from collections import defaultdict
from dataclasses import dataclass, field, replace

from coarsegrain.engine.job import SHARDS, Task
from coarsegrain.engine.plan import Block, Fold
from coarsegrain.engine.reduction import COPY_SECONDS_PER_BYTE, reduction_tree, shard_tasks
from coarsegrain.engine.tiles import Tile
from coarsegrain.workflows.offline.accumulation import overview
from coarsegrain.workflows.offline.accumulation.accumulate import accumulate, merge_blocks
from coarsegrain.workflows.offline.reduction import levels, maps, pdfs, ranks, spectra
from coarsegrain.workflows.offline.setup import costs
from coarsegrain.workflows.offline.setup.resolved import DiagnosisSetup
from coarsegrain.workflows.speeds import worst_checks

# Rough costs, in seconds.
MERGE_SECONDS = 5e-8  # for one pair in one coarse cell of one block
MAP_SECONDS = 4e-7  # for one pair in one coarse cell
OVERVIEW_SECONDS = 3e-7  # for one fine cell


@dataclass
class LevelTasks:
    """Those of a level's tasks so far whose values its last tasks need."""

    blocks: list[Task] = field(default_factory=list)  # only those with shards, or with series for the PDFs
    overviews: list[Task] = field(default_factory=list)
    maps: dict[int, list[Task]] = field(default_factory=lambda: defaultdict(list))  # by scheme
    spectra: list[Task] = field(default_factory=list)
    squares: list[Task] = field(default_factory=list)


class Planner:
    """Makes one plan."""

    def __init__(self, setup: DiagnosisSetup) -> None:
        self.setup, self.tiles = setup, setup.passing.tiling.tiles
        self.shards = (SHARDS,) * setup.is_sharded
        self.open_levels: dict[int, LevelTasks] = defaultdict(LevelTasks)
        self.overviews: list[Task] = []
        self.squares: dict[int, Task] = {}
        cells = costs.coarse_cells(setup.flow, setup.analyses) / len(self.tiles)
        seconds = MERGE_SECONDS * cells * sum(len(analysis.pairs) for analysis in setup.analyses)
        self.fold = Fold(merge_blocks, setup.periods, seconds)
        self.ranked: dict[tuple[int, str], list[Task]] = defaultdict(list)  # the blocks of each open tile

    def tasks(self, workers: int) -> list[Task]:
        setup, cells = self.setup, math.prod(self.setup.flow.grid.shape)
        across = self._after_segment if "spectral" in setup.kept_series else None
        tasks = setup.passing.tasks(
            workers, accumulate, self._after_tile, amend=self._with_parts, fold=self.fold, across=across
        )
        if setup.analyses[0].binned and "binned" not in setup.kept_series:
            tasks += pdfs.second_pass(setup, self.squares, workers)
        tasks += reduction_tree("checks", self.overviews, worst_checks, keep=True)
        if overview.is_barotropic(setup.flow):
            seconds = 8 * cells * COPY_SECONDS_PER_BYTE
            tasks += reduction_tree("column", self.overviews, overview.add_levels, seconds=seconds)
            tasks.append(Task("barotropic", overview.finish_column, (tasks[-1],), OVERVIEW_SECONDS * cells))
        return tasks

    def _with_parts(self, block: Block, task: Task) -> Task:
        """A block's series are stored apart, and so are its chunks of the snapshot that the figures show."""
        parts = self.setup.kept_series + self.shards * (self.setup.shown_time in block.times)
        task = replace(task, separate=parts) if parts else task
        if SHARDS in parts or "binned" in parts:
            self.open_levels[block.level].blocks.append(task)
        if "ranked" in parts:
            self.ranked[block.level, block.tile.name].append(task)
        return task

    def _after_segment(self, level: int, times: range, blocks: list[Task]) -> list[Task]:
        tasks = spectra.segment_tasks(self.setup, level, times, blocks)
        self.open_levels[level].spectra += tasks
        return tasks

    def _after_tile(self, level: int, tile: Tile, blocks: list[Task]) -> list[Task]:
        own, name = self.open_levels[level], f"z{level}-{tile.name}"
        tasks = [Task(f"overview-{name}", overview.finish_tile, (tile, blocks))]
        own.overviews += tasks
        series = self.ranked.pop((level, tile.name), [])
        for scheme in range(len(self.setup.analyses)):
            tasks += self._map_tasks(level, tile, scheme, blocks, series)
        if self.setup.analyses[0].binned:
            tasks += reduction_tree(f"squares-{name}", blocks, pdfs.add_squares)
            own.squares.append(tasks[-1])
        return tasks + (self._after_level(level) if tile is self.tiles[-1] else [])

    def _map_tasks(
        self, level: int, tile: Tile, scheme: int, blocks: list[Task], series: list[Task]
    ) -> list[Task]:
        """The smallest factor has nearly half of all the coarse cells, so it is a task of its own."""
        setup, analysis, tasks = self.setup, self.setup.analyses[scheme], []
        name = f"z{level}-{tile.name}-{analysis.scheme}"
        factors = [n for n in setup.layouts if n in tile.owned]
        for part in filter(None, [factors[:1], factors[1:]]):
            ranked = {
                n: ranks.rank_tasks(setup, name, tile, scheme, n, series) for n in part if analysis.ranked
            }
            values = sum(math.prod(tile.owned[n].shape) for n in part) * len(analysis.pairs)
            seconds = values * (MAP_SECONDS * len(setup.seasons) + MERGE_SECONDS * len(blocks))
            args = level, tile, scheme, part, blocks, ranked
            task = Task(f"maps-{name}-n{part[0]}", maps.finish_tile, args, seconds, separate=self.shards)
            self.open_levels[level].maps[scheme].append(task)
            tasks += [*(one for own in ranked.values() for one in own), task]
        return tasks

    def _after_level(self, level: int) -> list[Task]:
        setup, own = self.setup, self.open_levels.pop(level)
        args, seconds = (level, own.overviews), OVERVIEW_SECONDS * math.prod(setup.flow.grid.shape)
        tasks = [Task(f"overview-z{level}", overview.finish_level, args, seconds, separate=self.shards)]
        self.overviews += tasks
        for scheme, of_tiles in own.maps.items():
            tasks += levels.level_tasks(setup, level, scheme, of_tiles, tasks[0])
        if own.spectra:
            tasks += spectra.level_tasks(level, own.spectra)
        if own.squares:
            tasks += reduction_tree(f"squares-z{level}", own.squares, pdfs.add_squares)
            self.squares[level] = tasks[-1]
            tasks += pdfs.kept_tasks(level, tasks[-1], own.blocks) if "binned" in setup.kept_series else []
        drawn = [*own.blocks, *(task for of_tiles in own.maps.values() for task in of_tiles), tasks[0]]
        return tasks + shard_tasks(f"shards-z{level}", drawn, costs.map_bytes(setup.flow, setup.analyses))
