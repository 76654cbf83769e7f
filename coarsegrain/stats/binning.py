"""Groups of cells or of snapshots, such as the interior, bands of latitude, regions and seasons."""

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np

from coarsegrain.grid.flow import Array
from coarsegrain.stats.moments import Moments

MOST_BANDS = 18


@dataclass(frozen=True, eq=False)
class Binning:
    """The bins that each item belongs to, along named axes. Bins may overlap, and need not cover every item.

    Items that are in the same bins share a label. Sums are taken once for each label and then shared out among the
    bins, so their cost hardly depends on the number of bins.

    Attributes:
        labels: Each item's label, counted from zero.
        members: For each axis, a boolean array (label, bin).
    """

    labels: Array
    members: Mapping[str, Array]

    @classmethod
    def of(cls, **masks: Array) -> "Binning":
        """Build it from a boolean array (bin, ...) for each axis, whose other axes run over the items."""
        rows = np.concatenate([mask.reshape(len(mask), -1) for mask in masks.values()])
        # Neighbours are mostly alike, so only the first item of each run of like ones is sorted.
        starts = np.append(True, (rows[:, 1:] != rows[:, :-1]).any(axis=0))
        packed = np.ascontiguousarray(np.packbits(rows[:, starts], axis=0).T)
        _, first, labels = np.unique(packed.view(f"S{packed.shape[1]}").ravel(), True, True)
        items, shape = np.flatnonzero(starts)[first], next(iter(masks.values())).shape[1:]
        members = {axis: mask.reshape(len(mask), -1)[:, items].T for axis, mask in masks.items()}
        return cls(labels[np.cumsum(starts) - 1].reshape(shape), members)

    def part(self, labels: Array) -> "Binning":
        """The binning of the items that have these labels. Labels that none of them has are dropped."""
        used, own = np.unique(labels, return_inverse=True)
        return Binning(own, {axis: members[used] for axis, members in self.members.items()})

    def weighted(self, weight: Array, axes: tuple[str, ...], *bins: str, **terms: Array) -> Moments:
        """Weighted sums of the terms, on their own `axes` and then `bins`, over the items where all are finite."""
        weight = np.where(np.isfinite(sum(terms.values())), weight, 0)
        terms = {name: np.where(weight > 0, values, 0) * weight for name, values in terms.items()}
        return self.share_out(self.by_label(axes, weight=weight, **terms), *bins)

    def by_label(self, axes: tuple[str, ...] = (), **terms: Array) -> Moments:
        """Sum each term over the items of each label. A term has the named `axes` and then those of the items."""
        labels, values = self.labels.ravel(), np.stack(np.broadcast_arrays(*terms.values()))
        # Neighbours mostly share a label, and adding a run of them is several times faster than counting each.
        starts = np.flatnonzero(np.append(True, labels[1:] != labels[:-1]))
        runs = np.add.reduceat(values.reshape(-1, len(labels)), starts, axis=1, dtype=float)
        sums = np.array([np.bincount(labels[starts], row) for row in runs])
        sums = sums.reshape(*values.shape[: 1 + len(axes)], -1)
        return Moments((*axes, "label"), tuple(terms), np.moveaxis(sums, 0, -1))

    def share_out(self, sums: Moments, *axes: str) -> Moments:
        """Replace the last axis of `sums`, the label, by these axes. With two, each bin of one is cut by the other."""
        members = np.ones(sums.values.shape[-2], bool)
        for axis in axes:
            members = members[..., None, :] & self.members[axis].T
        flat = members.reshape(-1, members.shape[-1])
        values = np.zeros((*sums.values.shape[:-2], len(flat), len(sums.names)))
        values[..., flat.any(axis=1), :] = flat[flat.any(axis=1)].astype(float) @ sums.values
        shape = (*values.shape[:-2], *members.shape[:-1], len(sums.names))
        return Moments((*sums.axes[:-1], *axes), sums.names, values.reshape(shape))


def band_edges(least: float, most: float) -> Array:
    """The edges of bands of latitude or of y: round numbers that span the range."""
    span = most - least or 1.0
    widths = np.array([1, 2, 5, 10]) * 10 ** np.floor(np.log10(span / MOST_BANDS))
    width = widths[np.argmax(widths * MOST_BANDS >= span)]
    return width * np.arange(np.floor(least / width), np.floor(most / width) + 2)


def in_bands(position: Array, edges: Array) -> Array:
    """A mask (band, ...) for each band. The two outer bands take all that lies beyond them."""
    return np.equal.outer(np.arange(len(edges) - 1), np.searchsorted(edges[1:-1], position, side="right"))
