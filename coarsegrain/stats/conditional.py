"""The distribution of a source given its predictor, P(S | predictor)."""

from collections.abc import Callable, Iterable

import numpy as np

from coarsegrain.flow import Array
from coarsegrain.jit import kernel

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

        sums, central = np.zeros((2, 3, PREDICTOR_BINS))
        histogram = np.zeros((PREDICTOR_BINS, SOURCE_BINS))
        for batch in samples():
            _count(*batch, widths, sums, histogram)
        enough = np.where(sums[0] >= FEWEST_SAMPLES, sums[0], np.nan)
        mean = sums[2] / enough
        for batch in samples():
            _add_powers(*batch, widths[0], mean, central)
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


@kernel
def _bin(value: float, width: float, bins: int) -> int:
    """Counted from the lowest; −1 outside them all."""
    place = value / width + 0.5 * bins
    return int(place) if 0 <= place < bins else -1


@kernel
def _count(predictor: Array, source: Array, widths: Array, sums: Array, histogram: Array) -> None:
    for i in range(len(source)):
        row, column = _bin(predictor[i], widths[0], PREDICTOR_BINS), _bin(source[i], widths[1], SOURCE_BINS)
        if row >= 0:
            sums[0, row] += 1.0
            sums[1, row] += predictor[i]
            sums[2, row] += source[i]
            if column >= 0:
                histogram[row, column] += 1.0


@kernel
def _add_powers(predictor: Array, source: Array, width: float, mean: Array, central: Array) -> None:
    for i in range(len(source)):
        row = _bin(predictor[i], width, PREDICTOR_BINS)
        if row >= 0:
            anomaly = source[i] - mean[row]
            central[0, row] += anomaly**2
            central[1, row] += anomaly**3
            central[2, row] += anomaly**4
