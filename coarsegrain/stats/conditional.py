"""The distribution of a source given its predictor, P(S | predictor)."""

from collections.abc import Callable, Iterable

import numpy as np

from coarsegrain.flow import Array

PREDICTOR_BINS, SOURCE_BINS = 21, 81
PREDICTOR_SPAN, SOURCE_SPAN = 5.25, 10.125  # in units of each one's root mean square, either side of zero
FEWEST_SAMPLES = 10


def conditional_pdfs(samples: Callable[[], Iterable[tuple[Array, Array]]]) -> dict[str, Array]:
    """`samples()` gives batches of finite (predictor, source), and is gone through three times."""
    count, squares = 0, np.zeros(2)
    for batch in samples():
        count += len(batch[0])
        squares += [values @ values for values in batch]
    with np.errstate(divide="ignore", invalid="ignore"):
        scales = np.sqrt(squares / count)
        widths = scales * (2 * PREDICTOR_SPAN / PREDICTOR_BINS, 2 * SOURCE_SPAN / SOURCE_BINS)

        def binned() -> Iterable[tuple[Array, Array, Array]]:
            for predictor, source in samples() if (scales > 0).all() else ():
                row = np.floor(predictor / widths[0] + PREDICTOR_BINS / 2)
                inside = (row >= 0) & (row < PREDICTOR_BINS)
                yield row[inside].astype(int), predictor[inside], source[inside]

        sums, histogram = np.zeros((3, PREDICTOR_BINS)), np.zeros((PREDICTOR_BINS, SOURCE_BINS))
        for row, predictor, source in binned():
            sums += [np.bincount(row, weights, PREDICTOR_BINS) for weights in (None, predictor, source)]
            column = np.floor(source / widths[1] + SOURCE_BINS / 2)
            inside = (column >= 0) & (column < SOURCE_BINS)
            np.add.at(histogram, (row[inside], column[inside].astype(int)), 1)
        enough = np.where(sums[0] >= FEWEST_SAMPLES, sums[0], np.nan)
        mean, central = sums[2] / enough, np.zeros((3, PREDICTOR_BINS))
        for row, _, source in binned():
            anomaly = source - mean[row]
            square = anomaly * anomaly
            central += [
                np.bincount(row, power, PREDICTOR_BINS)
                for power in (square, square * anomaly, square * square)
            ]
        variance, third, fourth = central / enough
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
