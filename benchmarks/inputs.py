"""Make the benchmarks' input, once, from the gyre model's own flow.

    python benchmarks/inputs.py FOLDER CASE

The demo basin is mirrored out to the size wanted, and its snapshots and layers are used in turn. The values keep
all their float32 digits, so they compress as badly as real output.
"""

import os
import shutil
import sys
import warnings
from pathlib import Path

import dask.array as da
import numpy as np
import xarray as xr
import zarr

import coarsegrain

SIDE, SNAPSHOTS, CHUNK, SPACING = 512, 371, 8, 7500.0
DIMS = {"U": ("time", "YC", "XG"), "V": ("time", "YG", "XC")}


def mirrored(faces, shape):
    """From (y, x + 1) faces across x. Walls have no flow, so a mirror image continues the flow smoothly."""
    wide = np.pad(faces, ((0, 0), (0, shape[1])), mode="reflect", reflect_type="odd")[:, : shape[1]]
    return np.pad(wide, ((0, shape[0]), (0, 0)), mode="symmetric")[: shape[0]]


def flow(folder, shape=(SIDE, SIDE), snapshots=SNAPSHOTS):
    coarsegrain.simulate("demo", folder / "gyre.zarr")
    gyre = zarr.open_group(folder / "gyre.zarr", mode="r")
    count, layers = gyre["u"].shape[:2]

    def snapshot(name, block_id):
        time = block_id[0]
        faces = gyre[name][time % count, time // count % layers]
        return (mirrored(faces, shape) if name == "u" else mirrored(faces.T, shape[::-1]).T)[None]

    coords = {"time": ("time", 864e3 * np.arange(snapshots), {"units": "seconds"})}
    for axis, size in zip("YX", shape, strict=True):
        coords[f"{axis}C"] = (f"{axis}C", SPACING * (np.arange(size) + 0.5), {"units": "m", "axis": axis})
        attrs = {"units": "m", "axis": axis, "c_grid_axis_shift": -0.5}
        coords[f"{axis}G"] = (f"{axis}G", SPACING * np.arange(size), attrs)
    chunks = ((1,) * snapshots, *shape)
    meta = np.empty((0, 0, 0), "f4")
    arrays = {name: da.map_blocks(snapshot, name.lower(), chunks=chunks, meta=meta) for name in DIMS}
    return xr.Dataset({name: (DIMS[name], arrays[name], {"units": "m s-1"}) for name in DIMS}, coords)


def to_zarr(data, path, chunks):
    sizes = dict(zip(("time", "YC", "XC", "YG", "XG"), (*chunks, *chunks[1:]), strict=True))
    data.drop_encoding().chunk(sizes).to_zarr(path)


def ten_times(source, path):
    """Hard links to the same chunks, so that it costs no disk."""
    shutil.copytree(
        source, path, copy_function=lambda a, b: shutil.copy(a, b) if a.endswith("json") else os.link(a, b)
    )
    group, count = zarr.open_group(path, use_consolidated=False), 10 * SNAPSHOTS
    shutil.rmtree(path / "time/c")
    for name in ("time", *DIMS):
        group[name].resize((count, *group[name].shape[1:]))
    group["time"][:] = 864e3 * np.arange(count)
    for name in DIMS:
        whole = SNAPSHOTS // CHUNK
        shutil.rmtree(path / f"{name}/c/{whole}")
        for chunk in range(whole, -(-count // CHUNK)):
            shutil.copytree(
                path / f"{name}/c/{chunk % whole}", path / f"{name}/c/{chunk}", copy_function=os.link
            )
    zarr.consolidate_metadata(path)


def to_mds(data, path):
    def write(name, values, step=None):
        values = np.asarray(values, ">f4")
        values.tofile(path / f"{name}.data")
        sizes = ",\n".join(f" {size}, 1, {size}" for size in values.shape[::-1])
        meta = f" nDims = [ {values.ndim} ];\n dimList = [\n{sizes}\n ];\n"
        meta += " dataprec = [ 'float32' ];\n nrecords = [ 1 ];\n"
        (path / f"{name}.meta").write_text(
            meta + ("" if step is None else f" timeStepNumber = [ {step} ];\n")
        )

    path.mkdir()
    ones = np.ones((SIDE, SIDE))
    for name in ("XC", "XG", "YC", "YG"):
        write(name, ones * (data[name].values if "X" in name else data[name].values[:, None]))
    for name in ("DXC", "DYC", "DXG", "DYG", "RAC"):
        write(name, ones * SPACING ** (1 + (name == "RAC")))
    write("hFacC", ones[None])
    write("RC", [[[-125.0]]])
    write("DRF", [[[250.0]]])
    (path / "data").write_text(
        " &PARM01\n &\n &PARM03\n deltaT=1200.,\n &\n &PARM04\n usingCartesianGrid=.TRUE.,\n &\n"
    )
    for name in DIMS:
        for time, values in enumerate(data[name].values):
            write(f"{name}.{720 * time:010d}", values[None], 720 * time)


def make(folder, case):
    path, partial = folder / case, folder / f"partial-{case}"
    if path.exists():
        return path
    shutil.rmtree(partial, ignore_errors=True)
    if case == "paper.zarr":
        to_zarr(flow(folder), partial, (CHUNK, SIDE, SIDE))
    elif case == "large.zarr":
        to_zarr(flow(folder, (3240, 4320), 30), partial, (1, 3240, 4320))
    elif case == "long.zarr":
        ten_times(make(folder, "paper.zarr"), partial)
    else:
        data = xr.open_zarr(make(folder, "paper.zarr"), decode_timedelta=False).drop_encoding().load()
        if case == "paper.nc":
            encoding = {"zlib": True, "complevel": 1, "shuffle": True, "chunksizes": (1, SIDE, SIDE)}
            data.to_netcdf(partial, engine="netcdf4", encoding=dict.fromkeys(DIMS, encoding))
        elif case == "mds":
            to_mds(data, partial)
        else:
            to_zarr(data, partial, {"columns.zarr": (SNAPSHOTS, 32, 32), "tiles.zarr": (CHUNK, 64, 64)}[case])
    return partial.rename(path)


if __name__ == "__main__":
    warnings.filterwarnings("ignore", "Consolidated metadata")
    Path(sys.argv[1]).mkdir(parents=True, exist_ok=True)
    make(Path(sys.argv[1]), sys.argv[2])
