"""The lengths, areas and masks of a C-grid, and the two-point moves between its points.

Shapes tell the position: centres (ny, nx), u faces (ny, nx + 1), v faces (ny + 1, nx) and corners (ny + 1, nx + 1).
"""

import copy
from collections.abc import Mapping
from functools import cached_property
from typing import NamedTuple

import numpy as np

from coarsegrain.grid.flow import Array
from coarsegrain.grid.topology import Position
from coarsegrain.physics.operators.centred import CentredGrid

Y, X = 0, 1
CENTRE, U, V, CORNER = Position


def pair(a: Array, axis: int) -> tuple[Array, Array]:
    return (a[:-1], a[1:]) if axis == Y else (a[:, :-1], a[:, 1:])


def difference(a: Array, axis: int) -> Array:
    before, after = pair(a, axis)
    return after - before


def mean(a: Array, axis: int) -> Array:
    before, after = pair(a, axis)
    return 0.5 * (before + after)


def outward(a: Array, axis: int) -> Array:
    """Add NaN at both ends, so that a difference or a mean lands on the outer points too."""
    wider = np.full((a.shape[0] + 2 * (axis == Y), a.shape[1] + 2 * (axis == X)), np.nan)
    wider[np.s_[1:-1] if axis == Y else np.s_[:, 1:-1]] = a
    return wider


def at_centres(corners: Array) -> Array:
    return mean(mean(corners, X), Y)


def position_of(values: Array, cells: tuple[int, ...]) -> Position:
    return Position((values.shape[0] - cells[0], values.shape[1] - cells[1]))


def land_around(wet: Array) -> Array:
    """The dry cells, with a ring beyond the grid in which each row and column goes on as it ends."""
    return np.pad(~wet, 1, mode="edge")


def masks_of(cells: Array, rule: np.ufunc = np.logical_and) -> dict[Position, Array]:
    """From a mask of cells that has a ring beyond the grid: the points with all of their cells in it, or with any."""
    across_x, across_y = rule(*pair(cells, X)), rule(*pair(cells, Y))
    masks = cells[1:-1, 1:-1], across_x[1:-1], across_y[:, 1:-1], rule(*pair(across_x, Y))
    return {position: np.array(mask, order="C") for position, mask in zip(Position, masks, strict=True)}


def beside(cells: Array, values: Array) -> Array:
    """True at the points where `values` lie that touch any of these cells."""
    return masks_of(np.pad(cells, 1), np.logical_or)[position_of(values, cells.shape)]


class Metrics:
    """Lengths, areas and masks at the four positions of a C-grid.

    `land` marks the dry cells, with a ring of one cell beyond the grid. A face is wet if both its cells are, and a
    corner if all four are. `given` holds any of dx_u, dy_u, dx_v, dy_v and area_corner; the rest are interpolated.
    """

    def __init__(self, centres: CentredGrid, land: Array, given: Mapping[str, Array]) -> None:
        def metric(name: str, otherwise: Array) -> Array:
            return np.where(given[name] > 0, given[name], otherwise) if name in given else otherwise

        self.centres, self.land, self.given, self.wet = centres, land, given, masks_of(~land)
        self.dx, self.dy, self.area = centres.dx, centres.dy, centres.area
        self.dx_u, self.dy_u = metric("dx_u", _between(self.dx, X)), metric("dy_u", _between(self.dy, X))
        self.dx_v, self.dy_v = metric("dx_v", _between(self.dx, Y)), metric("dy_v", _between(self.dy, Y))
        self.dx_corner, self.dy_corner = _between(self.dx_u, Y), _between(self.dy_v, X)
        self.area_u, self.area_v = self.dx_u * self.dy_u, self.dx_v * self.dy_v
        self.area_corner = metric("area_corner", _between(_between(self.area, X), Y))
        self.coriolis = np.broadcast_to(centres.coriolis, centres.shape)

    @cached_property
    def is_uniform(self) -> bool:
        planes = self.dx, self.dy, self.area, self.area_corner, self.dx_u, self.dy_u, self.dx_v, self.dy_v
        return all((plane == plane.flat[0]).all() for plane in planes)

    def with_land(self, land: Array) -> "Metrics":
        """The same lengths and areas, with other masks."""
        other = copy.copy(self)
        other.land, other.wet = land, masks_of(~land)
        return other

    def as_in_mom6(self) -> "Metrics":
        """On a model's own grid, a corner's widths come from the faces that lie along them, exactly on a sphere."""
        if "dx_u" not in self.given:
            return self
        other = copy.copy(self)
        other.dx_corner, other.dy_corner = _between(self.dx_v, X), _between(self.dy_u, Y)
        return other

    def filled(self) -> "Metrics":
        """With widths and areas on land too, where some models give none."""
        planes = self.dx, self.dy, self.area
        if all((plane > 0).all() for plane in planes):
            return self
        dx, dy, area = map(_filled, planes)
        return Metrics(CentredGrid(dx, dy, area, self.coriolis), self.land, self.given)


class Thickness(NamedTuple):
    """A layer's thickness at centres and corners, and its reciprocal at centres and on the faces."""

    centre: Array
    corner: Array
    per_centre: Array
    per_u: Array
    per_v: Array

    @classmethod
    def from_centres(cls, h: Array) -> "Thickness":
        """As in MOM6, a face has the two-point mean and a corner a harmonic one. The reciprocal of zero is zero."""
        h_u, h_v = mean(outward(h, X), X), mean(outward(h, Y), Y)
        (south, north), (west, east) = pair(outward(h_u, Y), Y), pair(outward(h_v, X), X)
        a, b = 4 * south * north, 4 * west * east
        total = (a + b) * (south + north + west + east)
        corner = np.divide(2 * a * b, total, out=np.zeros(a.shape), where=total > 0)
        return cls(h, corner, *(1 / np.where(plane == 0, np.inf, plane) for plane in (h, h_u, h_v)))


def _between(metric: Array, axis: int) -> Array:
    """A metric half a cell along, from whichever neighbours have it."""
    before, after = pair(outward(np.where(metric > 0, metric, np.nan), axis), axis)
    return 0.5 * (np.fmin(before, after) + np.fmax(before, after))


def _filled(metric: Array) -> Array:
    """Land takes the mean of its neighbours that have a value. Further inland the value never counts."""
    known = metric > 0
    values, count = (np.pad(np.where(known, plane, 0.0), 1) for plane in (metric, 1.0))
    values, count = (a[:-2, 1:-1] + a[2:, 1:-1] + a[1:-1, :-2] + a[1:-1, 2:] for a in (values, count))
    inland = metric[known].max(initial=1.0)
    return np.where(known, metric, np.where(count > 0, values / np.maximum(count, 1), inland))
