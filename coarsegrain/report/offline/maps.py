"""The maps: the flow itself, and the skill of the closures in each cell."""

import numpy as np
from matplotlib.figure import Figure

from coarsegrain.report.common import scales
from coarsegrain.report.common.maps import Panel, map_figure, subsampled
from coarsegrain.report.offline.results import Case, Results

MOST_MAPS = 12
_DOTS = "correlation not significant at the 95 % level"


def streamfunction(results: Results) -> Figure:
    fine, wet = results.fine, results.wet
    if "barotropic_streamfunction" in fine:
        psi, units = subsampled(fine["barotropic_streamfunction"]) / 1e6, "Sv"
        title, wet = "Time-mean barotropic streamfunction", wet.copy(data=wet.values | psi.notnull().values)
    else:
        psi, units = subsampled(fine["streamfunction"].isel(level=results.level)), "m² s⁻¹"
        title = f"Time-mean streamfunction at {results.level_name}"
    return map_figure([Panel(psi, title, scales.diverging(psi.values, 1), "ψ", units, wet=wet)])


def snapshots(results: Results) -> Figure:
    n, wet = results.nearest_factor(4), results.wet  # the only factor that is stored
    zeta = subsampled(results.fine["zeta"].isel(level=results.level))
    source = subsampled(
        results.group("overview", results.main.scheme, f"n{n}")["S_zeta"].isel(level=results.level)
    )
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
        maps.append(Panel(slope, f"Slope, {case.scheme}", scale, quantity, main.unit.name, wet=results.wet))
    return map_figure(maps, dots_mean=_DOTS)


def reynolds_stress(results: Results, factors: list[int]) -> Figure:
    shown = {results.factor_name(n): (results.main.for_target("N"), n) for n in factors}
    return map_figure(_correlations(results, shown), dots_mean=_DOTS)


def closures(results: Results) -> Figure:
    cases = results.ranked(results.main.scheme)[:MOST_MAPS]
    maps = _correlations(results, {case.closure: (case, results.n) for case in cases})
    return map_figure(maps, 2 if len(maps) in (2, 4) else 3, _DOTS)


def _correlations(results: Results, shown: dict[str, tuple[Case, int]]) -> list[Panel]:
    """`shown` gives the case and the factor for each title. The panels share one scale."""
    maps = [results.maps("reynolds" if case.target == "N" else "maps", case, n) for case, n in shown.values()]
    fields = [subsampled(group["correlation"]) for group in maps]
    scale = scales.correlation(np.concatenate([field.values.ravel() for field in fields]))
    dots = [~subsampled(group["significant"]) if results.main.tests_significance else None for group in maps]
    return [
        Panel(field, title, scale, "correlation", dotted=dotted, wet=results.wet)
        for title, field, dotted in zip(shown, fields, dots, strict=True)
    ]
