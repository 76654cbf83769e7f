"""The runs' curves over each other."""

from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from coarsegrain.report.common import text
from coarsegrain.report.common.figure import panels, title_panels
from coarsegrain.report.compare.runs import Runs
from coarsegrain.report.offline import plot
from coarsegrain.report.offline.case import ENDS, Case
from coarsegrain.report.offline.estimates import Estimate

_SKILLS = {
    "correlation_mean": "mean correlation",
    "variance_explained": "share of variance explained",
    "momentum_r2_best": "R² for u and v",
}
_WIDEST_LINEAR = 4  # a ratio of the runs' largest areas, beyond which the finer run would be lost near zero


def scaling(runs: Runs, cases: list[Case]) -> Figure:
    first = cases[0]
    figure, axes = panels(1 + first.is_area, 2, 3.2)
    area_unit = max(case.area_unit for case in cases)
    unit = plot.readable(area_unit if first.is_area else first.unit, [case.get("kappa") for case in cases])
    for at, (case, label) in enumerate(zip(cases, runs.labels, strict=True)):
        style, area = plot.line_style(at), case.get("area") / area_unit.size
        _draw(axes[0], area, case, "kappa", unit.size, label=label, **style)
        if case.is_area:
            _draw(axes[1], area, case, "kappa_over_area", 1.0, **style)
        if case.is_area and not case.fault:
            fitted = case.at("kappa_per_area") * case.get("area")[case.used]
            axes[0].plot(
                area[case.used], fitted / unit.size, ":", color=style["color"], label=f"fit, {label}"
            )
    drawn = (case.get("area")[np.isfinite(case.get("kappa"))] for case in cases)
    tops = [areas.max() for areas in drawn if areas.size]
    for ax in axes:
        ax.set_xlabel(f"gridbox area ΔX² ({area_unit.name})")
        plot.zero_line(ax)
        if tops and max(tops) > _WIDEST_LINEAR * min(tops):
            ax.set_xscale("log")
        else:
            ax.set_xlim(left=0)
    axes[0].set_ylabel(text.labelled(first.symbol, unit.name))
    if first.is_area:
        axes[1].set_ylabel(f"{first.symbol} / ΔX²")
    if first.is_area and first.published is not None:
        axes[1].axhline(first.published, **plot.PUBLISHED, label="published")
    title_panels(axes, ["Coefficient", "Over gridbox area"][: len(axes)])
    plot.finish(figure, axes, 3)
    return figure


def momentum(runs: Runs, cases: list[Case]) -> Figure:
    first, name = cases[0], runs.estimates(cases)[0].name
    figure, (coefficient, score) = panels(2, 2, 3.0)
    for ax in (coefficient, score):
        factors = plot.factor_axis(ax, first)
    for at, (case, label) in enumerate(zip(cases, runs.labels, strict=True)):
        usable = np.array([Estimate(case, n, True).is_usable for n in case.factors])
        for ax, key in ((coefficient, name), (score, "momentum_r2_best")):
            numbers = [case.get(key + end) for end in ENDS]
            plot.marked(ax, factors, numbers, usable, "not usable", label=label, **plot.line_style(at))
    coefficient.set_ylabel(first.coefficient_label)
    score.set_ylabel("R² for u and v")
    title_panels([coefficient, score], ["Coefficient", "Skill"])
    plot.finish(figure, [coefficient, score], 3)
    return figure


def skill(runs: Runs, cases: list[Case]) -> Figure:
    first = cases[0]
    shown = [key for key in _SKILLS if any(np.isfinite(case.get(key)).any() for case in cases)]
    shown = shown or ["correlation_mean"]
    figure, axes = panels(len(shown), 3, 2.9)
    for ax, key in zip(axes, shown, strict=True):
        factors = plot.factor_axis(ax, first)
        for at, (case, label) in enumerate(zip(cases, runs.labels, strict=True)):
            _draw(ax, factors, case, key, 1.0, label=label, **plot.line_style(at))
        if first.has_null and key == "correlation_mean":
            ax.plot(factors, first.get("null_correlation"), **plot.NULL, label="white noise")
        ax.set_ylabel(_SKILLS[key])
    title_panels(axes, ["u and v" if key.startswith("momentum") else first.target_name for key in shown])
    plot.finish(figure, axes, 3)
    return figure


def _draw(ax: Axes, x: np.ndarray, case: Case, name: str, size: float, **style: Any) -> None:
    """Only the factors that this run has, so that its curve is unbroken."""
    own = np.isfinite(case.get("area"))
    full = case.used | (not case.used.any())
    numbers = [case.get(name + end)[own] / size for end in ENDS]
    plot.marked(ax, x[own], numbers, full[own], "left out of the fit", **style)
