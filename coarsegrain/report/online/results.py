"""Reads `online.zarr`, and selects the runs that the tables and figures show."""

import math
from dataclasses import dataclass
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
Row = dict[str, Any]


@dataclass(frozen=True)
class Shown:
    label: str
    colour: str
    fields: xr.Dataset


class Results:
    def __init__(self, folder: Location) -> None:
        self.tree = store.open_tree(folder / "online.zarr").load()
        table = self.tree.to_dataset()
        self.attrs = table.attrs
        self.rows: list[Row] = [row | {"row": at} for at, row in enumerate(records(table))]
        self.factors = sorted({row["factor"] for row in self.rows})
        self.closures = list(dict.fromkeys(row["closure"] for row in self.rows if row["closure"] != CONTROL))

    def ranked(self, factor: int) -> list[Row]:
        """By the error of the mean flow, and last those that blew up."""
        rows = [row for row in self.rows if row["factor"] == factor]
        return sorted(rows, key=lambda row: math.inf if blew_up(row) else row["mean_error"])

    def control(self, factor: int) -> Row:
        return next(row for row in self.ranked(factor) if row["closure"] == CONTROL)

    def best(self, factor: int) -> dict[str, Row]:
        """Each closure at its best coefficient, in the order of the ranking."""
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

    def sweeps(self, factor: int) -> dict[str, dict[str, list[Row]]]:
        """Each closure's runs, grouped by figure. Closures with coefficients of order one share a figure."""
        groups: dict[str, dict[str, list[Row]]] = {"coefficient": {}}
        for name in self.closures:
            if rows := [row for row in self.ranked(factor) if row["closure"] == name]:
                is_small = max(abs(row["coefficient"]) for row in rows) <= 10
                groups.setdefault("coefficient" if is_small else f"coefficient-{name}", {})[name] = rows
        return {name: group for name, group in list(groups.items())[: MOST_SWEEPS + 1] if group}

    def offline_pairs(self) -> list[tuple[Row, Row]]:
        """Each offline fit, with the run whose coefficient is nearest to it."""
        pairs = []
        for fit in records(self.tree["offline"].to_dataset()) if "offline" in self.tree.children else []:
            if rows := [row for row in self.ranked(fit["factor"]) if row["closure"] == fit["closure"]]:
                pairs.append((fit, min(rows, key=lambda row: abs(row["coefficient"] - fit["coefficient"]))))
        return pairs

    def colour(self, closure: str) -> str:
        """Black is the fine run's."""
        return (
            CONTROL_COLOUR
            if closure == CONTROL
            else COLOURS[self.closures.index(closure) % (len(COLOURS) - 1)]
        )

    def marker(self, closure: str) -> str:
        return "o" if closure == CONTROL else MARKERS[self.closures.index(closure) % len(MARKERS)]


def records(table: xr.Dataset) -> list[Row]:
    columns = {str(name): values.values.tolist() for name, values in table.data_vars.items()}
    return [dict(zip(columns, row, strict=True)) for row in zip(*columns.values(), strict=True)]


def blew_up(row: Row) -> bool:
    return math.isfinite(row["blew_up_day"])


def label(row: Row) -> str:
    if row["closure"] == CONTROL:
        return "control run"
    return f"{row['closure']} at {text.significant(row['coefficient'])}"


def verdict(row: Row) -> str:
    return f"blew up by day {row['blew_up_day']:.0f}" if blew_up(row) else row["verdict"]
