"""Where the boxes of a factor lie in a window, and sums over them. Also what every filter offers."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import Any, Protocol

import numpy as np

from coarsegrain.grid.flow import Array
from coarsegrain.grid.topology import Position
from coarsegrain.jit import kernel
from coarsegrain.physics.operators.centred import CentredGrid, plain, row_of
from coarsegrain.physics.operators.metrics import CENTRE, U, V

ByFactor = Callable[..., Array]
"""Gives a plane for a factor."""


class Filter(Protocol):
    """An average of fine fields, for every factor at once."""

    @property
    def grids(self) -> Mapping[int, Any]:
        """For each factor, the grid that the averaged fields lie on."""

    def apply(self, field: Array, position: Position = CENTRE, name: str = "") -> ByFactor:
        """The average of a (y, x) field. It lasts until another of the same position and `name` is asked for."""


@dataclass(frozen=True)
class Boxes:
    """The boxes of one factor in a window of fine cells."""

    factor: int
    corner: tuple[int, int]  # the first box's first fine cell
    shape: tuple[int, int]
    kept: tuple[slice, slice]  # those to give results for; the rest are halo

    @property
    def size(self) -> int:
        return self.shape[0] * self.shape[1]

    def sum(self, fine: Array, weights: Array | None = None, position: Position = CENTRE) -> Array:
        """The sum over each box's cells, or over the fine faces along each coarse face.

        A value whose weight is zero is left out, even if it is NaN. The weights may have a single row.
        """
        n, (rows, columns) = self.factor, position.value
        shape = self.shape[0] + rows, self.shape[1] + columns
        axes = zip(self.corner, self.shape, position.value, fine.shape, strict=True)
        if any(count and not 0 <= first <= size - extra - n * count for first, count, extra, size in axes):
            raise ValueError(f"{self.shape} boxes of {n} from {self.corner} do not fit in {fine.shape}.")
        out, weights = np.empty(shape), np.ones((1, fine.shape[1])) if weights is None else weights
        height, width = 1 if position is V else n, 1 if position is U else n
        add_boxes(
            plain(fine), weights, height, width, n, *self.corner, *shape, 0, np.empty(fine.shape[1]), out
        )
        return out

    def total(self, metric: Array, position: Position = CENTRE) -> Array:
        """The sum of a width or an area. Where a model gives land none, land counts as the others do."""
        known = metric > 0
        if known.all():
            return self.sum(metric, None, position)
        count = self.factor ** (2 if position is CENTRE else 1)
        with np.errstate(invalid="ignore", divide="ignore"):
            return self.sum(metric, plain(known), position) * (count / self.sum(known, None, position))

    def centres(self, fine: CentredGrid, wet_area: Array) -> tuple[Array, Array, Array, Array]:
        """dx, dy and area of each whole box, and the mean of the Coriolis parameter over its wet area."""
        with np.errstate(invalid="ignore", divide="ignore"):
            coriolis = self.sum(np.broadcast_to(fine.coriolis, fine.shape), wet_area) / self.sum(wet_area)
        dx, dy, area = map(self.total, (fine.dx, fine.dy, fine.area))
        return dx / self.factor, dy / self.factor, area, coriolis

    def wet(self, wet: Array) -> Array:
        """True for the boxes that are more than half water."""
        return 2 * self.sum(wet) > self.factor**2

    def near(self, marked: Array, reach: int) -> Array:
        """True for the boxes within `reach` fine cells of a marked one. `marked` has a ring of one cell."""
        for axis, (first, count) in enumerate(zip(self.corner, self.shape, strict=True)):
            running = np.insert(marked.cumsum(axis, np.int32), 0, 0, axis)
            starts = first + 1 + self.factor * np.arange(count)
            low, high = (
                running.take(at, axis, mode="clip") for at in (starts - reach, starts + self.factor + reach)
            )
            marked = high > low
        return marked

    def land(self, land: Array) -> Array:
        """The boxes that are not wet, from the fine land. Both masks have a ring of one cell beyond the grid.

        A box of the ring is land if its far side is dry, or the fine ring where that comes first. A corner of the
        ring is open sea only between open sides.
        """
        n, (row, column), (ny, nx) = self.factor, self.corner, self.shape
        coarse = np.pad(~self.wet(~land[1:-1, 1:-1]), 1)
        for cells, ring, (first, along), (count, length) in (
            (land, coarse, (row + 1, column + 1), (ny, nx)),
            (land.T, coarse.T, (column + 1, row + 1), (nx, ny)),
        ):
            far = np.clip([first - n, first + n * count + n - 1], 0, len(cells) - 1)
            ring[[0, -1], 1:-1] = cells[far, along : along + n * length].reshape(2, length, n).all(axis=2)
        for end, inner in ((0, 1), (-1, -2)):
            coarse[end, [0, -1]] = coarse[inner, [0, -1]] | coarse[end, [1, -2]]
        return coarse


def by_factor(planes: Array, boxes: Mapping[int, Boxes]) -> dict[int, Array]:
    """Views, (..., y, x), of an array whose last axis holds every factor's boxes in rising order."""
    views, first = {}, 0
    for n, layout in sorted(boxes.items()):
        views[n] = planes[..., first : first + layout.size].reshape(*planes.shape[:-1], *layout.shape)
        first += layout.size
    return views


@kernel
def add_boxes(
    values: Array, weights: Array, height: int, width: int, step: int,
    row: int, column: int, ny: int, nx: int, inset: int, work: Array, out: Array,
) -> None:  # fmt: skip
    """Sum ny × nx boxes that start `step` cells apart from [row, column], into `out` from [inset, inset]."""
    # Each box is summed afresh, since a cumulative sum would carry one NaN along the whole row.
    columns = work[: step * (nx - 1) + width]
    for j in range(ny if nx else 0):
        columns[:] = 0.0
        for at in range(row + step * j, row + step * j + height):
            cells, shares = values[at, column:], weights[row_of(weights, at), column:]
            for i in range(len(columns)):
                product = shares[i] * cells[i]
                columns[i] += product if shares[i] != 0 else 0.0
        total = out[inset + j, inset : inset + nx]
        total[:] = 0.0
        for offset in range(width):
            shifted = columns[offset:]
            if step == 1:  # spelt out, so that the compiler vectorises it
                for i in range(nx):
                    total[i] += shifted[i]
            else:
                for i in range(nx):
                    total[i] += shifted[step * i]
