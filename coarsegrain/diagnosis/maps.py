"""Turn a tile's moments into its chunks of the maps, and into sums that add across tiles."""

import math
from collections.abc import Callable
from functools import partial

import numpy as np

from coarsegrain import store
from coarsegrain.diagnosis.accumulate import moments_name
from coarsegrain.diagnosis.interior import interior_of
from coarsegrain.diagnosis.method import fine_window
from coarsegrain.diagnosis.scope import Scope
from coarsegrain.diagnosis.spill import Spill
from coarsegrain.diagnosis.study import MAPPED, Comparison, Study
from coarsegrain.engine.job import Tick
from coarsegrain.engine.plan import Block
from coarsegrain.engine.tiles import Tile
from coarsegrain.engine.workspace import Workspace
from coarsegrain.flow import Array
from coarsegrain.stats import joint, moments
from coarsegrain.stats.ranks import rank_correlation
from coarsegrain.stats.regression import SUMS, regress

RANK_VALUES = 2e6  # of one series, ranked together
ANGLES = ("angle_diagnosed", "angle_predicted")


def map_names(scope: Scope, comparison: Comparison) -> dict[str, str]:
    """The maps that have a target axis, and their types."""
    names = {"correlation": "float64", "slope": "float64", "count": "int32", "significant": "bool"}
    if not comparison.is_main:
        return names | {"mean_diagnosed": "float64", "mean_predicted": "float64"}
    return names | ({"rank_correlation": "float64"} if scope.choices.rank else {})


def sums_folder(level: int) -> str:
    return f"sums/z{level}"


def sums_name(level: int, tile: Tile, scheme: str, n: int) -> str:
    return f"{sums_folder(level)}/{tile.name}-{scheme}-n{n}"


def finish_tile(
    scope: Scope, workspace: Workspace, tick: Tick, blocks: list[Block], scheme: int, factors: list[int]
) -> None:
    level, tile, study = blocks[0].level, blocks[0].tile, scope.studies[scheme]
    layouts = {n: scope.layouts[n] for n in factors}
    physics = None
    if study.forcing_closures:
        fine = fine_window(scope.flow, level, tile.window, False)
        physics = study.method.on(fine, tile.window, {n: tile.owned[n] for n in factors})
    for n, (area, inside) in interior_of(scope.flow, level, tile, layouts, scope.choices.margin).items():
        maps = TileMaps(scope, workspace, blocks, study, n, area, inside)
        for comparison in study.comparisons:
            maps.compare(comparison, partial(tick, factors.index(n) / len(factors)))
        results = maps.results | ({"joint": maps.joint()} if len(study.joint) else {})
        if physics:
            null_slope, null_correlation = (values.ravel() for values in physics.white_noise_fit(n))
            terms = np.array([maps.area, null_slope, maps.area * null_correlation])[:, maps.inside]
            results["null"] = terms[:, np.isfinite(terms).all(axis=0)].sum(axis=1)
        workspace.save(sums_name(level, tile, study.scheme, n), results)


class TileMaps:
    def __init__(
        self,
        scope: Scope,
        workspace: Workspace,
        blocks: list[Block],
        study: Study,
        n: int,
        area: Array,
        inside: Array,
    ) -> None:
        self.scope, self.workspace, self.study, self.n = scope, workspace, study, n
        self.level, self.tile, self.shape = blocks[0].level, blocks[0].tile, area.shape
        self.spill = Spill(workspace, scope.studies, self.level, [block.times for block in blocks])
        self.area, self.inside = np.ascontiguousarray(area).ravel(), (inside & (area > 0)).ravel()
        self.files: list[list[str]] = [[] for _ in range(scope.time_blocks[-1] + 1)]
        for block in blocks:
            for at in range(scope.time_blocks[block.times[0]], scope.time_blocks[block.times[-1]] + 1):
                self.files[at].append(moments_name(block, at))
        pairs = len(study.pairs)
        self.results = {
            "sums": np.empty((1 + len(self.files), pairs, SUMS)),
            "slopes": np.empty((pairs, int(self.inside.sum()))),
            "ranks": np.zeros((pairs, 2)),  # the area-weighted sum, and the area
            "all_area": np.array([np.nansum(area), np.nansum(area**2)]),  # for when the interior is empty
            "area": self.area,
            "inside": self.inside,
        }
        self.blocks = np.empty((len(self.files), moments.MOMENTS, area.size))

    def compare(self, comparison: Comparison, keep_going: Callable[[], None]) -> None:
        group = (
            self.workspace.staged
            / f"{comparison.store}.zarr/{self.study.scheme}/{comparison.closure}/n{self.n}"
        )
        boxes, means = self.tile.owned[self.n], {}
        start = (self.scope.place(self.level), boxes.rows.start, boxes.columns.start)
        for target, (entry, (name, pair)) in enumerate(
            zip(comparison.entries, comparison.pairs.items(), strict=True)
        ):
            keep_going()
            fit = regress(self._moments(entry), self.area, self.inside)
            self.results["sums"][:, entry], self.results["slopes"][entry] = (
                fit.sums,
                fit.maps["slope"][self.inside],
            )
            if self.scope.choices.rank and comparison.is_main:
                ranks = fit.maps["rank_correlation"] = self._rank_correlation(pair, keep_going)
                ranks[np.isnan(fit.maps["correlation"])] = np.nan  # round-off would have been ranked
                known = self.inside & np.isfinite(ranks)
                self.results["ranks"][entry] = ranks[known] @ self.area[known], self.area[known].sum()
            means[name] = fit.maps["mean_diagnosed"], -fit.maps["mean_predicted"]
            for variable in map_names(self.scope, comparison) if comparison.store in MAPPED else ():
                store.write(group / variable, (target, *start), fit.maps[variable].reshape(self.shape))
        if comparison.store in MAPPED:
            store.write(group / "interior", start, self.inside.reshape(self.shape))
        if comparison.store == "transfers":
            for variable, stretch, shear in zip(ANGLES, means["M"], means["N"], strict=True):
                store.write(group / variable, start, 0.5 * np.arctan2(shear, stretch).reshape(self.shape))

    def joint(self) -> Array:
        weight, pooled = np.where(self.inside, self.area, 0), []
        for target in range(len(self.study.joint)):
            merged = []
            for names in self.files:
                parts = (
                    [self._read(name, key, target)[0] for key in ("means", "products")] for name in names
                )
                means, products = next(parts)
                for other_means, other_products in parts:
                    joint.merge(means, products, other_means, other_products, weight)
                merged.append((means, products))
            pooled.append(joint.leave_out([m for m, _ in merged], [p for _, p in merged], weight))
        return np.array(pooled)

    def _read(self, name: str, key: str, entry: int, out: Array | None = None) -> Array:
        with self.workspace.arrays(name) as saved:
            return saved.read(f"{self.study.scheme}/{self.n}/{key}", range(entry, entry + 1), out)

    def _moments(self, entry: int) -> Array:
        for at, (first, *others) in enumerate(self.files):
            merged = self._read(first, "pairs", entry, self.blocks[at : at + 1])
            for name in others:
                moments.merge(merged, self._read(name, "pairs", entry))
        return self.blocks

    def _rank_correlation(self, pair: tuple[str, str], keep_going: Callable[[], None]) -> Array:
        cells, strip = range(self.area.size), math.ceil(RANK_VALUES / len(self.scope.flow.times))
        strips = []
        for start in cells[::strip]:
            keep_going()
            x, y = (
                self.spill.record(self.study, self.n, self.tile, name, cells[start : start + strip])
                for name in pair
            )
            strips.append(rank_correlation(x, y))
        return np.concatenate(strips)
