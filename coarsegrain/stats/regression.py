"""Regress the diagnosed series on the predicted one in each cell, and sum the results over bins of cells.

Every sum is found for the whole record and again with each block of time left out, for the jackknife. The axis
`sample` holds these in that order.
"""

import numpy as np

from coarsegrain.grid.flow import Array
from coarsegrain.jit import helper, inlined, kernel, summing
from coarsegrain.stats.folding import COUNT, MEAN_X, MEAN_Y, MOMENTS, XX, XY, YY, levers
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
_BETWEEN, _NOTHING = len(_FITTED), (0.0,) * len(_FITTED)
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
    work, runs = np.zeros((3, MOMENTS, labels.shape[1])), np.empty((labels.shape[1], 3), np.uint64)
    _regress(blocks, total, least, weight, area, labels, work, runs, maps, sums)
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
    blocks: Array, total: Array, least: Array, weight: Array, area: Array, labels: Array,
    work: Array, runs: Array, maps: Array, sums: Array,
) -> None:  # fmt: skip
    count, no_block, rest, changes = len(blocks), work[0], work[1], work[2]
    rest_slope, rest_r = rest[2], rest[3]  # its first two rows are the least variances that count
    for strip in range(len(total)):
        own_runs = runs[: _find_runs(labels[strip], runs)]
        for pair in range(total.shape[1]):
            whole, w, a = total[strip, pair], weight[strip, pair], area[strip, pair]
            slope, r = maps[0, strip, pair], maps[1, strip, pair]
            _fit(whole, no_block, least[strip, pair], w, a, own_runs, slope, r, sums[0, pair])
            for i in range(len(w)):
                # Taking a block away cancels digits, so what is left must stand well clear of round-off.
                rest[0, i] = 1e-10 * whole[XX, i] if abs(slope[i]) < np.inf else np.inf
                rest[1, i] = 1e-10 * whole[YY, i]
                changes[0, i] = changes[1, i] = changes[2, i] = changes[3, i] = 0.0
            for b in range(count if count > 1 else 0):
                block = blocks[b, strip, pair]
                _fit(whole, block, rest, w, a, own_runs, rest_slope, rest_r, sums[1 + b, pair])
                for i in range(len(w)):
                    change = rest_r[i] - r[i]
                    dx, dy = block[MEAN_X, i] - whole[MEAN_X, i], block[MEAN_Y, i] - whole[MEAN_Y, i]
                    changes[0, i] += change
                    changes[1, i] += change * change
                    changes[2, i] += block[COUNT, i] * (dx * dx)
                    changes[3, i] += block[COUNT, i] * (dy * dy)
            for i in range(len(w)):
                shift, spread, between_x, between_y = (
                    changes[0, i],
                    changes[1, i],
                    changes[2, i],
                    changes[3, i],
                )
                maps[2, strip, pair, i] = np.sqrt(abs(spread - shift * shift / count) * (count - 1) / count)
                if w[i] > 0 and whole[COUNT, i] > 0:
                    x, y, has_fit = whole[MEAN_X, i], whole[MEAN_Y, i], abs(slope[i]) < np.inf
                    between = min(between_x / whole[XX, i], between_y / whole[YY, i]) if has_fit else 0.0
                    by_chance = (count - 1) / (whole[COUNT, i] - 1) if has_fit else 0.0
                    terms = between, by_chance, 1.0, a[i], x, y, x * a[i]
                    for k in range(len(terms)):
                        sums[0, pair, labels[strip, i], _BETWEEN + k] += w[i] * terms[k]


@helper
def _find_runs(labels: Array, runs: Array) -> int:
    """Write the label, the start and the end of each run of like labels, and count them."""
    count = 0
    for i in range(len(labels)):
        if i == 0 or labels[i] != labels[i - 1]:
            runs[count, 0], runs[count, 1], count = labels[i], i, count + 1
        runs[count - 1, 2] = i + 1
    return count


@summing
def _fit(
    total: Array, block: Array, least: Array, weight: Array, area: Array, runs: Array,
    slope: Array, r: Array, sums: Array,
) -> None:  # fmt: skip
    """Fit each cell to the snapshots of `total` that are not in `block`, and add to the sums of its label.

    `runs` is unsigned, which lets the loop be vectorised.
    """
    for run in range(len(runs)):
        added = _NOTHING
        for i in range(runs[run, 1], runs[run, 2]):
            n, (near, far) = total[COUNT, i] - block[COUNT, i], levers(total[COUNT, i], block[COUNT, i])
            dx, dy = block[MEAN_X, i] - total[MEAN_X, i], block[MEAN_Y, i] - total[MEAN_Y, i]
            xx = total[XX, i] - block[XX, i] - near * dx * dx
            xy = total[XY, i] - block[XY, i] - near * dx * dy
            yy = total[YY, i] - block[YY, i] - near * dy * dy
            ratio, w, a = xy / xx, weight[i], area[i]
            correlation, each = min(1.0, max(-1.0, ratio * np.sqrt(xx / yy))), w / n
            usable = (n >= FEWEST_SNAPSHOTS) & (xx > least[0, i]) & (yy > least[1, i])
            slope[i], r[i] = (ratio, correlation) if usable else (np.nan, np.nan)
            terms = (
                w, 1.0, w * a, w * ratio, w / a * ratio, w * correlation,
                each * xx, each * xy, each * yy, each * xy * a, each * xx * a * a,
                w * (block[XX, i] + far * dx * dx), w * (block[XY, i] + far * dx * dy),
                w * (block[YY, i] + far * dy * dy),
            )  # fmt: skip
            added = _plus(added, terms if usable & (w > 0) & (abs(ratio) < np.inf) else _NOTHING)
        for k in range(_BETWEEN):
            sums[runs[run, 0], k] += added[k]


@inlined
def _plus(a: tuple[float, ...], b: tuple[float, ...]) -> tuple[float, ...]:
    """Add two tuples of _FITTED, which the compiler keeps in registers."""
    return (
        a[0] + b[0], a[1] + b[1], a[2] + b[2], a[3] + b[3], a[4] + b[4], a[5] + b[5], a[6] + b[6],
        a[7] + b[7], a[8] + b[8], a[9] + b[9], a[10] + b[10], a[11] + b[11], a[12] + b[12], a[13] + b[13],
    )  # fmt: skip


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
