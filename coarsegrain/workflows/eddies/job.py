"""`coarsegrain eddies` as a job for the engine."""

import math
from collections.abc import Iterable, Mapping
from typing import Any

from coarsegrain.engine.job import Files, Outcome, Provenance, Saved, Task
from coarsegrain.engine.plan import Demand, Plan
from coarsegrain.engine.reduction import reduction_tree
from coarsegrain.engine.tiles import Tile
from coarsegrain.grid.flow import Flow
from coarsegrain.grid.layout import Layout
from coarsegrain.settings.eddies import EddySettings
from coarsegrain.workflows.eddies import diffusivities, passes, results, uncertainty
from coarsegrain.workflows.eddies.inputs import Inputs
from coarsegrain.workflows.speeds import speed_warnings, worst_checks

HALO = 3  # one cell each for the walls of a velocity, for ζ or a slope, and for a derivative of that
MAP_SECONDS_PER_CELL = 1e-6


class Eddies:
    command = "eddies"
    late_files = ()

    def __init__(self, flow: Flow, settings: EddySettings) -> None:
        self.inputs = inputs = Inputs(flow, settings)
        self.flow = inputs.flow.noted(inputs.assumptions, (*inputs.warnings, *inputs.omissions()))
        self.settings = settings.as_json()
        tiling = self._averaging(flow.levels.chosen).tiling
        self.tiles, self.chunks = tiling.tiles, tiling.chunks[1]

    @property
    def provenance(self) -> Provenance:
        return Provenance.from_flow(self.flow)

    def _plan(self, levels: Iterable[int], names: set[str], seconds: float) -> Plan:
        """Every pass has the same halo and memory, and so the same tiles."""
        inputs = self.inputs
        sets = inputs.field_sets(self.flow.levels.chosen[0]).values()
        # Means for each month, of up to three levels; a batch of snapshots; and the maps, held together.
        means = 3 * inputs.mean_terms.groups * sum(len(fields) + 1 for fields in sets)
        planes = means + 50 + 30 * len(inputs.parts)
        halos = {Layout.fine(self.flow.grid): HALO + inputs.reach}
        return Plan(self.flow, Demand(inputs.fields(names), halos, 8 * planes, seconds, tuple(levels)))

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
        merges: dict[tuple[int, str], Task] = {}
        # The merge, and any tasks that hold the blocks of time.
        moments: dict[tuple[int, str], list[Task]] = {}

        def merge(level: int, tile: Tile, blocks: list[Task]) -> list[Task]:
            # A few tasks' values take little more room than merged blocks would, and need not be copied.
            keeps_blocks = len(blocks) > self.inputs.block_count // 2
            task = Task(f"merge-z{level}-{tile.name}", passes.merge, (level, tile, blocks, keeps_blocks))
            merges[level, tile.name] = task
            moments[level, tile.name] = [task, *([] if keeps_blocks else blocks)]
            return [task]

        tasks = []
        for label, levels in (("mean", chosen), ("beside", others)):
            tasks += self._averaging(levels).tasks(workers, passes.accumulate, merge, label) if levels else []
        tasks += reduction_tree("checks", list(merges.values()), worst_checks, keep=True)
        states: dict[tuple[int, str], tuple[Any, ...]] = {}  # the arguments that give a tile's mean state
        sums: dict[int, list[Task]] = {}  # the tasks whose values add up to a level's
        for level in chosen:
            own = {
                tile.name: (level, tile, {z: moments[z, tile.name] for z in (level, *self._beside(level))})
                for tile in self.tiles
            }
            surveys = [Task(f"survey-z{level}-{name}", passes.survey, state) for name, state in own.items()]
            surveys += reduction_tree(f"survey-z{level}", surveys)
            states |= {(level, name): (*state, surveys[-1]) for name, state in own.items()}
            maps = [task for tile in self.tiles for task in self._map_tasks(*states[level, tile.name])]
            tasks += surveys + maps
            sums[level] = [surveys[-1], *maps]
        if "backscatter" in self.inputs.parts:
            tasks += self._second_pass(workers, merges, states)
            for level, jet in zip(chosen, tasks[-len(chosen) :], strict=True):
                sums[level].append(jet)
        return tasks + [task for z in chosen for task in reduction_tree(f"level-z{z}", sums[z], keep=True)]

    def _map_tasks(self, level: int, tile: Tile, *moments: Any) -> list[Task]:
        seconds = MAP_SECONDS_PER_CELL * len(self.inputs.parts) * math.prod(tile.window.shape)
        name, state = f"z{level}-{tile.name}", (level, tile, *moments)
        return [
            Task(f"intervals-{name}", passes.leave_out_blocks, state, seconds),
            Task(f"maps-{name}", passes.draw_maps, state, seconds),
        ]

    def _second_pass(
        self,
        workers: int,
        merges: Mapping[tuple[int, str], Task],
        states: Mapping[tuple[int, str], tuple[Any, ...]],
    ) -> list[Task]:
        """The last tasks describe the jet of each level."""
        forcings: dict[int, list[Task]] = {level: [] for level in self.flow.levels.chosen}

        def merge(level: int, tile: Tile, blocks: list[Task]) -> list[Task]:
            args = blocks, *states[level, tile.name]
            forcings[level].append(Task(f"forcing-z{level}-{tile.name}", passes.merge_forcing, args))
            return forcings[level][-1:]

        plan = self._plan(forcings, {"q", *passes.energy_fields(self.inputs)}, 1.5e-7)
        tasks = plan.tasks(
            workers, passes.accumulate_forcing, merge, "filter", lambda z, t: (merges[z, t.name],)
        )
        return tasks + [Task(f"jet-z{z}", passes.describe_jet, (z, own)) for z, own in forcings.items()]

    def empty_stores(self) -> Files:
        return results.empty_store(self.inputs, self.chunks)

    def finish(self, values: Mapping[str, Saved]) -> Outcome:
        inputs, levels = self.inputs, [values[f"level-z{level}"] for level in self.flow.levels.chosen]
        found, doubts = diffusivities.numbers(inputs, levels)
        found |= results.gather(inputs, levels)
        found |= uncertainty.numbers(inputs, levels, found)
        speeds = speed_warnings(self.flow, values["checks"]["checks"])
        return Outcome(
            chunks=results.profile_chunks(inputs, found),
            warnings=(*speeds, *results.cautions(inputs, found)),
            details={"left_out": inputs.left_out},
            first_warnings=(*uncertainty.first_warnings(inputs, found), *doubts),
        )
