"""The store of a comparison, as one `Case` for each run."""

import math
from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np

from coarsegrain.io.location import Location
from coarsegrain.report.common import text
from coarsegrain.report.common.statistics import Statistics
from coarsegrain.report.offline.case import COASTAL, OPEN_OCEAN, Case
from coarsegrain.report.offline.estimates import Estimate


class Statistic(NamedTuple):
    heading: str
    name: str  # in the store
    n: int | None = None  # None for a fit over the factors
    zone: str | None = None

    def has_value(self, case: Case) -> bool:
        return math.isfinite(case.within(zone=self.zone).at(self.name, self.n))

    def fault(self, case: Case) -> str:
        return case.fault if self.n is None else ""

    def formatted(self, case: Case, ending: str = "") -> tuple[str, str]:
        """The value and its interval. With the ending "_difference", those of the difference from the first run."""
        size = case.unit.size if self.name in ("kappa", "momentum_best") else None
        return case.within(zone=self.zone).with_interval(self.name + ending, self.n, size)

    def differs(self, case: Case) -> bool:
        """True if the interval of the difference from the first run excludes zero."""
        case = case.within(zone=self.zone)
        low, high = (case.at(f"{self.name}_difference_{end}", self.n) for end in ("low", "high"))
        return low > 0 or high < 0


class Runs:
    """`cases` has a list for each scheme and closure, of its headline target on the first level with values."""

    def __init__(self, folder: Location, record: Mapping[str, Any]) -> None:
        self.labels: list[str] = record["settings"]["labels"]
        groups = [Statistics(folder / "comparison.zarr" / path) for path in record["cases"]]
        self.level_count = len(groups[0].labels("level"))
        self.cases = [
            [Case(group, group.labels("target")[0], 0, index={"run": run}) for run in range(len(self.labels))]
            for group in groups
        ]
        self.cases.sort(key=lambda cases: _priority(cases[0]))
        by_level = [[case.within(level=level) for case in self.cases[0]] for level in range(self.level_count)]
        known = [
            sum(case.used | np.isfinite(case.get("momentum_r2_best")) for case in one) for one in by_level
        ]
        # The first level, and the factor nearest to 4, at which most runs have a value.
        level = int(np.argmax(np.max(known, axis=1)))
        factors = np.array(by_level[0][0].factors)[known[level] == np.max(known[level])]
        self.n: int = min(factors.tolist(), key=lambda n: abs(n - 4))
        self.cases = [self._in_open_ocean([case.within(level=level) for case in one]) for one in self.cases]
        self.cases.sort(key=self._rank)
        self.main = self.cases[0]

    def _rank(self, cases: list[Case]) -> tuple[Any, ...]:
        """As in the report of `run`, the best closure leads where the score is that of u and v."""
        skill = sum(np.nan_to_num(one.skill) for one in self.estimates(cases) if one.is_of_momentum)
        return *_priority(cases[0]), -skill, cases[0].closure != "sw_ws"

    def _in_open_ocean(self, cases: list[Case]) -> list[Case]:
        """Score u and v in the open ocean unless a run has scores but none there."""
        moved = [case.within(momentum_zone=OPEN_OCEAN) for case in cases]
        before, after = (
            np.isfinite([case.at("momentum_r2_best", self.n) for case in one]) for one in (cases, moved)
        )
        return moved if after.any() and (after == before).all() else cases

    @property
    def where(self) -> str:
        return text.listed(dict.fromkeys(case.level_name for case in self.main))

    def estimates(self, cases: list[Case]) -> list[Estimate]:
        """Of momentum under `filtered`, or where a record is too short for a regression in time."""
        by_momentum = cases[0].scheme == "filtered" or not all(case.has("kappa") for case in cases)
        return [Estimate(case, self.n, by_momentum and case.has("momentum_r2_best")) for case in cases]

    def statistics(self, cases: list[Case], of_momentum: bool) -> list[Statistic]:
        """Those that have a value in any run, beginning with the coefficient."""
        first, n = cases[0], self.n
        coefficient, name = first.coefficient_label, Estimate(first, n, of_momentum).name
        if of_momentum:
            every = [
                Statistic(coefficient, name, n),
                Statistic("R²", "momentum_r2_best", n),
                Statistic("R² as published", "momentum_r2_published", n),
                Statistic(f"{coefficient} at the coast", name, n, COASTAL),
            ]
        else:
            at_n = Statistic(f"{coefficient} at n = {n}", name, n)
            every = [
                Statistic(coefficient, name) if first.is_area else at_n,
                *[Statistic("exponent of area", "exponent")] * all(case.has_exponent for case in cases),
                Statistic(f"correlation at n = {n}", "correlation_mean", n),
                Statistic(f"variance explained at n = {n}", "variance_explained", n),
            ]
        return [one for one in every if any(map(one.has_value, cases))]


def _priority(case: Case) -> tuple[bool, ...]:
    return case.scheme != "filtered", case.scheme != "centered", not case.forces_momentum
