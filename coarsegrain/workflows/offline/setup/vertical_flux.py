"""The fields from which a run forms each tracer's vertical sub-grid flux, and the source that it makes."""

from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from coarsegrain.grid.flow import Array, Field, Flow, Mask
from coarsegrain.io.lazy.fields import ComputedField, Derived
from coarsegrain.io.screening import with_scalars


class Vertical(NamedTuple):
    """The names of a run's vertical terms, and of the fields that the schemes must carry to form them."""

    terms: tuple[str, ...] = ()
    fields: tuple[str, ...] = ()


@dataclass(frozen=True, eq=False)
class OnInterface(Derived):
    """A field on the top or the bottom of each level, as the weighted mean of the two levels that meet there."""

    beside: Array  # for each level, the other one; itself at the end of the files, and -1 at the surface
    thickness: Array
    mask: Mask
    is_w: bool = False  # w is zero at the surface and the floor, where a tracer keeps the level's own value

    def read(self, times: Array, levels: Array, rows: slice, columns: slice) -> Array:
        planes = []
        for level, other in zip(levels.tolist(), self.beside[levels].tolist(), strict=True):
            own, beside = (
                self.source.read(times, np.array([k]), rows, columns) for k in (level, max(other, 0))
            )
            share = self.thickness[level] / (self.thickness[level] + self.thickness[other])
            is_water = other >= 0 and self.mask.read(other, rows, columns)
            with np.errstate(invalid="ignore", over="ignore"):  # land may hold anything
                planes.append(np.where(is_water, own + share * (beside - own), 0 if self.is_w else own))
        return np.concatenate(planes, axis=1, dtype=f"f{self.itemsize}")


def with_vertical_flux(flow: Flow, tracers: tuple[str, ...]) -> tuple[Flow, Vertical]:
    """Where w is read, add `flux_z_<role>` for each tracer, and on fixed levels `S_<role>_vertical` too."""
    roles, levels = [role for role in tracers if role != "thickness"], flow.levels
    if not roles:
        return flow, Vertical()
    flow = with_scalars(flow, ("w", "w_top", "w_bottom"))
    fields, terms = dict(flow.fields), [f"flux_z_{role}" for role in roles] * ("w" in flow.fields)
    if not terms:
        note = f"The vertical term is left out, since {flow.why_absent('w') or 'the input has no w.'}"
    elif levels.kind != "depth" or levels.depth is None or levels.count < 2 + (levels.thickness is None):
        note = "The vertical flux is stored, but its convergence would need several levels of fixed depth."
    else:
        note = "The vertical term is stored separately. No closure is scored on it (--variables w=none omits it)."
        fields |= _on_interfaces(flow, roles)
        terms += [f"S_{role}_vertical" for role in roles]
    carried = [name for name in fields if name not in flow.fields] + ["w"] * bool(terms)
    flow = flow.noted([f"A tracer's eddy source is the convergence of its horizontal flux. {note}"])
    return replace(flow, fields=fields), Vertical(tuple(terms), tuple(carried))


def _on_interfaces(flow: Flow, roles: list[str]) -> dict[str, Field]:
    """Each tracer on the top and the bottom of each level, and w there over the level's thickness."""
    order, depth, thickness = (
        flow.levels.top_down,
        np.asarray(flow.levels.depth),
        np.asarray(flow.levels.spacing),
    )
    rank = np.argsort(order)
    surface = -1 if depth[order[0]] < 0.75 * thickness[order[0]] else order[0]
    fields: dict[str, Field] = {}
    for side, beside in (("top", [surface, *order[:-1]]), ("bottom", [*order[1:], order[-1]])):
        where = np.array(beside)[rank], thickness, flow.mask
        fields |= {f"{role}_{side}": OnInterface(flow.fields[role], *where) for role in roles}
        w = flow.fields.get(f"w_{side}") or OnInterface(flow.fields["w"], *where, is_w=True)
        is_cut = where[0] == np.arange(len(order))
        fields[f"rate_{side}"] = ComputedField(w, _over_thickness, (thickness, is_cut))
    return fields


def _over_thickness(w: Array, thickness: Array, is_cut: Array) -> Array:
    """Where the files end, what crosses the interface is unknown unless nothing does."""
    return np.where((is_cut > 0) & (w != 0), np.nan, w / thickness)
