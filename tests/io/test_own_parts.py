"""The faults that justify a part of our own in place of a library's, or the use of a private name."""

import shutil
from concurrent.futures import ThreadPoolExecutor, wait

import layouts
import netCDF4
import numpy as np
import pint
import pytest
import xarray as xr
from flow_contents import read
from jinja2.sandbox import ImmutableSandboxedEnvironment
from upath import UPath

from coarsegrain.errors import InputError
from coarsegrain.io.formats import dataset, zarrstore
from coarsegrain.io.location import Location
from coarsegrain.io.sources import open_flow
from coarsegrain.io.sources.catalogs.templates import Templates
from coarsegrain.settings.parsing.quantities import parse_length, si_factor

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


def test_the_netcdf_library_reads_the_lost_end_of_a_file_as_zeros(tmp_path):
    PLAIN.to_netcdf(path := tmp_path / "a.nc", format="NETCDF3_64BIT", unlimited_dims=["time"])
    path.write_bytes(path.read_bytes()[: path.stat().st_size * 3 // 4])
    with netCDF4.Dataset(path) as theirs:
        assert (theirs["v"][-1].filled(1) == 0).all()
    with pytest.raises(InputError, match="truncated"):
        open_flow(path)


@pytest.mark.parametrize("missing", [np.float64(-99.9), "-99.9"])
def test_xarray_keeps_a_missing_value_of_another_type_than_its_variable(missing):
    """Its release 2026.12 masks the number, but not the text."""
    data = PLAIN.astype("f4").fillna(-99.9)
    for name in "uv":
        data[name].attrs |= {**PLAIN[name].attrs, "missing_value": missing}
    if isinstance(missing, str):
        assert xr.decode_cf(data).u.min() == np.float32(-99.9)
    np.testing.assert_array_equal(read(open_flow(data), "u", 1), PLAIN.u[:, 1].astype("f4"))


def test_pint_misreads_numbers_and_units_that_people_and_models_write():
    units = pint.UnitRegistry()
    for text, metres in (("7,5 km", 75e3), ("1 000 m", 0)):
        assert units(text).m_as("m") == metres
        with pytest.raises(InputError):
            parse_length(text)
    assert units("M/S") == units("molar / siemens")
    assert si_factor("M/S", 1, -1) == 1


def test_upath_shows_passwords_and_joins_a_name_to_the_query():
    url = "https://me:secret@127.0.0.1/run.zarr?signature=1"
    assert str(UPath(url) / "u") == f"{url}/u"
    ours = Location.of(url) / "u"
    assert (str(ours), ours.url) == ("https://127.0.0.1/run.zarr/u", url.replace("?", "/u?"))


def test_upath_removes_another_file_if_a_name_has_brackets(tmp_path):
    meant, other = (f"memory://{tmp_path}/{name}/a" for name in ("run[1]", "run1"))
    for remove, left in ((UPath(meant).unlink, [True, False]), (Location.of(meant).remove, [False, True])):
        for url in (meant, other):
            UPath(url).write_bytes(b"1")
        remove()
        assert [UPath(url).exists() for url in (meant, other)] == left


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
