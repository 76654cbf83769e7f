"""A closure's coefficient as a headline: with its interval, its skill, and whether it can be used."""

import math
from dataclasses import dataclass

from coarsegrain.report.common import text
from coarsegrain.report.offline.results import ENDS, Case, Results

_DISSIPATIVE = ("viscosity", "biharmonic", "smagorinsky", "leith", "tracer_diffusion", "tracer_smagorinsky")


@dataclass(frozen=True)
class Estimate:
    case: Case
    n: int
    numbers: tuple[float, ...]  # the value and its interval, in `unit`
    unit: str
    skill: float  # of this very coefficient, at n
    fault: str  # why the fit is not usable, as in `Case.fault`
    is_of_momentum: bool = False

    @classmethod
    def from_regression(cls, case: Case, n: int) -> "Estimate":
        """From the regression in time: fitted to area, or at n where the coefficient is no area."""
        if case.is_area:
            numbers, unit = tuple(case.at(f"kappa_per_area{end}") for end in ENDS), "ΔX²"
        else:
            numbers, unit = tuple(case.at(f"kappa{end}", n) / case.unit.size for end in ENDS), case.unit.name
        skill = case.at("variance_explained_fit", n)
        if math.isnan(skill):
            # Explained variance is a parabola in the constant, with its top at the pooled slope.
            kappa = numbers[0] * (case.at("area", n) if case.is_area else case.unit.size)
            share = (
                kappa * case.group.attrs["slope_per_coefficient"] / (case.at("slope_pooled", n) or math.nan)
            )
            skill = case.at("variance_explained", n) * share * (2 - share)
        return cls(case, n, numbers, unit, skill, case.fault)

    @classmethod
    def from_momentum(cls, case: Case, n: int) -> "Estimate":
        """The best scaling for u and v together, at n."""
        name, size, unit = (
            ("momentum_best_per_area", 1.0, "ΔX²") if case.is_area else ("momentum_best", *case.unit)
        )
        numbers = tuple(case.at(name + end, n) / size for end in ENDS)
        fault = "holds_zero" if numbers[1] <= 0 <= numbers[2] else ""
        return cls(case, n, numbers, unit, case.at("momentum_r2_best", n), fault, is_of_momentum=True)

    @property
    def has_value(self) -> bool:
        return math.isfinite(self.numbers[0])

    @property
    def words(self) -> str:
        """'κ = 0.444 ΔX²', unbroken."""
        value = (text.fixed if self.case.is_area else text.significant)(self.numbers[0])
        return f"{self.case.symbol} = {value} {self.unit}".rstrip().replace(" ", "\N{NO-BREAK SPACE}")

    @property
    def interval(self) -> str:
        value, low, high = self.numbers
        return text.interval(value, low, high, text.fixed if self.case.is_area else text.significant)

    @property
    def has_wrong_sign(self) -> bool:
        """True if the sign is opposite to the published one, or a viscosity or diffusivity is negative."""
        return self.has_stated_sign and self.numbers[0] * (self.case.published or 1) < 0

    @property
    def has_stated_sign(self) -> bool:
        return self.case.published is not None or self.case.closure in _DISSIPATIVE

    @property
    def is_usable(self) -> bool:
        return self.has_value and not self.fault and not self.has_wrong_sign


def headline(results: Results, case: Case) -> Estimate:
    is_of_momentum = results.is_judged_by_momentum(case.scheme)
    return (Estimate.from_momentum if is_of_momentum else Estimate.from_regression)(case, results.n)


def candidates(results: Results, scheme: str) -> list[Estimate]:
    """The headline of each closure under a scheme, best first."""
    return [headline(results, case) for case in results.ranked(scheme) or [results.case(scheme)]]


def for_mom6(results: Results) -> list[Estimate]:
    """Those of MOM6's own closures, under the schemes that place a closure on the grid as MOM6 does."""
    schemes = [scheme for scheme in ("filtered", "cgrid") if scheme in results.momentum_schemes]
    cases = (case for scheme in schemes for case in results.ranked_by_momentum(scheme))
    return [Estimate.from_momentum(case, results.n) for case in cases if case.group.attrs.get("is_mom6")]


def best_by_scheme(results: Results) -> list[Estimate]:
    return [candidates(results, scheme)[0] for scheme in results.schemes]


def runners_up(results: Results, best: Estimate) -> tuple[str, str]:
    """The names of a closure that ties with the best one, and of the best usable one if that is not usable."""
    others, top = candidates(results, best.case.scheme)[1:], results.score(best.case)
    ties = (one.case.closure for one in others if abs(results.score(one.case) - top) < 1e-9)
    usable = (one.case.closure for one in others if one.is_usable and one.has_stated_sign)
    return next(ties, ""), "" if best.is_usable else next(usable, "")
