"""What a Flow can support, and the reason for whatever it cannot."""

from dataclasses import dataclass

import numpy as np

from coarsegrain.errors import InputError
from coarsegrain.grid.flow import Array, Flow, Repeated
from coarsegrain.grid.layout import Layout
from coarsegrain.grid.window import read_plane
from coarsegrain.io.lazy.fields import Derived
from coarsegrain.io.screening import with_scalars
from coarsegrain.physics.eddy.backscatter import half_widths
from coarsegrain.physics.eddy.buoyancy import EquationOfState, Interfaces, Teos10
from coarsegrain.settings.eddies import PARTS, EddySettings
from coarsegrain.stats.covariance import MeanTerms
from coarsegrain.stats.jackknife import time_blocks
from coarsegrain.workflows.eddies.buoyancy import BUOYANCY_FIELDS, BuoyancyChooser, Unsupported

MOST_BIAS = 0.1  # warn when fitting the mean takes more than this share of the degrees of freedom
_NEEDS_BUOYANCY = "all that needs buoyancy (P, E, R, S, λ, γ_b, φ_b, α, κ, GM and Redi)"
_NEEDS_N2 = "all that needs stratification (P, E, R, S, λ, α, κ, GM and Redi)"


@dataclass(frozen=True, eq=False)
class Shifted(Derived):
    """A field as it is on the level above or below, so that no other field need be read there."""

    levels: Array

    def read(self, times: Array, levels: Array, rows: slice, columns: slice) -> Array:
        wanted, places = np.unique(self.levels[levels], return_inverse=True)
        values = self.source.read(times, wanted, rows, columns)
        return values if len(levels) == 1 else values[:, places]


class Inputs:
    """`has` holds the parts to diagnose and what they may draw on, as `variables.py` names them."""

    def __init__(self, flow: Flow, settings: EddySettings) -> None:
        transported = ("w", "tracer") if "gm_redi" in settings.parts else ()
        self.flow = with_scalars(flow, (*BUOYANCY_FIELDS, "q", "streamfunction", *transported))
        self.settings = settings
        self.assumptions: list[str] = []
        self.warnings: list[str] = []
        self.left_out: dict[str, str] = {}
        self.has = set(settings.parts)
        self.order = flow.levels.top_down
        self.mean_terms = self._find_mean_terms()
        self.time_blocks = time_blocks(len(flow.times))
        self.block_count = int(self.time_blocks[-1]) + 1
        self.has |= {"blocks"} if self.block_count > 1 else set()
        self.equation_of_state: EquationOfState | None = None
        self.buoyancy_source: str | None = None
        self._find_buoyancy()
        self._find_coriolis()
        self._find_transport()
        self.reach = self._reach() if "backscatter" in self.has else 0
        self.q_source = self._find_q()
        self.parts = [part for part in PARTS if part in self.has]
        if not self.parts:
            raise InputError(" ".join(self.omissions()))
        if all(flow.grid.topology.periodic) and self.has & {"gm_redi", "backscatter"}:
            self.warnings.append(
                "The domain is doubly periodic. A background gradient that the model imposes but does not "
                "write is not seen, and diffusivities against the remaining mean gradients mean little."
            )

    def omissions(self) -> list[str]:
        return [f"Left out {what}: {why}" for what, why in self.left_out.items()]

    def neighbours(self, level: int) -> tuple[int | None, int | None]:
        """The levels above and below."""
        padded = [None, *self.order, None]
        at = padded.index(level)
        return padded[at - 1], padded[at + 1]

    def _find_mean_terms(self) -> MeanTerms:
        times, mean = self.flow.times, self.settings.mean
        terms = MeanTerms(np.zeros(len(times), int))
        if mean == "monthly":
            if times.months is None:
                raise InputError(
                    "A monthly climatology needs dates, and this input's time has no calendar. Give the time "
                    "CF units such as 'days since 2000-01-01', or set mean to time or drift."
                )
            terms = MeanTerms(np.unique(times.months, return_inverse=True)[1])
            visits = terms.group[np.diff(terms.group, prepend=-1) != 0]
            if np.bincount(visits).min() < 2:
                self.warnings.append(
                    "Some months occur in one year only. Their climatology is that month's own mean, which "
                    "absorbs every eddy that lasts as long, so eddy energy and fluxes come out too low."
                )
        elif mean == "drift":
            time = np.asarray(times.values if times.seconds is None else times.seconds, float)
            terms = MeanTerms(terms.group, time - time.mean())
        fitted = terms.groups + (mean == "drift")
        if len(times) < fitted + 2:
            raise InputError(
                f"Eddies about the {mean} mean of this record need at least {fitted + 2} snapshots, and it "
                f"has {len(times)}. Give a longer record."
            )
        if fitted > MOST_BIAS * len(times):
            self.warnings.append(
                f"The mean is fitted to only {len(times)} snapshots, so variances and fluxes come out at "
                f"least {fitted / len(times):.0%} too low, and anisotropies too high."
            )
        if times.seconds is not None and np.ptp(steps := np.diff(times.seconds)) > 0.5 * np.median(steps):
            self.assumptions.append("The snapshots are unevenly spaced, and each has the same weight.")
        return terms

    def _find_buoyancy(self) -> None:
        try:
            chooser = BuoyancyChooser(self.flow, self.settings, self.assumptions, self.warnings)
            self.equation_of_state, self.buoyancy_source = chooser.choose()
        except Unsupported as reason:
            self.left_out[_NEEDS_BUOYANCY] = str(reason)
            return
        self.has.add("buoyancy")
        levels = self.flow.levels
        needed = {k for level in levels.chosen for k in self.neighbours(level) if k is not None}
        absent = {
            name: needed & set(self.flow.absent_levels.get(name, ()))
            for name in self.equation_of_state.fields
        }
        if name := next(filter(absent.get, absent), None):
            self.left_out[_NEEDS_N2] = (
                f"the {name} lacks level {min(absent[name])}, next to one that is read. Choose other levels."
            )
        elif isinstance(self.equation_of_state, Interfaces):
            self.has |= {"stratification", "layers"}
            self._add_neighbouring_layers()
        elif (
            levels.kind == "depth" and levels.depth is not None and len(set(levels.depth)) == levels.count > 1
        ):
            self.has |= {"stratification", "levels"}
        elif levels.count == 1:
            self.left_out[_NEEDS_N2] = "the input has one level."
        else:
            self.left_out[_NEEDS_N2] = "the levels do not lie at known, fixed depths."

    def _add_neighbouring_layers(self) -> None:
        for side, name in enumerate(Interfaces.fields[1:]):
            beside = [self.neighbours(level)[side] for level in range(self.flow.levels.count)]
            levels = np.array([level if other is None else other for level, other in enumerate(beside)])
            self.flow = self.flow.with_fields(**{name: Shifted(self.flow.fields["streamfunction"], levels)})

    def _find_coriolis(self) -> None:
        grid, f0 = self.flow.grid, self.flow.constants.get("f0")
        uniform = None if f0 is None else Repeated(np.full((1, 1), float(f0)), grid.shape)
        self.coriolis = uniform if grid.coriolis is None else grid.coriolis
        self.stress_coriolis = uniform if "layers" in self.has else self.coriolis
        if self.coriolis is not None:
            self.has.add("coriolis")
        elif self.has >= {"stratification", "geometry"}:
            self.left_out["R, S and Ri"] = "the Coriolis parameter is not known. Set f0 and beta."

    def _find_transport(self) -> None:
        if "stratification" not in self.has:
            self.has.discard("gm_redi")
        if "gm_redi" not in self.has:
            return
        if "w" in self.flow.fields and "levels" in self.has:
            self.has.add("w")
        else:
            self.left_out["the flux across isopycnals and the residual vertical velocity"] = (
                "the layers are isopycnal."
                if "layers" in self.has
                else self.flow.why_absent("w") or "the input has no vertical velocity."
            )
        if "tracer" in self.flow.fields:
            self.has.add("tracer")
        else:
            self.left_out["the along-isopycnal diffusivity"] = (
                "no tracer is given. Name one with the setting variables, as tracer=NAME."
            )
        if "levels" in self.has and self.order[-1] in self.flow.levels.chosen:
            self.assumptions.append(
                "The deepest level reaches the sea floor, where the eddy-induced streamfunction is zero."
            )

    def _find_q(self) -> str:
        if "q" not in self.flow.fields:
            source = "ζ + f" if self.coriolis is not None else "ζ"
            if self.has & {"geometry", "backscatter"}:
                self.assumptions.append(
                    f"The input has no potential vorticity, so q is {source}, without stretching."
                )
            return source
        if self.flow.q_kind == "unknown" and "backscatter" in self.has:
            self.assumptions.append("q is used as it is: no planetary part is added to it or taken from it.")
        return "the input's q"

    def _reach(self) -> int:
        """The most cells that the running box reaches each way. Narrow cells near a pole must not set it."""
        grid, width = self.flow.grid, self.settings.filter_width
        found = np.zeros(max(grid.shape) + 1, int)
        for band in Layout.fine(grid).bands():
            for plane in (grid.dx, grid.dy):
                spacing = read_plane(grid, plane, band)
                halves = half_widths(width, spacing[spacing > 0], len(found) - 1)
                found += np.bincount(halves, minlength=len(found))
        median, most = int(np.searchsorted(found.cumsum(), found.sum() / 2)), int(np.flatnonzero(found)[-1])
        if median == 0:
            self.has.discard("backscatter")
            self.left_out["backscatter"] = (
                f"a box of {width / 1e3:g} km is under three cells wide. Set a larger filter_width."
            )
        elif most > 4 * median:
            self.assumptions.append(
                f"Where cells are narrow, the running box is cut to {8 * median + 1} cells along that axis."
            )
        if 2 * median + 1 > min(grid.shape) / 2:
            self.warnings.append(
                f"The running box of {width / 1e3:g} km spans over half of the domain, so backscatter's "
                "large-scale flow holds little. Set a smaller filter_width."
            )
        return min(most, 4 * median)

    def field_sets(self, level: int) -> dict[str, tuple[str, ...]]:
        """The sets of fields to average on a level. Those named `mean_...` need no covariances."""
        has, chosen, sets = self.has, level in self.flow.levels.chosen, {}
        if chosen or "gm_redi" in has:
            sets["flow"] = ("u", "v", *(self.equation_of_state.names if self.equation_of_state else ()))
        if "stratification" in has:
            eos = self.equation_of_state
            sets["mean_state"] = ("b", *(eos.fields if isinstance(eos, Teos10) else ()))
        if "tracer" in has:
            sets["mean_tracer"] = ("tracer",)
        if chosen:
            if has & {"geometry", "backscatter"}:
                sets["q"] = ("u", "v", "q") if "backscatter" in has else ("q",)
            if "w" in has:
                sets["w"] = ("w", "b")
            if "tracer" in has:
                sets["tracer"] = ("u", "v", "tracer")
        return sets

    def fields(self, names: set[str]) -> tuple[str, ...]:
        """The input's fields that must be read to form the named ones."""
        fields = ["u", "v"] if "u" in names else []
        fields += self.equation_of_state.fields if self.equation_of_state and "b" in names else ()
        fields += [name for name in ("q", "w", "tracer") if name in names and name in self.flow.fields]
        return tuple(fields)
