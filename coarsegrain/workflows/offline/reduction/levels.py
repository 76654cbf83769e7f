"""Statistics of a whole level: the tiles' sums added up, and the quantiles of their slopes."""

import numpy as np

from coarsegrain.engine.job import Outputs, Saved, Task, Tick
from coarsegrain.engine.reduction import split, total
from coarsegrain.stats.distributions import quantiles
from coarsegrain.stats.moments import Moments
from coarsegrain.workflows.offline.accumulation import sea
from coarsegrain.workflows.offline.setup import costs
from coarsegrain.workflows.offline.setup.resolved import DiagnosisSetup

QUANTILE_SECONDS = 4e-8  # for one pair in one coarse cell


def level_tasks(
    setup: DiagnosisSetup, level: int, scheme: int, tiles: list[Task], overview: Task
) -> list[Task]:
    """From the tasks `maps.finish_tile` of one level and scheme to its sums, which the last task keeps."""
    name, pairs = f"z{level}-{setup.analyses[scheme].scheme}", len(setup.analyses[scheme].pairs)
    each = QUANTILE_SECONDS * costs.coarse_cells(setup.flow, setup.analyses)
    tasks = [
        Task(f"quantiles-{name}-{some.start}", slope_quantiles, (some, tiles), each * len(some))
        for some in split(pairs, each * pairs)
    ]
    return [*tasks, Task(f"sums-{name}", add_tiles, (tiles, tasks, overview), keep=True)]


def slope_quantiles(setup: DiagnosisSetup, tick: Tick, pairs: range, tiles: list[Saved]) -> Outputs:
    for done, n in enumerate(setup.layouts):
        tick(done / len(setup.layouts))
        parts = [saved[str(n)] for saved in tiles if str(n) in saved]
        slopes = (
            np.concatenate([part.read("slopes", range(at, at + 1))[0] for part in parts]) for at in pairs
        )
        yield {str(n): np.array(list(map(quantiles, slopes)))}


def add_tiles(
    setup: DiagnosisSetup, tick: Tick, tiles: list[Saved], of_pairs: list[Saved], overview: Saved
) -> Outputs:
    for done, n in enumerate(map(str, setup.layouts)):
        tick(done / len(setup.layouts))
        sums = total(saved[n]["sums"] for saved in tiles if n in saved)
        sums["sea"] = Moments((), sea.SUMS, overview["sea"]).to_arrays()
        yield {n: {"sums": sums, "quantiles": np.concatenate([saved[n] for saved in of_pairs])}}
