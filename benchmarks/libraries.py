"""What a library would add to a whole run, in place of each part of our own that is kept for its speed.

    python benchmarks/libraries.py [--whole SECONDS] [zarr] [writer] [numba]

A part stays only if the library would add over 15 %. The whole run is the default one, on 512² cells and 371
snapshots with two workers; `--whole` gives its processor time, which is otherwise measured. Reading is timed on
a few snapshots and scaled to the record. Numba's costs are fixed, so they are set against a run on the sample that
comes with the project.
"""

import argparse
import os
import resource
import shutil
import statistics
import subprocess
import sys
import tempfile
import time
import warnings
from functools import partial
from pathlib import Path
from unittest import mock

import numpy as np
import xarray as xr
import zarr
from scipy.ndimage import gaussian_filter
from zarr.core.group import GroupMetadata
from zarr.core.metadata import ArrayV3Metadata
from zarr.storage import LocalStore

import coarsegrain
from coarsegrain.io import store
from coarsegrain.io.formats.zarrstore import open_zarr
from coarsegrain.io.location import Location

SIDE, SNAPSHOTS, CHUNK, SAMPLE, SPACING = 512, 371, 8, 32, 7500.0
TO_RECORD = 2 * SNAPSHOTS / SAMPLE  # from one component of the sample


def sample():
    """Smooth noise, whose float32 digits compress as badly as real output's."""
    noise = np.random.default_rng(0).standard_normal((2, SAMPLE, SIDE, SIDE), np.float32)
    fields = gaussian_filter(noise, (0, 0, 2, 2))
    coords = {"time": ("time", 864e3 * np.arange(SAMPLE), {"units": "seconds"})}
    for axis in "YX":
        coords[f"{axis}C"] = (f"{axis}C", SPACING * (np.arange(SIDE) + 0.5), {"units": "m", "axis": axis})
        attrs = {"units": "m", "axis": axis, "c_grid_axis_shift": -0.5}
        coords[f"{axis}G"] = (f"{axis}G", SPACING * np.arange(SIDE), attrs)
    dims = {"U": ("time", "YC", "XG"), "V": ("time", "YG", "XC")}
    return xr.Dataset(
        {n: (dims[n], f, {"units": "m s-1"}) for n, f in zip(dims, fields, strict=True)}, coords
    )


def as_zarr(data, path, chunks):
    data.to_zarr(path, mode="w", consolidated=False, encoding={name: {"chunks": chunks} for name in data})
    return path


def whole_run(data, folder):
    """Processor time. The record repeats the sample's chunks, as hard links."""
    path = as_zarr(data, folder / "whole.zarr", (CHUNK, SIDE, SIDE))
    group = zarr.open_group(path)
    for name in ("U", "V", "time"):
        group[name].resize((SNAPSHOTS, *group[name].shape[1:]))
    group["time"][:] = 864e3 * np.arange(SNAPSHOTS)
    for name in data:
        for number in range(SAMPLE // CHUNK, -(-SNAPSHOTS // CHUNK)):
            chunks = path / name / "c"
            shutil.copytree(
                chunks / str(number % (SAMPLE // CHUNK)), chunks / str(number), copy_function=os.link
            )
    command = [sys.executable, "-m", "coarsegrain", "run", path, "--viscosity", "100", "--no-report"]
    small = ["--time", "0:9", "--region", "i=0:60,j=0:60"]
    subprocess.run([*command, *small, "--out", folder / "compiles"], check=True, capture_output=True)
    before = sum(resource.getrusage(resource.RUSAGE_CHILDREN)[:2])
    subprocess.run([*command, "--workers", "2", "--out", folder / "whole"], check=True, capture_output=True)
    return sum(resource.getrusage(resource.RUSAGE_CHILDREN)[:2]) - before


def in_turn(*jobs, rounds=5):
    def seconds(job):
        start = time.process_time()
        job()
        return time.process_time() - start

    times = [[seconds(job) for job in jobs] for _ in range(rounds)]
    return [statistics.median(column) for column in zip(*times, strict=True)]


def reading(read):
    """A job that reads the sample, a block of snapshots at a time."""
    blocks = [(slice(t, t + CHUNK), slice(0, SIDE), slice(0, SIDE)) for t in range(0, SAMPLE, CHUNK)]
    return lambda: [read(index).shape for index in blocks]


def show(job, ours, theirs, whole, scale=1.0):
    ours, theirs = ours * scale, theirs * scale
    print(f"{job:<52} {ours:>7.2f} s {theirs:>7.2f} s {(theirs - ours) / whole:>+8.0%}", flush=True)


def zarr_chunks(data, folder, whole):
    """Our decoder is timed on large chunks too, where it is not used, to show where the line belongs."""
    for side in (64, 128, SIDE):
        chunks = (CHUNK, side, side)
        path = as_zarr(data[["U"]], folder / "chunks.zarr", chunks)
        with mock.patch("coarsegrain.io.formats.zarrstore.SMALL_CHUNK", np.inf):
            ours = open_zarr(Location.of(path)).variables["U"].stored
        theirs = zarr.open_array(path / "U")
        times = in_turn(reading(ours.read), reading(theirs.__getitem__))
        show(f"Zarr chunks of {' × '.join(map(str, chunks))}", *times, whole, TO_RECORD)


def create_with_zarr(location, groups):
    """By the library's quickest way."""
    nodes = {
        path: (GroupMetadata if node["node_type"] == "group" else ArrayV3Metadata).from_dict(node)
        for path, node in store._nodes(groups).items()
    }
    made = dict(zarr.create_hierarchy(store=LocalStore(location.url), nodes=nodes, overwrite=True))
    for path, group in groups.items():
        for name, new in {**group.coords, **group.variables}.items():
            if new.values is not None:
                made[f"{path}/{name}"][...] = new.values
    zarr.consolidate_metadata(location.url)


def write_with_zarr(location, start, values):
    values = values.reshape((1,) * (len(start) - values.ndim) + values.shape)
    index = tuple(slice(at, at + size) for at, size in zip(start, values.shape, strict=True))
    zarr.open_array(location.url, mode="r+", zarr_format=3)[index] = values


def writer(data, folder, whole):
    """Replays what a run writes, which does not depend on the length of the record."""
    with (
        mock.patch.object(store, "create", wraps=store.create) as creates,
        mock.patch.object(store, "write", wraps=store.write) as writes,
    ):
        coarsegrain.diagnose(
            data.isel(time=slice(CHUNK)), viscosity=100, progress=False, out=folder / "result"
        )

    def replay(create, write):
        for function, calls in ((create, creates), (write, writes)):
            for (location, *arguments), _ in calls.call_args_list:
                function(location, *arguments)

    times = in_turn(
        partial(replay, store.create, store.write),
        partial(replay, create_with_zarr, write_with_zarr),
        rounds=1,
    )
    show("Writing the stores", *times, whole)


def numba_settings(_data, folder, _whole):
    """Whole runs without each use of Numba's private names in `jit.py`."""

    def seconds(change, cache):
        script = (
            f"from coarsegrain import cli, jit; from numba.core.caching import Cache; {change}; cli.main()"
        )
        flags = ["run", Path(__file__).parents[1] / "catalogs/gyre.yaml", "--no-report", "--overwrite"]
        before = sum(resource.getrusage(resource.RUSAGE_CHILDREN)[:2])
        subprocess.run(
            [sys.executable, "-c", script, *flags, "--out", folder / "sample"],
            env=os.environ | {"NUMBA_CACHE_DIR": str(folder / cache), "OPENBLAS_NUM_THREADS": "1"},
            check=True,
            capture_output=True,
        )
        return sum(resource.getrusage(resource.RUSAGE_CHILDREN)[:2]) - before

    plain = "del jit._OPTIONS['pipeline_class']; jit.kernel = jit.allocating"
    ours = seconds("pass", "ours")
    show("A first run, with checks of overlap and references", ours, seconds(plain, "plain"), ours)
    changes = "pass", "jit._OptionalCache.load_overload = Cache.load_overload"
    rounds = [[seconds(change, "ours") for change in changes] for _ in range(5)]
    ours, theirs = np.median(rounds, axis=0)
    show("A later run, which sets up the compiler", ours, theirs, ours)


PARTS = {"zarr": zarr_chunks, "writer": writer, "numba": numba_settings}

if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("parts", nargs="*", metavar="PART", help=", ".join(PARTS))
    parser.add_argument("--whole", type=float, metavar="SECONDS")
    options = parser.parse_args()
    warnings.simplefilter("ignore")
    with tempfile.TemporaryDirectory() as scratch:
        data = sample()
        whole = options.whole or whole_run(data, Path(scratch))
        print(f"{f'A whole run takes {whole:.1f} s':<52} {'Ours':>9} {'Library':>9} {'It adds':>8}")
        for name in options.parts or PARTS:
            PARTS[name](data, Path(scratch), whole)
