"""Each fast way of reading gives what the plain library gives, and the way that data is split changes nothing."""

import netCDF4
import numpy as np
import pytest
import stand_ins as kept
import xarray as xr
import zarr
from flow_contents import read
from hypothesis import example, given, settings
from hypothesis import strategies as st

from coarsegrain.errors import InputError
from coarsegrain.io.formats import open_parts
from coarsegrain.io.location import Location
from coarsegrain.io.sources import open_flow

pytestmark = pytest.mark.filterwarnings("ignore")
SHAPE, DIMS = (4, 5, 7), ("time", "y", "x")
VALUES = np.random.default_rng(0).uniform(-100, 100, SHAPE)
ENDS = [st.lists(st.integers(0, n), min_size=2, max_size=2, unique=True) for n in SHAPE]
WINDOWS = st.tuples(*(ends.map(lambda pair: slice(*sorted(pair))) for ends in ENDS))
CHUNKS = st.tuples(*(st.integers(1, n) for n in SHAPE))
TYPES = st.sampled_from(["i1", "i2", "i4", "f4", "f8"])
FORMATS = ["NETCDF3_CLASSIC", "NETCDF3_64BIT_OFFSET", "NETCDF3_64BIT_DATA", "NETCDF4_CLASSIC", "NETCDF4"]


def stored(path, name):
    (part,) = open_parts([Location.of(path)], None)
    return part.variables[name].stored


@given(st.sampled_from(FORMATS), TYPES, CHUNKS, st.booleans(), st.integers(0, 2), st.integers(0, 4), WINDOWS)
def test_netcdf_reads_as_its_library_does(
    tmp_path_factory, kind, dtype, chunks, unlimited, others, written, window
):
    path = tmp_path_factory.mktemp("netcdf") / "a.nc"
    with netCDF4.Dataset(path, "w", format=kind) as file:
        for dim, size in zip(DIMS, SHAPE, strict=True):
            file.createDimension(dim, None if dim == "time" and unlimited else size)
        for number in range(others):  # records of an odd length, which are padded
            file.createVariable(f"other{number}", "i1", DIMS)[:4] = 1
        layout = {"chunksizes": chunks, "zlib": chunks[0] > 2} if "4_" in kind or kind == "NETCDF4" else {}
        count = written if others or not unlimited else SHAPE[0]
        file.createVariable("u", dtype, DIMS, **layout)[:count] = VALUES[:count].astype(dtype)
    with netCDF4.Dataset(path) as file:
        file.set_auto_maskandscale(False)
        expected = file["u"][:][window]
    np.testing.assert_array_equal(stored(path, "u").read(window), expected)


def test_a_variable_with_the_name_of_another_dimension(tmp_path):
    with netCDF4.Dataset(tmp_path / "a.nc", "w") as file:
        for dim in ("depth", "level"):
            file.createDimension(dim, 3)
        file.createVariable("depth", "f4", ("level",))[:] = [5, 15, 25]
    assert stored(tmp_path / "a.nc", "depth").read((slice(0, 3),)).tolist() == [5, 15, 25]


@given(
    st.sampled_from([2, 3]),
    TYPES,
    CHUNKS,
    st.sampled_from("<>"),
    st.sampled_from("CF"),
    st.integers(0, 3),
    WINDOWS,
)
def test_small_zarr_chunks_read_as_zarr_reads_them(
    tmp_path_factory, version, dtype, chunks, endian, order, codec, window
):
    path = tmp_path_factory.mktemp("zarr") / "a.zarr"
    if version == 2:
        codecs = [None, {"id": "zlib"}, {"id": "blosc"}, {"id": "zstd"}]
        layout = {"attributes": {"_ARRAY_DIMENSIONS": DIMS}, "order": order, "dtype": endian + dtype}
    else:
        codecs = [None, zarr.codecs.GzipCodec(), zarr.codecs.BloscCodec(), zarr.codecs.ZstdCodec()]
        serializer = zarr.codecs.BytesCodec(endian="big" if endian == ">" else "little")
        layout = {"dimension_names": DIMS, "serializer": serializer, "dtype": dtype}
    group = zarr.open_group(path, zarr_format=version)
    array = group.create_array(
        "u", shape=SHAPE, chunks=chunks, compressors=codecs[codec], fill_value=7, **layout
    )
    array[:2] = VALUES[:2]
    np.testing.assert_array_equal(stored(path, "u").read(window), array[window])


def encoded(data, scale, is_packed):
    """The same velocities in other units, perhaps packed to suit their own range."""
    data = data.copy()
    for name in "uv":
        data[name] = (scale * data[name]).assign_attrs(units={1: "m s-1", 100: "cm s-1"}[scale])
        if is_packed:
            step = float(abs(data[name]).max()) / 30000
            data[name].encoding = {"dtype": "i2", "scale_factor": step, "_FillValue": -32768}
    return data


def plain_flow(snapshots):
    values = np.random.default_rng(0).uniform(0.1, 0.2, (2, snapshots, 8, 12)) * np.arange(1, 13) / 12
    axes = {name: (name, 1e4 * np.arange(size), {"units": "m"}) for name, size in (("y", 8), ("x", 12))}
    time = "time", np.arange(snapshots), {"units": "days since 2000-01-01"}
    return xr.Dataset({"u": (DIMS, values[0]), "v": (DIMS, values[1])}, {"time": time, **axes})


@given(st.lists(st.tuples(st.sampled_from([1, 100]), st.booleans()), min_size=1, max_size=12), st.booleans())
@settings(max_examples=8)
@example([(100, False)] * 4 + [(1, False)] * 5, False)
def test_any_number_of_files_each_with_its_own_units_and_packing(tmp_path_factory, encodings, maps_have_time):
    folder, data = tmp_path_factory.mktemp("files"), plain_flow(len(encodings))
    for day, encoding in enumerate(encodings):
        piece = (
            data.isel(time=[day])
            if maps_have_time
            else data.isel(time=day).assign_coords(time=data.time[[day]])
        )
        encoded(piece, *encoding).to_netcdf(folder / f"day{day}.nc")
    np.testing.assert_allclose(read(open_flow(folder), "u"), data.u, atol=1e-5)


def test_groups_are_found_in_the_last_of_many_files(tmp_path):
    for number in range(9):
        xr.Dataset({f"note{number}": 1}).to_netcdf(tmp_path / f"a{number}.nc")
    kept.grouped(tmp_path / "z.nc", ocean=kept.gyre())
    kept.assert_same_flow(open_flow(tmp_path))


def subdomains(folder, left, right):
    for number, piece in enumerate((left.isel(x=slice(6)), right.isel(x=slice(6, 12)))):
        for dim, ends in (("x", [1, 12, 6 * number + 1, 6 * number + 6]), ("y", [1, 8, 1, 8])):
            piece[dim] = piece[dim].assign_attrs(domain_decomposition=ends)
        is_packed = all(one.u.units == "m s-1" for one in (left, right))
        (encoded(piece, 1, True) if is_packed else piece).to_netcdf(folder / f"ocean.nc.{number:04d}")
    return folder


def test_subdomains_keep_their_own_packing_and_must_share_units_and_times(tmp_path):
    data = encoded(plain_flow(3), 1, False)
    np.testing.assert_allclose(read(open_flow(subdomains(tmp_path, data, data)), "u"), data.u, atol=1e-5)
    later = data.assign_coords(time=data.time.copy(data=[3, 4, 5]))
    for other, name in ((encoded(data, 100, False), "u"), (later, "time")):
        with pytest.raises(InputError, match=f"'{name}' differs"):
            open_flow(subdomains(tmp_path, data, other))


@pytest.mark.parametrize("version", [2, 3])
@pytest.mark.parametrize("path", ["ocean", "a/ocean"])
def test_a_zarr_group_given_by_its_path_has_the_coordinates_of_its_parents(path, version, tmp_path):
    data = kept.gyre()
    tree = xr.DataTree.from_dict(
        {"/": data.drop_vars(["U", "V"]), path: data[["U", "V"]].drop_vars(data.coords)}
    )
    for store in (tmp_path / "run.zarr", f"memory://{tmp_path.name}/run.zarr"):
        tree.to_zarr(store, zarr_format=version)
        kept.assert_same_flow(open_flow(f"{store}/{path}"))


def test_one_file_of_another_region_among_many_is_refused(tmp_path):
    odd = 2
    data = plain_flow(40).drop_vars(["x", "y"])
    lon, lat = np.meshgrid(0.1 * np.arange(12), 30 + 0.1 * np.arange(8))
    for day in range(40):
        coords = {
            "lon": (DIMS[1:], lon + 5 * (day == odd), {"units": "degrees_east"}),
            "lat": (DIMS[1:], lat, {"units": "degrees_north"}),
        }
        data.isel(time=[day]).assign_coords(coords).to_netcdf(
            tmp_path / f"day{day}.nc", format="NETCDF3_64BIT"
        )
    with pytest.raises(InputError, match=f"day{odd}.nc are on different grids"):
        open_flow(tmp_path)


def test_one_restart_among_many_that_repeats_a_time_with_other_values_is_named(tmp_path):
    data = plain_flow(40)
    for number in range(13):
        piece = data.isel(time=slice(3 * number, 3 * number + 4)).copy(deep=True)
        piece.u[0] *= -1 if number == 2 else 1
        piece.to_netcdf(tmp_path / f"part{number:02d}.nc", format="NETCDF3_64BIT")
    assert any(
        "with other values" in warning and "part02" in warning for warning in open_flow(tmp_path).warnings
    )
