"""Reads `online.zarr`, and selects the runs that the tables and figures show."""

import math
from dataclasses import dataclass
from itertools import product
from typing import Any

import xarray as xr

from coarsegrain.io import store
from coarsegrain.io.location import Location
from coarsegrain.report.common import text
from coarsegrain.report.common.figure import COLOURS

MOST_SHOWN = 6  # closures in one map or spectrum
CONTROL, CONTROL_COLOUR = "none", "0.55"
MOST_SWEEPS = 12  # figures of the scores against the coefficient
MARKERS = "osD^v<>"
# name: (symbol, units)
FRICTION = {
    "viscosity": ("ν", " (m² s⁻¹)"),
    "hyperviscosity": ("ν₄", " (m⁴ s⁻¹)"),
    "smagorinsky": ("C_S", ""),
}
Row = dict[str, Any]
Curves = dict[str, list[Row]]  # by label


@dataclass(frozen=True)
class Shown:
    label: str
    colour: str
    fields: xr.Dataset


class Results:
    def __init__(self, folder: Location) -> None:
        self.tree = store.load_tree(folder / "online.zarr")
        table = self.tree.to_dataset()
        self.attrs = table.attrs
        self.rows: list[Row] = [row | {"row": at} for at, row in enumerate(records(table))]
        self.factors = sorted({row["factor"] for row in self.rows})
        self.closures = list(dict.fromkeys(row["closure"] for row in self.rows if row["closure"] != CONTROL))
        # The kinds of friction that take several values at one factor. Older stores do not record friction.
        self.varied = {
            factor: [name for name in FRICTION if len({row.get(name) for row in self.ranked(factor)}) > 1]
            for factor in self.factors
        }
        for row in self.rows:
            row["friction"] = {name: row[name] for name in self.varied[row["factor"]]}

    def ranked(self, factor: int) -> list[Row]:
        """By the error of the mean flow, and last those that blew up."""
        rows = [row for row in self.rows if row["factor"] == factor]
        return sorted(rows, key=lambda row: math.inf if blew_up(row) else row["mean_error"])

    def controls(self, factor: int) -> list[Row]:
        return [row for row in self.ranked(factor) if row["closure"] == CONTROL]

    def control(self, factor: int) -> Row:
        """The control run with the least error in the mean flow."""
        return self.controls(factor)[0]

    def best(self, factor: int) -> dict[str, Row]:
        """Each closure at its best coefficient and friction, in the order of the ranking."""
        best: dict[str, Row] = {}
        for row in self.ranked(factor):
            if not blew_up(row):
                best.setdefault(row["closure"], row)
        return best

    def shown(self, factor: int) -> list[Shown]:
        """The fine run, the control run, and the best closures."""
        best, group = self.best(factor), self.tree[f"n{factor}"]
        control = [best.pop(CONTROL)] if CONTROL in best else []
        rows = control + sorted(list(best.values())[:MOST_SHOWN], key=lambda row: row["row"])
        return [
            Shown("fine run", "black", group["reference"].to_dataset()),
            *(
                Shown(label(row), self.colour(row["closure"]), group["runs"].to_dataset().sel(run=row["row"]))
                for row in rows
            ),
        ]

    def against_coefficient(self, factor: int) -> dict[str, Curves]:
        """Curves through the control at zero, by figure. Closures with coefficients of order one share a figure."""
        figures: dict[str, Curves] = {"coefficient": {}}
        for name, control in product(self.closures, self.controls(factor)):
            rows = [row for row in self.ranked(factor) if row["closure"] == name]
            if own := [row for row in rows if row["friction"] == control["friction"]]:
                is_small = max(abs(row["coefficient"]) for row in rows) <= 10
                curves = figures.setdefault("coefficient" if is_small else f"coefficient-{name}", {})
                curves[name + _friction_words(control)] = [*own, control]
        return {name: curves for name, curves in list(figures.items())[: MOST_SWEEPS + 1] if curves}

    def against_friction(self, factor: int, name: str) -> Curves:
        """A curve for each closure, coefficient and value of the other kinds of friction."""
        curves: Curves = {}
        for row in self.rows:
            if row["factor"] == factor:
                curves.setdefault(label(row, without=name), []).append(row)
        return curves

    def offline_pairs(self) -> list[tuple[Row, Row]]:
        """Each offline fit, with the run whose coefficient is nearest to it."""
        pairs = []
        for fit in records(self.tree["offline"].to_dataset()) if "offline" in self.tree.children else []:
            if rows := [row for row in self.ranked(fit["factor"]) if row["closure"] == fit["closure"]]:
                pairs.append((fit, min(rows, key=lambda row: abs(row["coefficient"] - fit["coefficient"]))))
        return pairs

    def colour(self, closure: str) -> str:
        """Black is the fine run's."""
        if closure == CONTROL:
            return CONTROL_COLOUR
        return COLOURS[self.closures.index(closure) % (len(COLOURS) - 1)]

    def marker(self, closure: str) -> str:
        return "o" if closure == CONTROL else MARKERS[self.closures.index(closure) % len(MARKERS)]


def records(table: xr.Dataset) -> list[Row]:
    columns = {str(name): values.values.tolist() for name, values in table.data_vars.items()}
    return [dict(zip(columns, row, strict=True)) for row in zip(*columns.values(), strict=True)]


def blew_up(row: Row) -> bool:
    return math.isfinite(row["blew_up_day"])


def label(row: Row, without: str = "") -> str:
    if row["closure"] == CONTROL:
        return "control run" + _friction_words(row, without)
    return f"{row['closure']} at {text.significant(row['coefficient'])}" + _friction_words(row, without)


def _friction_words(row: Row, without: str = "") -> str:
    return "".join(
        f", {FRICTION[name][0]} = {value:g}" for name, value in row["friction"].items() if name != without
    )


def verdict(row: Row) -> str:
    return f"blew up by day {row['blew_up_day']:.0f}" if blew_up(row) else row["verdict"]
