"""The small groups, made from each level's sums: scaling, split, transfers, joint fits, spectra and PDFs."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from functools import cached_property
from typing import Any

import numpy as np

from coarsegrain.closures.kinds import Closure
from coarsegrain.engine.job import Saved
from coarsegrain.grid.flow import Array
from coarsegrain.io.coordinates import level_coords
from coarsegrain.io.store import Group, NewArray
from coarsegrain.physics.targets import JOINT_TARGETS, SCORED_TARGETS, TARGETS
from coarsegrain.stats import joint, regression, scaling, scores
from coarsegrain.workflows.offline.accumulation import sea
from coarsegrain.workflows.offline.names import scale_units, statistic_attrs
from coarsegrain.workflows.offline.reduction.stores import (
    closure_attrs,
    scheme_attrs,
    slope_units,
    target_coord,
)
from coarsegrain.workflows.offline.setup.analysis import Comparison, SchemeAnalysis, times_area
from coarsegrain.workflows.offline.setup.resolved import DiagnosisSetup

DIMS = ("target", "level", "factor", "quantile")
_PDF_VARIABLES = {
    "predictor": (("predictor_bin",), "m-2 s-2", "centre of the bin of the Laplacian of Dq/Dt"),
    "source": (("source_bin",), "s-2", "centre of the bin of S_q"),
    "density": (("predictor_bin", "source_bin"), "s2", "probability density of S_q given the predictor"),
    "count": (("predictor_bin",), "1", "interior cells and snapshots in the bin"),
    "predictor_mean": (("predictor_bin",), "m-2 s-2", "mean of the predictor in the bin"),
    "mean": (("predictor_bin",), "s-2", "mean of S_q"),
    "spread": (("predictor_bin",), "s-2", "standard deviation of S_q"),
    "skewness": (("predictor_bin",), "1", "skewness of S_q"),
    "kurtosis": (("predictor_bin",), "1", "kurtosis of S_q; 3 for a Gaussian"),
}


class Summaries:
    """Of one scheme."""

    def __init__(self, setup: DiagnosisSetup, results: Mapping[str, Saved], analysis: SchemeAnalysis) -> None:
        self.setup, self.results, self.analysis = setup, results, analysis
        by_factor = [self._by_level(n, "sums") for n in setup.layouts]
        self.totals = {key: np.stack([arrays[key] for arrays in by_factor], axis=1) for key in by_factor[0]}
        self.sums = self.totals["sums"].transpose(2, 3, 0, 1, 4)  # (1 + block, pair, level, factor, SUM)
        factor = NewArray.of("factor", list(setup.layouts), long_name="side of a box in fine cells")
        self.coords = level_coords(setup.flow) | {"factor": factor}

    def scaling(self, closure: Closure) -> tuple[Group, Group]:
        """Its group of `scaling.zarr`, and that of `jackknife.zarr`."""
        chosen = [c for c in self.analysis.comparisons if c.is_main and c.closure == closure.name]
        entries = [entry for comparison in chosen for entry in comparison.entries]
        targets = [target for comparison in chosen for target in comparison.pairs]
        values, sums = self._statistics(entries), self.sums[:, entries]
        # The Reynolds stress has the opposite sign to a closure's.
        signs = np.array([-1.0 if TARGETS[target].is_stress else 1.0 for target in targets])
        slope_per_kappa = (signs * closure.slope_per_coefficient)[:, None, None]
        used = scaling.used_in_fit(values["cells"], self.setup.choices.min_cells)
        estimates, verdict = scaling.fit_coefficient(sums, 1 / slope_per_kappa, used, closure.is_area)
        for name, each in estimates.items():
            values |= scaling.with_interval(name, each)
        published = np.nan if closure.published is None else closure.published
        values["variance_explained_published"] = scaling.variance_explained_by(
            slope_per_kappa * published, sums
        )
        if closure.zb_scaling:
            values["zb_scaling"] = closure.zb_scaling * values["kappa_per_area"]
        with np.errstate(invalid="ignore"):
            if self.setup.choices.rank:
                total, area = self.totals["ranks"].transpose(3, 2, 0, 1)[:, entries]
                values["rank_correlation_mean"] = total / area
            if closure.contains_target:
                area, slope, correlation = self.totals["null"].transpose(2, 0, 1)[:, None]
                values |= {"null_slope_per_area": slope / area, "null_correlation": correlation / area}

        fitted = slope_per_kappa * values["kappa_per_area"][..., None]
        common, held_out = self._common_skill(closure, targets, sums)
        shares = self.shares[entries]
        values |= {
            "used_in_fit": used,
            "fit_verdict": verdict,
            "variance_explained_fit": scaling.variance_explained_by(fitted, sums),
            **scaling.square_with_interval("variance_explained_common", common),
            "variance_explained_common_held_out": held_out,
            "area_share": shares[..., sea.AREA],
            "energy_share": shares[..., sea.ENERGY],
        }
        estimates["correlation_mean"] = scaling.interior_mean(sums, regression.CORRELATION)
        estimates |= {"variance_explained_common": common**2, **self._score_estimates(closure)}
        group = self._group(values | self.momentum_scores(closure), chosen)
        group = replace(group, attrs={**group.attrs, "min_cells": self.setup.choices.min_cells})
        return group, _left_out(group, estimates)

    @cached_property
    def shares(self) -> Array:
        """Of the sea's area and energy, those in cells where both of a pair have a value: (pair, level, factor, 2)."""
        with np.errstate(invalid="ignore", divide="ignore"):
            return np.minimum(self.totals["covered"].transpose(2, 0, 1, 3) / self.totals["sea"][..., :2], 1)

    def momentum_scores(self, closure: Closure, by_band: bool = False) -> dict[str, Array]:
        """On (level, factor) and perhaps band. A closure of another equation has none."""
        estimates = self._score_estimates(closure, by_band)
        if not estimates:
            return {}
        values: dict[str, Array] = {}
        for name, each in estimates.items():
            values |= scaling.with_interval(name, each)
        root = np.sign(estimates["momentum_best"]) * np.sqrt(np.abs(estimates["momentum_r2_best"]))
        values |= scaling.square_with_interval("momentum_r2_best", root)
        values["momentum_r2_published_high"] = np.minimum(values["momentum_r2_published_high"], 1)
        cells = self._score_sums(closure, by_band)[0, ..., scores.CELLS] / len(SCORED_TARGETS)
        return values | {"momentum_cells": np.ceil(cells).astype(np.int64)}

    def _score_estimates(self, closure: Closure, by_band: bool = False) -> dict[str, Array]:
        if closure not in self.analysis.momentum_closures:
            return {}
        sums = self._score_sums(closure, by_band)
        found = scores.scores(sums, closure.slope_per_coefficient, times_area(closure), closure.published)
        return {f"momentum_{name}": each for name, each in found.items()}

    def _score_sums(self, closure: Closure, by_band: bool) -> Array:
        sums = np.moveaxis(self.totals["scores"][:, :, self.analysis.momentum_closures.index(closure)], 2, 0)
        return sums if by_band else sums.sum(axis=-2)

    def _common_skill(self, closure: Closure, targets: list[str], sums: Array) -> tuple[Array, Array]:
        """`scaling.pooled_skill` on the cells where all its rivals have a value, which are those of the joint fit."""
        correlation, held_out = scaling.interior_skill(sums)
        if not len(self.analysis.joint) or closure not in self.analysis.momentum_closures:
            return correlation, held_out
        at, places = self.analysis.momentum_closures.index(closure), [targets.index(t) for t in JOINT_TARGETS]
        fitted, held = self.totals["joint"].transpose(3, 5, 6, 4, 2, 0, 1)
        products = ((at, at), (at, -1), (-1, -1))
        common = scaling.pooled_skill([fitted[ij] for ij in products], [held[ij][1:] for ij in products])
        known = np.isfinite(correlation[0, places])
        correlation[:] = held_out[:] = np.nan
        correlation[:, places], held_out[places] = (np.where(known, each, np.nan) for each in common)
        return correlation, held_out

    def of(self, comparison: Comparison) -> Group:
        values = self._statistics(comparison.entries)
        group = self._group(values, [comparison])
        if comparison.store != "transfers":
            return group
        targets, shares = list(comparison.pairs), {}
        for side in ("diagnosed", "predicted"):
            net, back = (values[f"mean_{side}"][targets.index(name)] for name in ("energy", "backscatter"))
            with np.errstate(invalid="ignore", divide="ignore"):
                name = f"backscatter_share_{side}"
                shares[name] = NewArray.of(DIMS[1:3], back / (2 * back - net), **statistic_attrs(name, None))
        return Group({**group.variables, **shares}, group.coords, group.attrs)

    def joint(self) -> Group:
        pooled, closures = (
            self.totals["joint"].transpose(2, 0, 1, 3, 4, 5, 6),
            self.analysis.momentum_closures,
        )
        fits = [joint.solve(pooled[index]) for index in np.ndindex(pooled.shape[:3])]
        variables = {}
        for name in fits[0]:
            values = np.array([fit[name] for fit in fits]).reshape(*pooled.shape[:3], *fits[0][name].shape)
            attrs = statistic_attrs(name, None)
            if name == "slope":
                attrs = {"long_name": "each closure's slope in the joint fit, in the units of its own slope"}
            variables[name] = NewArray.of((*DIMS[:3], "closure", "other")[: values.ndim], values, **attrs)
        names = [closure.name for closure in closures]
        coords = (
            target_coord(JOINT_TARGETS)
            | self.coords
            | {dim: NewArray.of(dim, names) for dim in ("closure", "other")}
        )
        return Group(variables, coords, scheme_attrs(self.analysis))

    def pdfs(self, n: int) -> Group:
        variables = {}
        for name, values in self._by_level(n, "pdfs").items():
            dims, units, long_name = _PDF_VARIABLES[name]
            variables[name] = NewArray.of(("level", *dims), values, units=units, long_name=long_name)
        attrs = closure_attrs(self.setup, self.analysis, self.analysis.pv_closures[0].name) | {"factor": n}
        return Group(variables, level_coords(self.setup.flow), attrs)

    def spectra(self, n: int) -> dict[str, Group]:
        saved, groups = self._by_level(n, "spectra"), {}
        wavenumber = NewArray.of(
            "wavenumber", saved["wavenumber"][0], units="radian m-1", long_name="total wavenumber"
        )
        for at, closure in enumerate(self.analysis.momentum_closures, 2):
            rows: dict[str, tuple[int, dict[str, Any], str]] = {
                "energy": (0, {"units": "m2 s-2"}, "kinetic energy of the coarse flow"),
                "transfer_diagnosed": (
                    1,
                    {"units": "m2 s-3"},
                    "work of the Reynolds stress on the coarse flow",
                ),
                "transfer_predicted": (
                    at,
                    scale_units("m2 s-3", closure.units),
                    "work of the closure at unit coefficient",
                ),
            }
            variables = {}
            for name, (row, units, what) in rows.items():
                dims = ("level", "wavenumber")
                variables[name] = NewArray.of(
                    dims, saved["by_ring"][:, row], **units, long_name=f"{what}, in each ring"
                )
                variables[f"{name}_total"] = NewArray.of(
                    "level", saved["direct"][:, row], **units, long_name=f"{what}, in physical space"
                )
            attrs = closure_attrs(self.setup, self.analysis, closure.name) | {"factor": n}
            groups[closure.name] = Group(
                variables, level_coords(self.setup.flow) | {"wavenumber": wavenumber}, attrs
            )
        return groups

    def _by_level(self, n: int, part: str) -> dict[str, Array]:
        scheme, chosen = self.analysis.scheme, self.setup.flow.levels.chosen
        if part == "sums":
            levels = [self.results[f"sums-z{z}-{scheme}"][str(n)] for z in chosen]
        else:
            levels = [self.results[f"{part}-z{z}-{scheme}-n{n}"] for z in chosen]
        return {key: np.array([level[key] for level in levels]) for key in levels[0]}

    def _statistics(self, entries: Sequence[int]) -> dict[str, Array]:
        values = scaling.interior_statistics(self.sums[:, entries])
        values["area"] = np.where(
            np.isnan(values["area"]),
            self.totals["all_area"][..., 1] / self.totals["all_area"][..., 0],
            values["area"],
        )
        return values | {"slope_quantile": self.totals["quantiles"].transpose(2, 0, 1, 3)[entries]}

    def _group(self, values: dict[str, Array], comparisons: list[Comparison]) -> Group:
        name = comparisons[0].closure
        units = slope_units(self.setup, name)
        variables = {
            key: NewArray.of(DIMS[key.startswith("momentum") :][: a.ndim], a, **statistic_attrs(key, units))
            for key, a in values.items()
        }
        coords = (
            target_coord(target for comparison in comparisons for target in comparison.pairs) | self.coords
        )
        coords["quantile"] = NewArray.of("quantile", scaling.QUANTILES, units="1", long_name="quantile")
        attrs = closure_attrs(self.setup, self.analysis, name) | {"time_blocks": len(self.sums) - 1}
        return Group(variables, coords, attrs | {"snapshots": len(self.setup.flow.times)})


def _left_out(group: Group, estimates: dict[str, Array]) -> Group:
    variables = {}
    for name, each in estimates.items():
        whole = group.variables[name]
        variables[name] = NewArray.of(("left_out", *whole.dims), each[1:], **whole.attrs)
    blocks = np.arange(group.attrs["time_blocks"])
    coords = {name: coord for name, coord in group.coords.items() if name != "quantile"}
    coords["left_out"] = NewArray.of("left_out", blocks, long_name="the block of time that is left out")
    return Group(variables, coords, group.attrs)
