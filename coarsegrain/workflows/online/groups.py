"""What `online.zarr` holds."""

from collections.abc import Sequence

import numpy as np

from coarsegrain.io.store import Group, NewArray
from coarsegrain.models.qg.climate.scores import pooled
from coarsegrain.models.qg.climate.spectra import TERMS, SineRings
from coarsegrain.models.qg.climate.statistics import BLOCKS, Climate, Energetics, frequencies, sections
from coarsegrain.models.qg.inversion import VerticalModes
from coarsegrain.models.qg.settings import DAY, YEAR, GyreSettings
from coarsegrain.workflows.online.cases import Case
from coarsegrain.workflows.online.offline import Fit
from coarsegrain.workflows.online.reference import Reference
from coarsegrain.workflows.online.runs import Run, Statistics
from coarsegrain.workflows.online.table import Row

SV = "1e6 m3 s-1"
# name: (units, long name)
_COLUMNS = {
    "closure": ("1", "closure; none is a control run"),
    "coefficient": (
        "1",
        "coefficient over the cell's area, or in SI units if it does not have units of area",
    ),
    "factor": ("1", "coarse spacing over the fine one"),
    "spacing": ("m", "coarse spacing"),
    "origin": ("1", "where the coefficient came from"),
    "viscosity": ("m2 s-1", "Laplacian viscosity"),
    "hyperviscosity": ("m4 s-1", "constant biharmonic viscosity"),
    "smagorinsky": ("1", "coefficient of biharmonic Smagorinsky friction"),
    "verdict": ("1", "mean flow against the control runs"),
    "verdict_note": ("1", "why a gain in the mean flow is not called better"),
    "energy_verdict": ("1", "eddy kinetic energy against the control runs"),
    "energy_verdict_note": ("1", "why a gain in eddy kinetic energy is not called better"),
    "eke_gain": ("1", "fall in |ln eke_ratio| from that of the control run with the same friction"),
    "eke_gain_tuned": ("1", "fall in |ln eke_ratio| from that of the control run with the least error"),
    "similarity_mean_error_tuned": (
        "1",
        "similarity of mean error against the control run with the least error",
    ),
    "blew_up_day": ("day", "day by which the run, or its first member to do so, blew up"),
    "mean_error": (SV, "rms error of the top layer's time-mean transport"),
    "eke_ratio": ("1", "top layer's eddy kinetic energy over the fine run's"),
    "variance_error": ("1e12 m6 s-2", "rms error of the variance in time of the top layer's transport"),
    "subtropical_transport": (SV, "largest time-mean transport of the top layer"),
    "subpolar_transport": (SV, "least time-mean transport of the top layer"),
    "jet_latitude": ("m", "distance from the southern wall at which the jet leaves the western one"),
    "scheme": ("1", "offline scheme"),
    "correlation": ("1", "offline correlation_mean"),
    "variance_explained": ("1", "offline share of variance explained"),
}
_ENDINGS = {
    "_low": "lower end of the 95 % interval of the",
    "_high": "upper end of the 95 % interval of the",
    "_noise": "difference between the halves of the fine run in the",
    "_reference": "fine run's",
}
_CELLS, _NODES = ("y_centre", "x_centre"), ("y", "x")
# name: (dimensions, units, long name)
_FIELDS = {
    "transport": (_NODES, SV, "top layer's time-mean transport"),
    "transport_variance": (_NODES, "1e12 m6 s-2", "variance in time of the top layer's transport"),
    "q": (_NODES, "s-1", "top layer's potential vorticity in the last snapshot"),
    "eke_spread": (_CELLS, "m2 s-2", "standard deviation in time of the top layer's eddy kinetic energy"),
    "section_energy": (("section", "y_centre"), "m2 s-2", "top layer's time-mean kinetic energy"),
    "section_stress": (("section", "y_centre"), "m s-2", "divergence of the top layer's eddy flux of u"),
    "frequency_spectrum": (("frequency",), "m2 s-1", "top layer's kinetic energy per unit of frequency"),
    "spectrum": (("layer", "wavenumber"), "m2 s-2", "kinetic energy in each ring of wavenumber"),
    "budget": (("term", "wavenumber"), "m2 s-3", "tendency of the total energy in each ring of wavenumber"),
    "energy": ((), "m2 s-2", "kinetic and available potential energy, as a mean over the volume"),
}


def scores(rows: Sequence[Row], reference: Reference, coarse: Run) -> Group:
    variables = {name: _column(name, [row[name] for row in rows], "row") for name in rows[0]}
    fine = reference.run.settings
    modes = VerticalModes(fine.layer_thickness, fine.reduced_gravity, fine.f0)
    attrs = {
        "title": "Closures in the coarse gyre, scored against the fine one",
        "blocks": BLOCKS,
        "members": coarse.members,
        "years": len(coarse.kept) * reference.interval / YEAR,
        "reference_years": reference.years,
        "reference_spacing": fine.spacing,
        "deformation_radii": (modes.eigenvalues[1:] ** -0.5).tolist(),
    }
    layer = NewArray.of("layer", np.arange(fine.shape[0]), units="1", long_name="layer, from the top")
    return Group(variables, {"layer": layer}, attrs)


def offline(fits: Sequence[tuple[int, Fit]], name: str) -> Group:
    columns = {key: [getattr(fit, key) for _, fit in fits] for key in Fit._fields}
    columns["factor"] = [factor for factor, _ in fits]
    return Group(
        {key: _column(key, values, "fit") for key, values in columns.items()}, attrs={"source": name}
    )


def figures(
    cases: Sequence[Case], outcomes: Sequence[Statistics | float], fine: Statistics, reference: Reference
) -> dict[str, Group]:
    """`fine` on its own grid; and at each factor, the `reference` on the coarse nodes and the `runs` that ended."""
    groups = {"fine": _group(reference.run.settings, reference, fine.energetics._asdict())}
    for factor in reference.run.views:
        settings = reference.run.seen_at(factor)
        groups[f"n{factor}/reference"] = _group(settings, reference, _fields(settings, fine.climates[factor]))
        ended = {
            row: _fields(settings, outcome.climates[1], outcome.energetics)
            for row, (case, outcome) in enumerate(zip(cases, outcomes, strict=True))
            if case.factor == factor and isinstance(outcome, Statistics)
        }
        if ended:
            stacked = {name: np.array([fields[name] for fields in ended.values()]) for name in _FIELDS}
            groups[f"n{factor}/runs"] = _group(settings, reference, stacked, list(ended))
    return groups


def _column(name: str, values: Sequence[object], dimension: str) -> NewArray:
    ending = next((ending for ending in _ENDINGS if name.endswith(ending)), "")
    score = name.removesuffix(ending)
    quantity = score.removeprefix("similarity_").removesuffix("_by_layer").replace("_", " ")
    units, long_name = _COLUMNS.get(
        score, ("1", f"similarity of {quantity}: 1 for the fine run, 0 for its control")
    )
    dims = (dimension, "layer") if score.endswith("_by_layer") else (dimension,)
    return NewArray.of(dims, values, units=units, long_name=f"{_ENDINGS.get(ending, '')} {long_name}".strip())


def _fields(settings: GyreSettings, climate: Climate, own: Energetics | None = None) -> dict[str, np.ndarray]:
    whole = pooled(climate, np.arange(BLOCKS), settings)
    planetary = settings.beta * (np.arange(settings.nodes)[:, None] * settings.spacing - settings.width / 2)
    fields = {name: values for name, values in climate._asdict().items() if name in _FIELDS}
    return fields | {
        "transport": whole.transport,
        "transport_variance": whole.variance,
        "q": np.pad(climate.q, 1, constant_values=np.nan) + planetary,
        "spectrum": np.average(climate.spectrum, axis=0, weights=climate.count),
        **({"budget": own.budget, "energy": own.energy} if own else {}),
    }


def _group(
    settings: GyreSettings, reference: Reference, fields: dict[str, np.ndarray], rows: Sequence[int] = ()
) -> Group:
    variables = {}
    for name, values in fields.items():
        dims, units, long_name = _FIELDS[name]
        variables[name] = NewArray.of(("run",) * bool(rows) + dims, values, units=units, long_name=long_name)
    nodes = np.arange(settings.nodes) * settings.spacing
    centres = nodes[1:] - settings.spacing / 2
    rings = SineRings(settings.nodes, settings.spacing)
    axes = {
        "run": (np.array(rows), "1", "row of the table"),
        "section": (sections(settings), "m", "distance from the western wall"),
        "frequency": (frequencies(reference.run.window, reference.interval * DAY), "s-1", "frequency"),
        "wavenumber": (rings.wavenumber, "radian m-1", "total wavenumber"),
        "term": (np.array(TERMS), "1", "term of the budget"),
    }
    for axis, wall in (("x", "western"), ("y", "southern")):
        axes[axis] = (nodes, "m", f"distance of the node from the {wall} wall")
        axes[f"{axis}_centre"] = (centres, "m", f"distance of the cell from the {wall} wall")
    used = {dim for variable in variables.values() for dim in variable.dims}
    coords = {
        dim: NewArray.of(dim, values, units=units, long_name=long_name)
        for dim, (values, units, long_name) in axes.items()
        if dim in used
    }
    return Group(variables, coords)
