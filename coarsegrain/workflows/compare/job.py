"""`coarsegrain compare` as a Job. It reads only small stores, so it has no tasks."""

import hashlib
import os
from collections.abc import Mapping, Sequence

import xarray as xr

from coarsegrain.engine.job import Files, Outcome, Provenance, Saved, Task
from coarsegrain.errors import InputError
from coarsegrain.io.location import Location
from coarsegrain.io.store import Group, NewArray
from coarsegrain.settings.commands import CompareSettings
from coarsegrain.workflows.compare import runs as shared
from coarsegrain.workflows.compare import tables
from coarsegrain.workflows.compare.differences import side_by_side

_KEPT = ("name", "model", "snapshots", "time_span", "settings", "warnings")  # of each result's record


class Comparison:
    command = "compare"
    late_files = ("comparison.zarr", "scaling.csv", "differences.csv")

    def __init__(self, folders: Sequence[Location], settings: CompareSettings, out: Location | None) -> None:
        if out is not None and os.path.realpath(out.url) in (os.path.realpath(one.url) for one in folders):
            raise InputError(f"{out} is one of the results to compare. Give --out a folder of its own.")
        self.runs = runs = shared.open_runs(folders, settings.labels, settings.regions)
        self.targets, self.places = shared.shared_targets(runs), shared.shared_levels(runs)
        common = (runs, list(self.targets), self.places)
        shared.require_values(*common)
        labels = [run.label for run in runs]
        self.settings = {"labels": labels}
        if any(run.region != shared.WHOLE for run in runs):
            self.settings["regions"] = [run.region for run in runs]
        self.provenance = Provenance(
            ", ".join(labels),
            hashlib.sha256(" ".join(run.record["work"] for run in runs).encode()).hexdigest()[:32],
            settings={"results": [str(folder) for folder in folders]},
            assumptions=tuple(shared.left_out(*common)),
            warnings=(*shared.cautions(*common), *shared.own_warnings(runs)),
        )

    def plan(self, workers: int) -> list[Task]:
        return []

    def empty_stores(self) -> Files:
        return {}

    def finish(self, results: Mapping[str, Saved]) -> Outcome:
        groups = {
            path: side_by_side(self.runs, path, targets, self.places)
            for path, targets in self.targets.items()
        }
        files: Files = {
            "comparison.zarr": {path: _group(group) for path, group in groups.items()},
            "scaling.csv": tables.scaling_csv(self.runs),
            "differences.csv": tables.differences_csv(groups),
        }
        runs = [
            {"label": run.label, "region": run.region} | {key: run.record[key] for key in _KEPT}
            for run in self.runs
        ]
        return Outcome(files, details={"runs": runs, "cases": list(groups)})


def _group(dataset: xr.Dataset) -> Group:
    def array(values: xr.DataArray) -> NewArray:
        plain = values.values.tolist() if values.dtype.kind == "T" else values.values
        return NewArray.of(tuple(map(str, values.dims)), plain, **values.attrs)

    variables, coords = (
        {str(name): array(values) for name, values in part.items()}
        for part in (dataset.data_vars, dataset.coords)
    )
    return Group(variables, coords, dataset.attrs)
