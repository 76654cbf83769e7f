"""The maps: the flow itself, the forcing, the skill of the closures in each cell, and their transfers."""

from dataclasses import replace
from typing import Any

import numpy as np
import xarray as xr
from matplotlib.figure import Figure

from coarsegrain.report.common import scales
from coarsegrain.report.common.frame import MapAxes
from coarsegrain.report.common.maps import Panel, map_figure, subsampled
from coarsegrain.report.offline.case import Case
from coarsegrain.report.offline.estimates import Estimate, Transfers
from coarsegrain.report.offline.results import Results

MOST_MAPS = 12
_R2 = scales.between(0, 1, "tempo", 10)
_DOTS = "correlation not significant at the 95 % level"


def streamfunction(results: Results) -> Figure:
    fine, wet = results.fine, _wet(results)
    if "barotropic_streamfunction" in fine:
        psi, units = subsampled(fine["barotropic_streamfunction"]) / 1e6, "Sv"
        title, wet = "Time-mean barotropic streamfunction", wet.copy(data=wet.values | psi.notnull().values)
    else:
        psi, units = subsampled(fine["streamfunction"].isel(level=results.level)), "m² s⁻¹"
        title = f"Time-mean streamfunction at {results.level_name}"
    return map_figure([Panel(psi, title, scales.diverging(psi.values, 1), "ψ", units, wet=wet)])


def snapshots(results: Results) -> Figure:
    n, wet = results.snapshot_factor, _wet(results)
    zeta = subsampled(results.fine["zeta"].isel(level=results.level))
    source = subsampled(results.snapshot["S_zeta"].isel(level=results.level))
    zeta_scale, scale = scales.nonlinear(zeta.values, digits=(1, 2, 5)), scales.nonlinear(source.values)
    maps = [
        Panel(zeta, "Vorticity on the fine grid", zeta_scale, "ζ", "s⁻¹", wet=wet),
        Panel(source, f"Eddy source, {results.factor_name(n)}", scale, "S_ζ", "s⁻²", wet=wet),
    ]
    return map_figure(maps)


def regression(results: Results) -> Figure:
    main, n, maps = results.main, results.n, []
    for case in results.main_by_scheme:
        slope = subsampled(results.maps("maps", case, n)["slope"]) / main.unit.size
        scale, quantity = scales.diverging(slope.values, 0.96), f"slope {main.slope_symbol}"
        maps += _correlations(results, {f"Correlation, {case.scheme}": (case, n)})
        panel = Panel(slope, f"Slope, {case.scheme}", scale, quantity, main.unit.name)
        maps.append(replace(panel, wet=maps[-1].wet, outline=maps[-1].outline))
    return map_figure(maps, dots_mean=_DOTS)


def reynolds_stress(results: Results, factors: list[int]) -> Figure:
    shown = {results.factor_name(n): (results.main.for_target("N"), n) for n in factors}
    return map_figure(_correlations(results, shown), dots_mean=_DOTS)


def closures(results: Results) -> Figure:
    ranked = results.ranked(results.main.scheme)[:MOST_MAPS]
    if ranked[0].is_of_momentum:
        maps = [
            _scored(results, one, "momentum_r2_best", one.case.closure, _R2, "R² in the cell")
            for one in ranked
        ]
    else:
        maps = _correlations(results, {one.case.closure: (one.case, results.n) for one in ranked})
    return map_figure(maps, 2 if len(maps) in (2, 4) else 3, _DOTS)


def momentum_scores(results: Results) -> Figure:
    """The leading closure's R² for u and v and its coefficient, each fitted to a single cell."""
    estimate, case = results.estimate(results.main), results.main
    maps = [_scored(results, estimate, "momentum_r2_best", "Skill at the cell's own coefficient", _R2, "R²")]
    if case.is_area:
        title, quantity = "The cell's own coefficient", f"{case.symbol} / ΔX²"
        panel = _scored(results, estimate, "momentum_best_per_area", title, _R2, quantity)
        maps.append(replace(panel, scale=_around(estimate, panel)))
    if case.published is not None:
        scale = replace(scales.between(-1, 1, "balance", 10), extend="min")
        maps.append(_scored(results, estimate, "momentum_r2_published", "Skill as published", scale, "R²"))
    return map_figure(maps, 2 if "face" in results.fine.dims or MapAxes(maps[0].field).shape < 0.7 else 3)


def forcing(results: Results) -> Figure:
    """One snapshot of the eddy source that the headline scores, beside what the closure predicts."""
    estimate = results.estimate(results.main).at_factor(results.snapshot_factor)
    case, maps = estimate.case, []
    snapshot = results.snapshot.isel(level=results.level)
    targets = {"u": "S_u_advective", "v": "S_v_advective"} if estimate.is_of_momentum else {"zeta": "S_zeta"}
    stored = results.maps("maps", case, estimate.n)
    outline = _scored_cells(stored, estimate)
    slope = estimate.slope(subsampled(snapshot["area"]).values)
    diagnosed = {name: subsampled(snapshot[target]) for name, target in targets.items()}
    inside = np.array([field.values[outline.values] for field in diagnosed.values()])
    scale = scales.diverging(inside, 0.99) if estimate.is_of_momentum else scales.nonlinear(inside)
    for name, field in diagnosed.items():
        symbol, units = ("ζ", "s⁻²") if name == "zeta" else (name, "m s⁻²")
        panel = Panel(
            field, f"Diagnosed, S_{symbol}", scale, "forcing", units, wet=_wet(results), outline=outline
        )
        predicted = subsampled(snapshot[f"F_{name}_{case.closure}"]) * slope
        maps += [panel, replace(panel, field=predicted, title=f"Predicted by {case.closure}")]
    return map_figure(maps)


def transfers(results: Results, shown: Transfers) -> Figure:
    maps = _transfer_panels(results, shown, "energy", "Energy", "energy transfer", "m² s⁻³")
    maps += _transfer_panels(results, shown, shown.enstrophy, "Enstrophy", "enstrophy transfer", "s⁻³")
    return map_figure(maps)


def stress_ellipse(results: Results, shown: Transfers) -> Figure:
    maps = _transfer_panels(results, shown, "anisotropy", "Anisotropy", "L", "m² s⁻²")
    stored, scale = results.maps("transfers", shown.budget, results.n), scales.between(-90, 90, "phase", 12)
    sides = [("diagnosed", "diagnosed", 0), ("predicted", shown.budget.closure, 45 * (1 - shown.sign))]
    for side, title, turn in sides[: len(maps)]:
        angle = (subsampled(stored[f"angle_{side}"]) * 180 / np.pi + turn + 90) % 180 - 90
        maps.append(
            Panel(angle, f"Angle, {title}", scale, "angle from the x axis", "degrees", wet=_wet(results))
        )
    return map_figure(maps)


def _transfer_panels(
    results: Results, shown: Transfers, target: str, title: str, quantity: str, units: str
) -> list[Panel]:
    stored = results.maps("transfers", shown.budget.for_target(target), results.n)
    fields = {"diagnosed": subsampled(stored["mean_diagnosed"])}
    if shown.is_predicted:
        area = subsampled(stored["area"]).values
        predicted = subsampled(stored["mean_predicted"]) * shown.estimate.slope(area)
        fields[shown.budget.closure] = abs(predicted) if target == "anisotropy" else predicted
    outline = _scored_cells(results.maps("maps", shown.estimate.case, results.n), shown.estimate)
    inside = fields["diagnosed"].values[outline.values if outline.any() else ...]
    scale = scales.sequential(inside) if target == "anisotropy" else scales.nonlinear(inside)
    look: dict[str, Any] = {"wet": _wet(results), "outline": outline}
    return [
        Panel(field, f"{title}, {side}", scale, quantity, units, **look) for side, field in fields.items()
    ]


def _wet(results: Results) -> xr.DataArray:
    return subsampled(results.fine["wet"].isel(level=results.level))


def _scored_cells(maps: xr.Dataset, estimate: Estimate) -> xr.DataArray:
    """The cells to which an estimate is fitted."""
    if not estimate.is_of_momentum or "scored" not in maps:
        return subsampled(maps["interior"]) & (subsampled(maps["count"]) > 0)
    scored = subsampled(maps["scored"])
    return scored & ~subsampled(maps["coastal"]) if estimate.is_open_ocean else scored


def _scored(
    results: Results, estimate: Estimate, name: str, title: str, scale: scales.Scale, quantity: str
) -> Panel:
    maps = results.maps("maps", estimate.case, estimate.n)
    outline = _scored_cells(maps, estimate)
    return Panel(subsampled(maps[name]), title, scale, quantity, wet=_wet(results), outline=outline)


def _around(estimate: Estimate, panel: Panel) -> scales.Scale:
    """A scale that is white near the quoted coefficient, or at zero if that is not usable."""
    if not estimate.is_usable or estimate.value < 0:
        return scales.diverging(panel.field.values, 0.9)
    return replace(scales.between(0, 2 * float(f"{estimate.value:.1g}"), "balance"), extend="both")


def _correlations(results: Results, shown: dict[str, tuple[Case, int]]) -> list[Panel]:
    """`shown` gives the case and the factor for each title. The panels share one scale."""
    maps = [results.maps("reynolds" if case.target == "N" else "maps", case, n) for case, n in shown.values()]
    fields = [subsampled(group["correlation"]) for group in maps]
    scale = scales.correlation(np.concatenate([field.values.ravel() for field in fields]))
    dots = [~subsampled(group["significant"]) if results.main.tests_significance else None for group in maps]
    outlines = [
        subsampled(group["interior"]) & field.notnull() for group, field in zip(maps, fields, strict=True)
    ]
    return [
        Panel(field, title, scale, "correlation", dotted=dotted, wet=_wet(results), outline=outline)
        for title, field, dotted, outline in zip(shown, fields, dots, outlines, strict=True)
    ]
