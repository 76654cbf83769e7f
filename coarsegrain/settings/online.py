"""The settings of `coarsegrain online`."""

from dataclasses import dataclass
from typing import Any

from coarsegrain.settings.declaration import Settings, setting
from coarsegrain.settings.offline import CLOSURE, FACTORS, parse_factors
from coarsegrain.settings.parsing.kinds import PLACE, Kind, count, number, several

MOST_YEARS, MOST_MEMBERS, MOST_LISTED = 2000, 100, 100
DEFAULT_CLOSURES = ("pmz14", "pmz14_stochastic", "jansen_held", "sw_ws", "mom6_zb20")
ORIGINS = ("published", "offline")


def _coefficient(item: Any) -> float | str:
    """A number or one of ORIGINS, after "closure=" if it is for that closure alone."""
    closure, _, text = (part.strip() for part in str(item).rpartition("="))
    is_origin = text.lower() in ORIGINS
    value = text.lower() if is_origin else number("0.5, published, offline or zb20=0.5", "any").read(text)
    return f"{closure}={value}" if closure else value


@dataclass(frozen=True, kw_only=True)
class OnlineSettings(Settings):
    closure: tuple[Any, ...] | None = setting(
        "NAME,…",
        several(CLOSURE, MOST_LISTED),
        "The closures to test: any momentum closure, pmz14, pmz14_stochastic, pmz14_conditional, jansen_held, or all.",
        f"those of the offline result, else {', '.join(DEFAULT_CLOSURES)}",
    )
    coefficient: tuple[float | str, ...] | None = setting(
        "VALUE,…",
        several(Kind(_coefficient, "float | str"), MOST_LISTED),
        "The coefficients to try: published, offline, or numbers like kappa_per_area. Write zb20=0.1 for one closure.",
        "published, and also offline if --offline is set",
    )
    factors: tuple[int, ...] = setting(
        "N,…",
        Kind(lambda value: parse_factors(value, MOST_LISTED, 2), FACTORS.accepts),
        "The coarse grid spacings, as multiples of the fine one, such as 4,8,16.",
        default=(4,),
    )
    years: float = setting(
        "YEARS", number("16", le=MOST_YEARS), "The number of years that are scored in each run.", default=16.0
    )
    spin_up: float = setting(
        "YEARS",
        number("8", "not negative", le=MOST_YEARS),
        "The number of years of spin-up from rest.",
        default=8.0,
    )
    members: int = setting(
        "N", count(1, MOST_MEMBERS), "The number of runs of each case, with different seeds.", default=1
    )
    offline: Any = setting(
        "DIR", PLACE, "A result of `run` that supplies coefficients, offline skill and noise."
    )
    reference: Any = setting(
        "STORE",
        PLACE,
        "Your own fine simulation, to score against.",
        "the preset's statistics, which ship with the package",
    )
    reference_from: float | None = setting(
        "DAY",
        number("1000", "not negative"),
        "Leave out the fine run's snapshots before this day.",
        "keep all",
    )
    coarse_hyperviscosity: tuple[float, ...] | None = setting(
        "M4/S,…",
        several(number("5.4e10, in m⁴/s", "not negative", metres=4, seconds=-1), MOST_LISTED),
        "The hyperviscosity ν₄ of the coarse runs. Every combination of the three friction lists is run.",
        "by spacing, after Zanna et al. (2017)",
    )
    coarse_viscosity: tuple[float, ...] | None = setting(
        "M2/S,…",
        several(number("200, in m²/s", "not negative", metres=2, seconds=-1), MOST_LISTED),
        "The Laplacian viscosity ν of the coarse runs.",
        "the fine run's, but at least 200 at spacings of 120 km or more",
    )
    coarse_smagorinsky: tuple[float, ...] | None = setting(
        "C_S,…",
        several(number("0.06", "not negative"), MOST_LISTED),
        "The coefficient of biharmonic Smagorinsky friction in the coarse runs.",
        "the fine run's",
    )
    coarse_time_step: float | None = setting(
        "SECONDS",
        number("3600, in seconds", seconds=1),
        "The longest time step of the coarse runs.",
        "¾ n times the fine one",
    )
