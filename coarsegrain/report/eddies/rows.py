"""Rows of maps from a group of `eddies.zarr`, a level in each column, and the marks drawn over them."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import partial

import numpy as np
import xarray as xr
from matplotlib.axes import Axes
from matplotlib.collections import LineCollection
from matplotlib.figure import Figure

from coarsegrain.report.common import text
from coarsegrain.report.common.frame import MapAxes, Raster
from coarsegrain.report.common.maps import Panel, map_figure, subsampled
from coarsegrain.report.common.scales import Scale, nonlinear, sequential

MOST_LEVELS = 3
LINE = np.array([-0.38, 0.38], complex)
ARROW = np.array([-0.38, 0.38, 0.14 + 0.13j, 0.38, 0.14 - 0.13j])
# One scale for every level, or a function that fits each its own: the deep is often a hundred times weaker.
Scaling = Scale | Callable[[np.ndarray], Scale]
# For a positive field. `LevelColumns.figure` swaps the even steps of `spread` for `peaked` where that suits better.
spread = partial(sequential, quantile=0.995)
peaked = partial(nonlinear, signed=False)


def _has_peaks(field: xr.DataArray) -> bool:
    """True if a few features are far stronger than the rest."""
    positive = field.values[field.values > 0]
    return bool(positive.size and np.quantile(positive, 0.995) > 8 * np.median(positive))


@dataclass(frozen=True, eq=False)
class Row:
    symbol: str
    fields: Sequence[xr.DataArray]  # one for each level shown
    scale: Scaling
    units: str

    def scale_for(self, field: xr.DataArray) -> Scale:
        return self.scale if isinstance(self.scale, Scale) else self.scale(field.values)


class LevelColumns:
    """The levels that the maps show: all of three or fewer, else the first, the middle and the last."""

    def __init__(self, group: xr.Dataset) -> None:
        self.group = group.sortby("depth") if "depth" in group.coords else group
        count = group.sizes["level"]
        self.places = sorted({round(at) for at in np.linspace(0, count - 1, min(count, MOST_LEVELS))})
        self.names = [text.level_name(self.group["level"].isel(level=at)) for at in self.places]
        self.wet = self.maps("wet")

    def __contains__(self, name: str) -> bool:
        return name in self.group

    def maps(self, name: str) -> list[xr.DataArray]:
        return [subsampled(self.group[name].isel(level=at)) for at in self.places]

    def row(self, name: str, symbol: str, scale: Scaling, unit: str = "") -> list[Row]:
        """Nothing if the store lacks the variable. An angle has the `unit` π."""
        if name not in self:
            return []
        fields = [field / np.pi if unit == "π" else field for field in self.maps(name)]
        return [Row(symbol, fields, scale, unit or text.units(self.group[name].attrs["units"]))]

    def length(self, names: tuple[str, str], symbol: str) -> list[Row]:
        fields = [(x**2 + y**2) ** 0.5 for x, y in zip(*map(self.maps, names), strict=True)]
        units = text.units(self.group[names[0]].attrs["units"])
        return [Row(symbol, fields, partial(sequential, colours="speed", quantile=0.998), units)]

    def figure(self, rows: Sequence[Row], own_grid: bool = False) -> tuple[Figure, list[Axes]]:
        """With the maps' axes, row by row. The rows of a single level stand side by side."""
        # Maps that stand together take the same kind of scale, or the eye would compare them wrongly.
        if any(_has_peaks(field) for row in rows if row.scale is spread for field in row.fields):
            rows = [replace(row, scale=peaked) if row.scale is spread else row for row in rows]
        panels = [
            Panel(field, f"{row.symbol}, {name}", row.scale_for(field), row.symbol, row.units, wet=wet)
            for row in rows
            for field, name, wet in zip(row.fields, self.names, self.wet, strict=True)
        ]
        figure = map_figure(
            panels, len(self.places) if len(self.places) > 1 else 2 + (len(rows) == 3), own_grid=own_grid
        )
        return figure, [ax for ax in figure.axes if ax.get_title("left")]

    @property
    def statistics(self) -> list[str]:
        """The names of the variables that hold one number for each level."""
        names = (str(name) for name, values in self.group.items() if values.dims == ("level",))
        return sorted(name for name in names if not name.endswith(("_low", "_high")))

    def numbers(self, name: str, place: int = 0) -> tuple[float, ...]:
        """A statistic at one level, or for the whole volume, and the ends of its interval. NaN if not stored."""
        at_level = self.group.isel(level=place)
        return tuple(float(at_level.get(name + end, np.nan)) for end in ("", "_low", "_high"))


class Marks:
    """Shapes at evenly spread cells of a map. Angles count from the grid's x axis, however the grid turns."""

    def __init__(self, grid: xr.DataArray, across: int) -> None:
        self.raster = Raster(grid) if Raster.is_needed(grid, own_grid=True) else None
        self.turn = self.raster.x_direction(grid) if self.raster else xr.zeros_like(grid, float)
        grid = self.as_drawn(grid)
        frame = MapAxes(grid)
        # In these units the panel is 1 wide, and a circle is round.
        self.unit = np.ptp(frame.limits[0]) + 1j * np.ptp(frame.limits[1]) / frame.shape
        x, y = frame.corners(grid)
        corners = x / self.unit.real + 1j * y / self.unit.imag
        self.pitch = max(1, frame.shape) / across
        counts = (frame.shape / self.pitch, 1 / self.pitch)
        steps = [max(1, round(size / count)) for size, count in zip(grid.shape, counts, strict=True)]
        self.cells = tuple(slice(step // 2, None, step) for step in steps)
        self.centres = ((corners[1:, 1:] + corners[:-1, :-1]) / 2)[self.cells].ravel()
        sides = (np.diff(corners, axis=1)[1:], np.diff(corners, axis=0)[:, 1:])
        self.along_x, self.along_y = (np.exp(1j * np.angle(side[self.cells].ravel())) for side in sides)

    def as_drawn(self, field: xr.DataArray) -> xr.DataArray:
        """A field on the cells of the map, which are pixels where the grid has several faces."""
        return self.raster.resample(field, np.nan) if self.raster else field

    def pick(self, field: xr.DataArray) -> np.ndarray:
        return np.asarray(self.as_drawn(field).values)[self.cells].ravel()

    def draw(self, ax: Axes, shapes: np.ndarray, angles: xr.DataArray) -> None:
        """Complex outlines, as (cell, point) or one for all. A radius of 1 reaches the next mark."""
        angle = self.pick(angles) + self.turn.values[self.cells].ravel()
        turned = self.pitch * shapes * np.exp(1j * angle)[:, None]
        points = (
            self.centres[:, None] + turned.real * self.along_x[:, None] + turned.imag * self.along_y[:, None]
        )
        points = points[np.isfinite(points).all(axis=1)]
        lines = np.stack([points.real * self.unit.real, points.imag * self.unit.imag], axis=-1)
        for colour, width in (("#ffffff55", 1.2), ("black", 0.6)):  # a rim keeps them visible on dark ground
            ax.add_collection(LineCollection(list(lines), colors=colour, linewidths=width), autolim=False)
