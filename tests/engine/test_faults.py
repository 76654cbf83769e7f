"""Kills, full disks and rival runs."""

import errno
import os
import shutil
import signal
import threading
import time

import fsspec
import psutil
import pytest
import xarray as xr
from fsspec.implementations.memory import MemoryFileSystem
from running import lines, toy_process, tree, wait_until
from toy_job import STORES, Toy, render, values

import coarsegrain
from coarsegrain.engine.output import journal, lock, transfer
from coarsegrain.engine.run import run_job
from coarsegrain.errors import InputError, RunError
from coarsegrain.io.location import Location

pytestmark = pytest.mark.filterwarnings("ignore:Failed to open Zarr store with consolidated")

OLD, NEW = [0, 1], [0, 2]


def run(out, job, **options):
    return run_job(job, Location.of(out), render=render, workers=1, progress=False, **options)


def failing_at(index, error):
    def hook(at):
        if at == index:
            raise error

    return hook


@pytest.mark.parametrize("number", [signal.SIGKILL, signal.SIGTERM, signal.SIGINT])
def test_a_killed_run_resumes_and_meanwhile_keeps_others_out(tmp_path, number):
    out, log = tmp_path / "out", str(tmp_path / "log")
    with toy_process(out, {"log": log, "stall_at": 2}, workers=1) as first:
        wait_until(lambda: "part-2" in lines(log))
        with pytest.raises(InputError, match="Another run"):
            run(out, Toy(), overwrite=True)
        first.send_signal(number)
        assert first.wait(60) != 0
    with pytest.raises(InputError, match="unfinished"):
        coarsegrain.load(out)
    assert not list(out.glob("*.zarr"))
    run(out, Toy(log=log))
    assert lines(log) == ["part-0", "part-1", "part-2", "part-2", "part-3", "gather"]
    assert values(out) == [0, 1, 2, 3]


def check_moments(moments):
    """Each is a folder as a kill at some moment of an overwriting run would have left it."""
    seen = set()
    for out in moments:
        stores = []
        for store in STORES:
            try:
                with xr.open_zarr(f"{out}/{store}", group="group", consolidated=False, chunks=None) as group:
                    stores.append(group["values"].values.tolist())
            except (FileNotFoundError, KeyError) as error:
                assert "No variable named" not in str(error), "a group was in sight without its array"
        assert stores in ([], [OLD], [NEW], [OLD, OLD], [NEW, NEW])
        try:
            loaded = coarsegrain.load(out).scaling["group"]["values"].values.tolist()
        except InputError:
            seen.add("refused")
            # Only a whole result may displace the old one, so nothing is left to compute.
            run(out, Toy(parts=2, scale=2, hook=failing_at(0, AssertionError())), overwrite=True)
        else:
            seen.add(str(loaded))
            assert stores == [loaded, loaded]
            report = (Location.of(out) / "report.html").read()
            assert report in (None, f"scale {loaded[1]:.0f}".encode())
            run(out, Toy(parts=2, scale=2), overwrite=True)
        assert [values(out, store) for store in STORES] == [NEW, NEW]
        assert Location.of(out).names() == sorted(
            [*STORES, "catalog.yaml", "figures", "report.html", "run.json", "scaling.csv"]
        )
    assert len(seen) == 3


def test_a_kill_at_any_moment_on_a_disk(tmp_path, monkeypatch):
    out, moments, copying = tmp_path / "out", [], threading.Lock()
    run(out, Toy(parts=2))

    def watched(function):
        def call(*arguments, **options):
            # The library that fills the toy's stores does so from several threads, out of sight.
            if not threading.current_thread().name.startswith("asyncio"):
                with copying:
                    moments.append(shutil.copytree(out, tmp_path / str(len(moments))))
            return function(*arguments, **options)

        return call

    with monkeypatch.context() as patch:
        for name in ("replace", "rename", "remove"):
            patch.setattr(os, name, watched(getattr(os, name)))
        run(out, Toy(parts=2, scale=2), overwrite=True)
    check_moments(moments)


@pytest.fixture
def bucket(monkeypatch):
    """An object store, which cannot rename."""
    monkeypatch.setattr(lock, "EXPIRE_SECONDS", 0.0)
    monkeypatch.setattr(transfer, "TRANSFERS_AT_ONCE", 1)
    yield "memory://bucket"
    Location.of("memory://bucket").remove()


def test_a_kill_at_any_moment_in_an_object_store(bucket, monkeypatch):
    out, states, memory = f"{bucket}/out", [], fsspec.filesystem("memory")
    run(out, Toy(parts=2))

    def watched(function):
        def call(*arguments, **options):
            target = arguments[2 if function.__name__ == "cp_file" else 1]
            if "/staged/" not in target:
                files = {name: file.getvalue() for name, file in list(memory.store.items())}
                states.append({name: data for name, data in files.items() if name.startswith("/bucket/out/")})
            return function(*arguments, **options)

        return call

    with monkeypatch.context() as patch:
        for name in ("pipe_file", "cp_file", "rm_file"):
            patch.setattr(MemoryFileSystem, name, watched(getattr(MemoryFileSystem, name)))
        run(out, Toy(parts=2, scale=2), overwrite=True)

    def moments():
        for state in states:
            Location.of(out).remove()
            memory.pipe(state)
            yield out

    check_moments(moments())


@pytest.mark.parametrize("changed", [Toy(fingerprint="second", formula=lambda i: -i), Toy(scale=-1)])
def test_changed_input_or_settings_are_never_mixed_in(tmp_path, changed):
    with pytest.raises(KeyboardInterrupt):
        run(tmp_path, Toy(hook=failing_at(2, KeyboardInterrupt())))
    with pytest.raises(InputError, match="unfinished run"):
        run(tmp_path, changed)
    run(tmp_path, changed, overwrite=True)
    assert values(tmp_path) == [0, -1, -2, -3]


def test_progress_of_other_code_with_the_same_version_is_never_mixed_in(tmp_path, monkeypatch, request):
    out, source = tmp_path / "out", tmp_path / "package/diagnosis/moments.py"
    source.parent.mkdir(parents=True)
    monkeypatch.setattr(journal, "PACKAGE", tmp_path / "package")
    request.addfinalizer(journal.this_build.cache_clear)

    def install(code):
        source.write_text(code)
        journal.this_build.cache_clear()

    install("SIGN = 1")
    with pytest.raises(KeyboardInterrupt):
        run(out, Toy(hook=failing_at(2, KeyboardInterrupt())))
    install("SIGN = -1")
    with pytest.raises(InputError, match=r"another build.*--overwrite"):
        run(out, Toy(formula=lambda i: -i))
    run(out, Toy(formula=lambda i: -i), overwrite=True)
    assert values(out) == [0, -1, -2, -3]


def test_after_a_restart_only_a_run_that_stopped_in_good_order_resumes(tmp_path, monkeypatch):
    stopped, crashed, log = tmp_path / "stopped", tmp_path / "crashed", str(tmp_path / "log")

    def stop(index):
        if index == 2:
            shutil.copytree(stopped, crashed)
            raise KeyboardInterrupt

    with pytest.raises(KeyboardInterrupt):
        run(stopped, Toy(hook=stop))
    (unflushed,) = crashed.glob(".coarsegrain/*/values/part-1")
    unflushed.write_bytes(bytes(8) + unflushed.read_bytes()[8:])
    monkeypatch.setattr(psutil, "boot_time", time.time)
    run(stopped, Toy(log=log))
    assert lines(log) == ["part-2", "part-3", "gather"]
    with pytest.raises(InputError, match=r"went down.*--overwrite"):
        run(crashed, Toy())
    run(crashed, Toy(), overwrite=True)
    assert values(crashed) == [0, 1, 2, 3]


@pytest.mark.parametrize("kept", [0, -1])
def test_a_short_scratch_file_is_named(tmp_path, kept):
    with pytest.raises(KeyboardInterrupt):
        run(tmp_path, Toy(hook=failing_at(2, KeyboardInterrupt())))
    (file,) = tmp_path.glob(".coarsegrain/*/values/part-1")
    file.write_bytes(file.read_bytes()[:kept])
    with pytest.raises(RunError, match=r"damaged: .*part-1.*start afresh"):
        run(tmp_path, Toy())


def test_a_run_that_got_nowhere_blocks_no_other(tmp_path):
    with pytest.raises(InputError, match="bad chunk"):
        run(tmp_path, Toy(hook=failing_at(0, InputError("bad chunk"))))
    run(tmp_path, Toy(scale=2))
    assert values(tmp_path) == [0, 2, 4, 6]


@pytest.mark.parametrize(
    ("fault", "raised", "message"),
    [
        (
            OSError(errno.ENOSPC, "No space left on device"),
            RunError,
            "No space left on device: .*out. .*kept",
        ),
        (InputError("Cannot read u.nc at day 3."), InputError, "u.nc at day 3. .*kept"),
    ],
)
def test_a_fault_names_its_place_and_keeps_the_progress_and_the_old_result(tmp_path, fault, raised, message):
    out, log = tmp_path / "out", str(tmp_path / "log")
    run(out, Toy())
    before = tree(out)
    with pytest.raises(raised, match=message):
        run(out, Toy(scale=2, hook=failing_at(2, fault)), overwrite=True)
    assert before.items() < tree(out).items()
    run(out, Toy())
    run(out, Toy(scale=2, log=log), overwrite=True)
    assert lines(log) == ["part-2", "part-3", "gather"]
    assert values(out) == [0, 2, 4, 6]


def test_a_lease_keeps_others_out_until_it_rests(bucket, monkeypatch):
    monkeypatch.setattr(lock, "RENEW_SECONDS", 0.02)
    monkeypatch.setattr(lock, "EXPIRE_SECONDS", 30.0)
    out = Location.of(bucket)
    first = lock.Lease(out / "lease", out)
    with pytest.raises(InputError, match="Another run"):
        lock.Lease(out / "lease", out)
    first.ended.set()
    first.renewer.join()
    monkeypatch.setattr(lock, "EXPIRE_SECONDS", 0.05)
    second = lock.Lease(out / "lease", out)
    with pytest.raises(RunError, match="taken over"):
        first.check()
    first.release()
    second.check()
    second.release()
    assert not out.files()


@pytest.mark.parametrize("number", [errno.ENOLCK, errno.ENOSYS], ids=["NFS", "Lustre"])
def test_a_disk_without_locks_gets_a_lease(tmp_path, monkeypatch, number):
    def refuse(*_):
        raise OSError(number, os.strerror(number))

    def rival(index):
        if index == 0:
            assert (tmp_path / ".coarsegrain/lease/1").exists()
            with pytest.raises(InputError, match="Another run"):
                run(tmp_path, Toy())

    monkeypatch.setattr("fcntl.flock", refuse)
    monkeypatch.setattr(lock, "RENEW_SECONDS", 0.02)
    run(tmp_path, Toy(hook=rival))
    assert values(tmp_path) == [0, 1, 2, 3]
    assert not (tmp_path / ".coarsegrain").exists()
