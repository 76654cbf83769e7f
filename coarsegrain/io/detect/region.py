"""Cut the window of `--region` out of a Flow. On a periodic axis it may straddle the seam."""

from dataclasses import replace

import numpy as np

from coarsegrain.errors import InputError
from coarsegrain.grid.flow import Array, Flow, Grid
from coarsegrain.grid.window import Window
from coarsegrain.io.conventions.convention import Reading
from coarsegrain.io.detect.horizontal.positions import continuous
from coarsegrain.io.lazy.views import viewed
from coarsegrain.settings.parsing.selection import split_region

_BAND = 256  # rows of coordinates searched at once


def cut(flow: Flow, region: str) -> Flow:
    grid = flow.grid
    if len(grid.topology.faces) > 1:
        raise InputError(
            f"region: this grid has {len(grid.topology.faces)} faces, and a window must lie on one. Add the face, "
            f"as in --region face=2,{region}. To score an area that spans faces, use the setting score_regions."
        )
    window = _window(grid, region)
    if not grid.spherical and (window.columns.stop > grid.shape[1] or window.rows.stop > grid.shape[0]):
        raise InputError(f"region: {region} crosses the edge of the grid. Give each axis from low to high.")
    part = viewed(flow, window)
    return replace(part, grid=replace(part.grid, x=continuous(part.grid.x))) if grid.spherical else part


def note_longitudes(reading: Reading, whole: Grid, part: Grid, region: str) -> None:
    """Say what a range of longitude from high to low selects. Warn if that is the long way round."""
    limits = split_region(region)
    low, high = limits.get("lon") or limits.get("x") or (None, None)
    if not whole.spherical or low is None or high is None or high >= low:
        return
    width = (high - low) % 360
    other_way = f" For the {360 - width:g}° between them, write lon={high:g}:{low:g}." * (width > 180)
    say = reading.warn if width > 180 else reading.assume
    say(
        f"The region runs east from {low:g}° to {high:g}°, over {width:g}° of longitude, and includes "
        f"{part.shape[1]} of the grid's {whole.shape[1]} columns.{other_way}"
    )


def window_limits(grid: Grid, region: str) -> dict[str, tuple[float | None, float | None]]:
    """The two ends along each axis that a window names, once they are known to suit the grid."""
    limits = split_region(region)
    if not grid.spherical and limits.keys() & {"lon", "lat"}:
        raise InputError(
            "region: this grid is Cartesian, with no lon or lat. Use x and y, or the indices i and j."
        )
    ends = [abs(end or 0) for name in limits.keys() - {"i", "j"} for end in limits[name]]
    if grid.spherical and max(ends, default=0) > 720:
        raise InputError(
            "region: this grid is on a sphere. Give degrees, as lon=-40:-20,lat=30:45, or i and j."
        )
    for name in limits.keys() & {"x", "lon"} if grid.spherical else ():
        if None in limits[name]:  # a single end is compared as a number, so −50° may have to become 310°
            limits[name] = _as_on_grid(grid, limits[name][0]), _as_on_grid(grid, limits[name][1])
    return limits


def _as_on_grid(grid: Grid, longitude: float | None) -> float | None:
    """The same meridian in the grid's own range of longitudes, if it crosses the grid."""
    if longitude is None:
        return None
    row = grid.x[grid.shape[0] // 2 : grid.shape[0] // 2 + 1, :]
    spellings = (longitude + turn for turn in (0, 360, -360))
    return next((one for one in spellings if np.nanmin(row) <= one <= np.nanmax(row)), longitude)


def _window(grid: Grid, region: str) -> Window:
    limits = window_limits(grid, region)
    inside = [np.zeros(size, bool) for size in grid.shape]
    lowest, highest = np.full(2, np.inf), np.full(2, -np.inf)
    for start in range(0, grid.shape[0], _BAND):
        rows = slice(start, min(start + _BAND, grid.shape[0]))
        kept = np.ones((rows.stop - start, grid.shape[1]), bool)
        for name in limits.keys() - {"i", "j"}:
            axis = int(name in ("x", "lon"))
            values = (grid.x if axis else grid.y)[rows, :]
            kept &= between(values, *limits[name], wraps=grid.spherical and axis == 1)
            lowest[axis] = np.fmin(lowest[axis], np.fmin.reduce(values, None))
            highest[axis] = np.fmax(highest[axis], np.fmax.reduce(values, None))
        inside[0][rows] = kept.any(axis=1)
        inside[1] |= kept.any(axis=0)
    for axis, name in enumerate("ji"):
        if name in limits:
            low, high = (None if end is None else int(end) for end in limits[name])
            if high is not None and high > grid.shape[axis]:
                raise InputError(
                    f"region: {name} ends at {high}, past the grid's {grid.shape[axis]} cells. Use a smaller index."
                )
            chosen = np.zeros(grid.shape[axis], bool)
            chosen[low:high] = True
            inside[axis] &= chosen
    if not all(flags.any() for flags in inside):
        units = "°" if grid.spherical else " m"
        spans = [
            f"{n} runs from {lo:.6g} to {hi:.6g}{units}; "
            for n, lo, hi in zip("yx", lowest, highest, strict=True)
            if lo <= hi
        ]
        raise InputError(
            f"region: {region} contains no cell. On this grid {''.join(spans[::-1])}"
            f"the indices are i=0:{grid.shape[1]},j=0:{grid.shape[0]}. Choose a window within these limits."
        )
    along_y, along_x = map(_span, inside, grid.periodic)
    return Window(along_y, along_x)


def between(values: Array, low: float | None, high: float | None, wraps: bool) -> Array:
    if wraps and low is not None and high is not None:
        return (values - low) % 360 <= (360 if high - low >= 360 else (high - low) % 360)
    low, high = -np.inf if low is None else low, np.inf if high is None else high
    return (values >= min(low, high)) & (values <= max(low, high))


def _span(inside: Array, periodic: bool) -> range:
    """The shortest run of cells that holds all those inside."""
    cells = np.flatnonzero(inside)
    gaps = np.diff(cells)
    if periodic and gaps.size and gaps.max() > cells[0] + len(inside) - cells[-1]:
        return range(int(cells[gaps.argmax() + 1]), int(cells[gaps.argmax()]) + 1 + len(inside))
    return range(int(cells[0]), int(cells[-1]) + 1)
