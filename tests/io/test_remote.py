"""Input through fsspec, from servers on loopback."""

import collections
import contextlib
import functools
import http.client
import http.server
import json
import pickle
import shutil
import socket
import threading

import fsspec
import layouts
import numpy as np
import pytest
import stand_ins
from flow_contents import read

from coarsegrain.errors import InputError, RunError, without_secrets
from coarsegrain.io import retries
from coarsegrain.io.location import Location
from coarsegrain.io.sources import catalog_entry, describe, for_a_run, open_flow

pytestmark = pytest.mark.filterwarnings("ignore:Consolidated metadata")
BASIN = layouts.basin(10, 12, snapshots=2)
DATASET = layouts.xmitgcm(BASIN)
SECRET = "dummy-secret-value"


@pytest.fixture(scope="module")
def files(tmp_path_factory):
    folder = tmp_path_factory.mktemp("served")
    DATASET.to_zarr(folder / "run.zarr")
    DATASET.to_netcdf(folder / "four.nc")
    DATASET.to_netcdf(folder / "three.nc", format="NETCDF3_64BIT", unlimited_dims=["time"])
    shutil.make_archive(folder / "run.zarr", "zip", folder / "run.zarr")
    (folder / "mds").mkdir()
    layouts.mds(BASIN, folder / "mds", tiles=(1, 1))
    (folder / "catalog.yaml").write_text(
        "sources: {run: {driver: zarr, args: {urlpath: '{{CATALOG_DIR}}/run.zarr'}}}"
    )
    return folder


@pytest.fixture(scope="module")
def options(files):
    from moto.server import ThreadedMotoServer

    with pytest.MonkeyPatch.context() as patch:
        patch.setenv("AWS_EC2_METADATA_DISABLED", "true")
        server = ThreadedMotoServer("127.0.0.1", 0, verbose=False)
        server.start()
        options = {
            "key": "dummy",
            "secret": SECRET,
            "endpoint_url": f"http://127.0.0.1:{server.get_host_and_port()[1]}",
        }
        system = fsspec.filesystem("s3", **options)
        system.mkdir("readers")
        system.pipe(
            {f"readers/{p.relative_to(files)}": p.read_bytes() for p in files.rglob("*") if p.is_file()}
        )
        yield options
        server.stop()


def shown(flow):
    return json.dumps([describe(flow), flow.settings, catalog_entry(flow), repr(flow)])


@pytest.mark.parametrize("name", ["run.zarr", "fou*.nc", "three.nc", "mds", "catalog.yaml"])
def test_each_format_from_s3(name, options):
    flow = open_flow(f"s3://readers/{name}", storage_options=options)
    np.testing.assert_array_equal(read(pickle.loads(pickle.dumps(flow)), "u", 1)[..., :-1], DATASET.U[:, 1])
    assert SECRET not in shown(flow)


def test_s3_notices_a_rewritten_chunk_and_names_what_is_missing(options, files):
    before = open_flow("s3://readers/run.zarr", storage_options=options).fingerprint
    system = fsspec.filesystem("s3", **options)
    system.pipe("readers/run.zarr/V/c/0/0/0/0", (files / "run.zarr/U/c/0/0/0/0").read_bytes())
    assert open_flow("s3://readers/run.zarr", storage_options=options).fingerprint != before
    with pytest.raises(InputError, match=r"s3://readers/absent\.nc does not exist"):
        open_flow("s3://readers/absent.nc", storage_options=options)


class Ranges(http.server.SimpleHTTPRequestHandler):
    def do_GET(self):
        if "Range" not in self.headers:
            return super().do_GET()
        start, stop = map(int, self.headers["Range"].removeprefix("bytes=").split("-"))
        with open(self.translate_path(self.path), "rb") as file:
            content = file.read()[start : stop + 1]
        self.send_response(206)
        self.send_header("Content-Length", str(len(content)))
        self.end_headers()
        self.wfile.write(content)

    def log_message(self, *arguments):
        pass


@pytest.fixture(scope="module")
def site(files):
    with http.server.ThreadingHTTPServer(
        ("127.0.0.1", 0), functools.partial(Ranges, directory=files)
    ) as server:
        threading.Thread(target=server.serve_forever, daemon=True).start()
        yield f"http://me:{SECRET}@127.0.0.1:{server.server_port}"
        server.shutdown()


@pytest.mark.parametrize("name", ["run.zarr", f"four.nc?token={SECRET}", "three.nc"])
def test_each_format_from_the_web(name, site):
    flow = open_flow(f"{site}/{name}")
    np.testing.assert_array_equal(read(flow, "u", 1)[..., :-1], DATASET.U[:, 1])
    assert SECRET not in shown(flow)


def test_a_message_holds_no_credentials(site):
    with pytest.raises(InputError, match=r"absent\.nc") as caught:
        open_flow(f"{site}/absent.nc?token={SECRET}")
    assert SECRET not in str(caught.value)


@pytest.mark.parametrize(
    ("text", "expected"),
    [
        ("s3://key:se/cr+et@bucket/a.zarr", "s3://bucket/a.zarr"),
        ("no 'https://u:p@host:80/a@b.nc?sig=1' here", "no 'https://host:80/a@b.nc' here"),
        ("s3://bucket/run_??.nc", "s3://bucket/run_??.nc"),
        ("https://host/a?eyJhbGci.abc", "https://host/a"),
    ],
)
def test_credentials_are_cut_from_urls(text, expected):
    assert without_secrets(text) == expected


@contextlib.contextmanager
def unreliable(url, fault):
    """A proxy for a server on loopback. `fault(path, count)` gives a status, "drop", "cut" or None."""
    target, seen = url.split("/")[2].rpartition("@")[2], collections.Counter()

    class Proxy(Ranges):
        def relay(self):
            if "Expect" in self.headers:
                self.wfile.write(b"HTTP/1.1 100 Continue\r\n\r\n")
            body = self.rfile.read(int(self.headers.get("Content-Length", 0)))
            seen[key := (self.command, self.path, self.headers.get("Range"))] += 1
            if (kind := fault(self.path, seen[key])) == "drop":
                return
            if isinstance(kind, int):
                return self.send_error(kind)
            with contextlib.closing(http.client.HTTPConnection(target)) as connection:
                headers = {name: value for name, value in self.headers.items() if name != "Expect"}
                connection.request(self.command, self.path, body, headers)
                answer = connection.getresponse()
                content = answer.read()
            self.send_response_only(answer.status)
            for header in answer.getheaders():
                self.send_header(*header)
            self.end_headers()
            self.wfile.write(content[: len(content) // 2] if kind == "cut" else content)

        do_GET = do_HEAD = do_PUT = do_POST = do_DELETE = relay

    with http.server.ThreadingHTTPServer(("127.0.0.1", 0), Proxy) as server:
        threading.Thread(target=server.serve_forever, args=(0.01,), daemon=True).start()
        try:
            yield f"http://127.0.0.1:{server.server_port}"
        finally:
            server.shutdown()


@pytest.fixture
def short_waits(monkeypatch):
    monkeypatch.setattr(retries, "FIRST_WAIT", 0.001)


@pytest.mark.parametrize(
    ("name", "kind"),
    [
        ("run.zarr", 503),
        ("run.zarr", "cut"),
        ("run.zarr.zip", 503),
        ("four.nc", "cut"),
        ("three.nc", "drop"),
        ("catalog.yaml", 429),
    ],
)
def test_it_changes_nothing_if_every_request_fails_twice(name, kind, site, short_waits):
    failures = [0]
    with unreliable(site, lambda path, count: kind if count % 3 and failures[0] else None) as url:
        expected = for_a_run(open_flow(f"{url}/{name}")).fingerprint
        failures[0] = 1
        flow = for_a_run(open_flow(f"{url}/{name}"))
        np.testing.assert_array_equal(
            read(pickle.loads(pickle.dumps(flow)), "u", 1)[..., :-1], DATASET.U[:, 1]
        )
    assert flow.fingerprint == expected


def test_references_to_a_server_that_sometimes_fails(site, files, tmp_path, short_waits):
    from kerchunk.hdf import SingleHdf5ToZarr

    with unreliable(site, lambda path, count: 502 if count % 2 else None) as url:
        with open(files / "four.nc", "rb") as file:
            references = SingleHdf5ToZarr(file, f"{url}/four.nc", inline_threshold=0).translate()
        (tmp_path / "run.json").write_text(json.dumps(references))
        np.testing.assert_array_equal(
            read(open_flow(tmp_path / "run.json"), "u", 1)[..., :-1], DATASET.U[:, 1]
        )


def test_an_opendap_server_that_sometimes_fails(short_waits):
    requests = iter(range(10**6))
    with (
        stand_ins.opendap(stand_ins.gyre()) as (address, _),
        unreliable(address, lambda path, count: 503 if next(requests) % 7 == 0 else None) as url,
    ):
        stand_ins.assert_same_flow(open_flow(f"{url}/run.nc"))


@pytest.mark.parametrize(
    ("status", "error", "message"), [(503, RunError, "8 attempts.*503"), (403, InputError, "403")]
)
@pytest.mark.parametrize(("name", "part"), [("run.zarr", "U/c/0/0/0/0"), ("three.nc", "three.nc")])
def test_a_lasting_failure_is_never_taken_for_absence(name, part, status, error, message, site, short_waits):
    with (
        unreliable(site, lambda path, count: status if path.endswith(part) else None) as url,
        pytest.raises(error, match=message),
    ):
        open_flow(f"{url}/{name}")


def test_an_address_that_never_answers_is_given_up_at_once(monkeypatch):
    waits = []
    monkeypatch.setattr("time.sleep", waits.append)
    with socket.socket() as closed, pytest.raises(InputError, match="Cannot read"):
        closed.bind(("127.0.0.1", 0))
        open_flow(f"http://127.0.0.1:{closed.getsockname()[1]}/run.nc")
    assert 0 < sum(waits) < 3


def test_s3_is_written_listed_and_cleared_through_failures(options, short_waits):
    with unreliable(options["endpoint_url"], lambda path, count: 500 if count % 2 else None) as url:
        once = {"endpoint_url": url, "config_kwargs": {"retries": {"max_attempts": 0}}}
        folder = Location.of("s3://readers/out", options | once)
        for name in ("a/1.nc", "b/2.nc", "b/3.txt"):
            (folder / name).write(name.encode())
        assert [file.read() for file in (folder / "*/*.nc").matches()] == [b"a/1.nc", b"b/2.nc"]
        assert (folder.names(), (folder / "a/1.nc").exists(), (folder / "c").exists()) == (
            ["a", "b"],
            True,
            False,
        )
        (folder / "b/2.nc").remove()
        assert len(folder.files()) == 2


def test_a_streamed_upload_survives_a_failure(options):
    with (
        unreliable(options["endpoint_url"], lambda path, count: 503 if count == 1 else None) as url,
        Location.of("s3://readers/stream", options | {"endpoint_url": url}).create() as file,
    ):
        file.write(b"whole")
    assert Location.of("s3://readers/stream", options).read() == b"whole"


def test_requester_pays_reaches_icechunk(monkeypatch):
    import icechunk

    from coarsegrain.io.sources.stores.held import _icechunk_storage

    monkeypatch.setattr(icechunk, "s3_storage", dict)
    assert _icechunk_storage(icechunk, Location.of("s3://readers/run"), {"requester_pays": True})[
        "requester_pays"
    ]
