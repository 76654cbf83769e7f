"""The commands, and the settings that each takes."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

from coarsegrain.settings.cascade import CascadeSettings
from coarsegrain.settings.compare import CompareSettings
from coarsegrain.settings.declaration import Setting, Settings, setting, switch
from coarsegrain.settings.eddies import EddySettings
from coarsegrain.settings.impulses import ImpulseSettings
from coarsegrain.settings.offline import DiagnosisSettings
from coarsegrain.settings.online import OnlineSettings
from coarsegrain.settings.parsing.kinds import (
    ANYTHING,
    PLACE,
    STORAGE_OPTIONS,
    count,
    number,
)
from coarsegrain.settings.source import DataChoice, Overrides

MAX_WORKERS = 100_000


@dataclass(frozen=True, kw_only=True)
class RunSettings(Settings):
    """Where and how the work is done. None of these settings changes a number."""

    out: Any = setting("DIR", PLACE, "The folder or URL for the result.")
    overwrite: bool = switch("Replace an earlier result, once the new one is whole.")
    report: bool = switch("Draw report.html and the figures.", True)
    out_storage_options: dict[str, Any] | None = setting(
        "NAME=VALUE,…", STORAGE_OPTIONS, "fsspec options for the result.", "the source's", is_secret=True
    )
    scheduler: Any = setting(
        "WHERE",
        ANYTHING,
        "threads, processes, a Dask address or a scheduler file (in Python, also a client).",
        "an active Dask client, else threads",
    )
    workers: int | None = setting("N", count(1, MAX_WORKERS), "Tasks at once.", "all cores")
    cluster: Any = setting(
        "BLOCK", ANYTHING, "Batch jobs to do the work, such as {kind: slurm, jobs: 4}.", is_flag=False
    )
    progress: bool = switch("Show assumptions, and progress with the time left.", True)


@dataclass(frozen=True, kw_only=True)
class InspectSettings(Settings):
    json: bool = switch("Print the same facts as JSON, in SI units, with the run's under cost.")
    catalog_entry: bool = switch("Print an intake catalog whose one entry opens the source in this way.")


@dataclass(frozen=True, kw_only=True)
class SimulateSettings(Settings):
    out: Any = setting("STORE", PLACE, "The Zarr store for the snapshots.")
    days: float | None = setting("DAYS", number("400", "any"), "The last day.", "the configuration's")
    every: float | None = setting(
        "DAYS", number("10", "any"), "The days between snapshots.", "the configuration's"
    )
    hyperviscosity: float | None = setting(
        "M4/S",
        number("5.4e10, in m⁴/s", "not negative", metres=4, seconds=-1),
        "ν₄ of the friction −ν₄∇⁴ζ.",
        "the configuration's",
    )
    smagorinsky: float | None = setting(
        "C_S",
        number("0.06", "not negative"),
        "The coefficient of biharmonic Smagorinsky friction.",
        "the configuration's",
    )
    closure: Any = setting(
        "NAME",
        ANYTHING,
        "A closure to force the gyre with; your own as module:function.",
        "the configuration's",
    )
    coefficient: float | None = setting(
        "VALUE", number("0.5", "any"), "Its coefficient, in the units of kappa_per_area.", "the published one"
    )
    overwrite: bool = switch("Discard the simulation that the store holds.")


@dataclass(frozen=True, kw_only=True)
class DemoSettings(Settings):
    out: Any = setting("DIR", PLACE, "The folder for gyre.zarr and the result.", default="coarsegrain-demo")
    overwrite: bool = switch("Discard the simulation and the result that are there.")


@dataclass(frozen=True)
class Command:
    argument: str  # the positional argument, as `--help` shows it
    summary: str
    sections: Mapping[str, tuple[Setting, ...]]
    details: str = ""
    science: type[Settings] | None = None  # the settings class of the job that the command runs

    @property
    def settings(self) -> list[Setting]:
        return [one for section in self.sections.values() for one in section]

    @property
    def names(self) -> list[str]:
        return [one.name for one in self.settings]


DATA = {"Choosing data": DataChoice.declared(), "In place of what is detected": Overrides.declared()}
_RUNNING = {"Output and scheduler": RunSettings.declared()}
_DIAGNOSIS = {"The diagnosis": DiagnosisSettings.declared()}
_SOURCES = (
    "A SOURCE is a NetCDF file, a glob, a Zarr store, a URL, a model's run directory, or an intake catalog "
    "with --entry. Several are parts of one data set. The first may be a pipeline file; flags override it."
)

COMMANDS = {
    "run": Command(
        "SOURCE...",
        "Diagnose eddy sources, test closures and fit κ to gridbox area.",
        {**_DIAGNOSIS, **_RUNNING, **DATA},
        _SOURCES,
        DiagnosisSettings,
    ),
    "inspect": Command(
        "SOURCE...",
        "Show what was recognised and assumed, and what a run would cost.",
        {"Inspection": InspectSettings.declared() + RunSettings.declared("workers"), **DATA, **_DIAGNOSIS},
        _SOURCES,
    ),
    "report": Command(
        "DIR",
        "Redraw the figures and the report from the stores.",
        {"Redrawing": DataChoice.declared("storage_options")},
    ),
    "compare": Command(
        "RESULT...",
        "Set finished results side by side, with each difference's interval.",
        {
            "The comparison": CompareSettings.declared()
            + RunSettings.declared("out", "overwrite", "report", "progress", "out_storage_options")
            + DataChoice.declared("storage_options")
        },
        "Each RESULT is the folder or URL of a finished `run`. The others are set against the first.",
        CompareSettings,
    ),
    "eddies": Command(
        "SOURCE...",
        "Diagnose eddy geometry, diffusivities and backscatter.",
        {"Eddies": EddySettings.declared(), **_RUNNING, **DATA},
        _SOURCES,
        EddySettings,
    ),
    "cascade": Command(
        "SOURCE...",
        "Compute the flux of kinetic energy across length scales.",
        {"The cascade": CascadeSettings.declared(), **_RUNNING, **DATA},
        _SOURCES,
        CascadeSettings,
    ),
    "simulate": Command(
        "PRESET|CONFIG.yaml",
        "Run the quasi-geostrophic double gyre.",
        {"The simulation": SimulateSettings.declared() + RunSettings.declared("progress")},
        "The presets are demo and paper. The same command resumes a simulation that was stopped.",
    ),
    "impulses": Command(
        "GYRE.zarr",
        "Derive eddy fluxes from transient impulses on the linearised gyre.",
        {
            "Impulses": ImpulseSettings.declared() + DataChoice.declared("time", "storage_options"),
            **_RUNNING,
        },
        "GYRE.zarr is the store of `coarsegrain simulate`, or a pipeline file that names one.",
        ImpulseSettings,
    ),
    "online": Command(
        "PRESET|CONFIG.yaml",
        "Run closures in the coarse gyre, and score them against the fine one.",
        {"Closures online": OnlineSettings.declared(), **_RUNNING},
        "The presets are demo and paper. The store of a fine simulation may stand in their place.",
        OnlineSettings,
    ),
    "demo": Command(
        "",
        "Simulate a gyre, diagnose it and draw the report.",
        {"The demonstration": DemoSettings.declared() + RunSettings.declared("progress")},
    ),
}
