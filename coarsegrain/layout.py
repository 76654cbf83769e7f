"""Where the boxes of one factor lie on the fine grid, and the coordinates that they are stored with."""

from dataclasses import dataclass

import numpy as np

from coarsegrain.flow import Array, Flow, Grid
from coarsegrain.store import Variable
from coarsegrain.window import Window, read_plane

_BAND_CELLS = 1 << 20


@dataclass(frozen=True)
class Layout:
    factor: int
    origin: tuple[int, int]  # the first box's first fine cell
    shape: tuple[int, int]  # whole boxes
    wraps: tuple[bool, bool]

    @classmethod
    def of(cls, grid: Grid, factor: int) -> "Layout":
        (ny, nx), (row, column) = grid.shape, grid.origin
        wraps = (grid.periodic[0] and ny % factor == 0, grid.periodic[1] and nx % factor == 0)
        return cls(factor, grid.origin, ((ny - row) // factor, (nx - column) // factor), wraps)

    @classmethod
    def fine(cls, grid: Grid) -> "Layout":
        """Every cell of the fine grid, the land before the origin too."""
        return cls(1, (0, 0), grid.shape, grid.periodic)

    @property
    def whole(self) -> Window:
        return Window(range(self.shape[0]), range(self.shape[1]))

    def footprint(self, boxes: Window) -> Window:
        """The fine cells of these boxes."""
        n = self.factor
        axes = zip(self.origin, (boxes.rows, boxes.columns), strict=True)
        return Window(*(range(origin + n * cells.start, origin + n * cells.stop) for origin, cells in axes))

    def boxes_in(self, window: Window) -> Window:
        """The boxes that lie wholly in a window of fine cells. They run past the grid on an axis that wraps."""
        axes = []
        for axis, cells in enumerate((window.rows, window.columns)):
            start = -((self.origin[axis] - cells.start) // self.factor)
            stop = (cells.stop - self.origin[axis]) // self.factor
            if not self.wraps[axis]:
                start, stop = max(start, 0), min(stop, self.shape[axis])
            axes.append(range(start, max(start, stop)))
        return Window(*axes)


def horizontal_coords(grid: Grid, layout: Layout) -> dict[str, Variable]:
    """`x`, `y` and `area` of each box. Where the axes are curved, `x` and `y` count fine cells."""
    n = layout.factor
    x, y, area = (np.empty(layout.shape) for _ in range(3))
    step = max(1, _BAND_CELLS // (grid.shape[1] * n))
    for row in range(0, layout.shape[0], step):
        band = layout.footprint(Window(range(row, min(row + step, layout.shape[0])), layout.whole.columns))
        fine_x, fine_y, fine_area = (read_plane(grid, plane, band) for plane in (grid.x, grid.y, grid.area))
        x[row : row + step] = _mean_longitude(fine_x, n) if grid.spherical else _box_mean(fine_x, n)
        y[row : row + step] = _box_mean(fine_y, n)
        area[row : row + step] = _box_mean(fine_area, n) * n * n

    if grid.spherical:
        x_attrs = {"units": "degrees_east", "standard_name": "longitude"}
        y_attrs = {"units": "degrees_north", "standard_name": "latitude"}
    else:
        x_attrs, y_attrs = {"units": "m", "long_name": "x"}, {"units": "m", "long_name": "y"}
    coords = {"area": Variable.of(("y", "x"), area, units="m2", standard_name="cell_area")}
    if (x == x[:1]).all() and (y == y[:, :1]).all():
        along_x = np.unwrap(x[0], period=360) if grid.spherical else x[0]
        coords["x"] = Variable.of("x", along_x, axis="X", **x_attrs)
        coords["y"] = Variable.of("y", y[:, 0], axis="Y", **y_attrs)
        return coords
    for name, origin, size in zip("yx", layout.origin, layout.shape, strict=True):
        index = origin + n * np.arange(size) + (n - 1) / 2
        coords[name] = Variable.of(
            name, index, units="1", axis=name.upper(), long_name="index on the fine grid"
        )
    coords["lon" if grid.spherical else "easting"] = Variable.of(("y", "x"), x, **x_attrs)
    coords["lat" if grid.spherical else "northing"] = Variable.of(("y", "x"), y, **y_attrs)
    return coords


def level_coords(flow: Flow) -> dict[str, Variable]:
    chosen = list(flow.levels.chosen)
    coords = {"level": Variable.of("level", chosen, long_name="index of the level in the source")}
    if flow.levels.depth is not None:
        depth = np.asarray(flow.levels.depth, float)[chosen]
        coords["depth"] = Variable.of("level", depth, units="m", standard_name="depth", positive="down")
    return coords


def time_coords(flow: Flow) -> dict[str, Variable]:
    return {"time": Variable.of("time", flow.times.values, **{"axis": "T", **flow.times.attrs})}


def _box_mean(values: Array, n: int) -> Array:
    rows = sum((values[offset::n] for offset in range(1, n)), values[::n])
    return sum((rows[:, offset::n] for offset in range(1, n)), rows[:, ::n]) / (n * n)


def _mean_longitude(longitude: Array, n: int) -> Array:
    """Measured from each box's first cell, so that a jump of 360° inside the box does no harm."""
    first = longitude[::n, ::n]
    offsets = longitude - first.repeat(n, axis=0).repeat(n, axis=1)
    return first + _box_mean(offsets - 360 * np.rint(offsets / 360), n)
