"""Join the files that a parallel run writes, one for each subdomain, by the attributes of each model."""

import math
import re
from collections import Counter, defaultdict
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from coarsegrain.errors import InputError
from coarsegrain.grid.flow import Array
from coarsegrain.io.formats.variable import (
    PACKING_ATTRS,
    Index,
    Packing,
    SourcePart,
    SourceVariable,
    StoredArray,
    numbers,
)

_NUMBER = re.compile(r"_\d{4,6}(?=\.nc$)|(?<=\.nc)\.\d{4,6}$|\.t\d{3,}(?=\.nc$)")
_ROMS_NUMBER = re.compile(r"(?<=\.nc)\.\d+$|[._]\d+(?=\.nc$)")


class Span(NamedTuple):
    """Where a file lies in the whole domain, along one dimension."""

    start: int
    halo_before: int = 0
    halo_after: int = 0
    whole: int = 0  # the length of all the files together; 0 if the attributes do not state it


Placing = dict[str, Span]


def unnumbered(part: SourcePart) -> str:
    """A file's name, with * for the number of its subdomain if it has one."""
    return (_ROMS_NUMBER if "partition" in part.attrs else _NUMBER).sub("*", part.name)


def _integers(part: SourcePart, name: str) -> list[int]:
    return [int(n) for n in numbers(part.attrs.get(name)) if math.isfinite(n)]


def placings(parts: list[SourcePart]) -> list[Placing]:
    """Locate files whose names differ only in a number. The result is empty for a file that is not a subdomain."""
    if all(len(_integers(part, "partition")) == 4 for part in parts):
        return _roms(parts)
    faces = {face for part in parts for face in _integers(part, "exch2_myFace")}
    if len(faces) > 1:
        raise InputError(
            f"{parts[0].name} is a tile of a cubed-sphere or LLC grid of {len(faces)} faces. "
            "Give a pattern that matches the tiles of one face, with their grid files."
        )
    found = [_nemo(part) or _mnc(part) or _fms(part) for part in parts]
    for n, part in enumerate(parts):  # a file that was joined may keep the attributes of its first piece
        if found[n] and all(part.sizes[d] == span.whole for d, span in found[n].items()):
            found[n] = {}
    if any(span.start < 0 for placing in found for span in placing.values()):  # counted from 0, not 1
        return [{dim: span._replace(start=span.start + 1) for dim, span in one.items()} for one in found]
    return found


def stated_count(parts: list[SourcePart]) -> int:
    """The number of files in the set according to their attributes, or 0 if it is not stated."""
    first = parts[0]
    if len(partition := _integers(first, "partition")) == 4:
        return math.prod(partition[2:]) if _by_column(parts) else partition[1]
    if "tile_number" in first.attrs:
        return math.prod(_integers(first, f"N{a}")[0] // _integers(first, f"sN{a}")[0] for a in "xy")
    return next(iter(_integers(first, "DOMAIN_number_total") + _integers(first, "NumFilesInSet")), 0)


def _nemo(part: SourcePart) -> Placing:
    first, whole = _integers(part, "DOMAIN_position_first"), _integers(part, "DOMAIN_size_global")
    if _integers(part, "DOMAIN_number_total") in ([], [0], [1]) or not len(first) == len(whole) == 2:
        return {}
    before, after = (_integers(part, f"DOMAIN_halo_size_{end}") or [0, 0] for end in ("start", "end"))
    spans = {name: Span(first[n] - 1, before[n], after[n], whole[n]) for n, name in enumerate("xy")}
    return {dim: spans[dim[0]] for dim in part.sizes if re.fullmatch(r"[xy](_grid_\w+)?", dim)}


def _mnc(part: SourcePart) -> Placing:
    stated = [_integers(part, name) for name in ("tile_number", "sNx", "sNy", "Nx", "Ny")]
    if not all(stated):
        return {}
    number, width, height, nx, ny = (values[0] for values in stated)
    row, column = divmod(number - 1, nx // width)
    axes = {"X": (column * width, width, nx), "Y": (row * height, height, ny)}
    placing = {}
    for dim, size in part.sizes.items():
        if dim in ("X", "Xp1", "Y", "Yp1"):
            start, cells, whole = axes[dim[0]]
            # Under exch2 tiles of land are skipped, and Nx and Ny only count those that are left.
            base = _integers(part, f"exch2_tBase{dim[0].lower()}")
            placing[dim] = Span(base[0]) if base else Span(start, whole=whole + size - cells)
    return placing


def _fms(part: SourcePart) -> Placing:
    placing = {}
    for dim in part.sizes:
        axis = part.coordinate(dim)
        if axis and len(ends := numbers(axis.attrs.get("domain_decomposition"))) == 4:
            placing[dim] = Span(int(ends[2] - ends[0]), whole=int(ends[1] - ends[0]) + 1)
    return placing


def _roms(parts: list[SourcePart]) -> list[Placing]:
    """`partition` is (process, processes, first i, first j), or in CROCO (column, row, columns, rows)."""
    stated = [tuple(_integers(part, "partition")) for part in parts]
    if len(set(stated)) == 1:  # one subdomain, or joined files that kept the attribute
        return [{} for _ in parts]
    by_column = _by_column(parts)
    found: list[Placing] = [{} for _ in parts]
    sizes = [part.sizes for part in parts]
    for dim in sizes[0]:
        if not re.fullmatch(r"(xi|eta)_(rho|u|v|psi)", dim):
            continue
        axis = int(dim.startswith("eta"))
        lengths = {one[axis]: own.get(dim, 0) for one, own in zip(stated, sizes, strict=True)}
        if by_column and len(lengths) < stated[0][2 + axis]:
            raise InputError(
                f"A whole row or column of the files beside {parts[0].name} is missing. Give them all."
            )
        on_faces = dim in ("xi_u", "xi_psi", "eta_v", "eta_psi")
        for placing, one in zip(found, stated, strict=True):
            before = sum(length for place, length in lengths.items() if place < one[axis])
            placing[dim] = Span(before if by_column else max(one[2 + axis] - 1 - on_faces, 0))
    return found


def _by_column(parts: list[SourcePart]) -> bool:
    return len({tuple(_integers(part, "partition")[2:]) for part in parts}) == 1


@dataclass(frozen=True, slots=True)
class Subdomain:
    stored: StoredArray
    start: tuple[int, ...]  # of the stored array, in the whole
    owned: tuple[tuple[int, int], ...]  # the part of the whole that it supplies
    packing: Packing | None = None  # if the tiles are packed differently, each is unpacked as it is read


@dataclass(frozen=True, slots=True)
class TiledArray:
    """An array joined from tiles. It is NaN where there is none, as models omit subdomains that are all land."""

    tiles: tuple[Subdomain, ...]
    dtype: np.dtype[Any]

    def read(self, index: Index) -> Array:
        values = np.full([part.stop - part.start for part in index], np.nan, self.dtype)
        for tile in self.tiles:
            source, target = [], []
            for part, (low, high), start in zip(index, tile.owned, tile.start, strict=True):
                low, high = max(part.start, low), min(part.stop, high)
                source.append(slice(low - start, high - start))
                target.append(slice(low - part.start, high - part.start))
            if all(part.start < part.stop for part in source):
                values[tuple(target)] = tile.stored.read(tuple(source))
                if tile.packing:
                    tile.packing.unpack(values[tuple(target)])
        return values

    def covered(self, shape: tuple[int, ...], axes: list[int]) -> Array:
        """Where a tile lies, along some of the axes."""
        flags = np.zeros([shape[axis] for axis in axes], bool)
        for tile in self.tiles:
            flags[tuple(slice(*tile.owned[axis]) for axis in axes)] = True
        return flags

    def stamp(self) -> Any:
        return [(tile.stored.stamp(), repr(tile.packing)) for tile in self.tiles]


def join_tiles(parts: list[SourcePart]) -> list[SourcePart]:
    alike, joined, used = defaultdict(list), [], set()
    for part in parts:
        if (name := unnumbered(part)) != part.name:
            alike[re.sub(r"mnc_\w*\d{4}/", "mnc_*/", name)].append(part)
    for name, members in alike.items():
        # MITgcm makes a new directory for each process, and for each run: a tile that comes again starts one.
        runs, seen = defaultdict(list), Counter[tuple[Any, ...]]()
        for part, placing in zip(members, placings(members), strict=True):
            if placing:
                runs[seen[place := tuple(placing.items())]].append((part, placing))
                seen[place] += 1
                used.add(part)
        joined += [_joined(name if len(runs) == 1 else unnumbered(run[0][0]), run) for run in runs.values()]
    return [part for part in parts if part not in used] + joined


def _joined(name: str, members: list[tuple[SourcePart, Placing]]) -> SourcePart:
    first, placing = members[0]
    ends = [{dim: own[dim].start + n for dim, n in part.sizes.items() if dim in own} for part, own in members]
    lengths = {dim: span.whole or max(end.get(dim, 0) for end in ends) for dim, span in placing.items()}
    part = SourcePart(name, first.attrs, unlimited=first.unlimited)
    if len(members) < (count := stated_count([member for member, _ in members])):
        part.lacks = f"{name} is split into {count} files, and {len(members)} of them are here"
    for key, variable in first.variables.items():
        sizes = {dim: lengths.get(dim, n) for dim, n in variable.sizes.items()}
        tiles, split = [], placing.keys() & sizes.keys()
        packings = {member.variables.get(key, variable).packing for member, _ in members}
        for member, own in members:
            piece = member.variables.get(key)
            if piece is None or not _agree(piece, variable, placing):
                raise InputError(
                    f"'{key}' differs between {first.name} and {member.name}. Give tiles from one run only."
                )
            spans = [own.get(dim, Span(0)) for dim in piece.dims]
            owned = tuple(
                (span.start + span.halo_before, span.start + n - span.halo_after)
                for span, n in zip(spans, piece.shape, strict=True)
            )
            packing = piece.packing if len(packings) > 1 else None
            tiles.append(Subdomain(piece.stored, tuple(span.start for span in spans), owned, packing))
        dtype, attrs, stored = variable.dtype, variable.attrs, variable.stored
        if split:
            stored = TiledArray(tuple(tiles), np.result_type(*(packing.dtype for packing in packings)))
            if len(packings) > 1:
                dtype = stored.dtype
                attrs = {n: value for n, value in attrs.items() if n not in PACKING_ATTRS}
        part.add(key, sizes, dtype, attrs, stored, variable.chunks)
    if part.lacks and not _leaves_holes(part, lengths):
        raise InputError(f"{part.lacks}. Give them all.")
    return part


def _agree(piece: SourceVariable, first: SourceVariable, placing: Placing) -> bool:
    """The first tile describes them all, so the others must have its dimensions, units, times and levels."""
    if piece.dims != first.dims or piece.text("units") != first.text("units"):
        return False
    if any(piece.size(dim) != n for dim, n in first.sizes.items() if dim not in placing):
        return False
    is_axis = first.dims == (first.name,) or (len(first.dims) <= 1 and "time" in first.name.lower())
    is_shared = is_axis and not placing.keys() & first.dims
    return not is_shared or np.array_equal(piece.values, first.values, equal_nan=True)


def _leaves_holes(part: SourcePart, lengths: dict[str, int]) -> bool:
    """True if the missing files lie among the others, so that the flow next to them can be checked."""
    for dim in lengths:
        if (axis := part.coordinate(dim)) is not None and np.isnan(axis.values).any():
            return False
    return any(
        isinstance(variable.stored, TiledArray) and not variable.stored.covered(variable.shape, axes).all()
        for variable in part.variables.values()
        if len(axes := [n for n, dim in enumerate(variable.dims) if dim in lengths]) == 2
    )
