"""Turn a tile's moments into its chunks of the maps, and into sums that add across tiles."""

from collections.abc import Iterator
from functools import partial

import numpy as np

from coarsegrain.closures.pmz14 import white_noise_fit
from coarsegrain.engine.job import Chunks, Outputs, Saved, Tick
from coarsegrain.engine.reduction import total
from coarsegrain.engine.tiles import Tile
from coarsegrain.grid.flow import Array
from coarsegrain.stats.moments import Moments
from coarsegrain.workflows.offline.reduction.fits import MOMENTUM_MAPS, fit_tile
from coarsegrain.workflows.offline.setup.analysis import MAPPED, Comparison, SchemeAnalysis
from coarsegrain.workflows.offline.setup.coarsening import fine_window
from coarsegrain.workflows.offline.setup.interior import Interior, interior_of
from coarsegrain.workflows.offline.setup.resolved import DiagnosisSetup

ANGLES = ("angle_diagnosed", "angle_predicted")


def map_names(setup: DiagnosisSetup, comparison: Comparison) -> dict[str, str]:
    """The maps that have a target axis, and their types."""
    names = {"correlation": "float64", "slope": "float64", "count": "int32", "significant": "bool"}
    if not comparison.is_main:
        return names | {"mean_diagnosed": "float64", "mean_predicted": "float64"}
    return names | ({"rank_correlation": "float64"} if setup.choices.rank else {})


def plane_names(analysis: SchemeAnalysis, comparison: Comparison) -> dict[str, str]:
    """The maps that have no target axis, and their types."""
    names = {"interior": "bool"}
    if comparison.store == "maps":
        is_scored = any(closure.name == comparison.closure for closure in analysis.momentum_closures)
        names |= {"scored": "bool", "coastal": "bool"} | dict.fromkeys(MOMENTUM_MAPS * is_scored, "float64")
    return names | dict.fromkeys(ANGLES * (not comparison.is_main), "float64")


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
        keep_going, weight = partial(tick, factors.index(n) / len(factors)), interior.weight()
        regions = setup.regions.masks(setup.flow, level, layouts[n], tile.owned[n])
        area, inside, binning = interior.area, interior.inside, interior.binning(regions, setup.band_edges)
        pieces = [(int(at), own[analysis.scheme][str(n)]) for b in blocks for at, own in b["moments"].items()]
        boxes = analysis.coarsening.boxes(tile.window, {n: tile.owned[n]})[n]
        maps, sums = fit_tile(analysis, setup.season_blocks, pieces, boxes, interior, binning, keep_going)

        if analysis.weighs_by_volume:
            weight = weight * np.nan_to_num(maps["mean_diagnosed"][-1]) * maps["count"][-1]
        water = total(block["sea"][str(n)] for block in blocks if block["sea"]).reshape(2, -1)
        covered = np.array([water @ (count > 0).ravel() for count in maps["count"]])
        sums["covered"] = Moments(("pair",), ("area", "energy"), covered)
        sums["grid"] = Moments.of(weight=np.nansum(area), area=np.nansum(area**2), inside=inside.sum())
        sums["ocean"] = binning.share_out(binning.by_label(water=interior.water), "region")
        sums["shape bands"] = binning.weighted(weight, (), "band", aspect_ratio=interior.aspect)
        if setup.choices.rank:
            ranks = np.concatenate([saved["ranks"] for saved in ranked[n]], axis=1)
            # Where there is no variance, round-off would have been ranked.
            ranks = np.where(np.isnan(maps["correlation"]), np.nan, ranks.reshape(-1, *area.shape))
            maps["rank_correlation"] = ranks
            sums["ranks"] = binning.weighted(weight, ("pair",), "region", "zone", rank_correlation_mean=ranks)
        if interior.radius is not None:
            is_fitted = np.isfinite(maps["slope"][list(analysis.headlines.values())]) & (interior.radius > 0)
            ratio = np.sqrt(area) / np.where(is_fitted, interior.radius, np.nan)
            sums["radius bands"] = binning.weighted(weight, ("pair",), "band", spacing_over_radius=ratio)
        if coarsener:
            slope, correlation = white_noise_fit(analysis.coarsening.scheme, coarsener, n)
            null = {"null_slope_per_area": slope / area, "null_correlation": correlation}
            sums["null"] = binning.weighted(weight, (), "region", "zone", **null)

        for comparison in (comparison for comparison in analysis.comparisons if comparison.store in MAPPED):
            group = f"{comparison.store}.zarr/{analysis.scheme}/{comparison.closure}/n{n}"
            start = (setup.place(level), tile.owned[n].rows.start, tile.owned[n].columns.start)
            keep_going()
            yield from _chunks(setup, analysis, comparison, group, start, maps, interior)
        arrays = {name: moments.to_arrays() for name, moments in sums.items()}
        yield {str(n): {"sums": arrays, "slopes": maps["slope"][:, inside]}}


def _chunks(
    setup: DiagnosisSetup,
    analysis: SchemeAnalysis,
    comparison: Comparison,
    group: str,
    start: tuple[int, int, int],
    maps: dict[str, Array],
    interior: Interior,
) -> Iterator[Chunks]:
    entries = slice(comparison.entries.start, comparison.entries.stop)
    names = plane_names(analysis, comparison)
    for name in map_names(setup, comparison):
        yield Chunks(f"{group}/{name}", (0, *start), maps[name][entries, None])
    planes, has_value = {"interior": interior.inside}, maps["count"][entries.start] > 0
    if MOMENTUM_MAPS[0] in names:
        at = [closure.name for closure in analysis.momentum_closures].index(comparison.closure)
        planes |= {name: maps[name][at] for name in MOMENTUM_MAPS}
        has_value = maps["scored"][0]
    planes |= {"scored": has_value & interior.inside, "coastal": has_value & interior.coastal}
    if comparison.store == "transfers":
        stretch, shear = map(list(comparison.pairs).index, "MN")
        for name, means in zip(ANGLES, (maps["mean_diagnosed"], -maps["mean_predicted"]), strict=True):
            planes[name] = 0.5 * np.arctan2(means[entries][shear], means[entries][stretch])
    yield from (Chunks(f"{group}/{name}", start, planes[name]) for name in names)
