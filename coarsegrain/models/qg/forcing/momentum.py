"""Offline closures of momentum, which force q by the curl of their forcing.

`CurlOfForcing` runs any closure through the offline code. `FusedCurl` is a faster path for the built-in stresses,
and is tested against it.
"""

import inspect
from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cache
from typing import Any, NamedTuple

import numpy as np

from coarsegrain.closures import analytic
from coarsegrain.closures.kinds import Closure, StressClosure
from coarsegrain.closures.mom6 import ZB20, Mom6Closure, Mom6Options, mom6_closure
from coarsegrain.grid.flow import Array
from coarsegrain.jit import allocating, inlined
from coarsegrain.models.qg.model import Gyre, GyreClosure, Term
from coarsegrain.models.qg.settings import GyreSettings
from coarsegrain.models.qg.stress import (
    centred_difference,
    strain_at_centres,
    strain_at_nodes,
    stress_curl,
    stretch_at_centres,
    to_centres,
    to_nodes,
)
from coarsegrain.models.qg.tendency import clear_walls, face_velocities, laplacian, neighbours
from coarsegrain.physics.gradients import CoarseFlow, Scale
from coarsegrain.physics.operators.centred import CentredGrid
from coarsegrain.physics.operators.metrics import Metrics, U, V, land_around
from coarsegrain.physics.operators.staggered import StaggeredGrid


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
        self.zeta, self.shear, self.stretch = strain_at_centres(psi, spacing)

    def ddx(self, a: Array) -> Array:
        return centred_difference(a, self.spacing, True)

    def ddy(self, a: Array) -> Array:
        return centred_difference(a, self.spacing, False)

    def laplacian(self, a: Array | float) -> Array | float:
        return laplacian(a, self.spacing, 1.0) if isinstance(a, np.ndarray) else 0.0


class FusedCurl(Term):
    def __init__(self, deviator: Deviator, strength: float) -> None:
        self.deviator, self.strength = deviator, strength

    def tendency(self, gyre: Gyre) -> Array:
        spacing = gyre.settings.spacing
        return stress_curl(*self.deviator(gyre.psi, spacing), self.strength / spacing**2)


def fused_term(closure: Closure, strength: float) -> Term | None:
    """None for a closure that has no fast path."""
    passes = closure.options.smooth if isinstance(closure, Mom6Closure) else 0
    if replace(closure, reference="") == mom6_closure(ZB20, Mom6Options(smooth=passes)):
        return FusedCurl(lambda psi, spacing: _mom6_zb20(psi, spacing, passes), strength)
    if isinstance(closure, StressClosure) and closure in analytic.ANALYTIC:
        return FusedCurl((_with_derivatives if closure.reach else _pointwise)(closure.stress), strength)
    return None


def _with_derivatives(stress: Any) -> Deviator:
    def deviator(psi: Array, spacing: float) -> tuple[Array, Array]:
        _, b, c = stress(Planes(psi, spacing))
        return b, to_nodes(c)

    return deviator


@cache
def _pointwise(stress: Any) -> Deviator:
    def deviator(psi: Array, spacing: float) -> tuple[Array, Array]:
        zeta, shear, stretch = strain_at_centres(psi, spacing)
        b, c = np.empty_like(zeta), np.empty_like(zeta)
        z, d, t, bs, cs = zeta.ravel(), shear.ravel(), stretch.ravel(), b.ravel(), c.ravel()
        for i in range(len(z)):
            _, bs[i], cs[i] = stress(Point(z[i], d[i], t[i], 0.0, np.sqrt(d[i] ** 2 + t[i] ** 2), spacing))
        return b, to_nodes(c)

    deviator.__qualname__ = f"deviator_of_{stress.__name__}"  # the name under which its code is cached
    return allocating(deviator)


@allocating
def _mom6_zb20(psi: Array, spacing: float, passes: int) -> tuple[Array, Array]:
    zeta, shear = strain_at_nodes(psi, spacing)
    b, c = to_centres(zeta * shear), -zeta * to_nodes(stretch_at_centres(psi, spacing))
    for _ in range(passes):
        b, c = _smoothed(b), _smoothed(c)
    return b, c


@allocating
def _smoothed(a: Array) -> Array:
    """One pass of MOM6's smoothing, with weights of 1-2-1 along each axis. The outermost ring stays zero."""
    rows, out = np.zeros_like(a), np.empty_like(a)
    (south, _, here, _, north), result = neighbours(a), neighbours(rows)[2]
    for i in range(len(result)):
        result[i] = south[i] + 2.0 * here[i] + north[i]
    (_, west, here, east, _), result = neighbours(rows), neighbours(out)[2]
    for i in range(len(result)):
        result[i] = 0.0625 * (west[i] + 2.0 * here[i] + east[i])
    clear_walls(out)
    return out
