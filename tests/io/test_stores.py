"""Each kind of store gives the numbers of the plain file, here and in another process."""

import json
import pickle
import subprocess
import sys
from pathlib import Path

import intake
import numpy as np
import pytest
import stand_ins as kept
import xarray as xr
from flow_contents import read
from loopback import is_loopback
from running import assert_same_result
from stand_ins import QUICK, assert_same_flow, gyre

import coarsegrain
from coarsegrain.errors import InputError
from coarsegrain.io.sources import catalog_entry, open_flow

pytestmark = pytest.mark.filterwarnings("ignore")
STORES = {
    "json": kept.json_references,
    "parquet": kept.parquet_references,
    "icechunk": kept.repository,
    "zip": kept.zipped,
    "zipped folder": lambda folder, data=None: kept.zipped(folder, data, "run.zarr"),
    "netcdf group": lambda folder, data=None: kept.grouped(folder / "run.nc", ocean=data or gyre()),
    "zarr group": lambda folder, data=None: kept.grouped(folder / "run.zarr", **{"a/b": data or gyre()}),
}


def assert_printed_entry_opens(flow, folder):
    (folder / "printed.yaml").write_text(catalog_entry(flow))
    assert_same_flow(open_flow(folder / "printed.yaml"), flow)
    (source,) = intake.open_catalog(str(folder / "printed.yaml")).values()
    np.testing.assert_array_equal(source.to_dask()["U"], read(flow, "u")[..., :-1])


@pytest.mark.parametrize("kind", STORES)
def test_a_store_gives_the_plain_numbers_and_shows_a_change(kind, tmp_path):
    path = STORES[kind](tmp_path)
    flow = open_flow(path)
    assert_same_flow(pickle.loads(pickle.dumps(flow)))
    assert_printed_entry_opens(flow, tmp_path)

    def fingerprint():
        return coarsegrain.io.sources.for_a_run(open_flow(path)).fingerprint

    before = fingerprint()
    assert fingerprint() == before
    other = tmp_path / "other"
    if kind == "netcdf group":  # xarray holds the file open, so it is replaced
        other.mkdir()
        Path(STORES[kind](other, gyre(1))).replace(path)
    elif kind in ("json", "parquet"):  # only the file that the references point into
        kept.netcdf(tmp_path / "run.nc", gyre(1))
    else:
        STORES[kind](tmp_path, gyre(1))
    assert fingerprint() != before


def test_all_of_them_run_in_other_processes(tmp_path):
    """Each holds a stretch of one record."""
    whole, sources = gyre(snapshots=2 * len(STORES) + 2), []
    for number, write in enumerate(STORES.values()):
        (tmp_path / str(number)).mkdir()
        sources.append(write(tmp_path / str(number), whole.isel(time=slice(2 * number, 2 * number + 2))))
    with kept.opendap(whole.isel(time=slice(-2, None))) as (url, _):
        found = coarsegrain.diagnose([*sources, url], **QUICK, scheduler="processes")
    assert_same_result(coarsegrain.diagnose(kept.netcdf(tmp_path / "plain.nc", whole), **QUICK), found)


def test_opendap_by_its_address_and_in_a_catalog(tmp_path):
    with kept.opendap(gyre()) as (url, _):
        assert_same_flow(open_flow(url))
        assert_printed_entry_opens(open_flow(url), tmp_path)
        assert_same_flow(open_flow(kept.catalog(tmp_path / "c.yaml", run=kept.entry(url, "opendap"))))


@pytest.mark.parametrize("name", ["run.nc", "run.zarr"])
def test_groups_are_chosen_and_never_mixed(name, tmp_path):
    first, second = gyre(), gyre(1)
    path = kept.grouped(tmp_path / name, first=first, second=second)
    with pytest.raises(InputError, match="--group: first, second"):
        open_flow(path)
    with pytest.raises(InputError, match="Did you mean 'second'"):
        open_flow(path, group="secnod")
    assert_same_flow(open_flow(path, group="/second"), open_flow(second))
    assert_printed_entry_opens(open_flow(path, group="second"), tmp_path)
    assert open_flow(path, group="first").fingerprint != open_flow(path, group="second").fingerprint
    listed = {"driver": "netcdf", "args": {"urlpath": path, "xarray_kwargs": {"group": "second"}}}
    assert_same_flow(open_flow(kept.catalog(tmp_path / "c.yaml", run=listed)), open_flow(second))
    bare = first.drop_vars(first.coords)
    apart = {"/": xr.Dataset(coords=first.coords), "u": bare[["U"]], "v": bare[["V"]]}
    assert_same_flow(open_flow(kept.grouped(tmp_path / f"apart-{name}", **apart)))


def test_a_datatree_and_its_nodes():
    tree = xr.DataTree.from_dict({"/": xr.Dataset(coords=gyre().coords), "a/ocean": gyre(), "b": gyre(1)})
    for source, settings in ((tree["a/ocean"], {}), (tree["a"], {}), (tree, {"group": "a/ocean"})):
        assert_same_flow(open_flow(source, **settings))


def test_references_whose_file_is_gone_are_no_land(tmp_path):
    path = kept.json_references(tmp_path)
    (tmp_path / "run.nc").unlink()
    with pytest.raises(InputError, match=r"run\.(nc|json)"):
        open_flow(path)


def test_generated_references_are_never_passed_over(tmp_path):
    content = kept.references(tmp_path)
    url, offset, length = content["refs"].pop("U/0.0.0")
    rule = {"key": "U/{{ n }}.0.0", "url": url, "offset": str(offset), "length": str(length)}
    (tmp_path / "run.json").write_text(json.dumps(content | {"gen": [rule | {"dimensions": {"n": [0]}}]}))
    with pytest.raises(InputError, match="--trust-catalog"):
        open_flow(tmp_path / "run.json")
    assert_same_flow(open_flow(tmp_path / "run.json", trust_catalog=True))


@pytest.mark.parametrize(
    ("write", "module", "extra"),
    [
        (kept.repository, "icechunk", "icechunk"),
        (kept.parquet_references, "fastparquet", "references"),
        (kept.esm_catalog, "intake_esm", "esm"),
    ],
)
def test_a_missing_package_is_named(write, module, extra, tmp_path, monkeypatch):
    path = write(tmp_path)
    monkeypatch.setitem(sys.modules, module, None)
    with pytest.raises(InputError, match=rf"pip install 'coarsegrain\[{extra}\]'"):
        open_flow(path)


def test_files_that_only_look_like_a_store(tmp_path):
    for name, content, message in (("a.json", "{}", "neither references"), ("a.zip", "text", "a.zip")):
        (tmp_path / name).write_text(content)
        with pytest.raises(InputError, match=message):
            open_flow(tmp_path / name)


def test_a_run_from_a_path_imports_neither_intake_nor_xgcm(tmp_path):
    code = f"import sys, coarsegrain as c; c.diagnose(sys.argv[1], out=sys.argv[2], **{QUICK}); print(*sys.modules)"
    path = kept.catalog(tmp_path / "c.yaml", run=kept.entry(kept.netcdf(tmp_path / "run.nc")))
    loaded = subprocess.check_output([sys.executable, "-c", code, path, tmp_path / "out"], text=True).split()
    assert "zarr" in loaded
    assert not {"intake", "xgcm"} & set(loaded)


def test_which_addresses_a_test_may_open():
    assert all(map(is_loopback, ["127.0.0.1", "::1", "localhost"]))
    assert not any(map(is_loopback, ["192.0.2.1", "example.invalid"]))
