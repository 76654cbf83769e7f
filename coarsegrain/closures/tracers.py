"""Closures for the sub-grid flux of a tracer τ, each at unit coefficient."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from coarsegrain.closures.kinds import Closure
from coarsegrain.grid.flow import Array
from coarsegrain.physics.gradients import CoarseFlow, Gradients
from coarsegrain.physics.targets import Equation
from coarsegrain.settings.offline import TRACERS

Flux = tuple[Array, Array]
ROUND_OFF = 1e-12  # a smaller relative step from cell to cell is left by averaging a uniform tracer


def diffusion(g: Gradients, along_x: Array, along_y: Array) -> Flux:
    """−∇τ. For buoyancy this is Gent & McWilliams (1990)."""
    return -along_x, -along_y


def gradient(g: Gradients, along_x: Array, along_y: Array) -> Flux:
    """(∇u)·∇τ."""
    u_x, u_y = g.divergence + g.stretch, g.shear - g.zeta
    v_x, v_y = g.shear + g.zeta, g.divergence - g.stretch
    return 0.5 * (u_x * along_x + u_y * along_y), 0.5 * (v_x * along_x + v_y * along_y)


def smagorinsky(g: Gradients, along_x: Array, along_y: Array) -> Flux:
    """−Δ²δ∇τ."""
    diffusivity = g.spacing**2 * g.deformation
    return -diffusivity * along_x, -diffusivity * along_y


@dataclass(frozen=True)
class TracerClosure(Closure):
    """Forces each tracer by minus the divergence of a flux at cell centres."""

    forces = Equation.TRACER

    flux: Callable[[Gradients, Array, Array], Flux]

    def predict(self, coarse: CoarseFlow, with_work: bool = False) -> dict[str, Array]:
        g, planes = coarse.gradients, {}
        # This is NaN where any closure has no value, so that all are judged on the same cells.
        nowhere = 0 * g.deformation
        for role in (role for role in TRACERS if f"flux_x_{role}" in coarse.with_halo):
            tracer = coarse.with_halo[role]
            least = ROUND_OFF * np.abs(tracer) / g.spacing
            slopes = (
                np.where(np.abs(a) <= least, 0, a) + nowhere for a in coarse.grid.centred_gradient(tracer)
            )
            flux_x, flux_y = self.flux(g.with_tracer(tracer), *slopes)
            planes[f"flux_x_{role}"], planes[f"flux_y_{role}"] = flux_x, flux_y
            planes[f"F_{role}"] = -coarse.flux_divergence(flux_x, flux_y, role)
        return {name: coarse.trim_halo(values) for name, values in planes.items()}


TRACER_CLOSURES = (
    TracerClosure("tracer_diffusion", diffusion, symbol="κ", units="m2 s-1"),
    TracerClosure("tracer_gradient", gradient, symbol="l²", units="m2", published=1 / 12),
    TracerClosure("tracer_smagorinsky", smagorinsky, symbol="C²", units="1"),
)
