"""Time whole processes side by side, and print the ratios.

    python benchmarks/run.py [--folder FOLDER] [PART ...]

The input is made once, in FOLDER, and takes about 8 GB. Processes that are compared run in turn, with a warm
page cache and compiled kernels, and a figure from several rounds is their median.
"""

import argparse
import compileall
import importlib.util
import json
import os
import shutil
import statistics
import subprocess
import sys
import time
from pathlib import Path
from typing import NamedTuple

HERE = Path(__file__).parent
FIRST_RELEASE = "092c328"
COMMAND = [str(Path(sys.executable).with_name("coarsegrain"))]


class Usage(NamedTuple):
    seconds: float
    megabytes: float
    processor_seconds: float


def measure(command):
    shutil.rmtree(OUT, ignore_errors=True)
    with open(FOLDER / "log", "w+") as log:
        start = time.perf_counter()
        process = subprocess.Popen(command, stdout=log, stderr=log)
        _, status, usage = os.wait4(process.pid, 0)
        seconds, process.returncode = time.perf_counter() - start, status
        if status:
            log.seek(0)
            sys.exit(f"{command} failed:\n{log.read()}")
    megabytes = usage.ru_maxrss * (1e-6 if sys.platform == "darwin" else 1024e-6)
    return Usage(seconds, megabytes, usage.ru_utime + usage.ru_stime)


def in_turn(*commands, rounds=3):
    usages = [[measure(command) for command in commands] for _ in range(rounds)]
    return [Usage(*map(statistics.median, zip(*column, strict=True))) for column in zip(*usages, strict=True)]


def script(name, *arguments):
    return [sys.executable, HERE / name, *arguments]


def data(case):
    subprocess.run(script("inputs.py", FOLDER, case), check=True)
    return FOLDER / case


def ours(case, *flags):
    command = [*COMMAND, "run", data(case), "--viscosity", "100", "--no-report", "--out", OUT, *flags]
    measure([*command, "--time", "0:9", "--region", "i=0:60,j=0:60"])  # compiles
    return command


def show(figure, value, bar, detail=""):
    print(f"{figure:<46} {value:>7.4g}   {bar:<22} {detail}", flush=True)


def over_floor(label, case, bar="", rounds=1):
    floor, run = in_turn(script("floor.py", data(case)), ours(case), rounds=rounds)
    detail = f"{run.seconds:.1f} s and {floor.seconds:.1f} s; {run.megabytes:.0f} MB"
    show(label, run.seconds / floor.seconds, bar, detail)
    return run


def speed():
    run = over_floor("Our time over the floor's", "paper.zarr", "bar 2.5, aim 1.5", rounds=5)
    show("Peak memory, MB", run.megabytes, "bar 600, aim 500")
    show("--help, s", in_turn([*COMMAND, "--help"], rounds=5)[0].seconds, "bar 0.3")


def cold():
    """The README's first command with nothing compiled, over its second run."""
    cache, catalog = FOLDER / "kernels", HERE.parent / "catalogs/gyre.yaml"
    flags = ["--scheme", "all", "--factors", "2-8", "--margin", "60km", "--out", OUT]
    command = ["env", f"NUMBA_CACHE_DIR={cache}", *COMMAND, "run", catalog, *flags]
    forget = ["rm", "-rf", cache]
    _, first, second = (usage.processor_seconds for usage in in_turn(forget, command, command, rounds=5))
    show(
        "First run over second, processor time",
        first / second,
        "bar 2, aim 1.2",
        f"{first:.0f} s and {second:.0f} s",
    )


def tests():
    usage = measure(["make", "--directory", HERE.parent, "test", f"VENV={sys.prefix}"])
    show("make test, minutes", usage.seconds / 60, "bar 6")


def release():
    """Against another checkout, which by default is that of the first release."""
    checkout = AGAINST or FOLDER / FIRST_RELEASE
    if not checkout.exists():
        archive = FOLDER / "release.tar"
        subprocess.run(
            ["git", "archive", "--output", archive.resolve(), FIRST_RELEASE], cwd=HERE.parent, check=True
        )
        shutil.unpack_archive(archive, checkout)
    run = ours("paper.zarr")
    other = ["env", f"PYTHONPATH={checkout.resolve()}", *run]
    compileall.compile_dir(checkout / "coarsegrain", quiet=1)
    measure([*other, "--time", "0:9", "--region", "i=0:60,j=0:60"])  # compiles
    then, now = in_turn(other, run, rounds=9)
    detail = (
        f"{now.seconds:.1f} s and {then.seconds:.1f} s; {now.megabytes:.0f} MB and {then.megabytes:.0f} MB"
    )
    show("Our time over the other checkout's", now.seconds / then.seconds, "bar 1.0", detail)


def baseline():
    import numpy as np
    import xarray as xr

    theirs = FOLDER / "baseline.zarr"
    slow, run = in_turn(script("baseline.py", data("paper.zarr"), theirs), ours("paper.zarr"))
    detail = f"{slow.seconds:.0f} s and {run.seconds:.1f} s; baseline {slow.megabytes:.0f} MB"
    show("Baseline's time over ours", slow.seconds / run.seconds, "", detail)
    gaps = []
    for n in range(2, 13):
        stores = (
            xr.open_zarr(OUT / f"{name}.zarr", group=f"centered/sw_ws/n{n}") for name in ("maps", "reynolds")
        )
        found = np.concatenate([store.correlation.values[:, 0] for store in stores])
        gaps.append(
            np.nanmax(abs(found - xr.open_zarr(theirs, group=f"n{n}", consolidated=False).correlation.values))
        )
    show("Largest gap between their correlations", max(gaps), "")
    if not max(gaps) < 1e-6:
        sys.exit("The baseline does not give our numbers.")


def workers():
    lines = subprocess.check_output(
        script("pass_alone.py", data("paper.zarr"), FOLDER), text=True
    ).splitlines()
    one, two = map(statistics.median, zip(*(map(float, line.split()) for line in lines), strict=True))
    show("Two workers over one, pass alone", one / two, "bar 1.7, aim 1.9", f"{one:.1f} s and {two:.1f} s")


def memory():
    short, long = in_turn(ours("paper.zarr"), ours("long.zarr"), rounds=1)
    detail = f"{long.megabytes:.0f} MB and {short.megabytes:.0f} MB; {long.seconds:.0f} s"
    show("Memory at ten times the snapshots", long.megabytes / short.megabytes, "bar 1.2, aim 1.0", detail)


def formats():
    over_floor("NetCDF-4, deflated: over its floor", "paper.nc")
    over_floor("MDS: over its floor", "mds")
    over_floor("Zarr in 371 × 32 × 32 chunks: over its floor", "columns.zarr")
    over_floor("Zarr in 8 × 64 × 64 chunks: over its floor", "tiles.zarr")


def closures():
    one, every = in_turn(ours("paper.zarr"), ours("paper.zarr", "--closure", "all"), rounds=5)
    detail = f"{every.seconds:.1f} s and {one.seconds:.1f} s; {every.megabytes:.0f} MB"
    show("All closures over one", every.seconds / one.seconds, "bar 5", detail)


def schemes():
    for scheme in ("cgrid", "subfilter"):
        flags = ("--scheme", scheme, "--time", "0:120")
        commands = (
            ours("paper.zarr", *flags[2:]),
            ours("paper.zarr", *flags),
            ours("paper.zarr", *flags, "--closure", "all"),
        )
        centered, one, every = in_turn(*commands, rounds=1)
        show(
            f"{scheme} over centered, 120 snapshots",
            one.seconds / centered.seconds,
            "",
            f"{one.seconds:.1f} s",
        )
        show(
            f"{scheme}: all closures over one", every.seconds / one.seconds, "bar 5", f"{every.seconds:.1f} s"
        )


def size():
    source = data("large.zarr")
    for flags in ([], ["--rank", "--fields", "--time", "0:9"]):
        run = measure([*COMMAND, "run", source, "--no-report", "--workers", "1", "--out", OUT, *flags])
        cost = json.loads(subprocess.check_output([*COMMAND, "inspect", source, "--json", *flags]))["cost"]
        foreseen = f"{cost['memory_per_worker'] / 1e6:.0f} MB and {cost['core_seconds']:.0f} s"
        detail = f"{run.seconds:.0f} s; inspect said {foreseen}"
        show(f"4320 × 3240, one worker {' '.join(flags[:2])}, MB", run.megabytes, "bar 2000", detail)


PARTS = {
    part.__name__: part
    for part in (speed, cold, release, baseline, workers, memory, formats, closures, schemes, size, tests)
}

if __name__ == "__main__":
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter
    )
    parser.add_argument("parts", nargs="*", metavar="PART", help=f"{', '.join(PARTS)}; default: all")
    parser.add_argument("--folder", type=Path, default=HERE / ".data")
    parser.add_argument("--against", type=Path, metavar="CHECKOUT", help="for the part `release`")
    arguments = parser.parse_args()
    if unknown := set(arguments.parts) - set(PARTS):
        parser.error(f"there is no part {', '.join(unknown)}")
    FOLDER, OUT, AGAINST = arguments.folder, arguments.folder / "out", arguments.against
    FOLDER.mkdir(parents=True, exist_ok=True)
    # As pip does on installing. Where Python may not write bytecode, an editable install would compile at every start.
    compileall.compile_dir(Path(importlib.util.find_spec("coarsegrain").origin).parent, quiet=1)
    for name in arguments.parts or PARTS:
        PARTS[name]()
    shutil.rmtree(OUT, ignore_errors=True)
