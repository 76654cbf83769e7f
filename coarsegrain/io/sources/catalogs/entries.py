"""Read one entry of an intake catalog, of version 1 or 2, as plain data: its arguments, parameters and metadata."""

import difflib
import re
from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any

from coarsegrain.errors import InputError, nearest
from coarsegrain.io.location import Location
from coarsegrain.io.sources.catalogs.templates import TRUST, Templates
from coarsegrain.settings.parsing.names import normalise_keys, setting_name
from coarsegrain.settings.source import SourceSettings

# The drivers whose entries we read ourselves. intake 2 fails on many such entries that intake 0.7 opened.
_OURS = {
    "files": r"netcdf|x?zarr|mds|coarsegrain|intake_xarray\.(\w+\.)?(NetCDF|Zarr)Source",
    "opendap": r"opendap|intake_xarray\.(\w+\.)?OpenDapSource",
    "catalog": r"yaml_files?_cat|catalog|intake\.(\w+\.)*YAMLFiles?Catalog",
    "esm": r"(intake_esm\.(core\.)?)?esm_datastore",
    "alias": r"alias|intake\.source\.(base|derived)\.AliasSource",
}
_READERS = {"XArrayDatasetReader": "files", "YAMLCatalogReader": "catalog"}
_TYPES: dict[str, Any] = {"int": int, "float": float, "str": str}
# These names can only be meant for us, so a mistake in one is refused. The other settings are everyday words.
STRICT = {"viscosity", "f0", "beta", "stagger", "periodic", "coordinate_units"}
_USERS_OWN = {"entry", "parameters", "query", "storage_options", "trust_catalog"}
_APART = "If the metadata is meant for something else, put the settings under a 'coarsegrain' key in it."


@dataclass(frozen=True)
class Entry:
    kind: str  # a key of _OURS, or "driver" (version 1) or "reader" (version 2) if intake must open it
    arguments: dict[str, Any]  # under the names of version 1, or else as the driver takes them
    metadata: dict[str, Any]
    parameters: dict[str, Any]
    driver: str = ""


def section(value: Any, where: str) -> dict[str, Any]:
    if value is not None and not isinstance(value, Mapping):
        raise InputError(
            f"{where} is not laid out as intake expects: 'name: value' lines are missing. Check the indents."
        )
    return normalise_keys(value or {}, where)


def named(value: Any, where: str) -> dict[str, Any]:
    """A mapping whose keys are the user's own names, so keep their spelling."""
    if isinstance(value, list) and all(isinstance(item, Mapping) and "name" in item for item in value):
        return {str(item["name"]): item for item in value}
    if isinstance(value, Mapping):
        return {str(key): item for key, item in value.items()}
    return section(value, where)


def entries_of(location: Location, catalog: dict[str, Any], version: int) -> dict[str, Any]:
    listed = catalog.get("entries" if version == 2 else "sources")
    if not listed or not isinstance(listed, Mapping):
        raise InputError(
            f"{location} is not an intake catalog: it has no named entries under 'sources' or 'entries'."
        )
    entries = named(listed, str(location))
    aliases = {
        alias: entries[str(key)]
        for alias, key in named(catalog.get("aliases"), str(location)).items()
        if str(key) in entries
    }
    # Version 2 files each reader under a hash too.
    visible = {name: body for name, body in entries.items() if not re.fullmatch(r"[0-9a-f]{16}", name)}
    return (visible | aliases) or entries


def version_1(catalog: dict[str, Any], body: dict[str, Any], where: str) -> Entry:
    for key in body.keys() & STRICT:
        raise InputError(f"{where} has '{key}' beside its driver. Settings go under 'metadata'.")
    drivers, args = body.get("driver"), section(body.get("args"), where)
    if not drivers:
        raise InputError(f"{where} has no driver. Add 'driver: netcdf', or zarr, or mds.")
    driver = str(drivers[0] if isinstance(drivers, list) else drivers).strip()
    kind = next(
        (kind for kind, names in _OURS.items() if re.fullmatch(names, driver, re.IGNORECASE)), "driver"
    )
    shared = named(named(catalog.get("metadata"), where).get("parameters"), where)
    metadata = named(args.get("metadata"), where) | named(body.get("metadata"), where)
    if kind == "driver" or (kind == "opendap" and args.get("auth")):
        kind, args = "driver", named(body.get("args"), where)
    else:
        args = _for_xarray(args | section(args.get("xarray_kwargs"), where), where)
    return Entry(kind, args, metadata, shared | named(body.get("parameters"), where), driver)


def version_2(catalog: dict[str, Any], body: dict[str, Any], where: str) -> Entry:
    kwargs = section(body.get("kwargs"), where)
    args = kwargs.get("args")
    reference = re.fullmatch(
        r"\{data\((.*)\)\}", str(args[0] if isinstance(args, list) and args else kwargs.get("data"))
    )
    described = named(catalog.get("data"), where)
    data = section(described.get(reference[1]) if reference else None, where)
    reader = re.fullmatch(r"intake\.readers\.\w+[.:](\w+)", str(body.get("reader")))
    kind = _READERS.get(reader[1] if reader else "", "reader")
    if kind != "reader" and not data:
        raise InputError(
            f"{where} does not point to a description under 'data'. Write the catalog again with intake."
        )
    datatype = str(data.get("datatype")).rpartition(":")[2]
    if datatype in ("IcechunkRepo", "TileDB") or kwargs.get("auth"):
        kind = "reader"
    parameters: dict[str, Any] = {}
    for owner in (catalog, *((data,) if kind != "reader" else described.values()), body):
        parameters |= named(section(owner, where).get("user_parameters"), where)
    metadata = named(data.get("metadata"), where) | named(body.get("metadata"), where)
    if kind == "reader":
        return Entry(kind, body, metadata, parameters)
    kwargs, location = _for_xarray(kwargs, where), section(data.get("kwargs"), where)
    kwargs |= {
        "urlpath": location.get("url"),
        "storage_options": location.get("storage_options") or kwargs.get("storage_options"),
        "group": kwargs.get("group") or location.get("root") or location.get("path"),
    }
    return Entry("opendap" if datatype == "OpenDAP" else kind, kwargs, metadata, parameters)


def _for_xarray(arguments: dict[str, Any], where: str) -> dict[str, Any]:
    """Add the arguments that xarray passes to its backend, such as a group."""
    if arguments.get("preprocess"):
        raise InputError(
            f"{where} sets 'preprocess', which is not applied here. Remove it, "
            "or read the entry with intake and pass the Dataset."
        )
    return section(arguments.get("backend_kwargs"), where) | arguments


def parameter_values(
    parameters: Mapping[str, Any], given: Mapping[str, Any], templates: Templates
) -> dict[str, Any]:
    values = {}
    for name, declared in parameters.items():
        rules = section(declared, templates.where) if isinstance(declared, Mapping) else {"default": declared}
        value = given.get(name, rules.get("default"))
        if name not in given and isinstance(value, str):
            if re.match(r"(client_)?shell\(", value):
                if not templates.is_trusted:
                    raise InputError(
                        f"{templates.where}: the default of '{name}' is a command, and a catalog never runs "
                        f"one without permission. Set --parameters {name}=VALUE. {TRUST}"
                    )
                from intake.catalog.utils import expand_defaults

                value = expand_defaults(value.removeprefix("client_"), getshell=True)
            if variable := re.fullmatch(r"(?:client_)?env\((\w+)\s*(?:,\s*(.*))?\)", value):
                value = templates.environment(variable[1], variable[2])
        if isinstance(options := rules.get("options"), Mapping):  # a name stands for each value
            choices = named(options, templates.where)
            value, rules = choices.get(str(value), value), rules | {"options": list(choices.values())}
        if value is not None and not isinstance(value, list | dict):
            value = _checked(f"{templates.where}: the parameter '{name}'", value, rules)
        values[name] = value
    return values


def _checked(what: str, value: Any, rules: Mapping[str, Any]) -> Any:
    kind = str(rules.get("type", rules.get("dtype"))).lower()
    convert = _TYPES.get(
        kind, _TYPES.get(type(rules.get("default")).__name__, str) if kind == "object" else str
    )
    try:
        value = convert(str(value))
        limits = (rules.get(end, rules.get(f"{end}_value")) for end in ("min", "max"))
        low, high = (value if limit is None else convert(limit) for limit in limits)
        allowed = [convert(item) for item in rules.get("allowed", rules.get("options")) or [value]]
    except (TypeError, ValueError):
        raise InputError(f"{what} must be of the type {convert.__name__}. Correct it.") from None
    if value not in allowed:
        raise InputError(f"{what} cannot be '{value}'. {nearest(str(value), map(str, allowed))}")
    if not low <= value <= high:
        limit = f"at least {low}" if value < low else f"at most {high}"
        raise InputError(f"{what} cannot be {value}: it must be {limit}.")
    return value


@dataclass
class Found:
    """The data sources and the settings that one entry resolves to."""

    sources: list[Any]
    name: str | None = None
    settings: dict[str, Any] = field(default_factory=dict)
    notes: list[str] = field(default_factory=list)  # on metadata that was passed over
    parameters: set[str] = field(default_factory=set)  # the names that it takes
    is_queried: bool = False


def read_metadata(
    found: Found, metadata: Mapping[str, Any], templates: Templates, given: SourceSettings
) -> None:
    """Store in `found` the settings that an entry's metadata holds. Other metadata is ignored."""
    known = set(SourceSettings.names()) - _USERS_OWN - {"group"}
    apart = next((value for key, value in metadata.items() if setting_name(key) == "coarsegrain"), None)
    if isinstance(apart, Mapping):
        stated = normalise_keys(apart, templates.where)
        for key in stated.keys() & {"trust_catalog"}:
            raise InputError(f"{templates.where} sets '{key}', which only the user may set. Remove it.")
    elif apart is not None:
        raise InputError(f"{templates.where}: 'coarsegrain' holds no 'name: value' lines. Check the indents.")
    else:
        stated = normalise_keys(
            {k: v for k, v in metadata.items() if setting_name(k) in known}, templates.where
        )
        for key in sorted(set(map(setting_name, metadata)) - known):
            close = next(iter(difflib.get_close_matches(key, known, n=1, cutoff=0.85)), None)
            if close in STRICT:
                raise InputError(
                    f"{templates.where} has '{key}' in its metadata. Did you mean '{close}'? {_APART}"
                )
            if close:
                found.notes.append(
                    f"The entry's metadata '{key}' is ignored, because the setting is named '{close}'."
                )
    overridden = given.stated().keys() - {"variables"}
    overridden |= {"depth", "level"} if overridden & {"depth", "level"} else set()
    for key, value in stated.items():
        try:
            if key == "variables" and isinstance(value, Mapping) and not all(map(_is_name, value.values())):
                raise InputError("variables: The value describes variables instead of naming them.")
            if key not in overridden:
                found.settings |= SourceSettings.parse({key: templates.fill(value)}).stated({"trust_catalog"})
        except InputError as error:
            if apart is not None or key in STRICT:
                raise InputError(
                    f"{templates.where}, metadata: {error} {_APART * (apart is None)}".strip()
                ) from None
            cause = str(error).removeprefix(f"{key}: ").partition(". ")[0].rstrip(".")
            found.notes.append(f"The entry's metadata '{key}' is ignored as invalid ({cause[:100]}).")


def _is_name(value: Any) -> bool:
    return value is None or bool(isinstance(value, str) and re.fullmatch(r"\S+|.*\{.*", value))


def merged_settings(entries: list[Found], given: SourceSettings) -> SourceSettings:
    """Merge the settings of the entries, which must agree. The user's own settings take precedence."""
    settings: dict[str, Any] = {}
    variables: dict[str, str] = {}
    for found in entries:
        own = dict(found.settings)
        roles = own.pop("variables", {})
        for merged, more, ruling in ((settings, own, {}), (variables, roles, given.variables or {})):
            for key, value in more.items():
                if merged.setdefault(key, value) != value and key not in ruling:
                    raise InputError(
                        f"The entries disagree on '{key}': {merged[key]} and {value}. Set it yourself, "
                        "or correct the catalog."
                    )
    names = [found.name for found in entries if found.name] or None
    variables |= given.variables or {}
    return SourceSettings.parse(settings | given.stated() | {"entry": names, "variables": variables or None})
