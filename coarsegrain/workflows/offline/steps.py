"""The steps of a diagnosis on their own, as lazy fields. They call the same kernels as `diagnose`."""

import dataclasses
import inspect
import itertools
import math
import warnings
from collections.abc import Callable, Iterable, Mapping
from typing import Any, Unpack

import dask.array
import numpy as np
import xarray as xr
from dask.base import tokenize
from dask.highlevelgraph import HighLevelGraph
from dask.task_spec import DataNode, Task, TaskRef

from coarsegrain.closures.kinds import Closure
from coarsegrain.closures.loading import find_closures
from coarsegrain.closures.user import SPREAD
from coarsegrain.engine.plan import READ_BYTES, TILE_CELLS
from coarsegrain.engine.tiles import Tile, Tiling
from coarsegrain.engine.unpacking import joined, runs
from coarsegrain.errors import CoarsegrainWarning, InputError
from coarsegrain.grid.flow import Array, Flow
from coarsegrain.grid.window import read_field
from coarsegrain.io import sources as readers
from coarsegrain.io.coordinates import as_dataset, horizontal_coords, level_coords, time_coords, width_coords
from coarsegrain.io.detect.scalars import INCLUDED
from coarsegrain.io.store import Group, NewArray, group_attrs
from coarsegrain.physics.gradients import FORCING
from coarsegrain.physics.snapshot import Snapshot
from coarsegrain.physics.targets import INPUTS, Equation, targets_of
from coarsegrain.settings.keywords import SourceKeywords
from coarsegrain.settings.offline import DiagnosisSettings
from coarsegrain.settings.parsing.quantities import list_items
from coarsegrain.settings.reference import Function, with_keywords
from coarsegrain.version import __version__
from coarsegrain.workflows.offline.names import field_attrs
from coarsegrain.workflows.offline.setup import assumptions
from coarsegrain.workflows.offline.setup.analysis import source_names, terms_of
from coarsegrain.workflows.offline.setup.coarsening import Coarsening, fine_window, layout_for
from coarsegrain.workflows.offline.setup.resolved import refuse_what_is_undefined
from coarsegrain.workflows.offline.setup.tracers import scalars_read, with_tracers
from coarsegrain.workflows.offline.setup.vertical_flux import with_vertical_flux

_settings: Callable[..., DiagnosisSettings] = DiagnosisSettings  # it parses values of any type
_OWN_NAMES = {"u", "v", "zeta", "x", "y", "dx", "dy", "area", "depth", "level", "lon", "lat"}
_FLOW_AND_FACTOR = """\
flow : Flow, path, URL or xarray.Dataset
    A flow, or anything that `open` takes. The settings of `open` below apply to either.
factor : int
    The side of a coarse cell, in fine cells. A factor of 1 gives the fine grid's own fields."""


def _step(function: Function) -> Function:
    """Write the arguments that every step has into its docstring, at `{flow and factor}` and `{settings}`."""
    function.__doc__ = inspect.cleandoc(function.__doc__ or "").replace("{flow and factor}", _FLOW_AND_FACTOR)
    return with_keywords("Source")(function)


@_step
def coarsen(
    flow: Any,
    factor: int,
    *,
    scheme: str = "centered",
    filter_ratio: float = 3.0,
    coast: str = "drop",
    weighting: str = "area",
    include: str | Iterable[str] = (),
    **settings: Unpack[SourceKeywords],
) -> xr.Dataset:
    """Return the coarse `u`, `v` and `zeta` on (time, level, y, x), lazily. Thickness weighting adds `thickness`.

    Parameters
    ----------
    {flow and factor}
    scheme, filter_ratio, coast, weighting : optional
        As for `diagnose`.
    include : str or list of str, optional
        Further variables at the cell centres to coarse-grain, by their names in the input or by the roles of
        `tracers`. They keep their units and attributes, and have a time or level axis only if they had one.
    {settings}
    """
    wanted = tuple(dict.fromkeys(map(str, list_items(include)))) if include else ()
    flow = readers.current_flow(flow, settings, wanted)
    names = {name: name for name in ("u", "v", "zeta")}
    names |= {name: INCLUDED + name for name in wanted if INCLUDED + name in flow.fields}
    if taken := set(wanted) & _OWN_NAMES:
        raise InputError(
            f"include: the result has its own '{taken.pop()}'. Rename that variable, or leave it out."
        )
    roles = [name for name in wanted if name not in names]
    choices = _settings(scheme=scheme, filter_ratio=filter_ratio, coast=coast, weighting=weighting)
    roles += ["thickness"] * (choices.weighting == "thickness")
    flow = with_tracers(flow, _settings(tracers=roles))
    names |= {role: role for role in roles}
    coarsening = _coarsening(flow, factor, choices, viscosity=0.0, carried=tuple(names.values())[3:])
    return _lazy(flow, coarsening, names, (), [])


@_step
def sources(
    flow: Any,
    factor: int,
    *,
    scheme: str = "centered",
    coarse_viscosity: float | None = None,
    filter_ratio: float = 3.0,
    coast: str = "drop",
    tracers: str | Iterable[str] = (),
    weighting: str = "area",
    **settings: Unpack[SourceKeywords],
) -> xr.Dataset:
    """Return the eddy sources `S_zeta`, `S_u` and `S_v`, each of their terms, and `M`, `N` and `K`, lazily.

    Each of `tracers` adds its `flux_x_<role>`, `flux_y_<role>` and their convergence `S_<role>`. Where the
    input has w it also adds `flux_z_<role>`, and on fixed levels that flux's convergence `S_<role>_vertical`.

    Parameters
    ----------
    {flow and factor}
    scheme, coarse_viscosity, filter_ratio, coast, tracers, weighting : optional
        As for `diagnose`.
    {settings}
    """
    choices = _settings(
        scheme=scheme,
        coarse_viscosity=coarse_viscosity,
        filter_ratio=filter_ratio,
        coast=coast,
        tracers=tracers,
        weighting=weighting,
    )
    flow = with_tracers(readers.current_flow(flow, settings), choices)
    flow, vertical = with_vertical_flux(flow, choices.tracers)
    coarsening = _coarsening(
        flow, factor, choices, terms=True, carried=vertical.fields, vertical=vertical.terms
    )
    names = {name: name for name in (*source_names(terms_of(flow, coarsening.scheme)), *vertical.terms)}
    names |= {target.name: target.name for target in targets_of(Equation.TRACER, choices.tracers)}
    names |= {"thickness": "thickness"} if choices.weighting == "thickness" else {}
    return _lazy(flow, coarsening, names, INPUTS[Equation.MOMENTUM], assumptions.of_sources(flow, coarsening))


@_step
def forcing(
    flow: Any,
    factor: int,
    *,
    closure: Any = "sw_ws",
    scheme: str = "centered",
    filter_ratio: float = 3.0,
    coast: str = "drop",
    weighting: str = "area",
    tracers: str | Iterable[str] = (),
    **settings: Unpack[SourceKeywords],
) -> xr.Dataset:
    """Return a closure's `F_u`, `F_v` and `F_zeta`, and its stresses `b` and `c`, at unit coefficient, lazily.

    `pmz14` gives `F_q`, with its target `S_q`. A closure of your own that returns a flux gives it for each of
    `tracers`, with its target. One that returns a standard deviation adds `std_u` and `std_v`, in m s⁻².

    Parameters
    ----------
    {flow and factor}
    closure, scheme, filter_ratio, coast, weighting, tracers : optional
        As for `diagnose`.
    {settings}
    """
    choices = _settings(
        closure=closure,
        scheme=scheme,
        filter_ratio=filter_ratio,
        coast=coast,
        weighting=weighting,
        tracers=tracers,
    )
    flow = readers.current_flow(flow, settings)
    found = find_closures(choices.closure, [_factor(factor)])
    # A function may give both a stress and a flux.
    wanted = tuple(one for one in found if (one.forces is Equation.TRACER) == bool(choices.tracers))
    chosen = _only("closure", wanted or found)
    if choices.weighting == "thickness" or choices.tracers or chosen.scalars:
        flow = with_tracers(flow, choices, [chosen])
    coarsening = _coarsening(flow, factor, choices, chosen, carried=scalars_read([chosen], choices))
    if chosen.forces is Equation.MOMENTUM:
        outputs = (*FORCING, *(SPREAD if chosen.spread else ()))
        return _lazy(flow, coarsening, {name: f"{name}_{chosen.name}" for name in outputs}, (), [])
    names: dict[str, str] = {}
    for target in targets_of(chosen.forces, choices.tracers):
        names |= {target.predictor: f"{target.predictor}_{chosen.name}", target.name: target.name}
    return _lazy(flow, coarsening, names, INPUTS[chosen.forces], assumptions.of_sources(flow, coarsening))


def _factor(factor: Any) -> int:
    if isinstance(factor, bool) or not isinstance(factor, int | np.integer) or factor < 1:
        raise InputError(f"The factor {factor!r} is not a whole number of 1 or more. Give one such as 4.")
    return int(factor)


def _only(what: str, chosen: tuple[Any, ...]) -> Any:
    if len(chosen) != 1:
        raise InputError(
            f"This step takes one {what}, not {len(chosen)}. Call it once for each, or use diagnose."
        )
    return chosen[0]


def _coarsening(
    flow: Flow, factor: int, choices: DiagnosisSettings, *closures: Closure, **options: Any
) -> Coarsening:
    factor, scheme = _factor(factor), _only("scheme", choices.scheme)
    refuse_what_is_undefined(flow, choices, closures)
    options.setdefault("viscosity", flow.viscosity or 0.0)
    return Coarsening.from_settings(scheme, {factor: layout_for(flow, factor)}, closures, choices, **options)


def _lazy(
    flow: Flow, coarsening: Coarsening, names: Mapping[str, str], scalars: Iterable[str], notes: Iterable[str]
) -> xr.Dataset:
    ((n, layout),) = coarsening.layouts.items()
    tiling = Tiling.cut(flow.grid, {layout: coarsening.halo(n)}, TILE_CELLS)
    rows, columns = (
        sorted({getattr(t.owned[n], axis) for t in tiling.tiles}, key=min) for axis in ("rows", "columns")
    )
    chunks = runs(flow.fields["u"].time_chunks, range(len(flow.times)))
    segments = joined(chunks, math.ceil(READ_BYTES / (8 * tiling.largest * max(map(len, chunks)))))
    read = tuple(name for name in ("u", "v", *scalars, *coarsening.scheme.inputs) if name in flow.fields)

    name = f"coarsegrain-{_token(flow, coarsening, names)}"
    setup, sent = f"setup-{name}", dataclasses.replace(flow, opening=None)
    graph: dict[Any, Any] = {setup: DataNode(setup, (sent, coarsening, read, tuple(names.values())))}
    for (t, times), (z, level), tile in itertools.product(
        enumerate(segments), enumerate(flow.levels.chosen), tiling.tiles
    ):
        key = (name, 0, t, z, rows.index(tile.owned[n].rows), columns.index(tile.owned[n].columns))
        graph[key] = Task(key, _block, TaskRef(setup), times, level, tile)
    sizes = [tuple(map(len, parts)) for parts in (segments, rows, columns)]
    shape = ((len(names),), sizes[0], (1,) * len(flow.levels.chosen), *sizes[1:])
    stacked = dask.array.Array(HighLevelGraph.from_collections(name, graph), name, shape, dtype=float)

    variables = {
        key: _variable(flow, series, stacked[at], tuple(coarsening.closures))
        for at, (key, series) in enumerate(names.items())
    }
    coords = time_coords(flow) | level_coords(flow) | horizontal_coords(flow.grid, layout)
    coords |= width_coords(flow.grid, layout)
    notes = [*flow.assumptions, *notes, *assumptions.of_grid(flow, coarsening)]
    for warning in flow.warnings:
        warnings.warn(warning, CoarsegrainWarning, stacklevel=3)
    attrs = readers.input_attrs(flow)
    if "history" in attrs:
        attrs["history"] = f"{attrs['history']}\n{group_attrs('')['history']}"
    attrs |= {"scheme": coarsening.scheme.name, "factor": n, "assumptions": "\n".join(notes)}
    return as_dataset(Group(variables, coords, attrs), f"{flow.name}, coarse-grained by {n}")


def _token(flow: Flow, coarsening: Coarsening, names: Mapping[str, str]) -> str:
    """Dask's name for the result, which is equal for equal calls on unchanged input."""
    source: Any = flow
    # If we cannot tell whether the input has changed, Dask's own name for it decides.
    if opening := flow.opening:
        source = opening.digest, opening.is_sure or (opening.folder.url, opening.sources)
    scheme, closures = coarsening.scheme, [(closure.identity, closure) for closure in coarsening.closures]
    return tokenize(
        __version__, source, scheme.name, scheme.factors, scheme.options, closures, [*names.values()]
    )


def _variable(flow: Flow, series: str, values: Any, closures: tuple[Closure, ...]) -> NewArray:
    """One variable of the result, with the attributes of the input that still hold."""
    dims, attrs = ["time", "level", "y", "x"], readers.input_attrs(flow, series)
    if series.startswith(INCLUDED):
        chosen = flow.levels.chosen
        first = {"time": 0, "level": int(np.argmin(np.abs(np.subtract(chosen, flow.levels.top))))}
        for dim in flow.opening.repeated_axes[series]:
            values = dask.array.take(values, first[dim], axis=dims.index(dim))
            dims.remove(dim)
    else:  # it may have been converted to other units, or turned to other axes
        attrs = {name: value for name, value in attrs.items() if name not in ("units", "standard_name")}
        attrs |= field_attrs(series, closures)
    return NewArray(tuple(dims), values.shape, (), attrs=attrs, values=values)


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
