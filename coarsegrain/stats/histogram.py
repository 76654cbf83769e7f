"""Weighted histograms of a quantity that lies between 0 and a known top. They add across tiles."""

import numpy as np

from coarsegrain.grid.flow import Array

BINS = 256
SMOOTHING_BINS = 3  # the standard deviation of the Gaussian that smooths a histogram before its peak is taken


def centres(top: float) -> Array:
    return (np.arange(BINS) + 0.5) * top / BINS


def weights_in_bins(values: Array, weights: Array, top: float) -> Array:
    known = np.isfinite(values)
    bins = np.minimum(values[known] * (BINS / top), BINS - 1).astype(int)
    return np.bincount(bins, weights[known], BINS)


def density(histogram: Array, top: float) -> Array:
    return histogram / (histogram.sum() or np.nan) * BINS / top


def peak(histogram: Array) -> float:
    """Where a histogram is highest, from 0 to 1."""
    if not histogram.any():
        return np.nan
    offsets = np.arange(-4 * SMOOTHING_BINS, 4 * SMOOTHING_BINS + 1)
    padded = np.pad(histogram, offsets[-1], mode="symmetric")
    smooth = np.convolve(padded, np.exp(-0.5 * (offsets / SMOOTHING_BINS) ** 2), "valid")
    return (int(smooth.argmax()) + 0.5) / len(histogram)
