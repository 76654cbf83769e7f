"""Where the boxes of one factor lie on the fine grid."""

from collections.abc import Iterator
from dataclasses import dataclass, replace

from coarsegrain.grid.flow import Grid
from coarsegrain.grid.topology import Topology, Window


@dataclass(frozen=True)
class Layout:
    """Each face of the grid has boxes of its own, and they are stacked along y as the faces are."""

    factor: int
    origin: tuple[int, int]  # the first box's first fine cell
    topology: Topology  # of the fine grid

    @classmethod
    def of(cls, grid: Grid, factor: int) -> "Layout":
        return cls(factor, grid.origin, grid.topology)

    @classmethod
    def fine(cls, grid: Grid) -> "Layout":
        """Every cell of the fine grid, the land before the origin too."""
        return cls(1, (0, 0), grid.topology)

    @property
    def face_shape(self) -> tuple[int, int]:
        """The rows and columns of whole boxes on one face."""
        ny, nx = self.topology.faces[0].shape
        return (ny - self.origin[0]) // self.factor, (nx - self.origin[1]) // self.factor

    @property
    def shape(self) -> tuple[int, int]:
        return len(self.topology.faces) * self.face_shape[0], self.face_shape[1]

    @property
    def wraps(self) -> tuple[bool, bool]:
        """True for each axis, (y, x), along which the boxes are periodic."""
        y, x = zip(self.topology.periodic, self.topology.crossed_by(self.factor), strict=True)
        return y[0] and all(y[1]), x[0] and all(x[1])

    @property
    def whole(self) -> Window:
        return Window(range(self.shape[0]), range(self.shape[1]))

    @property
    def faces(self) -> list[Window]:
        """The boxes of each face."""
        rows, columns = self.face_shape
        return [
            Window(range(at * rows, (at + 1) * rows), range(columns), face.face)
            for at, face in enumerate(self.topology.faces)
        ]

    def bands(self) -> Iterator[Window]:
        """All the boxes, in bands of about a million fine cells, so that a large grid costs little memory."""
        step = max(2, 2**20 // (self.shape[1] * self.factor**2))
        return (
            face.part(slice(row, row + step)) for face in self.faces for row in range(0, len(face.rows), step)
        )

    def footprint(self, boxes: Window) -> Window:
        """The fine cells of boxes that lie on one face, or in its halo."""
        face = boxes.face
        if face is None and len(self.faces) > 1:
            face = boxes.rows.start // self.face_shape[0]
            if boxes.rows.stop > self.faces[face].rows.stop:
                raise ValueError(f"{boxes} lie on several faces.")
        rows, columns = (
            range(cell + self.factor * (own.start - box), cell + self.factor * (own.stop - box))
            for own, (box, cell) in zip(boxes.axes, self._first(face), strict=True)
        )
        return Window(rows, columns, face)

    def boxes_in(self, window: Window) -> Window:
        """The boxes that lie wholly in a window of fine cells. They run past a seam that they continue across."""
        window, axes = self.topology.grown(window, 0), []
        for axis, (box, cell) in enumerate(self._first(window.face)):
            cells, size = window.axes[axis], self.face_shape[axis]
            crosses = self.topology.crossed_by(self.factor)[axis]
            start, stop = -((cell - cells.start) // self.factor), (cells.stop - cell) // self.factor
            start, stop = start if crosses[0] else max(start, 0), stop if crosses[1] else min(stop, size)
            axes.append(range(box + start, box + max(start, stop)))
        return replace(window, rows=axes[0], columns=axes[1])

    def _first(self, face: int | None) -> list[tuple[int, int]]:
        """Along y and x, the index of a face's first box, and of that box's first fine cell."""
        at, (row, column) = face or 0, self.origin
        return [(at * self.face_shape[0], self.topology.faces[at].rows.start + row), (0, column)]
