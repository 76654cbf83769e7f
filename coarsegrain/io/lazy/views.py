"""A Flow seen through a window, or turned by right angles. No point moves, so nothing is interpolated."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import numpy as np

from coarsegrain.grid.flow import Array, FaceMetrics, Field, Flow, Grid, Plane, Repeated
from coarsegrain.grid.seams import Fold
from coarsegrain.grid.topology import Crossing, Window
from coarsegrain.grid.window import PARTNERS, read_field, read_mask, read_plane
from coarsegrain.io.lazy.fields import Derived
from coarsegrain.io.lazy.planes import settled


@dataclass(frozen=True)
class _View:
    window: Window
    turns: int  # quarter turns. After one, the new x is the old y, and the new y is the old −x

    def in_order(self, pair: Any) -> Any:
        """A pair for (y, x) before the turns as one for (y, x) after them, or the other way round."""
        return pair[:: -1 if self.turns % 2 else 1]

    def read(
        self, get: Callable[[Window], Array], parts: tuple[slice, ...], overhang: tuple[int, ...]
    ) -> Array:
        """Some rows and columns of the view, from the values that `get` gives for cells of the original."""
        spans, keep, is_reversed = [], [], (self.turns > 1, self.turns in (1, 2))
        for cells, part, extra, reverses in zip(
            self.window.axes, self.in_order(parts), overhang, is_reversed, strict=True
        ):
            size = len(cells) + extra
            start, stop, _ = part.indices(size)
            start, stop = (size - stop, size - start) if reverses else (start, stop)
            first = min(start, len(cells) - 1)
            spans.append(range(cells.start + first, cells.start + max(stop - extra, first + 1)))
            keep.append(slice(start - first, stop - first))
        values = get(Window(spans[0], spans[1]))[..., keep[0], keep[1]]
        return np.ascontiguousarray(Crossing().turned(values, self.turns)) if self.turns else values


@dataclass(frozen=True, eq=False)
class _ViewedField(Derived):
    whole: Flow
    name: str  # in the original
    view: _View
    sign: int

    @property
    def chunk_shape(self) -> tuple[int, int, int]:
        return self.source.chunk_shape[:1] + self.view.in_order(self.source.chunk_shape[1:])

    def read(self, times: Array, levels: Array, rows: slice, columns: slice) -> Array:
        get = partial(read_field, self.whole, self.name, times, levels)
        values = self.view.read(get, (rows, columns), self.whole.overhang(self.name))
        return values if self.sign > 0 else -values


@dataclass(frozen=True, eq=False)
class _ViewedMask:
    whole: Flow
    view: _View

    def read(self, level: int, rows: slice, columns: slice) -> Array:
        return self.view.read(partial(read_mask, self.whole, level), (rows, columns), (0, 0))


@dataclass(frozen=True, eq=False)
class _ViewedPlane:
    grid: Grid
    whole: Plane
    view: _View
    shape: tuple[int, int]

    def __getitem__(self, parts: tuple[slice, slice], /) -> Array:
        overhang = self.grid.topology.position_of(self.whole.shape).value
        return self.view.read(partial(read_plane, self.grid, self.whole), parts, overhang)


def viewed(flow: Flow, window: Window, turns: int = 0) -> Flow:
    """A window of a flow on one face, as a flow of its own, with its grid and its vectors turned `turns` times."""
    grid, faces, view = flow.grid, flow.grid.faces, _View(window, turns)
    topology = grid.topology.cut(window)
    rims = tuple((axis, end) for axis, end in flow.open_rims if grid.topology.edges(window)[axis][end])

    def plane(whole: Any) -> Any:
        if whole is None:
            return None
        shape = np.add(window.shape, grid.topology.position_of(whole.shape).value).tolist()
        part = _ViewedPlane(grid, whole, view, view.in_order(tuple(shape)))
        if isinstance(whole, Repeated):
            rows, columns = (slice(None) if n > 1 else slice(0, 1) for n in view.in_order(whole.values.shape))
            return Repeated(np.array(part[rows, columns]), part.shape)
        return settled(part)

    def field(name: str) -> Field:
        partner, component = PARTNERS.get(name, (name, None))
        original = partner if turns % 2 else name
        sign = Crossing(None, component).sign(turns)
        return _ViewedField(flow.fields[original], flow, original, view, sign)

    if faces:
        lengths = view.in_order((faces.dx_u, faces.dy_u, faces.dx_v, faces.dy_v))
        faces = FaceMetrics(*map(plane, (*lengths, faces.area_corner)))
    dy, dx = map(plane, view.in_order((grid.dy, grid.dx)))
    others = {
        name: plane(getattr(grid, name)) for name in ("x", "y", "area", "coriolis", "deformation_radius")
    }
    shape, periodic = view.in_order(topology.shape), view.in_order(topology.periodic)
    seams = topology if isinstance(topology, Fold) else None
    grid = replace(grid, shape=shape, periodic=periodic, seams=seams, dx=dx, dy=dy, faces=faces, **others)
    fields = {name: field(name) for name in flow.fields}
    return replace(flow, grid=grid, fields=fields, mask=_ViewedMask(flow, view), open_rims=rims)
