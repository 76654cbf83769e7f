"""The gyre linearised about a steady flow, and its response to a transient impulse (Berloff 2016, §2.3 and §3.1)."""

import math
from collections.abc import Callable
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from coarsegrain.grid.flow import Array
from coarsegrain.jit import allocating
from coarsegrain.models.qg.model import Stepper
from coarsegrain.models.qg.settings import DECAY_LIMIT, OSCILLATION_LIMIT, GyreSettings
from coarsegrain.models.qg.tendency import (
    Basin,
    add_hyperviscous,
    arakawa,
    friction,
    potential_vorticity,
    q_tendency,
    vorticities,
)

WAVELET = (0.0, -0.5, 0.0, 1.0, 0.0, -0.5, 0.0)  # at sixths of the duration
WINDOW_RADII = 4
# The footprint is sampled this often, and no step is longer than the time between two samples.
SAMPLES = 180


class MeanFlow(NamedTuple):
    """ψ̄ and q̄, with βy, on the nodes (layer, y, x)."""

    psi: Array
    q: Array

    @classmethod
    def from_streamfunction(cls, psi: Array, basin: Basin) -> "MeanFlow":
        psi = np.ascontiguousarray(psi, float)
        return cls(psi, potential_vorticity(psi, basin))

    @classmethod
    def uniform(cls, u: Array, v: Array, basin: Basin) -> "MeanFlow":
        """One velocity in each layer. It passes through the walls, and has no relative vorticity."""
        along = np.arange(len(basin.planetary)) * basin.spacing
        psi = v[:, None, None] * along - u[:, None, None] * along[:, None]
        return cls(psi, np.tensordot(basin.stretching, psi, 1) + basin.planetary[:, None])


def gradient(field: Array, spacing: float) -> Array:
    """The gradient by centred differences, as (x or y, layer, y, x)."""
    return np.array(np.gradient(field, spacing, axis=(-1, -2)))


def velocity(psi: Array, spacing: float) -> Array:
    along_x, along_y = gradient(psi, spacing)
    return np.stack([-along_y, along_x])


class LinearGyre(Stepper):
    """∂q′/∂t + J(ψ̄, q′) + J(ψ′, q̄) = friction + forcing. `psi` is ψ′, and `force(out, seconds)` adds to ∂q′/∂t."""

    def __init__(self, settings: GyreSettings, mean: MeanFlow, force: Callable[[Array, float], None]) -> None:
        super().__init__(settings)
        self.mean, self.force = mean, force
        self.basin = self.basin._replace(planetary=np.zeros(settings.nodes))  # βy belongs to q̄
        self._calm = np.zeros(self.psi.shape[1:])

    def tendency(self, out: Array, seconds: float) -> None:
        settings = self.settings
        _tendency(self.psi, *self.mean, self.basin, settings.viscosity, settings.bottom_drag, out)
        if settings.hyperviscosity:
            add_hyperviscous(self.psi, self.basin, settings.hyperviscosity, out)
        self.force(out, seconds)

    def self_advection(self, out: Array) -> None:
        """−J(ψ′, q′) at the inner nodes: the term that linearising drops."""
        q_tendency(self.psi, self.basin, 1.0, 0.0, 0.0, self._calm, out)


@allocating
def _tendency(
    psi: Array, mean_psi: Array, mean_q: Array, basin: Basin, viscosity: float, drag: float, out: Array
) -> None:
    layers, n = psi.shape[0], psi.shape[2]
    zeta, q = np.empty((layers, 3, n)), np.empty((layers, 3, n))
    carry, diffuse = 1.0 / (12.0 * basin.spacing**2), viscosity / basin.spacing**2
    for row in range(n):
        for k in range(layers):
            vorticities(psi, basin, k, row, zeta[k, row % 3], q[k, row % 3])
            if row < 2:
                continue
            j, south, middle, north = row - 1, (row - 2) % 3, (row - 1) % 3, row % 3
            damp = 4.0 * diffuse + (drag if k == layers - 1 else 0.0)
            for i in range(n - 2):
                by_mean = arakawa(mean_psi, k, j, q, south, middle, north, i)
                damping = friction(zeta, k, south, middle, north, i, diffuse, damp)
                out[k, j, i + 1] = damping - carry * by_mean
            for i in range(n - 2):
                out[k, j, i + 1] -= carry * arakawa(psi, k, j, mean_q, j - 1, j, j + 1, i)


@dataclass(frozen=True)
class Impulse:
    """cos(πρ/2r₀)·g(t) in the top layer, of amplitude 1 s⁻², about a node."""

    row: int
    column: int
    radius: float
    seconds: float

    def shape(self, settings: GyreSettings) -> Array:
        """The impulse's horizontal shape, on the nodes of the window."""
        distance = np.hypot(*self.offsets(settings))
        return np.where(distance < self.radius, np.cos(0.5 * np.pi * distance / self.radius), 0.0)

    def strength(self, seconds: float) -> float:
        return float(np.interp(6 * seconds / self.seconds, range(7), WAVELET))

    def window(self, settings: GyreSettings) -> tuple[slice, slice]:
        """The rows and columns of the inner nodes within 4r₀ along both axes."""
        reach = window_reach(self.radius, settings.spacing)
        rows, columns = (
            slice(max(at - reach, 1), min(at + reach + 1, settings.nodes - 1))
            for at in (self.row, self.column)
        )
        return rows, columns

    def offsets(self, settings: GyreSettings) -> Array:
        """x − x₀ and y − y₀ on the nodes of the window."""
        rows, columns = np.mgrid[self.window(settings)]
        return settings.spacing * np.stack([columns - self.column, rows - self.row])


def window_reach(radius: float, spacing: float) -> int:
    return math.floor(WINDOW_RADII * radius / spacing + 1e-9)


@dataclass(frozen=True)
class Response:
    """The response to an impulse of amplitude 1. Fields are (layer, y, x), on the nodes of the whole basin."""

    psi: Array  # at the end
    footprint: Array  # the time mean of −J(ψ′, q′)
    late_footprint: Array  # what the last sixth of the time adds to that
    growth: float  # the size of q′ at the end, over the most that the forcing alone could give


def step_count(settings: GyreSettings, mean: MeanFlow, seconds: float) -> int:
    """The smallest stable number of steps for which a step ends at each corner of the wavelet."""
    speed = np.abs(velocity(mean.psi, settings.spacing)).sum(axis=0)[:, 1:-1, 1:-1].max()
    frequency = speed / settings.spacing + settings.rossby_frequency
    per_second = frequency / OSCILLATION_LIMIT + settings.decay_rate / DECAY_LIMIT
    return max(SAMPLES, 6 * math.ceil(seconds * per_second / 6))


def respond(
    settings: GyreSettings,
    mean: MeanFlow,
    impulse: Impulse,
    tick: Callable[[float], None] = lambda share: None,
    steps: int | None = None,
) -> Response:
    steps = steps or step_count(settings, mean, impulse.seconds)
    window, shape = (0, *impulse.window(settings)), impulse.shape(settings)

    def force(out: Array, seconds: float) -> None:
        out[window] += impulse.strength(seconds) * shape

    model = LinearGyre(settings.model_copy(update={"time_step": impulse.seconds / steps}), mean, force)
    sample, early, late = np.zeros((3, *model.psi.shape))
    # The trapezoidal rule. The first sample is zero, since ψ′ is.
    at = np.rint(np.linspace(0, steps, SAMPLES + 1)).astype(int)
    weights = np.convolve(np.diff(at), [0.5, 0.5]) / steps
    for step, weight in zip(at[1:], weights[1:], strict=True):
        tick(model.steps / steps)
        while model.steps < step:
            model.step()
        model.self_advection(sample)
        sample *= weight
        total = late if 6 * step > 5 * steps else early
        total += sample
    enstrophy = (
        np.square(potential_vorticity(model.psi, model.basin)).sum(axis=(1, 2)) @ settings.layer_thickness
    )
    supplied = np.square(shape * impulse.seconds / 3).sum() * settings.layer_thickness[0]  # ∫|g| dt is T/3
    return Response(model.psi, early + late, late, math.sqrt(enstrophy / supplied))


def equivalent_flux(settings: GyreSettings, impulse: Impulse, footprint: Array) -> Array:
    """The first moment ∫(x − x₀)E dA / πr₀² over the window, as (x or y, layer)."""
    moment = np.einsum("ayx,kyx->ak", impulse.offsets(settings), footprint[:, *impulse.window(settings)])
    return moment * settings.spacing**2 / (np.pi * impulse.radius**2)


def late_share(settings: GyreSettings, impulse: Impulse, response: Response) -> float:
    """How much of the footprint in the window arises in the last sixth of the time, as the forcing fades.

    A response that only follows its forcing gives little. One that grows by itself gives up to 1.
    """
    late, early = (
        np.abs(part[:, *impulse.window(settings)]).sum(axis=(1, 2)) @ settings.layer_thickness
        for part in (response.late_footprint, response.footprint - response.late_footprint)
    )
    return float(late / (late + early))
