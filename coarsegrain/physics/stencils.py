"""Centred differences as compiled loops, a row at a time. `CentredGrid` is their front.

Inputs and outputs sit at cell centres. A derivative is NaN where its stencil leaves the grid, and wherever
its own cell is NaN. `m` is a table of metrics, (row, METRIC, column); it, and any plane
that is the same in every row, may have a single row, which then stays in the processor's cache.
"""

import numpy as np

from coarsegrain.flow import Array
from coarsegrain.jit import kernel

# Widths; 1/2h₁, 1/2h₂ and 1/2h₁h₂; curvatures ∂i h₂/h₁h₂ and ∂j h₁/h₁h₂; the Laplacian's weights.
H1, H2, HALF_X, HALF_Y, HALF_XY, CURVE_X, CURVE_Y, WEST, EAST, SOUTH, NORTH = METRICS = range(11)

# Each term is signed as it stands on the left of its equation, so every source is term(mean) − mean(term).
TARGETS = ("S_zeta", "S_u", "S_v", "S_u_advective", "S_v_advective", "M", "N")
TERMS: tuple[str, ...] = (*TARGETS, "S_zeta_viscous", "S_zeta_advective", "S_u_viscous", "S_v_viscous")
TERMS += ("S_u_coriolis", "S_v_coriolis", "S_u_pressure", "S_v_pressure")
Z_TOTAL, U_TOTAL, V_TOTAL, U_ADVECTIVE, V_ADVECTIVE, M, N, Z_VISCOUS, Z_ADVECTIVE = range(9)
U_VISCOUS, V_VISCOUS, U_CORIOLIS, V_CORIOLIS, U_PRESSURE, V_PRESSURE, TERM_COUNT = range(9, 16)

PAD = 24  # on scratch rows: at a length of 2ⁿ they would all fall on the same lines of the cache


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
def _gradient_row(a: Array, m: Array, j: int, along_x: Array, along_y: Array) -> None:
    (ny, nx), k = a.shape, row_of(m, j)
    along_x[0] = along_x[nx - 1] = np.nan
    for i in range(1, nx - 1):
        along_x[i] = _ddx(a, m, k, j, i) + 0.0 * a[j, i]
    for i in range(nx):
        along_y[i] = _ddy(a, m, k, j, i) + 0.0 * a[j, i] if 0 < j < ny - 1 else np.nan


@kernel
def gradient(a: Array, m: Array, along_x: Array, along_y: Array) -> None:
    for j in range(a.shape[0]):
        _gradient_row(a, m, j, along_x[j], along_y[j])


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
def _advection_row(a: Array, u: Array, v: Array, m: Array, j: int, out: Array) -> None:
    k = row_of(m, j)
    for i in range(1, a.shape[1] - 1):
        out[i] = u[j, i] * _ddx(a, m, k, j, i) + v[j, i] * _ddy(a, m, k, j, i)


@kernel
def _viscous_row(a: Array, m: Array, viscosity: float, j: int, out: Array) -> None:
    k = row_of(m, j)
    for i in range(1, a.shape[1] - 1):
        out[i] = -viscosity * _laplacian(a, m, k, j, i)


@kernel
def advection(a: Array, u: Array, v: Array, m: Array, out: Array) -> None:
    _blank_ring(out)
    for j in range(1, a.shape[0] - 1):
        _advection_row(a, u, v, m, j, out[j])


@kernel
def terms_row(
    u: Array, v: Array, zeta: Array, p: Array, f: Array, m: Array, nu: float, j: int, t: Array
) -> None:
    """Row j of every term, into t, (TERM, x). With an empty p, the pressure terms are left as they are."""
    ny, nx = u.shape
    k, f_row = row_of(m, j), row_of(f, j)
    for term in (Z_ADVECTIVE, U_ADVECTIVE, V_ADVECTIVE, Z_VISCOUS, U_VISCOUS, V_VISCOUS):
        for i in range(0, nx, max(1, nx - 1) if 0 < j < ny - 1 else 1):
            t[term, i] = np.nan
    if 0 < j < ny - 1:
        _advection_row(zeta, u, v, m, j, t[Z_ADVECTIVE])
        _advection_row(u, u, v, m, j, t[U_ADVECTIVE])
        _advection_row(v, u, v, m, j, t[V_ADVECTIVE])
        _viscous_row(zeta, m, nu, j, t[Z_VISCOUS])
        _viscous_row(u, m, nu, j, t[U_VISCOUS])
        _viscous_row(v, m, nu, j, t[V_VISCOUS])
        for i in range(nx):
            turning = u[j, i] * m[k, CURVE_Y, i] - v[j, i] * m[k, CURVE_X, i]
            t[U_ADVECTIVE, i] += v[j, i] * turning
            t[V_ADVECTIVE, i] -= u[j, i] * turning
    if p.size:
        _gradient_row(p, m, j, t[U_PRESSURE], t[V_PRESSURE])
    for i in range(nx):
        t[U_CORIOLIS, i] = -f[f_row, i] * v[j, i]
        t[V_CORIOLIS, i] = f[f_row, i] * u[j, i]
    for i in range(nx):
        t[M, i] = 0.5 * (v[j, i] * v[j, i] - u[j, i] * u[j, i])
        t[N, i] = -u[j, i] * v[j, i]
    _totals_row(t)


@kernel
def _totals_row(t: Array) -> None:
    """Add up a row's terms. Sources are linear in them, so totals may be averaged in place of terms."""
    for i in range(t.shape[1]):
        t[Z_TOTAL, i] = t[Z_ADVECTIVE, i] + t[Z_VISCOUS, i]
    for i in range(t.shape[1]):
        t[U_TOTAL, i] = t[U_ADVECTIVE, i] + t[U_VISCOUS, i] + t[U_CORIOLIS, i] + t[U_PRESSURE, i]
    for i in range(t.shape[1]):
        t[V_TOTAL, i] = t[V_ADVECTIVE, i] + t[V_VISCOUS, i] + t[V_CORIOLIS, i] + t[V_PRESSURE, i]


@kernel
def terms(
    u: Array, v: Array, zeta: Array, p: Array, f: Array, m: Array, nu: float, less: bool, out: Array
) -> None:
    """The first len(out) terms, as (TERM, y, x); or those terms `less` what `out` holds."""
    ny, nx = u.shape
    t = np.zeros((TERM_COUNT, nx + PAD))
    for j in range(ny):
        terms_row(u, v, zeta, p, f, m, nu, j, t)
        for term in range(out.shape[0]):
            for i in range(nx):
                out[term, j, i] = t[term, i] - out[term, j, i] if less else t[term, i]
