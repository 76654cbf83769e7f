"""Units and descriptions of what is stored."""

import re
from typing import Any

from coarsegrain.closures.kinds import Closure
from coarsegrain.stats.scaling import Verdict
from coarsegrain.workflows.offline import training

_SOURCE_UNITS = {"zeta": "s-2", "q": "s-2", "u": "m s-2", "v": "m s-2"}
_FIELDS: dict[str, tuple[str, ...]] = {
    "u": ("m s-1", "coarse velocity along x", "sea_water_x_velocity"),
    "v": ("m s-1", "coarse velocity along y", "sea_water_y_velocity"),
    "zeta": ("s-1", "coarse relative vorticity", "ocean_relative_vorticity"),
    "q": ("s-1", "coarse potential vorticity"),
    "M": ("m2 s-2", "Reynolds stress (<u'u'> - <v'v'>)/2"),
    "N": ("m2 s-2", "Reynolds stress <u'v'>"),
    "K": ("m2 s-2", "sub-grid kinetic energy (<u'u'> + <v'v'>)/2"),
}
_TRACER_UNITS = {
    "temperature": "K",
    "salinity": "g kg-1",
    "density": "kg m-3",
    "buoyancy": "m s-2",
    "tracer": None,
    "thickness": "m",
}
_STATISTICS = {
    "correlation": "Pearson correlation over time of diagnosed with predicted",
    "rank_correlation": "Spearman correlation over time of diagnosed with predicted",
    "correlation_mean": "area-weighted interior mean of the correlation",
    "rank_correlation_mean": "area-weighted interior mean of the rank correlation",
    "count": "snapshots in which both series have a value",
    "significant": "whether the correlation differs from zero at the 95 % level, by a block jackknife",
    "interior": "whether the cell's centre is at least the margin from the coast and open edges",
    "cells": "interior cells with a value",
    "variance_explained": "share of interior variance explained with one fitted constant",
    "variance_explained_published": "share of interior variance explained with the published coefficient",
    "variance_explained_held_out": "share of interior variance explained in blocks of time left out of the fit",
    "exponent": "p in |kappa| proportional to area^p",
    "kappa_per_area": "C in kappa = C area, fitted through the origin",
    "zb_scaling": "kappa_per_area in the convention of MOM6's ZB_SCALING",
    "null_slope_per_area": "slope_per_area of a source that is white noise",
    "null_correlation": "correlation_mean of a source that is white noise",
    "backscatter_share_diagnosed": "share of the gross energy transfer that goes to the resolved flow",
    "backscatter_share_predicted": "share of the closure's gross energy transfer that goes to the resolved flow",
    "collinear_with": "whether the closure was left out of the fit as collinear with the other",
    "used_in_fit": "whether the factor enters kappa_per_area and the exponent",
    "variance_explained_fit": "share of interior variance explained with kappa_per_area times the cell's area",
    "variance_explained_common": "variance_explained on the cells where all the closures have a value",
    "variance_explained_common_held_out": "variance_explained_held_out on the cells common to all the closures",
    "area_share": "share of the ocean's area in cells where both series have a value",
    "energy_share": "share of the ocean's kinetic energy in cells where both series have a value",
    "momentum_best_per_area": "the coefficient over the cell's area that best fits the advective source of u and v",
    "momentum_r2_best": "R2 for the advective source of u and v, with its time mean, at the best coefficient",
    "momentum_r2_published": "R2 for the advective source of u and v, with its time mean, as published",
    "momentum_cells": "interior cells where all the closures have a value; the mean of those for u and for v",
    "momentum_effective_cells": "number of equal cells that would constrain momentum_best as well as these do",
    "momentum_log_likelihood_gain": "mean Gaussian log-likelihood as published, minus that of a constant spread",
    "momentum_spread_coverage": "share of the eddy source of u and v within 1.96 predicted standard deviations",
    "momentum_area_share": "share of the ocean's area that lies in the scored cells",
    "energy_transfer_share_best": "the closure's mean energy transfer at momentum_best, over the diagnosed one",
    "energy_transfer_share_published": "the closure's mean energy transfer as published, over the diagnosed one",
    "scored": "whether the cell is in the interior and has a value",
    "coastal": "whether the cell has a value and lies within two coarse cells of land or a wall",
    "aspect_ratio": "area-weighted mean of the cell's width along y over its width along x",
    "momentum_r2": "R2 of the joint fit of all the closures to the advective source of u and v",
    "momentum_r2_held_out": "momentum_r2 in blocks of time that were left out of the fit",
    "momentum_r2_held_out_alone": "momentum_r2_held_out of each closure by itself",
    "selection_closure": "index of the closure that forward selection adds at each step; -1 if none is left",
    "selection_terms": "number of closures that forward selection keeps",
    "selection_r2": "momentum_r2 of the closures added up to each step",
    "selection_r2_held_out": "momentum_r2_held_out of the closures added up to each step",
    "discovered_r2": "momentum_r2 of the closures that forward selection keeps",
    "discovered_r2_held_out": "momentum_r2_held_out of the closures that forward selection keeps",
    "spacing_over_radius": "square root of the cell's area over the first baroclinic deformation radius",
}
_SLOPES = {
    "slope": "regression slope over time of diagnosed on predicted",
    "slope_mean": "area-weighted interior mean of the slope",
    "slope_pooled": "least-squares slope for the whole interior",
    "slope_quantile": "unweighted interior quantile of the slope",
    "kappa": "the closure's coefficient, from slope_mean",
    "momentum_best": "the coefficient that best fits the advective source of u and v",
}
_JOINT_COEFFICIENTS = {
    "momentum_coefficient": "each closure's coefficient in the joint fit to the advective source of u and v",
    "selection_coefficient": "momentum_coefficient in a fit of only the closures that forward selection keeps",
}
_IN_TARGET_UNITS = {
    "mean_diagnosed": "time mean of the diagnosed series",
    "mean_predicted": "time mean of the predicted series, at unit coefficient",
    "std_diagnosed": "standard deviation in time of the diagnosed series, pooled over the interior",
    "std_predicted": "standard deviation in time of the prediction at unit coefficient, pooled over the interior",
}
_OTHER = {
    "area": ("m2", "area-weighted mean area of the interior's cells"),
    "angle_diagnosed": ("radian", "angle from the x axis of the time-mean Reynolds stress ellipse"),
    "angle_predicted": (
        "radian",
        "angle from the x axis of the ellipse of minus the closure's time-mean stress",
    ),
}
_TARGET_UNITS = (
    "SI units, by target: s-2 for sources of vorticity, m s-2 for those of momentum, m2 s-3 for energy and "
    "backscatter, s-3 for enstrophy, m2 s-2 for stresses, a tracer's own times s-1 or m s-1 for its "
    "source or flux; a predicted one is that over the coefficient's units"
)


def scale_units(units: str, other: str | None, power: int = -1) -> dict[str, str]:
    """`units` times `other` to a power, as an attribute; none if `other` is not known."""
    if other is None:
        return {}
    powers = dict.fromkeys(("K", "g", "kg", "m", "s"), 0)
    for text, times in ((units, 1), (other, power)):
        for part in text.removeprefix("1").split():
            base = part.rstrip("-0123456789")
            powers[base] += times * int(part.removeprefix(base) or 1)
    return {"units": " ".join(base + str(n) * (n != 1) for base, n in powers.items() if n) or "1"}


def field_attrs(name: str, closures: tuple[Closure, ...]) -> dict[str, str]:
    if name in training.INPUTS:
        return {
            "units": "s-1",
            "long_name": f"{training.INPUTS[name][1]} of the coarse flow, at cell centres",
        }
    if name in _FIELDS:
        return dict(zip(("units", "long_name", "standard_name"), _FIELDS[name], strict=False))
    if found := re.fullmatch(rf"(?:(S|F|flux_[xyz])_)?({'|'.join(_TRACER_UNITS)})(?:_(.+))?", name):
        closure = next((c for c in closures if c.name == found[3]), None)
        return _tracer_attrs(found[1], found[2], found[3] == "vertical", closure)
    kind, _, rest = name.partition("_")
    quantity, _, tail = rest.partition("_")
    if kind == "S":
        part = f"{tail} part of the " if tail else ""
        return {"units": _SOURCE_UNITS[quantity], "long_name": f"{part}eddy source of {quantity}"}
    if kind == "std":
        return {"units": "m s-2", "long_name": f"standard deviation of the forcing of {quantity} by {tail}"}
    closure = next((c for c in closures if c.name == (tail if kind == "F" else rest)), closures[0])
    units, what = (
        (_SOURCE_UNITS[quantity], f"forcing of {quantity}") if kind == "F" else ("m2 s-2", f"stress {kind}")
    )
    return {**scale_units(units, closure.units), "long_name": f"{what} by {closure.name} at unit coefficient"}


def _tracer_attrs(kind: str | None, role: str, is_vertical: bool, closure: Closure | None) -> dict[str, str]:
    """`kind` is "S" for an eddy source, "F" for a forcing, "flux_x" or the like, or None for the tracer itself."""
    units = _TRACER_UNITS[role]
    if kind is None:
        attrs = {"units": "degC" if units == "K" else units} if units else {}
        return {"long_name": f"coarse {role}"} | attrs
    if kind == "S":
        what = f"{'vertical' if is_vertical else 'horizontal'} eddy source of {role}"
    else:
        what = f"forcing of {role}" if kind == "F" else f"sub-grid flux of {role} along {kind[-1]}"
    attrs = scale_units("s-1" if kind in ("S", "F") else "m s-1", units, 1)
    if closure is None:
        return attrs | {"long_name": what}
    attrs = attrs and scale_units(attrs["units"], closure.units)
    return attrs | {"long_name": f"{what} by {closure.name} at unit coefficient"}


def statistic_attrs(name: str, slope_units: str | None) -> dict[str, Any]:
    if name == "fit_verdict":
        return {
            "long_name": "whether the fit of kappa to area is usable, or why not",
            "flag_values": [verdict.value for verdict in Verdict],
            "flag_meanings": " ".join(verdict.name.lower() for verdict in Verdict),
        }
    if name.startswith("open_ocean_"):
        attrs = statistic_attrs(name.removeprefix("open_ocean_"), slope_units)
        return attrs | {"long_name": f"{attrs['long_name']}, in the open ocean"}
    base, _, end = name.rpartition("_")
    if end in ("low", "high"):
        long_name = f"{end} end of the 95 % interval of {base}"
        return statistic_attrs(base, slope_units) | {"long_name": long_name}
    if name in _JOINT_COEFFICIENTS:
        return {
            "long_name": _JOINT_COEFFICIENTS[name],
            "comment": "Over the cell's area if it is an area; see coefficient_units",
        }
    if name in _SLOPES:
        return {**scale_units("1", slope_units, 1), "long_name": _SLOPES[name]}
    if name == "slope_per_area":
        return {
            **scale_units("m-2", slope_units, 1),
            "long_name": "area-weighted interior mean of slope over area",
        }
    if name in _IN_TARGET_UNITS:
        return {"long_name": _IN_TARGET_UNITS[name], "comment": _TARGET_UNITS}
    units, long_name = _OTHER.get(name) or ("1", _STATISTICS[name])
    return {"units": units, "long_name": long_name}
