"""The location of input or output: a local path or an fsspec URL. Its text never shows credentials."""

import glob
import importlib
import os
import re
import shutil
import uuid
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import AbstractContextManager, contextmanager, suppress
from dataclasses import dataclass, field
from typing import IO, Any

from coarsegrain.errors import InputError, RunError, without_secrets

PARTIAL = ".partial"  # ends the name of a file that is being written, or whose writer was killed
# Others, such as dask://, may unpickle.
_INPUT_PROTOCOLS = ("s3", "s3a", "gs", "gcs", "az", "abfs", "abfss", "http", "https", "ftp", "memory")
_PACKAGES = {
    **dict.fromkeys(("s3", "s3a"), "'coarsegrain[s3]'"),
    **dict.fromkeys(("gs", "gcs"), "gcsfs"),
    **dict.fromkeys(("az", "abfs", "abfss"), "adlfs"),
    **dict.fromkeys(("http", "https"), "aiohttp"),
}


def required(module: str, package: str, what: object) -> Any:
    """An optional module, or a message with the command that installs it."""
    try:
        return importlib.import_module(module)
    except ImportError:
        raise InputError(f"Cannot read {what}: a package is missing. Run: pip install {package}") from None


def _is_pattern(path: str) -> bool:
    """True if fsspec's `rm` would expand the path: given `run[1]/a`, it removes `run1/a`."""
    return glob.escape(path) != path


@dataclass(frozen=True)
class Unseen:
    """A part of a stamp that cannot be found quickly. `look` finds it slowly; without it, the data must be read."""

    look: Callable[[], Any] | None = None


@dataclass(frozen=True, repr=False)
class Location:
    url: str  # an absolute path if local
    storage_options: Mapping[str, Any] = field(default_factory=dict, compare=False)

    @classmethod
    def of(
        cls, place: "str | os.PathLike[str] | Location", options: Mapping[str, Any] | None = None
    ) -> "Location":
        if isinstance(place, Location):
            return place
        url = os.fspath(place).removeprefix("file://")
        if "://" in url:
            return cls(url.rstrip("/"), dict(options or {}))
        return cls(os.path.abspath(os.path.expanduser(url)))

    @classmethod
    def of_input(cls, source: str, options: Mapping[str, Any] | None = None) -> "Location":
        """Like `of`, for a name that may come from a catalog. Only protocols that fetch bytes are allowed."""
        # Only the bytes that are needed are fetched, so a cache of whole files is of no use.
        url, cached = re.subn(r"^(simple|file|block)cache::", "", source)
        url = re.sub(r"^(file|local)://", "", url)
        if "://" not in url:
            return cls.of(url)
        protocol = url.partition("://")[0]
        if protocol not in _INPUT_PROTOCOLS or "::" in url.partition("?")[0]:
            raise InputError(
                f"Cannot read {without_secrets(url)}: "
                f"its protocol is not one of {', '.join(_INPUT_PROTOCOLS)}. "
                "Open it with xarray and pass the Dataset."
            )
        return cls.of(url, (options or {}).get(protocol) if cached else options)

    def __str__(self) -> str:
        return self.url if self.is_local else without_secrets(self.url)

    def __repr__(self) -> str:
        return f"Location({str(self)!r})"

    def __truediv__(self, name: str) -> "Location":
        path, mark, query = self._split()
        return Location(f"{path.rstrip('/')}/{name}{mark}{query}", self.storage_options)

    @property
    def parent(self) -> "Location":
        path, mark, query = self._split()
        return Location(f"{path.rpartition('/')[0] or '/'}{mark}{query}", self.storage_options)

    @property
    def name(self) -> str:
        return str(self).rpartition("/")[2]

    @property
    def is_local(self) -> bool:
        return "://" not in self.url

    @property
    def is_web(self) -> bool:
        return self.url.startswith(("http://", "https://"))

    @property
    def fs(self) -> Any:
        """The fsspec file system. A remote one retries after temporary failures."""
        import fsspec

        return fsspec.filesystem("file", auto_mkdir=True) if self.is_local else self.remote()[0]

    @property
    def path(self) -> str:
        """The path within the file system `fs`."""
        return self.url if self.is_local else str(self.remote()[1])

    @property
    def fs_options(self) -> dict[str, Any]:
        # Other processes write here too, so a remembered listing would go stale.
        return {"use_listings_cache": False, **self.storage_options}

    def remote(self) -> tuple[Any, str]:
        """The `fs` and `path` of a URL. If its package is missing, the error names it."""
        import fsspec

        from coarsegrain.io.retries import RetryingFileSystem

        try:
            system, path = fsspec.core.url_to_fs(self.url, **self.fs_options)
        except ImportError as error:
            package = _PACKAGES.get(self.url.partition("://")[0])
            remedy = f"Run: pip install {package}" if package else f"{error}."
            raise InputError(f"Cannot reach {self}: a package is missing. {remedy}") from None
        return RetryingFileSystem(system, self.url), path

    def _split(self) -> tuple[str, str, str]:
        return self.url.partition("?") if self.is_web else (self.url, "", "")

    # Reading input: a failure is an InputError that names the file.

    @contextmanager
    def reading(self) -> Iterator[None]:
        """Turn whatever a library raises into a message that names this location."""
        try:
            yield
        except (InputError, RunError, MemoryError):
            raise
        except FileNotFoundError:
            raise InputError(f"{self} does not exist. Check the path.") from None
        except Exception as error:
            cause = without_secrets(getattr(error, "strerror", None) or str(error) or type(error).__name__)
            for secret in _texts(self.storage_options):
                cause = cause.replace(secret, "…")
            remedy = "It may be truncated or damaged: copy it again, or leave it out."
            if isinstance(error, PermissionError) or not self.is_local:
                remedy = "Check that it is complete and that you have permission to read it."
            raise InputError(f"Cannot read {self} ({cause}). {remedy}") from None

    def open(self) -> Any:
        if self.is_local:
            return open(self.url, "rb")
        system, path = self.remote()
        return system.open(path, "rb", block_size=2**18, cache_type="blockcache")

    def head(self, size: int) -> bytes:
        with self.reading(), self.open() as file:
            # Some releases of fsspec's block cache fail when asked for more than there is.
            return bytes(file.read(min(size, getattr(file, "size", None) or size)))

    def listing(self) -> list[str] | None:
        """The names in a directory, or None for a file."""
        with self.reading():
            if self.is_local:
                return sorted(os.listdir(self.url)) if os.path.isdir(self.url) else None
            system, path = self.remote()
            if self.is_web:  # a server need not list its directories
                if re.search(r"\.(nc4?|cdf|h5)$", self.name):
                    return None
                marks = []
                for mark in ("zarr.json", ".zmetadata", ".zgroup"):
                    with suppress(OSError):  # a signed URL allows no other name
                        marks += [mark] * system.exists((self / mark).url)
                return marks or None
            return self.names() if system.info(path)["type"] == "directory" else None

    def matches(self) -> list["Location"]:
        """The locations that a pattern stands for; a plain name stands for itself."""
        if self.is_web or not glob.has_magic(self.url) or (self.is_local and os.path.exists(self.url)):
            return [self]
        with self.reading():
            if self.is_local:
                # A folder that exists is meant as it is spelled, brackets and all.
                folder = self.url
                while not os.path.isdir(folder):
                    folder = os.path.dirname(folder)
                found = glob.glob(glob.escape(folder) + self.url[len(folder) :], recursive=True)
            else:
                system, path = self.remote()
                prefix = self.url.removesuffix(path.lstrip("/"))
                found = [prefix + name.lstrip("/") for name in system.glob(path)]
        if not found:
            raise InputError(f"No file matches {self}. Check the pattern.")
        return [Location(name, self.storage_options) for name in sorted(found)]

    def stamp(self) -> tuple[str, int, str | Unseen]:
        """The name, size and version of a file, which show whether it has changed."""
        with self.reading():
            if self.is_local:
                status = os.stat(self.url)
                return os.path.realpath(self.url), status.st_size, str(status.st_mtime_ns)
            system, path = self.remote()
            details = system.info(path)
            return str(self), details["size"], version_of(details)

    # Keeping output: a failure is an OSError, for the caller to explain.

    def exists(self) -> bool:
        return os.path.lexists(self.url) if self.is_local else bool(self.fs.exists(self.path))

    def names(self) -> list[str]:
        """The names in this folder, or an empty list if it does not exist."""
        try:
            if self.is_local:
                return sorted(os.listdir(self.url))
            paths = [path.rstrip("/") for path in self.fs.ls(self.path, detail=False)]
        except (FileNotFoundError, NotADirectoryError):
            return []
        return sorted({path.rpartition("/")[2] for path in set(paths) - {self.path}})

    def files(self) -> list[str]:
        """The paths in `fs` of this file, or of every file under this folder."""
        return list(self.fs.find(self.path))

    def read(self) -> bytes | None:
        """This file's content, or None if it is not there."""
        try:
            if not self.is_local:
                return bytes(self.fs.cat_file(self.path))
            with open(self.url, "rb") as file:
                return file.read()
        except (FileNotFoundError, NotADirectoryError):
            return None

    def write(self, content: bytes, via: "Location | None" = None) -> None:
        """Write a file that appears whole or not at all. On a disk it starts in the folder `via`."""
        if not self.is_local:
            self.fs.pipe_file(self.path, content)
            return
        with self._rename_in(via) as file:
            file.write(content)

    def create(self) -> AbstractContextManager[IO[bytes]]:
        """Like `write`, but gives an open file to write in pieces."""
        return self._rename_in(None) if self.is_local else self._upload()

    @contextmanager
    def _rename_in(self, via: "Location | None") -> Iterator[IO[bytes]]:
        folder = os.path.dirname(self.url)
        os.makedirs(folder, exist_ok=True)
        if via is not None and os.stat(via.url).st_dev == os.stat(folder).st_dev:
            folder = via.url
        partial = os.path.join(folder, f".{uuid.uuid4().hex}{PARTIAL}")
        try:
            with open(partial, "wb") as file:
                yield file
            os.replace(partial, self.url)
        except BaseException as error:
            if isinstance(error, OSError) and error.errno and error.filename in (None, partial):
                error.filename = self.url
            with suppress(FileNotFoundError):
                os.remove(partial)
            raise

    @contextmanager
    def _upload(self) -> Iterator[IO[bytes]]:
        file = self.fs.open(self.path, "wb")
        try:
            yield file
        except BaseException:
            with suppress(AttributeError):
                file.closed = True  # or fsspec uploads what there is once the object is collected
            file.discard()
            raise
        file.close()

    def remove(self) -> None:
        """Remove this file or folder, if it is there. A link is removed, never followed."""
        with suppress(FileNotFoundError):
            if not self.is_local and _is_pattern(self.path):
                self.remove_files(self.files())
            elif not self.is_local:
                self.fs.rm(self.path, recursive=True)
            elif os.path.isdir(self.url) and not os.path.islink(self.url):
                shutil.rmtree(self.url)
            else:
                os.remove(self.url)

    def remove_files(self, paths: Sequence[str]) -> None:
        """Remove some of `files()`, and no others."""
        fs = self.fs
        if plain := [path for path in paths if not _is_pattern(path)]:
            fs.rm(plain)
        for path in set(paths).difference(plain):
            fs.rm_file(path)


def version_of(details: Mapping[str, Any]) -> str | Unseen:
    """The ETag, checksum or modification time among the details of a remote file."""
    keys = ("ETag", "etag", "md5Hash", "mtime", "LastModified", "Last-Modified", "modify", "created")
    return next((str(details[key]) for key in keys if details.get(key)), Unseen())


def _texts(options: Any) -> Iterator[str]:
    if isinstance(options, Mapping):
        for value in options.values():
            yield from _texts(value)
    elif isinstance(options, str) and len(options) > 3:
        yield options
