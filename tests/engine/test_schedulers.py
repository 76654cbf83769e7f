"""Threads, processes and dask.distributed do the same work."""

import importlib
import io
import itertools
import json
import os
import re
import shutil
import signal
import socket
import sys
import tempfile
import threading
import time
from contextlib import ExitStack, contextmanager, nullcontext
from dataclasses import dataclass

import dask
import psutil
import pytest
import xarray as xr
from distributed import Client, LocalCluster
from flows import diagnose
from hypothesis import given
from hypothesis import strategies as st
from running import SAMPLE, assert_same_result, lines, listening, toy_process, wait_until
from stand_ins import QUICK, gyre, netcdf
from threadpoolctl import threadpool_info, threadpool_limits
from toy_job import Toy, values

import coarsegrain
from coarsegrain.engine import progress
from coarsegrain.engine.job import Task
from coarsegrain.engine.run import run_job
from coarsegrain.engine.schedule import Schedule
from coarsegrain.engine.schedulers import clients, delivery, remote, threads
from coarsegrain.engine.schedulers.choice import check_choice
from coarsegrain.engine.workspace import Workspace
from coarsegrain.errors import InputError, RunError
from coarsegrain.io.location import Location

LOOPBACK = {"host": "127.0.0.1", "dashboard_address": "127.0.0.1:0", "scheduler_kwargs": {"dashboard": False}}


@pytest.fixture(scope="module")
def cluster():
    with LocalCluster(n_workers=2, threads_per_worker=1, **LOOPBACK) as started:
        yield started


def run(out, job, **options):
    return run_job(job, Location.of(out), progress=False, **options)


def execute(scheduler, workspace, tasks):
    scheduler.execute(None, workspace, Schedule(tasks), progress.Progress(tasks, tasks, False))


def order_on_a_thread(needs):
    """`needs` has, for each task, the places of the earlier ones that it needs."""
    tasks, started = [], []
    for at, earlier in enumerate(needs):
        tasks.append(Task(str(at), print, tuple(tasks[n] for n in earlier if n < at)))
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(Workspace, "perform", lambda self, job, task, tick: started.append(int(task.key)))
        execute(threads.ThreadScheduler(1), Workspace(Location.of("nowhere")), tasks)
    return started


@given(st.lists(st.sets(st.integers(0, 30), max_size=3), max_size=30))
def test_tasks_start_in_the_order_of_the_plan(needs):
    assert order_on_a_thread(needs) == list(range(len(needs)))


@pytest.mark.parametrize("workers", [1, 2])
def test_a_worker_gives_blas_one_thread_and_restores_the_callers(tmp_path, monkeypatch, workers):
    def counts():
        return {one["num_threads"] for one in threadpool_info() if one["user_api"] == "blas"}

    monkeypatch.delenv("OPENBLAS_NUM_THREADS", raising=False)
    seen = set()
    with threadpool_limits(2, user_api="blas"):
        run(tmp_path / "out", Toy(parts=2, hook=lambda _: seen.update(counts())), workers=workers)
        assert (seen, counts()) == ({1}, {2})


def test_twenty_thousand_tasks():
    needs = [() if at % 10 < 9 else (at - 9, at - 1) for at in range(20_000)]
    assert order_on_a_thread(needs) == list(range(len(needs)))


class Watch:
    """Stands in for `perform`, and notes when each task starts and ends."""

    def __init__(self, pause=lambda task: time.sleep(0.002)):
        self.events, self.pause = [], pause

    def __call__(self, job, task, tick):
        self.events.append((task.key, 1))
        self.pause(task)
        self.events.append((task.key, -1))

    def most_at_once(self):
        return max(itertools.accumulate(step for _, step in self.events))


@contextmanager
def watched(scheduler, watch):
    """A function that runs a plan on three threads of either scheduler."""
    with pytest.MonkeyPatch.context() as patch, ExitStack() as stack:
        patch.setattr(Workspace, "perform", watch)
        chosen = threads.ThreadScheduler(3)
        if scheduler != "threads":
            local = LocalCluster(
                n_workers=1, threads_per_worker=3, processes=False, protocol="tcp", **LOOPBACK
            )
            client = stack.enter_context(Client(stack.enter_context(local), set_as_default=False))
            chosen = remote.DistributedScheduler(client, 3, 2 if scheduler == "limited to two" else None)
        workspace = Workspace(Location.of(stack.enter_context(tempfile.TemporaryDirectory())))
        yield lambda tasks: execute(chosen, workspace, tasks)


def tiles(count):
    """For each tile, tasks that fill scratch files, tasks that read them all, and one that gathers those."""
    tasks = []
    for tile in range(count):
        fills = [Task(f"fill-{tile}-{at}", print) for at in range(3)]
        reads = [Task(f"read-{tile}-{at}", print, (fills,)) for at in range(5)]
        tasks += [*fills, *reads, Task(f"clear-{tile}", print, (reads,))]
    return tasks


@pytest.mark.parametrize(("scheduler", "most"), [("threads", 3), ("distributed", 3), ("limited to two", 2)])
def test_needs_are_met_and_work_in_flight_is_bounded(scheduler, most, monkeypatch):
    monkeypatch.setattr(threads, "GRAPH_TASKS", 100)
    tasks, watch = tiles(20), Watch()
    with watched(scheduler, watch) as execute:
        execute(tasks)
    at = {event: index for index, event in enumerate(watch.events)}
    assert len(at) == len(watch.events) == 2 * len(tasks)
    assert all(at[key, -1] < at[task.key, 1] for task in tasks for key in task.needs)
    assert watch.most_at_once() <= most
    alive = [(at[f"fill-{tile}-0", 1], at[f"clear-{tile}", -1]) for tile in range(20)]
    assert max(sum(start <= now < end for start, end in alive) for now, _ in alive) <= 8


@pytest.mark.parametrize("scheduler", ["threads", "distributed"])
def test_tasks_that_wait_do_not_keep_later_ones_from_free_workers(scheduler):
    watch = Watch(
        lambda task: task.key == "fill-0-0" and wait_until(lambda: ("clear-2", -1) in watch.events, 20)
    )
    with watched(scheduler, watch) as execute:
        execute(tiles(3))
    assert watch.events[-1] == ("clear-0", -1)


@pytest.mark.parametrize("scheduler", ["threads", "distributed"])
def test_nothing_that_needs_a_failed_task_is_performed(scheduler):
    def fail(task):
        if task.key == "fill-0-2":
            time.sleep(0.2)
            raise InputError("bad chunk")

    watch = Watch(fail)
    with watched(scheduler, watch) as execute, pytest.raises(InputError, match="bad chunk"):
        execute(tiles(1))
    assert {key.partition("-")[0] for key, _ in watch.events} == {"fill"}


def note_process(path):
    def hook(_index):
        with open(path, "a") as file:
            file.write(f"{os.getpid()}\n")

    return hook


@pytest.mark.parametrize("way", ["address", "file", "active client"])
def test_a_cluster_is_reached_and_left_as_it_was(cluster, tmp_path, way):
    file = tmp_path / "scheduler.json"
    file.write_text(json.dumps({"address": cluster.scheduler_address}))
    scheduler = {"address": cluster.scheduler_address, "file": file, "active client": None}[way]
    with Client(cluster, set_as_default=way == "active client") as client:
        run(tmp_path / "out", Toy(parts=9, hook=note_process(tmp_path / "pids")), scheduler=scheduler)
        assert set(map(int, lines(tmp_path / "pids"))) <= set(client.run(os.getpid).values())
    assert values(tmp_path / "out") == list(range(9))
    assert not [name for name in cluster.scheduler.worker_plugins if name.startswith("coarsegrain")]


def test_dasks_profiler_rests_during_a_run_where_it_could_deadlock(cluster, tmp_path):
    def is_profiled(dask_worker):
        return "profile" in (own := dask_worker.periodic_callbacks) and own["profile"].is_running()

    def note(index):
        from distributed import get_worker

        (tmp_path / f"profiled-{is_profiled(get_worker())}").touch()

    run(tmp_path / "out", Toy(parts=4, hook=note), scheduler=cluster.scheduler_address)
    assert [file.name for file in tmp_path.glob("profiled-*")] == [f"profiled-{sys.version_info >= (3, 12)}"]
    with Client(cluster, set_as_default=False) as client:
        assert all(client.run(is_profiled).values())


def test_the_job_is_unpacked_once_on_each_worker(cluster, tmp_path):
    @dataclass
    class Counted:
        def __call__(self, index):
            pass

        def __reduce__(self):
            return lambda hook: (hook(0), abs)[1], (note_process(tmp_path / "pids"),)

    run(tmp_path / "out", Toy(parts=20, hook=Counted()), scheduler=cluster.scheduler_address)
    pids = lines(tmp_path / "pids")
    assert len(pids) == len(set(pids)) > 0


def test_a_users_module_reaches_workers_that_cannot_import_it(cluster, tmp_path, monkeypatch):
    (tmp_path / "my_helpers.py").write_text("def cube(x):\n    return x**3\n")
    (tmp_path / "my_formula.py").write_text(
        "import numpy as np\nimport my_helpers\nSHIFT = 1\n"
        "def formula(x):\n    return np.abs(my_helpers.cube(x)) + SHIFT\n"
    )
    monkeypatch.syspath_prepend(tmp_path)
    job = Toy(formula=importlib.import_module("my_formula").formula)
    run(tmp_path / "out", job, scheduler=cluster.scheduler_address)
    assert values(tmp_path / "out") == [1, 2, 9, 28]


def test_a_module_that_is_imported_inside_a_function_reaches_the_workers(cluster, tmp_path, monkeypatch):
    (tmp_path / "my_package").mkdir()
    (tmp_path / "my_package/__init__.py").write_text("")
    (tmp_path / "my_package/powers.py").write_text(
        "def square(x):\n    from my_shift import SHIFT\n    return x**2 + SHIFT\n"
    )
    (tmp_path / "my_shift.py").write_text("SHIFT = 1\n")
    monkeypatch.syspath_prepend(tmp_path)

    def formula(x):
        from my_package import powers

        return powers.square(x)

    formula(0)  # as the trial of a closure does
    run(tmp_path / "out", Toy(formula=formula), scheduler=cluster.scheduler_address)
    assert values(tmp_path / "out") == [1, 2, 5, 10]


def test_a_diagnosis_with_a_notebooks_closure_equals_the_threaded_one(cluster):
    def mine(g):
        return 0, g.zeta * g.shear, -g.zeta * g.stretch

    settings = {"factors": [3, 8], "closure": mine, "rank": True, "viscosity": 100}
    with Client(cluster):
        spread = coarsegrain.diagnose(SAMPLE, **settings)
    assert_same_result(coarsegrain.diagnose(SAMPLE, workers=1, **settings), spread)


@contextmanager
def on_other_hosts(cluster, tmp_path, monkeypatch):
    """Folders for the client and each worker, which all of them know by the one path /proc/self/cwd."""
    if not os.path.exists("/proc/self/cwd"):
        pytest.skip("needs Linux")
    with Client(cluster, set_as_default=False) as client:
        before, folders = client.run(os.getcwd), [tmp_path / name for name in ("client", "one", "two")]
        for folder in folders:
            folder.mkdir()
        monkeypatch.chdir(folders[0])
        for worker, folder in zip(before, folders[1:], strict=True):
            client.run(os.chdir, folder, workers=[worker])
        try:
            yield folders
        finally:
            client.run(os.chdir, next(iter(before.values())))


@pytest.mark.parametrize(
    ("copy", "message"),
    [
        ("same", None),
        ("stale", "has a copy of .*run.nc that differs"),
        ("missing", "cannot find the input .*run.nc"),
    ],
)
def test_each_workers_copy_of_the_input_must_be_the_clients(cluster, tmp_path, monkeypatch, copy, message):
    stale = gyre()
    stale["U"][2, 3, 4] *= 2  # too little for a sample of the values to show
    settings = QUICK | {"workers": None, "out": tmp_path / "out"}
    with on_other_hosts(cluster, tmp_path, monkeypatch) as (own, *others):
        netcdf(own / "run.nc")
        for folder in others if copy != "missing" else ():
            shutil.copy(
                netcdf(tmp_path / "old.nc", stale) if copy == "stale" else own / "run.nc", folder / "run.nc"
            )
        with (
            pytest.raises(InputError, match=f"on {socket.gethostname()} {message}")
            if message
            else nullcontext()
        ):
            found = diagnose("/proc/self/cwd/run.nc", scheduler=cluster.scheduler_address, **settings)
    if not message:
        assert_same_result(diagnose(own / "run.nc", **QUICK), found)


def test_a_dataset_whose_values_differ_on_a_worker_is_refused(cluster, tmp_path, monkeypatch):
    with on_other_hosts(cluster, tmp_path, monkeypatch) as folders:
        for seed, folder in enumerate(folders):
            netcdf(folder / "run.nc", gyre(seed))
        with (
            xr.open_dataset("/proc/self/cwd/run.nc", chunks={}) as dataset,
            pytest.raises(InputError, match=f"on {socket.gethostname()} (reads other values|has a copy)"),
        ):
            diagnose(dataset, scheduler=cluster.scheduler_address, **QUICK)


def test_a_workers_fault_arrives_as_it_would_from_a_thread(cluster, tmp_path):
    def fill_disk(index):
        if index == 3:
            raise OSError(28, "No space left on device", "/scratch/x")

    with pytest.raises(RunError, match="No space left on device: /scratch/x"):
        run(tmp_path, Toy(hook=fill_disk), scheduler=cluster.scheduler_address)
    run(tmp_path, Toy(), scheduler=cluster.scheduler_address)
    assert values(tmp_path) == [0, 1, 2, 3]


def test_workers_that_cannot_see_the_output_say_so(cluster, monkeypatch):
    monkeypatch.setattr(delivery, "SIGHT_SECONDS", 0.1)
    with pytest.raises(InputError, match="cannot see memory://only-here "):
        run("memory://only-here", Toy(), scheduler=cluster.scheduler_address)
    Location.of("memory://only-here").remove()


def test_workers_with_another_build_say_so(cluster, tmp_path, monkeypatch):
    monkeypatch.setattr(delivery, "this_build", lambda: f"{coarsegrain.__version__}+other")
    with pytest.raises(InputError, match=r"has coarsegrain .*, not .*other"):
        run(tmp_path, Toy(), scheduler=cluster.scheduler_address)


def test_a_scheduler_without_coarsegrain_says_so(cluster, tmp_path, monkeypatch):
    class Missing:
        def __call__(self, *_):
            pass

        def __reduce__(self):
            return importlib.import_module, ("not_on_the_scheduler",)

    monkeypatch.setattr(remote, "perform_delivered", Missing())
    with pytest.raises(InputError, match="scheduler cannot read the tasks"):
        run(tmp_path, Toy(), scheduler=cluster.scheduler_address)


def test_a_cluster_that_has_shrunk_to_nothing_is_still_given_a_task(cluster, tmp_path, monkeypatch):
    answers = iter([2, *[0] * 5])
    monkeypatch.setattr(remote.DistributedScheduler, "threads", lambda self, done=0: next(answers))
    run(tmp_path, Toy(parts=2), scheduler=cluster.scheduler_address)
    assert values(tmp_path) == [0, 1]


def test_a_result_lost_with_the_last_worker_is_not_awaited_for_ever(cluster, monkeypatch):
    def give_up(done):
        raise RunError("The jobs have ended.")

    monkeypatch.setattr(remote, "RESULT_SECONDS", 0.01)
    with Client(cluster, set_as_default=False) as client:
        monkeypatch.setattr(client, "nthreads", dict)
        nowhere = client.submit(int, resources={"that no worker has": 1})
        with pytest.raises(RunError, match="jobs have ended"):
            remote.DistributedScheduler(client, 1, None, give_up)._reply(nowhere, done=0)


def test_a_worker_killed_in_mid_run_changes_nothing(cluster, tmp_path):
    job = Toy(parts=8, log=str(tmp_path / "log"), kill_worker_at=5)
    run(tmp_path / "out", job, scheduler=cluster.scheduler_address)
    assert lines(job.log).count("part-5") == 2
    assert values(tmp_path / "out") == list(range(8))


def test_a_scheduler_that_stops_ends_the_run(tmp_path, monkeypatch):
    monkeypatch.setattr(clients, "CONNECT_SECONDS", 2)
    log = str(tmp_path / "log")
    with (
        dask.config.set({"distributed.comm.timeouts.connect": "1s"}),
        LocalCluster(
            n_workers=1, threads_per_worker=1, processes=False, protocol="tcp", **LOOPBACK
        ) as doomed,
    ):

        def stop():
            wait_until(lambda: "part-1" in lines(log))
            doomed.sync(doomed.scheduler.close)

        threading.Thread(target=stop).start()
        with pytest.raises(RunError, match=r"(scheduler|drop this run).*kept"):
            run(tmp_path / "out", Toy(log=log, stall_at=1), scheduler=doomed.scheduler_address)


def test_processes_listen_on_loopback_and_end_with_the_run(tmp_path):
    out, log = tmp_path / "out", str(tmp_path / "log")
    with toy_process(out, {"log": log, "stall_at": 2}, scheduler="processes", workers=1) as started:
        wait_until(lambda: "part-2" in lines(log))
        assert listening(started.pid) == {"127.0.0.1"}
        children = psutil.Process(started.pid).children(recursive=True)
        os.killpg(started.pid, signal.SIGINT)  # as a terminal does
        assert "nanny.py" not in started.communicate(timeout=60)[1]
    wait_until(lambda: all(not child.is_running() or child.status() == "zombie" for child in children))
    run(out, Toy(log=log))
    assert lines(log).count("part-0") == 1
    assert values(out) == [0, 1, 2, 3]


def test_a_scheduler_that_is_not_there_is_refused(tmp_path, monkeypatch):
    with pytest.raises(InputError, match="Did you mean 'processes'"):
        check_choice("process", None)
    (tmp_path / "file").write_text("words")
    with pytest.raises(InputError, match="not a scheduler file"):
        run(tmp_path, Toy(), scheduler=tmp_path / "file")
    monkeypatch.setattr(clients, "CONNECT_SECONDS", 0.2)
    with socket.socket() as silent, pytest.raises(InputError, match="No Dask scheduler answers"):
        silent.bind(("127.0.0.1", 0))
        run(tmp_path, Toy(), scheduler=f"tcp://127.0.0.1:{silent.getsockname()[1]}")


def test_time_left_follows_the_rate_of_this_run(monkeypatch):
    now = [100.0]
    monkeypatch.setattr(progress.time, "monotonic", lambda: now[0])
    tasks = [Task(key, print, seconds=2) for key in "abcde"]
    bar = progress.Progress(tasks, tasks[1:], False)
    bar.update(tasks[1], 0.5)
    now[0] += 30
    bar.finish(tasks[1])
    assert bar.time_left() == "0:03:00 left"


@pytest.mark.parametrize("terminal", [True, False])
def test_progress_is_shown(terminal, monkeypatch):
    stream = io.StringIO()
    stream.isatty = lambda: terminal
    monkeypatch.setattr(sys, "stderr", stream)
    monkeypatch.setenv("TERM", "xterm")
    monkeypatch.setattr(progress, "FIRST_LINE_SECONDS", 0.01)
    task = Task("a", print)
    bar = progress.Progress([task], [task], True)
    with bar.display():
        bar.update(task, 0.25)
        time.sleep(0.01)
        bar.update(task, 0.5)
        wait_until(lambda: re.search(r"50%.*\d:\d\d:\d\d left", stream.getvalue()), 10)
