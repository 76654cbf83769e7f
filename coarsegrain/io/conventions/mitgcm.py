"""MITgcm: a run directory, the mnc package's NetCDF, or anything that xmitgcm or OceanSpy wrote."""

import math
from typing import Any

from coarsegrain.errors import InputError
from coarsegrain.io.conventions.convention import Convention, Reading, StatedFacts, VariableIndex
from coarsegrain.io.formats.variable import SourceVariable

_PRESSURES = "PH PHIHYD phiHyd PhHytave"
_OTHER_VISCOSITIES = ("viscahgrid", "viscahdfile", "viscahzfile", "viscahremax", "viscc2", "visca4", "viscc4")


def _recognise(files: VariableIndex) -> bool:
    return (
        files.mentions("MITgcm")
        or "MITgcm_version" in files.attrs
        or bool(files.dims & {"XG", "i_g", "Xp1"})
        or files.has("hFacC", "HFacC")
    )


def _facts(reading: Reading, u: SourceVariable) -> StatedFacts:
    attrs = reading.files.attrs
    if "inferred_time_step" in attrs:
        reading.assume(
            f"No namelist gives the time step, so {attrs['time_step']:g} s is inferred from the time and iteration "
            "in a .meta file. Override it with --time-step."
        )
    # Under exch2 the mnc package numbers the cells, but still labels the axes as metres or degrees.
    index_axes = "exch2_myFace" in u.part.attrs
    stated = attrs.get("namelists")
    if not stated or not isinstance(stated, dict):
        return StatedFacts(index_axes=index_axes, names={"pressure": f"PHIHYDcR {_PRESSURES}"})
    is_in_depth = str(stated.get("buoyancyrelation", "OCEANIC")).strip().upper() == "OCEANIC"
    if stated.get("usingcylindricalgrid") or not is_in_depth:
        raise InputError(
            f"The namelist of {u.part.name} sets up a cylindrical grid or pressure coordinates, "
            "which are not supported. Interpolate the output to depth levels on a Cartesian or spherical grid."
        )
    # A curvilinear grid's positions may be degrees or metres; the metrics tell.
    in_plane = None if stated.get("usingcurvilineargrid") else "m"
    units = "degrees" if stated.get("usingsphericalpolargrid") else in_plane
    constants = _constants(reading, stated, plane=units == "m") | {"time_step": attrs.get("time_step")}
    # The model's domain always wraps. Only land, or the package for open boundaries, closes it.
    is_open = stated.get("useobcs", "data.obcs" in attrs["listing"] and "data.pkg" not in attrs["listing"])
    period = stated.get("rotationperiod", 86164.0)
    return StatedFacts(
        viscosity=_viscosity(reading, stated),
        constants={name: value for name, value in constants.items() if value is not None},
        wraps=(not is_open and units == "m", not is_open),
        walls=(not is_open, not is_open),
        coordinate_units=units,
        f_of_latitude=stated.get("selectcorimap") != 3,
        index_axes=index_axes,
        names={"pressure": _pressures(reading, stated)},
        rotation=stated.get("omega", 2 * math.pi / period if period else 0.0),
        radius=stated.get("rsphere", 6.37e6),
    )


def _pressures(reading: Reading, stated: dict[str, Any]) -> str:
    """The names of the variables that hold the pressure at a fixed depth in this run."""
    present = [name for name in _PRESSURES.split() if reading.files.has(name)]
    if present and stated.get("nonhydrostatic"):
        reading.warn(
            f"The run is non-hydrostatic, and {present[0]} is only the hydrostatic part of the pressure."
        )
    if stated.get("select_rstar", 0) < 1 or stated.get("nonlinfreesurf", 0) < 4:
        return _PRESSURES
    if present and (reading.chosen("pressure") in present or not reading.files.has("PHIHYDcR")):
        outcome = "It is read anyway" if reading.chosen("pressure") in present else "No pressure is read"
        reading.warn(
            f"Under r* (select_rStar, nonlinFreeSurf=4) {present[0]} lies on levels that move with the surface, "
            f"so its gradient is not the pressure force. {outcome}. Write the diagnostic PHIHYDcR instead."
        )
    return "PHIHYDcR"


def _viscosity(reading: Reading, stated: dict[str, Any]) -> float | None:
    if reading.settings.viscosity is not None:
        return None
    if not stated.get("momviscosity", True):
        return 0.0
    others = [
        name for name, value in stated.items()
        if name.startswith(_OTHER_VISCOSITIES) and value and not name.endswith(("max", "min"))
    ]  # fmt: skip
    if others:
        reading.warn(
            f"The namelist also sets {', '.join(others)}, but the viscous terms use only the constant viscAh."
        )
    # viscAh is only the default of the two that the model applies: to divergence, and to vorticity.
    of_divergence, of_vorticity = (stated.get(name, stated.get("viscah")) for name in ("viscahd", "viscahz"))
    if of_divergence is None and of_vorticity is None:
        return None
    of_divergence, of_vorticity = of_divergence or 0.0, of_vorticity or 0.0
    if min(of_divergence, of_vorticity) < 0:
        raise InputError("viscAh in the namelist 'data' is negative. Correct it, or set --viscosity.")
    if of_divergence != of_vorticity:
        reading.warn(
            f"viscAhD is {of_divergence:g} m²/s and viscAhZ is {of_vorticity:g}. The viscous terms use viscAhZ, "
            "which acts on vorticity, so they differ from the model's for divergent flow. Override it with --viscosity."
        )
    if of_vorticity and stated.get("no_slip_sides", True):
        reading.assume(
            "The model has no-slip walls, but the viscous terms do not include their drag on adjacent cells."
        )
    return float(of_vorticity)


def _constants(reading: Reading, stated: dict[str, Any], plane: bool) -> dict[str, Any]:
    """The namelist's physical constants, with the model's defaults for those that it leaves out."""
    equation = str(stated.get("eostype", "LINEAR")).strip().upper()
    rho_nil = stated.get("rhonil", 999.8)
    density = stated.get("rhoconst", rho_nil)
    if min(rho_nil, density) <= 0:
        raise InputError("rhoNil or rhoConst in the namelist 'data' is not positive. Correct the namelist.")
    constants = {
        "gravity": stated.get("gravity", 9.81),
        "reference_density": density,
        "equation_of_state": equation,
    }
    if equation == "LINEAR":
        # The model multiplies its coefficients by rhoNil, and divides the density by rhoConst.
        constants |= {
            "thermal_expansion": stated.get("talpha", 2e-4) * (rho_nil / density),
            "haline_contraction": stated.get("sbeta", 7.4e-4) * (rho_nil / density),
        }
    if not stated.get("usecoriolis", True):
        return constants | {"f0": 0.0, "beta": 0.0}
    if (choice := stated.get("selectcorimap", -1)) == -1:
        # Older versions chose by switches.
        choice = 0 if stated.get("useconstantf") else 1 if plane or stated.get("usebetaplanef") else 2
    if choice == 3 and not (reading.find("coriolis") or reading.settings.f0 is not None):
        reading.warn(
            "The run read f from files of its own (selectCoriMap=3), which are not among the output. "
            "Name a map of it with --variables coriolis=NAME, or set --f0 and --beta."
        )
    if choice in (0, 1):
        defaults = {"f0": 1e-4, "beta": 1e-11} if choice else {"f0": 1e-4}
        for name, default in defaults.items():
            constants[name] = float(stated.get(name, default))
            if name not in stated and getattr(reading.settings, name) is None:
                reading.assume(f"The namelist does not set {name}, so its default, {default:g}, is used.")
    return constants


MITGCM = Convention(
    title="MITgcm",
    recognise=_recognise,
    pairs="U,V UVEL,VVEL uVeltave,vVeltave UVELMASS,VVELMASS UE_VEL_C,VN_VEL_C EVEL,NVEL",
    east_north="UE_VEL_C EVEL",
    stagger="C",
    side="sw",
    length="m",
    names={
        "x_corner": "XG",
        "y_corner": "YG",
        "x": "XC",
        "y": "YC",
        "dx": "dxF",
        "dy": "dyF",
        "area": "rA RAC",
        "dx_u": "dxC",
        "dy_u": "dyG",
        "dx_v": "dxG",
        "dy_v": "dyC",
        "area_corner": "rAz",
        "coriolis": "fCori",
        "mask": "hFacC maskC Depth",
        "open_fraction": "hFacC",
        "open_u": "hFacW",
        "open_v": "hFacS",
        "floor": "Depth",
        "depth": "Z RC",
        "thickness": "drF",
        "pressure": _PRESSURES,
        "temperature": "THETA T Temp Ttave",
        "salinity": "SALT S Stave",
        "w": "W WVEL wVeltave WVELMASS",
    },
    facts=_facts,
)
