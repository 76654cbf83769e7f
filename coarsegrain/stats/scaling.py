"""The fit of a closure's coefficient to gridbox area."""

from enum import IntEnum

import numpy as np

from coarsegrain.grid.flow import Array
from coarsegrain.stats.jackknife import interval
from coarsegrain.stats.moments import Moments


class Verdict(IntEnum):
    """Whether a fit of κ to area is usable, or why not."""

    USABLE = 0
    NO_VALUE = 1
    SIGN_CHANGES = 2
    INTERVAL_HOLDS_ZERO = 3


def used_in_fit(cells: Array, min_cells: int) -> Array:
    """The factors (last axis) with enough interior cells; or, where none has, those with any."""
    enough = cells >= max(min_cells, 1)
    return np.where(enough.any(axis=-1, keepdims=True), enough, cells > 0)


def fit_coefficient(
    sums: Moments, coefficient_per_slope: Array, used: Array, is_area: bool
) -> tuple[dict[str, Array], Array]:
    """Return κ at each factor and its fits to area, for each sample, and their Verdict.

    `sums` are those of the regression, with the sample first and the factor last. `used` marks the factors to fit.
    A coefficient that is no area is not fitted to it, and is judged by the interval of its mean over the factors.
    """
    means = sums.finalize()
    kappa = coefficient_per_slope * means["slope"]
    fitted = np.where(used, kappa, np.nan)
    per_area, exponent = fit_to_area(fitted, means["area"])
    changes_sign = (fitted[0] > 0).any(axis=-1) & (fitted[0] < 0).any(axis=-1)
    low, high = interval(per_area if is_area else fit_to_area(fitted, np.ones(1))[0])
    verdict = np.select(
        [np.isnan(per_area[0]), changes_sign, (low <= 0) & (high >= 0)],
        [Verdict.NO_VALUE, Verdict.SIGN_CHANGES, Verdict.INTERVAL_HOLDS_ZERO],
        Verdict.USABLE,
    )
    per_area, exponent = np.where(is_area, per_area, np.nan), np.where(changes_sign, np.nan, exponent)
    return {"kappa": kappa, "kappa_per_area": per_area, "exponent": exponent}, verdict.astype(np.int64)


def fit_to_area(kappa: Array, area: Array) -> tuple[Array, Array]:
    """C of κ = C·area and p of |κ| ∝ area^p, by least squares over the factors (last axis) that have a value."""
    with np.errstate(divide="ignore", invalid="ignore"):
        known, area = np.isfinite(kappa), np.broadcast_to(area, kappa.shape)
        per_area = np.sum(kappa * area, axis=-1, where=known) / np.sum(area**2, axis=-1, where=known)
        x, y = np.log(area), np.log(np.abs(kappa))
        known &= kappa != 0
        count = known.sum(axis=-1)
        x = x - (np.sum(x, axis=-1, where=known) / count)[..., None]
        exponent = np.sum(x * y, axis=-1, where=known) / np.sum(x * x, axis=-1, where=known)
    return per_area, np.where(count >= 2, exponent, np.nan)
