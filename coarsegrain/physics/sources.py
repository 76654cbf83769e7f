"""Diagnose the eddy sources of a snapshot. One driver serves every scheme; the forms of advection differ."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass
from functools import cached_property, partial
from typing import Any, ClassVar, Generic

import numpy as np

from coarsegrain.grid.flow import Array
from coarsegrain.physics import equations
from coarsegrain.physics.equations import TERMS, GridType, State, Terms
from coarsegrain.physics.filters.boxes import ByFactor, Filter
from coarsegrain.physics.filters.means import BoxMeans, FaceMeans
from coarsegrain.physics.filters.smoothing import RunningMeans
from coarsegrain.physics.fused import FLOW, FusedSources
from coarsegrain.physics.gradients import CoarseFlow, Placing, Scale
from coarsegrain.physics.operators.centred import CentredGrid
from coarsegrain.physics.operators.metrics import U, V, X, Y, mean, position_of
from coarsegrain.physics.operators.staggered import StaggeredGrid, products
from coarsegrain.physics.snapshot import Snapshot
from coarsegrain.physics.targets import SPLIT_TARGETS


@dataclass(frozen=True)
class Options:
    """What a run asks of every scheme."""

    viscosity: float
    coarse_viscosity: float | None = None  # None for the scheme's own rule
    terms: bool = False  # each term of the sources, by name
    split: bool = False  # the truncation and eddy parts of the advective terms
    kinetic_energy: bool = False  # K, for the whole Reynolds stress
    potential_vorticity: bool = False  # q, S_q and Dq_Dt
    filter_ratio: float = 3.0  # the width of the filter of `filtered`, in coarse cells; 0 for none
    weighting: str = "area"  # or "thickness"
    coast: str = "drop"  # "wet" gives a value in every coarse cell that is more than half water
    tracers: tuple[str, ...] = ()  # roles of scalars; for each, its coarse field, sub-grid flux and source
    carried: tuple[str, ...] = ()  # further scalars, of which only the coarse field is wanted
    vertical: tuple[str, ...] = ()  # the names of the tracers' vertical terms, whose fields are carried


class Form(ABC, Generic[GridType]):
    """A way to write the equations of motion, on the fine grid of one window."""

    placing: ClassVar[Placing] = Placing.CENTRES  # where a closure may be evaluated
    forces: ClassVar[set[str]] = {"pressure"}  # the scalars that its terms read, if the input has them

    def __init__(self, grid: GridType, options: Options) -> None:
        self.grid: GridType = grid
        self.options = options
        self.moments = ["K"] * (options.kinetic_energy or options.terms)
        self.moments += [f"flux_{axis}_{role}" for role in options.tracers for axis in "xy"]
        self.moments += options.vertical

    @abstractmethod
    def fields(self, snapshot: Snapshot) -> dict[str, Array]:
        """The fine fields whose averages are needed."""

    @abstractmethod
    def terms(self, state: State[GridType]) -> Terms:
        """The terms to form from both the fine and the averaged flow, under the names of their sources."""

    @abstractmethod
    def derive(self, coarse: CoarseFlow) -> None:
        """Add what follows from the coarse fields and the sources of the terms."""

    def to_average(self, fields: dict[str, Array]) -> dict[str, Array]:
        """The fine fields times any weights."""
        return fields

    def from_averages(self, averages: dict[str, Array]) -> dict[str, Array]:
        """The averaged flow, from the averages of `to_average`."""
        return averages

    def _scalars(self, snapshot: Snapshot) -> dict[str, Array]:
        roles = *self.options.tracers, *self.options.carried, *snapshot.scalars.keys() & self.forces
        return {"p" if role == "pressure" else role: snapshot.scalars[role] for role in roles}


class AdvectiveForm(Form[CentredGrid]):
    """u·∇a at cell centres. Unless each term is asked for, the fused loops give the targets of momentum."""

    def fields(self, snapshot: Snapshot) -> dict[str, Array]:
        zeta = self.grid.vorticity(snapshot.u, snapshot.v, snapshot.fine.planes[2])
        fields = {"u": snapshot.u, "v": snapshot.v, "zeta": zeta} | self._scalars(snapshot)
        if self.options.potential_vorticity:
            fields |= snapshot.potential_vorticity(self.grid, zeta, self.options.viscosity)
        for a in SPLIT_TARGETS if self.options.split else ():
            fields[f"{a}_x"], fields[f"{a}_y"] = self.grid.gradient(fields[a])
        return fields

    def terms(self, state: State[CentredGrid]) -> Terms:
        names = (name for name in self._names if "p" in state.fields or "pressure" not in name)
        return ((name, TERMS[name](state)) for name in names)

    def derive(self, coarse: CoarseFlow) -> None:
        fields = coarse.with_halo
        if self.options.terms:
            fields |= equations.totals(fields)
        for a in SPLIT_TARGETS if self.options.split else ():
            means = fields.pop(f"{a}_x"), fields.pop(f"{a}_y")
            fields[f"S_{a}_truncation"] = equations.truncation(State(coarse.centres, 0.0, fields), a, *means)
            fields[f"S_{a}_eddy"] = fields[f"S_{a}_advective"] - fields[f"S_{a}_truncation"]
        if self.options.potential_vorticity:
            parts = fields["S_q_advective"], fields["S_zeta_viscous"], fields.pop("q_tendency")
            fields |= equations.potential_vorticity(*parts)

    @cached_property
    def _names(self) -> list[str]:
        """Each term that is averaged costs time, so only those that are needed are taken."""
        options, each = self.options, (f"{a}_{part}" for a, parts in equations.SUMS.items() for part in parts)
        names = [*each, "M", "N"] * options.terms
        names += ["S_zeta_advective"] * (options.split or options.kinetic_energy)
        names += ["S_q_advective", "S_zeta_viscous"] * options.potential_vorticity
        return list(dict.fromkeys(names + self.moments))


class StaggeredForm(Form[StaggeredGrid]):
    def fields(self, snapshot: Snapshot) -> dict[str, Array]:
        grid, fields = self.grid, snapshot.on_faces(self.grid) | self._scalars(snapshot)
        if self.options.potential_vorticity:
            zeta = grid.to_centres(grid.vorticity(fields["u"], fields["v"]))
            fields |= snapshot.potential_vorticity(grid.centres, zeta, self.options.viscosity)
        return fields


class FluxForm(StaggeredForm):
    """∇·(uu) on a C-grid. The Reynolds stress and the tracers' fluxes are those of the velocity at centres."""

    placing = Placing.STAGGERED

    def fields(self, snapshot: Snapshot) -> dict[str, Array]:
        return super().fields(snapshot) | {"u_centre": snapshot.u, "v_centre": snapshot.v}

    def terms(self, state: State[StaggeredGrid]) -> Terms:
        yield from equations.flux_form(state)
        velocity = {"u": state["u_centre"], "v": state["v_centre"]}
        centred = State(state.grid.centres, 0.0, {**state.fields, **velocity})
        yield from ((name, TERMS[name](centred)) for name in ("M", "N", *self.moments))

    def derive(self, coarse: CoarseFlow) -> None:
        fields, grid = coarse.with_halo, coarse.grid
        del fields["u_centre"], fields["v_centre"]
        fields["zeta"] = grid.vorticity(fields["u"], fields["v"])
        for name in [name for name in fields if name.startswith(("S_u", "S_v")) and "viscous" not in name]:
            fields[name] = grid.masked(fields[name])
        for a, at in (("u", U), ("v", V)):
            fields[f"S_{a}_viscous"] = np.where(grid.viscous_mask[at], fields[f"S_{a}_viscous"], grid.dry)
        for term in ("advective", "viscous"):
            fields[f"S_zeta_{term}"] = grid.vorticity(fields[f"S_u_{term}"], fields[f"S_v_{term}"])
        fields |= equations.totals(fields)
        if self.options.potential_vorticity:
            viscous = grid.to_centres(fields["S_zeta_viscous"])
            fields |= equations.potential_vorticity(
                fields["S_q_advective"], viscous, fields.pop("q_tendency")
            )
        for a, at in (("u", U), ("v", V)):  # a cell of land may hold a face with flow or friction
            for name, masks in ((a, grid.velocity_mask), (f"S_{a}_viscous", grid.viscous_mask)):
                coarse.fields[name] = coarse.trim_halo(fields[name], masks[at])


class VectorInvariantForm(StaggeredForm):
    """ζ × u + ∇E on a C-grid, with no other term. Potential vorticity is carried as a tracer is."""

    forces: ClassVar[set[str]] = set()

    def terms(self, state: State[StaggeredGrid]) -> Terms:
        u, v = state["u"], state["v"]
        yield from zip(("S_u", "S_v"), state.grid.vector_invariant_advection(u, v), strict=True)
        yield from zip("KMN", products(u, v, (1.0, 1.0, 1.0), self._products), strict=True)
        for role in self._advected:
            yield f"flux_x_{role}", -mean(u, X) * state[role]
            yield f"flux_y_{role}", -mean(v, Y) * state[role]
        yield from self._vertical_terms(state)

    def derive(self, coarse: CoarseFlow) -> None:
        fields, grid = coarse.with_halo, coarse.grid
        fields["zeta"] = grid.vorticity(fields["u"], fields["v"])
        fields["S_zeta"] = grid.vorticity(fields["S_u"], fields["S_v"])
        fields |= {f"{name}_advective": fields[name] for name in equations.SUMS}
        if self.options.potential_vorticity:
            advective = -coarse.flux_divergence(fields.pop("flux_x_q"), fields.pop("flux_y_q"))
            fields |= equations.potential_vorticity(advective, 0 * advective, fields.pop("q_tendency"))

    def _vertical_terms(self, state: State[StaggeredGrid]) -> Terms:
        centred = State(state.grid.centres, 0.0, state.fields)
        return ((name, TERMS[name](centred)) for name in self.options.vertical)

    @property
    def _advected(self) -> tuple[str, ...]:
        return *self.options.tracers, *["q"] * self.options.potential_vorticity

    @cached_property
    def _products(self) -> Array:
        return np.empty((3, *self.grid.shape))


FORMS: dict[str, type[Form[Any]]] = {
    "advective": AdvectiveForm,
    "flux": FluxForm,
    "vector_invariant": VectorInvariantForm,
}


@dataclass(eq=False)
class Coarsener:
    """A scheme at work on one window of the grid: source = term(averaged flow) − average of term(fine flow).

    The average is that of `means`, on whose grids closures work. With a `smoothing` filter it is that filter's, both
    terms are formed on the fine grid, and `means` then coarsens them.
    """

    viscosities: Mapping[int, float]
    scale: Callable[[int], Scale]
    form: Form[Any]
    means: BoxMeans | FaceMeans | RunningMeans
    smoothing: Filter | None = None
    fused: FusedSources | None = None

    def coarsen(self, snapshot: Snapshot, room: Array | None = None) -> Iterator[tuple[int, CoarseFlow]]:
        """Yield each factor with its coarse flow. Use one before asking for the next.

        The fused loops may write their NAMES in `room`, (plane, box), which spares the caller a copy.
        """
        form, average = self.form, self.smoothing or self.means
        fine_fields = form.fields(snapshot)
        fine = State(form.grid, form.options.viscosity, fine_fields)
        fused = self.fused(fine, room) if self.fused else None
        fine_terms = {name: self._coarsened(term) for name, term in form.terms(fine)}
        averages = {
            name: average.apply(values, position_of(values, form.grid.shape), name)
            for name, values in form.to_average(fine_fields).items()
            if not (fused and name in FLOW)
        }
        for n, grid in self.means.grids.items():
            fields = fused(n, self.viscosities[n]) if fused else {}
            fields |= {name: values(n) for name, values in averages.items()}
            resolved: State[Any] = State(average.grids[n], self.viscosities[n], form.from_averages(fields))
            if self.smoothing:
                fields = {name: self._coarse(n, a) for name, a in fields.items() if not name.startswith("_")}
            for name, term in form.terms(resolved) if fine_terms else ():
                fields[name] = self._coarse(n, term) - fine_terms[name](n)
            coarse = CoarseFlow(grid, fields, self.scale(n), partial(self.means.trim_halo, n), form.placing)
            form.derive(coarse)
            yield n, coarse

    def _coarsened(self, term: Array) -> ByFactor:
        """A fine term's average on each coarse grid. It is coarsened at once, so that one plane serves all terms."""
        position = position_of(term, self.form.grid.shape)
        if not self.smoothing:
            return self.means.apply(term, position)
        smooth = self.smoothing.apply(term, position)
        return {n: self._coarse(n, smooth(n)) for n in self.means.grids}.__getitem__

    def _coarse(self, n: int, values: Array) -> Array:
        if not self.smoothing:
            return values
        return self.means.mean(n, values, position_of(values, self.form.grid.shape))  # type: ignore[union-attr]
