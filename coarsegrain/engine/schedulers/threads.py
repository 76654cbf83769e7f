"""Run tasks on Dask's threaded scheduler."""

import os
import threading
from collections.abc import Callable, Sequence
from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack
from dataclasses import dataclass
from functools import partial
from typing import Any

from coarsegrain.engine.job import Job, Task
from coarsegrain.engine.progress import Progress
from coarsegrain.engine.schedule import Schedule
from coarsegrain.engine.workspace import Workspace

GRAPH_TASKS = 2000  # in one graph: the time that Dask takes to sort it goes as the square of this


class Stopped(BaseException):
    """Ends a task whose run is over. It passes through the task's own handlers."""


@dataclass(frozen=True)
class ThreadScheduler:
    workers: int

    def execute(self, job: Job, workspace: Workspace, schedule: Schedule, progress: Progress) -> None:
        import dask.threaded

        stop, changed, tasks = threading.Event(), threading.Condition(), schedule.pending

        def tick(task: Task, fraction: float) -> None:
            if stop.is_set():
                raise Stopped
            progress.update(task, fraction)

        def admit(_previous: Any) -> None:
            with changed:
                changed.wait_for(lambda: stop.is_set() or schedule.has_room(self.workers))
                schedule.admit()

        def run(task: Task, _needs: Any) -> None:
            workers.submit(workspace.perform, job, workspace.with_inputs(task), partial(tick, task)).result()
            progress.finish(task)
            with changed:
                schedule.finish(task)
                spent = schedule.take_spent()
                changed.notify()
            if spent:  # no task need wait for this, and whatever it leaves goes with the rest at the end
                workers.submit(workspace.discard, spent)

        def end() -> None:
            with changed:
                stop.set()
                changed.notify()

        with ExitStack() as stack:
            # Our matrices are small, so BLAS's own threads would only spin, on cores that the run was not given.
            if os.environ.get("OPENBLAS_NUM_THREADS") != "1":
                from threadpoolctl import threadpool_limits

                stack.enter_context(threadpool_limits(1, user_api="blas"))
            # Dask's threads only wait, one of them for room. The work, and so the memory, stays on ours.
            workers = stack.enter_context(ThreadPoolExecutor(self.workers, "coarsegrain"))
            waiters = stack.enter_context(ThreadPoolExecutor(self.workers + 1, "coarsegrain-dask"))
            stack.callback(end)
            for first in range(0, len(tasks), GRAPH_TASKS):
                graph = _graph(tasks[first : first + GRAPH_TASKS], admit, run)
                dask.threaded.get(graph, list(graph), pool=waiters, chunksize=1)


def _graph(tasks: Sequence[Task], admit: Callable[..., None], run: Callable[..., None]) -> dict[Any, Any]:
    """The threaded scheduler takes no priorities, so each task also needs its link in a chain of admissions."""
    graph: dict[Any, Any] = {}
    for index, task in enumerate(tasks):
        needs = [("run", key) for key in task.needs if ("run", key) in graph]
        graph["admit", index] = (admit, [("admit", index - 1)] if index else [])
        graph["run", task.key] = (partial(run, task), [("admit", index), *needs])
    return graph
