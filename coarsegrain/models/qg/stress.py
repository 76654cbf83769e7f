"""Strain rates and the curl of a stress on the gyre's uniform grid, and Smagorinsky friction.

ζ, the shear D and the stress c lie on the nodes, as (layer, y, x) with walls included. The stretch D̃ and the stress b
lie at cell centres, with a ring of land around them which stays zero. The walls are free of stress.
"""

import numpy as np

from coarsegrain.grid.flow import Array
from coarsegrain.jit import allocating, inlined
from coarsegrain.models.qg.tendency import clear_walls, neighbours
from coarsegrain.physics.operators.staggered import delta_x, mean_of_four

BAND_NODES, REACH = 20_000, 3  # Smagorinsky friction at a node depends on ψ up to three rows away


@allocating
def strain_at_nodes(psi: Array, spacing: float) -> tuple[Array, Array]:
    """ζ = ψ_xx + ψ_yy and D = ψ_xx − ψ_yy, which a closure takes as zero on the walls."""
    zeta, shear, scale = np.empty_like(psi), np.empty_like(psi), 1.0 / spacing**2
    south, west, here, east, north = neighbours(psi)
    sums, differences = neighbours(zeta)[2], neighbours(shear)[2]
    for i in range(len(here)):
        along_x, along_y = west[i] + east[i], south[i] + north[i]
        sums[i], differences[i] = scale * (along_x + along_y - 4.0 * here[i]), scale * (along_x - along_y)
    clear_walls(zeta)
    clear_walls(shear)
    return zeta, shear


@allocating
def strain_at_centres(psi: Array, spacing: float) -> tuple[Array, Array, Array]:
    zeta, shear = strain_at_nodes(psi, spacing)
    return to_centres(zeta), to_centres(shear), stretch_at_centres(psi, spacing)


@inlined
def _twist(a: Array, j: int, i: int) -> float:
    """Δ²·a_xy, at the middle of the four points from (j, i)."""
    return delta_x(1.0, a, j + 1, i) - delta_x(1.0, a, j, i)


@allocating
def stretch_at_centres(psi: Array, spacing: float) -> Array:
    """D̃ = −2ψ_xy."""
    layers, rows, n = psi.shape
    out, scale = np.zeros((layers, rows + 1, n + 1)), -2.0 / spacing**2
    for k in range(layers):
        for j in range(rows - 1):
            for i in range(n - 1):
                out[k, j + 1, i + 1] = scale * _twist(psi[k], j, i)
    return out


@allocating
def to_centres(a: Array) -> Array:
    layers, n, _ = a.shape
    out = np.zeros((layers, n + 1, n + 1))
    for k in range(layers):
        for j in range(n - 1):
            for i in range(n - 1):
                out[k, j + 1, i + 1] = mean_of_four(a[k], j, i)
    return out


@allocating
def to_nodes(a: Array) -> Array:
    layers, n = a.shape[0], a.shape[1] - 1
    out = np.zeros((layers, n, n))
    for k in range(layers):
        for j in range(n - 2):
            for i in range(n - 2):
                out[k, j + 1, i + 1] = mean_of_four(a[k], j + 1, i + 1)
    return out


@allocating
def centred_difference(a: Array, spacing: float, along_x: bool) -> Array:
    out, scale = np.empty_like(a), 0.5 / spacing
    (south, west, _, east, north), result = neighbours(a), neighbours(out)[2]
    ahead, behind = (east, west) if along_x else (north, south)
    for i in range(len(result)):
        result[i] = scale * (ahead[i] - behind[i])
    clear_walls(out)
    return out


@allocating
def stress_curl(b: Array, c: Array, scale: float) -> Array:
    """scale·ΔX² times the curl of ∇·T, which is c_xx − c_yy − 2b_xy. The isotropic stress has no curl."""
    out, n = np.zeros_like(c), c.shape[2]
    for k in range(c.shape[0]):
        for j in range(c.shape[1] - 2):
            for i in range(n - 2):
                along_x, along_y = c[k, j + 1, i] + c[k, j + 1, i + 2], c[k, j, i + 1] + c[k, j + 2, i + 1]
                out[k, j + 1, i + 1] = scale * (along_x - along_y - 2.0 * _twist(b[k], j + 1, i + 1))
    return out


@allocating
def add_smagorinsky(psi: Array, spacing: float, coefficient: float, most: float, out: Array) -> None:
    """Add `_smagorinsky` to `out`, in bands of rows that fit in the processor's cache."""
    n = psi.shape[1]
    height = max(BAND_NODES // n, 16)
    for k in range(psi.shape[0]):
        for first in range(0, n, height):
            low, high = max(first - REACH, 0), min(first + height + REACH, n)
            band = _smagorinsky(psi[k, low:high].reshape(1, -1, n), spacing, coefficient, most)
            for j in range(first, min(first + height, n)):
                for i in range(n):
                    out[k, j, i] += band[0, j - low, i]


@allocating
def _smagorinsky(psi: Array, spacing: float, coefficient: float, most: float) -> Array:
    """∂q/∂t from the stress (b, c) = −ν₄(∇²D̃, ∇²D), where ν₄ = min(C_S ΔX⁴ δ, `most`) and δ² = D² + D̃².

    The stencils are MOM6's: δ takes the mean square of the strain that lies at the other points, and ∇²D̃ and ∇²D
    are the strains of ∇²u, whose streamfunction is ζ.
    """
    zeta, shear = strain_at_nodes(psi, spacing)
    stretch, scale = stretch_at_centres(psi, spacing), coefficient * spacing**4
    stretch *= stretch
    shear *= shear
    b, c = stretch_at_centres(zeta, spacing), strain_at_nodes(zeta, spacing)[1]
    layers, rows, n = psi.shape
    for k in range(layers):
        for j in range(rows - 1):
            for i in range(n - 1):
                b[k, j + 1, i + 1] *= min(
                    scale * np.sqrt(stretch[k, j + 1, i + 1] + mean_of_four(shear[k], j, i)), most
                )
        for j in range(rows):
            for i in range(n):
                c[k, j, i] *= min(scale * np.sqrt(shear[k, j, i] + mean_of_four(stretch[k], j, i)), most)
    return stress_curl(b, c, -1.0 / spacing**2)
