"""The product against the formulas chained with xgcm and NumPy, which share no code with `equations.py`."""

import numpy as np
import pytest
import xarray as xr
import xgcm
from flows import assert_close, diagnose, make_flow, random_streamfunction
from scipy.stats import spearmanr

import coarsegrain

pytestmark = pytest.mark.filterwarnings("ignore:The default fill_value")

NY, NX, COUNT, DX, DY, NU = 42, 50, 7, 1e4, 8e3, 150.0


class Plain:
    """Centred differences on one uniform grid."""

    def __init__(self, like, n):
        self.spacing = {"X": n * DX, "Y": n * DY}
        sizes = {"x": like.sizes["x"], "y": like.sizes["y"]}
        axes = xr.Dataset(
            coords={d + end: np.arange(size + len(end)) for d, size in sizes.items() for end in ("", "f")}
        )
        coords = {d.upper(): {"center": d, "outer": d + "f"} for d in sizes}
        self.grid = xgcm.Grid(
            axes, coords=coords, padding="fill", fill_value=np.nan, autoparse_metadata=False
        )

    def d(self, a, axis):
        return (
            self.grid.interp(self.grid.diff(a, axis), axis).drop_vars(["x", "y"], errors="ignore")
            / self.spacing[axis]
        )

    def laplacian(self, a):
        second = (self.grid.diff(self.grid.diff(a, axis), axis) / h**2 for axis, h in self.spacing.items())
        return sum(second).drop_vars(["x", "y"], errors="ignore")


def reference(u, v, p, f, wet, n):
    def array(values, dims=("y", "x")):
        return xr.DataArray(values, dims=("time", *dims)[-values.ndim :])

    def box(a):
        a = a.isel(y=slice(1, None), x=slice(2, None)).coarsen(y=n, x=n, boundary="trim")
        return a.reduce(np.mean)

    water = np.pad(wet, 1, constant_values=True)
    u = array(np.where(water[1:-1, 1:] & water[1:-1, :-1], u, 0), ("y", "xf"))
    v = array(np.where(water[1:, 1:-1] & water[:-1, 1:-1], v, 0), ("yf", "x"))
    p, f, wet = array(p), array(f), array(wet)
    fine = Plain(p, 1)
    u, v, p = (
        a.drop_vars(["x", "y"], errors="ignore").where(wet)
        for a in (fine.grid.interp(u, "X"), fine.grid.interp(v, "Y"), p)
    )
    fields = {"u": u, "v": v, "zeta": fine.d(v, "X") - fine.d(u, "Y")}
    out = {name: box(a) for name, a in fields.items()}
    uc, vc = out["u"], out["v"]
    coarse = Plain(uc, n)
    for name, a in fields.items():
        resolved = uc * coarse.d(out[name], "X") + vc * coarse.d(out[name], "Y")
        out[f"S_{name}_advective"] = resolved - box(u * fine.d(a, "X") + v * fine.d(a, "Y"))
        out[f"S_{name}_viscous"] = NU * box(fine.laplacian(a)) - n * NU * coarse.laplacian(out[name])
    out["S_u_coriolis"], out["S_v_coriolis"] = box(f * v) - box(f) * vc, box(f) * uc - box(f * u)
    out["S_u_pressure"], out["S_v_pressure"] = (
        coarse.d(box(p), axis) - box(fine.d(p, axis)) for axis in "XY"
    )
    for name in fields:
        out[f"S_{name}"] = sum([a for term, a in out.items() if term.startswith(f"S_{name}_")])
    out["M"], out["N"] = 0.5 * (box(u * u - v * v) - uc * uc + vc * vc), box(u * v) - uc * vc
    out["K"] = 0.5 * (box(u * u + v * v) - uc * uc - vc * vc)
    u_x, u_y, v_x, v_y = (coarse.d(a, axis).where(uc.notnull()) for a in (uc, vc) for axis in "XY")
    b, c = 0.5 * (v_x - u_y) * (u_y + v_x), -0.5 * (v_x - u_y) * (u_x - v_y)
    along_x, along_y = coarse.d(b, "X") + coarse.d(c, "Y"), coarse.d(c, "X") - coarse.d(b, "Y")
    predicted = dict(
        b=b, c=c, F_u=along_x, F_v=along_y, F_zeta=coarse.d(along_y, "X") - coarse.d(along_x, "Y")
    )
    out |= {f"{name}_sw_ws": a for name, a in predicted.items()}
    return {name: a.transpose("time", "y", "x").values for name, a in out.items()}


@pytest.fixture(scope="module")
def case():
    """Walls on two sides, open edges on the others, an island, junk on land, and one hole in the water."""
    wet = np.ones((NY, NX), bool)
    wet[0], wet[:, :2], wet[31:37, 38:44] = False, False, False
    u, v, p = (
        random_streamfunction(shape, COUNT, seed) / 1e4
        for seed, shape in enumerate([(NY, NX + 1), (NY + 1, NX), (NY, NX)])
    )
    u[:, 31:37, 38:45], v[:, 31:38, 38:44], p[:, ~wet] = 1e20, np.nan, -999
    u[2, 13:19, 15:20] = np.nan
    f = 1e-4 + 2e-11 * DY * np.arange(NY)[:, None] + np.zeros(NX)
    flow = make_flow(u, v, stagger="C", dx=DX, dy=DY, wet=wet, coriolis=f, viscosity=NU, pressure=p)
    result = diagnose(flow, factors=[2, 3], fields=True, rank=True, margin=0)
    return flow, result, {n: reference(u, v, p, f, wet, n) for n in (2, 3)}


@pytest.mark.parametrize("n", [2, 3])
def test_every_stored_and_lazy_field(case, n):
    flow, result, expected = case
    stored = result.fields[f"centered/n{n}"].to_dataset().isel(level=0)
    lazy = {**coarsegrain.coarsen(flow, n).compute(), **coarsegrain.sources(flow, n).compute()}
    lazy |= {f"{name}_sw_ws": a for name, a in coarsegrain.forcing(flow, n).compute().items()}
    assert set(stored.data_vars) == set(lazy) == set(expected[n])
    for name, values in expected[n].items():
        assert_close(stored[name], values, 1e-9)
        assert_close(lazy[name].isel(level=0), values, 1e-9)


@pytest.mark.parametrize(
    ("store", "target", "predictor"),
    [("maps", "S_zeta", "F_zeta"), ("maps", "S_v", "F_v"), ("reynolds", "M", "b")],
)
def test_maps_and_their_means(case, store, target, predictor):
    _, result, expected = case
    x, y = expected[3][f"{predictor}_sw_ws"], expected[3][target]
    both = np.isfinite(x + y)
    plain = np.full((5, *x.shape[1:]), np.nan)
    for j, i in np.argwhere(both.sum(axis=0) >= 3):
        pair = x[both[:, j, i], j, i], y[both[:, j, i], j, i]
        plain[:, j, i] = (
            np.corrcoef(*pair)[0, 1],
            np.polyfit(*pair, 1)[0],
            spearmanr(*pair)[0],
            *np.cov(*pair, ddof=0)[0],
        )
    maps = getattr(result, store)["centered/sw_ws/n3"].to_dataset().sel(target=target).isel(level=0)
    assert {COUNT, COUNT - 1, 0} == set(np.unique(maps["count"]))
    np.testing.assert_array_equal(maps["count"], both.sum(axis=0))
    for name, values in zip(("correlation", "slope", "rank_correlation"), plain, strict=False):
        assert_close(maps[name], values, 1e-8)

    r, slope, rank, variance, covariance = plain[:, np.isfinite(plain[0])]
    scaling = result.scaling["centered/sw_ws"].to_dataset().sel(target=target, factor=3).isel(level=0)
    assert scaling.cells == len(r)
    assert [scaling.correlation_mean, scaling.rank_correlation_mean] == pytest.approx([r.mean(), rank.mean()])
    assert [scaling.slope_mean, scaling.slope_pooled] == pytest.approx(
        [slope.mean(), covariance.sum() / variance.sum()]
    )
    assert_close(scaling.slope_quantile, np.quantile(slope, [0.05, 0.25, 0.5, 0.75, 0.95]), 1e-8)
    published = (-1 if target == "M" else 1) * 2 * 0.5 * 9 * DX * DY
    known = np.isfinite(plain[0])
    residual, total = (
        np.nanvar(np.where(both, a, np.nan)[:, known], axis=0).sum() for a in (y - published * x, y)
    )
    assert scaling.variance_explained_published == pytest.approx(1 - residual / total)


def test_the_hole_is_reported_with_its_time(case):
    (warning,) = [text for text in case[1].warnings if "Missing or infinite" in text]
    assert "1 snapshot: day 2." in warning
