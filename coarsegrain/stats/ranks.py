"""Spearman's rank correlation. Ranks do not merge, so it needs each cell's whole record."""

import numpy as np

from coarsegrain.flow import Array
from coarsegrain.stats import moments
from coarsegrain.stats.regression import regress


def rank_correlation(x: Array, y: Array) -> Array:
    """For series (time, cell), over the snapshots in which both are finite. Ties share their mean rank."""
    from scipy.stats import rankdata

    both, cells = np.isfinite(x) & np.isfinite(y), x.shape[1]
    ranks = np.empty((len(x), 2, cells))
    for at, series in enumerate((x, y)):
        ranks[:, at] = np.where(both, rankdata(np.where(both, series, np.inf), axis=0), np.nan)
    folded = moments.empty(1, cells)
    moments.fold(ranks, np.array([[0, 1]]), folded)
    return regress(folded, np.ones(cells), np.zeros(cells, bool)).maps["correlation"]
