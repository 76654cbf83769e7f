"""See that a flow has the tracers that are asked for. Buoyancy may follow from other fields."""

import dataclasses
from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np

from coarsegrain.errors import InputError
from coarsegrain.grid.flow import Array, Field, Flow
from coarsegrain.io.screening import with_scalars, with_thickness
from coarsegrain.physics.eddy.buoyancy import EquationOfState
from coarsegrain.settings.eddies import EddySettings
from coarsegrain.settings.offline import TRACERS, DiagnosisSettings
from coarsegrain.workflows.eddies.buoyancy import BUOYANCY_FIELDS, BuoyancyChooser, Unsupported, top_down


@dataclass(frozen=True, eq=False)
class Buoyancy:
    """A Field. A law's `<name>_above` is that field on the level above, or on the top level itself."""

    equation_of_state: EquationOfState
    fields: Mapping[str, Field]
    order: list[int]  # the levels, from the top
    itemsize = 8

    @property
    def time_chunks(self) -> Array:
        return self.fields[self.equation_of_state.fields[0]].time_chunks

    @property
    def chunk_shape(self) -> tuple[int, int, int]:
        return self.fields[self.equation_of_state.fields[0]].chunk_shape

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


def with_tracers(flow: Flow, choices: DiagnosisSettings) -> Flow:
    if "thickness" in (choices.weighting, *choices.tracers):
        flow = with_thickness(flow)
    forms_buoyancy = "buoyancy" in choices.tracers and (choices.law or "buoyancy" not in flow.fields)
    flow = with_scalars(
        flow, {"pressure", *choices.tracers, *(BUOYANCY_FIELDS if forms_buoyancy else ())} - {"thickness"}
    )
    for role in choices.tracers:
        if role in flow.unread and role != "buoyancy":
            raise InputError(f"--tracers {role} is set, but {flow.why_absent(role)}")
        if role in flow.fields and not (role == "buoyancy" and choices.law):
            continue
        if role != "buoyancy":
            raise _lacking(flow, role, f"The source has no {role}")
        chooser = BuoyancyChooser(flow, EddySettings(**choices.law), [], [])
        try:
            law, origin = chooser.choose()
        except Unsupported as reason:
            if " is not read: " in str(reason):
                raise InputError(f"Buoyancy cannot be formed, since {reason}") from None
            raise _lacking(flow, role, f"Buoyancy cannot be formed: {_fact(str(reason))}") from None
        note = f"For its flux, buoyancy is taken from {origin}. --variables buoyancy=NAME names your own."
        flow = dataclasses.replace(
            flow,
            fields={**flow.fields, role: Buoyancy(law, flow.fields, top_down(flow))},
            assumptions=(*flow.assumptions, note, *(f"{_fact(text)}." for text in chooser.assumptions)),
            warnings=(*flow.warnings, *(f"{_fact(text)}." for text in chooser.warnings)),
        )
    return flow


def _fact(message: str) -> str:
    """Without its remedy, which may be a setting that only `eddies` has."""
    return message.partition(". ")[0].partition("; ")[0].removesuffix(".")


def _lacking(flow: Flow, role: str, cause: str) -> InputError:
    present = [name for name in TRACERS if name in flow.fields]
    remedy = f", or choose --tracers {','.join(present)}" if present else ", or leave out --tracers"
    if role == "buoyancy" and "temperature" in present:
        remedy += ". For a linear equation of state, a run takes --thermal-expansion"
    return InputError(f"{cause}. Name its variable with --variables {role}=NAME{remedy}.")
