"""Output of real models, through the readers, as a user would run it."""

import json
import subprocess
import sys

import numpy as np
import pytest
import xarray as xr
from eddy_flows import assert_bounds
from numpy.testing import assert_allclose

import coarsegrain

pytestmark = pytest.mark.filterwarnings("ignore::coarsegrain.errors.CoarsegrainWarning")


def test_mitgcm_window_matches_plain_numpy(shared):
    path = shared / "data/gyre-3d.nc"
    constants = {"thermal_expansion": 2e-4, "f0": 1e-4, "beta": 2e-11}
    tree = coarsegrain.eddies(path, level="all", parts="geometry,gm_redi", progress=False, **constants).eddies
    assert_bounds(tree["geometry"].to_dataset())

    data = xr.load_dataset(path)
    u, v, w, b = (data[name].values.astype(float) for name in "UVWT")
    u, v, w = (
        u + np.roll(u, -1, 3),
        v + np.roll(v, -1, 2),
        w + np.pad(w[:, 1:], [(0, 0), (0, 1), (0, 0), (0, 0)]),
    )
    b *= 9.81 * 2e-4
    ub, vb, wb = ((0.5 * a * (b - b.mean(0))).mean(0) for a in (u, v, w))
    b_z, b_y, b_x = np.gradient(b.mean(0), data.Z.values.astype(float), 7500.0, 7500.0)
    inner = np.s_[:, 1:-1, 1:-1]
    geometry, gm = tree["geometry"], tree["gm_redi"]
    assert_allclose(geometry.eke[inner], ((u.var(0) + v.var(0)) / 8)[inner], rtol=1e-9)
    assert_allclose(geometry.epe[inner], (b.var(0) / (2 * b_z.mean((1, 2), keepdims=True)))[inner], rtol=1e-9)
    assert_allclose(gm.wb[inner], wb[inner], atol=1e-6 * abs(wb).max())
    down, square = -(ub * b_x + vb * b_y)[inner], (b_x**2 + b_y**2)[inner]
    kept = gm.mask[inner].values == 0
    assert kept.mean() > 0.95
    assert_allclose(gm.kappa_gm[inner].values[kept], (down / square)[kept], rtol=1e-6)
    blocks = np.arange(len(b)) * 10 // len(b)
    gradients = np.array(np.gradient(b, 7500.0, axis=(2, 3)))[..., 1:-1, 1:-1]
    apart = abs(blocks[:, None] - blocks) > 1
    products = np.einsum("aszyx,st,atzyx->z", gradients, apart / apart.sum(), gradients, optimize=True)
    assert_allclose(gm.kappa_gm_profile, down.sum((1, 2)) / products, rtol=1e-8)


def test_run_directory_without_temperature_from_the_command_line(shared, tmp_path):
    arguments = ["eddies", shared / "data/gyre-mds", "--out", tmp_path, "--no-report"]
    done = subprocess.run([sys.executable, "-m", "coarsegrain", *arguments], capture_output=True, text=True)
    assert done.returncode == 0 and "γ_m peak" in done.stdout and "no buoyancy" in done.stderr
    geometry = xr.open_zarr(tmp_path / "eddies.zarr", group="geometry")
    assert geometry.gamma_m.count() == 240 * 240 and geometry.gamma_m.max() <= 1 and "epe" not in geometry
    assert len(json.loads((tmp_path / "run.json").read_text())["left_out"]) == 1


@pytest.fixture(scope="module")
def gyre(tmp_path_factory):
    store = tmp_path_factory.mktemp("gyre") / "gyre.zarr"
    coarsegrain.simulate("demo", store, days=2, every=0.5, progress=False)
    return store


def test_our_gyre_model(gyre):
    tree = coarsegrain.eddies(gyre, level="all", region="i=0:64,j=96:160", progress=False).eddies
    geometry, backscatter = tree["geometry"].to_dataset(), tree["backscatter"]
    assert_bounds(geometry)
    # The top layer owns half of the energy of the one interface that it touches.
    data = xr.open_zarr(gyre).isel(x=slice(64), y=slice(96, 160))
    lift = (data.pressure[:, 1] - data.pressure[:, 0]).astype(float) / 0.034
    assert_allclose(geometry.epe_mean[0], 0.034 * lift.var("time").mean() / (4 * 250), rtol=1e-4)
    anomaly = data.q.astype(float).mean("time") - 2e-11 * (data.y - data.attrs["y0"])
    assert_allclose(backscatter.q_large_mean[:, 1:-1, 1:-1], anomaly[:, 1:-1, 1:-1], atol=1e-12)
