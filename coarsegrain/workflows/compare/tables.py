"""A comparison as text: `scaling.csv` and `differences.csv`."""

from collections.abc import Iterator, Mapping, Sequence
from typing import Any

import numpy as np
import xarray as xr

from coarsegrain.workflows.compare.differences import DIFFERENCED, ENDS
from coarsegrain.workflows.compare.runs import Run
from coarsegrain.workflows.offline.spreadsheet import rows_as_csv

Row = dict[str, Any]


def scaling_csv(runs: Sequence[Run]) -> bytes:
    """All of each run's statistics, as in its own `scaling.csv`, with its label and the units."""
    return rows_as_csv(
        row for run in runs for group in run.cases.values() for row in _scaling_rows(run, group)
    )


def _scaling_rows(run: Run, group: xr.Dataset) -> Iterator[Row]:
    quantiles = {
        f"slope_q{100 * q:02.0f}": group["slope_quantile"].sel(quantile=q, drop=True)
        for q in (group["quantile"].values if "slope_quantile" in group else ())
    }
    flat = group.drop_dims("quantile", errors="ignore").assign(quantiles)
    names = {"run": run.label, "scheme": group.attrs["scheme"], "closure": group.attrs["closure"]}
    units = {
        "coefficient": group.attrs["coefficient"],
        "kappa_units": group["kappa"].attrs.get("units", "SI"),
        "area_units": "m2",
        "depth_units": "m",
    }
    for row in flat.to_dataframe(["target", "level", "factor"]).reset_index().to_dict("records"):
        place = {key: row.pop(key, np.nan) for key in ("target", "level", "depth", "factor")}
        yield names | place | units | row


def differences_csv(groups: Mapping[str, xr.Dataset]) -> bytes:
    """A row for each statistic of each run but the first. A fit over all factors has no factor."""
    return rows_as_csv(row for group in groups.values() for row in _difference_rows(group))


def _difference_rows(group: xr.Dataset) -> Iterator[Row]:
    labels, depths, paired = group["run"].values, group["depth"].values, group["paired"].values
    axes = {dim: group[dim].values.tolist() for dim in ("target", "level", "factor")}
    faults = (
        group["fit_verdict"].values > 0 if "fit_verdict" in group else np.zeros(group["area"].shape[:3], bool)
    )
    for name in (name for name in DIFFERENCED if f"{name}_difference" in group):
        values, dims = group[name].values, group[name].dims
        is_paired = paired & bool(group[f"{name}_difference"].attrs["can_be_paired"])
        gap, low, high = (group[f"{name}_difference{end}"].values for end in ENDS)
        for run, *rest in np.argwhere(np.isfinite(gap)).tolist():
            if run == 0:
                continue
            at, place = (run, *rest), dict(zip(dims[1:], rest, strict=True))
            where = {dim: axes[dim][place[dim]] if dim in place else "" for dim in axes}
            is_unusable = "factor" not in dims and (faults[at] or faults[(0, *rest)])
            yield {
                "run": labels[run],
                "reference": labels[0],
                "scheme": group.attrs["scheme"],
                "closure": group.attrs["closure"],
                **where,
                "depth": depths[run, place["level"]],
                "statistic": name,
                "units": group[name].attrs.get("units", "SI"),
                "value": values[at],
                "reference_value": values[(0, *rest)],
                "difference": gap[at],
                "difference_low": low[at],
                "difference_high": high[at],
                "interval": "" if np.isnan(low[at]) else "paired" if is_paired[run] else "independent",
                "note": "no usable fit" if is_unusable else "",
            }
