"""The one pass: read a block of snapshots, and fold every scheme, factor and closure into moments."""

from collections.abc import Iterable
from contextlib import ExitStack
from typing import IO

import numpy as np

from coarsegrain import store
from coarsegrain.diagnosis import spill
from coarsegrain.diagnosis.interior import interior_of
from coarsegrain.diagnosis.method import fine_window
from coarsegrain.diagnosis.overview import FineRecord, save_source_snapshot
from coarsegrain.diagnosis.scope import BATCH, Scope
from coarsegrain.diagnosis.study import Study
from coarsegrain.engine.job import Tick
from coarsegrain.engine.plan import Block
from coarsegrain.engine.workspace import Workspace
from coarsegrain.flow import Array
from coarsegrain.physics.schemes.base import Snapshot
from coarsegrain.stats import joint, moments
from coarsegrain.window import Window


def moments_folder(block: Block) -> str:
    return f"moments/z{block.level}-{block.tile.name}"


def moments_name(block: Block, time_block: int) -> str:
    return f"{moments_folder(block)}/t{block.times.start}-b{time_block}"


class Accumulator:
    """One scheme at one factor. Snapshots wait in a batch, which spares most trips to the moments in memory."""

    def __init__(self, study: Study, n: int, boxes: Window, weight: Array | None, time_step: int) -> None:
        self.study, self.n, self.boxes, self.weight = study, n, boxes, weight
        cells, (targets, series) = boxes.shape[0] * boxes.shape[1], study.joint.shape
        self.batch, self.waiting = np.empty((BATCH, len(study.series), *boxes.shape)), 0
        self.sums = {"pairs": moments.empty(len(study.pairs), cells)}
        if targets:
            self.sums |= {
                "means": np.zeros((targets, 1 + series, cells)),
                "products": np.zeros((targets, series, series)),
            }
        self.spilled = dict(zip(study.spilled, np.empty((len(study.spilled), *boxes.shape)), strict=True))
        self.stored = {name: np.empty((time_step, *boxes.shape)) for name in study.stored}

    def take(self, series: Iterable[tuple[str, Array]], slot: int) -> None:
        places, planes = self.study.series, self.batch[self.waiting]
        for name, values in series:
            if name in places:
                planes[places[name]] = values
            if name in self.spilled:
                self.spilled[name][:] = values
            if name in self.stored:
                self.stored[name][slot] = values
        self.waiting += 1
        if self.waiting == BATCH:
            self.fold()

    def fold(self) -> None:
        if self.waiting:
            batch = self.batch[: self.waiting].reshape(self.waiting, len(self.study.series), -1)
            moments.fold(batch, self.study.pairs, self.sums["pairs"])
            for at, chosen in enumerate(self.study.joint if self.weight is not None else ()):
                joint.fold(batch, chosen, self.weight, self.sums["means"][at], self.sums["products"][at])  # type: ignore[arg-type]
        self.waiting = 0

    def spill(self, file: IO[bytes]) -> None:
        for values in self.spilled.values():
            file.write(values.reshape(-1).view(np.uint8).data)

    def write_fields(self, workspace: Workspace, times: range, level: int) -> None:
        group = workspace.staged / f"fields.zarr/{self.study.scheme}/n{self.n}"
        start = (times.start, level, self.boxes.rows.start, self.boxes.columns.start)
        for name, values in self.stored.items():
            store.write(group / name, start, values[: len(times), None])


def accumulate(scope: Scope, workspace: Workspace, tick: Tick, block: Block) -> None:
    flow, tile, step = scope.flow, block.tile, scope.time_step
    fine = fine_window(flow, block.level, tile.window, "cgrid" in scope.choices.scheme)
    factors = [n for n in scope.layouts if n in tile.owned]
    studies = scope.studies if factors else []
    schemes = [study.method.on(fine, tile.window, tile.owned) for study in studies]
    weights = {}
    if len(scope.studies[0].joint):
        interiors = interior_of(flow, block.level, tile, scope.layouts, scope.choices.margin)
        weights = {
            n: np.where(inside & (area > 0), area, 0).ravel() for n, (area, inside) in interiors.items()
        }
    accumulators = {
        (study.scheme, n): Accumulator(study, n, tile.owned[n], weights.get(n), step)
        for study in studies
        for n in factors
    }
    record = FineRecord(scope, block, fine)

    with ExitStack() as stack, np.errstate(invalid="ignore", divide="ignore"):
        name = spill.file_name(block.level, tile, block.times)
        file = stack.enter_context(workspace.create(name)) if scope.studies[0].spilled else None
        for time, fields in block.snapshots(flow, workspace, tick):
            snapshot = Snapshot(fine, {name: levels[0] for name, levels in fields.items()})
            record.take(workspace, time, snapshot)
            for study, scheme in zip(studies, schemes, strict=True):
                for n, coarse in scheme.coarsen(snapshot):
                    accumulators[study.scheme, n].take(study.method.series(coarse), time % step)
                    if (time, n) == (scope.shown_time, scope.shown_factor):
                        save_source_snapshot(scope, workspace, block, study, coarse.fields["S_zeta"])
                    if file:
                        accumulators[study.scheme, n].spill(file)
            is_last = time == block.times[-1]
            if is_last or (time + 1) % step == 0:
                for accumulator in accumulators.values() if scope.choices.fields else ():
                    accumulator.write_fields(
                        workspace, range(time - time % step, time + 1), scope.place(block.level)
                    )
            if is_last or scope.time_blocks[time + 1] != scope.time_blocks[time]:
                _save_moments(workspace, moments_name(block, scope.time_blocks[time]), accumulators.values())
    record.save(workspace)


def _save_moments(workspace: Workspace, name: str, accumulators: Iterable[Accumulator]) -> None:
    arrays: dict[str, Array] = {}
    for accumulator in accumulators:
        accumulator.fold()
        arrays |= {
            f"{accumulator.study.scheme}/{accumulator.n}/{key}": a for key, a in accumulator.sums.items()
        }
    workspace.save(name, arrays)
    for array in arrays.values():
        array[:] = 0
