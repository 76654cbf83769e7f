"""Read a window of a Flow, with its halo."""

from functools import partial

import numpy as np

from coarsegrain.grid.flow import Array, Flow, Grid, Plane
from coarsegrain.grid.topology import Crossing, Position, Reader, Window

# What a field becomes where the axes turn by a right angle, and which component of a vector it is.
PARTNERS = {
    "u": ("v", 0),
    "v": ("u", 1),
    "thickness_u": ("thickness_v", None),
    "thickness_v": ("thickness_u", None),
}


def read_field(flow: Flow, name: str, times: Array, levels: Array, window: Window) -> Array:
    """A field as (time, level, y, x), with the extra row or column of a staggered velocity."""
    read = partial(flow.fields[name].read, times, levels)
    crossing = Crossing()
    if flow.grid.seams and name in PARTNERS:
        partner, component = PARTNERS[name]
        crossing = Crossing(partial(flow.fields[partner].read, times, levels), component)
    return flow.grid.topology.pad(read, window, Position(flow.overhang(name)), crossing=crossing)


def read_mask(flow: Flow, level: int, window: Window) -> Array:
    """True in the cells that hold water, (y, x). Beyond a cube's corner lies water of unknown velocity."""
    read = partial(flow.mask.read, level)
    wet = flow.grid.topology.pad(read, window, Position.CENTRE, False, Crossing(stand_in=True))
    return np.array(wet, dtype=bool, order="C")


def read_plane(grid: Grid, plane: Plane, window: Window) -> Array:
    """One of the grid's planes, as float64. Its shape tells its position."""
    pairs = [(grid.dx, grid.dy)]
    if faces := grid.faces:
        pairs += [(faces.dx_u, faces.dy_v), (faces.dy_u, faces.dx_v)]
    partner = next((pair[1 - at] for pair in pairs for at in (0, 1) if pair[at] is plane), plane)
    crossing, topology = Crossing(plane_reader(partner), stand_in=None), grid.topology
    return topology.pad(plane_reader(plane), window, topology.position_of(plane.shape), crossing=crossing)


def plane_reader(plane: Plane) -> Reader:
    return lambda rows, columns: np.asarray(plane[rows, columns], np.float64)
