"""Open input that is held in a container, rather than in a plain file or a folder of chunks.

Zarr may lie in a zip file, kerchunk's references or an Icechunk repository. xarray's backends read OPeNDAP,
and any format that a plug-in adds.
"""

import json
import re
import warnings
import zipfile
from collections.abc import Mapping
from typing import Any

import fsspec
import xarray as xr
from fsspec.implementations.asyn_wrapper import AsyncFileSystemWrapper
from fsspec.implementations.reference import ReferenceFileSystem
from fsspec.implementations.zip import ZipFileSystem
from zarr.storage import ZipStore

from coarsegrain.errors import InputError
from coarsegrain.io.formats import ZARR_MARKS
from coarsegrain.io.formats.dataset import open_dataset
from coarsegrain.io.formats.variable import SourcePart, with_default_fill
from coarsegrain.io.formats.zarrstore import open_zarr_groups
from coarsegrain.io.location import Location, required
from coarsegrain.io.retries import RetryingStore, retried
from coarsegrain.io.sources.stores.selection import Selection, for_targets

# Values stay packed and times stay numbers, as from our own readers. Nothing that is read is kept.
_AS_STORED: dict[str, Any] = {"decode_cf": False, "cache": False}
_PACKAGES = {"cfgrib": "cfgrib", "rasterio": "rioxarray", "tiledb": "tiledb-cf"}


def open_container(kind: str, source: Selection, is_trusted: bool) -> dict[str, SourcePart]:
    """Open the groups of a source, keyed by their paths. A `kind` not listed here is an engine of xarray."""
    location = source.location
    match kind:
        case "zip":
            return open_zip(location)
        case "references":
            return open_references(location, source.options, is_trusted)
        case "icechunk":
            return open_icechunk(location, source.options)
        case "opendap" | "dap4":
            with location.reading():
                url = location.url + "#dap4" * (kind == "dap4")
                dataset = retried(xr.open_dataset, url)(url, engine="netcdf4", **_AS_STORED)
                part = open_dataset(dataset, str(location), location)
            part.unlimited = tuple(dataset.encoding.get("unlimited_dims", ()))
            for variable in part.variables.values():
                variable.attrs = with_default_fill(variable.attrs, variable.dtype)
            return {"": part}
    return open_with(kind, location)


class _RemoteZipStore(RetryingStore):
    """A zip file on a server. It is opened through its Location, also on a worker, so that reads are retried."""

    def __init__(self, location: Location) -> None:
        files = AsyncFileSystemWrapper(ZipFileSystem(location.open()), asynchronous=True)
        # Older releases of fsspec raise KeyError for a name that the zip file lacks.
        super().__init__(files, read_only=True, path="", allowed_exceptions=(FileNotFoundError, KeyError))
        self.location, self.url = location, location.url

    def __reduce__(self) -> tuple[Any, ...]:
        return type(self), (self.location,)


def open_zip(location: Location) -> dict[str, SourcePart]:
    with location.reading():
        with location.open() as file, zipfile.ZipFile(file) as archive:
            marked = [name for name in archive.namelist() if name.rpartition("/")[2] in ZARR_MARKS]
        folders = {name.rpartition("/")[0] for name in marked}
        roots = sorted(path for path in folders if not path or path.rpartition("/")[0] not in folders)
        if len(roots) != 1:
            raise InputError(f"{location} holds {len(roots) or 'no'} Zarr stores, not one. Unzip it.")
        store = ZipStore(location.url, mode="r") if location.is_local else _RemoteZipStore(location)
    groups = open_zarr_groups(location, store, roots[0])
    # A chained address names the store by its path within the zip file.
    return {f"{roots[0]}/{name}".strip("/"): part for name, part in groups.items()}


def open_references(
    location: Location, options: Mapping[str, Any], is_trusted: bool
) -> dict[str, SourcePart]:
    name = location.name
    is_parquet = name.endswith((".parq", ".parquet")) or (
        ".json" not in name and location.listing() is not None
    )
    own = dict(location.storage_options) | ({} if is_parquet else {"compression": "infer"})
    if is_parquet:
        required("fastparquet", "'coarsegrain[references]'", location)
    with location.reading():
        if not location.is_local:
            location.remote()  # names a missing package
        is_rendered = not is_parquet and retried(_needs_rendering, location.url)(location, own)
        if is_rendered and not is_trusted:
            raise InputError(
                f"{location} builds its references from Jinja templates, which can use unlimited time or memory. "
                "If you trust it, set --trust-catalog."
            )

        def system(protocol: str, remote_options: dict[str, Any]) -> Any:
            return retried(ReferenceFileSystem, location.url)(
                location.url,
                target_options=own,
                remote_protocol=protocol,
                remote_options=remote_options,
                simple_templates=not is_rendered,
                asynchronous=True,
            )

        # Left to itself, fsspec would start whatever file system a reference names.
        references = system("file", {})
        targets = (
            one[0] for one in references.references.values() if isinstance(one, list | tuple) and one[0]
        )
        target = next((url for url in targets if isinstance(url, str)), "")  # Parquet pads with NaN
        named = target.partition("://")[0] if "://" in target else "file"
        protocol = options.get("remote_protocol") or named
        if not (server := Location.of_input(f"{protocol}://host", for_targets(options))).is_local:
            server.remote()  # names a missing package
            references = system(protocol, for_targets(options) | {"asynchronous": True})
    return open_zarr_groups(location, RetryingStore(references, read_only=True, path="").named(location.url))


def _needs_rendering(location: Location, options: Mapping[str, Any]) -> bool:
    """True if references come from templates. fsspec skips those by default, so their chunks would be missing."""
    with fsspec.open(location.url, "rb", **options) as file:
        content = json.load(file)
    keys = content.get("refs", content) if isinstance(content, dict) else {}
    if not any(key.rpartition("/")[2] in ZARR_MARKS for key in keys):
        raise InputError(
            f"{location} holds neither references to data nor an intake-esm catalog. Leave it out."
        )
    return bool(content.get("gen")) or any("{{" in text for text in content.get("templates", {}).values())


def open_icechunk(location: Location, options: Mapping[str, Any]) -> dict[str, SourcePart]:
    icechunk = required("icechunk", "'coarsegrain[icechunk]'", location)
    version = {name: str(options[name]) for name in ("branch", "tag", "snapshot_id") if name in options}
    with location.reading():
        storage = _icechunk_storage(icechunk, location, options)
        config = icechunk.Repository.fetch_config(storage)
        # Credentials go to no host that the repository chooses.
        access = {
            prefix: icechunk.s3_anonymous_credentials() if prefix.startswith("s3://") else None
            for prefix in (config and config.virtual_chunk_containers) or ()
            if prefix.startswith(("s3://", "http://", "https://") + ("file://",) * location.is_local)
        }
        repository = icechunk.Repository.open(
            storage, authorize_virtual_chunk_access=icechunk.containers_credentials(access)
        )
        session = repository.readonly_session(**(version or {"branch": "main"}))
    return open_zarr_groups(location, session.store)


def _icechunk_storage(icechunk: Any, location: Location, options: Mapping[str, Any]) -> Any:
    if location.is_local:
        icechunk.set_logs_filter("error")  # it warns of concurrent commits, and we only read
        return icechunk.local_filesystem_storage(location.url)
    protocol, _, path = location.url.partition("://")
    bucket, _, prefix = path.partition("/")
    if protocol not in ("s3", "s3a"):
        raise InputError(
            f"{location} is an Icechunk repository, and only those on disk or on S3 can be opened by address. "
            "Open a session with icechunk and pass xarray's Dataset of it."
        )
    client = options.get("client_kwargs") or {}
    endpoint = options.get("endpoint_url") or client.get("endpoint_url")
    return icechunk.s3_storage(
        bucket=bucket,
        prefix=prefix,
        region=client.get("region_name") or (endpoint and "us-east-1"),
        endpoint_url=endpoint,
        allow_http=str(endpoint).startswith("http://"),
        force_path_style=bool(endpoint),
        access_key_id=options.get("key"),
        secret_access_key=options.get("secret"),
        session_token=options.get("token"),
        anonymous=options.get("anon") or None,
        **({"requester_pays": True} if options.get("requester_pays") else {}),
        from_env=not (options.get("anon") or options.get("key")) or None,
    )


def engine_for(location: Location) -> str | None:
    """Find an installed xarray backend for a file in a format that we do not read ourselves."""
    with warnings.catch_warnings(action="ignore"):  # about plug-ins that fail to load
        engines = xr.backends.list_engines()
    claims = (name for name, backend in engines.items() if backend.guess_can_open(location.url))
    return next(claims, "cfgrib" if re.search(r"\.gri?b2?$", location.name) else None)


def open_with(engine: str, location: Location) -> dict[str, SourcePart]:
    if engine not in xr.backends.list_engines():
        package = _PACKAGES.get(engine)
        remedy = f"Run: pip install {package}" if package else "Install the package that provides it."
        raise InputError(f"Cannot read {location}: xarray has no engine '{engine}'. {remedy}")
    with location.reading():
        dataset = xr.open_dataset(
            location.url if location.is_local else location.open(), engine=engine, cache=False
        )
        return {"": open_dataset(dataset, str(location), location)}
