"""Stresses in closed form, each at unit coefficient. Equation numbers are those of Anstey & Zanna 2017."""

import numpy as np

from coarsegrain.closures.kinds import StressClosure
from coarsegrain.grid.flow import Array
from coarsegrain.physics.gradients import Gradients, Stress


def sw_ws(g: Gradients) -> Stress:
    """Eq. 15."""
    half = 0.5 * g.zeta
    return 0.0, half * g.shear, -half * g.stretch


def zb20(g: Gradients) -> Stress:
    """Zanna & Bolton 2020."""
    _, b, c = _scaled(sw_ws(g), 2.0)
    return -0.5 * (g.zeta**2 + g.deformation**2), b, c


def gradient(g: Gradients) -> Stress:
    """−∇u∇uᵀ, Eq. 59."""
    a, b, c = _scaled(zb20(g), 0.5)
    half = 0.5 * g.divergence
    return a - half * half, b - half * g.stretch, c - half * g.shear


def rivlin_ericksen(g: Gradients) -> Stress:
    """Eq. 14: (δ² − σ²)I + 4σS + 2(SW − WS)."""
    _, b, c = _scaled(sw_ws(g), 2.0)
    twice = 2.0 * g.divergence
    return g.deformation**2 + g.divergence**2, b + twice * g.stretch, c + twice * g.shear


def pope_6(g: Gradients) -> Stress:
    """−½ζ²S, Eq. 16."""
    return _scaled(viscosity(g), -0.25 * g.zeta**2)


def pope_7(g: Gradients) -> Stress:
    """¼ζ²(SW − WS), Eq. 16."""
    return _scaled(sw_ws(g), 0.25 * g.zeta**2)


def pope_8(g: Gradients) -> Stress:
    """¼(δ² − σ²)(SW − WS), Eq. 16."""
    return _scaled(sw_ws(g), 0.25 * (g.deformation**2 - g.divergence**2))


def viscosity(g: Gradients) -> Stress:
    """2S, Eq. 9."""
    return g.divergence, g.stretch, g.shear


def biharmonic(g: Gradients) -> Stress:
    return -g.laplacian(g.divergence), -g.laplacian(g.stretch), -g.laplacian(g.shear)


def smagorinsky(g: Gradients) -> Stress:
    return _scaled(viscosity(g), g.spacing**2 * g.deformation)


def leith(g: Gradients) -> Stress:
    spacing = g.spacing  # cubed by hand, since NumPy's power is slow
    slope = np.sqrt(g.ddx(g.zeta) ** 2 + g.ddy(g.zeta) ** 2)
    return _scaled(viscosity(g), spacing * spacing * spacing * slope)


def _scaled(stress: Stress, factor: Array | float) -> Stress:
    a, b, c = stress
    return a if isinstance(a, float) and a == 0 else a * factor, b * factor, c * factor


ANALYTIC = (
    StressClosure(
        "sw_ws", sw_ws, symbol="κ", units="m2", slope_per_coefficient=2.0, published=0.5, zb_scaling=1.0
    ),
    StressClosure("zb20", zb20, symbol="κ", units="m2", published=0.5, zb_scaling=1.0),
    StressClosure("gradient", gradient, symbol="l²", units="m2", published=1 / 12, zb_scaling=0.5),
    StressClosure("rivlin_ericksen", rivlin_ericksen, symbol="κ₂", units="m2"),
    StressClosure("pope_6", pope_6, symbol="κ₆", units="m2 s"),
    StressClosure("pope_7", pope_7, symbol="κ₇", units="m2 s2"),
    StressClosure("pope_8", pope_8, symbol="κ₈", units="m2 s2"),
    StressClosure("viscosity", viscosity, symbol="ν", units="m2 s-1"),
    StressClosure("biharmonic", biharmonic, symbol="ν₄", units="m4 s-1", reach=1),
    StressClosure("smagorinsky", smagorinsky, symbol="C²", units="1"),
    StressClosure("leith", leith, symbol="C³", units="1", reach=1),
)
