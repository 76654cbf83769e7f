"""A least-squares fit of one series to several predictors at once, with one coefficient each for the interior.

The fit needs only the weighted products of each series with each, summed over cells and snapshots. The last
series is the target. Forward selection and the skill in held-out time need no more than those.
"""

from collections.abc import Sequence

import numpy as np

from coarsegrain.grid.flow import Array
from coarsegrain.stats.folding import COUNT, CellMoments, levers
from coarsegrain.stats.jackknife import interval, square_with_interval, with_interval
from coarsegrain.stats.moments import Moments

COLLINEAR = 0.99  # a predictor is left out if earlier ones explain more than this share of its variance
REDUNDANT = 1 - 1e-9  # the same for the fit of momentum, which leaves out only what is lost in round-off
LEAST_GAIN = 1e-9  # in R², for a term to be selected


def products(blocks: Sequence[CellMoments], total: CellMoments) -> Moments:
    """The products of each fit on (sample, fit, series, other), from the moments of each block of time.

    "fitted" is over the snapshots of a sample, about each cell's time means. "held" is over the block that the sample
    leaves out, about those same means. "raw" is over the sample's snapshots, and keeps the time means.
    """
    whole, means = total.fit_products.sum(axis=0), total.fit_means.swapaxes(0, 1)
    fitted, held, raw = [whole], [0 * whole], []
    for block in blocks:
        own, own_means = block.fit_products.sum(axis=0), block.fit_means.swapaxes(0, 1)
        gaps, (near, far) = own_means[1:] - means[1:], levers(means[COUNT], own_means[COUNT])
        fitted.append(whole - own - total.pooled(gaps, near).sum(axis=0))
        held.append(own + total.pooled(gaps, far).sum(axis=0))
        raw.append(own + total.pooled(own_means[1:], own_means[COUNT]).sum(axis=0))
    samples = np.sum(raw, axis=0) - np.array([0 * whole, *raw])
    return Moments.of(("sample", "fit", "series", "other"), fitted=fitted, held=held, raw=samples)


def of_predictor(sums: Moments, predictor: int) -> Moments:
    """The `products` of one predictor and the target, under the names that a regression's sums have."""
    places = {"xx": (predictor, predictor), "xy": (predictor, -1), "yy": (-1, -1)}
    parts = {name: sums.select(series=a, other=b) for name, (a, b) in places.items()}
    held = {f"held_{name}": part["held"] for name, part in parts.items()}
    return Moments.of(parts["xx"].axes, **{name: part["fitted"] for name, part in parts.items()}, **held)


@np.errstate(divide="ignore", invalid="ignore")
def solve(sums: Moments, usable: Array) -> dict[str, Array]:
    """The slopes with their intervals, the skill, and which predictors were left out as collinear with which.

    `sums` are the `products` of one fit. `usable` is False for a predictor whose variance is only round-off.
    """
    scale = np.sqrt(np.diag(sums["fitted"][0])) * np.where([*usable, True], 1, np.nan)
    count = sums.values.shape[1] - 1
    fitted, held = sums["fitted"] / np.outer(scale, scale), sums["held"][1:] / np.outer(scale, scale)
    # If the target has no variance, no predictor is kept.
    kept, collinear = _independent(np.where(scale[-1] > 0, fitted[0, :-1, :-1], np.nan), COLLINEAR)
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


class TermFits:
    """Fits of the target to any subset of the predictors, or *terms*, with the time means kept.

    Args:
        raw: The "raw" `products` of one fit, with the shape (sample, series, series).
        usable: False for a term that is only round-off.
    """

    @np.errstate(divide="ignore", invalid="ignore")
    def __init__(self, raw: Array, usable: Array) -> None:
        # Scaling each series to unit size keeps the equations well conditioned, whatever the terms' units.
        self.scale = np.sqrt(np.diag(raw[0])) * np.where([*usable, raw[0, -1, -1] > 0], 1, np.nan)
        self.products, self.count = raw / np.outer(self.scale, self.scale), len(usable)

    @np.errstate(divide="ignore", invalid="ignore")
    def fit(self, terms: list[int]) -> dict[str, Array]:
        """The coefficients and the R² in and out of sample, with intervals. A term that is not given has NaN."""
        coefficients = np.full((len(self.products), self.count), np.nan)
        skill = np.full(len(self.products), np.nan)
        if terms:
            weights = self._weights(terms)
            coefficients[:, terms] = weights * self.scale[-1] / self.scale[terms]
            skill = np.sum(weights * self.products[:, terms, -1], axis=1) / self.products[:, -1, -1]
        held_out = with_interval("r2_held_out", self.held_out(terms) if terms else skill)
        return {
            **with_interval("coefficient", coefficients),
            **square_with_interval("r2", np.sqrt(np.abs(skill))),
            **{name: np.minimum(r2, 1) for name, r2 in held_out.items()},
        }

    @np.errstate(divide="ignore", invalid="ignore")
    def held_out(self, terms: list[int]) -> Array:
        """R² in the blocks of time, each predicted by the fit to the others. It is given for each sample of blocks."""
        if len(self.products) < 3:
            return np.full(len(self.products), np.nan)
        chosen = np.ix_(range(1, len(self.products)), [*terms, -1], [*terms, -1])
        blocks = (self.products[0] - self.products)[chosen]
        weights = np.append(-self._weights(terms)[1:], np.ones((len(blocks), 1)), axis=1)
        residual, size = np.einsum("bi,bij,bj->b", weights, blocks, weights), blocks[:, -1, -1]
        return 1 - (residual.sum() - np.append(0, residual)) / (size.sum() - np.append(0, size))

    def independent(self, terms: Sequence[int]) -> list[int]:
        """These terms, less those that have no value or that earlier ones already span."""
        kept, _ = _independent(self.products[0][np.ix_(terms, terms)], REDUNDANT)
        return [terms[at] for at in kept] if self.scale[-1] > 0 else []

    def select(self) -> tuple[list[int], list[int]]:
        """Forward selection. Return the terms in the order in which they raise the held-out R² most, and those kept.

        Terms are kept until the gain is within its interval. A term that later ones make needless is then dropped,
        because the best single term is often just the one that is most like the sum of the true ones.
        """
        order: list[int] = []
        others = [term for term in range(self.count) if self.independent([term]) and len(self.products) > 2]
        while others := [term for term in others if self._adds_to(order, term)]:
            order.append(max(others, key=lambda term: self.held_out([*order, term])[0]))
            others.remove(order[-1])
        stop = next(
            (at for at, term in enumerate(order) if not self._helps(order[: at + 1], term)), len(order)
        )
        kept = order[:stop]
        while needless := [term for term in kept if not self._helps(kept, term)]:
            kept.remove(max(needless, key=lambda term: self.held_out(_without(kept, term))[0]))
        return order, kept

    def _adds_to(self, terms: list[int], term: int) -> bool:
        overlap = self.products[0, terms, term]
        return bool(overlap @ np.linalg.solve(self.products[0][np.ix_(terms, terms)], overlap) <= REDUNDANT)

    def _helps(self, terms: list[int], term: int) -> bool:
        return bool(interval(self.held_out(terms) - self.held_out(_without(terms, term)))[0] > LEAST_GAIN)

    def _weights(self, terms: list[int]) -> Array:
        # The ridge matters only in a sample where a term vanishes, which would otherwise be singular.
        matrices = self.products[:, terms][:, :, terms] + 1e-15 * np.eye(len(terms))
        return np.linalg.solve(matrices, self.products[:, terms, -1:])[..., 0]


def _without(terms: list[int], term: int) -> list[int]:
    return [other for other in terms if other != term]


def _independent(correlations: Array, most: float) -> tuple[list[int], Array]:
    kept: list[int] = []
    collinear = np.zeros(correlations.shape, bool)
    for at in np.flatnonzero(np.isfinite(np.diag(correlations))).tolist():
        weights = np.linalg.solve(correlations[np.ix_(kept, kept)], correlations[kept, at])
        if weights @ correlations[kept, at] > most:
            collinear[at, kept] = np.abs(weights) > 0.1 * np.abs(weights).max()
        else:
            kept.append(at)
    return kept, collinear
