"""Maps on any of our grids, with land told from missing values."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
import xarray as xr
from matplotlib.axes import Axes
from matplotlib.cm import ScalarMappable
from matplotlib.colors import ListedColormap
from matplotlib.figure import Figure
from matplotlib.patches import Patch
from matplotlib.ticker import MaxNLocator

from coarsegrain.report.figure import WIDTH, panels, say_empty, title_panels
from coarsegrain.report.scales import Scale

MOST_CELLS = 600  # along an axis: about as many as a panel has pixels
LAND, NO_VALUE = "#7d6f55", "#bdbdbd"
_DOTS = 45  # along an axis


def thinned(field: xr.DataArray) -> xr.DataArray:
    """A (y, x) field in memory, with no more cells than a panel can show. Only those are kept while it is read."""
    steps = {dim: slice(None, None, -(-field.sizes[dim] // MOST_CELLS)) for dim in ("y", "x")}
    return field.drop_vars("area", errors="ignore").isel(steps).load()


@dataclass(frozen=True, eq=False)
class Panel:
    """One map. Neighbours that share a `scale` object share a colour bar."""

    field: xr.DataArray  # from `thinned`
    title: str
    scale: Scale
    quantity: str
    units: str = ""
    dotted: xr.DataArray | None = None  # the cells to mark, of the same shape
    wet: xr.DataArray | None = None  # from `thinned`, on the fine grid


def map_figure(maps: Sequence[Panel], columns: int = 2, dots_mean: str = "") -> Figure:
    frame = _Frame(maps[0].field if maps[0].wet is None else maps[0].wet)
    columns = min(columns, len(maps))
    width = WIDTH / columns - 0.6 if columns > 1 else WIDTH * 0.62 - 0.9
    rows = -(-len(maps) // columns)
    figure, axes = panels(len(maps), columns, min(width * frame.shape, 3.6) + 1.25 + 0.2 / rows)
    title_panels(axes, [panel.title for panel in maps])
    for at, (ax, panel) in enumerate(zip(axes, maps, strict=True)):
        _draw(ax, panel, frame)
        if at % columns:
            ax.set_ylabel("")
    for row in range(0, len(maps), columns):
        in_row = list(zip(axes, maps, strict=True))[row : row + columns]
        for scale in dict.fromkeys(panel.scale for _, panel in in_row):
            sharing = [(ax, panel) for ax, panel in in_row if panel.scale is scale]
            _colour_bar(figure, [ax for ax, _ in sharing], sharing[0][1], columns)
    keys = [Patch(facecolor=NO_VALUE, label="no value")]
    if any(panel.wet is not None and not panel.wet.values.all() for panel in maps):
        keys.insert(0, Patch(facecolor=LAND, label="land"))
    marks = [line for ax in axes for line in ax.lines][:1]
    labels = [str(key.get_label()) for key in keys] + [dots_mean] * len(marks)
    figure.legend([*keys, *marks], labels, loc="outside lower center", ncols=3, markerscale=2.5)
    return figure


class _Frame:
    """Places fields by their coordinates; or by index, on a curved grid whose coordinates have gaps or a seam."""

    def __init__(self, grid: xr.DataArray) -> None:
        self.curved = _curved_names(grid)
        self.names = self.curved or ("x", "y")
        self.is_geographic = grid[self.names[0]].attrs.get("units") == "degrees_east"
        x, y = (np.asarray(grid[name].values, float) for name in self.names)
        self.middle, self.unit = 0.0, 1.0
        if self.is_geographic:
            self.middle = float(x[tuple(size // 2 for size in x.shape)])
        if self.curved and not _is_smooth(self._unwrapped(x), y, self.is_geographic):
            self.names, self.is_geographic = ("x", "y"), False
        self.labels = ("longitude (°E)", "latitude (°N)") if self.is_geographic else ("x (m)", "y (m)")
        if grid[self.names[0]].attrs.get("units") == "1":
            self.labels = ("x (index of the fine cell)", "y (index of the fine cell)")
        elif not self.is_geographic and max(np.ptp(x), np.ptp(y)) >= 5e3:
            self.labels, self.unit = ("x (km)", "y (km)"), 1e3
        x, y = self.corners(grid)
        self.limits = (x.min(), x.max()), (y.min(), y.max())
        stretch = 1 / max(np.cos(np.radians(np.mean(self.limits[1]))), 0.2) if self.is_geographic else 1.0
        # Height over width. A long channel is not drawn to scale.
        self.shape = float(np.clip(stretch * np.ptp(y) / np.ptp(x), 0.25, 2))

    def centres(self, field: xr.DataArray) -> tuple[np.ndarray, np.ndarray]:
        x, y = (np.asarray(field[name].values, float) / self.unit for name in self.names)
        return (x, y) if x.ndim == 2 and not self.is_geographic else self._on_mesh(x, y)

    def corners(self, field: xr.DataArray) -> tuple[np.ndarray, np.ndarray]:
        x, y = (_edges(_edges(centres).T).T for centres in self.centres(field))
        # A single row or column has no neighbour to give it a width.
        if field.sizes["x"] == 1:
            x = x + np.array([-0.5, 0.5]) * (np.ptp(y) / field.sizes["y"] or 1)
        if field.sizes["y"] == 1:
            y = y + np.array([[-0.5], [0.5]]) * np.ptp(x) / field.sizes["x"]
        return x, y

    def _on_mesh(self, x: np.ndarray, y: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        x = self._unwrapped(x)
        return (x, y) if x.ndim == 2 else (np.tile(x, (len(y), 1)), np.tile(y[:, None], (1, len(x))))

    def _unwrapped(self, x: np.ndarray) -> np.ndarray:
        if not self.is_geographic:
            return x
        turns = (x if x.ndim == 2 else x[len(x) // 2]) - self.middle
        return x - 360 * np.rint(turns / 360)


def _curved_names(field: xr.DataArray) -> tuple[str, str] | None:
    return next(
        (names for names in (("lon", "lat"), ("easting", "northing")) if names[0] in field.coords), None
    )


def _is_smooth(x: np.ndarray, y: np.ndarray, is_geographic: bool) -> bool:
    """Whether the cells tile the plane: none is lost, folded over or torn by a seam."""
    if min(x.shape) < 2 or not (np.isfinite(x).all() and np.isfinite(y).all()):
        return False
    (x_j, y_j), (x_i, y_i) = ([np.diff(a, axis=0)[:, 1:] for a in (x, y)], [np.diff(a)[1:] for a in (x, y)])
    turn = x_i * y_j - x_j * y_i
    is_torn = is_geographic and max(np.abs(x_i).max(), np.abs(x_j).max()) > 90
    return bool((turn > 0).all() or (turn < 0).all()) and not is_torn


def _edges(centres: np.ndarray) -> np.ndarray:
    padded = np.pad(centres, ((1, 1), (0, 0)), "reflect", reflect_type="odd")
    return (padded[:-1] + padded[1:]) / 2


def _draw(ax: Axes, panel: Panel, frame: _Frame) -> None:
    field, wet = panel.field, panel.wet
    if _curved_names(field) != frame.curved:
        frame, wet = _Frame(field), None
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
            ax.plot(x, y, "o", color="black", markersize=1.1, markeredgewidth=0)
    if not values.count():
        say_empty(ax)
    ax.set(xlim=frame.limits[0], ylim=frame.limits[1], xlabel=frame.labels[0], ylabel=frame.labels[1])
    ax.set(facecolor=NO_VALUE, box_aspect=frame.shape)
    for axis in (ax.xaxis, ax.yaxis):
        axis.set_major_locator(MaxNLocator("auto", steps=[1, 2, 5, 10], min_n_ticks=3))


def _mesh(ax: Axes, corners: tuple[np.ndarray, np.ndarray], values: np.ndarray, **colours: object) -> None:
    x, y = corners
    if (x == x[:1]).all() and (y == y[:, :1]).all():
        ax.pcolorfast(x[0], y[:, 0], values, **colours)  # type: ignore[arg-type]
    else:
        ax.pcolormesh(x, y, values, rasterized=True, **colours)  # type: ignore[arg-type]


def _colour_bar(figure: Figure, axes: list[Axes], panel: Panel, columns: int) -> None:
    scale, ticks = panel.scale, panel.scale.ticks
    shrink = 0.95 if len(axes) == 1 else 0.6
    bar = figure.colorbar(
        ScalarMappable(scale.norm, scale.cmap), ax=axes, location="bottom", shrink=shrink, aspect=28, pad=0.02
    )
    bar.set_label(scale.label(panel.quantity, panel.units))
    bar.set_ticks(list(ticks), labels=list(ticks.values()), fontsize=6 if columns > 2 else 7)
    bar.minorticks_off()
