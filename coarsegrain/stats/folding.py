"""Fold snapshots into means and sums of products over time, cell by cell (Chan, Golub & LeVeque 1983).

When two sets of snapshots merge, with a gap between their means,

    mean    += share · gap
    product += the other's product + weight · gap_a · gap_b

for the share and weight that `shares` gives. Sets can merge in any order, and no digits are lost to a large mean.

Cells are held in strips that fit the processor's cache, and the strip is the first axis of every array here.
`pairs` has the shape (pair, 2), and gives the indices of each predicted and diagnosed series. `fits` has the shape
(fit, series, 2). For the predictors and then the target of each joint fit, it gives the index of the series and
that of its plane of weights. A product of two series is weighted by the geometric mean of their weights.
"""

from collections.abc import Mapping
from typing import TypeVar

import numpy as np

from coarsegrain.grid.flow import Array
from coarsegrain.jit import fused, helper, inlined, kernel, summing

BATCH = 4  # snapshots added together, which spares most trips to memory; `add_products` spells out four
WIDEST_STRIP = 760
# The rows of a pair's moments. x is the predicted series and y the diagnosed one.
COUNT, MEAN_X, MEAN_Y, XX, XY, YY, MOMENTS = range(7)
_NOTHING = (0.0,) * MOMENTS
Count = TypeVar("Count", float, Array)


@inlined
def shares(before: Count, added: Count) -> tuple[Count, Count]:
    """From two sets' counts, the share of the gap by which the mean moves, and the gap's weight in a product."""
    share = added / np.maximum(before + added, 1.0)
    return share, before * share


@inlined
def levers(total: Count, part: Count) -> tuple[Count, Count]:
    """Undo a merge. For the gap from the whole's mean to a part's, its weight in two products:

    the rest's, about their own mean = the whole's − the part's − near · gap_a · gap_b
    the part's, about the rest's mean = the part's + far · gap_a · gap_b
    """
    lever = total / np.maximum(total - part, 1.0)
    return part * lever, part * lever * lever


def merge_means(means: Array, other: Array) -> tuple[Array, Array]:
    """Merge `other` into `means`, whose first row is the count. Return the gaps and their weight in a product."""
    (share, weight), gaps = shares(means[COUNT], other[COUNT]), other[1:] - means[1:]
    means[COUNT] += other[COUNT]
    means[1:] += share * gaps
    return gaps, weight


def in_strips(cells: Array) -> Array:
    """Cut the last axis into (strip, width), and pad the last strip with zeros."""
    count = -(-cells.shape[-1] // WIDEST_STRIP)
    padding = [(0, 0)] * (cells.ndim - 1) + [(0, -cells.shape[-1] % count)]
    return np.pad(cells, padding).reshape(*cells.shape[:-1], count, -1)


def planes_held(series: int, pairs: int) -> int:
    return 2 * series + pairs


class CellMoments:
    """The moments of each pair and each joint fit, over the snapshots in which all of its series are finite.

    `weight` (strip, plane, width) holds the cells' weights in the joint fits. The arrays are:

    - `of_pairs` (strip, pair, MOMENTS, width), which the caller may supply, filled with zeros;
    - `fit_means` (strip, 1 + series, fit, width), whose first row is the count;
    - `fit_products` (strip, fit, series, series), which are about each cell's means and are summed over the strip.
    """

    def __init__(self, pairs: Array, fits: Array, weight: Array, of_pairs: Array | None = None) -> None:
        self.pairs, self.fits, self.weight, (strips, _, width) = pairs, fits, weight, weight.shape
        self.of_pairs = np.zeros((strips, len(pairs), MOMENTS, width)) if of_pairs is None else of_pairs
        self.fit_means = np.zeros((strips, 1 + fits.shape[1], len(fits), width))
        self.fit_products = np.zeros((strips, *fits.shape[:2], fits.shape[1]))

    @property
    def arrays(self) -> dict[str, Array]:
        return {name: getattr(self, name) for name in ("weight", "of_pairs", "fit_means", "fit_products")}

    def add(self, arrays: Mapping[str, Array], strips: slice = slice(None)) -> None:
        """Merge the `arrays` of a RunningMoments or of another CellMoments into these strips."""
        if "shared" in arrays:
            _merge(self.of_pairs[strips], arrays["shared"], arrays["counts"], self.pairs)
        if "shared" in arrays and len(self.fits):
            means = arrays["shared"][:, self.fits[..., 0].T]
            count = arrays["counts"][:, None, None, None] * np.isfinite(means).all(axis=1, keepdims=True)
            self._add_fits(np.hstack([count, np.where(count > 0, means, 0)]), arrays["products"], strips)
        if "of_pairs" in arrays:
            rows = arrays["of_pairs"].reshape(len(arrays["of_pairs"]), -1, self.weight.shape[2])
            _merge(self.of_pairs[strips], rows, np.empty(0), self.pairs)
        if "of_pairs" in arrays and len(self.fits):
            self._add_fits(arrays["fit_means"], arrays["fit_products"], strips)

    def pooled(self, values: Array, factor: Array, strips: slice = slice(None)) -> Array:
        """The weighted products of values (series, strip, fit, width), times `factor`, summed over each strip."""
        rows = np.sqrt(self.weight[strips])[:, self.fits[..., 1]] * np.moveaxis(values, 0, 2)
        return (rows * factor[:, :, None]) @ rows.swapaxes(2, 3)

    def _add_fits(self, means: Array, products: Array, strips: slice) -> None:
        gaps, weight = merge_means(self.fit_means[strips].swapaxes(0, 1), means.swapaxes(0, 1))
        self.fit_products[strips] += products + self.pooled(gaps, weight, strips)


class RunningMoments:
    """Takes batches of snapshots in the pass, and gives `arrays` that a CellMoments can add.

    In most strips each cell of each series is either always known or never known, as with land. Then the pairs
    share their series' means and variances, and a whole batch merges at once, which saves over half of the work
    and of the disk. A batch that breaks this rule in a strip is *ragged* there, and goes to a CellMoments.

    `weight` (plane, cell) holds the cells' weights in the joint fits.
    """

    def __init__(self, series: int, pairs: Array, fits: Array, weight: Array) -> None:
        self.pairs, self.fits, self.cells = pairs, fits, weight.shape[1]
        strips, width = in_strips(np.empty(self.cells, bool)).shape
        self.weight = np.zeros((strips, len(weight), width))
        for plane, row in enumerate(weight):
            self.weight[:, plane] = in_strips(row)
        # `shared` holds each series' mean, then each one's sum of squares, then each pair's sum of products.
        self.counts, self.shared = (
            np.zeros(strips),
            np.zeros((strips, planes_held(series, len(pairs)), width)),
        )
        self.products = np.zeros((strips, *fits.shape[:2], fits.shape[1]))
        self.ragged: CellMoments | None = None
        self._anomalies, weighted = (
            np.zeros((series, BATCH + 1, width)),
            np.zeros((fits.shape[1] + 1, BATCH, width)),
        )
        self._joint = (fits, np.sqrt(self.weight), weighted, self.products) if len(fits) else None

    @property
    def arrays(self) -> dict[str, Array]:
        own = {name: getattr(self, name) for name in ("weight", "counts", "shared", "products")}
        return own | (self.ragged.arrays if self.ragged else {})

    def fold(self, batch: Array, first: int = 0) -> None:
        """Add up to BATCH snapshots (time, series, cell), in which our series come first and our cells at `first`."""
        is_ragged, what = np.zeros(len(self.counts), bool), (self.pairs, self.fits, self.weight)
        held = self.counts, self.shared, self._anomalies
        _fold(batch, first, self.cells, self.pairs, self._joint, *held, is_ragged)
        width, own = self.shared.shape[2], batch[:, : len(self._anomalies), first : first + self.cells]
        for strip in np.flatnonzero(is_ragged).tolist():
            self.ragged, shared = self.ragged or CellMoments(*what), np.zeros_like(self.shared[:1])
            for values in own[..., strip * width : (strip + 1) * width]:
                # One snapshot is a set whose means are its values, and whose products are zero.
                shared[0, : len(values), : values.shape[1]] = values
                one = {"counts": np.ones(1), "shared": shared, "products": np.zeros(1)}
                self.ragged.add(one, slice(strip, strip + 1))

    def clear(self) -> None:
        self.counts[:], self.products[:], self.ragged = 0, 0, None


@kernel
def _fold(
    batch: Array, first: int, cells: int, pairs: Array, joint: tuple[Array, Array, Array, Array] | None,
    counts: Array, shared: Array, anomalies: Array, is_ragged: Array,
) -> None:  # fmt: skip
    series, width = len(anomalies), shared.shape[2]
    for strip in range(len(shared)):
        before, held, start = counts[strip], shared[strip], strip * width
        size = min(width, cells - start)
        for k in range(len(held) if before == 0 else 0):
            for i in range(width):
                held[k, i] = 0.0
        for k in range(series):
            is_ragged[strip] |= _centre(batch, k, first + start, size, before, held[k], anomalies[k])
        if is_ragged[strip]:
            continue
        counts[strip] += len(batch)
        for k in range(series):
            for i in range(size):
                held[k, i] += anomalies[k, BATCH, i]
        for k in range(series + len(pairs)):
            x, y = (k, k) if k < series else (pairs[k - series, 0], pairs[k - series, 1])
            add_products(anomalies[x], anomalies[y], held[series + k, :size])
        if joint is not None:  # otherwise this is not even compiled
            fits, roots, weighted, products = joint
            for fit in range(len(fits)):
                _weigh(anomalies, fits[fit], roots[strip], weighted[-1, 0], weighted[:-1])
                _add_pooled(weighted.reshape(len(weighted), BATCH * width), products[strip, fit])


@fused
def _centre(batch: Array, k: int, first: int, size: int, before: float, mean: Array, out: Array) -> bool:
    """Write the anomalies of series k, and then the step of its running mean. Return True if the batch is ragged.

    The anomalies are taken about a point between the batch's mean and the running mean. That point is chosen so
    that their plain products include the term for the gap between the two means.
    """
    times, ragged = len(batch), 0
    live1, live2, live3 = 1.0 * (times > 1), 1.0 * (times > 2), 1.0 * (times > 3)
    t1, t2, t3 = min(1, times - 1), min(2, times - 1), times - 1
    share, weight = shares(before, float(times))
    each, pull = 1.0 / times, np.sqrt(weight / times)
    for i in range(size):
        at, old = np.uint64(first + i), mean[i]
        p, q, r, s = batch[0, k, at], batch[t1, k, at], batch[t2, k, at], batch[t3, k, at]
        own = ((p + live1 * q) + (live2 * r + live3 * s)) * each
        centre = own - pull * (own - old)
        out[0, i], out[1, i] = p - centre, live1 * (q - centre)
        out[2, i], out[3, i] = live2 * (r - centre), live3 * (s - centre)
        out[BATCH, i] = share * (own - old)
        any_known = (p == p) | (q == q) | (r == r) | (s == s) | ((old == old) & (before > 0))
        ragged += any_known & (centre != centre)
    return ragged > 0


@helper
def _weigh(anomalies: Array, fit: Array, roots: Array, known: Array, out: Array) -> None:
    """Write a fit's series times the roots of their weights, and zero in a cell that lacks any of them."""
    for at in range(len(fit)):
        for i in range(len(known)):
            known[i] = (known[i] if at else 1.0) + 0.0 * anomalies[fit[at, 0], 0, i]
    for at in range(len(fit)):
        values, root = anomalies[fit[at, 0]], roots[fit[at, 1]]
        for t in range(BATCH):
            for i in range(len(known)):
                value = values[t, i] * root[i] * known[i]
                out[at, t, i] = value if value == value else 0.0


@summing
def _add_pooled(rows: Array, into: Array) -> None:
    """Add the products of each row with each, two by two. `rows` has one to spare, whose products are dropped."""
    for r in range(0, len(into), 2):
        for c in range(0, r + 1, 2):
            p00 = p01 = p10 = p11 = 0.0
            for i in range(rows.shape[1]):
                p00 += rows[r, i] * rows[c, i]
                p01 += rows[r, i] * rows[c + 1, i]
                p10 += rows[r + 1, i] * rows[c, i]
                p11 += rows[r + 1, i] * rows[c + 1, i]
            for j, k, product in ((r, c, p00), (r, c + 1, p01), (r + 1, c, p10), (r + 1, c + 1, p11)):
                if k <= j < len(into):
                    into[j, k] += product
                    into[k, j] = into[j, k]


@fused
def add_products(a: Array, b: Array, into: Array) -> None:
    """Add the products of two arrays (BATCH, cell), summed over the batch."""
    for i in range(len(into)):
        into[i] += (a[0, i] * b[0, i] + a[1, i] * b[1, i]) + (a[2, i] * b[2, i] + a[3, i] * b[3, i])


@kernel
def _merge(into: Array, other: Array, counts: Array, pairs: Array) -> None:
    """Merge moments (strip, row, width) into an array (strip, pair, MOMENTS, width).

    With `counts` their rows are those of `RunningMoments.shared`. Without, they are each pair's MOMENTS in turn.
    """
    series = (other.shape[1] - len(pairs)) // 2
    for strip in range(len(into)):
        count = counts[strip] if len(counts) else np.nan
        for pair in range(len(pairs) if count != 0 else 0):
            m, x, y, at = into[strip, pair], pairs[pair, 0], pairs[pair, 1], MOMENTS * pair
            if len(counts):
                rows = -1, x, y, series + x, 2 * series + pair, series + y
            else:
                rows = at + COUNT, at + MEAN_X, at + MEAN_Y, at + XX, at + XY, at + YY
            _merge_row(count, other[strip], rows, m[0], m[1], m[2], m[3], m[4], m[5])


@helper
def _merge_row(
    count: float, other: Array, rows: tuple[int, ...],
    n: Array, mean_x: Array, mean_y: Array, xx: Array, xy: Array, yy: Array,
) -> None:  # fmt: skip
    """The loop is vectorised only if each row that it writes is an argument of its own."""
    for i in range(len(n)):
        x, y = other[rows[MEAN_X], i], other[rows[MEAN_Y], i]
        size = count if rows[COUNT] < 0 else other[rows[COUNT], i]
        given = size, x - mean_x[i], y - mean_y[i], other[rows[XX], i], other[rows[XY], i], other[rows[YY], i]
        added, dx, dy, more_xx, more_xy, more_yy = given if abs(x) + abs(y) < np.inf else _NOTHING
        share, weight = shares(n[i], added)
        n[i] += added
        mean_x[i] += share * dx
        mean_y[i] += share * dy
        xx[i] += more_xx + weight * dx * dx
        xy[i] += more_xy + weight * dx * dy
        yy[i] += more_yy + weight * dy * dy
