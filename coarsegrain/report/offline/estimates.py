"""The one coefficient that a report quotes for a closure, with its skill and whether it can be recommended."""

import math
from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np

from coarsegrain.report.common import text
from coarsegrain.report.offline.case import ALL, COASTAL, ENDS, OPEN_OCEAN, Case, Unit

LEAST_R2 = 0.1  # for u and v: less is negligible
LEAST_EXPLAINED = 0.01  # the same for the source of vorticity, most of whose variance is at the grid scale
FEWEST_EFFECTIVE_CELLS = 10
_ROUND_OFF = 1e-9  # of the diagnosed transfer
_DISSIPATIVE = ("viscosity", "biharmonic", "smagorinsky", "leith", "tracer_diffusion", "tracer_smagorinsky")


@dataclass(frozen=True)
class Estimate:
    """For momentum, the least-squares coefficient of u and v at the factor n.

    Otherwise it comes from the regression in time: the fit to gridbox area over all factors, or the value at n if the
    coefficient is not an area.
    """

    case: Case
    n: int
    is_of_momentum: bool = False

    def within(self, **part: Any) -> "Estimate":
        return replace(self, case=self.case.within(**part))

    def at_factor(self, n: int) -> "Estimate":
        return replace(self, n=n)

    @property
    def coastal(self) -> "Estimate":
        return self.within(zone=COASTAL)

    @property
    def open_ocean(self) -> "Estimate":
        return self.within(zone=OPEN_OCEAN)

    @property
    def name(self) -> str:
        """The coefficient's name in the stores."""
        name = "momentum_best" if self.is_of_momentum else "kappa"
        return f"{name}_per_area" if self.case.is_area else name

    @property
    def unit(self) -> Unit:
        return Unit(1.0, "ΔX²") if self.case.is_area else self.case.unit

    @cached_property
    def numbers(self) -> tuple[float, ...]:
        """The value and the ends of its interval, in `unit`."""
        n = None if self.name == "kappa_per_area" else self.n
        return tuple(self.case.at(self.name + end, n) for end in ENDS)

    @property
    def value(self) -> float:
        return self.numbers[0]

    @property
    def has_value(self) -> bool:
        return math.isfinite(self.value)

    def slope(self, area: Any = None) -> Any:
        """What multiplies the closure's stored output, in cells of this area (by default, the mean area)."""
        area = self.case.at("area", self.n) if area is None else area
        return self.value * self.case.attrs["slope_per_coefficient"] * (area if self.case.is_area else 1)

    @cached_property
    def skill(self) -> float:
        """R², or the fraction of the variance explained, with this very coefficient at n."""
        case, n = self.case, self.n
        if self.is_of_momentum:
            return case.at("momentum_r2_best", n)
        if not math.isnan(stored := case.at("variance_explained_fit", n)):
            return stored
        # The explained variance is a parabola in the slope, with its maximum at the pooled slope.
        ratio = self.slope() / (case.at("slope_pooled", n) or math.nan)
        return case.at("variance_explained", n) * ratio * (2 - ratio)

    @property
    def score(self) -> float:
        """What closures are ranked by."""
        if self.is_of_momentum:
            return self.skill
        common = "variance_explained_common"
        return self.case.at(common if self.case.has(common) else "variance_explained", self.n)

    @property
    def cells(self) -> float:
        return self.case.at("momentum_cells" if self.is_of_momentum else "cells", self.n)

    @property
    def effective_cells(self) -> float:
        return self.case.at("momentum_effective_cells", self.n) if self.is_of_momentum else math.nan

    @property
    def is_open_ocean(self) -> bool:
        return self.is_of_momentum and self.case.momentum_zone != ALL

    @property
    def per_filter_area(self) -> float:
        """The coefficient over the square of the filter's width, which depends little on the filter ratio."""
        ratio = self.case.attrs.get("filter_ratio")
        return self.value / ratio**2 if ratio and self.case.is_area and self.case.published else math.nan

    @property
    def has_stated_sign(self) -> bool:
        return self.case.published is not None or self.case.closure in _DISSIPATIVE

    @cached_property
    def fault(self) -> str:
        """Why the fit is not usable, as in `Case.fault`."""
        if not self.is_of_momentum:
            return self.case.fault
        return "holds_zero" if self.numbers[1] <= 0 <= self.numbers[2] else ""

    @property
    def has_wrong_sign(self) -> bool:
        """True if the sign is opposite to the published one, or a viscosity or diffusivity is negative."""
        return self.has_stated_sign and self.value * (self.case.published or 1) < 0

    @property
    def objection(self) -> str:
        """The first reason not to recommend the coefficient, or an empty string. phrases.html words each."""
        if self.fault or not self.has_value:
            return self.fault or "no_value_at_n"
        if self.has_wrong_sign:
            return "wrong_sign"
        if self.skill < (LEAST_R2 if self.is_of_momentum else LEAST_EXPLAINED):
            return "negligible"
        if self.is_of_momentum:
            return "few_cells" if self.effective_cells < FEWEST_EFFECTIVE_CELLS else ""
        return "few_cells" if self.case.get("cells").max() < self.case.attrs.get("min_cells", 0) else ""

    @property
    def is_usable(self) -> bool:
        return not self.objection

    @property
    def words(self) -> str:
        """Such as 'κ = 0.444 ΔX²'."""
        return (
            f"{self.case.symbol}\N{NO-BREAK SPACE}=\N{NO-BREAK SPACE}{self.number} {self.unit.name}".rstrip()
        )

    @property
    def number(self) -> str:
        return self._form(self.value)

    @property
    def interval(self) -> str:
        value, low, high = self.numbers
        return text.interval(value, low, high, self._form)

    @property
    def _form(self) -> Callable[[float], str]:
        return text.fixed if self.case.is_area and abs(self.value) >= 0.01 else text.significant


def best_first(estimates: list[Estimate]) -> list[Estimate]:
    """Estimates that tie to round-off keep their order."""
    return sorted(estimates, key=lambda one: -round(np.nan_to_num(one.score, nan=-1), 9))


@dataclass(frozen=True)
class Transfers:
    """The means over time and the interior, with the closure at the coefficient that the report quotes."""

    estimate: Estimate
    budget: Case

    @property
    def is_predicted(self) -> bool:
        """False if the coefficient has no definite sign or the wrong one, which would reverse every transfer."""
        return self.estimate.objection in ("", "negligible", "few_cells")

    @property
    def enstrophy(self) -> str:
        """The target that leaves out the viscous part of the source, if it is stored."""
        return "enstrophy_advective" if "enstrophy_advective" in self.budget.targets else "enstrophy"

    def diagnosed(self, target: str) -> float:
        return self.budget.for_target(target).at("mean_diagnosed", self.estimate.n)

    def predicted(self, target: str) -> float:
        return self.estimate.slope() * self.budget.for_target(target).at("mean_predicted", self.estimate.n)

    @property
    def sign(self) -> float:
        """A negative coefficient swaps backscatter with dissipation, and turns the ellipse by a right angle."""
        return float(np.sign(self.estimate.value))

    @property
    def backscatter_share(self) -> float:
        return 0.5 + self.sign * (self.budget.at("backscatter_share_predicted", self.estimate.n) - 0.5)

    @property
    def does_no_work(self) -> bool:
        gross = 2 * self.predicted("backscatter") - self.predicted("energy")
        return abs(gross) <= _ROUND_OFF * (2 * self.diagnosed("backscatter") - self.diagnosed("energy"))

    @property
    def energy_share(self) -> float:
        """The predicted energy transfer over the diagnosed one, on the cells to which the coefficient is fitted."""
        if not self.is_predicted:
            return math.nan
        if self.does_no_work:
            return 0.0
        if self.estimate.is_of_momentum and self.estimate.case.has("energy_transfer_share_best"):
            return self.estimate.case.at("energy_transfer_share_best", self.estimate.n)
        return self.predicted("energy") / (self.diagnosed("energy") or math.nan)
