"""The groups that are made from the levels' sums: scaling, profiles, split, transfers, joint fits, spectra, PDFs."""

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
from coarsegrain.physics.targets import JOINT_TARGETS, TARGETS
from coarsegrain.stats import joint, regression, scaling
from coarsegrain.stats.distributions import QUANTILES
from coarsegrain.stats.jackknife import square_with_interval, with_interval
from coarsegrain.stats.moments import Moments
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
    """Turns one scheme's sums into groups of the stores.

    Attributes:
        totals: The sums of `maps.finish_tile` by name, with the last axes (level, factor).
        sums: Those of the regressions in the interior, on (sample, pair, level, factor).
    """

    def __init__(self, setup: DiagnosisSetup, results: Mapping[str, Saved], analysis: SchemeAnalysis) -> None:
        self.setup, self.results, self.analysis = setup, results, analysis
        saved = [results[f"sums-z{z}-{analysis.scheme}"] for z in setup.flow.levels.chosen]
        by_factor = [[level[str(n)] for level in saved] for n in setup.layouts]
        self.quantiles = np.array([[part["quantiles"] for part in parts] for parts in by_factor]).swapaxes(
            0, 2
        )
        self.totals: dict[str, Moments] = {}
        for name in by_factor[0][0]["sums"]:
            each = [[Moments.from_arrays(part["sums"][name]) for part in parts] for parts in by_factor]
            sums = Moments.stack([Moments.stack(levels, "level") for levels in each], "factor")
            self.totals[name] = sums.select(zone=0) if "zone" in sums.axes else sums
        self.sums = self.totals["regression"]
        factor = NewArray.of("factor", list(setup.layouts), long_name="side of a box in fine cells")
        self.coords = level_coords(setup.flow) | {"factor": factor}

    def scaling(self, closure: Closure) -> tuple[Group, Group]:
        """The closure's groups of `scaling.zarr` and of `jackknife.zarr`."""
        chosen = [c for c in self.analysis.comparisons if c.is_main and c.closure == closure.name]
        entries = [entry for comparison in chosen for entry in comparison.entries]
        targets = [target for comparison in chosen for target in comparison.pairs]
        values, sums = self._statistics(entries), self.sums.select(pair=entries)
        # The Reynolds stress has the opposite sign to a closure's.
        signs = np.array([-1.0 if TARGETS[target].is_stress else 1.0 for target in targets])
        slope_per_kappa = (signs * closure.slope_per_coefficient)[:, None, None]
        used = scaling.used_in_fit(values["cells"], self.setup.choices.min_cells)
        estimates, verdict = scaling.fit_coefficient(sums, 1 / slope_per_kappa, used, closure.is_area)
        for name, each in estimates.items():
            values |= with_interval(name, each)
        published = np.nan if closure.published is None else closure.published
        values["variance_explained_published"] = regression.variance_explained_by(
            slope_per_kappa * published, sums
        )
        if closure.zb_scaling:
            values["zb_scaling"] = closure.zb_scaling * values["kappa_per_area"]
        if self.setup.choices.rank:
            values |= self.totals["ranks"].select(pair=entries).finalize()
        if closure.contains_target:
            values |= {name: null[None] for name, null in self.totals["null"].finalize().items()}

        fitted = slope_per_kappa * values["kappa_per_area"][..., None]
        common, held_out = self._common_skill(closure, targets, sums)
        shares, scores = self.shares[entries], self._score_estimates(closure)
        values |= {
            "used_in_fit": used,
            "fit_verdict": verdict,
            "variance_explained_fit": regression.variance_explained_by(fitted, sums),
            **square_with_interval("variance_explained_common", common),
            "variance_explained_common_held_out": held_out,
            "area_share": shares[..., 0],
            "energy_share": shares[..., 1],
        }
        estimates["correlation_mean"] = sums.finalize()["correlation"]
        estimates |= {"variance_explained_common": common**2, **scores}
        group = self._group(values | self._momentum_scores(closure), chosen)
        group = replace(group, attrs={**group.attrs, "min_cells": self.setup.choices.min_cells})
        return group, _left_out(group, estimates)

    def profiles(self, closure: Closure) -> Group:
        """The closure's coefficient and scores in each band of latitude."""
        targets = {
            target: at for at, (name, target) in enumerate(self.analysis.headlines) if name == closure.name
        }
        order, places = ("pair", "level", "factor", "band"), list(targets.values())
        sums = self.totals["regression_by_band"].select(pair=places).transpose("sample", *order)
        means, (name, slope) = (
            sums.finalize(),
            ("kappa_per_area", "slope_per_area") if closure.is_area else ("kappa", "slope"),
        )
        values = {"cells": sums["cells"][0].astype(np.int64), "area": means["area"][0]}
        if "radius" in self.totals:
            values |= self.totals["radius"].select(pair=places).transpose(*order).finalize()
        values |= with_interval(name, means[slope] / closure.slope_per_coefficient)
        values |= {
            key: np.moveaxis(a, 0, -1) for key, a in self._momentum_scores(closure, "_by_band").items()
        }
        described = {key: statistic_attrs(key, closure.units) for key in values}
        if closure.is_area:
            described[name] |= {"long_name": "area-weighted mean of the coefficient over the cell's area"}
        dims = ("target", *order[1:])
        variables = {key: NewArray.of(dims[-a.ndim :], a, **described[key]) for key, a in values.items()}

        edges = self.setup.band_edges
        what, units = ("latitude", "degrees_north") if self.setup.flow.grid.spherical else ("y", "m")
        sides = {"band": (edges[:-1] + edges[1:]) / 2, "band_start": edges[:-1], "band_stop": edges[1:]}
        coords = {
            key: NewArray.of("band", a, units=units, long_name=f"{what} of the band's {side}")
            for (key, a), side in zip(sides.items(), ("centre", "lower edge", "upper edge"), strict=True)
        }
        attrs = closure_attrs(self.setup, self.analysis, closure.name)
        return Group(variables, target_coord(targets) | self.coords | coords, attrs)

    @cached_property
    def shares(self) -> Array:
        """The shares of the ocean's area and energy where both of a pair have a value: (pair, level, factor, 2)."""
        with np.errstate(invalid="ignore", divide="ignore"):
            return np.minimum(self.totals["covered"].values / self.totals["sea"].values[..., :2], 1)

    def _momentum_scores(self, closure: Closure, suffix: str = "") -> dict[str, Array]:
        """The scores with their intervals. A closure of another equation has none."""
        if not (estimates := self._score_estimates(closure, suffix)):
            return {}
        values = {key: a for name, each in estimates.items() for key, a in with_interval(name, each).items()}
        root = np.sign(estimates["momentum_best"]) * np.sqrt(np.abs(estimates["momentum_r2_best"]))
        values |= square_with_interval("momentum_r2_best", root)
        values["momentum_r2_published_high"] = np.minimum(values["momentum_r2_published_high"], 1)
        return values | {"momentum_cells": np.ceil(self.totals[f"scored{suffix}"]["cells"]).astype(np.int64)}

    def _score_estimates(self, closure: Closure, suffix: str = "") -> dict[str, Array]:
        if closure not in self.analysis.momentum_closures:
            return {}
        sums = self.totals[f"scores{suffix}"].select(closure=self.analysis.momentum_closures.index(closure))
        return regression.scores(sums, closure.slope_per_coefficient, times_area(closure), closure.published)

    def _common_skill(self, closure: Closure, targets: list[str], sums: Moments) -> tuple[Array, Array]:
        """The pooled skill on the cells where all the closures have a value, which are those of the joint fit."""
        correlation, held_out = regression.pooled_skill(sums)
        if not len(self.analysis.joint) or closure not in self.analysis.momentum_closures:
            return correlation, held_out
        at, places = self.analysis.momentum_closures.index(closure), [targets.index(t) for t in JOINT_TARGETS]
        common = regression.pooled_skill(joint.of_predictor(self.totals["joint"], at))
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
        sums, closures = self.totals["joint"], self.analysis.momentum_closures
        shape = (len(JOINT_TARGETS), *sums.values.shape[-3:-1])
        fits = [joint.solve(sums.select(fit=at, level=z, factor=n)) for at, z, n in np.ndindex(shape)]
        variables = {}
        for name in fits[0]:
            values = np.array([fit[name] for fit in fits]).reshape(*shape, *fits[0][name].shape)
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
        levels = [self.results[f"{part}-z{z}"][scheme][str(n)] for z in chosen]
        return {key: np.array([level[key] for level in levels]) for key in levels[0]}

    def _statistics(self, entries: Sequence[int]) -> dict[str, Array]:
        values = regression.statistics(self.sums.select(pair=list(entries)))
        values["area"] = np.where(
            np.isnan(values["area"]), self.totals["grid"].finalize()["area"], values["area"]
        )
        return values | {"slope_quantile": self.quantiles[list(entries)]}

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
        coords["quantile"] = NewArray.of("quantile", QUANTILES, units="1", long_name="quantile")
        attrs = closure_attrs(self.setup, self.analysis, name) | {"time_blocks": len(self.sums.values) - 1}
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
