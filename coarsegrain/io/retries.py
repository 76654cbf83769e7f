"""Retry remote reads and writes, and never take a failed request for a missing file.

Every request to a server passes through `retried`: by `Location.fs`, by `RetryingStore`, or directly.
"""

import fnmatch
import glob
import inspect
import re
from collections.abc import AsyncIterator, Callable, Iterator
from contextlib import contextmanager, suppress
from dataclasses import dataclass, field
from typing import Any

import tenacity
from zarr.storage import FsspecStore

from coarsegrain.errors import RunError, without_secrets

MOST_ATTEMPTS, MOST_SECONDS = 8, 900.0
FIRST_WAIT = 0.25  # seconds; it doubles each time, which makes about half a minute in all
# An address that has never answered is probably mistyped, so it is given up sooner.
_FIRST_CONTACT = 3, 2.0  # attempts and seconds
_TEMPORARY_STATUS = {408, 425, 429, 500, 502, 503, 504, *range(520, 525)}
# The base classes of network faults in the standard library, aiohttp, botocore, requests and ftplib.
_NETWORK_FAULTS = {
    *("ConnectionError", "TimeoutError", "ClientConnectionError", "ClientPayloadError"),
    *("HTTPClientError", "IncompleteReadError", "Timeout", "error_temp"),
}
_OPENDAP_FAULT = re.compile(r"NetCDF: (I/O failure|DAP |Malformed or inaccessible DAP)")
_servers_that_answered: set[str] = set()


def _causes(error: BaseException | None) -> Iterator[BaseException]:
    while error is not None:
        yield error
        error = error.__cause__


def _status(error: BaseException) -> int | None:
    """The HTTP status behind an error, which each library keeps in a place of its own."""
    for cause in _causes(error):
        response = getattr(cause, "response", None)
        if isinstance(response, dict):
            return response.get("ResponseMetadata", {}).get("HTTPStatusCode")
        for owner, name in ((cause, "status"), (cause, "code"), (response, "status_code")):
            if isinstance(status := getattr(owner, name, None), int):
                return status
    return None


def _is_temporary(error: BaseException) -> bool:
    if isinstance(error, RunError):  # it has been retried already
        return False
    kinds = {kind.__name__ for cause in _causes(error) for kind in type(cause).__mro__}
    return bool(
        kinds & _NETWORK_FAULTS or _status(error) in _TEMPORARY_STATUS or _OPENDAP_FAULT.search(str(error))
    )


@contextmanager
def _attempt(server: str) -> Iterator[None]:
    try:
        yield
    except Exception as error:
        status = _status(error)
        if status:
            _servers_that_answered.add(server)
        # fsspec's HTTP file system reports any failure of `info` as a missing file.
        has_failed = status not in (404, 410) and (status or _is_temporary(error))
        if isinstance(error, FileNotFoundError) and has_failed:
            raise OSError(str(error.__cause__) or repr(error.__cause__)) from error
        raise
    _servers_that_answered.add(server)


def retried(function: Callable[..., Any], url: str) -> Any:
    """Wrap a function or coroutine that sends requests to `url`, to call it again after a temporary failure.

    If a server that has answered keeps failing, the wrapper raises RunError. Other errors pass through.
    """
    server = "/".join(url.split("/")[:3])

    def should_stop(state: Any) -> bool:
        is_known = server in _servers_that_answered
        attempts, seconds = (MOST_ATTEMPTS, MOST_SECONDS) if is_known else _FIRST_CONTACT
        return state.attempt_number >= attempts or state.seconds_since_start > seconds

    def give_up(state: Any) -> None:
        error = state.outcome.exception()
        if server not in _servers_that_answered:
            raise error
        *_, cause = _causes(error)
        message = f"{url} still fails after {state.attempt_number} attempts ({str(cause) or repr(cause)})."
        raise RunError(f"{without_secrets(message)} Repeat the command later to resume.") from None

    def call(*arguments: Any, **keywords: Any) -> Any:
        with _attempt(server):
            return function(*arguments, **keywords)

    async def await_call(*arguments: Any, **keywords: Any) -> Any:
        with _attempt(server):
            return await function(*arguments, **keywords)

    return tenacity.retry(
        retry=tenacity.retry_if_exception(_is_temporary),
        wait=tenacity.wait_exponential(FIRST_WAIT) + tenacity.wait_random(0, FIRST_WAIT),
        stop=should_stop,
        retry_error_callback=give_up,
    )(await_call if inspect.iscoroutinefunction(function) else call)


@dataclass(frozen=True)
class RetryingFileSystem:
    """The methods of an fsspec file system, with retries. Those that would hide an error are replaced."""

    system: Any
    url: str = field(compare=False, repr=False)

    def __getattr__(self, name: str) -> Any:
        return retried(getattr(self.system, name), self.url)

    def exists(self, path: str) -> bool:
        try:
            self.info(path)
        except FileNotFoundError:
            return False
        return True

    def glob(self, pattern: str) -> list[str]:
        """fsspec's own skips a folder that it fails to list."""
        if "**" in pattern:
            return retried(self.system.glob, self.url)(pattern)
        folder, _, name = pattern.rpartition("/")
        found = []
        for parent in self.glob(folder) if glob.has_magic(folder) else [folder]:
            with suppress(FileNotFoundError, NotADirectoryError):
                paths = [path.rstrip("/") for path in self.ls(parent, detail=False)]
                found += [p for p in paths if p != parent and fnmatch.fnmatchcase(p.rpartition("/")[2], name)]
        return found

    def open(self, path: str, mode: str, **options: Any) -> Any:
        """Blocks that are read are retried here. The libraries of object stores retry each part of an upload."""
        file = retried(self.system.open, self.url)(path, mode, **options)
        if getattr(file, "cache", None) is not None:
            file.cache.fetcher = retried(file.cache.fetcher, self.url)
        return file


class RetryingStore(FsspecStore):
    """A Zarr store that retries each chunk and listing. `url` names it in messages."""

    url = ""

    def named(self, url: str) -> "RetryingStore":
        self.url = url
        return self

    async def get(self, *arguments: Any, **keywords: Any) -> Any:
        return await retried(super().get, self.url)(*arguments, **keywords)

    async def list_dir(self, prefix: str) -> AsyncIterator[str]:
        listing = super().list_dir

        async def names() -> list[str]:
            return [name async for name in listing(prefix)]

        for name in await retried(names, self.url)():
            yield name
