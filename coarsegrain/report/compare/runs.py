"""The store of a comparison, as one `Case` for each run."""

import math
from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np

from coarsegrain.io import store
from coarsegrain.io.location import Location
from coarsegrain.report.common import text
from coarsegrain.report.offline.results import Case


class Statistic(NamedTuple):
    heading: str
    name: str  # in the store
    n: int | None = None  # None for a fit over the factors

    def has_value(self, case: Case) -> bool:
        return math.isfinite(case.at(self.name, self.n))

    def fault(self, case: Case) -> str:
        return case.fault if self.n is None else ""

    def formatted(self, case: Case, ending: str = "") -> tuple[str, str]:
        """The value and its interval. With the ending "_difference", those of the difference from the first run."""
        return case.with_interval(
            self.name + ending, self.n, case.unit.size if self.name == "kappa" else None
        )

    def differs(self, case: Case) -> bool:
        """True if the interval of the difference from the first run excludes zero."""
        low, high = (case.at(f"{self.name}_difference_{end}", self.n) for end in ("low", "high"))
        return low > 0 or high < 0


class Runs:
    """`cases` has a list for each scheme and closure, of its headline target on the first level with values."""

    def __init__(self, folder: Location, record: Mapping[str, Any]) -> None:
        tree = store.open_tree(folder / "comparison.zarr").load()
        self.labels: list[str] = record["settings"]["labels"]
        paths = sorted(
            record["cases"], key=lambda path: (not path.startswith("centered/"), "/sw_ws" not in path)
        )
        groups = [tree[path].to_dataset() for path in paths]
        self.level_count = groups[0].sizes["level"]
        self.level = int(groups[0]["kappa"].isel(target=0).notnull().any("factor").all("run").values.argmax())
        self.cases = [
            [
                Case(group.isel(run=at), str(group["target"].values[0]), self.level)
                for at in range(len(self.labels))
            ]
            for group in groups
        ]
        self.main = self.cases[0]
        # The nearest to 4 of the factors that most runs have a value at.
        known = sum(case.used | np.isfinite(case.get("momentum_r2_best")) for case in self.main)
        self.n = min(
            np.array(self.main[0].factors)[known == np.max(known)].tolist(), key=lambda n: abs(n - 4)
        )

    def level_name(self, run: int) -> str:
        at_level = self.main[run].group.isel(level=self.level)
        return text.level_name(at_level.assign_coords(level=at_level["own_level"]))

    @property
    def where(self) -> str:
        return text.listed(list(dict.fromkeys(map(self.level_name, range(len(self.labels))))))

    def statistics(self, cases: list[Case]) -> list[Statistic]:
        """The headline statistics that have a value in any run. The one to lead with comes first."""
        first, n = cases[0], self.n
        regression = [
            Statistic(f"{first.symbol}/ΔX²", "kappa_per_area")
            if first.is_area
            else Statistic(f"{text.labelled(first.symbol, first.unit.name)} at n = {n}", "kappa", n),
            Statistic("exponent of area", "exponent"),
            Statistic(f"correlation at n = {n}", "correlation_mean", n),
            Statistic(f"variance explained at n = {n}", "variance_explained", n),
        ]
        momentum = [
            Statistic(f"best {first.symbol}/ΔX² for u and v at n = {n}", "momentum_best_per_area", n),
            Statistic(f"R² for u and v at n = {n}", "momentum_r2_best", n),
            Statistic(f"R² as published at n = {n}", "momentum_r2_published", n),
        ]
        every = momentum + regression if first.scheme == "filtered" else regression + momentum
        return [one for one in every if any(map(one.has_value, cases))]

    @property
    def leading(self) -> Statistic | None:
        return next((one for one in self.statistics(self.main) if all(map(one.has_value, self.main))), None)
