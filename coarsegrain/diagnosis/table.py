"""The scaling as text: a table for the terminal, and `scaling.csv`."""

import csv
import io
from collections.abc import Iterator, Mapping
from typing import TYPE_CHECKING, Any

import numpy as np

from coarsegrain.flow import Array
from coarsegrain.store import Group

if TYPE_CHECKING:
    import xarray as xr

_KEYS = ("scheme", "closure", "target", "level", "depth", "factor")


def as_csv(groups: Mapping[str, Group]) -> bytes:
    """A row for each scheme, closure, target, level and factor, in SI units. What has no value is left empty."""
    rows = [row for group in groups.values() for row in _rows(group)]
    text = io.StringIO()
    writer = csv.DictWriter(text, list(dict.fromkeys([*_KEYS, *(key for row in rows for key in row)])))
    writer.writeheader()
    writer.writerows({key: value for key, value in row.items() if value == value} for row in rows)
    return text.getvalue().encode()


def _rows(group: Group) -> Iterator[dict[str, Any]]:
    arrays: dict[str, Any] = {
        name: variable.values for name, variable in {**group.coords, **group.variables}.items()
    }
    for t, z, n in np.ndindex(arrays["cells"].shape):
        row = {
            "scheme": group.attrs["scheme"],
            "closure": group.attrs["closure"],
            "target": str(arrays["target"][t]),
        }
        row |= {name: arrays[name][z].item() for name in ("level", "depth") if name in arrays}
        row["factor"] = arrays["factor"][n].item()
        for name in group.variables:
            value = arrays[name][(t, z, n)[: arrays[name].ndim]]
            if name == "slope_quantile":
                row |= {
                    f"slope_q{100 * q:02.0f}": v.item()
                    for q, v in zip(arrays["quantile"], value, strict=True)
                }
            else:
                row[name] = value.item()
        yield row


def summary(scaling: "xr.DataTree") -> str:
    """The source of vorticity: a table by factor for each of a few cases, or a line for each of many."""
    cases = [
        leaf.to_dataset().isel(target=0, level=level)
        for leaf in scaling.leaves
        for level in range(leaf.sizes["level"])
    ]
    if len(cases) <= 3:
        return "\n\n".join(map(_by_factor, cases))
    cases.sort(
        key=lambda case: (
            case.attrs["scheme"],
            int(case["level"]),
            -np.nan_to_num(_near_four(case)["variance_explained"]),
        )
    )
    n = int(_near_four(cases[0])["factor"])
    header = [
        "scheme",
        "level",
        "closure",
        "target",
        "correlation",
        "explained",
        "coefficient",
        "κ/ΔX²",
        "exponent",
    ]
    rows = []
    for case in map(_near_four, cases):
        names = [case.attrs["scheme"], _level(case), case.attrs["closure"], case["target"].item()]
        numbers = [_number(case[name].values) for name in ("correlation_mean", "variance_explained")]
        kappa = f"{float(case['kappa']):.3g} {case['kappa'].attrs.get('units', '')}".removesuffix(" 1")
        rows.append(
            [
                *names,
                *numbers,
                kappa,
                _number(case["kappa_per_area"].values),
                _number(case["exponent"].values),
            ]
        )
    nulls = [f"{c.attrs['scheme']}, {_level(c)}: {_null(c)}" for c in cases if "null_correlation" in c]
    title = f"Skill and coefficient at n = {n}; κ/ΔX² and the exponent are fitted over all factors."
    return "\n".join([title, *_aligned([header, *rows]), *nulls])


def _by_factor(case: "xr.Dataset") -> str:
    attrs, is_area = case.attrs, case["kappa"].attrs.get("units") == "m2"
    symbol = attrs["coefficient"]
    unit, scale = ("km²", 1e-6) if is_area else (case["kappa"].attrs.get("units", "SI"), 1.0)
    small = bool(np.nanmax(case["area"].values, initial=0) < 1e6)
    area_unit, area_scale = ("m²", 1.0) if small else ("km²", 1e-6)
    unit, scale = ("m²", 1.0) if small and is_area else (unit, scale)
    columns = {
        "n": [str(n) for n in case["factor"].values],
        f"ΔX² ({area_unit})": [f"{value * area_scale:.5g}" for value in case["area"].values],
        "cells": [str(count) for count in case["cells"].values],
        "correlation": list(map(_number, case["correlation_mean"].values)),
        f"{symbol} ({unit})": [f"{value * scale:.4g}" for value in case["kappa"].values],
        "95 % interval": [
            f"{a * scale:.4g} to {b * scale:.4g}"
            for a, b in zip(case["kappa_low"].values, case["kappa_high"].values, strict=True)
        ],
    }
    if is_area:
        columns["slope/ΔX²"] = list(map(_number, case["slope_per_area"].values))
        columns["pooled/ΔX²"] = list(map(_number, case["slope_pooled"].values / case["area"].values))
    lines = [f"{case['target'].item()} on {attrs['closure']}, scheme {attrs['scheme']}, {_level(case)}"]
    lines += _aligned([list(columns), *map(list, zip(*columns.values(), strict=True))])
    fits = [f"{symbol}/ΔX² = {_with_interval(case, 'kappa_per_area')}"] * is_area
    lines.append("Fit: " + ", ".join([*fits, f"exponent {_with_interval(case, 'exponent')}"]) + ".")
    if "published_kappa_per_area" in attrs:
        lines[-1] += f" Published: about {attrs['published_kappa_per_area']:.3g}."
    return "\n".join([*lines, _null(case)] if "null_correlation" in case else lines)


def _null(case: "xr.Dataset") -> str:
    case = _near_four(case)
    slope, correlation = (_number(case[name].values) for name in ("null_slope_per_area", "null_correlation"))
    return f"White noise would give {case.attrs['closure']} slope/ΔX² = {slope} and correlation {correlation} at n = {int(case['factor'])}."


def _near_four(case: "xr.Dataset") -> "xr.Dataset":
    return (
        case.isel(factor=int(np.abs(case["factor"].values - 4).argmin())) if "factor" in case.dims else case
    )


def _level(case: "xr.Dataset") -> str:
    return f"level {int(case['level'])}" + (
        f" ({float(case['depth']):g} m)" if "depth" in case.coords else ""
    )


def _number(value: Array) -> str:
    return f"{float(value):.3f}"


def _with_interval(case: "xr.Dataset", name: str) -> str:
    value, low, high = (_number(case[name + end].values) for end in ("", "_low", "_high"))
    return value if low == "nan" else f"{value} ({low} to {high})"


def _aligned(rows: list[list[str]]) -> list[str]:
    widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
    return ["  ".join(cell.rjust(width) for cell, width in zip(row, widths, strict=True)) for row in rows]
