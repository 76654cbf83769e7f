"""The figures of `coarsegrain cascade`."""

import numpy as np
import xarray as xr
from matplotlib.figure import Figure

from coarsegrain.report.common import scales, text
from coarsegrain.report.common.figure import COLOURS, legend_below, panels, say_empty, title_panels
from coarsegrain.report.common.maps import Panel, map_figure, subsampled

_QUANTITIES = {
    "energy_flux": ("Energy flux", "Π"),
    "kinetic_energy": ("Filtered kinetic energy", "½|ū|²"),
    "spectrum": ("Filtering spectrum", "E"),
}


def curves(data: xr.Dataset, dim: str) -> Figure:
    """The three curves against width, with a line for each region, season or level: at most one for each colour."""
    picks = np.unique(np.linspace(0, data.sizes[dim] - 1, len(COLOURS)).round().astype(int))
    figure, axes = panels(3, 3, 2.7)
    for ax, (name, (_, symbol)) in zip(axes, _QUANTITIES.items(), strict=True):
        largest = float(np.abs(data[name]).max())
        exponent = 3 * int(np.log10(largest) // 3) if name == "energy_flux" and largest > 0 else 0
        for line in (data.isel({dim: at}) for at in picks):
            value, low, high = (line[name + end] / 10.0**exponent for end in ("", "_low", "_high"))
            label = text.level_name(line) if dim == "level" else str(line[dim].values)
            (drawn,) = ax.plot(line["width"] / 1e3, value, "o-", label=label)
            ax.fill_between(line["width"] / 1e3, low, high, color=drawn.get_color(), alpha=0.2, linewidth=0)
        units = text.power_of_ten(exponent) if exponent else "", text.units(data[name].attrs["units"])
        # Unlike Matplotlib's logarithmic scale, this one keeps its ticks at the widths.
        ax.set_xscale("function", functions=(lambda width: np.log(np.maximum(width, 1e-9)), np.exp))
        ax.set_xticks(data["width"] / 1e3, [f"{width / 1e3:.4g}" for width in data["width"].values])
        ax.set(xlabel="filter width (km)", ylabel=text.labelled(symbol, *units))
        if not np.isfinite(largest):
            say_empty(ax)
        elif name == "spectrum" and float(data[name].min()) > 0:
            ax.set_yscale("log")
        else:
            ax.axhline(0, color="black", linewidth=0.5, zorder=0)
    title_panels(axes, [title for title, _ in _QUANTITIES.values()])
    if len(picks) > 1:
        legend_below(figure, axes[0], min(len(picks), 5))
    return figure


def maps(data: xr.Dataset, name: str) -> Figure:
    """One map for each width, on one colour scale."""
    fields, wet = [subsampled(field) for field in data[name]], subsampled(data["wet"])
    scale = scales.nonlinear(np.array(fields), signed=name == "energy_flux")
    labels = _QUANTITIES[name][1], text.units(data[name].attrs["units"])
    return map_figure([Panel(one, text.kilometres(one["width"]), scale, *labels, wet=wet) for one in fields])
