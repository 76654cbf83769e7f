"""The shape and orientation of eddies. Equation numbers are those of Marshall, Maddison & Berloff (2012).

M = ½(u′² − v′²) here, as everywhere in this package; theirs has the opposite sign.
"""

import numpy as np

from coarsegrain.grid.flow import Array

Maps = dict[str, Array]


def ratio(numerator: Array, denominator: Array) -> Array:
    """The quotient, or NaN where the denominator is not positive."""
    return numerator / np.where(denominator > 0, denominator, np.nan)


def momentum(uu: Array, vv: Array, uv: Array) -> Maps:
    """The eddy stress and its anisotropy (Eqs. 12, 17 and 21). φ_m is the direction of the major axis."""
    eke, m = kinetic_energy(uu, vv), 0.5 * (uu - vv)
    return {
        "eke": eke,
        "M": m,
        "N": uv,
        "gamma_m": np.minimum(ratio(_length(m, uv), eke), 1),
        "phi_m": 0.5 * _direction(m, uv) % np.pi,
    }


def buoyancy_flux(eke: Array, ub: Array, vb: Array, variance: Array) -> Maps:
    """The anisotropy and direction of the buoyancy flux (Eqs. 18 and 21). `variance` is 2N₀²P."""
    return {
        "ub": ub,
        "vb": vb,
        "gamma_b": np.minimum(ratio(_length(ub, vb), np.sqrt(2 * eke * variance)), 1),
        "phi_b": _direction(ub, vb),
    }


def energy(maps: Maps, variance: Array, n2: float) -> Maps:
    """The eddy energy and its partition (Eqs. 10, 19 and 22), the vertical tilt, and α."""
    eke, epe = maps["eke"], potential_energy(variance, n2)
    total, flux = eke + epe, _length(maps["ub"], maps["vb"]) / np.sqrt(n2)
    alpha = efficiency(maps["ub"], maps["vb"], total, n2)
    cosine = ratio(eke - epe, total)  # of 2λ
    norm = np.sqrt(maps["M"] ** 2 + maps["N"] ** 2 + epe**2 + 0.5 * flux**2)
    return {
        "epe": epe,
        "energy": total,
        "lambda": _direction(np.sqrt(eke), np.sqrt(epe)),
        "gamma_e": np.minimum(ratio(norm, total), 1),
        "alpha": alpha,
        "gamma_t": np.minimum(_length(cosine, alpha), 1),
        "phi_t": 0.5 * _direction(cosine, alpha),
    }


def efficiency(ub: Array, vb: Array, energy: Array, n2: float) -> Array:
    """α = γ_b sin 2λ, in a form that stays defined where K or P is zero."""
    return np.minimum(ratio(_length(ub, vb) / np.sqrt(n2), energy), 1)


def kinetic_energy(uu: Array, vv: Array) -> Array:
    return 0.5 * (uu + vv)


def enstrophy(qq: Array) -> Array:
    return 0.5 * qq


def potential_energy(variance: Array, n2: float) -> Array:
    return variance / (2 * n2)


def form_stress(maps: Maps, n2: float, coriolis: Array, gradient: Array) -> Maps:
    """R and S of Eq. 12, and Ri with the thermal-wind shear |∇b̄|/|f|."""
    scale = np.abs(coriolis) / n2
    return {
        "R": scale * maps["ub"],
        "S": scale * maps["vb"],
        "richardson": ratio(n2 * coriolis**2, gradient**2),
        "coriolis": coriolis,
    }


def implied_diffusivity(maps: Maps, n2: float, gradient: Array) -> Array:
    """Eq. 30, αE√Ri/|f|. With the thermal-wind shear f cancels, so it holds on the equator too."""
    return ratio(maps["alpha"] * maps["energy"] * np.sqrt(n2), gradient)


def _length(x: Array, y: Array) -> Array:
    return np.sqrt(x * x + y * y)


def _direction(x: Array, y: Array) -> Array:
    return np.where((x == 0) & (y == 0), np.nan, np.arctan2(y, x))
