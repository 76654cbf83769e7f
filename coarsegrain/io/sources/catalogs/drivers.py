"""Open an entry through intake. Unless the catalog is trusted, it may use only drivers that are installed as such."""

import importlib.metadata
import re
from collections.abc import Mapping
from contextlib import suppress
from typing import Any

import intake
import xarray as xr
from intake.source import import_name

from coarsegrain.errors import InputError, RunError, without_secrets
from coarsegrain.io.location import Location
from coarsegrain.io.retries import retried
from coarsegrain.io.sources.catalogs.entries import Entry, named
from coarsegrain.io.sources.catalogs.templates import TRUST, Templates

# A step of a pipeline may call any method, and some write files or evaluate text.
_METHODS = {
    *("assign_attrs", "assign_coords", "chunk", "drop_dims", "drop_vars", "expand_dims", "isel", "rename"),
    *("rename_dims", "rename_vars", "reset_coords", "sel", "set_coords", "sortby", "squeeze", "swap_dims"),
    "transpose",
}
_PLUGINS = ("parquet", "thredds", "stac", "erddap")  # the package intake-<name> has the drivers that begin so
_MOST = 30


def source_of(entry: Entry, catalog: Mapping[str, Any], templates: Templates, location: Location) -> Any:
    """Intake's object for an entry, whose templates we fill in."""
    try:
        if entry.kind == "reader":
            return _Builder(catalog, templates, location).described(entry.arguments)
        driver, arguments = _driver(entry.driver, templates), templates.fill(entry.arguments)
        templates.check_use_of_environment([str(arguments)], location.is_local)
        return driver(**arguments)
    except Exception as error:
        raise _failure(templates.where, error) from None


def dataset_of(source: Any, where: str) -> Any:
    """The lazy Dataset, or DataTree, that a source or a reader of intake's gives."""
    gives = getattr(source, "output_instance", None) or getattr(type(source), "container", None)
    data = None
    try:
        if gives in (None, "python", "other") or "xarray" in gives:  # a table would be read whole
            with suppress(NotImplementedError):
                data = retried(source.to_dask, where)() if "to_dask" in dir(type(source)) else None
            data = retried(source.read, where)() if data is None else data
    except Exception as error:
        raise _failure(where, error) from None
    if isinstance(data, xr.DataArray) and data.name is not None:
        return data.to_dataset()
    if not isinstance(data, xr.Dataset | xr.DataTree):
        raise InputError(f"{where} does not give an xarray.Dataset. Choose an entry that does.")
    return data


def _failure(where: str, error: Exception) -> Exception:
    if isinstance(error, InputError | RunError | MemoryError):
        return error
    if isinstance(error, ImportError) and error.name:
        return InputError(
            f"{where} needs a package that is missing. Run: pip install {error.name.partition('.')[0]}"
        )
    cause = without_secrets(f"{type(error).__name__}: {error}")
    return InputError(f"{where} cannot be opened by intake ({cause}). Check its arguments.")


def _driver(name: str, templates: Templates) -> Any:
    installed = importlib.metadata.entry_points(group="intake.drivers")
    by_class = {point.value.replace(":", "."): point.name for point in installed}
    by_class |= {f"{path.partition('.')[0]}.{path.rpartition('.')[2]}": key for path, key in by_class.items()}
    key = name if name in intake.registry else by_class.get(name.replace(":", "."))
    if key is None and not re.search(r"[.:]", name):
        package = next((f"intake-{plugin}" for plugin in _PLUGINS if name.startswith(plugin)), None)
        known = ", ".join(intake.registry)
        remedy = f"Run: pip install {package}" if package else f"Install it, or use one of: {known}."
        raise InputError(f"{templates.where} has the driver '{name}', which is not installed. {remedy}")
    return intake.registry[key] if key else _imported(name, templates)


def _imported(name: str, templates: Templates) -> Any:
    if not templates.is_trusted:
        raise _needs_trust(name, templates)
    return import_name(name)


def _needs_trust(name: str, templates: Templates) -> InputError:
    return InputError(
        f"{templates.where} names '{name}', which is not an installed driver for gridded data, "
        f"and a catalog never imports or calls code without permission. {TRUST}"
    )


class _Builder:
    """Makes the readers of version 2 from their descriptions."""

    def __init__(self, catalog: Mapping[str, Any], templates: Templates, location: Location) -> None:
        from intake.readers import BaseData, BaseReader, convert, transform
        from intake.readers.utils import subclasses

        self.templates, self.location, self.built = templates, location, 0
        data, entries = (named(catalog.get(key), templates.where) for key in ("data", "entries"))
        self.descriptions = data | entries
        readers = [
            kind
            for kind in subclasses(BaseReader)
            if kind.output_instance == "xarray:Dataset" and not issubclass(kind, convert.BaseConverter)
        ]
        steps = [convert.Pipeline, transform.Method, transform.GetItem, transform.XarraySel]
        self.known = {kind.qname(): kind for kind in (*subclasses(BaseData), *readers, *steps)}

    def described(self, description: Mapping[str, Any]) -> Any:
        self.built += 1
        if self.built > _MOST:
            raise InputError(f"{self.templates.where} is made of more than {_MOST} readers. Simplify it.")
        kind = self.code(str(description.get("reader") or description.get("datatype")))
        arguments = self.value(description.get("kwargs") or {})
        self.templates.check_use_of_environment([str(arguments.get("url"))], self.location.is_local)
        return kind(*arguments.pop("args", ()), **arguments)

    def code(self, name: str) -> Any:
        return self.known.get(name) or _imported(name, self.templates)

    def value(self, value: Any) -> Any:
        if isinstance(value, list):
            return [self.value(item) for item in value]
        if isinstance(value, Mapping):
            filled = {key: self.value(item) for key, item in value.items()}
            is_harmless = "method_name" not in filled or filled["method_name"] in _METHODS
            if not (is_harmless or self.templates.is_trusted):
                raise _needs_trust(filled["method_name"], self.templates)
            return filled
        if not isinstance(value, str):
            return value
        if match := re.fullmatch(r"\{(data|func|import)\((.*)\)\}", value):
            return self.described(self.descriptions[match[2]]) if match[1] == "data" else self.code(match[2])
        if value[1:-1] in self.templates.values and value == f"{{{value[1:-1]}}}":  # it keeps its type
            return self.templates.values[value[1:-1]]
        return self.templates.fill(value)
