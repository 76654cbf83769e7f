"""The values of tasks, and the file in which the engine keeps one.

A file holds the bytes of the arrays, then a JSON index of them, then the length of the index in eight bytes.
So it can be written piece by piece, and any part of an array can be read alone, also from an object store.
"""

import errno
import json
import math
import os
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from typing import IO, Any

import numpy as np

from coarsegrain.grid.flow import Array
from coarsegrain.io.location import Location

Value = Mapping[str, Any]
"""What a task computes: arrays by name, in mappings that may be nested."""


class ValueWriter:
    def __init__(self, file: IO[bytes]) -> None:
        self.file, self.length = file, 0
        self.index: dict[str, Any] = {}

    def add(self, value: Value, index: dict[str, Any] | None = None) -> None:
        """Write the arrays of a value, and merge its names with those written so far."""
        index = self.index if index is None else index
        for name, item in value.items():
            if isinstance(item, Mapping):
                self.add(item, index.setdefault(name, {}))
                continue
            array = np.asarray(item)
            if name in index or array.dtype.hasobject:
                raise ValueError(f"A task gave '{name}' twice, or as something other than an array.")
            index[name] = (array.dtype.str, array.shape, self.length)
            self.file.write(np.ascontiguousarray(array).reshape(-1).view(np.uint8).data)
            self.length += array.nbytes


@contextmanager
def writing_value(location: Location) -> Iterator[ValueWriter]:
    """The file appears whole or not at all."""
    with location.create() as file:
        yield (writer := ValueWriter(file))
        index = json.dumps(writer.index).encode()
        file.write(index + len(index).to_bytes(8, "little"))


class Saved(Mapping[str, Any]):
    """The value of a finished task. Indexing gives a nested `Saved`, or reads an array afresh."""

    def __init__(self, file: Location, index: dict[str, Any] | None = None) -> None:
        self._file, self._index = file, index

    def __getitem__(self, name: str) -> Any:
        entry = self._entries()[name]
        return Saved(self._file, entry) if isinstance(entry, dict) else self.read(name)

    def __iter__(self) -> Iterator[str]:
        return iter(self._entries())

    def __len__(self) -> int:
        return len(self._entries())

    def __contains__(self, name: object) -> bool:
        return name in self._entries()

    def read(self, name: str, entries: range | None = None) -> Array:
        """An array, or some consecutive entries along its first axis."""
        dtype, shape, offset = self._entries()[name]
        if entries is not None:
            offset += entries.start * math.prod(shape[1:]) * np.dtype(dtype).itemsize
            shape = (len(entries), *shape[1:])
        return self._bytes(offset, math.prod(shape) * np.dtype(dtype).itemsize).view(dtype).reshape(shape)

    def _entries(self) -> dict[str, Any]:
        if self._index is None:
            file = self._file
            size = os.path.getsize(file.path) if file.is_local else file.fs.size(file.path)
            length = int.from_bytes(self._bytes(size - 8, 8).tobytes(), "little")
            try:
                self._index = dict(json.loads(self._bytes(size - 8 - length, length).tobytes()))
            except ValueError:
                raise self._damaged() from None
        return self._index

    def _bytes(self, start: int, count: int) -> Array:
        if start < 0:
            raise self._damaged()
        content = np.empty(count, np.uint8)
        if self._file.is_local:
            with open(self._file.path, "rb") as file:
                file.seek(start)
                content = content[: file.readinto(content.data)]
        elif count:
            fetched = self._file.fs.cat_file(self._file.path, start=start, end=start + count)
            content = np.frombuffer(fetched, np.uint8).copy()
        if len(content) != count:
            raise self._damaged()
        return content

    def _damaged(self) -> OSError:
        return OSError(errno.EIO, "A scratch file is damaged", str(self._file))
