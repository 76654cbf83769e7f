"""Turn a tile's moments into its chunks of the maps, and into sums that add across tiles."""

import math
from collections.abc import Callable, Iterator
from functools import partial

import numpy as np

from coarsegrain.engine.job import Chunks, Outputs, Saved, Tick
from coarsegrain.engine.reduction import total
from coarsegrain.engine.tiles import Tile
from coarsegrain.grid.flow import Array
from coarsegrain.stats.bands import band_of
from coarsegrain.stats.distributions.ranks import rank_correlation
from coarsegrain.workflows.offline.accumulation.spill import Spill
from coarsegrain.workflows.offline.reduction.fits import fit_tile
from coarsegrain.workflows.offline.setup.analysis import MAPPED, Comparison
from coarsegrain.workflows.offline.setup.coarsening import fine_window
from coarsegrain.workflows.offline.setup.interior import Interior, interior_of
from coarsegrain.workflows.offline.setup.resolved import DiagnosisSetup

RANK_VALUES = 2e6  # of one series, ranked together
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
    series: list[Saved],
) -> Outputs:
    """The tile's chunks of the maps, and for each factor its sums. Only ranks need the blocks' `series`."""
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
        keep_going, area, inside = (
            partial(tick, factors.index(n) / len(factors)),
            interior.area,
            interior.inside,
        )
        fits = fit_tile(setup, tile, blocks, analysis, n, interior, keep_going)
        water = total(block["sea"][str(n)] for block in blocks if block["sea"]).reshape(2, -1)
        results = {
            "sums": fits.sums,
            "slopes": fits.maps["slope"][:, inside],
            "ranks": np.zeros((len(analysis.pairs), 2)),  # the area-weighted sum, and the area
            "all_area": np.array([np.nansum(area), np.nansum(area**2)]),  # for when the interior is empty
            "area": area,
            "inside": inside,
            "joint": fits.joint,
            "bands": fits.bands,
            "scores": fits.scores,
            "covered": np.array([water @ (count > 0).ravel() for count in fits.maps["count"]]),
            "inside_cells": np.array([inside.sum()]),
        }
        for comparison in (comparison for comparison in analysis.comparisons if comparison.store in MAPPED):
            entries = slice(comparison.entries.start, comparison.entries.stop)
            maps = {name: values[entries] for name, values in fits.maps.items()}
            if setup.choices.rank and comparison.is_main:
                record, pairs = Spill(analysis, n, tile, series).record, comparison.pairs.values()
                ranks = [_ranks(record, pair, area.size, len(setup.flow.times), keep_going) for pair in pairs]
                # Where there is no variance, round-off would have been ranked.
                ranked = np.where(np.isnan(maps["correlation"]), np.nan, np.reshape(ranks, (-1, *area.shape)))
                counted = np.where(inside & np.isfinite(ranked), area, 0)
                results["ranks"][entries] = np.nansum([counted * ranked, counted], axis=(2, 3)).T
                maps["rank_correlation"] = ranked
            group = f"{comparison.store}.zarr/{analysis.scheme}/{comparison.closure}/n{n}"
            start = (setup.place(level), tile.owned[n].rows.start, tile.owned[n].columns.start)
            keep_going()
            yield from _chunks(setup, group, start, comparison, maps, inside)
        if interior.radius is not None:
            slopes = fits.maps["slope"][list(analysis.headlines.values())]
            results["radius"] = np.array(
                [_over_radius(interior, slope, setup.band_edges) for slope in slopes]
            )
        if coarsener:
            null_slope, null_correlation = coarsener.white_noise_fit(n)
            terms = np.array([area, null_slope, area * null_correlation])[:, inside]
            results["null"] = terms[:, np.isfinite(terms).all(axis=0)].sum(axis=1)
        yield {str(n): results}


def _over_radius(interior: Interior, slope: Array, edges: Array) -> Array:
    """For each band, the area-weighted sum of ΔX over the deformation radius in the fitted cells, and their area."""
    assert interior.radius is not None
    cells = interior.inside & np.isfinite(slope) & (interior.radius > 0)
    area, band = interior.area[cells], band_of(interior.y[cells], edges)
    terms = (area * np.sqrt(area) / interior.radius[cells], area)
    return np.array([np.bincount(band, term, len(edges) - 1) for term in terms], float)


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


def _ranks(
    record: Callable[[str, range], Array],
    pair: tuple[str, str],
    cells: int,
    snapshots: int,
    keep_going: Callable[[], None],
) -> Array:
    strip, parts = math.ceil(RANK_VALUES / snapshots), []
    for start in range(0, cells, strip):
        keep_going()
        parts.append(rank_correlation(*(record(name, range(cells)[start : start + strip]) for name in pair)))
    return np.concatenate(parts)
