"""A tile's maps of geometry and transport, and the sums over it that make the profiles."""

import numpy as np

from coarsegrain.grid.flow import Array
from coarsegrain.physics.eddy import geometry, transport
from coarsegrain.physics.eddy.geometry import Maps
from coarsegrain.stats import histogram
from coarsegrain.stats.covariance import Covariances
from coarsegrain.workflows.eddies.mean_state import MeanState
from coarsegrain.workflows.eddies.variables import AXES, HISTOGRAMS


def buoyancy_variance(moments: Covariances) -> Array:
    """2N₀²P."""
    return moments.variance("b") + (moments.variance("squeeze") if "squeeze" in moments.names else 0)


def eddy_energy(moments: Covariances, state: MeanState) -> Array:
    """K + P, or K where the input gives no stratification."""
    kinetic = geometry.kinetic_energy(moments.variance("u"), moments.variance("v"))
    if "stratification" not in state.inputs.has:
        return kinetic
    return kinetic + geometry.potential_energy(buoyancy_variance(moments), state.n2)


def coverage(state: MeanState) -> Maps:
    """Counts of the cells with water, gaps or weak stratification. An open edge's missing face is not a gap."""
    here = state.here
    samples = state.moments["flow"].samples
    expected = here.wet & ~(here.flow.grid.topology.on_edge(here.window) & (samples == 0))
    short = samples < len(here.flow.times)
    for name in state.inputs.field_sets(here.level).keys() & {"q", "w", "tracer"}:
        if name in here.flow.fields:
            short |= state.moments[name].samples < len(here.flow.times)
    counts = {"cells": here.cells(here.wet), "cells_with_gaps": here.cells(expected & short)}
    if "stratification" in state.inputs.has:
        counts["cells_weak_stratification"] = here.cells(state.weak_stratification)
    return counts


def geometry_maps(state: MeanState) -> tuple[Maps, Maps]:
    here, has, flow = state.here, state.inputs.has, state.moments["flow"]
    maps = geometry.momentum(flow.variance("u"), flow.variance("v"), flow.covariance("u", "v"))
    maps |= {"u_mean": flow.mean("u"), "v_mean": flow.mean("v"), "count": flow.samples}
    maps["enstrophy"] = geometry.enstrophy(state.moments["q"].variance("q"))
    if "buoyancy" in has:
        variance, (ub, vb) = buoyancy_variance(flow), state.flux("flow", "b")
        maps |= geometry.buoyancy_flux(maps["eke"], ub, vb, variance)
    if "stratification" in has:
        maps |= geometry.energy(maps, variance, state.n2)
        maps["enstrophy_per_energy"] = geometry.ratio(maps["enstrophy"], maps["energy"])
        weak = state.weak_gradient("b", state.b_gradient, flow.variance("b"))
        gradient = np.where(weak | np.isnan(state.stable_b_z), np.nan, transport.magnitude(state.b_gradient))
        maps["kappa"] = geometry.implied_diffusivity(maps, state.n2, gradient)
        if "coriolis" in has:
            maps |= geometry.form_stress(maps, state.n2, here.plane(state.inputs.stress_coriolis), gradient)
    sums: Maps = {name: here.integrals(maps[name]) for name in ("eke", "epe", "alpha") if name in maps}
    for name in HISTOGRAMS.keys() & maps.keys():
        values, area = maps[name][here.own], here.area[here.own]
        sums[f"histogram_{name}"] = histogram.weights_in_bins(values, area, HISTOGRAMS[name])
    return maps, sums


def transport_maps(state: MeanState) -> tuple[Maps, Maps]:
    here, has, flow = state.here, state.inputs.has, state.moments["flow"]
    flux, gradient, slope = state.flux("flow", "b"), state.b_gradient, state.slope
    weak = state.weak_gradient("b", gradient, flow.variance("b"))
    usable = np.where(weak | np.isnan(state.stable_b_z), np.nan, gradient)
    kappa, across = transport.split_flux(flux, usable)
    psi, bolus = transport.streamfunction(flux, state.stable_b_z), state.bolus_velocity()
    maps = {"b_mean": state.b, "b_z": state.b_z, "kappa_gm": kappa, "kappa_gm_across": across}
    for axis, (x, u) in enumerate(AXES):
        maps |= {f"b_{x}": gradient[axis], f"slope_{x}": slope[axis], f"psi_{x}": psi[axis]}
        maps |= {f"{u}_bolus": bolus[axis], f"{u}_residual": flow.mean(u) + bolus[axis]}
    maps["w_bolus"] = here.grid.divergence(psi[0], psi[1])
    maps |= transport.redi_tensor(slope) | transport.skew_tensor(kappa, slope)
    maps["mask"] = np.select([state.weak_stratification, weak, np.isnan(kappa)], [2, 3, 1], 0)
    sums = {"cells_weak_gradient": here.cells(maps["mask"] == 3)}
    if "w" in has:
        wb, along = state.moments["w"].covariance("w", "b"), transport.dot(flux, slope)
        maps |= transport.diapycnal(wb, along, slope)
        maps |= {"wb": wb, "w_residual": state.moments["w"].mean("w") + maps["w_bolus"]}
        sums["diapycnal_share"] = here.integrals(wb, along)
    if "tracer" in has:
        gradient, variance = state.tracer_gradient, state.moments["tracer"].variance("tracer")
        weak = state.weak_gradient("tracer", gradient, variance)
        maps["kappa_redi"], maps["kappa_redi_across"] = transport.split_flux(
            state.mixing_flux, np.where(weak, np.nan, gradient)
        )
        sums["cells_weak_tracer_gradient"] = here.cells(weak)
    return maps, sums


def q_flux_maps(state: MeanState) -> tuple[Maps, Maps]:
    flux, gradient = state.flux("q", "q"), state.q_gradient
    variance = state.moments["q"].variance("q")
    weak = state.weak_gradient("q", gradient, variance)
    along, across = transport.split_flux(flux, np.where(weak, np.nan, gradient))
    maps = {"uq": flux[0], "vq": flux[1], "q_x": gradient[0], "q_y": gradient[1]}
    maps |= {"kappa_along": along, "kappa_across": across}
    return maps, {"cells_weak_q_gradient": state.here.cells(weak)}


def coefficient_sums(state: MeanState) -> Maps:
    """The integrals of α, which gets an interval, and of the eddy kinetic energy, which shows drift."""
    here, has, flow = state.here, state.inputs.has, state.moments["flow"]
    sums = {"eke": here.integrals(geometry.kinetic_energy(flow.variance("u"), flow.variance("v")))}
    if has >= {"geometry", "stratification"}:
        ub, vb = state.flux("flow", "b")
        sums["alpha"] = here.integrals(geometry.efficiency(ub, vb, eddy_energy(flow, state), state.n2))
    return sums
