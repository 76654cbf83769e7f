"""Horizontal arrays that are read or worked out a window at a time, so that a large grid costs no memory."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import partial

import numpy as np

from coarsegrain.grid.flow import Array, Plane, Repeated
from coarsegrain.grid.topology import Crossing, Topology, Window
from coarsegrain.grid.window import plane_reader
from coarsegrain.io.lazy.fields import OrientedArray

WHOLE = (slice(None), slice(None))
_MOST_IN_MEMORY = 30_000  # cells; a larger plane stays lazy, so that a Flow pickles small
_INSPECTED = 2_000_000


@dataclass(frozen=True, eq=False)
class StoredPlane:
    view: OrientedArray
    rows: Array
    columns: Array

    @property
    def shape(self) -> tuple[int, int]:
        return len(self.rows), len(self.columns)

    def __getitem__(self, window: tuple[slice, slice], /) -> Array:
        picks = (np.array([0]), np.array([0]), self.rows[window[0]], self.columns[window[1]])
        return self.view.read(picks)[0, 0].astype(np.float64, copy=False)


@dataclass(frozen=True, eq=False)
class ComputedPlane:
    """A function of other planes, which may each be a row or column longer. It may look `halo` cells away."""

    function: Callable[..., Array]
    inputs: tuple[Plane, ...]
    shape: tuple[int, ...]
    halo: int = 0
    seams: Topology | None = None  # across which the halo is read
    partner: Plane | None = None  # what the inputs become in a quarter turn, if they are not scalars

    def __getitem__(self, window: tuple[slice, slice], /) -> Array:
        rows, columns = (range(size)[part] for part, size in zip(window, self.shape, strict=True))
        seams = self.seams or Topology((self.shape[0], self.shape[1]))
        ny, nx = seams.shape
        y, x = (range(min(a.start, n - 1), min(a.stop, n)) for a, n in ((rows, ny), (columns, nx)))
        cells = Window(y, x)
        crossing, blocks = Crossing(None if self.partner is None else plane_reader(self.partner)), []
        for part in seams.split(cells):
            wide = seams.grown(part, self.halo)
            inputs = (
                seams.pad(plane_reader(plane), wide, seams.position_of(plane.shape), crossing=crossing)
                for plane in self.inputs
            )
            with np.errstate(invalid="ignore", divide="ignore"):
                values = self.function(*inputs)
            last = rows.stop if part.rows.stop == cells.rows.stop else part.rows.stop
            own = Window(range(max(rows.start, part.rows.start), last), range(columns.start, columns.stop))
            blocks.append(values[own.within(wide)])
        return (np.concatenate(blocks) if blocks[1:] else blocks[0])[:: rows.step, :: columns.step]


def pointwise(function: Callable[..., Array], *inputs: Plane) -> Plane:
    """A function of each cell's own values."""
    shape = inputs[0].shape
    repeated = [plane.values for plane in inputs if isinstance(plane, Repeated)]
    if len(repeated) == len(inputs) and min(np.broadcast_shapes(*(values.shape for values in repeated))) == 1:
        with np.errstate(invalid="ignore", divide="ignore"):
            return Repeated(function(*repeated), (shape[0], shape[1]))
    return ComputedPlane(function, inputs, shape)


def constant(value: float, shape: tuple[int, ...]) -> Repeated:
    return Repeated(np.full((1, 1), float(value)), (shape[0], shape[1]))


def rectilinear(x: Plane, y: Plane) -> tuple[Array, Array] | None:
    """The row of x and the column of y, if each varies along its own axis only."""
    if isinstance(x, Repeated) and isinstance(y, Repeated) and x.values.shape[0] == y.values.shape[1] == 1:
        return x.values, y.values
    return None


def settled(plane: Plane) -> Plane:
    """The cheapest form of a plane: Repeated if it can be, an array if it is small, or else as it is."""
    ny, nx = plane.shape
    if isinstance(plane, Repeated):
        values = plane.values
    elif ny * nx <= _MOST_IN_MEMORY or (ny * nx <= _INSPECTED and _may_repeat(plane)):
        values = plane[WHOLE]
    else:
        return plane
    compact = values
    for axis in (0, 1):
        low, high = np.fmin.reduce(compact, axis, keepdims=True), np.fmax.reduce(compact, axis, keepdims=True)
        if np.array_equal(low, high):
            compact = low
    if min(compact.shape) == 1:
        return Repeated(np.array(compact), (ny, nx))
    return np.array(values) if ny * nx <= _MOST_IN_MEMORY else plane


def _may_repeat(plane: Plane) -> bool:
    values = plane[sample(plane.shape, 16)]
    return any(not (np.abs(np.diff(values, axis=axis)) > 0).any() for axis in (0, 1))


def sample(shape: tuple[int, ...], size: int = 400) -> tuple[slice, slice]:
    """A window in the middle of a large plane, or all of a small one."""
    rows, columns = (slice(max(n - size, 0) // 2, min((n + size) // 2, n)) for n in shape)
    return rows, columns


def shifted(values: Array, axis: int, by: int) -> Array:
    """Each cell's neighbour `by` cells along an axis (-2 for y, -1 for x); NaN past the edge."""
    moved = np.roll(values, -by, axis)
    np.moveaxis(moved, axis, 0)[slice(-by, None) if by > 0 else slice(0, -by)] = np.nan
    return moved


def neighbours(flags: Array) -> Array:
    """How many of each cell's four neighbours are flagged."""
    padded = np.pad(flags, 1).astype(np.int8)
    return padded[2:, 1:-1] + padded[:-2, 1:-1] + padded[1:-1, 2:] + padded[1:-1, :-2]


def extended(values: Array, axis: int) -> Array:
    """Fill the missing values that border on known ones, by continuing those in a straight line."""
    if not np.isnan(values).any():
        return values
    near = [shifted(values, axis, by) for by in (-1, 1)]
    guesses = [(near[0] + near[1]) / 2]
    guesses += [2 * one - shifted(values, axis, by) for one, by in zip(near, (-2, 2), strict=True)]
    for guess in (*guesses, *near):
        values = np.where(np.isnan(values), guess, values)
    return values


def midway(values: Array, axes: tuple[int, ...]) -> Array:
    """Average from faces or corners to the centres between them."""
    for axis in axes:
        values = extended(values, axis)
    for axis in axes:
        values = np.moveaxis(values, axis, 0)
        values = np.moveaxis((values[1:] + values[:-1]) / 2, 0, axis)
    return values


def centred(
    plane: Plane, shape: tuple[int, int], seams: Topology | None, partner: Plane | None = None
) -> Plane:
    axes = tuple(axis for axis in (-2, -1) if plane.shape[axis] > shape[axis])
    return ComputedPlane(partial(midway, axes=axes), (plane,), shape, 2, seams, partner)
