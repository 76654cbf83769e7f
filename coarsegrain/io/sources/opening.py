"""Turn the input and its settings into a Flow that records where it came from."""

import os
import sys
import uuid
from collections.abc import Iterable, Mapping
from dataclasses import replace
from typing import Any

import numpy as np

from coarsegrain.errors import InputError
from coarsegrain.grid.flow import Flow
from coarsegrain.io.conventions import recognise
from coarsegrain.io.conventions.convention import Reading, VariableIndex
from coarsegrain.io.detect.assembly import assemble
from coarsegrain.io.detect.horizontal.coordinates import FacesInOneMap
from coarsegrain.io.lazy.planes import sample
from coarsegrain.io.location import Location
from coarsegrain.io.sources import faces
from coarsegrain.io.sources.catalogs.choice import is_catalog_file, is_intake_object, resolve_catalogs
from coarsegrain.io.sources.fingerprint import Opening, basis_of
from coarsegrain.io.sources.stores.parts import open_sources
from coarsegrain.io.sources.stores.selection import Selection
from coarsegrain.io.sources.upright import note_if_sideways, upright
from coarsegrain.settings.parsing.names import normalise_keys, overridden
from coarsegrain.settings.parsing.selection import split_face
from coarsegrain.settings.source import SourceSettings

_UNRECORDED = {"storage_options", "parameters", "trust_catalog"}  # the first two may hold a credential
_SELECTING = {"entry", "query", "group", "depth", "level", "time"}  # these count by what they select


def open_flow(sources: Any, **given: Any) -> Flow:
    """Open paths, globs, URLs, directories, catalogs or xarray's objects. The keywords are `SourceSettings`."""
    return _open(_listed(sources), Location.of("."), given, ())


def current_flow(source: Any, changes: Mapping[str, Any], included: tuple[str, ...] = ()) -> Flow:
    """Open an input. A Flow is opened again if its input has changed, or if anything more is asked of it.

    `changes` holds settings, and `included` names further variables to read as fields.
    """
    if not isinstance(source, Flow):
        return _open(_listed(source), Location.of("."), changes, included)
    opening: Opening | None = source.opening
    if opening is None:  # it was built by hand
        if changes or included:
            raise InputError("This flow cannot be opened again. Make it with coarsegrain.open.")
        return source
    if not ((has_changed := opening.has_changed()) or changes or included):
        return source
    flow = _open(opening.sources, opening.folder, overridden(opening.settings, changes), included)
    note = "The input has changed since the flow was opened, so it was opened again."
    return flow.noted([note]) if has_changed else flow


def _open(sources: list[Any], folder: Location, given: Mapping[str, Any], included: tuple[str, ...]) -> Flow:
    settings = SourceSettings.parse(given)
    listed = [
        Selection.from_url(one, settings.storage_options, folder=folder) if isinstance(one, str) else one
        for one in sources
    ]
    grids = [source for source in listed if _is_a(source, "xgcm", "Grid")]
    if len(grids) > 1 or len(grids) == len(listed):
        raise InputError(
            "An xgcm.Grid describes a Dataset. Give the Dataset and one Grid: open(dataset, grid)."
        )
    data = [source for source in listed if not _is_a(source, "xgcm", "Grid")]
    named, settings, notes = resolve_catalogs(data, settings)
    reading = _reading(named, grids, settings)
    reading.assumptions += notes
    entries = " and ".join(settings.entry) if isinstance(settings.entry, tuple) else settings.entry
    try:
        flow = assemble(reading, entries or _title(named), included)
    except FacesInOneMap:
        reading = replace(faces.all_faces(reading), assumptions=list(notes))
        flow = assemble(reading, entries or _title(named), included)
    if split_face(settings.region)[0] is not None:
        flow = upright(flow, reading)
    else:
        note_if_sideways(flow, reading)
    if not all(isinstance(source, Selection) for source in named):
        _refuse_interleaved(flow)
    flow = replace(
        flow,
        settings=_record(listed, named, settings),
        variables={role: variables[0].name for role, variables in sorted(reading.used.items())},
        assumptions=tuple(reading.assumptions),
        warnings=tuple(reading.warnings),
    )
    ruling = replace(reading.settings, region=settings.region)
    basis = basis_of(flow, ruling.stated(exclude=_UNRECORDED | _SELECTING), reading.used)
    digest, is_sure = basis.digest(slowly=False)
    opening = Opening(sources, folder, normalise_keys(given), reading.repeated_axes, basis, digest, is_sure)
    # A digest that might miss a change must equal no other.
    return replace(flow, fingerprint=digest if is_sure else f"unsure-{uuid.uuid4().hex}", opening=opening)


def _reading(sources: list[Any], grids: list[Any], settings: SourceSettings) -> Reading:
    parts = open_sources(sources, settings)
    convention = recognise(VariableIndex(parts), settings.model)
    for grid in grids:
        from coarsegrain.io.sources.xgcm_grid import described_by

        parts, settings, convention = described_by(grid, parts, settings, convention)
    face, window = split_face(settings.region)
    if face is not None:
        parts, convention = faces.one_face(parts, face, settings), faces.for_one_face(convention)
        settings = replace(settings, region=window)
    reading = Reading(VariableIndex(parts), settings, convention)
    return faces.all_faces(reading) if faces.has_face_dimension(reading) else reading


def _is_a(source: Any, library: str, *names: str) -> bool:
    """Like `isinstance`, but without importing the library: its objects exist only once it is imported."""
    module = sys.modules.get(library)
    return module is not None and isinstance(source, tuple(getattr(module, name) for name in names))


def _listed(sources: Any) -> list[Any]:
    """Flatten the sources. Paths and URLs become text; the objects of xarray, xgcm and intake stay as they are."""
    is_xarray = _is_a(sources, "xarray", "Dataset", "DataTree")
    if is_xarray or is_intake_object(sources) or _is_a(sources, "xgcm", "Grid"):
        return [sources]
    if _is_a(sources, "xarray", "DataArray"):
        raise InputError("A DataArray holds one variable. Pass a Dataset with both u and v.")
    if isinstance(sources, str | os.PathLike):
        if not os.fspath(sources):
            raise InputError("The name of an input is empty. Give a file, a directory, a pattern or a URL.")
        return [os.fspath(sources)]
    if isinstance(sources, Mapping | bytes) or not isinstance(sources, Iterable):
        raise InputError(f"An input is a path, a URL or an xarray.Dataset, not {type(sources).__name__}.")
    listed = [one for source in sources for one in _listed(source)]
    if not listed:
        raise InputError("No input is given. Give a file, a directory, a pattern or a URL.")
    return listed


def _title(sources: list[Any]) -> str:
    names = [source.location.name if isinstance(source, Selection) else "Dataset" for source in sources]
    return names[0] + (f" and {len(names) - 1} more" if len(set(names)) > 1 else "")


def _record(listed: list[Any], named: list[Any], settings: SourceSettings) -> dict[str, Any]:
    record = settings.stated(exclude=_UNRECORDED)
    record["sources"] = [
        str(one.location) if isinstance(one, Selection) else "xarray.Dataset" for one in named
    ]
    if any(isinstance(one, Selection) and not one.is_plain for one in named):
        record["parts"] = [one.as_json() for one in named if isinstance(one, Selection)]
    if catalogs := [str(source.location) for source in listed if is_catalog_file(source)]:
        record["catalog"] = catalogs[0] if len(catalogs) == 1 else catalogs
    return record


def _refuse_interleaved(flow: Flow) -> None:
    """An outer join of staggered u and v leaves each on alternate points of twice as many."""
    if flow.stagger == "C":
        return
    first = np.array([0]), np.array(flow.levels.chosen[:1])
    u, v = (np.isfinite(flow.fields[name].read(*first, *sample(flow.grid.shape, 1000))) for name in "uv")
    if u.any() and v.any() and not (u & v).any():
        raise InputError(
            "u and v never have a value at the same point: they were merged with an outer join, as intake-esm "
            "does, which interleaves their points. Pass the search result itself, or a Dataset for each."
        )
