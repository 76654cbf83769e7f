"""Formats, many files, times, and the fingerprint."""

import os
import pickle
import subprocess
import sys
from concurrent.futures import ThreadPoolExecutor

import layouts
import netCDF4
import numpy as np
import pytest
import xarray as xr
import zarr
from flow_contents import centred, read, said, water
from hypothesis import given
from hypothesis import strategies as st

from coarsegrain.errors import InputError
from coarsegrain.io.formats.variable import InlineArray, Packing
from coarsegrain.io.lazy.fields import OrientedArray
from coarsegrain.io.sources import open_flow

pytestmark = pytest.mark.filterwarnings("ignore:Consolidated metadata", "ignore:Numcodecs codecs")
BASIN = layouts.basin()
PLAIN = layouts.plain(BASIN)
PACKED = {"dtype": "i2", "scale_factor": 1e-3, "add_offset": 0.5, "_FillValue": -32767}
ENCODINGS = {
    "netcdf4": ("NETCDF4", {}),
    "deflated": ("NETCDF4", {"zlib": True, "chunksizes": (2, 1, 8, 7), "dtype": "f4", "_FillValue": 1e20}),
    "unshuffled": ("NETCDF4", {"zlib": True, "shuffle": False}),
    "checksummed": ("NETCDF4", {"zlib": True, "fletcher32": True}),
    "packed": ("NETCDF4", PACKED | {"zlib": True}),
    "classic": ("NETCDF3_CLASSIC", PACKED),
    "offset": ("NETCDF3_64BIT", {"dtype": "f4"}),
    "cdf5": ("NETCDF3_64BIT_DATA", {}),
    "zarr2": (2, PACKED | {"chunks": (2, 1, 8, 7)}),
    "zarr2-zero-fill": (2, PACKED | {"dtype": "u2", "add_offset": -2.0, "_FillValue": 0}),
    "zarr3": (3, {"chunks": (2, 1, 8, 7), "_FillValue": 1e20, "dtype": "f4"}),
    "uncompressed": (3, {"compressors": None}),
    "blosc": (3, {"compressors": zarr.codecs.BloscCodec()}),
    "gzip": (3, {"compressors": zarr.codecs.GzipCodec()}),
    "sharded": (3, {"chunks": (1, 1, 11, 13), "shards": (2, 1, 22, 26)}),
}


@pytest.mark.parametrize("name", ENCODINGS)
def test_each_encoding_reads_as_xarray_reads_it(name, tmp_path):
    kind, encoding = ENCODINGS[name]
    path, encodings = tmp_path / "données [1]", {key: dict(encoding) for key in "uv"}
    if isinstance(kind, int):
        PLAIN.to_zarr(path, zarr_format=kind, encoding=encodings)
    else:
        PLAIN.to_netcdf(path, format=kind, encoding=encodings, unlimited_dims=["time"], engine="netcdf4")
    flow = open_flow(path)
    with xr.open_dataset(path, engine="zarr" if isinstance(kind, int) else "netcdf4") as theirs:
        expected = theirs.v.values
    np.testing.assert_array_equal(read(flow, "v", 1), expected[:, 1])
    part = flow.fields["v"].read(np.array([4, 1]), np.array([0, 1]), slice(3, 19), slice(6, 8))
    np.testing.assert_array_equal(part, expected[[4, 1], :, 3:19, 6:8])
    assert part.dtype.isnative and part.itemsize == flow.fields["v"].itemsize == expected.itemsize
    np.testing.assert_array_equal(water(flow), BASIN.wet[0])


@pytest.mark.parametrize(("version", "encoding"), [(2, {}), (3, {}), (3, {"shards": (1, 2, 22, 26)})])
def test_a_zarr_chunk_that_was_never_written_is_missing(version, encoding, tmp_path):
    if version == 3:  # older xarray fills with 0, which cannot be told from data
        encoding = encoding | {"fill_value": np.nan}
    PLAIN.to_zarr(tmp_path, zarr_format=version, encoding={"u": {"chunks": (1, 1, 22, 26)} | encoding})
    (tmp_path / "u" / zarr.open_array(tmp_path / "u").metadata.encode_chunk_key((1, 0, 0, 0))).unlink()
    np.testing.assert_array_equal(read(open_flow(tmp_path), "u"), PLAIN.u.where(PLAIN.time != 2)[:, 0])


@pytest.mark.parametrize("file_format", ["NETCDF4", "NETCDF3_CLASSIC"])
def test_a_packed_record_that_was_never_written_is_missing(file_format, tmp_path):
    path, packed = tmp_path / "run.nc", {"dtype": "i2", "scale_factor": 1e-3, "_FillValue": None}
    with pytest.warns(xr.SerializationWarning):
        PLAIN.fillna(0).to_netcdf(path, "w", file_format, encoding={"u": packed}, unlimited_dims=["time"])
    with netCDF4.Dataset(path, "a") as file:
        file["time"][5], file["v"][5] = 10, 0.1
        expected = file["u"][:, 0].filled(np.nan)
    assert np.isnan(expected[5]).all()
    np.testing.assert_array_equal(read(open_flow(path), "u"), expected)


@pytest.mark.parametrize(("name", "fill"), [("u", 1e20), ("u", -999.0), ("temperature", 2.0**100)])
def test_an_undeclared_fill_value_in_the_water_is_missing(name, fill):
    dataset = PLAIN.assign(temperature=PLAIN.u.assign_attrs(units="degC")).copy(deep=True)
    dataset[name][1, 0, 13, 15] = fill
    expected = dataset[name].where(dataset[name] != fill)[:, 0]
    np.testing.assert_array_equal(read(open_flow(dataset), name), expected)
    assert dataset[name][1, 0, 13, 15] == fill


class Counting(InlineArray):
    reads = ()

    def read(self, index):
        type(self).reads += (index,)
        return super().read(index)


@given(
    st.permutations(range(4)),
    st.lists(st.lists(st.integers(-1, 5), min_size=1, max_size=7), min_size=4, max_size=4),
    st.integers(1, 4),
)
def test_any_picks_are_gathered_with_each_chunk_read_once(order, picks, chunk):
    values = np.arange(6.0**4).reshape((6,) * 4)
    stored, Counting.reads = Counting(values.transpose(order).copy()), ()
    view = OrientedArray(stored, Packing(values.dtype, scale=2.0), tuple(np.argsort(order)), 4, (chunk,) * 4)
    expected = np.pad(2 * values, (0, 1), constant_values=np.nan)[np.ix_(*picks)]
    np.testing.assert_array_equal(view.read(tuple(map(np.array, picks))), expected)
    touched = np.zeros((6,) * 4, int)
    for index in Counting.reads:
        touched[tuple(slice(part.start // chunk, (part.stop - 1) // chunk + 1) for part in index)] += 1
    assert touched.max() <= 1


@pytest.mark.parametrize("suffix", ["nc", "zarr"])
def test_large_chunks_are_read_by_threads_at_once(suffix, tmp_path):
    dataset, path = layouts.xmitgcm(layouts.basin(250, 260, snapshots=5)), tmp_path / f"run.{suffix}"
    if suffix == "nc":
        dataset.to_netcdf(
            path,
            encoding={name: {"zlib": True, "complevel": 1, "chunksizes": (2, 2, 250, 260)} for name in "UV"},
        )
    else:
        dataset.to_zarr(path, encoding={name: {"chunks": (2, 2, 250, 260)} for name in "UV"})
    flow = open_flow(path)
    assert flow.fields["u"].time_chunks.tolist() == [0, 0, 1, 1, 2]
    assert len(pickle.dumps(flow)) < 100_000
    with ThreadPoolExecutor(4) as pool:
        for level, values in zip([0, 1] * 3, pool.map(lambda k: read(flow, "u", k), [0, 1] * 3), strict=True):
            np.testing.assert_array_equal(values[..., :-1], dataset.U[:, level])


@pytest.mark.parametrize("kind", ["memory", "lazy", "dask"])
def test_datasets_are_read_and_never_changed(kind, tmp_path):
    original = layouts.kilometres(BASIN)
    original.to_netcdf(tmp_path / "a.nc")
    with xr.open_dataset(tmp_path / "a.nc", chunks={"time": 2} if kind == "dask" else None) as dataset:
        flow = open_flow(dataset.load() if kind == "memory" else dataset, time="2001-01-03:")
        np.testing.assert_allclose(read(pickle.loads(pickle.dumps(flow)), "u"), PLAIN.u[1:, 0])
        np.testing.assert_array_equal(dataset.u, original.u)
    assert flow.times.labels[0] == "2001-01-03"


@pytest.mark.parametrize("persisted", [False, True])
def test_a_dask_dataset_is_read_from_inside_a_task(persisted):
    from distributed import Client

    with Client(
        processes=False,
        n_workers=1,
        threads_per_worker=1,
        dashboard_address="127.0.0.1:0",
        host="127.0.0.1",
        protocol="tcp://",
    ) as client:
        dataset = PLAIN.chunk(time=2)
        flow = open_flow(dataset.persist() if persisted else dataset)
        np.testing.assert_array_equal(client.submit(read, flow, "u").result(60), PLAIN.u[:, 0])


@pytest.mark.parametrize("file_format", ["NETCDF4", "NETCDF3_64BIT"])
def test_many_files_are_ordered_by_time_each_with_its_own_units_and_packing(file_format, tmp_path):
    dataset = xr.decode_cf(layouts.plain(layouts.basin(8, 10, snapshots=12)))
    for n, name in enumerate(np.random.default_rng(0).permutation(12)):
        piece = dataset.isel(time=[n]).drop_encoding()
        encoding = {key: PACKED | {"scale_factor": 1e-4 * (1 + n)} for key in "uv"}
        piece = piece.transpose("time", "depth", "x", "y") if n == 7 else piece
        piece.to_netcdf(tmp_path / f"{name}.nc", format=file_format, encoding=encoding)
    flow = open_flow(tmp_path / "*.nc")
    np.testing.assert_allclose(read(flow, "u"), dataset.u[:, 0], atol=7e-4)
    np.testing.assert_allclose(np.diff(flow.times.seconds), 2 * 86400)
    dataset.isel(time=[0]).assign_coords(x=dataset.x + 9e3, time=[np.datetime64("2002-01-01")]).to_netcdf(
        tmp_path / "odd.nc"
    )
    with pytest.raises(InputError, match=r"odd\.nc.* different grids"):
        open_flow(tmp_path)


def test_many_files_whose_maps_lack_the_time_dimension_keep_their_own_packing(tmp_path):
    dataset = layouts.plain(layouts.basin(8, 10, snapshots=9))
    for n in range(9):
        piece = dataset.isel(time=n, drop=True).assign_coords(time=dataset.time[[n]])
        piece.to_netcdf(tmp_path / f"{n}.nc", encoding={"u": PACKED | {"scale_factor": 1e-4 * (1 + n)}})
    np.testing.assert_allclose(read(open_flow(tmp_path), "u"), dataset.u[:, 0], atol=5e-4)


def test_a_restart_that_repeats_times_replaces_them(tmp_path):
    first = PLAIN.isel(time=slice(0, 4)).copy(deep=True)
    first.u[2:] += 1
    flow = open_flow(layouts.save({"b.nc": first, "a.nc": PLAIN.isel(time=slice(2, 5))}, tmp_path))
    np.testing.assert_array_equal(read(flow, "u"), PLAIN.u[:, 0])
    assert "2 snapshots repeat" in said(flow)


def test_files_without_times_are_ordered_by_the_numbers_in_their_names(tmp_path):
    parts = {f"step{step}.nc": PLAIN.isel(time=n, drop=True) for n, step in enumerate((8, 9, 10, 11, 100))}
    for n, part in enumerate(parts.values()):
        part["temp"] = (part.u + 273.15 * (n == 0)).assign_attrs(units="K" if n == 0 else "degC")
    flow = open_flow(layouts.save(parts, tmp_path))
    np.testing.assert_allclose(read(flow, "temperature"), PLAIN.u[:, 0], atol=1e-12)
    np.testing.assert_array_equal(read(flow, "u"), PLAIN.u[:, 0])
    assert flow.times.seconds is None and "ordered by name" in said(flow)


def test_snapshots_are_never_mixed_with_means(tmp_path):
    def means(interval):
        dataset = PLAIN.assign_coords(time=PLAIN.time.copy(data=PLAIN.time.values + interval / 7))
        return dataset.assign(
            {
                n: dataset[n].assign_attrs(cell_methods="time: mean", interval_write=f"{interval} d")
                for n in "uv"
            }
        )

    layouts.save({"1d.nc": means(1), "5d.nc": means(5), "his.nc": PLAIN}, tmp_path)
    flow = open_flow(tmp_path)
    assert len(flow.times) == 5 and "are left out" in said(flow) and not flow.warnings
    assert "understated" in open_flow(tmp_path / "1d.nc").warnings[0]
    with pytest.raises(InputError, match=r"two streams.*1d\.nc.*5d\.nc"):
        open_flow(tmp_path / "?d.nc")


@pytest.mark.parametrize(
    ("units", "calendar", "time", "labels"),
    [
        ("days since 2001-02-25", "360_day", "2001-02-29:2001-03-01", ("2001-02-29", "2001-03-01")),
        ("days since 2000-02-25", "NOLEAP", "2000-03", ("2000-03-01", "2000-03-03", "2000-03-05")),
        (
            "hours since 0000-01-01",
            "365_day",
            "0000-01-01T02:00:0000-01-01T06:00:2",
            ("0000-01-01 02:00", "0000-01-01 06:00"),
        ),
        ("days since 0001-01-01", "no_calendar", "-2:", ("day 6", "day 8")),
        ("days", "", slice(1, None, 3), ("day 2", "day 8")),
        ("months since 2000-01-01", "", 1, ("2000-03-01",)),
        ("months", "", 0, ("time 0",)),
    ],
)
def test_any_calendar_or_none(units, calendar, time, labels):
    dataset = PLAIN.assign_coords(time=("time", BASIN.days, {"units": units, "calendar": calendar}))
    assert open_flow(dataset, time=time).times.labels == labels


@pytest.mark.parametrize("model", ["nemo", "mom", "mnc"])
def test_a_file_for_each_subdomain(model, tmp_path):
    if model == "mnc":
        x, y, xf, yf = BASIN.axes()
        whole = xr.Dataset(
            {"U": (("T", "Z", "Y", "Xp1"), BASIN.u), "V": (("T", "Z", "Yp1", "X"), BASIN.v)},
            {
                "T": ("T", BASIN.days, {"units": "s"}),
                "Z": -layouts.DEPTHS,
                "X": x,
                "Y": y,
                "Xp1": xf,
                "Yp1": yf,
            },
        )
    else:
        whole = (
            layouts.mom5(BASIN)
            if model == "mom"
            else xr.merge(list(layouts.nemo(BASIN).values()), compat="override")
        )
    for n, (j, i) in enumerate([(0, 0), (0, 13), (11, 0), (11, 13)]):
        starts = {dim: i if dim[0] in "xX" else j for dim in whole.dims if dim[0] in "xXyY"}
        lengths = {dim: (13 if dim[0] in "xX" else 11) + dim.endswith("p1") for dim in starts}
        tile = whole.isel({dim: slice(start, start + lengths[dim]) for dim, start in starts.items()}).copy(
            deep=True
        )
        if model == "nemo":
            tile.attrs = {
                "DOMAIN_number_total": 4,
                "DOMAIN_size_global": [26, 22],
                "DOMAIN_position_first": [i + 1, j + 1],
            }
        elif model == "mnc":
            tile.attrs = {"tile_number": n + 1, "sNx": 13, "sNy": 11, "Nx": 26, "Ny": 22}
        else:
            tile.attrs = {"NumFilesInSet": 4}
            for dim, start in starts.items():
                tile[dim].attrs["domain_decomposition"] = [
                    1,
                    whole.sizes[dim],
                    start + 1,
                    start + lengths[dim],
                ]
        last = (
            tmp_path
            / {"nemo": f"run_{n:04d}.nc", "mom": f"ocean.nc.{n:04d}", "mnc": f"state.0.t{n + 1:03d}.nc"}[
                model
            ]
        )
        tile.to_netcdf(last)
    (tmp_path / "data").write_text(layouts.NAMELIST)
    flow = open_flow(tmp_path)
    assert flow.viscosity == (150 if model == "mnc" else None)
    found = centred(flow)[1]
    np.testing.assert_allclose(found, np.where(BASIN.wet[0], BASIN.centres[1][:, 0], np.nan), atol=1e-15)
    last.unlink()
    with pytest.raises(InputError, match="split into 4 files"):
        open_flow(tmp_path)


def test_the_fingerprint_follows_the_data_and_the_settings(tmp_path, monkeypatch):
    store = tmp_path / "run.zarr"
    PLAIN.to_zarr(store, encoding={"u": {"chunks": (1, 1, 22, 26)}})
    first = open_flow(store, depth=50).fingerprint
    monkeypatch.chdir(tmp_path)
    script = (
        "from coarsegrain.io.sources import open_flow; print(open_flow('./run.zarr/', level=1).fingerprint)"
    )
    assert (
        subprocess.run([sys.executable, "-c", script], capture_output=True, text=True).stdout.strip() == first
    )
    changes = [
        {"depth": 10},
        {"depth": 50, "time": "1:"},
        {"depth": 50, "viscosity": 1},
        {"depth": 50, "units": "cm/s"},
    ]
    seen = {first, *(open_flow(store, **change).fingerprint for change in changes)}
    zarr.open_array(store / "u", mode="r+")[3, 1, 9, 9] = 0.5
    os.utime(store / "u/c/3/1/0/0", ns=(1, 1))
    assert len(seen | {open_flow(store, depth=50).fingerprint}) == 6
    changed = PLAIN.copy(deep=True)
    assert open_flow(changed).fingerprint == open_flow(PLAIN).fingerprint
    changed.v[1, 0, 9, 9] = 0.5
    assert open_flow(changed).fingerprint != open_flow(PLAIN).fingerprint


def test_files_open_without_the_heavy_libraries(tmp_path):
    script = (
        "import sys; from coarsegrain.io.sources import open_flow; open_flow(sys.argv[1]);"
        "print(sorted({'xarray', 'dask', 'zarr', 'scipy', 'intake', 'fsspec'} & set(sys.modules)))"
    )
    done = subprocess.run(
        [sys.executable, "-c", script, layouts.save(PLAIN, tmp_path)], capture_output=True, text=True
    )
    assert done.stdout.strip() == "[]", done.stderr


def test_a_very_large_store_stays_small(tmp_path):
    group = zarr.open_group(tmp_path / "large.zarr")
    sizes = {"time": 10_000, "depth": 50, "lat": 1620, "lon": 2160}
    for name in "uv":
        group.create_array(
            name,
            shape=tuple(sizes.values()),
            chunks=(1, 1, 540, 540),
            dtype="f4",
            fill_value=0.1,
            dimension_names=tuple(sizes),
            attributes=layouts.SPEED,
        )
    for name, step in {"time": 1, "depth": 10, "lat": 1 / 24, "lon": 1 / 6}.items():
        group.create_array(name, data=step * (np.arange(sizes[name]) + 0.5), dimension_names=(name,))
    flow = open_flow(tmp_path / "large.zarr", level="all")
    assert (flow.grid.periodic, len(flow.levels.chosen)) == ((False, True), 50)
    assert len(pickle.dumps(flow)) < 2_000_000
