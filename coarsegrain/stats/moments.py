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
    """Add a batch of snapshots, (time, series, cell), to the moments of each of `pairs`, (pair, (x, y)).

    Snapshots are taken four at a time, which fit the processor's registers.
    """
    times, _, cells = series.shape
    absent = np.full(STRIP, np.nan)
    for start in range(0, cells, STRIP):
        for pair in range(len(pairs)):
            x, y, rows = pairs[pair, 0], pairs[pair, 1], _rows(moments[pair], start)
            for t in range(0, times, 4):
                x0, x1, x2, x3 = _four(series, t, x, start, absent)
                y0, y1, y2, y3 = _four(series, t, y, start, absent)
                for i in range(min(STRIP, cells - start)):
                    n0, a0, b0 = _known(x0[i], y0[i])
                    n1, a1, b1 = _known(x1[i], y1[i])
                    n2, a2, b2 = _known(x2[i], y2[i])
                    n3, a3, b3 = _known(x3[i], y3[i])
                    count = n0 + n1 + n2 + n3
                    each = 1.0 / max(count, 1.0)
                    mean_x, mean_y = (a0 + a1 + a2 + a3) * each, (b0 + b1 + b2 + b3) * each
                    a0, a1, a2, a3 = a0 - n0 * mean_x, a1 - n1 * mean_x, a2 - n2 * mean_x, a3 - n3 * mean_x
                    b0, b1, b2, b3 = b0 - n0 * mean_y, b1 - n1 * mean_y, b2 - n2 * mean_y, b3 - n3 * mean_y
                    xx = a0 * a0 + a1 * a1 + a2 * a2 + a3 * a3
                    xy = a0 * b0 + a1 * b1 + a2 * b2 + a3 * b3
                    yy = b0 * b0 + b1 * b1 + b2 * b2 + b3 * b3
                    _combine(rows, i, count, mean_x, mean_y, xx, xy, yy)


@kernel
def merge(into: Array, other: Array) -> None:
    """Add `other` to `into`; both are (pair, MOMENT, cell)."""
    for pair in range(len(into)):
        rows = _rows(into[pair], 0)
        count, mean_x, mean_y, xx, xy, yy = _rows(other[pair], 0)
        for i in range(len(count)):
            _combine(rows, i, count[i], mean_x[i], mean_y[i], xx[i], xy[i], yy[i])


@kernel
def _rows(m: Array, at: int) -> tuple[Array, ...]:
    return m[COUNT, at:], m[MEAN_X, at:], m[MEAN_Y, at:], m[XX, at:], m[XY, at:], m[YY, at:]


@kernel
def _four(series: Array, t: int, which: int, at: int, absent: Array) -> tuple[Array, ...]:
    left = len(series) - t
    return (
        series[t, which, at:],
        series[t + 1, which, at:] if left > 1 else absent,
        series[t + 2, which, at:] if left > 2 else absent,
        series[t + 3, which, at:] if left > 3 else absent,
    )


@kernel
def _known(x: float, y: float) -> tuple[float, float, float]:
    both = abs(x) + abs(y) < np.inf
    return 1.0 if both else 0.0, x if both else 0.0, y if both else 0.0


@kernel
def _combine(
    into: tuple[Array, ...],
    i: int,
    count: float,
    mean_x: float,
    mean_y: float,
    xx: float,
    xy: float,
    yy: float,
) -> None:
    before = into[COUNT][i]
    share = count / max(before + count, 1.0)
    dx, dy, weight = mean_x - into[MEAN_X][i], mean_y - into[MEAN_Y][i], before * share
    into[COUNT][i] = before + count
    into[MEAN_X][i] += share * dx
    into[MEAN_Y][i] += share * dy
    into[XX][i] += xx + weight * dx * dx
    into[XY][i] += xy + weight * dx * dy
    into[YY][i] += yy + weight * dy * dy
