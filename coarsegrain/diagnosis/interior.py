"""A tile's interior cells and their areas."""

import numpy as np

from coarsegrain.diagnosis.method import boxes_of
from coarsegrain.engine.tiles import Tile
from coarsegrain.flow import Array, Flow
from coarsegrain.layout import Layout
from coarsegrain.physics.interior import Coast
from coarsegrain.window import Window, read_mask, read_plane


def interior_of(
    flow: Flow, level: int, tile: Tile, layouts: dict[int, Layout], margin: float
) -> dict[int, tuple[Array, Array]]:
    """For each factor, the area of the tile's boxes, and which lie at least `margin` from the coast."""
    grid, halo = flow.grid, 8
    while True:
        window = tile.window.grown(halo, grid)
        wet = read_mask(flow, level, window)
        dx, dy = (read_plane(grid, plane, window) for plane in (grid.dx, grid.dy))
        # Once a periodic axis has been seen all the way round, there is no nearer coast to find along it.
        round_trip = [
            periodic and halo >= size for periodic, size in zip(grid.periodic, grid.shape, strict=True)
        ]
        gaps = [np.array(widths) for widths in (dy, dx)]
        for axis in np.flatnonzero(round_trip):
            np.moveaxis(gaps[axis], axis, 0)[[0, -1]] = 1e30
        if _reaches(flow, tile.window, window, wet, gaps, margin):
            break
        halo *= 2
    coast, area, found = Coast(wet, gaps[1], gaps[0]), read_plane(grid, grid.area, window), {}
    for n, layout in layouts.items():
        if n in tile.owned:
            boxes = boxes_of(layout, window, tile.owned[n])
            found[n] = (
                boxes.sum(area)[boxes.kept],
                coast.clear_of(margin, n, boxes.corner, boxes.shape)[boxes.kept],
            )
    return found


def _reaches(
    flow: Flow, inner: Window, outer: Window, wet: Array, widths: list[Array], margin: float
) -> bool:
    """Whether each way out of `inner` meets land, an open edge or the margin before it leaves `outer`."""
    for axis, (cells, part) in enumerate(zip((outer.rows, outer.columns), inner.within(outer), strict=True)):
        steps = np.moveaxis(np.where(wet, widths[axis], np.inf), axis, 0)
        ends = (
            (cells.start == 0, steps[: part.start]),
            (cells.stop == flow.grid.shape[axis], steps[part.stop :]),
        )
        for at_edge, strip in ends:
            if (flow.grid.periodic[axis] or not at_edge) and (strip.sum(axis=0) < margin).any():
                return False
    return True
