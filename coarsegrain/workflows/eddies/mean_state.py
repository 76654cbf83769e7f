"""The mean state on a tile: gradients of the mean fields, which need the levels above and below."""

from collections.abc import Callable, Mapping, Sequence
from functools import cached_property

import numpy as np

from coarsegrain.engine.job import Saved, Value
from coarsegrain.grid.flow import Array
from coarsegrain.physics.eddy import transport
from coarsegrain.physics.eddy.buoyancy import Interfaces, Teos10
from coarsegrain.workflows.eddies.inputs import Inputs
from coarsegrain.workflows.eddies.level_tile import LevelTile, planetary_q, quotient
from coarsegrain.workflows.eddies.tile_moments import TileMoments


class MeanState:
    """The mean state of the whole record, or of all but the block of time `without`.

    `by_level` holds the moments of this tile, on its own level and those beside it. `surveyed` is the sum of
    `survey` over the level's tiles, which is always that of the whole record.
    """

    def __init__(
        self,
        inputs: Inputs,
        here: LevelTile,
        by_level: Mapping[int, Sequence[Saved]],
        surveyed: Value | None = None,
        without: int | None = None,
    ) -> None:
        self.inputs, self.settings, self.here, self.level = inputs, inputs.settings, here, here.level
        self.by_level, self.moments = by_level, TileMoments(inputs, here, by_level[here.level], without)
        self.surveyed = dict(surveyed or {})
        self.limits = (self.settings.min_stratification, self.settings.max_slope)

    @cached_property
    def beside(self) -> list["MeanState | None"]:
        """The mean states of the levels above and below."""
        return [None if level is None else self._on(level) for level in self.inputs.neighbours(self.level)]

    def _on(self, level: int) -> "MeanState":
        here = LevelTile(self.inputs.flow, level, self.here.tile)
        return MeanState(self.inputs, here, self.by_level, without=self.moments.without)

    def flux(self, field_set: str, name: str) -> Array:
        return np.stack([self.moments[field_set].covariance(u, name) for u in "uv"])

    def survey(self) -> dict[str, Array]:
        """Integrals for the level's means, on which its maps depend."""
        has = self.inputs.has
        sizes: dict[str, Array] = {}
        if "stratification" in has:
            stable = np.where(self.weak_stratification, np.nan, self.b_gradient)
            sizes |= {"b_z": self.b_z, "b": transport.magnitude(stable)}
        if "stratification" in has and isinstance(self.inputs.equation_of_state, Teos10):
            sizes["salinity"] = self.moments["mean_state"].mean("salinity")
        if "tracer" in has:
            sizes["tracer"] = transport.magnitude(self.tracer_gradient)
        if "backscatter" in has:
            sizes["q"] = transport.magnitude(self.q_gradient)
        return {name: self.here.integrals(size) for name, size in sizes.items()}

    @property
    def n2(self) -> float:
        """N₀², or NaN if the level as a whole is unstable or unstratified."""
        mean = quotient(self.surveyed["b_z"])
        return mean if mean >= self.settings.min_stratification else np.nan

    def weak_gradient(self, name: str, gradient: Array, variance: Array) -> Array:
        least = self.settings.min_gradient * quotient(self.surveyed[name])
        return transport.weak_gradient(gradient, least, variance)

    @cached_property
    def b(self) -> Array:
        return self.moments["mean_state"].mean("b")

    @cached_property
    def b_gradient(self) -> Array:
        return self.here.grid.gradient(self.b)

    @cached_property
    def b_z(self) -> Array:
        if isinstance(eos := self.inputs.equation_of_state, Interfaces):
            return np.where(np.isnan(self.b), np.nan, eos.stratification(self.level))
        return self._vertical_derivative(lambda state: state._b_at_pressure_of(self.level))

    @cached_property
    def weak_stratification(self) -> Array:
        return transport.weak_stratification(self.b_gradient, self.b_z, *self.limits)

    @cached_property
    def stable_b_z(self) -> Array:
        return transport.stable(self.b_gradient, self.b_z, *self.limits)

    @cached_property
    def slope(self) -> Array:
        return transport.isopycnal_slope(self.b_gradient, self.stable_b_z)

    @cached_property
    def tracer(self) -> Array:
        return self.moments["mean_tracer"].mean("tracer")

    @cached_property
    def tracer_z(self) -> Array:
        """The tracer's vertical derivative. It is zero in a layer, where gradients already follow the isopycnal."""
        if "layers" in self.inputs.has:
            return np.zeros(self.here.shape)
        return self._vertical_derivative(lambda state: state.tracer)

    @cached_property
    def tracer_gradient(self) -> Array:
        """The tracer's gradient along the mean isopycnal."""
        return transport.along_isopycnal(self.here.grid.gradient(self.tracer), self.tracer_z, self.slope)

    @property
    def mixing_flux(self) -> Array:
        psi = transport.streamfunction(self.flux("flow", "b"), self.stable_b_z)
        return transport.mixing_flux(self.flux("tracer", "tracer"), psi, self.tracer_z)

    @cached_property
    def q_gradient(self) -> Array:
        here, planetary = self.here, planetary_q(self.inputs, self.here)
        gradient = here.grid.gradient(self.moments["q"].mean("q") + planetary)
        if here.flow.grid.topology.periodic[0]:  # the planetary part jumps where a β-plane wraps
            ny = here.flow.grid.shape[0]
            seam = np.isin(np.array(here.window.rows) % ny, (0, ny - 1))[:, None]
            gradient[:, seam & (here.grid.ddy(planetary) != 0)] = np.nan
        return gradient

    def bolus_velocity(self) -> Array:
        """The eddy-induced velocity −∂ψ/∂z, which in a layer is u′h′/H."""
        if "layers" in self.inputs.has:
            return self.flux("flow", "thickness") / self._thickness
        upper, lower = (self._face_streamfunction(other) for other in self.beside)
        if self.beside[0] is None and self._depth > self._thickness:
            upper = upper * np.nan  # the levels start below the surface, where ψ is not zero
        return np.where(
            np.isnan(self.stable_b_z), np.nan, transport.bolus_velocity(upper, lower, self._thickness)
        )

    def _face_streamfunction(self, other: "MeanState | None") -> Array:
        """ψ at the face shared with `other`, zero at the surface and floor. Both levels get the same value there."""
        if other is None:
            return np.zeros((2, *self.here.shape))
        thicknesses = self._thickness, other._thickness
        flux = transport.on_face(self.flux("flow", "b"), other.flux("flow", "b"), *thicknesses)
        gradient = transport.on_face(self.b_gradient, self.here.grid.gradient(other.b), *thicknesses)
        step = sum(
            self._b_at_pressure_of(at) - other._b_at_pressure_of(at) for at in (self.level, other.level)
        )
        b_z = transport.stable(gradient, 0.5 * np.asarray(step) / (other._depth - self._depth), *self.limits)
        return np.where(other.here.wet, transport.streamfunction(flux, b_z), 0)

    def _b_at_pressure_of(self, level: int) -> Array:
        """The mean water's buoyancy at a level's pressure, so that vertical differences exclude compression."""
        if not isinstance(eos := self.inputs.equation_of_state, Teos10):
            return self.b
        return eos({name: self.moments["mean_state"].mean(name) for name in eos.fields}, level)["b"]

    @property
    def _depth(self) -> float:
        assert self.inputs.flow.levels.depth is not None
        return float(self.inputs.flow.levels.depth[self.level])

    @property
    def _thickness(self) -> float:
        thickness = self.inputs.flow.levels.spacing
        assert thickness is not None
        return thickness[self.level]

    def _vertical_derivative(self, mean: Callable[["MeanState"], Array]) -> Array:
        own, derivatives, distances = mean(self), [], []
        for other in self.beside:
            rise = np.nan if other is None else self._depth - other._depth
            derivatives.append(((own if other is None else mean(other)) - own) / rise)
            distances.append(abs(rise))
        return transport.centre_derivative(derivatives[0], derivatives[1], distances[0], distances[1])
