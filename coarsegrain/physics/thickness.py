"""The eddy sources of layers whose thickness h varies (Loose et al. 2023). Form stress is not included.

With G the filter, h̄ = Gh and û = G(hu)/h̄. Each term is multiplied by the thickness before it is filtered and
coarsened, and its source is divided by the coarse thickness. So volume and transport are conserved.
"""

import numpy as np

from coarsegrain.grid.flow import VANISHED, Array
from coarsegrain.jit import kernel
from coarsegrain.physics.equations import State, Terms
from coarsegrain.physics.filters.means import FaceMeans
from coarsegrain.physics.gradients import CoarseFlow
from coarsegrain.physics.operators.metrics import CENTRE, Thickness, U, V, X, Y, mean, position_of
from coarsegrain.physics.operators.staggered import StaggeredGrid, products
from coarsegrain.physics.snapshot import Snapshot
from coarsegrain.physics.sources import Options, VectorInvariantForm

THINNEST = 1e-3  # metres; a ratio is zero where its denominator is thinner
NAMES = {CENTRE: "thickness", U: "thickness_u", V: "thickness_v"}


class ThicknessWeightedForm(VectorInvariantForm):
    """Fields whose names start with an underscore are filtered without weights, and are not coarsened."""

    def __init__(self, grid: StaggeredGrid, options: Options, means: FaceMeans) -> None:
        super().__init__(grid, options)
        self.ratios: dict[str, Array] = {}  # planes that are used again for each factor and snapshot
        # A coarse face's thickness is that of its wet part, while its transport is spread over its whole length.
        self.wet_shares = {(n, at): means.mean(n, grid.wet[at], at) for n in means.grids for at in (U, V)}

    def fields(self, snapshot: Snapshot) -> dict[str, Array]:
        grid, fields = self.grid, super().fields(snapshot)
        h = fields["thickness"] = grid.masked(snapshot.scalars["thickness"])
        if "thickness_u" in snapshot.as_read:
            faces = [grid.masked(np.asarray(snapshot.as_read[NAMES[at]], float)) for at in (U, V)]
        else:
            faces = list(grid.to_faces(h, h))
        fields["thickness_u"], fields["thickness_v"] = faces
        for name in self._weighted(fields) - {"u", "v"}:  # a vanished layer may have no value
            fields[name] = np.where((h < VANISHED) & np.isnan(fields[name]), 0.0, fields[name])
        if snapshot.fine.is_isopycnal:  # −ḣ = ∇·(hu), on the faces
            outflow = grid.divergence(faces[0] * fields["u"], faces[1] * fields["v"])
            fields["_outflow_u"], fields["_outflow_v"] = grid.to_faces(outflow, outflow)
        if "thickness" in self.options.tracers:
            fields["_u"], fields["_v"] = fields["u"], fields["v"]
        return fields

    def to_average(self, fields: dict[str, Array]) -> dict[str, Array]:
        self.fine_fields = fields
        return fields | {name: fields[name] * self._weight(fields, name) for name in self._weighted(fields)}

    def from_averages(self, averages: dict[str, Array]) -> dict[str, Array]:
        if not self.options.filter_ratio:  # hu/h would leave round-off in place of a source of zero
            return self.fine_fields
        fields = dict(averages)
        for name in self._weighted(averages):
            if name not in self.ratios:
                self.ratios[name] = np.empty(averages[name].shape)
            fields[name] = _ratio(averages[name], self._weight(averages, name), THINNEST, self.ratios[name])
        return fields

    def terms(self, state: State[StaggeredGrid]) -> Terms:
        u, v, (h, h_u, h_v) = state["u"], state["v"], (state[name] for name in NAMES.values())
        for a, weight, term in zip(
            "uv", (h_u, h_v), state.grid.vector_invariant_advection(u, v), strict=True
        ):
            if f"_outflow_{a}" in state.fields:
                yield f"S_{a}", _with_outflow(term, weight, state[a], state[f"_outflow_{a}"])
            else:
                yield f"S_{a}", np.multiply(term, weight, out=term)
        yield from zip("KMN", products(u, v, (h, h_u, h_v), self._products), strict=True)
        for role in self._advected:
            # The flux of thickness is that of any unweighted tracer.
            along_x, along_y = (state["_u"], state["_v"]) if role == "thickness" else (u, v)
            content = h if role == "thickness" else h * state[role]
            yield f"flux_x_{role}", -mean(along_x, X) * content
            yield f"flux_y_{role}", -mean(along_y, Y) * content
        yield from ((name, h * term) for name, term in self._vertical_terms(state))

    def derive(self, coarse: CoarseFlow) -> None:
        fields, trim_halo = coarse.with_halo, coarse.trim_halo
        # With no filter and no coarsening, even a vanished layer keeps the model's own values.
        thinnest = THINNEST * (self.options.filter_ratio > 0 or coarse.scale.factor > 1)
        for at in (U, V):
            share = self.wet_shares[coarse.scale.factor, at]
            fields[NAMES[at]] = _ratio(fields[NAMES[at]], share, 0.0, np.empty(share.shape))
        for name in self._weighted(fields) - {"flux_x_thickness", "flux_y_thickness"}:
            weight = fields[NAMES[position_of(fields[name], coarse.grid.shape)]]
            fields[name] = _ratio(fields[name], weight, thinnest, np.empty(weight.shape))
        coarse.thickness = Thickness.from_centres(fields["thickness"])
        present = np.where(trim_halo(fields["thickness"]) < thinnest, np.nan, 1.0)
        coarse.trim_halo = lambda a, mask=None: trim_halo(a) * present if mask is None else trim_halo(a, mask)
        super().derive(coarse)

    def _weight(self, fields: dict[str, Array], name: str) -> Array:
        return fields[NAMES[position_of(fields[name], self.grid.shape)]]

    @staticmethod
    def _weighted(fields: dict[str, Array]) -> set[str]:
        return {name for name in fields if not name.startswith("_") and name not in NAMES.values()}


@kernel
def _ratio(total: Array, thickness: Array, thinnest: float, out: Array) -> Array:
    for j in range(out.shape[0]):
        for i in range(out.shape[1]):
            h = thickness[j, i]
            out[j, i] = 0.0 if (h < thinnest) | (h == 0) else total[j, i] / h
    return out


@kernel
def _with_outflow(advection: Array, thickness: Array, velocity: Array, outflow: Array) -> Array:
    """h u·∇u + u∇·(hu), in place. A layer that moves with the water changes its thickness by that divergence."""
    for j in range(advection.shape[0]):
        for i in range(advection.shape[1]):
            advection[j, i] = thickness[j, i] * advection[j, i] + velocity[j, i] * outflow[j, i]
    return advection
