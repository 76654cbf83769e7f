"""The files that describe a result.

`run.json` says what it is, whether it is complete, and which files in its folder are ours. `catalog.yaml` lists
its groups for intake.
"""

import hashlib
import json
import posixpath
from typing import Any

import yaml

from coarsegrain.engine.job import Job, Outcome
from coarsegrain.errors import InputError
from coarsegrain.io.location import Location
from coarsegrain.io.store import FORMAT_VERSION, read_metadata
from coarsegrain.version import __version__

RECORD = "run.json"
REPORT = "report.html"
CATALOG = "catalog.yaml"

Record = dict[str, Any]


def encode(record: Record) -> bytes:
    return (json.dumps(record, indent=2, default=_as_builtin) + "\n").encode()


def _as_builtin(value: Any) -> Any:
    return value.tolist()  # NumPy's numbers and arrays


def new_record(job: Job, outcome: Outcome | None = None) -> Record:
    """The record of a job that is not yet in place."""
    origin, outcome = job.provenance, outcome or Outcome()
    work = json.dumps(
        [job.command, origin.fingerprint, dict(job.settings)], sort_keys=True, default=_as_builtin
    )
    record = {
        "format_version": FORMAT_VERSION,
        "version": __version__,
        "complete": False,
        "command": job.command,
        "name": origin.name,
        "model": origin.model,
        "settings": {**origin.settings, **job.settings},
        "fingerprint": origin.fingerprint,
        "work": hashlib.sha256(work.encode()).hexdigest()[:32],
        "assumptions": list(dict.fromkeys((*origin.assumptions, *outcome.assumptions))),
        "warnings": list(dict.fromkeys((*outcome.first_warnings, *origin.warnings, *outcome.warnings))),
        **(outcome.details or {}),
        "files": [],
    }
    return dict(json.loads(encode(record)))


def read_record(folder: Location) -> Record | None:
    place = folder / RECORD
    try:
        content = place.read()
        if content is None:
            return None
        record = json.loads(content)
    except (json.JSONDecodeError, UnicodeDecodeError, IsADirectoryError):
        record = None
    version = record.get("format_version") if isinstance(record, dict) else None
    if isinstance(version, int) and version > FORMAT_VERSION:
        raise InputError(
            f"{folder} holds a result in format {version}, and coarsegrain {__version__} reads formats up to "
            f"{FORMAT_VERSION}. Upgrade coarsegrain, or use another folder."
        )
    if version != FORMAT_VERSION or not _is_sound(record):
        raise InputError(
            f"{place} is damaged or was not written by coarsegrain, so nothing there is read or replaced. "
            "Move it away, or use another folder."
        )
    return dict(record)


def _is_sound(record: Record) -> bool:
    kinds = dict(
        complete=bool, command=str, work=str, settings=dict, files=list, assumptions=list, warnings=list
    )
    if not all(isinstance(record.get(key), kind) for key, kind in kinds.items()):
        return False
    # These files may be removed, so none may lie outside the folder.
    return all(
        isinstance(name, str) and "\\" not in name and not {"", ".", ".."} & set(name.split("/"))
        for name in record["files"]
    )


def is_report_file(name: str) -> bool:
    return name == REPORT or name.startswith("figures/")


def _missing(folder: Location, record: Record) -> list[str]:
    present = {CATALOG, *folder.names()}  # a missing catalog is no reason to compute again
    return [name for name in record["files"] if name not in present and not is_report_file(name)]


def is_whole(folder: Location, record: Record | None, wanted: Record) -> bool:
    """True if the folder holds the wanted result, complete except perhaps for its report."""
    return bool(
        record and record["complete"] and record["work"] == wanted["work"] and not _missing(folder, record)
    )


def finished_record(folder: Location) -> Record:
    """The record of the result in a folder. A missing or incomplete result is refused."""
    record = read_record(folder)
    if record is None:
        raise InputError(
            f"{folder} holds no result: it has no {RECORD}. Give the folder that a run wrote to."
        )
    if not record["complete"]:
        raise InputError(
            f"The result in {folder} is unfinished. Wait for its run to end. If that has stopped, repeat its "
            "command, which resumes the work."
        )
    if missing := [name for name in _missing(folder, record) if name.endswith(".zarr")]:
        raise InputError(
            f"The result in {folder} is incomplete: it lacks {', '.join(missing)}. "
            "Repeat the command that made it."
        )
    return record


def difference(old: Record, new: Record) -> str:
    """How the work of two records differs, in words that follow "a result" in a message."""
    if old["command"] != new["command"]:
        return f"of `{old['command']}`, not `{new['command']}`"
    if old.get("version") != new.get("version"):  # each release has its own settings and fingerprints
        return f"of coarsegrain {old.get('version')}, which cannot be matched with this run of {new.get('version')}"
    before, after = old["settings"], new["settings"]
    changes = [
        f"{key} was {_brief(before.get(key))} and is now {_brief(after.get(key))}"
        for key in {**before, **after}
        if before.get(key) != after.get(key)
    ]
    if changes:
        return f"with other settings ({'; '.join(changes)})"
    return "of input that has changed since"


def _brief(value: Any) -> str:
    text = "unset" if value is None else json.dumps(value, ensure_ascii=False)
    return text if len(text) <= 100 else f"{text[:45]} … {text[-50:]}"


def catalog_of(folder: Location) -> bytes | None:
    """An intake catalog of a result, which stays valid if the folder is moved. None if there is no store.

    It has an entry for each group, such as `maps_centered_sw_ws_n4`.
    One entry with the group as a parameter would be shorter, but intake 2 gives its default whatever is asked.
    """
    stores = sorted(name for name in folder.names() if name.endswith(".zarr"))
    entries = {
        "_".join(filter(None, [store.removesuffix(".zarr"), *group.split("/")])): _catalog_entry(store, group)
        for store in stores
        for group in _groups_with_arrays(folder / store)
    }
    return yaml.safe_dump({"sources": entries}, sort_keys=False).encode() if entries else None


def _groups_with_arrays(store: Location) -> list[str]:
    nodes = (read_metadata(store).get("consolidated_metadata") or {}).get("metadata", {})
    return list(dict.fromkeys(posixpath.dirname(at) for at, node in nodes.items() if "shape" in node))


def _catalog_entry(store: str, group: str) -> dict[str, Any]:
    arguments = {"urlpath": "{{ CATALOG_DIR }}/" + store, "chunks": {}, **({"group": group} if group else {})}
    return {"description": posixpath.join(store, group), "driver": "zarr", "args": arguments}
