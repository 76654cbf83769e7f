"""`coarsegrain cascade` as a job for the engine: one pass, which sums maps and regional means."""

import dataclasses
from collections import defaultdict
from collections.abc import Mapping
from typing import Any

import numpy as np

from coarsegrain.engine.job import Chunks, Files, Outcome, Outputs, Provenance, Saved, Task, Tick, Value
from coarsegrain.engine.plan import Block, Demand, Fold, Plan
from coarsegrain.engine.reduction import add_values, in_time_order, reduction_tree, total
from coarsegrain.engine.tiles import Tile
from coarsegrain.grid.flow import Array, Flow, Grid
from coarsegrain.grid.layout import Layout
from coarsegrain.grid.window import Window, read_mask, read_plane
from coarsegrain.io.coordinates import horizontal_coords, level_coords
from coarsegrain.io.detect.horizontal import geometry
from coarsegrain.io.lazy.planes import rectilinear
from coarsegrain.io.store import Group, NewArray
from coarsegrain.physics.cascade import EnergyFlux
from coarsegrain.physics.coast import Coast
from coarsegrain.physics.operators.metrics import Metrics
from coarsegrain.physics.snapshot import Snapshot
from coarsegrain.settings.cascade import CascadeSettings
from coarsegrain.stats.binning import Binning
from coarsegrain.stats.jackknife import season_blocks, time_blocks, with_interval
from coarsegrain.stats.moments import Moments
from coarsegrain.workflows.cascade.widths import CellSizes, default_widths
from coarsegrain.workflows.offline.setup.coarsening import fine_window
from coarsegrain.workflows.regions import find_regions, seasons_of
from coarsegrain.workflows.speeds import SpeedRecord, check_tile, speed_warnings, worst_checks

STORE = "cascade.zarr"
MAPS = ("energy_flux", "kinetic_energy")
ATTRS = {
    "energy_flux": ("m2 s-3", "flux of kinetic energy toward small scales"),
    "kinetic_energy": ("m2 s-2", "kinetic energy of the filtered flow"),
    "spectrum": ("m3 s-2", "filtering spectrum, the derivative of kinetic energy with respect to 1 / width"),
    "power": ("W", "flux of kinetic energy toward small scales in the level"),
    "total_power": ("W", "flux of kinetic energy toward small scales in all the chosen levels"),
    "area_share": ("1", "fraction of the region's ocean area that is included in the means"),
}


class Cascade:
    command = "cascade"
    late_files = ()

    def __init__(self, flow: Flow, choices: CascadeSettings) -> None:
        self.cells = cells = CellSizes.survey(flow)
        self.widths = tuple(sorted(set(choices.widths or default_widths(flow, cells))))
        self.margin, wavenumbers = choices.margin, 1 / np.array(self.widths)
        # The finite differences with respect to 1 / width, as a matrix. A single width has none.
        identity = np.eye(len(wavenumbers))
        self.derivative: Any = (
            np.gradient(identity, wavenumbers, axis=0) if len(identity) > 1 else identity * np.nan
        )
        cells.check(self.widths, self.margin)
        self.regions = find_regions(choices.score_regions, flow, Layout.fine(flow.grid))
        self.seasons = seasons_of(flow, choices.score_seasons)
        # For each snapshot and season, the block of the jackknife. It is −1 outside the season.
        self.blocks, whole = np.full((len(flow.times), len(self.seasons)), -1), time_blocks(len(flow.times))
        for at, chosen in enumerate(self.seasons.values()):
            self.blocks[chosen, at] = season_blocks(whole[chosen]) if at else whole
        self.has_thickness = "thickness" in flow.fields or flow.levels.thickness is not None
        stated = choices.reference_density or flow.constants.get("reference_density")
        self.density = stated or 1025.0
        self.settings = choices.as_json(exclude={"score_regions"}) | {
            "widths": list(self.widths),
            "score_regions": list(map(list, self.regions.windows.items())),
        }

        notes, cautions = list(self.regions.assumptions), []
        if not choices.widths:
            listed = ", ".join(f"{width / 1e3:g}" for width in self.widths)
            notes.append(f"The filter widths are {listed} km (see --widths).")
        if self.has_thickness and not stated:
            notes.append("The density is taken to be 1025 kg/m³ (see --reference-density).")
        if self.has_thickness and "thickness" not in flow.fields:
            notes.append(
                "The totals in watts use each level's thickness at rest, so partial cells count as full."
            )
        if self.widths[0] < 2 * cells.widest * (1 - 1e-3):
            cautions.append(
                f"The widest cells are {cells.widest / 1e3:.3g} km across. A width of {self.widths[0] / 1e3:g} km is "
                "less than two of them, so the flux across it is not resolved there."
            )
        self.flow = dataclasses.replace(
            flow, assumptions=(*flow.assumptions, *notes), warnings=(*flow.warnings, *cautions)
        )

        count, steps, fields = len(self.widths), cells.steps(self.widths[-1]), 9 if flow.grid.spherical else 5
        demand = Demand(
            fields=("u", "v", *["thickness"] * ("thickness" in flow.fields)),
            halos={Layout.fine(flow.grid): max(steps, cells.steps(self.margin)) + 3},
            bytes_per_cell=8 * (40 + count),
            seconds_per_cell=fields * (8e-10 * steps + 3e-9 * count),
            levels=flow.levels.chosen,
            bytes_per_owned_cell=8 * (25 + (fields + 8) * count),
        )
        self.passing = Plan(self.flow, demand)

    @property
    def provenance(self) -> Provenance:
        return Provenance.from_flow(self.flow)

    def plan(self, workers: int) -> list[Task]:
        tiles: dict[int, list[Task]] = defaultdict(list)

        def gather(level: int, tile: Tile, blocks: list[Task]) -> list[Task]:
            tiles[level].append(Task(f"maps-z{level}-{tile.name}", finish_tile, (level, tile, blocks)))
            return tiles[level][-1:]

        tasks = self.passing.tasks(
            workers, accumulate, gather, fold=Fold(add_values, np.zeros(len(self.flow.times)), 0.1)
        )
        for level, own in tiles.items():
            tasks += reduction_tree(f"level-z{level}", own, add_tiles, keep=True)
        return tasks

    def empty_stores(self) -> Files:
        flow, dims = self.flow, ("width", "level", "y", "x")
        coords = level_coords(flow) | {
            "width": NewArray.of("width", self.widths, units="m", long_name="filter width")
        }
        attrs: dict[str, Any] = {"snapshots": len(flow.times), "narrowest_cell": self.cells.narrowest}
        attrs |= {"reference_density": self.density, "margin": self.margin}
        attrs |= {"first_snapshot": flow.times.labels[0], "last_snapshot": flow.times.labels[-1]}
        shape = (len(self.widths), len(flow.levels.chosen), *flow.grid.shape)
        chunks = (1, 1, *self.passing.tiling.chunks[1])
        map_coords = coords | horizontal_coords(flow.grid, Layout.fine(flow.grid))
        maps = {name: NewArray(dims, shape, chunks, attrs=_attrs(name)) for name in MAPS}
        maps["wet"] = NewArray(
            dims[1:], shape[1:], chunks[1:], "bool", {"long_name": "whether the cell holds water"}
        )

        for dim, names in (("region", self.regions.names), ("season", list(self.seasons))):
            coords[dim] = NewArray.of(dim, names, long_name=dim)
        curves = {}
        for name in (name for name in ATTRS if self.has_thickness or "power" not in name):
            own = ("region", "season", "width", "level")[: 3 if name == "total_power" else 4]
            lengths = tuple(coords[dim].shape[0] for dim in own)
            for end in ("",) if name == "area_share" else ("", "_low", "_high"):
                curves[name + end] = NewArray(own, lengths, lengths, attrs=_attrs(name, end))
        return {STORE: {"maps": Group(maps, map_coords, attrs), "curves": Group(curves, coords, attrs)}}

    def finish(self, values: Mapping[str, Saved]) -> Outcome:
        levels = [values[f"level-z{level}"] for level in self.flow.levels.chosen]
        sums = Moments.stack([Moments.from_arrays(level["sums"]) for level in levels], "level")
        by_season = [self._curves(sums, season) for season in range(len(self.seasons))]
        curves = {name: np.stack([own[name] for own in by_season], axis=1) for name in by_season[0]}
        checks = total((level["checks"] for level in levels), np.fmax)
        warnings = list(speed_warnings(self.flow, checks))
        if checks["holes"].any():
            warnings.append(
                "Velocities are missing in different cells at different times. The maps have no value within one "
                "width of those cells, and the curves use each snapshot's own cells."
            )
        shares = np.fmax.reduce(curves["area_share"][0, 0], axis=-1)
        if (poor := np.flatnonzero(~(shares > 0.5))).size:
            warnings.append(
                f"At a width of {self.widths[poor[0]] / 1e3:g} km only {shares[poor[0]]:.0%} of the ocean is "
                "included. The rest is too near an open edge or a corner of the cubed sphere, or is within --margin. "
                "Use smaller --widths or a larger domain."
            )
        chunks = [Chunks(f"{STORE}/curves/{name}", (0,) * a.ndim, a) for name, a in curves.items()]
        return Outcome(chunks=chunks, warnings=tuple(warnings))

    def _curves(self, sums: Moments, season: int) -> dict[str, Array]:
        """One season's regional means with their intervals, as (region, width, level)."""
        counts = np.bincount(self.blocks[:, season] + 1, minlength=2)[1:]
        sums = sums.select(season=season, block=slice(len(counts))).transpose(
            "block", "region", "width", "level"
        )
        whole = sums.values.sum(axis=0, keepdims=True)
        sums = dataclasses.replace(sums, values=np.concatenate([whole, whole - sums.values]))
        snapshots = (counts.sum() - np.append(0, counts))[:, None, None, None]
        with np.errstate(invalid="ignore", divide="ignore"):
            means = sums.finalize()
            estimates = {name: means[name] for name in MAPS}
            estimates["spectrum"] = sums["spectrum"] / sums["spectrum_weight"]
            if self.has_thickness:
                power = np.where(sums["weight"] > 0, self.density * sums["transport"] / snapshots, np.nan)
                has_value = np.isfinite(power).any(axis=-1)
                estimates["power"] = power
                estimates["total_power"] = np.where(has_value, np.nansum(power, -1), np.nan)
            curves = {"area_share": (sums["weight"] / sums["water"])[0]}
            for name, values in estimates.items():
                curves |= with_interval(name, values)
        return curves | {"kinetic_energy_low": np.maximum(curves["kinetic_energy_low"], 0)}


def _attrs(name: str, end: str = "") -> dict[str, str]:
    units, meaning = ATTRS[name]
    return {"units": units, "long_name": meaning + f", {end[1:]} end of its 95 % interval" * bool(end)}


class _Sums:
    """A block's sums over time: as maps, and over each region for each block of the jackknife and each season."""

    def __init__(self, job: Cascade, block: Block, wet: Array, scored: Array) -> None:
        self.job, cells, grid = job, block.tile.owned[1], job.flow.grid
        self.water = np.where(wet, read_plane(grid, grid.area, cells) * grid.topology.share(cells), 0)
        self.area = self.water * scored
        self.binning = Binning.of(region=job.regions.masks(job.flow, block.level, Layout.fine(grid), cells))
        self.maps = np.zeros((2, len(job.widths), *cells.shape))
        # Π, the kinetic energy, and Π times the thickness, over the latest run of snapshots that are binned alike.
        self.run = np.zeros((3, *self.maps.shape[1:]))
        self.regional: Value = {}

    def close_run(self, times: range, has_value: Array) -> None:
        """Add the run, whose snapshots are `times`, to the maps and to the regional sums, and start another."""
        job, by_width = self.job, []
        np.copyto(self.run, np.nan, where=~has_value)
        self.maps += self.run[:2]
        for at, known in enumerate(has_value):
            # The derivative is taken cell by cell, since the cells that have a value may differ between widths.
            spectrum = sum(job.derivative[at, k] * self.run[1, k] for k in np.flatnonzero(job.derivative[at]))
            terms = dict(zip((*MAPS, "transport"), self.run[:, at], strict=True)) | {"spectrum": spectrum}
            weighted = {
                name: np.where(np.isnan(values), 0, values * self.area) for name, values in terms.items()
            }
            area = self.area * len(times)
            weighted |= {"weight": area * known, "spectrum_weight": area * np.isfinite(spectrum)}
            sums = self.binning.by_label((), **weighted, water=self.water * len(times))
            by_width.append(self.binning.share_out(sums, "region"))
        sums = Moments.stack(by_width, "width")
        bins = np.equal.outer(np.arange(job.blocks.max() + 1), job.blocks[times[0]])
        spread = Moments(("block", "season", *sums.axes), sums.names, np.multiply.outer(bins, sums.values))
        self.regional = total([self.regional, spread.to_arrays()])
        self.run[:] = 0


def accumulate(job: Cascade, tick: Tick, block: Block) -> Value:
    flow, window = job.flow, block.tile.window
    fine, own = fine_window(flow, block.level, window, True), block.tile.owned[1].within(window)
    metrics, missing = Metrics(fine.grid, fine.land, fine.face_metrics), flow.grid.topology.missing(window)
    axes = _axes(flow.grid, window, missing)
    usable = fine.wet & (fine.grid.area > 0) & (True if axes is None else np.isfinite(axes).all(axis=(0, 1)))
    scored = fine.wet[own]
    if job.margin:
        coast = Coast(fine.wet & ~missing, fine.grid.dx, fine.grid.dy)
        scored = coast.clear_of(job.margin, 1, (own[0].start, own[1].start), scored.shape)
    sums, speeds = _Sums(job, block, fine.wet[own], scored), SpeedRecord(flow, block)
    cascade, known, first, holes = None, np.zeros(0, bool), block.times.start, []
    thickness = np.full(
        sums.area.shape, 0.0 if flow.levels.thickness is None else flow.levels.thickness[block.level]
    )
    for time, fields in block.snapshots(flow, tick):
        speeds.take(time, fields)
        snapshot = Snapshot(fine, {name: fields[name][0] for name in "uv"})
        u, v = snapshot.u, snapshot.v
        is_same = np.array_equal(now := usable & np.isfinite(u + v), known)
        if cascade and not (is_same and (job.blocks[time] == job.blocks[first]).all()):
            sums.close_run(range(first, time), cascade.has_value)
            first = time
        if cascade is None or not is_same:
            cascade, known = None, now  # the old one's memory is freed first
            cascade = EnergyFlux(metrics, known, missing, axes, job.widths, job.cells.narrowest, own)
        if "thickness" in fields:
            thickness[:] = fields["thickness"][0][own]
        cascade.add(u, v, thickness, sums.run)
        holes.append(np.count_nonzero(~known[own]))
    assert cascade is not None
    sums.close_run(range(first, block.times.stop), cascade.has_value)
    return {
        "maps": sums.maps,
        "sums": sums.regional,
        "holes": {str(block.times.start): np.array(holes)},
        **speeds.value(),
    }


def _axes(grid: Grid, window: Window, missing: Array) -> Array | None:
    """Unit vectors along the grid's x and y axes, (2, 3, y, x), or None on a plane where they do not turn."""
    if not grid.spherical and (rectilinear(grid.x, grid.y) or any(grid.periodic)):
        return None
    x, y = (np.where(missing, np.nan, read_plane(grid, plane, window)) for plane in (grid.x, grid.y))
    points = geometry.points(x, y, grid.spherical)
    up = points if grid.spherical else np.array([0.0, 0, 1])[:, None, None]
    with np.errstate(invalid="ignore", divide="ignore"):
        along_y = np.cross(up, geometry.tangent(points, -1), axis=0)
        along_y /= geometry.length(along_y)
    return np.array([np.cross(along_y, up, axis=0), along_y])


def finish_tile(job: Cascade, _tick: Tick, level: int, tile: Tile, blocks: list[Saved]) -> Outputs:
    cells = tile.owned[1]
    start = (job.flow.levels.chosen.index(level), cells.rows.start, cells.columns.start)
    for name, sums in zip(MAPS, total(block["maps"] for block in blocks), strict=True):
        yield Chunks(f"{STORE}/maps/{name}", (0, *start), sums[:, None] / len(job.flow.times))
    yield Chunks(f"{STORE}/maps/wet", start, read_mask(job.flow, level, cells))
    holes = in_time_order(block["holes"] for block in blocks)
    checks = check_tile(blocks) | {"holes": holes > holes.min()}
    yield {"sums": total(block["sums"] for block in blocks), "checks": checks}


def add_tiles(job: Cascade, tick: Tick, tiles: list[Saved]) -> Value:
    return {"sums": total(tile["sums"] for tile in tiles), **worst_checks(job, tick, tiles)}
