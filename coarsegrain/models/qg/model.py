"""The layered quasi-geostrophic gyre and its time stepping."""

from abc import ABC, abstractmethod
from collections.abc import Mapping
from dataclasses import KW_ONLY, dataclass

import numpy as np

from coarsegrain.grid.flow import Array
from coarsegrain.jit import allocating
from coarsegrain.models.qg.inversion import Inversion, Matrix, VerticalModes
from coarsegrain.models.qg.settings import DECAY_LIMIT, GyreSettings
from coarsegrain.models.qg.stress import add_smagorinsky
from coarsegrain.models.qg.tendency import Basin, add_hyperviscous, q_tendency

ADAMS_BASHFORTH = (23 / 12, -16 / 12, 5 / 12)
STABLE_SHARE = 0.8  # of the largest stable ν₄, at which Smagorinsky's is capped; MOM6's HORVISC_BOUND_COEF


class Stepper:
    """Advances ψ (layer, y, x), on the nodes with walls included, by third-order Adams–Bashforth steps.

    The state is `psi`, `rates` and `steps`. A run that is restored from them continues bit for bit.
    """

    def __init__(self, settings: GyreSettings) -> None:
        self.settings = settings
        self.modes = VerticalModes(settings.layer_thickness, settings.reduced_gravity, settings.f0)
        self.inversion = Inversion(settings.nodes, settings.spacing, self.modes)
        from_centre = np.arange(settings.nodes) * settings.spacing - settings.width / 2
        slip_length = np.inf if settings.slip_length == "free" else settings.slip_length
        self.basin = Basin(settings.spacing, slip_length, settings.beta * from_centre, self.modes.stretching)
        self.psi = np.zeros(settings.shape)
        # ∂ψ/∂t by vertical mode at the last three steps; step s is at index s % 3.
        self.rates = np.zeros((3, *self.psi.shape))
        self.steps = 0

    def step(self) -> None:
        now = self.steps % 3
        self._find_rate(self.rates[now], self.steps)
        if self.steps >= 2:
            self._advance({(now - age) % 3: weight for age, weight in enumerate(ADAMS_BASHFORTH)})
        else:
            # Heun's method supplies the history without lowering the order.
            self._advance({now: 1.0})
            self._find_rate(self.rates[2], self.steps + 1)
            self._advance({now: -0.5, 2: 0.5})
        self.steps += 1

    def tendency(self, out: Array, seconds: float) -> None:
        """Fill in ∂q/∂t at the inner nodes, for the present `psi` at this time."""
        raise NotImplementedError

    def _find_rate(self, rate: Array, step: int) -> None:
        self.tendency(rate, step * self.settings.time_step)
        self.inversion.solve_modes(rate)

    def _advance(self, weights: dict[int, float]) -> None:
        seconds = np.array([weights.get(index, 0.0) for index in range(3)]) * self.settings.time_step
        _add_rates(self.psi, self.rates, seconds, self.inversion.to_layers)


class Gyre(Stepper):
    """The nonlinear model, with wind, friction and the closure of its settings."""

    def __init__(self, settings: GyreSettings) -> None:
        super().__init__(settings)
        from_centre = np.arange(settings.nodes) * settings.spacing - settings.width / 2
        self.wind = wind_forcing(settings, from_centre[None, :], from_centre[:, None])
        self.closure = settings.closure.bind(settings) if settings.closure else None

    def tendency(self, out: Array, seconds: float) -> None:
        self.unparameterised_tendency(out)
        if self.closure:
            forcing = self.closure.tendency(self)
            out += forcing
            if seconds == self.steps * self.settings.time_step:  # not in the second stage of Heun's method
                self.closure.remember(self, forcing)

    def unparameterised_tendency(self, out: Array, advection: float = 1.0, wind: Array | None = None) -> None:
        """Fill in advection, wind and friction at the inner nodes."""
        settings, wind = self.settings, self.wind if wind is None else wind
        q_tendency(self.psi, self.basin, advection, settings.viscosity, settings.bottom_drag, wind, out)
        if settings.hyperviscosity:
            add_hyperviscous(self.psi, self.basin, settings.hyperviscosity, out)
        if settings.smagorinsky:
            self.add_smagorinsky(out)

    def add_smagorinsky(self, out: Array) -> None:
        """Add Smagorinsky friction to ∂q/∂t. Its ν₄ is capped so that all the friction together stays stable."""
        settings = self.settings
        spare_rate = max(DECAY_LIMIT / settings.time_step - settings.decay_rate, 0.0)
        most = STABLE_SHARE * spare_rate * settings.spacing**4 / 64
        add_smagorinsky(self.psi, settings.spacing, settings.smagorinsky, most, out)

    def forcing(self) -> Array:
        """The tendency of q from the wind and the closure."""
        total = np.zeros_like(self.psi)
        total[0] = self.wind
        if self.closure:
            total += self.closure.tendency(self)
        return total

    def dissipation(self) -> Array:
        """The tendency of q from all viscosities and bottom drag. A wall node repeats the nearest inner one."""
        total = np.zeros_like(self.psi)
        self.unparameterised_tendency(total, advection=0.0, wind=np.zeros_like(self.wind))
        return np.pad(total[:, 1:-1, 1:-1], ((0, 0), (1, 1), (1, 1)), mode="edge")

    def state(self) -> dict[str, Array]:
        """The arrays that `restore` needs to continue the run bit for bit."""
        state = {"psi": self.psi, "rates": self.rates, "steps": np.array(self.steps)}
        return state | ({"memory": self.closure.memory} if self.closure else {})

    def restore(self, state: Mapping[str, Array]) -> None:
        self.psi[...], self.rates[...], self.steps = state["psi"], state["rates"], int(state["steps"])
        if self.closure:
            self.closure.memory[...] = state["memory"]


class Term(ABC):
    """A closure's term in the equation for q, during one run."""

    memory: Array = np.zeros(0)  # all that it carries from one step to the next; it is saved with the state

    @abstractmethod
    def tendency(self, gyre: Gyre) -> Array:
        """∂q/∂t for the coming step, as (layer, y, x) on the nodes and zero on the walls. It changes no state."""

    def remember(self, gyre: Gyre, tendency: Array) -> None:  # noqa: B027
        """Called once in each step with the tendency that is used, before ψ is advanced."""


@dataclass(frozen=True)
class GyreClosure(ABC):
    """A closure that can force the gyre. It is sent to the workers, so it holds no state of a run."""

    name: str
    _: KW_ONLY
    published: float | None = None  # the published coefficient
    digest: str = ""  # changes when a closure that is not built in is edited

    @property
    def identity(self) -> str:
        return f"{self.name}#{self.digest}" if self.digest else self.name

    def check(self, settings: GyreSettings) -> None:  # noqa: B027
        """Raise an InputError if the closure cannot work with these settings."""

    @abstractmethod
    def bind(self, settings: GyreSettings) -> Term:
        """The closure's term for a run with these settings, at `settings.coefficient`."""


def wind_forcing(settings: GyreSettings, x: Array, y: Array) -> Array:
    """f0·w/H of the top layer, with the Ekman velocity of Marshall et al. (2012); x, y from the centre."""
    half, divide = settings.width / 2, settings.wind_tilt * x
    south = -np.sin(np.pi * (half + y) / (half + divide)) / settings.wind_asymmetry
    north = np.sin(np.pi * (y - divide) / (half - divide)) * settings.wind_asymmetry
    scale = np.pi * settings.wind_stress / (settings.density * half * settings.layer_thickness[0])
    return scale * np.where(y <= divide, south, north)


@allocating
def _add_rates(psi: Array, rates: Array, seconds: Array, to_layers: Matrix) -> None:
    n = psi.shape[2]
    a, b, c = seconds[0], seconds[1], seconds[2]
    change = np.empty((len(to_layers), n))
    for j in range(n):
        for m in range(len(to_layers)):
            for i in range(n):
                change[m, i] = a * rates[0, m, j, i] + b * rates[1, m, j, i] + c * rates[2, m, j, i]
        for k, weights in enumerate(to_layers):
            for i in range(n):
                value = psi[k, j, i]
                for m in range(len(weights)):
                    value += weights[m] * change[m, i]
                psi[k, j, i] = value
