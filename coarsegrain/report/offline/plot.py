"""Helpers that draw statistics as curves with their intervals, shared with the report of `compare`."""

import math
from collections.abc import Iterable
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.lines import Line2D

from coarsegrain.report.common import text
from coarsegrain.report.common.figure import COLOURS, say_empty
from coarsegrain.report.offline.case import ENDS, Case, Unit
from coarsegrain.report.offline.results import TRACER_CLOSURES, Results

PUBLISHED: dict[str, Any] = {"color": "0.25", "linestyle": "--", "linewidth": 0.9}
NULL: dict[str, Any] = {"color": "0.25", "linestyle": ":", "linewidth": 1.2, "marker": "x"}
_MARKERS = "os^Dv"


def line_style(at: int) -> dict[str, Any]:
    """Black is kept for what is diagnosed. Beyond six curves the colours repeat, with other markers and lines."""
    colours = COLOURS[:-1]
    style = {"color": colours[at % len(colours)], "marker": _MARKERS[at % len(_MARKERS)]}
    return style if at < len(colours) else style | {"linestyle": "-."}


def closure_style(results: Results, closure: str) -> dict[str, Any]:
    """The same in every figure of a report."""
    return line_style([*results.closures, *TRACER_CLOSURES].index(closure))


def grey(at: int) -> dict[str, Any]:
    """For further curves of one closure, which must not take the colour of another."""
    return {"color": str(0.15 * (at % 5)), "marker": "v<>^D"[at % 5], "linewidth": 0.8}


def with_bars(ax: Axes, x: np.ndarray, case: Case, name: str, size: Any = 1.0, **style: Any) -> None:
    """A statistic by factor. Those with too few cells for the fit to area are hollow."""
    fewest = case.attrs.get("min_cells", 0)
    if name.startswith("momentum"):
        full, meaning = case.get("momentum_cells") >= fewest, "few cells"
    else:
        full, meaning = case.used if "kappa" in case.group else np.full(len(x), True), "left out of the fit"
    marked(ax, x, [case.get(name + end) / size for end in ENDS], full, meaning, **style)


def marked(
    ax: Axes,
    x: np.ndarray,
    numbers: Any,
    full: np.ndarray,
    hollow_means: str,
    sideways: bool = False,
    **style: Any,
) -> None:
    """Draw values and their intervals, hollow wherever `full` is false. `sideways`, x is the vertical axis."""
    value, low, high = numbers
    points = np.array([value, x] if sideways else [x, value])
    (line,) = ax.plot(*points, **style)
    (ax.hlines if sideways else ax.vlines)(x, low, high, color=line.get_color(), linewidth=1.0, zorder=3)
    if (hollow := ~full & np.isfinite(value)).any():
        look: dict[str, Any] = {"linestyle": "none", "markerfacecolor": "white", "markersize": 5}
        ax.plot(*points[:, hollow], color=line.get_color(), marker=line.get_marker(), zorder=4, **look)
        ax.plot([], [], color="0.3", marker="o", label=hollow_means, **look)


def readable(unit: Unit, values: Iterable[np.ndarray]) -> Unit:
    """The unit times a power of ten that leaves short numbers on an axis."""
    sizes = np.abs(np.concatenate([np.ravel(array) for array in values])) / unit.size
    top = sizes[np.isfinite(sizes)].max(initial=0)
    if not top or 0.01 <= top < 1e5:
        return unit
    exponent = math.floor(math.log10(top))
    return Unit(unit.size * 10.0**exponent, f"{text.power_of_ten(exponent)} {unit.name}".strip())


def area_axis(ax: Axes, case: Case) -> np.ndarray:
    """Put gridbox area on the x axis, from zero, and give each factor's."""
    area = case.get("area") / case.area_unit.size
    ax.set_xlabel(f"gridbox area ΔX² ({case.area_unit.name})")
    ax.set_xlim(0, 1.06 * (area[np.isfinite(area)].max(initial=0) or 1))
    return area


def factor_axis(ax: Axes, case: Case) -> np.ndarray:
    """Put the factors on the x axis, mark zero on the y axis, and return the factors."""
    zero_line(ax)
    ax.set_xlabel("factor n")
    ax.set_xticks(case.factors[:: -(-len(case.factors) // 12)])
    return np.array(case.factors)


def zero_line(ax: Axes) -> None:
    ax.axhline(0, color="0.75", linewidth=0.6, zorder=0)


def finish(figure: Figure, axes: list[Axes], columns: int = 4) -> None:
    """One key under all panels, and a word in those that have nothing to show."""
    keys: dict[str, Any] = {}
    for ax in axes:
        handles, labels = ax.get_legend_handles_labels()
        keys |= dict(zip(labels, handles, strict=True))
        shown = [
            line for line in ax.lines if line.get_zorder() > 0 and line.get_linestyle() not in ("--", ":")
        ]
        if not any(np.isfinite(np.asarray(line.get_xydata())).all(axis=1).any() for line in shown):
            say_empty(ax)
    # What explains the hollow marks goes last.
    hollow = [
        name for name, key in keys.items() if isinstance(key, Line2D) and key.get_markerfacecolor() == "white"
    ]
    keys = {name: keys[name] for name in sorted(keys, key=hollow.__contains__)}
    if keys:
        columns = columns if figure.get_figwidth() > 5 else 2
        figure.legend(list(keys.values()), list(keys), loc="outside lower center", ncols=columns)
