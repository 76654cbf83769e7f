"""Warn where a scheme takes an open edge for a coast, and the margin leaves the cells beside it in the interior."""

import math
from collections.abc import Iterator, Sequence

from coarsegrain.grid.flow import Flow
from coarsegrain.grid.window import Window, read_mask, read_plane
from coarsegrain.io.conventions.idealised import QG
from coarsegrain.physics.schemes import FORCING_REACH
from coarsegrain.workflows.offline.setup.coarsening import Coarsening


def of_open_edges(flow: Flow, coarsenings: Sequence[Coarsening], margin: float) -> Iterator[str]:
    if flow.model == QG.title:  # its edges are walls
        return
    for scheme in (
        coarsening.scheme for coarsening in coarsenings if coarsening.scheme.entry.has_filter_ratio
    ):
        cells = max(scheme.options.filter_ratio, FORCING_REACH) * max(scheme.factors)
        if margin < (needed := cells * _widest_on_edge(flow)):
            yield (
                f"Water reaches the edge of the grid, which {scheme.name} takes for a coast. Unless it is a wall, "
                "closures see a false strain there, which can decide their scores. "
                f"Leave those cells out with --margin {math.ceil(needed / 1e3)}km."
            )


def _widest_on_edge(flow: Flow) -> float:
    """Across the edge, of the wet cells on edges that do not wrap; zero if there are none."""
    grid, widest = flow.grid, 0.0
    for axis, plane in enumerate((grid.dy, grid.dx)):
        for at in () if grid.periodic[axis] else (0, grid.shape[axis] - 1):
            sides = [range(size) for size in grid.shape]
            sides[axis] = range(at, at + 1)
            line = Window(*sides)
            wet = read_mask(flow, flow.levels.chosen[0], line)
            widest = max(widest, read_plane(grid, plane, line)[wet].max(initial=0.0))
    return widest
