"""The folder, visible to every worker, in which the engine stores the values of tasks and builds the result."""

import os
from collections.abc import Generator, Iterable
from contextlib import ExitStack, closing
from dataclasses import dataclass, replace

from coarsegrain.engine.job import SHARDS, Chunks, Files, Job, Shard, Task, Tick, as_outputs, replace_tasks
from coarsegrain.engine.values import Saved, writing_value
from coarsegrain.io import store
from coarsegrain.io.location import PARTIAL, Location


@dataclass(frozen=True)
class Workspace:
    """Each task leaves one file, which holds its value. The file appears whole, and shows that the task is done."""

    root: Location

    @property
    def staged(self) -> Location:
        """The result as it is being built. It moves to the output folder once it is complete."""
        return self.root / "staged"

    def make_folders(self) -> None:
        if self.root.is_local:
            os.makedirs(self.staged.path, exist_ok=True)

    def stored_keys(self) -> set[str]:
        """The tasks whose values are stored."""
        return {name for name in (self.root / "values").names() if not name.endswith(PARTIAL)}

    def value(self, key: str) -> Saved:
        return Saved(self._file(key))

    def with_inputs(self, task: Task) -> Task:
        """The task with a `Saved` in place of each task that it needs. Nothing is read yet."""
        return replace(task, args=replace_tasks(task.args, self.value))

    def perform(self, job: Job, task: Task, tick: Tick) -> None:
        """Run a task that has its inputs, write its chunks of the result, and store its value."""
        file = self._file(task.key)
        if file.exists():  # a worker did it, and died before it could say so
            return
        tick(0.0)
        with ExitStack() as stack:
            returned = task.function(job, tick, *task.args)
            if isinstance(returned, Generator):
                stack.enter_context(closing(returned))
            # The files appear in the opposite order, so the one that marks the task as done is the last.
            writer = stack.enter_context(writing_value(file))
            parts = {
                name: stack.enter_context(writing_value(self._file(task.part(name).key)))
                for name in task.separate
            }
            for output in as_outputs(returned):
                if isinstance(output, Shard):
                    store.write_shard(self.staged / output.array, output.pieces)
                elif isinstance(output, Chunks):
                    if piece := store.write(self.staged / output.array, output.start, output.values):
                        parts[SHARDS].add({output.array: {str(output.start): piece}})
                else:
                    writer.add({name: item for name, item in output.items() if name not in parts})
                    for name in parts.keys() & output.keys():
                        parts[name].add(output[name])

    def discard(self, keys: Iterable[str]) -> None:
        for key in keys:
            self._file(key).remove()

    def write(self, files: Files | None = None, chunks: Iterable[Chunks] = ()) -> None:
        """Add stores and files to the result, and then fill chunks of its arrays."""
        for name, content in (files or {}).items():
            if isinstance(content, bytes):
                (self.staged / name).write(content)
            else:
                store.create(self.staged / name, content)
        for array, start, values in chunks:
            store.write(self.staged / array, start, values)

    def _file(self, key: str) -> Location:
        return self.root / f"values/{key}"
