"""The catalog that `inspect --catalog-entry` prints. intake opens it too."""

import re
import warnings
from typing import Any

import yaml

from coarsegrain.errors import InputError
from coarsegrain.grid.flow import Flow
from coarsegrain.io.formats import ZARR_MARKS, is_data
from coarsegrain.io.formats.mds import is_mds
from coarsegrain.io.location import Location
from coarsegrain.io.sources.catalogs.templates import literal

_TRIED = 32  # files that intake's own driver is tried on
# Its default reads only NetCDF-3, would compare the grids of u and v, and would interleave their points.
_JOINING = {"compat": "override", "coords": "minimal", "data_vars": "minimal", "join": "exact"}


def catalog_entry(flow: Flow) -> str:
    """A whole catalog of one entry; the lines under `sources` can be pasted into another."""
    settings = dict(flow.settings)
    sources, parts, groups = settings.pop("sources"), settings.pop("parts", None), settings.pop("group", None)
    if "xarray.Dataset" in sources:
        raise InputError("A catalog cannot refer to a Dataset in memory. Save it as Zarr or NetCDF first.")
    ours = {"parts": parts} if parts else {"urlpath": sources[0] if len(sources) == 1 else sources}
    ours = dict(parts[0] if parts and len(parts) == 1 else ours)
    if groups:
        ours.setdefault("group", groups)
    common = None if parts or groups else _for_a_common_driver(sources, flow)
    driver, args = common or ("mds" if _is_run_directory(sources[0]) else "coarsegrain", ours)
    entry = {
        "description": f"{flow.model}, {flow.stagger}-grid of {flow.grid.shape[1]} x {flow.grid.shape[0]}",
        "driver": driver,
        "args": literal(args),
        "metadata": {
            name: value for name, value in settings.items() if name not in ("catalog", "entry", "query")
        },
    }
    name = re.sub(r"\W+", "_", re.sub(r"\.(nc4?|zarr)\b| and \d+ more$", "", flow.name)).strip("_") or "run"
    return yaml.safe_dump({"sources": {name: entry}}, sort_keys=False, allow_unicode=True, width=10_000)


def _for_a_common_driver(sources: list[str], flow: Flow) -> tuple[str, dict[str, Any]] | None:
    """intake-xarray's driver and its arguments, which serve without this package, if they are seen to work."""
    locations = [Location.of_input(source) for source in sources]
    if not all(location.is_local for location in locations):  # the credentials are not at hand
        is_zarr = len(sources) == 1 and locations[0].name.endswith(".zarr")
        return ("zarr", {"urlpath": sources[0]}) if is_zarr else None
    if len(sources) == 1 and ZARR_MARKS.intersection(locations[0].listing() or ()):
        driver, args = "zarr", dict[str, Any](urlpath=sources[0])
    else:
        files = _as_files(locations)
        count = sum(len(Location.of(file).matches()) for file in files)
        if count > _TRIED or not all(is_data(Location.of(file).name) for file in files):
            return None
        several = _JOINING if len(files) > 1 or "*" in files[0] else {}
        driver = "netcdf"
        urlpath = files[0] if len(files) == 1 else files
        args = {"urlpath": urlpath, "xarray_kwargs": {"engine": "netcdf4", **several}}
    import intake

    try:
        with warnings.catch_warnings(action="ignore"), intake.registry[driver](**args).to_dask() as dataset:
            has_flow = {flow.variables[role] for role in "uv"} <= set(dataset.variables)
            return (driver, args) if has_flow else None
    except Exception:  # whatever it stumbles on, our own driver has just opened
        return None


def _as_files(locations: list[Location]) -> list[str]:
    """Intake opens no directory, and no pattern within a list. What means the same to both is written."""
    found: list[str] = []
    for location in locations:
        names = location.listing() or []
        inside = [name for name in names if is_data(name)]
        if inside and "data" not in names and all(name.endswith(".nc") for name in inside):
            location = location / "*.nc"
        found += map(str, location.matches()) if len(locations) > 1 else [str(location)]
    return found


def _is_run_directory(source: str) -> bool:
    location = Location.of_input(source)
    return any(map(is_mds, [location.name, *((location.is_local and location.listing()) or [])]))
