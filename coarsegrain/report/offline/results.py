"""The stores of a diagnosis, and the scheme, closure, level and factor that its report leads with."""

import json
import math
from collections.abc import Callable, Mapping
from functools import cached_property, partial
from typing import TYPE_CHECKING, Any

import numpy as np

from coarsegrain.io import store
from coarsegrain.io.location import Location
from coarsegrain.report.common import text
from coarsegrain.report.common.statistics import Statistics
from coarsegrain.report.offline.case import ALL, OPEN_OCEAN, Case
from coarsegrain.report.offline.estimates import Estimate, Transfers, best_first

if TYPE_CHECKING:
    import xarray as xr

PARTS = ("truncation", "eddy")  # of the advective source
TRACER_CLOSURES = ("tracer_diffusion", "tracer_gradient", "tracer_smagorinsky")
_USUAL_FACTOR = 4  # that of the paper's maps


class Results:
    """`main` is the case that the figures show: under `schemes[0]`, at `level`, and where needed at the factor `n`."""

    def __init__(self, folder: Location, record: Mapping[str, Any]) -> None:
        self.folder, self.record = folder, record
        self._statistics: dict[str, Statistics] = {}
        self._groups: dict[str, xr.Dataset] = {}
        settings = record["settings"]
        self.schemes: list[str] = sorted(settings["scheme"], key=lambda s: (s != "filtered", s != "centered"))
        # A user's closure is recorded with a digest of its code.
        names = [name.partition("#")[0] for name in settings["closure"]]
        cases = {name: Case(self.statistics("scaling", self.schemes[0], name), "", 0) for name in names}
        self.closures: list[str] = sorted(names, key=lambda name: (name != "sw_ws", cases[name].has_null))
        self.stress_closures = [name for name in self.closures if cases[name].forces_momentum]
        self.unranked_closures = [name for name in self.closures if cases[name].has_null]
        first = cases[self.closures[0]]
        self.level, self.n = self._level_and_factor(first.for_target(first.targets[0]))
        self.main = self.case(self.schemes[0], self.closures[0])
        if self.is_judged_by_momentum(self.schemes[0]):
            self.main = self.best[0].case

    def has(self, name: str) -> bool:
        return f"{name}.zarr" in self.record["files"]

    def statistics(self, name: str, *path: str) -> Statistics:
        key = "/".join([f"{name}.zarr", *path])
        if key not in self._statistics:
            self._statistics[key] = Statistics(self.folder / key)
        return self._statistics[key]

    def group(self, name: str, *path: str) -> "xr.Dataset":
        """A group with maps or spectra. It is opened alone, since a store may hold hundreds."""
        key = "/".join([f"{name}.zarr", *path])
        if key not in self._groups:
            self._groups[key] = store.open_tree(self.folder / key).to_dataset()
        return self._groups[key]

    def maps(self, name: str, case: Case, n: int) -> "xr.Dataset":
        group = self.group(name, case.scheme, case.closure, f"n{n}")
        return group.isel(level=self.level).sel(target=case.target)

    def case(self, scheme: str, closure: str = "", name: str = "scaling") -> Case:
        """The case of a group's first target, which in `scaling` is the source of vorticity.

        Its scores of u and v are for the open ocean, unless that is empty or an earlier release did not store it.
        """
        path = scheme, closure or self.main.closure
        group = self.statistics(name, *path)
        regional = self.statistics("regional", *path) if name == "scaling" and self.has("regional") else None
        case = Case(group, group.labels("target")[0], self.level, regional, OPEN_OCEAN)
        has_open_ocean = (case.get("momentum_cells")[case.factors.index(self.n)] > 0).any()
        return case if has_open_ocean else case.within(momentum_zone=ALL)

    @property
    def main_by_scheme(self) -> list[Case]:
        return [self.case(scheme) for scheme in self.schemes]

    def estimate(self, case: Case) -> Estimate:
        """The coefficient that the report quotes for this closure and scheme."""
        return Estimate(case, self.n, case.forces_momentum and self.is_judged_by_momentum(case.scheme))

    def ranked(self, scheme: str, **part: Any) -> list[Estimate]:
        """The estimate of each closure, best first, in a part of the data as `Case.within` takes it."""
        cases = (self.case(scheme, closure) for closure in self.stress_closures or self.closures[:1])
        return best_first([self.estimate(case.within(**part)) for case in cases])

    def ranked_by_momentum(self, scheme: str) -> list[Estimate]:
        return best_first([Estimate(self.case(scheme, name), self.n, True) for name in self.stress_closures])

    @cached_property
    def best(self) -> list[Estimate]:
        """The best closure under each scheme."""
        return [self.ranked(scheme)[0] for scheme in self.schemes]

    @cached_property
    def for_mom6(self) -> list[Estimate]:
        """MOM6's own closures, under the schemes that place a closure on the grid as MOM6 does."""
        schemes = [scheme for scheme in ("filtered", "cgrid") if scheme in self.momentum_schemes]
        ranked = (one for scheme in schemes for one in self.ranked_by_momentum(scheme))
        return [one for one in ranked if one.case.attrs.get("is_mom6")]

    @property
    def recommended(self) -> Estimate | None:
        return next((one for one in self.for_mom6 if one.is_usable and one.is_open_ocean), None)

    @staticmethod
    def mom6_parameters(case: Case) -> dict[str, str]:
        return json.loads(case.attrs.get("mom6_parameters", "{}"))

    def scored_share(self, estimate: Estimate) -> float:
        """The fraction of the ocean's area to which a regression is fitted."""
        stored = self.maps("maps", estimate.case, self.n)
        area, wet = stored["area"].values, estimate.case.at("area_share", self.n)
        has_value = stored["count"].values > 0
        return wet * area[has_value & stored["interior"].values].sum() / (area[has_value].sum() or math.nan)

    @cached_property
    def has_regression(self) -> bool:
        """True if any closure has a slope in time, under any scheme."""
        return any(self.case(scheme, name).has("kappa") for scheme in self.schemes for name in self.closures)

    @cached_property
    def momentum_schemes(self) -> list[str]:
        """The schemes under which any closure has a score for u and v."""
        return [
            scheme
            for scheme in self.schemes
            if any(self.case(scheme, name).has("momentum_r2_best") for name in self.stress_closures)
        ]

    def is_judged_by_momentum(self, scheme: str) -> bool:
        """R² for u and v is the test that `filtered` is made for, and the only one that a snapshot or two allow."""
        return (scheme == "filtered" or not self.has_regression) and scheme in self.momentum_schemes

    def transfers(self, estimate: Estimate) -> Transfers | None:
        """None without --transfers, and for a closure that gives only a forcing and no stress."""
        case = estimate.case
        if not self.has("budgets") or "N" not in case.targets:
            return None
        return Transfers(estimate, self.case(case.scheme, case.closure, "budgets"))

    def all_transfers(self, scheme: str) -> list[Transfers]:
        return list(filter(None, map(self.transfers, self.ranked(scheme))))

    def joint(self, scheme: str) -> Callable[..., Any]:
        """A function that gives a variable of the joint fit by name, at the level and factor shown."""
        factor = self.main.factors.index(self.n)
        return partial(self.statistics("joint", scheme).select, level=self.level, factor=factor, target=0)

    @cached_property
    def saved_scheme(self) -> str:
        """The scheme whose joint fit is in fitted.yaml, if that fit is at the level and factor shown."""
        if "fitted.yaml" not in self.record["files"]:
            return ""
        every = (self.statistics("joint", scheme).attrs for scheme in self.schemes)
        saved = next(attrs for attrs in every if "fitted_level" in attrs)
        shown = self.main.group.labels("level")[self.level], self.n
        return saved["scheme"] if (saved["fitted_level"], saved["fitted_factor"]) == shown else ""

    def labels(self, dim: str) -> list[str]:
        """The user's regions, or the seasons, if any were scored."""
        labels = self.main.regional.labels(dim) if self.main.regional else []
        return [label for label in labels if label != ALL]

    @cached_property
    def level_count(self) -> int:
        return len(self.main.group.labels("level"))

    def tracer_cases(self, scheme: str, tracer: str) -> list[Case]:
        return [self.case(scheme, closure).for_target(f"S_{tracer}") for closure in TRACER_CLOSURES]

    @property
    def tracers(self) -> list[str]:
        if not self.record["settings"].get("tracers"):
            return []
        targets = self.case(self.schemes[0], TRACER_CLOSURES[0]).targets
        return [target.removeprefix("S_") for target in targets if target.startswith("S_")]

    def parts(self, scheme: str, closure: str) -> list[Case]:
        """The truncation and eddy parts of the source, regressed on a closure or on the "source" itself."""
        return [self.case(scheme, closure, "split").for_target(f"S_zeta_{part}") for part in PARTS]

    @cached_property
    def split_schemes(self) -> list[str]:
        stored = (self.folder / "split.zarr").names() if self.has("split") else []
        return [scheme for scheme in self.schemes if scheme in stored]

    @property
    def has_latitudes(self) -> bool:
        return self.case(self.main.scheme, name="profiles").group.units("band") == "degrees_north"

    def bands(self, case: Case, name: str, n: int) -> np.ndarray:
        """A statistic by band of latitude, or of y."""
        bands = self.case(case.scheme, case.closure, "profiles")
        return np.broadcast_to(bands.get(name)[bands.factors.index(n)], len(bands.group.labels("band")))

    @cached_property
    def cell_shapes(self) -> tuple[float, float] | None:
        """The least and the greatest elongation of the cells over the bands, if it may explain the headline's trend.

        Between square and 1:4 cells of equal area the coefficient changes about twofold, so as the square root of the
        elongation. That counts if it is over a third of the trend, but always from 35 % and never under 10 %.
        """
        if not self.has("profiles"):
            return None
        estimate = self.estimate(self.main)
        cells = "momentum_cells" if self.best[0].is_of_momentum else "cells"
        ratio, value, count = (
            self.bands(self.main, name, self.n) for name in ("aspect_ratio", estimate.name, cells)
        )
        known = (count >= self.main.attrs["min_cells"]) & (ratio > 0) & (value * estimate.value > 0)
        if known.sum() < 2:
            return None
        elongation = np.maximum(ratio[known], 1 / ratio[known])
        effect, trend = np.ptp(np.log(elongation)) / 2, np.ptp(np.log(np.abs(value[known])))
        return (elongation.min(), elongation.max()) if effect > np.clip(trend / 3, 0.1, 0.3) else None

    def nearest_factor(self, wanted: int) -> int:
        return min(self.main.factors, key=lambda n: abs(n - wanted))

    @property
    def snapshot_factor(self) -> int:
        """The only factor at which a snapshot is stored."""
        return self.nearest_factor(_USUAL_FACTOR)

    @property
    def snapshot(self) -> "xr.Dataset":
        return self.group("overview", self.main.scheme, f"n{self.snapshot_factor}")

    @cached_property
    def fine(self) -> "xr.Dataset":
        return self.group("overview", "fine")

    @property
    def level_name(self) -> str:
        return self.main.level_name

    def factor_name(self, n: int) -> str:
        """Such as 'n = 4 (30 km)'."""
        unit = self.main.area_unit
        side = math.sqrt(self.main.at("area", n) / unit.size)
        return f"n = {n} ({text.significant(side)} {unit.name[:-1]})" if math.isfinite(side) else f"n = {n}"

    def _level_and_factor(self, case: Case) -> tuple[int, int]:
        """The first level with values, and the factor nearest to 4 of those with enough cells, or else with any."""
        levels = [case.within(level=level) for level in range(len(case.group.labels("level")))]
        names = ("correlation_mean", "mean_diagnosed", "area_share")
        case = next((level for name in names for level in levels if level.has(name)), case)
        factors, cells = np.array(case.factors), case.get("momentum_cells")
        choices = [case.used] if case.scheme != "filtered" or not case.forces_momentum else []
        choices += [cells >= max(case.attrs.get("min_cells", 0), 1), cells > 0, factors > 0]
        candidates = factors[next(choice for choice in choices if choice.any())]
        return case.level, int(min(candidates, key=lambda n: abs(n - _USUAL_FACTOR)))
