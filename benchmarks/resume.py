"""Run one level of 4320 × 3240 with --transfers, kill it and resume it, and compare with what `inspect` foresaw.

    python benchmarks/resume.py [--snapshots 12] [--folder FOLDER]

It needs about 35 GB of disk, which it frees. The flow repeats every 360 cells, so the maps must repeat too,
whichever side of the kill each tile was computed on.
"""

import argparse
import json
import os
import subprocess
import sys
import tempfile
import time
from contextlib import suppress
from pathlib import Path

import dask.array as da
import numpy as np
import xarray as xr

SHAPE, PERIOD, SPACING = (3240, 4320), 360, 2e3
COMMAND = str(Path(sys.executable).with_name("coarsegrain"))
TOLERANCE = 4 / 3  # of what is foreseen


def write_input(path, snapshots):
    k = np.hypot(*np.meshgrid(*[np.fft.fftfreq(PERIOD)] * 2))
    noise = np.fft.fft2(np.random.default_rng(0).normal(size=(snapshots, PERIOD, PERIOD)))
    psi = np.fft.ifft2(noise / (1 + (k / 0.03) ** 4)).real
    u, v = psi - np.roll(psi, -1, 1), np.roll(psi, -1, 2) - psi
    coords = {"time": ("time", 86400.0 * np.arange(snapshots), {"units": "seconds"})}
    for axis, size in zip("YX", SHAPE, strict=True):
        attrs = {"units": "m", "axis": axis}
        coords[f"{axis}C"] = (f"{axis}C", SPACING * (np.arange(size) + 0.5), attrs)
        coords[f"{axis}G"] = (f"{axis}G", SPACING * np.arange(size), attrs | {"c_grid_axis_shift": -0.5})

    def repeated(patch):
        small = da.from_array((0.2 * patch / u.std()).astype("f4"), (1, -1, -1))
        return small.map_blocks(np.tile, (1, *np.floor_divide(SHAPE, PERIOD)), chunks=(1, *SHAPE), dtype="f4")

    speed = {"units": "m s-1"}
    fields = {
        "U": (("time", "YC", "XG"), repeated(u), speed),
        "V": (("time", "YG", "XC"), repeated(v), speed),
    }
    xr.Dataset(fields, coords).to_zarr(path, zarr_format=2)


def watch(command, out, is_time_to_kill):
    """The largest memory and scratch of a run, in bytes, and its processor time."""
    process, scratch = subprocess.Popen(command, stdout=subprocess.DEVNULL), 0
    while not (ended := os.wait4(process.pid, os.WNOHANG))[0]:
        with suppress(FileNotFoundError):
            files = list(out.glob(".coarsegrain/*/values/*"))
            scratch = max(scratch, sum(file.stat().st_size for file in files))
            if is_time_to_kill([file.name for file in files]):
                os.kill(process.pid, 9)
        time.sleep(0.2)
    process.returncode = os.waitstatus_to_exitcode(ended[1])
    return process.returncode, 1024 * ended[2].ru_maxrss, scratch, ended[2].ru_utime + ended[2].ru_stime


def main():
    parser = argparse.ArgumentParser()
    parser.add_argument("--snapshots", type=int, default=12)
    parser.add_argument("--folder", type=Path)
    options = parser.parse_args()
    with tempfile.TemporaryDirectory(dir=options.folder) as folder:
        source, out = Path(folder, "input.zarr"), Path(folder, "out")
        write_input(source, options.snapshots)
        flags = [source, "--transfers", "--viscosity", "20", "--workers", "1"]
        cost = json.loads(subprocess.check_output([COMMAND, "inspect", *flags, "--json"]))["cost"]
        run = [COMMAND, "run", *flags, "--no-report", "--out", out]
        killed = watch(
            run, out, lambda names: sum(name.endswith(".spectral") for name in names) >= cost["tiles"] / 2
        )
        resumed = watch(run, out, lambda names: False)
        if (killed[0], resumed[0]) != (-9, 0):
            sys.exit(f"The runs ended with {killed[0]} and {resumed[0]}.")
        slope = xr.open_zarr(out / "maps.zarr", group="centered/sw_ws/n4").slope[0, 0].values
        patches = slope.reshape(-1, PERIOD // 4, SHAPE[1] // PERIOD, PERIOD // 4)[1:-1, :, 1:-1]
        gap = np.abs(patches - patches[:1, :, :1]).max() / np.abs(patches).max()
        files = sum(len(names) for *_, names in os.walk(out))

    memory, scratch = max(killed[1], resumed[1]), max(killed[2], resumed[2])
    print(f"Memory  {memory / 1e6:.0f} MB, foreseen {cost['memory_per_worker'] / 1e6:.0f} MB")
    print(f"Scratch {scratch / 1e9:.1f} GB, foreseen {cost['scratch_bytes'] / 1e9:.1f} GB")
    print(
        f"Time    {killed[3]:.0f} s + {resumed[3]:.0f} s of processor, foreseen {cost['core_seconds']:.0f} s"
    )
    print(f"Files   {files}, foreseen {cost['output_files']}")
    print(f"The slopes at n = 4 repeat to {gap:.0e}")
    return not (
        gap < 1e-9
        and memory < TOLERANCE * cost["memory_per_worker"]
        and scratch < TOLERANCE * cost["scratch_bytes"]
    )


if __name__ == "__main__":
    raise SystemExit(main())
