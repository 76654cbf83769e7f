"""The faults that justify a part of our own in place of a library's, or the use of a private name."""

import shutil
from concurrent.futures import ThreadPoolExecutor, wait

import layouts
import numpy as np
import pytest
import xarray as xr
from flow_contents import read
from jinja2.sandbox import ImmutableSandboxedEnvironment

from coarsegrain.errors import InputError
from coarsegrain.io.formats import dataset, zarrstore
from coarsegrain.io.sources import open_flow
from coarsegrain.io.sources.catalogs.templates import Templates

PLAIN = layouts.plain(layouts.basin())


@pytest.mark.parametrize(
    "text",
    [
        "{{ 'x' * 10**6 }}",
        "{{ '%1000000d' % 1 }}",
        "{{ 'x' | center(1000000) }}",
        "{{ 'x'.ljust(1000000) }}",
        "{% for i in range(1000) %}{% for j in range(1000) %}x{% endfor %}{% endfor %}",
    ],
)
def test_jinjas_sandbox_builds_text_of_any_length_and_we_do_not(text):
    assert len(ImmutableSandboxedEnvironment().from_string(text).render()) == 10**6
    with pytest.raises(InputError, match="never runs"):
        Templates({}, 1, "Entry").fill(text)


@pytest.mark.parametrize(("version", "field"), [(1, "{{ a }}"), (2, "{a}")])
def test_a_long_parameter_cannot_be_repeated_without_end(version, field):
    with pytest.raises(InputError, match="too large"):
        Templates({"a": "x" * 500_000}, version, "Entry").fill(field * 1000)


def test_the_netcdf_library_is_not_entered_while_xarray_is_in_it(tmp_path):
    """It is not thread-safe. This fails if xarray moves its lock."""
    PLAIN.to_netcdf(path := tmp_path / "a.nc")
    theirs = xr.backends.NetCDF4DataStore.open(str(path))
    open_flow(path)
    with ThreadPoolExecutor(1) as pool:
        with theirs.lock:
            opening = pool.submit(open_flow, path)
            assert not wait([opening], timeout=1).done
        assert len(opening.result().times) == 5
    theirs.close()


def test_a_dataset_on_disk_is_sampled_and_one_in_memory_is_seen_whole(tmp_path, monkeypatch):
    """Nothing public in xarray tells the two apart."""
    layouts.plain(layouts.basin(330, 320)).to_netcdf(tmp_path / "a.nc")
    sizes, digest = [], dataset.digest
    monkeypatch.setattr(dataset, "digest", lambda values: sizes.append(values.size) or digest(values))
    with xr.open_dataset(tmp_path / "a.nc") as data:
        open_flow(data)
        assert max(sizes) < data.u.size / 4
        before = open_flow(data.load()).fingerprint
        data.u[0, 0, 9, 9] = 0.5
        assert open_flow(data).fingerprint != before


@pytest.mark.parametrize("small_chunk", [0, 2**16], ids=["zarr", "ours"])
@pytest.mark.parametrize("version", [2, 3])
def test_either_zarr_decoder_reads_and_sees_damage(version, small_chunk, tmp_path, monkeypatch):
    monkeypatch.setattr(zarrstore, "SMALL_CHUNK", small_chunk)
    encoding = {name: {"chunks": (2, 1, 8, 7)} for name in "uv"}
    PLAIN.to_zarr(tmp_path, zarr_format=version, encoding=encoding, consolidated=False)
    flow = open_flow(tmp_path)
    np.testing.assert_array_equal(read(flow, "u", 1), PLAIN.u[:, 1])
    chunk = tmp_path / "v" / ("1.0.1.1" if version == 2 else "c/1/0/1/1")
    chunk.write_bytes(chunk.read_bytes()[:30])
    with pytest.raises(InputError, match=r"Cannot read .*/v"):
        read(flow, "v")
    shutil.rmtree(tmp_path / "u")  # zarr would give the fill value
    with pytest.raises(InputError, match="does not exist"):
        read(flow, "u")
