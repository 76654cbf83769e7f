"""Statistics that moments cannot give: quantiles, rank correlations and conditional distributions."""

import numpy as np

from coarsegrain.grid.flow import Array
from coarsegrain.jit import allocating, inlined, kernel, summing
from coarsegrain.stats.regression import FEWEST_SNAPSHOTS

QUANTILES = (0.05, 0.25, 0.5, 0.75, 0.95)
PREDICTOR_BINS, SOURCE_BINS = 21, 81
PREDICTOR_SPAN, SOURCE_SPAN = 5.25, 10.125  # in units of each one's root mean square, either side of zero
FEWEST_SAMPLES = 10
_LANES = 4  # neighbours mostly share a bin, and would wait for each other to add to one sum


def quantiles(values: Array) -> Array:
    known = np.sort(values[np.isfinite(values)])  # NumPy sorts faster than it partitions
    return np.quantile(known, QUANTILES) if known.size else np.full(len(QUANTILES), np.nan)


def rank_correlation(x: Array, y: Array) -> Array:
    """Spearman's correlation of series (time, cell), where both are finite. Ties share their mean rank."""
    both = np.isfinite(x) & np.isfinite(y)
    count, anomalies = both.sum(axis=0), []
    for series in (x, y):
        by_cell = np.ascontiguousarray(np.where(both, series, np.inf).T)
        anomalies.append(_ranks_about_their_mean(by_cell, by_cell.argsort(axis=1), count))
    xx, xy, yy = (np.einsum("ct,ct->c", anomalies[a], anomalies[b]) for a, b in ((0, 0), (0, 1), (1, 1)))
    return xy / np.sqrt(np.where((count >= FEWEST_SNAPSHOTS) & (xx * yy > 0), xx * yy, np.nan))


@allocating
def _ranks_about_their_mean(values: Array, order: Array, count: Array) -> Array:
    """Zero for what has no value. SciPy's rankdata takes several times as long."""
    ranks = np.zeros(values.shape)
    for cell in range(len(values)):
        first = 0
        for last in range(count[cell]):
            if (
                last + 1 == count[cell]
                or values[cell, order[cell, last + 1]] != values[cell, order[cell, last]]
            ):
                for tied in range(first, last + 1):
                    ranks[cell, order[cell, tied]] = 0.5 * (first + last + 1 - count[cell])
                first = last + 1
    return ranks


def pdf_squares(predictor: Array, source: Array, inside: Array) -> Array:
    """The count of samples and the sum of squares of each series, which set the bins. They add over samples.

    The three arguments are flat. A cell counts if it is `inside` and both series are finite there.
    """
    return np.array(_squares(predictor, source, inside.view(np.uint8)))


def pdf_counts(predictor: Array, source: Array, inside: Array, squares: Array) -> dict[str, Array]:
    """The histogram and the sums in each bin, which add over samples. `squares` is the total of `pdf_squares`."""
    sums, histogram = np.zeros((_LANES, 6, PREDICTOR_BINS)), np.zeros((_LANES, PREDICTOR_BINS, SOURCE_BINS))
    with np.errstate(divide="ignore"):
        per_width = 1 / _bin_widths(squares)
    _count(predictor, source, inside.view(np.uint8), per_width, sums, histogram)
    return {"sums": sums.sum(axis=0), "histogram": histogram.sum(axis=0)}


def conditional_pdfs(squares: Array, sums: Array, histogram: Array) -> dict[str, Array]:
    """The distribution of a source given its predictor, P(S | predictor), from the totals of the two above."""
    widths, count = _bin_widths(squares), sums[0]
    enough = np.where(count >= FEWEST_SAMPLES, count, np.nan)
    predictor_mean, mean, second, third, fourth = sums[1:] / enough
    # Within a bin the mean is at most some tens of times the spread, so these differences lose few digits.
    variance = np.maximum(second - mean**2, 0)
    with np.errstate(divide="ignore", invalid="ignore"):
        return {
            "predictor": widths[0] * (np.arange(PREDICTOR_BINS) - PREDICTOR_BINS // 2),
            "source": widths[1] * (np.arange(SOURCE_BINS) - SOURCE_BINS // 2),
            "density": histogram / enough[:, None] / widths[1],
            "count": count.astype(np.int64),
            "predictor_mean": predictor_mean,
            "mean": mean,
            "spread": np.sqrt(variance),
            "skewness": (third - 3 * mean * second + 2 * mean**3) / variance**1.5,
            "kurtosis": (fourth - 4 * mean * third + 6 * mean**2 * second - 3 * mean**4) / variance**2,
        }


def _bin_widths(squares: Array) -> Array:
    with np.errstate(invalid="ignore"):
        return np.sqrt(squares[1:] / squares[0]) * (
            2 * PREDICTOR_SPAN / PREDICTOR_BINS,
            2 * SOURCE_SPAN / SOURCE_BINS,
        )


@inlined
def _counts(predictor: float, source: float, inside: int) -> bool:
    return (inside != 0) & (abs(predictor) + abs(source) < np.inf)


@inlined
def _place(value: float, per_width: float, bins: int) -> float:
    """In bins, from the edge of the lowest."""
    return value * per_width + 0.5 * bins


@kernel
def _squares(predictor: Array, source: Array, inside: Array) -> tuple[float, float, float]:
    return _add_squares(predictor, source, inside)


@summing
def _add_squares(predictor: Array, source: Array, inside: Array) -> tuple[float, float, float]:
    count = xx = yy = 0.0
    for i in range(len(source)):
        x, y = predictor[i], source[i]
        one, x, y = (1.0, x, y) if _counts(x, y, inside[i]) else (0.0, 0.0, 0.0)
        count, xx, yy = count + one, xx + x * x, yy + y * y
    return count, xx, yy


@kernel
def _count(
    predictor: Array, source: Array, inside: Array, per_width: Array, sums: Array, histogram: Array
) -> None:
    for i in range(len(source)):
        x, y = predictor[i], source[i]
        down, across = _place(x, per_width[0], PREDICTOR_BINS), _place(y, per_width[1], SOURCE_BINS)
        if _counts(x, y, inside[i]) and 0 <= down < PREDICTOR_BINS:
            lane, row = i % _LANES, np.uint32(down)
            sums[lane, 0, row] += 1.0
            sums[lane, 1, row] += x
            sums[lane, 2, row] += y
            sums[lane, 3, row] += y * y
            sums[lane, 4, row] += y * y * y
            sums[lane, 5, row] += (y * y) * (y * y)
            if 0 <= across < SOURCE_BINS:
                histogram[lane, row, np.uint32(across)] += 1.0
