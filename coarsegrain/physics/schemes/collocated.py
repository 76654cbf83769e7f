"""The schemes with everything at cell centres: `centered` thins the grid, `subfilter` only smooths."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Iterator, Mapping
from functools import cached_property, partial

import numpy as np

from coarsegrain.flow import Array
from coarsegrain.physics.boxes import Boxes, BoxMeans
from coarsegrain.physics.centred import NO_PRESSURE, CentredGrid
from coarsegrain.physics.gradients import Gradients, Stress, StressFunction
from coarsegrain.physics.running import RunningMeans
from coarsegrain.physics.schemes.base import Fine, Options, Snapshot, white_noise_fit, work_done
from coarsegrain.physics.stencils import TARGETS, TERMS

ADVECTED = ("zeta", "u", "v")


class CollocatedFlow:
    def __init__(self, grid: CentredGrid, keep: Callable[[Array], Array], whole: dict[str, Array]) -> None:
        self.grid, self.keep, self.whole = grid, keep, whole
        self.fields = {name: keep(values) for name, values in whole.items()}

    @cached_property
    def gradients(self) -> Gradients:
        return self.grid.gradients(self.whole["u"], self.whole["v"])

    def stress(self, closure: StressFunction) -> Stress:
        return closure(self.gradients)

    def eddy_stress(self) -> Stress:
        return -self.whole["K"], -self.whole["M"], -self.whole["N"]

    def forcing(self, stress: Stress) -> dict[str, Array]:
        planes = (*self.grid.forcing(*stress), stress[1], stress[2])
        return dict(zip(("F_u", "F_v", "F_zeta", "b", "c"), map(self.keep, planes), strict=True))

    def work(self, stress: Stress) -> Array:
        (a, b, c), g = stress, self.gradients
        return self.keep(work_done((a * g.divergence, b * g.stretch, c * g.shear)))


class Collocated(ABC):
    """Every source is a term formed from the filtered flow, less the filtered term of the fine flow."""

    filter: BoxMeans | RunningMeans

    def __init__(self, fine: Fine, options: Options) -> None:
        self.fine, self.options = fine, options
        # Each term that is averaged costs time, so stop at the last that is needed.
        last = (
            "S_zeta_advective"
            if options.split
            else "S_zeta_viscous"
            if options.potential_vorticity
            else TARGETS[-1]
        )
        self.names = TERMS if options.terms else TERMS[: TERMS.index(last) + 1]

    @abstractmethod
    def default_viscosity(self, factor: int) -> float: ...

    @abstractmethod
    def filtered(self, planes: Array) -> Callable[[int], Array]: ...

    def filtered_flow(self, snapshot: Snapshot) -> Callable[[int], Array]:
        """u, v, ζ, each of `names`, and any p."""
        s, count = snapshot, len(self.names)
        planes = np.empty((3 + count + (s.p.size > 0), *s.u.shape))
        planes[:3] = s.u, s.v, s.zeta
        self.fine.grid.terms(s.u, s.v, s.zeta, s.p, self.options.viscosity, planes[3 : 3 + count])
        if s.p.size:
            planes[-1] = s.p
        return self.filtered(planes)

    def coarsen(self, snapshot: Snapshot) -> Iterator[tuple[int, CollocatedFlow]]:
        flow_means, extras = self.filtered_flow(snapshot), self._extra_planes(snapshot)
        extra_means = self.filtered(np.stack(list(extras.values()))) if extras else lambda _: ()
        viscosity, count = self.options.coarse_viscosity, len(self.names)
        for n, grid in self.filter.grids.items():
            means = flow_means(n)
            u, v, zeta = means[:3]
            p = means[-1] if snapshot.p.size else NO_PRESSURE
            sources = means[3 : 3 + count]
            grid.sources(
                u, v, zeta, p, self.default_viscosity(n) if viscosity is None else viscosity, sources
            )
            whole = {"u": u, "v": v, "zeta": zeta, **dict(zip(self.names, sources, strict=True))}
            if extras:
                whole |= self._extra_fields(grid, whole, dict(zip(extras, extra_means(n), strict=True)))
            yield n, CollocatedFlow(grid, partial(self.filter.keep, n), whole)

    def white_noise_fit(self, factor: int) -> tuple[Array, Array]:
        interpolated = isinstance(self.filter, RunningMeans) and self.filter.interpolates(factor)
        slope, correlation = white_noise_fit(self.filter.grids[factor], 0.5 * interpolated)
        return self.filter.keep(factor, slope), self.filter.keep(factor, correlation)

    def _extra_planes(self, s: Snapshot) -> dict[str, Array]:
        grid, planes = self.fine.grid, {}
        if self.options.kinetic_energy:
            planes["energy"] = _kinetic_energy(s.u, s.v)
        if self.options.split:
            for name in ADVECTED:
                planes[f"{name}_x"], planes[f"{name}_y"] = grid.gradient(getattr(s, name))
        if self.options.potential_vorticity:
            planes["q"], planes["q_tendency"] = s.potential_vorticity(grid, s.zeta, self.options.viscosity)
            planes["q_advection"] = grid.advection(planes["q"], s.u, s.v)
        return planes

    def _extra_fields(
        self, grid: CentredGrid, whole: dict[str, Array], means: dict[str, Array]
    ) -> dict[str, Array]:
        u, v, fields = whole["u"], whole["v"], {}
        if self.options.kinetic_energy:
            fields["K"] = means["energy"] - _kinetic_energy(u, v)
        if self.options.split:
            for name in ADVECTED:
                truncation = grid.advection(whole[name], u, v) - (
                    u * means[f"{name}_x"] + v * means[f"{name}_y"]
                )
                fields[f"S_{name}_truncation"] = truncation
                fields[f"S_{name}_eddy"] = whole[f"S_{name}_advective"] - truncation
        if self.options.potential_vorticity:
            advective = grid.advection(means["q"], u, v) - means["q_advection"]
            fields["q"], fields["S_q"] = means["q"], advective + whole["S_zeta_viscous"]
            fields["F_q"] = grid.laplacian(advective + means["q_tendency"])
        return fields


class Centered(Collocated):
    filter: BoxMeans

    def __init__(self, fine: Fine, boxes: Mapping[int, Boxes], options: Options) -> None:
        super().__init__(fine, options)
        self.filter = BoxMeans(fine.grid, boxes)

    def default_viscosity(self, factor: int) -> float:
        return factor * self.options.viscosity

    def filtered(self, planes: Array) -> Callable[[int], Array]:
        return self.filter.of(planes).__getitem__

    def filtered_flow(self, snapshot: Snapshot) -> Callable[[int], Array]:
        s = snapshot
        return self.filter.of_flow(s.u, s.v, s.zeta, s.p, self.options.viscosity, len(self.names)).__getitem__


class Subfilter(Collocated):
    filter: RunningMeans

    def __init__(
        self,
        fine: Fine,
        boxes: Mapping[int, Boxes],
        options: Options,
        polynomials: Mapping[int, Array] | None = None,
    ) -> None:
        super().__init__(fine, options)
        self.filter = RunningMeans(fine.grid, boxes, polynomials)

    def default_viscosity(self, factor: int) -> float:
        return self.options.viscosity

    def filtered(self, planes: Array) -> Callable[[int], Array]:
        return self.filter.of(planes)


def _kinetic_energy(u: Array, v: Array) -> Array:
    return 0.5 * (u * u + v * v)
