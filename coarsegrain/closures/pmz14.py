"""The closure of Porta Mana & Zanna (2014), and what it gives for white noise."""

import numpy as np

from coarsegrain.closures.kinds import Closure
from coarsegrain.grid.flow import Array
from coarsegrain.physics.gradients import CoarseFlow, Placing
from coarsegrain.physics.schemes import Scheme
from coarsegrain.physics.sources import Coarsener
from coarsegrain.physics.targets import Equation


class PortaManaZanna(Closure):
    """F_q = κ∇²(Dq/Dt)."""

    forces = Equation.POTENTIAL_VORTICITY
    contains_target = True

    def predict(self, coarse: CoarseFlow, with_work: bool = False) -> dict[str, Array]:
        return {"F_q": coarse.trim_halo(coarse.centres.laplacian(coarse.with_halo["Dq_Dt"]))}


PMZ14 = PortaManaZanna("pmz14", symbol="κ", units="m2", published=-(0.45**2), placing=Placing.CENTRES)


def white_noise_fit(scheme: Scheme, coarsener: Coarsener, factor: int) -> tuple[Array, Array]:
    """In each kept cell, the slope and correlation of averaged white noise on its own five-point Laplacian."""
    weights, means = coarsener.means.grids[factor].centres.laplacian_weights(), coarsener.means
    x, y = weights[:, :2].mean(axis=1), weights[:, 2:].mean(axis=1)
    near, far, diagonal = _noise_correlations(scheme, factor, factor in means.interpolated)
    covariance = -2 * (1 - near) * (x + y)
    variance = (6 - 8 * near + 2 * far) * (x * x + y * y) + 8 * (1 - 2 * near + diagonal) * x * y
    slope, correlation = covariance / variance, covariance / np.sqrt(variance)
    return means.trim_halo(factor, slope), means.trim_halo(factor, correlation)


def _noise_correlations(scheme: Scheme, factor: int, is_interpolated: bool) -> tuple[float, float, float]:
    """The correlation of averaged white noise between points one and two steps apart, and between diagonal ones."""
    step = factor if scheme.subsamples else 1
    if not scheme.series:
        near, far = (max(1 - steps * step / factor, 0) for steps in (1, 2))
        return near, far, near**2
    # They are integrals over the spectrum. The wavenumbers crowd toward zero, where a wide filter has its power.
    root = (np.arange(400) + 0.5) / 400
    k = np.pi * root**2
    along = np.sin(step * k / 2) / np.sin(k / 2) * (np.cos(k / 2) if is_interpolated else 1)
    squares = np.sin(k / 2) ** 2
    response = np.polynomial.chebyshev.chebval(2 * squares - 1, scheme.series[factor])
    power = np.interp(np.add.outer(squares, squares) / 2, squares, response) ** 2
    own, near, far = (root * along**2 * np.cos(steps * step * k) for steps in range(3))
    variance = own @ power @ own
    return near @ power @ own / variance, far @ power @ own / variance, near @ power @ near / variance
