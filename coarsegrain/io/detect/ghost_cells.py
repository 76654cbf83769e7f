"""Find stored cells that lie outside the model's domain.

Oceananigans may write its halos, and ROMS keeps a ring of cells outside its walls. No variable gives
their width, so they are recognised by their values.
"""

import re

import numpy as np

from coarsegrain.grid.flow import Array, Field, Mask
from coarsegrain.io.conventions.convention import Reading, VariableIndex
from coarsegrain.io.detect.axes import axes_of, axis_of
from coarsegrain.io.detect.horizontal.indexing import SIDES, Indexing
from coarsegrain.io.formats.variable import SourceVariable, trim
from coarsegrain.io.lazy.fields import OrientedArray

_SECTIONS = 9  # rows on which all the levels are looked at


def trim_halos(reading: Reading, u: SourceVariable, v: SourceVariable) -> bool:
    """Cut the halos off every file. If this returns True, u and v must be looked up again."""
    widths = _halo_widths(reading, u, v)
    if not any(widths.values()):
        return False
    haloed = u.part.sizes | v.part.sizes
    for part in reading.files.parts:
        sizes = part.sizes
        axes = {dim: axis_of(dim, part) or "" for dim in sizes}
        # Another writer's file may have no halos, or hold a slice.
        plain = {axes[dim] for dim, size in sizes.items() if size > 1 and haloed.get(dim, size) != size}
        own = {dim: widths.get(axis, 0) for dim, axis in axes.items() if axis not in plain}
        trim(part, {dim: width for dim, width in own.items() if sizes[dim] > 2 * width})
    reading.files = VariableIndex(reading.files.parts)
    found = ", ".join(f"{width} in {axis}" for axis, width in widths.items() if width)
    reading.assume(f"The values show halo cells at both ends of the axes, which are left out: {found}.")
    return True


def _halo_widths(reading: Reading, u: SourceVariable, v: SourceVariable) -> dict[str, int]:
    axes = axes_of(reading, u)
    count = u.size(axes.t)
    if u.size(axes.z) != v.size(axes_of(reading, v).z):
        return {}
    for time in dict.fromkeys((count - 1, count // 2, 0)):  # a snapshot may be at rest
        sections = [_read(reading, one, time, None).reshape(u.size(axes.z), -1) for one in (u, v)]
        if (levels := np.concatenate(sections, axis=1)).any():
            break
    else:
        return {}
    wettest = int(np.count_nonzero(levels, axis=1).argmax())
    east, north = (_read(reading, one, time, wettest)[0] for one in (u, v))

    def found(is_expected: bool) -> dict[str, int]:
        down = _vertical_halo(levels[::-1], _levels_above_zero(reading, u), is_expected)
        across = {"x": (east.T, north.T), "y": (north, east)}
        widths = {axis: _horizontal_halo(*lines, is_expected, down) for axis, lines in across.items()}
        return widths | {"z": down}

    return found("output_includes_halos" in u.part.attrs or any(found(False).values()))


def _read(reading: Reading, variable: SourceVariable, time: int, level: int | None) -> Array:
    """One whole level, or a few rows of every level if `level` is None, as (level, y, x)."""
    axes = axes_of(reading, variable)
    levels, rows, columns = (np.arange(variable.size(dim)) for dim in axes[1:])
    if level is None:
        rows = np.unique(np.linspace(0, len(rows) - 1, _SECTIONS + 2).astype(int)[1:-1])
    times = np.array([min(time, variable.size(axes.t) - 1)])
    picks = (times, levels if level is None else levels[[level]], rows, columns)
    return np.nan_to_num(OrientedArray.from_variable(variable, axes).read(picks)[0])


def _horizontal_halo(normal: Array, along: Array, is_expected: bool, in_z: int) -> int:
    """The halo's width, from the velocities normal to and along an axis's ends, each as (cell, other axes)."""
    if len(normal) == len(along) and (width := _periodic_halo(np.hstack([normal, along]), is_expected)):
        return width
    widths, are_filled = zip(*(_wall_halo(normal[::way], along[::way]) for way in (1, -1)), strict=True)
    if any(are_filled):
        return int(min(widths))
    # Zeros alone may be land as well as halo. Any that are left become land.
    return int(min(*widths, in_z or min(widths))) if is_expected else 0


def _wall_halo(normal: Array, along: Array) -> tuple[int, bool]:
    """The halo's width at a wall, and whether its first cell holds the flow along the wall. The rest are zero."""
    shut, blank = _leading_zero_lines(normal), _leading_zero_lines(along)
    if not (normal.any() and along.any()):
        return 0, False
    is_filled = shut >= blank + 2 or _is_copy(along, blank)
    return blank + is_filled, is_filled


def _vertical_halo(levels: Array, above_zero: int, has_halos: bool) -> int:
    """The halo's width in z. `levels` starts at the top, where there is no sea floor to leave zeros."""
    if width := _periodic_halo(levels, has_halos):
        return width
    blank = _leading_zero_lines(levels)
    if _leading_zero_lines(levels[::-1]) < blank or 2 * blank >= len(levels):
        return 0
    is_copy = blank + 1 < len(levels) and np.array_equal(levels[blank], levels[blank + 1])
    if above_zero in (blank, blank + 1) and above_zero and (blank or is_copy or has_halos):
        width = above_zero
    else:
        at_both_ends = _is_copy(levels, 0) and (_is_copy(levels[::-1], 0) or not levels[-1].any())
        width = blank + 1 if blank or at_both_ends or (is_copy and has_halos) else 0
    return width if 2 * width < len(levels) else 0


def _levels_above_zero(reading: Reading, u: SourceVariable) -> int:
    axis = u.part.coordinate(axes_of(reading, u).z)
    return 0 if axis is None or axis.values.min() > 0 else int((axis.values > 0).sum())


def _periodic_halo(lines: Array, is_expected: bool) -> int:
    """On a periodic axis each halo repeats the far end. So does half of a flow with two waves along it."""
    varies = (lines != lines[0]).any()
    widths = range(1, len(lines) // 3 + 1 if is_expected else (len(lines) + 3) // 4) if varies else ()
    ends = ((n, lines[: 2 * n], lines[-2 * n :]) for n in widths)
    return next((n for n, first, last in ends if first.any() and np.array_equal(first, last)), 0)


def _leading_zero_lines(lines: Array) -> int:
    return int(np.append(lines.any(axis=1), True).argmax())


def _is_copy(lines: Array, at: int) -> bool:
    """Whether a line repeats the next, in a flow that does change along the axis."""
    three = lines[at : at + 3]
    return len(three) == 3 and np.array_equal(three[0], three[1]) and (three[1] != three[2]).any()


def cells_within_walls(
    indexing: Indexing, velocities: list[Field], mask: Mask, level: int
) -> tuple[range, range]:
    """The rows and columns inside any closed walls. The values decide, since a cut file keeps its attributes."""
    inside, found = [], []
    for axis, size in enumerate(indexing.shape):
        ghosts = [False, False]
        for end, name in enumerate(SIDES[axis] if size > 4 and not indexing.periodic[axis] else ()):
            ring = [slice(None), slice(None)]
            ring[axis] = slice(size - 1, size) if end else slice(0, 1)
            if _is_outside(indexing, velocities, level, axis, end) and mask.read(level, *ring).any():
                ghosts[end] = True
                found.append(name)
        inside.append(range(ghosts[0], size - ghosts[1]))
    if found:
        indexing.reading.assume(
            f"The outermost cells lie beyond a closed wall, and are treated as land: {', '.join(found)}."
        )
    return inside[0], inside[1]


def _is_outside(indexing: Indexing, velocities: list[Field], level: int, axis: int, end: int) -> bool:
    if indexing.stagger == "C" and indexing.faces[axis] == indexing.cells[axis] - 1:
        _, wall, within = _lines(indexing, velocities[1 - axis], level, axis, end, extra=1)
        return bool(not wall.any() and np.count_nonzero(within) > 1)
    if indexing.stagger == "A" and _is_stated_closed(indexing, SIDES[axis][end]):
        ring, first, second = _lines(indexing, velocities[axis], level, axis, end, extra=0)
        is_copy = np.allclose(np.abs(ring), np.abs(first), 1e-4, 0)
        return bool((is_copy or not ring.any()) and first.any() and (first != second).any())
    return False


def _lines(indexing: Indexing, field: Field, level: int, axis: int, end: int, extra: int) -> Array:
    """The three lines of the last snapshot that are nearest to an edge, from the outside in."""
    start, last = indexing.shape[axis] + extra - 3 if end else 0, len(field.time_chunks) - 1
    return np.nan_to_num(read_lines(indexing, field, last, level, axis, start, 3))[:: -1 if end else 1]


def read_lines(
    indexing: Indexing, field: Field, time: int, level: int, axis: int, start: int, n: int
) -> Array:
    """Read `n` rows (`axis` 0) or columns (1) from `start`, as (line, cell along it)."""
    window = [slice(0, size) for size in indexing.shape]
    window[axis] = slice(start, start + n)
    values = field.read(np.array([time]), np.array([level]), *window)[0, 0].astype(float)
    return values.T if axis else values


def _is_stated_closed(indexing: Indexing, edge: str) -> bool:
    conditions = re.search(r"(?m)^u(?:bar)?:(.*)", str(indexing.u.part.attrs.get("NLM_LBC", "")))
    kinds = conditions[1].split() if conditions else ()
    return (edge, "Clo") in zip(("west", "south", "east", "north"), kinds, strict=False)
