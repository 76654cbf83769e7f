"""Tell walls from open edges. A face is a wall only if no water crosses it.

So the edge of a closed basin is a wall even without a ring of land, and the rim of a mask that cuts through moving
water is an open edge. The last two snapshots decide.
"""

import threading
from dataclasses import dataclass, replace
from weakref import WeakKeyDictionary

import numpy as np

from coarsegrain.grid.flow import FASTEST, Array, Flow
from coarsegrain.grid.topology import Window
from coarsegrain.grid.window import read_field, read_mask

SLOWEST = 1e-4  # m/s; packing into integers may turn the zero on a wall into less than this
_SHUT: WeakKeyDictionary[Flow, dict[tuple[int, Window, int], dict[int, Array]]] = WeakKeyDictionary()
_STRIPS: WeakKeyDictionary[Flow, dict[tuple[str, int, int, int, int], Array]] = WeakKeyDictionary()
_LOCK = threading.Lock()


def read_land(flow: Flow, level: int, window: Window) -> Array:
    """True on land and beyond a wall, for a window with a ring of one cell, (ny + 2, nx + 2)."""
    wet = read_mask(flow, level, window)
    return with_walls(flow, level, window, wet, read_sea(flow, level, window, wet))


def read_sea(flow: Flow, level: int, window: Window, wet: Array) -> Array:
    """The `wet` cells of a window, and the masked ones through which water moves."""
    if not (flow.mask_cuts_flow or flow.open_rims) or wet.all():
        return wet
    sea = wet | (flow.mask_cuts_flow and moving_outside(flow, level, window, wet))
    for axis, end in flow.open_rims:
        if flow.grid.topology.edges(window)[axis][end] and window.shape[axis] > 1:
            np.moveaxis(sea, axis, 0)[end] |= wet.take(1 + 3 * end, axis)
    return sea


def with_walls(flow: Flow, level: int, window: Window, wet: Array, sea: Array) -> Array:
    """The cells that are not `sea`, with a ring that is land beyond a wall. Elsewhere it repeats the last cell."""
    land = np.pad(~sea, 1, mode="edge")
    for axis, sides in enumerate(() if flow.stagger == "A" else flow.grid.topology.edges(window)):
        ends = [end for end in (0, -1) if sides[end] and wet.take(end, axis).any()]
        with _LOCK:  # every task on this window asks, and the faces are read only once
            known = _SHUT.setdefault(flow, {})
            if (level, window, axis) not in known:
                known[level, window, axis] = _shut_faces(flow, level, window, axis, ends)
        for end, shut in known[level, window, axis].items():
            np.moveaxis(land, axis, 0)[end] |= np.pad(shut & wet.take(end, axis), 1, mode="edge")
    return land


def moving_outside(flow: Flow, level: int, window: Window, wet: Array) -> Array:
    """The masked cells of a window that water moves through."""
    speeds = [np.abs(sample_velocity(flow, name, level, window)) for name in "uv"]
    # A larger value is a fill value that the file does not declare.
    u, v = (np.asarray(((a > _least(a)) & (a < FASTEST)).any(axis=0)) for a in speeds)
    if flow.stagger == "A":
        return ~wet & (u | v)
    if flow.stagger == "B":
        corners = u | v
        return ~wet & (corners[1:, 1:] | corners[1:, :-1] | corners[:-1, 1:] | corners[:-1, :-1])
    faces, water = np.array([u[:, :-1], u[:, 1:], v[:-1], v[1:]]), np.pad(wet, 1)
    beside = np.array([water[1:-1, :-2], water[1:-1, 2:], water[:-2, 1:-1], water[2:, 1:-1]])
    # Beside the water only the shared faces count, since a ghost cell may copy the flow along a wall.
    return ~wet & np.where(beside.any(axis=0), (faces & beside).any(axis=0), faces.any(axis=0))


def sample_velocity(flow: Flow, name: str, level: int, window: Window) -> Array:
    """u or v in the last two snapshots, (time, y, x)."""
    return read_field(flow, name, np.arange(len(flow.times))[-2:], np.array([level]), window)[:, 0]


@dataclass(frozen=True)
class _Strips:
    """Reads a velocity in strips that span the grid, so that the tiles along an edge decompress its chunks once."""

    flow: Flow
    name: str
    axis: int  # across the strips
    cache: dict[tuple[str, int, int, int, int], Array]

    def read(self, times: Array, levels: Array, *cells: slice) -> Array:
        across, along = cells[self.axis], cells[1 - self.axis]
        if (key := (self.name, int(levels[0]), self.axis, across.start, across.stop)) not in self.cache:
            whole = slice(0, int(np.add(self.flow.grid.shape, self.flow.overhang(self.name))[1 - self.axis]))
            strip = (whole, across) if self.axis else (across, whole)
            self.cache[key] = self.flow.fields[self.name].read(times, levels, *strip).copy()
        return (self.cache[key][..., along, :] if self.axis else self.cache[key][..., along]).copy()


def _shut_faces(flow: Flow, level: int, window: Window, axis: int, ends: list[int]) -> dict[int, Array]:
    """For each end of an axis, True where no water crosses the outer faces. A face that the files lack may be open."""
    name, shut = "vu"[axis], {}
    share_chunks = len(ends) > 1 and flow.fields[name].chunk_shape[axis + 1] >= window.shape[axis]
    both = sample_velocity(flow, name, level, window) if share_chunks else None
    cache = _STRIPS.setdefault(flow, {})
    strips = replace(flow, fields={one: _Strips(flow, one, axis, cache) for one in "uv"})  # type: ignore[misc]
    for end in ends:
        part = slice(-1, None) if end else slice(1)
        line = window.part(slice(None), part) if axis else window.part(part)
        speeds = sample_velocity(strips, name, level, line) if both is None else both
        speeds = speeds.take([end, 1 + 3 * end], axis + 1)  # the outer faces, and the next ones for a scale
        outer = np.abs(speeds.take(0, axis + 1)).max(axis=0)
        # A small speed stands for zero only if the whole side has no other. Elsewhere it is slow water.
        still = (outer == 0) if (outer > _least(speeds)).any() else np.isfinite(outer)
        shut[end] = still[1:] & still[:-1] if flow.stagger == "B" else still
    return shut


def _least(speeds: Array) -> float:
    """The least speed that counts as motion. It is lower in a very slow flow."""
    return min(SLOWEST, 1e-3 * float(np.abs(speeds).max(initial=0, where=np.abs(speeds) < FASTEST)))
