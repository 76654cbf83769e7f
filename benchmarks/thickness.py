"""Time the scheme `filtered` with thickness weighting against the same without, in processor time.

    python benchmarks/thickness.py [--rounds N]

The input is one isopycnal layer of 512² cells in MOM6's layout, which vanishes over a tenth of a closed basin. That is
the most expensive case. The factors are 4, 6, 9 and 12, with `mom6_zb20`. The difference between a long run and a
short one gives the time of a snapshot, with reading and statistics.
"""

import argparse
import statistics
import subprocess
import sys
import tempfile
import time
import warnings
from pathlib import Path

import numpy as np
import xarray as xr

import coarsegrain

SIDE, SPACING, SHORT, LONG = 512, 7500.0, 4, 20
SETTINGS = dict(scheme="filtered", factors=(4, 6, 9, 12), closure="mom6_zb20", workers=1, progress=False)


def make_input(path):
    rng, k = np.random.default_rng(0), np.hypot(np.fft.fftfreq(SIDE)[:, None], np.fft.rfftfreq(SIDE))
    noise = np.fft.irfft2(np.fft.rfft2(rng.standard_normal((LONG, 1, SIDE, SIDE))) / (1 + (25 * k) ** 2) ** 2)
    noise /= noise.std()
    psi = 4e3 * np.pad(noise[..., 1:, 1:], ((0, 0), (0, 0), (1, 1), (1, 1)))
    fields = {
        "u": (("yh", "xq"), -np.diff(psi, axis=2) / SPACING, "m s-1"),
        "v": (("yq", "xh"), np.diff(psi, axis=3) / SPACING, "m s-1"),
        "h": (("yh", "xh"), np.maximum(1e3 * np.linspace(-0.1, 0.9, SIDE) + 30 * noise, 1e-10), "m"),
    }
    coords = {
        "Time": ("Time", 10.0 * np.arange(LONG), {"units": "days"}),
        "zl": ("zl", [1036.0], {"units": "kg m-3"}),
    }
    for axis in "xy":
        coords[f"{axis}q"] = (f"{axis}q", SPACING * np.arange(SIDE + 1), {"units": "m"})
        coords[f"{axis}h"] = (f"{axis}h", SPACING * (np.arange(SIDE) + 0.5), {"units": "m"})
    variables = {
        name: (("Time", "zl", *dims), values.astype("f4"), {"units": units})
        for name, (dims, values, units) in fields.items()
    }
    xr.Dataset(variables, coords).to_netcdf(path)


def per_snapshot(path, weighting):
    seconds = []
    for count in (SHORT, LONG):
        start = time.process_time()
        coarsegrain.diagnose(path, weighting=weighting, time=f"0:{count}", **SETTINGS)
        seconds.append(time.process_time() - start)
    return (seconds[1] - seconds[0]) / (LONG - SHORT)


def megabytes(path):
    script = (
        f"import coarsegrain, resource, sys; coarsegrain.diagnose(sys.argv[1], weighting='thickness', **{SETTINGS});"
        "print(resource.getrusage(resource.RUSAGE_SELF).ru_maxrss)"
    )
    # Through a shell, since a child's peak would otherwise start from this process's.
    command = ["sh", "-c", '"$@"; exit $?', "sh", sys.executable, "-W", "ignore", "-c", script, path]
    return int(subprocess.check_output(command)) * (1e-6 if sys.platform == "darwin" else 1024e-6)


def main(path, rounds):
    make_input(path)
    for weighting in ("area", "thickness"):  # so that no round pays for compiling
        coarsegrain.diagnose(path, weighting=weighting, time="0:3", **SETTINGS)
    times = [(per_snapshot(path, "area"), per_snapshot(path, "thickness")) for _ in range(rounds)]
    plain, weighted = map(statistics.median, zip(*times, strict=True))
    print(
        f"Weighted over unweighted   {weighted / plain:6.2f}   bar 2      {weighted:.3f} s and {plain:.3f} s"
    )
    print(f"Peak memory, MB            {megabytes(path):6.0f}   bar 1000")


if __name__ == "__main__":
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter
    )
    parser.add_argument("--rounds", type=int, default=7)
    warnings.simplefilter("ignore")
    with tempfile.TemporaryDirectory() as temporary:
        main(Path(temporary) / "layer.nc", parser.parse_args().rounds)
