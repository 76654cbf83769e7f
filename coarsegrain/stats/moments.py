"""Moments over time of pairs of series, cell by cell. They merge in any order (Chan, Golub & LeVeque 1983).

A set of moments is an array (..., MOMENT, cell): the count, two means, and three sums of products about those
means. x is the predicted series and y the diagnosed. A snapshot counts in a cell only where both are finite.
"""

import numpy as np

from coarsegrain.flow import Array
from coarsegrain.jit import kernel

COUNT, MEAN_X, MEAN_Y, XX, XY, YY, MOMENTS = range(7)
STRIP = 1032  # cells worked on together, so that a batch of them stays in the processor's cache


def empty(pairs: int, cells: int) -> Array:
    return np.zeros((pairs, MOMENTS, cells))


@kernel
def fold(series: Array, pairs: Array, moments: Array) -> None:
    """Add a batch of snapshots, (time, series, cell), to the moments of each of `pairs`, (pair, (x, y))."""
    times, _, cells = series.shape
    batch = np.empty((MOMENTS, STRIP))
    count, mean_x, mean_y, xx, xy, yy = (
        batch[COUNT],
        batch[MEAN_X],
        batch[MEAN_Y],
        batch[XX],
        batch[XY],
        batch[YY],
    )
    for start in range(0, cells, STRIP):
        width = min(STRIP, cells - start)
        for pair in range(len(pairs)):
            batch[:] = 0.0
            for t in range(times):
                x, y = series[t, pairs[pair, 0], start:], series[t, pairs[pair, 1], start:]
                for i in range(width):
                    both = abs(x[i]) + abs(y[i]) < np.inf
                    count[i] += 1.0 if both else 0.0
                    mean_x[i] += x[i] if both else 0.0
                    mean_y[i] += y[i] if both else 0.0
            for i in range(width):
                share = 1.0 / max(count[i], 1.0)
                mean_x[i] *= share
                mean_y[i] *= share
            for t in range(times):
                x, y = series[t, pairs[pair, 0], start:], series[t, pairs[pair, 1], start:]
                for i in range(width):
                    both = abs(x[i]) + abs(y[i]) < np.inf
                    dx, dy = x[i] - mean_x[i] if both else 0.0, y[i] - mean_y[i] if both else 0.0
                    xx[i] += dx * dx
                    xy[i] += dx * dy
                    yy[i] += dy * dy
            _merge_strip(moments[pair], start, batch, 0, width)


@kernel
def merge(into: Array, other: Array) -> None:
    """Add `other` to `into`; both are (pair, MOMENT, cell)."""
    cells = into.shape[2]
    for pair in range(len(into)):
        for start in range(0, cells, STRIP):
            _merge_strip(into[pair], start, other[pair], start, min(STRIP, cells - start))


@kernel
def _merge_strip(into: Array, at: int, other: Array, other_at: int, width: int) -> None:
    count, mean_x, mean_y = into[COUNT, at:], into[MEAN_X, at:], into[MEAN_Y, at:]
    xx, xy, yy = into[XX, at:], into[XY, at:], into[YY, at:]
    b_count, b_mean_x, b_mean_y = other[COUNT, other_at:], other[MEAN_X, other_at:], other[MEAN_Y, other_at:]
    b_xx, b_xy, b_yy = other[XX, other_at:], other[XY, other_at:], other[YY, other_at:]
    for i in range(width):
        total = count[i] + b_count[i]
        share = b_count[i] / max(total, 1.0)
        dx, dy, weight = b_mean_x[i] - mean_x[i], b_mean_y[i] - mean_y[i], count[i] * share
        count[i] = total
        mean_x[i] += share * dx
        mean_y[i] += share * dy
        xx[i] += b_xx[i] + weight * dx * dx
        xy[i] += b_xy[i] + weight * dx * dy
        yy[i] += b_yy[i] + weight * dy * dy
