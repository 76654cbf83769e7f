"""See that a flow has the tracers that are asked for. Buoyancy may follow from other fields."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import numpy as np

from coarsegrain.closures.kinds import Closure
from coarsegrain.errors import InputError
from coarsegrain.grid.flow import Array, Field, Flow
from coarsegrain.io.lazy.fields import Derived, LevelValues
from coarsegrain.io.screening import with_scalars, with_thickness
from coarsegrain.physics.eddy.buoyancy import EquationOfState
from coarsegrain.settings.eddies import EddySettings
from coarsegrain.settings.offline import TRACERS, DiagnosisSettings
from coarsegrain.workflows.eddies.buoyancy import BUOYANCY_FIELDS, BuoyancyChooser, Unsupported


@dataclass(frozen=True, eq=False)
class Buoyancy(Derived):
    """Buoyancy from other fields, such as `source`. `<name>_above` is that field on the level above, if any."""

    equation_of_state: EquationOfState
    fields: Mapping[str, Field]
    order: list[int]  # the levels, from the top
    itemsize = 8

    def read(self, times: Array, levels: Array, rows: slice, columns: slice) -> Array:
        planes = []
        for level in levels.tolist():
            given = {}
            for name in self.equation_of_state.fields:
                field, _, side = name.partition("_")
                place = self.order.index(level) + {"": 0, "above": -1, "below": 1}[side]
                beside = self.order[min(max(place, 0), len(self.order) - 1)]
                given[name] = self.fields[field].read(times, np.array([beside]), rows, columns)
            with np.errstate(invalid="ignore", over="ignore"):  # land may hold anything
                planes.append(self.equation_of_state(given, level)["b"])
        return np.concatenate(planes, axis=1)


def scalars_read(closures: Sequence[Closure], choices: DiagnosisSettings) -> tuple[str, ...]:
    """The scalars that closures read, other than those whose fluxes are diagnosed."""
    names = (name for closure in closures for name in closure.scalars)
    return tuple(name for name in dict.fromkeys(names) if name not in choices.tracers)


def with_tracers(flow: Flow, choices: DiagnosisSettings, closures: Sequence[Closure] = ()) -> Flow:
    """The flow with checked fields for the tracers that are chosen, and for the scalars that the closures read."""
    reasons = {name: f"The closure '{one.name}' reads {name}" for one in closures for name in one.scalars}
    roles = reasons | {role: f"--tracers {role} is set" for role in choices.tracers}
    if "depth" in roles:
        flow = _with_depth(flow, roles.pop("depth"))
    if "thickness" in (choices.weighting, *roles):
        flow = with_thickness(flow)
    forms_buoyancy = "buoyancy" in roles and (choices.buoyancy_settings or "buoyancy" not in flow.fields)
    read = {"pressure", *roles, *(BUOYANCY_FIELDS if forms_buoyancy else ())}
    flow = with_scalars(flow, read - {"thickness"})
    for role in roles:
        if role in flow.unread and role != "buoyancy":
            raise InputError(f"{roles[role]}, but {flow.why_absent(role)}")
        if role in flow.fields and not (role == "buoyancy" and choices.buoyancy_settings):
            continue
        if role != "buoyancy":
            raise _lacking(flow, role, f"The input has no {role}", reasons.get(role))
        chooser = BuoyancyChooser(flow, EddySettings(**choices.buoyancy_settings), [], [])
        try:
            eos, origin = chooser.choose()
        except Unsupported as reason:
            if " is not read: " in str(reason):
                raise InputError(f"Buoyancy cannot be formed, since {reason}") from None
            cause = f"Buoyancy cannot be formed: {_fact(str(reason))}"
            raise _lacking(flow, role, cause, reasons.get(role)) from None
        note = f"Buoyancy is taken from {origin}. To use your own, give --variables buoyancy=NAME."
        facts = [[f"{_fact(text)}." for text in texts] for texts in (chooser.assumptions, chooser.warnings)]
        buoyancy = Buoyancy(flow.fields[eos.fields[0]], eos, flow.fields, flow.levels.top_down)
        flow = flow.with_fields(buoyancy=buoyancy).noted([note, *facts[0]], facts[1])
    return flow


def _with_depth(flow: Flow, reason: str) -> Flow:
    if flow.levels.depth is None or flow.levels.kind in ("layer", "terrain"):
        raise InputError(
            f"{reason}, but the input's levels have no fixed, known depth. Interpolate to one with --depth, or let "
            "the closure read the thickness."
        )
    return flow.with_fields(
        depth=LevelValues(flow.levels.depth, flow.grid.shape, flow.fields["u"].time_chunks)
    )


def _fact(message: str) -> str:
    """Without its remedy, which may be a setting that only `eddies` has."""
    return message.partition(". ")[0].partition("; ")[0].removesuffix(".")


def _lacking(flow: Flow, role: str, cause: str, read_by_closure: str | None) -> InputError:
    if read_by_closure:
        return InputError(f"{read_by_closure}. {cause}. Name its variable with --variables {role}=NAME.")
    present = [name for name in TRACERS if name in flow.fields]
    remedy = f", or choose --tracers {','.join(present)}" if present else ", or leave out --tracers"
    if role == "buoyancy" and "temperature" in present:
        remedy += ". For a linear equation of state, a run takes --thermal-expansion"
    return InputError(f"{cause}. Name its variable with --variables {role}=NAME{remedy}.")
