"""The groups that are made from the levels' sums: each closure's scores, the split, transfers, spectra and PDFs."""

from collections.abc import Iterator, Mapping
from functools import cached_property

import numpy as np

from coarsegrain.closures.kinds import Closure
from coarsegrain.engine.job import Saved
from coarsegrain.grid.flow import Array
from coarsegrain.io.coordinates import level_coords
from coarsegrain.io.store import Group, NewArray
from coarsegrain.physics.targets import JOINT_TARGETS, TARGETS
from coarsegrain.stats import joint, regression, scaling
from coarsegrain.stats.distributions import QUANTILES
from coarsegrain.stats.jackknife import FEWEST_BLOCKS, SHORTEST_BLOCK, square_with_interval, with_interval
from coarsegrain.stats.moments import Moments
from coarsegrain.workflows.offline.names import scale_units, statistic_attrs
from coarsegrain.workflows.offline.reduction.stores import closure_attrs, slope_units, target_coord
from coarsegrain.workflows.offline.setup.analysis import Comparison, SchemeAnalysis
from coarsegrain.workflows.offline.setup.assumptions import listed
from coarsegrain.workflows.offline.setup.interior import ZONES
from coarsegrain.workflows.offline.setup.resolved import DiagnosisSetup
from coarsegrain.workflows.regions import ALL

DIMS = ("target", "level", "factor", "quantile")
BINS = ("region", "zone", "season")
_LEFT_OUT_BY_REGION = ("kappa_per_area", "momentum_best_per_area", "momentum_r2_best")
Values = dict[str, Array]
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
_SPECTRA = {
    "energy": ("m2 s-2", "kinetic energy of the coarse flow"),
    "transfer_diagnosed": ("m2 s-3", "work of the Reynolds stress on the coarse flow"),
    "transfer_predicted": ("m2 s-3", "work of the closure at unit coefficient"),
}


class Summaries:
    """Turns one scheme's sums into groups of the stores.

    Attributes:
        binned: The sums of `maps.finish_tile` by name. Their axes begin with any of (sample, region, zone), and end
            with (level, factor).
        totals: The same, in the interior of the whole domain.
        sums: Those of the regressions in the interior, on (sample, pair, level, factor).
    """

    def __init__(self, setup: DiagnosisSetup, results: Mapping[str, Saved], analysis: SchemeAnalysis) -> None:
        self.setup, self.results, self.analysis = setup, results, analysis
        saved = [results[f"sums-z{z}-{analysis.scheme}"] for z in setup.flow.levels.chosen]
        by_factor = [[level[str(n)] for level in saved] for n in setup.layouts]
        quantiles = np.array([[part["quantiles"] for part in parts] for parts in by_factor])
        self.quantiles, self.binned, self.totals = quantiles.swapaxes(0, 2), {}, {}
        for name in by_factor[0][0]["sums"]:
            each = [[Moments.from_arrays(part["sums"][name]) for part in parts] for parts in by_factor]
            sums = Moments.stack([Moments.stack(levels, "level") for levels in each], "factor")
            self.binned[name] = sums.transpose(*(axis for axis in ("sample", *BINS) if axis in sums.axes))
            self.totals[name] = sums.select(**{axis: 0 for axis in BINS if axis in sums.axes})
        self.sums = self.totals["regression"]
        factor = NewArray.of("factor", list(setup.layouts), long_name="side of a box in fine cells")
        self.coords = level_coords(setup.flow) | {"factor": factor}

    def of_closure(self, closure: Closure) -> dict[str, Group]:
        """The closure's groups of the stores scaling, regional, jackknife and profiles."""
        chosen = [c for c in self.analysis.comparisons if c.is_main and c.closure == closure.name]
        entries = [entry for comparison in chosen for entry in comparison.entries]
        targets = [target for comparison in chosen for target in comparison.pairs]
        seasons = [self._coefficients(closure, entries, targets, season) for season in self.setup.seasons]
        by_bin, by_sample = seasons[0]
        regional = {
            name: np.stack([own[name] if name in own else np.nan * a for own, _ in seasons], axis=2)
            for name, a in by_bin.items()
        }
        common, held_out = self._common_skill(closure, targets, self.sums.select(pair=entries))
        values = self._with_quantiles({name: a[0, 0] for name, a in by_bin.items()}, entries) | {
            **square_with_interval("variance_explained_common", common),
            "variance_explained_common_held_out": held_out,
            "area_share": self.shares[entries, ..., 0],
            "energy_share": self.shares[entries, ..., 1],
        }
        left_out = {name: a[1:, 0, 0] for name, a in by_sample.items()}
        left_out["variance_explained_common"] = common[1:] ** 2
        samples = self._group(left_out, chosen, ("left_out",))
        regions = {name: a[1:] for name, a in by_sample.items() if name in _LEFT_OUT_BY_REGION}
        more = self._group(regions, chosen, ("left_out", "region", "zone"))
        variables = {**samples.variables, **{f"regional_{name}": a for name, a in more.variables.items()}}
        return {
            "scaling": self._group(values, chosen),
            "regional": self._group(regional, chosen, BINS),
            "jackknife": Group(variables, more.coords, more.attrs),
            "profiles": self.profiles(closure),
        }

    @np.errstate(divide="ignore", invalid="ignore")
    def _coefficients(
        self, closure: Closure, entries: list[int], targets: list[str], season: str
    ) -> tuple[Values, Values]:
        """A season's statistics, whose first axes are (region, zone); and the main ones in each sample."""
        suffix = f" {season}" * (season != ALL)
        sums = self.binned[f"regression{suffix}"].select(pair=entries)
        values = regression.statistics(sums)
        # The Reynolds stress has the opposite sign to a closure's.
        signs = np.array([-1.0 if TARGETS[target].is_stress else 1.0 for target in targets])
        slope_per_kappa = (signs * closure.slope_per_coefficient)[:, None, None]
        used = scaling.used_in_fit(values["cells"], self.setup.choices.min_cells)
        estimates, verdict = scaling.fit_coefficient(sums, 1 / slope_per_kappa, used, closure.is_area)
        for name, each in estimates.items():
            values |= with_interval(name, each)
        published = np.nan if closure.published is None else closure.published
        for name, kappa in (("published", published), ("fit", values["kappa_per_area"][..., None])):
            values[f"variance_explained_{name}"] = regression.variance_explained_by(
                slope_per_kappa * kappa, sums
            )
        values |= {"used_in_fit": used, "fit_verdict": verdict}
        if closure.zb_scaling:
            values["zb_scaling"] = closure.zb_scaling * values["kappa_per_area"]
        if self.setup.choices.rank and season == ALL:
            values |= self.binned["ranks"].select(pair=entries).finalize()
        if closure.contains_target:
            values |= {name: null[:, :, None] for name, null in self.binned["null"].finalize().items()}
        estimates["correlation_mean"] = sums.finalize()["correlation"]
        if closure not in self.analysis.momentum_closures:
            return values, estimates

        at = self.analysis.momentum_closures.index(closure)
        scores = self.scores(closure, self.binned[f"scores{suffix}"])
        scored = self.binned[f"scored{suffix}"].select(closure=at)
        ocean = self.binned["ocean"]["water"].copy()
        # The whole domain has water beyond its last whole box too.
        ocean[0] = self.totals["sea"]["area"] / len(self.setup.sampled_times)
        values |= _with_intervals(scores, scored) | {
            "momentum_effective_cells": scored["ff"] / scored["ff2"] * scored["ff"],
            "momentum_area_share": np.minimum(scored["water"] / ocean[:, None], 1),
        }
        own = {one.store: one for one in self.analysis.comparisons if one.closure == closure.name}
        if spread := own.get("spread"):
            values |= _scores_of_spread(self.binned[f"regression{suffix}"], spread.entries)
        if transfers := own.get("transfers"):
            pair = transfers.entries[list(transfers.pairs).index("energy")]
            work = self.binned[f"regression{suffix}"].select(sample=0, pair=pair)
            best = "momentum_best_per_area" if closure.times_area else "momentum_best"
            total = "seen_x_area" if closure.times_area else "seen_x"
            share = closure.slope_per_coefficient * work[total] / work["seen_y"]
            values["energy_transfer_share_best"] = share * values[best]
            values["energy_transfer_share_published"] = share * published
        return values, estimates | scores

    def scores(self, closure: Closure, sums: Moments | None = None) -> Values:
        """The scores of momentum in each sample. By default they are those of the whole domain's interior."""
        own = (sums or self.totals["scores"]).select(closure=self.analysis.momentum_closures.index(closure))
        found = regression.scores(own, closure.slope_per_coefficient, closure.times_area, closure.published)
        is_round_off = closure.is_area & (own["ff"] < regression.CANCELLED**2 * own["ss"])
        return {name: np.where(is_round_off & ("best" in name), np.nan, a) for name, a in found.items()}

    def empty_bins(self) -> Iterator[str]:
        """Warnings for the regions and seasons that have no score."""
        seen = self.binned["regression"]["seen"][0].any(axis=(1, 2, 3, 4))
        if seen[0] and not seen.all():
            names = [self.setup.regions.names[at] for at in np.flatnonzero(~seen)]
            yield (
                f"Under {self.analysis.scheme}, no cell is scored in the region {listed(names)}: all its water is "
                "within the margin, or too near land or an open edge for a value. Lower --margin, or enlarge it."
            )
        least, seasons = FEWEST_BLOCKS * SHORTEST_BLOCK, self.setup.seasons.items()
        few = [f"{name} ({chosen.sum()})" for name, chosen in seasons if name != ALL and chosen.sum() < least]
        if few and self.analysis is self.setup.analyses[0]:
            yield (
                f"These seasons have too few snapshots for intervals: {listed(few)}. Each needs {least}. "
                "Use a longer record."
            )

    def profiles(self, closure: Closure) -> Group:
        """The closure's coefficient and scores in each band of latitude."""
        targets = {
            target: at for at, (name, target) in enumerate(self.analysis.headlines) if name == closure.name
        }
        order, places = ("pair", "level", "factor", "band"), list(targets.values())
        sums = self.totals["regression bands"].select(pair=places).transpose("sample", *order)
        means = sums.finalize()
        name, slope = ("kappa_per_area", "slope_per_area") if closure.is_area else ("kappa", "slope")
        values = {"cells": sums["cells"][0].astype(np.int64), "area": means["area"][0]}
        if "radius bands" in self.totals:
            values |= self.totals["radius bands"].select(pair=places).transpose(*order).finalize()
        values |= with_interval(name, means[slope] / closure.slope_per_coefficient)
        values |= self.totals["shape bands"].transpose(*order[1:]).finalize()
        if closure in self.analysis.momentum_closures:
            for zone, prefix in enumerate(("", "open_ocean_")):
                sums = self.binned["scores bands"].select(zone=zone).transpose("sample", *order[1:])
                scored = self.binned["scored bands"].select(zone=zone, closure=0).transpose(*order[1:])
                scores = _with_intervals(self.scores(closure, sums), scored)
                values |= {prefix + key: a for key, a in scores.items()}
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

    def _common_skill(self, closure: Closure, targets: list[str], sums: Moments) -> tuple[Array, Array]:
        """The pooled skill on the cells where all the closures have a value, which are those of the joint fit."""
        correlation, held_out = regression.pooled_skill(sums)
        if not len(self.analysis.joint) or closure not in self.analysis.momentum_closures:
            return correlation, held_out
        at, places = self.analysis.momentum_closures.index(closure), [targets.index(t) for t in JOINT_TARGETS]
        products = self.totals["joint"].select(fit=slice(len(places)))
        common = regression.pooled_skill(joint.of_predictor(products, at))
        known = np.isfinite(correlation[0, places])
        correlation[:] = held_out[:] = np.nan
        correlation[:, places], held_out[places] = (np.where(known, each, np.nan) for each in common)
        return correlation, held_out

    def of(self, comparison: Comparison) -> Group:
        entries = list(comparison.entries)
        values = self._with_quantiles(regression.statistics(self.sums.select(pair=entries)), entries)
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
            variables = {}
            for name, (units, what) in _SPECTRA.items():
                row = {"energy": 0, "transfer_diagnosed": 1}.get(name, at)
                attrs = scale_units(units, closure.units) if row == at else {"units": units}
                variables[name] = NewArray.of(
                    ("level", "wavenumber"),
                    saved["by_ring"][:, row],
                    **attrs,
                    long_name=f"{what}, in each ring",
                )
                variables[f"{name}_total"] = NewArray.of(
                    "level", saved["direct"][:, row], **attrs, long_name=f"{what}, in physical space"
                )
            about = closure_attrs(self.setup, self.analysis, closure.name) | {"factor": n}
            groups[closure.name] = Group(
                variables, level_coords(self.setup.flow) | {"wavenumber": wavenumber}, about
            )
        return groups

    def _by_level(self, n: int, part: str) -> dict[str, Array]:
        scheme, chosen = self.analysis.scheme, self.setup.flow.levels.chosen
        levels = [self.results[f"{part}-z{z}"][scheme][str(n)] for z in chosen]
        return {key: np.array([level[key] for level in levels]) for key in levels[0]}

    def _with_quantiles(self, values: Values, entries: list[int]) -> Values:
        """Add the slope's quantiles. An empty interior also gets the mean area of all the cells."""
        area = np.where(np.isnan(values["area"]), self.totals["grid"].finalize()["area"], values["area"])
        return values | {"area": area, "slope_quantile": self.quantiles[entries]}

    def _group(self, values: Values, comparisons: list[Comparison], first: tuple[str, ...] = ()) -> Group:
        """`first` names any axes that come before DIMS."""
        setup, closure, blocks = self.setup, comparisons[0].closure, len(self.sums.values) - 1
        variables = {}
        for name, a in values.items():
            dims = (*first, *DIMS[name.startswith(("momentum", "energy_transfer")) :])[: a.ndim]
            variables[name] = NewArray.of(dims, a, **statistic_attrs(name, slope_units(setup, closure)))
        labels = {
            "left_out": (range(blocks), "the block of time that is left out"),
            "region": (setup.regions.names, "the region that is scored; all is the whole domain"),
            "zone": (
                ZONES,
                "all is the interior; coastal is within two coarse cells of land, whatever the margin",
            ),
            "season": (list(setup.seasons), "the months that are scored, by their initials"),
        }
        coords = target_coord(target for one in comparisons for target in one.pairs) | self.coords
        coords |= {dim: NewArray.of(dim, labels[dim][0], long_name=labels[dim][1]) for dim in first}
        if not first:
            coords["quantile"] = NewArray.of("quantile", QUANTILES, units="1", long_name="quantile")
        attrs = closure_attrs(setup, self.analysis, closure)
        attrs |= {"time_blocks": blocks, "snapshots": len(setup.flow.times)}
        if comparisons[0].is_main:
            attrs["min_cells"] = setup.choices.min_cells
        return Group(variables, coords, attrs)


def _with_intervals(scores: Values, scored: Moments) -> Values:
    """From the scores of momentum in each sample, and the sums over the cells that they rest on."""
    values = {key: a for name, each in scores.items() for key, a in with_interval(name, each).items()}
    root = np.sign(scores["momentum_best"]) * np.sqrt(np.abs(scores["momentum_r2_best"]))
    values |= square_with_interval("momentum_r2_best", root)
    values["momentum_r2_published_high"] = np.minimum(values["momentum_r2_published_high"], 1)
    return values | {"momentum_cells": np.ceil(scored["cells"]).astype(np.int64)}


def _scores_of_spread(sums: Moments, entries: range) -> Values:
    """The scores of a standard deviation. The pairs are the log-likelihood and then the coverage, each for u and v."""

    def mean(name: str, pairs: range) -> Array:
        own = [sums.select(sample=0, pair=pair) for pair in pairs]
        return np.sum([one[name] for one in own], axis=0) / np.sum([one["seen"] for one in own], axis=0)

    # The best constant spread is the root-mean-square error.
    constant = -0.5 * (1 + np.log(2 * np.pi * mean("seen_y", entries[:2])))
    return {
        "momentum_log_likelihood_gain": mean("seen_x", entries[:2]) - constant,
        "momentum_spread_coverage": mean("seen_x", entries[2:]),
    }
