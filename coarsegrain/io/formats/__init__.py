"""Open files of any format as `SourcePart`s. A format's library is imported only when a file needs it."""

import os
import re
from collections import defaultdict
from typing import Any

from coarsegrain.errors import InputError
from coarsegrain.io.formats.mds import is_mds, is_of_run, mark_means, namelist_part, open_mds
from coarsegrain.io.formats.netcdf import open_classic, open_hdf
from coarsegrain.io.formats.subdomains import join_tiles
from coarsegrain.io.formats.variable import SourcePart
from coarsegrain.io.location import Location

HDF_SIGNATURE = b"\x89HDF\r\n\x1a\n"
ZARR_MARKS = {"zarr.json", ".zgroup", ".zmetadata", ".zarray"}
_DATA_NAME = re.compile(r"[^.].*\.(nc4?|cdf|netcdf|zarr|nc\.\d+)|mnc_\w+", re.IGNORECASE)


def open_parts(sources: list[Any], time_step: float | None) -> list[SourcePart]:
    """Open Locations and Datasets. `time_step` dates MITgcm output that has no namelist, in seconds."""
    parts: list[SourcePart] = []
    files: dict[Location, bool] = {}  # whether each is a Zarr store
    runs: dict[Location, set[str] | None] = {}
    chosen: dict[Location, set[str]] = defaultdict(set)
    broken: set[Location] = set()

    def gather(location: Location, is_named: bool = True) -> None:
        names = location.listing()
        if names and not ZARR_MARKS.intersection(names):
            names = _readable(location, names, broken)
        if names is None and is_mds(location.name):
            location.stamp()
            chosen[location.parent].add(location.name)
        elif names is None or ZARR_MARKS.intersection(names):
            files[location] = names is not None
        elif any(name.endswith(".meta") for name in names) and _holds_output(names):
            runs[location] = None
        else:
            inside = [name for name in names if is_data(name)]
            if not inside and is_named:
                raise _nothing_in(location, names)
            for name in inside:
                gather(location / name, is_named=False)
            if "data" in names and any(re.match(r"mnc_|.*\.(t\d{3,}|glob)\.nc$", name) for name in inside):
                parts.append(namelist_part(location, names))

    for number, source in enumerate(sources, start=1):
        if isinstance(source, Location):
            for match in source.matches():
                if _is_broken_link(match):
                    broken.add(match)
                else:
                    gather(match)
        else:
            from coarsegrain.io.formats.dataset import open_dataset

            parts.append(open_dataset(source, "the Dataset" if len(sources) == 1 else f"Dataset {number}"))
    parts += [_open_file(location, is_zarr) for location, is_zarr in files.items()]
    for folder, wanted in {**chosen, **runs}.items():
        parts += open_mds(folder, _readable(folder, folder.listing() or [], broken), wanted, time_step)
    if not parts and not broken:
        raise _nothing_in(sources[0], [])
    if not parts:
        raise InputError(
            f"{min(map(str, broken))} is a link to a file that does not exist. Restore the file, or give another input."
        )
    for part in parts:  # a coarse Dataset of ours keeps the attributes of the model, but not its conventions
        if "factor" in part.attrs and "Written by coarsegrain" in str(part.attrs.get("history")):
            part.attrs = {}
    parts = join_tiles(parts)
    mark_means(parts)
    if names := sorted(link.name for link in broken if is_data(link.name) or is_of_run(link.name)):
        listed = ", ".join(names[:6]) + ", …" * (len(names) > 6)
        parts[0].warnings += (f"These links are broken, so their data is not read: {listed}.",)
    return parts


def _nothing_in(location: Location, names: list[str]) -> InputError:
    folders = [name for name in names[:8] if location.is_local and os.path.isdir((location / name).url)]
    which = f"one of the directories in it ({', '.join(folders)})" if folders else "the run's directory"
    return InputError(
        f"{location} holds no NetCDF files, Zarr stores or MITgcm output (.data and .meta). "
        f"Give {which}, or a pattern such as '{location}/*/*.nc' if one run is spread over several."
    )


def is_data(name: str) -> bool:
    """True if an item of this name is read when its directory is given."""
    return _DATA_NAME.fullmatch(name) is not None


def _holds_output(names: list[str]) -> bool:
    """False if only the grid and pickups are in MDS format, as in a run that writes NetCDF."""
    stepped = any(re.match(r"(?!pickup).*\.\d{10}\..*meta$", name) for name in names)
    return stepped or not any(map(is_data, names))


def _open_file(location: Location, is_zarr: bool) -> SourcePart:
    if is_zarr:
        from coarsegrain.io.formats.zarrstore import open_zarr

        return open_zarr(location)
    start = location.head(8)
    if start[:4] in (b"CDF\x01", b"CDF\x02", b"CDF\x05"):
        return open_classic(location)
    if start == HDF_SIGNATURE:
        return open_hdf(location)
    if len(start) < 8:
        raise InputError(f"{location} is empty or truncated. Copy it again, or leave it out.")
    raise InputError(
        f"{location} is not NetCDF, Zarr, MITgcm output or an intake catalog. "
        "Convert it to NetCDF, or open it with xarray and pass the Dataset."
    )


def _is_broken_link(location: Location) -> bool:
    return location.is_local and os.path.islink(location.url) and not os.path.exists(location.url)


def _readable(folder: Location, names: list[str], broken: set[Location]) -> list[str]:
    """Leave out broken links, which are added to `broken`, and the other half of their MITgcm pairs."""
    gone = {name for name in names if _is_broken_link(folder / name)}
    broken.update(folder / name for name in gone)
    stems = {name[:-4] for name in gone if name.endswith((".data", ".meta"))}
    return [name for name in names if name not in gone and name[:-4] not in stems]
