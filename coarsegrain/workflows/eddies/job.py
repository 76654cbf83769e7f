"""`coarsegrain eddies` as a job for the engine."""

import dataclasses
import math
from collections.abc import Callable, Iterable

from coarsegrain.engine.job import Outcome, Provenance, Task
from coarsegrain.engine.plan import Block, Demand, Plan, do_nothing
from coarsegrain.engine.tiles import Tile
from coarsegrain.engine.workspace import Workspace
from coarsegrain.grid.flow import Flow
from coarsegrain.grid.layout import Layout
from coarsegrain.settings.eddies import EddySettings
from coarsegrain.workflows.eddies import passes, results, uncertainty
from coarsegrain.workflows.eddies.inputs import Inputs
from coarsegrain.workflows.eddies.level_tile import tile_name
from coarsegrain.workflows.eddies.scratch import ONLY_WHOLE
from coarsegrain.workflows.speeds import speed_warnings

HALO = 3  # one cell each for the walls of a velocity, for ζ or a slope, and for a derivative of that
MAP_SECONDS_PER_CELL = 1e-6


class Eddies:
    command = "eddies"
    late_files = ()

    def __init__(self, flow: Flow, settings: EddySettings) -> None:
        self.inputs = inputs = Inputs(flow, settings)
        self.flow = dataclasses.replace(
            inputs.flow,
            assumptions=(*flow.assumptions, *inputs.assumptions),
            warnings=(*flow.warnings, *inputs.warnings, *inputs.omissions()),
        )
        self.settings = settings.as_json()
        tiling = self._averaging(flow.levels.chosen).tiling
        self.tiles, self.chunks = tiling.tiles, tiling.chunks[1]

    @property
    def provenance(self) -> Provenance:
        return Provenance.of(self.flow)

    def _plan(self, levels: Iterable[int], names: set[str], seconds: float) -> Plan:
        """Every pass has the same halo and memory, and so the same tiles."""
        inputs = self.inputs
        sets = inputs.field_sets(self.flow.levels.chosen[0]).values()
        # Means for each month, of up to three levels; a batch of snapshots; and the maps, held together.
        planes = (
            3 * inputs.mean_terms.groups * sum(len(fields) + 1 for fields in sets)
            + 50
            + 30 * len(self.inputs.parts)
        )
        halos = {Layout.fine(self.flow.grid): HALO + inputs.reach}
        reads = {level: (level,) for level in levels}
        return Plan(self.flow, Demand(inputs.fields(names), halos, 8 * planes, seconds, reads))

    def _averaging(self, levels: tuple[int, ...]) -> Plan:
        sets = self.inputs.field_sets(levels[0]).values()
        seconds = 5e-9 * sum(map(len, sets)) + 1e-7 * (self.inputs.buoyancy_source == "TEOS-10")
        return self._plan(levels, {name for fields in sets for name in fields}, seconds)

    def _beside(self, level: int) -> list[int]:
        """The other levels whose means a level's maps need."""
        beside = self.inputs.neighbours(level) if "levels" in self.inputs.has else ()
        return [other for other in beside if other is not None]

    def plan(self, workers: int) -> list[Task]:
        chosen = self.flow.levels.chosen
        others = tuple(sorted({other for level in chosen for other in self._beside(level)} - set(chosen)))
        tasks = []
        for label, levels in (("mean", chosen), ("beside", others)):
            if levels:
                gather = _merging(passes.merge, "merge", [f"blocks/{{}}/{name}" for name in ONLY_WHOLE])
                tasks += self._averaging(levels).tasks(workers, passes.accumulate, gather, label)
        for level in chosen:
            tasks += self._mapping(level)
        if "backscatter" in self.inputs.parts:
            tasks += self._filtering(workers, tuple(task.key for task in tasks))
        return tasks

    def _mapping(self, level: int) -> list[Task]:
        surveys, maps, whole = [], [], f"level-z{level}"
        for tile in self.tiles:
            name = tile_name(level, tile)
            merges = tuple(f"merge-{tile_name(other, tile)}" for other in (level, *self._beside(level)))
            seconds = MAP_SECONDS_PER_CELL * len(self.inputs.parts) * math.prod(tile.window.shape)
            surveys.append(Task(f"survey-{name}", passes.survey, (level, tile), merges))
            maps.append(Task(f"maps-{name}", passes.draw_maps, (level, tile), (whole,), seconds))
            if self.inputs.block_count > 1:
                maps.append(
                    Task(f"intervals-{name}", passes.leave_out_blocks, (level, tile), (whole,), seconds)
                )
        total = Task(whole, passes.sum_survey, (level,), tuple(task.key for task in surveys), 0.0)
        return [*surveys, total, *maps]

    def _filtering(self, workers: int, first_pass: tuple[str, ...]) -> list[Task]:
        chosen, names = self.flow.levels.chosen, {"q", *passes.energy_fields(self.inputs)}
        gather = _merging(passes.merge_forcing, "forcing", ["filtered/{}"])
        second = self._plan(chosen, names, 1.5e-7).tasks(workers, passes.accumulate_forcing, gather, "filter")
        tasks = [Task("first-pass", do_nothing, (), first_pass, 0.0)]
        tasks += [dataclasses.replace(task, after=task.after or ("first-pass",)) for task in second]
        for level in chosen:
            merges = tuple(f"forcing-{tile_name(level, tile)}" for tile in self.tiles)
            tasks.append(Task(f"jet-z{level}", passes.describe_jet, (level,), merges))
        return tasks

    def prepare(self, workspace: Workspace) -> None:
        results.create(self.inputs, workspace, self.chunks)

    def finish(self, workspace: Workspace) -> Outcome:
        inputs, found = self.inputs, results.gather(self.inputs, workspace, self.tiles)
        found |= uncertainty.numbers(inputs, workspace, self.tiles, found)
        results.write_profiles(inputs, workspace, found)
        return Outcome(
            warnings=(*speed_warnings(self.flow, workspace), *results.cautions(inputs, found)),
            details={"left_out": inputs.left_out},
            first_warnings=tuple(uncertainty.first_warnings(inputs, found)),
        )


def _merging(
    merge: Callable[..., None], label: str, spent: list[str]
) -> Callable[[int, Tile, list[Block]], list[Task]]:
    """`spent` are the scratch folders to remove afterwards, with {} for the tile."""

    def gather(level: int, tile: Tile, blocks: list[Block]) -> list[Task]:
        name, starts = tile_name(level, tile), [block.times.start for block in blocks]
        return [
            Task(
                f"{label}-{name}", merge, (level, tile, starts), discards=tuple(f.format(name) for f in spent)
            )
        ]

    return gather
