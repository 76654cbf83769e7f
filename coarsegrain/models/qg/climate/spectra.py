"""Energy and its budget by wavenumber, as in Figs 4 and 5 of Zanna et al. (2017).

ψ − ψ_wall is zero on the walls, so its sine series needs no window, and the rings add up to the basin's mean.
"""

import numpy as np
import scipy.fft

from coarsegrain.grid.flow import Array
from coarsegrain.models.qg.model import Gyre
from coarsegrain.models.qg.tendency import q_tendency

TERMS = ("wind", "drag", "friction", "kinetic", "potential", "beta", "closure")


class SineRings:
    """Sums sine series over rings of wavenumber. Ring r holds the waves whose wavenumber is nearest rπ/L."""

    def __init__(self, nodes: int, spacing: float) -> None:
        self.cells = nodes - 1
        waves = np.arange(1, self.cells)
        self.ring = np.rint(np.hypot(waves[:, None], waves)).astype(int).ravel() - 1
        self.wavenumber = np.arange(1, self.ring.max() + 2) * np.pi / (self.cells * spacing)
        along = (2 / spacing * np.sin(np.pi * waves / (2 * self.cells))) ** 2
        self.k_squared = along[:, None] + along  # of the five-point Laplacian

    def transform(self, field: Array) -> Array:
        return scipy.fft.dstn(field[..., 1:-1, 1:-1], type=1, axes=(-2, -1), norm="ortho")

    def summed(self, product: Array) -> Array:
        """From the product of two transforms, each ring's part of the mean of the fields' product."""
        return np.bincount(self.ring, product.ravel()) / self.cells**2

    def kinetic_energy(self, psi: Array) -> Array:
        """(layer, ring), in m² s⁻²."""
        waves = self.transform(psi - psi[:, :1, :1])
        return np.array([self.summed(0.5 * self.k_squared * layer**2) for layer in waves])


def kinetic_energy(psi: Array, spacing: float) -> Array:
    """The basin's mean, from the velocities on the faces."""
    squares = sum((np.diff(psi, axis=axis) ** 2).sum(axis=(-2, -1)) for axis in (-2, -1))
    return 0.5 * squares / (spacing * (psi.shape[-1] - 1)) ** 2


def total_energy(gyre: Gyre) -> float:
    """The sum of kinetic and available potential energy, as a mean over the volume."""
    settings = gyre.settings
    jumps = np.trapezoid(np.trapezoid(np.diff(gyre.psi, axis=0) ** 2)) / (settings.nodes - 1) ** 2
    potential = 0.5 * settings.f0**2 * (jumps / np.array(settings.reduced_gravity)).sum()
    kinetic = kinetic_energy(gyre.psi, settings.spacing) @ settings.layer_thickness
    return float(kinetic + potential) / sum(settings.layer_thickness)


def energy_budget(gyre: Gyre, rings: SineRings) -> Array:
    """The energy budget as (term, ring), in m² s⁻³. A tendency T of q adds the mean of −(ψ − ψ_wall)T."""
    thickness = np.array(gyre.settings.layer_thickness)[:, None, None]
    weights = -thickness / thickness.sum() * rings.transform(gyre.psi - gyre.psi[:, :1, :1])
    terms = _terms(gyre)
    return np.array([rings.summed((weights * rings.transform(terms[name])).sum(axis=0)) for name in TERMS])


def _terms(gyre: Gyre) -> dict[str, Array]:
    calm, basin = np.zeros_like(gyre.wind), gyre.basin
    wind, drag, damping, relative, without_beta, advection = np.zeros((6, *gyre.psi.shape))
    wind[0] = gyre.wind
    q_tendency(gyre.psi, basin, 0.0, 0.0, gyre.settings.bottom_drag, calm, drag)
    gyre.unparameterised_tendency(damping, advection=0.0, wind=calm)
    f_plane = basin._replace(planetary=0 * basin.planetary)
    unstratified = f_plane._replace(stretching=0 * basin.stretching)
    for out, part in ((advection, basin), (without_beta, f_plane), (relative, unstratified)):
        q_tendency(gyre.psi, part, 1.0, 0.0, 0.0, calm, out)
    return {
        "wind": wind,
        "drag": drag,
        "friction": damping - drag,
        "kinetic": relative,
        "potential": without_beta - relative,
        "beta": advection - without_beta,
        "closure": gyre.closure.tendency(gyre) if gyre.closure else 0 * wind,
    }
