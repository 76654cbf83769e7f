"""Time scoring by region and season against a plain run, and the library of terms against one closure.

    python benchmarks/scoring.py [--folder FOLDER] [--rounds N] [--only regions|library] [SOURCE]

Whole processes run in turn, with no report. A figure is the least processor time of the rounds. SOURCE must be on a
Cartesian grid and have a calendar. The default has the paper's size, and ten years of snapshots.
"""

import argparse
import os
import shutil
import subprocess
import sys
import tempfile
from pathlib import Path

import numpy as np
import zarr

import coarsegrain

HERE = Path(__file__).parent
RUN = """
import sys, coarsegrain
coarsegrain.diagnose(sys.argv[1], out=sys.argv[2], viscosity=100, report=False, progress=False, workers=1, **{!r})
"""


def seconds(source, settings):
    with tempfile.TemporaryDirectory() as out:
        before = os.times()
        subprocess.run([sys.executable, "-W", "ignore", "-c", RUN.format(settings), source, out], check=True)
        return sum(os.times()[2:4]) - sum(before[2:4])


def twenty_windows(source):
    """Each is a third as wide and as high as the grid, so they overlap."""
    ny, nx = coarsegrain.open(source).grid.shape
    corners = np.random.default_rng(0).random((20, 2)) * 2 / 3 * (nx, ny)
    return {
        f"region {at}": f"i={i}:{i + nx // 3},j={j}:{j + ny // 3}"
        for at, (i, j) in enumerate(corners.astype(int))
    }


def dated_input(folder):
    """The benchmarks' input with a calendar. Its chunks are hard links, so it costs no disk."""
    path, partial = folder / "dated.zarr", folder / "partial-dated.zarr"
    if not path.exists():
        subprocess.run([sys.executable, HERE / "inputs.py", folder, "paper.zarr"], check=True)
        shutil.rmtree(partial, ignore_errors=True)
        shutil.copytree(
            folder / "paper.zarr",
            partial,
            copy_function=lambda a, b: (shutil.copy if a.endswith("json") else os.link)(a, b),
        )
        zarr.open_array(partial / "time", mode="r+").attrs["units"] = "seconds since 2000-01-01"
        zarr.consolidate_metadata(partial)
        partial.rename(path)
    return path


if __name__ == "__main__":
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter
    )
    parser.add_argument("source", nargs="?")
    parser.add_argument("--folder", type=Path, default=HERE / ".data")
    parser.add_argument("--rounds", type=int, default=3)
    parser.add_argument("--only", choices=("regions", "library"))
    arguments = parser.parse_args()
    source = arguments.source or dated_input(arguments.folder)
    filtered = {"scheme": "filtered", "closure": "mom6_zb20", "time": "0:60"}
    cases = {
        "regions": (1.25, {}, {"score_regions": twenty_windows(source), "score_seasons": True}),
        "library": (4, filtered, filtered | {"closure": "library"}),
    }
    missed = False
    for name in [arguments.only] if arguments.only else cases:
        bar, *both = cases[name]
        seconds(source, both[1] | {"time": "0:9", "factors": 12})  # compiles
        plain, more = np.min(
            [[seconds(source, one) for one in both] for _ in range(arguments.rounds)], axis=0
        )
        print(f"{name}: {more / plain:.2f} (bar {bar}; {more:.1f} s and {plain:.1f} s)", flush=True)
        missed |= more > bar * plain
    sys.exit(int(missed))
