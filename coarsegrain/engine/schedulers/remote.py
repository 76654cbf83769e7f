"""Run tasks on dask.distributed."""

import importlib.metadata
import io
import math
import os
import pickle
import queue
import socket
import sys
import threading
import time
import uuid
from collections.abc import Callable
from concurrent.futures import CancelledError
from contextlib import ExitStack, suppress
from dataclasses import dataclass
from functools import cache
from types import FunctionType, ModuleType
from typing import Any

import cloudpickle
from distributed import Client, KilledWorker, WorkerPlugin, get_worker

from coarsegrain.engine.job import Job, Task
from coarsegrain.engine.output.folder import KEPT
from coarsegrain.engine.output.journal import this_build
from coarsegrain.engine.progress import Progress
from coarsegrain.engine.schedule import Schedule
from coarsegrain.engine.schedulers.threads import Stopped
from coarsegrain.engine.workspace import Workspace
from coarsegrain.errors import InputError, RunError

POLL_SECONDS = 1.0
REPORT_SECONDS = 5.0  # between a task's reports of its progress
SIGHT_SECONDS = 10.0  # a network disk may take a moment to show a new file
RESULT_SECONDS = 10.0
PROBE = "probe"
LOST = f"The connection to the Dask scheduler was lost. {KEPT}"


class JobDelivery(WorkerPlugin):
    """Carries the job. Dask hands it to each worker once, including those that join later."""

    def __init__(self, content: bytes) -> None:
        self.content, self.version, self.sight_seconds = content, this_build(), SIGHT_SECONDS

    def setup(self, worker: Any) -> None:
        self.lock = threading.Lock()
        self.stop = threading.Event()
        self.opened: tuple[Job, Workspace] | None = None

    def teardown(self, worker: Any) -> None:
        self.stop.set()

    def open(self) -> tuple[Job, Workspace]:
        with self.lock:
            if self.opened is None:
                self.opened = self._unpack()
            return self.opened

    def _unpack(self) -> tuple[Job, Workspace]:
        who = f"The worker on {socket.gethostname()}"
        if self.version != this_build():
            raise InputError(
                f"{who} has coarsegrain {this_build()}, not {self.version}. Install the same one."
            )
        try:
            job, workspace = pickle.loads(self.content)
        except ImportError as error:
            raise InputError(f"{who} lacks a package ({error}). Install it where the workers run.") from None
        deadline, cause = time.monotonic() + self.sight_seconds, "it is not there"
        while time.monotonic() < deadline:
            try:
                if (workspace.root / PROBE).exists():
                    return job, workspace
            except Exception as error:  # each kind of store has its own errors
                cause = type(error).__name__
            time.sleep(0.2)
        raise InputError(
            f"{who} cannot see {os.path.dirname(os.path.dirname(str(workspace.root)))} ({cause}). "
            "Workers write their own results, so put the output on a disk or in a bucket that all can reach."
        )


def perform_delivered(name: str, packed_task: bytes, spent: list[str]) -> Exception | None:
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

    try:
        (job, workspace), task = delivery.open(), pickle.loads(packed_task)
        workspace.discard(spent)
        workspace.perform(job, task, tick)
    except Stopped:
        return stopped
    except (InputError, RunError, OSError) as error:
        return error
    return None


@dataclass(frozen=True)
class DistributedScheduler:
    """Dask holds only the few tasks that are about to run, however long the plan is."""

    client: Client
    workers: int
    limit: int | None = None  # on the tasks at once, if the user set one
    watch: Callable[[int], None] = lambda done: None  # called often, with the tasks done; raises to give up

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
        delivery = JobDelivery(pack((job, workspace)))
        (workspace.root / PROBE).write(b"")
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
        token, slots, next_poll = uuid.uuid4().hex, 0, 0.0
        ended: queue.SimpleQueue[Any] = queue.SimpleQueue()
        position: dict[str, int] = {}  # in the plan, of each task that is admitted and not yet submitted
        ready: list[Task] = []
        running: dict[str, tuple[Task, Any]] = {}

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
                    task = ready.pop()
                    args = name, pack(workspace.with_inputs(task)), schedule.take_spent()
                    options = {"key": ("coarsegrain", token, task.key), "priority": -position.pop(task.key)}
                    running[task.key] = task, self.client.submit(perform_delivered, *args, **options)
                    running[task.key][1].add_done_callback(ended.put)
                with suppress(queue.Empty):
                    future = ended.get(timeout=POLL_SECONDS)
                    self._raise_fault(future, schedule.finished)
                    task, _ = running.pop(future.key[-1])
                    future.release()
                    progress.finish(task)
                    ready += schedule.finish(task)
        finally:
            for _, future in running.values():
                future.release()

    def _raise_fault(self, future: Any, done: int) -> None:
        if future.cancelled():
            raise RunError(f"The Dask scheduler stopped, or cancelled the work. {KEPT}")
        try:
            fault = self._result(future, done)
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
        if fault is not None:
            raise fault

    def _result(self, future: Any, done: int) -> Any:
        """A result that dies with its worker is computed again, and there may be no worker left to do it."""
        while True:
            try:
                return future.result(RESULT_SECONDS)
            except TimeoutError:
                self.threads(done)


@cache
def _is_installed(package: str) -> bool:
    if package in sys.stdlib_module_names or package in ("coarsegrain", "__main__"):
        return True
    file = getattr(sys.modules.get(package), "__file__", None) or ""
    if "site-packages" in file or "dist-packages" in file:
        return True
    return any(importlib.metadata.distributions(name=package))  # an editable installation


class _Packer(cloudpickle.Pickler):
    """Sends the code itself of whatever is not installed: a worker's own copy may be missing, or stale."""

    def __init__(self, file: io.BytesIO) -> None:
        super().__init__(file)
        self.registered: list[ModuleType] = []

    def reducer_override(self, value: Any) -> Any:
        if isinstance(value, ModuleType):
            self._register(value)
        elif isinstance(value, FunctionType | type):
            self._register(sys.modules.get(value.__module__))
        return super().reducer_override(value)

    def _register(self, module: ModuleType | None) -> None:
        file = getattr(module, "__file__", None) or ""
        if module is None or not file.endswith(".py") or _is_installed(module.__name__.partition(".")[0]):
            return
        if (
            module.__name__ in sys.modules
            and module.__name__ not in cloudpickle.list_registry_pickle_by_value()
        ):
            cloudpickle.register_pickle_by_value(module)
            self.registered.append(module)


def pack(value: Any) -> bytes:
    """Pickle a value for workers that may not be able to import the user's own modules."""
    file = io.BytesIO()
    packer = _Packer(file)
    try:
        packer.dump(value)
    except Exception as error:
        raise InputError(
            f"The work cannot be sent to other processes ({error}). A closure must not hold open files or "
            "locks; or use the scheduler 'threads'."
        ) from error
    finally:
        for module in packer.registered:
            cloudpickle.unregister_pickle_by_value(module)
    return file.getvalue()
