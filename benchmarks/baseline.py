"""The baseline: the `centered` diagnostics as one would chain them with xarray, xgcm and Dask.

    python benchmarks/baseline.py INPUT.zarr OUT.zarr

It forms the fine terms once, shares them among the factors, and computes everything in one Dask graph from
sums, so that the input is read once. It has no land, metrics, intervals or checkpoints to pay for.
"""

import sys

import dask
import numpy as np
import xarray as xr
import xgcm

VISCOSITY, MARGIN = 100.0, 100e3
PREDICTORS = dict(
    S_zeta="F_zeta", S_u="F_u", S_v="F_v", S_u_advective="F_u", S_v_advective="F_v", M="b", N="c"
)


def centred(a, dim, spacing):
    return (a.shift({dim: -1}) - a.shift({dim: 1})) / (2 * spacing)


def terms(fields, spacing, viscosity):
    u, v, out = fields["u"], fields["v"], {}
    for name, a in fields.items():
        east, west, north, south = (a.shift({dim: step}) for dim in ("XC", "YC") for step in (-1, 1))
        out[f"S_{name}_advective"] = (u * (east - west) + v * (north - south)) / (2 * spacing)
        out[f"S_{name}"] = out[f"S_{name}_advective"] - viscosity / spacing**2 * (
            east + west + north + south - 4 * a
        )
    return out | {"M": 0.5 * (v * v - u * u), "N": -u * v}


def closure(u, v, spacing):
    def ddx(a):
        return centred(a, "XC", spacing)

    def ddy(a):
        return centred(a, "YC", spacing)

    u_x, u_y, v_x, v_y = ddx(u), ddy(u), ddx(v), ddy(v)
    b, c = 0.5 * (v_x - u_y) * (u_y + v_x), -0.5 * (v_x - u_y) * (u_x - v_y)
    along_x, along_y = ddx(b) + ddy(c), ddx(c) - ddy(b)
    return dict(b=b, c=c, F_u=along_x, F_v=along_y, F_zeta=ddx(along_y) - ddy(along_x))


def regression(x, y):
    mean_x, mean_y, xx, xy, yy = (a.mean("time", skipna=False) for a in (x, y, x * x, x * y, y * y))
    covariance, variance = xy - mean_x * mean_y, xx - mean_x**2
    return xr.Dataset(
        {"slope": covariance / variance, "correlation": covariance / np.sqrt(variance * (yy - mean_y**2))}
    )


def main(source, out):
    data = xr.open_zarr(source).astype(float)
    grid = xgcm.Grid(data, padding="fill", fill_value=np.nan)
    spacing = float(data.XC[1] - data.XC[0])
    u, v = (grid.interp(a, axis).chunk(XC=-1, YC=-1) for a, axis in ((data.U, "X"), (data.V, "Y")))
    fields = {"u": u, "v": v, "zeta": centred(v, "XC", spacing) - centred(u, "YC", spacing)}
    fine_terms = terms(fields, spacing, VISCOSITY)
    fine = xr.Dataset(fields | {target: fine_terms[target] for target in PREDICTORS})
    maps = {}
    for n in range(2, 13):
        means = fine.coarsen(XC=n, YC=n, boundary="trim").reduce(np.mean)
        resolved = terms({name: means[name] for name in fields}, n * spacing, n * VISCOSITY)
        predicted = closure(means.u, means.v, n * spacing)
        fits = [
            regression(predicted[x], resolved[target] - means[target]) for target, x in PREDICTORS.items()
        ]
        maps[n] = xr.concat(fits, xr.DataArray(list(PREDICTORS), dims="target").astype(object))
    for n, result in dask.compute(maps)[0].items():
        result.to_zarr(out, group=f"n{n}", mode="w", consolidated=False)
        inner = slice(MARGIN, data.sizes["XC"] * spacing - MARGIN)
        print(n, result.sel(XC=inner, YC=inner).mean(["XC", "YC"]).slope.values / (n * spacing) ** 2)


if __name__ == "__main__":
    main(*sys.argv[1:])
