"""Maps of the means and covariances of several fields, about a time mean, a climatology or a drift.

A snapshot counts in a cell only if every field is finite there. All covariances then come from the same
samples, which is what makes the bounds on the eddy stress hold.
"""

import itertools
from collections.abc import Iterable, Iterator, Mapping
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from coarsegrain.grid.flow import Array
from coarsegrain.jit import helper, kernel
from coarsegrain.stats.folding import BATCH, COUNT, add_products, shares

MOST_FIELDS = 6  # the loop is compiled once, for this many
ROUND_OFF = 1e-12  # what removing a drift leaves of a variance that was all drift


@dataclass(frozen=True, eq=False)
class MeanTerms:
    """How the mean depends on time: it is one value for each group of snapshots, or a line in `time`."""

    group: Array  # for each snapshot, from 0
    time: Array | None = None

    @property
    def groups(self) -> int:
        return int(self.group.max()) + 1


class Covariances:
    """`arrays` has "means" (y, group, 1 + field, x), whose first row is the count, and "products" (y, pair, x).

    Add and merge everything before asking for a result.
    """

    def __init__(self, names: tuple[str, ...], terms: MeanTerms, arrays: Mapping[str, Array]) -> None:
        self.names, self.terms, self.arrays = _with_time(names, terms), terms, arrays
        # Views as maps: (group, 1 + field, y, x) and (pair, y, x).
        self._means, self._products = (np.moveaxis(arrays[key], 0, -2) for key in ("means", "products"))
        self._count = self._means[:, COUNT]
        pairs = itertools.combinations_with_replacement(range(len(self.names)), 2)
        self._variances: dict[str, Array] = {}
        self._pairs = list(pairs)[: len(self._products)]

    @classmethod
    def empty(
        cls, names: tuple[str, ...], terms: MeanTerms, shape: tuple[int, int], means_only: bool = False
    ) -> "Covariances":
        size, (ny, nx) = len(_with_time(names, terms)), shape
        arrays = {
            "means": np.zeros((ny, terms.groups, 1 + size, nx)),
            "products": np.zeros((ny, 0 if means_only else size * (size + 1) // 2, nx)),
        }
        return cls(names, terms, arrays)

    def add(self, batch: Mapping[int, Mapping[str, Array]]) -> None:
        """Up to BATCH snapshots' fields, by their index in the record."""
        values = []
        for snapshot, fields in batch.items():
            if self.terms.time is not None:
                fields = {**fields, "time": np.full(self._count.shape[1:], self.terms.time[snapshot])}
            values += [_of_one_type(fields[name]) for name in self.names]
        values += values[:1] * (BATCH * MOST_FIELDS - len(values))
        groups = self.terms.group[list(batch)]
        _add(tuple(values), groups, self.arrays["means"], self.arrays["products"], *self._scratch())

    def merge(self, other: "Covariances", sign: float = 1.0) -> None:
        """Add the other's samples, or with a `sign` of −1 take them out."""
        own, added = self.arrays, other.arrays
        _merge(own["means"], own["products"], added["means"], added["products"], sign, *self._scratch())

    def forget(self, cells: Array) -> None:
        """Drop all the samples of these cells."""
        for maps in (self._means, self._products):
            np.copyto(maps, 0, where=cells)

    @cached_property
    def samples(self) -> Array:
        return self._count.sum(axis=0)

    def mean(self, name: str) -> Array:
        """Over the whole record, whatever the terms of the mean."""
        if self.terms.groups == 1:
            return np.where(self.samples > 0, self._group_means(name)[0], np.nan)
        with np.errstate(invalid="ignore"):
            return (self._count * self._group_means(name)).sum(axis=0) / self.samples

    def baseline(self, name: str) -> "Baseline":
        """The mean that eddies depart from, at any snapshot."""
        means = np.where(self._count > 0, self._group_means(name), np.nan)
        if self.terms.time is None:
            return Baseline(self.terms, means)
        with np.errstate(divide="ignore", invalid="ignore"):
            rate = self._product(name, "time") / self._product("time", "time")
            return Baseline(self.terms, means - rate * self.mean("time"), rate)

    def variance(self, name: str) -> Array:
        """NaN unless the mean leaves two degrees of freedom: with one, every ellipse is a line."""
        if name not in self._variances:
            residual = self._residual(name, name)
            if self.terms.time is not None:
                residual = np.where(residual > ROUND_OFF * self._product(name, name), residual, 0)
            self._variances[name] = residual * self._weight
        return self._variances[name]

    def covariance(self, one: str, other: str) -> Array:
        bound = np.sqrt(self.variance(one) * self.variance(other))
        return np.clip(self._residual(one, other) * self._weight, -bound, bound)

    @cached_property
    def _weight(self) -> Array:
        fitted = (self._count > 0).sum(axis=0) + (self.terms.time is not None)
        return 1 / np.where(self.samples - fitted >= 2, self.samples, np.nan)

    def _scratch(self) -> tuple[Array, ...]:
        """For the loops: three rows, and each field's gaps from the mean, plain and weighted."""
        width = self._count.shape[-1]
        return np.empty((3, width)), *np.zeros((2, len(self.names), BATCH, width))

    def _group_means(self, name: str) -> Array:
        return self._means[:, 1 + self.names.index(name)]

    def _product(self, one: str, other: str) -> Array:
        a, b = sorted((self.names.index(one), self.names.index(other)))
        return self._products[self._pairs.index((a, b))]

    def _residual(self, one: str, other: str) -> Array:
        if self.terms.time is None:
            return self._product(one, other)
        with np.errstate(divide="ignore", invalid="ignore"):
            drift = self._product(one, "time") * self._product(other, "time") / self._product("time", "time")
        return self._product(one, other) - drift


@dataclass(frozen=True, eq=False)
class Baseline:
    terms: MeanTerms
    means: Array
    rate: Array | None = None

    def at(self, snapshot: int) -> Array:
        mean = self.means[self.terms.group[snapshot]]
        return mean if self.terms.time is None else mean + self.rate * self.terms.time[snapshot]


def _with_time(names: tuple[str, ...], terms: MeanTerms) -> tuple[str, ...]:
    return names if terms.time is None else (*names, "time")


def _of_one_type(values: Array) -> Array:
    """Numba indexes a tuple only if its arrays agree in precision, layout and whether they can be written."""
    view = np.ascontiguousarray(values, np.float64).view()
    view.flags.writeable = False
    return view


def batches(snapshots: Iterable[tuple[int, Mapping[str, Array]]]) -> Iterator[dict[int, Mapping[str, Array]]]:
    remaining = iter(snapshots)
    while batch := dict(itertools.islice(remaining, BATCH)):
        yield batch


@kernel
def _add(
    values: tuple[Array, ...], groups: Array, means: Array, products: Array, work: Array, gaps: Array, weighted: Array
) -> None:  # fmt: skip
    """Welford's update, a row at a time so that the row's batch stays in the processor's cache."""
    fields, (known, share, weight) = len(gaps), (work[0], work[1], work[2])
    for j in range(len(means)):
        for t in range(len(groups)):
            own = means[j, groups[t]]
            for a in range(fields):
                row = values[t * fields + a][j]
                for i in range(len(known)):
                    known[i] = (known[i] if a else 1.0) if abs(row[i]) < np.inf else 0.0
            _count(known, 1.0, own[COUNT], share, weight)
            for a in range(fields):
                _move_mean(values[t * fields + a][j], share, weight, own[1 + a], gaps[a, t], weighted[a, t])
        pair = 0
        for a in range(fields if products.shape[1] else 0):
            for b in range(a, fields):
                add_products(gaps[a], weighted[b], products[j, pair])
                pair += 1


@kernel
def _merge(
    means: Array, products: Array, other_means: Array, other_products: Array, sign: float,
    work: Array, gaps: Array, weighted: Array,
) -> None:  # fmt: skip
    fields, share, weight = len(gaps), work[1], work[2]
    for j in range(len(means)):
        for group in range(means.shape[1]):
            own, other, within = means[j, group], other_means[j, group], 0.0 if group else sign
            _count(other[COUNT], sign, own[COUNT], share, weight)
            for a in range(fields):
                _move_mean(other[1 + a], share, weight, own[1 + a], gaps[a, 0], weighted[a, 0])
            pair = 0
            for a in range(fields if products.shape[1] else 0):
                for b in range(a, fields):
                    for i in range(len(share)):
                        products[j, pair, i] += (
                            gaps[a, 0, i] * weighted[b, 0, i] + within * other_products[j, pair, i]
                        )
                    pair += 1


@helper
def _count(added: Array, sign: float, count: Array, share: Array, weight: Array) -> None:
    for i in range(len(count)):
        share[i], weight[i] = shares(count[i], sign * added[i])
        count[i] += sign * added[i]


@helper
def _move_mean(values: Array, share: Array, weight: Array, mean: Array, gaps: Array, weighted: Array) -> None:
    for i in range(len(mean)):
        difference = values[i] - mean[i]
        gap = difference if share[i] != 0.0 else 0.0
        mean[i] += share[i] * gap
        gaps[i], weighted[i] = gap, weight[i] * gap
