"""Prepare the fields that only some runs read: the scalars, and the thickness.

Opening the input reads none of their values. A run that needs one calls this module, which looks at a
sample of it for what the file's labels do not say.
"""

import importlib.util
from collections.abc import Iterable
from dataclasses import replace
from functools import partial

import numpy as np

from coarsegrain.errors import DifferentRuns, InputError
from coarsegrain.grid.flow import DEEPEST, VANISHED, Array, Flow
from coarsegrain.io.detect.land import with_origin
from coarsegrain.io.lazy.fields import CheckedThickness, ComputedField, LevelValues
from coarsegrain.io.lazy.masks import ThickerThan
from coarsegrain.io.lazy.planes import sample

Limits = tuple[float, float]

# Where nearly all of any ocean lies, and the limits beyond which a value is missing.
_RANGES = {
    "temperature": ((-3.0, 40.0), (-5.0, 50.0)),
    "salinity": ((0.0, 45.0), (-1.0, 70.0)),
    "density": ((990.0, 1070.0), (950.0, 1100.0)),
    "buoyancy": ((-12.0, 12.0), (-50.0, 50.0)),
    "w": ((-1.0, 1.0), (-5.0, 5.0)),
}
# Values within one of these ranges show other units than the file states: (range, scale, offset, units).
_MISLABELLED: dict[str, list[tuple[Limits, float, float, str]]] = {
    "temperature": [((265, 315), 1, -273.15, "kelvin"), ((-278, -230), 1, 273.15, "degrees Celsius")],
    "salinity": [((0.001, 0.045), 1e3, 0, "grams per gram"), ((1e3, 4.5e4), 1e-3, 0, "grams per kilogram")],
    "density": [((0.99, 1.07), 1e3, 0, "g/cm³"), ((9.9e5, 1.07e6), 1e-3, 0, "kg/m³")],
}
_THICKEST_TOP = 25.0  # metres; a thicker top layer is no level of a hybrid coordinate


def with_scalars(flow: Flow, roles: Iterable[str]) -> Flow:
    """The flow with these scalars in their right units, and missing wherever they hold what no ocean has.

    An in-situ temperature becomes potential temperature. A scalar of another run than u's is refused.
    """
    roles = set(roles)
    for role in sorted(roles):
        if isinstance(fault := flow.unread.get(role), DifferentRuns):
            raise DifferentRuns(f"{fault} Or leave it out, with --variables {role}=none.")
    is_in_situ = "temperature" in roles and flow.constants.get("temperature") == "in-situ"
    for role in sorted((roles | ({"salinity"} if is_in_situ else set())) & flow.fields.keys()):
        flow = _screened(flow, role)
    return _with_potential_temperature(flow) if is_in_situ else flow


def _sample(flow: Flow, name: str, levels: Iterable[int], size: int, count: int = 3) -> Array:
    """The values in the water of a central window, (time, cell), in the last, first and middle snapshot."""
    last, window = len(flow.times) - 1, sample(flow.grid.shape, size)
    times = np.unique([last, 0, last // 2][:count])
    planes = [
        flow.fields[name].read(times, np.array([level]), *window)[:, 0, flow.mask.read(level, *window)]
        for level in dict.fromkeys(levels)
    ]
    return np.concatenate(planes, axis=1).astype(float)


def _screened(flow: Flow, role: str) -> Flow:
    """The flow with one scalar converted and limited, as a sample of its values shows that it must be."""
    kind = role.removesuffix("_top").removesuffix("_bottom")
    values = _sample(flow, role, (flow.levels.chosen[0], flow.levels.chosen[-1]), 500)
    # Among the distinct values, land and fill values count only once.
    snapshots = [found for one in values if (found := np.unique(one[np.isfinite(one) & (one != 0)])).size]
    if not snapshots:
        return flow
    bulk: Array = np.median([np.quantile(one, [0.02, 0.5, 0.98], method="nearest") for one in snapshots], 0)
    label, scale, offset = f"The {kind} '{flow.variables.get(kind, kind)}'", 1.0, 0.0
    for (low, high), own_scale, own_offset, units in _MISLABELLED.get(role, ()):
        if low < bulk[0] and bulk[2] < high:
            scale, offset = own_scale, own_offset
            flow = flow.noted([f"{label} is assumed to be in {units}, judging by its values."])
    fills = _fill_values(values, np.unique(np.concatenate(snapshots)), bulk, role in _MISLABELLED, scale)
    if seen := " or ".join(f"{fill:.6g}" for fill in fills if (values == fill).any()):
        flow = flow.noted([f"{label} is treated as missing where it is exactly {seen}, a fill value."])
    low, usual, high = (float(one) * scale + offset for one in bulk)
    ocean, limits = _RANGES.get(kind, ((-np.inf, np.inf),) * 2)
    if not ocean[0] <= low <= high <= ocean[1]:  # an anomaly, or an idealised run
        limits = min(limits[0], low - 3 * (high - low) - 1), max(limits[1], high + 3 * (high - low) + 1)
        if role != "density" and not ocean[0] <= usual <= ocean[1]:
            flow = flow.noted(warnings=[f"{label} is about {usual:.4g}, unlike any ocean. Check its units."])
    if not fills and np.isinf(limits[1]):
        return flow
    convert = partial(_possible, scale=scale, offset=offset, limits=limits, fills=fills)
    return flow.with_fields(**{role: ComputedField(flow.fields[role], convert)})


def _fill_values(values: Array, distinct: Array, bulk: Array, is_state: bool, scale: float) -> list[float]:
    """A fill value is an extreme that is repeated and lies far beyond all the others, or it is zero.

    Zero is one if it lies far from the other values. In a temperature, salinity or density (`is_state`) it is
    also one if some cells stay exactly zero.
    """
    nearest = np.abs(distinct).min() * (bulk[0] * bulk[2] > 0)
    fills = [0.0] if is_state and nearest * scale > 0.25 else []
    if len(distinct) > 20:
        stays_zero = is_state and len(values) > 1 and (values == 0).all(axis=0).any()
        fills = [0.0] if stays_zero or nearest > (bulk[2] - bulk[0]) / 4 else fills
        reach = 10 * max(bulk[2] - bulk[0], distinct[-2] - distinct[1])
        for end, inner in (distinct[:2], distinct[:-3:-1]):
            if abs(end) > 9 and abs(end - inner) > reach and (values == end).sum() > 1:
                fills.append(float(end))
    return fills


def _possible(values: Array, scale: float, offset: float, limits: Limits, fills: list[float]) -> Array:
    converted = values if (scale, offset) == (1, 0) else values * scale + offset
    possible = (converted >= limits[0]) & (converted <= limits[1])
    for fill in fills:
        possible &= values != fill
    return converted if possible.all() else np.where(possible, converted, np.nan)


def _with_potential_temperature(flow: Flow) -> Flow:
    label, depth = f"'{flow.variables['temperature']}' is labelled as in-situ temperature", flow.levels.depth
    if depth is None or importlib.util.find_spec("gsw") is None:
        remedy = "Choose depths with --depth" if depth is None else "Install coarsegrain[teos10]"
        return flow.noted(warnings=[f"{label}. It is not converted, so deep N² is too small. {remedy}."])
    salinity = flow.fields.get("salinity", np.full(len(depth), 35.0))
    field = ComputedField(flow.fields["temperature"], _potential_temperature, (salinity, depth))
    return flow.with_fields(temperature=field).noted([f"{label}, and is converted to potential temperature."])


def _potential_temperature(in_situ: Array, salinity: Array, depth: Array) -> Array:
    import gsw

    return gsw.pt0_from_t(gsw.SR_from_SP(salinity), in_situ, 1e-4 * 1025 * 9.81 * depth)


def with_thickness(flow: Flow) -> Flow:
    """The flow as a run that weights by thickness sees it.

    It has the field "thickness", its mask counts vanished layers as water, and `levels.isopycnal` is filled in.
    """
    levels = flow.levels
    if "thickness" in flow.fields:
        names = dict.fromkeys(flow.variables.get(role, role) for role in flow.thickness_fields)
        origin = f"The thickness is taken from {', '.join(map(repr, names))}."
    elif "thickness" in flow.unread or levels.thickness is None:
        cause = flow.unread.get("thickness", "The input has none. Name it with --variables thickness=NAME.")
        raise InputError(f"The thickness of the levels is needed. {cause}")
    else:
        at_rest = LevelValues(levels.thickness, flow.grid.shape, np.arange(len(flow.times)))
        flow = flow.with_fields(thickness=CheckedThickness(at_rest, "the grid", flow.times.labels, flow.mask))
        origin = "The files give only each level's thickness at rest, so partial cells count as full."
    water = ThickerThan(flow.fields["thickness"], np.full(levels.count, -1.0), np.arange(1))
    kept = (note for note in flow.assumptions if not note.startswith("A layer is land where"))
    flow = replace(flow, mask=water, assumptions=(*kept, origin))
    _check_columns(flow)
    if levels.kind == "layer":
        moving = tuple(level for level in levels.chosen if _moves_with_water(flow, level))
        flow = replace(flow, levels=replace(levels, isopycnal=moving))
        if levels.is_hybrid:
            flow = flow.noted([f"These hybrid layers are assumed to move with the water: {list(moving)}."])
    return with_origin(flow, cost=1) if flow.grid.origin != (0, 0) else flow


def _check_columns(flow: Flow) -> None:
    """Wrong units, or a file that was never filled, may leave every layer possible and only their sum absurd."""
    last, field = np.array([len(flow.times) - 1]), flow.fields["thickness"]
    for size in (100, 3000):  # the middle may be land
        window = sample(flow.grid.shape, size)
        planes = (np.nan_to_num(field.read(last, np.array([k]), *window)) for k in range(flow.levels.count))
        if deepest := float(np.max(sum(planes))):
            break
    if not 0 < deepest <= DEEPEST:
        raise InputError(
            f"The thicknesses of '{flow.variables.get('thickness', 'the levels')}' add up to {deepest:.6g} m at "
            f"{flow.times.labels[-1]}, which is not a possible ocean depth. Correct their values or their units."
        )


def _moves_with_water(flow: Flow, level: int) -> bool:
    """A hybrid coordinate starts with thin z or sigma levels, which are uniform or keep their ratio to the top one."""
    if not flow.levels.is_hybrid:
        return _variation(_sample(flow, "thickness", [level], 1500, count=2)) > 1e-6
    own, top = (_sample(flow, "thickness", [k], 1500, count=2) for k in (level, flow.levels.top))
    filled = (own > VANISHED) & (top > VANISHED)
    if _variation(own[filled], 0.25) < 0.01:
        return False
    return bool(np.median(top[filled]) > _THICKEST_TOP or _variation(own[filled] / top[filled], 0.25) > 0.01)


def _variation(values: Array, quantile: float = 0.0) -> float:
    """The spread of a sample between a quantile and its opposite, over the mean."""
    return np.ptp(np.quantile(values, [quantile, 1 - quantile])) / values.mean() if values.any() else 0.0


def thickness_note(flow: Flow) -> str | None:
    """What a run that weights by area says if the thickness of its levels varies."""
    if isinstance(flow.mask, ThickerThan):  # `with_thickness` has been called
        return None
    unused = "The thickness of the levels varies, but means are not weighted by it"
    if "thickness" not in flow.fields:
        varies = flow.levels.kind in ("layer", "terrain") and flow.q_kind == "unknown"  # QG layers do not
        return f"{unused}. To use --weighting thickness, add files that contain it." if varies else None
    try:
        some = flow.levels.chosen[::-1][:: -(-len(flow.levels.chosen) // 4)]  # at most four
        varies = any(_variation(_sample(flow, "thickness", [level], 1500, count=2)) > 0.01 for level in some)
    except InputError as error:
        return f"The thickness is not used, and --weighting thickness would refuse it: {error}"
    return f"{unused}. To weight them, use --scheme filtered --weighting thickness." if varies else None
