"""Regress and score a tile's saved moments at one factor, in every season, a few strips of cells at a time."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass

import numpy as np

from coarsegrain.engine.job import Saved
from coarsegrain.grid.flow import Array
from coarsegrain.physics.filters.boxes import Boxes
from coarsegrain.stats import joint, regression
from coarsegrain.stats.binning import Binning
from coarsegrain.stats.folding import COUNT, MEAN_X, MOMENTS, XX, YY, CellMoments, in_strips
from coarsegrain.stats.moments import Moments
from coarsegrain.workflows.offline.accumulation.accumulate import over_rows
from coarsegrain.workflows.offline.setup.analysis import SchemeAnalysis
from coarsegrain.workflows.offline.setup.interior import Interior
from coarsegrain.workflows.regions import ALL

STRIPS_TOGETHER = 3  # few, so that their moments stay in the processor's cache
MOMENTUM_MAPS = ("momentum_r2_published", "momentum_r2_best", "momentum_best_per_area")
Sums = dict[str, Moments]


@dataclass(frozen=True)
class Cells:
    """Some strips of a tile's cells. `weight` and `area` are (strip, pair, width), and `water` is (strip, width)."""

    weight: Array
    area: Array
    water: Array
    binning: Binning


def fit_tile(
    analysis: SchemeAnalysis,
    season_blocks: Mapping[str, Mapping[int, int]],
    pieces: list[tuple[int, Saved]],
    boxes: Boxes,
    interior: Interior,
    binning: Binning,
    keep_going: Callable[[], None],
) -> tuple[dict[str, Array], Sums]:
    """Return the maps of the whole record, each (pair or closure, y, x), and the sums.

    Args:
        analysis: What is regressed on what.
        season_blocks: For each season, the block of time that each of its periods belongs to.
        pieces: The saved moments, each with its period.
        boxes: The coarse cells as the pass held them.
        interior: Their areas and weights.
        binning: Their regions, zones and bands.
        keep_going: Raises if the run is to stop.

    The sums of one season have it after their name, as in "scores JJA", and those by band have "bands".
    """
    places, labels = analysis.positions, in_strips(over_rows(boxes, binning.labels))
    weights = {at: in_strips(over_rows(boxes, interior.weight(at))) for at in interior.areas}
    areas = {at: in_strips(over_rows(boxes, area)) for at, area in interior.areas.items()}
    water = in_strips(over_rows(boxes, interior.water))
    counts = {season: 2 + max(blocks.values(), default=0) for season, blocks in season_blocks.items()}
    room: dict[str, Array] = {}
    maps: list[dict[str, Array]] = []
    sums: Sums = {}
    for first in range(0, len(labels), STRIPS_TOGETHER):
        keep_going()
        strips = range(len(labels))[first : first + STRIPS_TOGETHER]
        weight = np.stack([weights[at][strips] for at, _ in places], axis=1)
        area = np.stack([areas[at][strips] for _, at in places], axis=1)
        cells = Cells(weight, area, water[strips], binning.part(labels[strips]))
        if not room or len(strips) < STRIPS_TOGETHER:
            shape = (len(strips), len(places), MOMENTS, labels.shape[1])
            room = {season: np.empty((count, *shape)) for season, count in counts.items()}
        by_season = _merged(analysis, season_blocks, pieces, strips, room)
        own_maps, own = _fit_seasons(analysis, room, cells)
        maps.append(own_maps)
        if len(analysis.joint):
            own["joint"] = joint.products(by_season[ALL][1:], by_season[ALL][0])
        for name, each in own.items():
            sums[name] = sums[name] + each if name in sums else each

    def as_map(name: str) -> Array:
        flat = np.concatenate([part[name].swapaxes(0, 1) for part in maps], axis=1)
        rows = flat.reshape(len(flat), -1)[:, : len(interior.area) * boxes.shape[1]]
        return rows.reshape(len(flat), -1, boxes.shape[1])[..., boxes.kept[1]]

    return {name: as_map(name) for name in maps[0]}, sums


def _merged(
    analysis: SchemeAnalysis,
    season_blocks: Mapping[str, Mapping[int, int]],
    pieces: list[tuple[int, Saved]],
    strips: range,
    room: Mapping[str, Array],
) -> dict[str, list[CellMoments]]:
    """For each season, the moments of all its snapshots and then those of each block. The pairs' fill `room`."""
    weight, by_season = pieces[0][1].read("weight", strips), {}
    for season, of_pairs in room.items():
        of_pairs[:] = 0
        fits = analysis.joint if season == ALL else analysis.joint[:0]
        by_season[season] = [CellMoments(analysis.pairs, fits, weight, each) for each in of_pairs]
    needless = ("weight",) if len(analysis.joint) else ("weight", "products", "fit_means", "fit_products")
    for period, saved in pieces:
        arrays = {name: saved.read(name, strips) for name in saved if name not in needless}
        for season, blocks in season_blocks.items():
            if period in blocks:
                by_season[season][1 + blocks[period]].add(arrays)
    for whole, *others in by_season.values():
        for block in others:
            whole.add(block.arrays)
    return by_season


@np.errstate(invalid="ignore")  # cells of the halo have values but no area
def _fit_seasons(
    analysis: SchemeAnalysis, moments: Mapping[str, Array], cells: Cells
) -> tuple[dict[str, Array], Sums]:
    """The maps and the sums of some strips. `moments` holds each season's, and then those of each of its blocks."""
    binning, floor, sums = cells.binning, _round_off(analysis, moments[ALL][0], cells.area), {}
    for season, own in moments.items():
        whole, weight = own[0], cells.weight
        if analysis.weighs_by_volume:
            weight = weight * whole[:, -1:, COUNT] * whole[:, -1:, MEAN_X]
        fitted, regressed = regression.regress(own[1:], whole, weight, cells.area, binning.labels, floor)
        scored, by_label = _score(analysis, own, cells, season == ALL) if analysis.scored else ({}, {})
        by_label["regression"] = regressed
        for name, each in by_label.items():
            sums[name if season == ALL else f"{name} {season}"] = binning.share_out(each, "region", "zone")
        if season == ALL:
            maps = fitted | scored
            by_label["regression"] = regressed.select(pair=list(analysis.headlines.values()))
            sums |= {
                f"{name} bands": binning.share_out(each, "zone", "band") for name, each in by_label.items()
            }
    return maps, sums


def _score(
    analysis: SchemeAnalysis, moments: Array, cells: Cells, with_maps: bool
) -> tuple[dict[str, Array], Sums]:
    """The maps of the score of momentum, and its sums by label."""
    whole, blocks, labels = moments[0], moments[1:], cells.binning.labels
    closures = analysis.momentum_closures
    with_area = np.array([closure.times_area for closure in closures])
    totals, by_cell, weights = [], [], []
    for pairs in map(np.array, analysis.scored):
        # A cell is scored only if it has the same snapshots for every closure.
        count = whole[:, pairs, COUNT]
        weights.append(cells.weight[:, pairs[0]] * ((count[:, 0] > 0) & (count == count[:, :1]).all(axis=1)))
        totals.append(regression.score_sums(blocks, pairs, weights[-1], cells.area, with_area, labels))
        by_cell.append(regression.cell_score_sums(whole[:, pairs], cells.area[:, pairs], with_area))
    share = np.mean(np.greater(weights, 0), axis=0)
    squares = np.array([own["ff"].swapaxes(0, 1) for own in by_cell])
    leverage = np.nansum(np.array(weights)[:, None] * squares, axis=0)
    scored = cells.binning.by_label(
        ("closure",), cells=share, water=share * cells.water, ff=leverage, ff2=leverage**2
    )

    maps = {"scored": share[:, None] > 0}
    if with_maps:
        both = by_cell[0] + by_cell[1]
        each = [
            regression.scores(
                both.select(closure=at), one.slope_per_coefficient, one.times_area, one.published
            )
            for at, one in enumerate(closures)
        ]
        maps |= {name: np.stack([found[name] for found in each], axis=1) for name in MOMENTUM_MAPS}
    return maps, {"scores": totals[0] + totals[1], "scored": scored}


@np.errstate(divide="ignore", invalid="ignore")
def _round_off(analysis: SchemeAnalysis, whole: Array, area: Array) -> Array:
    """The variance that round-off alone could give each series of each pair, (strip, pair, 2, width)."""
    squares = whole[:, :, XX : YY + 1 : 2] / whole[:, :, COUNT, None] + whole[:, :, MEAN_X:XX] ** 2
    # The first pair and side at which each series is held.
    first = np.unique(analysis.pairs, return_index=True)[1]
    sizes, areas = squares[:, first // 2, first % 2], area[:, first // 2]
    floors = np.zeros_like(sizes)
    for series, source, per_area in analysis.cancellations:
        floors[:, series] = np.fmax(floors[:, series], sizes[:, source] / areas[:, series] ** per_area)
    floors *= regression.CANCELLED**2
    for series, factor in analysis.products:
        floors[:, series][sizes[:, factor] <= floors[:, factor]] = np.inf
    return floors[:, analysis.pairs]
