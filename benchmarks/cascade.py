"""Time `cascade` against the same maps in NumPy with gcm-filters, in processor time.

    python benchmarks/cascade.py [--rounds N]

The flow is that of filtered.py, 512² cells with islands, with eight widths from 4 to 48 cells. It is laid on square
cells, and again on cells that narrow toward the north, as on a sphere. Our time is that of whole runs, from a file
to finished stores; the difference between a long and a short run gives a snapshot's.
"""

import argparse
import statistics
import sys
import tempfile
import warnings
from itertools import combinations_with_replacement
from pathlib import Path

import gcm_filters
import numpy as np
import xarray as xr
from filtered import LONG, SHORT, SIDE, SPACING, make_input, peak_megabytes, seconds

import coarsegrain

RADIUS = 6.37e6
SETTINGS = dict(widths=(SPACING * np.geomspace(4, 48, 8)).tolist(), workers=1, progress=False)


def on_sphere(data):
    """From the equator northward, with the same narrowest cell."""
    step = np.degrees(SPACING / RADIUS) / np.cos(np.radians(45.2))
    degrees = {name: (name, data[name].values / SPACING * step) for name in ("XC", "XG")}
    degrees |= {name: (name, data[name].values / SPACING * 45 / SIDE) for name in ("YC", "YG")}
    data = data.assign_coords(degrees)
    for name in degrees:
        data[name].attrs["units"] = "degrees_east" if "X" in name else "degrees_north"
    return data


def plain_maps(data, grid):
    """One snapshot's Π at each width. It is NaN beside land."""
    wet, (dx, dy) = data.hFacC.values > 0, (np.array(plane[:, :]) for plane in (grid.dx, grid.dy))
    u, v = (a.values[0].astype(float) for a in (data.U, data.V))
    u, v = (u + np.roll(u, -1, 1)) / 2, (v + np.roll(v, -1, 0)) / 2
    east, north = [1, 0], [0, 1]
    if grid.spherical:
        lon, lat = np.radians(data.XC.values), np.radians(data.YC.values)[:, None]
        east, north = (
            [-np.sin(lon), np.cos(lon), 0],
            [-np.sin(lat) * np.cos(lon), -np.sin(lat) * np.sin(lon), np.cos(lat)],
        )
    parts = [u * a + v * b for a, b in zip(east, north, strict=True)]
    pairs = list(combinations_with_replacement(range(len(parts)), 2))
    metrics = dict(wet_mask=wet, dxw=dx, dyw=dy, dxs=(dx + np.roll(dx, 1, 0)) / 2, dys=dy, area=dx * dy)
    metrics |= dict.fromkeys(("kappa_w", "kappa_s"), np.ones(wet.shape))
    metrics = {name: xr.DataArray(1.0 * plane, dims=("y", "x")) for name, plane in metrics.items()}

    def d(a, axis):
        return (np.roll(a, -1, axis) - np.roll(a, 1, axis)) / 2

    for width in SETTINGS["widths"]:
        kind = gcm_filters.GridType.IRREGULAR_WITH_LAND
        gaussian = gcm_filters.Filter(width, np.minimum(dx, dy)[wet].min(), grid_type=kind, grid_vars=metrics)

        def smooth(a, gaussian=gaussian):
            return np.where(wet, gaussian.apply(xr.DataArray(a, dims=("y", "x")), dims=["y", "x"]), np.nan)

        means = [smooth(part) for part in parts]
        stress = {(i, j): smooth(parts[i] * parts[j]) - means[i] * means[j] for i, j in pairs}
        u, v = (sum(a * mean for a, mean in zip(axis, means, strict=True)) for axis in (east, north))
        xx, xy, yy = (
            sum((a[i] * b[j] + a[j] * b[i] * (i != j)) * stress[i, j] for i, j in pairs)
            for a, b in ((east, east), (east, north), (north, north))
        )
        divergence = (d(dy * u, 1) + d(dx * v, 0)) / (dx * dy)
        shear = dx / dy * d(u / dx, 0) + dy / dx * d(v / dy, 1)
        stretch = dy / dx * d(u / dy, 1) - dx / dy * d(v / dx, 0)
        yield -((xx + yy) / 2 * divergence + (xx - yy) / 2 * stretch + xy * shear)


def per_snapshot(path):
    short, long = (
        seconds(coarsegrain.cascade, path, time=f"0:{count}", **SETTINGS)[0] for count in (SHORT, LONG)
    )
    return (long - short) / (LONG - SHORT)


def main(folder, rounds):
    plane = make_input(folder / "plane.nc")
    sphere = on_sphere(plane)
    sphere.to_netcdf(folder / "sphere.nc")
    is_met = True
    for name, data in (("plane", plane), ("sphere", sphere)):
        path, times = folder / f"{name}.nc", []
        ours = coarsegrain.cascade(path, time="0:1", **SETTINGS).cascade["maps"]["energy_flux"].values[:, 0]
        for _ in range(rounds):
            plain, expected = seconds(
                np.fromiter, plain_maps(data, coarsegrain.open(path).grid), (float, (SIDE, SIDE))
            )
            times.append((plain, per_snapshot(path)))
        plain, own = map(statistics.median, zip(*times, strict=True))
        gap = np.nanmax(abs(ours - expected)) / np.nanmax(abs(expected))
        print(f"On a {name}, the largest difference in Π  {gap:8.1e}")
        print(
            f"NumPy with gcm-filters over ours        {plain / own:8.1f}   bar 20, aim 50   {plain:.2f} s, {own:.3f} s"
        )
        is_met &= plain > 20 * own and gap < 1e-9
    script = f"import coarsegrain, sys; coarsegrain.cascade(sys.argv[1], time=sys.argv[2], **{SETTINGS})"
    short, long = (peak_megabytes(script, path, f"0:{count}") for count in (SHORT, LONG))
    print(
        f"Peak memory, MB                         {long:8.0f}   bar 1000         {short:.0f} for a fifth of the record"
    )
    return is_met and long < 1000


if __name__ == "__main__":
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter
    )
    parser.add_argument("--rounds", type=int, default=3)
    warnings.simplefilter("ignore")
    with tempfile.TemporaryDirectory() as temporary:
        sys.exit(not main(Path(temporary), parser.parse_args().rounds))
