"""Start or reach a dask.distributed cluster."""

import json
import logging
import tempfile
import time
from collections.abc import Iterator, Mapping
from contextlib import ExitStack, closing, contextmanager
from dataclasses import replace
from typing import Any

import dask
from distributed import Client, LocalCluster

from coarsegrain.engine.progress import say
from coarsegrain.engine.schedulers.remote import DistributedScheduler
from coarsegrain.errors import InputError
from coarsegrain.io.location import without_secrets

CONNECT_SECONDS = 10
# Dask serves HTTP even with its dashboard off, and by default on every interface.
LOOPBACK_PORT = "127.0.0.1:0"


@contextmanager
def _quiet() -> Iterator[None]:
    """Dask logs tracebacks for errors that it then recovers from, or that we explain."""
    logger = logging.getLogger("distributed")
    level = logger.level
    logger.setLevel(logging.CRITICAL)
    try:
        with dask.config.set({"logging.distributed": "critical"}):
            yield
    finally:
        logger.setLevel(level)


def _await_worker(remote: DistributedScheduler, verbose: bool) -> int:
    start = time.monotonic()
    while not (threads := remote.threads()):
        if verbose and time.monotonic() > start + 2:
            say("Waiting for the first worker.")
            verbose = False
        time.sleep(0.2)
    return threads


@contextmanager
def from_client(client: Client, limit: int | None, verbose: bool) -> Iterator[DistributedScheduler]:
    remote = DistributedScheduler(client, 1, limit)
    # An adaptive cluster starts workers only once it has something to do.
    request = client.submit(int, pure=False)
    threads = _await_worker(remote, verbose)
    request.release()
    yield replace(remote, workers=min(threads, limit or threads))


@contextmanager
def from_address(
    where: str, is_file: bool, limit: int | None, verbose: bool
) -> Iterator[DistributedScheduler]:
    target: dict[str, Any] = {"scheduler_file" if is_file else "address": where}
    if is_file:
        _check_scheduler_file(where)
    with _quiet():
        try:
            client = Client(**target, timeout=CONNECT_SECONDS, set_as_default=False)
        except (OSError, ValueError, TypeError, RuntimeError) as error:
            raise InputError(
                without_secrets(f"No Dask scheduler answers at {where} ({error}). ")
                + "Check that it is running, and its address."
            ) from None
        with closing(client), from_client(client, limit, verbose) as remote:
            yield remote


def _check_scheduler_file(path: str) -> None:
    try:
        with open(path, "rb") as file:
            str(json.loads(file.read(1 << 24))["address"])
    except (OSError, ValueError, KeyError, TypeError):
        raise InputError(
            f"{path} is not a scheduler file. Give the one written by `dask scheduler --scheduler-file`."
        ) from None


@contextmanager
def from_processes(workers: int) -> Iterator[DistributedScheduler]:
    with ExitStack() as stack:
        stack.enter_context(_quiet())
        cluster = LocalCluster(
            n_workers=workers,
            threads_per_worker=1,
            host="127.0.0.1",
            dashboard_address=LOOPBACK_PORT,
            worker_dashboard_address=None,
            scheduler_kwargs={"dashboard": False},
            memory_limit=0,  # Dask has nothing of ours to spill, so a limit would only pause workers for good
            local_directory=stack.enter_context(tempfile.TemporaryDirectory(ignore_cleanup_errors=True)),
            silence_logs=logging.CRITICAL,
            # A terminal sends Ctrl-C to the workers too, and each would print a traceback.
            preload=["import signal; signal.signal(signal.SIGINT, signal.SIG_IGN)"],
        )
        stack.callback(cluster.close)
        client = stack.enter_context(closing(Client(cluster, set_as_default=False)))
        yield DistributedScheduler(client, workers, is_local=True)


@contextmanager
def from_batch_jobs(
    block: Mapping[str, Any], limit: int | None, verbose: bool
) -> Iterator[DistributedScheduler]:
    from coarsegrain.engine.schedulers.batch import BatchJobs
    from coarsegrain.engine.schedulers.cluster import ClusterSettings

    settings = ClusterSettings.from_block(block)
    with ExitStack() as stack:
        stack.enter_context(_quiet())
        jobs = BatchJobs(settings, {"dashboard": False, "dashboard_address": LOOPBACK_PORT}, verbose)
        stack.callback(jobs.release)
        client = stack.enter_context(closing(Client(jobs.cluster, set_as_default=False)))
        jobs.submit()
        threads = settings.jobs * settings.cores
        remote = DistributedScheduler(client, min(threads, limit or threads), limit, jobs.watch)
        _await_worker(remote, verbose)
        yield remote
