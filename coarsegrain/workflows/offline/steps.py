"""The steps of a diagnosis on their own, as lazy fields. They call the same kernels as `diagnose`."""

import dataclasses
import itertools
import math
import uuid
import warnings
from collections.abc import Iterable, Mapping
from typing import Any

import dask.array
import numpy as np
import xarray as xr
from dask.highlevelgraph import HighLevelGraph
from dask.task_spec import DataNode, Task, TaskRef

from coarsegrain.closures.kinds import Closure
from coarsegrain.closures.loading import find_closures
from coarsegrain.engine.plan import READ_BYTES, TILE_CELLS
from coarsegrain.engine.tiles import Tile, Tiling
from coarsegrain.engine.unpacking import joined, runs
from coarsegrain.errors import CoarsegrainWarning, InputError
from coarsegrain.grid.flow import Array, Flow
from coarsegrain.grid.window import read_field
from coarsegrain.io import sources as readers
from coarsegrain.io.coordinates import as_dataset, horizontal_coords, level_coords, time_coords, width_coords
from coarsegrain.io.store import Group, NewArray
from coarsegrain.physics.gradients import FORCING
from coarsegrain.physics.schemes import SCHEMES, Options
from coarsegrain.physics.snapshot import Snapshot
from coarsegrain.physics.targets import INPUTS, Equation, targets_of
from coarsegrain.settings.offline import DiagnosisSettings
from coarsegrain.workflows.offline.names import field_attrs
from coarsegrain.workflows.offline.setup import assumptions
from coarsegrain.workflows.offline.setup.analysis import source_names, terms_of
from coarsegrain.workflows.offline.setup.coarsening import Coarsening, fine_window, layout_for
from coarsegrain.workflows.offline.setup.resolved import refuse_what_is_undefined
from coarsegrain.workflows.offline.setup.tracers import with_tracers


def coarsen(
    flow: Any, factor: int, *, scheme: str = "centered", filter_ratio: float = 3.0, coast: str = "drop"
) -> xr.Dataset:
    """The coarse `u`, `v` and `zeta`, lazily, on (time, level, y, x).

    `flow` comes from `open`, or is anything that `open` takes. A factor of 1 gives the fine grid's own.
    """
    flow = _opened(flow)
    choices = _choices(scheme=scheme, filter_ratio=filter_ratio, coast=coast)
    coarsening = _coarsening(flow, factor, choices, Options(0.0))
    return _lazy(flow, coarsening, {name: name for name in ("u", "v", "zeta")}, (), [])


def sources(
    flow: Any,
    factor: int,
    *,
    scheme: str = "centered",
    coarse_viscosity: float | None = None,
    filter_ratio: float = 3.0,
    coast: str = "drop",
    tracers: str | Iterable[str] = (),
) -> xr.Dataset:
    """The eddy sources `S_zeta`, `S_u` and `S_v`, each of their terms, and `M`, `N` and `K`, lazily.

    Each of `tracers` adds its `flux_x_<role>`, `flux_y_<role>` and `S_<role>`.
    """
    choices = _choices(
        scheme=scheme,
        coarse_viscosity=coarse_viscosity,
        filter_ratio=filter_ratio,
        coast=coast,
        tracers=tracers,
    )
    flow = with_tracers(_opened(flow), choices)
    coarsening = _coarsening(
        flow, factor, choices, Options(flow.viscosity or 0.0, choices.coarse_viscosity, terms=True)
    )
    names = {name: name for name in source_names(terms_of(flow, coarsening.scheme))}
    names |= {target.name: target.name for target in targets_of(Equation.TRACER, choices.tracers)}
    return _lazy(
        flow, coarsening, names, INPUTS[Equation.MOMENTUM], list(assumptions.of_sources(flow, coarsening))
    )


def forcing(
    flow: Any,
    factor: int,
    *,
    closure: Any = "sw_ws",
    scheme: str = "centered",
    filter_ratio: float = 3.0,
    coast: str = "drop",
) -> xr.Dataset:
    """A closure's `F_u`, `F_v` and `F_zeta`, and its stresses `b` and `c`, at unit coefficient, lazily.

    `pmz14` gives `F_q`, with its target `S_q`.
    """
    flow = _opened(flow)
    choices = _choices(closure=closure, scheme=scheme, filter_ratio=filter_ratio, coast=coast)
    chosen = _only("closure", find_closures(choices.closure))
    needs_q = chosen.forces is Equation.POTENTIAL_VORTICITY
    options = Options(flow.viscosity or 0.0, potential_vorticity=needs_q)
    coarsening = _coarsening(flow, factor, choices, options, (chosen,))
    if chosen.forces is Equation.MOMENTUM:
        return _lazy(flow, coarsening, {name: f"{name}_{chosen.name}" for name in FORCING}, (), [])
    names: dict[str, str] = {}
    for target in targets_of(chosen.forces):
        names |= {target.predictor: f"{target.predictor}_{chosen.name}", target.name: target.name}
    return _lazy(
        flow, coarsening, names, INPUTS[chosen.forces], list(assumptions.of_sources(flow, coarsening))
    )


def _opened(source: Any) -> Flow:
    return source if isinstance(source, Flow) else readers.open_flow(source)


def _choices(**given: Any) -> DiagnosisSettings:
    return DiagnosisSettings(**given)


def _only(what: str, chosen: tuple[Any, ...]) -> Any:
    if len(chosen) != 1:
        raise InputError(
            f"This step takes one {what}, not {len(chosen)}. Call it once for each, or use diagnose."
        )
    return chosen[0]


def _coarsening(
    flow: Flow, factor: int, choices: DiagnosisSettings, options: Options, closures: tuple[Closure, ...] = ()
) -> Coarsening:
    if isinstance(factor, bool) or not isinstance(factor, int | np.integer) or factor < 1:
        raise InputError(f"The factor {factor!r} is not a whole number of 1 or more. Give one such as 4.")
    scheme = _only("scheme", choices.scheme)
    refuse_what_is_undefined(flow, choices, closures)
    options = dataclasses.replace(
        options, filter_ratio=choices.filter_ratio, coast=choices.coast, tracers=choices.tracers
    )
    layouts = {int(factor): layout_for(flow, int(factor))}
    return Coarsening(SCHEMES[scheme](layouts, options), layouts, closures)


def _lazy(
    flow: Flow, coarsening: Coarsening, names: Mapping[str, str], scalars: tuple[str, ...], notes: list[str]
) -> xr.Dataset:
    ((n, layout),) = coarsening.layouts.items()
    tiling = Tiling.cut(flow.grid, {layout: coarsening.halo(n)}, TILE_CELLS)
    rows, columns = (
        sorted({getattr(t.owned[n], axis) for t in tiling.tiles}, key=min) for axis in ("rows", "columns")
    )
    chunks = runs(flow.fields["u"].time_chunks, range(len(flow.times)))
    segments = joined(chunks, math.ceil(READ_BYTES / (8 * tiling.largest * max(map(len, chunks)))))
    read = tuple(name for name in ("u", "v", *scalars, *coarsening.options.tracers) if name in flow.fields)

    name = f"coarsegrain-{uuid.uuid4().hex}"
    setup = f"setup-{name}"
    graph: dict[Any, Any] = {setup: DataNode(setup, (flow, coarsening, read, tuple(names.values())))}
    for (t, times), (z, level), tile in itertools.product(
        enumerate(segments), enumerate(flow.levels.chosen), tiling.tiles
    ):
        key = (name, 0, t, z, rows.index(tile.owned[n].rows), columns.index(tile.owned[n].columns))
        graph[key] = Task(key, _block, TaskRef(setup), times, level, tile)
    sizes = [tuple(map(len, parts)) for parts in (segments, rows, columns)]
    shape = ((len(names),), sizes[0], (1,) * len(flow.levels.chosen), *sizes[1:])
    stacked = dask.array.Array(HighLevelGraph.from_collections(name, graph), name, shape, dtype=float)

    dims, closures = ("time", "level", "y", "x"), tuple(coarsening.closures)
    variables = {
        key: NewArray(dims, stacked.shape[1:], (), attrs=field_attrs(series, closures), values=stacked[at])
        for at, (key, series) in enumerate(names.items())
    }
    coords = time_coords(flow) | level_coords(flow) | horizontal_coords(flow.grid, layout)
    coords |= width_coords(flow.grid, layout)
    notes = [*flow.assumptions, *notes, *assumptions.of_grid(flow, coarsening)]
    for warning in flow.warnings:
        warnings.warn(warning, CoarsegrainWarning, stacklevel=3)
    attrs = {"scheme": coarsening.scheme.name, "factor": n, "assumptions": "\n".join(notes)}
    return as_dataset(Group(variables, coords, attrs), f"{flow.name}, coarse-grained by {n}")


def _block(
    setup: tuple[Flow, Coarsening, tuple[str, ...], tuple[str, ...]], times: range, level: int, tile: Tile
) -> Array:
    flow, coarsening, read, names = setup
    fine = fine_window(flow, level, tile.window, coarsening.scheme.staggered)
    coarsener, (boxes,) = coarsening.on(fine, tile.window, tile.owned), tile.owned.values()
    fields = {name: read_field(flow, name, np.array(times), np.array([level]), tile.window) for name in read}
    out = np.empty((len(names), len(times), 1, *boxes.shape))
    with np.errstate(invalid="ignore", divide="ignore"):
        for at in range(len(times)):
            ((_, coarse),) = coarsener.coarsen(
                Snapshot(fine, {name: values[at, 0] for name, values in fields.items()})
            )
            series = dict(coarsening.series(coarse))
            out[:, at, 0] = [series[name] for name in names]
    return out
