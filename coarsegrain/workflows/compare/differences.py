"""Each run's statistics on common axes, and their differences from the first run's, with 95 % intervals."""

from collections.abc import Sequence

import numpy as np
import xarray as xr

from coarsegrain.stats.jackknife import interval
from coarsegrain.workflows.compare.runs import ZONES, Run, used_in_fit

ENDS = ("", "_low", "_high")
_PREFIXES = ("", *(f"{zone}_" for zone in ZONES))
_SCORES = ("momentum_best", "momentum_best_per_area", "momentum_r2_best", "momentum_r2_published")
DIFFERENCED = (
    "kappa_per_area",
    "exponent",
    "kappa",
    "kappa_over_area",
    "correlation_mean",
    "variance_explained",
    *(prefix + name for prefix in _PREFIXES for name in _SCORES),
)
_BESIDE = ("area", "cells", "used_in_fit", "fit_verdict", "variance_explained_fit")
_BESIDE_SCORES = [
    prefix + name for prefix in _PREFIXES for name in ("momentum_cells", "momentum_effective_cells")
]
_NULLS = ("null_correlation", "null_slope_per_area")
_ATTRS = (
    "scheme",
    "closure",
    "coefficient",
    "slope_per_coefficient",
    "published_kappa_per_area",
    "forces",
    "min_cells",
)


def side_by_side(runs: Sequence[Run], path: str, targets: list[str], places: np.ndarray) -> xr.Dataset:
    """On (run, target, level, factor), with NaN at the factors that a run lacks."""
    factors = sorted({int(n) for run in runs for n in run.cases[path]["factor"].values})
    # Results that disagree on it would be set against each other on different cells.
    on_common_cells = all("variance_explained_common" in run.cases[path] for run in runs)

    def aligned(run: Run, group: xr.Dataset, levels: np.ndarray) -> xr.Dataset:
        group = _comparable(group, run.cases[path]["area"], on_common_cells)
        group = group.sel(target=targets).isel(level=levels).drop_vars(["level", "depth"], errors="ignore")
        return group.astype(float).reindex(factor=factors)

    groups, replicates = [], []
    for run, levels in zip(runs, places, strict=True):
        group = run.cases[path]
        groups.append(aligned(run, group.assign(used_in_fit=used_in_fit(group)), levels))
        is_paired = run.shares_times_with(runs[0]) and all(path in one.replicates for one in (run, runs[0]))
        replicates.append(aligned(run, run.replicates[path], levels) if is_paired else xr.Dataset())

    variables = {}
    for name in (*(name + end for name in DIFFERENCED for end in ENDS), *_BESIDE, *_BESIDE_SCORES, *_NULLS):
        if like := [group[name] for group in groups if name in group]:
            variables[name] = _stacked([group.get(name, like[0] * np.nan) for group in groups], like[0].attrs)
    for name in (name for name in DIFFERENCED if all(name in group for group in groups)):
        found = [
            _difference(name, group, groups[0], own, replicates[0])
            for group, own in zip(groups, replicates, strict=True)
        ]
        for at, end in enumerate(ENDS):
            what = f"{end[1:]} end of the 95 % interval of " * bool(end)
            attrs = variables[name].attrs | {"long_name": f"{what}{name} minus that of the first run"}
            attrs["can_be_paired"] = int(name in replicates[0])
            variables[f"{name}_difference{end}"] = _stacked([ends[at] for ends in found], attrs)
    paired = xr.DataArray([bool(own) for own in replicates], dims="run")
    variables["paired"] = paired.assign_attrs(
        long_name="whether the same blocks of time were left out of both"
    )
    placed = list(zip(runs, places, strict=True))
    coords = {
        "run": [run.label for run in runs],
        "level": runs[0].levels[places[0]],
        "depth": (("run", "level"), [run.depths[at] for run, at in placed], {"units": "m"}),
        "own_level": (("run", "level"), [run.levels[at] for run, at in placed]),
    }
    attrs = runs[0].cases[path].attrs
    return xr.Dataset(variables, coords, {name: attrs[name] for name in _ATTRS if name in attrs})


def _comparable(group: xr.Dataset, area: xr.DataArray, on_common_cells: bool) -> xr.Dataset:
    """Adds κ/ΔX² at each factor, and takes the variance explained from the statistic that has an interval."""
    group = group.copy()
    for end in (end for end in ENDS if f"kappa{end}" in group):
        if group["kappa"].attrs.get("units") == "m2":
            ratio = (group[f"kappa{end}"] / area).drop_attrs(deep=False)
            group[f"kappa_over_area{end}"] = ratio.assign_attrs(units="1", long_name=f"kappa{end} over area")
        if on_common_cells and f"variance_explained_common{end}" in group:
            group[f"variance_explained{end}"] = group[f"variance_explained_common{end}"]
    return group


def _difference(
    name: str, ours: xr.Dataset, theirs: xr.Dataset, our_replicates: xr.Dataset, their_replicates: xr.Dataset
) -> tuple[xr.DataArray, xr.DataArray, xr.DataArray]:
    """The difference and the ends of its interval. The runs are already aligned, so plain arrays serve."""
    like = ours[name]

    def values(group: xr.Dataset, key: str, *first: str) -> np.ndarray:
        return group.variables[key].transpose(*first, *like.dims).values if key in group else np.array(np.nan)

    def reach(group: xr.Dataset, end: str) -> np.ndarray:
        return values(group, name + end) - values(group, name)

    gap = values(ours, name) - values(theirs, name)
    if name in our_replicates and name in their_replicates and our_replicates.sizes["left_out"]:
        # Two regions or closures of one record err together, and leaving out the same blocks allows for that.
        gaps = values(our_replicates, name, "left_out") - values(their_replicates, name, "left_out")
        low, high = interval(np.concatenate([gap[None], gaps]))
    else:
        # The first run, set against itself, has no uncertainty.
        low = gap - np.hypot(reach(ours, "_low"), reach(theirs, "_high")) * (ours is not theirs)
        high = gap + np.hypot(reach(ours, "_high"), reach(theirs, "_low")) * (ours is not theirs)
    return like.copy(deep=False, data=gap), like.copy(deep=False, data=low), like.copy(deep=False, data=high)


def _stacked(by_run: Sequence[xr.DataArray], attrs: dict[str, object]) -> xr.DataArray:
    like = by_run[0]
    values = np.stack([array.transpose(*like.dims).values for array in by_run])
    return xr.DataArray(values, like.coords, ("run", *like.dims), attrs=attrs)
