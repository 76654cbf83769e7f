"""Find where u and v lie in a cell: from positions first, then sizes, attributes and the model's habit."""

from dataclasses import replace
from typing import cast

import numpy as np

from coarsegrain.errors import InputError
from coarsegrain.grid.flow import Stagger
from coarsegrain.io.conventions.convention import Reading
from coarsegrain.io.detect.axes import axes_of, axis_of, sgrid
from coarsegrain.io.detect.horizontal.indexing import Indexing
from coarsegrain.io.detect.horizontal.positions import (
    FURTHEST,
    SAME,
    Positions,
    axis_positions,
    check_near,
    named_positions,
    offsets,
    own_positions,
    reversals,
)
from coarsegrain.io.formats.variable import SourceVariable, numbers


def build_indexing(reading: Reading, u: SourceVariable, v: SourceVariable) -> Indexing:
    indexing = Indexing(reading, u)
    flips = reversals(named_positions(indexing) or velocity_positions(indexing, u, "u"))
    if not (all(flips) and reading.facts.is_as_built):
        indexing = replace(indexing, flips=flips)
    if reversed_axes := [name for name, flip in zip("yx", indexing.flips, strict=True) if flip]:
        reading.assume(
            f"The grid is assumed to be stored backwards along {' and '.join(reversed_axes)}, "
            "with the signs of u and v unchanged."
        )
    apart = _separation(indexing, u, v)
    stagger = _kind(indexing, u, v, apart)
    sizes = [tuple(map(len, indexing.orders(variable))) for variable in (u, v)]
    if stagger != "C" and sizes[0] != sizes[1]:
        raise InputError(f"{u} and {v} differ in shape, so they are not at the same points. Set --stagger C.")
    if stagger == "A":
        return replace(indexing, cells=(sizes[0][0], sizes[0][1]))
    if stagger == "C":
        cells, faces = (sizes[0][0], sizes[1][1]), (sizes[1][0], sizes[0][1])
        shifts = apart and (-apart[0], apart[1])
    else:
        cells, shifts = _corners(indexing, u)
        faces = (sizes[0][0], sizes[0][1])
    if max(abs(n - m) for n, m in zip(cells, faces, strict=True)) > 1:
        raise indexing.misfit(v if stagger == "C" else cast(Positions, named_positions(indexing)).x)
    staggered = (v, u) if stagger == "C" else (u, u)
    first = [
        _first_face(indexing, staggered[n], n, shifts[n] if shifts else 0, faces[n] - cells[n])
        for n in (0, 1)
    ]
    if shifts and any(SAME < abs(shift) < 0.4 for shift in shifts):
        reading.warn(
            f"u and v lie {max(map(abs, shifts)):.2f} of a cell from the centres, not half, so the output seems to be "
            "subsampled. They are read as if on the faces, and scales near the grid spacing are unreliable."
        )
    return replace(indexing, stagger=stagger, cells=cells, faces=faces, first_face=(first[0], first[1]))


def velocity_positions(indexing: Indexing, variable: SourceVariable, name: str) -> Positions | None:
    """A grid file's positions are better than the variable's own, which may be nominal or have holes."""
    named, shape = named_positions(indexing, f"_{name}"), tuple(map(len, indexing.orders(variable)))
    fits = named is not None and not named.is_1d and named.planes()[0].shape == shape
    return named if fits else own_positions(indexing, variable)


def _separation(indexing: Indexing, u: SourceVariable, v: SourceVariable) -> tuple[float, float] | None:
    """How many cells along y and x u lies from v. Every pair of positions must be of the same cells."""
    centres = named_positions(indexing)
    found, counted = None, _by_indices(indexing, u, v)
    for find in (own_positions, axis_positions):
        positions = find(indexing, u), find(indexing, v)
        apart = offsets(*positions)
        if counted and positions[0] and positions[0].is_1d and positions[0].units is None:
            apart = counted
        if find is axis_positions and positions[0] and positions[0].units is None and found is not None:
            # Indices may count from 0 or 1.
            apart = apart if apart and max(map(abs, apart)) < FURTHEST else None
        check_near(u, v, apart)
        if apart and (found is None or max(map(abs, found)) < SAME):
            found = apart[:2]
    if centres:
        check_near(u, centres.x, offsets(own_positions(indexing, u), centres))
    return found


def _by_indices(
    indexing: Indexing, u: SourceVariable, v: SourceVariable
) -> tuple[float, float, float] | None:
    """The separation of u and v, from index axes that start apart, as after a cut. A face has its cell's index."""
    at_u, at_v = axis_positions(indexing, u), axis_positions(indexing, v)
    if at_u is None or at_v is None or at_u.units or any(indexing.flips):
        return None
    shifts, is_cut = [], False
    for variable, faces, cells in ((v, at_v.y, at_u.y), (u, at_u.x, at_v.x)):
        side = _attribute_side(variable, faces.name)
        side = {"sw": 0, "ne": 1}.get(indexing.reading.convention.side or "") if side is None else side
        indices = all((np.diff(a.values) == 1).all() and a.values[0] % 1 == 0 for a in (faces, cells))
        if side is None or faces.name == cells.name or not indices:
            return None
        lead = faces.values[0] - cells.values[0]
        is_cut |= bool(lead)
        fewer = np.sign(cells.shape[0] - faces.shape[0])  # 1 if only the inner faces are stored
        shifts.append(0.5 * fewer if fewer and not lead else lead + side - 0.5)
    return (-shifts[0], shifts[1], 0.0) if is_cut else None


def _kind(
    indexing: Indexing, u: SourceVariable, v: SourceVariable, apart: tuple[float, float] | None
) -> Stagger:
    reading, convention = indexing.reading, indexing.reading.convention
    are_apart = apart and max(map(abs, apart)) > SAME
    if reading.settings.stagger:
        kind = cast(Stagger, reading.settings.stagger[0])
        if kind != "C" and are_apart:
            reading.warn(f"The coordinates put u and v at different points, but --stagger {kind} is used.")
        return kind
    dims = [axes_of(reading, variable)[2:] for variable in (u, v)]
    if are_apart or [u.size(dim) for dim in dims[0]] != [v.size(dim) for dim in dims[1]]:
        return "C"
    on_faces = [_attribute_side(u, dim) is not None for dim in dims[0]]
    if dims[0] != dims[1]:
        # Indices may coincide where positions do not.
        positions = own_positions(indexing, u)
        coincide = apart is not None and positions is not None and positions.units is not None
        return "A" if coincide and convention.stagger != "C" and not any(on_faces) else "C"
    if convention.stagger == "B" or all(on_faces) or u.text("location") == "node":
        return "B"
    if convention.shares_dims:
        reading.assume(
            f"The coordinates do not show where u and v lie, so {convention.title}'s C-grid is assumed. "
            "Set --stagger A if they were interpolated to the same points."
        )
        return "C"
    reading.assume(
        "u and v share their coordinates, so they are assumed to be at cell centres (see --stagger)."
    )
    return "A"


def _corners(indexing: Indexing, u: SourceVariable) -> tuple[tuple[int, int], tuple[float, float] | None]:
    """The cells of a B-grid, and how far from them the corner with the same index lies."""
    centres = named_positions(indexing) or _sibling_axes(indexing, u)
    if centres is None:
        rows, columns = indexing.orders(u)
        return (len(rows), len(columns)), None
    shape = centres.planes()[0].shape
    apart = offsets(velocity_positions(indexing, u, "u"), centres)
    if apart is None and not centres.is_1d:
        apart = offsets(axis_positions(indexing, u), axis_positions(indexing, centres.x))
    check_near(u, centres.x, apart and (*apart[:2], 0.0))
    return (shape[0], shape[1]), apart and apart[:2]


def _sibling_axes(indexing: Indexing, u: SourceVariable) -> Positions | None:
    """The other x and y axes of the file, if it has one of each."""
    others = [axis for name in u.part.variables if name not in u.dims and (axis := u.part.coordinate(name))]
    x, y = ([axis for axis in others if axis_of(axis.name, u.part) == name] for name in "xy")
    return Positions(indexing, x[0], y[0]) if len(x) == len(y) == 1 else None


def centre_positions(indexing: Indexing) -> Positions | None:
    named = named_positions(indexing)
    return named or (_sibling_axes(indexing, indexing.u) if indexing.stagger == "B" else None)


def _first_face(indexing: Indexing, variable: SourceVariable, axis: int, shift: float, extra: int) -> int:
    """0 if the first stored face along an axis lies before the first cell, 1 if after it."""
    reading = indexing.reading
    shown = int(shift > 0) if abs(shift) > SAME else None
    chosen = (reading.settings.stagger or "").partition("-")[2]
    if chosen and not extra:
        if shown is not None and shown != (chosen == "ne"):
            reading.warn(f"The coordinates contradict --stagger {reading.settings.stagger}, which is used.")
        return int(chosen == "ne")
    if shown is not None:
        return shown
    if extra:
        return int(extra < 0)
    stated = _attribute_side(variable, axes_of(reading, variable)[2 + axis])
    if stated is not None:
        return stated
    if reading.convention.side:
        return int(reading.convention.side == "ne")
    kind = (reading.settings.stagger or "C")[0]
    raise InputError(
        f"{variable} is staggered, but the files do not say to which side. Set --stagger {kind}-sw if u and v lie "
        f"west and south of the cell with the same index, or --stagger {kind}-ne if to the east and north."
    )


def _attribute_side(variable: SourceVariable, dim: str | None) -> int | None:
    """What COMODO or SGRID attributes say of a dimension; None if it is not marked as staggered."""
    coordinate = variable.part.coordinate(dim)
    if coordinate is not None and any(shift := numbers(coordinate.attrs.get("c_grid_axis_shift"))):
        return int(shift[0] > 0)
    _, padding = sgrid(variable.part).get(dim or "", ("", None))
    return None if padding is None else int(padding in ("low", "both"))
