"""The time of `coarsegrain eddies --parts geometry`, against only reading its input with xarray and Dask.

    python benchmarks/eddy_geometry.py [--size 512] [--levels 3] [--snapshots 120]

Both are whole processes on all cores, timed in turn on a warm page cache. The input is u, v and temperature
on a C-grid, in float32: once as uncompressed NetCDF, which is the quickest to read, and once as Zarr.
"""

import argparse
import resource
import statistics
import subprocess
import sys
import tempfile
import time
import warnings
from pathlib import Path

import dask.array as da
import numpy as np
import xarray as xr

LIMIT = 2.0
ROUNDS = 3
SPACING = 5e3
READ = """
import sys, xarray
data = xarray.open_dataset(sys.argv[1], chunks={"time": 8}, engine=sys.argv[2])
data.sum(skipna=False).compute()
"""


def made_up(size, levels, snapshots):
    random = da.random.default_rng(0)

    def noise():
        return random.random((snapshots, levels, size, size), np.float32, chunks=(1, 1, size, size))

    centres, depth = SPACING * (np.arange(size) + 0.5), 100.0 * (np.arange(levels) + 0.5)
    mean = (20 - 0.01 * depth[:, None, None] - 2e-6 * centres[:, None]).astype(np.float32)
    coords = {
        "time": ("time", np.arange(snapshots) * 1.0, {"units": "days since 2000-01-01"}),
        "Z": ("Z", -depth, {"units": "m", "positive": "up"}),
        **{name: (name, centres, {"units": "m"}) for name in ("XC", "YC")},
        **{name: (name, centres - SPACING / 2, {"units": "m"}) for name in ("XG", "YG")},
    }
    variables = {
        "U": (("time", "Z", "YC", "XG"), noise() - 0.5, {"units": "m s-1"}),
        "V": (("time", "Z", "YG", "XC"), noise() - 0.5, {"units": "m s-1"}),
        "T": (("time", "Z", "YC", "XC"), mean + noise(), {"units": "degC"}),
    }
    return xr.Dataset(variables, coords, {"source": "MITgcm"})


def seconds(*arguments):
    """On the clock, and of processor time."""

    def now():
        return np.array([time.perf_counter(), sum(resource.getrusage(resource.RUSAGE_CHILDREN)[:2])])

    start = now()
    done = subprocess.run([sys.executable, *map(str, arguments)], capture_output=True, text=True)
    if done.returncode:
        sys.exit(done.stderr)
    return now() - start


def compare(source, engine, out):
    flags = ["--parts", "geometry", "--level", "all", "--thermal-expansion", "2e-4", "--f0", "1e-4"]
    geometry = ["-m", "coarsegrain", "eddies", source, "--out", out, "--overwrite", "--no-report", *flags]
    rounds = [(*seconds("-c", READ, source, engine), *seconds(*geometry)) for _ in range(ROUNDS + 1)]
    read, read_cpu, ours, our_cpu = map(
        statistics.median, zip(*rounds[1:], strict=True)
    )  # the first compiles
    if not (xr.open_zarr(out / "eddies.zarr", group="geometry")["lambda_peak"] > 0).all():
        sys.exit("The geometry lacks its potential energy, so the time means nothing.")
    print(
        f"{engine:8s} reading {read:5.2f} s   geometry {ours:5.2f} s   ratio {ours / read:.2f} "
        f"(limit {LIMIT:g})   in processor time {our_cpu / read_cpu:.2f}"
    )
    return ours / read


def main():
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    for name, default in (("size", 512), ("levels", 3), ("snapshots", 120)):
        parser.add_argument(f"--{name}", type=int, default=default)
    options = parser.parse_args()
    data = made_up(options.size, options.levels, options.snapshots)
    print(f"{data.U.shape} in time, level, y and x: {data.nbytes / 1e9:.2f} GB")
    warnings.filterwarnings("ignore", "Consolidated metadata")
    ratios = []
    for engine, name, write in (("netcdf4", "in.nc", data.to_netcdf), ("zarr", "in.zarr", data.to_zarr)):
        with tempfile.TemporaryDirectory() as folder:
            write(Path(folder, name))
            ratios.append(compare(Path(folder, name), engine, Path(folder, "out")))
    return int(max(ratios) > LIMIT)


if __name__ == "__main__":
    sys.exit(main())
