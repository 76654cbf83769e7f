"""What survives a kill: which work was begun in a folder, and how far it got."""

import json
import os
import uuid
from dataclasses import asdict, dataclass
from typing import Literal

from coarsegrain.engine.job import Job, Task, Tick
from coarsegrain.engine.record import Record, encode
from coarsegrain.engine.workspace import Workspace
from coarsegrain.location import Location

JOURNAL = "journal.json"


@dataclass
class Journal:
    record: Record
    workers: int = 1
    plan: str = ""  # a digest of the tasks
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


def done_keys(workspace: Workspace) -> set[str]:
    return {name for name in (workspace.root / "done").names() if not name.endswith(".partial")}


def perform(job: Job, workspace: Workspace, task: Task, tick: Tick) -> None:
    """Run a task and record it as done."""
    mark = workspace.root / "done" / task.key
    # A worker may have died after doing it, and with its inputs discarded it cannot be done again.
    if not mark.exists():
        tick(0.0)
        task.function(job, workspace, tick, *task.args)
        mark.write(b"")
    for name in task.discards:
        workspace.scratch(name).remove()


def make_folders(workspace: Workspace) -> None:
    if workspace.root.is_local:
        os.makedirs(workspace.staged.path, exist_ok=True)
