"""The settings of `coarsegrain cascade`."""

from dataclasses import dataclass

from coarsegrain.settings.declaration import setting
from coarsegrain.settings.offline import ScoringSettings
from coarsegrain.settings.parsing.kinds import length, number, several

MOST_WIDTHS = 16
MOST_STEPS = 500  # of the filter. Each adds a cell to the halo of a tile, and more would not fit in memory


@dataclass(frozen=True, kw_only=True)
class CascadeSettings(ScoringSettings):
    margin: float = setting(
        "LENGTH",
        length("100km", "not negative"),
        "Exclude cells within this distance of a coast or open edge from the curves and totals.",
        "0",
        default=0.0,
    )
    widths: tuple[float, ...] | None = setting(
        "LENGTH,…",
        several(length("50km,100km"), MOST_WIDTHS),
        f"Up to {MOST_WIDTHS} filter widths. Each must span two cells, and need at most {MOST_STEPS} filter steps, "
        "or about 1.1 for each cell that it spans at the finest spacing.",
        "a logarithmic range that suits the grid",
    )
    reference_density: float | None = setting(
        "KG/M3",
        number("1025, in kg/m³"),
        "The density used to convert the total flux to watts.",
        "from the input, else 1025",
    )
