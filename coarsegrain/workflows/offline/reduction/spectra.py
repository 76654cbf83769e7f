"""Spectra of energy and of its transfer.

They need a whole level at one time. So the pass goes through the record one segment at a time, and a segment's
series are transformed and deleted as soon as every tile has given them.
"""

import itertools
import math
from collections.abc import Sequence
from concurrent.futures import ThreadPoolExecutor

import numpy as np

from coarsegrain.engine.job import Outputs, Saved, Task, Tick, Value
from coarsegrain.engine.reduction import GATHER_SECONDS, reduction_tree, split, total
from coarsegrain.grid.flow import Array
from coarsegrain.stats.spectra import Rings
from coarsegrain.workflows.offline.setup.resolved import DiagnosisSetup

SPECTRUM_SECONDS = 6e-8  # for one vector in one coarse cell and snapshot
READS_AT_ONCE = 16  # an object store is slow to answer, and each tile is a request


def segment_tasks(setup: DiagnosisSetup, level: int, times: range, blocks: list[Task]) -> list[Task]:
    """Tasks whose values add up to the sums of these snapshots' spectra. `blocks` has one for each tile."""
    shares: list[list[tuple[int, int, range]]] = [[]]
    costs = [0.0]
    for scheme, analysis in enumerate(setup.analyses):
        for n, layout in setup.layouts.items():
            each = SPECTRUM_SECONDS * math.prod(layout.shape) * len(analysis.spectral) / 2
            for part in split(len(times), each * len(times)):
                if shares[-1] and costs[-1] + each * len(part) > GATHER_SECONDS:
                    shares, costs = [*shares, []], [*costs, 0.0]
                shares[-1].append((scheme, n, times[part.start : part.stop]))
                costs[-1] += each * len(part)
    series = [block.part("spectral") for block in blocks]
    tasks: list[Task] = []
    for at, (share, seconds) in enumerate(zip(shares, costs, strict=True)):
        key, needs = f"spectra-z{level}-t{times.start}-{at}", tasks[0].needs if tasks else ()
        tasks.append(Task(key, add_spectra, (share, series), seconds, needs=needs))
    return tasks


def level_tasks(level: int, of_segments: Sequence[Task]) -> list[Task]:
    tree = reduction_tree(f"spectra-z{level}-sums", of_segments)
    return [*tree, Task(f"spectra-z{level}", time_means, (tree[-1],), keep=True)]


def add_spectra(
    setup: DiagnosisSetup, tick: Tick, share: Sequence[tuple[int, int, range]], series: Sequence[Saved]
) -> Value:
    """For each scheme, factor and run of snapshots in `share`, sums for each vector: u itself, and each forcing."""
    sums = []
    for done, (scheme, n, times) in enumerate(share):
        analysis, rings = setup.analyses[scheme], _rings(setup, n)
        area = _whole_level(setup, n, series, ("area", str(n)), range(1))[0]
        # For each vector: the count of snapshots, the sum in physical space, and the sum in each ring.
        own = np.zeros((len(analysis.spectral) // 2, 2 + len(rings.wavenumber)))
        for time, at in itertools.product(times, range(len(own))):
            tick((done + times.index(time) / len(times)) / len(share))
            path = analysis.scheme, str(n), str(time)
            velocity = _whole_level(setup, n, series, path, range(2))
            other = _whole_level(setup, n, series, path, range(2 * at, 2 * at + 2)) if at else velocity
            spectrum, mean = rings.cospectrum(velocity, other, area)
            del velocity, other
            if np.isfinite(mean):
                own[at] += np.r_[1, mean, spectrum]
        sums.append({analysis.scheme: {str(n): own}})
    return total(sums)


def time_means(setup: DiagnosisSetup, _tick: Tick, totals: Saved) -> Outputs:
    """The rows are the kinetic energy, the diagnosed transfer, and each closure's transfer."""
    for scheme, by_factor in totals.items():
        for n, sums in by_factor.items():
            means = sums / np.where(sums[:, :1] > 0, sums[:, :1], np.nan)
            means[0] /= 2
            wavenumber = _rings(setup, int(n)).wavenumber
            yield {scheme: {n: {"wavenumber": wavenumber, "direct": means[:, 1], "by_ring": means[:, 2:]}}}


def _whole_level(
    setup: DiagnosisSetup, n: int, series: Sequence[Saved], path: Sequence[str], planes: range
) -> Array:
    """Join some planes of the flat array at `path` in each tile's value, as (plane, y, x)."""
    layout, tiles = setup.layouts[n], setup.passing.tiling.tiles
    whole = np.empty((len(planes), *layout.shape))

    def read(at: int) -> None:
        if boxes := tiles[at].owned.get(n):
            saved, size = series[at], math.prod(boxes.shape)
            for name in path[:-1]:
                saved = saved[name]
            values = saved.read(path[-1], range(planes.start * size, planes.stop * size))
            whole[:, *boxes.within(layout.whole)] = values.reshape(-1, *boxes.shape)

    with ThreadPoolExecutor(READS_AT_ONCE) as pool:
        list((pool.map if len(tiles) > READS_AT_ONCE else map)(read, range(len(tiles))))
    return whole


def _rings(setup: DiagnosisSetup, n: int) -> Rings:
    """The mean spacing is taken from a few rows, so it is the same for every level and tiling."""
    grid, layout = setup.flow.grid, setup.layouts[n]
    rows = np.unique(np.linspace(0, grid.shape[0] - 1, 32).astype(int)).tolist()
    widths = (np.concatenate([plane[row : row + 1, :] for row in rows]) for plane in (grid.dy, grid.dx))
    dy, dx = (n * float(np.mean(values[values > 0], dtype=np.float64)) for values in widths)
    return Rings(layout.shape, (dy, dx), layout.wraps)
