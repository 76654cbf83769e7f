"""What one scheme of a run compares with what, and which series it keeps."""

from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from coarsegrain.closures.kinds import Closure
from coarsegrain.closures.loading import SOURCE
from coarsegrain.grid.flow import Array, Flow
from coarsegrain.grid.topology import Position
from coarsegrain.physics.equations import SUMS
from coarsegrain.physics.fused import NAMES
from coarsegrain.physics.schemes import Scheme
from coarsegrain.physics.targets import (
    HEADLINES,
    JOINT_TARGETS,
    SCORED_TARGETS,
    SPLIT_TARGETS,
    Equation,
    targets_of,
)
from coarsegrain.settings.offline import DiagnosisSettings
from coarsegrain.workflows.offline import training
from coarsegrain.workflows.offline.setup.coarsening import Coarsening

TRANSFERS = ("energy", "backscatter", "enstrophy", "anisotropy")
_STAGGERED = {"S_u": Position.U, "S_v": Position.V, "S_zeta": Position.CORNER, "enstrophy": Position.CORNER}
WEIGHTED = "weighted "  # before the name of a series that is multiplied by the root of the thickness
MAPPED = ("maps", "reynolds", "transfers")


@dataclass(frozen=True)
class Comparison:
    """The regressions that share a group of a store."""

    store: str
    closure: str
    pairs: Mapping[str, tuple[str, str]]  # for each target: the predicted series, and the diagnosed
    first: int  # its first pair's place among the scheme's

    @property
    def entries(self) -> range:
        return range(self.first, self.first + len(self.pairs))

    @property
    def is_main(self) -> bool:
        return self.store in ("maps", "reynolds")


@dataclass(frozen=True)
class SchemeAnalysis:
    coarsening: Coarsening
    settings: DiagnosisSettings
    terms: Mapping[str, tuple[str, ...]]  # for each source, the terms that it is the sum of

    @property
    def scheme(self) -> str:
        return self.coarsening.scheme.name

    @property
    def momentum_closures(self) -> list[Closure]:
        return [closure for closure in self.coarsening.closures if closure.forces is Equation.MOMENTUM]

    @property
    def pv_closures(self) -> list[Closure]:
        return [c for c in self.coarsening.closures if c.forces is Equation.POTENTIAL_VORTICITY]

    @cached_property
    def comparisons(self) -> list[Comparison]:
        groups: list[tuple[str, str, dict[str, tuple[str, str]]]] = []
        parts = {f"S_{a}_{part}": a for a in SPLIT_TARGETS for part in ("truncation", "eddy")}
        for closure in self.coarsening.closures:
            name = closure.name
            sources: dict[str, tuple[str, str]] = {}
            stresses: dict[str, tuple[str, str]] = {}
            for target in targets_of(closure.forces, self.settings.tracers):
                pair = f"{target.predictor}_{name}", target.name
                if closure.has_stress or not target.is_stress:
                    (stresses if target.is_stress else sources)[target.name] = pair
            groups += [
                (store, name, pairs) for store, pairs in (("maps", sources), ("reynolds", stresses)) if pairs
            ]
            if closure.forces is not Equation.MOMENTUM:
                continue
            if closure.spread:
                # Only the means of these pairs are used.
                means = [("log_likelihood", "squared_error"), ("covered", "covered")]
                pairs = {f"{x}_{a}": (f"{x}_{a}_{name}", f"{y}_{a}_{name}") for x, y in means for a in "uv"}
                groups.append(("spread", name, pairs))
            if self.coarsening.options.split:
                groups.append(("split", name, {part: (f"F_{a}_{name}", part) for part, a in parts.items()}))
            if self.settings.transfers and closure.has_stress:
                transfers = {quantity: (f"{quantity}_{name}", quantity) for quantity in TRANSFERS}
                transfers |= {"alignment": (f"alignment_{name}",) * 2} | stresses
                transfers["enstrophy_advective"] = f"enstrophy_{name}", "enstrophy_advective"
                groups.append(("transfers", name, transfers))
        if self.coarsening.options.split:
            groups.append(("split", SOURCE, {part: (SPLIT_TARGETS[a], part) for part, a in parts.items()}))
        if vertical := [name for name in self.coarsening.options.vertical if name.startswith("S_")]:
            groups.append(
                ("vertical", SOURCE, {name: (name.removesuffix("_vertical"), name) for name in vertical})
            )
        starts = np.cumsum([0] + [len(pairs) for _, _, pairs in groups]).tolist()
        return [Comparison(*group, first) for group, first in zip(groups, starts, strict=False)]

    @cached_property
    def series(self) -> dict[str, int]:
        """The place in a batch of each series that is regressed. Those of the fused loops come last, in their order."""
        names = dict.fromkeys(name for pair in self._named_pairs for name in pair)
        ordered = sorted(names, key=lambda name: NAMES.index(name) if name in NAMES else -1)
        return {name: at for at, name in enumerate(ordered)}

    @cached_property
    def pairs(self) -> Array:
        return np.array([[self.series[name] for name in pair] for pair in self._named_pairs])

    @cached_property
    def _named_pairs(self) -> list[tuple[str, str]]:
        """Those of the comparisons. Under thickness weighting, those of `by_volume` and the thickness come after."""
        pairs = [pair for comparison in self.comparisons for pair in comparison.pairs.values()]
        weighted = [(WEIGHTED + pairs[entry][0], WEIGHTED + pairs[entry][1]) for entry in self.by_volume]
        return pairs + weighted + [("thickness", "thickness")] * self.weighs_by_volume

    @property
    def weighs_by_volume(self) -> bool:
        return self.coarsening.options.weighting == "thickness"

    @cached_property
    def by_volume(self) -> dict[int, int]:
        """For each pair that is scored or fitted jointly, the pair of its series times the root of the thickness.

        Products of those series are weighted by the thickness of each snapshot. Other sums use its time mean.
        """
        closures = self.momentum_closures if self.weighs_by_volume else []
        entries = [self.entries[closure.name, target] for closure in closures for target in JOINT_TARGETS]
        return {entry: at for at, entry in enumerate(entries, self.comparisons[-1].entries.stop)}

    def _pooled_entries(self, target: str) -> list[int]:
        """For each closure of momentum, the pair whose products are summed over cells and snapshots."""
        entries = (self.entries[closure.name, target] for closure in self.momentum_closures)
        return [self.by_volume.get(entry, entry) for entry in entries]

    @cached_property
    def main_pairs(self) -> dict[int, tuple[str, str]]:
        """The series of each closure's own targets, by their place among `pairs`."""
        return {at: self._named_pairs[at] for at in self.entries.values()}

    @cached_property
    def entries(self) -> dict[tuple[str, str], int]:
        """The place among `pairs` of each closure's own targets."""
        main = (c for c in self.comparisons if c.is_main)
        return {(c.closure, target): at for c in main for target, at in zip(c.pairs, c.entries, strict=True)}

    @cached_property
    def headlines(self) -> dict[tuple[str, str], int]:
        return {
            (closure, target): at for (closure, target), at in self.entries.items() if target in HEADLINES
        }

    @cached_property
    def scored(self) -> list[list[int]]:
        """For u and for v, the place among `pairs` of each closure of momentum."""
        return [self._pooled_entries(target) for target in SCORED_TARGETS if self.momentum_closures]

    @cached_property
    def positions(self) -> list[tuple[Position, Position]]:
        """For each pair, the points whose areas are its weights, and those whose areas its slope is set against.

        On a C-grid a source lies on faces or corners, whose areas differ from the cell's where the grid is not
        uniform. A forcing that was divided by the cell's area goes with that area, and a filtered one is weighted by
        it, as in the published scores.
        """
        scheme, closures = self.coarsening.scheme, {one.name: one for one in self.coarsening.closures}
        found = []
        for comparison in self.comparisons:
            closure = closures.get(comparison.closure)
            for target in comparison.pairs:
                places = (
                    at for name, at in _STAGGERED.items() if scheme.staggered and target.startswith(name)
                )
                own = next(places, Position.CENTRE)
                per_cell = closure is not None and closure.has_area_inside(scheme.placing)
                found.append(
                    (Position.CENTRE if scheme.entry.filter else own, Position.CENTRE if per_cell else own)
                )
        found += [found[entry] for entry in self.by_volume]
        return found + [(Position.CENTRE, Position.CENTRE)] * self.weighs_by_volume

    @cached_property
    def cancellations(self) -> list[tuple[int, int, int]]:
        """Series that may be only round-off, each with a series that gives the size of the terms it came from.

        The third number is the power of the cell's area that the square of that series must be divided by.
        """
        found = []
        for name in (closure.name for closure in self.momentum_closures):
            found += [(f"F_zeta_{name}", f"F_{axis}_{name}", 1) for axis in "uv"]
            found += [(f"F_{axis}_{name}", f"{part}_{name}", 1) for axis in "uv" for part in "bc"]
        found += [("S_zeta", source, 1) for source in SCORED_TARGETS]
        found += [(f"S_{a}_truncation", f"S_{a}_eddy", 0) for a in SPLIT_TARGETS]
        # A forcing whose coefficient is an area is, times the cell's area, about as large as its target.
        areas = {closure.name for closure in self.coarsening.closures if closure.is_area}
        found += [(*self.main_pairs[at], 2) for (name, _), at in self.entries.items() if name in areas]
        return [
            (self.series[a], self.series[b], power) for a, b, power in found if {a, b} <= self.series.keys()
        ]

    @cached_property
    def products(self) -> list[tuple[int, int]]:
        """Series that are products, each with a factor that may be only round-off."""
        names = ((f"enstrophy_{c.name}", f"F_zeta_{c.name}") for c in self.momentum_closures)
        return [
            (self.series[product], self.series[factor]) for product, factor in names if product in self.series
        ]

    @cached_property
    def joint(self) -> Array:
        """The `fits` of `stats.folding`: one for each of JOINT_TARGETS, and then those of u and of v for the score."""
        fits = [
            [(series, self.joint_weights.index(weight)) for series, weight in fit]
            for fit in self._joint_terms
        ]
        return np.array(fits, np.int64).reshape(-1, len(self.momentum_closures) + 1, 2)

    @cached_property
    def joint_weights(self) -> list[tuple[Position, Position | None]]:
        """For each plane of weights in the joint fits: its points, and those of any area that multiplies the series."""
        return list(dict.fromkeys(weight for fit in self._joint_terms for _, weight in fit))

    @cached_property
    def _joint_terms(self) -> list[list[tuple[int, tuple[Position, Position | None]]]]:
        closures, fits = self.momentum_closures, []
        for at, target in enumerate((*JOINT_TARGETS, *SCORED_TARGETS) if len(closures) > 1 else ()):
            entries, terms = self._pooled_entries(target), []
            for closure, entry in zip(closures, entries, strict=True):
                weight, area = self.positions[entry]
                is_scaled = at >= len(JOINT_TARGETS) and closure.times_area
                terms.append((self.pairs[entry, 0], (weight, area if is_scaled else None)))
            fits.append([*terms, (self.pairs[entry, 1], (weight, None))])
        return fits

    @cached_property
    def shown(self) -> tuple[str, ...]:
        """The series of which the figures show one snapshot."""
        forcings = [f"F_{a}_{one.name}" for one in self.momentum_closures for a in ("u", "v", "zeta")]
        return ("S_zeta", *SCORED_TARGETS, *forcings) if forcings else ("S_zeta",)

    @cached_property
    def ranked(self) -> tuple[str, ...]:
        """The series whose whole record is kept, for rank correlations."""
        pairs = self.main_pairs.values() if self.settings.rank else ()
        return tuple(dict.fromkeys(name for pair in pairs for name in pair))

    @cached_property
    def spectral(self) -> tuple[str, ...]:
        """The vectors, component by component, that are kept until the spectra of their snapshot are found."""
        is_one_map = all(len(layout.faces) == 1 for layout in self.coarsening.layouts.values())
        forcings = (f"F_{axis}_{closure.name}" for closure in self.momentum_closures for axis in "uv")
        return ("u", "v", "R_u", "R_v", *forcings) if self.settings.transfers and is_one_map else ()

    @cached_property
    def binned(self) -> tuple[str, ...]:
        """The predictor and the source of the conditional distributions, if there are any."""
        return (f"F_q_{self.pv_closures[0].name}", "S_q") if self.pv_closures else ()

    @cached_property
    def stored(self) -> tuple[str, ...]:
        """The series that go to `fields.zarr`."""
        if not self.settings.fields:
            return ()
        regressed = (c.pairs.values() for c in self.comparisons if c.store not in ("transfers", "spread"))
        names = [
            "u",
            "v",
            "zeta",
            *(training.INPUTS if self.coarsening.scheme.staggered else ()),
            *self.settings.tracers,
            *["thickness"] * (self.settings.weighting == "thickness"),
            *source_names(self.terms),
            *(f"std_{a}_{one.name}" for one in self.momentum_closures if one.spread for a in "uv"),
            *self.coarsening.options.vertical,
            *(name for pairs in regressed for pair in pairs for name in pair),
        ]
        return tuple(dict.fromkeys(names + ["q"] * bool(self.pv_closures)))


def terms_of(flow: Flow, scheme: Scheme) -> dict[str, tuple[str, ...]]:
    """For each source, those of its terms that the input and the scheme allow."""
    if scheme.entry.advective_only:
        return dict.fromkeys(SUMS, ("advective",))
    known = {"coriolis": flow.grid.coriolis is not None, "pressure": "pressure" in flow.fields}
    return {source: tuple(term for term in terms if known.get(term, True)) for source, terms in SUMS.items()}


def source_names(terms: Mapping[str, tuple[str, ...]]) -> list[str]:
    each = (f"{source}_{term}" for source, names in terms.items() for term in names)
    return list(dict.fromkeys([*(target.name for target in targets_of(Equation.MOMENTUM)), "K", *each]))
