"""The flags, as plain text, so that `--help` imports none of the code that checks them."""

from typing import NamedTuple


class Flag(NamedTuple):
    name: str  # also the pipeline key and the Python argument
    value: str | None  # None for a switch. A list ends in ",…" and may be given in several flags
    help: str


DATA = (
    Flag("depth", "METRES,…", "Read the level nearest each depth."),
    Flag("level", "INDEX,…", "Read levels by index from 0, or all. Default: the top level."),
    Flag("time", "START:STOP[:STEP]", "Snapshots, by index (STOP left out) or date (STOP kept)."),
    Flag("region", "AXIS=FROM:TO,…", "i=10:90,j=0:50, x=100km:900km or lon=-40:-20,lat=30:45."),
    Flag("viscosity", "M2/S", "The model's Laplacian viscosity. Default: the source's, else 0."),
    Flag("periodic", "AXES", "x, y, xy or none. Default: what the source establishes."),
    Flag("entry", "NAME", "The entry to read, when the source is an intake catalog."),
    Flag("parameters", "NAME=VALUE,…", "That entry's parameters."),
    Flag("storage_options", "NAME=VALUE,…", "fsspec options for URLs; JSON also serves. Never stored."),
)

OVERRIDES = (
    Flag("model", "NAME", "Whose conventions to read by, such as mitgcm, nemo, mom6, roms or cf."),
    Flag("variables", "ROLE=NAME,…", "Variable names, such as u=uo,v=vo."),
    Flag("stagger", "GRID", "A, B or C; add -sw or -ne for where u and v lie in their cell."),
    Flag("components", "AXES", "What u and v lie along: grid or east-north."),
    Flag("units", "UNITS", "Of u and v, such as cm/s."),
    Flag("coordinate_units", "UNITS", "Of the horizontal coordinates: m, km, cm or degrees."),
    Flag("spacing", "DX[,DY]", "A uniform cell size, such as 7.5km."),
    Flag("mask", "NAME", "What marks land: a variable that is 0 there, missing, zeros or none."),
    Flag("f0", "1/S", "The Coriolis parameter at y = 0."),
    Flag("beta", "1/(M S)", "Its gradient along y."),
    Flag("time_step", "SECONDS", "For MITgcm output without its namelist."),
)

DIAGNOSIS = (
    Flag("factors", "N,…", "Box sides in fine cells: 2-12 or 2,4,8. Default: 2-12, less any too large."),
    Flag(
        "scheme",
        "NAME,…",
        "centered (default), cgrid, subfilter, or all three; subfilter_gaussian, subfilter_taper.",
    ),
    Flag("closure", "NAME,…", "Names, all, or module:function for your own. Default: sw_ws."),
    Flag("margin", "LENGTH", "Keep interior statistics this far from coasts and edges. Default: 100km."),
    Flag("coarse_viscosity", "M2/S", "The coarse model's viscosity."),
    Flag("rank", None, "Add rank correlations."),
    Flag("fields", None, "Store the coarse fields of every snapshot."),
    Flag("split", None, "Split the advective source into its truncation and eddy parts."),
    Flag("transfers", None, "Add energy and enstrophy transfers, spectra and stress ellipses."),
)

EDDIES = (
    Flag("parts", "NAME,…", "geometry, gm_redi, backscatter. Default: all."),
    Flag("mean", "KIND", "What eddies depart from: time (default), monthly or drift."),
    Flag("equation_of_state", "NAME", "linear, teos10 or teos10_model. Default: the source's."),
    Flag("thermal_expansion", "1/K", "α of a linear equation of state."),
    Flag("haline_contraction", "KG/G", "β of a linear equation of state."),
    Flag("gravity", "M/S2", "Default: the source's, else 9.81."),
    Flag("reference_density", "KG/M3", "Default: the source's, else 1025."),
    Flag("reduced_gravity", "M/S2,…", "Of each interface between layers, from the top."),
    Flag("filter_width", "LENGTH", "Of the running box for backscatter. Default: 200km."),
    Flag("min_stratification", "1/S2", "Mask where the mean ∂b/∂z is below this. Default: 1e-8."),
    Flag("max_slope", "SLOPE", "Mask where mean isopycnals are steeper. Default: 0.01."),
    Flag(
        "min_gradient",
        "SHARE",
        "Mask where a mean gradient is below this share of the average. Default: 0.1.",
    ),
)

OVERWRITE = Flag("overwrite", None, "Replace an earlier result, once the new one is whole.")
PROGRESS = Flag("progress", None, "Show progress and assumptions. Default: on.")
WORKERS = Flag("workers", "N", "Tasks at once. Default: all cores.")

OUTPUT = (
    Flag("out", "DIR", "The folder or URL for the result."),
    OVERWRITE,
    Flag("report", None, "Draw report.html and the figures. Default: on."),
    Flag("out_storage_options", "NAME=VALUE,…", "fsspec options for --out, in place of --storage-options."),
)

SCHEDULER = (
    Flag("scheduler", "WHERE", "threads (default), processes, a Dask address or a scheduler file."),
    WORKERS,
    PROGRESS,
)

INSPECTION = (
    Flag("json", None, "Print JSON."),
    Flag("catalog_entry", None, "Print an intake catalog entry for the source."),
    WORKERS,
)

SIMULATION = (
    Flag("out", "STORE", "The Zarr store for the snapshots."),
    Flag("days", "DAYS", "The last day."),
    Flag("every", "DAYS", "The time between snapshots."),
    Flag("overwrite", None, "Discard the simulation that the store holds."),
    PROGRESS,
)

DEMO = (Flag("out", "DIR", "The folder for everything. Default: coarsegrain-demo."), OVERWRITE, PROGRESS)
REPORT = tuple(flag for flag in DATA if flag.name == "storage_options")
