"""A least-squares fit of one series to several predictors at once, with one coefficient each for the interior.

The last series is the target. Each cell keeps its count and means, (1 + series, cell); the sums of products
about those means are weighted and pooled over cells at once, (series, series).
"""

from collections.abc import Sequence

import numpy as np

from coarsegrain.flow import Array
from coarsegrain.jit import kernel
from coarsegrain.stats.scaling import held_out_skill, with_interval

COLLINEAR = 0.99  # a predictor is left out if earlier ones explain more than this share of its variance
_STRIP = 200  # small enough that BLAS does not start threads of its own


def fold(series: Array, chosen: Array, weight: Array, means: Array, products: Array) -> None:
    """Add a batch, (time, series, cell). A snapshot counts in a cell only where all the chosen series are finite."""
    for start in range(0, len(series), 4):
        _fold_four(series[start : start + 4], chosen, weight, means, products)


@kernel
def _fold_four(series: Array, chosen: Array, weight: Array, means: Array, products: Array) -> None:
    times, _, cells = series.shape
    anomalies, usable = np.zeros((len(chosen), 5 * _STRIP)), np.zeros((4, _STRIP))
    root, share, pull, each = np.empty(_STRIP), np.empty(_STRIP), np.empty(_STRIP), np.empty(_STRIP)
    for start in range(0, cells, _STRIP):
        width = min(_STRIP, cells - start)
        if width < _STRIP:
            anomalies[:] = 0.0
        for t in range(times):
            usable[t] = 1.0
            for k in chosen:
                values = series[t, k, start:]
                for i in range(width):
                    usable[t, i] = usable[t, i] if abs(values[i]) < np.inf else 0.0
        counts, weights = means[0, start:], weight[start:]
        for i in range(width):
            before, count = counts[i], usable[0, i] + usable[1, i] + usable[2, i] + usable[3, i]
            counts[i] += count
            share[i], each[i] = count / max(before + count, 1.0), 1.0 / max(count, 1.0)
            root[i], pull[i] = np.sqrt(weights[i]), np.sqrt(weights[i] * before * share[i])
        for at, k in enumerate(chosen):
            running, row = means[1 + at, start:], anomalies[at]
            first, second = series[0, k, start:], series[min(1, times - 1), k, start:]
            third, fourth = series[min(2, times - 1), k, start:], series[times - 1, k, start:]
            for i in range(width):
                a, b, c, d = first[i], second[i], third[i], fourth[i]
                a, b = a if usable[0, i] else 0.0, b if usable[1, i] else 0.0
                c, d = c if usable[2, i] else 0.0, d if usable[3, i] else 0.0
                mean = (a + b + c + d) * each[i]
                row[i] = (a - usable[0, i] * mean) * root[i]
                row[i + _STRIP] = (b - usable[1, i] * mean) * root[i]
                row[i + 2 * _STRIP] = (c - usable[2, i] * mean) * root[i]
                row[i + 3 * _STRIP] = (d - usable[3, i] * mean) * root[i]
                # The gap between the old mean and the batch's enters as one more snapshot.
                row[i + 4 * _STRIP] = (mean - running[i]) * pull[i]
                running[i] += (mean - running[i]) * share[i]
        products += anomalies @ anomalies.T


def merge(means: Array, products: Array, other_means: Array, other_products: Array, weight: Array) -> None:
    """Add the other to the first, in place."""
    share = other_means[0] / np.maximum(means[0] + other_means[0], 1)
    gap = other_means[1:] - means[1:]
    products += other_products + (gap * (weight * means[0] * share)) @ gap.T
    means[0] += other_means[0]
    means[1:] += gap * share


def leave_out(means: Sequence[Array], products: Sequence[Array], weight: Array) -> Array:
    """From each block of time's own, the pooled products that add across tiles, (2, 1 + block, series, series).

    The first set is the whole record's and then those of all blocks but one. The second holds each left-out
    block's, about the others' means.
    """
    total_means, total = means[0].copy(), products[0].copy()
    for block in range(1, len(means)):
        merge(total_means, total, means[block], products[block], weight)
    out = np.zeros((2, 1 + len(means), *total.shape))
    out[0, 0] = total
    for block, (own, own_products) in enumerate(zip(means, products, strict=True), 1):
        gap, lever = own[1:] - total_means[1:], total_means[0] / np.maximum(total_means[0] - own[0], 1)
        out[0, block] = total - own_products - (gap * (weight * own[0] * lever)) @ gap.T
        out[1, block] = own_products + (gap * (weight * own[0] * lever**2)) @ gap.T
    return out


def solve(pooled: Array) -> dict[str, Array]:
    """Slopes with intervals, skill, and which predictors were left out as collinear with which."""
    (fitted, held), count = pooled, pooled.shape[-1] - 1
    with np.errstate(divide="ignore", invalid="ignore"):
        scale = np.sqrt(np.diag(fitted[0]))
        fitted, held = (products / np.outer(scale, scale) for products in (fitted, held[1:]))
        kept, collinear = (
            _independent(fitted[0, :-1, :-1]) if scale[-1] > 0 else ([], np.zeros((count, count), bool))
        )
        slopes = np.full((len(fitted), count), np.nan)
        for at, products in enumerate(fitted if kept else ()):
            slopes[at, kept] = np.linalg.lstsq(products[np.ix_(kept, kept)], products[kept, -1])[0]
        chosen = [*kept, count]
        weights = np.append(-slopes[:, kept], np.ones((len(slopes), 1)), axis=1)
        residual = np.einsum("bi,bij,bj->b", weights[1:], held[:, chosen][:, :, chosen], weights[1:])
        return {
            **with_interval("slope", slopes * scale[-1] / scale[:-1]),
            "collinear_with": collinear,
            "variance_explained": np.array(slopes[0, kept] @ fitted[0, kept, -1] if kept else np.nan),
            "variance_explained_held_out": np.array(
                held_out_skill(residual, held[:, -1, -1]) if kept and len(held) > 1 else np.nan
            ),
        }


def _independent(correlations: Array) -> tuple[list[int], Array]:
    kept: list[int] = []
    collinear = np.zeros(correlations.shape, bool)
    for at in np.flatnonzero(np.isfinite(np.diag(correlations))).tolist():
        weights = np.linalg.solve(correlations[np.ix_(kept, kept)], correlations[kept, at])
        if weights @ correlations[kept, at] > COLLINEAR:
            collinear[at, kept] = np.abs(weights) > 0.1 * np.abs(weights).max()
        else:
            kept.append(at)
    return kept, collinear
