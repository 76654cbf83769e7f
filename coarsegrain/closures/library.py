"""Candidate stresses for equation discovery, which `--closure library` names together.

Each is built from tensors, so it does not depend on the direction of the axes. Terms of higher order carry their
extra powers of the spacing Δ, which makes the coefficient of every quadratic term an area.
"""

from dataclasses import replace

import numpy as np

from coarsegrain.closures.analytic import ANALYTIC, gradient, sw_ws
from coarsegrain.closures.kinds import Closure, StressClosure
from coarsegrain.physics.gradients import Gradients, Stress, StressFunction


def zb_deviatoric(g: Gradients) -> Stress:
    """The part of Zanna & Bolton (2020) that has no trace."""
    _, b, c = sw_ws(g)
    return 0.0, 2.0 * b, 2.0 * c


def zb_vorticity(g: Gradients) -> Stress:
    """The part of its trace that comes from the vorticity."""
    zero = 0.0 * g.zeta
    return -0.5 * g.zeta**2, zero, zero


def zb_deformation(g: Gradients) -> Stress:
    """The part of its trace that comes from the deformation."""
    zero = 0.0 * g.deformation
    return -0.5 * g.deformation**2, zero, zero


def divergence_strain(g: Gradients) -> Stress:
    """The terms of the gradient model that Zanna & Bolton (2020) omit, in the same normalisation."""
    return -0.5 * g.divergence**2, -g.divergence * g.stretch, -g.divergence * g.shear


def gradient_next(g: Gradients) -> Stress:
    """The next term of the Taylor series that gives the gradient model. A Gaussian of width L gives it L⁴/288."""
    along_x, along_y = (
        gradient(
            replace(g, zeta=d(g.zeta), shear=d(g.shear), stretch=d(g.stretch), divergence=d(g.divergence))
        )
        for d in (g.ddx, g.ddy)
    )
    a, b, c = ((x + y) * g.spacing**2 for x, y in zip(along_x, along_y, strict=True))
    return a, b, c


def gradient_laplacian(g: Gradients) -> Stress:
    """The Laplacian of the gradient model. Adding it smooths that stress, as MOM6's filter passes do."""
    a, b, c = (g.laplacian(np.asarray(part)) * g.spacing**2 for part in gradient(g))
    return a, b, c


def _term(stress: StressFunction, reach: int = 0) -> StressClosure:
    return StressClosure(stress.__name__, stress, symbol="κ", units="m2", reach=reach)


# The stress T of each term, where S is the strain rate, W the rotation rate and I the identity.
FORMULAS = {
    "zb_deviatoric": "2(SW − WS)",
    "zb_vorticity": "−½ζ² I",
    "zb_deformation": "−½δ² I",
    "divergence_strain": "½σ² I − 2σS",
    "gradient_next": "−Δ² Σₖ (∂ₖ∇u)(∂ₖ∇u)ᵀ",
    "gradient_laplacian": "−Δ²∇²(∇u∇uᵀ)",
    "pope_6": "−½ζ² S",
    "pope_7": "¼ζ²(SW − WS)",
    "pope_8": "¼(δ² − σ²)(SW − WS)",
    "viscosity": "2S",
    "biharmonic": "−∇²(2S)",
    "smagorinsky": "Δ²δ · 2S",
    "leith": "Δ³|∇ζ| · 2S",
}
_TERMS = (
    *(_term(stress) for stress in (zb_deviatoric, zb_vorticity, zb_deformation, divergence_strain)),
    *(_term(stress, reach=1) for stress in (gradient_next, gradient_laplacian)),
    *(closure for closure in ANALYTIC if closure.name in FORMULAS),
)
LIBRARY: dict[str, Closure] = {closure.name: closure for closure in _TERMS}
