"""The faces of an LLC or cubed-sphere grid: take one out of every variable, or stack them all along y."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import numpy as np

from coarsegrain.errors import InputError
from coarsegrain.grid.flow import Array
from coarsegrain.io.conventions.convention import Convention, Reading, VariableIndex
from coarsegrain.io.detect.axes import FACE_DIMENSION, axes_of, axis_of
from coarsegrain.io.formats.variable import (
    Index,
    InlineArray,
    ShiftedArray,
    SourcePart,
    SourceVariable,
    StoredArray,
)
from coarsegrain.io.sources.stores.parts import velocities
from coarsegrain.settings.source import SourceSettings


@dataclass(frozen=True, slots=True)
class _Layer:
    """One index along a dimension of faces."""

    whole: StoredArray
    axis: int
    at: int

    def read(self, index: Index) -> Array:
        wider = (*index[: self.axis], slice(self.at, self.at + 1), *index[self.axis :])
        return self.whole.read(wider).squeeze(self.axis)

    def stamp(self) -> Any:
        return self.whole.stamp()


@dataclass(frozen=True, slots=True)
class _Stack:
    """The first `rows` rows of each face, one face after another along `axis`."""

    face: Callable[[Any], StoredArray]
    places: Sequence[Any]  # what `face` takes, for each face in turn
    axis: int
    rows: int

    def read(self, index: Index) -> Array:
        start, stop, blocks = index[self.axis].start, index[self.axis].stop, []
        for at in range(start // self.rows, (stop - 1) // self.rows + 1):
            rows = slice(max(start - at * self.rows, 0), min(stop - at * self.rows, self.rows))
            face = self.face(self.places[at])
            blocks.append(face.read((*index[: self.axis], rows, *index[self.axis + 1 :])))
        return blocks[0] if len(blocks) == 1 else np.concatenate(blocks, self.axis)

    def stamp(self) -> Any:
        return self.face(self.places[0]).stamp()


def has_face_dimension(reading: Reading) -> bool:
    """True if the velocities have a dimension that counts several faces."""
    if not any(map(FACE_DIMENSION.fullmatch, reading.files.dims)):
        return False
    pair = velocities(reading.files.parts, reading.settings)
    return any(FACE_DIMENSION.fullmatch(dim) and u.size(dim) > 1 for u in pair for dim in u.dims)


def all_faces(reading: Reading) -> Reading:
    """A new reading of the input, in which every map holds the faces stacked along y."""
    parts, settings = reading.files.parts, reading.settings
    u = velocities(parts, settings)[0]
    if dim := next(filter(FACE_DIMENSION.fullmatch, u.dims), None):
        labels, rows = _labels(u, dim), u.size(axes_of(reading, u).y or [d for d in u.dims if d != dim][-2])
        parts = [_stack_layers(part, labels, rows) for part in parts]
    else:
        labels = list(range(max(u.shape[-2:]) // min(u.shape[-2:])))
        corners = [_corner(u, face) for face in labels]
        parts = [_from_map(part, u.shape[-2:], corners) for part in parts]
    convention = for_one_face(reading.convention).stating(faces=tuple(map(int, labels)))
    return Reading(VariableIndex(parts), settings, convention)


def _labels(variable: SourceVariable, dim: str) -> list[Any]:
    line = variable.part.coordinate(dim)
    return list(range(variable.size(dim))) if line is None else line.values.tolist()


def _stack_layers(whole: SourcePart, labels: list[Any], rows: int) -> SourcePart:
    part = replace(whole, variables={})
    along_y: set[str] = set()
    for variable in whole.variables.values():
        dims = [dim for dim in variable.dims if not FACE_DIMENSION.fullmatch(dim)]
        along_y.update(dim for dim in dims if axis_of(dim, whole) == "y")
        if not any(axis_of(dim, whole) for dim in dims[-2:]):  # unnamed axes are told by their order
            along_y.update(dims[-2:-1])
    for name, variable in whole.variables.items():
        sizes, chunks = dict(variable.sizes), dict(zip(variable.dims, variable.chunks, strict=True))
        face = next(filter(FACE_DIMENSION.fullmatch, sizes), None)
        y = next((dim for dim in sizes if dim in along_y), None)
        if y is None or sizes[y] < rows:
            if face is None:
                part.variables[name] = replace(variable, part=part)
            continue
        stored: StoredArray
        if face is not None:
            own = _labels(variable, face)
            for label in sorted(set(labels) - set(own)):
                raise _no_such_face(variable, label, own)
            layer = partial(_Layer, variable.stored, variable.dims.index(face))
            del sizes[face]
            stored = _Stack(layer, [own.index(label) for label in labels], list(sizes).index(y), rows)
            chunks[y] = rows * chunks[face] if chunks[y] >= rows else chunks[y]
        elif len(sizes) > 1:  # one map serves every face
            stored = _Stack(partial(_same, variable.stored), labels, list(sizes).index(y), rows)
        else:
            _continue_axis(part, variable, rows * len(labels))
            continue
        sizes[y] = rows * len(labels)
        part.add(name, sizes, variable.dtype, variable.attrs, stored, tuple(chunks[dim] for dim in sizes))
    return part


def _same(stored: StoredArray, _: Any) -> StoredArray:
    return stored


def _continue_axis(part: SourcePart, line: SourceVariable, size: int) -> None:
    """Add a coordinate that every face shares, continued in even steps to the stack's length."""
    values = line.values[0] + (line.values[1] - line.values[0]) * np.arange(size)
    attrs = {key: value for key, value in line.attrs.items() if key not in ("scale_factor", "add_offset")}
    part.add(line.name, {line.dims[0]: size}, float, attrs, InlineArray(values))


def one_face(parts: list[SourcePart], face: int, settings: SourceSettings) -> list[SourcePart]:
    pair = velocities(parts, settings)
    if not pair:
        return parts  # to be refused with the true cause
    if any(map(FACE_DIMENSION.fullmatch, VariableIndex(parts).dims)):
        return [_from_layers(part, face) for part in parts]
    shape = pair[0].shape[-2:]
    return [_from_map(part, shape, [_corner(pair[0], face)]) for part in parts]


def for_one_face(convention: Convention) -> Convention:
    """Beyond a face lies another, and no wall. It may lie any way round without having been reversed."""
    return convention.stating(walls=(False, False), wraps=(False, False), is_as_built=True)


def _from_layers(whole: SourcePart, face: int) -> SourcePart:
    part = replace(whole, variables={})
    for name, variable in whole.variables.items():
        axis = next((axis for axis, dim in enumerate(variable.dims) if FACE_DIMENSION.fullmatch(dim)), None)
        if axis is None:
            part.variables[name] = replace(variable, part=part)
            continue
        faces = _labels(variable, variable.dims[axis])
        if face not in faces:
            raise _no_such_face(variable, face, faces)
        sizes = {dim: n for dim, n in variable.sizes.items() if dim != variable.dims[axis]}
        stored = _Layer(variable.stored, axis, faces.index(face))
        chunks = variable.chunks[:axis] + variable.chunks[axis + 1 :]
        part.add(name, sizes, variable.dtype, variable.attrs, stored, chunks)
    return part


def _corner(u: SourceVariable, face: int) -> tuple[int, int, int]:
    """The first row and column of a face in MITgcm's own files, and the step between its rows."""
    size = min(u.shape[-2:])
    layout = tuple(np.divide(u.shape[-2:], size).tolist())
    if layout not in ((13, 1), (6, 1), (1, 6)):
        raise InputError(
            f"region: {u} has no faces, so it is not on a cubed-sphere or LLC grid. Leave out face={face}."
        )
    if face >= max(layout):
        raise _no_such_face(u, face, list(range(int(max(layout)))))
    if layout == (13, 1) and face >= 7:
        # The last two facets are three faces wide, so each of their rows fills three of the file's.
        facet, within = divmod(face - 7, 3)
        return (7 + 3 * facet) * size + within, 0, 3
    return (0, face * size, 1) if layout == (1, 6) else (face * size, 0, 1)


def _from_map(whole: SourcePart, shape: tuple[int, ...], corners: list[tuple[int, int, int]]) -> SourcePart:
    """The faces that start at `corners` in each map of this shape, stacked along y."""
    part, size = replace(whole, variables={}), min(shape)
    map_dims = {dim for one in whole.variables.values() if one.shape[-2:] == shape for dim in one.dims[-2:]}
    for name, variable in whole.variables.items():
        if variable.shape[-2:] == shape:
            sizes = dict(zip(variable.dims, (*variable.shape[:-2], size * len(corners), size), strict=True))
            chunks = (*variable.chunks[:-2], *(min(chunk, size) for chunk in variable.chunks[-2:]))
            stored = _Stack(partial(_block, variable.stored, len(sizes)), corners, len(sizes) - 2, size)
            part.add(name, sizes, variable.dtype, variable.attrs, stored, chunks)
        elif len(variable.dims) != 1 or variable.dims[0] not in map_dims:  # an axis of the map fits no face
            part.variables[name] = replace(variable, part=part)
    return part


def _block(whole: StoredArray, ndim: int, corner: tuple[int, int, int]) -> StoredArray:
    return ShiftedArray(whole, (0,) * (ndim - 2) + corner[:2], step=corner[2])


def _no_such_face(variable: SourceVariable, face: int, faces: list[Any]) -> InputError:
    listed = ", ".join(f"{label:g}" for label in faces)
    return InputError(f"region: {variable} has no face {face}. Choose from: {listed}.")
