"""Closures that return energy to the flow: Jansen & Held's (2014) negative viscosity, and Berloff's (2016) source."""

import hashlib
import math
import os
import warnings
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from coarsegrain.errors import CoarsegrainWarning, InputError
from coarsegrain.grid.flow import Array
from coarsegrain.io import store
from coarsegrain.io.location import Location
from coarsegrain.models.qg.model import Gyre, GyreClosure, Term
from coarsegrain.models.qg.settings import GyreSettings
from coarsegrain.models.qg.tendency import laplacian, vorticity

STORE = "impulses.zarr"


class NegativeViscosity(Term):
    """F = ν∇²ζ, where one negative ν for the basin is chosen at each step to return a share of the lost energy."""

    def tendency(self, gyre: Gyre) -> Array:
        settings = gyre.settings
        viscous = laplacian(vorticity(gyre.psi, gyre.basin), settings.spacing, 1.0)
        hyperviscous = laplacian(viscous, settings.spacing, -settings.hyperviscosity)
        if settings.smagorinsky:
            gyre.add_smagorinsky(hyperviscous)
        # A tendency F of q gives energy at the rate −Σ H(ψ − ψ_wall)F.
        inner = gyre.psi - gyre.psi[:, :1, :1]
        taken, per_viscosity = (
            np.einsum("kji,kji->k", inner, term) @ settings.layer_thickness
            for term in (hyperviscous, viscous)
        )
        viscous *= -settings.coefficient * taken / per_viscosity if per_viscosity else 0.0
        return viscous


class JansenHeld(GyreClosure):
    def check(self, settings: GyreSettings) -> None:
        if not (settings.hyperviscosity or settings.smagorinsky):
            raise InputError(
                "jansen_held returns the energy that biharmonic friction removes, and there is none. Set a "
                "hyperviscosity or a Smagorinsky coefficient."
            )

    def bind(self, settings: GyreSettings) -> Term:
        return NegativeViscosity()


JANSEN_HELD = JansenHeld("jansen_held", published=0.9)


@dataclass(frozen=True)
class SteadySource(GyreClosure):
    """Minus the divergence of the impulses' flux, as a steady source of q (Berloff 2016, §3.1)."""

    width: float  # of the basin
    thickness: tuple[float, ...]
    places: Array = field(compare=False, repr=False)  # of the impulses, along either axis
    divergence: Array = field(compare=False, repr=False)

    def check(self, settings: GyreSettings) -> None:
        if not math.isclose(settings.width, self.width) or settings.layer_thickness != self.thickness:
            theirs, ours = (
                f"{width / 1e3:g} km wide with layers of {', '.join(f'{one:g}' for one in layers)} m"
                for width, layers in (
                    (self.width, self.thickness),
                    (settings.width, settings.layer_thickness),
                )
            )
            raise InputError(
                f"The impulses are of a basin {theirs}, and this one is {ours}. Run `coarsegrain impulses` on a "
                "simulation of this basin."
            )

    def bind(self, settings: GyreSettings) -> Term:
        """The source is interpolated bilinearly between the impulses, and falls to zero at the walls."""
        nodes, knots = np.arange(settings.nodes) * settings.spacing, np.r_[0, self.places, self.width]
        weights = np.array([np.interp(nodes, knots, one) for one in np.eye(len(knots))[1:-1]])
        source = np.zeros(settings.shape)
        inner = source[:, 1:-1, 1:-1]
        inner -= weights[:, 1:-1].T @ self.divergence @ weights[:, 1:-1]
        # No flux passes the walls, so it can only move q about within a layer.
        inner -= inner.mean(axis=(1, 2), keepdims=True)
        return _Steady(settings.coefficient * source)


class _Steady(Term):
    def __init__(self, source: Array) -> None:
        self.source = source

    def tendency(self, gyre: Gyre) -> Array:
        return self.source


def from_impulses(given: Any) -> SteadySource | None:
    """Read the source from the folder or store of `coarsegrain impulses`. Return None if `given` is neither."""
    if not isinstance(given, str | os.PathLike):
        return None
    path = os.path.abspath(os.path.expanduser(given))
    if os.path.basename(path) != STORE:
        path = os.path.join(path, STORE)
        if not os.path.exists(path):
            return None
    location = Location.of(path)
    with location.reading():
        fluxes = store.open_tree(location)["fluxes"].to_dataset()
        places, divergence, swamped = (fluxes[name].values for name in ("x", "divergence", "swamped"))
        basin = float(fluxes.attrs["basin_width"]), tuple(fluxes["thickness"].values.tolist())
    if not np.isfinite(divergence).all():
        raise InputError(
            f"{location} has no divergence. Run `coarsegrain impulses` again with --points 2 or more."
        )
    if swamped.any():
        warnings.warn(
            f"In {location}, {swamped.sum()} of the {swamped.size} footprints are dominated by instability of the "
            "mean flow, so the steady source is unreliable there.",
            CoarsegrainWarning,
            stacklevel=2,
        )
    digest = hashlib.sha256(places.tobytes() + divergence.tobytes()).hexdigest()[:16]
    return SteadySource("impulses", *basin, places, divergence, published=1.0, digest=digest)
