"""A least-squares fit of one series to several predictors at once, with one coefficient each for the interior.

The fit needs only the weighted products of each series with each, summed over cells and snapshots. The last
series is the target.
"""

from collections.abc import Sequence

import numpy as np

from coarsegrain.grid.flow import Array
from coarsegrain.stats.folding import COUNT, CellMoments, levers, pooled
from coarsegrain.stats.jackknife import with_interval
from coarsegrain.stats.moments import Moments

COLLINEAR = 0.99  # a predictor is left out if earlier ones explain more than this share of its variance


def products(blocks: Sequence[CellMoments], total: CellMoments) -> Moments:
    """The products about each cell's time means, on (sample, fit, series, other), from each block of time.

    "fitted" is over the snapshots of a sample. "held" is over the block that it leaves out, about the others' means.
    """
    whole, means = total.fit_products.sum(axis=0), total.fit_means.swapaxes(0, 1)
    fitted, held = [whole], [0 * whole]
    for block in blocks:
        own, own_means = block.fit_products.sum(axis=0), block.fit_means.swapaxes(0, 1)
        gaps, (near, far) = own_means[1:] - means[1:], levers(means[COUNT], own_means[COUNT])
        fitted.append(whole - own - pooled(gaps, total.weight * near).sum(axis=0))
        held.append(own + pooled(gaps, total.weight * far).sum(axis=0))
    return Moments.of(("sample", "fit", "series", "other"), fitted=fitted, held=held)


def of_predictor(sums: Moments, predictor: int) -> Moments:
    """The `products` of one predictor and the target, under the names that a regression's sums have."""
    places = {"xx": (predictor, predictor), "xy": (predictor, -1), "yy": (-1, -1)}
    parts = {name: sums.select(series=a, other=b) for name, (a, b) in places.items()}
    held = {f"held_{name}": part["held"] for name, part in parts.items()}
    return Moments.of(parts["xx"].axes, **{name: part["fitted"] for name, part in parts.items()}, **held)


@np.errstate(divide="ignore", invalid="ignore")
def solve(sums: Moments) -> dict[str, Array]:
    """The slopes with their intervals, the skill, and which predictors were left out as collinear with which.

    `sums` are the `products` of one fit.
    """
    scale, count = np.sqrt(np.diag(sums["fitted"][0])), sums.values.shape[1] - 1
    fitted, held = sums["fitted"] / np.outer(scale, scale), sums["held"][1:] / np.outer(scale, scale)
    kept, collinear = (
        _independent(fitted[0, :-1, :-1]) if scale[-1] > 0 else ([], np.zeros((count, count), bool))
    )
    slopes = np.full((len(fitted), count), np.nan)
    for at, sample in enumerate(fitted if kept else ()):
        slopes[at, kept] = np.linalg.lstsq(sample[np.ix_(kept, kept)], sample[kept, -1])[0]
    chosen, weights = [*kept, count], np.append(-slopes[1:, kept], np.ones((len(held), 1)), axis=1)
    residual = np.einsum("bi,bij,bj->", weights, held[:, chosen][:, :, chosen], weights)
    return {
        **with_interval("slope", slopes * scale[-1] / scale[:-1]),
        "collinear_with": collinear,
        "variance_explained": np.array(slopes[0, kept] @ fitted[0, kept, -1] if kept else np.nan),
        "variance_explained_held_out": np.array(
            1 - residual / held[:, -1, -1].sum() if kept and len(held) > 1 else np.nan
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
