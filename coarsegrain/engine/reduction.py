"""Combine the values of many tasks, on the workers."""

import math
from collections.abc import Callable, Iterable, Mapping, Sequence
from functools import reduce
from typing import Any

import numpy as np

from coarsegrain.engine.job import SHARDS, Outputs, Saved, Shard, Task, Tick, Value
from coarsegrain.grid.flow import Array

FAN_IN = 32  # the most values that one task of a tree reads
GATHER_SECONDS = 60.0  # for a task that reads from many others; shorter ones would mostly open files
COPY_SECONDS_PER_BYTE = 5e-9


def total(values: Iterable[Any], combine: Callable[..., Any] = np.add) -> Any:
    """The sum of arrays, or of nested values name by name. A name need not be in all of them."""

    def add(first: Any, second: Any) -> Any:
        if not isinstance(second, Mapping):
            return second if first is None else combine(first, second)
        first = first or {}
        return first | {name: add(first.get(name), item) for name, item in second.items()}

    return reduce(add, values, None)


def in_time_order(pieces: Iterable[Value]) -> Array:
    """Join arrays whose first axis is time, and which are named by the index of their first snapshot."""
    by_start = {int(start): array for piece in pieces for start, array in piece.items()}
    return np.concatenate([by_start[start] for start in sorted(by_start)])


def split(count: int, seconds: float) -> list[range]:
    """Cut `count` items, which take `seconds` in all, into even parts that each take GATHER_SECONDS or less."""
    parts = min(max(math.ceil(seconds / GATHER_SECONDS), 1), count)
    return [range(count * at // parts, count * (at + 1) // parts) for at in range(parts)]


def add_values(_job: object, _tick: Tick, values: Sequence[Value]) -> Value:
    return total(values) or {}


def reduction_tree(
    key: str,
    tasks: Sequence[Task],
    function: Callable[..., Value | Outputs] = add_values,
    keep: bool = False,
    seconds: float = 0.003,
) -> list[Task]:
    """Tasks that reduce the values of `tasks` to one, which is that of the last task, named `key`.

    `function(job, tick, values)` combines a list of values into one of the same form, in about `seconds` each.
    """
    tree: list[Task] = []
    while len(tasks) > FAN_IN:
        groups = [tasks[first : first + FAN_IN] for first in range(0, len(tasks), FAN_IN)]
        tasks = [
            Task(f"{key}-{len(tree) + at}", function, (group,), seconds * len(group))
            for at, group in enumerate(groups)
        ]
        tree += tasks
    return [*tree, Task(key, function, (list(tasks),), seconds * len(tasks), keep)]


def shard_tasks(key: str, tasks: Sequence[Task], size: float) -> list[Task]:
    """Tasks that join the chunks which `tasks` gave for one level of some sharded arrays, `size` bytes in all."""
    parts = [task.part(SHARDS) for task in tasks if SHARDS in task.separate]
    seconds = size * COPY_SECONDS_PER_BYTE
    count = math.ceil(seconds / GATHER_SECONDS) if parts else 0
    return [Task(f"{key}-{at}", _join_shards, (parts, at, count), seconds / count) for at in range(count)]


def _join_shards(_job: object, tick: Tick, parts: Sequence[Saved], first: int, step: int) -> Outputs:
    arrays = sorted({array for part in parts for array in part})[first::step]
    for done, array in enumerate(arrays):
        tick(done / len(arrays))
        yield Shard(array, (piece for part in parts for piece in part.get(array, {}).values()))
