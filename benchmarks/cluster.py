"""Simulate a run of LLC4320's size on 100 workers: the real plan and scheduler, with a sleep for each task's work.

    python benchmarks/cluster.py [--levels 90] [--speed-up 100] [--transfers] [--dask]

Each task sleeps for its planned time over the speed-up, so the client's own costs weigh that many times too much.
By default the workers are threads that stand in for a Dask cluster. With --dask they are a real one on this
machine, which can do only a few hundred tasks a second: give fewer levels and a smaller speed-up.
Only the empty stores are written, so the simulation says nothing about disks or networks.
"""

import argparse
import resource
import tempfile
import time
from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack
from dataclasses import dataclass

import numpy as np
from distributed import Client, LocalCluster

from coarsegrain.engine.output.journal import plan_digest
from coarsegrain.engine.progress import Progress
from coarsegrain.engine.schedule import Schedule
from coarsegrain.engine.schedulers.remote import DistributedScheduler
from coarsegrain.engine.workspace import Workspace
from coarsegrain.grid.flow import Flow, Grid, Levels, Repeated, Times
from coarsegrain.io.location import Location
from coarsegrain.settings.offline import DiagnosisSettings
from coarsegrain.workflows.offline.job import Diagnosis

SHAPE, SNAPSHOTS, WORKERS = (12960, 4320), 10_000, 100
LEAST_EFFICIENCY, MOST_CLIENT_BYTES = 0.9, 1.5e9


class Unread:
    """A field in uncompressed files, as MITgcm writes them."""

    time_chunks, chunk_shape, itemsize = np.arange(SNAPSHOTS), (1, 1, 1), 4


def llc4320(levels):
    side = Repeated(np.full((1, 1), 2e3), SHAPE)
    times = Times(np.arange(SNAPSHOTS), {}, ("",) * SNAPSHOTS)
    chosen = Levels(levels, tuple(range(levels)), thickness=np.ones(levels))
    return Flow(
        "LLC4320", "", "C", Grid(SHAPE, *[side] * 5), times, chosen, dict.fromkeys("uv", Unread()), None, ""
    )


@dataclass(frozen=True)
class Sleeping(Workspace):
    speed_up: float

    def perform(self, job, task, tick):
        time.sleep(task.seconds / self.speed_up)

    def discard(self, keys):
        pass


class StandIn:
    """As much of a Dask client as the scheduler uses. Tasks are still packed, but are not sent."""

    def __init__(self, pool, speed_up):
        self.pool, self.speed_up, self.seconds = pool, speed_up, {}

    def submit(self, call, key, priority):
        future = self.pool.submit(time.sleep, self.seconds.pop(key[-1]) / self.speed_up)
        future.key, future.status, future.release = key, "stand-in", lambda: None
        return future

    def nthreads(self):
        return {"all": WORKERS}

    def __getattr__(self, name):
        return lambda *arguments, **options: None


class Watched(Schedule):
    """Counts the segments of series for spectra that are in scratch, and tells a stand-in each task's time."""

    def __init__(self, tasks, client):
        super().__init__(tasks)
        self.client, self.series, self.most_series = client, 0, 0

    def admit(self):
        task, is_ready = super().admit()
        if isinstance(self.client, StandIn):
            self.client.seconds[task.key] = task.seconds
        return task, is_ready

    def finish(self, task):
        self.series += "spectral" in task.separate
        self.most_series = max(self.most_series, self.series)
        return super().finish(task)

    def take_spent(self):
        spent = super().take_spent()
        self.series -= sum(key.endswith(".spectral") for key in spent)
        return spent


def main():
    parser = argparse.ArgumentParser()
    parser.add_argument("--levels", type=int, default=90)
    parser.add_argument("--speed-up", type=float, default=100)
    parser.add_argument("--transfers", action="store_true")
    parser.add_argument("--dask", action="store_true")
    options = parser.parse_args()
    job = Diagnosis(llc4320(options.levels), DiagnosisSettings(transfers=options.transfers))

    with ExitStack() as stack:
        if options.dask:
            loopback = {"host": "127.0.0.1", "dashboard_address": "127.0.0.1:0", "memory_limit": 0}
            cluster = stack.enter_context(
                LocalCluster(n_workers=2, threads_per_worker=WORKERS // 2, **loopback)
            )
            client = stack.enter_context(Client(cluster))
        else:
            client = StandIn(stack.enter_context(ThreadPoolExecutor(WORKERS)), options.speed_up)
        workspace = Sleeping(
            Location.of(stack.enter_context(tempfile.TemporaryDirectory())), options.speed_up
        )

        start = time.thread_time()
        tasks = job.plan(WORKERS)
        workspace.write(job.empty_stores())
        plan_digest(tasks)
        schedule = Watched(tasks, client)
        progress = Progress(tasks, schedule.pending, False)
        serial, start, clock = time.thread_time() - start, time.thread_time(), time.perf_counter()
        DistributedScheduler(client, WORKERS, is_local=True).execute(job, workspace, schedule, progress)
        elapsed, dispatch = (time.perf_counter() - clock) * options.speed_up, time.thread_time() - start

    memory = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss * 1024
    work, count = sum(task.seconds for task in tasks), len(tasks)
    efficiency, most_series = work / WORKERS / (elapsed + serial), schedule.most_series
    del tasks, schedule
    cost = job.cost(WORKERS)
    print(f"{count:,} tasks, {work / 3600:,.0f} core-hours, the longest {cost['longest_task_seconds']:.0f} s")
    print(f"Parallel efficiency {efficiency:.1%}, over {elapsed / 3600:.1f} simulated hours")
    print(f"Client: {memory / 1e6:.0f} MB, foreseen {cost['client_memory'] / 1e6:.0f} MB")
    print(f"Client: {serial:.1f} s before the first task, then {1e3 * dispatch / count:.2f} ms for each task")
    print(f"Foreseen: {cost['memory_per_worker'] / 1e6:.0f} MB a worker, {cost['output_files']:,} files")
    print(f"Foreseen: {cost['scratch_bytes'] / 1e9:,.0f} GB of scratch")
    if options.transfers:
        print(f"Series for spectra in scratch: at most {most_series / cost['tiles']:.1f} segments")
    return efficiency < LEAST_EFFICIENCY or memory > MOST_CLIENT_BYTES


if __name__ == "__main__":
    raise SystemExit(main())
