"""The contract between the engine and a workflow.

A job plans tasks. A task receives its inputs as arguments and returns values. The engine stores those values,
which makes them checkpoints, hands them to the tasks that need them, and writes the result.
"""

from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any, NamedTuple, Protocol

from coarsegrain.engine.values import Saved as Saved
from coarsegrain.engine.values import Value as Value
from coarsegrain.grid.flow import Array, Flow
from coarsegrain.io.store import Group

Tick = Callable[[float], None]
"""A task calls this with the fraction (0 to 1) of its work that is done. It raises when the run is to stop."""


class Chunks(NamedTuple):
    """Values for the engine to write into an array of the result."""

    array: str  # its path in the output folder, such as "overview.zarr/fine/zeta"
    start: tuple[int, ...]  # the index of the first value along each axis of the array
    values: Array  # whole chunks; axes that are missing at the front have length one


class Shard(NamedTuple):
    """One level of a sharded array, for the engine to write. See `reduction.shard_tasks`."""

    array: str
    pieces: Iterable[Value]  # as `store.write` returned them


SHARDS = "shards"
"""A task that gives chunks of a sharded array has this among its `separate` names. The engine keeps them there."""

Outputs = Iterator[Value | Chunks | Shard]
"""What a task yields. Each item is written before the task continues, so the task may reuse its arrays."""


def as_outputs(returned: Value | Outputs | None) -> Iterable[Value | Chunks | Shard]:
    return [returned] if isinstance(returned, Mapping) else returned or ()


@dataclass(frozen=True, slots=True, eq=False)
class Task:
    """One call of `function(job, tick, *args)`.

    The function returns a `Value` or None, or it yields `Outputs`, whose values are merged into one. It may be
    repeated or interrupted at any moment, so it must give the same outputs every time.

    Args:
        key: A name that is unique in the plan, the same in a resumed run, and valid as a file name.
        function: The work.
        args: Its arguments. A `Task` among them, or inside a list, tuple or dict, runs first and arrives as its
            `Saved` value. A value is deleted once all the tasks that receive it are done.
        seconds: A rough estimate of the processor time.
        keep: True if `Job.finish` needs the value.
        separate: Names in the value that are stored apart, so that they can be deleted sooner than the rest.
            Another task receives one only by having `task.part(name)` among its arguments.
        needs: The keys of the tasks and parts in `args`, which are found if they are not given. Tasks that have
            the same many inputs can share them.
    """

    key: str
    function: Callable[..., Value | Outputs | None] = field(repr=False)
    args: tuple[Any, ...] = field(default=(), repr=False)
    seconds: float = 0.1
    keep: bool = False
    separate: tuple[str, ...] = ()
    needs: tuple[str, ...] = ()

    def __post_init__(self) -> None:
        if not self.needs:
            object.__setattr__(self, "needs", tuple(dict.fromkeys(_keys_in(self.args))))

    def part(self, name: str) -> "Part":
        return Part(f"{self.key}.{name}", self.key)


@dataclass(frozen=True, slots=True)
class Part:
    """Stands in a task's arguments for a separate part of another task's value."""

    key: str
    task_key: str


def _keys_in(arguments: Iterable[Any]) -> Iterator[str]:
    for item in arguments:
        if isinstance(item, Task):
            yield item.key
        elif isinstance(item, Part):  # the rest of the value shows that the task is done, so it is needed too
            yield from (item.task_key, item.key)
        elif isinstance(item, list | tuple | dict):
            yield from _keys_in(item.values() if isinstance(item, dict) else item)


def replace_tasks(argument: Any, by_key: Callable[[str], Any]) -> Any:
    """A copy of a task's argument in which `by_key(task.key)` stands for each task or part."""
    if isinstance(argument, Task | Part):
        return by_key(argument.key)
    if isinstance(argument, dict):
        return {name: replace_tasks(item, by_key) for name, item in argument.items()}
    if isinstance(argument, list | tuple):
        rebuild = getattr(argument, "_make", type(argument))  # `_make` is that of a named tuple
        return rebuild([replace_tasks(item, by_key) for item in argument])
    return argument


@dataclass(frozen=True)
class Provenance:
    """What `run.json` says about a job's input, which may be a flow, a preset or other results."""

    name: str
    fingerprint: str = ""  # changes when the input does; empty if the job's settings identify the input
    model: str = ""
    settings: Mapping[str, Any] = field(default_factory=dict)  # how it was opened; only for the record
    assumptions: tuple[str, ...] = ()
    warnings: tuple[str, ...] = ()

    @classmethod
    def from_flow(cls, flow: Flow) -> "Provenance":
        return cls(flow.name, flow.fingerprint, flow.model, flow.settings, flow.assumptions, flow.warnings)


Files = Mapping[str, Mapping[str, Group] | bytes]
"""By name in the output folder: the groups of a Zarr store, or the content of a file."""


@dataclass(frozen=True)
class Outcome:
    """What a job adds to its result once all its tasks are done."""

    files: Files = field(default_factory=dict)
    chunks: Iterable[Chunks] = ()  # written after `files`
    assumptions: tuple[str, ...] = ()
    warnings: tuple[str, ...] = ()
    details: Mapping[str, Any] | None = None  # more keys for `run.json`
    first_warnings: tuple[str, ...] = ()  # so serious that they go before the input's warnings


class Job(Protocol):
    """The work of one command. It is pickled and sent to each worker once, so it should be small."""

    @property
    def command(self) -> str:
        """The name of the command that it carries out, such as "run"."""

    @property
    def provenance(self) -> Provenance: ...

    @property
    def settings(self) -> Mapping[str, Any]:
        """Every setting that changes the result, as JSON. With the input's fingerprint, it identifies the work."""

    @property
    def late_files(self) -> Sequence[str]:
        """The files that `finish` adds. If a user's file has one of these names, the run is refused at once."""

    def plan(self, workers: int) -> list[Task]:
        """The tasks, in the order in which to start them. A resumed run passes the first run's `workers`."""

    def empty_stores(self) -> Files:
        """The stores that the tasks fill with `Chunks`."""

    def finish(self, results: Mapping[str, Saved], /) -> Outcome:
        """Complete the result from the values of the tasks that have `keep`, by their keys."""
