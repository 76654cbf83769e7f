"""Combine the values of many tasks, on the workers."""

from collections.abc import Callable, Iterable, Mapping, Sequence
from functools import reduce
from typing import Any

import numpy as np

from coarsegrain.engine.job import Outputs, Task, Tick, Value
from coarsegrain.grid.flow import Array

FAN_IN = 32  # the most values that one task of a tree reads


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


def add_values(_job: object, _tick: Tick, values: Sequence[Value]) -> Value:
    return total(values) or {}


def reduction_tree(
    key: str, tasks: Sequence[Task], function: Callable[..., Value | Outputs] = add_values, keep: bool = False
) -> list[Task]:
    """Tasks that reduce the values of `tasks` to one, which is that of the last task, named `key`.

    `function(job, tick, values)` combines a list of values into one of the same form.
    """
    tree: list[Task] = []
    while len(tasks) > FAN_IN:
        groups = [tasks[first : first + FAN_IN] for first in range(0, len(tasks), FAN_IN)]
        tasks = [Task(f"{key}-{len(tree) + at}", function, (group,)) for at, group in enumerate(groups)]
        tree += tasks
    return [*tree, Task(key, function, (list(tasks),), keep=keep)]
