"""A flow and the settings, resolved into all that the tasks of a diagnosis need to know."""

import dataclasses
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from coarsegrain.closures.kinds import Closure
from coarsegrain.closures.loading import find_closures
from coarsegrain.closures.tracers import TRACER_CLOSURES
from coarsegrain.engine.plan import Plan
from coarsegrain.errors import InputError
from coarsegrain.grid.flow import Array, Flow
from coarsegrain.grid.layout import Layout
from coarsegrain.physics.targets import Equation
from coarsegrain.settings.offline import BUOYANCY_SETTINGS, DiagnosisSettings
from coarsegrain.settings.schemes import SCHEME_TABLE
from coarsegrain.stats.binning import Binning
from coarsegrain.stats.jackknife import season_blocks, time_blocks
from coarsegrain.workflows.offline.setup import assumptions, costs
from coarsegrain.workflows.offline.setup.analysis import SchemeAnalysis, terms_of
from coarsegrain.workflows.offline.setup.coarsening import Coarsening, layout_for
from coarsegrain.workflows.offline.setup.interior import bands_of
from coarsegrain.workflows.offline.setup.tracers import scalars_read, with_tracers
from coarsegrain.workflows.offline.setup.vertical_flux import with_vertical_flux
from coarsegrain.workflows.regions import ALL, find_regions, seasons_of

DEFAULT_FACTORS = range(2, 13)
PAPER_FACTOR = 4
SAMPLES = 10  # snapshots from which to say where the kinetic energy lies
# At their defaults these do not name the work, so that a result from before they existed is still found done.
LATER_SETTINGS = (
    "filter_ratio",
    "weighting",
    "coast",
    "min_cells",
    "tracers",
    "score_seasons",
    *BUOYANCY_SETTINGS,
)


class DiagnosisSetup:
    def __init__(self, flow: Flow, choices: DiagnosisSettings) -> None:
        self.choices, self.given = choices, find_closures(choices.closure, choices.factors or DEFAULT_FACTORS)
        self.closures = (*self.given, *(TRACER_CLOSURES if choices.tracers else ()))
        flow = with_tracers(flow, choices, self.closures)
        flow, self._vertical = with_vertical_flux(flow, choices.tracers)
        fitting = [n for n in DEFAULT_FACTORS if min(Layout.of(flow.grid, n).shape)]
        self.layouts = {n: layout_for(flow, n) for n in choices.factors or fitting or DEFAULT_FACTORS}
        self.fine_layout = self.layouts.get(1) or Layout.fine(flow.grid)  # a tile has one of each factor
        refuse_what_is_undefined(flow, choices, self.closures)
        coarsenings = [self._coarsening(flow, name) for name in choices.scheme]
        self.analyses = [SchemeAnalysis(one, choices, terms_of(flow, one.scheme)) for one in coarsenings]

        self.regions = find_regions(choices.score_regions, flow, self.layouts[min(self.layouts)])
        self.seasons = seasons_of(flow, choices.score_seasons)
        factors_left_out = not choices.factors and len(fitting) < len(DEFAULT_FACTORS)
        notes = assumptions.of_run(flow, coarsenings, choices.split, factors_left_out)
        self.flow = dataclasses.replace(
            flow,
            assumptions=tuple(dict.fromkeys((*flow.assumptions, *notes, *self.regions.assumptions))),
            warnings=(*flow.warnings, *assumptions.of_record(len(flow.times))),
        )
        self.time_blocks = time_blocks(len(flow.times))
        self.periods, self.season_blocks = _periods(self.time_blocks, self.seasons)
        self.shown_time = len(flow.times) // 2
        self.sampled_times = {(2 * k + 1) * len(flow.times) // (2 * SAMPLES) for k in range(SAMPLES)}
        self.band_edges = bands_of(flow.grid)
        self.shown_factor = min(self.layouts, key=lambda n: abs(n - PAPER_FACTOR))
        self.time_step = costs.snapshots_held(flow, self.analyses)
        self.passing = Plan(self.flow, costs.demand(flow, self.analyses, max(len(self.seasons) - 1, 1)))
        self.kept_series = costs.kept_series(flow, self.analyses)
        self.is_sharded = costs.is_sharded(self.analyses, self.passing)

    @property
    def settings(self) -> dict[str, Any]:
        later = self.choices.declared(*LATER_SETTINGS)
        unset = {one.name for one in later if getattr(self.choices, one.name) == one.default}
        chosen = self.choices.as_json(exclude={"closure", "score_regions", *unset})
        if self.regions.windows:
            chosen["score_regions"] = list(map(list, self.regions.windows.items()))
        return chosen | {
            "factors": list(self.layouts),
            "closure": [closure.identity for closure in self.given],
        }

    def place(self, level: int) -> int:
        """A level's index in the stores."""
        return self.flow.levels.chosen.index(level)

    def _coarsening(self, flow: Flow, name: str) -> Coarsening:
        choices = self.choices
        return Coarsening.from_settings(
            name,
            self.layouts,
            self.closures,
            choices,
            viscosity=flow.viscosity or 0.0,
            terms=choices.fields,
            split=choices.split and SCHEME_TABLE[name].splits,
            kinetic_energy=choices.transfers,
            carried=tuple(dict.fromkeys((*scalars_read(self.closures, choices), *self._vertical.fields))),
            vertical=self._vertical.terms,
        )


def _periods(blocks: Array, seasons: Mapping[str, Array]) -> tuple[Array, dict[str, dict[int, int]]]:
    """Each snapshot's period, and for each season the jackknife's block of each of its periods.

    A period is the snapshots that share all their blocks, and the pass keeps one set of moments for each.
    """
    own = {season: np.full(len(blocks), -1) for season in seasons}
    for season, chosen in seasons.items():
        own[season][chosen] = blocks if season == ALL else season_blocks(blocks[chosen])
    periods = Binning.of(
        **{name: np.equal.outer(np.arange(len(set(at))), at) for name, at in own.items()}
    ).labels
    return periods, {
        season: dict(zip(periods[chosen].tolist(), own[season][chosen].tolist(), strict=True))
        for season, chosen in seasons.items()
    }


def refuse_what_is_undefined(flow: Flow, choices: DiagnosisSettings, closures: Sequence[Closure]) -> None:
    if len(taken := [closure.name for closure in closures]) > len(set(taken)):
        raise InputError(
            f"The name '{max(taken, key=taken.count)}' is taken by --tracers. Give your closure another name."
        )
    if choices.transfers and not any(closure.has_stress for closure in closures):
        raise InputError(
            f"--transfers needs a stress, and {closures[0].name} has none. Add a closure such as sw_ws."
        )
    for closure in closures:
        subject = f"The closure '{closure.name}'"
        if closure.forces is Equation.TRACER and not choices.tracers:
            raise InputError(
                f"{subject} gives a tracer's flux. Name the tracer, as in --tracers temperature."
            )
        if closure.needs_coriolis and flow.grid.coriolis is None:
            raise InputError(f"{subject} reads f, which is not known. Set it with --f0 and --beta.")
    schemes, names = [SCHEME_TABLE[name] for name in choices.scheme], assumptions.listed(choices.scheme)
    if choices.coast == "wet" and not any("wet" in scheme.coasts for scheme in schemes):
        raise InputError(
            f"--coast wet is not defined for {names}, whose filter stops short of land. The scheme filtered runs up "
            "to the coast, and so do centered and cgrid with --coast wet."
        )
    is_ratio_set = choices.filter_ratio != DiagnosisSettings.filter_ratio
    if is_ratio_set and not any(scheme.has_filter_ratio for scheme in schemes):
        raise InputError(f"--filter-ratio has no effect on {names}. Add --scheme filtered, or leave it out.")
    if choices.split and not any(scheme.splits for scheme in schemes):
        other = next(name for name, scheme in SCHEME_TABLE.items() if scheme.splits)
        raise InputError(
            f"The split into truncation and eddy parts is not defined for {names}. Add the scheme {other}."
        )
