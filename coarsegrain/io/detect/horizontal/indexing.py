"""Map each variable's stored rows and columns onto the Flow's cells, faces and corners."""

import re
from dataclasses import dataclass

import numpy as np

from coarsegrain.errors import InputError
from coarsegrain.grid.flow import Array, Plane, Stagger
from coarsegrain.grid.topology import Topology
from coarsegrain.io.conventions.convention import Reading
from coarsegrain.io.detect.axes import axes_of, different_grids
from coarsegrain.io.formats.variable import SourcePart, SourceVariable
from coarsegrain.io.lazy.fields import OrientedArray
from coarsegrain.io.lazy.planes import StoredPlane

Pair = tuple[bool, bool]
CENTRE, U_FACE, V_FACE, CORNER = (False, False), (False, True), (True, False), (True, True)
SIDES = (("south", "north"), ("west", "east"))  # the two ends of y, and of x


def is_longitude(variable: SourceVariable) -> bool:
    is_in_degrees = variable.text("units").lower().startswith("degree")
    return is_in_degrees or bool(re.search("lon|λ", variable.name.lower()))


def _ordering(part: SourcePart, dim: str | None) -> SourceVariable | None:
    """The coordinate that says which way a dimension runs. Positions say so better than indices."""
    own = part.coordinate(dim)
    if own is not None and own.text("units"):
        return own
    lines = (variable for variable in part.variables.values() if variable.dims == (dim,))
    named = (line for line in lines if re.fullmatch(r"(?i)(nav_)?(lon|lat)\w*|[xy][cg]?", line.name))
    return next((line for line in named if line is not own), own)


def ascending(axis: SourceVariable, is_x: bool) -> Array:
    """The order of indices in which a 1-D coordinate rises."""
    values = axis.values
    if not np.isfinite(values).all() or np.ptp(values) == 0:
        return np.arange(len(values))
    may_be_degrees = np.ptp(values) <= 720 and np.median(np.abs(np.diff(values))) < 90
    is_angle = is_x and is_longitude(axis) and may_be_degrees
    order = np.argsort(np.unwrap(values, period=360) if is_angle else values, kind="stable")
    if is_angle and len(values) > 3:
        # A region across the prime meridian, sorted as numbers, has its two ends in the middle.
        steps = np.diff(np.append(values[order], values[order[0]])) % 360
        if 0 < steps[-1] < 1.5 * np.median(steps) and steps.max() > 3 * np.median(steps):
            return np.roll(order, -1 - int(steps.argmax()))
    return order


@dataclass(frozen=True)
class Indexing:
    """Pairs are (y, x). Indices are counted after each stored axis has been put in rising order."""

    reading: Reading
    u: SourceVariable
    flips: Pair = (False, False)  # reversals that only 2-D positions reveal
    stagger: Stagger = "A"
    cells: tuple[int, int] = (0, 0)  # as stored
    faces: tuple[int, int] = (0, 0)  # how many the velocities have
    first_face: tuple[int, int] = (0, 0)  # 0 if the first lies before the first cell, 1 if after it
    periodic: Pair = (False, False)
    overlap: tuple[int, int] = (0, 0)  # stored cells that repeat others
    folded: int = 0  # last rows that are left out
    seams: Topology | None = None  # a fold, or several faces

    @property
    def shape(self) -> tuple[int, int]:
        return self.cells[0] - self.overlap[0] - self.folded, self.cells[1] - self.overlap[1]

    def point(self, name: str) -> Pair:
        """Along which axes a velocity component lies on faces."""
        return {"A": CENTRE, "B": CORNER, "C": U_FACE if name == "u" else V_FACE}[self.stagger]

    def order(self, variable: SourceVariable, dim: str | None, axis: int) -> Array:
        """A variable without a coordinate of its own is taken to be stored the way u is."""
        size = variable.size(dim)
        if (own := _ordering(variable.part, dim)) is not None:
            order = ascending(own, axis == 1)
        else:
            guide = _ordering(self.u.part, axes_of(self.reading, self.u)[2 + axis])
            order = np.arange(size) if guide is None else ascending(guide, axis == 1)
            if len(order) != size:
                order = np.arange(size)[:: -1 if order[0] > order[-1] else 1]
        return order[::-1] if self.flips[axis] else order

    def orders(self, variable: SourceVariable) -> tuple[Array, Array]:
        axes = axes_of(self.reading, variable)
        return self.order(variable, axes.y, 0), self.order(variable, axes.x, 1)

    def picks(self, size: int, axis: int, on_faces: bool) -> Array | None:
        """Which of `size` ordered points is at each cell or face, -1 for none; None if they do not fit."""
        count, start = self.shape[axis], self.overlap[axis] // 2
        if not on_faces:
            return np.arange(count) + start if size == self.cells[axis] else None
        extra = size - self.cells[axis]
        if abs(extra) > 1:
            return None
        usual = int(self.reading.convention.side == "ne")
        first = self.first_face[axis] if size == self.faces[axis] else {1: 0, 0: usual, -1: 1}[extra]
        picks = np.arange(count + 1) - first
        picks = (picks % count if self.periodic[axis] else picks) + start
        return np.where(picks < size, picks, -1)

    def indices(self, variable: SourceVariable, point: Pair) -> tuple[Array, Array]:
        """The stored row and column of each of the Flow's."""
        found = []
        for axis, order in enumerate(self.orders(variable)):
            if (picks := self.picks(len(order), axis, point[axis])) is None:
                raise self.misfit(variable)
            found.append(np.where(picks < 0, -1, order[picks]))
        return found[0], found[1]

    def misfit(self, variable: SourceVariable) -> InputError:
        sizes = [
            " × ".join(str(len(order)) for order in self.orders(one)[::-1]) for one in (self.u, variable)
        ]
        return different_grids(self.u, variable, f"they have {sizes[0]} and {sizes[1]} points")

    def plane(self, variable: SourceVariable, point: Pair | None, scale: float = 1.0) -> Plane:
        """A variable at its first time and level. With no `point`, all that is stored, in rising order."""
        axes = axes_of(self.reading, variable)
        rows, columns = self.orders(variable) if point is None else self.indices(variable, point)
        return StoredPlane(OrientedArray.from_variable(variable, axes, scale), rows, columns)
