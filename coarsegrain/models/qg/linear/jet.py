"""The idealised jet of Berloff (2016, §3.2). The profile is our own decaying oscillation, not his Eq. 23."""

from dataclasses import dataclass

import numpy as np
from scipy.integrate import cumulative_trapezoid
from scipy.optimize import least_squares

from coarsegrain.grid.flow import Array
from coarsegrain.models.qg.linear.impulse import velocity
from coarsegrain.models.qg.settings import GyreSettings

SLOWEST_JET = 0.01  # m s⁻¹
WALL_SHARE = 1 / 8  # of the basin beside each wall: left out of the fit, and where ψ falls to zero


@dataclass(frozen=True)
class Jet:
    """u = U cos(πy/w) / cosh(dy/w), with y from the axis. The eastward core is w wide."""

    speeds: Array  # U in each layer
    width: float
    decay: float

    def profile(self, y: Array) -> Array:
        phase = y / self.width
        fading = np.exp(-self.decay * np.abs(phase))  # cosh itself could overflow
        return self.speeds[:, None] * np.cos(np.pi * phase) * 2 * fading / (1 + fading**2)

    def scaled(self, top_speed: float, widening: float) -> "Jet":
        return Jet(self.speeds * top_speed / self.speeds[0], self.width * widening, self.decay)

    def streamfunction(self, settings: GyreSettings) -> Array:
        """ψ of the jet, with its axis on the central row, tapered to zero at the walls."""
        along, centre = np.arange(settings.nodes) * settings.spacing, settings.nodes // 2
        psi = -cumulative_trapezoid(self.profile(along - along[centre]), along, initial=0)
        from_wall = np.minimum(along, settings.width - along) / (WALL_SHARE * settings.width)
        taper = np.sin(0.5 * np.pi * np.minimum(from_wall, 1)) ** 2
        return (psi - psi[:, centre, None])[:, :, None] * np.outer(taper, taper)


def western_profile(psi: Array, spacing: float) -> Array:
    """The eastward velocity, (layer, y), averaged over the western half of the basin."""
    return velocity(psi, spacing)[0, :, :, 1 : psi.shape[2] // 2 + 1].mean(axis=2)


def fit_jet(profile: Array, settings: GyreSettings) -> tuple[Jet, float] | None:
    """The jet of least squares in all layers, and the y of its axis. None if there is no eastward jet."""
    along = np.arange(settings.nodes) * settings.spacing
    inside = np.abs(along / settings.width - 0.5) <= 0.5 - WALL_SHARE
    y, u = along[inside], profile[:, inside]
    peak = int(u[0].argmax())
    if u[0, peak] < SLOWEST_JET or peak in (0, len(y) - 1):
        return None

    def misfit(values: Array) -> Array:
        axis, width, decay, *speeds = values
        return (Jet(np.array(speeds), width, decay).profile(y - axis) - u).ravel()

    core = 2 * settings.spacing * np.count_nonzero(u[0] > u[0, peak] / 2)
    free = np.full(len(u), np.inf)
    bounds = ([y[0], 2 * settings.spacing, 0.0, 0.0, *-free[1:]], [y[-1], 2 * settings.width, 20.0, *free])
    found = least_squares(misfit, [y[peak], core, 2.0, *u[:, peak]], bounds=bounds, x_scale="jac")
    axis, width, decay, *speeds = found.x
    return Jet(np.array(speeds), float(width), float(decay)), float(axis)
