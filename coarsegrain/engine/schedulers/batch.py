"""Dask workers in batch jobs, through dask-jobqueue."""

import ipaddress
import shlex
import shutil
import socket
import sys
import time
from collections.abc import Mapping
from contextlib import suppress
from functools import partial
from typing import Any

import dask
from distributed import Status
from distributed.utils import get_ip

from coarsegrain.engine.output.folder import KEPT
from coarsegrain.engine.progress import say
from coarsegrain.engine.schedulers.cluster import QUEUES, ClusterSettings, ask
from coarsegrain.errors import InputError, RunError

GIGABYTES_PER_CORE = 3  # a task's 2 GB, and the process around it
ASK_QUEUE_SECONDS = 10.0


def _is_loopback(host: str) -> bool:
    with suppress(ValueError):
        return ipaddress.ip_address(host).is_loopback
    return host == "localhost"


def _is_one_machine(kind: str) -> bool:
    answer = ask("sinfo", "--noheader", "--Node", "--all", "--format=%o") if kind == "slurm" else None
    nodes = answer.stdout.split() if answer else []
    name = socket.gethostname()
    return bool(nodes) and all(_is_loopback(node) or node in (name, name.partition(".")[0]) for node in nodes)


def _configured(settings: ClusterSettings, key: str) -> Any:
    """A value from dask-jobqueue's own configuration."""
    return dask.config.get(f"jobqueue.{settings.kind}.{key}", None)


def network_host(settings: ClusterSettings) -> str | None:
    """Where our scheduler listens, unless an interface says: loopback if all jobs run on this machine."""
    if settings.interface or settings.host:
        return settings.host
    if _is_one_machine(settings.kind):
        return "127.0.0.1"
    site = _configured(settings, "scheduler-options") or {}
    if site.get("host") or site.get("interface") or _configured(settings, "interface"):
        return None
    return str(get_ip())


class BatchJobs:
    """Submits jobs and supervises them, since dask-jobqueue's `adapt` waits for ever for one that failed to start."""

    def __init__(
        self, settings: ClusterSettings, scheduler_options: Mapping[str, Any], verbose: bool
    ) -> None:
        try:
            import dask_jobqueue
        except ImportError:
            raise InputError(
                "A cluster needs dask-jobqueue. Run: pip install 'coarsegrain[cluster]'"
            ) from None
        self.queue = QUEUES[settings.kind]
        kind = getattr(dask_jobqueue, self.queue.cluster_class)
        if not shutil.which(kind.job_cls.submit_command):
            raise InputError(
                f"cluster: There is no `{kind.job_cls.submit_command}` here. Run this where {settings.kind} "
                "jobs are submitted, or pass --scheduler threads."
            )
        self.settings, self.cancel_command = settings, kind.job_cls.cancel_command
        self.verbose = verbose
        self.submitted: dict[str, str] = {}  # Dask's name for each job that may be alive, by the queue's
        self.done_before: dict[str, int] = {}  # the tasks done when each was submitted
        self.has_run: set[str] = set()
        self.refusals: list[str] = []
        self.next_question = 0.0
        configured = partial(_configured, settings)
        host, interface = network_host(settings), settings.interface
        arguments = [*(configured("worker-extra-args") or ()), "--memory-limit", "0", "--no-dashboard"]
        arguments += ["--dashboard-address", scheduler_options["dashboard_address"]]
        options = {**(configured("scheduler-options") or {}), **scheduler_options}
        # Dask refuses a host together with an interface, so ours displaces either that is configured.
        if host or interface:
            options |= {"host": host, "interface": interface}
        if host and _is_loopback(host):
            arguments, interface = [*arguments, "--host", host], ""
        directives = [*(configured("job-extra-directives") or ()), *settings.directives]
        if settings.kind == "sge" and settings.cores > 1 and not any("-pe " in line for line in directives):
            say(
                f"Warning: Each job asks Grid Engine for one slot, but runs {settings.cores} workers. Name your "
                f"site's parallel environment under `directives`, as in '-pe smp {settings.cores}'."
            )
        try:
            self.cluster = kind(
                job_cls=self._recording(kind.job_cls),
                job_name="coarsegrain",
                cores=settings.cores,
                processes=settings.cores,  # HDF5 lets only one thread of a process read at a time
                memory=settings.memory or configured("memory") or f"{GIGABYTES_PER_CORE * settings.cores}GiB",
                queue=settings.queue,
                interface=interface,
                job_extra_directives=directives,
                python=configured("python") or shlex.quote(sys.executable),
                worker_extra_args=arguments,
                scheduler_options=options,
                silence_logs="critical",
                **self.queue.options(settings),
            )
        except (RuntimeError, ValueError) as error:
            raise InputError(f"cluster: {error}. Check `interface` or `host`.") from None

    def _recording(self, job_class: Any) -> Any:
        """dask-jobqueue submits in the background, and only logs a refusal."""
        submitted, refusals = self.submitted, self.refusals

        class Recorded(job_class):
            # dask-jobqueue appends `2> /dev/null` to LSF's command, which would discard the reason for a refusal.
            if getattr(job_class, "config_name", "") == "lsf" and _configured(self.settings, "use-stdin"):
                submit_command = f"exec 3>&2; sh -c {shlex.quote(job_class.submit_command + ' 2>&3')} "

            async def start(self) -> None:
                try:
                    await super().start()
                    submitted[self.job_id] = str(self.name)
                except Exception as error:  # `submit` waits for one list or the other to grow
                    refusals.append(" ".join(str(error).rpartition("stderr:")[2].split()))
                    self.status = Status.running  # Dask insists on it, and the run is about to end

            async def close(self) -> None:
                await super().close()
                self.status = Status.closed  # and on this, which dask-jobqueue leaves out

        return Recorded

    def submit(self, done: int = 0) -> None:
        """Submit jobs until there are as many as the settings ask for."""
        self.cluster.scale(jobs=self.settings.jobs)
        while len(self.submitted) + len(self.refusals) < self.settings.jobs:
            time.sleep(0.05)
        if self.refusals:
            fault = RunError if done else InputError
            remedy = KEPT if done else "Correct the settings under `cluster`."
            raise fault(f"cluster: The queue refused a job ({self.refusals[0]}). {remedy}")
        new = [job for job in self.submitted if job not in self.done_before]
        self.done_before |= dict.fromkeys(new, done)
        if self.verbose:
            say(f"Submitted to {self.settings.kind}: job {', '.join(new)}.")

    def watch(self, done: int) -> None:
        """Replace the jobs that worked and then ended, as at a time limit. Give up once none is left.

        A job that ended with no task done since it was submitted is not replaced, since the next would fail too.
        """
        workers = [str(worker["name"]) for worker in list(self.cluster.scheduler_info["workers"].values())]
        names = {*workers, *(name.rpartition("-")[0] for name in workers)}  # a job's processes add a number
        connected = {job for job, name in self.submitted.items() if name in names}
        self.has_run |= connected
        lost = [
            job for job in self.submitted if job in self.has_run - connected and done > self.done_before[job]
        ]
        if (connected and not lost) or time.monotonic() < self.next_question:
            return
        self.next_question = time.monotonic() + ASK_QUEUE_SECONDS
        # Asked first, since a job that ends between the two questions must be replaced, not given up.
        is_over = not connected and self.queue.all_ended(list(self.submitted))
        if ended := [job for job in lost if is_over or self.queue.all_ended([job])]:
            old = list({self.submitted.pop(job) for job in ended})
            # Named while the old names are taken: Dask cancels a job that bears the name of a lost worker.
            for _ in old:
                self.cluster.worker_spec.update(self.cluster.new_worker_spec())
            self.cluster.sync(self.cluster.scale_down, old)
            self.submit(done)
        elif is_over:
            raise RunError(
                f"The batch jobs ({', '.join(self.submitted)}) ended before the work did. Their logs say "
                f"why; if they ran out of time, raise `walltime`. {KEPT}"
            )

    def release(self) -> None:
        try:
            if self.submitted:  # first, since a batch system that is ending us allows little time
                ask(self.cancel_command, *self.submitted)
        finally:
            self.cluster.close()
