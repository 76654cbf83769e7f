"""The kinds of Mask: read from a variable, or worked out from where the velocities never move."""

import threading
from collections.abc import Iterator
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from coarsegrain.grid.flow import Array, Field, Mask, Stagger, overhang
from coarsegrain.grid.topology import Crossing, Topology
from coarsegrain.io.formats.variable import NOT_A_VALUE
from coarsegrain.io.lazy.fields import OrientedArray
from coarsegrain.io.lazy.planes import neighbours

_LOCK = threading.RLock()
_BAND = 2_000_000  # values read at once
_MOST_STAGNANT = 64


@dataclass(frozen=True, eq=False)
class CombinedMask:
    """Water is where all of `masks` have it, within the rows and columns `inside`."""

    masks: tuple[Mask, ...]
    shape: tuple[int, int]
    inside: tuple[range, range]
    surface: int | None = None  # a level for which the first mask alone holds

    def read(self, level: int, rows: slice, columns: slice) -> Array:
        kept = [np.arange(size)[part] for size, part in zip(self.shape, (rows, columns), strict=True)]
        wet = np.logical_and.outer(
            *((at >= own.start) & (at < own.stop) for at, own in zip(kept, self.inside, strict=True))
        )
        for mask in self.masks[: 1 if level == self.surface else None]:
            wet &= mask.read(level, rows, columns)
        return wet


@dataclass(frozen=True, eq=False)
class StoredMask:
    """A Mask that is read from a variable."""

    view: OrientedArray
    rows: Array
    columns: Array
    levels: Array  # the stored level for each of the flow's
    above: Array  # for each level, what the variable exceeds in water
    marks_land: bool = False

    def read(self, level: int, rows: slice, columns: slice) -> Array:
        picks = np.array([0]), self.levels[[level]], self.rows[rows], self.columns[columns]
        values = self.view.read(picks)[0, 0]
        return values == 0 if self.marks_land else (values > self.above[level]) & (values < NOT_A_VALUE)


@dataclass(frozen=True, eq=False)
class ThickerThan:
    """Water is where a thickness, or a depth, exceeds the level's `least` at all of these times."""

    field: Field
    least: Array
    times: Array

    def read(self, level: int, rows: slice, columns: slice) -> Array:
        values = self.field.read(self.times, np.array([level]), rows, columns)[:, 0]
        return (values > self.least[level]).all(axis=0)


@dataclass(frozen=True, eq=False)
class PackedMask:
    """A mask that is held in memory, as (level, y, x) with eight columns in a byte."""

    bits: Array
    width: int

    def read(self, level: int, rows: slice, columns: slice) -> Array:
        return np.unpackbits(self.bits[level, rows], axis=1, count=self.width)[:, columns].view(bool)


@dataclass(frozen=True, eq=False)
class VelocityMask:
    """Land is where the velocities are missing, or zero, in every one of several snapshots."""

    u: Field
    v: Field
    stagger: Stagger
    shape: tuple[int, int]
    zeros: bool  # whether zero may mean land
    packed: bool  # then slow water rounds to zero
    seams: Topology | None = None
    found: dict[int, tuple[PackedMask, str]] = field(default_factory=dict)  # with what marked the land

    def __getstate__(self) -> dict[str, Any]:
        small = len(self.found) * self.shape[0] * self.shape[1] <= 4_000_000
        return {**self.__dict__, "found": dict(self.found) if small else {}}

    def read(self, level: int, rows: slice, columns: slice) -> Array:
        return self.level(level)[0].read(0, rows, columns)

    def level(self, level: int) -> tuple[PackedMask, str]:
        with _LOCK:
            if level not in self.found:
                wet, marks = self._derive(level)
                self.found[level] = PackedMask(np.packbits(wet[None], axis=-1), self.shape[1]), marks
            return self.found[level]

    def _derive(self, level: int) -> tuple[Array, str]:
        shapes = [np.add(self.shape, overhang(self.stagger, name)) for name in "uv"]
        present, moving = ([np.zeros(shape, bool) for shape in shapes] for _ in range(2))
        for times in _sampled_times(self.u):
            for component, *seen in zip((self.u, self.v), present, moving, strict=True):
                _flag_values(component, times, level, *seen)
            wet, marks = self._cells(present, moving)
            if wet.all() and any(flags.any() for flags in moving):
                break
        still = self._touching(present, both=True) & ~wet
        if self.stagger == "A" and "zero" in marks and self._are_stagnant(still, level, times[-1:]):
            return wet | still, marks.removesuffix("zero").removesuffix(" or ")
        return wet, marks

    def _are_stagnant(self, still: Array, level: int, time: Array) -> bool:
        """Whether these few lone cells are points that an idealised flow passes smoothly through."""
        if still.sum() > _MOST_STAGNANT or (still & (neighbours(still) > 0)).any():
            return False
        for row, column in np.argwhere(still[1:-1, 1:-1]).tolist():
            window = slice(row, row + 3), slice(column, column + 3)
            around = np.array([one.read(time, np.array([level]), *window)[0, 0] for one in (self.u, self.v)])
            if not np.abs(around + around[:, ::-1, ::-1]).sum() <= 0.5 * np.abs(around).sum():
                return False
        return True

    def _cells(self, present: list[Array], moving: list[Array]) -> tuple[Array, str]:
        wet = self._touching(present, both=True)
        marks = [] if wet.all() else ["missing"]
        # A level at rest, or an idealised flow along one axis, is zero in the water too.
        if self.zeros and all(flags.any() for flags in moving):
            still = wet & ~self._touching(moving, both=False)
            if self.packed and not marks:
                still &= neighbours(still) >= 2
            if still.any() and not (self.packed and marks):
                wet, marks = wet & ~still, [*marks, "zero"]
        if self.stagger == "C" and "missing" in marks:
            beyond = [_beyond_cuts(wet[rows], u, v) for rows, u, v in self._by_face(present)]
            wet = wet | np.concatenate(beyond)
        return wet, " or ".join(marks)

    def _touching(self, flags: list[Array], both: bool) -> Array:
        """The cells with a flagged velocity on or around them: no face with flow becomes a wall."""

        def cells(u: Array, v: Array) -> Array:
            if self.stagger == "C":
                return u[:, 1:] | u[:, :-1] | v[1:] | v[:-1]
            either = u & v if both else u | v
            if self.stagger == "A":
                return either
            return either[1:, 1:] | either[1:, :-1] | either[:-1, 1:] | either[:-1, :-1]

        return np.concatenate([cells(u, v) for _, u, v in self._by_face(flags)])

    def _by_face(self, flags: list[Array]) -> Iterator[tuple[slice, Array, Array]]:
        """The rows of each face of the grid, and its flags of u and v, which include those on its seams."""
        if self.seams is None:
            yield slice(None), flags[0], flags[1]
            return
        seams, readers = self.seams, [lambda rows, columns, own=own: own[rows, columns] for own in flags]
        for face in seams.faces:
            u, v = (
                seams.pad(read, face, seams.position_of(own.shape), False, Crossing(other, None, False))
                for own, read, other in zip(flags, readers, readers[::-1], strict=True)
            )
            yield slice(face.rows.start, face.rows.stop), u, v


def _beyond_cuts(wet: Array, u: Array, v: Array) -> Array:
    """Where values are missing between cells of water, the data was cut off there, and has no coast.

    The cells beyond count as water, so that their missing values stay missing and do not become a wall.
    """
    cut = np.zeros_like(wet)
    for faces, water, cells in ((u, wet, cut), (v.T, wet.T, cut.T)):
        between = ~faces[:, 1:-1] & water[:, 1:] & water[:, :-1]
        cells[:, 1:] |= between
        cells[:, :-1] |= between
    return neighbours(cut & (u[:, 1:].astype(np.int8) + u[:, :-1] + v[1:] + v[:-1] <= 2)) > 0


def _sampled_times(field: Field) -> list[Array]:
    """The last two, the middle and the first snapshot, grouped so that no chunk is read twice."""
    chunks = field.time_chunks
    count = len(chunks)
    picks = np.unique(np.clip([count - 1, count - 2, count // 2, 0], 0, None))
    return [picks[chunks[picks] == chunk] for chunk in np.unique(chunks[picks])[::-1]]


def _flag_values(field: Field, times: Array, level: int, present: Array, moving: Array) -> None:
    _, chunk_rows, _ = field.chunk_shape
    rows = max(_BAND // (present.shape[1] * int(np.ptp(times) + 1)) // chunk_rows, 1) * chunk_rows
    for start in range(0, len(present), rows):
        band = slice(start, min(start + rows, len(present)))
        for values in field.read(times, np.array([level]), band, slice(0, present.shape[1]))[:, 0]:
            valid = np.isfinite(values)
            present[band] |= valid
            moving[band] |= valid & (values != 0)
