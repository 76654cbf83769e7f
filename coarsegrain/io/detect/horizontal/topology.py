"""Which axes wrap, and which stored cells repeat others."""

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from coarsegrain.grid.flow import Array
from coarsegrain.io.detect.horizontal import geometry
from coarsegrain.io.detect.horizontal.coordinates import Coordinates
from coarsegrain.io.detect.horizontal.indexing import Indexing

Edges = Callable[[int], tuple[Array, Array]]
"""For an axis, the flow in its first and last few cells: (cell, everything else), NaN where missing."""

EDGE = 7


def with_topology(indexing: Indexing, coordinates: Coordinates, edges: Edges) -> Indexing:
    reading, facts = indexing.reading, indexing.reading.facts
    chosen = reading.settings.periodic
    periodic, overlap = [False, False], [0, 0]
    for axis, name in enumerate("yx"):
        wanted = chosen is not None and name in chosen
        repeats = round_the_globe(coordinates) if axis == 1 else None
        why = "it spans the globe"
        expected = wanted or facts.wraps[axis]
        if repeats is None and (expected or reading.convention.may_overlap) and indexing.cells[axis] > EDGE:
            first, last = edges(axis)
            repeats, why = _repeats(first, last), "its last cells repeat its first"
            if repeats is None and expected:
                # An overlap that does not repeat is blank. NEMO 4.2 has none, but may keep an older grid file.
                blank = not np.nan_to_num(first[0]).any()
                stated = facts.overlap[axis] if facts.wraps[axis] and blank else 0
                flows = _flows_across(first[stated // 2 :], last[: EDGE - stated // 2])
                repeats, why = stated if flows or wanted else None, "the model is configured that way"
                if flows is False and wanted:
                    reading.warn(
                        f"The flow jumps across the edge in {name}, although --periodic includes that axis."
                    )
                elif flows is False and chosen is None:
                    reading.assume(
                        f"The flow jumps across the edge in {name}, so that axis is treated as not periodic."
                    )
        periodic[axis] = repeats is not None if chosen is None else wanted
        overlap[axis] = repeats or 0
        if periodic[axis] and chosen is None:
            reading.assume(f"The grid is periodic in {name}: {why}.")
        if repeats:
            lines = ("column" if axis else "row") + ("s are" if repeats > 1 else " is")
            reading.assume(f"{repeats} overlapping {lines} left out.")
    return replace(indexing, periodic=(periodic[0], periodic[1]), overlap=(overlap[0], overlap[1]))


def round_the_globe(coordinates: Coordinates) -> int | None:
    """How many columns repeat, if the rows close on themselves."""
    if not coordinates.spherical or coordinates.x.shape[1] < 8:
        return None
    if coordinates.is_rectilinear:  # some products go on for many degrees past the first meridian
        lon = coordinates.x[:1, :][0]
        again = np.flatnonzero(np.abs(lon - lon[0] - 360) < 0.1 * (lon[1] - lon[0]))
        if again.size:
            return len(lon) - int(again[0])
    first, last = (
        geometry.points(coordinates.x[:, columns], coordinates.y[:, columns], True)
        for columns in (slice(0, 2), slice(-4, None))
    )
    step = geometry.length(first[..., 1] - first[..., 0])
    with np.errstate(invalid="ignore", divide="ignore"):
        gaps = [geometry.median(geometry.length(last[..., -n] - first[..., 0]) / step) for n in (1, 2, 3, 4)]
    if min(gaps) < 0.1:
        return 1 + int(np.argmin(gaps))
    return 0 if 0.7 < gaps[0] < 1.4 else None


def _repeats(first: Array, last: Array) -> int | None:
    for count in (1, 2, 4, 6):
        start, end = first[:count], last[-count:]
        both = np.isfinite(start) & np.isfinite(end)
        change = np.abs(np.nan_to_num(first[count] - first[count - 1])).max()
        # An overlap is exact and full of values; a wall or a uniform flow is not one.
        is_varied = np.count_nonzero(start[both]) > both.sum() / 8 and len(np.unique(start[both])) > 3
        if is_varied and np.abs(start - end)[both].max() < 1e-5 * change:
            return count
    return None


def _flows_across(first: Array, last: Array) -> bool | None:
    """Whether the flow is as smooth across the edge as beside it; None if there is no water on both sides."""
    cells = np.stack([last[-3], last[-2], last[-1], first[0], first[1], first[2]])
    cells = cells[:, np.isfinite(cells).all(axis=0) & (cells[2] != 0) & (cells[3] != 0)]
    if not cells.size:
        return None
    changes = np.sqrt((np.diff(cells, axis=0) ** 2).mean(axis=1))
    return bool(changes[2] <= 2.5 * np.delete(changes, 2).max())
