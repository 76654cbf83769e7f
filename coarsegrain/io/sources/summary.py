"""What `inspect` shows of a Flow, and the attributes of its input that the lazy steps keep."""

import re
from typing import Any

import numpy as np

from coarsegrain.grid.flow import Flow, Plane
from coarsegrain.io.formats.variable import PACKING_ATTRS
from coarsegrain.io.lazy.planes import WHOLE

_SURVEYED = 5e7  # cells of mask read for the share of land
# Attributes that describe the layout of the files, or that are no longer true on the coarse grid.
_NOT_KEPT = re.compile(
    r"_.*|DOMAIN_.*|exch2_.*|valid_.*|actual_range|coordinates|cell_measures|grid_mapping|grid|grid_loc|location"
    r"|mate|bounds|ancillary_variables|time_avg_info|NumFilesInSet|series|iteration|interval|Conventions"
)


def input_attrs(flow: Flow, role: str | None = None) -> dict[str, Any]:
    """The attributes of the variable read for `role`, or else of the velocities' files, on which all files agree."""
    used = flow.opening.basis.used if flow.opening else {}
    variables = used.get(role or "u", [])
    first, *others = [one.attrs if role else one.part.attrs for one in variables] or [{}]
    return {
        name: value
        for name, value in first.items()
        if not (_NOT_KEPT.fullmatch(str(name)) or name in PACKING_ATTRS or isinstance(value, dict))
        and all(repr(other.get(name)) == repr(value) for other in others)
    }


def describe(flow: Flow) -> dict[str, Any]:
    grid, levels, times = flow.grid, flow.levels, flow.times
    ny, nx = grid.shape
    surveyed = levels.chosen[:: -(-len(levels.chosen) // max(int(_SURVEYED / (ny * nx)), 1))]
    wet = flow.mask.read(surveyed[0], *WHOLE)
    ocean = [wet.mean(), *(flow.mask.read(level, *WHOLE).mean() for level in surveyed[1:])]
    periodic = "".join(name for name, wraps in zip("xy", grid.periodic[::-1], strict=True) if wraps)
    steps = None if times.seconds is None else np.diff(times.seconds)
    return {
        "name": flow.name,
        "model": flow.model,
        "grid": {
            "stagger": flow.stagger,
            "nx": nx,
            "ny": ny // len(grid.topology.faces),
            "faces": len(grid.topology.faces),
            "geometry": _geometry(flow),
            "periodic": periodic or "none",
            "x": _range(grid.x, wet),
            "y": _range(grid.y, wet),
            "units": "degrees" if grid.spherical else "m",
        },
        "spacing": {"dx": _range(grid.dx, wet), "dy": _range(grid.dy, wet), "units": "m"},
        "land_share": 1 - float(np.mean(ocean)),
        "levels": {
            "count": levels.count,
            "kind": levels.kind,
            "top": levels.top,
            "chosen": list(levels.chosen),
            "depth": None if levels.depth is None else [float(f"{depth:.7g}") for depth in levels.depth],
        },
        "times": {
            "count": len(times),
            "first": times.labels[0],
            "last": times.labels[-1],
            "step_seconds": float(np.median(steps)) if steps is not None and steps.size else None,
            "calendar": times.attrs.get("calendar"),
        },
        "variables": dict(flow.variables),
        "viscosity": flow.viscosity,
        "coriolis": grid.coriolis is not None,
        "constants": dict(flow.constants),
        "assumptions": list(flow.assumptions),
        "warnings": list(flow.warnings),
    }


def _geometry(flow: Flow) -> str:
    ny, nx = flow.grid.shape
    column, row = flow.grid.x[:, nx // 2 : nx // 2 + 1], flow.grid.y[ny - 1 :, :]
    if any(np.fmax.reduce(line, None) - np.fmin.reduce(line, None) > 1e-4 for line in (column, row)):
        return "curvilinear"
    return "spherical" if flow.grid.spherical else "Cartesian"


def _range(plane: Plane, wet: np.ndarray) -> list[float]:
    """The least and the greatest value in the water."""
    low, high = np.inf, -np.inf
    rows = max(2_000_000 // wet.shape[1], 1)
    for start in range(0, len(wet), rows):
        band = slice(start, start + rows)
        values = plane[band, :][wet[band] if wet.any() else ...]
        low, high = np.fmin.reduce(values, None, initial=low), np.fmax.reduce(values, None, initial=high)
    return [float(f"{low:.7g}"), float(f"{high:.7g}")]
