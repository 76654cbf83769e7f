"""Statistics that moments cannot give: quantiles, rank correlations and conditional distributions."""

from collections.abc import Callable, Iterable

import numpy as np

from coarsegrain.grid.flow import Array
from coarsegrain.jit import inlined, kernel, summing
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


@kernel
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


def conditional_pdfs(samples: Callable[[], Iterable[Array]], inside: Array) -> dict[str, Array]:
    """The distribution of a source given its predictor, P(S | predictor).

    `samples()` gives each snapshot's predictor and source, (2, cell), and is gone through three times.
    They count in the cells that are `inside`, where both are finite.
    """
    chosen = inside.view(np.uint8)
    count, *squares = np.sum([_squares(x, y, chosen) for x, y in samples()], axis=0)
    with np.errstate(divide="ignore", invalid="ignore"):
        scales = np.sqrt(np.array(squares) / count)
        widths = scales * (2 * PREDICTOR_SPAN / PREDICTOR_BINS, 2 * SOURCE_SPAN / SOURCE_BINS)

        sums, central = np.zeros((2, _LANES, 3, PREDICTOR_BINS))
        histogram = np.zeros((_LANES, PREDICTOR_BINS, SOURCE_BINS))
        for x, y in samples():
            _count(x, y, chosen, 1 / widths, sums, histogram)
        sums, histogram = sums.sum(axis=0), histogram.sum(axis=0)
        enough = np.where(sums[0] >= FEWEST_SAMPLES, sums[0], np.nan)
        mean = sums[2] / enough
        for x, y in samples():
            _add_powers(x, y, chosen, 1 / widths[0], mean, central)
        variance, third, fourth = central.sum(axis=0) / enough
        return {
            "predictor": widths[0] * (np.arange(PREDICTOR_BINS) - PREDICTOR_BINS // 2),
            "source": widths[1] * (np.arange(SOURCE_BINS) - SOURCE_BINS // 2),
            "density": histogram / enough[:, None] / widths[1],
            "count": sums[0].astype(np.int64),
            "predictor_mean": sums[1] / enough,
            "mean": mean,
            "spread": np.sqrt(variance),
            "skewness": third / variance**1.5,
            "kurtosis": fourth / variance**2,
        }


@inlined
def _counts(predictor: float, source: float, inside: int) -> bool:
    return (inside != 0) & (abs(predictor) + abs(source) < np.inf)


@inlined
def _place(value: float, per_width: float, bins: int) -> float:
    """In bins, from the edge of the lowest."""
    return value * per_width + 0.5 * bins


@summing
def _squares(predictor: Array, source: Array, inside: Array) -> tuple[float, float, float]:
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
            if 0 <= across < SOURCE_BINS:
                histogram[lane, row, np.uint32(across)] += 1.0


@kernel
def _add_powers(
    predictor: Array, source: Array, inside: Array, per_width: float, mean: Array, central: Array
) -> None:
    for i in range(len(source)):
        down = _place(predictor[i], per_width, PREDICTOR_BINS)
        if _counts(predictor[i], source[i], inside[i]) and 0 <= down < PREDICTOR_BINS:
            lane, row = i % _LANES, np.uint32(down)
            anomaly = source[i] - mean[row]
            square = anomaly * anomaly
            central[lane, 0, row] += square
            central[lane, 1, row] += square * anomaly
            central[lane, 2, row] += square * square
