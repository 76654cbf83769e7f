"""Which tasks of a plan remain, which may start, and which values are no longer needed.

Given a whole plan, Dask may run far ahead of the tasks that let scratch files go. So a scheduler admits the
tasks in the plan's order, and only as fast as workers become free.
"""

from collections import Counter
from collections.abc import Collection, Sequence

from coarsegrain.engine.job import Task

TASKS_PER_SLOT = 16  # enough to see past the tasks that wait for one tile, to the next tile


class Schedule:
    """The state of one execution of a plan. It is not thread-safe.

    Args:
        tasks: The whole plan. Every task comes after those that it needs.
        stored: The keys of the values that an earlier execution left. A task whose value has been deleted is
            also done, unless a remaining task needs it.
    """

    def __init__(self, tasks: Sequence[Task], stored: Collection[str] = ()) -> None:
        self.pending: list[Task] = []
        self.readers: Counter[str] = Counter()  # for each value, how many unfinished tasks need it
        passed_on: set[str] = set()
        for task in reversed(tasks):
            # The value of a task that no other needs is the only evidence that it is done, so it stays.
            if task.keep or task.key not in passed_on:
                self.readers[task.key] += 1
            passed_on.update(task.needs)
            if task.key in self.readers and task.key not in stored:
                self.pending.append(task)
                self.readers.update(task.needs)
        self.pending.reverse()
        self.spent = [key for key in stored if key not in self.readers]  # values that can be deleted
        self.admitted = self.finished = 0
        # For each admitted, unfinished task, those that need it.
        self._waiting_for: dict[str, list[Task]] = {}
        self._unmet: dict[str, int] = {}  # for each task that waits, how many of its inputs are missing

    def has_room(self, slots: int) -> bool:
        """True if another task may be admitted, when `slots` tasks should be ready to run at any time."""
        in_flight = self.admitted - self.finished
        is_short = in_flight - len(self._unmet) < slots and in_flight < TASKS_PER_SLOT * slots
        return is_short and self.admitted < len(self.pending)

    def admit(self) -> tuple[Task, bool]:
        """The next task of the plan, and whether it can start now. If not, `finish` will return it."""
        task = self.pending[self.admitted]
        self.admitted += 1
        unmet = [key for key in task.needs if key in self._waiting_for]
        for key in unmet:
            self._waiting_for[key].append(task)
        if unmet:
            self._unmet[task.key] = len(unmet)
        self._waiting_for[task.key] = []
        return task, not unmet

    def finish(self, task: Task) -> list[Task]:
        """Record that a task is done, and return the admitted tasks that were waiting only for it."""
        self.finished += 1
        self.spent += [key for key in task.needs if _count_down(self.readers, key)]
        return [other for other in self._waiting_for.pop(task.key) if _count_down(self._unmet, other.key)]

    def take_spent(self) -> list[str]:
        """The keys of the values that the caller should now delete."""
        spent, self.spent = self.spent, []
        return spent


def _count_down(counts: dict[str, int], key: str) -> bool:
    """Subtract one, and return True if nothing is left."""
    counts[key] -= 1
    return not counts[key] and not counts.pop(key)
