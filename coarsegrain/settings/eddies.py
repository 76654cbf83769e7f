"""The settings of `coarsegrain eddies`."""

from dataclasses import dataclass
from typing import Any

from coarsegrain.errors import InputError
from coarsegrain.settings.declaration import Settings, setting
from coarsegrain.settings.parsing.kinds import Kind, choice, chosen, length, number, several
from coarsegrain.settings.parsing.quantities import list_items

PARTS = ("geometry", "gm_redi", "backscatter")


def _parts(value: Any) -> tuple[str, ...]:
    names = {chosen(item, PARTS, {"all": "all"}, "a part") for item in list_items(value)}
    return tuple(part for part in PARTS if names & {part, "all"})


@dataclass(frozen=True, kw_only=True)
class EddySettings(Settings):
    parts: tuple[str, ...] = setting(
        "NAME,…",
        Kind(_parts, "str | Iterable[str]"),
        f"What to diagnose: {', '.join(PARTS)}.",
        "all",
        default=PARTS,
    )
    mean: str = setting(
        "KIND",
        choice(("time", "monthly", "drift")),
        "The mean that defines the eddies: time (a time mean), monthly (a climatology) or drift (a linear trend).",
        default="time",
    )
    equation_of_state: str | None = setting(
        "NAME",
        choice(("linear", "teos10", "teos10_model")),
        "The equation of state: linear, teos10 (potential temperature, practical salinity) "
        "or teos10_model (Conservative Temperature, Absolute Salinity).",
        "from the input",
    )
    thermal_expansion: float | None = setting(
        "1/K",
        number("2e-4, in 1/K", "any"),
        "The coefficient α of a linear equation of state.",
        "from the input",
    )
    haline_contraction: float | None = setting(
        "KG/G",
        number("7.4e-4, in kg/g", "any"),
        "The coefficient β of a linear equation of state.",
        "from the input",
    )
    gravity: float | None = setting(
        "M/S2",
        number("9.81, in m/s²", metres=1, seconds=-2),
        "The acceleration of gravity.",
        "from the input, else 9.81",
    )
    reference_density: float | None = setting(
        "KG/M3", number("1025, in kg/m³"), "The reference density ρ₀.", "from the input, else 1025"
    )
    reduced_gravity: tuple[float, ...] | None = setting(
        "M/S2,…",
        several(number("0.034,0.018, one for each interface", metres=1, seconds=-2)),
        "The reduced gravity g′ at each interface between layers, from the top.",
        "from the input",
    )
    filter_width: float = setting(
        "LENGTH",
        length("200km"),
        "The width of the running-mean filter that defines the eddies for backscatter.",
        "200km",
        default=200e3,
    )
    min_stratification: float = setting(
        "1/S2",
        number("1e-8, in 1/s²", seconds=-2),
        "Mask slopes and diffusivities where the mean ∂b/∂z is below this.",
        "1e-8",
        default=1e-8,
    )
    max_slope: float = setting(
        "SLOPE",
        number("0.01"),
        "Mask slopes and diffusivities where mean isopycnals are steeper than this.",
        default=0.01,
    )
    min_gradient: float = setting(
        "FRACTION",
        number("0.1", "not negative"),
        "Mask a diffusivity where its mean gradient is below this fraction of the level's average.",
        default=0.1,
    )

    def check(self) -> None:
        linear = self.thermal_expansion is not None or self.haline_contraction is not None
        if linear and self.equation_of_state not in (None, "linear"):
            raise InputError(
                "thermal_expansion and haline_contraction apply to a linear equation of state, but it is set to "
                f"{self.equation_of_state}. Keep one or the other."
            )
