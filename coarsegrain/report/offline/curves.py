"""The figures of the regression in time against the factor or the gridbox area, and the PDFs and spectra."""

import math
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from coarsegrain.report.common import text
from coarsegrain.report.common.figure import COLOURS, panels, title_panels
from coarsegrain.report.offline import plot
from coarsegrain.report.offline.case import Case, Unit
from coarsegrain.report.offline.results import PARTS, Results

MOST_SPECTRA = 4  # closures in one panel
_BINS_SHOWN = (-4, -2, 0, 2, 4)  # of the conditional PDFs, counted from the middle one


def _published_label(case: Case) -> str:
    return f"published, {case.symbol} ≈ {text.significant(case.published)} ΔX²"


def scaling(results: Results) -> Figure:
    case = results.main
    figure, axes = panels(1 + case.is_area, 2, 3.2)
    unit = plot.readable(case.unit, [case.get("slope_quantile")])
    times = case.attrs["slope_per_coefficient"]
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
            colour = plot.closure_style(results, case.closure)["color"]
            ax.plot(ends, times * fitted * shape, color=colour, linewidth=0.9, label=label)
        if case.published is not None:
            ax.plot(ends, times * case.published * shape, **plot.PUBLISHED, label=_published_label(case))
        if case.has_null:
            null = case.get("null_slope_per_area") * case.get("area")
            ax.plot(area, null / size, **plot.NULL, label="white noise")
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


def closures(results: Results) -> Figure:
    figure, axes = panels(len(results.schemes), 2 if len(results.schemes) == 4 else 3, 3.3)
    for ax, scheme in zip(axes, results.schemes, strict=True):
        factors = plot.factor_axis(ax, results.main)
        for closure in results.stress_closures:
            case, style = results.case(scheme, closure), plot.closure_style(results, closure)
            plot.with_bars(ax, factors, case, "correlation_mean", label=closure, **style)
    axes[0].set_ylabel("mean correlation with S_ζ")
    title_panels(axes, results.schemes)
    plot.finish(figure, axes, 6)
    return figure


def tracers(results: Results, roles: list[str]) -> Figure:
    figure, axes = panels(3 * len(roles), 3, 2.3 + 0.5 / len(roles))
    for role, skill, diffusivity, length in zip(roles, axes[::3], axes[1::3], axes[2::3], strict=True):
        cases = results.tracer_cases(results.main.scheme, role)
        for ax in (skill, diffusivity, length):
            factors = plot.factor_axis(ax, cases[0])
        styles = [plot.closure_style(results, case.closure) for case in cases]
        for case, style in zip(cases, styles, strict=True):
            plot.with_bars(skill, factors, case, "correlation_mean", label=case.closure, **style)
        unit = plot.readable(cases[0].unit, [cases[0].get("kappa")])
        plot.with_bars(diffusivity, factors, cases[0], "kappa", unit.size, **styles[0])
        plot.with_bars(length, factors, cases[1], "kappa", cases[1].get("area"), **styles[1])
        if cases[1].published is not None:
            length.axhline(cases[1].published, **plot.PUBLISHED, label="Taylor series of a box filter")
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
        slope = "mean slope / ΔX²" if whole.is_area else text.labelled("mean slope", unit.name)
        labels += ["mean correlation", slope]
        titles += [f"Correlation with {whole.closure}", f"Slope on {whole.closure}"]
    for ax, label in zip(axes, labels, strict=True):
        ax.set_ylabel(label)
    title_panels(axes, titles)
    plot.finish(figure, axes)
    return figure


def conditional_pdfs(results: Results) -> Figure:
    case, n = results.case(results.main.scheme, "pmz14"), results.n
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
    labels = [text.labelled(f"{moment} of S_q", up.name) for moment in ("mean", "standard deviation")]
    for ax, label in zip(axes[1:], [*labels, "standardised moment"], strict=True):
        ax.set(xlabel=text.labelled("predictor ∇²(Dq/Dt)", across.name), ylabel=label)
    title_panels(axes, ["Conditional PDFs", "Mean", "Standard deviation", "Shape"])
    plot.finish(figure, axes)
    return figure


def spectra(results: Results) -> Figure:
    n, main = results.n, results.all_transfers(results.main.scheme)[0].estimate.case
    figure, axes = panels(1 + len(results.schemes), 2, 2.8)
    length = Unit(math.sqrt(main.area_unit.size), main.area_unit.name[:-1])

    def rings(case: Case, factor: int, name: str) -> tuple[np.ndarray, np.ndarray]:
        """Without the mean, which has no place on a logarithmic axis."""
        spectra = results.group("spectra", case.scheme, case.closure, f"n{factor}").isel(level=results.level)
        return spectra["wavenumber"].values[1:] * length.size, spectra[name].values[1:]

    factors = sorted({main.factors[0], n, main.factors[-1]})
    for factor, grey in zip(factors, ("0", "0.4", "0.7"), strict=False):
        wavenumber, energy = rings(main, factor, "energy")
        if (energy > 0).any():
            axes[0].loglog(
                wavenumber, np.where(energy > 0, energy, np.nan), color=grey, label=f"n = {factor}"
            )
    axes[0].set_ylabel("energy in each ring (m² s⁻²)")
    for ax, scheme in zip(axes[1:], results.schemes, strict=True):
        wavenumber, diagnosed = rings(results.case(scheme, main.closure), n, "transfer_diagnosed")
        unit = plot.readable(Unit(1.0, "m² s⁻³"), [diagnosed])
        ax.plot(wavenumber, diagnosed / unit.size, color="black", marker="o", markersize=2, label="diagnosed")
        estimates = [one.estimate for one in results.all_transfers(scheme) if one.is_predicted]
        for estimate in estimates[:MOST_SPECTRA]:
            predicted = estimate.slope() * rings(estimate.case, n, "transfer_predicted")[1]
            style = plot.closure_style(results, estimate.case.closure)
            del style["marker"]
            ax.plot(wavenumber, predicted / unit.size, label=estimate.case.closure, **style)
        if np.isfinite(diagnosed).any():
            ax.set_xscale("log")
        ax.set_ylabel(text.labelled("transfer in each ring", unit.name))
        plot.zero_line(ax)
    for ax in axes:
        ax.set_xlabel(f"wavenumber (rad {length.name}⁻¹)")
    title_panels(
        axes, [f"Kinetic energy, {main.scheme}", *(f"Energy transfer, {s}" for s in results.schemes)]
    )
    plot.finish(figure, axes)
    return figure
