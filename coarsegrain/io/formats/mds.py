"""Read an MITgcm run directory: its namelists, and its pairs of .data and .meta files, whole or in tiles.

Variables and dimensions get the names that xmitgcm gives them.
"""

import contextlib
import io
import math
import re
import warnings
from collections import defaultdict
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from coarsegrain.errors import InputError
from coarsegrain.io.formats.subdomains import Subdomain, TiledArray
from coarsegrain.io.formats.variable import (
    BinaryArray,
    InlineArray,
    SourcePart,
    StoredArray,
    absurd_share,
    numbers,
)
from coarsegrain.io.location import Location
from coarsegrain.settings.parsing.yamlfile import MAX_BYTES, decode_text

_NAME = re.compile(r"(?P<prefix>.+?)(?:\.(?P<step>\d{10}))?(?P<tile>\.\d{3}\.\d{3})?\.(?:meta|data)")
NAMELISTS = ("data", "data.pkg", "data.cal")
_NUMERIC = re.compile(
    r"visc(ah|a4|c2|c4)\w*|f0|beta|deltat\w*|(start|base)time|niter0|gravity|rho(const|nil)|talpha|sbeta"
    r"|omega|rotationperiod|rsphere|selectcorimap|startdate_\d|select_rstar|nonlinfreesurf"
)


@dataclass(frozen=True)
class _Meta:
    extents: list[tuple[int, int, int]]  # (length, start, stop), the slowest axis first
    dtype: str
    records: int
    fields: list[str]
    step: int | None
    interval: list[float]
    missing: list[float]


def is_mds(name: str) -> bool:
    return _NAME.fullmatch(name) is not None


def is_of_run(name: str) -> bool:
    """True if this file of a run directory is read."""
    return is_mds(name) or name in (*NAMELISTS, "data.diagnostics", "data.exch2")


def open_mds(
    folder: Location, names: list[str], wanted: set[str] | None, time_step: float | None
) -> list[SourcePart]:
    """Open the grid, namelists and output among the `names` in a folder. `wanted` restricts the output files."""
    chosen = None if wanted is None else {name.rpartition(".")[0] for name in wanted}
    files: dict[tuple[str, str], dict[str, str]] = defaultdict(dict)
    for match in filter(None, map(_NAME.fullmatch, names)):
        stem = match[0].rpartition(".")[0]
        is_wanted = not match["step"] or chosen is None or stem in chosen
        if is_wanted and not match["prefix"].startswith(("pickup", ".")):
            files[match["prefix"], match["step"] or ""][match["tile"] or ""] = stem

    grid = namelist_part(folder, names)
    parts, present = [grid], set(names)
    tilings: dict[tuple[str, tuple[str, ...]], list[_Meta]] = {}
    swapped = _little_endian(folder, files, present)
    if swapped:
        grid.warnings += (
            f"The bytes of {', '.join(sorted(swapped)[:6])}{', …' * (len(swapped) > 6)} are valid only as "
            "little-endian, and are read that way. MITgcm's usual byte order is big-endian.",
        )
    # exch2 leaves tiles of land out of every file alike.
    written = {tile for tiles in files.values() for tile in tiles if tile and "data.exch2" in present}
    for (prefix, step), tiles in files.items():
        stems = {"": tiles[""]} if "" in tiles else tiles
        first = next(iter(stems.values()))
        if f"{first}.meta" not in present:
            if step and any(known == prefix for known, _ in tilings):
                raise InputError(
                    f"{folder / first}.data has no .meta file beside it. Restore it, or remove both."
                )
            continue  # input to the model, or output that nothing describes
        meta = _read_meta(folder / f"{first}.meta")
        if prefix in swapped:
            meta = replace(meta, dtype=meta.dtype.replace(">", "<"))
        key = (prefix, tuple(stems))
        if key not in tilings or tilings[key][0].extents != meta.extents:
            tilings[key] = [meta, *(_read_meta(folder / f"{stem}.meta") for stem in list(stems.values())[1:])]
        part = SourcePart(f"{folder / first}.data", {"series": prefix}) if step else grid
        if set(stems) != written and not _covers(tilings[key]):
            part.lacks = f"Some tiles of {folder / first}.data are missing"
        locations = [folder / f"{stem}.data" for stem in stems.values()]
        _add_fields(part, prefix, meta, list(zip(locations, tilings[key], strict=True)))
        if step:
            part.attrs["iteration"] = int(step) if meta.step is None else meta.step
            part.attrs["interval"] = meta.interval
            parts.append(part)
    _add_times(parts[1:], grid, time_step)
    return parts


def namelist_part(folder: Location, names: list[str]) -> SourcePart:
    attrs = {"source": "MITgcm", "namelists": read_namelists(folder, names), "listing": names}
    return SourcePart(str(folder), attrs | {"averaged_files": averaged_files(folder, names)})


def mark_means(parts: list[SourcePart]) -> None:
    """Mark diagnostics as time means from the namelist, since NetCDF files and old .meta files do not say so."""
    runs = (part for part in parts if "listing" in part.attrs)
    averaged = {name for run in runs for name in run.attrs.get("averaged_files", ())}
    for part in parts if averaged else ():
        prefix = re.sub(r"\.\d{10}.*", "", part.basename)
        if prefix in averaged and not part.attrs.get("interval"):
            for variable in part.variables.values():
                variable.attrs = {"cell_methods": "time: mean", **variable.attrs}


def _little_endian(
    folder: Location, files: dict[tuple[str, str], dict[str, str]], present: set[str]
) -> set[str]:
    """The prefixes whose bytes are swapped. One that starts with zeros alone is taken to be like most others."""
    last = {prefix: next(iter(tiles.values())) for (prefix, _), tiles in files.items()}
    votes = {}
    for prefix, stem in last.items():
        if {f"{stem}.meta", f"{stem}.data"} <= present:
            dtype, content = _read_meta(folder / f"{stem}.meta").dtype, (folder / f"{stem}.data").head(2**16)
            values = np.frombuffer(content, dtype, len(content) // np.dtype(dtype).itemsize)
            big, little = (absurd_share(one) for one in (values, values.byteswap()))
            votes[prefix] = 1 if big > 0.1 and little < big / 10 else -1 if big < little else 0
    return {prefix for prefix, vote in votes.items() if (vote or sum(votes.values())) > 0}


def _read_meta(location: Location) -> _Meta:
    text = re.sub(r"/\*.*?\*/|//[^\n]*", "", location.head(100_000).decode(errors="replace"), flags=re.DOTALL)
    entries = dict(re.findall(r"(\w+)\s*=\s*[\[{](.*?)[\]}]\s*;", text, flags=re.DOTALL))

    def values(name: str) -> list[float]:
        return [float(number) for number in entries.get(name, "").replace(",", " ").split()]

    try:
        triples = np.array(values("dimList"), dtype=int).reshape(-1, 3)[::-1].tolist()
        precision = entries.get("dataprec") or entries["format"]
        return _Meta(
            [(length, first - 1, last) for length, first, last in triples],
            {"float32": ">f4", "float64": ">f8"}[precision.strip(" '\r\n")],
            int(values("nrecords")[0]),
            [name.strip() for name in re.findall(r"'(.*?)'", entries.get("fldList", ""))],
            next(map(int, values("timeStepNumber")), None),
            values("timeInterval"),
            values("missingValue"),
        )
    except (KeyError, IndexError, ValueError):
        raise InputError(
            f"{location} is not a complete MITgcm .meta file. Copy it again, or remove it."
        ) from None


def _covers(tiles: list[_Meta]) -> bool:
    covered = sum(math.prod(stop - start for _, start, stop in tile.extents) for tile in tiles)
    return covered >= math.prod(length for length, _, _ in tiles[0].extents)


def _add_fields(part: SourcePart, prefix: str, meta: _Meta, tiles: list[tuple[Location, _Meta]]) -> None:
    fields = meta.fields or [prefix]
    if meta.records != len(fields) or len(meta.extents) not in (2, 3):
        return
    attrs: dict[str, Any] = {"missing_value": meta.missing}
    if len(set(meta.interval)) == 2 or prefix.endswith("tave"):
        attrs["cell_methods"] = "time: mean"
    lengths = [length for length, _, _ in meta.extents]
    for record, name in enumerate(fields):
        dims = ["k_l" if re.match(r"W$|[wW](VEL|Vel)", name) else "k"][: len(lengths) - 2]
        dims.append("j_g" if re.match(r"[vV](?!N_VEL)", name) else "j")
        dims.append("i_g" if re.match(r"[uU](?!E_VEL)", name) else "i")
        pieces = []
        for location, tile in tiles:
            shape = tuple(stop - start for _, start, stop in tile.extents)
            size = math.prod(shape) * np.dtype(meta.dtype).itemsize
            array = BinaryArray(location, meta.dtype, shape, record * size, file_bytes=meta.records * size)
            owned = tuple((start, stop) for _, start, stop in tile.extents)
            pieces.append(Subdomain(array, tuple(start for start, _ in owned), owned))
        whole = len(pieces) == 1 and list(shape) == lengths
        stored: StoredArray = array if whole else TiledArray(tuple(pieces), np.dtype(meta.dtype[1:]))
        part.add(name, dict(zip(dims, lengths, strict=True)), meta.dtype, attrs, stored)


def _add_times(parts: list[SourcePart], grid: SourcePart, time_step: float | None) -> None:
    """Date each part. A time stated in its .meta file comes first, as the step may have changed at a restart."""
    stated = grid.attrs["namelists"]
    names = ("deltatclock", "deltat", "dttracerlev", "deltattracer", "deltatmom", "deltatfreesurf")
    steps = (first for name in names for first in numbers(stated.get(name))[:1] if first > 0)
    step = time_step or next(steps, None)
    start = stated.get("basetime", 0.0)
    if step and "starttime" in stated and "niter0" in stated:
        start = stated["starttime"] - stated["niter0"] * step
    timed = [part.attrs for part in parts if part.attrs["interval"] and part.attrs["iteration"]]
    if not step and timed:
        step = grid.attrs["inferred_time_step"] = timed[-1]["interval"][-1] / timed[-1]["iteration"]
    attrs = {"units": "seconds" if step else "iteration"}
    if step and "startdate_1" in stated:
        day, clock = f"{int(stated['startdate_1']):08d}", f"{int(stated.get('startdate_2', 0)):06d}"
        calendar = str(stated.get("thecalendar", "gregorian")).strip().lower()
        attrs = {
            "units": f"seconds since {day[:4]}-{day[4:6]}-{day[6:]} {clock[:2]}:{clock[2:4]}:{clock[4:]}",
            "calendar": {"model": "360_day", "noleapyear": "noleap"}.get(calendar, calendar),
        }
    grid.attrs["time_step"] = step
    known = {attrs["iteration"]: attrs["interval"][-1] for attrs in timed if step and not time_step}
    changed = step and any(
        abs(start + n * step - time) > step / 2 + 1e-6 * abs(time) for n, time in known.items()
    )
    for part in parts:
        iteration, interval = part.attrs["iteration"], part.attrs["interval"]
        time = start + iteration * step if step else iteration
        if changed and (interval or iteration in known):
            time = interval[-1] if interval else known[iteration]
        elif changed:
            part.warnings += (
                f"Some .meta files show that the time step was not always {step:g} s. Files that state no time "
                "are dated by that step, so their dates, and perhaps their order, are wrong.",
            )
        part.add("time", {}, float, attrs, InlineArray(np.array(time)))
        if step and len(set(interval)) == 2 and interval[1]:
            # The interval is moved with the time, which --time-step may have set.
            bounds = np.array([time - (interval[1] - interval[0]), time])
            part.add("time_bounds", {"ends": 2}, float, {}, InlineArray(bounds))


def read_namelists(folder: Location, names: list[str]) -> dict[str, Any]:
    """Every entry of `data` and its companions, by lower-case name."""
    entries: dict[str, Any] = {}
    for name in NAMELISTS:
        if name in names and (folder / name).listing() is None:
            entries |= _entries(folder / name)
    if not entries.get("usecal", "data.pkg" not in names) and not entries.get("useexf"):
        entries.pop("startdate_1", None)
    return entries


def averaged_files(folder: Location, names: list[str]) -> list[str]:
    """The names of the diagnostics that are time means: those with a positive frequency."""
    if "data.diagnostics" not in names:
        return []
    text = re.sub(r"(?m)^\s*#.*", "", (folder / "data.diagnostics").head(MAX_BYTES).decode("latin-1"))
    files = dict(re.findall(r"(?i)\bfilename\(\s*(\d+)\s*\)\s*=\s*['\"](.*?)['\"]", text))
    positive = re.findall(r"(?i)\bfrequency\(\s*(\d+)\s*\)\s*=\s*\+?[0.]*[1-9]", text)
    return [files[number].strip().rpartition("/")[2] for number in positive if number in files]


def _entries(location: Location) -> dict[str, Any]:
    import f90nml

    content = location.head(MAX_BYTES)
    try:
        text = decode_text(content, str(location))
    except InputError:  # only comments hold anything but ASCII, so the code page does not matter
        text = content.decode("latin-1")
    lines = [line for line in text.replace("\xa0", " ").splitlines() if not line.lstrip().startswith("#")]
    text = "\n".join(re.sub(r"^\s*&(end)?\s*$", " /", line, flags=re.IGNORECASE) for line in lines) + "\n"
    try:
        # On some faults the parser prints its state.
        with warnings.catch_warnings(action="ignore"), contextlib.redirect_stdout(io.StringIO()):
            groups = f90nml.reads(text)
    except Exception as error:
        raise InputError(
            f"{location} is not a complete Fortran namelist ({error}). Restore the original."
        ) from None
    entries = {name: value for group in groups.values() for name, value in group.items() if value is not None}
    if location.name == "data" and "parm01" not in groups:
        raise InputError(f"{location} has no &PARM01, so it is not MITgcm's namelist. Restore the original.")
    for name, value in entries.items():
        if _NUMERIC.fullmatch(name) and not name.endswith("file") and not isinstance(value, int | float):
            raise InputError(f"{location}: {name} = {value} is not one number. Write it like 1.5E2.")
    return entries
