"""The figures of `coarsegrain eddies`: eddy geometry, the GM and Redi diffusivities, and backscatter."""

from functools import partial

import numpy as np
import xarray as xr
from matplotlib.figure import Figure

from coarsegrain.report.common import scales, text
from coarsegrain.report.common.figure import depth_axis, legend_below, panels, say_empty, title_panels
from coarsegrain.report.common.frame import MapAxes
from coarsegrain.report.common.maps import Panel, map_figure
from coarsegrain.report.eddies.rows import ARROW, LINE, LevelColumns, Marks, spread

_diffusivity = partial(scales.diverging, quantile=0.9)
_ANISOTROPY = scales.Scale(
    np.array([0, 0.02, 0.05, 0.1, 0.15, 0.2, 0.3, 0.5, 0.7, 1]), "tempo", label_every=1
)


def ellipses(levels: LevelColumns) -> tuple[Figure, list[float]]:
    """Also returns, for each level, the semi-axis in m/s that reaches halfway to the next ellipse."""
    rows = levels.length(("u_mean", "v_mean"), "mean speed")
    figure, axes = levels.figure(rows, own_grid=True)
    marks, sizes = Marks(levels.wet[0], 14 if len(axes) > 1 else 22), []
    turn = np.linspace(0, 2 * np.pi, 33)
    for ax, eke, gamma, phi in zip(axes, *map(levels.maps, ("eke", "gamma_m", "phi_m")), strict=True):
        major, minor = (np.sqrt(marks.pick(eke * (1 + sign * gamma)))[:, None] for sign in (1, -1))
        sizes.append(np.nanquantile(major, 0.95) if np.isfinite(major).any() else np.nan)
        shapes = (major * np.cos(turn) + 1j * minor * np.sin(turn)) * (0.5 / (sizes[-1] or np.nan))
        marks.draw(ax, shapes, phi.where(gamma != 0, 0))
    return figure, sizes


def energy(levels: LevelColumns) -> Figure:
    rows = levels.row("energy", "E", spread) or levels.row("eke", "K", spread)
    rows += levels.row("lambda", "λ", scales.between(0, 0.5, "balance"), "π")
    return levels.figure(rows)[0]


def anisotropy(levels: LevelColumns) -> Figure:
    rows = levels.row("gamma_m", "γ_m", _ANISOTROPY) + levels.row("gamma_b", "γ_b", _ANISOTROPY)
    return levels.figure(rows)[0]


def histograms(levels: LevelColumns, histograms: xr.Dataset) -> Figure:
    histograms = histograms.sel(level=levels.group["level"].values[levels.places])
    symbols = {"gamma_m": "γ_m", "gamma_b": "γ_b", "lambda": "λ"}
    names = [name for name in symbols if name in histograms]
    figure, axes = panels(len(names), 3, 2.7)
    for ax, name in zip(axes, names, strict=True):
        unit, top = (np.pi, 0.5) if name == "lambda" else (1, 1)
        peaks = levels.group[f"{name}_peak"].values[levels.places] / unit
        for density, level, peak in zip(histograms[name].values, levels.names, peaks, strict=True):
            label = f"{level}: {text.fixed(peak, 2)}"
            ax.plot(histograms[f"{name}_bin"] / unit, density * unit, linewidth=0.8, label=label)
        if np.isnan(peaks).all():
            say_empty(ax)
        ax.set(xlim=(0, top), xlabel=symbols[name] + " / π" * (name == "lambda"))
        ax.set_ylim(0, 1.4 * ax.get_ylim()[1])
        ax.legend(loc="upper center", handlelength=1.2)
    axes[0].set_ylabel("probability density")
    title_panels(axes, [symbols[name] for name in names])
    return figure


def angles(levels: LevelColumns) -> Figure:
    rows = levels.row("phi_m", "φ_m", scales.between(0, 1, "phase", 16), "π")
    rows += levels.row("phi_b", "φ_b", scales.between(-1, 1, "phase", 16), "π")
    figure, axes = levels.figure(rows, own_grid=True)
    marks = Marks(levels.wet[0], 18)
    shapes = [(shape, field) for row, shape in zip(rows, (LINE, ARROW), strict=False) for field in row.fields]
    for ax, (shape, field) in zip(axes, shapes, strict=True):
        marks.draw(ax, shape, field * np.pi)
    return figure


def enstrophy(levels: LevelColumns) -> Figure:
    rows = levels.row("enstrophy", "Λ", spread) + levels.row("enstrophy_per_energy", "Λ/E", spread)
    return levels.figure(rows)[0]


def efficiency(levels: LevelColumns) -> Figure:
    return levels.figure(levels.row("alpha", "α", _ANISOTROPY) + levels.row("kappa", "κ", spread))[0]


def gm_diffusivity(levels: LevelColumns) -> Figure:
    rows = levels.row("kappa_gm", "κ_GM", _diffusivity) + levels.row("kappa_redi", "κ_Redi", _diffusivity)
    rows += levels.row("diapycnal_share", "diapycnal fraction", scales.between(0, 1, "tempo", 10))
    return levels.figure(rows)[0]


def gm_profiles(group: xr.Dataset) -> Figure:
    shown = {
        "kappa_gm_profile": "κ_GM (m² s⁻¹)",
        "kappa_redi_profile": "κ_Redi (m² s⁻¹)",
        "diapycnal_share_profile": "diapycnal fraction",
    }
    names = [name for name in shown if name in group]
    figure, axes = panels(len(names), 3, 3.0, sharey=True)
    depth = depth_axis(axes[0], group)
    for ax, name in zip(axes, names, strict=True):
        ax.plot(group[name].values, depth, marker="o", label="each level")
        if f"{name}_low" in group:
            ax.hlines(depth, group[f"{name}_low"].values, group[f"{name}_high"].values, linewidth=1.0)
        ax.axvline(0, color="0.6", linewidth=0.6)
        if (volume := name.replace("profile", "volume")) in group and np.isfinite(group[volume].values):
            ax.axvline(
                float(group[volume]), color="black", linestyle="--", linewidth=0.8, label="whole volume"
            )
        ax.set_xlabel(shown[name])
    title_panels(axes, [shown[name].partition(" (")[0] for name in names])
    legend_below(figure, axes[0], 2)
    return figure


def gm_circulation(levels: LevelColumns) -> Figure:
    vectors = {"slope": ("slope_x", "slope_y"), "bolus speed": ("u_bolus", "v_bolus")}
    vectors["residual speed"] = ("u_residual", "v_residual")
    figure, axes = levels.figure(
        [row for s, names in vectors.items() for row in levels.length(names, s)], own_grid=True
    )
    marks = Marks(levels.wet[0], 16)
    components = [pair for names in vectors.values() for pair in zip(*map(levels.maps, names), strict=True)]
    for ax, (x, y) in zip(axes, components, strict=True):
        marks.draw(ax, ARROW, x.copy(data=np.arctan2(y.values, x.values)).where((x != 0) | (y != 0)))
    return figure


def decomposition(levels: LevelColumns) -> Figure:
    shown = {
        "snapshot_q_large": "large-scale q",
        "snapshot_q_eddy": "eddy q",
        "forcing_mean": "time-mean forcing",
        "snapshot_forcing_transient": "transient forcing",
    }
    maps = []
    for name, title in shown.items():
        field = levels.maps(name)[0]
        units = text.units(field.attrs["units"])
        maps.append(Panel(field, title, scales.diverging(field.values), title, units, wet=levels.wet[0]))
    return map_figure(maps)


def spread_and_energy(levels: LevelColumns) -> Figure:
    energy = levels.group.attrs["eddy_energy"]
    rows = levels.row("energy", energy, spread) + levels.row("forcing_std", "σ_F", spread)
    figure, axes = levels.figure(rows, own_grid=True)
    regions = list(map(Marks(levels.wet[0], 1).as_drawn, levels.maps("jet")))
    centres = MapAxes(regions[0]).centres(regions[0])
    for ax, region in zip(axes, 2 * regions, strict=True):
        if min(region.shape) > 1 and 0 < region.mean() < 1:
            ax.contour(*centres, region.values, [0.5], colors="black", linewidths=0.4)
    return figure


def backscatter_diffusivity(levels: LevelColumns) -> Figure:
    rows = levels.row("kappa_along", "κ", _diffusivity) + levels.row("kappa_across", "ν", _diffusivity)
    return levels.figure(rows)[0]
