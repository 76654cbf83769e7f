"""Which cells lie beyond each edge of a grid. This is the one place that fills a halo."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from enum import Enum
from typing import Any

import numpy as np
from numpy.typing import NDArray

Array = NDArray[Any]
Reader = Callable[[slice, slice], Array]
"""Gives (..., y, x) for rows and columns that lie within the grid."""
Sides = tuple[tuple[bool, bool], ...]
"""One flag for each side, as ((south, north), (west, east))."""


class Position(Enum):
    """Where values lie in a cell. The value is how many more rows and columns they have than the cells.

    Index [j, i] is the west face, the south face or the south-west corner of cell [j, i].
    """

    CENTRE = (0, 0)
    U = (0, 1)
    V = (1, 0)
    CORNER = (1, 1)


@dataclass(frozen=True)
class Crossing:
    """How a quantity changes across a seam, where the grid's axes turn. By default it is a scalar."""

    partner: Reader | None = None  # what it becomes in a quarter turn, as u becomes v and dx becomes dy
    component: int | None = None  # 0 or 1 for the x or y component of a vector, which may change sign
    stand_in: float | None = np.nan  # for cells that do not exist; None takes the mean of the others

    def turned(self, values: Array, turns: int) -> Array:
        """Values, (..., y, x), from a face whose axes lie so many quarter turns clockwise from ours."""
        values = np.rot90(values, turns, axes=(-2, -1))
        return values if self.sign(turns) > 0 else -values

    def sign(self, turns: int) -> int:
        return -1 if self.component is not None and (turns + self.component) % 4 > 1 else 1


SCALAR = Crossing()


@dataclass(frozen=True)
class Window:
    """Rows and columns of cells. They may run past either end of the grid."""

    rows: range
    columns: range
    face: int | None = None  # on a grid of several faces, the one whose surroundings fill the halo

    @property
    def axes(self) -> tuple[range, range]:
        return self.rows, self.columns

    @property
    def shape(self) -> tuple[int, int]:
        return len(self.rows), len(self.columns)

    def part(self, rows: slice, columns: slice = slice(None)) -> "Window":
        """Some of this window's rows and columns, counted from its first."""
        return replace(self, rows=self.rows[rows], columns=self.columns[columns])

    def within(self, outer: "Window") -> tuple[slice, slice]:
        """Where this window lies in arrays that were read for `outer`."""
        row, column = self.rows.start - outer.rows.start, self.columns.start - outer.columns.start
        return slice(row, row + len(self.rows)), slice(column, column + len(self.columns))


@dataclass(frozen=True)
class Topology:
    """A grid of `shape` cells, (y, x). Each side is either joined to other cells or an edge, where the data end.

    Whether an edge is a wall or open ocean depends on the level and on the flow through it.
    """

    shape: tuple[int, int]
    periodic: tuple[bool, bool] = (False, False)  # (y, x)

    @property
    def faces(self) -> list[Window]:
        """The cells of each face. Most grids have only one."""
        return [Window(range(self.shape[0]), range(self.shape[1]))]

    def position_of(self, shape: tuple[int, ...]) -> Position:
        """Where the values of a horizontal array lie, which its shape tells."""
        return Position((shape[0] - self.shape[0], shape[1] - self.shape[1]))

    def split(self, window: Window) -> list[Window]:
        """The part of a window that lies on each face."""
        faces, rows = self.faces, window.rows
        shared = [range(max(face.rows.start, rows.start), min(face.rows.stop, rows.stop)) for face in faces]
        return [
            Window(own, window.columns, face.face) for face, own in zip(faces, shared, strict=True) if own
        ]

    def crossed_by(self, factor: int) -> Sides:
        """True for each side beyond which the boxes of a factor continue."""
        y, x = (wraps and size % factor == 0 for wraps, size in zip(self.periodic, self.shape, strict=True))
        return (y, y), (x, x)

    def missing(self, window: Window) -> Array:
        """True in the cells of a halo that do not exist, as beyond the corner of a cube, (y, x)."""
        return np.zeros(window.shape, bool)

    def share(self, window: Window) -> Array:
        """The weight of each row in a sum over the grid, (y, 1). It is a half where cells are held twice."""
        return np.ones((len(window.rows), 1))

    def edges(self, window: Window) -> Sides:
        """True for each side of a window that reaches an edge."""
        return tuple(
            (not wraps and cells.start <= 0, not wraps and cells.stop >= size)
            for cells, size, wraps in zip(window.axes, self.shape, self.periodic, strict=True)
        )

    def on_edge(self, window: Window) -> Array:
        """True in the cells of a window that lie along an edge, (y, x)."""
        marked = np.zeros(window.shape, bool)
        for axis, sides in enumerate(self.edges(window)):
            for end in (0, -1):
                np.moveaxis(marked, axis, 0)[end] |= sides[end]
        return marked

    def grown(self, window: Window, halo: int | tuple[int, int]) -> Window:
        """The window with a halo of so many cells, or of so many rows and columns, which stops at an edge."""
        halos = halo if isinstance(halo, tuple) else (halo, halo)
        rows, columns = (
            self._inside(axis, range(cells.start - halos[axis], cells.stop + halos[axis]))
            for axis, cells in enumerate(window.axes)
        )
        return replace(window, rows=rows, columns=columns)

    def cut(self, window: Window) -> "Topology":
        """The topology of a window taken as a grid of its own. Only an axis that it spans whole still wraps."""
        y, x = (wraps and a == b for wraps, a, b in zip(self.periodic, window.shape, self.shape, strict=True))
        return Topology(window.shape, (y, x))

    def pad(
        self,
        read: Reader,
        window: Window,
        position: Position,
        fill: float = np.nan,
        crossing: Crossing = SCALAR,
    ) -> Array:
        """The values at a position in the cells of a window, (..., y, x), wherever the window lies.

        A periodic axis wraps. Beyond an edge stands `fill`: NaN for open ocean, and zero or False for a wall.
        """
        inside = self.grown(window, 0)
        (rows, row_order), (columns, column_order) = map(_parts, inside.axes, self.shape, position.value)
        blocks = [[read(y, x) for x in columns] for y in rows]
        values = blocks[0][0] if len(rows) == len(columns) == 1 else np.block(blocks)
        for axis, order in ((-2, row_order), (-1, column_order)):
            if order is not None:
                values = values.take(order, axis=axis)
        if inside == window:
            return values
        widths = [(a.start - b.start, b.stop - a.stop) for a, b in zip(inside.axes, window.axes, strict=True)]
        return np.pad(values, [(0, 0)] * (values.ndim - 2) + widths, constant_values=fill)

    def _inside(self, axis: int, cells: range) -> range:
        return cells if self.periodic[axis] else range(max(cells.start, 0), min(cells.stop, self.shape[axis]))


def _parts(cells: range, size: int, overhang: int) -> tuple[list[slice], Array | None]:
    """The slices to read along one axis, none of them twice, and the order in which to lay out their values."""
    start, stop = cells.start, cells.stop + overhang
    if start >= 0 and cells.stop <= size:
        return [slice(start, stop)], None
    if stop - start >= size:
        return [slice(0, size)], np.arange(start, stop) % size
    start, stop = start % size, start % size + stop - start
    return ([slice(start, stop)] if stop <= size else [slice(start, size), slice(0, stop - size)]), None
