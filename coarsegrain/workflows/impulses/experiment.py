"""The set-up of the impulses: the simulation that gives the mean flow, their places and their amplitude."""

import dataclasses
import math
import os
from collections.abc import Callable, Mapping
from typing import Any

import numpy as np

from coarsegrain.engine.job import Chunks, Outputs, Saved, Task, Tick, Value, as_outputs
from coarsegrain.engine.reduction import total
from coarsegrain.errors import InputError
from coarsegrain.grid.flow import Array, Flow
from coarsegrain.io import store
from coarsegrain.io.location import Location
from coarsegrain.io.sources import open_flow
from coarsegrain.models.qg.configuration import stored_settings
from coarsegrain.models.qg.linear.impulse import Impulse
from coarsegrain.models.qg.output import simulation_attrs
from coarsegrain.models.qg.settings import DAY, GyreSettings
from coarsegrain.settings.eddies import EddySettings
from coarsegrain.settings.impulses import ImpulseSettings
from coarsegrain.workflows.eddies.job import Eddies

_REMEDY = "Give the store that `coarsegrain simulate demo --out gyre.zarr` writes."
FEWEST_SNAPSHOTS = 3


class Simulation:
    """A gyre simulation's store. `flow` is its top layer at the chosen times, and `settings` are the model's."""

    def __init__(self, source: Any, choices: Mapping[str, Any]) -> None:
        if isinstance(source, list | tuple) and len(source) == 1:
            source = source[0]
        if not isinstance(source, str | os.PathLike):
            raise InputError(f"Impulses need the path of one store, not a {type(source).__name__}. {_REMEDY}")
        self.location = Location.of_input(os.fspath(source), choices.get("storage_options"))
        attrs = self._read_attrs()
        self.settings = stored_settings(attrs)
        self.closure = str(attrs["configuration"].get("closure") or "").partition("#")[0]
        self.flow = open_flow(source, **choices, level=0)
        nodes = self.settings.nodes
        if self.flow.grid.shape != (nodes - 1, nodes - 1) or "streamfunction" not in self.flow.fields:
            raise InputError(
                f"{self.location} does not hold psi on all {nodes}² nodes of its basin. {_REMEDY}"
            )
        if self.flow.levels.count != len(self.settings.layer_thickness):
            raise InputError(f"{self.location} does not hold every layer of its simulation. {_REMEDY}")
        if len(self.flow.times) < FEWEST_SNAPSHOTS:
            raise InputError(
                f"The spread of the eddy forcing needs at least {FEWEST_SNAPSHOTS} snapshots, and "
                f"{self.location} gives {len(self.flow.times)}. Simulate more days, or widen --time."
            )

    def _read_attrs(self) -> dict[str, Any]:
        with self.location.reading():
            if not (self.location.is_web or self.location.exists()):
                raise InputError(f"{self.location} does not exist. {_REMEDY}")
            if not (attrs := simulation_attrs(self.location)):
                raise InputError(
                    f"{self.location} is not the store of a gyre simulation, and only the gyre model's own "
                    f"equations can be linearised. {_REMEDY}"
                )
        return attrs

    def mean_psi(self, tick: Tick) -> Array:
        """The time-mean ψ on the nodes. It is read from the store, since a Flow gives only cell centres."""
        import zarr

        with self.location.reading():
            group: Any = zarr.open_group(store.zarr_store(self.location), mode="r")
            psi, chosen = group["psi"], np.flatnonzero(np.isin(group["time"][:], self.flow.times.values))
        if len(chosen) != len(self.flow.times):
            raise InputError(f"{self.location} lacks the times of its snapshots. Copy the store again.")
        total = np.zeros(psi.shape[1:])
        for done, index in enumerate(chosen):
            tick(done / len(chosen))
            with self.location.reading():
                total += psi[index]
            if not np.isfinite(total).all():
                raise InputError(
                    f"{self.location} lacks values of psi on {self.flow.times.labels[done]}. Copy the store "
                    "again, or leave that snapshot out with --time."
                )
        return total / len(chosen)


class ForcingSpread:
    """The standard deviation of the eddy forcing, found by running the tasks of `eddies` inside this job."""

    def __init__(self, top_layer: Flow, spacing: float) -> None:
        usual = EddySettings().filter_width
        width = max(usual, 3 * spacing)
        self.eddies = Eddies(top_layer, EddySettings.parse({"parts": "backscatter", "filter_width": width}))
        omissions = self.eddies.inputs.omissions()  # of diagnostics that are not wanted here
        self.warnings = [one for one in self.eddies.provenance.warnings if one not in omissions]
        self.assumptions = (
            f"Each impulse is scaled by the top layer's forcing_std, for a running box of {width / 1e3:g} km.",
        )

    def plan(self, workers: int) -> list[Task]:
        tasks = [
            dataclasses.replace(task, function=_as_eddies, args=(task.function, *task.args), keep=False)
            for task in self.eddies.plan(workers)
        ]
        return [*tasks, Task("spread", _spread_at_nodes, (tasks,), keep=True)]


def _as_eddies(job: "Experiment", tick: Tick, work: Callable[..., Any], *args: Any) -> Outputs:
    """Run a task of `eddies`. Of the maps that it would write, two join its value and the others are dropped."""
    for output in as_outputs(work(job.spread.eddies, tick, *args)):
        if not isinstance(output, Chunks):
            yield output
        elif (name := output.array.rpartition("/")[2]) in ("forcing_std", "jet"):
            yield {"drawn": {name: {"{1} {2}".format(*output.start): output.values}}}


def _spread_at_nodes(job: "Experiment", _tick: Tick, values: list[Saved]) -> Value:
    """At each impulse, the mean of the four cells around it."""
    found, sides = {}, (job.nodes - 1, job.nodes)
    for name, pieces in total(value["drawn"] for value in values if "drawn" in value).items():
        plane = np.empty(job.simulation.flow.grid.shape)
        for corner, piece in pieces.items():
            row, column = map(int, corner.split())
            plane[row : row + piece.shape[0], column : column + piece.shape[1]] = piece
        found[name] = np.mean([plane[np.ix_(j, i)] for j in sides for i in sides], axis=0)
    return {"amplitude": found["forcing_std"], "jet": found["jet"] >= 0.5}


class Experiment:
    """What every task needs. The impulses lie where the rows and columns of `nodes` cross."""

    def __init__(self, simulation: Simulation, settings: ImpulseSettings) -> None:
        self.simulation, self.gyre, self.asked = simulation, simulation.settings, settings
        self.settings = settings.as_json()
        self.nodes = impulse_nodes(self.gyre, settings)
        self.spread = ForcingSpread(simulation.flow, self.gyre.spacing)

    def impulse(self, row: int, column: int) -> Impulse:
        """The impulse centred on this node."""
        return Impulse(int(row), int(column), self.asked.radius, self.asked.duration * DAY)


def impulse_nodes(gyre: GyreSettings, settings: ImpulseSettings) -> np.ndarray:
    """The indices of the impulses along either axis: the nodes nearest k/(P + 1) of the basin."""
    cells, points = gyre.nodes - 1, settings.points
    radius, reach = f"{settings.radius / 1e3:g} km", settings.radius / gyre.spacing
    if reach < 2 - 1e-9:
        raise InputError(
            f"A radius of {radius} is less than two cells of {gyre.spacing / 1e3:g} km, so the grid cannot resolve "
            f"the impulse. Give --radius {2 * gyre.spacing / 1e3:g}km or more, or simulate on a finer grid."
        )

    def placed(count: int) -> np.ndarray:
        return np.rint(np.arange(1, count + 1) * cells / (count + 1)).astype(int)

    def room(count: int) -> int:
        return int(min(placed(count)[0], cells - placed(count)[-1]))

    if room(points) < reach - 1e-9:
        fitting = [count for count in range(1, points) if room(count) >= reach - 1e-9]
        remedies = [f"--points {count} or fewer" for count in fitting[-1:]]
        if room(points) >= 2:
            remedies.append(f"--radius {math.floor(room(points) * gyre.spacing) / 1e3:g}km or less")
        raise InputError(
            f"With --points {points}, an impulse lies {room(points) * gyre.spacing / 1e3:g} km from a wall, so "
            f"its radius of {radius} overlaps the wall. "
            f"Give {', or '.join(remedies) or 'fewer --points and a smaller --radius'}."
        )
    return placed(points)
