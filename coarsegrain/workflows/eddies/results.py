"""The contents of `eddies.zarr`: its groups, the maps, each level's numbers, and warnings of what they leave out."""

from collections.abc import Iterator, Mapping, Sequence
from typing import Any

import numpy as np

from coarsegrain.engine.job import Chunks, Files, Saved
from coarsegrain.grid.flow import Array
from coarsegrain.grid.layout import Layout
from coarsegrain.io.coordinates import horizontal_coords, level_coords
from coarsegrain.io.store import Group, NewArray
from coarsegrain.physics.eddy.geometry import Maps
from coarsegrain.physics.eddy.transport import diapycnal_share
from coarsegrain.stats import histogram
from coarsegrain.stats.histogram import BINS
from coarsegrain.workflows.eddies.inputs import Inputs
from coarsegrain.workflows.eddies.level_tile import LevelTile, quotient
from coarsegrain.workflows.eddies.variables import (
    HISTOGRAMS,
    MAPS,
    PROFILES,
    TOTALS,
    Variable,
    stored,
)

STORE = "eddies.zarr"
COMPRESSION = 3.8e-5  # g²/c², the least N² that in-situ density gives


def empty_store(inputs: Inputs, tile_chunks: tuple[int, int]) -> Files:
    flow, has, levels = inputs.flow, inputs.has, len(inputs.flow.levels.chosen)
    coords = {**level_coords(flow), **horizontal_coords(flow.grid, Layout.fine(flow.grid))}
    shape, chunks = (levels, *flow.grid.shape), (1, *tile_chunks)
    groups = {}
    for part in inputs.parts:
        variables = _empty(stored(MAPS[part], has), ("level", "y", "x"), shape, chunks)
        variables |= _empty(stored(PROFILES[part], has), ("level",), (levels,), (levels,))
        variables |= _empty(stored(TOTALS, has) if part == "gm_redi" else {}, (), (), ())
        groups[part] = Group(variables, coords, _attrs(inputs))
    if names := _histograms(inputs):
        variables, coords = {}, level_coords(flow)
        for name in names:
            units, bins = MAPS["geometry"][name].units, f"{name}_bin"
            centres = histogram.centres(HISTOGRAMS[name])
            coords[bins] = NewArray.of(bins, centres, units=units, long_name=f"{name} at the bin's centre")
            entry = Variable("1" if units == "1" else f"{units}-1", f"probability density of {name}, by area")
            variables |= _empty({name: entry}, ("level", bins), (levels, BINS), (levels, BINS))
        groups["histograms"] = Group(variables, coords)
    return {STORE: groups}


def map_chunks(inputs: Inputs, here: LevelTile, group: str, maps: Maps) -> Iterator[Chunks]:
    """The own cells of those maps that the group holds."""
    owned = here.tile.owned[1]
    start = (here.flow.levels.chosen.index(here.level), owned.rows.start, owned.columns.start)
    for name in stored(MAPS[group], inputs.has).keys() & maps.keys():
        yield Chunks(f"{STORE}/{group}/{name}", start, maps[name][here.own])


def profile_chunks(inputs: Inputs, found: Maps) -> Iterator[Chunks]:
    for part in inputs.parts:
        for name in stored(PROFILES[part] | (TOTALS if part == "gm_redi" else {}), inputs.has):
            yield Chunks(f"{STORE}/{part}/{name}", (0,) * found[name].ndim, found[name])
    for name in _histograms(inputs):
        yield Chunks(f"{STORE}/histograms/{name}", (0, 0), found[f"histogram_{name}"])


def _histograms(inputs: Inputs) -> list[str]:
    held = stored(MAPS["geometry"], inputs.has) if "geometry" in inputs.parts else {}
    return [name for name in HISTOGRAMS if name in held]


def _attrs(inputs: Inputs) -> dict[str, Any]:
    times = inputs.flow.times
    return {
        "mean": inputs.settings.mean,
        "snapshots": len(times),
        "first_snapshot": times.labels[0],
        "last_snapshot": times.labels[-1],
        "buoyancy": inputs.buoyancy_source or "none",
        "q": inputs.q_source,
        "eddy_energy": "K + P" if "stratification" in inputs.has else "K",
        "filter_width": inputs.settings.filter_width,
        "left_out": " ".join(inputs.omissions()),
    }


def _empty(
    entries: Mapping[str, Variable],
    dims: tuple[str, ...],
    shape: tuple[int, ...],
    chunks: tuple[int, ...],
) -> dict[str, NewArray]:
    return {name: NewArray(dims, shape, chunks, entry.dtype, entry.attrs) for name, entry in entries.items()}


def gather(inputs: Inputs, levels: Sequence[Saved]) -> Maps:
    """The numbers of each level, as arrays along the chosen levels."""
    sums = [dict(level["sums"]) for level in levels]
    rows = [_numbers(level_sums) for level_sums in sums]
    for level, row in zip(levels, rows, strict=True):
        if "stratification" in inputs.has:
            means = level["survey"]
            row["n2"] = quotient(means["b_z"])
            row["salinity"] = quotient(means["salinity"]) if "salinity" in means else np.nan
        if "backscatter" in inputs.has:
            row |= {name: value[0] for name, value in level["jet"].items()}
    return {name: np.array([row[name] for row in rows]) for name in rows[0]}


def _numbers(sums: Maps) -> dict[str, float | Array]:
    row: dict[str, float | Array] = {}
    for name, values in sums.items():
        if name.startswith("cells"):
            row[name] = values[0]
        elif name.startswith("histogram_"):
            of = name.removeprefix("histogram_")
            row[name] = histogram.density(values, HISTOGRAMS[of])
            row[f"{of}_peak"] = histogram.peak(values) * HISTOGRAMS[of]
        elif name == "diapycnal_share":
            row[f"{name}_profile"] = diapycnal_share(values[0], values[1])
        else:
            row[f"{name}_mean"] = quotient(values)
    return row


def cautions(inputs: Inputs, found: Maps) -> list[str]:
    levels, water, notes = np.array(inputs.flow.levels.chosen), found["cells"].sum(), []

    def named(where: Array) -> str:
        return f"level{'s' * int(where.sum() > 1)} {', '.join(map(str, levels[where]))}"

    if (dry := found["cells"] == 0).any():
        notes.append(f"There is no water on {named(dry)}, so every result is NaN there.")
    if gaps := found["cells_with_gaps"].sum():
        notes.append(
            f"{gaps} of {water} cells of water lack values at some or all times. Those snapshots are left "
            "out there, and `count` holds how many were used."
        )
    if "eke_mean" in found and (still := ~(found["eke_mean"] > 0) & ~dry).any():
        notes.append(
            f"No velocity departs from the mean on {named(still)}, or too few snapshots are complete, so "
            "anisotropies and angles are NaN there."
        )
    if "n2" not in found:
        return notes
    if (flat := ~(found["n2"] >= inputs.settings.min_stratification) & ~dry).any():
        notes.append(
            f"The mean stratification of {named(flat)} is unstable, unknown or below min_stratification, so "
            "potential energy and all that depends on N₀² are NaN there."
        )
    if weak := found["cells_weak_stratification"].sum():
        notes.append(
            f"{weak} of {water} cells of water are masked for unstable or weak stratification "
            "(min_stratification, max_slope): they have no slope, streamfunction or diffusivity."
        )
    if (fresh := found["salinity"] < 1).any():
        notes.append(
            f"The mean salinity of {named(fresh)} is under 1. TEOS-10 takes it in g/kg: if it is in kg/kg, "
            "or is an anomaly, the buoyancy is wrong. Convert it, or set a linear equation of state."
        )
    deep = np.asarray(inputs.flow.levels.depth)[levels] > 1000 if "levels" in inputs.has else False
    is_from_density = inputs.equation_of_state and inputs.equation_of_state.fields == ("density",)
    if is_from_density and (deep & (found["n2"] > COMPRESSION)).any():
        notes.append(
            "N₀² below 1000 m is as large as compression alone makes it, so the density may be in-situ. "
            "If so, potential energy and slopes are far too small: set equation_of_state instead."
        )
    return notes
