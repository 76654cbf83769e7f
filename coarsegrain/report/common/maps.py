"""Maps on any of our grids, with land told from missing values."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np
import xarray as xr
from matplotlib.axes import Axes
from matplotlib.cm import ScalarMappable
from matplotlib.collections import LineCollection
from matplotlib.colorbar import Colorbar
from matplotlib.colors import ListedColormap
from matplotlib.figure import Figure
from matplotlib.patches import Patch
from matplotlib.ticker import MaxNLocator

from coarsegrain.report.common.figure import WIDTH, say_empty, title_panels
from coarsegrain.report.common.frame import MapAxes, Raster, curved_names
from coarsegrain.report.common.scales import Scale

MOST_CELLS = 600  # along an axis: about as many as a panel has pixels
LAND, NO_VALUE = "#7d6f55", "#a3a3a3"
_DOTS = 64  # along an axis
# In inches: margins, the space between panels, and the height of what stands above and below one.
_LEFT, _RIGHT, _GAP, _TITLE, _AXIS, _BAR, _KEY = 0.62, 0.14, 0.5, 0.27, 0.44, 0.48, 0.22
_TALLEST, _NARROWEST = 3.3, 3.0


def subsampled(field: xr.DataArray) -> xr.DataArray:
    """Load a (y, x) field, taking every so many cells if it has more than a panel can show.

    Several faces are stacked along y, and `map_figure` then draws them as one map of the globe.
    """
    most = MOST_CELLS // (3 if "face" in field.dims else 1)
    steps = {dim: slice(None, None, -(-field.sizes[dim] // most)) for dim in ("y", "x")}
    field = field.drop_vars("area", errors="ignore").isel(steps).load()
    if "face" not in field.dims:
        return field
    stacked = field.rename(y="row").stack(y=("face", "row"), create_index=False).transpose(..., "y", "x")
    return stacked.assign_coords(y=("y", np.arange(stacked.sizes["y"]), field["y"].attrs))


@dataclass(frozen=True, eq=False)
class Panel:
    """One map. Neighbours that share a `scale` object share a colour bar."""

    field: xr.DataArray  # from `subsampled`
    title: str
    scale: Scale
    quantity: str
    units: str = ""
    dotted: xr.DataArray | None = None  # the cells to mark, of the same shape
    wet: xr.DataArray | None = None  # from `subsampled`, on the fine grid
    outline: xr.DataArray | None = None  # the cells that are scored, of the same shape


def map_figure(
    maps: Sequence[Panel], columns: int = 2, dots_mean: str = "", own_grid: bool = False
) -> Figure:
    """Laid out by hand, in inches from the top left: Matplotlib's layouts clip axes of a fixed shape.

    `own_grid` keeps the axes those of `MapAxes`, for a caller that goes on to draw along the grid.
    """
    if Raster.is_needed(_grid(maps[0]), own_grid):
        maps = _on_raster(maps)
    frame = MapAxes(_grid(maps[0]))
    columns = min(columns, len(maps))
    rows = [maps[start : start + columns] for start in range(0, len(maps), columns)]
    widest = (WIDTH - _LEFT - _RIGHT + _GAP) / columns - _GAP
    width = min(widest, _TALLEST / frame.shape)
    height = width * frame.shape
    pitch = max(width, min(_NARROWEST, widest)) + _GAP
    # A row whose colour bars would be repeated below it leaves them out.
    scales = [{panel.scale for panel in row} for row in rows]
    has_bars = [not own <= below for own, below in zip(scales, [*scales[1:], set()], strict=True)]
    tops = np.cumsum([0] + [_TITLE + height + _AXIS + _BAR * bars for bars in has_bars])
    size = (_LEFT + columns * pitch - _GAP + _RIGHT, tops[-1] + _KEY)
    figure = Figure(figsize=size)

    def place(middle: float, top: float, wide: float, high: float) -> Axes:
        left = _LEFT + middle * pitch + (pitch - _GAP - wide) / 2
        return figure.add_axes((left / size[0], 1 - (top + high) / size[1], wide / size[0], high / size[1]))

    axes = []
    for row, top, bars in zip(rows, tops, has_bars, strict=False):
        for column, panel in enumerate(row):
            axes.append(place(column, top + _TITLE, width, height))
            _draw(axes[-1], panel, frame)
            if column:
                axes[-1].set_ylabel("")
        for scale in dict.fromkeys(panel.scale for panel in row) if bars else ():
            sharing = [column for column, panel in enumerate(row) if panel.scale is scale]
            wide = min(len(sharing) * pitch - _GAP, 3.6)
            bar = place(float(np.mean(sharing)), top + _TITLE + height + _AXIS, wide, 0.1)
            _colour_bar(bar, row[sharing[0]], wide)
    title_panels(axes, [panel.title for panel in maps])
    keys = [Patch(facecolor=NO_VALUE, label="no value")]
    if any(panel.wet is not None and not panel.wet.values.all() for panel in maps):
        keys.insert(0, Patch(facecolor=LAND, label="land"))
    if any(panel.outline is not None and panel.outline.values.any() for panel in maps):
        keys.append(Patch(fill=False, linewidth=0.7, label="scored cells"))
    marks = [line for ax in axes for line in ax.lines][:1]
    labels = [str(key.get_label()) for key in keys] + [dots_mean] * len(marks)
    figure.legend([*keys, *marks], labels, loc="lower center", ncols=4, markerscale=2.5, borderaxespad=0.1)
    return figure


def _grid(panel: Panel) -> xr.DataArray:
    return panel.field if panel.wet is None else panel.wet


def _on_raster(maps: Sequence[Panel]) -> list[Panel]:
    raster = Raster(_grid(maps[0]))
    return [
        replace(
            panel,
            field=raster.resample(panel.field, np.nan),
            dotted=None if panel.dotted is None else raster.resample(panel.dotted, False),
            outline=None if panel.outline is None else raster.resample(panel.outline, False),
            # What is not known is not land.
            wet=None if panel.wet is None else raster.resample(panel.wet, True),
        )
        for panel in maps
    ]


def _draw(ax: Axes, panel: Panel, frame: MapAxes) -> None:
    field, wet = panel.field, panel.wet
    width, height = np.array(ax.bbox.size) / ax.figure.dpi
    if curved_names(field) != frame.curved:
        frame, wet = MapAxes(field), None
    ax.fill(*frame.outline, facecolor=NO_VALUE, zorder=-1)
    values = np.ma.masked_invalid(field.values)
    _mesh(ax, frame.corners(field), values, cmap=panel.scale.cmap, norm=panel.scale.norm)
    if wet is not None and not wet.values.all():
        land = np.ma.masked_array(np.zeros(wet.shape), wet.values.astype(bool))
        _mesh(ax, frame.corners(wet), land, cmap=ListedColormap([LAND]))
    if panel.dotted is not None:
        some = tuple(slice(None, None, -(-size // _DOTS)) for size in field.shape)
        marked = (panel.dotted.values & np.isfinite(field.values))[some]
        if marked.any():
            x, y = (centres[some][marked] for centres in frame.centres(field))
            size = 1.1 if width > 2.4 else 0.7  # finer in a small panel
            ax.plot(x, y, "o", color="black", markersize=size, markeredgewidth=0)
    if panel.outline is not None:
        edges = list(_boundary(frame.corners(field), panel.outline.values))
        for colour, size in (("white", 1.1), ("black", 0.5)):  # a rim keeps the line visible on dark colours
            ax.add_collection(
                LineCollection(edges, colors=colour, linewidths=size, capstyle="projecting"), False
            )
    if not values.count():
        say_empty(ax)
    ax.set(xlim=frame.limits[0], ylim=frame.limits[1], xlabel=frame.labels[0], ylabel=frame.labels[1])
    for axis, inches in zip((ax.xaxis, ax.yaxis), (width, height), strict=True):
        axis.set_major_locator(MaxNLocator(max(4, round(1.8 * inches)), steps=[1, 2, 5, 10], min_n_ticks=3))


def _boundary(corners: tuple[np.ndarray, np.ndarray], inside: np.ndarray) -> np.ndarray:
    """The cell edges that have a cell of `inside` on one side only, as (edge, end, x and y)."""
    points, padded = np.stack(corners, axis=-1), np.pad(inside, 1)
    along_y = np.stack([points[:-1], points[1:]], axis=2)[padded[1:-1, 1:] != padded[1:-1, :-1]]
    along_x = np.stack([points[:, :-1], points[:, 1:]], axis=2)[padded[1:, 1:-1] != padded[:-1, 1:-1]]
    return np.concatenate([along_y, along_x])


def _mesh(ax: Axes, corners: tuple[np.ndarray, np.ndarray], values: np.ndarray, **colours: object) -> None:
    x, y = corners
    if (x == x[:1]).all() and (y == y[:, :1]).all():
        ax.pcolorfast(x[0], y[:, 0], values, **colours)  # type: ignore[arg-type]
    else:
        ax.pcolormesh(x, y, values, rasterized=True, **colours)  # type: ignore[arg-type]


def _colour_bar(ax: Axes, panel: Panel, inches: float) -> None:
    scale, ticks = panel.scale, panel.scale.ticks
    if sum(len(label) + 0.5 for label in ticks.values()) > 15 * inches:
        # Every other label from the ends inward, so that both signs keep the same ones.
        ticks = {
            at: ticks[at]
            for n, at in enumerate(ticks)
            if min(n, len(ticks) - 1 - n) % 2 == 0 and abs(2 * n + 1 - len(ticks)) != 1
        }
    bar = Colorbar(ax, ScalarMappable(scale.norm, scale.cmap), orientation="horizontal")
    bar.set_label(scale.label(panel.quantity, panel.units), labelpad=2)
    bar.set_ticks(list(ticks), labels=list(ticks.values()), fontsize=7)
    bar.minorticks_off()
