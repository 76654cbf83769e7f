"""The tasks of the two passes over the input.

The first pass averages over time, and its moments become the maps. The second, which only backscatter needs, uses
those means to split each snapshot into large scales and eddies.
"""

from collections.abc import Iterator, Sequence
from itertools import groupby
from typing import Protocol

import numpy as np

from coarsegrain.engine.job import Tick
from coarsegrain.engine.plan import Block
from coarsegrain.engine.tiles import Tile
from coarsegrain.engine.workspace import Workspace
from coarsegrain.grid.flow import Array
from coarsegrain.physics.eddy.backscatter import (
    RunningBox,
    eddy_forcing,
    eddy_part,
    half_widths,
    jet_statistics,
    jet_threshold,
)
from coarsegrain.physics.eddy.geometry import Maps
from coarsegrain.physics.operators.centred import CentredGrid
from coarsegrain.workflows.eddies import maps, uncertainty
from coarsegrain.workflows.eddies.inputs import Inputs
from coarsegrain.workflows.eddies.level_tile import LevelTile, Sampler, tile_name
from coarsegrain.workflows.eddies.mean_state import MeanState
from coarsegrain.workflows.eddies.results import write_maps
from coarsegrain.workflows.eddies.scratch import FieldSets, SavedMoments, summed
from coarsegrain.workflows.speeds import checked_snapshots

PART_MAPS = {"geometry": maps.geometry_maps, "gm_redi": maps.transport_maps, "backscatter": maps.q_flux_maps}


class EddyJob(Protocol):
    """What a task asks of its job."""

    inputs: Inputs

    @property
    def tiles(self) -> Sequence[Tile]: ...


def accumulate(job: EddyJob, workspace: Workspace, tick: Tick, block: Block) -> None:
    inputs, sets = job.inputs, job.inputs.field_sets(block.level)
    here = LevelTile(inputs.flow, block.level, block.tile)
    sample = Sampler(inputs, here, wants_q="q" in sets)

    def snapshots() -> Iterator[tuple[int, Maps]]:
        for time, fields in checked_snapshots(block, inputs.flow, workspace, tick):
            if time == len(inputs.flow.times) - 1 and "u" in fields:
                workspace.save(f"edges/{here.name}", uncertainty.edge_cells(here, fields))
            yield time, sample(fields)

    for of_time, part in groupby(snapshots(), lambda snapshot: inputs.time_blocks[snapshot[0]]):
        start = max(block.times.start, int(inputs.time_blocks.searchsorted(of_time)))
        SavedMoments(inputs, workspace, here).save_block("blocks", start, sets, part)


def merge(job: EddyJob, workspace: Workspace, tick: Tick, level: int, tile: Tile, starts: list[int]) -> None:
    inputs = job.inputs
    # A task's snapshots were saved apart wherever a block of time begins.
    starts = sorted({*starts, *inputs.time_blocks.searchsorted(range(inputs.block_count)).tolist()})
    moments = SavedMoments(inputs, workspace, LevelTile(inputs.flow, level, tile))
    moments.save_first_pass(moments.merge_blocks("blocks", starts, inputs.field_sets(level)), starts)


def survey(job: EddyJob, workspace: Workspace, tick: Tick, level: int, tile: Tile) -> None:
    workspace.save(f"survey/{tile_name(level, tile)}", MeanState(job.inputs, workspace, level, tile).survey())


def sum_survey(job: EddyJob, workspace: Workspace, tick: Tick, level: int) -> None:
    workspace.save(f"levels/z{level}", summed(workspace, "survey", level, job.tiles))


def draw_maps(job: EddyJob, workspace: Workspace, tick: Tick, level: int, tile: Tile) -> None:
    inputs, state = job.inputs, MeanState(job.inputs, workspace, level, tile)
    sums = maps.coverage(state)
    for done, part in enumerate(inputs.parts):
        tick(done / len(inputs.parts))
        part_maps, part_sums = PART_MAPS[part](state)
        write_maps(inputs, workspace, state.here, part, part_maps | {"wet": state.here.wet})
        sums |= part_sums
    workspace.save(f"sums/{state.here.name}", sums)


def leave_out_blocks(job: EddyJob, workspace: Workspace, tick: Tick, level: int, tile: Tile) -> None:
    state = MeanState(job.inputs, workspace, level, tile)
    workspace.save(f"replicates/{state.here.name}", uncertainty.block_sums(state))


def energy_fields(inputs: Inputs) -> tuple[str, ...]:
    buoyant = ("b", "squeeze") if "layers" in inputs.has else ("b",)
    return ("u", "v", *(buoyant if "stratification" in inputs.has else ()))


def forcing_sets(inputs: Inputs) -> FieldSets:
    return {"forcing": ("forcing", "q_large"), "eddies": energy_fields(inputs)}


class Decomposition:
    def __init__(self, inputs: Inputs, grid: CentredGrid, moments: SavedMoments) -> None:
        self.grid = grid
        self.baselines = {
            name: moments["q" if name in ("u", "v", "q") else "flow"].baseline(name)
            for name in ("q", *energy_fields(inputs))
        }
        # The box's walls are where the fields end: ζ ends a cell short of the coast.
        water = (moments["q"].samples > 0) & (moments["flow"].samples > 0)
        halves = (
            half_widths(inputs.settings.filter_width, side, inputs.reach) for side in (grid.dx, grid.dy)
        )
        self.box = RunningBox(water, grid.area, *halves)

    def __call__(self, time: int, fields: Maps) -> Maps:
        """The eddy part of each field, the large-scale q, and the eddy forcing."""
        eddies = {
            name: eddy_part(fields[name], mean.at(time), self.box) for name, mean in self.baselines.items()
        }
        large = {name: fields[name] - eddies[name] for name in ("u", "v", "q")}
        return eddies | {"q_large": large["q"], "forcing": eddy_forcing(self.grid, fields, large)}


def accumulate_forcing(job: EddyJob, workspace: Workspace, tick: Tick, block: Block) -> None:
    inputs, here = job.inputs, LevelTile(job.inputs.flow, block.level, block.tile)
    moments, sample = SavedMoments(inputs, workspace, here), Sampler(inputs, here, wants_q=True)
    decompose = Decomposition(inputs, here.grid, moments)

    def snapshots() -> Iterator[tuple[int, Maps]]:
        for time, fields in block.snapshots(inputs.flow, workspace, tick):
            parts = decompose(time, sample(fields))
            if time == len(inputs.flow.times) - 1:
                last = {name: parts[name] for name in ("q", "q_large", "forcing")}
                workspace.save(f"filtered/{here.name}/last", last)
            yield time, parts

    moments.save_block("filtered", block.times.start, forcing_sets(inputs), snapshots())


def merge_forcing(
    job: EddyJob, workspace: Workspace, tick: Tick, level: int, tile: Tile, starts: list[int]
) -> None:
    state = MeanState(job.inputs, workspace, level, tile)
    here, merged = state.here, state.moments.merge_blocks("filtered", starts, forcing_sets(job.inputs))
    forcing, eddies, last = merged["forcing"], merged["eddies"], workspace.load(f"filtered/{here.name}/last")
    found: dict[str, Array] = {
        "count": forcing.samples,
        "forcing_mean": forcing.mean("forcing"),
        "forcing_std": np.sqrt(forcing.variance("forcing")),
        "q_large_mean": forcing.mean("q_large"),
        "q_large_std": np.sqrt(forcing.variance("q_large")),
        "covariance_transient": forcing.covariance("forcing", "q_large"),
        "energy": maps.eddy_energy(eddies, state),
        "snapshot_q_large": last["q_large"],
        "snapshot_q_eddy": last["q"],
        "snapshot_forcing_transient": last["forcing"] - forcing.baseline("forcing").at(-1),
    }
    write_maps(job.inputs, workspace, here, "backscatter", found)
    found |= {"area": here.grid.area, "total_energy": maps.eddy_energy(state.moments["flow"], state)}
    kept = {name: values[here.own] for name, values in found.items() if not name.startswith("snapshot")}
    workspace.save(f"forcing/{here.name}", kept)


def describe_jet(job: EddyJob, workspace: Workspace, tick: Tick, level: int) -> None:
    def tiles() -> Iterator[Maps]:
        for tile in job.tiles:
            tick(0.5)
            found = workspace.load(f"forcing/{tile_name(level, tile)}")
            known = np.isfinite(sum(found.values()))
            yield found | {"energy": np.where(known, found["energy"], np.nan)}

    least = jet_threshold(tiles)
    for tile, found in zip(job.tiles, tiles(), strict=True):
        here = LevelTile(job.inputs.flow, level, tile)
        region = np.zeros(here.shape)
        region[here.own] = found["energy"] >= least
        write_maps(job.inputs, workspace, here, "backscatter", {"jet": region})

    def in_jet() -> Iterator[Maps]:
        return (
            {name: values[found["energy"] >= least] for name, values in found.items()} for found in tiles()
        )

    workspace.save(f"jet/z{level}", jet_statistics(in_jet))
