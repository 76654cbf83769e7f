"""A place for output: a local path or an fsspec URL."""

import os
from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any

import fsspec


@dataclass(frozen=True)
class Location:
    url: str  # an absolute path if local
    storage_options: Mapping[str, Any] = field(default_factory=dict, repr=False, compare=False)

    @classmethod
    def of(cls, place: "str | os.PathLike[str] | Location", options: Mapping[str, Any] | None = None) -> "Location":
        if isinstance(place, Location):
            return place
        url = os.fspath(place).removeprefix("file://")
        if "://" in url:
            return cls(url.rstrip("/"), dict(options or {}))
        return cls(os.path.abspath(os.path.expanduser(url)))

    @property
    def is_local(self) -> bool:
        return "://" not in self.url

    @property
    def fs(self) -> Any:
        if self.is_local:
            return fsspec.filesystem("file", auto_mkdir=True)
        # Other processes write here too, so a remembered listing would go stale.
        return fsspec.core.url_to_fs(self.url, **{"use_listings_cache": False, **self.storage_options})[0]

    @property
    def path(self) -> str:
        """The name that `fs` knows it by."""
        return self.url if self.is_local else str(self.fs._strip_protocol(self.url))

    def __truediv__(self, name: str) -> "Location":
        return Location(f"{self.url}/{name}", self.storage_options)

    def __str__(self) -> str:
        return self.url
