"""Grids whose edges join other edges: the tripolar fold, and the faces of an LLC grid or a cubed sphere.

A halo holds the cells beyond a seam in the orientation of the window's own face, so the operators never notice it.
"""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass, replace
from itertools import product

import numpy as np

from coarsegrain.grid.topology import SCALAR, Array, Crossing, Position, Reader, Sides, Topology, Window

EAST, NORTH, WEST, SOUTH = range(4)  # quarter turns from the x axis, anticlockwise
_ENDS = (SOUTH, NORTH), (WEST, EAST)  # of y, and of x
Edge = tuple[int, int]  # a face and one of its sides


def both_ways(seams: Mapping[Edge, Edge]) -> dict[Edge, Edge]:
    """A table that lists each seam once, completed so that either edge leads to the other."""
    return {**seams, **{other: one for one, other in seams.items()}}


# The layouts of MITgcm, with the faces numbered as xmitgcm and ECCO number them.
KNOWN_SEAMS = {
    6: both_ways(
        {(face, EAST): (face + 1, WEST) for face in (0, 2, 4)}
        | {(face, NORTH): ((face + 2) % 6, WEST) for face in (0, 2, 4)}
        | {(face, EAST): ((face + 2) % 6, SOUTH) for face in (1, 3, 5)}
        | {(face, NORTH): ((face + 1) % 6, SOUTH) for face in (1, 3, 5)}
    ),
    13: both_ways(
        {(face, NORTH): (face + 1, SOUTH) for face in (0, 1, 3, 4, 5)}
        | {(face, EAST): (face + 1, WEST) for face in (6, 7, 8, 10, 11)}
        | {(face, EAST): (face + 3, WEST) for face in (0, 1, 2)}
        | {(face, NORTH): (face + 3, SOUTH) for face in (7, 8, 9)}
        | {(face, EAST): (12 - face, SOUTH) for face in (3, 4, 5)}
        | {(face, NORTH): (12 - face, WEST) for face in (10, 11, 12)}
        | {(2, NORTH): (6, WEST), (6, NORTH): (10, WEST)}
    ),
}


@dataclass(frozen=True, kw_only=True)
class Fold(Topology):
    """A grid that is periodic in x, and whose northern edge is folded onto itself.

    Measured in cells from the grid's south-west corner, the point (y, x) is also the point `mirror` − (y, x). The
    fold runs along the top of the last row in MOM, POP and NEMO's F pivot, and through that row in NEMO's T pivot.
    """

    mirror: tuple[int, int]

    @property
    def repeats_last_row(self) -> bool:
        """True if the fold runs through the last row, so that the row holds each of its cells twice."""
        return self.mirror[0] < 2 * self.shape[0]

    def edges(self, window: Window) -> Sides:
        return (window.rows.start <= 0, window.rows.stop >= self.mirror[0]), (False, False)

    def crossed_by(self, factor: int) -> Sides:
        return (False, True), super().crossed_by(factor)[1]

    def cut(self, window: Window) -> Topology:
        plain = super().cut(window)
        if not plain.periodic[1] or window.rows.stop < self.shape[0]:
            return plain
        y, x = (total - 2 * cells.start for total, cells in zip(self.mirror, window.axes, strict=True))
        return Fold(plain.shape, plain.periodic, mirror=(y, x))

    def share(self, window: Window) -> Array:
        shares = super().share(window)
        shares[np.array(window.rows) == self.shape[0] - 1] = 0.5 if self.repeats_last_row else 1.0
        return shares

    def pad(
        self,
        read: Reader,
        window: Window,
        position: Position,
        fill: float = np.nan,
        crossing: Crossing = SCALAR,
    ) -> Array:
        plain, top, extra = Topology(self.shape, self.periodic), self.shape[0], position.value[0]
        if window.rows.stop + extra <= top:
            return plain.pad(read, window, position, fill)
        # Both parts hold at least one row, so that either can give the faces that lie on the fold.
        below = range(min(window.rows.start, top - 1), top)
        above = range(top, max(window.rows.stop, top + 1))
        rows, columns = (
            range(total - cells.stop, total - cells.start)
            for total, cells in zip(self.mirror, (above, window.columns), strict=True)
        )
        lower = plain.pad(read, replace(window, rows=below), position, fill)
        upper = crossing.turned(plain.pad(read, Window(rows, columns), position, fill), 2)
        parts = [lower, upper]
        if extra:
            first, second = (lower[..., -1:, :], upper[..., :1, :])[:: -1 if self.repeats_last_row else 1]
            parts = [lower[..., :-1, :], np.where(np.isnan(first), second, first), upper[..., 1:, :]]
        start = window.rows.start - below.start
        return np.concatenate(parts, axis=-2)[..., start : start + len(window.rows) + extra, :]

    def _inside(self, axis: int, cells: range) -> range:
        return cells if axis else range(max(cells.start, 0), min(cells.stop, self.mirror[0]))


@dataclass(frozen=True, kw_only=True)
class Faces(Topology):
    """Several faces of one shape, stacked along y. Each stores the west and south faces of its cells.

    A window that names its `face` has that face's surroundings as its halo. Where only three faces meet, as at the
    corner of a cube, a quarter of the surroundings does not exist.
    """

    labels: tuple[int, ...]  # the number of each face in the input
    seams: tuple[tuple[Edge, Edge], ...] = ()  # each in both directions; any other side is an edge

    @property
    def faces(self) -> list[Window]:
        rows, columns = self.face_shape
        return [
            Window(range(at * rows, (at + 1) * rows), range(columns), at) for at in range(len(self.labels))
        ]

    @property
    def face_shape(self) -> tuple[int, int]:
        return self.shape[0] // len(self.labels), self.shape[1]

    def edges(self, window: Window) -> Sides:
        face, seams = self._face_of(window), dict(self.seams)
        return tuple(
            (
                (face.face, low) not in seams and cells.start <= own.start,
                (face.face, high) not in seams and cells.stop >= own.stop,
            )
            for cells, own, (low, high) in zip(window.axes, face.axes, _ENDS, strict=True)
        )

    def crossed_by(self, factor: int) -> Sides:
        divides = not any(size % factor for size in self.face_shape)
        return (divides, divides), (divides, divides)

    def grown(self, window: Window, halo: int | tuple[int, int]) -> Window:
        face = self._face_of(window)
        wide = Topology(self.shape, (True, True)).grown(replace(window, face=face.face), halo)
        rows, columns = (
            range(own.start if low else cells.start, own.stop if high else cells.stop)
            for cells, own, (low, high) in zip(wide.axes, face.axes, self.edges(wide), strict=True)
        )
        return Window(rows, columns, face.face)

    def missing(self, window: Window) -> Array:
        absent = np.ones(window.shape, bool)
        for place, *_ in self._pieces(window, Position.CENTRE):
            absent[place] = False
        return absent

    def pad(
        self,
        read: Reader,
        window: Window,
        position: Position,
        fill: float = np.nan,
        crossing: Crossing = SCALAR,
    ) -> Array:
        extra = position.value
        if window.face is None and len(parts := self.split(window)) > 1:
            # A band of the stack. Only the last face's outer row has a place in it.
            blocks = [self.pad(read, part, position, fill, crossing) for part in parts]
            inner = [block[..., : len(part.rows), :] for block, part in zip(blocks, parts, strict=True)]
            return np.concatenate([*inner[:-1], blocks[-1]], axis=-2)
        readers = read, crossing.partner or read
        pieces = [
            (place, crossing.turned(readers[turns % 2](*source), turns))
            for place, source, turns in self._pieces(window, position)
        ]
        first, shape = pieces[0][1], (window.shape[0] + extra[0], window.shape[1] + extra[1])
        if len(pieces) == 1 and first.shape[-2:] == shape:
            return np.ascontiguousarray(first)
        values = np.full((*first.shape[:-2], *shape), fill, first.dtype)
        inside = self.grown(window, 0).within(window)
        rows, columns = (
            slice(part.start, part.stop + more) for part, more in zip(inside, extra, strict=True)
        )
        known = first[np.isfinite(first)] if crossing.stand_in is None else ()
        values[..., rows, columns] = np.mean(known) if len(known) else crossing.stand_in
        for place, piece in pieces:
            values[..., *place] = piece
        return values

    def _face_of(self, window: Window) -> Window:
        if window.face is None and len(self.split(window)) != 1:
            raise ValueError(f"{window} does not say which face it belongs to.")
        return self.faces[window.rows.start // self.face_shape[0] if window.face is None else window.face]

    def _pieces(
        self, window: Window, position: Position
    ) -> Iterator[tuple[tuple[slice, slice], tuple[slice, slice], int]]:
        """For each face that a window overlaps: where its values go, where they are stored, and their turns."""
        home = self._face_of(window)
        along = []  # for each axis, the window's points as counted from each block of a face's size
        for cells, own, extra in zip(window.axes, home.axes, position.value, strict=True):
            points = np.arange(cells.start, cells.stop + extra) - own.start
            blocks = range((points[0] - extra) // len(own), points[-1] // len(own) + 1)
            along.append([(block, points - block * len(own), len(own), extra) for block in blocks])
        for axes in product(*along):
            found = self._beyond(home.face or 0, axes[0][0], axes[1][0])
            if found is None:
                continue
            face, turns = found
            places, sources = [], []
            for (_, points, size, extra), reverses in zip(axes, (turns in (1, 2), turns > 1), strict=True):
                stored = size - 1 + extra - points if reverses else points
                kept = np.flatnonzero((stored >= 0) & (stored < size))
                if kept.size:
                    places.append(slice(int(kept[0]), int(kept[-1]) + 1))
                    sources.append(slice(int(stored[kept].min()), int(stored[kept].max()) + 1))
            if len(places) == 2:
                rows, columns = sources[:: -1 if turns % 2 else 1]
                first = face * self.face_shape[0]
                yield (places[0], places[1]), (slice(first + rows.start, first + rows.stop), columns), turns

    def _beyond(self, face: int, north: int, east: int) -> tuple[int, int] | None:
        """The face that lies so many faces to the north and east, and the quarter turns from our axes to its.

        It is None unless every shortest way there ends on the same face, turned the same way.
        """
        seams = dict(self.seams)
        found: dict[tuple[int, int], tuple[int, int] | None] = {}

        def step(start: tuple[int, int] | None, heading: int) -> tuple[int, int] | None:
            edge = start and seams.get((start[0], (heading + start[1]) % 4))
            return edge and (edge[0], (edge[1] + 2 - heading) % 4)

        for j, i in product(range(abs(north) + 1), range(abs(east) + 1)):
            ways = {step(found[j - 1, i], NORTH if north > 0 else SOUTH)} if j else set()
            ways |= {step(found[j, i - 1], EAST if east > 0 else WEST)} if i else set()
            found[j, i] = (face, 0) if not ways else ways.pop() if len(ways) == 1 else None
        return found[abs(north), abs(east)]
