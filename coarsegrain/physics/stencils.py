"""Centred differences as compiled loops, a row at a time. `CentredGrid` is their front.

Inputs and outputs sit at cell centres. A derivative reaches one cell each way, so it is NaN on the outer ring,
and it is NaN wherever its own cell is. `m` is a table of metrics, (row, METRIC, column); it, and any plane
that is the same in every row, may have a single row, which then stays in the processor's cache.
"""

import numpy as np

from coarsegrain.flow import Array
from coarsegrain.jit import kernel

# Widths; 1/2h₁, 1/2h₂ and 1/2h₁h₂; curvatures ∂i h₂/h₁h₂ and ∂j h₁/h₁h₂; the Laplacian's weights.
H1, H2, HALF_X, HALF_Y, HALF_XY, CURVE_X, CURVE_Y, WEST, EAST, SOUTH, NORTH = METRICS = range(11)

# Each term is signed as it stands on the left of its equation, so every source is term(mean) − mean(term).
TERMS = (
    "S_zeta_advective",
    "S_zeta_viscous",
    "S_u_advective",
    "S_u_viscous",
    "S_u_coriolis",
    "S_u_pressure",
    "S_v_advective",
    "S_v_viscous",
    "S_v_coriolis",
    "S_v_pressure",
    "M",
    "N",
)
Z_ADVECTIVE, Z_VISCOUS, U_ADVECTIVE, U_VISCOUS, U_CORIOLIS, U_PRESSURE = range(6)
V_ADVECTIVE, V_VISCOUS, V_CORIOLIS, V_PRESSURE, M, N = range(6, 12)
TARGETS = ("S_zeta", "S_u", "S_v", "S_u_advective", "S_v_advective", "M", "N")
TERM_COUNT, TARGET_COUNT = len(TERMS), len(TARGETS)


@kernel
def row_of(plane: Array, j: int) -> int:
    return j if plane.shape[0] > 1 else 0


@kernel
def _ddx(a: Array, m: Array, k: int, j: int, i: int) -> float:
    return (a[j, i + 1] - a[j, i - 1]) * m[k, HALF_X, i]


@kernel
def _ddy(a: Array, m: Array, k: int, j: int, i: int) -> float:
    return (a[j + 1, i] - a[j - 1, i]) * m[k, HALF_Y, i]


@kernel
def _laplacian(a: Array, m: Array, k: int, j: int, i: int) -> float:
    here = a[j, i]
    along_x = m[k, WEST, i] * (a[j, i - 1] - here) + m[k, EAST, i] * (a[j, i + 1] - here)
    return along_x + (m[k, SOUTH, i] * (a[j - 1, i] - here) + m[k, NORTH, i] * (a[j + 1, i] - here))


@kernel
def _blank_ring(out: Array) -> None:
    ny, nx = out.shape
    for i in range(nx):
        out[0, i] = out[ny - 1, i] = np.nan
    for j in range(ny):
        out[j, 0] = out[j, nx - 1] = np.nan


@kernel
def derivative(a: Array, m: Array, along_x: bool, out: Array) -> None:
    _blank_ring(out)
    for j in range(1, a.shape[0] - 1):
        k = row_of(m, j)
        for i in range(1, a.shape[1] - 1):
            out[j, i] = (_ddx(a, m, k, j, i) if along_x else _ddy(a, m, k, j, i)) + 0.0 * a[j, i]


@kernel
def laplacian(a: Array, m: Array, out: Array) -> None:
    _blank_ring(out)
    for j in range(1, a.shape[0] - 1):
        k = row_of(m, j)
        for i in range(1, a.shape[1] - 1):
            out[j, i] = _laplacian(a, m, k, j, i)


@kernel
def curl(u: Array, v: Array, m: Array, out: Array) -> None:
    _blank_ring(out)
    for j in range(1, u.shape[0] - 1):
        s, k, n = row_of(m, j - 1), row_of(m, j), row_of(m, j + 1)
        for i in range(1, u.shape[1] - 1):
            across = m[k, H2, i + 1] * v[j, i + 1] - m[k, H2, i - 1] * v[j, i - 1]
            along = m[n, H1, i] * u[j + 1, i] - m[s, H1, i] * u[j - 1, i]
            out[j, i] = (across - along) * m[k, HALF_XY, i] + 0.0 * (u[j, i] + v[j, i])


@kernel
def strain(u: Array, v: Array, m: Array, shear: Array, stretch: Array, divergence: Array) -> None:
    for out in (shear, stretch, divergence):
        _blank_ring(out)
    for j in range(1, u.shape[0] - 1):
        s, k, n = row_of(m, j - 1), row_of(m, j), row_of(m, j + 1)
        # With 1/h = 2 HALF, (h₁/h₂)∂j(u/h₁) is 2h₁ HALF_Y times the difference of u HALF_X.
        for i in range(1, u.shape[1] - 1):
            u_y = (
                (u[j + 1, i] * m[n, HALF_X, i] - u[j - 1, i] * m[s, HALF_X, i])
                * m[k, H1, i]
                * m[k, HALF_Y, i]
            )
            v_x = (v[j, i + 1] * m[k, HALF_Y, i + 1] - v[j, i - 1] * m[k, HALF_Y, i - 1]) * m[k, H2, i]
            shear[j, i] = 2.0 * (u_y + v_x * m[k, HALF_X, i]) + 0.0 * (u[j, i] + v[j, i])
        for i in range(1, u.shape[1] - 1):
            v_y = (
                (v[j + 1, i] * m[n, HALF_X, i] - v[j - 1, i] * m[s, HALF_X, i])
                * m[k, H1, i]
                * m[k, HALF_Y, i]
            )
            u_x = (u[j, i + 1] * m[k, HALF_Y, i + 1] - u[j, i - 1] * m[k, HALF_Y, i - 1]) * m[k, H2, i]
            stretch[j, i] = 2.0 * (u_x * m[k, HALF_X, i] - v_y) + 0.0 * (u[j, i] + v[j, i])
        for i in range(1, u.shape[1] - 1):
            along = m[k, H2, i + 1] * u[j, i + 1] - m[k, H2, i - 1] * u[j, i - 1]
            across = m[n, H1, i] * v[j + 1, i] - m[s, H1, i] * v[j - 1, i]
            divergence[j, i] = (along + across) * m[k, HALF_XY, i] + 0.0 * (u[j, i] + v[j, i])


@kernel
def stress_divergence(a: Array, b: Array, c: Array, m: Array, along_x: Array, along_y: Array) -> None:
    """∇·T for T = [[a + b, c], [c, a − b]]."""
    _blank_ring(along_x)
    _blank_ring(along_y)
    for j in range(1, b.shape[0] - 1):
        s, k, n = row_of(m, j - 1), row_of(m, j), row_of(m, j + 1)
        south, here, north = row_of(a, j - 1), row_of(a, j), row_of(a, j + 1)
        for i in range(1, b.shape[1] - 1):
            b_x = m[k, H2, i + 1] ** 2 * b[j, i + 1] - m[k, H2, i - 1] ** 2 * b[j, i - 1]
            c_y = m[n, H1, i] ** 2 * c[j + 1, i] - m[s, H1, i] ** 2 * c[j - 1, i]
            deviatoric = 2.0 * m[k, HALF_XY, i] * (b_x * m[k, HALF_Y, i] + c_y * m[k, HALF_X, i])
            along_x[j, i] = _ddx(a, m, k, here, i) + deviatoric + 0.0 * b[j, i]
        for i in range(1, b.shape[1] - 1):
            c_x = m[k, H2, i + 1] ** 2 * c[j, i + 1] - m[k, H2, i - 1] ** 2 * c[j, i - 1]
            b_y = m[n, H1, i] ** 2 * b[j + 1, i] - m[s, H1, i] ** 2 * b[j - 1, i]
            deviatoric = 2.0 * m[k, HALF_XY, i] * (c_x * m[k, HALF_Y, i] - b_y * m[k, HALF_X, i])
            along_y[j, i] = (a[north, i] - a[south, i]) * m[k, HALF_Y, i] + deviatoric + 0.0 * b[j, i]


@kernel
def _transport_row(
    a: Array, u: Array, v: Array, m: Array, viscosity: float, j: int, t: Array, at: int
) -> None:
    """Advection of a into t[at], and minus its diffusion into the next row."""
    ny, nx = a.shape
    t[at, 0] = t[at, nx - 1] = t[at + 1, 0] = t[at + 1, nx - 1] = np.nan
    if j == 0 or j == ny - 1:
        for i in range(nx):
            t[at, i] = t[at + 1, i] = np.nan
        return
    k = row_of(m, j)
    for i in range(1, nx - 1):
        t[at, i] = u[j, i] * _ddx(a, m, k, j, i) + v[j, i] * _ddy(a, m, k, j, i)
    for i in range(1, nx - 1):
        t[at + 1, i] = -viscosity * _laplacian(a, m, k, j, i)


@kernel
def transport(a: Array, u: Array, v: Array, m: Array, viscosity: float, out: Array) -> None:
    """The advective and viscous terms of any scalar, as (y, 2, x)."""
    for j in range(a.shape[0]):
        _transport_row(a, u, v, m, viscosity, j, out[j], 0)


@kernel
def terms_row(
    u: Array, v: Array, zeta: Array, p: Array, f: Array, m: Array, nu: float, j: int, t: Array
) -> None:
    """Row j of every term, into t, (TERM, x). With an empty p, the pressure terms are left as they are."""
    ny, nx = u.shape
    k, f_row = row_of(m, j), row_of(f, j)
    _transport_row(zeta, u, v, m, nu, j, t, Z_ADVECTIVE)
    _transport_row(u, u, v, m, nu, j, t, U_ADVECTIVE)
    _transport_row(v, u, v, m, nu, j, t, V_ADVECTIVE)
    for i in range(nx):
        turning = u[j, i] * m[k, CURVE_Y, i] - v[j, i] * m[k, CURVE_X, i]
        t[U_ADVECTIVE, i] += v[j, i] * turning
        t[V_ADVECTIVE, i] -= u[j, i] * turning
    for i in range(nx):
        t[U_CORIOLIS, i] = -f[f_row, i] * v[j, i]
        t[V_CORIOLIS, i] = f[f_row, i] * u[j, i]
    for i in range(nx):
        t[M, i] = 0.5 * (v[j, i] * v[j, i] - u[j, i] * u[j, i])
        t[N, i] = -u[j, i] * v[j, i]
    if p.size:
        for i in range(nx):
            t[U_PRESSURE, i] = t[V_PRESSURE, i] = np.nan
        if 0 < j < ny - 1:
            for i in range(1, nx - 1):
                t[U_PRESSURE, i] = _ddx(p, m, k, j, i) + 0.0 * p[j, i]
                t[V_PRESSURE, i] = _ddy(p, m, k, j, i) + 0.0 * p[j, i]


@kernel
def targets_row(t: Array, out: Array, at: int) -> None:
    """Add a row's terms up into the targets, out[at:at + TARGET_COUNT]."""
    nx = t.shape[1]
    for i in range(nx):
        out[at, i] = t[Z_ADVECTIVE, i] + t[Z_VISCOUS, i]
    for target, term in ((1, U_ADVECTIVE), (2, V_ADVECTIVE)):
        for i in range(nx):
            out[at + target, i] = t[term, i] + t[term + 1, i] + t[term + 2, i] + t[term + 3, i]
    for target, term in ((3, U_ADVECTIVE), (4, V_ADVECTIVE), (5, M), (6, N)):
        for i in range(nx):
            out[at + target, i] = t[term, i]


@kernel
def terms(u: Array, v: Array, zeta: Array, p: Array, f: Array, m: Array, nu: float, out: Array) -> None:
    """The targets' totals and then each term, as (TARGET and TERM, y, x)."""
    ny, nx = u.shape
    t, totals = np.zeros((TERM_COUNT, nx)), np.empty((TARGET_COUNT, nx))
    for j in range(ny):
        terms_row(u, v, zeta, p, f, m, nu, j, t)
        targets_row(t, totals, 0)
        for plane in range(out.shape[0]):
            row = totals[plane] if plane < TARGET_COUNT else t[plane - TARGET_COUNT]
            for i in range(nx):
                out[plane, j, i] = row[i]
