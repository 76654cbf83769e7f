"""The numbers of each level, as tables for the terminal and the report."""

import math
from typing import TYPE_CHECKING, NamedTuple

if TYPE_CHECKING:
    import xarray as xr

TITLES = {"geometry": "Geometry", "gm_redi": "GM and Redi", "backscatter": "Backscatter in the jet region"}
# Each column's variable, heading and format.
COLUMNS = {
    "geometry": (
        ("eke_mean", "K (m²/s²)", ".3g"),
        ("epe_mean", "P (m²/s²)", ".3g"),
        ("n2", "N₀² (1/s²)", ".3g"),
        ("gamma_m_peak", "γ_m peak", ".2f"),
        ("gamma_b_peak", "γ_b peak", ".2f"),
        ("lambda_peak", "λ peak/π", ".2f"),
        ("alpha_mean", "mean α", ".3f"),
    ),
    "gm_redi": (
        ("kappa_gm_profile", "κ_GM (m²/s)", ".4g"),
        ("kappa_redi_profile", "κ_Redi (m²/s)", ".4g"),
        ("diapycnal_share_profile", "diapycnal share", ".2f"),
        ("cells", "cells", ".0f"),
        ("cells_weak_stratification", "weak N²", ".0f"),
        ("cells_weak_gradient", "weak ∇b", ".0f"),
    ),
    "backscatter": (
        ("jet_covariance_mean", "cov(mean F, q) (1/s³)", ".3g"),
        ("jet_covariance_transient", "cov(F′, q) (1/s³)", ".3g"),
        ("forcing_energy_correlation", "r(σ_F, eddy E)", ".2f"),
        ("forcing_total_energy_correlation", "r(σ_F, total E)", ".2f"),
    ),
}


class Table(NamedTuple):
    title: str
    headings: list[str]
    rows: list[list[str]]
    notes: list[str]


def table(name: str, group: "xr.Dataset") -> Table:
    title, wanted = TITLES[name], COLUMNS[name]
    columns = [
        c for c in (("level", "level", ".0f"), ("depth", "depth (m)", ".0f"), *wanted) if c[0] in group
    ]
    cells = []
    for variable, _, form in columns:
        values = group[variable].values / (math.pi if variable == "lambda_peak" else 1)
        cells.append([format(value, form) for value in values])
    notes = [
        f"{label} over the volume of these levels: {float(group[variable]):.4g} m²/s"
        for variable, label in (("kappa_gm_volume", "κ_GM"), ("kappa_redi_volume", "κ_Redi"))
        if variable in group
    ]
    return Table(title, [column[1] for column in columns], list(map(list, zip(*cells, strict=True))), notes)


def record_line(group: "xr.Dataset") -> str:
    attrs = group.attrs
    mean = {"time": "the time mean", "monthly": "a monthly climatology", "drift": "a linear drift"}
    return (
        f"Eddies about {mean[attrs['mean']]} of {attrs['snapshots']} snapshots, {attrs['first_snapshot']} to "
        f"{attrs['last_snapshot']}. Buoyancy: {attrs['buoyancy']}. q: {attrs['q']}."
    )


def summary(tree: "xr.DataTree") -> str:
    groups = {name: tree[name].to_dataset() for name in COLUMNS if name in tree.children}
    lines = [record_line(next(iter(groups.values())))]
    for name, group in groups.items():
        title, headings, rows, notes = table(name, group)
        widths = [max(map(len, column)) for column in zip(headings, *rows, strict=True)]
        lines += ["", title]
        lines += ["  ".join(map(str.rjust, row, widths)) for row in (headings, *rows)]
        lines += notes
    return "\n".join(lines)
