"""Replace catalogs and intake's objects by the data that they name. Several entries form one data set."""

import json
import re
from contextlib import suppress
from typing import Any

from coarsegrain.errors import InputError, nearest
from coarsegrain.io.location import Location
from coarsegrain.io.sources.catalogs.entries import Found, merged_settings, read_metadata
from coarsegrain.io.sources.catalogs.esm import is_esm, open_esm, search, selections
from coarsegrain.io.sources.catalogs.files import CatalogFile, resolve_entry
from coarsegrain.io.sources.catalogs.templates import Templates
from coarsegrain.io.sources.stores.selection import Selection
from coarsegrain.settings.source import SourceSettings


def resolve_catalogs(
    sources: list[Any], settings: SourceSettings
) -> tuple[list[Any], SourceSettings, list[str]]:
    """Return the data sources, the settings completed from the entries' metadata, and notes for the user."""
    catalogs: list[CatalogFile] = []
    entries: list[Found] = []
    others = []
    for source in sources:
        if is_catalog_file(source):
            catalogs.append(CatalogFile.read(source.location))
        elif isinstance(source, Selection) and is_esm(source.location):
            files = search(open_esm(source.location), settings, source.location.parent)
            entries.append(Found(files, is_queried=True))
        elif is_intake_object(source):
            found = resolve_object(source, settings)
            catalogs.append(found) if isinstance(found, CatalogFile) else entries.append(found)
        else:
            others.append(source)
    if not catalogs and (settings.entry or settings.parameters):
        raise InputError(
            "entry and parameters apply to an intake catalog, but no input is one. Leave them out."
        )
    entries += [resolve_entry(catalog, name, settings) for catalog, name in _pairs(catalogs, settings.entry)]
    taken = {name for found in entries for name in found.parameters}
    for key in (settings.parameters or {}).keys() - taken:
        remedy = nearest(key, sorted(taken)) if taken else "It has none."
        raise InputError(
            f"Entry '{entries[-1].name}' of {catalogs[-1].location} has no parameter '{key}'. {remedy}"
        )
    if settings.query and not any(found.is_queried for found in entries):
        raise InputError("query searches an intake-esm catalog, but no input is one. Leave it out.")
    listed = [source for found in entries for source in found.sources]
    notes = list(dict.fromkeys(note for found in entries for note in found.notes))
    return listed + others, merged_settings(entries, settings), notes


def is_catalog_file(source: Any) -> bool:
    return isinstance(source, Selection) and bool(re.search(r"(?i)\.ya?ml$", source.location.name))


def is_intake_object(source: Any) -> bool:
    return any(re.match(r"intake[._]", kind.__module__) for kind in type(source).__mro__)


def _pairs(
    catalogs: list[CatalogFile], entry: str | tuple[str, ...] | None
) -> list[tuple[CatalogFile, str | None]]:
    """Each name goes with every catalog that has it. A catalog that has none of them must have one entry."""
    names = [entry] if isinstance(entry, str) else list(entry or ())
    if len(names) == 1 and not any(_has_whole(catalog, names[0]) for catalog in catalogs):
        names = [name.strip() for name in names[0].split(",")]
    if len(names) == len(catalogs) and all(map(CatalogFile.match, catalogs, names)):
        return list(zip(catalogs, names, strict=True))
    pairs: list[tuple[CatalogFile, str | None]] = []
    for name in dict.fromkeys(names):
        having = [catalog for catalog in catalogs if catalog.match(name)]
        if not having:
            known = [key for catalog in catalogs for key in catalog.entries]
            where = " or ".join(str(catalog.location) for catalog in catalogs)
            raise InputError(f"{where} has no entry '{name}'. {nearest(name, known)}")
        pairs += [(catalog, name) for catalog in having]
    return pairs + [(catalog, None) for catalog in catalogs if not any(map(catalog.match, names))]


def _has_whole(catalog: CatalogFile, name: str) -> bool:
    found = catalog.match(name)
    return found is not None and "," not in (found[1] or "")


def resolve_object(source: Any, settings: SourceSettings) -> CatalogFile | Found:
    from intake.catalog.base import Catalog as Version1
    from intake.readers.entry import Catalog as Version2

    from coarsegrain.io.sources.catalogs.drivers import dataset_of

    kinds = {kind.__name__ for kind in type(source).__mro__}
    if "esm_datastore" in kinds:
        return Found(search(source, settings, None), is_queried=True)
    if "ESMDataSource" in kinds:
        formats = dict(zip(source.df[source.path_column_name], source.df["_data_format_"], strict=True))
        return Found(selections(formats, settings.storage_options or source.storage_options, None))
    if isinstance(source, Version2):
        text = json.dumps(
            source.to_dict(), default=lambda one: list(one) if isinstance(one, set) else str(one)
        )
        path = source.user_parameters.get("CATALOG_PATH", "the catalog")
        return CatalogFile.read(Location.of_input(str(path)), json.loads(text))
    if isinstance(source, Version1):
        if not isinstance(getattr(source, "path", None), str):
            raise InputError("The catalog was not read from one YAML file. Pass one of its entries instead.")
        return CatalogFile.read(Location.of_input(source.path, getattr(source, "storage_options", None)))
    if "FilesSource" in kinds:  # our own driver
        found = Found(source.selections())
    else:
        found = Found([dataset_of(source, f"The intake {type(source).__name__}")])
    owner = vars(source).get("reader", source)  # intake-xarray's sources wrap a reader
    holders = [owner]
    with suppress(AttributeError, ValueError):  # not every reader has a description of its data
        holders.insert(0, owner.data)
    metadata = {str(k): v for holder in holders for k, v in (getattr(holder, "metadata", None) or {}).items()}
    read_metadata(found, metadata, Templates({}, 1, "The intake entry"), settings)
    return found
