"""The journal, from which a killed run resumes: which work was begun in a folder, and how far it got."""

import hashlib
import json
import socket
import time
import uuid
from collections.abc import Iterator, Sequence
from contextlib import contextmanager, suppress
from dataclasses import asdict, dataclass
from functools import cache
from pathlib import Path
from typing import Literal

from coarsegrain.engine.job import Task
from coarsegrain.engine.output.record import Record, encode
from coarsegrain.engine.workspace import Workspace
from coarsegrain.io.location import Location
from coarsegrain.version import __version__

PACKAGE = Path(__file__).parents[2]
JOURNAL = "journal.json"
WRITER = "writer.json"


@dataclass
class Journal:
    record: Record
    workers: int = 1
    plan: str = ""  # a digest of the tasks and of the code
    # "computing"; "whole" once the staged result is; "placed" once that has been moved out.
    stage: Literal["computing", "whole", "placed"] = "computing"
    # New work gets a new folder, out of reach of a dead run's workers that are still busy.
    folder: str = ""

    def __post_init__(self) -> None:
        self.folder = uuid.UUID(self.folder).hex if self.folder else uuid.uuid4().hex

    @classmethod
    def read(cls, hidden: Location) -> "Journal | None":
        content = (hidden / JOURNAL).read()
        try:
            return None if content is None else cls(**json.loads(content))
        except (ValueError, TypeError):
            return None

    def write(self, hidden: Location) -> None:
        (hidden / JOURNAL).write(encode(asdict(self)))

    def workspace(self, hidden: Location) -> Workspace:
        return Workspace(hidden / self.folder)


@cache
def this_build() -> str:
    """The version, and a digest of the package's source, which may change while the version stays."""
    digest = hashlib.sha256()
    for file in sorted(PACKAGE.rglob("[!.]*.py")):
        digest.update(hashlib.sha256(file.read_bytes()).digest())
    return f"{__version__}+{digest.hexdigest()[:12]}"


def plan_digest(tasks: Sequence[Task]) -> str:
    """Stored values are only ever mixed with those of the same tasks, computed by the same code."""
    digest, keys = hashlib.sha256(this_build().encode()), set[str]()
    for task in tasks:
        if task.key in keys or not keys.issuperset(task.needs):
            raise ValueError(f"The task {task.key} is planned twice, or before one that it needs.")
        keys.update([task.key, *(task.part(name).key for name in task.separate)])
        digest.update(" ".join((task.key, *task.needs, "\n")).encode())
    return digest.hexdigest()


@contextmanager
def noting_machine(workspace: Workspace) -> Iterator[None]:
    """Leave this machine's name and the time in the workspace, and remove them if the run stops with an error."""
    note = workspace.root / WRITER
    if note.is_local:
        note.write(encode({"host": socket.gethostname(), "time": time.time()}))
    try:
        yield
    except BaseException:
        if note.is_local:
            with suppress(OSError):
                note.remove()
        raise


def died_with_machine(workspace: Workspace) -> bool:
    """True if this machine went down during the run. Files that it had not yet flushed may then read as zeros."""
    import psutil

    content = (workspace.root / WRITER).read()
    if content is None:
        return False
    try:
        writer = json.loads(content)
    except ValueError:  # the note itself was never flushed
        return True
    return bool(writer["host"] == socket.gethostname() and psutil.boot_time() > writer["time"])
