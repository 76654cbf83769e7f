"""Run tasks on dask.distributed."""

import math
import os
import queue
import socket
import time
import uuid
from collections.abc import Callable
from concurrent.futures import CancelledError
from contextlib import ExitStack, suppress
from dataclasses import dataclass
from functools import partial
from types import NoneType
from typing import Any

from distributed import Client, KilledWorker, get_worker

from coarsegrain.engine.job import Job, Task
from coarsegrain.engine.output.folder import KEPT
from coarsegrain.engine.progress import Progress
from coarsegrain.engine.schedule import Schedule
from coarsegrain.engine.schedulers.delivery import Answers, Copies, JobDelivery, pack, unpack
from coarsegrain.engine.schedulers.threads import Stopped
from coarsegrain.engine.workspace import Workspace
from coarsegrain.errors import InputError, RunError

POLL_SECONDS = 1.0
REPORT_SECONDS = 5.0  # between a task's reports of its progress
RESULT_SECONDS = 10.0
LOST = f"The connection to the Dask scheduler was lost. {KEPT}"


def perform_delivered(
    name: str, packed_task: bytes, spent: list[str], answers: Answers
) -> Exception | Copies | None:
    """On a worker, delete the values named in `spent` and perform a task.

    A foreseen error is returned, since Dask would log a raised one with its traceback.
    """
    worker, reported = get_worker(), time.monotonic()
    stopped = RunError(f"The workers were told to drop this run. {KEPT}")
    delivery = worker.plugins.get(name)
    if not isinstance(delivery, JobDelivery):
        return stopped

    def tick(fraction: float) -> None:
        nonlocal reported
        if delivery.stop.is_set():
            raise Stopped
        if time.monotonic() > reported + REPORT_SECONDS:
            reported = time.monotonic()
            worker.log_event(name, (task.key, float(fraction)))

    job = None
    try:
        if isinstance(job := delivery.open(answers), Copies):
            return job
        (task,) = unpack(packed_task)
        delivery.workspace.discard(spent)
        delivery.workspace.perform(job, task, tick)
    except Stopped:
        return stopped
    except InputError as error:
        return InputError(f"On the worker on {socket.gethostname()}: {error}") if job else error
    except (RunError, OSError) as error:
        return error
    return None


@dataclass(frozen=True)
class DistributedScheduler:
    """Dask holds only the few tasks that are about to run, however long the plan is."""

    client: Client
    workers: int
    limit: int | None = None  # on the tasks at once, if the user set one
    watch: Callable[[int], None] = lambda done: None  # called often, with the tasks done; raises to give up
    is_local: bool = False  # True for processes that we started on this machine

    def threads(self, done: int = 0) -> int:
        try:
            count = int(sum(self.client.nthreads().values()))
        except Exception as error:
            raise RunError(LOST) from error
        self.watch(done)
        return count

    def execute(self, job: Job, workspace: Workspace, schedule: Schedule, progress: Progress) -> None:
        # A resumed run has the same name, so it displaces what a killed one left on the workers.
        name = f"coarsegrain-{os.path.basename(workspace.root.url)}"
        delivery = JobDelivery(job, workspace, checks_input=not self.is_local)
        with ExitStack() as stack:
            stack.callback(self._withdraw, name)
            try:
                self.client.register_plugin(delivery, name=name)
            except ImportError as error:
                raise InputError(f"The cluster lacks a package ({error}). Install it there.") from None
            self._dispatch(name, workspace, schedule, progress)

    def _withdraw(self, name: str) -> None:
        with suppress(Exception):  # the scheduler may be gone, and then so is the job
            self.client.unregister_worker_plugin(name)
            self.client.unsubscribe_topic(name)

    def _dispatch(self, name: str, workspace: Workspace, schedule: Schedule, progress: Progress) -> None:
        """Submit each task once its inputs are stored, so that Dask never recomputes one for a lost worker."""
        slots, next_poll = 0, 0.0
        ended: queue.SimpleQueue[Any] = queue.SimpleQueue()
        position: dict[str, int] = {}  # in the plan, of each task that is admitted and not yet done
        ready: list[Task] = []
        # Each running task, with its future and the values that it deletes.
        running: dict[str, tuple[Task, Any, list[str]]] = {}
        answers: Answers = {}  # about the input files of which workers have copies

        def submit(task: Task, answers: Answers) -> None:
            spent, key = schedule.take_spent(), ("coarsegrain", uuid.uuid4().hex, task.key)
            call = partial(perform_delivered, name, pack(workspace.with_inputs(task)), spent, answers)
            future = self.client.submit(call, key=key, priority=-position[task.key])
            running[task.key] = task, future, spent
            future.add_done_callback(ended.put)

        def report(event: tuple[float, tuple[str, float]]) -> None:
            key, fraction = event[1]
            if submitted := running.get(key):
                progress.update(submitted[0], fraction)

        self.client.subscribe_topic(name, report)
        try:
            while schedule.finished < len(schedule.pending):
                if time.monotonic() >= next_poll:
                    threads = self.threads(schedule.finished)
                    # One even with no worker: an adaptive cluster starts none until it has a task.
                    slots = 2 * min(threads, self.limit or threads) or 1
                    next_poll = time.monotonic() + POLL_SECONDS
                while schedule.has_room(slots):
                    task, is_ready = schedule.admit()
                    position[task.key] = schedule.admitted
                    ready += [task] * is_ready
                ready.sort(key=lambda task: -position[task.key])
                while ready and len(running) < (self.limit or math.inf):
                    submit(ready.pop(), {})
                with suppress(queue.Empty):
                    future = ended.get(timeout=POLL_SECONDS)
                    reply = self._reply(future, schedule.finished)
                    task, _, spent = running.pop(future.key[-1])
                    future.release()
                    if reply is not None:
                        schedule.spent += spent
                        submit(task, answers := reply.answers(answers))
                        continue
                    del position[task.key]
                    progress.finish(task)
                    ready += schedule.finish(task)
        finally:
            for _, future, _ in running.values():
                future.release()

    def _reply(self, future: Any, done: int) -> Copies | None:
        """None if the task is done. An error, whether raised or returned, is raised."""
        if future.status == "finished" and future.type is NoneType:
            return None  # Dask has already said so, and fetching the result would wait for the worker
        if future.cancelled():
            raise RunError(f"The Dask scheduler stopped, or cancelled the work. {KEPT}")
        try:
            reply = self._result(future, done)
        except (OSError, CancelledError) as error:  # a task's own OSError is returned, not raised
            raise RunError(LOST) from error
        except KilledWorker as error:
            key: Any = error.task
            raise RunError(
                f"Several workers died in turn on the task {key[-1]}. Unless their jobs ran out of time, "
                f"give them more memory: `coarsegrain inspect` says how much. {KEPT}"
            ) from None
        except RuntimeError as error:
            if "deserialization of the task graph" not in str(error):
                raise
            raise InputError(
                "The Dask scheduler cannot read the tasks. Install the same coarsegrain and Dask where it runs."
            ) from None
        if isinstance(reply, Exception):
            raise reply
        return reply

    def _result(self, future: Any, done: int) -> Any:
        """A result that dies with its worker is computed again, and there may be no worker left to do it."""
        while True:
            try:
                return future.result(RESULT_SECONDS)
            except TimeoutError:
                self.threads(done)
