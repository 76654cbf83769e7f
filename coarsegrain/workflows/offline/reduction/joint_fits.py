"""The fits of several closures at once: `joint.zarr`, and the closures `fitted.yaml` and `discovered.yaml`."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from coarsegrain.closures.library import FORMULAS
from coarsegrain.closures.weighted_sum import as_yaml
from coarsegrain.grid.flow import Array
from coarsegrain.io.store import Group, NewArray
from coarsegrain.physics.targets import JOINT_TARGETS
from coarsegrain.stats import joint
from coarsegrain.workflows.offline.names import statistic_attrs
from coarsegrain.workflows.offline.reduction.stores import scheme_attrs, target_coord
from coarsegrain.workflows.offline.reduction.summaries import Summaries
from coarsegrain.workflows.offline.setup.resolved import PAPER_FACTOR

FILES = {"fitted.yaml": "momentum", "discovered.yaml": "selection"}
_HEADLINE_SCHEMES = ("filtered", "centered")


def joint_group(summaries: Summaries) -> Group:
    """For each level and factor: a fit of each target about the time mean, and the fits of u and v together."""
    analysis, sums = summaries.analysis, summaries.totals["joint"]
    closures, shape = analysis.momentum_closures, summaries.sums["cells"].shape[2:]
    variables: dict[str, NewArray] = {}

    def store(fits: list[dict[str, Array]], dims: tuple[str, ...], sizes: tuple[int, ...]) -> None:
        for name in fits[0]:
            values, attrs = np.array([fit[name] for fit in fits]), statistic_attrs(name, None)
            if name == "slope":
                attrs = {"long_name": "each closure's slope in the joint fit, in the units of its own slope"}
            is_by_step = name.startswith(("selection_r2", "selection_closure"))
            own = ("step",) if is_by_step else ("closure", "other")[: values.ndim - 1]
            variables[name] = NewArray.of((*dims, *own), values.reshape(*sizes, *values.shape[1:]), **attrs)

    entries = [[analysis.entries[closure.name, target] for closure in closures] for target in JOINT_TARGETS]
    varies, sizes = summaries.sums["cells"][0, entries] > 0, (len(JOINT_TARGETS), *shape)
    fits = [
        joint.solve(sums.select(fit=at, level=z, factor=n), varies[at, :, z, n])
        for at, z, n in np.ndindex(sizes)
    ]
    store(fits, ("target", "level", "factor"), sizes)

    raw = sums["raw"][:, len(JOINT_TARGETS) :].sum(axis=1)
    forces = np.array([np.isfinite(summaries.scores(closure)["momentum_best"][0]) for closure in closures])
    slopes = np.array([closure.slope_per_coefficient for closure in closures])
    fits = [
        _of_momentum(joint.TermFits(raw[..., z, n], forces[:, z, n]), slopes) for z, n in np.ndindex(shape)
    ]
    store(fits, ("level", "factor"), shape)

    names = [closure.name for closure in closures]
    units = ["1" if closure.times_area else closure.units for closure in closures]
    coords = {dim: NewArray.of(dim, names) for dim in ("closure", "other")} | {
        "step": NewArray.of("step", range(1, len(names) + 1), long_name="number of terms"),
        "formula": NewArray.of(
            "closure", [FORMULAS.get(name, name) for name in names], long_name="the stress"
        ),
        "coefficient_units": NewArray.of("closure", units, long_name="units of the coefficients of momentum"),
    }
    attrs = scheme_attrs(analysis)
    if place := _headline(summaries, np.isfinite(_values(variables, "momentum_r2"))):
        attrs["fitted_level"] = summaries.setup.flow.levels.chosen[place[0]]
        attrs["fitted_factor"] = list(summaries.setup.layouts)[place[1]]
    return Group(variables, target_coord(JOINT_TARGETS) | summaries.coords | coords, attrs)


def _of_momentum(fits: joint.TermFits, slope_per_coefficient: Array) -> dict[str, Array]:
    """The fit of all the terms, and forward selection among them."""
    terms, (order, kept) = range(fits.count), fits.select()
    found = {f"momentum_{name}": values for name, values in fits.fit(fits.independent(terms)).items()}
    alone = [fits.fit(fits.independent([term]))["r2_held_out"] for term in terms]
    steps = [fits.fit(order[: step + 1] if step < len(order) else []) for step in terms]
    for name, values in fits.fit(kept).items():
        if name.startswith("coefficient"):
            found[f"selection_{name}"] = values
        else:
            found[f"selection_{name}"] = np.array([step[name] for step in steps])
            found[f"discovered_{name}"] = values
    return {name: a / slope_per_coefficient if "coefficient" in name else a for name, a in found.items()} | {
        "momentum_r2_held_out_alone": np.array(alone),
        "selection_closure": np.array(order + [-1] * (fits.count - len(order))),
        "selection_terms": np.array(len(kept)),
    }


def _headline(summaries: Summaries, is_fitted: Array) -> tuple[int, int] | None:
    """The indices of the first level that has a fit, and of the factor nearest to the paper's that has enough cells."""
    if not is_fitted.any():
        return None
    level, factors = int(is_fitted.any(axis=1).argmax()), np.array(list(summaries.setup.layouts))
    cells = np.ceil(summaries.totals["scored"]["cells"][0, level])
    enough = is_fitted[level] & (cells >= summaries.setup.choices.min_cells)
    distance = np.where(enough if enough.any() else is_fitted[level], np.abs(factors - PAPER_FACTOR), np.inf)
    return level, int(distance.argmin())


def closure_files(by_scheme: list[Summaries], groups: Mapping[str, Group]) -> dict[str, bytes]:
    """The fit of all the closures, and that of the selected ones, at the report's headline."""
    by_priority = (groups[name] for name in (*_HEADLINE_SCHEMES, *groups) if name in groups)
    group = next((one for one in by_priority if "fitted_level" in one.attrs), None)
    if group is None:
        return {}
    attrs, variables, setup = group.attrs, group.variables, by_scheme[0].setup
    place = setup.place(attrs["fitted_level"]), list(setup.layouts).index(attrs["fitted_factor"])
    about: dict[str, Any] = {name: attrs[name] for name in ("scheme", "filter_ratio") if name in attrs}
    about |= {"level": attrs["fitted_level"], "factor": attrs["fitted_factor"]}
    files = {}
    for (file, prefix), skill in zip(FILES.items(), ("momentum_r2", "discovered_r2"), strict=True):
        coefficients = _values(variables, f"{prefix}_coefficient")[place].tolist()
        pairs = zip(by_scheme[0].analysis.momentum_closures, coefficients, strict=True)
        if terms := [(closure, value) for closure, value in pairs if np.isfinite(value)]:
            files[file] = as_yaml(terms, fit=about | {"r2": float(_values(variables, skill)[place])}).encode()
    return files


def _values(variables: Mapping[str, NewArray], name: str) -> Array:
    return np.asarray(variables[name].values)
