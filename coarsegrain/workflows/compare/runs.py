"""The results to compare, and what they have in common."""

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property

import numpy as np
import xarray as xr

from coarsegrain.engine.output.folder import record_of_run
from coarsegrain.engine.output.record import Record
from coarsegrain.errors import InputError, nearest
from coarsegrain.io.location import Location
from coarsegrain.io.store import load_tree
from coarsegrain.workflows.offline.setup.assumptions import listed

MOST_RUNS = 50
WHOLE = "all"  # the label of the whole domain, the whole interior and the whole record
# The scores of u and v are also compared in each zone, under names that begin with the zone's.
ZONES = ("open_ocean", "coastal")
SAME_DEPTH, SAME_AREA, SAME_SHAPE = 0.02, 0.1, 0.2  # relative differences that do not count
# What changes a statistic besides the flow, by its attribute; and its value in results that do not state it.
_METHOD = {
    "margin": None,
    "coast": "drop",
    "filter_ratio": None,
    "min_cells": 0,
    "viscosity": None,
    "q": None,
    "weighting": "area",
}


@dataclass(frozen=True, eq=False)
class Run:
    """A result, or one of the regions in which it was scored."""

    label: str
    folder: Location
    record: Record
    region: str = WHOLE
    stores: dict[str, dict[str, xr.Dataset]] = field(default_factory=dict)  # shared by a result's regions

    @cached_property
    def cases(self) -> dict[str, xr.Dataset]:
        """The statistics of the region's interior, by "scheme/closure", as `scaling.zarr` names them."""
        cases = self._groups("scaling.zarr")
        for path, regional in self.regional.items():
            cases[path] = self._in_region(cases[path], regional.sel(season=WHOLE, drop=True))
        return cases

    @cached_property
    def regional(self) -> dict[str, xr.Dataset]:
        return self._groups("regional.zarr")

    @property
    def regions(self) -> list[str]:
        return next((group["region"].values.tolist() for group in self.regional.values()), [WHOLE])

    @cached_property
    def replicates(self) -> dict[str, xr.Dataset]:
        """The same, with each block of time left out. Older results have none."""
        groups = self._groups("jackknife.zarr")
        for path, group in groups.items():
            by_region = [name for name in map(str, group) if "region" in group[name].dims]
            if by_region:
                regional = group[by_region].rename(
                    {name: name.removeprefix("regional_") for name in by_region}
                )
                groups[path] = self._in_region(group.drop_dims(["region", "zone"]), regional)
        return groups

    @cached_property
    def elongation(self) -> float:
        """The mean ratio of the long to the short side of the cells of the whole interior. NaN if not stored."""
        bands = next(iter(self._groups("profiles.zarr", next(iter(self.cases))).values()), xr.Dataset())
        if "aspect_ratio" not in bands or self.region != WHOLE:
            return math.nan
        bands = bands.isel(target=0, factor=0)
        logarithm = abs(xr.apply_ufunc(np.log, bands["aspect_ratio"]))
        return math.exp(logarithm.weighted(bands["cells"].fillna(0)).mean())

    def _in_region(self, whole: xr.Dataset, regional: xr.Dataset) -> xr.Dataset:
        regional = regional.sel(region=self.region, drop=True)
        group = whole
        if self.region != WHOLE:
            nulls = {name: values for name, values in whole.items() if str(name).startswith("null_")}
            group = regional.sel(zone=WHOLE, drop=True).assign(nulls)
        scores = [
            name for name in map(str, regional) if name.startswith("momentum_")
        ]  # only a stress has any
        return group.assign(
            {f"{zone}_{name}": regional[name].sel(zone=zone).variable for zone in ZONES for name in scores}
        )

    @property
    def depths(self) -> np.ndarray:
        group = next(iter(self.cases.values()))
        return group["depth"].values if "depth" in group.coords else np.full(group.sizes["level"], np.nan)

    @property
    def levels(self) -> np.ndarray:
        return next(iter(self.cases.values()))["level"].values

    def shares_times_with(self, other: "Run") -> bool:
        return all(self.record[key] == other.record[key] for key in ("snapshots", "time_span"))

    def _groups(self, name: str, path: str = "") -> dict[str, xr.Dataset]:
        if name not in self.record["files"]:
            return {}
        if name not in self.stores:
            leaves = load_tree(self.folder / f"{name}/{path}".rstrip("/")).leaves
            by_path = sorted(leaves, key=lambda leaf: leaf.path)
            self.stores[name] = {leaf.path.strip("/"): leaf.to_dataset() for leaf in by_path}
        return dict(self.stores[name])


def open_runs(
    folders: Sequence[Location], labels: Sequence[str] | None, regions: Sequence[str] | None
) -> list[Run]:
    """One for each result and region."""
    _refuse_too_many(len(folders))
    named = zip(_default_labels(folders), folders, strict=True)
    runs = [Run(label, folder, record_of_run(folder)) for label, folder in named]
    if len(runs) == 1 and not regions:
        known = runs[0].regions
        regions = known[1:] if len(known) > 2 else known
    if regions:
        runs = [
            _region_of(run, region, is_alone=len(runs) == 1)
            for run in runs
            for region in dict.fromkeys(regions)
        ]
    if len(runs) < 2:
        raise InputError(
            "There is nothing to compare with. Give the folders of two or more results, or one result that was run "
            "with --score-regions."
        )
    _refuse_too_many(len(runs))
    if labels and not len(labels) == len(set(labels)) == len(runs):
        raise InputError(f"Give --labels {len(runs)} different names, one for each result or region.")
    return [replace(run, label=label) for run, label in zip(runs, labels, strict=True)] if labels else runs


def _refuse_too_many(count: int) -> None:
    if count > MOST_RUNS:
        raise InputError(f"{count} results or regions are too many to compare. The limit is {MOST_RUNS}.")


def _region_of(run: Run, region: str, is_alone: bool) -> Run:
    if region not in run.regions:
        remedy = nearest(region, run.regions) if run.regions[1:] else "Run it again with --score-regions."
        raise InputError(f"{run.label} was not scored in a region called '{region}'. {remedy}")
    return replace(run, label=region if is_alone else f"{run.label}: {region}", region=region)


def _default_labels(folders: Sequence[Location]) -> list[str]:
    """The shortest ends of the paths that tell them apart; numbered, if a folder is given twice."""
    paths = [str(folder).split("/") for folder in folders]
    for length in range(1, max(map(len, paths), default=0) + 1):
        labels = ["/".join(path[-length:]) for path in paths]
        if len(set(labels)) == len(labels):
            return labels
    return [f"{path[-1]} ({number})" for number, path in enumerate(paths, 1)]


def shared_targets(runs: Sequence[Run]) -> dict[str, list[str]]:
    """For each "scheme/closure" that every run has in the same units, the targets that all have."""
    shared: dict[str, list[str]] = {}
    for path, first in runs[0].cases.items():
        groups = [run.cases[path] for run in runs if path in run.cases]
        if len(groups) == len(runs) and len({group["kappa"].attrs.get("units") for group in groups}) == 1:
            names = [name for name in first["target"].values if all(name in g["target"] for g in groups)]
            shared |= {path: [str(name) for name in names]} if names else {}
    if not shared:
        held = "; ".join(f"{run.label} has {listed(list(run.cases))}" for run in runs)
        raise InputError(
            f"These results share no scheme and closure, and coefficients from different ones cannot be compared: "
            f"{held}. Run them with the same --scheme and --closure."
        )
    return shared


def shared_levels(runs: Sequence[Run]) -> np.ndarray:
    """Places in each run's stores, (run, level). Results of one level each are compared whatever their depths."""
    if all(len(run.levels) == 1 for run in runs):
        return np.zeros((len(runs), 1), int)
    first, rows = runs[0], []
    for depth, level in zip(first.depths, first.levels, strict=True):
        row = []
        for run in runs:
            gaps = np.abs(run.depths - depth)
            by_index = np.isnan(gaps).all()
            matches = (
                run.levels == level if by_index else (gaps == gaps.min()) & (gaps <= SAME_DEPTH * abs(depth))
            )
            row += np.flatnonzero(matches)[:1].tolist()
        rows += [row] if len(row) == len(runs) else []
    if not rows:
        held = "; ".join(f"{run.label} has {listed(_level_names(run))}" for run in runs)
        raise InputError(
            f"These results share no level: {held}. Run each on one level, with --depth or --level."
        )
    return np.array(rows).T


def require_values(runs: Sequence[Run], paths: Sequence[str], places: np.ndarray) -> None:
    for run, levels in zip(runs, places, strict=True):
        groups = [run.cases[path].isel(level=levels) for path in paths]
        if not any(
            g[name].notnull().any() for g in groups for name in ("kappa", "momentum_best") if name in g
        ):
            why = run.record.get("no_result") or "Its report says why."
            raise InputError(f"{run.label} has no coefficient to compare: every one is NaN. {why}")


def left_out(runs: Sequence[Run], paths: Sequence[str], places: np.ndarray) -> Iterator[str]:
    for run, levels in zip(runs, places, strict=True):
        own = [path for path in run.cases if path not in paths]
        own += [name for at, name in enumerate(_level_names(run)) if at not in levels]
        if own:
            yield f"Only what all results share is compared. For {listed(own)} of {run.label}, see scaling.csv."


def own_warnings(runs: Sequence[Run]) -> Iterator[str]:
    """Each warning of the results themselves, once, with the names of those that gave it."""
    labels: dict[str, list[str]] = {}
    for run in runs:
        for warning in run.record["warnings"]:
            labels.setdefault(warning, []).append(run.label)
    for warning, names in labels.items():
        yield f"In {'every result' if len(names) == len(runs) else listed(names)}: {warning}"


def cautions(runs: Sequence[Run], paths: Sequence[str], places: np.ndarray) -> Iterator[str]:
    """What else than the flow may lie behind a difference."""
    first = runs[0]
    for run, levels in zip(runs[1:], places[1:], strict=True):
        if (run.record["work"], run.region) == (first.record["work"], first.region):
            yield f"{run.label} and {first.label} are the same result."
        differences: list[str] = []
        for path in paths:
            differences += _differences(
                run.cases[path].isel(level=levels), first.cases[path].isel(level=places[0])
            )
        ours, theirs = (
            dict(c.partition("#")[::2] for c in one.record["settings"]["closure"]) for one in (run, first)
        )
        differences += [f"the code of {name}" for name in ours if theirs.get(name, ours[name]) != ours[name]]
        if abs(math.log(run.elongation / first.elongation)) > SAME_SHAPE:
            differences.append(
                f"the shape of its cells (1:{run.elongation:.2g} against 1:{first.elongation:.2g})"
            )
        if differences:
            yield (
                f"{run.label} differs from {first.label} in {'; '.join(dict.fromkeys(differences))}. "
                "That may explain part of each difference in the tables."
            )


def _differences(ours: xr.Dataset, theirs: xr.Dataset) -> Iterator[str]:
    for name, default in _METHOD.items():
        one, other = (group.attrs.get(name, default) for group in (ours, theirs))
        if one != other:
            yield f"{name} ({_plain(one)} against {_plain(other)})"
    one, other = (_fitted_factors(group) for group in (ours, theirs))
    if one and other and one != other:
        yield f"the factors of a fit to area ({listed(one)} against {listed(other)})"
    # At the factors that both have.
    ratio = (ours["area"][0, 0] / theirs["area"][0, 0]).dropna("factor").values
    if ratio.size and abs(np.log(ratio[0])) > SAME_AREA:
        yield f"the area of a cell at the same factor ({ratio[0]:.2g} times as large)"


def used_in_fit(group: xr.Dataset) -> xr.DataArray:
    """Older results fitted every factor that has a value."""
    return group.get("used_in_fit", group["kappa"].notnull())


def _fitted_factors(group: xr.Dataset) -> list[str]:
    return [str(n) for n in group["factor"].values[used_in_fit(group).values[0, 0]]]


def _level_names(run: Run) -> list[str]:
    pairs = zip(run.depths, run.levels, strict=True)
    return [f"level {level}" if np.isnan(depth) else f"{depth:.4g} m" for depth, level in pairs]


def _plain(value: object) -> str:
    return "none" if value is None else f"{value:g}" if isinstance(value, float) else str(value)
