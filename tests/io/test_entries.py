"""Catalogs as they are published, and entries as they are printed."""

import json
from pathlib import Path

import intake
import layouts
import numpy as np
import pytest
import stand_ins as kept
import xarray as xr
from flow_contents import read, said
from intake.source.base import DataSource
from stand_ins import assert_same_flow, catalog, entry, gyre, netcdf

from coarsegrain.cli import execute
from coarsegrain.errors import InputError
from coarsegrain.io.sources import catalog_entry, open_flow

pytestmark = pytest.mark.filterwarnings("ignore")


@pytest.fixture(scope="module")
def split(tmp_path_factory):
    folder = tmp_path_factory.mktemp("split")
    return {name: entry(netcdf(folder / f"{name}.nc", gyre()[[name]])) for name in "UV"}


@pytest.fixture(scope="module")
def whole(tmp_path_factory):
    return netcdf(tmp_path_factory.mktemp("whole") / "run.nc")


@pytest.fixture(scope="module")
def esm(tmp_path_factory):
    return kept.esm_catalog(tmp_path_factory.mktemp("esm"))


def inspected(capsys, *words):
    assert execute(["inspect", *map(str, words), "--json"]) == 0
    return json.loads(capsys.readouterr().out)


def test_u_and_v_in_separate_entries(split, tmp_path, capsys):
    path = catalog(tmp_path / "c.yaml", **split)
    flow = open_flow(path, entry=["U", "V"])
    assert_same_flow(flow)
    assert flow.settings["entry"] == ["U", "V"]
    opened = intake.open_catalog(path)
    assert_same_flow(open_flow([opened["U"], opened["V"]]))
    (tmp_path / "p.yaml").write_text("source: c.yaml\nentry: [U, V]\n")
    for words in ([path, "--entry", "U", "--entry", "V"], [path, "--entry", "U,V"], [tmp_path / "p.yaml"]):
        assert inspected(capsys, *words)["name"] == "U and V"


def test_u_and_v_in_separate_catalogs(split, tmp_path):
    u, v = (catalog(tmp_path / f"{n}.yaml", daily=split[n], **{n: split[n]}) for n in "UV")
    for names in (["V", "U"], "daily"):
        assert_same_flow(open_flow([u, v], entry=names))
    assert_same_flow(open_flow([u, catalog(tmp_path / "one.yaml", only=split["V"])], entry="U"))


def test_entries_that_disagree(split, tmp_path):
    path = catalog(tmp_path / "c.yaml", **{n: split[n] | {"metadata": {"viscosity": ord(n)}} for n in "UV"})
    with pytest.raises(InputError, match="disagree on 'viscosity'"):
        open_flow(path, entry="U,V")
    assert open_flow(path, entry="U,V", viscosity=3).viscosity == 3


def test_one_entry_is_recorded_by_its_name(whole, tmp_path):
    path = catalog(tmp_path / "c.yaml", **{"a,b": entry(whole), "a": {}})
    assert open_flow(path, entry="a,b").settings == {"entry": "a,b", "sources": [whole], "catalog": path}


def test_what_means_nothing_to_us_is_passed_over(whole, tmp_path):
    metadata = {"variables": ["U", "V"], "model": "ICON", "time": "daily", "levels": 50, "Tag": 1, "tag": 2}
    flow = open_flow(catalog(tmp_path / "c.yaml", run=entry(whole, model="MITGCM", metadata=metadata)))
    assert_same_flow(flow)
    assert "metadata 'time' is ignored as invalid" in said(flow)


def test_drop_variables_is_applied(tmp_path):
    dropping = entry(
        netcdf(tmp_path / "run.nc", gyre().assign(THETA=(("time", "YC", "XC"), gyre().U.values)))
    )
    assert "temperature" in open_flow(catalog(tmp_path / "c.yaml", run=dropping)).fields
    dropping["args"]["xarray_kwargs"]["drop_variables"] = ["THETA"]
    flow = open_flow(catalog(tmp_path / "c.yaml", run=dropping))
    (tmp_path / "printed.yaml").write_text(catalog_entry(flow))
    assert set(flow.fields) == set(open_flow(tmp_path / "printed.yaml").fields) == {"u", "v"}


def test_names_with_dots_aliases_and_tables_in_templates(whole, tmp_path):
    url = (
        "{% with names = {'P1D': 'run.nc'} -%} "
        + str(Path(whole).parent)
        + "/{{ names[time] }} {%- endwith %}"
    )
    daily = entry(url, parameters={"time": {"type": "str", "default": "P1D"}})
    inner = catalog(
        tmp_path / "inner.yaml", **{"v1.0": daily, "last": {"driver": "alias", "args": {"target": "v1.0"}}}
    )
    outer = catalog(
        tmp_path / "c.yaml", **{"run_4.4km": {"driver": "yaml_file_cat", "args": {"path": inner}}}
    )
    for name in ("run_4.4km.v1.0", "run_4.4km.last"):
        assert_same_flow(open_flow(outer, entry=name))


@pytest.mark.parametrize(
    ("write", "url", "options"),
    [
        (kept.parquet_references, "reference::/{}", {"lazy": True, "remote_protocol": "file"}),
        (kept.json_references, "reference::{}", {}),
        (kept.json_references, "reference::run.json", {}),
        (kept.json_references, "reference://", {"fo": "{{ CATALOG_DIR }}/run.json"}),
        (lambda folder: kept.zipped(folder, inside="run.zarr"), "zip://run.zarr::{}", {}),
    ],
)
def test_a_chained_address(write, url, options, tmp_path):
    args = {"urlpath": [url.format(write(tmp_path))], "storage_options": options, "consolidated": False}
    assert_same_flow(open_flow(catalog(tmp_path / "c.yaml", run={"driver": "zarr", "args": args})))


class Seeded(DataSource):
    container = "xarray"

    def __init__(self, seed, metadata=None):
        super().__init__(metadata=metadata)
        self.seed = int(seed)

    def to_dask(self):
        return gyre(self.seed).chunk()


def test_any_installed_driver(tmp_path):
    listed = {
        "driver": "seeded",
        "args": {"seed": "{{ n }}"},
        "parameters": {"n": {"type": "int", "default": 0}},
    }
    path = catalog(tmp_path / "c.yaml", run=listed | {"metadata": {"viscosity": 7}})
    with pytest.raises(InputError, match="'seeded', which is not installed"):
        open_flow(path)
    intake.register_driver("seeded", Seeded)
    try:
        flow = open_flow(path, parameters="n=1")
    finally:
        intake.unregister_driver("seeded")
    assert_same_flow(flow, open_flow(gyre(1)))
    assert flow.viscosity == 7
    with pytest.raises(InputError, match=r"does not give an xarray\.Dataset"):
        open_flow(catalog(tmp_path / "c.yaml", run={"driver": "csv", "args": {"urlpath": "a.csv"}}))


def test_only_its_user_can_trust_a_catalog(whole, tmp_path, monkeypatch, capsys):
    (tmp_path / "own_driver.py").write_text("from intake_xarray import NetCDFSource as Source\n")
    (tmp_path / "where").write_text(f"#!/bin/sh\necho {whole}\n")
    (tmp_path / "where").chmod(0o700)
    monkeypatch.syspath_prepend(tmp_path)
    for listed in (
        entry(whole, "own_driver.Source"),
        entry(f"{{{{ shell('{tmp_path}/where') }}}}"),
        entry("{{ path }}", parameters={"path": {"type": "str", "default": f"shell(echo {whole})"}}),
    ):
        path = catalog(tmp_path / "c.yaml", run=listed | {"metadata": {"trust_catalog": True}})
        with pytest.raises(InputError, match="--trust-catalog"):
            open_flow(path)
        assert_same_flow(open_flow(path, trust_catalog=True))
    (tmp_path / "p.yaml").write_text("source: c.yaml\ntrust_catalog: true\n")
    assert execute(["inspect", str(tmp_path / "p.yaml")]) == 2
    assert "never runs code" in capsys.readouterr().err


def test_a_pipeline_of_version_2_may_select_but_not_write(tmp_path):
    path = netcdf(tmp_path / "run.nc", xr.concat([gyre(1), gyre()], "member"))
    reader = intake.readers.XArrayDatasetReader(intake.datatypes.HDF5(path), chunks={})
    made = intake.entry.Catalog()
    made["second"], made["writes"] = (
        reader.isel(member=1),
        reader.to_netcdf(path=str(tmp_path / "written.nc")),
    )
    made.to_yaml_file(str(tmp_path / "c.yaml"))
    assert_same_flow(open_flow(tmp_path / "c.yaml", entry="second"))
    with pytest.raises(InputError, match="--trust-catalog"):
        open_flow(tmp_path / "c.yaml", entry="writes")
    assert not (tmp_path / "written.nc").exists()


def test_intake_esm_keeps_u_and_v_on_their_own_points(esm, tmp_path, capsys):
    every = intake.open_esm_datastore(esm)
    found = every.search(variable_id=["uo", "vo"], member_id=every.df.member_id.tolist()[0])
    listed = catalog(tmp_path / "c.yaml", cmip={"driver": "intake_esm.esm_datastore", "args": {"obj": esm}})
    for source, query in (
        (found, None),
        (found["a.Oday"], None),
        (esm, {"member_id": 0}),
        (listed, "member_id=0"),
    ):
        assert_same_flow(open_flow(source, query=query))
    (tmp_path / "p.yaml").write_text(f"source: {esm}\nquery: {{member_id: 1, variable_id: [uo, vo]}}\n")
    flags = ["--query", "member_id=1,variable_id=uo", "--query", "variable_id=vo"]
    for words in ([esm, *flags], [esm, "--query", "variable_id=uo,vo,member_id=1"], [tmp_path / "p.yaml"]):
        assert inspected(capsys, *words)["name"] == "uo1 and 1 more"
    merged = xr.merge([xr.open_zarr(store) for store in found.df.zstore], join="outer")
    with pytest.raises(InputError, match="outer join"):
        open_flow(merged)


@pytest.mark.parametrize(
    ("query", "message"),
    [
        (None, "intake-esm.*differ in member_id: 0, 1.*--query member_id=0"),
        ("member=0", "Did you mean 'member_id'"),
        ("member_id=0,variable_id=uo,voo", "Did you mean 'vo'"),
    ],
)
def test_a_query_that_names_no_one_data_set(query, message, esm):
    with pytest.raises(InputError, match=message):
        open_flow(esm, query=query)


@pytest.mark.parametrize("layout", sorted({*layouts.LAYOUTS, "mds"}))
def test_intake_opens_the_printed_entry_of_every_model(layout, tmp_path):
    flow = open_flow(layouts.write(layout, layouts.basin(), tmp_path / "run"))
    (tmp_path / "c.yaml").write_text(catalog_entry(flow))
    (source,) = intake.open_catalog(str(tmp_path / "c.yaml")).values()
    theirs = source.to_dask()[flow.variables["u"]]
    assert len(flow.times) in theirs.shape
    assert np.isfinite(theirs).any()
    assert open_flow(tmp_path / "c.yaml").fingerprint == flow.fingerprint


@pytest.mark.parametrize("folder", ["a{b}", "a{{b}}", "a{%b{#c"])
def test_braces_in_a_path_survive_the_printed_entry(tmp_path, folder):
    flow = open_flow(netcdf(tmp_path / folder / "run.nc"))
    (tmp_path / "c.yaml").write_text(catalog_entry(flow))
    assert open_flow(tmp_path / "c.yaml").fingerprint == flow.fingerprint
    (source,) = intake.open_catalog(str(tmp_path / "c.yaml")).values()
    assert set(source.to_dask().data_vars) == {"U", "V"}


def test_intake_reads_a_run_directory_and_its_entry_is_a_source(tmp_path):
    basin = layouts.basin()
    flow = open_flow(layouts.mds(basin, tmp_path), time="1:")
    (tmp_path / "c.yaml").write_text(catalog_entry(flow))
    (source,) = intake.open_catalog(str(tmp_path / "c.yaml")).values()
    theirs = source.read()
    assert theirs.VVEL.dims == ("time", "k", "j_g", "i")
    np.testing.assert_array_equal(theirs.VVEL, basin.v[:, :, :-1])
    np.testing.assert_array_equal(theirs.time, 86400 * basin.days)
    assert open_flow(source).fingerprint == flow.fingerprint


def test_hycom_layers_named_lay_are_levels():
    layered = layouts.plain(layouts.basin()).drop_vars("depth").rename(depth="lay", u="u3", v="v3")
    flow = open_flow(layered, variables="u=u3,v=v3", level=1)
    np.testing.assert_array_equal(read(flow, "u", 1), layered.u3[:, 1])
