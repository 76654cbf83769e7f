"""Reading from and writing to S3, against a server on loopback."""

import json
import logging
import os
import tempfile
import uuid
from unittest.mock import AsyncMock

import pytest
import xarray as xr
from distributed import Client, LocalCluster
from running import SAMPLE, assert_same_result, lines, toy_process, tree, wait_until
from toy_job import Toy, render, values

import coarsegrain
from coarsegrain.cli import execute
from coarsegrain.engine.output import lock, transfer
from coarsegrain.engine.run import run_job
from coarsegrain.errors import InputError
from coarsegrain.io.location import Location, without_secrets

pytestmark = pytest.mark.filterwarnings("ignore:Failed to open Zarr store with consolidated")

KEY, SECRET = "dummy-key-1f3a", "dummy-secret-77c2"


@pytest.fixture(scope="module")
def endpoint():
    s3fs, moto_server = pytest.importorskip("s3fs"), pytest.importorskip("moto.server")
    from moto import backends

    logging.getLogger("werkzeug").setLevel(logging.ERROR)
    server = moto_server.ThreadedMotoServer("127.0.0.1", 0, verbose=False)
    server.start()
    url = f"http://127.0.0.1:{server.get_host_and_port()[1]}"
    with pytest.MonkeyPatch.context() as patch:
        services = list(
            backends.list_of_moto_modules()
        )  # which moto would read from the disk at each request
        patch.setattr(backends, "list_of_moto_modules", lambda: services)
        patch.setenv("AWS_ACCESS_KEY_ID", KEY)
        patch.setenv("AWS_SECRET_ACCESS_KEY", SECRET)
        patch.setenv("AWS_ENDPOINT_URL", url)
        patch.setenv("AWS_DEFAULT_REGION", "us-east-1")
        patch.setenv("AWS_EC2_METADATA_DISABLED", "true")
        patch.setenv("NO_PROXY", "127.0.0.1")
        s3fs.S3FileSystem.clear_instance_cache()
        yield url
        s3fs.S3FileSystem.clear_instance_cache()
    server.stop()


@pytest.fixture
def bucket(endpoint):
    place = Location.of(f"s3://{uuid.uuid4().hex}")
    place.fs.mkdir(place.path)
    return place


def test_a_killed_run_resumes_and_meanwhile_keeps_others_out(bucket, tmp_path, monkeypatch):
    out, log = bucket / "out", str(tmp_path / "log")
    (out / "figures/mine.png").write(b"theirs")
    with toy_process(out.url, {"log": log, "stall_at": 2}, workers=1) as first:
        wait_until(lambda: "part-2" in lines(log))
        with pytest.raises(InputError, match="Another run"):
            run_job(Toy(), out)
        first.kill()
    with pytest.raises(InputError, match="unfinished"):
        coarsegrain.load(out.url)
    monkeypatch.setattr(lock, "EXPIRE_SECONDS", 1e4)  # a dead process on this machine is not waited for
    run_job(Toy(log=log), out, render=render)
    assert lines(log).count("part-0") == 1
    assert values(out) == [0, 1, 2, 3]

    run_job(Toy(parts=1, formula=lambda _: 7), out, overwrite=True)
    coarsegrain.load(out.url).save(tmp_path / "copy")
    assert values(tmp_path / "copy") == [7]
    assert out.names() == ["catalog.yaml", "figures", "maps.zarr", "run.json", "scaling.csv", "scaling.zarr"]
    assert (out / "figures").names() == ["mine.png"]
    assert (out / "maps.zarr/group/values").names() == ["c.0", "zarr.json"]


@pytest.fixture
def two_workers(endpoint, tmp_path):
    """The address of a Dask scheduler with two worker processes, each in a folder of its own that must stay empty."""
    loopback = {
        "host": "127.0.0.1",
        "dashboard_address": "127.0.0.1:0",
        "scheduler_kwargs": {"dashboard": False},
    }
    with LocalCluster(n_workers=2, threads_per_worker=1, **loopback) as cluster:
        with Client(cluster, set_as_default=False) as client:
            for worker in client.nthreads():
                client.run(os.chdir, tempfile.mkdtemp(prefix="host", dir=tmp_path), workers=[worker])
        yield cluster.scheduler_address
    assert not list(tmp_path.glob("host*/*"))


def test_workers_that_share_only_a_bucket_equal_the_local_run_and_keep_no_credential(
    bucket, endpoint, two_workers, tmp_path, capsys, caplog, drafts
):
    local = tmp_path / "gyre.zarr"
    xr.load_dataset(SAMPLE).reset_coords()[["U", "V", "hFacC"]].drop_encoding().to_zarr(local, zarr_format=2)
    bucket.fs.put(str(local), (bucket / "gyre.zarr").path, recursive=True)
    options = {"key": KEY, "secret": SECRET, "endpoint_url": endpoint}
    source, out = (bucket / "gyre.zarr").url, (bucket / "out").url
    caplog.set_level(logging.INFO)
    local = local.rename(tmp_path / "moved.zarr")  # so the workers have nothing but the bucket
    flags = ["--factors", "8", "--scheduler", two_workers, "--storage-options", json.dumps(options)]
    assert execute(["run", source, "--out", out, *flags]) == 0

    # Taken from the server's memory, since each request to it is slow.
    from moto.core import DEFAULT_ACCOUNT_ID
    from moto.s3.models import s3_backends

    for name, stored in s3_backends[DEFAULT_ACCOUNT_ID]["aws"].buckets[bucket.path].keys.items():
        if name.startswith("out/"):
            Location.of(tmp_path / "copy" / name.removeprefix("out/")).write(stored.value)
    assert_same_result(coarsegrain.diagnose(local, factors=8), coarsegrain.load(tmp_path / "copy"))
    written = tree(tmp_path / "copy")
    assert "report.html" in written
    everything = b"".join(written.values()) + "".join([*capsys.readouterr(), caplog.text]).encode()
    assert KEY.encode() not in everything
    assert SECRET.encode() not in everything


def test_a_name_with_brackets_is_no_pattern_for_what_to_remove(bucket):
    names = ["maps.zarr/zarr.json", "scaling.csv"]
    for folder in ("run1", "run[1]"):
        bucket.fs.pipe({f"{bucket.path}/{folder}/{name}": b"{}" for name in names})
    transfer.withdraw(bucket / "run[1]/maps.zarr", bucket / "trash")
    (bucket / "run[1]/scaling.csv").remove()
    assert bucket.files() == [f"{bucket.path}/run1/{name}" for name in names]


def test_a_store_that_could_not_be_removed_is_not_written_over(bucket, monkeypatch):
    (bucket / "maps.zarr/zarr.json").write(b"{}")
    # S3 answers a bulk removal that it denies with success, and a list of errors that s3fs drops.
    monkeypatch.setattr(type(bucket.fs.system), "_bulk_delete", AsyncMock(return_value=[]))
    with pytest.raises(PermissionError, match=r"maps\.zarr"):
        transfer.withdraw(bucket / "maps.zarr", bucket / "trash")


def test_an_upload_that_is_cut_short_leaves_nothing(bucket):
    with pytest.raises(KeyboardInterrupt), (bucket / "file").create() as file:
        file.write(b"half")
        raise KeyboardInterrupt
    file.close()  # as collecting it does
    assert not bucket.files()


def test_the_loser_of_a_race_for_the_lease_is_refused(bucket, monkeypatch):
    (bucket / "lease/1").write(b"theirs")
    monkeypatch.setattr(lock.Lease, "_numbers", lambda self: [])  # it looked just before that
    with pytest.raises(InputError, match="Another run"):
        lock.Lease(bucket / "lease", bucket)
    assert (bucket / "lease/1").read() == b"theirs"


def test_a_missing_bucket_is_refused(endpoint):
    with pytest.raises(InputError, match=r"Cannot write to s3://no-such-bucket/out.*bucket exists"):
        run_job(Toy(), Location.of("s3://no-such-bucket/out"))


def test_a_url_is_shown_without_its_credentials():
    place = Location.of("ftp://me:p@ss@host/a?token=abc", {"secret": "abc"})
    assert (str(place), repr(place)) == ("ftp://host/a", "Location('ftp://host/a')")
    assert without_secrets("Did you mean s3://a/b?") == "Did you mean s3://a/b?"
