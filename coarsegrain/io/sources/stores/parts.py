"""Open Selections, Datasets and DataTrees as parts, through `formats` or `held`, and choose among their groups."""

import os
import re
from collections import defaultdict
from collections.abc import Mapping, Sequence
from dataclasses import replace
from functools import reduce
from typing import Any

from coarsegrain.errors import InputError, RunError, nearest
from coarsegrain.io.conventions import recognise
from coarsegrain.io.conventions.convention import Reading, VariableIndex
from coarsegrain.io.detect.velocities import choose_velocities
from coarsegrain.io.formats import HDF_SIGNATURE, ZARR_MARKS, is_data, open_parts
from coarsegrain.io.formats.mds import is_mds
from coarsegrain.io.formats.variable import SourcePart, SourceVariable
from coarsegrain.io.location import Location
from coarsegrain.io.sources.stores.selection import Selection
from coarsegrain.settings.source import SourceSettings

_BY_NAME = {r".*\.zip": "zip", r".*\.(json(\.\w+)?|parq|parquet)": "references"}


def open_sources(sources: list[Any], settings: SourceSettings) -> list[SourcePart]:
    parts: list[SourcePart] = []
    plain: dict[tuple[Any, ...], list[Any]] = defaultdict(list)  # read together, since tiles must be joined
    servers: dict[Location, bool] = {}
    for source in sources:
        if not isinstance(source, Selection):
            if hasattr(source, "subtree"):
                parts += _tree_parts(source, settings)
            else:
                plain[(), ()].append(source)
            continue
        groups = source.groups or settings.group or ()
        kinds = _kinds(source, servers)
        for location, kind in kinds.items():
            if kind is None:
                plain[groups, source.dropped].append(location)
            else:
                from coarsegrain.io.sources.stores.held import open_container

                found = open_container(kind, replace(source, location=location), settings.trust_catalog)
                parts += _without(chosen_groups(found, groups, settings), source.dropped)
    opened = {key: open_parts(locations, settings.time_step) for key, locations in plain.items()}
    layouts = {tuple(part.variables): part for same in (parts, *opened.values()) for part in same}
    pair = velocities(list(layouts.values()), settings)
    for (groups, dropped), same in opened.items():
        deeper = _search_groups(same, groups, {one.name for one in pair}, settings)
        parts += _without(deeper, dropped)
    return parts


def is_zarr_folder(source: Selection) -> bool:
    if source.engine or re.search(r"[*?[]|\.(nc4?|h5|hdf5?)$", source.location.name):
        return False
    return _kind(source.location) is None and bool(ZARR_MARKS.intersection(source.location.listing() or ()))


def _kinds(source: Selection, servers: dict[Location, bool]) -> dict[Location, str | None]:
    """The kind of container of each file that matches, or None for a file that `formats` reads."""
    location = source.location
    if source.engine == "opendap" and location.is_local:
        return {location: None}
    if location.is_web and not source.engine and not re.search(r"\.(zarr|zip|json|parq\w*)\b", location.url):
        if location.parent not in servers:
            servers[location.parent] = _speaks_opendap(location)
        if servers[location.parent]:
            return {location: "opendap"}
    if not source.engine and re.search(r"(?i)\.(nc4?|cdf|data|meta)$", location.name):
        return {location: None}
    kinds = {match: source.engine or _kind(match) for match in location.matches()}
    return kinds if any(kinds.values()) else {location: None}


def _kind(location: Location) -> str | None:
    name = location.name.lower()
    if kind := next((kind for pattern, kind in _BY_NAME.items() if re.fullmatch(pattern, name)), None):
        return kind
    if is_mds(name) or (is_data(name) and not name.endswith(".zarr")):
        return None
    if location.is_local and not os.path.exists(location.url):
        return None
    names = location.listing()
    if names is None:
        start = location.head(8) if location.is_local else HDF_SIGNATURE
        if start == HDF_SIGNATURE or start.startswith(b"CDF") or len(start) < 8:
            return None
        from coarsegrain.io.sources.stores.held import engine_for

        return "zip" if start.startswith(b"PK\3\4") else engine_for(location)
    if "snapshots" in names and {"refs", "repo"}.intersection(names):
        return "icechunk"
    if ZARR_MARKS.intersection(names) == {".zmetadata"} and not location.is_web:
        return "references" if b'"record_size"' in ((location / ".zmetadata").read() or b"") else None
    return None


def _speaks_opendap(location: Location) -> bool:
    import requests

    from coarsegrain.io.retries import retried

    def ask(url: str) -> bool:
        with requests.get(url, stream=True, timeout=30) as answer:
            answer.raise_for_status()
            return next(answer.iter_content(64), b"").lstrip().startswith(b"Dataset")

    path, mark, query = location.url.partition("?")
    try:
        return retried(ask, location.url)(f"{path}.dds{mark}{query}")
    except (requests.RequestException, RunError):  # reading it as a file then shows what is wrong
        return False


def _search_groups(
    parts: list[SourcePart], wanted: tuple[str, ...], pair: set[str], settings: SourceSettings
) -> list[SourcePart]:
    """Replace each file's root by its groups, if they may hold the flow. `pair` names the u and v found so far."""
    if wanted and not any(part.open_groups for part in parts):
        raise InputError(f"{parts[0].name} has no group '{wanted[0]}', or any other. Leave out --group.")
    found: list[SourcePart] = []
    for part in parts:
        chosen = [part]
        if part.open_groups and (wanted or not pair & part.variables.keys()):
            groups = part.open_groups() | {"": part}
            if wanted or not pair or any(pair & group.variables.keys() for group in groups.values()):
                chosen = chosen_groups(groups, wanted, settings)
                chosen[0].warnings = part.warnings
        found += chosen
    return found


def _tree_parts(node: Any, settings: SourceSettings) -> list[SourcePart]:
    from coarsegrain.io.formats.dataset import open_dataset

    groups = {
        one.path.strip("/"): open_dataset(one.to_dataset(inherit=False), f"the DataTree at {one.path}")
        for one in (*node.parents, *node.subtree)
    }
    return chosen_groups(groups, settings.group or (), settings, node.path.strip("/"))


def _without(parts: list[SourcePart], dropped: tuple[str, ...]) -> list[SourcePart]:
    for part in parts:
        for name in dropped:
            part.variables.pop(name, None)
    return parts


def velocities(parts: list[SourcePart], settings: SourceSettings) -> tuple[SourceVariable, ...]:
    """The variables u and v that would be read, or an empty tuple if there is no such pair."""
    files = VariableIndex(parts)
    try:
        us, vs = choose_velocities(Reading(files, settings, recognise(files, settings.model)))
    except InputError:
        return ()
    return us[0], vs[0]


def chosen_groups(
    groups: Mapping[str, SourcePart], wanted: Sequence[str], settings: SourceSettings, top: str = ""
) -> list[SourcePart]:
    """Choose the groups `wanted`. By default, choose `top` if it holds the flow, or else all groups below it."""
    top = top or min(groups, key=len)
    where = groups[top].name
    if wanted:
        names = [
            name if name in groups else f"{top}/{name}".strip("/") for name in (w.strip("/") for w in wanted)
        ]
        for name in set(names) - groups.keys():
            others = [path for path in groups if path != top]
            remedy = nearest(name, others) if others else "It has no groups."
            raise InputError(f"{where} has no group '{name}'. {remedy}")
        return [_inheriting(groups, name) for name in names]
    below = {name: _inheriting(groups, name) for name in groups if _is_within(name, top)}
    flows = sorted(name for name, part in below.items() if velocities([part], settings))
    if top in flows:
        return [below[top]]
    if len(flows) > 1:
        raise InputError(
            f"{where} holds velocities in several groups. Choose with --group: {', '.join(flows)}."
        )
    return [part for name, part in below.items() if groups[name].variables] or [below[top]]


def _is_within(name: str, outer: str) -> bool:
    return not outer or f"{name}/".startswith(f"{outer}/")


def _inheriting(groups: Mapping[str, SourcePart], name: str) -> SourcePart:
    """A group with what it inherits from all the groups above it, such as coordinates."""
    lineage = sorted((path for path in groups if _is_within(name, path)), key=len, reverse=True)
    return reduce(SourcePart.inheriting, (groups[path] for path in lineage))
