"""`coarsegrain run` as a Job: which tasks there are, and what they wait for."""

import dataclasses
import itertools
import math
from collections import defaultdict
from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np

from coarsegrain.engine.job import Files, Outcome, Part, Provenance, Saved, Task
from coarsegrain.engine.reduction import reduction_tree
from coarsegrain.engine.tiles import Tile
from coarsegrain.io.coordinates import horizontal_coords
from coarsegrain.io.store import Group
from coarsegrain.workflows.offline.accumulation import overview
from coarsegrain.workflows.offline.accumulation.accumulate import accumulate
from coarsegrain.workflows.offline.reduction import checks, levels, maps
from coarsegrain.workflows.offline.reduction.stores import field_groups, map_groups
from coarsegrain.workflows.offline.reduction.summaries import Summaries
from coarsegrain.workflows.offline.setup import costs
from coarsegrain.workflows.offline.setup.analysis import MAPPED
from coarsegrain.workflows.offline.setup.resolved import LATER_SETTINGS, DiagnosisSetup
from coarsegrain.workflows.offline.spreadsheet import as_csv
from coarsegrain.workflows.speeds import speed_warnings, worst_checks

FINISH_SECONDS = 4e-7  # for a pair in a coarse cell
RANK_SECONDS = 8e-8  # and for each of its snapshots


class TileTasks(NamedTuple):
    """What a level's tasks need of one tile."""

    overview: Task
    maps: list[list[Task]]  # for each scheme
    series: list[Part]


class Diagnosis(DiagnosisSetup):
    command = "run"
    late_files = ("scaling.csv",)

    @property
    def provenance(self) -> Provenance:
        later = {name: value for name, value in self.choices.as_json().items() if name in LATER_SETTINGS}
        return dataclasses.replace(Provenance.from_flow(self.flow), settings={**self.flow.settings, **later})

    def plan(self, workers: int) -> list[Task]:
        tiles: dict[int, list[TileTasks]] = defaultdict(list)
        overviews: dict[int, Task] = {}

        def gather(level: int, tile: Tile, blocks: list[Task]) -> list[Task]:
            tiles[level].append(own := self._tile_tasks(level, tile, blocks))
            tasks = [own.overview, *itertools.chain(*own.maps)]
            if len(tiles[level]) == len(self.passing.tiling.tiles):
                args = level, [one.overview for one in tiles[level]]
                overviews[level] = Task(f"overview-z{level}", overview.finish_level, args)
                tasks += [overviews[level], *self._level_tasks(level, tiles.pop(level), overviews[level])]
            return tasks

        tasks = self.passing.tasks(
            workers, accumulate, gather, separate=("series",) * bool(self.analyses[0].spilled)
        )
        tasks += reduction_tree("checks", list(overviews.values()), worst_checks, keep=True)
        if overview.is_barotropic(self):
            tasks.append(Task("barotropic", overview.finish_column, (overviews,)))
        return tasks

    def cost(self, workers: int) -> dict[str, Any]:
        tasks = self.plan(workers)
        return {
            "factors": list(self.layouts),
            **self.passing.cost(),
            "tasks": len(tasks),
            "scratch_bytes": costs.scratch_bytes(self.flow, self.analyses, self.passing, workers),
            "core_seconds": round(sum(task.seconds for task in tasks), 1),
        }

    def empty_stores(self) -> Files:
        coords = {n: horizontal_coords(self.flow.grid, layout) for n, layout in self.layouts.items()}
        stores = {name: map_groups(self, name, coords) for name in MAPPED}
        stores |= {
            "fields": field_groups(self, coords),
            "overview": overview.groups(self, coords[self.shown_factor]),
        }
        return {f"{name}.zarr": groups for name, groups in stores.items() if groups}

    def finish(self, results: Mapping[str, Saved]) -> Outcome:
        stores: dict[str, dict[str, Group]] = defaultdict(dict)
        found, labels = results["checks"]["checks"], self.flow.times.labels
        holes = [labels[time] for time in np.flatnonzero(found["has_holes"])]
        warnings = [*speed_warnings(self.flow, found), *checks.of_holes(holes)]
        by_scheme = [Summaries(self, results, analysis) for analysis in self.analyses]
        for analysis, summaries in zip(self.analyses, by_scheme, strict=True):
            scheme = analysis.scheme
            warnings += checks.of_statistics(self, summaries)
            for closure in self.closures:
                path = f"{scheme}/{closure.name}"
                stores["scaling"][path], stores["jackknife"][path] = summaries.scaling(closure)
                stores["profiles"][path] = summaries.profiles(closure)
            for comparison in (comparison for comparison in analysis.comparisons if not comparison.is_main):
                name = "split" if comparison.store == "split" else "budgets"
                stores[name][f"{scheme}/{comparison.closure}"] = summaries.of(comparison)
            if len(analysis.joint):
                stores["joint"][scheme] = summaries.joint()
            for n in self.layouts:
                if analysis.pv_closures:
                    stores["pdfs"][f"{scheme}/n{n}"] = summaries.pdfs(n)
                if self.choices.transfers:
                    stores["spectra"] |= {
                        f"{scheme}/{name}/n{n}": group for name, group in summaries.spectra(n).items()
                    }
        files: Files = {
            **{f"{name}.zarr": groups for name, groups in stores.items()},
            "scaling.csv": as_csv(stores["scaling"]),
        }
        details: dict[str, Any] = {
            "snapshots": len(labels),
            "time_span": [labels[0], labels[-1]],
            "snapshots_with_nan": holes,
            "coverage": [checks.coverage(summaries) for summaries in by_scheme],
        }
        if reason := checks.why_no_result(by_scheme):
            details["no_result"] = reason
        return Outcome(files, warnings=tuple(warnings), details=details | {"terms": self.analyses[0].terms})

    def _tile_tasks(self, level: int, tile: Tile, blocks: list[Task]) -> TileTasks:
        """The smallest factor has nearly half of all the coarse cells, so it is a task of its own."""
        factors, rank = [n for n in self.layouts if n in tile.owned], self.choices.rank
        series = [block.part("series") for block in blocks]
        by_scheme: list[list[Task]] = []
        for at, analysis in enumerate(self.analyses):
            by_scheme.append([])
            for part in filter(None, [[n] for n in factors] if rank else [factors[:1], factors[1:]]):
                cells = sum(math.prod(tile.owned[n].shape) for n in part) * len(analysis.pairs)
                seconds = cells * (FINISH_SECONDS + rank * RANK_SECONDS * len(self.flow.times))
                key = f"maps-z{level}-{tile.name}-{analysis.scheme}-n{part[0]}"
                args = level, tile, at, part, blocks, series * rank
                by_scheme[-1].append(Task(key, maps.finish_tile, args, seconds))
        return TileTasks(
            Task(f"overview-z{level}-{tile.name}", overview.finish_tile, (tile, blocks)), by_scheme, series
        )

    def _level_tasks(self, level: int, tiles: list[TileTasks], of_overview: Task) -> list[Task]:
        tasks, series = [], [tile.series for tile in tiles]
        for at, analysis in enumerate(self.analyses):
            name, fitted = f"z{level}-{analysis.scheme}", [task for tile in tiles for task in tile.maps[at]]
            tasks.append(Task(f"sums-{name}", levels.add_tiles, (at, fitted, of_overview), keep=True))
            for n, layout in self.layouts.items():
                args, seconds = (at, n, fitted, series), 1e-7 * math.prod(layout.shape) * len(self.flow.times)
                if analysis.pv_closures:
                    tasks.append(Task(f"pdfs-{name}-n{n}", levels.distributions, args, seconds, keep=True))
                if self.choices.transfers:
                    seconds *= 2 + len(self.closures)
                    tasks.append(Task(f"spectra-{name}-n{n}", levels.spectra, args, seconds, keep=True))
        return tasks
