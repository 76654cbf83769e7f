"""Read a window of a Flow, with its halo."""

from functools import partial

import numpy as np

from coarsegrain.grid.flow import Array, Flow, Grid, Plane
from coarsegrain.grid.topology import Position, Window

__all__ = ["Window", "read_field", "read_mask", "read_plane"]


def read_field(flow: Flow, name: str, times: Array, levels: Array, window: Window) -> Array:
    """A field as (time, level, y, x), with the extra row or column of a staggered velocity."""
    read = partial(flow.fields[name].read, times, levels)
    return flow.grid.topology.pad(read, window, Position(flow.overhang(name)))


def read_mask(flow: Flow, level: int, window: Window) -> Array:
    """True in the cells that hold water, (y, x)."""
    wet = flow.grid.topology.pad(partial(flow.mask.read, level), window, Position.CENTRE, False)
    return np.array(wet, dtype=bool, order="C")


def read_plane(grid: Grid, plane: Plane, window: Window) -> Array:
    """One of the grid's planes, as float64. Its shape tells its position."""
    position = Position((plane.shape[0] - grid.shape[0], plane.shape[1] - grid.shape[1]))
    return grid.topology.pad(lambda y, x: np.asarray(plane[y, x], np.float64), window, position)
