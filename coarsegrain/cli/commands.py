"""What each command does. Results go to standard output, and all else to standard error."""

import json
import os
import warnings
from collections.abc import Sequence
from functools import partial
from typing import Any

from coarsegrain import api
from coarsegrain.cli.inspection import as_text
from coarsegrain.cli.pipeline import Pipeline, read_arguments
from coarsegrain.engine.progress import say
from coarsegrain.engine.schedulers.choice import default_workers
from coarsegrain.errors import CoarsegrainWarning, InputError, printable
from coarsegrain.io import sources as readers
from coarsegrain.io.location import Location
from coarsegrain.models import qg
from coarsegrain.report import summary
from coarsegrain.request import Request, storage_options
from coarsegrain.settings.commands import DemoSettings, SimulateSettings

Flags = dict[str, Any]


def _warn(message: object, *_: object) -> None:
    say(f"Warning: {printable(str(message))}")


def _simulate(config: Any, out: Any, **options: Any) -> None:
    with warnings.catch_warnings(action="always", category=CoarsegrainWarning):
        warnings.showwarning = _warn  # type: ignore[assignment]
        qg.simulate(config, out, **options)


def _on_input(command: str, arguments: Sequence[str], flags: Flags) -> None:
    _carry_out(command, read_arguments(command, arguments, flags))


run, eddies, cascade = (partial(_on_input, command) for command in ("run", "eddies", "cascade"))


def compare(arguments: Sequence[str], flags: Flags) -> None:
    _carry_out("compare", Pipeline(list(arguments), flags))


def impulses(gyre: str, flags: Flags) -> None:
    _on_input("impulses", [gyre], flags)


def online(config: str, flags: Flags) -> None:
    _carry_out("online", Pipeline([config], api.online_settings(config, flags)))


def _carry_out(command: str, pipeline: Pipeline) -> None:
    """Do a command's job, print its summary, and say where the rest is."""
    request = Request.of(command, pipeline.settings)
    if request.run.out is None:
        raise InputError("No output folder is set. Add --out DIR, or 'out:' in a pipeline file.")
    out = request.location(request.run.out)
    if pipeline.simulation:
        _simulate(**pipeline.simulation, progress=request.run.progress)
    record = api.carry_out(request, api.make_job(request, pipeline.sources), out, _warn)
    print(summary(out, record))
    print(f"\nReport: {out / 'report.html'}" if request.run.report else f"\nStores: {out}")


def inspect(arguments: Sequence[str], flags: Flags) -> None:
    as_json, as_entry = flags.pop("json", False), flags.pop("catalog_entry", False)
    if as_json and as_entry:
        raise InputError("--json and --catalog-entry cannot be used together. Keep one.")
    pipeline = read_arguments("inspect", arguments, flags)
    request = Request.of("run", pipeline.settings, starts_workers=False)
    if pipeline.simulation and not os.path.exists(store := pipeline.simulation["out"]):
        raise InputError(f"{store} has not been simulated yet. Run the pipeline first.")
    flow = readers.open_flow(pipeline.sources, **request.source)
    if as_entry:
        print(readers.catalog_entry(flow).rstrip("\n"))
        return
    facts = readers.describe(flow)

    from coarsegrain.workflows.offline.job import Diagnosis

    try:
        job, workers = Diagnosis(flow, request.science), _workers(request)
        cost = {"workers": workers, **job.cost(workers)}
        facts |= {"assumptions": job.flow.assumptions, "warnings": job.flow.warnings, "cost": cost}
    except InputError as error:
        if request.science.among(pipeline.settings):
            raise
        # Data too small for the default run is still worth describing.
        facts["cost"] = {"refused": str(error)}
    print(json.dumps(facts, indent=2, default=lambda array: array.tolist()) if as_json else as_text(facts))


def _workers(request: Request) -> int:
    if request.run.workers or request.run.cluster is None:
        return request.run.workers or default_workers()
    from coarsegrain.engine.schedulers.cluster import ClusterSettings

    cluster = ClusterSettings.from_block(request.run.cluster)
    return cluster.jobs * cluster.cores


def report(folder: str, flags: Flags) -> None:
    out = Location.of(folder, storage_options(flags.get("storage_options")))
    api.redraw(out)
    print(f"Report: {out / 'report.html'}")


def simulate(config: str, flags: Flags) -> None:
    out = flags.pop("out", None)
    if not out:
        raise InputError("No output store is set. Add --out, as in --out gyre.zarr.")
    try:
        parsed = SimulateSettings(**SimulateSettings.among(flags))
    except InputError as error:  # it begins with the setting's name
        raise InputError(f"--{error}") from None
    _simulate(config, out, **flags | {name: getattr(parsed, name) for name in parsed.among(flags)})
    print(f"Snapshots: {out}")


def demo(flags: Flags) -> None:
    out = Location.of(flags.pop("out", None) or DemoSettings().out)
    if not out.is_local:
        raise InputError("The demo can write only to a local folder. Give one with --out.")
    store = (out / "gyre.zarr").path
    _simulate("demo", store, **flags)
    _carry_out("run", Pipeline([store], {**flags, "out": out.path}))
