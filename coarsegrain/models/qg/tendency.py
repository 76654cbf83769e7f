"""The terms of the potential-vorticity equation. Fields lie on the nodes, as (layer, y, x) with walls included."""

from typing import NamedTuple

import numpy as np

from coarsegrain.grid.flow import Array
from coarsegrain.jit import allocating, inlined, kernel


class Basin(NamedTuple):
    """The constants that are needed to compute potential vorticity from the streamfunction."""

    spacing: float
    slip_length: float  # infinite for free slip
    planetary: Array  # β(y − y0) by row
    stretching: Array  # the tridiagonal matrix S of q = ∇²ψ + Sψ + β(y − y0)


def face_velocities(psi: Array, spacing: float) -> tuple[Array, Array]:
    """u = −ψ_y and v = ψ_x on the faces between the nodes, as on a C-grid."""
    return (psi[:, :-1] - psi[:, 1:]) / spacing, np.diff(psi, axis=2) / spacing


@inlined
def relative_vorticity(psi: Array, spacing: float, slip_length: float, k: int, j: int, zeta: Array) -> None:
    """Write ζ along row j of layer k into `zeta`, walls included."""
    n = psi.shape[2]
    # ψ_nn = ψ_n/α, centred on the wall, with the node outside it eliminated.
    slip = 1.0 / (spacing * (slip_length + 0.5 * spacing))
    if j == 0 or j == n - 1:
        inside = 1 if j == 0 else n - 2
        for i in range(n):
            zeta[i] = slip * (psi[k, inside, i] - psi[k, j, i])
    else:
        scale = 1.0 / spacing**2
        for i in range(n - 2):
            around = (psi[k, j, i] + psi[k, j, i + 2]) + (psi[k, j - 1, i + 1] + psi[k, j + 1, i + 1])
            zeta[i + 1] = scale * (around - 4.0 * psi[k, j, i + 1])
        zeta[0] = slip * (psi[k, j, 1] - psi[k, j, 0])
        zeta[n - 1] = slip * (psi[k, j, n - 2] - psi[k, j, n - 1])


@kernel
def vorticities(psi: Array, basin: Basin, k: int, j: int, zeta: Array, q: Array) -> None:
    """Relative and potential vorticity along row j of layer k, walls included."""
    layers, n = psi.shape[0], psi.shape[2]
    relative_vorticity(psi, basin.spacing, basin.slip_length, k, j, zeta)
    above, below = max(k - 1, 0), min(k + 1, layers - 1)
    up, down, planetary = basin.stretching[k, above], basin.stretching[k, below], basin.planetary[j]
    for i in range(n):
        here = psi[k, j, i]
        q[i] = zeta[i] + planetary + up * (psi[above, j, i] - here) + down * (psi[below, j, i] - here)


@allocating
def potential_vorticity(psi: Array, basin: Basin) -> Array:
    q, zeta = np.empty_like(psi), np.empty(psi.shape[2])
    for k in range(psi.shape[0]):
        for j in range(psi.shape[1]):
            vorticities(psi, basin, k, j, zeta, q[k, j])
    return q


@inlined
def arakawa(psi: Array, k: int, j: int, q: Array, south: int, middle: int, north: int, i: int) -> float:
    """12Δ²·J(ψ, q) of Arakawa (1966) at node (j, i + 1) of layer k, given where q keeps its three rows."""
    sw, s, se = psi[k, j - 1, i], psi[k, j - 1, i + 1], psi[k, j - 1, i + 2]
    w, e = psi[k, j, i], psi[k, j, i + 2]
    nw, no, ne = psi[k, j + 1, i], psi[k, j + 1, i + 1], psi[k, j + 1, i + 2]
    along_y, along_x = no - s, e - w
    sides = (q[k, middle, i] * (along_y + (nw - sw)) - q[k, middle, i + 2] * (along_y + (ne - se))) + (
        q[k, north, i + 1] * (along_x + (ne - nw)) - q[k, south, i + 1] * (along_x + (se - sw))
    )
    corners = (q[k, north, i + 2] * (e - no) + q[k, north, i] * (no - w)) + (
        q[k, south, i] * (w - s) + q[k, south, i + 2] * (s - e)
    )
    return sides + corners


@inlined
def friction(
    zeta: Array, k: int, south: int, middle: int, north: int, i: int, diffuse: float, damp: float
) -> float:
    """ν∇²ζ − rζ at column i + 1, where `diffuse` is ν/Δ² and `damp` is 4ν/Δ² + r."""
    around = (zeta[k, middle, i] + zeta[k, middle, i + 2]) + (zeta[k, south, i + 1] + zeta[k, north, i + 1])
    return diffuse * around - damp * zeta[k, middle, i + 1]


@allocating
def q_tendency(
    psi: Array, basin: Basin, advection: float, viscosity: float, drag: float, wind: Array, out: Array
) -> None:
    """−advection·J(ψ, q) + ν∇²ζ at the inner nodes, with wind in the top layer and drag in the bottom one.

    Only three rows of ζ and q exist at a time, so they stay in cache.
    """
    layers, n = psi.shape[0], psi.shape[2]
    zeta, q = np.empty((layers, 3, n)), np.empty((layers, 3, n))
    carry = advection / (12.0 * basin.spacing**2)
    diffuse = viscosity / basin.spacing**2
    for row in range(n):
        for k in range(layers):
            vorticities(psi, basin, k, row, zeta[k, row % 3], q[k, row % 3])
            if row < 2:
                continue
            j, south, middle, north = row - 1, (row - 2) % 3, (row - 1) % 3, row % 3
            damp = 4.0 * diffuse + (drag if k == layers - 1 else 0.0)
            for i in range(n - 2):
                advected = arakawa(psi, k, j, q, south, middle, north, i)
                out[k, j, i + 1] = (
                    friction(zeta, k, south, middle, north, i, diffuse, damp) - carry * advected
                )
            if k == 0:
                for i in range(n - 2):
                    out[0, j, i + 1] += wind[j, i + 1]


@allocating
def vorticity(psi: Array, basin: Basin) -> Array:
    zeta = np.empty_like(psi)
    for k in range(psi.shape[0]):
        for j in range(psi.shape[1]):
            relative_vorticity(psi, basin.spacing, basin.slip_length, k, j, zeta[k, j])
    return zeta


@inlined
def neighbours(a: Array) -> tuple[Array, Array, Array, Array, Array]:
    """South, west, here, east and north, for all points as one long row, which is faster than many short ones.

    What this makes of the walls has no meaning, so `clear_walls` must follow.
    """
    flat, n = a.reshape(-1), a.shape[2]
    return flat[: -2 * n], flat[n - 1 : -n - 1], flat[n:-n], flat[n + 1 : -n + 1], flat[2 * n :]


@inlined
def clear_walls(a: Array) -> None:
    for k in range(a.shape[0]):
        for i in range(a.shape[2]):
            a[k, 0, i] = a[k, -1, i] = 0.0
        for j in range(a.shape[1]):
            a[k, j, 0] = a[k, j, -1] = 0.0


@allocating
def laplacian(a: Array, spacing: float, weight: float) -> Array:
    """weight·∇²a by five points, and zero on the walls."""
    out, scale = np.empty_like(a), weight / spacing**2
    (south, west, here, east, north), result = neighbours(a), neighbours(out)[2]
    for i in range(len(here)):
        result[i] = scale * ((west[i] + east[i]) + (south[i] + north[i]) - 4.0 * here[i])
    clear_walls(out)
    return out


@allocating
def add_hyperviscous(psi: Array, basin: Basin, hyperviscosity: float, out: Array) -> None:
    """Add −ν₄∇⁴ζ at the inner nodes, with ∇²ζ = 0 on the walls."""
    viscous = laplacian(vorticity(psi, basin), basin.spacing, 1.0)
    term, total = laplacian(viscous, basin.spacing, -hyperviscosity).reshape(-1), out.reshape(-1)
    for i in range(len(term)):
        total[i] += term[i]
