"""Cut one pass over a Flow into blocks of (level, tile, snapshots), and read each block."""

import dataclasses
import itertools
import math
from collections import defaultdict
from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from coarsegrain.engine.job import Task, Tick
from coarsegrain.engine.tiles import Tile, Tiling
from coarsegrain.engine.unpacking import Slab, UnpackedField, joined, runs, unpack
from coarsegrain.grid.flow import Array, Flow
from coarsegrain.grid.layout import Layout
from coarsegrain.grid.window import read_field

TASK_BYTES = 700e6  # a task's own arrays
TILE_CELLS = 1.5e6  # larger tiles fall out of the processor's cache
TASK_SECONDS = 20.0  # short, so that a killed run loses little work even on a slow machine
MOST_BLOCKS = 600_000  # beyond this number the blocks get longer, to limit the client's memory
LONGEST_BLOCK_SECONDS = 120.0
FOLDED_TOGETHER = 4
READ_BYTES = 16e6  # snapshots are read together up to this size
CHUNK_BYTES = 300e6  # input whose chunks would take more memory than this is unpacked first
MOST_READS = 2.5  # and so is input that would be decompressed more times over than this
READ_SECONDS_PER_BYTE = 2.5e-9
PROCESS_BYTES = 250e6  # Python and the libraries


@dataclass(frozen=True)
class Demand:
    """What a pass over a flow needs. The costs are rough figures for one fine cell of one level."""

    fields: tuple[str, ...]
    halos: Mapping[Layout, int]  # fine cells needed around each layout's boxes; factors must differ
    bytes_per_cell: float  # memory in use while a block is processed
    seconds_per_cell: float  # for each snapshot
    levels: tuple[int, ...]
    time_step: int = 1  # blocks start at multiples of this, so that they can own chunks along time
    bytes_per_owned_cell: float = 0.0  # more memory, which the halo does not need
    keeps_series: bool = False  # True if the scratch of a block grows with its length
    periods: int = 1  # a long record is cut at the edges of this many equal parts


class Block(NamedTuple):
    """The part of the input that one task of a pass reads: some snapshots of one tile of one level."""

    level: int
    tile: Tile
    times: range
    fields: tuple[str, ...]
    slab: Slab | None = None  # where the input lies unpacked, if it does
    unpacked: tuple[Any, ...] = ()  # the tasks that unpack that slab, and later their values

    def snapshots(self, flow: Flow, tick: Tick) -> Iterator[tuple[int, dict[str, Array]]]:
        """Each snapshot's index and its fields on the tile's window, as (1, y, x)."""
        if self.slab:
            fields = {name: UnpackedField(flow, name, self.slab, self.unpacked) for name in self.fields}
            flow = dataclasses.replace(flow, fields=fields)
        chunks = runs(flow.fields[self.fields[0]].time_chunks, self.times)
        chunk_bytes = max(map(len, chunks)) * math.prod(self.tile.window.shape)
        chunk_bytes *= sum(flow.fields[name].itemsize for name in self.fields)
        for times in joined(chunks, max(1, int(READ_BYTES / chunk_bytes))):
            where = (np.array(times), np.array([self.level]), self.tile.window)
            values = {name: read_field(flow, name, *where) for name in self.fields}
            for position, time in enumerate(times):
                tick((time - self.times.start) / len(self.times))
                # The caller still holds the last snapshot during the next read, and a view would keep them all.
                taken = np.copy if 0 < position == len(times) - 1 else np.asarray
                yield time, {name: taken(array[position]) for name, array in values.items()}
            values.clear()


@dataclass(frozen=True)
class Fold:
    """Merges a tile's blocks as they finish, so that scratch does not grow with the record.

    Args:
        function: `function(job, tick, values)` merges the values of consecutive blocks into one of the same form.
        periods: For each snapshot, the period whose statistics stay apart, such as a block of the jackknife.
            Each period has its own running total, so that a merge does not copy those of earlier ones.
        seconds: The cost of merging one value.
    """

    function: Callable[..., Any]
    periods: Array
    seconds: float

    def schedule(self, segments: list[range]) -> dict[range, int]:
        """For the segments after which there is a merge, how many of the tile's latest values it takes."""
        counts = {}
        for _, group in itertools.groupby(segments, lambda times: self.periods[times.start]):
            own = list(group)
            for first in range(0, len(own) if len(own) > 1 else 0, FOLDED_TOGETHER):
                some = own[first : first + FOLDED_TOGETHER]
                counts[some[-1]] = len(some) + (first > 0)
        return counts


class Plan:
    """One pass over a flow. Its tiles depend only on the flow and the demand, and its segments also on the workers."""

    def __init__(self, flow: Flow, demand: Demand) -> None:
        self.flow, self.demand = flow, demand
        own = demand.bytes_per_cell + demand.bytes_per_owned_cell
        most_cells = min(TILE_CELLS, TASK_BYTES / own)
        self.tiling = Tiling.cut(flow.grid, demand.halos, most_cells, demand.bytes_per_cell / own)
        self.fields = [flow.fields[name] for name in demand.fields]
        self.chunks = runs(self.fields[0].time_chunks, range(len(flow.times)))
        self.longest_chunk = max(map(len, self.chunks))
        self.cell_bytes = sum(field.itemsize for field in self.fields)
        self.snapshot_seconds = self.tiling.largest * (
            demand.seconds_per_cell + self.cell_bytes * READ_SECONDS_PER_BYTE
        )
        self.unpacks = (
            self._times_decompressed() > MOST_READS
            or (self.longest_chunk > 1 and self._chunk_bytes() > CHUNK_BYTES)
            or (self.longest_chunk > 1 and self.longest_chunk * self.snapshot_seconds > 2 * TASK_SECONDS)
        )

    def segments(self, workers: int) -> list[range]:
        """The snapshots of each block. They are cut between the input's chunks where that is possible."""
        count, step = len(self.flow.times), self.demand.time_step
        columns = len(self.tiling.tiles) * len(self.demand.levels)
        seconds = count * self.snapshot_seconds
        longest = TASK_SECONDS if self.unpacks or self.demand.keeps_series else LONGEST_BLOCK_SECONDS
        wanted = math.ceil(seconds / max(TASK_SECONDS, min(columns * seconds / MOST_BLOCKS, longest)))
        if wanted > 2 * self.demand.periods:
            wanted = self.demand.periods * round(wanted / self.demand.periods)
        if wanted * columns < 8 * workers:  # few tasks: make them come out even
            even = workers // math.gcd(workers, columns)
            wanted = min(even * math.ceil(wanted / even), count)
        cuts = np.array([chunk.start for chunk in self.chunks if chunk.start % step == 0] + [count])
        if self.unpacks or np.diff(cuts).max() > max(step, self.longest_chunk, count / wanted):
            cuts = np.append(np.arange(0, count, step), count)
        ideals = -(-count * np.arange(wanted + 1) // wanted)
        edges = {int(cuts[np.abs(cuts - ideal).argmin()]) for ideal in ideals}
        return [range(*pair) for pair in itertools.pairwise(sorted(edges))]

    def tasks(
        self,
        workers: int,
        work: Callable[..., Any],
        gather: Callable[[int, Tile, list[Task]], list[Task]],
        label: str = "pass",
        inputs: Callable[[int, Tile], tuple[Any, ...]] = lambda level, tile: (),
        amend: Callable[[Block, Task], Task] = lambda block, task: task,
        fold: Fold | None = None,
        across: Callable[[int, range, list[Task]], list[Task]] | None = None,
    ) -> list[Task]:
        """The tasks of the pass, in an order that keeps few scratch files alive at once.

        Args:
            workers: How many tasks will run at once.
            work: The function of each block's task, `work(job, tick, block, *inputs(level, tile))`.
            gather: Given a level, a tile and the tasks of its blocks, returns the tasks that follow them.
            label: The start of the keys, which tells the passes of one job apart.
            inputs: More arguments for the blocks of a tile.
            amend: Returns the task to plan in place of a block's, such as one with `separate` parts.
            fold: How to merge a tile's blocks as they finish. `gather` then gets the merged ones in their place.
            across: Given a level, some snapshots and their block of every tile, returns the tasks that follow
                them. The pass then goes through a level one segment at a time, and not one tile at a time.
        """
        segments, tiles = self.segments(workers), self.tiling.tiles
        tasks: list[Task] = []
        columns: dict[tuple[int, str], list[Task]] = defaultdict(list)
        row: list[Task] = []
        folds = fold.schedule(segments) if fold else {}
        for unpacking, block in self._blocks(segments, workers, label, by_time=across is not None):
            level, tile, times = block.level, block.tile, block.times
            key, seconds = f"{label}-z{level}-{tile.name}-t{times.start}", len(times) * self.snapshot_seconds
            task = amend(block, Task(key, work, (block, *inputs(level, tile)), seconds))
            tasks += [*unpacking, task]
            (column := columns[level, tile.name]).append(task)
            if fold and (count := folds.get(times)):
                merged = Task(f"{key}-merged", fold.function, (column[-count:],), count * fold.seconds)
                column[-count:] = [merged]
                tasks.append(merged)
            if across:
                row.append(task)
                if tile is tiles[-1]:
                    tasks += across(level, times, row)
                    row = []
            if times == segments[-1]:
                tasks += gather(level, tile, columns.pop((level, tile.name)))
        return tasks

    def _blocks(
        self, segments: list[range], workers: int, label: str, by_time: bool
    ) -> Iterator[tuple[tuple[Task, ...], Block]]:
        """Each block in turn, after any tasks that unpack input which no earlier block has needed."""
        slabs: list[Slab | None] = [*self._slabs(segments)] if self.unpacks else [None]
        tiles = self.tiling.tiles
        for slab in slabs:
            unpacked = tuple(self._unpacking(slab, math.ceil(workers / len(slabs)), label) if slab else ())
            own = [times for times in segments if slab is None or times.start in slab.times]
            order = [(times, tile) for times in own for tile in tiles]
            order = order if by_time else [(times, tile) for tile in tiles for times in own]
            first = unpacked
            for level, (times, tile) in itertools.product(slab.levels if slab else self.demand.levels, order):
                yield first, Block(level, tile, times, self.demand.fields, slab, unpacked)
                first = ()

    def cost(self) -> dict[str, Any]:
        cells = math.prod(self.flow.grid.shape) * len(self.flow.times) * len(self.demand.levels)
        return {
            "bytes_to_read": cells * self.cell_bytes,
            "tiles": len(self.tiling.tiles),
            "unpacks_input": self.unpacks,
        }

    def unpacked_bytes(self, workers: int) -> float:
        """Scratch space for the slabs alive at once: one being read, the next, and what other workers unpack."""
        if not self.unpacks:
            return 0.0
        count, depth = len(self.flow.times), min(self.fields[0].chunk_shape[0], len(self.demand.levels))
        plane = math.prod(self.flow.grid.shape) * self.cell_bytes
        slab = plane * depth * max(self.longest_chunk, count / len(self.segments(workers)))
        ahead = workers * TASK_SECONDS / (2 * READ_SECONDS_PER_BYTE)
        return min(2 * slab + ahead, plane * count * len(self.demand.levels))

    def block_bytes(self) -> float:
        """The memory that a block's task takes."""
        owned = max(n * n * rows * columns for n, (rows, columns) in self.tiling.chunks.items())
        read = self.tiling.largest * self.cell_bytes if self.unpacks else self._chunk_bytes()
        own = self.tiling.largest * self.demand.bytes_per_cell + owned * self.demand.bytes_per_owned_cell
        return own + 3 * max(READ_BYTES, read)

    def _chunk_bytes(self) -> float:
        return self.longest_chunk * self.tiling.largest * self.cell_bytes

    def _times_decompressed(self) -> float:
        """How often, on average, blocks that read the input directly would decompress each chunk."""
        depth, *chunk = self.fields[0].chunk_shape
        if (depth, *chunk) == (1, 1, 1):
            return 1.0
        reads = 0
        for tile in self.tiling.tiles:
            axes = zip((tile.window.rows, tile.window.columns), chunk, self.flow.grid.shape, strict=True)
            reads += math.prod(
                min((cells.stop - 1) // side - cells.start // side + 1, math.ceil(size / side))
                for cells, side, size in axes
            )
        chunks = math.prod(
            math.ceil(size / side) for size, side in zip(self.flow.grid.shape, chunk, strict=True)
        )
        return (
            len(self.demand.levels) / len({level // depth for level in self.demand.levels}) * reads / chunks
        )

    def _slabs(self, segments: list[range]) -> list[Slab]:
        """Each slab is the shortest run of whole segments that ends where a chunk of the input does."""
        starts = {chunk.start for chunk in self.chunks}
        edges = [0]
        for segment in segments[1:]:
            if segment.start in starts or segment.start - edges[-1] >= 4 * self.longest_chunk:
                edges.append(segment.start)
        depth = self.fields[0].chunk_shape[0]
        groups = [
            tuple(group)
            for _, group in itertools.groupby(sorted(self.demand.levels), lambda level: level // depth)
        ]
        spans = [range(*pair) for pair in itertools.pairwise([*edges, len(self.flow.times)])]
        return [Slab(times, levels) for levels in groups for times in spans]

    def _unpacking(self, slab: Slab, workers: int, label: str) -> list[Task]:
        tasks = []
        for name, field in zip(self.demand.fields, self.fields, strict=True):
            size = len(slab.times) * len(slab.levels) * math.prod(self.flow.grid.shape) * field.itemsize
            seconds = 2 * size * READ_SECONDS_PER_BYTE
            shares = max(math.ceil(seconds / TASK_SECONDS), min(workers, math.ceil(seconds)))
            key = f"{label}-unpack-z{slab.levels[0]}-t{slab.times.start}-{name}"
            tasks += [
                Task(f"{key}-{at}", unpack, (slab, name, at, shares), seconds / shares)
                for at in range(shares)
            ]
        return tasks
