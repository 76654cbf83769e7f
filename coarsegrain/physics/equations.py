"""The eddy sources of Anstey & Zanna (2017), whose equation numbers these are.

A source is what a coarse model must add to follow the mean of the fine flow. Each of its parts is a term of the
equations of motion, signed as it stands on their left, and formed twice:

    source = term(mean flow, on the coarse grid) − mean(term(fine flow, on the fine grid))

The `centered` scheme takes box means, and `subfilter` running ones. `fused.py` does the same faster. `cgrid` writes
the terms in flux form, and `filtered` takes `StaggeredGrid.vector_invariant_advection`.
"""

from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass
from functools import partial
from typing import Generic, TypeVar

import numpy as np

from coarsegrain.grid.flow import Array
from coarsegrain.physics.operators.centred import CentredGrid
from coarsegrain.physics.operators.metrics import U, V, X, Y, mean, outward
from coarsegrain.physics.operators.staggered import StaggeredGrid
from coarsegrain.settings.offline import TRACERS

GridType = TypeVar("GridType", CentredGrid, StaggeredGrid)
Terms = Iterator[tuple[str, Array]]


@dataclass(frozen=True, eq=False)
class State(Generic[GridType]):
    """The fine flow with the fine grid and viscosity, or its mean with the coarse ones."""

    grid: GridType
    viscosity: float
    fields: Mapping[str, Array]  # u, v and zeta; any p, which is pressure over density; any q and tracers

    def __getitem__(self, name: str) -> Array:
        return self.fields[name]


Centred = State[CentredGrid]


def advection(s: Centred, a: str) -> Array:
    """u·∇a = u δx a + v δy a."""
    along_x, along_y = s.grid.gradient(s[a])
    return s["u"] * along_x + s["v"] * along_y


def friction(s: Centred, a: str) -> Array:
    """ν∇²a."""
    return s.viscosity * s.grid.laplacian(s[a])


def turning(s: Centred) -> Array:
    """The rate at which the grid's axes turn along the flow. Zero on a Cartesian grid."""
    along_x, along_y = s.grid.curvature
    return s["u"] * along_y - s["v"] * along_x


def _carried(s: Centred, by: str, a: str) -> Array:
    return -s[by] * s[a]


def _vertical_outflow(s: Centred, a: str) -> Array:
    """∂(wa)/∂z. Each `rate` is w on the level's top or bottom, over its thickness."""
    return s["rate_top"] * s[f"{a}_top"] - s["rate_bottom"] * s[f"{a}_bottom"]


TERMS: dict[str, Callable[[Centred], Array]] = {
    # Eq. 47: vorticity.
    "S_zeta_advective": lambda s: advection(s, "zeta"),
    "S_zeta_viscous": lambda s: -friction(s, "zeta"),
    # Eq. 48: momentum along x.
    "S_u_advective": lambda s: advection(s, "u") + s["v"] * turning(s),
    "S_u_viscous": lambda s: -friction(s, "u"),
    "S_u_coriolis": lambda s: -s.grid.coriolis * s["v"],
    "S_u_pressure": lambda s: s.grid.ddx(s["p"]),
    # Eq. 49: momentum along y.
    "S_v_advective": lambda s: advection(s, "v") - s["u"] * turning(s),
    "S_v_viscous": lambda s: -friction(s, "v"),
    "S_v_coriolis": lambda s: s.grid.coriolis * s["u"],
    "S_v_pressure": lambda s: s.grid.ddy(s["p"]),
    # Eqs. 50–51: the Reynolds stress. It is the mean product less the product of means, hence the signs.
    "M": lambda s: -0.5 * (s["u"] * s["u"] - s["v"] * s["v"]),
    "N": lambda s: -s["u"] * s["v"],
    "K": lambda s: -0.5 * (s["u"] * s["u"] + s["v"] * s["v"]),
    # Porta Mana & Zanna (2014): potential vorticity.
    "S_q_advective": lambda s: advection(s, "q"),
    # A tracer's sub-grid flux, signed as the Reynolds stress.
    **{f"flux_x_{role}": partial(_carried, by="u", a=role) for role in TRACERS},
    **{f"flux_y_{role}": partial(_carried, by="v", a=role) for role in TRACERS},
    **{f"flux_z_{role}": partial(_carried, by="w", a=role) for role in TRACERS},
    **{f"S_{role}_vertical": partial(_vertical_outflow, a=role) for role in TRACERS},
}

SUMS = {
    "S_zeta": ("advective", "viscous"),
    "S_u": ("advective", "viscous", "coriolis", "pressure"),
    "S_v": ("advective", "viscous", "coriolis", "pressure"),
}


def flux_form(s: State[StaggeredGrid]) -> Terms:
    """The terms of Eqs. 48–49 on a C-grid, with two-point means. The divergence of uu carries the curvature."""
    grid, u, v = s.grid, s["u"], s["v"]
    u_centre, v_centre, f = mean(u, X), mean(v, Y), grid.centres.coriolis
    uu, vv, uv = u_centre**2, v_centre**2, grid.masked(mean(outward(u, Y), Y) * mean(outward(v, X), X))
    terms = {
        "advective": grid.stress_divergence(0.5 * (uu + vv), 0.5 * (uu - vv), uv),
        "viscous": (-s.viscosity * grid.face_laplacian(u), -s.viscosity * grid.face_laplacian(v)),
        "coriolis": grid.to_faces(-f * v_centre, f * u_centre),
    }
    if "p" in s.fields:
        terms["pressure"] = grid.gradient(s["p"])
    for name, (along_x, along_y) in terms.items():
        yield from ((f"S_u_{name}", along_x), (f"S_v_{name}", along_y))
    if "q" in s.fields:
        fluxes = (
            np.where(
                grid.wet[at] | (speed != 0), speed * mean(outward(grid.masked(s["q"]), axis), axis), grid.dry
            )
            for speed, at, axis in ((u, U, X), (v, V, Y))
        )
        yield "S_q_advective", grid.divergence(*fluxes)


def totals(parts: Mapping[str, Array]) -> dict[str, Array]:
    """S_ζ, S_u and S_v (Eqs. 47–49), from those of their parts that the input allows."""
    found = {}
    for name, (first, *others) in SUMS.items():
        rest = (parts[key] for term in others if (key := f"{name}_{term}") in parts)
        found[name] = sum(rest, parts[f"{name}_{first}"])
    return found


def truncation(coarse: Centred, a: str, mean_ddx: Array, mean_ddy: Array) -> Array:
    """u_c·(δa_c − ⟨δa⟩): the coarse grid's share of the advective source of a. The rest is the eddies'."""
    return advection(coarse, a) - (coarse["u"] * mean_ddx + coarse["v"] * mean_ddy)


def potential_vorticity(advective: Array, viscous: Array, mean_tendency: Array) -> dict[str, Array]:
    """S_q, from the advective source of q and the viscous source of ζ; and the coarse Dq/Dt.

    `mean_tendency` is the mean of the fine forcing and dissipation of q, so no time difference is needed.
    """
    return {"S_q": advective + viscous, "Dq_Dt": advective + mean_tendency}
