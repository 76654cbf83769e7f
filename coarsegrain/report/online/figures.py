"""The figures of `coarsegrain online`, most of them counterparts of those of Zanna et al. (2017)."""

import math
from collections import Counter, defaultdict
from collections.abc import Callable
from functools import partial
from itertools import cycle
from typing import Any

import numpy as np
import xarray as xr
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.lines import Line2D

from coarsegrain.report.common import scales
from coarsegrain.report.common.figure import COLOURS, legend_below, panels, title_panels
from coarsegrain.report.common.maps import Panel, map_figure, subsampled
from coarsegrain.report.common.text import kilometres
from coarsegrain.report.online.results import CONTROL, Curves, Results, Row, Shown, blew_up, label, verdict

MOST_DRAWN = 30  # runs in the ranking
LINE_STYLES: tuple[Any, ...] = ("-", ":", "-.", "--")
YEAR = 365 * 86400.0
TERMS = {
    "wind": ("wind", COLOURS[0]),
    "drag": ("bottom drag", COLOURS[1]),
    "friction": ("viscosity", COLOURS[2]),
    "kinetic": ("transfer of KE", COLOURS[3]),
    "potential": ("transfer of APE", COLOURS[4]),
    "beta": ("β", COLOURS[5]),
    "closure": ("closure", COLOURS[6]),
}
SIMILARITIES = {
    "similarity_q": "q",
    "similarity_u": "u",
    "similarity_v": "v",
    "similarity_kinetic_energy": "kinetic energy",
    "similarity_enstrophy": "enstrophy",
    "similarity_spectrum": "spectrum",
}
# name: (label, unit)
SCORES = {
    "mean_error": ("mean error (Sv)", 1.0),
    "eke_ratio": ("EKE ratio", 1.0),
    "variance_error": ("error in variance (Sv²)", 1.0),
    "subtropical_transport": ("subtropical gyre (Sv)", 1.0),
    "subpolar_transport": ("subpolar gyre (Sv)", 1.0),
    "jet_latitude": ("jet's y at the wall (km)", 1e3),
    **{name: (f"similarity of {words}", 1.0) for name, words in SIMILARITIES.items()},
}
_whole_range = partial(scales.diverging, quantile=0.998)


def ranking(results: Results, factor: int) -> Figure:
    rows, control = results.ranked(factor)[:MOST_DRAWN], results.control(factor)
    figure, axes = panels(2, 2, 0.9 + 0.2 * len(rows), sharey=True)
    for ax, name, perfect in zip(axes, ("mean_error", "eke_ratio"), (0, 1), strict=True):
        noise = control[f"{name}_noise"]
        ax.axvspan(max(perfect - noise, 0), perfect + noise, color="0.88", linewidth=0)
        ax.axvline(control[name], color="0.55", linewidth=0.7, linestyle="--")
        for at, row in enumerate(rows):
            colour = results.colour(row["closure"])
            ax.errorbar(row[name], at, xerr=_whiskers([row], name), fmt="o", color=colour)
            if blew_up(row):
                ax.text(0.5, at, verdict(row), transform=ax.get_yaxis_transform(), ha="center", va="center")
        ax.set_xlim(left=0)
    axes[0].set(xlabel="mean error (Sv)", ylim=(len(rows) - 0.4, -0.6))
    axes[0].set_yticks(np.arange(len(rows)), [label(row) for row in rows])
    axes[1].set_xlabel("EKE relative to the fine run")
    title_panels(axes, ["Mean flow", "Eddies"])
    return figure


def sweep(results: Results, curves: Curves, setting: str, axis_label: str) -> Figure:
    """Each score against one setting of the runs: the coefficient, or a kind of friction."""
    figure, axes = panels(len(SCORES), 3, 1.8, sharex=True)
    styles, keys = defaultdict(lambda: cycle(LINE_STYLES)), {}  # type: ignore[var-annotated]
    for name, unsorted in curves.items():
        closure, rows = unsorted[0]["closure"], sorted(unsorted, key=lambda row: row[setting])
        line, colour = next(styles[closure]), results.colour(closure)
        keys[name] = Line2D(
            [], [], color=colour, marker=results.marker(closure), linestyle=line, markersize=3
        )
        for ax, (score, (_, unit)) in zip(axes, SCORES.items(), strict=True):
            _series(ax, results, closure, [row[setting] for row in rows], rows, score, unit, linestyle=line)
            for row in filter(blew_up, rows):
                _mark_blow_up(ax, row[setting], 1, colour)
    for ax, (score, (words, unit)) in zip(axes, SCORES.items(), strict=True):
        truth = rows[0].get(f"{score}_reference", 1.0 if score == "eke_ratio" else math.nan)
        if math.isfinite(truth):
            ax.axhline(truth / unit, color="black", linewidth=0.7, linestyle="--")
        ax.set_ylabel(words)
    for ax in axes[-3:]:
        ax.set_xlabel(axis_label)
    if max(Counter(rows[0]["closure"] for rows in curves.values()).values()) > len(LINE_STYLES):
        _legend(figure, results, list(styles))  # too many curves to tell apart by their lines
    else:
        columns = 2 if max(map(len, keys)) > 30 else 3
        figure.legend(keys.values(), keys, loc="outside lower center", ncols=columns, handlelength=4)
    return figure


def against_spacing(results: Results) -> Figure:
    figure, axes = panels(3, 3, 2.9)
    best = [results.best(factor) for factor in results.factors]
    spacings = [results.control(factor)["spacing"] / 1e3 for factor in results.factors]
    for ax, score in zip(axes, ("mean_error", "variance_error", "eke_ratio"), strict=True):
        closures = [CONTROL, *results.closures]
        for at, closure in enumerate(closures):
            rows = [one[closure] for one in best if closure in one]
            aside = 0.3 * ((at + 0.5) / len(closures) - 0.5)
            places = [spacings.index(row["spacing"] / 1e3) + aside for row in rows]
            _series(ax, results, closure, places, rows, score)
        ax.set_xticks(range(len(spacings)), [f"{spacing:g}" for spacing in spacings])
        ax.set(
            xlabel="spacing (km)", ylabel=SCORES[score][0], xlim=(-0.4, len(spacings) - 0.6), ylim=(0, None)
        )
    title_panels(axes, ["Mean flow", "Variance", "Eddy energy"])
    _legend(figure, results, [CONTROL, *results.closures])
    return figure


def against_offline(results: Results, pairs: list[tuple[Row, Row]]) -> Figure:
    """`pairs` holds each offline fit with the run whose coefficient is nearest to it."""
    schemes = list(dict.fromkeys(fit["scheme"] for fit, _ in pairs))
    figure, axes = panels(len(schemes), 3, 3.1, sharex=True, sharey=True)
    for ax in axes:
        ax.axhline(0, color="0.55", linewidth=0.7, linestyle="--")
        ax.set(xlabel="offline: |correlation|", xlim=(0, 1))
    for fit, row in pairs:
        ax, skill = axes[schemes.index(fit["scheme"])], abs(fit["correlation"])
        if blew_up(row):
            _mark_blow_up(ax, skill, 0, results.colour(row["closure"]))
        else:
            face: dict[str, Any] = {} if row["coefficient"] == fit["coefficient"] else {"mfc": "white"}
            _series(ax, results, row["closure"], [skill], [row], "similarity_mean_error", **face)
    axes[0].set_ylabel("online: similarity of the mean flow")
    title_panels(axes, schemes)
    closures = list(dict.fromkeys(row["closure"] for _, row in pairs))
    _legend(figure, results, closures, min(len(schemes) + 1, 4))
    return figure


def mean_flow(runs: list[Shown]) -> Figure:
    return _maps({run.label: run.fields["transport"] for run in runs}, _whole_range, "transport", "Sv")


def mean_error(runs: list[Shown]) -> Figure:
    fields = {run.label: run.fields["transport"] - runs[0].fields["transport"] for run in runs[1:]}
    return _maps(fields, _whole_range, "error in transport", "Sv")


def snapshots(runs: list[Shown]) -> Figure:
    return _maps({run.label: run.fields["q"][1:-1, 1:-1] for run in runs}, scales.diverging, "q", "s⁻¹")


def eddy_energy(runs: list[Shown]) -> Figure:
    fields = {run.label: run.fields["eke_spread"].rename(x_centre="x", y_centre="y") for run in runs}
    return _maps(fields, scales.sequential, "standard deviation of EKE", "m² s⁻²")


def sections(runs: list[Shown]) -> Figure:
    figure, axes = panels(4, 2, 2.3, sharex=True, sharey="row")
    rows = (
        ("section_energy", 1, "kinetic energy (m² s⁻²)"),
        ("section_stress", 1e6, "eddy stress (10⁻⁶ m s⁻²)"),
    )
    for pair, (name, scale, quantity) in zip((axes[:2], axes[2:]), rows, strict=True):
        pair[0].set_ylabel(quantity)
        for at, ax in enumerate(pair):
            for run in runs:
                curve = run.fields[name][at]
                ax.plot(curve["y_centre"] / 1e3, scale * curve, color=run.colour, label=run.label)
    for ax in axes[2:]:
        ax.set_xlabel("y (km)")
    title_panels(axes, [f"x = {kilometres(x)}" for x in runs[0].fields["section"].values] * 2)
    legend_below(figure, axes[0])
    return figure


def spectra(results: Results, runs: list[Shown]) -> Figure:
    figure, (by_wavenumber, by_frequency) = panels(2, 2, 3.3)
    own = results.tree["fine"].to_dataset()["spectrum"][0]
    for spectrum, style in (
        *((run.fields["spectrum"][0], {"color": run.colour, "label": run.label}) for run in runs),
        (own, {"color": "black", "linestyle": ":", "label": "fine run on its own grid"}),
    ):
        wavenumber = spectrum["wavenumber"].values
        whole = slice(int(len(wavenumber) / np.sqrt(2)))  # the rings beyond hold only the corners
        by_wavenumber.loglog(1e3 * wavenumber[whole], spectrum[whole] / wavenumber[0], **style)
    for run in runs:
        spectrum = run.fields["frequency_spectrum"]
        by_frequency.loglog(spectrum["frequency"] * YEAR, spectrum / YEAR, color=run.colour)
    least = min(
        float(run.fields["spectrum"][0, : int(0.7 * run.fields.sizes["wavenumber"])].min()) for run in runs
    )
    by_wavenumber.set_ylim(bottom=0.03 * least / float(own["wavenumber"][0]))
    by_wavenumber.set(xlabel="wavenumber (radian km⁻¹)", ylabel="kinetic energy (m³ s⁻²)")
    by_frequency.set(xlabel="frequency (year⁻¹)", ylabel="kinetic energy (m² s⁻² year)")
    title_panels([by_wavenumber, by_frequency], ["By wavenumber", "By frequency"])
    legend_below(figure, by_wavenumber)
    return figure


def budgets(results: Results, runs: list[Shown]) -> Figure:
    own = {"fine run": results.tree["fine"].to_dataset()} | {run.label: run.fields for run in runs[1:]}
    figure, axes = panels(len(own), 2 if len(own) in (2, 4) else 3, 2.2, sharex=True, sharey=True)
    for ax, fields in zip(axes, own.values(), strict=True):
        rates = _in_bands(fields)
        for name, (words, colour) in TERMS.items():
            ax.semilogx(
                1e3 * rates["wavenumber"], rates.sel(term=name), color=colour, label=words, linewidth=1
            )
        ax.plot(1e3 * rates["wavenumber"], rates.sum("term"), color="0.5", linestyle=":", label="sum")
        for radius in results.attrs["deformation_radii"][:1]:
            ax.axvline(1e3 / radius, color="0.7", linewidth=0.6, zorder=0)
        ax.set_xlabel("wavenumber (radian km⁻¹)")
        ax.xaxis.set_tick_params(labelbottom=True)
    figure.supylabel("energy tendency / total energy, per unit of ln K (year⁻¹)", fontsize=8)
    title_panels(axes, list(own))
    legend_below(figure, axes[0])
    return figure


def _in_bands(fields: xr.Dataset) -> xr.DataArray:
    """Summed over bands of half an octave or so, since single rings of a closed basin alternate in sign."""
    count, step = fields.sizes["wavenumber"], float(fields["wavenumber"][0])
    inner = np.rint(2 * 2 ** np.arange(0, np.log2(count / 2), 0.5)).astype(int)
    edges = np.unique(np.append([0, count], inner))
    bounds = np.log((edges + 0.5) * step)
    rates = np.add.reduceat(fields["budget"].values, edges[:-1], axis=1) / np.diff(bounds)
    coords = {"term": fields["term"].values, "wavenumber": np.exp((bounds[1:] + bounds[:-1]) / 2)}
    return xr.DataArray(rates * YEAR / float(fields["energy"]), coords)


def _maps(
    fields: dict[str, xr.DataArray],
    fit_scale: Callable[[np.ndarray], scales.Scale],
    quantity: str,
    units: str,
) -> Figure:
    scale = fit_scale(np.array([field.values for field in fields.values()]))
    columns = 2 if len(fields) in (2, 4) or max(map(len, fields)) > 28 else 3
    maps = [Panel(subsampled(field), title, scale, quantity, units) for title, field in fields.items()]
    return map_figure(maps, columns)


def _mark_blow_up(ax: Axes, x: float, edge: int, colour: str) -> None:
    """Draw a cross on the lower (0) or upper (1) edge of the panel."""
    ax.plot(x, edge, "x", color=colour, markersize=5, transform=ax.get_xaxis_transform(), clip_on=False)


def _whiskers(rows: list[Row], name: str, unit: float = 1.0) -> list[list[float]]:
    """The interval as Matplotlib's error bars take it."""
    return [[abs(row[f"{name}_{end}"] - row[name]) / unit for row in rows] for end in ("low", "high")]


def _series(
    ax: Axes,
    results: Results,
    closure: str,
    x: list[float],
    rows: list[Row],
    score: str,
    unit: float = 1.0,
    **style: str,
) -> None:
    style |= {"color": results.colour(closure), "marker": results.marker(closure)}
    values = [row[score] / unit for row in rows]
    ax.errorbar(x, values, _whiskers(rows, score, unit), linewidth=0.9, elinewidth=0.6, **style)  # type: ignore[arg-type]


def _legend(figure: Figure, results: Results, closures: list[str], columns: int = 4) -> None:
    keys = [Line2D([], [], color=results.colour(name), marker=results.marker(name)) for name in closures]
    names = ["control run" if name == CONTROL else name for name in closures]
    figure.legend(keys, names, loc="outside lower center", ncols=columns)
