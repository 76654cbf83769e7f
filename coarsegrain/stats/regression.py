"""Regress the diagnosed series on the predicted one in each cell, and sum the results over bins of cells.

Every sum is found for the whole record and again with each block of time left out, for the jackknife. The axis
`sample` holds these in that order.
"""

import numpy as np

from coarsegrain.grid.flow import Array
from coarsegrain.jit import helper, kernel
from coarsegrain.stats.folding import COUNT, MEAN_X, MEAN_Y, XX, XY, YY, levers
from coarsegrain.stats.jackknife import critical_value, with_interval
from coarsegrain.stats.moments import Moments

FEWEST_SNAPSHOTS = 3
ROUND_OFF = 1e-13  # a spread below this share of the mean is no variance
CANCELLED = 1e-11  # nor is one below this share of the terms that the series was computed from
# A cell's correlation is biased toward zero, and the jackknife misses part of that bias when the flow has a memory.
# In planted trials the share missed was at most this many times the variance between blocks beyond that of chance.
MISSED_BIAS = 2.0

# Weighted sums over the cells that have a fit, but for "cells", which is their number. xx, xy and yy are a cell's
# variances and covariance. The held ones are products in the block that was left out, about the others' means.
_FITTED = (
    "weight", "cells", "area", "slope", "slope_per_area", "correlation",
    "xx", "xy", "yy", "xy_area", "xx_area2", "held_xx", "held_xy", "held_yy",
)  # fmt: skip
# These are for the whole record only: the share of the variance that lies between blocks, and the share that white
# noise would have there; and then sums over the cells that have any snapshot, with or without variance.
SUMS = (*_FITTED, "between", "by_chance", "seen", "seen_area", "seen_x", "seen_y", "seen_x_area")
_BETWEEN = len(_FITTED)
SCORE_SUMS = ("weight", "area", "ss", "sf", "ff")


def regress(
    blocks: Array, total: Array, weight: Array, area: Array, labels: Array, floor: Array | float = 0.0
) -> tuple[dict[str, Array], Moments]:
    """Return the maps, each (strip, pair, width), and the SUMS on (sample, pair, label).

    Args:
        blocks: The moments of each block of time, (block, strip, pair, MOMENTS, width).
        total: Those of all the blocks together.
        weight: Each cell's weight in the sums, (strip, pair, width). It is zero in a cell that does not count.
        area: Each cell's area, with the same shape.
        labels: The cells' labels in a Binning, (strip, width).
        floor: The variance that round-off alone could give x and y, (strip, pair, 2, width).
    """
    count, means = total[:, :, COUNT], total[:, :, MEAN_X:XX]
    least = count[:, :, None] * ((ROUND_OFF * means) ** 2 + floor)
    slope, correlation, error = maps = np.empty((3, *count.shape))
    sums = np.zeros((1 + len(blocks), count.shape[1], labels.max() + 1, len(SUMS)))
    _regress(blocks, total, least, weight, area, labels, maps, sums)
    return {
        "slope": slope,
        "correlation": correlation,
        "count": count.astype(np.int32),
        "significant": np.abs(correlation) > critical_value(len(blocks)) * error,
        "mean_predicted": np.where(count > 0, means[:, :, 0], np.nan),
        "mean_diagnosed": np.where(count > 0, means[:, :, 1], np.nan),
    }, Moments(("sample", "pair", "label"), SUMS, sums)


@np.errstate(divide="ignore", invalid="ignore")
def statistics(sums: Moments) -> dict[str, Array]:
    """The stored statistics, from the SUMS. They are NaN in an empty bin."""
    means, whole = sums.finalize(), sums.select(sample=0)
    pooled_correlation, held_out = pooled_skill(sums)
    memory = np.maximum(means["between"][0] - means["by_chance"][0], 0)
    correlations = with_interval("correlation_mean", means["correlation"], MISSED_BIAS * memory)
    return {
        "area": np.where(whole["weight"] > 0, means["area"][0], whole["seen_area"] / whole["seen"]),
        "cells": whole["cells"].astype(np.int64),
        **with_interval("slope_mean", means["slope"]),
        **with_interval("slope_pooled", sums["xy"] / sums["xx"]),
        **with_interval("slope_per_area", means["slope_per_area"]),
        **{name: np.clip(r, -1, 1) for name, r in correlations.items()},
        "variance_explained": pooled_correlation[0] ** 2,
        "variance_explained_held_out": held_out,
        "std_diagnosed": np.sqrt(means["yy"][0]),
        "std_predicted": np.sqrt(means["xx"][0]),
        "mean_diagnosed": whole["seen_y"] / whole["seen"],
        "mean_predicted": whole["seen_x"] / whole["seen"],
    }


@np.errstate(divide="ignore", invalid="ignore")
def pooled_skill(sums: Moments) -> tuple[Array, Array]:
    """The pooled correlation in each sample, and the variance explained in blocks that the fit did not see."""
    slope = sums["xy"] / sums["xx"]
    residual = sums["held_yy"] - 2 * slope * sums["held_xy"] + slope**2 * sums["held_xx"]
    held_out = 1 - residual[1:].sum(axis=0) / sums["held_yy"][1:].sum(axis=0)
    return sums["xy"] / np.sqrt(sums["xx"]) / np.sqrt(sums["yy"]), held_out


@np.errstate(divide="ignore", invalid="ignore")
def variance_explained_by(slope_per_area: Array, sums: Moments) -> Array:
    """The share of variance that is explained by a given slope, which is proportional to each cell's area."""
    return (2 * slope_per_area * sums["xy_area"][0] - slope_per_area**2 * sums["xx_area2"][0]) / sums["yy"][0]


@kernel
def _regress(
    blocks: Array, total: Array, least: Array, weight: Array, area: Array, labels: Array, maps: Array, sums: Array
) -> None:  # fmt: skip
    count, width = len(blocks), labels.shape[1]
    work = np.empty((17, width))
    rest, held, rest_slope, rest_r, least_xx, least_yy = (
        work[:6],
        work[6:9],
        work[9],
        work[10],
        work[11],
        work[12],
    )
    shift, spread, between_x, between_y = work[13], work[14], work[15], work[16]
    for strip in range(len(total)):
        for pair in range(total.shape[1]):
            whole, w, a, label = total[strip, pair], weight[strip, pair], area[strip, pair], labels[strip]
            slope, r, error = maps[0, strip, pair], maps[1, strip, pair], maps[2, strip, pair]
            held[:] = work[13:] = 0.0
            _fit(whole, least[strip, pair, 0], least[strip, pair, 1], slope, r)
            _add(whole, held, slope, r, w, a, label, sums[0, pair])
            for i in range(width):
                # Taking a block away cancels digits, so what is left must stand well clear of round-off.
                least_xx[i] = 1e-10 * whole[XX, i] if abs(slope[i]) < np.inf else np.inf
                least_yy[i] = 1e-10 * whole[YY, i]
            for b in range(count if count > 1 else 0):
                rows = rest[COUNT], rest[XX], rest[XY], rest[YY], held[0], held[1], held[2]
                _take_away(whole, blocks[b, strip, pair], *rows, between_x, between_y)
                _fit(rest, least_xx, least_yy, rest_slope, rest_r)
                _add(rest, held, rest_slope, rest_r, w, a, label, sums[1 + b, pair])
                for i in range(width):
                    shift[i] += rest_r[i] - r[i]
                    spread[i] += (rest_r[i] - r[i]) ** 2
            for i in range(width):
                error[i] = np.sqrt(abs(spread[i] - shift[i] ** 2 / count) * (count - 1) / count)
                if w[i] > 0 and whole[COUNT, i] > 0:
                    x, y = whole[MEAN_X, i], whole[MEAN_Y, i]
                    between = min(between_x[i] / whole[XX, i], between_y[i] / whole[YY, i])
                    shares = (
                        (between, (count - 1) / (whole[COUNT, i] - 1))
                        if abs(slope[i]) < np.inf
                        else (0.0, 0.0)
                    )
                    for k, term in enumerate((shares[0], shares[1], 1.0, a[i], x, y, x * a[i])):
                        sums[0, pair, label[i], _BETWEEN + k] += w[i] * term


@helper
def _take_away(
    total: Array, block: Array, n: Array, xx: Array, xy: Array, yy: Array,
    held_xx: Array, held_xy: Array, held_yy: Array, between_x: Array, between_y: Array,
) -> None:  # fmt: skip
    for i in range(len(n)):
        own = block[COUNT, i]
        n[i] = total[COUNT, i] - own
        dx, dy = block[MEAN_X, i] - total[MEAN_X, i], block[MEAN_Y, i] - total[MEAN_Y, i]
        near, far = levers(total[COUNT, i], own)
        xx[i], held_xx[i] = total[XX, i] - block[XX, i] - near * dx * dx, block[XX, i] + far * dx * dx
        xy[i], held_xy[i] = total[XY, i] - block[XY, i] - near * dx * dy, block[XY, i] + far * dx * dy
        yy[i], held_yy[i] = total[YY, i] - block[YY, i] - near * dy * dy, block[YY, i] + far * dy * dy
        between_x[i] += own * dx * dx
        between_y[i] += own * dy * dy


@helper
def _fit(m: Array, least_xx: Array, least_yy: Array, slope: Array, r: Array) -> None:
    for i in range(len(slope)):
        usable = (m[COUNT, i] >= FEWEST_SNAPSHOTS) & (m[XX, i] > least_xx[i]) & (m[YY, i] > least_yy[i])
        ratio = m[XY, i] / m[XX, i]
        correlation = min(1.0, max(-1.0, ratio * np.sqrt(m[XX, i] / m[YY, i])))
        slope[i], r[i] = (ratio, correlation) if usable else (np.nan, np.nan)


@helper
def _add(
    m: Array, held: Array, slope: Array, r: Array, weight: Array, area: Array, labels: Array, sums: Array
) -> None:
    for i in range(len(weight)):
        w, a = weight[i], area[i]
        if w > 0 and abs(slope[i]) < np.inf:
            each, at = w / m[COUNT, i], np.uint64(labels[i])
            xx, xy, yy = each * m[XX, i], each * m[XY, i], each * m[YY, i]
            terms = w, 1.0, w * a, w * slope[i], w / a * slope[i], w * r[i], xx, xy, yy
            terms_too = xy * a, xx * a * a, w * held[0, i], w * held[1, i], w * held[2, i]
            all_terms = terms + terms_too
            for k in range(_BETWEEN):
                sums[at, k] += all_terms[k]


def score_sums(
    blocks: Array, pairs: Array, weight: Array, area: Array, times_area: Array, labels: Array
) -> Moments:
    """The SCORE_SUMS of one component of momentum over cells and snapshots, on (sample, closure, label).

    `pairs` gives the index of each closure's pair of F and S, and `times_area` is True for a closure whose F lacks
    the cell's area. `weight` is (strip, width). The other arguments are those of `regress`.
    """
    sums = np.zeros((1 + len(blocks), len(pairs), labels.max() + 1, len(SCORE_SUMS)))
    _add_scores(blocks, pairs, weight, area, times_area, labels, sums[1:])
    sums[0] = sums[1:].sum(axis=0)
    sums[1:] = sums[0] - sums[1:]
    return Moments(("sample", "closure", "label"), SCORE_SUMS, sums)


def cell_score_sums(total: Array, area: Array, times_area: Array) -> Moments:
    """The SCORE_SUMS of each cell with unit weight, from the moments (strip, closure, MOMENTS, width) of F and S."""
    n, f, s, ff, sf, ss = np.moveaxis(total, 2, 0)
    scale = np.where(times_area[:, None], area, 1.0)
    products = {"ss": ss + n * s * s, "sf": (sf + n * s * f) * scale, "ff": (ff + n * f * f) * scale**2}
    return Moments.of(("strip", "closure", "cell"), weight=n, area=n * area, **products)


@np.errstate(divide="ignore", invalid="ignore")
def scores(
    sums: Moments, slope_per_coefficient: float, times_area: bool, published: float | None
) -> dict[str, Array]:
    """The score by which closures for MOM6 are judged (Perezhogin et al.), in each sample. It keeps the time mean:

        R² = 1 − Σ weight·|S − γF|² / Σ weight·|S|²

    over cells, snapshots and both components. It is greatest at γ = Σ weight·S·F / Σ weight·F·F.
    """
    given, best = (
        slope_per_coefficient * (np.nan if published is None else published),
        sums["sf"] / sums["ff"],
    )
    coefficient = best / slope_per_coefficient
    return {
        "momentum_best_per_area": coefficient if times_area else np.nan * coefficient,
        "momentum_best": coefficient * sums["area"] / sums["weight"] if times_area else coefficient,
        "momentum_r2_best": best * sums["sf"] / sums["ss"],
        "momentum_r2_published": given * (2 * sums["sf"] - given * sums["ff"]) / sums["ss"],
    }


@kernel
def _add_scores(
    blocks: Array, pairs: Array, weight: Array, area: Array, times_area: Array, labels: Array, sums: Array
) -> None:
    for b, strip, closure in np.ndindex(len(blocks), len(labels), len(pairs)):
        m, own = blocks[b, strip, pairs[closure]], sums[b, closure]
        for i in range(labels.shape[1]):
            w, a = weight[strip, i], area[strip, pairs[closure], i]
            n, f, s = m[COUNT, i], m[MEAN_X, i], m[MEAN_Y, i]
            if w > 0:
                scale, at = a if times_area[closure] else 1.0, np.uint64(labels[strip, i])
                sf, ff = (m[XY, i] + n * s * f) * scale, (m[XX, i] + n * f * f) * scale * scale
                terms = n, n * a, m[YY, i] + n * s * s, sf, ff
                for k in range(len(terms)):
                    own[at, k] += w * terms[k]
