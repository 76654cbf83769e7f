"""Choose where tasks run."""

import os
import sys
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from typing import Any, Protocol

from coarsegrain.engine.job import Job
from coarsegrain.engine.progress import Progress
from coarsegrain.engine.schedule import Schedule
from coarsegrain.engine.schedulers.threads import ThreadScheduler
from coarsegrain.engine.workspace import Workspace
from coarsegrain.errors import InputError, nearest

MAX_LOCAL_WORKERS = 256  # or four for each core, if that is more


class Scheduler(Protocol):
    @property
    def workers(self) -> int:
        """How many tasks run at once."""

    def execute(self, job: Job, workspace: Workspace, schedule: Schedule, progress: Progress) -> None:
        """Perform the pending tasks, and delete their values once they are no longer needed."""


def default_workers() -> int:
    """The cores that this process may use, within any limit of its batch job or container."""
    from dask.system import CPU_COUNT

    return int(CPU_COUNT)


def check_choice(scheduler: Any, cluster: Mapping[str, Any] | None, workers: int | None = None) -> None:
    """Refuse a choice that cannot work, without starting anything."""
    if cluster is not None and scheduler is not None:
        raise InputError("Both a scheduler and a cluster are given. Keep one of them.")
    scheduler, cluster, workers = _local_as_processes(scheduler, cluster, workers)
    is_local = scheduler in ("threads", "processes") or (
        scheduler is cluster is None and not _active_client()
    )
    if is_local and workers and workers > (limit := max(MAX_LOCAL_WORKERS, 4 * default_workers())):
        raise InputError(
            f"workers: {workers} is too large for this machine, where the limit is {limit}. "
            "Use fewer workers, or give a Dask cluster with --scheduler."
        )
    if scheduler is None or scheduler in ("threads", "processes") or hasattr(scheduler, "nthreads"):
        return
    if not isinstance(scheduler, str | os.PathLike) or not (
        is_address(scheduler) or os.path.isfile(scheduler)
    ):
        raise InputError(
            f"The scheduler '{scheduler}' is not a known name, an address such as tcp://host:8786, or an "
            f"existing scheduler file. {nearest(str(scheduler), ['threads', 'processes'])}"
        )


def _local_as_processes(
    scheduler: Any, cluster: Mapping[str, Any] | None, workers: int | None
) -> tuple[Any, Mapping[str, Any] | None, int | None]:
    """A cluster of the kind `local` is as many processes as its jobs have cores."""
    if cluster is not None:
        from coarsegrain.engine.schedulers.cluster import ClusterSettings

        if (block := ClusterSettings.from_block(cluster)).kind == "local":
            return "processes", None, min(block.jobs * block.cores, workers or block.jobs * block.cores)
    return scheduler, cluster, workers


def is_address(scheduler: "str | os.PathLike[str]") -> bool:
    text = os.fspath(scheduler)
    return "://" in text or (":" in text and text.rpartition(":")[2].isdecimal())


def _active_client() -> Any:
    if "distributed" not in sys.modules:
        return None
    from distributed import Client

    try:
        return Client.current()
    except ValueError:
        return None


@contextmanager
def started(
    scheduler: Any, workers: int | None, cluster: Mapping[str, Any] | None, verbose: bool
) -> Iterator[Scheduler]:
    """The chosen scheduler. Any processes or batch jobs that it starts are stopped on leaving."""
    scheduler, cluster, workers = _local_as_processes(scheduler, cluster, workers)
    if scheduler is None and cluster is None:
        scheduler = _active_client() or "threads"
    if scheduler == "threads":
        yield ThreadScheduler(workers or default_workers())
        return

    from coarsegrain.engine.schedulers import clients

    if cluster is not None:
        opened = clients.from_batch_jobs(cluster, workers, verbose)
    elif scheduler == "processes":
        opened = clients.from_processes(workers or default_workers())
    elif isinstance(scheduler, str | os.PathLike):
        opened = clients.from_address(os.fspath(scheduler), not is_address(scheduler), workers, verbose)
    else:
        opened = clients.from_client(scheduler, workers, verbose)
    with opened as remote:
        yield remote
