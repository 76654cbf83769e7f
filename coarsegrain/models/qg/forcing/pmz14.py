"""The closure of Porta Mana & Zanna (2014), as Zanna et al. (2017) run it. Equation numbers are the latter's."""

import itertools
from functools import lru_cache

import numpy as np

from coarsegrain.errors import InputError
from coarsegrain.grid.flow import Array
from coarsegrain.models.qg.model import Gyre, GyreClosure, Term
from coarsegrain.models.qg.settings import GyreSettings
from coarsegrain.models.qg.tendency import laplacian

# The five-point Laplacian reaches −8/ΔX², and each step multiplies that wave of Dq/Dt by κ times it.
MOST_PER_AREA = 1 / 8
SPREAD_PER_STRESS = 7.9e-4  # γ of §3.3
SPAN = 6.0  # standard deviations either side of zero
QUANTILES = 2**16


@lru_cache(maxsize=128)
def quantiles(skewness: float, kurtosis: float) -> Array:
    """Equally likely values of the maximum-entropy density with mean 0, variance 1 and these two moments.

    The density is p(x) ∝ exp(λ₁x + … + λ₄x⁴) on ±SPAN (Mead & Papanicolaou 1984).
    """
    from scipy.optimize import minimize
    from scipy.special import logsumexp, softmax

    edges = np.linspace(-SPAN, SPAN, 6001)
    x, moments = (edges[1:] + edges[:-1]) / 2, np.array([0.0, 1.0, skewness, kurtosis])
    departures = x[:, None] ** np.arange(1, 5) - moments

    def gradient(weights: Array) -> Array:
        return softmax(departures @ weights) @ departures

    def hessian(weights: Array) -> Array:
        return np.cov(departures.T, aweights=softmax(departures @ weights), bias=True)

    # The λ minimise this convex function, whose gradient is the error in each moment.
    weights = np.array([0.0, -0.5, 0.0, 0.0])
    if skewness**2 + 1 < kurtosis < SPAN**2:
        options = {"method": "trust-exact", "jac": gradient, "hess": hessian, "options": {"gtol": 1e-8}}
        weights = minimize(lambda weights: logsumexp(departures @ weights), weights, **options).x
    if not np.abs(gradient(weights)).max() < 1e-5:
        raise InputError(
            f"No density within {SPAN:g} standard deviations has a skewness of {skewness:g} and a kurtosis of "
            f"{kurtosis:g}. Keep the kurtosis well between skewness² + 1 and {SPAN**2:g}; a Gaussian has 3."
        )
    cumulative = np.concatenate([[0.0], np.cumsum(softmax(departures @ weights))])
    return np.interp((np.arange(QUANTILES) + 0.5) / QUANTILES, cumulative, edges)


class DailyNoise:
    """Noise for each inner node and day. It depends only on the seed and the day, so a run resumes exactly."""

    def __init__(self, nodes: int, spread: Array, skewness: Array, kurtosis: Array, seed: int) -> None:
        self.tables = [s * quantiles(*shape) for s, *shape in zip(spread, skewness, kurtosis, strict=True)]
        self.seed, self.day = seed, -1
        self.field = np.zeros((len(spread), nodes, nodes))

    def draw(self, day: int) -> Array:
        if day != self.day:
            generator = np.random.default_rng(np.random.SeedSequence(self.seed, spawn_key=(day,)))
            for inner, table in zip(self.field[:, 1:-1, 1:-1], self.tables, strict=True):
                inner[...] = table[generator.integers(QUANTILES, size=inner.shape)]
            self.day = day
        return self.field


class LaggedLaplacian(Term):
    """Eq. 10: F = κ∇²(Dq/Dt) of the step before, where Dq/Dt = wind + friction + F. Noise is part of F."""

    def __init__(self, settings: GyreSettings, noise: DailyNoise | None = None) -> None:
        self.kappa, self.noise = settings.coefficient * settings.spacing**2, noise
        self.memory = self.material = np.zeros(settings.shape)  # Dq/Dt, which stays zero on the walls

    def tendency(self, gyre: Gyre) -> Array:
        forcing = laplacian(self.material, gyre.settings.spacing, self.kappa)
        if self.noise:
            forcing += self.noise.draw(_day(gyre))
        return forcing

    def remember(self, gyre: Gyre, tendency: Array) -> None:
        gyre.unparameterised_tendency(self.material, advection=0.0)
        self.material += tendency


class ConditionalNoise(LaggedLaplacian):
    """Eq. 11, in its faster form: the noise's spread follows the local ∇²(Dq/Dt) at the start of each day."""

    def __init__(self, settings: GyreSettings) -> None:
        super().__init__(settings)
        _, skewness, kurtosis = noise_moments(settings)
        self.standard = DailyNoise(settings.nodes, np.ones(len(skewness)), skewness, kurtosis, settings.seed)
        self.tables = [np.array(sorted(pairs)).T for pairs in settings.noise_table or ()]
        self.memory = np.zeros((2, *settings.shape))
        self.material, self.held = self.memory
        self._draw(0, settings.spacing)

    def tendency(self, gyre: Gyre) -> Array:
        forcing = super().tendency(gyre)
        forcing += self.held
        return forcing

    def remember(self, gyre: Gyre, tendency: Array) -> None:
        super().remember(gyre, tendency)
        if (day := _day(gyre, ahead=1)) != _day(gyre):
            self._draw(day, gyre.settings.spacing)

    def _draw(self, day: int, spacing: float) -> None:
        """The spread is linear between the entries of the table, and constant beyond its ends."""
        predictor = laplacian(self.material, spacing, 1.0)
        spread = [np.interp(layer, *table) for layer, table in zip(predictor, itertools.cycle(self.tables))]
        self.held[...] = self.standard.draw(day) * spread


def _day(gyre: Gyre, ahead: int = 0) -> int:
    return int(gyre.settings.day(gyre.steps + ahead) + 1e-9)


class Deterministic(GyreClosure):
    def check(self, settings: GyreSettings) -> None:
        if abs(settings.coefficient) > MOST_PER_AREA:
            raise InputError(
                f"{self.name} diverges at a coefficient κ/ΔX² of {settings.coefficient:.4g}, whatever the flow. "
                f"Keep it between -1/8 and 1/8; the published one is {self.published:.4g}."
            )

    def bind(self, settings: GyreSettings) -> Term:
        return LaggedLaplacian(settings)


class Stochastic(Deterministic):
    def check(self, settings: GyreSettings) -> None:
        super().check(settings)
        for skewness, kurtosis in zip(*noise_moments(settings)[1:], strict=True):
            quantiles(skewness, kurtosis)

    def bind(self, settings: GyreSettings) -> Term:
        noise = DailyNoise(settings.nodes, *noise_moments(settings), settings.seed)
        return LaggedLaplacian(settings, noise if settings.coefficient else None)


class Conditional(Stochastic):
    def check(self, settings: GyreSettings) -> None:
        super().check(settings)
        if not settings.noise_table:
            raise InputError(
                f"{self.name} takes the spread of its noise from conditional PDFs. Give `online` a result of "
                "`coarsegrain run --closure pmz14 --level all` with --offline, or set noise_table in a file."
            )

    def bind(self, settings: GyreSettings) -> Term:
        return ConditionalNoise(settings) if settings.coefficient else LaggedLaplacian(settings)


def noise_moments(settings: GyreSettings) -> tuple[Array, Array, Array]:
    """The spread, skewness and kurtosis in each layer. The paper's spread is γτ₀/(ΔX H ρ₀)."""
    thickness = np.array(settings.layer_thickness)
    paper = SPREAD_PER_STRESS * abs(settings.wind_stress) / (settings.spacing * thickness * settings.density)
    moments = (settings.noise_spread or paper, settings.noise_skewness, settings.noise_kurtosis)
    spread, skewness, kurtosis = (np.broadcast_to(values, thickness.shape) for values in moments)
    return spread, skewness, kurtosis


PMZ14 = Deterministic("pmz14", published=-0.0961)  # κ = −(0.31 ΔX)²
PMZ14_STOCHASTIC = Stochastic("pmz14_stochastic", published=PMZ14.published)
PMZ14_CONDITIONAL = Conditional("pmz14_conditional", published=PMZ14.published)
