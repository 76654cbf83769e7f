"""A location together with a catalog's instructions for reading it."""

import os
import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any

from coarsegrain.io.location import Location


@dataclass(frozen=True)
class Selection:
    """One address, which may be a pattern."""

    location: Location
    groups: tuple[str, ...] = ()
    dropped: tuple[str, ...] = ()  # names of variables
    engine: str | None = None  # "opendap", "references", "zip", or one of xarray's; None if the content tells
    options: Mapping[str, Any] = field(default_factory=dict, repr=False, compare=False)  # fsspec's, as given

    @classmethod
    def from_url(
        cls,
        url: str,
        options: Mapping[str, Any] | None = None,
        groups: Sequence[str] = (),
        dropped: Sequence[str] = (),
        engine: str | None = None,
        folder: Location | None = None,
    ) -> "Selection":
        """`url` may be chained, as fsspec has it. A relative path starts at `folder`."""
        options = dict(options or {})
        if url == "reference://" and isinstance(options.get("fo"), str):
            url = f"reference::{options.pop('fo')}"
        own: Mapping[str, Any] = options
        if chain := re.fullmatch(r"(reference|zip)(?:://([^:]*))?::(.+)", url):
            kind, inner, url = chain.groups()
            engine, groups = {"reference": "references"}.get(kind, kind), _below(inner or "", groups)
            own = options.get(url.partition("://")[0], options)
        elif re.match(r"(dap2|dods|dap4)://", url):
            url, engine = re.sub(r"^\w+", "https", url), "dap4" if url.startswith("dap4") else "opendap"
        if engine == "references" or {"remote_protocol", "remote_options", "target_options"} & options.keys():
            own = options.get("target_options") or ({} if _is_for_references(options) else own)
        url = re.sub(r"^((simple|file|block)cache::)?((file|local)://)?/+", "/", url)
        if folder is not None and "://" not in url and not os.path.isabs(os.path.expanduser(url)):
            url, own = (folder / url).url, own or folder.storage_options
        return cls(Location.of_input(url, own), tuple(groups), tuple(dropped), engine, options)

    @property
    def is_plain(self) -> bool:
        return not (self.groups or self.dropped or self.engine)

    def as_json(self) -> dict[str, Any]:
        """As the arguments of a catalog's entry, without credentials."""
        more = {"group": list(self.groups), "drop_variables": list(self.dropped), "engine": self.engine}
        return {"urlpath": str(self.location)} | {name: value for name, value in more.items() if value}


def _is_for_references(options: Mapping[str, Any]) -> bool:
    return bool({"remote_protocol", "remote_options", "target_protocol", "lazy"} & options.keys())


def _below(inner: str, groups: Sequence[str]) -> list[str]:
    return [path for group in groups or [""] if (path := f"{inner}/{group}".strip("/"))]


def for_targets(options: Mapping[str, Any]) -> dict[str, Any]:
    """Select the storage options that apply to the files that kerchunk's references point to."""
    if _is_for_references(options) or "target_options" in options:
        return dict(options.get("remote_options") or {})
    return dict(options)
