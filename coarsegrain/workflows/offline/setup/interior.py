"""Where a tile's coarse cells lie, and so which bins they count in: regions, zones and bands of latitude."""

from typing import NamedTuple

import numpy as np

from coarsegrain.engine.tiles import Tile
from coarsegrain.grid.flow import Array, Flow, Grid, Plane, Repeated
from coarsegrain.grid.layout import Layout
from coarsegrain.grid.topology import Position
from coarsegrain.grid.walls import read_land
from coarsegrain.grid.window import Window, read_mask, read_plane
from coarsegrain.physics.coast import LARGEST_POND, Coast, ponds
from coarsegrain.physics.filters.boxes import Boxes
from coarsegrain.physics.radius import deformation_radius
from coarsegrain.physics.schemes import Scheme
from coarsegrain.stats.binning import Binning, band_edges, in_bands
from coarsegrain.workflows.offline.setup.coarsening import boxes_of

ZONES = ("all", "open_ocean", "coastal")
COASTAL_CELLS = 2  # a coastal cell lies within so many coarse cells of land or a wall


class Interior(NamedTuple):
    """Maps (y, x) of a tile's coarse cells at one factor."""

    areas: dict[Position, Array]  # of the cell and, on a C-grid, around its faces and south-west corner
    water: Array  # the area of its water
    inside: Array  # whether the centre lies at least the margin from the coast
    coastal: Array
    y: Array
    aspect: Array  # the ratio of dy to dx
    radius: Array | None  # the deformation radius, if the input gives one
    share: Array  # below one in a row that a tripolar fold holds twice, (y, 1)

    @property
    def area(self) -> Array:
        return self.areas[Position.CENTRE]

    def weight(self, position: Position = Position.CENTRE) -> Array:
        """Each cell's weight in every sum over cells. It is zero where the cell is in no zone."""
        return np.where(self.inside | self.coastal, self.areas[position] * self.share, 0)

    def binning(self, regions: Array, band_edges: Array) -> Binning:
        """The cells by region, by zone, and in the interior by band. `regions` has a mask for each."""
        zones = np.array([self.inside, self.inside & ~self.coastal, self.coastal])
        return Binning.of(region=regions, zone=zones, band=in_bands(self.y, band_edges) & self.inside)


def interior_of(
    flow: Flow, level: int, tile: Tile, layouts: dict[int, Layout], margin: float, scheme: Scheme
) -> dict[int, Interior]:
    """For each factor. With no margin, a scheme that reaches the coast keeps a wet box whose centre is on land."""
    is_one_sided = scheme.coast == "wet" and not scheme.staggered
    grid = flow.grid
    halos = [max(8, (LARGEST_POND if is_one_sided else COASTAL_CELLS + 1) * max(layouts))] * 2
    while True:
        window = grid.topology.grown(tile.window, (halos[0], halos[1]))
        wet = read_mask(flow, level, window)
        gaps = [np.array(read_plane(grid, plane, window)) for plane in (grid.dy, grid.dx)]
        for axis, widths in enumerate(gaps):
            # Once a periodic axis has been seen all the way round, there is no nearer coast to find along it.
            if grid.topology.periodic[axis] and halos[axis] >= grid.shape[axis]:
                np.moveaxis(widths, axis, 0)[[0, -1]] = 1e30
        steps = np.where(wet, gaps, np.inf)
        short = [
            axis for axis in (0, 1) if not _reaches(grid, axis, tile.window, window, steps[axis], margin)
        ]
        if not short:
            break
        for axis in short:
            halos[axis] *= 2
    coast, area, found = Coast(wet, gaps[1], gaps[0]), read_plane(grid, grid.area, window), {}
    y, plane = read_plane(grid, grid.y, window), radius_of(flow)
    radius = None if plane is None else np.where(wet, read_plane(grid, plane, window), np.nan)
    land, water = read_land(flow, level, window), np.where(wet, area, 0)
    aspect = np.where(wet, read_plane(grid, grid.dy, window) / read_plane(grid, grid.dx, window), np.nan)
    for n, layout in layouts.items():
        if n in tile.owned:
            boxes, near = (boxes_of(layout, window, tile.owned[n], halo) for halo in (0, COASTAL_CELLS))
            areas, is_sea = _areas(near, area, scheme.staggered), boxes.wet(wet)
            clear = coast.clear_of(margin, n, boxes.corner, boxes.shape)
            if margin == 0 and scheme.coast == "wet":
                clear = is_sea.copy()
            if is_one_sided:
                around = boxes_of(layout, window, tile.owned[n], LARGEST_POND)
                is_pond = ponds(around.wet(wet))[around.kept]
                clear, is_sea = clear & ~is_pond, is_sea & ~is_pond
            share = grid.topology.share(layout.footprint(tile.owned[n])).reshape(-1, n).mean(1, keepdims=True)
            found[n] = Interior(
                areas,
                boxes.sum(water) * share,
                clear & (areas[Position.CENTRE] > 0),
                is_sea & _beside(near.land(land))[near.kept],
                _means(boxes, y),
                _means(boxes, aspect),
                None if radius is None else _means(boxes, np.where(radius > 0, radius, np.nan)),
                share,
            )
    return found


def _areas(boxes: Boxes, fine_area: Array, is_staggered: bool) -> dict[Position, Array]:
    """The kept cells' areas. That of a face or a corner is the mean of the cells that meet there."""
    own, found = boxes.total(fine_area), {}
    padded = np.pad(own, ((1, 0), (1, 0)), mode="edge")
    for position in Position if is_staggered else [Position.CENTRE]:
        steps = np.ndindex(1 + position.value[0], 1 + position.value[1])
        mean = np.mean([padded[1 - j :, 1 - i :][: len(own), : own.shape[1]] for j, i in steps], axis=0)
        found[position] = np.where(mean > 0, mean, own)[boxes.kept]
    return found


def _beside(land: Array) -> Array:
    """The cells within COASTAL_CELLS of land, diagonals included. `land` has a ring of one cell, which is dropped."""
    near = np.pad(land, COASTAL_CELLS - 1)
    for _ in "yx":
        shifts = [near[step : len(near) - 2 * COASTAL_CELLS + step] for step in range(2 * COASTAL_CELLS + 1)]
        near = np.any(shifts, axis=0).T
    return near


def _means(boxes: Boxes, plane: Array) -> Array:
    """Over those of each box's cells that have a value; zero if none has."""
    known = np.isfinite(plane)
    if known.all():
        return boxes.sum(plane) / boxes.factor**2
    return boxes.sum(np.where(known, plane, 0)) / np.maximum(boxes.sum(known), 1)


def _reaches(grid: Grid, axis: int, inner: Window, outer: Window, widths: Array, margin: float) -> bool:
    """Whether each way out of `inner` along an axis meets land, an open edge or the margin within `outer`."""
    part, steps = inner.within(outer)[axis], np.moveaxis(widths, axis, 0)
    ends = zip(grid.topology.edges(outer)[axis], (steps[: part.start], steps[part.stop :]), strict=True)
    return all(is_edge or not (strip.sum(axis=0) < margin).any() for is_edge, strip in ends)


def bands_of(grid: Grid) -> Array:
    """The edges of the bands, in the units of the grid's y. A few rows give its range."""
    rows = np.unique(np.linspace(0, grid.shape[0] - 1, 16).astype(int)).tolist()
    y = np.concatenate([grid.y[row : row + 1, :] for row in rows])
    known = y[np.isfinite(y)].astype(float)
    return band_edges(known.min(), known.max()) if known.size else np.array([0.0, 1.0])


def radius_of(flow: Flow) -> Plane | None:
    """The deformation radius, as the input states it or from its layers."""
    constants, thickness = flow.constants, flow.levels.thickness
    if flow.grid.deformation_radius is not None:
        return flow.grid.deformation_radius
    gravities = np.array(constants.get("reduced_gravity", ()), float)
    if thickness is None or not constants.get("f0") or not 0 < len(gravities) == len(thickness) - 1:
        return None
    from_top = np.asarray(thickness, float)[:: 1 if flow.levels.top == 0 else -1]
    return Repeated(
        np.full((1, 1), deformation_radius(from_top, gravities, constants["f0"])), flow.grid.shape
    )
