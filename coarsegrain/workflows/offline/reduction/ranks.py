"""Rank correlations. They need each cell's whole record, so their scratch grows with it."""

import math
from collections.abc import Sequence

import numpy as np

from coarsegrain.engine.job import Saved, Task, Tick, Value
from coarsegrain.engine.reduction import split
from coarsegrain.engine.tiles import Tile
from coarsegrain.stats.distributions import rank_correlation
from coarsegrain.workflows.offline.setup.resolved import DiagnosisSetup

RANK_VALUES = 2e6  # how many values of one series are ranked together
RANK_SECONDS = 8e-8  # for one pair in one coarse cell and snapshot


def rank_tasks(
    setup: DiagnosisSetup, name: str, tile: Tile, scheme: int, n: int, blocks: list[Task]
) -> list[Task]:
    """Tasks whose "ranks" (pair, cell), put end to end, are those of one tile at one factor."""
    series, size = [block.part("ranked") for block in blocks], math.prod(tile.owned[n].shape)
    per_cell = RANK_SECONDS * len(setup.analyses[scheme].main_pairs) * len(setup.flow.times)
    tasks: list[Task] = []
    for cells in split(size, size * per_cell):
        key, args = f"ranks-{name}-n{n}-{cells.start}", (scheme, n, size, cells, series)
        needs = tasks[0].needs if tasks else ()
        tasks.append(Task(key, rank_cells, args, len(cells) * per_cell, needs=needs))
    return tasks


def rank_cells(
    setup: DiagnosisSetup, tick: Tick, scheme: int, n: int, size: int, cells: range, series: Sequence[Saved]
) -> Value:
    """Ranks are found for the main comparisons only. `size` is the number of cells in the tile."""
    analysis, step = setup.analyses[scheme], math.ceil(RANK_VALUES / len(setup.flow.times))
    snapshots = [
        (saved, time) for saved in (block[analysis.scheme][str(n)] for block in series) for time in saved
    ]
    ranks = np.full((len(analysis.pairs), len(cells)), np.nan)
    for start in range(0, len(cells), step):
        part = cells[start : start + step]
        for at, pair in analysis.main_pairs.items():
            tick(start / len(cells))
            firsts = (analysis.ranked.index(name) * size + part.start for name in pair)
            x, y = ([saved.read(time, range(i, i + len(part))) for saved, time in snapshots] for i in firsts)
            ranks[at, start : start + step] = rank_correlation(np.array(x), np.array(y))
    return {"ranks": ranks}
