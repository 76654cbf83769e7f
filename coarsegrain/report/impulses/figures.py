"""The counterparts of Figs 4 to 10 of Berloff (2016): maps over the mean flow, and the idealised jet."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import xarray as xr
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.patches import Circle, Rectangle

from coarsegrain.report.common import scales, text
from coarsegrain.report.common.figure import COLOURS, panels, title_panels
from coarsegrain.report.common.frame import MapAxes
from coarsegrain.report.common.maps import Panel, map_figure, subsampled

Groups = Mapping[str, xr.Dataset]
SWAMPED = "dominated by instability of the mean flow"
_TITLES = {
    "flux_x": "eastward flux",
    "flux_y": "northward flux",
    "divergence": "divergence",
    "flux_along": "flux up ∇q̄",
    "flux_across": "flux to the left of ∇q̄",
    "unit_flux_y": "northward, unscaled",
}


def layer_name(layer: int) -> str:
    return f"layer {layer}" if layer else "top layer"


def responses(groups: Groups) -> Figure:
    examples, windows = groups["examples"].isel(layer=0).load(), groups["footprints"].isel(layer=0)
    places = list(zip(examples["impulse_x"].values, examples["impulse_y"].values, strict=True))
    kept = [at for at, place in enumerate(places) if place not in places[:at]]
    names, reach = [str(name) for name in examples["example"].values[kept]], float(windows["x_offset"][-1])
    psi = [subsampled(examples["psi_end"].isel(example=at)) for at in kept]
    near = [windows["footprint"].sel(x=places[at][0], y=places[at][1]).values for at in kept]
    psi_scale, scale = scales.diverging(np.array(psi), 0.998), scales.diverging(np.array(near), 0.995)
    maps = [_panel(field, name, psi_scale, "ψ′ at the end") for field, name in zip(psi, names, strict=True)]
    maps += [
        _panel(subsampled(examples["footprint"].isel(example=at)), "footprint", scale, "E") for at in kept
    ]
    figure = map_figure(maps, len(kept))
    axes, unit = _over_mean_flow(figure, groups, [0] * len(maps)), MapAxes(psi[0]).unit
    half, radius = reach / unit, examples.attrs["radius"] / unit
    for at, whole, close in zip(kept, axes, axes[len(kept) :], strict=False):
        x, y = np.array(places[at]) / unit
        whole.add_patch(Rectangle((x - half, y - half), 2 * half, 2 * half, fill=False, linewidth=0.8))
        close.add_patch(Circle((x, y), radius, fill=False, linewidth=0.8))
        close.set(xlim=(x - half, x + half), ylim=(y - half, y + half))
    return figure


def fluxes(groups: Groups, layer: int) -> Figure:
    fields = groups["fluxes"].isel(layer=layer).load()
    flux = scales.nonlinear(fields[["flux_x", "flux_y"]].to_dataarray().values)
    own = {
        "divergence": (scales.nonlinear(fields["divergence"].values), "∇·F"),
        "unit_flux_y": (scales.diverging(fields["unit_flux_y"].values), "F for unit amplitude"),
    }
    maps = [
        _panel(fields[name], title, *own.get(name, (flux, "F")), fields["swamped"])
        for name, title in _TITLES.items()
    ]
    figure = map_figure(maps, 3, SWAMPED)
    _over_mean_flow(figure, groups, [layer] * len(maps))
    return figure


def diffusivities(groups: Groups, layers: Sequence[int]) -> Figure:
    maps = []
    for layer in layers:
        fields = groups["fluxes"].isel(layer=layer).load()
        scale = scales.nonlinear(fields[["kappa_along", "kappa_across"]].to_dataarray().values)
        for name, title in (("kappa_along", "κ, along ∇q̄"), ("kappa_across", "ν, across it")):
            maps.append(
                _panel(fields[name], f"{title}: {layer_name(layer)}", scale, "κ and ν", fields["swamped"])
            )
    figure = map_figure(maps, 2, SWAMPED)
    _over_mean_flow(figure, groups, [layer for layer in layers for _ in "κν"])
    return figure


def homogeneity(groups: Groups) -> Figure:
    full, uniform, difference = (
        groups[n].isel(layer=0).load() for n in ("fluxes", "homogeneous", "difference")
    )
    flux = scales.nonlinear(full[["flux_x", "flux_y"]].to_dataarray().values)
    divergence = scales.nonlinear(full["divergence"].values)
    columns = {"flux_x": (flux, "F"), "flux_y": (flux, "F"), "divergence": (divergence, "∇·F")}
    maps = [_panel(uniform[name], _TITLES[name], *how, uniform["swamped"]) for name, how in columns.items()]
    either = uniform["swamped"] | full["swamped"]
    maps += [_panel(difference[name], "error", *how, either) for name, how in columns.items()]
    figure = map_figure(maps, 3, SWAMPED)
    _over_mean_flow(figure, groups, [0] * len(maps))
    return figure


def jet_flux(jet: xr.Dataset) -> tuple[np.ndarray, str]:
    """The top layer's flux by (width, speed), and its label. It is relative to the flux at rest, if there is any."""
    flux = jet["unit_flux_y"].isel(layer=0)
    # On an f-plane the flux at rest is round-off.
    if abs(at_rest := float(flux[0, 0])) > 1e-6 * float(abs(flux).median()):
        return flux.values / at_rest, "flux relative to that at rest"
    return flux.values, "flux (m s²)"


def idealised_jet(jet: xr.Dataset) -> Figure:
    figure, axes = panels(2, 2, 2.9)
    _profiles(axes[0], jet)
    _fluxes(axes[1], jet, *jet_flux(jet))
    title_panels(axes, ["the jet (solid) and its fit (dashed)", "the top layer's flux across the jet"])
    return figure


def _profiles(ax: Axes, jet: xr.Dataset) -> None:
    y = jet["y"].values / 1e3
    for layer, colour in zip(range(jet.sizes["layer"]), COLOURS, strict=False):
        ax.plot(jet["profile"].values[layer], y, color=colour, label=layer_name(layer))
        ax.plot(jet["fitted_profile"].values[layer], y, "--", color=colour, linewidth=0.9)
    ax.set(xlabel="eastward velocity (m s⁻¹)", ylabel="y (km)", ylim=(y[0], y[-1]))
    ax.legend(loc="lower right")


def _fluxes(ax: Axes, jet: xr.Dataset, flux: np.ndarray, label: str) -> None:
    speed, width = np.meshgrid(jet["speed"].values, jet["width"].values / 1e3)
    swamped = jet["swamped"].values.astype(bool)
    scale = scales.diverging(flux[~swamped], 1.0)
    filled = ax.contourf(speed, width, flux, scale.bounds, cmap=scale.cmap, norm=scale.norm, extend="both")
    if flux.min() < 0 < flux.max():
        ax.contour(speed, width, flux, [0], colors="black", linewidths=1.2)
    marks: dict[str, Any] = {"color": "black", "clip_on": False, "in_layout": False}
    ax.plot(speed[~swamped], width[~swamped], ".", markersize=2, **marks)
    ax.plot(speed[swamped], width[swamped], "x", markeredgewidth=0.7, **marks)
    fitted = float(jet["fitted_width"]) / 1e3
    ax.axhline(fitted, color="black", linestyle="--", linewidth=0.7)
    ax.plot(jet["fitted_speed"].values[0], fitted, "*", color="white", markeredgecolor="black", markersize=9)
    ax.set(xlabel="speed U in the top layer (m s⁻¹)", ylabel="width w (km)")
    bar = ax.figure.colorbar(filled, ax=ax, label=scale.label(label, ""))
    bar.set_ticks(list(scale.ticks), labels=list(scale.ticks.values()))


def _panel(
    field: xr.DataArray, title: str, scale: scales.Scale, quantity: str, dotted: xr.DataArray | None = None
) -> Panel:
    return Panel(field, title, scale, quantity, text.units(field.attrs["units"]), dotted)


def _over_mean_flow(figure: Figure, groups: Groups, layers: Sequence[int]) -> list[Axes]:
    """Widen each map to the basin and draw the mean flow of its layer."""
    axes = [ax for ax in figure.axes if ax.get_title("left")]  # the others are colour bars
    for ax, layer in zip(axes, layers, strict=True):
        psi = subsampled(groups["mean"]["psi"].isel(layer=layer))
        x, y = MapAxes(psi).centres(psi)
        if np.ptp(psi.values):
            ax.contour(x, y, psi.values, 10, colors="0.25", linewidths=0.3)
        ax.set(xlim=(x.min(), x.max()), ylim=(y.min(), y.max()))
    return axes
