"""Set the physics up on a window of a Flow, and name the series that it yields."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np

from coarsegrain.closures.kinds import Closure
from coarsegrain.errors import InputError
from coarsegrain.grid.flow import Array, Flow
from coarsegrain.grid.layout import Layout
from coarsegrain.grid.walls import read_sea, with_walls
from coarsegrain.grid.window import Window, read_mask, read_plane
from coarsegrain.physics.filters.boxes import Boxes
from coarsegrain.physics.gradients import CoarseFlow
from coarsegrain.physics.operators.centred import CentredGrid
from coarsegrain.physics.schemes import SCHEMES, Options, Scheme
from coarsegrain.physics.snapshot import FineWindow
from coarsegrain.physics.sources import Coarsener
from coarsegrain.physics.targets import Equation
from coarsegrain.settings.offline import DiagnosisSettings

FACE_METRICS = ("dx_u", "dy_u", "dx_v", "dy_v", "area_corner")


@dataclass(frozen=True)
class Coarsening:
    """One scheme at some factors, with the closures to evaluate."""

    scheme: Scheme
    layouts: Mapping[int, Layout]
    closures: Sequence[Closure] = ()

    @classmethod
    def from_settings(
        cls,
        name: str,
        layouts: Mapping[int, Layout],
        closures: Sequence[Closure],
        choices: DiagnosisSettings,
        **options: Any,
    ) -> "Coarsening":
        """The scheme of this name, with the `Options` that the settings and the closures imply, and any others."""
        for setting in ("coarse_viscosity", "filter_ratio", "weighting", "coast", "tracers"):
            options[setting] = getattr(choices, setting)
        options["potential_vorticity"] = any(one.forces is Equation.POTENTIAL_VORTICITY for one in closures)
        return cls(SCHEMES[name](layouts, Options(**options)), layouts, closures)

    @property
    def options(self) -> Options:
        return self.scheme.options

    def halo(self, factor: int) -> int:
        """Fine cells needed beyond a box."""
        return self.scheme.halo(factor, max((closure.reach for closure in self.closures), default=0))

    def boxes(self, window: Window, owned: Mapping[int, Window]) -> dict[int, Boxes]:
        # Small boxes that fill the window can be added up into large ones, which pays unless the work on
        # their needless halo is heavy.
        trim = len(self.closures) > 2
        return {
            n: boxes_of(layout, window, owned[n], -(-self.halo(n) // n) if trim else None)
            for n, layout in self.layouts.items()
            if n in owned
        }

    def on(self, fine: FineWindow, window: Window, owned: Mapping[int, Window]) -> Coarsener:
        return self.scheme.bind(fine, self.boxes(window, owned))

    def series(self, coarse: CoarseFlow) -> Iterator[tuple[str, Array]]:
        """The diagnosed fields, then each closure's, whose names end in the closure's."""
        fields, with_transfers = coarse.fields, self.options.kinetic_energy
        yield from fields.items()
        for role in self.options.tracers:
            flux = coarse.with_halo[f"flux_x_{role}"], coarse.with_halo[f"flux_y_{role}"]
            yield f"S_{role}", -coarse.trim_halo(coarse.flux_divergence(*flux, role))
        if with_transfers:
            eddies = coarse.eddy_stress()
            forcing = coarse.forcing(eddies)
            yield from (("R_u", forcing["F_u"]), ("R_v", forcing["F_v"]))
            yield "enstrophy_advective", fields["zeta"] * fields["S_zeta_advective"]
            work = coarse.work(eddies)
            yield from _transfers(fields, work, fields["S_zeta"], fields["M"], fields["N"]).items()
        for closure in self.closures:
            predicted = closure.predict(coarse, with_transfers)
            if closure.spread:
                predicted |= dict(closure.spread(coarse, predicted))
            if "energy" in predicted:
                b, c = predicted["b"], predicted["c"]
                predicted |= _transfers(fields, predicted["energy"], predicted["F_zeta"], b, c)
                with np.errstate(divide="ignore", invalid="ignore"):
                    sizes = np.hypot(fields["M"], fields["N"]) * predicted["anisotropy"]
                    predicted["alignment"] = -(fields["M"] * b + fields["N"] * c) / sizes
            yield from ((f"{name}_{closure.name}", values) for name, values in predicted.items())


def _transfers(
    fields: Mapping[str, Array], energy: Array, vorticity_source: Array, b: Array, c: Array
) -> dict[str, Array]:
    return {
        "energy": energy,
        "backscatter": np.maximum(energy, 0),
        "enstrophy": fields["zeta"] * vorticity_source,
        "anisotropy": np.sqrt(b * b + c * c),
    }


def layout_for(flow: Flow, factor: int) -> Layout:
    layout = Layout.of(flow.grid, factor)
    if not min(layout.shape):
        ny, nx = Layout.of(flow.grid, 1).shape
        remedy = (
            f"Choose factors up to {min(ny, nx)}."
            if min(ny, nx) > 1
            else "The grid is too small for any factor."
        )
        raise InputError(
            f"The factor {factor} is too large: no whole coarse cell fits in {nx} × {ny} cells. {remedy}"
        )
    return layout


def boxes_of(layout: Layout, window: Window, owned: Window, halo: int | None = None) -> Boxes:
    """The owned boxes, and those around them that lie in the window and within any `halo` of boxes."""
    inside = layout.boxes_in(window)
    if halo is not None:
        axes = ((inside.rows, owned.rows), (inside.columns, owned.columns))
        y, x = (range(max(a.start, b.start - halo), min(a.stop, b.stop + halo)) for a, b in axes)
        inside = Window(y, x, inside.face)
    rows, columns = layout.footprint(inside).within(window)
    return Boxes(layout.factor, (rows.start, columns.start), inside.shape, owned.within(inside))


def fine_window(flow: Flow, level: int, window: Window, with_faces: bool) -> FineWindow:
    grid = flow.grid
    dx, dy, area = (read_plane(grid, plane, window) for plane in (grid.dx, grid.dy, grid.area))
    coriolis = None if grid.coriolis is None else read_plane(grid, grid.coriolis, window)
    names = FACE_METRICS if with_faces and grid.faces else ()
    faces = {name: read_plane(grid, getattr(grid.faces, name), window) for name in names}
    wet = read_mask(flow, level, window)
    sea = read_sea(flow, level, window, wet)
    wet = wet & ~grid.topology.missing(window)
    open_cells, find_land = sea & ~wet, partial(with_walls, flow, level, window, wet)
    centres = CentredGrid(dx, dy, area, coriolis)
    rim, is_isopycnal = open_cells if open_cells.any() else None, level in flow.levels.isopycnal
    return FineWindow(centres, wet, flow.stagger, faces, rim, find_land, is_isopycnal)
