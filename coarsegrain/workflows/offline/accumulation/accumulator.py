"""Gather one scheme's series at every factor of a tile: into running moments, and for the spill and `fields.zarr`."""

from collections.abc import Iterator, Mapping

import numpy as np

from coarsegrain.engine.job import Chunks, Value
from coarsegrain.engine.tiles import Tile
from coarsegrain.grid.flow import Array
from coarsegrain.physics.filters.boxes import Boxes, by_factor
from coarsegrain.physics.schemes.base import CoarseFlow
from coarsegrain.stats.running_moments import BATCH, RunningMoments
from coarsegrain.workflows.offline import training
from coarsegrain.workflows.offline.setup.analysis import SchemeAnalysis


def over_rows(boxes: Boxes, kept: Array) -> Array:
    """A map of the kept boxes as the running moments have it: flat, and with zeros in the halo's columns."""
    rows = np.zeros((len(kept), boxes.shape[1]))
    rows[:, boxes.kept[1]] = kept
    return rows.ravel()


class Accumulator:
    """Snapshots wait in a batch. Its planes keep the halo's columns, so that a factor's rows lie together."""

    def __init__(
        self, analysis: SchemeAnalysis, tile: Tile, weights: Mapping[int, Array], time_step: int
    ) -> None:
        self.analysis, self.owned = analysis, tile.owned
        self.boxes = dict(sorted(analysis.coarsening.boxes(tile.window, tile.owned).items()))
        cells = sum(boxes.size for boxes in self.boxes.values())
        self.batch, self.waiting = np.zeros((BATCH, len(analysis.series), cells)), 0
        self.running, self.places, self.spilled, self.stored = {}, {}, {}, {}
        for n, batch in by_factor(self.batch, self.boxes).items():
            boxes, shape = self.boxes[n], tile.owned[n].shape
            self.running[n] = RunningMoments(
                len(analysis.series), analysis.pairs, analysis.joint, over_rows(boxes, weights[n])
            )
            self.places[n] = [
                dict(zip(analysis.series, planes[:, *boxes.kept], strict=True)) for planes in batch
            ]
            self.spilled[n] = np.empty((len(analysis.spilled), *shape))
            self.stored[n] = {name: np.full((time_step, *shape), np.nan) for name in analysis.stored}

    def take(self, n: int, coarse: CoarseFlow, slot: int) -> None:
        places, stored = self.places[n][self.waiting], self.stored[n]
        spilled = dict(zip(self.analysis.spilled, self.spilled[n], strict=True))
        for name, values in self.analysis.coarsening.series(coarse):
            if name in places:
                places[name][:] = values
            if name in spilled:
                spilled[name][:] = values
            if name in stored:
                stored[name][slot] = values
        for name, values in training.inputs(coarse) if training.INPUTS.keys() <= stored.keys() else ():
            stored[name][slot] = values

    def end_snapshot(self) -> None:
        self.waiting += 1
        if self.waiting == BATCH:
            self._fold()

    def series(self, time: int) -> Value:
        """The last snapshot of the series that are kept, for each factor as (series, y, x) flattened."""
        return {self.analysis.scheme: {str(n): {str(time): kept.ravel()} for n, kept in self.spilled.items()}}

    def moments(self) -> Value:
        """The moments of all that has been taken since `clear`, for each factor."""
        self._fold()
        return {self.analysis.scheme: {str(n): moments.arrays for n, moments in self.running.items()}}

    def clear(self) -> None:
        for moments in self.running.values():
            moments.clear()

    def field_chunks(self, times: range, level: int) -> Iterator[Chunks]:
        for n, stored in self.stored.items():
            fields = {name: values[: len(times), None] for name, values in stored.items()}
            yield from self.chunks(n, (times.start, level), fields)

    def chunks(self, n: int, start: tuple[int, ...], arrays: Mapping[str, Array]) -> Iterator[Chunks]:
        """Arrays on this tile, for `fields.zarr`. `start` is their place along the axes before y and x."""
        start = (*start, self.owned[n].rows.start, self.owned[n].columns.start)
        for name, values in arrays.items():
            yield Chunks(f"fields.zarr/{self.analysis.scheme}/n{n}/{name}", start, values)

    def _fold(self) -> None:
        first = 0
        for n, boxes in self.boxes.items() if self.waiting else ():
            self.running[n].fold(self.batch[: self.waiting], first + boxes.kept[0].start * boxes.shape[1])
            first += boxes.size
        self.waiting = 0
