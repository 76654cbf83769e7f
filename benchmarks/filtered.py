"""Time the scheme `filtered` against the same fields in NumPy with gcm-filters, in processor time.

    python benchmarks/filtered.py [--rounds N]

The flow is 512² cells with islands, at n = 4, 6, 9 and 12, with `zb20`. Our time is that of whole runs, from a file
to finished stores, so it has the statistics too; the difference between a long and a short run gives a snapshot's.
"""

import argparse
import statistics
import subprocess
import sys
import tempfile
import time
import warnings
from pathlib import Path

import gcm_filters
import numpy as np
import xarray as xr

import coarsegrain

SIDE, SPACING, FACTORS, RATIO = 512, 7500.0, (4, 6, 9, 12), 3
SHORT, LONG = 8, 40  # snapshots
RUN = "import coarsegrain, sys; coarsegrain.diagnose(sys.argv[1], closure=sys.argv[3], time=sys.argv[2], {})"
SETTINGS = dict(scheme="filtered", factors=FACTORS, viscosity=0, workers=1, progress=False)


def smooth_noise(rng, scale):
    k = 2 * np.pi * np.hypot(np.fft.fftfreq(SIDE)[:, None], np.fft.rfftfreq(SIDE))
    values = np.fft.irfft2(np.fft.rfft2(rng.standard_normal((SIDE, SIDE))) / (1 + (k * scale) ** 2) ** 2)
    return values / values.std()


def make_input(path):
    """Walls all round, and 5 % of land in islands."""
    rng = np.random.default_rng(0)
    wet = np.pad(smooth_noise(rng, 12)[1:-1, 1:-1] < 1.65, 1)
    psi = 4e3 * np.array([smooth_noise(rng, 4) for _ in range(LONG)])
    u, v = (psi - np.roll(psi, -1, 1)) / SPACING, (np.roll(psi, -1, 2) - psi) / SPACING
    u, v = u * (wet & np.roll(wet, 1, 1)), v * (wet & np.roll(wet, 1, 0))
    coords = {
        "time": ("time", 864e3 * np.arange(LONG), {"units": "seconds"}),
        "hFacC": (("YC", "XC"), 1.0 * wet),
    }
    for axis in "YX":
        for kind, shift in (("C", 0.5), ("G", 0)):
            coords[axis + kind] = (axis + kind, SPACING * (np.arange(SIDE) + shift), {"units": "m"})
    faces = {"U": (("time", "YC", "XG"), u), "V": (("time", "YG", "XC"), v)}
    data = xr.Dataset(
        {name: (dims, a.astype("f4"), {"units": "m s-1"}) for name, (dims, a) in faces.items()}, coords
    )
    data.to_netcdf(path)
    return data


def make_network(path):
    """Of the size that is run in MOM6, 27-20-3. Its speed does not depend on its weights."""
    rng = np.random.default_rng(0)
    layers = {"A0": ("input", "hidden"), "b0": ("hidden",), "A1": ("hidden", "output"), "b1": ("output",)}
    sizes = {"input": 27, "hidden": 20, "output": 3}
    variables = {
        name: (dims, rng.standard_normal([sizes[dim] for dim in dims])) for name, dims in layers.items()
    }
    xr.Dataset(variables | {"num_layers": ("one", [3]), "layer_sizes": ("layer", [27, 20, 3])}).to_netcdf(
        path
    )


class CGrid:
    """Plain NumPy, with every field in the shape of the cells. The ring of land makes `roll` safe."""

    def __init__(self, wet, spacing):
        self.wet, self.spacing = wet, spacing
        self.wet_u, self.wet_v = wet * np.roll(wet, 1, 1), wet * np.roll(wet, 1, 0)
        self.wet_corner = self.wet_u * np.roll(self.wet_u, 1, 0)

    def back(self, a, axis):
        return (a - np.roll(a, 1, axis)) / self.spacing

    def ahead(self, a, axis):
        return (np.roll(a, -1, axis) - a) / self.spacing

    def curl(self, u, v):
        return (self.back(v, 1) - self.back(u, 0)) * self.wet_corner

    def advection(self, u, v):
        zeta = self.curl(u, v)
        energy = 0.5 * sum(
            mean(a * a, axis, -1) / np.maximum(mean(wet, axis, -1), 0.5)
            for a, wet, axis in ((u, self.wet_u, 1), (v, self.wet_v, 0))
        )
        return (
            (mean(zeta * mean(v, 1, 1), 0, -1) - self.back(energy, 1)) * self.wet_u,
            (-mean(zeta * mean(u, 0, 1), 1, -1) - self.back(energy, 0)) * self.wet_v,
        )

    def zb20(self, u, v):
        shear = (self.back(v, 1) + self.back(u, 0)) * self.wet_corner
        zeta, shear = (mean(mean(a, 0, -1), 1, -1) for a in (self.curl(u, v), shear))
        stretch = self.ahead(u, 1) - self.ahead(v, 0)
        a, b = -0.5 * (zeta**2 + shear**2 + stretch**2), zeta * shear
        c = mean(mean(-zeta * stretch, 0, 1), 1, 1) * self.wet_corner
        return (
            (self.back(a + b, 1) + self.ahead(c, 0)) * self.wet_u,
            (self.back(a - b, 0) + self.ahead(c, 1)) * self.wet_v,
        )


def mean(a, axis, shift):
    return 0.5 * (a + np.roll(a, shift, axis))


def products(u, v):
    return mean(u * u, 1, -1), mean(v * v, 0, -1), mean(u, 1, -1) * mean(v, 0, -1)


def plain_fields(fine, u, v):
    """For each factor, the fields under their names in `fields.zarr`."""
    advection, stresses = fine.advection(u, v), products(u, v)
    return {n: plain_factor(fine, n, (u, v), advection, stresses) for n in FACTORS}


def plain_factor(fine, n, velocity, advection, stresses):
    def filtered(a, wet):
        kind = dict(grid_type=gcm_filters.GridType.REGULAR_WITH_LAND, dx_min=1)
        gaussian = gcm_filters.Filter(
            filter_scale=RATIO * n, grid_vars={"wet_mask": xr.DataArray(wet)}, **kind
        )
        return gaussian.apply(xr.DataArray(a), dims=["dim_0", "dim_1"]).values

    def boxes(a):
        count = (SIDE - 1) // n
        return a[1 : 1 + count * n, 1 : 1 + count * n].reshape(count, n, count, n)

    def on_faces(u, v):
        return (
            np.pad(boxes(u)[..., 0].mean(axis=1), 1) * coarse.wet_u,
            np.pad(boxes(v)[:, 0].mean(axis=2), 1) * coarse.wet_v,
        )

    water, masks = boxes(fine.wet).sum(axis=(1, 3)), (fine.wet_u, fine.wet_v)
    coarse = CGrid(np.pad(1.0 * (water > n * n / 2), 1), n * SPACING)
    smooth = list(map(filtered, velocity, masks))
    source = on_faces(*map(np.subtract, map(filtered, advection, masks), fine.advection(*smooth)))
    uu, vv, uv = (
        np.pad(
            boxes((filtered(total, fine.wet) - resolved) * fine.wet).sum(axis=(1, 3)) / np.maximum(water, 1),
            1,
        )
        for total, resolved in zip(stresses, products(*smooth), strict=True)
    )
    u, v = on_faces(*smooth)
    forcing = coarse.zb20(u, v)
    fields = dict(u=u, v=v, S_u=source[0], S_v=source[1], S_zeta=coarse.curl(*source))
    fields |= dict(K=(uu + vv) / 2, M=(uu - vv) / 2, N=uv)
    fields |= dict(F_u_zb20=forcing[0], F_v_zb20=forcing[1], F_zeta_zb20=coarse.curl(*forcing))
    return {name: np.where(coarse.wet, a, np.nan)[1:-1, 1:-1] for name, a in fields.items()}


def seconds(function, *arguments, **keywords):
    start = time.process_time()
    result = function(*arguments, **keywords)
    return time.process_time() - start, result


def per_snapshot(path, closure):
    short, long = (
        seconds(coarsegrain.diagnose, path, closure=closure, time=f"0:{count}", **SETTINGS)[0]
        for count in (SHORT, LONG)
    )
    return (long - short) / (LONG - SHORT)


def megabytes(path, snapshots, closure):
    script = RUN.format(", ".join(f"{name}={value!r}" for name, value in SETTINGS.items()))
    return peak_megabytes(script, path, f"0:{snapshots}", closure)


def peak_megabytes(script, *arguments):
    # Through a shell, since a child's peak would otherwise start from this process's.
    command = ["sh", "-c", '"$@"; exit $?', "sh", sys.executable, "-W", "ignore", "-c"]
    script += "; import resource; print(resource.getrusage(resource.RUSAGE_SELF).ru_maxrss)"
    peak = subprocess.check_output([*command, script, *arguments])
    return int(peak) * (1e-6 if sys.platform == "darwin" else 1024e-6)


def main(folder, rounds):
    path, network = folder / "flow.nc", folder / "network.nc"
    data = make_input(path)
    make_network(network)
    fine, (u, v) = CGrid(data.hFacC.values, SPACING), (data[name].values[0].astype(float) for name in "UV")
    ours = coarsegrain.diagnose(path, closure=["zb20", network], time="0:1", fields=True, **SETTINGS).fields

    times = []
    for _ in range(rounds):
        plain, fields = seconds(plain_fields, fine, u, v)
        times.append((plain, per_snapshot(path, "zb20"), per_snapshot(path, network)))
    plain, analytic, learned = map(statistics.median, zip(*times, strict=True))
    gaps = []
    for n, expected in fields.items():
        for name, values in expected.items():
            found = ours[f"filtered/n{n}"][name].values[0, 0]
            assert (np.isnan(found) == np.isnan(values)).all()
            gaps.append(np.nanmax(abs(found - values)) / np.nanmax(abs(values)))
    print(f"Largest difference between the fields   {max(gaps):8.1e}")
    both = f"{plain:.2f} s and {analytic:.3f} s"
    print(f"NumPy with gcm-filters over ours        {plain / analytic:8.1f}   bar 35, aim 50   {both}")
    print(f"The 27-20-3 network over zb20           {learned / analytic:8.2f}   bar 2")
    short, long = (megabytes(path, count, network) for count in (SHORT, LONG))
    print(
        f"Peak memory, MB                         {long:8.0f}   bar 1000         {short:.0f} for a fifth of the record"
    )


if __name__ == "__main__":
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter
    )
    parser.add_argument("--rounds", type=int, default=7)
    warnings.simplefilter("ignore")
    with tempfile.TemporaryDirectory() as temporary:
        main(Path(temporary), parser.parse_args().rounds)
