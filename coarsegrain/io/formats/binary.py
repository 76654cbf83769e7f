"""Read uncompressed arrays at known offsets in a file, for NetCDF-3 and MITgcm. No lock is needed."""

import math
from dataclasses import dataclass
from itertools import product
from typing import Any

import numpy as np

from coarsegrain.errors import InputError
from coarsegrain.grid.flow import Array
from coarsegrain.io.formats.variable import Index
from coarsegrain.io.location import Location


@dataclass(frozen=True, slots=True)
class BinaryArray:
    location: Location
    dtype: str
    shape: tuple[int, ...]
    offset: int = 0
    record_bytes: int = 0  # from one index of the first axis to the next, if other data lies between
    file_bytes: int = 0  # the file's size, if it is known exactly

    def read(self, index: Index) -> Array:
        if not self.shape:
            return self._spans([self.offset], ())[0, ...]
        itemsize = np.dtype(self.dtype).itemsize
        strides = [itemsize * math.prod(self.shape[axis + 1 :]) for axis in range(len(self.shape))]
        strides[0] = self.record_bytes or strides[0]
        # One span of whole rows for each plane.
        outer = max(len(self.shape) - 2, 1 if self.record_bytes else 0)
        ranges = [range(part.start, part.stop) for part in index]
        first = self.offset + sum(
            r.start * s for r, s in zip(ranges[outer : outer + 1], strides[outer:], strict=False)
        )
        starts = [first + sum(map(int.__mul__, at, strides)) for at in product(*ranges[:outer])]
        span = (*map(len, ranges[outer : outer + 1]), *self.shape[outer + 1 :])
        values = self._spans(starts, span).reshape(*map(len, ranges[:outer]), *span)
        return values[(slice(None),) * min(outer + 1, len(index)) + index[outer + 1 :]]

    def stamp(self) -> Any:
        stamp = self.location.stamp()
        if self.file_bytes and stamp[1] != self.file_bytes:
            raise wrong_size(self.location, stamp[1], self.file_bytes)
        return stamp

    def _spans(self, starts: list[int], shape: tuple[int, ...]) -> Array:
        values = np.empty((len(starts), *shape), self.dtype)
        size = values.itemsize * math.prod(shape)
        buffers = values.reshape(-1).view(np.uint8).reshape(len(starts), size)
        with self.location.reading():
            if self.location.is_local:
                with self.location.open() as file:
                    for start, buffer in zip(starts, buffers, strict=True):
                        file.seek(start)
                        self._expect(file.readinto(buffer), start, size)
            else:
                system, path = self.location.remote()
                pieces = system.cat_ranges([path] * len(starts), starts, [start + size for start in starts])
                for start, buffer, piece in zip(starts, buffers, pieces, strict=True):
                    if isinstance(piece, Exception):
                        raise piece
                    self._expect(len(piece), start, size)
                    buffer[:] = np.frombuffer(piece, np.uint8)
        return values

    def _expect(self, got: int, start: int, size: int) -> None:
        if got != size:
            raise wrong_size(self.location, self.location.stamp()[1], self.file_bytes or start + size)


def wrong_size(location: Location, size: int, expected: int) -> InputError:
    fault = "is truncated" if size < expected else "does not match its description"
    return InputError(
        f"{location} {fault}: it has {size} bytes, not {expected}. Copy it again, or leave it out."
    )
