"""`coarsegrain run` as a Job: its stores, its cost, and the last step, which fills the small stores."""

import dataclasses
import math
from collections import defaultdict
from collections.abc import Mapping
from typing import Any

import numpy as np

from coarsegrain.engine.job import Files, Outcome, Provenance, Saved, Task
from coarsegrain.engine.plan import PROCESS_BYTES
from coarsegrain.io.coordinates import LAZY_BOXES, horizontal_coords
from coarsegrain.io.store import Group, count_files
from coarsegrain.workflows.offline.accumulation import overview
from coarsegrain.workflows.offline.planner import Planner
from coarsegrain.workflows.offline.reduction import checks, joint_fits
from coarsegrain.workflows.offline.reduction.stores import Coords, field_groups, map_groups
from coarsegrain.workflows.offline.reduction.summaries import Summaries
from coarsegrain.workflows.offline.setup import costs
from coarsegrain.workflows.offline.setup.analysis import MAPPED
from coarsegrain.workflows.offline.setup.resolved import LATER_SETTINGS, DiagnosisSetup
from coarsegrain.workflows.offline.spreadsheet import as_csv
from coarsegrain.workflows.speeds import speed_warnings

COORDINATE_FILES = 12  # in a group of maps
SMALL_FILES = 200  # in the small stores, for each group of regressions
TASK_BYTES, BOX_BYTES = 550, 20  # that the client holds for a task, and for the coordinates of a coarse cell
_STORE_OF_STATISTICS = {"split": "split", "transfers": "budgets", "vertical": "vertical"}


class Diagnosis(DiagnosisSetup):
    command = "run"

    @property
    def late_files(self) -> tuple[str, ...]:
        return "scaling.csv", "regional.csv", *(joint_fits.FILES if len(self.analyses[0].joint) else ())

    @property
    def provenance(self) -> Provenance:
        later = {name: value for name, value in self.choices.as_json().items() if name in LATER_SETTINGS}
        return dataclasses.replace(Provenance.from_flow(self.flow), settings={**self.flow.settings, **later})

    def plan(self, workers: int) -> list[Task]:
        return Planner(self).tasks(workers)

    def cost(self, workers: int) -> dict[str, Any]:
        """What `inspect` foresees. Sizes are in bytes."""
        planner, model = Planner(self), (self.flow, self.analyses, self.passing)
        tasks = planner.tasks(workers)
        boxes = sum(size for one in self.layouts.values() if (size := math.prod(one.shape)) <= LAZY_BOXES)
        return {
            "factors": list(self.layouts),
            **self.passing.cost(),
            "memory_per_worker": costs.memory_per_worker(*model),
            "client_memory": int(PROCESS_BYTES + TASK_BYTES * len(tasks) + BOX_BYTES * boxes),
            "tasks": len(tasks),
            "longest_task_seconds": round(max(task.seconds for task in tasks), 1),
            "scratch_bytes": costs.scratch_bytes(*model, planner.fold, workers),
            "scratch_grows_with_record": self.choices.rank,
            "output_files": self._output_files(),
            "core_seconds": round(sum(task.seconds for task in tasks), 1),
        }

    def _output_files(self) -> int:
        """Those of the maps and fields are counted, and those of the small stores are estimated."""
        large = self._large_stores({n: {} for n in self.layouts})
        groups = [group for own in large.values() for group in own.values()]
        small = sum(SMALL_FILES * len(analysis.comparisons) for analysis in self.analyses)
        return sum(map(count_files, large.values())) + COORDINATE_FILES * len(groups) + small

    def empty_stores(self) -> Files:
        return self._large_stores(
            {n: horizontal_coords(self.flow.grid, layout) for n, layout in self.layouts.items()}
        )

    def _large_stores(self, coords: Coords) -> dict[str, dict[str, Group]]:
        stores = {name: map_groups(self, name, coords) for name in MAPPED}
        stores["overview"] = overview.groups(self, coords[self.shown_factor])
        if self.is_sharded:
            stores = {
                name: {path: _sharded(group) for path, group in own.items()} for name, own in stores.items()
            }
        stores["fields"] = field_groups(self, coords)
        return {f"{name}.zarr": groups for name, groups in stores.items() if groups}

    def finish(self, results: Mapping[str, Saved]) -> Outcome:
        stores: dict[str, dict[str, Group]] = defaultdict(dict)
        found, labels = results["checks"]["checks"], self.flow.times.labels
        holes = [labels[time] for time in np.flatnonzero(found["has_holes"])]
        warnings = [*speed_warnings(self.flow, found), *checks.of_holes(holes)]
        by_scheme = [Summaries(self, results, analysis) for analysis in self.analyses]
        warnings += checks.of_statistics(by_scheme)
        for analysis, summaries in zip(self.analyses, by_scheme, strict=True):
            scheme = analysis.scheme
            warnings += summaries.empty_bins()
            for closure in self.closures:
                path = f"{scheme}/{closure.name}"
                for name, group in summaries.of_closure(closure).items():
                    stores[name][path] = group
            for comparison in analysis.comparisons:
                if store := _STORE_OF_STATISTICS.get(comparison.store):
                    stores[store][f"{scheme}/{comparison.closure}"] = summaries.of(comparison)
            if len(analysis.joint):
                stores["joint"][scheme] = joint_fits.joint_group(summaries)
            for n in self.layouts:
                if analysis.pv_closures:
                    stores["pdfs"][f"{scheme}/n{n}"] = summaries.pdfs(n)
                if analysis.spectral:
                    stores["spectra"] |= {
                        f"{scheme}/{name}/n{n}": group for name, group in summaries.spectra(n).items()
                    }
        files: Files = {
            **{f"{name}.zarr": groups for name, groups in stores.items()},
            **{f"{name}.csv": as_csv(stores[name]) for name in ("scaling", "regional")},
            **joint_fits.closure_files(by_scheme, stores.get("joint", {})),
        }
        details: dict[str, Any] = {
            "snapshots": len(labels),
            "time_span": [labels[0], labels[-1]],
            "snapshots_with_nan": holes,
            "coverage": checks.coverage(by_scheme),
        }
        if reason := checks.why_no_result(by_scheme):
            details["no_result"] = reason
        return Outcome(files, warnings=tuple(warnings), details=details | {"terms": self.analyses[0].terms})


def _sharded(group: Group) -> Group:
    variables = {
        name: dataclasses.replace(one, sharded=one.values is None and "level" in one.dims)
        for name, one in group.variables.items()
    }
    return dataclasses.replace(group, variables=variables)
