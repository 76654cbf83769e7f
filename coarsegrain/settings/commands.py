"""The commands, and the settings that each takes."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

from coarsegrain.settings.cascade import CascadeSettings
from coarsegrain.settings.declaration import Setting, Settings, setting, switch
from coarsegrain.settings.eddies import EddySettings
from coarsegrain.settings.impulses import ImpulseSettings
from coarsegrain.settings.offline import DiagnosisSettings
from coarsegrain.settings.online import OnlineSettings
from coarsegrain.settings.parsing.kinds import ANYTHING, PLACE, STORAGE_OPTIONS, TEXT, count, number, several
from coarsegrain.settings.source import DataChoice, Overrides

MAX_WORKERS = 100_000


@dataclass(frozen=True, kw_only=True)
class RunSettings(Settings):
    """Where and how the work is done. None of these settings changes a number."""

    out: Any = setting("DIR", PLACE, "The folder or URL for the result.")
    overwrite: bool = switch("Replace an earlier result, once the new one is complete.")
    report: bool = switch("Write report.html and its figures.", True)
    out_storage_options: dict[str, Any] | None = setting(
        "NAME=VALUE,…",
        STORAGE_OPTIONS,
        "The fsspec options for the result.",
        "those of the input",
        is_secret=True,
    )
    scheduler: Any = setting(
        "WHERE",
        ANYTHING,
        "Where tasks run: threads, processes, a Dask address or a scheduler file (in Python, also a client).",
        "an active Dask client, else threads",
    )
    workers: int | None = setting(
        "N", count(1, MAX_WORKERS), "The number of tasks that run at once.", "all cores"
    )
    cluster: Any = setting(
        "BLOCK", ANYTHING, "The batch jobs to submit, such as {kind: slurm, jobs: 4}.", is_flag=False
    )
    progress: bool = switch("Show assumptions, progress and the time left.", True)


@dataclass(frozen=True, kw_only=True)
class CompareSettings(Settings):
    labels: tuple[str, ...] | None = setting(
        "NAME,…", several(TEXT), "The label of each result, in order.", "their folders' names"
    )
    regions: tuple[str, ...] | None = setting(
        "NAME,…",
        several(TEXT),
        "The scored regions to compare. The whole domain is called all.",
        "every region of a single result, or else the whole domain of each",
    )


@dataclass(frozen=True, kw_only=True)
class InspectSettings(Settings):
    json: bool = switch("Print JSON in SI units, with the estimated cost of a run under the key cost.")
    catalog_entry: bool = switch("Print an intake catalog that opens the input with these settings.")


@dataclass(frozen=True, kw_only=True)
class SimulateSettings(Settings):
    out: Any = setting("STORE", PLACE, "The Zarr store for the snapshots.")
    days: float | None = setting(
        "DAYS", number("400", "any"), "The day on which the simulation ends.", "as configured"
    )
    every: float | None = setting("DAYS", number("10", "any"), "The snapshot interval.", "as configured")
    hyperviscosity: float | None = setting(
        "M4/S",
        number("5.4e10, in m⁴/s", "not negative", metres=4, seconds=-1),
        "The coefficient ν₄ of the biharmonic friction −ν₄∇⁴ζ.",
        "as configured",
    )
    smagorinsky: float | None = setting(
        "C_S",
        number("0.06", "not negative"),
        "The coefficient of biharmonic Smagorinsky friction.",
        "as configured",
    )
    closure: Any = setting(
        "NAME",
        ANYTHING,
        "The closure to apply in the gyre, as a name or module:function.",
        "as configured",
    )
    coefficient: float | None = setting(
        "VALUE",
        number("0.5", "any"),
        "The closure's coefficient, in the units of kappa_per_area.",
        "the published one",
    )
    overwrite: bool = switch("Replace any simulation that is already in the store.")


@dataclass(frozen=True, kw_only=True)
class DemoSettings(Settings):
    out: Any = setting("DIR", PLACE, "The folder for gyre.zarr and the result.", default="coarsegrain-demo")
    overwrite: bool = switch("Replace any simulation and result already in that folder.")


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


DATA = {"Choosing data": DataChoice.declared(), "Overriding what is detected": Overrides.declared()}
_RUNNING = {"Output and scheduler": RunSettings.declared()}
_DIAGNOSIS = {"The diagnosis": DiagnosisSettings.declared()}
_INPUTS = (
    "An INPUT is a NetCDF file, a glob, a Zarr store, a URL, a model's run directory, or an intake catalog "
    "with --entry. Several inputs form one data set. The first may be a pipeline file, which flags override."
)

COMMANDS = {
    "run": Command(
        "INPUT...",
        "Diagnose eddy sources, test closures and fit κ to gridbox area.",
        {**_DIAGNOSIS, **_RUNNING, **DATA},
        _INPUTS,
        DiagnosisSettings,
    ),
    "inspect": Command(
        "INPUT...",
        "Show how the input is read, what is assumed, and what a run would cost.",
        {"Inspection": InspectSettings.declared() + RunSettings.declared("workers"), **DATA, **_DIAGNOSIS},
        _INPUTS,
    ),
    "report": Command(
        "DIR",
        "Redraw the figures and the report from the stores.",
        {"Redrawing": DataChoice.declared("storage_options")},
    ),
    "compare": Command(
        "RESULT...",
        "Compare finished results, with confidence intervals for the differences.",
        {
            "The comparison": CompareSettings.declared()
            + RunSettings.declared("out", "overwrite", "report", "progress", "out_storage_options")
            + DataChoice.declared("storage_options")
        },
        "Each RESULT is the folder or URL of a finished `run`. The others are compared with the first.",
        CompareSettings,
    ),
    "eddies": Command(
        "INPUT...",
        "Diagnose eddy geometry, diffusivities and backscatter.",
        {"Eddies": EddySettings.declared(), **_RUNNING, **DATA},
        _INPUTS,
        EddySettings,
    ),
    "cascade": Command(
        "INPUT...",
        "Compute the flux of kinetic energy across length scales.",
        {"The cascade": CascadeSettings.declared(), **_RUNNING, **DATA},
        _INPUTS,
        CascadeSettings,
    ),
    "simulate": Command(
        "PRESET|CONFIG.yaml",
        "Run the quasi-geostrophic double gyre.",
        {"The simulation": SimulateSettings.declared() + RunSettings.declared("progress")},
        "The presets are demo and paper. Repeat the command to resume an interrupted simulation.",
    ),
    "impulses": Command(
        "GYRE.zarr",
        "Derive eddy fluxes from transient impulses on the linearised gyre.",
        {
            "Impulses": ImpulseSettings.declared() + DataChoice.declared("time", "storage_options"),
            **_RUNNING,
        },
        "GYRE.zarr is a store written by `coarsegrain simulate`, or a pipeline file that names one.",
        ImpulseSettings,
    ),
    "online": Command(
        "PRESET|CONFIG.yaml",
        "Run closures in the coarse gyre, and score them against the fine one.",
        {"Closures online": OnlineSettings.declared(), **_RUNNING},
        "The presets are demo and paper. The store of a fine simulation may be given instead.",
        OnlineSettings,
    ),
    "demo": Command(
        "",
        "Simulate a small gyre, diagnose it and write the report.",
        {"The demonstration": DemoSettings.declared() + RunSettings.declared("progress")},
    ),
}
