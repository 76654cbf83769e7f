"""Regress a tile's saved moments, a few strips of cells at a time."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from coarsegrain.engine.job import Saved
from coarsegrain.engine.tiles import Tile
from coarsegrain.grid.flow import Array
from coarsegrain.stats import bands, joint, running_moments, scores
from coarsegrain.stats.moments import MOMENTS
from coarsegrain.stats.regression import regress
from coarsegrain.workflows.offline.accumulation.accumulator import over_rows
from coarsegrain.workflows.offline.setup.analysis import SchemeAnalysis, times_area
from coarsegrain.workflows.offline.setup.interior import Interior
from coarsegrain.workflows.offline.setup.resolved import DiagnosisSetup

STRIPS_TOGETHER = 3  # few, so that their moments stay in the processor's cache


@dataclass(frozen=True)
class Fits:
    maps: dict[str, Array]  # each (pair, y, x)
    sums: Array  # as `regress` gives them
    joint: Array  # for each target of the joint fit, what `joint.leave_out` gives
    bands: Array  # for each headline, the sums of `bands.add`
    scores: Array  # those of `scores.add`


def fit_tile(
    setup: DiagnosisSetup,
    tile: Tile,
    blocks: list[Saved],
    analysis: SchemeAnalysis,
    n: int,
    interior: Interior,
    keep_going: Callable[[], None],
) -> Fits:
    of_time, weight = setup.time_blocks, interior.weight
    boxes = analysis.coarsening.boxes(tile.window, {n: tile.owned[n]})[n]
    pieces = [
        (int(at), moments[analysis.scheme][str(n)])
        for block in blocks
        for at, moments in block["moments"].items()
    ]
    flat = over_rows(boxes, weight)
    count, width = running_moments.strips(len(flat))
    weights = np.pad(flat, (0, count * width - len(flat)))
    band = bands.band_of(
        np.pad(over_rows(boxes, interior.y), (0, count * width - len(flat))), setup.band_edges
    )
    headlines, with_area = (
        list(analysis.headlines.values()),
        [times_area(c) for c in analysis.momentum_closures],
    )
    by_band = np.zeros((len(headlines), of_time[-1] + 2, len(setup.band_edges) - 1, bands.SUMS))
    scored = np.zeros((len(with_area), of_time[-1] + 1, len(setup.band_edges) - 1, scores.SUMS))
    maps: dict[str, Array] = {}
    sums = pooled = np.zeros(())
    room = np.empty((len(analysis.pairs), of_time[-1] + 1, MOMENTS, min(count, STRIPS_TOGETHER) * width))
    for first in range(0, count, STRIPS_TOGETHER):
        keep_going()
        strips = range(first, min(first + STRIPS_TOGETHER, count))
        cells = slice(strips.start * width, strips.stop * width)
        part = weights[cells]
        moments = room if len(part) == room.shape[-1] else np.empty((*room.shape[:-1], len(part)))
        moments[:] = 0
        by_fit: list[dict[int, tuple[Array, Array]]] = [{} for _ in analysis.joint]
        for at, saved in pieces:
            arrays = {name: saved.read(name, strips) for name in saved}
            running_moments.add_pairs(arrays, analysis.pairs, moments, at)
            for fit, by_block in enumerate(by_fit):
                own = running_moments.of_fit(arrays, analysis.joint, fit, part)
                if by_block.setdefault(at, own) is not own:
                    joint.merge(*by_block[at], *own, part)
        regression = regress(moments, part, headlines)
        runs = bands.runs_of(band[cells])
        for slopes, into in zip(regression.slopes, by_band, strict=True):
            bands.add(slopes, part, runs, into)
        for entries in analysis.scored:
            scores.add([moments[at] for at in entries], part, runs, with_area, scored)
        sums = sums + regression.sums
        pooled = pooled + np.array([joint.leave_out(list(b.values()), part) for b in by_fit])
        for key, values in regression.maps.items():
            if key not in maps:
                maps[key] = np.empty((len(values), len(weights)), values.dtype)
            maps[key][:, cells] = values
    shape = (len(analysis.pairs), len(weight), boxes.shape[1])
    return Fits(
        {key: a[:, : len(flat)].reshape(shape)[..., boxes.kept[1]] for key, a in maps.items()},
        sums,
        pooled,
        by_band,
        scored,
    )
