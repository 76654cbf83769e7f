"""What a diagnosis takes for granted, and what may make it mislead, as sentences for the user."""

from collections.abc import Iterator, Sequence

from coarsegrain.grid.flow import Flow
from coarsegrain.io.screening import thickness_note
from coarsegrain.physics.schemes import Scheme
from coarsegrain.stats.jackknife import FEWEST_BLOCKS, MOST_BLOCKS, SHORTEST_BLOCK
from coarsegrain.stats.regression import FEWEST_SNAPSHOTS
from coarsegrain.workflows.offline.setup.coarsening import Coarsening


def listed(items: Sequence[object], most: int = 12) -> str:
    more = f" and {len(items) - most} more" if len(items) > most else ""
    return ", ".join(map(str, items[:most])) + more


def of_run(
    flow: Flow, coarsenings: Sequence[Coarsening], split: bool, factors_left_out: bool
) -> Iterator[str]:
    for about in (of_sources, of_grid):
        for coarsening in coarsenings:
            yield from about(flow, coarsening)
    if note := thickness_note(flow):
        yield note
    if len(flow.grid.topology.faces) > 1:
        yield "The streamfunction and any Fourier spectra are left out, because the grid has several faces."
    if factors_left_out:
        yield f"Factors above {max(coarsenings[0].layouts)} are left out, because the grid is too small for them."
    for scheme in (coarsening.scheme for coarsening in coarsenings):
        if split and not scheme.entry.splits:
            yield f"The split into truncation and eddy parts is left out for {scheme.name}, where it is not defined."


def of_sources(flow: Flow, coarsening: Coarsening) -> Iterator[str]:
    scheme, options = coarsening.scheme, coarsening.options
    if not scheme.entry.advective_only:
        yield from _of_other_terms(flow, scheme)
    if options.kinetic_energy and not scheme.subsamples:
        yield (
            f"Under {scheme.name} the spectra are of one fine cell in each box, so even on a periodic domain "
            "they only approximate the mean energy transfer."
        )
    if options.potential_vorticity and "q" not in flow.fields:
        stand_in = "ζ alone" if flow.grid.coriolis is None else "ζ + f"
        yield f"The input has no potential vorticity, so pmz14 takes q to be {stand_in}, with no stretching."
    if options.potential_vorticity and "q_forcing" not in flow.fields:
        yield "The input has no forcing of q, so pmz14 leaves it out of Dq/Dt."
    if options.potential_vorticity and "q_dissipation" not in flow.fields:
        yield "The input has no dissipation of q, so pmz14 takes it to be ν∇²ζ."


def _of_other_terms(flow: Flow, scheme: Scheme) -> Iterator[str]:
    options = scheme.options
    if flow.viscosity is None:
        yield "The input states no viscosity, so it is taken as 0. Set it with --viscosity."
    if options.viscosity and options.coarse_viscosity is None:
        rule = "n times" if scheme.subsamples else "equal to"
        yield f"Under {scheme.name} the coarse viscosity is {rule} the input's viscosity of {options.viscosity:g} m²/s."
    if flow.grid.coriolis is None:
        yield "The Coriolis parameter is not known, so S_u and S_v have no Coriolis term. Set it with --f0 and --beta."
    if "pressure" not in flow.fields:
        absent = "No pressure is read" if "pressure" in flow.unread else "The input has no pressure"
        yield f"{absent}, so S_u and S_v have no pressure term."


def of_grid(flow: Flow, coarsening: Coarsening) -> Iterator[str]:
    scheme = coarsening.scheme
    yield from scheme.assumptions()
    for closure in coarsening.closures:
        yield from closure.assumptions(scheme)
    if scheme.options.coast == "wet" and scheme.coast != "wet":
        yield f"--coast wet does not apply to {scheme.name}, which has no value within its filter's reach of land."
    if scheme.options.coast == scheme.coast == "wet":
        yield (
            f"Under {scheme.name} with --coast wet, a coarse cell has a value if it is more than half ocean, and means "
            "are over its ocean part. An edge of the grid without land is open, and the cells beside it have no value."
        )
    if scheme.staggered and flow.stagger != "C":
        yield f"For the {scheme.name} scheme, velocities are interpolated from the {flow.stagger}-grid to a C-grid."
    faces = flow.grid.topology.faces
    cut = [n for n in coarsening.layouts if not any(flow.grid.topology.crossed_by(n)[0])]
    if len(faces) > 1 and cut and scheme.subsamples:
        yield (
            f"The factors n = {listed(cut)} do not divide a face of {faces[0].shape[1]} × {faces[0].shape[0]} "
            "cells, which leaves the seams open: coarse cells beside a seam have no value."
        )
    for axis, name in enumerate("yx"):
        cut = [n for n, layout in coarsening.layouts.items() if not layout.wraps[axis]]
        if cut and flow.grid.topology.periodic[axis] and scheme.subsamples:
            yield (
                f"The coarse grid does not wrap in {name} for n = {listed(cut)}, which do not divide its "
                f"{flow.grid.shape[axis]} cells; cells beside the seam are NaN."
            )


def of_record(snapshots: int) -> Iterator[str]:
    if snapshots < FEWEST_SNAPSHOTS:
        yield (
            f"The regression in time needs at least {FEWEST_SNAPSHOTS} snapshots, not {snapshots}, so its correlations "
            "and slopes are NaN. Use a longer record to get those, and intervals."
        )
    elif snapshots < FEWEST_BLOCKS * SHORTEST_BLOCK:
        yield (
            f"Intervals need at least {FEWEST_BLOCKS * SHORTEST_BLOCK} snapshots, not {snapshots}, so they are NaN, "
            "and correlations in time mean little. Give a longer record."
        )
    elif snapshots < MOST_BLOCKS * SHORTEST_BLOCK:
        yield (
            f"The record of {snapshots} snapshots is too short for reliable intervals. "
            f"Use {MOST_BLOCKS * SHORTEST_BLOCK} or more."
        )
