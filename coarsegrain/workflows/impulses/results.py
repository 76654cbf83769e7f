"""The contents of `impulses.zarr`: the equivalent fluxes, their divergence and the diffusivities."""

from collections.abc import Iterator, Mapping

import numpy as np
import xarray as xr

from coarsegrain.engine.job import Chunks, Files, Saved
from coarsegrain.grid.flow import Array
from coarsegrain.io.store import Group, NewArray
from coarsegrain.models.qg.forcing.backscatter import STORE
from coarsegrain.models.qg.linear.impulse import gradient, window_reach
from coarsegrain.models.qg.linear.jet import western_profile
from coarsegrain.models.qg.output import coordinates
from coarsegrain.physics.eddy import transport
from coarsegrain.physics.eddy.geometry import Maps
from coarsegrain.settings.eddies import EddySettings
from coarsegrain.workflows.impulses.experiment import Experiment
from coarsegrain.workflows.impulses.tasks import EXAMPLES, JET_SPEEDS, JET_WIDENINGS, fitted_jet, jet_key

MAP = ("layer", "y", "x")
# name: (units, long name). "Unit" means for an impulse of amplitude 1, so without its s⁻², or their square.
VARIABLES = {
    "x": ("m", "distance from the western wall"),
    "y": ("m", "distance from the southern wall"),
    "x_offset": ("m", "distance east of the impulse"),
    "y_offset": ("m", "distance north of the impulse"),
    "unit_flux_x": ("m s2", "eastward equivalent flux of q, for unit amplitude"),
    "unit_flux_y": ("m s2", "northward equivalent flux of q, for unit amplitude"),
    "amplitude": ("s-2", "standard deviation of the eddy forcing in the top layer"),
    "flux_x": ("m s-2", "eastward equivalent flux of q"),
    "flux_y": ("m s-2", "northward equivalent flux of q"),
    "flux_along": ("m s-2", "equivalent flux up the gradient of mean q"),
    "flux_across": ("m s-2", "equivalent flux to the left of the gradient of mean q"),
    "divergence": ("s-2", "divergence of the equivalent flux of q"),
    "kappa_along": ("m2 s-1", "diffusivity along the gradient of mean q"),
    "kappa_across": ("m2 s-1", "diffusivity across the gradient of mean q"),
    "q_x": ("m-1 s-1", "eastward gradient of mean q"),
    "q_y": ("m-1 s-1", "northward gradient of mean q, with beta"),
    "u_mean": ("m s-1", "mean eastward velocity"),
    "v_mean": ("m s-1", "mean northward velocity"),
    "jet": ("1", "whether the impulse lies in the quarter of the basin with most eddy energy"),
    "late_share": ("1", "share of the footprint that arises in the last sixth of the time"),
    "growth": ("1", "size of q' at the end, over the most that the forcing alone could give"),
    "swamped": ("1", "whether the growth of the mean flow's instabilities swamps the footprint"),
    "footprint": ("s2", "time mean of -J(psi', q'), for unit amplitude"),
    "psi": ("m2 s-1", "mean streamfunction"),
    "psi_end": ("m2 s", "streamfunction of the response at the end, for unit amplitude"),
    "example": ("1", "the kind of mean flow at the impulse"),
    "impulse_x": ("m", "distance of the impulse from the western wall"),
    "impulse_y": ("m", "distance of the impulse from the southern wall"),
    "speed": ("m s-1", "speed of the idealised jet in the top layer"),
    "width": ("m", "width of the idealised jet's eastward core"),
    "reversal_speed": ("m s-1", "speed at which the top layer's flux across the jet turns negative"),
    "profile": ("m s-1", "mean eastward velocity over the western half of the basin"),
    "fitted_profile": ("m s-1", "eastward velocity of the fitted jet"),
    "fitted_speed": ("m s-1", "speed on the axis of the fitted jet"),
    "fitted_width": ("m", "width of the fitted jet's eastward core"),
    "fitted_decay": ("1", "decay of the fitted jet over one width"),
    "fitted_axis": ("m", "distance of the fitted jet from the southern wall"),
}


def stored(
    job: Experiment, results: Mapping[str, Saved], found: Mapping[str, xr.Dataset]
) -> tuple[Files, Iterator[Chunks]]:
    gyre, points = job.gyre, job.asked.points
    layers = {
        name: NewArray.of(dim, values, **{"units": "1", **attrs})
        for name, (dim, values, attrs) in coordinates(gyre).items()
        if dim == "layer"
    }
    attrs = {"radius": job.asked.radius, "duration_days": job.asked.duration, "basin_width": gyre.width}
    groups = {
        name: Group(_arrays(group.data_vars), layers | _arrays(group.coords), attrs | group.attrs)
        for name, group in found.items()
    }
    reach = window_reach(min(job.asked.radius, gyre.width / 4), gyre.spacing)
    offsets = np.arange(-reach, reach + 1) * gyre.spacing
    around = _arrays(xr.Dataset(coords={"y_offset": offsets, "x_offset": offsets}).coords)
    row = (len(gyre.layer_thickness), 1, points, len(offsets), len(offsets))
    dims, shape = ("layer", "y", "x", *around), (row[0], points, *row[2:])
    footprints = NewArray(dims, shape, row, attrs=_attrs("footprint"))
    groups["footprints"] = Group({"footprint": footprints}, {**groups["fluxes"].coords, **around}, attrs)

    def rows_of_footprints() -> Iterator[Chunks]:
        """A row of impulses at a time, since all their windows together may not fit in memory."""
        for j in range(points):
            values = np.full(row, np.nan)
            for i in range(points):
                impulse = job.impulse(job.nodes[j], job.nodes[i])
                rows, columns = (
                    slice(part.start - at + reach, part.stop - at + reach)
                    for part, at in zip(impulse.window(gyre), (impulse.row, impulse.column), strict=True)
                )
                values[:, 0, i, rows, columns] = results[f"impulse-{j}-{i}"]["window"]
            yield Chunks(f"{STORE}/footprints/footprint", (0, j, 0, 0, 0), values)

    return {STORE: groups}, rows_of_footprints()


def _attrs(name: str) -> dict[str, str]:
    return dict(zip(("units", "long_name"), VARIABLES[name], strict=True))


def _arrays(variables: Mapping) -> dict[str, NewArray]:
    return {name: NewArray.of(one.dims, one.values, **_attrs(name)) for name, one in variables.items()}


def gather(job: Experiment, results: Mapping[str, Saved]) -> dict[str, xr.Dataset]:
    mean, spread = dict(results["mean"]), dict(results["spread"])
    along, places = np.arange(job.gyre.nodes) * job.gyre.spacing, job.nodes * job.gyre.spacing

    def fluxes_of(label: str) -> Maps:
        points = range(len(places))
        unit, growth = _measures(results, [[f"{label}-{j}-{i}" for i in points] for j in points])
        return scaled_fluxes(unit, spread["amplitude"], places) | growth

    full = fluxes_of("impulse")
    groups = {
        "fluxes": _maps(full | spread | _against_gradient(job, mean, full), places),
        "mean": _maps({"psi": mean["psi"]}, along),
        "examples": _examples(results, mean["examples"], places, along),
    }
    least = f"{EddySettings().min_gradient:g}"
    groups["fluxes"].attrs["mask"] = (
        f"A diffusivity is masked where |∇q̄| is under {least} of its average over the layer."
    )
    if job.asked.homogeneous:
        uniform = fluxes_of("uniform")
        groups["homogeneous"] = _maps(uniform, places)
        groups["difference"] = _maps({n: uniform[n] - full[n] for n in full if full[n].ndim == 3}, places)
        groups["difference"].attrs["title"] = "Under local homogeneity, minus on the whole mean flow"
    if job.asked.jet and "jet" in mean:
        groups["jet"] = _idealised_jet(job, results, mean, along)
    return groups


def scaled_fluxes(unit: Array, amplitude: Array, places: Array) -> Maps:
    """The fluxes and their divergence, from unit fluxes (x or y, layer, y, x). The outer differences are one-sided."""
    flux = unit * amplitude**2
    divergence = np.full(flux.shape[1:], np.nan)
    if len(places) > 1:
        divergence = np.gradient(flux[0], places, axis=2) + np.gradient(flux[1], places, axis=1)
    maps = {"unit_flux_x": unit[0], "unit_flux_y": unit[1], "flux_x": flux[0], "flux_y": flux[1]}
    return maps | {"divergence": divergence}


def _against_gradient(job: Experiment, mean: Maps, fluxes: Maps) -> Maps:
    everywhere = gradient(mean["q"], job.gyre.spacing)
    average = transport.magnitude(everywhere)[:, 1:-1, 1:-1].mean(axis=(1, 2), keepdims=True)
    local = everywhere[..., job.nodes[:, None], job.nodes]
    weak = transport.weak_gradient(local, EddySettings().min_gradient * average, np.zeros(1))
    usable = np.where(weak, np.nan, local)
    along, across = transport.split_flux(np.stack([fluxes["flux_x"], fluxes["flux_y"]]), usable)
    return {
        "kappa_along": along,
        "kappa_across": across,
        "flux_along": -along * transport.magnitude(usable),
        "flux_across": -across * transport.magnitude(usable),
        **dict(zip(("q_x", "q_y", "u_mean", "v_mean"), (*local, *mean["velocity"]), strict=True)),
    }


def _measures(results: Mapping[str, Saved], keys: list[list[str]]) -> tuple[Array, Maps]:
    """For a table of tasks, the fluxes (x or y, layer, row, column) and the signs of instability (row, column)."""
    fluxes, signs = ([results[key][name] for row in keys for key in row] for name in ("flux", "instability"))
    late_share, growth = np.transpose(signs).reshape(2, *np.shape(keys))
    # Waves in resonance can make a footprint late too, but only the mean flow can make q′ outgrow its forcing.
    swamped = ~((late_share <= 0.5) | (growth <= 1))
    unit = np.stack(fluxes, axis=-1).reshape(2, -1, *np.shape(keys))
    return unit, {"late_share": late_share, "growth": growth, "swamped": swamped}


def _maps(maps: Maps, places: Array) -> xr.Dataset:
    return xr.Dataset({name: (MAP[-a.ndim :], a) for name, a in maps.items()}, {"y": places, "x": places})


def _examples(results: Mapping[str, Saved], chosen: Array, places: Array, along: Array) -> xr.Dataset:
    saved = [results[f"impulse-{j}-{i}"] for j, i in chosen]
    return xr.Dataset(
        {
            "psi_end": (("example", *MAP), [one["psi"] for one in saved]),
            "footprint": (("example", *MAP), [one["footprint"] for one in saved]),
            "impulse_x": ("example", places[chosen[:, 1]]),
            "impulse_y": ("example", places[chosen[:, 0]]),
        },
        {"example": list(EXAMPLES), "y": along, "x": along},
    )


def _idealised_jet(job: Experiment, results: Mapping[str, Saved], mean: Maps, along: Array) -> xr.Dataset:
    jet, axis, table = fitted_jet(mean), mean["jet"][0], ("width", "speed")
    unit, growth = _measures(results, [[jet_key(u, w) for u in JET_SPEEDS] for w in JET_WIDENINGS])
    return xr.Dataset(
        {
            "unit_flux_y": (("layer", *table), unit[1]),
            **{name: (table, values) for name, values in growth.items()},
            "reversal_speed": ("width", [sign_change(np.array(JET_SPEEDS), row) for row in unit[1, 0]]),
            "profile": (("layer", "y"), western_profile(mean["psi"], job.gyre.spacing)),
            "fitted_profile": (("layer", "y"), jet.profile(along - axis)),
            "fitted_speed": ("layer", jet.speeds),
            "fitted_width": jet.width,
            "fitted_decay": jet.decay,
            "fitted_axis": axis,
        },
        {"speed": list(JET_SPEEDS), "width": jet.width * np.array(JET_WIDENINGS), "y": along},
    )


def sign_change(speeds: Array, flux: Array) -> float:
    """The least speed at which the flux turns from positive to negative, linear between runs; else NaN."""
    for at in np.flatnonzero((flux[:-1] > 0) & (flux[1:] <= 0)):
        return float(np.interp(0, flux[[at + 1, at]], speeds[[at + 1, at]]))
    return np.nan
