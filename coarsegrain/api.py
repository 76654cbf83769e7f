"""The functions that users call, and the steps that they share with the command line."""

import atexit
import os
import shutil
import tempfile
import warnings
from collections.abc import Callable, Mapping
from typing import Any, Unpack

from coarsegrain.engine.job import Job
from coarsegrain.engine.output.folder import reachable, writing_to
from coarsegrain.engine.output.record import Record, finished_record
from coarsegrain.engine.progress import say
from coarsegrain.engine.run import run_job
from coarsegrain.errors import CoarsegrainWarning, InputError
from coarsegrain.grid.flow import Flow
from coarsegrain.io import sources as readers
from coarsegrain.io.location import Location
from coarsegrain.io.store import reading
from coarsegrain.request import Request, storage_options
from coarsegrain.result import Result
from coarsegrain.settings.keywords import (
    CascadeKeywords,
    CompareKeywords,
    EddiesKeywords,
    ImpulsesKeywords,
    OnlineKeywords,
    RunKeywords,
    SourceKeywords,
)
from coarsegrain.settings.parsing.names import overridden
from coarsegrain.settings.reference import with_keywords


@with_keywords("Source")
def open(source: Any, *more: Any, **settings: Unpack[SourceKeywords]) -> Flow:
    """Open a model's output, and detect its grid, levels and times. Only a sample of the velocities is read.

    Parameters
    ----------
    source, *more : path, URL or xarray.Dataset
        A NetCDF file, a glob, a Zarr store, a run directory, an intake catalog (with `entry`) or a Dataset.
        Kerchunk references, Icechunk, zipped Zarr, OPeNDAP, a DataTree, and intake or intake-esm objects also work.
        Several inputs form one data set. An `xgcm.Grid` after a Dataset supplies its axes, metrics and boundaries.
    {settings}

    Returns
    -------
    Flow
        The input for `diagnose`, `eddies`, `cascade`, `coarsen`, `sources` and `forcing`.
    """
    return readers.open_flow([source, *more], **settings)


@with_keywords("Run")
def diagnose(
    source: Any, *, out: str | os.PathLike[str] | None = None, **settings: Unpack[RunKeywords]
) -> Result:
    """Coarse-grain a flow, regress its eddy sources on closures, and fit κ to gridbox area.

    Parameters
    ----------
    {source}
    {out}
    {settings}

    Returns
    -------
    Result
        Each store is an attribute, such as `scaling`, `maps` or `reynolds`, and is an `xarray.DataTree`.
    """
    return _call("run", source, out, settings)


@with_keywords("Eddies")
def eddies(
    source: Any, *, out: str | os.PathLike[str] | None = None, **settings: Unpack[EddiesKeywords]
) -> Result:
    """Diagnose eddy geometry, GM and Redi diffusivities and backscatter.

    Parameters
    ----------
    {source}
    {out}
    {settings}

    Returns
    -------
    Result
        Its attribute `eddies` is an `xarray.DataTree`.
    """
    return _call("eddies", source, out, settings)


@with_keywords("Cascade")
def cascade(
    source: Any, *, out: str | os.PathLike[str] | None = None, **settings: Unpack[CascadeKeywords]
) -> Result:
    """Compute the flux of kinetic energy across length scales, and the filtering spectrum (Aluie et al. 2018).

    Parameters
    ----------
    {source}
    {out}
    {settings}

    Returns
    -------
    Result
        Its attribute `cascade` is an `xarray.DataTree`, with the groups `maps` and `curves`.
    """
    return _call("cascade", source, out, settings)


@with_keywords("Impulses")
def impulses(
    gyre: str | os.PathLike[str],
    *,
    out: str | os.PathLike[str] | None = None,
    **settings: Unpack[ImpulsesKeywords],
) -> Result:
    """Derive eddy fluxes from transient impulses on the linearised gyre (Berloff 2016).

    Parameters
    ----------
    gyre : path or URL
        The store that `simulate` wrote.
    {out}
    {settings}

    Returns
    -------
    Result
        Its attribute `impulses` is an `xarray.DataTree`, with the maps in the group `fluxes`.
    """
    return _call("impulses", gyre, out, settings)


@with_keywords("Compare")
def compare(
    *results: Any, out: str | os.PathLike[str] | None = None, **settings: Unpack[CompareKeywords]
) -> Result:
    """Compare finished results of `diagnose`, and estimate how each differs from the first.

    Parameters
    ----------
    *results : Result, path or URL
        Two or more results, or a list of them. Given one result with `score_regions`, its regions are compared.
    {out}
    {settings}

    Returns
    -------
    Result
        Its attribute `comparison` is an `xarray.DataTree`, with a group for each scheme and closure.
    """
    is_one_list = len(results) == 1 and isinstance(results[0], list | tuple)
    return _call("compare", results[0] if is_one_list else results, out, settings)


@with_keywords("Online")
def online(
    config: str | os.PathLike[str],
    *,
    out: str | os.PathLike[str] | None = None,
    **settings: Unpack[OnlineKeywords],
) -> Result:
    """Run closures in the coarse gyre, and score each against the fine gyre.

    Parameters
    ----------
    config : str or path
        The preset "demo" or "paper", a YAML file, or the store of a fine simulation.
    {out}
    {settings}

    Returns
    -------
    Result
        Its attribute `online` is an `xarray.DataTree`, with the table of scores at its root.
    """
    merged = online_settings(config, {**settings, "out": out})
    return _call("online", [config], merged.get("out"), merged)


def online_settings(config: str | os.PathLike[str], given: Mapping[str, Any]) -> dict[str, Any]:
    """The settings in an experiment's file, overridden by those that are `given`."""
    from coarsegrain.workflows.online.job import read_experiment

    _, in_file = read_experiment(config)
    return overridden(in_file, {name: value for name, value in given.items() if value is not None})


def _call(
    command: str, source: Any, out: str | os.PathLike[str] | None, settings: Mapping[str, Any]
) -> Result:
    def warn(message: str) -> None:
        warnings.warn(message, CoarsegrainWarning, stacklevel=7)

    request = Request.of(command, {"report": out is not None, **settings, "out": out})
    job = make_job(request, source)
    if out is None:
        out = tempfile.mkdtemp(prefix="coarsegrain-")
        atexit.register(shutil.rmtree, out, ignore_errors=True)
    folder = request.location(out)
    record = carry_out(request, job, folder, warn)
    for sentence in record.get("coverage", ()) if request.run.progress else ():
        say(sentence)
    return Result(folder, record)


def make_job(request: Request, source: Any) -> Job:
    if request.command == "impulses":
        from coarsegrain.workflows.impulses.experiment import Simulation
        from coarsegrain.workflows.impulses.job import Impulses

        return Impulses(Simulation(source, request.source), request.science)
    if request.command == "online":
        from coarsegrain.workflows.online.job import Online

        return Online(source[0], request.science)
    if request.command == "compare":
        from coarsegrain.workflows.compare.job import Comparison

        out = None if request.run.out is None else request.location(request.run.out)
        return Comparison([_folder(one, request) for one in source], request.science, out)
    reads_other_levels = request.command == "eddies" or bool(getattr(request.science, "tracers", ()))
    flow = readers.for_a_run(readers.current_flow(source, request.source), reads_other_levels)
    if request.command == "eddies":
        from coarsegrain.workflows.eddies.job import Eddies

        return Eddies(flow, request.science)
    if request.command == "cascade":
        from coarsegrain.workflows.cascade.job import Cascade

        return Cascade(flow, request.science)
    from coarsegrain.workflows.offline.job import Diagnosis

    return Diagnosis(flow, request.science)


def _folder(result: Any, request: Request) -> Location:
    if isinstance(result, Result):
        result._require_unchanged()
        return result._folder
    if not isinstance(result, str | os.PathLike):
        raise InputError(
            f"A {type(result).__name__} is not a result. Pass what `diagnose` returns, or its folder."
        )
    return Location.of(result, storage_options(request.source.get("storage_options")))


def carry_out(request: Request, job: Job, out: Location, warn: Callable[[str], None]) -> Record:
    """Run a job. Each assumption and warning is shown once, as soon as it is known."""
    run = request.run
    shown: set[str] = set()

    def show(record: Record) -> None:
        for assumption in record["assumptions"]:
            if run.progress and assumption not in shown:
                say(f"Assumed: {assumption}")
        for warning in record["warnings"]:
            if warning not in shown:
                warn(warning)
        shown.update(record["assumptions"], record["warnings"])

    record = run_job(
        job,
        out,
        overwrite=run.overwrite,
        scheduler=run.scheduler,
        workers=run.workers,
        cluster=run.cluster,
        progress=run.progress,
        render=_render if run.report else None,
        show=show,
    )
    if job.command == "run" and "coverage" not in record:
        from coarsegrain.workflows.offline.reduction.checks import of_first_release

        if warning := of_first_release((out / "scaling.csv").read() or b""):
            warn(warning)
    return record


def _render(folder: Location, record: Record) -> Mapping[str, bytes]:
    from coarsegrain import report

    with reading(folder):
        return report.render(folder, record)


def redraw(out: Location) -> None:
    """Draw a finished result's report again, from its stores alone."""
    with reachable(out, "read"):
        record = finished_record(out)
    Result(out, record)  # which refuses damaged statistics
    with writing_to(out) as folder:
        folder.draw(finished_record(out), _render)
