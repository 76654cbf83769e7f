"""How far to trust the coefficients: intervals from leaving out blocks of time, drift, and open edges."""

from collections.abc import Iterator, Mapping, Sequence

import numpy as np

from coarsegrain.engine.job import Saved, Value
from coarsegrain.grid.flow import Array
from coarsegrain.physics.eddy.geometry import Maps, ratio
from coarsegrain.stats import drift
from coarsegrain.stats.jackknife import FEWEST_BLOCKS, SHORTEST_BLOCK, interval
from coarsegrain.workflows.eddies import maps
from coarsegrain.workflows.eddies.diffusivities import FitSums, fitted_fields
from coarsegrain.workflows.eddies.inputs import Inputs
from coarsegrain.workflows.eddies.level_tile import LevelTile, quotient
from coarsegrain.workflows.eddies.mean_state import MeanState

MOST_ENERGY_CHANGE = 0.25  # over the record, as a share of the mean
MOST_TREND = 0.1  # as a share of the eddy variance
_DRIFTING = {"velocity": ("u", "v"), "buoyancy": ("b",)}


def block_sums(state: MeanState) -> Value:
    """A tile's integrals for the fitted diffusivities, for the intervals, as (block, ...), and for the drift."""
    inputs, here, flow = state.inputs, state.here, state.moments["flow"]
    fits = {name: FitSums(state, *fields) for name, *fields in fitted_fields(state)}
    if inputs.block_count == 1:
        return {"fits": {name: one.value() for name, one in fits.items()}}
    trends: dict[str, drift.Trend] = {
        name: drift.Trend(inputs.block_count) for name in ("u", "v", "b") if name in flow.names
    }
    means, replicates = {name: flow.mean(name) for name in trends}, []
    for block in range(inputs.block_count):
        rest = MeanState(inputs, here, state.by_level, state.surveyed, without=block)
        with np.errstate(invalid="ignore"):  # a variance that lay wholly in the block may round to below zero
            replicates.append(maps.coefficient_sums(rest))
            for name, flux, gradient, _ in fitted_fields(rest):
                fits[name].leave_out(flux, gradient)
        for name, trend in trends.items():
            trend.add(block, rest.moments.left_out["flow"].mean(name) - means[name])
    sums = {name: np.array([one[name] for one in replicates]) for name in replicates[0]}
    for what, names in _DRIFTING.items():
        if names[0] in trends:
            parts = ((trends[n].in_line, trends[n].between_blocks, flow.variance(n)) for n in names)
            sums[f"drift_{what}"] = here.integrals(*map(sum, zip(*parts, strict=True)))  # type: ignore[arg-type]
    return {"replicates": sums, "fits": {name: one.value() for name, one in fits.items()}}


def edge_cells(here: LevelTile, snapshot: Mapping[str, Array]) -> Maps:
    """How many of the tile's cells lie on the grid's edges, and through how many of those water flows."""
    grid, counts = here.flow.grid, np.zeros(2, int)
    for axis, (name, sides) in enumerate(zip("vu", grid.topology.edges(here.window), strict=True)):
        wet, through = (np.moveaxis(values, axis, 0) for values in (here.wet, snapshot[name][0]))
        cells, along = here.window.axes[axis], here.own[1 - axis]
        for end, is_edge in zip((0, -1), sides, strict=True):
            if is_edge and cells[end] in cells[here.own[axis]]:
                is_open = wet[end][along] & (through[end][along] != 0)  # as is a face that the files lack
                counts += (is_open.size, np.count_nonzero(is_open))
    return {"edges": counts}


def numbers(inputs: Inputs, levels: Sequence[Saved], found: Maps) -> Maps:
    """The intervals and the measures of drift, to be added to `found`, the whole record's numbers by level."""
    edges = np.array([level["edges"] for level in levels])
    added = {"open_edge_share": edges[:, 1] / np.maximum(edges[:, 0], 1)}
    if inputs.block_count == 1:
        return added
    sums = [level["replicates"] for level in levels]
    by_level = {name: np.array([one[name] for one in sums]) for name in sums[0]}  # (level, block, integral)
    if "alpha" in by_level:
        estimates = [found["alpha_mean"], *np.apply_along_axis(quotient, -1, by_level["alpha"]).T]
        added["alpha_mean_low"], added["alpha_mean_high"] = interval(np.array(estimates))
    energies = np.apply_along_axis(quotient, -1, by_level["eke"])
    added["eke_change"], added["eke_changes"] = np.array([drift.change(one) for one in energies]).T
    for what in (what for what in _DRIFTING if f"drift_{what}" in by_level):
        in_line, between, variance = by_level[f"drift_{what}"].T[:3]
        # A line that is fitted as the mean has already been taken out of the variance.
        added[f"{what}_trend_share"] = ratio(in_line, variance + in_line * (inputs.settings.mean == "drift"))
        added[f"{what}_has_trend"] = drift.stands_out(in_line, between, inputs.block_count)
    return added


def first_warnings(inputs: Inputs, found: Maps) -> Iterator[str]:
    """Warnings of whatever can change a coefficient by more than its interval."""
    if signs := list(_signs_of_drift(inputs, found)):
        remedy = "" if inputs.settings.mean == "drift" else ", or take eddies about a line with --mean drift"
        yield (
            f"The flow drifts: {'; '.join(signs)}. The coefficients are then averages over a changing state, and "
            f"their intervals allow for that only in part. Leave out the spin-up with --time{remedy}."
        )
    if (share := found["open_edge_share"].max()) > 0 and inputs.has & {"gm_redi", "backscatter"}:
        halves = found.get("kappa_gm_halves", np.array([np.nan]))
        spread = (
            f" Over the halves of this domain, κ_GM runs from {halves.min():.0f} to {halves.max():.0f} m²/s."
        )
        spread = spread if np.isfinite(halves).all() else ""
        yield (
            f"Open edges make up {max(share, 0.01):.0%} of the domain's boundary. Rotational fluxes that cross them do "
            f"not cancel, so a fitted diffusivity depends on where they lie, and no interval allows for that.{spread} "
            "Use a closed basin, or try several windows with --region."
        )
    if inputs.block_count == 1:
        yield (
            f"With fewer than {FEWEST_BLOCKS * SHORTEST_BLOCK} snapshots, no coefficient has an interval, drift "
            "cannot be told from eddies, and sampling noise makes the fitted diffusivities too small."
        )


def _signs_of_drift(inputs: Inputs, found: Maps) -> Iterator[str]:
    """Each at the level where it is strongest."""
    levels = inputs.flow.levels.chosen
    if "eke_change" in found:
        change = np.where(found["eke_changes"] == 1, found["eke_change"], 0)
        if abs(change[at := int(np.abs(change).argmax())]) > MOST_ENERGY_CHANGE:
            yield (
                f"on level {levels[at]}, eddy kinetic energy {'rises' if change[at] > 0 else 'falls'} over the "
                f"record by {abs(change[at]):.0%} of its mean"
            )
    for what in _DRIFTING if inputs.settings.mean != "drift" else ():
        if f"{what}_has_trend" in found:
            share = np.nan_to_num(found[f"{what}_trend_share"] * found[f"{what}_has_trend"])
            if share[at := int(share.argmax())] > MOST_TREND:
                yield f"on level {levels[at]}, a trend makes {share[at]:.0%} of the variance of {what}"
