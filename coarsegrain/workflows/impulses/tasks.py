"""The time mean, and then one run of the linearised model in each task."""

import itertools

import numpy as np

from coarsegrain.engine.job import Saved, Tick, Value
from coarsegrain.grid.flow import Array
from coarsegrain.models.qg.linear import jet as idealised
from coarsegrain.models.qg.linear.impulse import (
    Impulse,
    MeanFlow,
    Response,
    equivalent_flux,
    late_share,
    respond,
    velocity,
)
from coarsegrain.models.qg.model import Stepper
from coarsegrain.workflows.impulses.experiment import Experiment

JET_SPEEDS = (0.0, 0.1, 0.2, 0.35, 0.5, 0.7, 1.0)  # m s⁻¹, in the top layer
JET_WIDENINGS = (0.5, 0.7, 1.0, 1.5, 2.5)  # times the fitted width
JETS = [(0.0, 1.0), *itertools.product(JET_SPEEDS[1:], JET_WIDENINGS)]
EXAMPLES = ("westward flow", "eastward jet", "meridional flow")


def average(job: Experiment, tick: Tick) -> Value:
    mean = MeanFlow.from_streamfunction(job.simulation.mean_psi(tick), Stepper(job.gyre).basin)
    flow = velocity(mean.psi, job.gyre.spacing)[..., job.nodes[:, None], job.nodes]
    found = {**mean._asdict(), "velocity": flow, "examples": _examples(*flow[:, 0])}
    if fit := idealised.fit_jet(idealised.western_profile(mean.psi, job.gyre.spacing), job.gyre):
        jet, axis = fit
        found["jet"] = np.array([axis, jet.width, jet.decay, *jet.speeds])
    return found


def _examples(u: Array, v: Array) -> Array:
    """The (j, i) of the impulse that suits each of EXAMPLES best; not the outermost, where there are others."""
    edge = int(len(u) > 4)
    inner = np.s_[edge : len(u) - edge, edge : len(u) - edge]
    scores = (-u - np.abs(v), u, np.abs(v) - 3 * np.abs(u))
    return edge + np.array([np.unravel_index(s[inner].argmax(), s[inner].shape) for s in scores])


def fitted_jet(mean: Value) -> idealised.Jet:
    _, width, decay, *speeds = mean["jet"]
    return idealised.Jet(np.array(speeds), width, decay)


def run_on_mean_flow(job: Experiment, tick: Tick, mean: Saved, j: int, i: int) -> Value:
    impulse = job.impulse(job.nodes[j], job.nodes[i])
    response = respond(job.gyre, MeanFlow(mean["psi"], mean["q"]), impulse, tick)
    found = _measures(job, impulse, response) | {"window": response.footprint[:, *impulse.window(job.gyre)]}
    if [j, i] in mean["examples"].tolist():
        found |= {"psi": response.psi, "footprint": response.footprint}
    return found


def run_on_uniform_flow(job: Experiment, tick: Tick, mean: Saved, j: int, i: int) -> Value:
    u, v = mean["velocity"][..., j, i]
    flow, impulse = MeanFlow.uniform(u, v, Stepper(job.gyre).basin), job.impulse(job.nodes[j], job.nodes[i])
    return _measures(job, impulse, respond(job.gyre, flow, impulse, tick))


def jet_key(speed: float, widening: float) -> str:
    return f"idealised-{speed:g}-{widening if speed else 1:g}"  # at rest, all widths are one


def run_on_jet(job: Experiment, tick: Tick, mean: Saved, speed: float, widening: float) -> Value | None:
    if "jet" not in mean:
        return None
    gyre, jet = job.gyre, fitted_jet(mean).scaled(speed, widening)
    flow = MeanFlow.from_streamfunction(jet.streamfunction(gyre), Stepper(gyre).basin)
    impulse = job.impulse(gyre.nodes // 2, gyre.nodes // 2)
    return _measures(job, impulse, respond(gyre, flow, impulse, tick))


def _measures(job: Experiment, impulse: Impulse, response: Response) -> dict[str, Array]:
    return {
        "flux": equivalent_flux(job.gyre, impulse, response.footprint),
        "instability": np.array([late_share(job.gyre, impulse, response), response.growth]),
    }
