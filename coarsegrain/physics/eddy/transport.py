"""Eddy transport along and across mean gradients: Gent–McWilliams and Redi.

A horizontal vector is an array (2, y, x). z is upward, and a diffusivity tensor K gives the flux −K∇τ̄.
"""

import numpy as np

from coarsegrain.grid.flow import Array
from coarsegrain.physics.eddy.geometry import Maps, ratio

LONGEST_MIXING_LENGTH = 1e7  # metres; a gradient that implies more is round-off


def dot(one: Array, other: Array) -> Array:
    return one[0] * other[0] + one[1] * other[1]


def magnitude(vector: Array) -> Array:
    return np.sqrt(dot(vector, vector))


def weak_gradient(gradient: Array, least: float, variance: Array) -> Array:
    size = magnitude(gradient)
    return (size < least) | (size * LONGEST_MIXING_LENGTH <= np.sqrt(variance))


def split_flux(flux: Array, gradient: Array) -> tuple[Array, Array]:
    """κ and ν of flux = −κ∇τ̄ − ν k×∇τ̄: the symmetric and antisymmetric parts of [[κ, −ν], [ν, κ]]."""
    square, turned = dot(gradient, gradient), np.stack([-gradient[1], gradient[0]])
    return ratio(-dot(flux, gradient), square), ratio(-dot(flux, turned), square)


def fit_integrands(flux: Array, gradient: Array, variance: Array) -> tuple[Array, Array, Array]:
    """−flux·∇τ̄, |∇τ̄|², and the |∇τ̄|² that round-off could give."""
    return -dot(flux, gradient), dot(gradient, gradient), variance / LONGEST_MIXING_LENGTH**2


def weak_stratification(gradient: Array, b_z: Array, least: float, steepest: float) -> Array:
    """True where the stratification is unstable, vanishing, or too weak for the horizontal gradient."""
    return (b_z < least) | (magnitude(gradient) > steepest * b_z)


def stable(gradient: Array, b_z: Array, least: float, steepest: float) -> Array:
    """b_z where it is safe to divide by, and NaN elsewhere or where the horizontal gradient is unknown."""
    unsafe = weak_stratification(gradient, b_z, least, steepest) | np.isnan(magnitude(gradient))
    return np.where(unsafe, np.nan, b_z)


def centre_derivative(upper: Array, lower: Array, to_upper: float, to_lower: float) -> Array:
    """The vertical derivative at a level, from those towards its neighbours. It is one-sided if either is NaN."""
    both = (upper * to_lower + lower * to_upper) / (to_upper + to_lower)
    return np.where(np.isnan(upper), lower, np.where(np.isnan(lower), upper, both))


def isopycnal_slope(gradient: Array, b_z: Array) -> Array:
    return -gradient / b_z


def along_isopycnal(gradient: Array, derivative_z: Array, slope: Array) -> Array:
    """A tracer's gradient on the mean isopycnal."""
    return gradient + slope * derivative_z


def streamfunction(flux: Array, b_z: Array) -> Array:
    """The eddy-induced ψ = u′b′/b̄_z."""
    return flux / b_z


def bolus_velocity(psi_above: Array, psi_below: Array, thickness: float) -> Array:
    """−∂ψ/∂z, between a level's two faces."""
    return (psi_below - psi_above) / thickness


def mixing_flux(flux: Array, psi: Array, derivative_z: Array) -> Array:
    """The part of a tracer's flux that is mixing: the whole, less advection by the eddy-induced flow."""
    return flux - psi * derivative_z


def on_face(own: Array, other: Array, own_thickness: float, other_thickness: float) -> Array:
    """Interpolate linearly from the centres of two levels to the face between them."""
    share = own_thickness / (own_thickness + other_thickness)
    return (1 - share) * own + share * other


def redi_tensor(slope: Array) -> Maps:
    """I − nnᵀ for the isopycnal's normal n, and the one entry of the small-slope form that is not a slope."""
    (x, y), square = slope, dot(slope, slope)
    entries = {"xx": 1 + y * y, "xy": -x * y, "xz": x, "yy": 1 + x * x, "yz": y, "zz": square}
    return {f"redi_{name}": entry / (1 + square) for name, entry in entries.items()} | {
        "redi_small_slope_zz": square
    }


def skew_tensor(kappa: Array, slope: Array) -> Maps:
    """The upper entries of GM's antisymmetric tensor, whose buoyancy flux is −κ∇b̄, and κ|s|²b̄_z upward."""
    return {"skew_xz": -kappa * slope[0], "skew_yz": -kappa * slope[1]}


def diapycnal(wb: Array, along: Array, slope: Array) -> Maps:
    """The flux across isopycnals. `along` is s·u′b′, the upward flux that would keep the flux in the isopycnal."""
    flux = (wb - along) / np.sqrt(1 + dot(slope, slope))
    return {"diapycnal_flux": flux, "diapycnal_share": diapycnal_share(wb, along)}


def diapycnal_share(wb: Array, along: Array) -> Array:
    """The share of the flux that crosses isopycnals, from 0 to 1. An angle would be tiny, as the ocean is flat."""
    return ratio(np.abs(wb - along), np.abs(wb) + np.abs(along))
