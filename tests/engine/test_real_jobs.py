"""Thickness weighting and the cascade give a plain run's result after interruptions, and on a Dask cluster."""

import itertools

import numpy as np
import pytest
import xarray as xr
import zarr
from distributed import Client, LocalCluster
from flows import eddies_on_faces, random_streamfunction

import coarsegrain
from coarsegrain.engine import plan, tiles
from coarsegrain.engine.workspace import Workspace

pytestmark = pytest.mark.filterwarnings("ignore::coarsegrain.CoarsegrainWarning")
SHAPE, COUNT = (24, 48), 12
JOBS = {
    "diagnose": dict(scheme="filtered", weighting="thickness", factors=2, filter_ratio=1.5, margin=0),
    "cascade": dict(widths="25km,40km"),
}


@pytest.fixture(scope="module")
def layer(tmp_path_factory):
    """A layer whose thickness changes in time, in a basin with an island."""
    u, v = (faces[:, None, : SHAPE[0], : SHAPE[1]] for faces in eddies_on_faces(SHAPE, COUNT))
    h = 200 + 0.01 * random_streamfunction(SHAPE, COUNT, seed=1)[:, None]
    wet = np.pad(np.ones(np.subtract(SHAPE, 2), bool), 1)
    wet[10:13, 22:26] = False
    fields = {"u": (u, "m s-1"), "v": (v, "m s-1"), "h": (h, "m")}
    dims = ("time", "layer", "y", "x")
    data = xr.Dataset(
        {name: (dims, np.where(wet, a, np.nan), {"units": u}) for name, (a, u) in fields.items()}
    )
    axes = {dim: (dim, 1e4 * np.arange(size), {"units": "m"}) for dim, size in zip("yx", SHAPE, strict=True)}
    time = ("time", 10.0 * np.arange(COUNT), {"units": "days since 2001-01-01"})
    path = tmp_path_factory.mktemp("layer") / "layer.nc"
    data.assign_coords(axes | {"time": time, "layer": ("layer", [0], {"axis": "Z"})}).to_netcdf(path)
    return path


def arrays(folder):
    return {
        f"{store.name}/{path}": array[...].astype(float)
        for store in folder.glob("*.zarr")
        for path, array in zarr.open_group(store, mode="r").members(max_depth=None)
        if isinstance(array, zarr.Array) and array.dtype.kind in "fib"
    }


@pytest.mark.parametrize("command", JOBS)
def test_interruptions_and_a_cluster_change_nothing(command, layer, tmp_path, monkeypatch):
    def run(name, **more):
        how = dict(variables="thickness=h", report=False, progress=False, out=tmp_path / name)
        getattr(coarsegrain, command)(layer, **JOBS[command], **how, **more)
        return arrays(tmp_path / name)

    plain = run("plain", workers=1)
    assert sum(np.isfinite(a).any() for a in plain.values()) > len(plain) / 2
    monkeypatch.setattr(plan, "TILE_CELLS", 1)
    monkeypatch.setattr(tiles, "SMALLEST_SIDE", 24)
    monkeypatch.setattr(plan, "TASK_SECONDS", 2e-4)
    loopback = dict(host="127.0.0.1", dashboard_address="127.0.0.1:0", scheduler_kwargs={"dashboard": False})
    with LocalCluster(n_workers=2, processes=False, protocol="tcp", **loopback) as cluster, Client(cluster):
        others = [run("cluster")]

    perform, calls, done = Workspace.perform, itertools.count(1), []

    def stop_at_every_fifth(self, job, task, tick):
        if next(calls) % 5 == 0:
            raise KeyboardInterrupt
        perform(self, job, task, tick)
        done.append(task.key)

    monkeypatch.setattr(Workspace, "perform", stop_at_every_fifth)
    while len(others) < 2:
        try:
            others.append(run("resumed", workers=1))
        except KeyboardInterrupt:
            assert len(done) == len(set(done)), "work was repeated"
    assert len(done) > 10
    for other, (name, expected) in itertools.product(others, plain.items()):
        scale = np.abs(expected[np.isfinite(expected)]).max(initial=0)
        np.testing.assert_allclose(other[name], expected, rtol=0, atol=1e-6 * scale, err_msg=name)
