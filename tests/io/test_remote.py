"""Input through fsspec, from servers on loopback."""

import functools
import http.server
import json
import pickle
import threading

import fsspec
import layouts
import numpy as np
import pytest
from flow_contents import read

from coarsegrain.errors import InputError
from coarsegrain.io.location import without_secrets
from coarsegrain.io.sources import catalog_entry, describe, open_flow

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
