"""95 % intervals from leaving out contiguous blocks of time, since neighbouring snapshots are correlated."""

import numpy as np

from coarsegrain.grid.flow import Array

MOST_BLOCKS, FEWEST_BLOCKS, SHORTEST_BLOCK = 10, 3, 3
# Student's t at 97.5 %, by number of blocks. Importing SciPy for eight numbers would slow every run.
_CRITICAL = dict(
    enumerate((4.302653, 3.182446, 2.776445, 2.570582, 2.446912, 2.364624, 2.306004, 2.262157), 3)
)


def time_blocks(snapshots: int) -> Array:
    """Each snapshot's block. A record too short for intervals is one block."""
    count = min(MOST_BLOCKS, snapshots // SHORTEST_BLOCK)
    return np.arange(snapshots) * (count if count >= FEWEST_BLOCKS else 1) // snapshots


def season_blocks(blocks: Array) -> Array:
    """The block of each snapshot of one season, given their `time_blocks` in the whole record.

    They are cut where the record's are if that gives enough blocks of like length, because each further cut costs
    a set of moments.
    """
    least, starts = max(SHORTEST_BLOCK, len(blocks) // 6), [0]
    for start in (np.flatnonzero(np.diff(blocks)) + 1).tolist():
        if min(start - starts[-1], len(blocks) - start) >= least:
            starts.append(start)
    if len(starts) >= FEWEST_BLOCKS:
        return np.searchsorted(starts, np.arange(len(blocks)), side="right") - 1
    count = FEWEST_BLOCKS if len(blocks) >= FEWEST_BLOCKS * SHORTEST_BLOCK else 1
    return np.arange(len(blocks)) * count // max(len(blocks), 1)


def critical_value(blocks: int) -> float:
    return _CRITICAL.get(blocks, np.nan)


def interval(estimates: Array, more_bias: Array | float = 0.0) -> tuple[Array, Array]:
    """From (1 + block, ...): the whole record's estimate, then those with each block left out.

    A mean over many cells keeps each cell's small-sample bias while its spread shrinks, so the interval is
    centred on the estimate less the jackknife's bias, and then stretched if need be to hold the estimate.
    It also allows for a bias that is larger than the jackknife's by the share `more_bias`.
    """
    whole, others = estimates[0], estimates[1:]
    count = len(others)
    bias = (count - 1) * (others.mean(axis=0) - whole)
    half_width = critical_value(count) * np.sqrt((count - 1) * others.var(axis=0))
    low, high = whole - bias - np.maximum(more_bias * bias, 0), whole - bias - np.minimum(more_bias * bias, 0)
    return np.minimum(low - half_width, whole), np.maximum(high + half_width, whole)


def with_interval(name: str, estimates: Array, more_bias: Array | float = 0.0) -> dict[str, Array]:
    low, high = interval(estimates, more_bias)
    return {name: estimates[0], f"{name}_low": low, f"{name}_high": high}


def square_with_interval(name: str, correlations: Array) -> dict[str, Array]:
    """A share of variance, with the interval of its signed root. Its own would shrink to nothing near zero."""
    low, high = np.clip(interval(correlations), -1, 1)
    nearest, farthest = np.clip(0, low, high), np.maximum(-low, high)
    return {name: correlations[0] ** 2, f"{name}_low": nearest**2, f"{name}_high": farthest**2}
