"""Geostrophic velocities from sea-surface height: u = −(g/f) ∂η/∂y and v = (g/f) ∂η/∂x, at cell centres."""

from dataclasses import dataclass, replace

import numpy as np

from coarsegrain.errors import InputError
from coarsegrain.grid.flow import Array, Flow, Mask, Plane
from coarsegrain.grid.topology import Window
from coarsegrain.grid.window import read_field, read_mask, read_plane
from coarsegrain.io.lazy.fields import Derived
from coarsegrain.io.lazy.planes import shifted

EQUATORIAL_BAND = 5  # degrees of latitude on each side, within which geostrophy is a poor guide
_LEAST_CORIOLIS = 2 * 7.2921e-5 * np.sin(np.radians(EQUATORIAL_BAND)) * (1 - 1e-4)


@dataclass(frozen=True, eq=False)
class _Geostrophic(Derived):
    """One component. The differences are centred, and one-sided beside land or a missing value."""

    heights: Flow  # its field "ssh" is the source
    component: int  # 0 for u, 1 for v
    gravity: float
    itemsize = 8

    def read(self, times: Array, levels: Array, rows: slice, columns: slice) -> Array:
        grid = self.heights.grid
        window = Window(range(grid.shape[0])[rows], range(grid.shape[1])[columns])
        parts = [self._on_face(times, levels, part) for part in grid.topology.split(window)]
        return np.concatenate(parts, axis=-2)

    def _on_face(self, times: Array, levels: Array, window: Window) -> Array:
        grid, axis = self.heights.grid, self.component - 2
        assert grid.coriolis is not None
        wide = grid.topology.grown(window, 1)
        wet = np.array([read_mask(self.heights, level, wide) for level in levels])
        height = np.where(wet, read_field(self.heights, "ssh", times, levels, wide).astype(float), np.nan)
        width = read_plane(grid, (grid.dy, grid.dx)[self.component], wide)
        rise, run = np.zeros((2, *height.shape))
        for by in (-1, 1):
            step, distance = by * (shifted(height, axis, by) - height), (shifted(width, axis, by) + width) / 2
            known = np.isfinite(step + distance)
            rise += np.where(known, step, 0)
            run += np.where(known, distance, 0)
        slope = np.where(np.isnan(height), np.nan, rise / np.where(run > 0, run, 1))
        # The band is masked, but keeps finite values so that its rim is an open edge and not a coast.
        f = read_plane(grid, grid.coriolis, wide)
        f = np.copysign(np.maximum(np.abs(f), _LEAST_CORIOLIS), f)
        return (slope * ((1 if self.component else -1) * self.gravity / f))[..., *window.within(wide)]


@dataclass(frozen=True, eq=False)
class _OffEquator:
    water: Mask
    coriolis: Plane

    def read(self, level: int, rows: slice, columns: slice) -> Array:
        is_off_equator = np.abs(self.coriolis[rows, columns]) >= _LEAST_CORIOLIS
        return self.water.read(level, rows, columns) & is_off_equator


def geostrophic(flow: Flow, gravity: float) -> Flow:
    """The geostrophic flow of one whose u and v both hold the sea-surface height, in metres."""
    if flow.grid.coriolis is None:
        raise InputError(
            f"{flow.name} has only sea-surface height, and geostrophic velocities need the Coriolis parameter, "
            "which is not known. Set --f0 and --beta."
        )
    height = flow.fields["u"]
    heights = replace(flow, fields={"ssh": height})
    velocities = {name: _Geostrophic(height, heights, at, gravity) for at, name in enumerate("uv")}
    mask = _OffEquator(flow.mask, flow.grid.coriolis)
    return replace(flow.with_fields(**velocities), mask=mask, mask_cuts_flow=True)
