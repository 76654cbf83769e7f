"""Follow a name through intake catalogs to the data.

A catalog is read as plain data, since intake would import whatever it names and render its templates.
"""

import re
from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Any

from coarsegrain.errors import InputError, nearest
from coarsegrain.io.location import Location
from coarsegrain.io.sources.catalogs.entries import (
    Entry,
    Found,
    entries_of,
    named,
    parameter_values,
    read_metadata,
    section,
    version_1,
    version_2,
)
from coarsegrain.io.sources.catalogs.esm import open_esm, search
from coarsegrain.io.sources.catalogs.templates import Templates
from coarsegrain.io.sources.stores.parts import is_zarr_folder
from coarsegrain.io.sources.stores.selection import Selection
from coarsegrain.settings.parsing.kinds import with_switches
from coarsegrain.settings.parsing.names import normalise_keys, setting_name
from coarsegrain.settings.parsing.yamlfile import MAX_BYTES, parse_yaml
from coarsegrain.settings.source import SourceSettings

_DEEPEST = 12
_SCALE = 4  # of the limits on YAML: published catalogs reach 1.5 MB
# For the engines of xarray that we need not be told of, and those that we know by other names.
_ENGINES = {"kerchunk": "references", "pydap": "opendap"} | dict.fromkeys(
    ("netcdf4", "h5netcdf", "scipy", "zarr")
)


@dataclass(frozen=True)
class CatalogFile:
    location: Location
    content: dict[str, Any]

    @classmethod
    def read(cls, location: Location, content: Mapping[str, Any] | None = None) -> "CatalogFile":
        """`content` is that of a catalog that is already in memory."""
        content = content or parse_yaml(location.head(_SCALE * MAX_BYTES + 1), str(location), _SCALE)
        return cls(location, normalise_keys(content, str(location)))

    @property
    def version(self) -> int:
        return 2 if "entries" in self.content else 1

    @property
    def entries(self) -> dict[str, Any]:
        return entries_of(self.location, self.content, self.version)

    def match(self, wanted: str) -> tuple[str, str | None] | None:
        """The entry that a name begins with, and the rest of the name. A name may itself hold dots."""
        entries = self.entries
        for end in [len(wanted), *(at for at in reversed(range(len(wanted))) if wanted[at] == ".")]:
            name = wanted[:end]
            alike = [key for key in entries if setting_name(key) == setting_name(name)]
            keys = [name] if name in entries else alike
            if len(keys) == 1:
                return keys[0], wanted[end + 1 :] or None
        return None

    def choose(self, wanted: str | None) -> tuple[str, str | None]:
        if wanted is None and len(self.entries) > 1:
            raise InputError(
                f"{self.location} has several entries. Choose with --entry: {', '.join(self.entries)}."
            )
        if found := self.match(wanted or next(iter(self.entries))):
            return found
        raise InputError(f"{self.location} has no entry '{wanted}'. {nearest(wanted or '', self.entries)}")


def resolve_entry(catalog: CatalogFile, wanted: str | None, settings: SourceSettings) -> Found:
    found, remaining = Found([]), wanted
    inherited: dict[str, Any] = {}
    for _ in range(_DEEPEST):
        name, remaining = catalog.choose(remaining)
        where = f"Entry '{name}' of {catalog.location}"
        describe = version_2 if catalog.version == 2 else version_1
        entry = describe(catalog.content, section(catalog.entries[name], where), where)
        # In version 1 the folder ends in a slash. Version 2 saves both names, but they go stale.
        folder = str(catalog.location.parent) + "/" * (catalog.version == 1)
        own = {"CATALOG_DIR": folder, "CATALOG_PATH": str(catalog.location)}
        values = inherited | own
        templates = Templates(values, catalog.version, where, settings.trust_catalog)
        values |= parameter_values(entry.parameters, settings.parameters or {}, templates) | own
        found.parameters |= entry.parameters.keys()
        if entry.kind == "alias":
            target = str(templates.fill(entry.arguments.get("target")))
            remaining = f"{target}.{remaining}" if remaining else target
        elif entry.kind == "catalog":
            inherited = values
            catalog = _inner_catalog(_selections(catalog.location, entry, templates, settings), remaining)
        else:
            break
    else:
        raise InputError(
            f"{where} leads through more than {_DEEPEST} catalogs. Check that none names itself."
        )
    if remaining:
        raise InputError(f"{where} is not a catalog, so it has no entry '{remaining}'. Set --entry {name}.")
    found.name = wanted or name
    read_metadata(found, entry.metadata, templates, settings)
    if entry.kind in ("driver", "reader"):
        from coarsegrain.io.sources.catalogs import drivers

        source = drivers.source_of(entry, catalog.content, templates, catalog.location)
        found.sources = [drivers.dataset_of(source, where)]
    elif entry.kind == "esm":
        location = _selections(catalog.location, entry, templates, settings)[0].location
        opened = open_esm(location, entry.arguments.get("columns_with_iterables"))
        found.sources, found.is_queried = search(opened, settings, location.parent), True
    else:
        found.sources = _selections(catalog.location, entry, templates, settings)
    return found


def _inner_catalog(named_files: list[Selection], wanted: str | None) -> CatalogFile:
    """Of several files, the one that has the entry."""
    files = [CatalogFile.read(match) for one in named_files for match in one.location.matches()]
    return next((file for file in files if wanted and file.match(wanted)), files[0])


def _selections(
    catalog: Location, entry: Entry, templates: Templates, settings: SourceSettings
) -> list[Selection]:
    engine = "opendap" if entry.kind == "opendap" else None
    return selections_of(entry.arguments, engine, templates, catalog, settings.storage_options)


def selections_of(
    arguments: Mapping[str, Any],
    engine: str | None,
    templates: Templates,
    catalog: Location | None,
    storage_options: Mapping[str, Any] | None,
) -> list[Selection]:
    """The addresses that an entry's arguments name. Our own driver's `parts` are each read in their own way."""
    if parts := arguments.get("parts"):
        if not isinstance(parts, list):
            raise InputError(f"{templates.where}: 'parts' is not a list. Begin each part with a dash.")
        each = ({**arguments, **section(part, templates.where), "parts": None} for part in parts)
        return [
            one for own in each for one in selections_of(own, engine, templates, catalog, storage_options)
        ]

    def listed(*keys: str) -> list[Any]:
        value = templates.fill(next((arguments[key] for key in keys if arguments.get(key)), []))
        return value if isinstance(value, list) else [value]

    urls = listed("urlpath", "path", "obj", "esmcol_obj", "esmcat_obj")
    if not urls or not all(isinstance(url, str) and url.strip() for url in urls):
        raise InputError(f"{templates.where} names no file. Give it a 'urlpath' under 'args'.")
    groups = [path for group in listed("group") if (path := str(group).strip("/"))]
    dropped = list(map(str, listed("drop_variables")))
    engine = engine or next((_ENGINES.get(name, name) for name in map(str, listed("engine"))), None)
    options = with_switches(templates.fill(named(arguments.get("storage_options"), templates.where)))
    templates.check_use_of_environment([*urls, str(options.get("fo"))], catalog is None or catalog.is_local)
    options |= storage_options or {}
    folder = catalog and catalog.parent
    selections = []
    for url in map(str.strip, urls):
        # Fields that are left stand for any text, as in intake-xarray's patterns.
        start, known, rest = url.rpartition(str(folder))
        rest = re.sub(r"\{\w+(:[^{}]*)?\}", "*", rest)
        url = start + known + (re.sub(r"^/+", "/", rest) if known else rest)
        selection = Selection.from_url(url, options, groups, dropped, engine, folder)
        if len(groups) == 1 and is_zarr_folder(selection):  # such a group has an address of its own
            selection = replace(selection, location=selection.location / groups[0], groups=())
        selections.append(selection)
    return selections
