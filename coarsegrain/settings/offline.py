"""The settings of `coarsegrain run`."""

import os
import re
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

from coarsegrain.errors import InputError
from coarsegrain.settings.declaration import Settings, setting, switch
from coarsegrain.settings.eddies import EddySettings
from coarsegrain.settings.parsing.kinds import Kind, choice, chosen, count, length, number, several
from coarsegrain.settings.parsing.quantities import list_items
from coarsegrain.settings.parsing.validation import checked
from coarsegrain.settings.schemes import MAIN_SCHEMES, SCHEME_TABLE

LARGEST_FACTOR, MOST_FACTORS = 2000, 256
WIDEST_FILTER = 12.0
TRACERS = ("temperature", "salinity", "density", "buoyancy", "tracer", "thickness")
BUOYANCY_SETTINGS = ("equation_of_state", "thermal_expansion", "haline_contraction")


def parse_factors(value: Any, most: int = MOST_FACTORS, least: int = 1) -> tuple[int, ...]:
    """Read at most `most` coarsening factors, such as "2-12" or "2,4,8", in increasing order."""
    factors: set[int] = set()
    for item in map(str, list_items(value)):
        match = re.fullmatch(r"(\d{1,99})(?:\.0*)?(?:\s*[-–]\s*(\d{1,99}))?", item)
        if not match or not least <= int(match[1]) <= int(match[2] or match[1]):
            raise InputError(
                f"'{item}' is not a whole number of {least} or more, or an increasing range. Write 2-12 or 2,4,8."
            )
        last = checked(int(match[2] or match[1]), int, le=LARGEST_FACTOR)
        factors.update(range(int(match[1]), last + 1))
    return checked(sorted(factors), tuple, "List a few, such as 2,4,8,16.", max_length=most)


def _schemes(value: Any) -> tuple[str, ...]:
    synonyms = {"all": "all", "centred": "centered"}
    names = [chosen(item, SCHEME_TABLE, synonyms, "a scheme") for item in list_items(value)]
    return tuple(dict.fromkeys(one for name in names for one in (MAIN_SCHEMES if name == "all" else [name])))


def _filter_ratio(value: Any) -> float:
    ratio = float(number("3, in coarse cells", "not negative", le=WIDEST_FILTER).read(value))
    if 0 < ratio < 1:
        raise InputError(
            f"{value} makes the filter narrower than a coarse cell. Give 1 or more, or 0 for no filter."
        )
    return ratio


def _tracers(value: Any) -> tuple[str, ...]:
    synonyms = {
        "t": "temperature",
        "temp": "temperature",
        "theta": "temperature",
        "s": "salinity",
        "salt": "salinity",
    }
    synonyms |= {"b": "buoyancy", "rho": "density", "dye": "tracer", "h": "thickness", "none": "none"}
    items = [] if isinstance(value, list | tuple) and not value else list_items(value)
    roles = [chosen(item, TRACERS, synonyms, "a tracer's role") for item in items]
    return tuple(role for role in TRACERS if role in roles)


def _as_for_eddies(name: str) -> Any:
    (one,) = EddySettings.declared(name)
    return setting(one.value, one.kind, f"Used with --tracers buoyancy. {one.help}", one.otherwise)


FACTORS = Kind(parse_factors, "int | str | Iterable[int]")
CLOSURE = Kind(lambda closure: closure, "str | Callable[..., Any]")


def _regions(value: Any) -> Any:
    """Check only the type. The regions are read once the grid is known."""
    if isinstance(value, str | os.PathLike | Mapping) or (hasattr(value, "dims") and hasattr(value, "dtype")):
        return value
    raise InputError("Give a YAML or NetCDF file, a mapping of names to windows, or a mask as a DataArray.")


@dataclass(frozen=True, kw_only=True)
class ScoringSettings(Settings):
    """Which cells and snapshots are scored together."""

    margin: float = setting(
        "LENGTH",
        length("100km", "not negative"),
        "Exclude cells within this distance of a coast or open edge from the interior statistics.",
        "100km",
        default=100e3,
    )
    score_regions: Any = setting(
        "FILE",
        Kind(_regions, "str | os.PathLike[str] | Mapping[str, Any] | Any"),
        "Also score these regions: a YAML file of names and windows, or a NetCDF mask with flag_meanings.",
    )
    score_seasons: bool = switch("Also score each season.")


@dataclass(frozen=True, kw_only=True)
class DiagnosisSettings(ScoringSettings):
    factors: tuple[int, ...] | None = setting(
        "N,…",
        FACTORS,
        "The coarsening factors, in fine cells per side, such as 2-12 or 2,4,8. Factor 1 keeps the model's own grid.",
        "2-12, except those too large for the grid",
    )
    scheme: tuple[str, ...] = setting(
        "NAME,…",
        Kind(_schemes, "str | Iterable[str]"),
        f"How to coarse-grain: {', '.join(SCHEME_TABLE)}. The name all means {', '.join(MAIN_SCHEMES)}.",
        default=("centered",),
    )
    filter_ratio: float = setting(
        "CELLS",
        Kind(_filter_ratio, "float | str"),
        "The filter width of the filtered scheme, in coarse cells. Use 0 for no filter.",
        default=3.0,
    )
    weighting: str = setting(
        "area|thickness",
        choice(("area", "thickness")),
        "Whether the filtered scheme weights by area alone, or also by layer thickness.",
        default="area",
    )
    coast: str = setting(
        "drop|wet",
        choice(("drop", "wet")),
        "Whether centered and cgrid drop cells whose stencil touches land, or keep all that are over half ocean.",
        default="drop",
    )
    closure: tuple[Any, ...] = setting(
        "NAME,…",
        several(CLOSURE),
        "The closures to test: names, all, library, a .nc, .onnx or .yaml file, or module:function.",
        default=("sw_ws",),
    )
    min_cells: int = setting(
        "N",
        count(0, 10**9),
        "The fewest interior cells that a factor needs to enter the fit of κ to area.",
        default=30,
    )
    tracers: tuple[str, ...] = setting(
        "ROLE,…",
        Kind(_tracers, "str | Iterable[str]"),
        f"The tracers whose fluxes and closures are scored: {', '.join(TRACERS)}.",
        default=(),
    )
    equation_of_state: str | None = _as_for_eddies("equation_of_state")
    thermal_expansion: float | None = _as_for_eddies("thermal_expansion")
    haline_contraction: float | None = _as_for_eddies("haline_contraction")
    coarse_viscosity: float | None = setting(
        "M2/S",
        number("400, in m²/s", "not negative", metres=2, seconds=-1),
        "The coarse model's viscosity.",
        "n times the fine viscosity, or equal to it for subfilter",
    )
    rank: bool = switch("Add rank correlations.")
    fields: bool = switch("Store the coarse fields of every snapshot.")
    split: bool = switch("Split the advective eddy source into its truncation and eddy parts.")
    transfers: bool = switch("Add energy and enstrophy transfers, spectra and stress ellipses.")

    @property
    def buoyancy_settings(self) -> dict[str, Any]:
        """The settings of the equation of state that were given."""
        return {name: getattr(self, name) for name in BUOYANCY_SETTINGS if getattr(self, name) is not None}

    def check(self) -> None:
        EddySettings(**self.buoyancy_settings)
        others = [name for name in self.scheme if not SCHEME_TABLE[name].advective_only]
        if self.weighting == "thickness" and others:
            raise InputError(
                f"--weighting thickness is not defined for {', '.join(others)}, whose viscous, Coriolis and pressure "
                "terms assume levels of uniform thickness. Use --scheme filtered alone."
            )
        if self.buoyancy_settings and "buoyancy" not in self.tracers:
            raise InputError(
                f"{next(iter(self.buoyancy_settings))} is used only for the flux of buoyancy. Add --tracers buoyancy."
            )
