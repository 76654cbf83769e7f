"""Offline closures of momentum, which force q by the curl of their forcing.

`CurlOfForcing` runs any closure through the offline code. `FusedCurl` is a faster path for the built-in stresses,
and is tested against it. On a uniform grid the curl of ∇·T is c_xx − c_yy − 2b_xy, so a is never formed. Arrays
at cell centres have a ring of land, which stays zero.
"""

import inspect
from collections.abc import Callable
from dataclasses import dataclass
from functools import cache
from typing import Any, NamedTuple

import numpy as np

from coarsegrain.closures import analytic
from coarsegrain.closures.kinds import Closure, StressClosure
from coarsegrain.closures.mom6 import ZB20, Mom6Options, mom6_closure
from coarsegrain.grid.flow import Array
from coarsegrain.jit import inlined, kernel
from coarsegrain.models.qg.model import Gyre, GyreClosure, Term
from coarsegrain.models.qg.settings import GyreSettings
from coarsegrain.models.qg.tendency import clear_walls, face_velocities, laplacian, neighbours
from coarsegrain.physics.gradients import CoarseFlow, Scale
from coarsegrain.physics.operators.centred import CentredGrid
from coarsegrain.physics.operators.metrics import Metrics, U, V, land_around
from coarsegrain.physics.operators.staggered import StaggeredGrid, delta_x, mean_of_four


@dataclass(frozen=True)
class MomentumClosure(GyreClosure):
    offline: Closure

    def bind(self, settings: GyreSettings) -> Term:
        closure = self.offline
        area = settings.spacing**2 if closure.is_area else 1.0
        strength = settings.coefficient * closure.slope_per_coefficient * area
        return fused_term(closure, strength) or CurlOfForcing(closure, strength, settings)


class CurlOfForcing(Term):
    """The layers lie side by side along y, each an island of water, so that one call serves them all."""

    def __init__(self, closure: Closure, strength: float, settings: GyreSettings) -> None:
        self.closure, self.strength = closure, strength
        layers, nodes, _ = self.shape = settings.shape
        self.pitch = nodes + closure.reach
        wet = np.zeros((layers * self.pitch + 1, nodes + 1), bool)
        coriolis = np.full(wet.shape, settings.f0)
        centres = (np.arange(nodes - 1)[:, None] + 0.5) * settings.spacing - settings.width / 2
        for first in range(1, layers * self.pitch, self.pitch):
            wet[first : first + nodes - 1, 1:-1] = True
            coriolis[first : first + nodes - 1] += settings.beta * centres
        side = np.full(wet.shape, settings.spacing)
        self.grid = StaggeredGrid(
            Metrics(CentredGrid(side, side, side**2, coriolis), land_around(wet), {}), dry=0.0
        )
        self.scale = Scale(settings.closure_factor, settings.closure_filter_ratio)

    def tendency(self, gyre: Gyre) -> Array:
        u, v = np.zeros(self.grid.wet[U].shape), np.zeros(self.grid.wet[V].shape)
        self._by_layer(u)[:, :-1], self._by_layer(v)[...] = face_velocities(gyre.psi, gyre.settings.spacing)
        _, _, curl = self.closure.on_faces(CoarseFlow(self.grid, {"u": u, "v": v}, self.scale))
        return self.strength * self._by_layer(curl)

    def _by_layer(self, plane: Array) -> Array:
        """A view without the land, which has as many rows as there are nodes."""
        layers, nodes, _ = self.shape
        return plane[1 : 1 + layers * self.pitch].reshape(layers, self.pitch, -1)[:, :nodes, 1:-1]


# From ψ and the spacing: b at centres, and c at the nodes.
Deviator = Callable[[Array, float], tuple[Array, Array]]

for _, _function in inspect.getmembers(analytic, inspect.isfunction):
    inlined(_function)


class Point(NamedTuple):
    """Stands for `Gradients` in one cell."""

    zeta: float
    shear: float
    stretch: float
    divergence: float
    deformation: float
    spacing: float


class Planes:
    """Stands for `Gradients` in all layers, for the closures that take derivatives of their own."""

    divergence = 0.0

    def __init__(self, psi: Array, spacing: float) -> None:
        self.spacing = spacing
        self.zeta, self.shear, self.stretch = _at_centres(psi, spacing)

    def ddx(self, a: Array) -> Array:
        return _centred(a, self.spacing, True)

    def ddy(self, a: Array) -> Array:
        return _centred(a, self.spacing, False)

    def laplacian(self, a: Array | float) -> Array | float:
        return laplacian(a, self.spacing, 1.0) if isinstance(a, np.ndarray) else 0.0


class FusedCurl(Term):
    def __init__(self, deviator: Deviator, strength: float) -> None:
        self.deviator, self.strength = deviator, strength

    def tendency(self, gyre: Gyre) -> Array:
        spacing = gyre.settings.spacing
        return _curl(*self.deviator(gyre.psi, spacing), self.strength / spacing**2)


def fused_term(closure: Closure, strength: float) -> Term | None:
    """None for a closure that has no fast path."""
    if closure == mom6_closure(ZB20, Mom6Options()):
        return FusedCurl(_mom6_zb20, strength)
    if isinstance(closure, StressClosure) and closure in analytic.ANALYTIC:
        return FusedCurl((_with_derivatives if closure.reach else _pointwise)(closure.stress), strength)
    return None


def _with_derivatives(stress: Any) -> Deviator:
    def deviator(psi: Array, spacing: float) -> tuple[Array, Array]:
        _, b, c = stress(Planes(psi, spacing))
        return b, _to_nodes(c)

    return deviator


@cache
def _pointwise(stress: Any) -> Deviator:
    def deviator(psi: Array, spacing: float) -> tuple[Array, Array]:
        zeta, shear, stretch = _at_centres(psi, spacing)
        b, c = np.empty_like(zeta), np.empty_like(zeta)
        z, d, t, bs, cs = zeta.ravel(), shear.ravel(), stretch.ravel(), b.ravel(), c.ravel()
        for i in range(len(z)):
            _, bs[i], cs[i] = stress(Point(z[i], d[i], t[i], 0.0, np.sqrt(d[i] ** 2 + t[i] ** 2), spacing))
        return b, _to_nodes(c)

    deviator.__qualname__ = f"deviator_of_{stress.__name__}"  # the name under which its code is cached
    return kernel(deviator)


@kernel
def _mom6_zb20(psi: Array, spacing: float) -> tuple[Array, Array]:
    zeta, shear = _at_nodes(psi, spacing)
    return _to_centres(zeta * shear), -zeta * _to_nodes(_stretch(psi, spacing))


@kernel
def _at_nodes(psi: Array, spacing: float) -> tuple[Array, Array]:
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


@kernel
def _at_centres(psi: Array, spacing: float) -> tuple[Array, Array, Array]:
    zeta, shear = _at_nodes(psi, spacing)
    return _to_centres(zeta), _to_centres(shear), _stretch(psi, spacing)


@inlined
def _twist(a: Array, j: int, i: int) -> float:
    """Δ²·a_xy, at the middle of the four points from (j, i)."""
    return delta_x(1.0, a, j + 1, i) - delta_x(1.0, a, j, i)


@kernel
def _stretch(psi: Array, spacing: float) -> Array:
    """D̃ = −2ψ_xy."""
    layers, n, _ = psi.shape
    out, scale = np.zeros((layers, n + 1, n + 1)), -2.0 / spacing**2
    for k in range(layers):
        for j in range(n - 1):
            for i in range(n - 1):
                out[k, j + 1, i + 1] = scale * _twist(psi[k], j, i)
    return out


@kernel
def _to_centres(a: Array) -> Array:
    layers, n, _ = a.shape
    out = np.zeros((layers, n + 1, n + 1))
    for k in range(layers):
        for j in range(n - 1):
            for i in range(n - 1):
                out[k, j + 1, i + 1] = mean_of_four(a[k], j, i)
    return out


@kernel
def _to_nodes(a: Array) -> Array:
    layers, n = a.shape[0], a.shape[1] - 1
    out = np.zeros((layers, n, n))
    for k in range(layers):
        for j in range(n - 2):
            for i in range(n - 2):
                out[k, j + 1, i + 1] = mean_of_four(a[k], j + 1, i + 1)
    return out


@kernel
def _centred(a: Array, spacing: float, along_x: bool) -> Array:
    out, scale = np.empty_like(a), 0.5 / spacing
    (south, west, _, east, north), result = neighbours(a), neighbours(out)[2]
    ahead, behind = (east, west) if along_x else (north, south)
    for i in range(len(result)):
        result[i] = scale * (ahead[i] - behind[i])
    clear_walls(out)
    return out


@kernel
def _curl(b: Array, c: Array, scale: float) -> Array:
    out, n = np.zeros_like(c), c.shape[1]
    for k in range(c.shape[0]):
        for j in range(n - 2):
            for i in range(n - 2):
                along_x, along_y = c[k, j + 1, i] + c[k, j + 1, i + 2], c[k, j, i + 1] + c[k, j + 2, i + 1]
                out[k, j + 1, i + 1] = scale * (along_x - along_y - 2.0 * _twist(b[k], j + 1, i + 1))
    return out
