"""The common form of all input: parts (files) with variables whose values are read on demand."""

import hashlib
import math
from collections.abc import Callable
from dataclasses import dataclass, field, replace
from functools import cached_property
from itertools import product
from typing import Any, Protocol

import numpy as np

from coarsegrain.errors import InputError
from coarsegrain.grid.flow import Array
from coarsegrain.io.location import Location

Index = tuple[slice, ...]
# A number of this magnitude or more is a fill value that no attribute declares.
NOT_A_VALUE = 1e15
NOT_A_SPEED = 998.0  # m/s
PACKING_ATTRS = ("_FillValue", "missing_value", "scale_factor", "add_offset", "_Unsigned", "was_packed")
_DEFAULT_FILL = {"f4": 9.969209968386869e36, "f8": 9.969209968386869e36, "i2": -32767, "i4": -2147483647}


class StoredArray(Protocol):
    """An array as it is stored. It is small when pickled, and several threads may read it at once."""

    def read(self, index: Index) -> Array:
        """Read one slice along each axis, without unpacking. The result is read-only if its memory is shared."""

    def stamp(self) -> Any:
        """A value that can be written as JSON and that changes whenever the data changes."""


@dataclass(frozen=True, slots=True)
class Packing:
    """How stored numbers become values."""

    dtype: np.dtype[Any]
    missing: tuple[float, ...] = ()
    scale: float = 1.0
    offset: float = 0.0
    wrap: float = 0.0  # added to negative numbers, for unsigned integers that are stored as signed

    @property
    def is_plain(self) -> bool:
        return not (self.missing or self.offset or self.wrap) and self.scale == 1

    def converted(self, scale: float, offset: float) -> "Packing":
        return Packing(self.dtype, self.missing, self.scale * scale, self.offset * scale + offset, self.wrap)

    def unpack(self, values: Array) -> None:
        """Mask and scale floating-point numbers in place."""
        for missing in self.missing:
            if (holes := values == missing).any():
                np.copyto(values, np.nan, where=holes)
        if self.wrap:
            values[values < 0] += self.wrap
        with np.errstate(over="ignore", invalid="ignore"):
            if self.scale != 1:
                values *= self.scale
            if self.offset:
                values += self.offset


@dataclass(eq=False)
class SourcePart:
    """One file, store or Dataset, or a set of tiles joined into one."""

    name: str  # for messages
    attrs: dict[str, Any]
    variables: dict[str, "SourceVariable"] = field(default_factory=dict)
    unlimited: tuple[str, ...] = ()
    lacks: str = ""  # a message on missing tiles, unless the files show that those are land
    warnings: tuple[str, ...] = ()  # about how it, or the directory that holds it, was read
    # If it has groups, this opens them all, keyed by their paths. Its own path is "".
    open_groups: Callable[[], dict[str, "SourcePart"]] | None = None

    def add(
        self,
        name: str,
        sizes: dict[str, int],
        dtype: Any,
        attrs: dict[str, Any],
        stored: StoredArray,
        chunks: tuple[int, ...] | None = None,
    ) -> None:
        """Add a variable. `sizes` lists its dimensions in order, and `chunks` is None if it is not chunked."""
        shape = tuple(map(int, sizes.values()))
        chunks = chunks or (1,) * len(shape)
        self.variables[name] = SourceVariable(
            name, tuple(sizes), shape, np.dtype(dtype), attrs, stored, chunks, self
        )

    def inheriting(self, parent: "SourcePart") -> "SourcePart":
        """A copy of this group with its parent's attributes, and those of its variables that fit."""
        part, sizes = replace(self, attrs=parent.attrs | self.attrs, variables={}), self.sizes
        for name, variable in (*self.variables.items(), *parent.variables.items()):
            if name not in part.variables and all(sizes.get(d, n) == n for d, n in variable.sizes.items()):
                part.variables[name] = replace(variable, part=part)
        return part

    def keep_pole(self, attrs: dict[str, Any]) -> None:
        """Keep the rotated pole of a grid mapping whose variable is skipped because it holds text."""
        if "grid_north_pole_latitude" in attrs:
            self.attrs |= {name: value for name, value in attrs.items() if "pole" in name}

    @property
    def basename(self) -> str:
        return self.name.rpartition("/")[2]

    @property
    def sizes(self) -> dict[str, int]:
        """The length of each dimension."""
        return {dim: n for variable in self.variables.values() for dim, n in variable.sizes.items()}

    def coordinate(self, dim: str | None) -> "SourceVariable | None":
        variable = self.variables.get(dim or "")
        return variable if variable is not None and variable.dims == (dim,) else None


@dataclass(eq=False, repr=False)
class SourceVariable:
    """One variable of a part. `stored.read` gives its raw numbers, and `packing` turns them into values."""

    name: str
    dims: tuple[str, ...]
    shape: tuple[int, ...]
    dtype: np.dtype[Any]
    attrs: dict[str, Any]
    stored: StoredArray
    chunks: tuple[int, ...]
    part: SourcePart

    def __str__(self) -> str:
        return f"'{self.name}' in {self.part.name}"

    def text(self, attribute: str) -> str:
        value = self.attrs.get(attribute, "")
        return (value.decode(errors="replace") if isinstance(value, bytes) else str(value)).strip()

    @property
    def sizes(self) -> dict[str, int]:
        return dict(zip(self.dims, self.shape, strict=True))

    def size(self, dim: str | None) -> int:
        return 1 if dim is None else self.shape[self.dims.index(dim)]

    @cached_property
    def packing(self) -> Packing:
        """valid_min and valid_max are ignored: models write ranges that hide every value."""
        scale = self.attrs.get("scale_factor", np.float32(1))
        offset = self.attrs.get("add_offset", np.float32(0))
        integers = self.dtype.kind in "iu"
        dtype = np.result_type(self.dtype, np.float32, *([np.asarray(scale).dtype] if integers else []))
        missing = set()
        for name in ("_FillValue", "missing_value"):
            for number in numbers(self.attrs.get(name)):
                with np.errstate(over="ignore"):
                    missing.add(number if integers else float(np.asarray(number).astype(self.dtype)))
        unsigned = self.dtype.kind == "i" and self.text("_Unsigned").lower() == "true"
        return Packing(
            np.dtype(np.float32 if dtype == np.float32 else np.float64),
            tuple(sorted(number for number in missing if not np.isnan(number))),
            (numbers(scale) or [1.0])[0],
            (numbers(offset) or [0.0])[0],
            2.0 ** (8 * self.dtype.itemsize) if unsigned else 0.0,
        )

    @cached_property
    def values(self) -> Array:
        """All of a small variable, as float64."""
        values = np.array(self.stored.read(tuple(slice(0, size) for size in self.shape)), dtype=np.float64)
        self.packing.unpack(values)
        return values


@dataclass(frozen=True, eq=False)
class InlineArray:
    """Values that were read with their file's header, or worked out from it."""

    values: Array

    def read(self, index: Index) -> Array:
        return read_only(np.asarray(self.values[index]))

    def stamp(self) -> Any:
        return digest(self.values)


def read_only(values: Array) -> Array:
    view = values.view()
    view.flags.writeable = False
    return view


def digest(values: Array) -> str:
    total = hashlib.sha1(f"{values.dtype.str}{values.shape}".encode(), usedforsecurity=False)
    for piece in values if values.ndim > 2 else [values]:
        total.update(np.ascontiguousarray(piece).data)
    return total.hexdigest()


def numbers(attribute: Any) -> list[float]:
    """The numbers in an attribute; none if it is absent or holds something else."""
    try:
        return [] if attribute is None else np.asarray(attribute, dtype=np.float64).ravel().tolist()
    except (TypeError, ValueError):
        return []


def absurd_share(values: Array) -> float:
    """The fraction of non-zero values that are so large or small as to suggest the wrong byte order."""
    with np.errstate(invalid="ignore"):
        sizes = np.abs(values[values != 0])
        return float(np.mean(~((sizes > 1e-15) & (sizes < NOT_A_VALUE)))) if sizes.size else 0.0


def with_default_fill(attrs: dict[str, Any], dtype: np.dtype[Any]) -> dict[str, Any]:
    """Add NetCDF's default fill value, which marks unwritten data unless the variable has its own."""
    fill = None if "_Unsigned" in attrs else _DEFAULT_FILL.get(dtype.str[1:])
    return attrs if fill is None else {"_FillValue": fill, **attrs}


@dataclass(frozen=True, slots=True)
class ShiftedArray:
    """The part of a stored array that begins at `starts`. It may take only every `step`-th row."""

    whole: StoredArray
    starts: tuple[int, ...]
    step: int = 1

    def read(self, index: Index) -> Array:
        wider = [slice(at + part.start, at + part.stop) for at, part in zip(self.starts, index, strict=True)]
        if self.step == 1:
            return self.whole.read(tuple(wider))
        first, rows = self.starts[-2], index[-2]
        wider[-2] = slice(first + self.step * rows.start, first + self.step * (rows.stop - 1) + 1)
        return self.whole.read(tuple(wider))[..., :: self.step, :]

    def stamp(self) -> Any:
        return self.whole.stamp(), self.starts


def trim(part: SourcePart, widths: dict[str, int]) -> None:
    """Remove `widths[dim]` points from both ends of each dimension, in place."""
    for name, variable in list(part.variables.items()):
        if any(own := tuple(widths.get(dim, 0) for dim in variable.dims)):
            shape = tuple(n - 2 * width for n, width in zip(variable.shape, own, strict=True))
            part.variables[name] = replace(variable, shape=shape, stored=ShiftedArray(variable.stored, own))


@dataclass(frozen=True, slots=True)
class BinaryArray:
    """An uncompressed array at a known offset in a file, as in NetCDF-3 and MITgcm. It needs no lock."""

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
        first = self.offset + (ranges[outer].start * strides[outer] if outer < len(ranges) else 0)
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
                    if isinstance(piece, Exception):  # alone, it is retried
                        piece = system.cat_file(path, start=start, end=start + size)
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
