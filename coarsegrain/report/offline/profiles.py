"""The figures that show how the quoted coefficient and its skill vary with factor, latitude, depth and region."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator

from coarsegrain.report.common import text
from coarsegrain.report.common.figure import panels, title_panels
from coarsegrain.report.offline import plot
from coarsegrain.report.offline.case import ALL, ENDS, Unit
from coarsegrain.report.offline.estimates import Estimate
from coarsegrain.report.offline.results import Results

MOST_CURVES = 5  # closures in one panel
MOST_REGIONS = 30
_FACTORS_SHOWN = (2, 4, 8)  # by latitude
_NOT_USABLE = "not recommended"


def by_factor(results: Results, schemes: list[str]) -> Figure:
    figure, axes = panels(2 * len(schemes), 2, 2.3 + 0.5 / len(schemes))
    for scheme, skill, coefficient in zip(schemes, axes[::2], axes[1::2], strict=True):
        shown = results.ranked_by_momentum(scheme)[:MOST_CURVES]
        for ax in (skill, coefficient):
            factors = plot.factor_axis(ax, results.main)
        size, label = _coefficient_axis(shown[0])
        for one in shown:
            style = plot.closure_style(results, one.case.closure)
            plot.with_bars(skill, factors, one.case, "momentum_r2_best", label=one.case.closure, **style)
            if _shares_axis(one, shown[0]):
                plot.with_bars(coefficient, factors, one.case, one.name, size, **style)
        skill.set_ylabel("R² for u and v")
        coefficient.set_ylabel(label)
    title_panels(axes, [f"{what}, {scheme}" for scheme in schemes for what in ("Skill", "Coefficient")])
    plot.finish(figure, axes)
    return figure


def by_latitude(results: Results) -> Figure:
    """The leading closure at a few factors, beside whatever else varies with latitude and may explain a trend."""
    case, estimate = results.main, results.estimate(results.main)
    cells, fewest = "momentum_cells" if estimate.is_of_momentum else "cells", case.attrs["min_cells"]
    # A factor with few cells in every band is noise, and would set the scale for the others.
    factors = {results.n, *map(results.nearest_factor, _FACTORS_SHOWN)}
    full = {n: results.bands(case, cells, n) >= fewest for n in sorted(factors)}
    full = {n: flags for n, flags in full.items() if n == results.n or flags.any()}
    aspect_ratio = results.bands(case, "aspect_ratio", results.n)
    over_radius = results.bands(case, "spacing_over_radius", results.n)
    shown = {
        "Coefficient": True,
        "Skill": estimate.is_of_momentum,
        "Cell shape": (np.abs(np.log(aspect_ratio)) > 0.02).any(),
        "Against the deformation radius": np.isfinite(over_radius).any(),
    }
    titles = [title for title, is_shown in shown.items() if is_shown]
    figure, axes = panels(len(titles), 3 if len(titles) == 3 else 2, 2.8)
    panel, (size, label) = dict(zip(titles, axes, strict=True)), _coefficient_axis(estimate)
    for each in axes:
        y = _band_axis(each, results)
    for n, flags in full.items():
        style = (
            plot.closure_style(results, case.closure) if n == results.n else plot.grey(list(full).index(n))
        )
        numbers = [results.bands(case, estimate.name + end, n) / size for end in ENDS]
        plot.marked(axes[0], y, numbers, flags, "few cells", label=results.factor_name(n), **style)
        if ax := panel.get("Skill"):
            skill = [results.bands(case, "momentum_r2_best" + end, n) for end in ENDS]
            plot.marked(ax, y, skill, flags, "few cells", **style)
            ax.set_ylabel("R² for u and v")
        if ax := panel.get("Against the deformation radius"):
            ratio = results.bands(case, "spacing_over_radius", n)
            points: dict[str, Any] = style | {"linestyle": "none"}
            plot.marked(ax, ratio, numbers, flags, "few cells", **points)
            ax.set(xlabel="ΔX / deformation radius", ylabel=label)
    if ax := panel.get("Cell shape"):
        ax.plot(y, aspect_ratio, color="black", marker=".")
        ax.axhline(1, color="0.75", linewidth=0.6, zorder=0)
        ax.set_ylabel("aspect ratio Δy / Δx")
    plot.zero_line(axes[0])
    if case.is_area and case.published is not None:
        axes[0].axhline(case.published, **plot.PUBLISHED, label="published")
    axes[0].set_ylabel(label)
    title_panels(axes, titles)
    plot.finish(figure, axes, 5)
    return figure


def _band_axis(ax: Axes, results: Results) -> np.ndarray:
    centres = results.case(results.main.scheme, name="profiles").group.select("band")
    if results.has_latitudes:
        ax.set_xlabel("latitude (°N)")
        return centres
    in_km = np.abs(centres).max() >= 5e3
    ax.set_xlabel("y (km)" if in_km else "y (m)")
    return centres / (1e3 if in_km else 1)


def by_depth(results: Results) -> Figure:
    """A row for each scheme. The closures drawn include the best one at each level, as far as there is room."""
    figure, axes = panels(2 * len(results.schemes), 2, 2.6 + 0.6 / len(results.schemes), sharey=True)
    group = results.main.group
    has_depth = "depth" in group and np.isfinite(group.select("depth")).all()
    depth = group.select("depth" if has_depth else "level")
    order = np.argsort(depth).tolist()
    for scheme, *pair in zip(results.schemes, axes[::2], axes[1::2], strict=True):
        winners = [results.ranked(scheme, level=level)[0] for level in order]
        names = [results.main.closure, *(one.case.closure for one in winners + results.ranked(scheme))]
        shown = [results.estimate(results.case(scheme, name)) for name in dict.fromkeys(names)][:MOST_CURVES]
        for one in shown:
            levels = [one.within(level=level) for level in order]
            style = plot.closure_style(results, one.case.closure)
            _draw_estimates(pair, depth[order], levels, shown[0], label=one.case.closure, **style)
            if one.case.has_null:
                null = [level.case.at("null_slope_per_area", one.n) for level in levels]
                pair[0].plot(null, depth[order], **plot.NULL, label="white noise")
        _label_estimates(pair, shown[0])
        pair[0].set_ylabel("depth (m)" if has_depth else "level")
    axes[0].yaxis.set_inverted(True)
    axes[0].yaxis.set_major_locator(MaxNLocator(6, integer=not has_depth))
    title_panels(
        axes, [f"{what}, {scheme}" for scheme in results.schemes for what in ("Coefficient", "Skill")]
    )
    plot.finish(figure, axes)
    return figure


def by_region(results: Results) -> Figure:
    regions, seasons = [ALL, *results.labels("region")][:MOST_REGIONS], [ALL, *results.labels("season")]
    estimate, rows = results.estimate(results.main), np.arange(len(regions))
    figure, axes = panels(2, 2, 1.3 + len(regions) * (0.12 + 0.08 * len(seasons)), sharey=True)
    for at, season in enumerate(seasons):
        style = plot.grey(at) if at else plot.closure_style(results, results.main.closure)
        style |= {"linestyle": "none", "label": season if at else "whole record"}
        parts = [estimate.within(region=region, season=season) for region in regions]
        _draw_estimates(axes, rows + 0.7 * ((at + 0.5) / len(seasons) - 0.5), parts, estimate, **style)
    _label_estimates(axes, estimate)
    axes[0].set_yticks(rows, ["whole domain", *(name[:30] for name in regions[1:])])
    axes[0].set(ylim=(len(regions) - 0.5, -0.5), ylabel="region")
    title_panels(axes, ["Coefficient", "Skill"])
    plot.finish(figure, axes)
    return figure


def forward_selection(results: Results, scheme: str) -> Figure:
    fit = results.joint(scheme)
    added = [at for at in fit("selection_closure") if at >= 0]
    names, steps = fit("closure"), np.arange(1, len(added) + 1)
    figure, (ax,) = panels(1, 1, 3.8)
    figure.set_figwidth(6.0)
    skill = [fit("selection_r2_held_out" + end)[: len(added)] for end in ENDS]
    style: dict[str, Any] = {"color": "black", "marker": "o", "label": "held out"}
    plot.marked(ax, steps, skill, np.isfinite(fit("selection_coefficient")[added]), "not kept", **style)
    ax.plot(steps, fit("selection_r2")[: len(added)], ":", color="0.4", label="in sample")
    for one in [one for one in results.ranked_by_momentum(scheme) if one.case.published is not None][:3]:
        name, colour = one.case.closure, plot.closure_style(results, one.case.closure)["color"]
        alone = fit("momentum_r2_held_out_alone")[list(names).index(name)]
        ax.axhline(alone, color=colour, linestyle="--", linewidth=0.9, label=f"{name} alone")
    ax.set_xticks(steps, [f"{step}. {names[at]}" for step, at in zip(steps, added, strict=True)], rotation=90)
    ax.set(xlabel="number of terms, and the term added", ylabel="R² for u and v")
    title_panels([ax], ["Forward selection"])
    plot.finish(figure, [ax], 3)
    return figure


def _shares_axis(estimate: Estimate, leader: Estimate) -> bool:
    return estimate.case.closure == leader.case.closure or (estimate.case.is_area and leader.case.is_area)


def _coefficient_axis(leader: Estimate) -> tuple[float, str]:
    """The size of the axis's unit, and its label."""
    case = leader.case
    unit = Unit(1.0, "") if case.is_area else plot.readable(leader.unit, [np.array(leader.value)])
    return unit.size, f"{case.symbol} / ΔX²" if case.is_area else text.labelled(case.symbol, unit.name)


def _draw_estimates(
    axes: Sequence[Axes], y: np.ndarray, estimates: list[Estimate], leader: Estimate, **style: Any
) -> None:
    """Draw the coefficients on the first axes, if they are in the leader's units, and their skill on the second."""
    usable = np.array([one.is_usable for one in estimates])
    skill = [
        (one.skill, *(one.case.at("momentum_r2_best" + end, one.n) for end in ENDS[1:])) for one in estimates
    ]
    skills = np.array(skill).T * [[1], *[[1 if leader.is_of_momentum else np.nan]] * 2]
    plot.marked(axes[1], y, skills, usable, _NOT_USABLE, sideways=True, **style)
    if _shares_axis(estimates[0], leader):
        numbers = np.array([one.numbers for one in estimates]).T / _coefficient_axis(leader)[0]
        plot.marked(axes[0], y, numbers, usable, _NOT_USABLE, sideways=True, **style)


def _label_estimates(axes: Sequence[Axes], leader: Estimate) -> None:
    axes[0].set_xlabel(_coefficient_axis(leader)[1])
    axes[1].set_xlabel(
        "R² for u and v" if leader.is_of_momentum else f"variance of {leader.case.target_name} explained"
    )
    for ax in axes:
        ax.axvline(0, color="0.75", linewidth=0.6, zorder=0)
    if leader.case.is_area and leader.case.published is not None:
        axes[0].axvline(leader.case.published, **plot.PUBLISHED, label=f"published for {leader.case.closure}")
