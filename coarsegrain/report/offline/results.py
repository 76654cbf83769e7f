"""The stores of a diagnosis, and the scheme, closure, level and factor that the figures show."""

import math
from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
import xarray as xr

from coarsegrain.io import store
from coarsegrain.io.location import Location
from coarsegrain.report.common import text
from coarsegrain.report.common.maps import subsampled

ENDS = ("", "_low", "_high")  # of the names of a statistic and its interval
PARTS = ("truncation", "eddy")  # of the advective source
TRACER_CLOSURES = ("tracer_diffusion", "tracer_gradient", "tracer_smagorinsky")
_FAULTS = ("", "no_value", "sign_changes", "holds_zero")  # by the flag in `fit_verdict`
_FEWEST_BLOCKS = 3  # of time, to test whether a correlation is significant
TARGET_NAMES = {
    "S_zeta": "S_ζ",
    "S_u_advective": "S_u, advective part",
    "S_v_advective": "S_v, advective part",
}


class Unit(NamedTuple):
    size: float  # in SI units
    name: str


@dataclass(frozen=True, eq=False)
class Case:
    """The interior statistics of one target at one level. Each is an array by factor, or one number."""

    group: xr.Dataset
    target: str
    level: int  # its place in the stores

    def get(self, name: str) -> np.ndarray:
        return self.by_level(name)[self.level]

    def by_level(self, name: str) -> np.ndarray:
        """NaN for what is not stored."""
        if name not in self.group or self.target not in self.targets:
            return np.full(self.group["cells"].shape[1:], np.nan)
        variable = self.group.variables[name].load()
        return (
            variable.values[self.targets.index(self.target)] if "target" in variable.dims else variable.values
        )

    def at(self, name: str, n: int | None = None) -> float:
        return float(self.get(name).flat[0] if n is None else self.get(name)[self.factors.index(n)])

    def for_target(self, target: str) -> "Case":
        return replace(self, target=target)

    def with_interval(self, name: str, n: int | None = None, size: float | None = None) -> tuple[str, str]:
        """A value and its interval in words: to three decimals, or in units of `size` to three digits."""
        value, low, high = (self.at(name + end, n) / (size or 1) for end in ENDS)
        form = text.fixed if size is None else text.significant
        return form(value), text.interval(value, low, high, form)

    @property
    def used(self) -> np.ndarray:
        """Which factors the fit to area takes. Release 0.1 took all that have a value."""
        return self.get("used_in_fit") == 1 if "used_in_fit" in self.group else np.isfinite(self.get("kappa"))

    @property
    def fault(self) -> str:
        """Why the fit over the factors is not usable, as one of `_FAULTS`. Empty if it is usable."""
        if "fit_verdict" in self.group and math.isfinite(stored := self.at("fit_verdict")):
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
    def tests_significance(self) -> bool:
        return self.group.attrs["time_blocks"] >= _FEWEST_BLOCKS

    @property
    def level_name(self) -> str:
        return text.level_name(self.group["level"].isel(level=self.level))

    @property
    def targets(self) -> list[str]:
        return self.group["target"].values.tolist()

    @property
    def factors(self) -> list[int]:
        return self.group["factor"].values.tolist()

    @property
    def scheme(self) -> str:
        return self.group.attrs["scheme"]

    @property
    def closure(self) -> str:
        return self.group.attrs["closure"]

    @property
    def target_name(self) -> str:
        return TARGET_NAMES.get(self.target, self.target)

    @property
    def symbol(self) -> str:
        return self.group.attrs["coefficient"]

    @property
    def slope_symbol(self) -> str:
        times = self.group.attrs["slope_per_coefficient"]
        return self.symbol if times == 1 else f"{times:g}{self.symbol}"

    @property
    def published(self) -> float | None:
        return self.group.attrs.get("published_kappa_per_area")

    @property
    def forces_momentum(self) -> bool:
        return "S_u_advective" in self.targets

    @property
    def has_null(self) -> bool:
        """Whether the predictor contains the target, so that white noise too would fit."""
        return "null_correlation" in self.group

    @property
    def has_intervals(self) -> bool:
        return bool(np.isfinite(self.get("correlation_mean_low")).any())

    @property
    def is_area(self) -> bool:
        return self.group["kappa"].attrs.get("units") == "m2"

    @property
    def area_unit(self) -> Unit:
        return Unit(1e6, "km²") if (self.get("area") >= 1e6).any() else Unit(1.0, "m²")

    @property
    def unit(self) -> Unit:
        """Of the slope and the coefficient. A user's closure does not state its units."""
        units = self.group["kappa"].attrs.get("units")
        return (
            self.area_unit if self.is_area else Unit(1.0, "SI units" if units is None else text.units(units))
        )


class Results:
    def __init__(self, folder: Location, record: Mapping[str, Any]) -> None:
        self.folder, self.record = folder, record
        self._groups: dict[str, xr.Dataset] = {}
        settings = record["settings"]
        self.schemes: list[str] = _first("centered", settings["scheme"])
        # A user's closure is recorded with a digest of its code.
        names = [name.partition("#")[0] for name in settings["closure"]]
        cases = {name: Case(self.group("scaling", self.schemes[0], name), "", 0) for name in names}
        self.closures: list[str] = _first("sw_ws", sorted(names, key=lambda name: cases[name].has_null))
        self.stress_closures = [name for name in self.closures if cases[name].forces_momentum]
        self.unranked_closures = [name for name in self.closures if cases[name].has_null]
        self.level = self._first_level_with_values()
        self.main = self.case()
        self.n = self._shown_factor()

    def has(self, name: str) -> bool:
        return f"{name}.zarr" in self.record["files"]

    def group(self, name: str, *path: str) -> xr.Dataset:
        """Opened alone: a whole store may hold hundreds of groups."""
        key = "/".join([f"{name}.zarr", *path])
        if key not in self._groups:
            self._groups[key] = store.open_tree(self.folder / key).to_dataset()
        return self._groups[key]

    def case(self, scheme: str | None = None, closure: str | None = None, name: str = "scaling") -> Case:
        """Of the group's first target, which in `scaling` is the source of vorticity."""
        group = self.group(name, scheme or self.schemes[0], closure or self.closures[0])
        return Case(group, str(group["target"].values[0]), self.level)

    @property
    def main_by_scheme(self) -> list[Case]:
        return [self.case(scheme) for scheme in self.schemes]

    def by_level(self, case: Case) -> list[Case]:
        return [replace(case, level=level) for level in range(case.group.sizes["level"])]

    def bands(self, case: Case) -> xr.Dataset:
        return self.group("profiles", case.scheme, case.closure).isel(level=self.level, target=0)

    def tracer_cases(self, scheme: str, tracer: str) -> list[Case]:
        return [self.case(scheme, closure).for_target(f"S_{tracer}") for closure in TRACER_CLOSURES]

    @property
    def tracers(self) -> list[str]:
        targets = (
            self.case(closure=TRACER_CLOSURES[0]).targets if self.record["settings"].get("tracers") else []
        )
        return [target.removeprefix("S_") for target in targets if target.startswith("S_")]

    def parts(self, scheme: str, closure: str) -> list[Case]:
        """The truncation and eddy parts of the source, regressed on a closure or on the "source" itself."""
        return [self.case(scheme, closure, "split").for_target(f"S_zeta_{part}") for part in PARTS]

    @cached_property
    def split_schemes(self) -> list[str]:
        stored = (self.folder / "split.zarr").names() if self.has("split") else []
        return [scheme for scheme in self.schemes if scheme in stored]

    def score(self, case: Case) -> float:
        """What closures are ranked by."""
        if self.is_judged_by_momentum(case.scheme):
            return case.at("momentum_r2_best", self.n)
        common = "variance_explained_common"
        return case.at(common if common in case.group else "variance_explained", self.n)

    def ranked(self, scheme: str, score: Callable[[Case], float] | None = None) -> list[Case]:
        """The closures of momentum, best first. Those that tie to round-off keep their order."""
        cases = [self.case(scheme, closure) for closure in self.stress_closures]
        return sorted(cases, key=lambda case: -round(np.nan_to_num((score or self.score)(case), nan=-1), 9))

    def ranked_by_momentum(self, scheme: str) -> list[Case]:
        return self.ranked(scheme, lambda case: case.at("momentum_r2_best", self.n))

    def maps(self, name: str, case: Case, n: int) -> xr.Dataset:
        return (
            self.group(name, case.scheme, case.closure, f"n{n}")
            .isel(level=self.level)
            .sel(target=case.target)
        )

    def nearest_factor(self, wanted: int) -> int:
        return min(self.main.factors, key=lambda n: abs(n - wanted))

    @cached_property
    def has_regression(self) -> bool:
        """Whether any closure has a slope in time, under any scheme."""
        cases = (self.case(scheme, closure) for scheme in self.schemes for closure in self.closures)
        return any(np.isfinite(case.get("kappa")).any() for case in cases)

    @cached_property
    def momentum_schemes(self) -> list[str]:
        """The schemes under which any closure has a score for u and v."""
        cases = (self.case(scheme, closure) for scheme in self.schemes for closure in self.stress_closures)
        return list(
            dict.fromkeys(case.scheme for case in cases if np.isfinite(case.get("momentum_r2_best")).any())
        )

    def is_judged_by_momentum(self, scheme: str) -> bool:
        """R² for u and v is the test that `filtered` is for, and the only one that a snapshot or two allow."""
        return (scheme == "filtered" or not self.has_regression) and scheme in self.momentum_schemes

    @cached_property
    def fine(self) -> xr.Dataset:
        return self.group("overview", "fine")

    @cached_property
    def wet(self) -> xr.DataArray:
        return subsampled(self.fine["wet"].isel(level=self.level))

    @property
    def level_name(self) -> str:
        return self.main.level_name

    def factor_name(self, n: int) -> str:
        """'n = 4 (30 km)'."""
        unit = self.main.area_unit
        side = math.sqrt(self.main.at("area", n) / unit.size)
        return f"n = {n}" + f" ({text.significant(side)} {unit.name[:-1]})" * math.isfinite(side)

    def _shown_factor(self) -> int:
        """The nearest to 4 of those with enough cells, or failing that with any."""
        factors, main = np.array(self.main.factors), self.main
        enough = main.get("momentum_cells") >= main.group.attrs.get("min_cells", 0)
        fit = next((w for w in (main.used, enough, main.get("momentum_cells") > 0) if w.any()), factors > 0)
        return int(min(factors[fit], key=lambda n: abs(n - 4)))

    def _first_level_with_values(self) -> int:
        group = self.group("scaling", self.schemes[0], self.closures[0])
        for name in ("correlation_mean", "mean_diagnosed"):
            if (known := np.isfinite(group[name].values[0]).any(axis=-1)).any():
                return int(known.argmax())
        wet = self.fine["wet"]
        return next((at for at in range(wet.sizes["level"]) if subsampled(wet.isel(level=at)).any()), 0)


def _first(favourite: str, names: Iterable[str]) -> list[str]:
    return sorted(names, key=favourite.__ne__)
