"""Unpack input whose chunks do not suit the tiles, so that each chunk is still decompressed only once.

A chunk may hold many levels, a whole level that is cut into many tiles, or the whole record. Such input is
copied, uncompressed and a slab of time at a time, to scratch files from which any part reads cheaply.
"""

import itertools
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from coarsegrain.engine.job import Outputs, Saved, Tick
from coarsegrain.grid.flow import Array, Flow

PIECE_BYTES = 128e6


@dataclass(frozen=True)
class Piece:
    """Whole chunks of one field on all the levels of a slab, which are read in one call."""

    field: str
    times: range
    rows: range
    columns: range

    @property
    def name(self) -> str:
        return f"{self.field}-{self.times.start}-{self.rows.start}-{self.columns.start}"


@dataclass(frozen=True)
class Slab:
    """The snapshots and levels that are unpacked together. The levels lie in one chunk of the input."""

    times: range
    levels: tuple[int, ...]

    def pieces(self, flow: Flow, name: str) -> list[Piece]:
        field = flow.fields[name]
        _, chunk_rows, chunk_columns = field.chunk_shape
        ny, nx = (size + extra for size, extra in zip(flow.grid.shape, flow.overhang(name), strict=True))
        time_groups = runs(field.time_chunks, self.times)
        column_bytes = max(map(len, time_groups)) * len(self.levels) * field.itemsize
        cells = PIECE_BYTES / column_bytes
        width = min(nx, max(1, int(cells / min(chunk_rows, ny) / chunk_columns)) * chunk_columns)
        height = min(ny, max(1, int(cells / width / chunk_rows)) * chunk_rows)
        together = max(1, int(cells / (width * height)))
        return [
            Piece(name, times, range(ny)[row : row + height], range(nx)[column : column + width])
            for times in joined(time_groups, together)
            for row in range(0, ny, height)
            for column in range(0, nx, width)
        ]


def runs(labels: Array, times: range) -> list[range]:
    """Split snapshots wherever their label changes."""
    changes = np.flatnonzero(np.diff(labels[times.start : times.stop])) + times.start + 1
    return [range(*pair) for pair in itertools.pairwise([times.start, *changes.tolist(), times.stop])]


def joined(parts: Sequence[range], count: int) -> list[range]:
    """Join neighbouring ranges, `count` at a time."""
    return [range(parts[at].start, parts[at : at + count][-1].stop) for at in range(0, len(parts), count)]


def unpack(job: Any, tick: Tick, slab: Slab, name: str, share: int, shares: int) -> Outputs:
    """Yield every `shares`-th piece of a field of `job.flow`, with the rows of all its planes end to end."""
    field = job.flow.fields[name]
    pieces = slab.pieces(job.flow, name)[share::shares]
    for done, piece in enumerate(pieces):
        tick(done / len(pieces))
        rows, columns = (slice(cells.start, cells.stop) for cells in (piece.rows, piece.columns))
        values = field.read(np.array(piece.times), np.array(slab.levels), rows, columns)
        yield {piece.name: np.asarray(values, f"f{field.itemsize}").reshape(-1, len(piece.columns))}


class UnpackedField:
    """A Field that reads from the values of the tasks that unpacked a slab."""

    chunk_shape = (1, 1, 1)

    def __init__(self, flow: Flow, name: str, slab: Slab, unpacked: Sequence[Saved]) -> None:
        self.holders = {piece: saved for saved in unpacked for piece in saved}
        self.pieces, self.levels = slab.pieces(flow, name), slab.levels
        self.itemsize = flow.fields[name].itemsize
        self.time_chunks = np.arange(len(flow.times))

    def read(self, times: Array, levels: Array, rows: slice, columns: slice) -> Array:
        shape = (len(times), len(levels), rows.stop - rows.start, columns.stop - columns.start)
        values = np.empty(shape, f"f{self.itemsize}")
        for piece in self.pieces:
            y, x = _overlap(piece.rows, rows), _overlap(piece.columns, columns)
            into = np.s_[
                y.start - rows.start : y.stop - rows.start, x.start - columns.start : x.stop - columns.start
            ]
            wanted = [(t, time) for t, time in enumerate(times.tolist()) if y and x and time in piece.times]
            for (t, time), (z, level) in itertools.product(wanted, enumerate(levels.tolist())):
                plane = piece.times.index(time) * len(self.levels) + self.levels.index(level)
                first = plane * len(piece.rows) + y.start - piece.rows.start
                band = self.holders[piece.name].read(piece.name, range(first, first + len(y)))
                values[t, z][into] = band[:, x.start - piece.columns.start : x.stop - piece.columns.start]
        return values


def _overlap(cells: range, wanted: slice) -> range:
    return range(max(cells.start, wanted.start), min(cells.stop, wanted.stop))
