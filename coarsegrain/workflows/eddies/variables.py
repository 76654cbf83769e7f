"""What `eddies.zarr` holds: each variable's units, its long name, and what the input must offer for it."""

import math
from collections.abc import Mapping
from typing import Any, NamedTuple

HISTOGRAMS = {"gamma_m": 1.0, "gamma_b": 1.0, "lambda": math.pi / 2}  # each from 0 to this


class Variable(NamedTuple):
    units: str
    long_name: str
    needs: str = ""  # words of `Inputs.has`
    dtype: str = "float64"
    flags: str = ""

    @property
    def attrs(self) -> dict[str, Any]:
        if not self.flags:
            return {"units": self.units, "long_name": self.long_name}
        values = list(range(len(self.flags.split())))
        return {"long_name": self.long_name, "flag_values": values, "flag_meanings": self.flags}


def stored(entries: Mapping[str, Variable], has: set[str]) -> dict[str, Variable]:
    return {name: entry for name, entry in entries.items() if has.issuperset(entry.needs.split())}


B, N2, F = "buoyancy", "stratification", "stratification coriolis"
ENERGY, KAPPA, SPEED, FLUX = "m2 s-2", "m2 s-1", "m s-1", "m2 s-3"
AXES = (("x", "u"), ("y", "v"))

_WET = Variable("1", "the land mask", dtype="int8", flags="land water")

MAPS = {
    "geometry": {
        "wet": _WET,
        "count": Variable("1", "snapshots used", dtype="int32"),
        **{f"{u}_mean": Variable(SPEED, f"time-mean velocity along {x}") for x, u in AXES},
        "eke": Variable(ENERGY, "eddy kinetic energy K"),
        "M": Variable(ENERGY, "Reynolds stress (u'u' - v'v')/2, opposite in sign to Marshall et al. (2012)"),
        "N": Variable(ENERGY, "Reynolds stress u'v'"),
        "gamma_m": Variable("1", "momentum anisotropy"),
        "phi_m": Variable("rad", "direction of the variance ellipse's major axis, from the grid's x axis"),
        "enstrophy": Variable("s-2", "eddy enstrophy q'q'/2"),
        **{f"{u}b": Variable(FLUX, f"eddy buoyancy flux along {x}", B) for x, u in AXES},
        "gamma_b": Variable("1", "buoyancy anisotropy", B),
        "phi_b": Variable("rad", "direction of the eddy buoyancy flux, from the grid's x axis", B),
        "epe": Variable(ENERGY, "eddy potential energy P", N2),
        "energy": Variable(ENERGY, "eddy energy E = K + P", N2),
        "lambda": Variable("rad", "energy partition angle atan sqrt(P/K)", N2),
        "gamma_e": Variable("1", "net anisotropy", N2),
        "gamma_t": Variable("1", "vertical eccentricity", N2),
        "phi_t": Variable("rad", "vertical tilt angle", N2),
        "alpha": Variable("1", "eddy efficiency gamma_b sin(2 lambda)", N2),
        "kappa": Variable(KAPPA, "implied diffusivity alpha E sqrt(Ri)/|f|", N2),
        "enstrophy_per_energy": Variable("m-2", "eddy enstrophy over eddy energy", N2),
        "R": Variable(ENERGY, "eddy form stress |f| u'b'/N0^2", F),
        "S": Variable(ENERGY, "eddy form stress |f| v'b'/N0^2", F),
        "richardson": Variable("1", "Richardson number of the mean thermal wind", F),
        "coriolis": Variable("s-1", "Coriolis parameter in R, S and the Richardson number", F),
    },
    "gm_redi": {
        "wet": _WET,
        "mask": Variable(
            "1",
            "why kappa_gm has no value",
            dtype="int8",
            flags="has_value land_edge_or_no_data weak_stratification weak_gradient",
        ),
        "b_mean": Variable("m s-2", "time-mean buoyancy, but for a constant on each level"),
        **{f"b_{x}": Variable("s-2", f"derivative of mean buoyancy along {x}") for x in "xyz"},
        **{f"slope_{x}": Variable("1", f"mean isopycnal slope along {x}") for x in "xy"},
        **{f"psi_{x}": Variable(KAPPA, f"eddy-induced streamfunction {u}'b'/b_z") for x, u in AXES},
        **{f"{u}_bolus": Variable(SPEED, f"eddy-induced velocity along {x}") for x, u in (*AXES, ("z", "w"))},
        **{f"{u}_residual": Variable(SPEED, f"mean plus eddy-induced velocity along {x}") for x, u in AXES},
        "w_residual": Variable(SPEED, "mean plus eddy-induced velocity along z", "w"),
        "kappa_gm": Variable(KAPPA, "GM diffusivity, from the down-gradient buoyancy flux"),
        "kappa_gm_across": Variable(
            KAPPA, "antisymmetric diffusivity, from the flux along buoyancy contours"
        ),
        **{
            f"redi_{entry}": Variable("1", f"entry {entry} of the symmetric Redi tensor, at unit diffusivity")
            for entry in ("xx", "xy", "xz", "yy", "yz", "zz")
        },
        "redi_small_slope_zz": Variable(
            "1", "entry zz of the small-slope Redi tensor; xz and yz are the slopes"
        ),
        **{f"skew_{x}z": Variable(KAPPA, f"entry {x}z of GM's antisymmetric tensor") for x in "xy"},
        "wb": Variable(FLUX, "upward eddy buoyancy flux", "w"),
        "diapycnal_flux": Variable(FLUX, "eddy buoyancy flux through the mean isopycnal, upward", "w"),
        "diapycnal_share": Variable("1", "share of the eddy buoyancy flux that crosses isopycnals", "w"),
        "kappa_redi": Variable(KAPPA, "the tracer's along-isopycnal diffusivity", "tracer"),
        "kappa_redi_across": Variable(
            KAPPA, "the tracer's antisymmetric along-isopycnal diffusivity", "tracer"
        ),
    },
    "backscatter": {
        "wet": _WET,
        "count": Variable("1", "snapshots used for the forcing", dtype="int32"),
        "forcing_mean": Variable("s-2", "time-mean eddy forcing"),
        "forcing_std": Variable("s-2", "standard deviation of the transient eddy forcing"),
        "q_large_mean": Variable("s-1", "time mean of the large-scale anomaly of q"),
        "q_large_std": Variable("s-1", "standard deviation of the large-scale q"),
        "covariance_transient": Variable("s-3", "covariance in time of the forcing with the large-scale q"),
        "energy": Variable(ENERGY, "energy of the eddies that the running box splits off"),
        "jet": Variable(
            "1", "the quarter of the area with most eddy energy", dtype="int8", flags="outside inside"
        ),
        "snapshot_q_large": Variable("s-1", "large-scale anomaly of q at the last snapshot"),
        "snapshot_q_eddy": Variable("s-1", "eddy part of q at the last snapshot"),
        "snapshot_forcing_transient": Variable("s-2", "transient eddy forcing at the last snapshot"),
        **{f"{u}q": Variable("m s-2", f"eddy flux of q along {x}, about the mean") for x, u in AXES},
        **{f"q_{x}": Variable("m-1 s-1", f"derivative of mean q along {x}") for x in "xy"},
        "kappa_along": Variable(KAPPA, "symmetric diffusivity of q, from the flux along its mean gradient"),
        "kappa_across": Variable(
            KAPPA, "antisymmetric diffusivity of q, from the flux across its mean gradient"
        ),
    },
}


def _cells(which: str, needs: str = "") -> Variable:
    return Variable("1", f"cells {which}", needs, "int64")


def _with_interval(name: str, variable: Variable) -> dict[str, Variable]:
    ends = {
        f"{name}_{end}": Variable(
            variable.units, f"{end} end of the 95 % interval of {name}", f"{variable.needs} blocks"
        )
        for end in ("low", "high")
    }
    return {name: variable, **ends}


_EVERY_PART = {
    "cells": _cells("of water"),
    "cells_with_gaps": _cells("of water that lack some snapshots"),
    "open_edge_share": Variable("1", "share of the grid's rim through which water flows"),
    "eke_change": Variable("1", "trend of eddy kinetic energy over the record, over its mean", "blocks"),
    "velocity_trend_share": Variable("1", "share of the variance of velocity in a trend", "blocks"),
    "buoyancy_trend_share": Variable("1", "share of the variance of buoyancy in a trend", f"{B} blocks"),
}
_STRATIFICATION = {
    "n2": Variable("s-2", "N0^2, the level's mean of b_z", N2),
    "cells_weak_stratification": _cells("masked for unstable or weak stratification", N2),
}
PROFILES = {
    "geometry": {
        **_EVERY_PART,
        **_STRATIFICATION,
        "eke_mean": Variable(ENERGY, "area mean of the eddy kinetic energy"),
        "epe_mean": Variable(ENERGY, "area mean of the eddy potential energy", N2),
        **_with_interval("alpha_mean", Variable("1", "area mean of alpha", N2)),
        "gamma_m_peak": Variable("1", "peak of the histogram of gamma_m"),
        "gamma_b_peak": Variable("1", "peak of the histogram of gamma_b", B),
        "lambda_peak": Variable("rad", "peak of the histogram of lambda", N2),
    },
    "gm_redi": {
        **_EVERY_PART,
        **_STRATIFICATION,
        "cells_weak_gradient": _cells("stratified, but masked for a weak buoyancy gradient"),
        "cells_weak_tracer_gradient": _cells("masked for a weak tracer gradient", "tracer"),
        **_with_interval("kappa_gm_profile", Variable(KAPPA, "GM diffusivity fitted over the level")),
        **_with_interval(
            "kappa_redi_profile",
            Variable(KAPPA, "along-isopycnal diffusivity fitted over the level", "tracer"),
        ),
        "diapycnal_share_profile": Variable(
            "1", "share of the level's net buoyancy flux that crosses isopycnals", "w"
        ),
    },
    "backscatter": {
        **_EVERY_PART,
        "cells_weak_q_gradient": _cells("masked for a weak gradient of q"),
        **_with_interval(
            "kappa_along_profile", Variable(KAPPA, "symmetric diffusivity of q fitted over the level")
        ),
        **{
            f"jet_{measure}_{part}": Variable(
                units, f"{measure} of the {part} forcing with large-scale q, in the jet"
            )
            for measure, units in (("covariance", "s-3"), ("correlation", "1"))
            for part in ("mean", "transient")
        },
        "forcing_energy_correlation": Variable("1", "correlation of forcing_std with energy, in the jet"),
        "forcing_total_energy_correlation": Variable(
            "1", "correlation of forcing_std with the energy of all departures from the mean, in the jet"
        ),
    },
}
TOTALS = {
    **_with_interval(
        "kappa_gm_volume", Variable(KAPPA, "GM diffusivity fitted over the volume of the chosen levels")
    ),
    **_with_interval(
        "kappa_redi_volume",
        Variable(KAPPA, "along-isopycnal diffusivity fitted over that volume", "tracer"),
    ),
}
