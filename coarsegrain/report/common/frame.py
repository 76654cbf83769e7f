"""Where the cells of a grid lie on a map: by their own coordinates, or resampled to longitude and latitude."""

import numpy as np
import xarray as xr

from coarsegrain.io.detect.horizontal import geometry

_PIXELS = 600  # along the longer side
_REACH = 0.55  # of a cell's diagonal: how far from its centre a pixel may lie


class MapAxes:
    """Places fields by their coordinates; or by index, on a curved grid whose coordinates have gaps or a seam."""

    def __init__(self, grid: xr.DataArray) -> None:
        self.curved = curved_names(grid)
        self.names = self.curved or ("x", "y")
        self.is_geographic = grid[self.names[0]].attrs.get("units") == "degrees_east"
        x, y = (np.asarray(grid[name].values, float) for name in self.names)
        self.middle, self.unit = 0.0, 1.0
        if self.is_geographic:
            self.middle = float(x[tuple(size // 2 for size in x.shape)])
        if self.curved and (is_stacked(grid) or not _is_smooth(self._unwrapped(x), y, self.is_geographic)):
            self.names, self.is_geographic = ("x", "y"), False
        self.labels = ("longitude (°E)", "latitude (°N)") if self.is_geographic else ("x (m)", "y (m)")
        if grid[self.names[0]].attrs.get("units") == "1":
            self.labels = ("x (index of the fine cell)", "y (index of the fine cell)")
        elif not self.is_geographic and max(np.ptp(x), np.ptp(y)) >= 5e3:
            self.labels, self.unit = ("x (km)", "y (km)"), 1e3
        x, y = self.corners(grid)
        self.outline = [np.concatenate([a[0], a[:, -1], a[-1, ::-1], a[::-1, 0]]) for a in (x, y)]
        self.limits = (x.min(), x.max()), (y.min(), y.max())
        stretch = 1 / max(np.cos(np.radians(np.mean(self.limits[1]))), 0.2) if self.is_geographic else 1.0
        # Height over width. A long channel is not drawn to scale.
        self.shape = float(np.clip(stretch * np.ptp(y) / np.ptp(x), 0.25, 2))

    def centres(self, field: xr.DataArray) -> tuple[np.ndarray, np.ndarray]:
        x, y = (np.asarray(field[name].values, float) / self.unit for name in self.names)
        x = self._unwrapped(x)
        return (x, y) if x.ndim == 2 else (np.tile(x, (len(y), 1)), np.tile(y[:, None], (1, len(x))))

    def corners(self, field: xr.DataArray) -> tuple[np.ndarray, np.ndarray]:
        x, y = (_edges(_edges(centres).T).T for centres in self.centres(field))
        # A single row or column has no neighbour to give it a width.
        if field.sizes["x"] == 1:
            x = x + np.array([-0.5, 0.5]) * (np.ptp(y) / field.sizes["y"] or 1)
        if field.sizes["y"] == 1:
            y = y + np.array([[-0.5], [0.5]]) * np.ptp(x) / field.sizes["x"]
        return x, y

    def _unwrapped(self, x: np.ndarray) -> np.ndarray:
        if not self.is_geographic:
            return x
        turns = (x if x.ndim == 2 else x[len(x) // 2]) - self.middle
        return x - 360 * np.rint(turns / 360)


def curved_names(field: xr.DataArray) -> tuple[str, str] | None:
    return next(
        (names for names in (("lon", "lat"), ("easting", "northing")) if names[0] in field.coords), None
    )


def is_stacked(field: xr.DataArray) -> bool:
    """True if a field holds several faces, one after another along y."""
    return "face" in field.coords and field["face"].dims == ("y",)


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


class Raster:
    """A longitude–latitude image of a grid that has a pole, a seam or gaps in its coordinates.

    Each pixel shows the cell whose centre is nearest on the sphere. No value is interpolated.
    """

    def __init__(self, grid: xr.DataArray) -> None:
        lon, lat = np.unique(grid["lon"].values % 360), grid["lat"].values
        lon = lon[np.isfinite(lon)]
        gaps = np.diff(lon, append=lon[0] + 360)
        west, width = (lon[gaps.argmax()] + gaps.max() + 180) % 360 - 180, 360 - gaps.max()
        west, width = (-180, 360) if width > 350 else (west, width)
        south, height = np.nanmin(lat), np.nanmax(lat) - np.nanmin(lat)
        step = max(width, height) / _PIXELS
        self.x, self.y = (
            start + np.arange(step / 2, max(span, step), step)
            for start, span in ((west, width), (south, height))
        )
        self._cells: dict[tuple[int, ...], np.ndarray] = {}

    @staticmethod
    def is_needed(grid: xr.DataArray, own_grid: bool = False) -> bool:
        """True if a grid has no other way to be drawn as a map. With `own_grid`, only several faces need it."""
        if not (
            "lon" in grid.coords and min(grid.shape) > 1 and np.isfinite(grid["lon"] + grid["lat"]).sum() > 3
        ):
            return False
        return is_stacked(grid) or not (own_grid or MapAxes(grid).is_geographic)

    def resample(self, field: xr.DataArray, outside: float | bool) -> xr.DataArray:
        if field.shape not in self._cells:
            self._cells[field.shape] = self._nearest(field)
        values = np.append(field.values.ravel(), outside)[self._cells[field.shape]]
        coords = {
            "x": ("x", self.x, {"units": "degrees_east"}),
            "y": ("y", self.y, {"units": "degrees_north"}),
        }
        return xr.DataArray(values, coords, ("y", "x"))

    def x_direction(self, grid: xr.DataArray) -> xr.DataArray:
        """For stacked faces, the angle of the grid's x axis at each pixel, anticlockwise from east."""
        angles = geometry.direction(grid["lon"].values, grid["lat"].values, spherical=True)
        return self.resample(grid.copy(data=angles), np.nan)

    def _nearest(self, field: xr.DataArray) -> np.ndarray:
        """Each pixel's cell, as a flat index; −1 where it has none."""
        from scipy.spatial import KDTree  # slow to import, and few grids need it

        centres = _on_sphere(field["lon"].values, field["lat"].values)
        known = np.flatnonzero(np.isfinite(centres).all(axis=-1))
        if not known.size:
            return np.full((len(self.y), len(self.x)), -1)
        reach = _REACH * np.hypot(_spacing(centres), _spacing(centres.swapaxes(0, 1)).T).ravel()[known]
        tree, pixels = KDTree(centres.reshape(-1, 3)[known]), _on_sphere(*np.meshgrid(self.x, self.y))
        distance, at = tree.query(pixels, distance_upper_bound=reach.max())
        at = np.minimum(at, len(known) - 1)
        return np.where(distance <= reach[at], known[at], -1)


def _on_sphere(lon: np.ndarray, lat: np.ndarray) -> np.ndarray:
    return np.moveaxis(geometry.points(lon.astype(float), lat.astype(float), spherical=True), 0, -1)


def _spacing(centres: np.ndarray) -> np.ndarray:
    """To the nearer neighbour along the first axis; the usual distance, where neither is known."""
    steps = np.linalg.norm(np.diff(centres, axis=0, prepend=np.nan, append=np.nan), axis=-1)
    nearer = np.fmin(steps[:-1], steps[1:])
    known = nearer[np.isfinite(nearer)]
    return np.nan_to_num(nearer, nan=np.median(known) if known.size else 0)
