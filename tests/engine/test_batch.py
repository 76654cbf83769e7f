"""Workers from a `cluster:` block. Those on a real Slurm need `.ci/slurm`."""

import importlib
import json
import os
import signal
import subprocess
import time

import dask
import pytest
from running import SAMPLE, TESTS, assert_same_result, lines, listening, toy_process, wait_until
from toy_job import Toy, values

import coarsegrain
from coarsegrain.cli import execute
from coarsegrain.engine.run import run_job
from coarsegrain.engine.schedulers import batch
from coarsegrain.engine.schedulers.cluster import ClusterSettings
from coarsegrain.errors import InputError, RunError
from coarsegrain.io.location import Location
from coarsegrain.settings.parsing.yamlfile import load_yaml

on_slurm = pytest.mark.skipif(
    not os.environ.get("COARSEGRAIN_TEST_SLURM"), reason="needs the one-node Slurm of .ci/slurm"
)


@pytest.fixture
def slurm(tmp_path, monkeypatch):
    """A block whose jobs can be told from other tests'."""
    monkeypatch.chdir(tmp_path)
    name = f"--job-name={os.getpid()}-{tmp_path.name}"
    return {"kind": "slurm", "host": "127.0.0.1", "memory": "1GB", "directives": [name]}


def queued(block):
    name = block["directives"][0].replace("job-", "", 1)
    return subprocess.check_output(["squeue", "--noheader", "--format=%i", name], text=True).split()


@on_slurm
def test_the_ready_pipeline_on_slurm_equals_the_threaded_run(slurm, tmp_path):
    pipeline = load_yaml(TESTS.parent / "pipelines/slurm.yaml")
    pipeline["cluster"] |= {**slurm, "jobs": 1}
    (tmp_path / "p.yaml").write_text(json.dumps(pipeline))
    arguments = ["run", "p.yaml", str(SAMPLE), "--factors", "4,8", "--no-report", "--out"]
    assert execute([*arguments, "threads", "--scheduler", "threads"]) == 0
    assert not list(tmp_path.glob("slurm-*.out"))
    assert execute([*arguments, "slurm"]) == 0
    assert list(tmp_path.glob("slurm-*.out"))
    assert_same_result(coarsegrain.load("threads"), coarsegrain.load("slurm"))
    wait_until(lambda: not queued(slurm), 30)


@on_slurm
def test_sigterm_releases_the_jobs_and_the_next_run_resumes(slurm, tmp_path):
    out, log = tmp_path / "out", str(tmp_path / "log")
    with toy_process(out, {"log": log, "stall_at": 2}, cluster=slurm) as started:
        wait_until(lambda: "part-2" in lines(log))
        listed = subprocess.check_output(["scontrol", "listpids", *queued(slurm)], text=True).splitlines()
        pids = [started.pid, *(int(line.split()[0]) for line in listed[1:])]
        assert set().union(*(listening(pid) for pid in pids if pid > 0)) == {"127.0.0.1"}
        started.send_signal(signal.SIGTERM)
        started.wait(60)
    wait_until(lambda: not queued(slurm), 30)
    run_job(Toy(log=log), Location.of(out))
    assert values(out) == [0, 1, 2, 3]
    assert lines(log).count("part-0") == 1


@on_slurm
def test_jobs_that_end_early_stop_the_run_and_do_not_hang_it(slurm, tmp_path, monkeypatch):
    monkeypatch.setattr(batch, "ASK_QUEUE_SECONDS", 0.2)

    def out_of_time(index):
        if index == 2:
            subprocess.run(["scancel", "--full", "--signal=KILL", os.environ["SLURM_JOB_ID"]])

    with pytest.raises(RunError, match=r"ended before the work did.*walltime.*kept"):
        run_job(Toy(hook=out_of_time, stall_at=2), Location.of(tmp_path / "out"), cluster=slurm)


@on_slurm
def test_a_job_that_reaches_its_time_limit_is_replaced(slurm, tmp_path, monkeypatch, capfd):
    monkeypatch.setattr(batch, "ASK_QUEUE_SECONDS", 1.0)
    jobs = tmp_path / "jobs"

    def outlast_the_first_job(index):
        with jobs.open("a") as file:
            print(os.environ["SLURM_JOB_ID"], file=file)
        if index == 2 and len(set(jobs.read_text().split())) == 1:
            time.sleep(600)

    block = {**slurm, "walltime": "00:01:00"}  # the least that Slurm allows
    run_job(Toy(hook=outlast_the_first_job), Location.of(tmp_path / "out"), cluster=block)
    assert values(tmp_path / "out") == [0, 1, 2, 3]
    assert "TIME LIMIT" in (tmp_path / f"slurm-{lines(jobs)[0]}.out").read_text()
    assert capfd.readouterr().err.count("Submitted to slurm") == len(set(lines(jobs))) == 2


@on_slurm
def test_the_queues_refusal_is_passed_on(slurm, tmp_path):
    with pytest.raises(InputError, match=r"(?i)queue refused.*invalid partition"):
        run_job(Toy(), Location.of(tmp_path / "out"), cluster={**slurm, "queue": "nowhere"})


@on_slurm
def test_a_slurm_on_one_machine_gets_loopback_unasked():
    assert batch.network_host(ClusterSettings.from_block({"kind": "slurm"})) == "127.0.0.1"


def install(commands, folder, monkeypatch):
    for name, body in commands.items():
        (folder / name).write_text(f"#!/bin/sh\n{body}\n")
        (folder / name).chmod(0o755)
    monkeypatch.setenv("PATH", str(folder), prepend=os.pathsep)


@pytest.fixture
def pbs(tmp_path, monkeypatch):
    """Stand-ins for the PBS commands, whose job has finished before its worker could connect."""
    commands = {
        "qsub": f'cp "$1" "{tmp_path}/script"; echo 7.server',
        "qstat": 'echo "qstat: 7.server Job has finished, use -x or -H" >&2; exit 35',
        "qdel": f'echo "$@" >>"{tmp_path}/deleted"',
    }
    install(commands, tmp_path, monkeypatch)
    return {"Kind": "PBS", "host": "127.0.0.1", "cores": 4, "walltime": "01:30:00", "account": 1234}


def test_pbs_jobs_are_submitted_and_released_after_a_fault(pbs, tmp_path):
    site = {"jobqueue.pbs.interface": "ib0", "jobqueue.pbs.scheduler-options": {"interface": "ib0"}}
    importlib.import_module("dask_jobqueue")  # which sets its defaults
    with dask.config.set(site), pytest.raises(RunError, match=r"jobs \(7\) ended"):
        run_job(Toy(), Location.of(tmp_path / "out"), cluster=pbs)
    script = (tmp_path / "script").read_text()
    assert all(part in script for part in ("ncpus=4", "mem=12GB", "walltime=01:30:00", "-A 1234"))
    assert "--host 127.0.0.1" in script and "--interface" not in script
    assert set(lines(tmp_path / "deleted")) == {"7"}


def test_dask_jobqueues_own_supervision_waits_for_ever_for_such_a_job(pbs, tmp_path):
    """This is why we ask the queue ourselves. A worker's lifetime is no help, since no worker ever starts."""
    from dask_jobqueue import PBSCluster

    (tmp_path / "qsub").write_text(f'#!/bin/sh\necho job >>"{tmp_path}/submitted"; echo 7.server\n')
    loopback = {"host": "127.0.0.1", "dashboard_address": "127.0.0.1:0", "dashboard": False}
    lifetime = ["--lifetime", "1s"]
    with PBSCluster(cores=1, memory="1GB", scheduler_options=loopback, worker_extra_args=lifetime) as cluster:
        adaptive = cluster.adapt(minimum_jobs=1, maximum_jobs=1, interval="10ms")
        wait_until(lambda: lines(tmp_path / "submitted"))
        for _ in range(20):
            cluster.sync(adaptive.adapt)
        assert cluster.sync(adaptive.recommendations, 1) == {"status": "same"}
        assert not cluster.observed
    assert lines(tmp_path / "submitted") == ["job"]


@pytest.mark.parametrize(
    ("kind", "commands", "header"),
    [
        (
            "sge",
            {"qsub": 'cp "$1" script; echo "Your job 7 has been submitted"', "qstat": "echo ' 17 0.5 other'"},
            ["#$ -l h_rt=25:30:30", "#$ -P ocean", "#$ -l mem_free=2048M"],
        ),
        (
            "lsf",
            {"bsub": 'cat >script; echo "Job <7> is submitted to queue <normal>."', "bjobs": "echo EXIT"},
            ["#BSUB -W 25:31\n", '#BSUB -P "ocean"', "#BSUB -n 2"],
        ),
    ],
)
def test_other_queues_get_their_own_form_of_each_option(kind, commands, header, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    install({**commands, **dict.fromkeys(("qdel", "bkill"), 'echo "$@" >>deleted')}, tmp_path, monkeypatch)
    block = {"kind": kind, "host": "127.0.0.1", "cores": 2, "memory": "4GiB", "walltime": "1-01:30:30"}
    with pytest.raises(RunError, match=r"jobs \(7\) ended"):
        run_job(Toy(), Location.of(tmp_path / "out"), cluster={**block, "account": "ocean"})
    assert [line for line in header if line not in (tmp_path / "script").read_text()] == []
    assert set(lines(tmp_path / "deleted")) == {"7"}


def test_pbs_is_given_a_walltime_without_days(pbs, tmp_path):
    with pytest.raises(RunError, match="ended"):
        run_job(Toy(), Location.of(tmp_path / "out"), cluster=pbs | {"walltime": "1-12:00:00"})
    assert "walltime=36:00:00" in (tmp_path / "script").read_text()


@pytest.mark.parametrize("use_stdin", [True, False])
def test_a_refusal_by_lsf_keeps_its_reason(tmp_path, monkeypatch, use_stdin):
    refusal = "echo 'nosuch: No such queue. Job not submitted.' >&2; exit 255"
    install({"bsub": refusal, "bkill": ":"}, tmp_path, monkeypatch)
    importlib.import_module("dask_jobqueue")
    with (
        dask.config.set({"jobqueue.lsf.use-stdin": use_stdin}),
        pytest.raises(InputError, match="No such queue"),
    ):
        run_job(Toy(), Location.of(tmp_path / "out"), cluster={"kind": "lsf", "host": "127.0.0.1"})


def test_a_sites_resource_spec_for_grid_engine_is_kept(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    install({"qsub": 'cp "$1" script; echo "Your job 7"', "qstat": ":", "qdel": ":"}, tmp_path, monkeypatch)
    importlib.import_module("dask_jobqueue")
    with dask.config.set({"jobqueue.sge.resource-spec": "h_vmem=8G"}), pytest.raises(RunError, match="ended"):
        run_job(Toy(), Location.of("out"), cluster={"kind": "sge", "host": "127.0.0.1", "memory": "8GB"})
    script = (tmp_path / "script").read_text()
    assert "-l h_vmem=8G" in script and "mem_free" not in script


def test_a_local_cluster_works_in_other_processes(tmp_path):
    def note(index):
        (tmp_path / f"pid-{os.getpid()}").touch()

    run_job(Toy(hook=note), Location.of(tmp_path / "out"), cluster={"kind": "local", "walltime": "01:00:00"})
    assert values(tmp_path / "out") == [0, 1, 2, 3]
    (worker,) = tmp_path.glob("pid-*")
    assert worker.name != f"pid-{os.getpid()}"


@pytest.mark.parametrize(
    "choice",
    [
        {"workers": 5000},
        {"workers": 5000, "scheduler": "processes"},
        {"cluster": {"kind": "local", "jobs": 5000}},
    ],
)
def test_more_workers_than_a_machine_could_use_are_refused_at_once(choice):
    with pytest.raises(InputError, match="5000 is too large"):
        coarsegrain.diagnose("not even opened", **choice)


def test_a_submit_command_that_cannot_start_does_not_hang_the_run(pbs, tmp_path):
    (tmp_path / "qsub").write_text("no program")
    with pytest.raises(InputError, match="Exec format error"):
        run_job(Toy(), Location.of(tmp_path / "out"), cluster=pbs)


def test_the_sites_choice_of_network_is_kept(monkeypatch):
    monkeypatch.setattr(batch, "get_ip", lambda: "main")
    settings = ClusterSettings.from_block({"kind": "pbs"})
    for site, host in (({}, "main"), ({"host": "login"}, None), ({"interface": "ib0"}, None)):
        with dask.config.set({"jobqueue.pbs.scheduler-options": site}):
            assert batch.network_host(settings) == host


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"kind": "condor"}, "'slurm', 'pbs', 'sge', 'lsf' or 'local'"),
        ({"jobs": 10**6}, "too large"),
        ({"core": 2}, "Did you mean 'cores'"),
        ({"jobs": 0}, "jobs"),
        ({"memory": 16}, "like 16GB"),
        ({"walltime": 30}, "like 02:00:00"),
        ({"queue": "main\necho hello"}, "plain name"),
        ({"interface": "$(hostname)"}, "plain name"),
        ({"directives": ["--qos=short\necho hello"]}, "not a directive"),
    ],
)
def test_a_bad_block_is_refused(change, message):
    with pytest.raises(InputError, match=f"cluster: .*{message}"):
        ClusterSettings.from_block({"kind": "slurm", **change})
