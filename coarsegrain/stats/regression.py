"""From moments to maps, and to the sums over the interior that add across tiles.

Everything is found for the whole record and again with each block of time left out, for the jackknife.
"""

from dataclasses import dataclass

import numpy as np

from coarsegrain.flow import Array
from coarsegrain.jit import kernel
from coarsegrain.stats import moments
from coarsegrain.stats.jackknife import critical_value
from coarsegrain.stats.moments import COUNT, MEAN_X, MEAN_Y, XX, XY, YY

FEWEST_SNAPSHOTS = 3
ROUND_OFF = 1e-13  # a spread below this share of the mean is no variance

# Sums over the interior, each weighted by area except CELLS. COV and VAR are divided by the cell's count.
CELLS, WEIGHT, AREA, SLOPE, SLOPE_PER_AREA, CORRELATION, COV, VAR_X, VAR_Y, COV_AREA, VAR_X_AREA2 = range(11)
# Of the block that was left out, about the others' means; and the share of variance that lies between blocks.
HELD_XX, HELD_XY, HELD_YY, BETWEEN = range(11, 15)
# Over the cells with any snapshot, with or without variance.
SEEN, SEEN_AREA, SEEN_X, SEEN_Y, SUMS = range(15, 20)


@dataclass(frozen=True)
class Regression:
    maps: dict[str, Array]  # each (cell,)
    sums: Array  # (1 + block, SUM): the whole record first


def regress(blocks: Array, area: Array, interior: Array) -> Regression:
    """Regress y on x in each cell, from one pair's moments in each block of time, (block, MOMENT, cell)."""
    total = blocks[:1].copy()
    for block in range(1, len(blocks)):
        moments.merge(total, blocks[block : block + 1])
    slope, correlation, error = np.empty((3, len(area)))
    sums = np.zeros((1 + len(blocks), SUMS))
    _regress(total[0], blocks, area, interior, slope, correlation, error, sums)
    count = total[0, COUNT]
    maps = {
        "slope": slope,
        "correlation": correlation,
        "count": count.astype(np.int32),
        "significant": np.abs(correlation) > critical_value(len(blocks)) * error,
        "mean_predicted": np.where(count > 0, total[0, MEAN_X], np.nan),
        "mean_diagnosed": np.where(count > 0, total[0, MEAN_Y], np.nan),
    }
    return Regression(maps, sums)


@kernel
def _fit(n: float, xx: float, xy: float, yy: float, least_xx: float, least_yy: float) -> tuple[float, float]:
    """Slope and correlation."""
    usable = (n >= FEWEST_SNAPSHOTS) & (xx > least_xx) & (yy > least_yy)
    slope = xy / xx if usable else np.nan
    return slope, min(1.0, max(-1.0, slope * np.sqrt(xx / yy))) if usable else np.nan


@kernel
def _regress(
    total: Array,
    blocks: Array,
    area: Array,
    interior: Array,
    slope: Array,
    r: Array,
    error: Array,
    sums: Array,
) -> None:
    count, cells = len(blocks), len(area)
    for i in range(cells):
        n, mean_x, mean_y, xx, xy, yy = (
            total[COUNT, i],
            total[MEAN_X, i],
            total[MEAN_Y, i],
            total[XX, i],
            total[XY, i],
            total[YY, i],
        )
        slope[i], r[i] = _fit(n, xx, xy, yy, n * (ROUND_OFF * mean_x) ** 2, n * (ROUND_OFF * mean_y) ** 2)
        error[i] = np.nan
        if interior[i] and n > 0:
            w = area[i]
            sums[0, SEEN] += w
            sums[0, SEEN_AREA] += w * w
            sums[0, SEEN_X] += w * mean_x
            sums[0, SEEN_Y] += w * mean_y
            if np.isfinite(slope[i]):
                _add(sums, 0, w, n, xx, xy, yy, slope[i], r[i])
    for start in range(0, cells if count > 1 else 0, moments.STRIP):
        stop = min(cells, start + moments.STRIP)
        shift, spread, between = np.zeros(stop - start), np.zeros(stop - start), np.zeros((2, stop - start))
        for b in range(count):
            for i in range(start, stop):
                if not np.isfinite(slope[i]):
                    continue
                n, own = total[COUNT, i], blocks[b, COUNT, i]
                dx, dy = blocks[b, MEAN_X, i] - total[MEAN_X, i], blocks[b, MEAN_Y, i] - total[MEAN_Y, i]
                lever = n / max(n - own, 1.0)
                xx = total[XX, i] - blocks[b, XX, i] - own * lever * dx * dx
                xy = total[XY, i] - blocks[b, XY, i] - own * lever * dx * dy
                yy = total[YY, i] - blocks[b, YY, i] - own * lever * dy * dy
                # Taking a block away cancels digits, so what is left must stand well clear of round-off.
                rest_slope, rest_r = _fit(n - own, xx, xy, yy, 1e-10 * total[XX, i], 1e-10 * total[YY, i])
                shift[i - start] += rest_r - r[i]
                spread[i - start] += (rest_r - r[i]) ** 2
                between[0, i - start] += own * dx * dx
                between[1, i - start] += own * dy * dy
                if interior[i] and np.isfinite(rest_slope):
                    w, far = area[i], own * lever * lever
                    _add(sums, 1 + b, w, n - own, xx, xy, yy, rest_slope, rest_r)
                    sums[1 + b, HELD_XX] += w * (blocks[b, XX, i] + far * dx * dx)
                    sums[1 + b, HELD_XY] += w * (blocks[b, XY, i] + far * dx * dy)
                    sums[1 + b, HELD_YY] += w * (blocks[b, YY, i] + far * dy * dy)
        for i in range(start, stop):
            error[i] = np.sqrt(abs(spread[i - start] - shift[i - start] ** 2 / count) * (count - 1) / count)
            if interior[i] and np.isfinite(slope[i]):
                shares = between[0, i - start] / total[XX, i], between[1, i - start] / total[YY, i]
                sums[0, BETWEEN] += area[i] * min(shares)


@kernel
def _add(
    sums: Array, at: int, w: float, n: float, xx: float, xy: float, yy: float, slope: float, r: float
) -> None:
    each = w / n
    sums[at, CELLS] += 1.0
    sums[at, WEIGHT] += w
    sums[at, AREA] += w * w
    sums[at, SLOPE] += w * slope
    sums[at, SLOPE_PER_AREA] += slope
    sums[at, CORRELATION] += w * r
    sums[at, COV] += each * xy
    sums[at, VAR_X] += each * xx
    sums[at, VAR_Y] += each * yy
    sums[at, COV_AREA] += each * xy * w
    sums[at, VAR_X_AREA2] += each * xx * w * w
