"""The groups that tasks fill: maps and fields."""

import json
from typing import Any

from coarsegrain.closures.mom6 import Mom6Closure
from coarsegrain.io.coordinates import level_coords, time_coords, width_coords
from coarsegrain.io.store import Group, NewArray
from coarsegrain.physics.targets import Equation
from coarsegrain.workflows.offline import training
from coarsegrain.workflows.offline.names import field_attrs, statistic_attrs
from coarsegrain.workflows.offline.reduction.maps import map_names, plane_names
from coarsegrain.workflows.offline.setup.analysis import Comparison, SchemeAnalysis
from coarsegrain.workflows.offline.setup.resolved import DiagnosisSetup

Coords = dict[int, dict[str, NewArray]]  # for each factor


def target_coord(targets: Any) -> dict[str, NewArray]:
    return {"target": NewArray.of("target", list(targets), long_name="the diagnosed quantity")}


def scheme_attrs(analysis: SchemeAnalysis) -> dict[str, Any]:
    options = analysis.coarsening.options
    attrs: dict[str, Any] = {"scheme": analysis.scheme, "viscosity": options.viscosity}
    attrs |= {f"terms_{source}": " ".join(terms) for source, terms in analysis.terms.items()}
    attrs["coast"] = "wet" if analysis.coarsening.scheme.coast == "wet" else "drop"
    if analysis.coarsening.scheme.entry.has_filter_ratio:
        attrs |= {"filter_ratio": options.filter_ratio, "weighting": options.weighting}
    if analysis.coarsening.scheme.staggered:
        attrs["comment"] = (
            "Quantities of u lie on a cell's west face, of v on its south face, of zeta at its south-west corner."
        )
    return attrs


def closure_attrs(setup: DiagnosisSetup, analysis: SchemeAnalysis, name: str) -> dict[str, Any]:
    attrs = scheme_attrs(analysis) | {"closure": name, "margin": setup.choices.margin}
    for closure in (closure for closure in setup.closures if closure.name == name):
        attrs |= {"coefficient": closure.symbol, "slope_per_coefficient": closure.slope_per_coefficient}
        attrs["forces"] = closure.forces.value
        if closure.units:
            attrs["coefficient_units"] = closure.units
        if isinstance(closure, Mom6Closure) and analysis.coarsening.scheme.staggered:
            attrs |= {"is_mom6": 1, "mom6_parameters": json.dumps(closure.parameters)}
        if closure.published is not None:
            attrs["published_kappa_per_area"] = closure.published
        if closure.forces is Equation.POTENTIAL_VORTICITY:
            stand_in = "zeta" if setup.flow.grid.coriolis is None else "zeta + f"
            attrs["q"] = "from the source" if "q" in setup.flow.fields else stand_in
    return attrs


def slope_units(setup: DiagnosisSetup, name: str) -> str | None:
    return next((closure.units for closure in setup.closures if closure.name == name), "1")


def map_groups(setup: DiagnosisSetup, store: str, coords: Coords) -> dict[str, Group]:
    return {
        f"{analysis.scheme}/{comparison.closure}/n{n}": _map_group(setup, analysis, comparison, n, coords)
        for analysis in setup.analyses
        for comparison in analysis.comparisons
        if comparison.store == store
        for n in setup.layouts
    }


def _map_group(
    setup: DiagnosisSetup, analysis: SchemeAnalysis, comparison: Comparison, n: int, coords: Coords
) -> Group:
    shape = (len(setup.flow.levels.chosen), *setup.layouts[n].shape)
    chunks = (1, *setup.passing.tiling.chunks[n])
    dims, units = ("level", "y", "x"), slope_units(setup, comparison.closure)
    by_target = ("target", *dims), (len(comparison.pairs), *shape), (1, *chunks)
    variables = {
        name: NewArray(*by_target, dtype, statistic_attrs(name, units))
        for name, dtype in map_names(setup, comparison).items()
    }
    for name, dtype in plane_names(analysis, comparison).items():
        variables[name] = NewArray(dims, shape, chunks, dtype, statistic_attrs(name, None))
    own = target_coord(comparison.pairs) | level_coords(setup.flow) | coords[n]
    return Group(variables, own, closure_attrs(setup, analysis, comparison.closure) | {"factor": n})


def field_groups(setup: DiagnosisSetup, coords: Coords) -> dict[str, Group]:
    flow, groups = setup.flow, {}
    for analysis in setup.analyses if setup.choices.fields else ():
        for n, layout in setup.layouts.items():
            shape = (len(flow.times), len(flow.levels.chosen), *layout.shape)
            chunks = (setup.time_step, 1, *setup.passing.tiling.chunks[n])
            variables = {
                name: NewArray(
                    ("time", "level", "y", "x"), shape, chunks, attrs=field_attrs(name, setup.closures)
                )
                for name in analysis.stored
            }
            variables |= training.grid_arrays(analysis.coarsening.scheme, shape[1:], chunks[1:])
            own = time_coords(flow) | level_coords(flow) | coords[n] | width_coords(flow.grid, layout)
            groups[f"{analysis.scheme}/n{n}"] = Group(variables, own, scheme_attrs(analysis) | {"factor": n})
    return groups
