"""Buoyancy from what a model writes. Each equation of state maps one level's fields to b, and perhaps to more."""

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np

from coarsegrain.grid.flow import Array

Fields = Mapping[str, Array]


@dataclass(frozen=True)
class Linear:
    """A weighted sum of fields: buoyancy itself, density, or temperature and salinity."""

    weights: Mapping[str, float]
    names = ("b",)

    @property
    def fields(self) -> tuple[str, ...]:
        return tuple(self.weights)

    def __call__(self, fields: Fields, level: int) -> dict[str, Array]:
        first, *rest = (np.multiply(fields[name], w, dtype=np.float64) for name, w in self.weights.items())
        return {"b": sum(rest, first)}


@dataclass(frozen=True)
class Teos10:
    """Buoyancy from TEOS-10 at the level's own pressure, which a Boussinesq model takes from its depth."""

    gravity: float
    reference_density: float
    depths: tuple[float, ...]
    conservative: bool  # True for Conservative Temperature, and False for potential temperature
    absolute: bool  # True for Absolute Salinity, and False for practical salinity
    names = ("b",)
    fields = ("temperature", "salinity")

    def __call__(self, fields: Fields, level: int) -> dict[str, Array]:
        import gsw

        temperature, salinity = (np.asarray(fields[name], np.float64) for name in self.fields)
        if not self.absolute:
            salinity = gsw.SR_from_SP(salinity)
        if not self.conservative:
            temperature = gsw.CT_from_pt(salinity, temperature)
        decibars = 1e-4 * self.reference_density * self.gravity * self.depths[level]
        return {"b": self.gravity * (1 - gsw.rho(salinity, temperature, decibars) / self.reference_density)}


@dataclass(frozen=True)
class Interfaces:
    """Quasi-geostrophic layers under a rigid lid, over a flat floor.

    A layer's b/N² is minus the mean lift of its two interfaces, and it owns half of the potential energy of
    each. Of that energy b carries one part, and `squeeze` the rest: P = (b′² + squeeze′²)/2N².
    """

    f0: float
    thickness: Mapping[int, float]
    above: Mapping[int, float]  # 1/g′ of the interface above each layer; 0 at the lid
    below: Mapping[int, float]
    names = ("b", "squeeze", "thickness")
    fields = ("streamfunction", "streamfunction_above", "streamfunction_below")

    def stratification(self, level: int) -> float:
        """The largest N² for which b′²/2N² never exceeds the layer's potential energy."""
        return 2 / (self.thickness[level] * (self.above[level] + self.below[level]))

    def __call__(self, fields: Fields, level: int) -> dict[str, Array]:
        own, over, under = (np.asarray(fields[name], np.float64) for name in self.fields)
        upper, lower = own - over, under - own
        above, below = self.f0 * self.above[level], self.f0 * self.below[level]
        half = 0.5 * self.stratification(level)
        top, base = above * upper, below * lower  # the interfaces' lifts
        return {
            "b": -half * (top + base),
            "squeeze": half * np.sqrt(above * below) * (upper - lower),
            "thickness": top - base,
        }


EquationOfState = Linear | Teos10 | Interfaces
