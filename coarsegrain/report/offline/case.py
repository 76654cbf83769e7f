"""The stored statistics of one closure under one scheme, and the selection of a target, level and region."""

import math
from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from typing import Any, NamedTuple

import numpy as np

from coarsegrain.report.common import text
from coarsegrain.report.common.statistics import Statistics

ENDS = ("", "_low", "_high")  # of the names of a statistic and its interval
ALL, OPEN_OCEAN, COASTAL = "all", "open_ocean", "coastal"
_FAULTS = ("", "no_value", "sign_changes", "holds_zero")  # by the flag in `fit_verdict`
_FEWEST_BLOCKS = 3  # of time, to test whether a correlation is significant
_FEWEST_FACTORS = 3  # for an exponent: a power law passes through any two points
_TARGET_NAMES = {
    "S_zeta": "S_ζ",
    "S_u_advective": "S_u, advective part",
    "S_v_advective": "S_v, advective part",
}


class Unit(NamedTuple):
    size: float  # in SI units
    name: str


@dataclass(frozen=True, eq=False)
class Case:
    """The statistics of one target at one level. Each is an array by factor, or a single number.

    They are those of the whole interior, except that the scores of u and v are those of `momentum_zone`. `within`
    selects a region, zone or season. A store without a `regional` companion holds a zone's statistics, if at all,
    under names that begin with the zone.
    """

    group: Statistics
    target: str
    level: int  # its position in the stores
    regional: Statistics | None = None
    momentum_zone: str = ALL
    region: str = ALL
    zone: str | None = None
    season: str = ALL
    index: Mapping[str, int] = field(default_factory=dict)  # along any further dimensions

    def get(self, name: str) -> np.ndarray:
        """A statistic, or NaN for each factor if it is not stored."""
        group, index = self.group, {**self.index, "level": self.level}
        zone = self.zone or (self.momentum_zone if name.startswith(("momentum_", "energy_transfer")) else ALL)
        part = {"region": self.region, "zone": zone, "season": self.season}
        if set(part.values()) != {ALL} and not name.startswith("null_"):
            if self.regional is None:
                name = f"{zone}_{name}"
            else:
                group = self.regional
                index |= {dim: group.labels(dim).index(label) for dim, label in part.items()}
        if name not in group or self.target not in self.targets:
            return np.full(len(self.factors), np.nan)
        return group.select(name, **index, target=self.targets.index(self.target))

    def at(self, name: str, n: int | None = None) -> float:
        return float(self.get(name).flat[0] if n is None else self.get(name)[self.factors.index(n)])

    def has(self, name: str) -> bool:
        return bool(np.isfinite(self.get(name)).any())

    def with_interval(self, name: str, n: int | None = None, size: float | None = None) -> tuple[str, str]:
        """A value and its interval as text: to three decimals, or in units of `size` to three digits."""
        value, low, high = (self.at(name + end, n) / (size or 1) for end in ENDS)
        form = text.fixed if size is None else text.significant
        return form(value), text.interval(value, low, high, form)

    def for_target(self, target: str) -> "Case":
        return replace(self, target=target)

    def within(self, **part: Any) -> "Case":
        """The same for another `region`, `zone`, `season` or `level`."""
        return replace(self, **part)

    @property
    def used(self) -> np.ndarray:
        """Which factors the fit to area takes. Release 0.1 took all that have a value."""
        return self.get("used_in_fit") == 1 if "used_in_fit" in self.group else np.isfinite(self.get("kappa"))

    @property
    def fault(self) -> str:
        """Why the fit over the factors is not usable, as one of `_FAULTS`. Empty if it is usable."""
        if math.isfinite(stored := self.at("fit_verdict")):
            return _FAULTS[int(stored)]
        kappa = self.get("kappa")[self.used]  # a result of release 0.1 holds no verdict
        if not kappa.size:
            return "no_value"
        if kappa.min() < 0 < kappa.max():
            return "sign_changes"
        name = "kappa_per_area" if self.is_area else "kappa"
        holds_zero = (self.get(f"{name}_low") <= 0) & (self.get(f"{name}_high") >= 0)
        return "holds_zero" if np.all(holds_zero if self.is_area else holds_zero[self.used]) else ""

    @property
    def has_exponent(self) -> bool:
        return not self.fault and self.used.sum() >= _FEWEST_FACTORS and self.has("exponent")

    @property
    def tests_significance(self) -> bool:
        return self.attrs["time_blocks"] >= _FEWEST_BLOCKS

    @property
    def attrs(self) -> dict[str, Any]:
        return self.group.attrs

    @property
    def level_name(self) -> str:
        index = {**self.index, "level": self.level}
        if "depth" in self.group and math.isfinite(depth := self.group.select("depth", **index)):
            return f"{text.significant(depth, 4)} m"
        return f"level {self.group.select('own_level' if 'own_level' in self.group else 'level', **index)}"

    @property
    def targets(self) -> list[str]:
        return self.group.labels("target")

    @property
    def factors(self) -> list[int]:
        return self.group.labels("factor")

    @property
    def scheme(self) -> str:
        return self.attrs["scheme"]

    @property
    def closure(self) -> str:
        return self.attrs["closure"]

    @property
    def target_name(self) -> str:
        return _TARGET_NAMES.get(self.target, self.target)

    @property
    def symbol(self) -> str:
        return self.attrs["coefficient"]

    @property
    def slope_symbol(self) -> str:
        times = self.attrs["slope_per_coefficient"]
        return self.symbol if times == 1 else f"{times:g}{self.symbol}"

    @property
    def coefficient_label(self) -> str:
        """Such as 'κ/ΔX²' or 'ν (m² s⁻¹)'."""
        return f"{self.symbol}/ΔX²" if self.is_area else text.labelled(self.symbol, self.unit.name)

    @property
    def published(self) -> float | None:
        return self.attrs.get("published_kappa_per_area")

    @property
    def forces_momentum(self) -> bool:
        return "S_u_advective" in self.targets

    @property
    def has_null(self) -> bool:
        """True if the predictor contains the target, so that even white noise would fit."""
        return "null_correlation" in self.group

    @property
    def has_intervals(self) -> bool:
        return self.has("correlation_mean_low")

    @property
    def is_area(self) -> bool:
        """True if the coefficient has units of m²."""
        return self.group.units("kappa") == "m2"

    @property
    def area_unit(self) -> Unit:
        return Unit(1e6, "km²") if (self.group.select("area", **self.index) >= 1e6).any() else Unit(1.0, "m²")

    @property
    def unit(self) -> Unit:
        """The unit of the slope and the coefficient. A user's closure need not state one."""
        units = self.group.units("kappa")
        return (
            self.area_unit if self.is_area else Unit(1.0, "SI units" if units is None else text.units(units))
        )
