"""An old result never comes back for data that has changed, and unchanged data still resumes."""

import pickle
from pathlib import Path

import dask
import dask.array
import numpy as np
import pytest
import stand_ins as kept
import xarray as xr
import zarr
from flow_contents import said
from stand_ins import QUICK, gyre

import coarsegrain
from coarsegrain.errors import InputError
from coarsegrain.io.formats import dataset
from coarsegrain.io.formats import zarrstore as stores
from coarsegrain.io.sources import current_flow, for_a_run, open_flow

pytestmark = pytest.mark.filterwarnings("ignore")
ONE_VALUE = (1, 9, 9)


@pytest.fixture(autouse=True)
def nothing_is_small(monkeypatch):
    monkeypatch.setattr(dataset, "_SMALL", 30)


def assert_noticed(opened, change, by_values=False):
    def flow():
        return for_a_run(open_flow(opened()))

    before = flow()
    assert ("read once more" in said(before)) == by_values
    assert flow().fingerprint == before.fingerprint
    change()
    assert flow().fingerprint != before.fingerprint


def change_zarr(store, path="U"):
    zarr.open_array(store, path=path, mode="r+")[ONE_VALUE] = 0.5


@pytest.mark.parametrize("chunks", [None, {}])
def test_a_zarr_group(chunks, tmp_path):
    gyre().to_zarr(tmp_path, group="ocean")
    assert_noticed(
        lambda: xr.open_zarr(tmp_path, group="ocean", chunks=chunks), lambda: change_zarr(tmp_path, "ocean/U")
    )


@pytest.mark.parametrize("chunks", [None, {}])
def test_an_icechunk_commit(chunks, tmp_path):
    import icechunk

    repository = icechunk.Repository.open(icechunk.local_filesystem_storage(kept.repository(tmp_path)))

    def commit():
        session = repository.writable_session("main")
        change_zarr(session.store)
        session.commit("One value")

    assert_noticed(lambda: xr.open_zarr(repository.readonly_session("main").store, chunks=chunks), commit)


def test_the_last_of_several_files_under_arithmetic(tmp_path):
    paths = [kept.netcdf(tmp_path / f"{n}.nc", gyre().isel(time=slice(3 * n, 3 * n + 3))) for n in (0, 1)]

    def opened():
        with xr.open_mfdataset(paths) as data, xr.set_options(keep_attrs=True):
            return 2 * data

    def change():
        Path(kept.netcdf(tmp_path / "new.nc", gyre(1).isel(time=slice(3, 6)))).replace(paths[1])

    assert_noticed(opened, change)


def test_another_lazy_selection_from_the_same_file(tmp_path):
    path, member = kept.netcdf(tmp_path / "a.nc", xr.concat([gyre(), gyre(1)], "member")), [0]
    assert_noticed(lambda: xr.open_dataset(path).isel(member=member[-1]), lambda: member.append(1))


def test_a_store_that_is_reached_through_fsspec(tmp_path):
    url = f"memory://{tmp_path.name}/run.zarr"
    gyre().to_zarr(url)
    assert_noticed(lambda: xr.open_zarr(url), lambda: change_zarr(url))


@pytest.mark.parametrize("load", [np.load, lambda path: np.load(path)])
def test_a_graph_that_reads_for_itself(load, tmp_path):
    flow, path = gyre(), str(tmp_path / "u.npy")
    np.save(path, flow.U)
    lazy = dask.array.from_delayed(dask.delayed(load, pure=True)(path), flow.U.shape, float)
    flow["U"] = flow.U.copy(data=lazy)
    assert_noticed(lambda: flow, lambda: np.save(path, gyre(1).U), by_values=True)
    assert open_flow(flow).fingerprint != open_flow(flow).fingerprint


def test_an_opendap_server():
    with kept.opendap(gyre()) as (url, arrays):
        assert_noticed(lambda: url, lambda: arrays["V"].__setitem__(ONE_VALUE, 0.5), by_values=True)


def test_one_chunk_among_very_many(tmp_path, monkeypatch):
    monkeypatch.setattr(stores, "MAX_STAMPED_CHUNKS", 2)
    gyre().chunk(time=1).to_zarr(tmp_path)
    assert_noticed(lambda: tmp_path, lambda: change_zarr(tmp_path))


def test_a_flow_that_was_opened_before_the_change(tmp_path):
    gyre().to_zarr(tmp_path / "run.zarr")
    flow = coarsegrain.open(xr.open_zarr(tmp_path / "run.zarr"))
    for _ in range(2):
        coarsegrain.diagnose(flow, out=tmp_path / "out", **QUICK)
    change_zarr(tmp_path / "run.zarr")
    with pytest.raises(InputError, match="input that has changed"):
        coarsegrain.diagnose(flow, out=tmp_path / "out", **QUICK)


def test_a_replaced_file_with_groups_is_read_anew(tmp_path):
    first = open_flow(kept.grouped(tmp_path / "run.nc", ocean=gyre()))
    kept.assert_same_flow(first)
    Path(kept.grouped(tmp_path / "next.nc", ocean=gyre(1))).replace(tmp_path / "run.nc")
    kept.assert_same_flow(open_flow(tmp_path / "run.nc"), open_flow(gyre(1)))


def test_a_dataset_that_still_reads_a_replaced_file_does_not_pass_for_the_new_one(tmp_path):
    with xr.open_dataset(kept.netcdf(path := tmp_path / "run.nc"), cache=False) as old:
        Path(kept.netcdf(tmp_path / "next.nc", gyre(1))).replace(path)
        stale = open_flow(old)
        kept.assert_same_flow(stale)
    with xr.open_dataset(path, cache=False) as new:
        assert open_flow(new).fingerprint != stale.fingerprint


def test_a_pickled_flow_in_another_folder_is_opened_again_when_its_file_is_replaced(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    gyre().to_netcdf("run.nc", format="NETCDF3_64BIT")
    flow = pickle.loads(pickle.dumps(coarsegrain.open("run.nc", viscosity=7)))
    monkeypatch.chdir(tmp_path.parent)
    assert current_flow(flow, {}) is flow
    later = gyre(1, snapshots=7).assign_attrs(title="A longer header moves every array")
    later.to_netcdf(tmp_path / "run.nc", format="NETCDF3_64BIT")
    again = current_flow(flow, {})
    kept.assert_same_flow(again, open_flow(later))
    assert (again.viscosity, "opened again" in said(again)) == (7, True)
    assert again.fingerprint != flow.fingerprint


def test_an_attribute_that_changes_the_meaning_of_a_variable(tmp_path):
    data = gyre()
    data.assign(THETA=(("time", "YC", "XC"), 10 + data.U.fillna(0).values)).to_zarr(tmp_path)
    temperature = zarr.open_array(tmp_path, path="THETA", mode="r+")
    assert_noticed(lambda: tmp_path, lambda: temperature.attrs.update(long_name="in-situ temperature"))
