"""The figures that show statistics against the factor, the gridbox area, latitude or depth."""

from dataclasses import replace
from typing import Any

import numpy as np
import xarray as xr
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from coarsegrain.report.common import text
from coarsegrain.report.common.figure import COLOURS, depth_axis, panels, title_panels
from coarsegrain.report.offline import plot
from coarsegrain.report.offline.results import ENDS, PARTS, Case, Results, Unit

MOST_CURVES = 5  # closures in one panel
_FACTORS_SHOWN = (2, 4, 8)  # by latitude
_BINS_SHOWN = (-4, -2, 0, 2, 4)  # of the conditional PDFs, counted from the middle one


def _published_label(case: Case) -> str:
    return f"published, {case.symbol} ≈ {text.significant(case.published)} ΔX²"


def scaling(results: Results) -> Figure:
    case = results.main
    figure, axes = panels(1 + case.is_area, 2, 3.2)
    unit = plot.readable(case.unit, [case.get("slope_quantile")])
    times = case.group.attrs["slope_per_coefficient"]
    for ax, is_scaled in zip(axes, (False, True), strict=False):
        area = plot.area_axis(ax, case)
        size = case.get("area") if is_scaled else np.full(len(area), unit.size)
        _boxes(ax, area, case.get("slope_quantile") / size[:, None])
        plot.with_bars(ax, area, case, "slope_mean", size, color="black", marker="o", label="interior mean")
        ends = np.array(ax.get_xlim())
        shape = np.ones(2) if is_scaled else ends * case.area_unit.size / unit.size
        if case.is_area and not case.fault:
            fitted = case.at("kappa_per_area")
            label = f"fit, {case.symbol} = {text.fixed(fitted)} ΔX²"
            ax.plot(ends, times * fitted * shape, color=COLOURS[0], linewidth=0.9, label=label)
        if case.published is not None:
            style: dict[str, Any] = plot.PUBLISHED | {"color": COLOURS[1], "label": _published_label(case)}
            ax.plot(ends, times * case.published * shape, **style)
        if case.has_null:
            ax.plot(
                area,
                case.get("null_slope_per_area") * case.get("area") / size,
                **plot.NULL,
                label="white noise",
            )
        plot.zero_line(ax)
        ax.set_ylabel(
            f"{case.slope_symbol} / ΔX²" if is_scaled else text.labelled(case.slope_symbol, unit.name)
        )
    title_panels(axes, ["Regression slope", "Slope over gridbox area"][: len(axes)])
    plot.finish(figure, axes)
    return figure


def _boxes(ax: Axes, x: np.ndarray, quantiles: np.ndarray) -> None:
    known = np.isfinite(quantiles).all(axis=1) & np.isfinite(x)
    x, (lowest, lower, median, upper, highest) = x[known], quantiles[known].T
    half = 0.012 * ax.get_xlim()[1]
    ax.vlines(x, lowest, highest, color="0.55", linewidth=0.7, zorder=1)
    ax.bar(x, upper - lower, 2 * half, lower, facecolor="0.88", edgecolor="0.55", linewidth=0.7, zorder=1.2)
    for values, reach in ((lowest, half / 2), (highest, half / 2), (median, half)):
        ax.hlines(values, x - reach, x + reach, color="0.45", linewidth=0.7, zorder=1.4)
    ax.use_sticky_edges = False


def schemes(results: Results) -> Figure:
    main, cases = results.main, results.main_by_scheme
    figure, axes = panels(2 + main.is_area, 3, 2.8)
    unit = plot.readable(main.unit, [case.get("kappa") for case in cases])
    for ax in axes:
        plot.area_axis(ax, main)
        plot.zero_line(ax)
    for at, case in enumerate(cases):
        style, area = plot.line_style(at), case.get("area") / main.area_unit.size
        plot.with_bars(axes[0], area, case, "kappa", unit.size, label=case.scheme, **style)
        plot.with_bars(axes[-1], area, case, "correlation_mean", **style)
        if main.is_area:
            plot.with_bars(axes[1], area, case, "kappa", case.get("area"), **style)
        if case.has_null:
            null = plot.NULL | {"color": style["color"]}
            axes[0].plot(area, case.get("null_slope_per_area") * case.get("area") / unit.size, **null)
            axes[1].plot(area, case.get("null_slope_per_area"), **null, label=f"white noise, {case.scheme}")
            axes[2].plot(area, case.get("null_correlation"), **null)
    if main.published is not None:
        ends = np.array(axes[0].get_xlim())
        axes[0].plot(ends, main.published * ends * main.area_unit.size / unit.size, **plot.PUBLISHED)
        axes[1].axhline(main.published, **plot.PUBLISHED, label=_published_label(main))
    labels = [text.labelled(main.symbol, unit.name), *[f"{main.symbol} / ΔX²"] * main.is_area, "correlation"]
    for ax, label in zip(axes, labels, strict=True):
        ax.set_ylabel(label)
    title_panels(axes, ["Coefficient", *["Over gridbox area"] * main.is_area, "Mean correlation"])
    plot.finish(figure, axes)
    return figure


def momentum(results: Results, schemes: list[str]) -> Figure:
    figure, axes = panels(2 * len(schemes), 2, 2.3 + 0.5 / len(schemes))
    shown = {scheme: results.ranked_by_momentum(scheme)[:MOST_CURVES] for scheme in schemes}
    for scheme, skill, scaling in zip(schemes, axes[::2], axes[1::2], strict=True):
        for ax in (skill, scaling):
            factors = plot.factor_axis(ax, results.main)
            plot.zero_line(ax)
        for case in shown[scheme]:
            style = plot.line_style(results.closures.index(case.closure))
            plot.with_bars(skill, factors, case, "momentum_r2_best", label=case.closure, **style)
            if case.is_area:
                plot.with_bars(scaling, factors, case, "momentum_best_per_area", **style)
        skill.set_ylabel("R² at the best scaling")
        scaling.set_ylabel("best coefficient / ΔX²")
    title_panels(axes, [f"{what}, {scheme}" for scheme in schemes for what in ("Skill", "Scaling")])
    plot.finish(figure, axes)
    return figure


def closures(results: Results) -> Figure:
    figure, axes = panels(len(results.schemes), 2 if len(results.schemes) == 4 else 3, 3.3)
    for ax, scheme in zip(axes, results.schemes, strict=True):
        factors = plot.factor_axis(ax, results.main)
        for at, closure in enumerate(results.stress_closures):
            case = results.case(scheme, closure)
            plot.with_bars(ax, factors, case, "correlation_mean", label=closure, **plot.line_style(at))
        plot.zero_line(ax)
    axes[0].set_ylabel("mean correlation with S_ζ")
    title_panels(axes, results.schemes)
    plot.finish(figure, axes, 6)
    return figure


def _band_axis(ax: Axes, bands: xr.Dataset) -> np.ndarray:
    centres = bands["band"].values
    if bands["band"].attrs.get("units") == "degrees_north":
        ax.set_xlabel("latitude (°N)")
        return centres
    in_km = np.abs(centres).max() >= 5e3
    ax.set_xlabel("y (km)" if in_km else "y (m)")
    return centres / (1e3 if in_km else 1)


def latitude(results: Results) -> Figure:
    case, bands = results.main, results.bands(results.main)
    name, fewest = "kappa_per_area" if case.is_area else "kappa", case.group.attrs["min_cells"]
    unit = plot.readable(case.unit, [bands[name].values])
    size, label = (
        (1.0, f"{case.symbol} / ΔX²") if case.is_area else (unit.size, text.labelled(case.symbol, unit.name))
    )
    has_radius = "spacing_over_radius" in bands
    figure, axes = panels(1 + has_radius, 2, 3.0, sharey=True)
    factors = sorted({results.n, *map(results.nearest_factor, _FACTORS_SHOWN)})
    # A factor with few cells in every band is noise, and would set the scale for the others.
    factors = [n for n in factors if n == results.n or (bands["cells"].sel(factor=n) >= fewest).any()]
    for at, n in enumerate(factors):
        own, style = bands.sel(factor=n), plot.line_style(at)
        numbers, full = [own[name + end].values / size for end in ENDS], own["cells"].values >= fewest
        style["label"] = results.factor_name(n)
        plot.marked(axes[0], _band_axis(axes[0], bands), numbers, full, "few cells", **style)
        if has_radius:
            ratio = own["spacing_over_radius"].values
            plot.marked(axes[1], ratio, numbers, full, "few cells", **style | {"linestyle": "none"})
            axes[1].set_xlabel("ΔX / deformation radius")
    for ax in axes:
        plot.zero_line(ax)
        if case.is_area and case.published is not None:
            ax.axhline(case.published, **plot.PUBLISHED, label="published")
    axes[0].set_ylabel(label)
    title_panels(axes, ["In bands", "Against the deformation radius"][: len(axes)])
    plot.finish(figure, axes, 5)
    return figure


def momentum_by_latitude(results: Results, scheme: str) -> Figure:
    figure, axes = panels(3, 3, 3.0)
    names = ("momentum_r2_best", "momentum_r2_published", "momentum_best_per_area")
    cases = results.ranked_by_momentum(scheme)[:MOST_CURVES]
    fewest = cases[0].group.attrs["min_cells"]
    for case in cases:
        bands = results.bands(case).sel(factor=results.n)
        full = bands["momentum_cells"].values >= fewest
        for ax, name in zip(axes, names, strict=True):
            numbers = [bands[name + end].values for end in ENDS]
            style = plot.line_style(results.closures.index(case.closure)) | {"label": case.closure}
            plot.marked(ax, _band_axis(ax, bands), numbers, full, "few cells", **style)
    for ax, label in zip(axes, ("R²", "R²", "best coefficient / ΔX²"), strict=True):
        ax.set_ylabel(label)
        plot.zero_line(ax)
    title_panels(axes, ["Best scaling", "Published scaling", "Scaling"])
    plot.finish(figure, axes)
    return figure


def profiles(results: Results) -> Figure:
    main, cases, n = results.main, results.main_by_scheme, results.n
    figure, axes = panels(3, 3, 3.4, sharey=True)
    depth = depth_axis(axes[0], main.group)
    order = np.argsort(depth)

    def profile(case: Case, name: str) -> np.ndarray:
        values = case.by_level(name)[order]
        if values.ndim > 1:
            return values[:, case.factors.index(n)]
        return np.where([bool(replace(case, level=at).fault) for at in order], np.nan, values)

    unit = plot.readable(main.unit, [profile(case, "kappa") for case in cases])
    first = ("kappa_per_area", 1.0) if main.is_area else ("kappa", unit.size)
    for at, case in enumerate(cases):
        style = plot.line_style(at)
        for ax, (name, size) in zip(axes, (first, ("exponent", 1.0), ("correlation_mean", 1.0)), strict=True):
            value, low, high = (profile(case, name + end) / size for end in ("", "_low", "_high"))
            ax.plot(value, depth[order], label=case.scheme, **style)
            ax.hlines(depth[order], low, high, color=style["color"], linewidth=1.0)
        for ax, name in (
            ((axes[0], "null_slope_per_area"), (axes[2], "null_correlation")) if case.has_null else ()
        ):
            null = plot.NULL | {"color": style["color"]}
            ax.plot(profile(case, name), depth[order], **null, label=f"white noise, {case.scheme}")
    for ax in axes:
        ax.locator_params("x", nbins=4)
    if main.published is not None:
        axes[0].axvline(main.published, **plot.PUBLISHED, label="published")
        axes[1].axvline(1, **plot.PUBLISHED)
    axes[0].set_xlabel(f"{main.symbol} / ΔX²" if main.is_area else text.labelled(main.symbol, unit.name))
    axes[1].set_xlabel("exponent of gridbox area")
    axes[2].set_xlabel(f"mean correlation with {main.target_name}")
    title_panels(
        axes, ["Fit to area" if main.is_area else f"Coefficient, n = {n}", "Exponent", f"Skill, n = {n}"]
    )
    plot.finish(figure, axes)
    return figure


def tracers(results: Results, roles: list[str]) -> Figure:
    figure, axes = panels(3 * len(roles), 3, 2.3 + 0.5 / len(roles))
    for role, skill, diffusivity, length in zip(roles, axes[::3], axes[1::3], axes[2::3], strict=True):
        cases = results.tracer_cases(results.main.scheme, role)
        for ax in (skill, diffusivity, length):
            factors = plot.factor_axis(ax, cases[0])
            plot.zero_line(ax)
        for at, case in enumerate(cases):
            plot.with_bars(
                skill, factors, case, "correlation_mean", label=case.closure, **plot.line_style(at)
            )
        unit = plot.readable(cases[0].unit, [cases[0].get("kappa")])
        plot.with_bars(diffusivity, factors, cases[0], "kappa", unit.size, **plot.line_style(0))
        plot.with_bars(length, factors, cases[1], "kappa", cases[1].get("area"), **plot.line_style(1))
        if cases[1].published is not None:
            length.axhline(cases[1].published, **plot.PUBLISHED, label="a box's Taylor series")
        skill.set_ylabel("mean correlation")
        diffusivity.set_ylabel(text.labelled(cases[0].symbol, unit.name))
        length.set_ylabel(f"{cases[1].symbol} / ΔX²")
    title_panels(axes, [f"{what}, {role}" for role in roles for what in ("Skill", "Diffusion", "Gradient")])
    plot.finish(figure, axes)
    return figure


def split(results: Results, scheme: str) -> Figure:
    whole, on_source = results.case(scheme), results.parts(scheme, "source")
    figure, axes = panels(4 if results.stress_closures else 2, 2, 2.5)
    size = plot.readable(Unit(1.0, "s⁻²"), [part.get("std_diagnosed") for part in on_source])
    for ax in axes:
        factors = plot.factor_axis(ax, whole)
    for at, part in enumerate(on_source):
        axes[0].plot(
            factors, part.get("std_diagnosed") / size.size, label=f"{PARTS[at]} part", **plot.line_style(at)
        )
        plot.with_bars(axes[1], factors, part, "correlation_mean", **plot.line_style(at))
    black: dict[str, Any] = {"color": "black", "marker": ".", "linewidth": 0.8}
    axes[0].plot(factors, on_source[0].get("std_predicted") / size.size, label="S_ζ", **black)
    labels = [text.labelled("standard deviation", size.name), "mean correlation"]
    titles = ["Size", "Correlation with S_ζ"]
    if results.stress_closures:
        cases = [*results.parts(scheme, whole.closure), whole]
        unit = plot.readable(whole.unit, [case.get("slope_mean") for case in cases])
        name, size_of_slope = ("slope_per_area", 1.0) if whole.is_area else ("slope_mean", unit.size)
        for case, style in zip(cases, (plot.line_style(0), plot.line_style(1), black), strict=True):
            plot.with_bars(axes[2], factors, case, "correlation_mean", **style)
            plot.with_bars(axes[3], factors, case, name, size_of_slope, **style)
        labels += [
            "mean correlation",
            "mean slope / ΔX²" if whole.is_area else text.labelled("mean slope", unit.name),
        ]
        titles += [f"Correlation with {whole.closure}", f"Slope on {whole.closure}"]
    for ax, label in zip(axes, labels, strict=True):
        ax.set_ylabel(label)
        plot.zero_line(ax)
    title_panels(axes, titles)
    plot.finish(figure, axes)
    return figure


def conditional_pdfs(results: Results) -> Figure:
    case, n = results.case(closure="pmz14"), results.n
    pdfs = results.group("pdfs", case.scheme, f"n{n}").isel(level=results.level).load()
    across = plot.readable(Unit(1.0, "m⁻² s⁻²"), [pdfs["predictor"].values])
    up = plot.readable(Unit(1.0, "s⁻²"), [pdfs["mean"].values, pdfs["spread"].values])
    x = pdfs["predictor_mean"].values / across.size
    figure, axes = panels(4, 2, 2.5)
    density, mean, spread, shape = axes

    for offset, colour in zip(_BINS_SHOWN, ("#08519c", "#6baed6", "0.2", "#fc9272", "#cb181d"), strict=True):
        row = pdfs.isel(predictor_bin=len(x) // 2 + offset)
        if (row["density"] > 0).any():
            values = row["density"].where(row["density"] > 0) * up.size
            label = text.significant(row["predictor"] / across.size, 2)
            density.semilogy(row["source"] / up.size, values, color=colour, label=label)
    if density.lines:
        density.set_ylim(top=8 * density.get_ylim()[1])  # room for the key
        density.legend(fontsize=6.5, handlelength=1, columnspacing=1, ncols=5, loc="upper center")
        for line in density.lines:
            line.set_label(None)
    density.set(xlabel=text.labelled("S_q", up.name), ylabel=f"density (per {up.name})")

    mean.plot(x, pdfs["mean"] / up.size, color="black", marker="o")
    null = case.at("null_slope_per_area", n) * case.at("area", n) * across.size / up.size
    mean.plot(x, null * x, ":", color=plot.NULL["color"], label="white noise")
    spread.plot(x, pdfs["spread"] / up.size, color="black", marker="o")
    spread.set_ylim(bottom=0)
    for name, colour, gaussian in (("skewness", COLOURS[2], 0), ("kurtosis", COLOURS[3], 3)):
        shape.plot(x, pdfs[name], color=colour, marker="o", label=name)
        shape.axhline(gaussian, **plot.PUBLISHED, label="Gaussian")
    labels = (
        text.labelled("mean of S_q", up.name),
        text.labelled("standard deviation of S_q", up.name),
        "standardised moment",
    )
    for ax, label in zip(axes[1:], labels, strict=True):
        ax.set(xlabel=text.labelled("predictor ∇²(Dq/Dt)", across.name), ylabel=label)
    title_panels(axes, ["Conditional PDFs", "Mean", "Standard deviation", "Shape"])
    plot.finish(figure, axes)
    return figure
