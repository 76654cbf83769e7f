"""Fields that are read from files a window at a time, and fields that are computed from those."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from itertools import pairwise, product
from typing import Any, NamedTuple

import numpy as np

from coarsegrain.errors import InputError
from coarsegrain.grid.flow import DEEPEST, VANISHED, Array, Field, Mask, Plane
from coarsegrain.grid.topology import Position
from coarsegrain.io.formats.variable import NOT_A_VALUE, Packing, SourceVariable, StoredArray

Runs = list[tuple[slice, slice]]  # where in the result, and where in the block that was read


class Axes(NamedTuple):
    """The names of a variable's time, level, y and x dimensions. None marks an axis that it lacks."""

    t: str | None
    z: str | None
    y: str | None
    x: str | None

    @property
    def has_map(self) -> bool:
        """True if the variable has both horizontal axes."""
        return self.y is not None and self.x is not None


@dataclass(frozen=True, slots=True)
class OrientedArray:
    """A variable in one file, seen as (time, level, y, x)."""

    stored: StoredArray
    packing: Packing
    positions: tuple[int | None, ...]  # of the four axes among the stored dimensions
    ndim: int
    chunks: tuple[int, ...]  # along the four axes

    @classmethod
    def from_variable(
        cls, variable: SourceVariable, axes: Axes, scale: float = 1.0, offset: float = 0.0
    ) -> "OrientedArray":
        positions = tuple(None if dim is None else variable.dims.index(dim) for dim in axes)
        chunks = tuple(1 if at is None else variable.chunks[at] for at in positions)
        packing = variable.packing.converted(scale, offset)
        return cls(variable.stored, packing, positions, len(variable.dims), chunks)

    def read(self, picks: tuple[Array, ...], absent: float = np.nan, out: Array | None = None) -> Array:
        """`picks` holds the stored index of each position along the four axes, or -1 where there is none."""
        shape = tuple(map(len, picks))
        plans = [list(_blocks(pick, chunk)) for pick, chunk in zip(picks, self.chunks, strict=True)]
        for blocks in product(*plans):
            raw = self._block([source for source, _ in blocks])
            if out is None:
                whole = all(
                    runs == [(slice(0, n), slice(0, n, 1))]
                    for (_, runs), n in zip(blocks, shape, strict=True)
                )
                usable = raw.dtype == self.packing.dtype and raw.flags.c_contiguous
                if whole and usable and (raw.flags.writeable or self.packing.is_plain):
                    out = raw
                    break
                out = np.empty(shape, self.packing.dtype)
            for runs in product(*(runs for _, runs in blocks)):
                target, source = zip(*runs, strict=True)
                out[target] = raw[source]
        if out is None:
            out = np.empty(shape, self.packing.dtype)
        if not self.packing.is_plain:
            self.packing.unpack(out)
        for axis, pick in enumerate(picks):
            if (pick < 0).any():
                np.moveaxis(out, axis, 0)[pick < 0] = absent
        return out

    def _block(self, slices: list[slice]) -> Array:
        index = [slice(0, 1)] * self.ndim
        for at, part in zip(self.positions, slices, strict=True):
            if at is not None:
                index[at] = part
        order = [at for at in self.positions if at is not None]
        raw = np.moveaxis(self.stored.read(tuple(index)), order, range(len(order)))
        return raw.reshape([part.stop - part.start for part in slices])


def _blocks(picks: Array, chunk: int) -> Iterator[tuple[slice, Runs]]:
    """Slices that cover the picked indices, such that each needed chunk is read once and no other is read."""
    needed = np.unique(picks[picks >= 0])
    breaks = np.flatnonzero((np.diff(needed) > 1) & (np.diff(needed // chunk) > 0)) + 1
    for group in np.split(needed, breaks) if needed.size else ():
        low, high = int(group[0]), int(group[-1]) + 1
        targets = np.flatnonzero((picks >= low) & (picks < high))
        yield slice(low, high), _runs(targets, picks[targets] - low)


def _runs(targets: Array, sources: Array) -> Runs:
    """The mapping from `sources` to `targets` as pairs of slices, which copy far faster than lists of indices."""
    runs = []
    while targets.size:
        steps = np.diff(sources)
        step = int(steps[0]) if steps.size else 0
        even = (np.diff(targets) == 1) & (steps == step) & (step != 0)
        length = 1 + (len(even) if even.all() else int(even.argmin()))
        step = step if length > 1 else 1
        first, start = int(targets[0]), int(sources[0])
        stop = start + step * length
        runs.append((slice(first, first + length), slice(start, stop if stop >= 0 else None, step)))
        targets, sources = targets[length:], sources[length:]
    return runs


@dataclass(frozen=True, eq=False)
class StoredField:
    """A Field that is read from one variable in any number of files."""

    name: str
    views: tuple[OrientedArray, ...]
    piece: Array  # for each snapshot, its view
    record: Array  # and its index there
    labels: tuple[str, ...]
    levels: Array  # stored indices, as `OrientedArray.read` takes them
    rows: Array
    columns: Array
    absent: float = np.nan  # on a face that the files lack
    limit: float = NOT_A_VALUE  # a value of this size is missing
    fills: tuple[float, ...] = ()  # and so are these

    @property
    def time_chunks(self) -> Array:
        lengths = np.array([view.chunks[0] for view in self.views])[self.piece]
        chunks = self.piece * (self.record.max() + 1) + self.record // lengths
        return np.concatenate([[0], np.cumsum(np.diff(chunks) != 0)])

    @property
    def chunk_shape(self) -> tuple[int, int, int]:
        _, levels, rows, columns = self.views[0].chunks
        return levels, rows, columns

    @property
    def itemsize(self) -> int:
        return max(view.packing.dtype.itemsize for view in self.views)

    def read(self, times: Array, levels: Array, rows: slice, columns: slice) -> Array:
        times = np.asarray(times, dtype=np.intp)
        space = (self.levels[np.asarray(levels, dtype=np.intp)], self.rows[rows], self.columns[columns])
        pieces, dtype = self.piece[times], np.dtype(f"f{self.itemsize}")
        if times.size and (pieces == pieces[0]).all():
            return self._without_fill_values(self._read(times, space, None).astype(dtype, copy=False))
        out = np.empty((len(times), *map(len, space)), dtype)
        edges = [0, *(np.flatnonzero(np.diff(pieces)) + 1), len(times)] if times.size else []
        for start, stop in pairwise(edges):
            self._read(times[start:stop], space, out[start:stop])
        return self._without_fill_values(out)

    def _without_fill_values(self, values: Array) -> Array:
        """Turn fill values into NaN. Finding the extremes first costs less than a mask of every value."""
        low, high = (extreme.reduce(values, None, initial=0) for extreme in (np.fmin, np.fmax))
        for fill in self.fills:
            if low <= fill + (near := 1e-6 * abs(fill)) and high >= fill - near:
                values = np.where(np.abs(values - fill) <= near, np.nan, values)
        if max(-low, high) < self.limit:
            return values
        return np.where(np.abs(values) < self.limit, values, np.nan)

    def _read(self, times: Array, space: tuple[Array, ...], out: Array | None) -> Array:
        try:
            return self.views[self.piece[times[0]]].read((self.record[times], *space), self.absent, out)
        except InputError as error:
            when = " to ".join(dict.fromkeys(self.labels[time] for time in (times[0], times[-1])))
            raise InputError(f"'{self.name}' at {when}: {error}") from None


@dataclass(frozen=True, eq=False)
class Derived:
    """The base of a Field that is computed from `source`, and has its chunks."""

    source: Field

    @property
    def time_chunks(self) -> Array:
        return self.source.time_chunks

    @property
    def chunk_shape(self) -> tuple[int, int, int]:
        return self.source.chunk_shape

    @property
    def itemsize(self) -> int:
        return self.source.itemsize


@dataclass(frozen=True, eq=False)
class AtCentres(Derived):
    """A field at cell centres, from the faces or corners around each cell, which `reduce` combines."""

    staggered: tuple[tuple[Field, Position], ...]
    shape: tuple[int, int]
    reduce: Callable[..., Array]

    def read(self, times: Array, levels: Array, rows: slice, columns: slice) -> Array:
        (south, north, _), (west, east, _) = rows.indices(self.shape[0]), columns.indices(self.shape[1])
        around = []
        for field, (dy, dx) in ((field, position.value) for field, position in self.staggered):
            values = field.read(times, levels, slice(south, north + dy), slice(west, east + dx))
            for j, i in product(range(dy + 1), range(dx + 1)):
                around.append(values[..., j : j + north - south, i : i + east - west])
        return self.reduce(around, axis=0).astype(f"f{self.itemsize}", copy=False)


@dataclass(frozen=True, eq=False)
class InterfaceDifference(Derived):
    """Each level's value on the interface above it, less that on the interface below."""

    above: Array  # for each level, the source's index of that interface; -1 where it has none
    below: Array

    def read(self, times: Array, levels: Array, rows: slice, columns: slice) -> Array:
        return np.subtract(*self.sides(times, levels, rows, columns))

    def sides(self, times: Array, levels: Array, rows: slice, columns: slice) -> list[Array]:
        """The values above and below each level; NaN where the source lacks the interface."""
        sides = self.above[levels], self.below[levels]
        needed = np.setdiff1d(sides, [-1]) if np.max(sides) >= 0 else np.zeros(1, int)
        values = self.source.read(times, needed, rows, columns)
        found = [values[:, np.searchsorted(needed, picks)] for picks in sides]
        for side, picks in zip(found, sides, strict=True):
            side[:, picks < 0] = np.nan
        return found


@dataclass(frozen=True, eq=False)
class InterfaceMean(InterfaceDifference):
    """A field at each level's own depth, from the interfaces above and below it."""

    share: Array  # for each level, the weight of the interface below
    closed: Array  # for each level, True if the interface that it lacks is the sea floor or the surface

    def read(self, times: Array, levels: Array, rows: slice, columns: slice) -> Array:
        upper, lower = self.sides(times, levels, rows, columns)
        # w is zero on the sea floor, which files may mark as missing.
        lower[np.isnan(lower) & ((self.below >= 0) | self.closed)[levels, None, None]] = 0
        upper[:, ((self.above < 0) & self.closed)[levels]] = 0
        share = self.share[levels, None, None].astype(upper.dtype)
        return (1 - share) * upper + share * lower


@dataclass(frozen=True, eq=False)
class ComputedField(Derived):
    """A function of the source's value at each point, and of `others`: fields, planes, or level profiles."""

    function: Callable[..., Array]
    others: tuple[Field | Plane | Array, ...] = ()

    @property
    def itemsize(self) -> int:
        return 8 if self.others else self.source.itemsize

    def read(self, times: Array, levels: Array, rows: slice, columns: slice) -> Array:
        def values_of(one: Any) -> Array:
            if hasattr(one, "read"):
                return one.read(times, levels, rows, columns)
            return one[levels, None, None] if len(one.shape) == 1 else one[rows, columns]

        inputs = [np.asarray(values_of(one), f"f{self.itemsize}") for one in (self.source, *self.others)]
        with np.errstate(invalid="ignore", divide="ignore", over="ignore"):  # land may hold anything
            return self.function(*inputs)


@dataclass(frozen=True, eq=False)
class LevelValues:
    """A field that has one value on each level, at all times."""

    values: Array
    shape: tuple[int, int]
    time_chunks: Array
    chunk_shape = (1, 1, 1)
    itemsize = 8

    def read(self, times: Array, levels: Array, rows: slice, columns: slice) -> Array:
        whole = np.broadcast_to(self.values[levels, None, None], (len(times), len(levels), *self.shape))
        return whole[..., rows, columns].astype(float)


@dataclass(frozen=True, eq=False)
class CheckedThickness(Derived):
    """A thickness that is zero where it is missing, and is refused where it is negative or absurd.

    At cell centres it is NaN on land, as `ocean` has it. Layers are water wherever the `top` one is.
    On faces there is no mask, and a dry face may hold anything, so it is water wherever `velocity` moves.
    """

    name: str
    labels: tuple[str, ...]
    ocean: Mask | None = None
    top: int | None = None
    velocity: Field | None = None

    def read(self, times: Array, levels: Array, rows: slice, columns: slice) -> Array:
        values = self.source.read(times, levels, rows, columns)
        wet: Array = np.ones(1, bool)
        if self.ocean is not None:
            wet = np.array([self.ocean.read(level, rows, columns) for level in levels.tolist()])
            wet |= False if self.top is None else self.ocean.read(self.top, rows, columns)
        is_absurd = ((values < -VANISHED) | (values > DEEPEST)) & wet
        if self.velocity is not None and is_absurd.any():
            moves = np.abs(self.velocity.read(times, levels, rows, columns)) > 0
            values, is_absurd = np.where(is_absurd & ~moves, 0, values), is_absurd & moves
        if is_absurd.any():
            time, level, *_ = at = tuple(np.argwhere(is_absurd)[0])
            raise InputError(
                f"'{self.name}' gives level {levels[level]} a thickness of {values[at]:.6g} m at "
                f"{self.labels[times[time]]}, which is impossible. Correct its values, units or fill value."
            )
        return np.where(wet, np.fmax(values, 0), np.nan)
