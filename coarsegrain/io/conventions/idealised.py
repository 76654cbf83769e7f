"""The conventions of the models that are mostly run in idealised domains."""

import re

from coarsegrain.io.conventions.convention import Convention, Reading, StatedFacts, VariableIndex
from coarsegrain.io.formats.variable import SourceVariable, numbers


def _is_oceananigans(files: VariableIndex) -> bool:
    has_its_axes = any(re.fullmatch(r"[xyλφ](F|_[acf]{3})", dim) for dim in files.dims)
    return has_its_axes or "Oceananigans" in files.attrs


def _oceananigans_facts(reading: Reading, u: SourceVariable) -> StatedFacts:
    """A bounded axis has one more face than cells; a periodic one has as many."""
    variables = {name: same[0] for name, same in reading.files.variables.items()} | u.part.variables

    def wraps(pattern: str) -> bool:
        shapes = [axis.shape for name, axis in variables.items() if re.fullmatch(pattern, name)]
        return len(shapes) > 1 and len(set(shapes)) == 1

    return StatedFacts(wraps=(wraps(r"y[CF]|[yφ]_a[cf]a"), wraps(r"x[CF]|[xλ]_[cf]aa")))


# Oceananigans' NetCDF, with the older names (xC, xF) or the newer (x_caa, x_faa, λ_caa).
OCEANANIGANS = Convention(
    title="Oceananigans",
    recognise=_is_oceananigans,
    pairs="u,v",
    stagger="C",
    side="sw",
    length="m",
    may_overlap=True,
    may_have_halos=True,
    upward=True,
    names={
        "x": "λ_cca",
        "y": "φ_cca",
        "mask": "inactive_nodes_ccc peripheral_nodes_ccc immersed_boundary_mask_ccc",
        "interfaces": "zF z_aaf",
        "temperature": "T",
        "salinity": "S",
        "buoyancy": "b",
        "w": "w",
    },
    facts=_oceananigans_facts,
)


def _is_pyqg(files: VariableIndex) -> bool:
    return any(str(name).startswith("pyqg:") for name in files.attrs) or files.mentions("pyqg")


def _pyqg_facts(reading: Reading, u: SourceVariable) -> StatedFacts:
    stated = {"beta": "pyqg:beta", "time_step": "pyqg:dt"}
    constants = {
        name: value for name, key in stated.items() for value in numbers(reading.files.attrs.get(key))
    }
    return StatedFacts(constants=constants, wraps=(True, True), coordinate_units="m")


# pyqg: doubly periodic layers. Its axes say "grid point" and hold metres; u and v are anomalies.
PYQG = Convention(
    title="pyqg",
    recognise=_is_pyqg,
    pairs="ufull,vfull u,v",
    length="m",
    levels="layer",
    names={"q": "q", "streamfunction": "p"},
    q_kind="anomaly",
    facts=_pyqg_facts,
)


def _qg_facts(reading: Reading, u: SourceVariable) -> StatedFacts:
    attrs = reading.files.attrs
    if attrs.get("complete", True) in (False, "false", "False"):
        reading.warn(f"The simulation in {u.part.name} has not finished, so its record is partial.")
    stated = {
        name: n for name in ("viscosity", "y0", "f0", "beta", "time_step") for n in numbers(attrs.get(name))
    }
    return StatedFacts(
        viscosity=stated.pop("viscosity", None),
        y0=stated.pop("y0", 0.0),
        constants={**stated, "reduced_gravity": numbers(attrs.get("reduced_gravity"))},
        has_land=False,
        coordinate_units="m",
    )


# The store that `coarsegrain simulate` writes: a closed basin on a C-grid, with every face present.
QG = Convention(
    title="coarsegrain QG",
    recognise=lambda files: str(files.attrs.get("source")) == "coarsegrain-qg",
    pairs="u,v",
    stagger="C",
    side="sw",
    length="m",
    levels="layer",
    names={
        "depth": "depth",
        "thickness": "thickness",
        "streamfunction": "psi",
        **{name: name for name in ("q", "pressure", "q_forcing", "q_dissipation")},
    },
    q_kind="total",
    facts=_qg_facts,
)
