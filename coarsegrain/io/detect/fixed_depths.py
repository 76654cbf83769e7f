"""Interpolate layered and terrain-following output to fixed depths, in each snapshot."""

from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from coarsegrain.errors import InputError
from coarsegrain.grid.flow import VANISHED, Array, Field, Flow, Levels, Mask
from coarsegrain.grid.topology import Position, Topology, Window
from coarsegrain.io.detect.axes import axes_of
from coarsegrain.io.detect.cells import CellReader
from coarsegrain.io.detect.thickness import floor_depth, interface_heights, s_coordinate, terrain_heights
from coarsegrain.io.formats.variable import NOT_A_SPEED
from coarsegrain.io.lazy.fields import Derived, InterfaceMean, StoredField
from coarsegrain.io.lazy.masks import PackedMask
from coarsegrain.io.lazy.planes import WHOLE, sample

_VALUES = 4_000_000  # in the columns that are held at once
_LOWEST_SURFACE = 10.0  # metres; a column that starts deeper lies under ice


@dataclass(frozen=True, eq=False)
class Columns:
    """Where the levels lie in each column of water and each snapshot.

    Without `heights`, the layers are stacked on the `floor` if there is one, or else hung from the surface.
    """

    order: Array  # the levels, from the top down
    thickness: Field | None  # None for s-levels, which cannot vanish
    heights: Field | None  # of the levels' centres, positive up
    floor: Field | None

    def read(self, times: Array, rows: slice, columns: slice) -> Array:
        """The depth and the thickness of each level from the top down, (2, time, level, y, x)."""
        where = times, self.order, rows, columns
        thickness = None if self.thickness is None else self.thickness.read(*where).astype(float)
        if self.heights is not None:
            depth = -self.heights.read(*where)
            return np.stack([depth, np.ones_like(depth) if thickness is None else thickness])
        assert thickness is not None
        bottoms = thickness.cumsum(axis=1)
        if self.floor is not None:
            bottoms += self.floor.read(times, self.order[:1], rows, columns) - bottoms[:, -1:]
        return np.stack([bottoms - thickness / 2, thickness])

    def ends(self, rows: slice, columns: slice) -> tuple[Array, Array]:
        """The depths of the top and the bottom of each column, in the first snapshot."""
        first = np.array([0])
        if self.thickness is None and self.floor is not None:
            floor = self.floor.read(first, first, rows, columns)[0, 0]
            return np.zeros_like(floor), floor
        depth, thickness = self.read(first, rows, columns)[:, 0]
        return depth[0] - thickness[0] / 2, depth[-1] + thickness[-1] / 2


@dataclass(frozen=True, eq=False)
class AtDepths(Derived):
    """A field at fixed depths: linear between the centres of the levels, and constant beyond the outermost."""

    columns: Columns
    depths: Array
    topology: Topology
    position: Position

    @property
    def chunk_shape(self) -> tuple[int, int, int]:
        return len(self.depths), *self.source.chunk_shape[1:]  # every depth needs the whole column

    def read(self, times: Array, levels: Array, rows: slice, columns: slice) -> Array:
        ny, nx = np.add(self.topology.shape, self.position.value)
        ys, xs = range(ny)[rows], range(nx)[columns]
        values = np.empty((len(times), len(levels), len(ys), len(xs)), f"f{self.itemsize}")
        height = max(_VALUES // (len(self.columns.order) * max(len(xs), 1)), 1)
        together = max(height // max(len(ys), 1), 1)
        for time in range(0, len(times), together):
            for row in range(0, len(ys), height):
                when, band = slice(time, time + together), slice(row, row + height)
                values[when, :, band] = self._block(times[when], self.depths[levels], ys[band], xs)
        return values

    def _block(self, times: Array, depths: Array, ys: range, xs: range) -> Array:
        centres = self._centres(times, ys, xs)
        last = centres.shape[1] - 1
        brackets = []
        for depth in depths:
            above, below = centres <= depth, centres > depth
            upper, lower = last - above[:, ::-1].argmax(1, keepdims=True), below.argmax(1, keepdims=True)
            upper = np.where(above.any(1, keepdims=True), upper, lower)
            brackets.append((upper, np.where(below.any(1, keepdims=True), lower, upper)))
        upper, lower = np.concatenate(brackets, axis=2)
        top, bottom = (np.take_along_axis(centres, picks, 1) for picks in (upper, lower))
        # Only the levels that bracket a depth are read.
        known = np.isfinite(top)
        first, stop = upper.min(initial=last, where=known), lower.max(initial=0, where=known) + 1
        levels = self.columns.order[first : max(stop, first + 1)]
        stored = self.source.read(times, levels, slice(ys.start, ys.stop), slice(xs.start, xs.stop))
        places = np.clip(np.array([upper, lower]) - first, 0, len(levels) - 1)
        over, under = (np.take_along_axis(stored, picks, 1) for picks in places)
        if self.position is not Position.CENTRE:  # a face is shut below the shallower of its two cells
            under = np.where(np.isnan(under), over, under)
        with np.errstate(invalid="ignore", divide="ignore", over="ignore"):
            share = np.where(upper == lower, 0, (depths[:, None, None] - top) / (bottom - top))
            return np.where(known, over + share * (under - over), np.nan)

    def _centres(self, times: Array, ys: range, xs: range) -> Array:
        """The depth of each level at the field's own points, or NaN where the level has vanished."""
        dy, dx = self.position.value
        face, *others = [part for part in self.topology.faces if part.rows.start < ys.stop][::-1]
        if others and ys.start < face.rows.start:  # each face has its own neighbours
            parts = range(ys.start, face.rows.start), range(face.rows.start, ys.stop)
            return np.concatenate([self._centres(times, part, xs) for part in parts], axis=-2)
        window = Window(range(ys.start - dy, ys.stop), range(xs.start - dx, xs.stop), face.face)
        found = self.topology.pad(partial(self.columns.read, times), window, Position.CENTRE)
        for axis in (axis for axis, extra in ((-2, dy), (-1, dx)) if extra):
            one, other = np.delete(found, 0, axis), np.delete(found, -1, axis)
            found = (np.fmin(one, other) + np.fmax(one, other)) / 2  # a missing side takes the other's value
        return np.where(found[1] > VANISHED, found[0], np.nan)


def at_fixed_depths(flow: Flow, cells: CellReader, ocean: Mask) -> Flow:
    """The flow at the depths of `--depth`. `ocean` counts vanished layers as water."""
    reading, (ny, nx) = cells.reading, flow.grid.shape
    depths = np.unique(reading.settings.depth or ())
    try:
        columns = _columns(flow, cells)
    except InputError as error:
        raise InputError(
            f"--depth needs the depths of the levels of {cells.indexing.u}, which are not fixed. {error} "
            f"Or use --level; the top is level {flow.levels.top}."
        ) from None
    wet = np.repeat(ocean.read(flow.levels.top, *WHOLE)[None], len(depths), axis=0)
    height, deepest = max(_VALUES // (nx * flow.levels.count), 1), 0.0
    for row in range(0, ny, height):
        band = slice(row, min(row + height, ny))
        top, bottom = columns.ends(band, slice(0, nx))
        deepest = np.fmax.reduce(bottom, None, initial=deepest, where=wet[0, band])
        wanted = depths[:, None, None]
        wet[:, band] &= (bottom > wanted) & (top < np.maximum(wanted, _LOWEST_SURFACE))
    if not wet[-1].any():
        raise InputError(
            f"There is no water at {depths[-1]:g} m: the levels of {cells.indexing.u} reach {deepest:.5g} m. "
            "Choose a shallower --depth."
        )
    reading.assume(
        f"The fields are interpolated to {', '.join(f'{depth:g}' for depth in depths)} m in each snapshot, "
        "linearly between the centres of the model's levels. Columns that do not reach a depth are land there."
    )
    reading.unread["thickness"] = InputError(
        "Fields that are interpolated to a depth have no thickness. Choose the model's own levels with --level."
    )
    # A fill value is screened out later, when interpolation might have made it look possible.
    limited = {
        name: replace(field, limit=NOT_A_SPEED)
        for name, field in flow.fields.items()
        if name in ("temperature", "salinity") and isinstance(field, StoredField)
    }
    fields = {
        name: AtDepths(field, columns, depths, flow.grid.topology, Position(flow.overhang(name)))
        for name, field in {**flow.fields, **limited}.items()
        if not name.startswith(("thickness", "w_"))
    }
    levels = Levels(len(depths), tuple(range(len(depths))), 0, "depth", depths)
    return replace(flow, levels=levels, fields=fields, mask=PackedMask(np.packbits(wet, axis=-1), nx))


def _columns(flow: Flow, cells: CellReader) -> Columns:
    reading, levels, u = cells.reading, flow.levels, cells.indexing.u
    if levels.count == 1:
        raise InputError("The files contain only one level.")
    if levels.kind == "terrain" and (curve := s_coordinate(cells)) is not None:
        steps = np.diff([-1, *np.sort(curve[0]), 0])
        if curve[0] is not curve[1] and steps.max() > 1.5 * steps[1:-1].min():
            reading.warn("Some s-levels were cut out of the files, so the interpolation in depth is coarse.")
        heights = terrain_heights(cells, "floor", *curve)
        return Columns(np.argsort(-curve[0]), None, heights, floor_depth(cells, "floor"))
    if "thickness" not in flow.fields:
        raise reading.unread["thickness"]
    order, thickness = np.arange(levels.count)[:: -1 if levels.top else 1], flow.fields["thickness"]
    if found := interface_heights(cells, "interface_heights"):
        halves, never = np.full(levels.count, 0.5), np.zeros(levels.count, bool)
        return Columns(order, thickness, InterfaceMean(*found, halves, never), None)
    axis = u.part.coordinate(axes_of(reading, u).z)
    numbers = np.sort(axis.values) if axis is not None and not axis.text("units") else np.zeros(1)
    if not (numbers % 1).any() and (numbers[0] > 1 or (np.diff(numbers) > 1).any()):
        raise InputError("Some layers are missing, so the depths below them are unknown. Give them all.")
    hung = Columns(order, thickness, None, None)
    if (floor := floor_depth(cells, "floor")) is not None:
        window = sample(flow.grid.shape, 200)
        gaps = floor.read(order[:1] * 0, order[:1], *window)[0, 0] - hung.ends(*window)[1]
        if (np.abs(gaps) < _LOWEST_SURFACE).sum() >= 0.5 * np.isfinite(gaps).sum() > 0:
            return replace(hung, floor=floor)
        reading.warn("The layers do not fill the water column, so depths are wrong if top ones are absent.")
    reading.assume("The top of the first layer is assumed to be the sea surface, at depth 0.")
    return hung
