"""Turn a tile's moments into its chunks of the maps, and into sums that add across tiles."""

from collections.abc import Callable, Iterator
from functools import partial

import numpy as np

from coarsegrain.engine.job import Chunks, Outputs, Saved, Tick
from coarsegrain.engine.reduction import total
from coarsegrain.engine.tiles import Tile
from coarsegrain.grid.flow import Array
from coarsegrain.physics.filters.boxes import Boxes
from coarsegrain.stats import joint
from coarsegrain.stats.binning import Binning
from coarsegrain.stats.folding import MOMENTS, CellMoments, in_strips
from coarsegrain.stats.moments import Moments
from coarsegrain.stats.regression import regress, score_sums
from coarsegrain.workflows.offline.accumulation.accumulate import over_rows
from coarsegrain.workflows.offline.setup.analysis import MAPPED, Comparison, SchemeAnalysis, times_area
from coarsegrain.workflows.offline.setup.coarsening import fine_window
from coarsegrain.workflows.offline.setup.interior import Interior, interior_of
from coarsegrain.workflows.offline.setup.resolved import DiagnosisSetup

STRIPS_TOGETHER = 3  # few, so that their moments stay in the processor's cache
ANGLES = ("angle_diagnosed", "angle_predicted")


def map_names(setup: DiagnosisSetup, comparison: Comparison) -> dict[str, str]:
    """The maps that have a target axis, and their types."""
    names = {"correlation": "float64", "slope": "float64", "count": "int32", "significant": "bool"}
    if not comparison.is_main:
        return names | {"mean_diagnosed": "float64", "mean_predicted": "float64"}
    return names | ({"rank_correlation": "float64"} if setup.choices.rank else {})


def finish_tile(
    setup: DiagnosisSetup,
    tick: Tick,
    level: int,
    tile: Tile,
    scheme: int,
    factors: list[int],
    blocks: list[Saved],
    ranked: dict[int, list[Saved]],
) -> Outputs:
    """The tile's chunks of the maps, and for each factor its sums. `ranked` has any rank correlations."""
    analysis = setup.analyses[scheme]
    layouts = {n: setup.layouts[n] for n in factors}
    coarsener = None
    if any(closure.contains_target for closure in setup.closures):
        fine = fine_window(setup.flow, level, tile.window, False)
        coarsener = analysis.coarsening.on(fine, tile.window, {n: tile.owned[n] for n in factors})
    interiors = interior_of(
        setup.flow, level, tile, layouts, setup.choices.margin, analysis.coarsening.scheme
    )
    for n, interior in interiors.items():
        keep_going, weight = partial(tick, factors.index(n) / len(factors)), interior.weight
        area, inside, binning = interior.area, interior.inside, interior.binning(setup.band_edges)
        pieces = [(int(at), own[analysis.scheme][str(n)]) for b in blocks for at, own in b["moments"].items()]
        boxes = analysis.coarsening.boxes(tile.window, {n: tile.owned[n]})[n]
        maps, sums = _regress_tile(analysis, pieces, boxes, interior, binning, keep_going)

        water = total(block["sea"][str(n)] for block in blocks if block["sea"]).reshape(2, -1)
        covered = np.array([water @ (count > 0).ravel() for count in maps["count"]])
        sums["covered"] = Moments(("pair",), ("area", "energy"), covered)
        sums["grid"] = Moments.of(weight=np.nansum(area), area=np.nansum(area**2), inside=inside.sum())
        if setup.choices.rank:
            ranks = np.concatenate([saved["ranks"] for saved in ranked[n]], axis=1)
            # Where there is no variance, round-off would have been ranked.
            ranks = np.where(np.isnan(maps["correlation"]), np.nan, ranks.reshape(-1, *area.shape))
            maps["rank_correlation"] = ranks
            sums["ranks"] = binning.weighted(weight, ("pair",), "zone", rank_correlation_mean=ranks)
        if interior.radius is not None:
            is_fitted = np.isfinite(maps["slope"][list(analysis.headlines.values())]) & (interior.radius > 0)
            ratio = np.sqrt(area) / np.where(is_fitted, interior.radius, np.nan)
            sums["radius"] = binning.weighted(weight, ("pair",), "band", spacing_over_radius=ratio)
        if coarsener:
            slope, correlation = coarsener.white_noise_fit(n)
            null = {"null_slope_per_area": slope / area, "null_correlation": correlation}
            sums["null"] = binning.weighted(weight, (), "zone", **null)

        for comparison in (comparison for comparison in analysis.comparisons if comparison.store in MAPPED):
            group = f"{comparison.store}.zarr/{analysis.scheme}/{comparison.closure}/n{n}"
            start = (setup.place(level), tile.owned[n].rows.start, tile.owned[n].columns.start)
            own = {
                name: values[comparison.entries.start : comparison.entries.stop]
                for name, values in maps.items()
            }
            keep_going()
            yield from _chunks(setup, group, start, comparison, own, inside)
        arrays = {name: moments.to_arrays() for name, moments in sums.items()}
        yield {str(n): {"sums": arrays, "slopes": maps["slope"][:, inside]}}


def _regress_tile(
    analysis: SchemeAnalysis,
    pieces: list[tuple[int, Saved]],
    boxes: Boxes,
    interior: Interior,
    binning: Binning,
    keep_going: Callable[[], None],
) -> tuple[dict[str, Array], dict[str, Moments]]:
    """The maps (pair, y, x) and the sums of one factor. `pieces` are its saved moments, with their blocks of time."""
    weight, area, labels = (
        in_strips(over_rows(boxes, a)) for a in (interior.weight, interior.area, binning.labels)
    )
    count, pairs = 1 + max(block for block, _ in pieces), analysis.pairs
    room = np.empty((1 + count, STRIPS_TOGETHER, len(pairs), MOMENTS, labels.shape[1]))
    maps: list[dict[str, Array]] = []
    sums: dict[str, Moments] = {}
    for first in range(0, len(labels), STRIPS_TOGETHER):
        keep_going()
        strips = range(len(labels))[first : first + STRIPS_TOGETHER]
        of_pairs, fit_weight = (
            np.ascontiguousarray(room[:, : len(strips)]),
            pieces[0][1].read("weight", strips),
        )
        of_pairs[:] = 0
        whole, *blocks = (CellMoments(pairs, analysis.joint, fit_weight, each) for each in of_pairs)
        for block, saved in pieces:
            blocks[block].add({name: saved.read(name, strips) for name in saved if name != "weight"})
        for moments in blocks:
            whole.add(moments.arrays)
        own_maps, own = _regress_strips(
            analysis, of_pairs, weight[strips], area[strips], binning.part(labels[strips])
        )
        if len(analysis.joint):
            own["joint"] = joint.products(blocks, whole)
        maps.append(own_maps)
        sums = {name: sums[name] + moments if sums else moments for name, moments in own.items()}

    def as_map(name: str) -> Array:
        cells = np.concatenate([part[name].swapaxes(0, 1) for part in maps], axis=1).reshape(len(pairs), -1)
        rows = cells[:, : len(interior.area) * boxes.shape[1]].reshape(len(pairs), -1, boxes.shape[1])
        return rows[..., boxes.kept[1]]

    return {name: as_map(name) for name in maps[0]}, sums


def _regress_strips(
    analysis: SchemeAnalysis, moments: Array, weight: Array, area: Array, binning: Binning
) -> tuple[dict[str, Array], dict[str, Moments]]:
    """`moments` holds those of the pairs in the whole record, and then in each block of time."""
    weights, areas = (np.repeat(a[:, None], len(analysis.pairs), axis=1) for a in (weight, area))
    maps, fitted = regress(moments[1:], moments[0], weights, areas, binning.labels)
    sums = {"regression": binning.share_out(fitted, "zone")}
    sums["regression_by_band"] = binning.share_out(
        fitted.select(pair=list(analysis.headlines.values())), "band"
    )
    if analysis.scored:
        # A cell is scored only if it has the same snapshots for every closure.
        counts = [maps["count"][:, pairs] for pairs in analysis.scored]
        common = [weight * ((n[:, 0] > 0) & (n == n[:, :1]).all(axis=1)) for n in counts]
        with_area = np.array([times_area(closure) for closure in analysis.momentum_closures])
        along_x, along_y = (
            score_sums(moments[1:], np.array(pairs), own, area, with_area, binning.labels)
            for pairs, own in zip(analysis.scored, common, strict=True)
        )
        cells = binning.by_label(cells=np.mean(np.greater(common, 0), axis=0))
        for name, each in (("scores", along_x + along_y), ("scored", cells)):
            sums[name], sums[f"{name}_by_band"] = (
                binning.share_out(each, "zone"),
                binning.share_out(each, "band"),
            )
    return maps, sums


def _chunks(
    setup: DiagnosisSetup,
    group: str,
    start: tuple[int, int, int],
    comparison: Comparison,
    maps: dict[str, Array],
    inside: Array,
) -> Iterator[Chunks]:
    for variable in map_names(setup, comparison):
        yield Chunks(f"{group}/{variable}", (0, *start), maps[variable][:, None])
    yield Chunks(f"{group}/interior", start, inside)
    if comparison.store == "transfers":
        stretch, shear = map(list(comparison.pairs).index, "MN")
        for variable, means in zip(ANGLES, (maps["mean_diagnosed"], -maps["mean_predicted"]), strict=True):
            yield Chunks(f"{group}/{variable}", start, 0.5 * np.arctan2(means[shear], means[stretch]))
