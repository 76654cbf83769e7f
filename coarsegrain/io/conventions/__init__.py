"""One convention for each family of models. The first that recognises the input reads it."""

from coarsegrain.io.conventions.convention import Convention, VariableIndex
from coarsegrain.io.conventions.idealised import OCEANANIGANS, PYQG, QG
from coarsegrain.io.conventions.mitgcm import MITGCM
from coarsegrain.io.conventions.realistic import CF, HYCOM, MOM5, MOM6, NEMO, POP, ROMS

CONVENTIONS = {
    "qg": QG,
    "pyqg": PYQG,
    "pop": POP,
    "roms": ROMS,
    "mom5": MOM5,
    "mom6": MOM6,
    "oceananigans": OCEANANIGANS,
    "mitgcm": MITGCM,
    "nemo": NEMO,
    "hycom": HYCOM,
    "cf": CF,
}


def recognise(files: VariableIndex, model: str | None) -> Convention:
    if model is not None:
        return CONVENTIONS[model]
    return next(convention for convention in CONVENTIONS.values() if convention.recognise(files))
