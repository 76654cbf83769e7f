"""The tasks of the two passes over the input.

The first pass averages over time, and its moments become the maps. The second, which only backscatter needs, uses
those means to split each snapshot into large scales and eddies.
"""

from collections.abc import Iterator, Mapping, Sequence
from itertools import groupby
from typing import Any, Protocol

import numpy as np

from coarsegrain.engine.job import Outputs, Saved, Tick, Value
from coarsegrain.engine.plan import Block
from coarsegrain.engine.tiles import Tile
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
from coarsegrain.workflows.eddies.level_tile import LevelTile, Sampler
from coarsegrain.workflows.eddies.mean_state import MeanState
from coarsegrain.workflows.eddies.results import map_chunks
from coarsegrain.workflows.eddies.tile_moments import (
    FieldSets,
    RunningSets,
    TileMoments,
    merged,
    sets_by_block,
)
from coarsegrain.workflows.speeds import SpeedRecord, check_tile

PART_MAPS = {"geometry": maps.geometry_maps, "gm_redi": maps.transport_maps, "backscatter": maps.q_flux_maps}


class EddyJob(Protocol):
    """What a task asks of its job."""

    inputs: Inputs

    @property
    def tiles(self) -> Sequence[Tile]: ...


def accumulate(job: EddyJob, tick: Tick, block: Block) -> Outputs:
    """The moments of each block of time that the task's snapshots fall in."""
    inputs, sets = job.inputs, job.inputs.field_sets(block.level)
    here, speeds = LevelTile(inputs.flow, block.level, block.tile), SpeedRecord(inputs.flow, block)
    sample, edges = Sampler(inputs, here, wants_q="q" in sets), {}

    def snapshots() -> Iterator[tuple[int, Maps]]:
        for time, fields in block.snapshots(inputs.flow, tick):
            speeds.take(time, fields)
            if time == len(inputs.flow.times) - 1 and "u" in fields:
                edges.update(uncertainty.edge_cells(here, fields))
            yield time, sample(fields)

    running, by_block = RunningSets(inputs, here, sets), sets_by_block(inputs, block.level)
    for time_block, part in groupby(snapshots(), lambda snapshot: inputs.time_blocks[snapshot[0]]):
        running.add(part)
        yield {"blocks": {str(time_block): running.value(by_block)}}
        running.clear(by_block)
    yield {**edges, **speeds.value(), "rest": running.value(name for name in sets if name not in by_block)}


def merge(
    job: EddyJob, tick: Tick, level: int, tile: Tile, blocks: list[Saved], keeps_blocks: bool
) -> Outputs:
    """A tile's moments over the whole record, and if `keeps_blocks` also over each block of time."""
    inputs, here, sets = job.inputs, LevelTile(job.inputs.flow, level, tile), job.inputs.field_sets(level)
    pieces = [piece for block in blocks for piece in block["blocks"].items()]
    by_block = sets_by_block(inputs, level)
    for name in sets:
        parts = [piece for _, piece in pieces] if name in by_block else [block["rest"] for block in blocks]
        yield {"whole": {name: merged(inputs, here, name, sets, parts).arrays}}
        kept = pieces if keeps_blocks and name in by_block else []
        for time_block, own in groupby(kept, lambda piece: piece[0]):
            moments = merged(inputs, here, name, sets, (piece for _, piece in own))
            yield {"blocks": {time_block: {name: moments.arrays}}}
    yield {"edges": blocks[-1].get("edges", 0), "checks": check_tile(blocks)}


def survey(
    job: EddyJob, tick: Tick, level: int, tile: Tile, by_level: Mapping[int, Sequence[Saved]]
) -> Value:
    return {"survey": MeanState(job.inputs, LevelTile(job.inputs.flow, level, tile), by_level).survey()}


def _state(
    job: EddyJob, level: int, tile: Tile, by_level: Mapping[int, Sequence[Saved]], surveyed: Saved
) -> MeanState:
    return MeanState(job.inputs, LevelTile(job.inputs.flow, level, tile), by_level, surveyed["survey"])


def draw_maps(job: EddyJob, tick: Tick, *of_state: Any) -> Outputs:
    inputs, state = job.inputs, _state(job, *of_state)
    sums = maps.coverage(state)
    for done, part in enumerate(inputs.parts):
        tick(done / len(inputs.parts))
        part_maps, part_sums = PART_MAPS[part](state)
        yield from map_chunks(inputs, state.here, part, part_maps | {"wet": state.here.wet})
        sums |= part_sums
    yield {"sums": sums, "edges": state.moments.saved[0]["edges"]}


def leave_out_blocks(job: EddyJob, tick: Tick, *of_state: Any) -> Value:
    return uncertainty.block_sums(_state(job, *of_state))


def energy_fields(inputs: Inputs) -> tuple[str, ...]:
    buoyant = ("b", "squeeze") if "layers" in inputs.has else ("b",)
    return ("u", "v", *(buoyant if "stratification" in inputs.has else ()))


def forcing_sets(inputs: Inputs) -> FieldSets:
    return {"forcing": ("forcing", "q_large"), "eddies": energy_fields(inputs)}


class Decomposition:
    def __init__(self, inputs: Inputs, grid: CentredGrid, moments: TileMoments) -> None:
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


def accumulate_forcing(job: EddyJob, tick: Tick, block: Block, first_pass: Saved) -> Value:
    inputs, here = job.inputs, LevelTile(job.inputs.flow, block.level, block.tile)
    sample, last = Sampler(inputs, here, wants_q=True), {}
    decompose = Decomposition(inputs, here.grid, TileMoments(inputs, here, [first_pass]))

    def snapshots() -> Iterator[tuple[int, Maps]]:
        for time, fields in block.snapshots(inputs.flow, tick):
            parts = decompose(time, sample(fields))
            if time == len(inputs.flow.times) - 1:
                last.update({name: parts[name] for name in ("q", "q_large", "forcing")})
            yield time, parts

    running = RunningSets(inputs, here, sets := forcing_sets(inputs))
    running.add(snapshots())
    return {**running.value(sets), "last": last}


def merge_forcing(job: EddyJob, tick: Tick, blocks: list[Saved], *of_state: Any) -> Outputs:
    state, sets = _state(job, *of_state), forcing_sets(job.inputs)
    here, last = state.here, blocks[-1]["last"]
    forcing, eddies = (merged(job.inputs, here, name, sets, blocks) for name in ("forcing", "eddies"))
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
    yield from map_chunks(job.inputs, here, "backscatter", found)
    found |= {"area": here.area, "total_energy": maps.eddy_energy(state.moments["flow"], state)}
    yield {
        "maps": {name: plane[here.own] for name, plane in found.items() if not name.startswith("snapshot")}
    }


def describe_jet(job: EddyJob, tick: Tick, level: int, forcings: list[Saved]) -> Outputs:
    def tiles() -> Iterator[Maps]:
        for saved in forcings:
            tick(0.5)
            found = dict(saved["maps"])
            known = np.isfinite(sum(found.values()))
            yield found | {"energy": np.where(known, found["energy"], np.nan)}

    least = jet_threshold(tiles)
    for tile, found in zip(job.tiles, tiles(), strict=True):
        here = LevelTile(job.inputs.flow, level, tile)
        region = np.zeros(here.shape)
        region[here.own] = found["energy"] >= least
        yield from map_chunks(job.inputs, here, "backscatter", {"jet": region})

    def in_jet() -> Iterator[Maps]:
        for found in tiles():
            yield {name: values[found["energy"] >= least] for name, values in found.items()}

    yield {"jet": jet_statistics(in_jet)}
