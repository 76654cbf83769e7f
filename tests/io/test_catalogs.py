"""Catalogs, against intake's own reading and writing of them."""

from pathlib import Path

import intake
import layouts
import numpy as np
import pytest
from flow_contents import read
from intake.readers.user_parameters import NamedOptionsUserParameter

from coarsegrain.errors import InputError
from coarsegrain.io.location import Location
from coarsegrain.io.sources import catalog_entry, open_flow
from coarsegrain.io.sources.catalogs.files import CatalogFile, resolve_entry
from coarsegrain.settings.source import SourceSettings

CATALOGS = Path(__file__).parents[2] / "catalogs"
BASINS = {n: layouts.plain(layouts.basin(seed=n)) for n in (1, 2)}
CATALOG = """\
sources:
  run:
    description: Un océan
    driver: netcdf
    parameters:
      member: {description: which, type: int, default: 1, allowed: [1, 2]}
    args:
      urlpath: "{{ CATALOG_DIR }}/été {{ '%02d' % member }}/run.nc"
      xarray_kwargs: {engine: netcdf4}
    metadata:
      viscosity: 100
      depth: 50
      time: "1:4"
      spacing: 100000
      plots: {}
"""


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    folder = tmp_path_factory.mktemp("my runs")
    for member, dataset in BASINS.items():
        (folder / f"été {member:02d}").mkdir()
        layouts.save(dataset, folder / f"été {member:02d}")
    return folder


def opened(folder, text, encoding="utf-8", **settings):
    (folder / "catalog.yaml").write_bytes(text.encode(encoding))
    return open_flow(folder / "catalog.yaml", **settings)


@pytest.mark.filterwarnings("ignore")
def test_version_1_reads_what_intake_reads(folder):
    flow = opened(folder, CATALOG, entry="run")
    theirs = intake.open_catalog(str(folder / "catalog.yaml")).run.read()
    np.testing.assert_array_equal(read(flow, "u", 1), theirs.u[1:4, 1])
    assert (flow.name, flow.viscosity, flow.levels.chosen) == ("run", 100, (1,))
    second = opened(folder, CATALOG, parameters="member=2")
    np.testing.assert_array_equal(read(second, "u", 1), BASINS[2].u[1:4, 1])


def test_version_2_reads_what_intake_wrote(folder):
    catalog = intake.entry.Catalog()
    data = intake.datatypes.HDF5(f"{folder}/été 01/run.nc")
    catalog["run"] = intake.readers.XArrayDatasetReader(data, metadata={"viscosity": 30})
    catalog.extract_parameter(next(iter(catalog.data)), "member", value="été 01")
    catalog.to_yaml_file(str(folder / "second.yaml"))
    for member, parameters in ((1, None), (2, {"member": "été 02"})):
        flow = open_flow(folder / "second.yaml", entry="run", parameters=parameters)
        np.testing.assert_array_equal(read(flow, "u"), BASINS[member].u[:, 0])
        assert flow.viscosity == 30


def test_settings_override_metadata(folder):
    flow = opened(folder, CATALOG, viscosity=5, level=0)
    assert (flow.viscosity, flow.levels.chosen, len(flow.times)) == (5, (0,), 3)
    assert len(opened(folder, CATALOG, time="all").times) == 5


@pytest.mark.parametrize(
    ("old", "new", "encoding"),
    [
        ("", "", "utf-8-sig"),
        ("", "", "utf-16"),
        ("", "", "utf-16-be"),
        ("\n", "\r\n", "utf-8"),
        ("viscosity", "Viscosity", "utf-8"),
        ("      viscosity: ", "\xa0\xa0    viscosity:\xa0", "utf-8"),
        ("urlpath", "URLPath", "utf-8"),
        ("sources", "SOURCES", "utf-8"),
        ("100000", "1e5", "utf-8"),
        ("100000", "100 km", "utf-8"),
        ('"1:4"', "1:4", "utf-8"),
        ("{{ CATALOG_DIR }}/", "", "utf-8"),
        ("{{ CATALOG_DIR }}", "{{ env(RUNS) }}", "utf-8"),
        ("'%02d' % member", "'%02d' | format(member)", "utf-8"),
    ],
)
def test_however_it_is_saved_or_spelled(old, new, encoding, folder, monkeypatch):
    monkeypatch.setenv("RUNS", str(folder))
    assert (
        opened(folder, CATALOG.replace(old, new), encoding).fingerprint == opened(folder, CATALOG).fingerprint
    )


def test_a_catalog_within_a_catalog(folder):
    (folder / "inner.yaml").write_text(CATALOG, encoding="utf-8")
    outer = "sources:\n  ocean:\n    driver: yaml_file_cat\n    args: {path: '{{CATALOG_DIR}}/inner.yaml'}\n"
    assert opened(folder, outer, entry="ocean.run").viscosity == 100


@pytest.mark.parametrize(
    ("old", "new", "settings", "message"),
    [
        ("", "", {"entry": "rum"}, "Did you mean 'run'"),
        ("sources:", "sources:\n  other: {driver: zarr}", {}, "--entry: other, run"),
        ("", "", {"parameters": "membre=2"}, "Did you mean 'member'"),
        ("", "", {"parameters": "member=3"}, "cannot be '3'"),
        ("", "", {"parameters": "member=one"}, "type int"),
        ("viscosity", "viscosty", {}, "Did you mean 'viscosity'"),
        ("viscosity: 100", "viscosity: -1", {}, "Entry 'run'.*negative"),
        ("    metadata:\n", "    viscosity: 1\n    metadata:\n", {}, "go under 'metadata'"),
        ("    driver: netcdf\n", "", {}, "has no driver"),
        ("driver: netcdf", "driver: this.module", {}, "never imports"),
        ("'%02d' % member", "shell('touch {marker}')", {}, "never runs"),
        ("'%02d' % member", "member.__class__", {}, "never runs"),
        ("'%02d' % member", "'%999999999d' % member", {}, "never runs"),
        ("default: 1", "default: shell(touch {marker})", {}, "never runs"),
        ("{{ CATALOG_DIR }}", "memory://{{ env(HOME) }}", {}, "environment variable into a URL"),
    ],
)
def test_a_catalog_that_is_wrong_or_asks_to_run_code(old, new, settings, message, folder):
    with pytest.raises(InputError, match=message):
        opened(folder, CATALOG.replace(old, new.replace("{marker}", str(folder / "ran"))), **settings)
    assert not (folder / "ran").exists()


def test_version_2_imports_no_reader(folder):
    with pytest.raises(InputError, match="never imports"):
        opened(folder, "version: 2\nentries:\n  run: {reader: 'this:s', kwargs: {}}\n")


@pytest.mark.parametrize("layout", ["nemo", "mds"])
def test_a_printed_entry_opens_the_same_flow(layout, folder, tmp_path):
    source = layouts.write(layout, layouts.basin(), tmp_path / "a run")
    flow = open_flow(
        source, depth=50, time="1:4", viscosity=1e-5, region="i=2:20", variables={"coriolis": "none"}
    )
    assert opened(folder, catalog_entry(flow)).fingerprint == flow.fingerprint
    assert list(intake.open_catalog(str(folder / "catalog.yaml"))) == ["a_run"]


@pytest.mark.filterwarnings("ignore")
def test_the_projects_own_catalogs(tmp_path):
    flow = open_flow(CATALOGS / "gyre.yaml")
    theirs = intake.open_catalog(str(CATALOGS / "gyre.yaml")).gyre.read()
    np.testing.assert_array_equal(read(flow, "u"), theirs.U[:, 0])
    assert (flow.viscosity, flow.grid.origin) == (100, (0, 1))
    (tmp_path / "output").mkdir()
    for name, part in layouts.nemo(layouts.basin()).items():
        part.to_netcdf(tmp_path / name.replace("RUN", "output/RUN_2013"))
    assert opened(tmp_path, (CATALOGS / "template.yaml").read_text(), parameters="year=2013").model == "NEMO"


@pytest.mark.parametrize(
    ("old", "new"),
    [
        ("CATALOG_DIR }}/", "CATALOG_DIR }}"),
        (
            "    parameters:\n",
            "    parameters:\n      fields: {type: mlist, default: [a], allowed: [a, b]}\n",
        ),
    ],
)
def test_what_intake_allows_in_version_1(old, new, folder):
    assert opened(folder, CATALOG.replace(old, new)).fingerprint == opened(folder, CATALOG).fingerprint


def test_a_limit_of_zero_is_a_limit(folder):
    with pytest.raises(InputError, match="at least 0"):
        opened(folder, CATALOG.replace("allowed: [1, 2]", "min: 0"), parameters={"member": -1})


@pytest.mark.filterwarnings("ignore")
def test_intakes_own_objects_are_sources(folder):
    expected = read(opened(folder, CATALOG), "u", 1)
    first = intake.open_catalog(str(folder / "catalog.yaml"))
    second = intake.entry.Catalog()
    data = intake.datatypes.HDF5(str(folder / "été 01" / "run.nc"))
    metadata = {"viscosity": 100, "depth": 50, "time": "1:4"}
    second["run"] = intake.readers.XArrayDatasetReader(data, metadata=metadata)
    for source in (first, first["run"], second, second["run"]):
        flow = open_flow(source)
        assert (flow.viscosity, flow.levels.chosen) == (100, (1,))
        np.testing.assert_array_equal(read(flow, "u", 1), expected)


@pytest.mark.filterwarnings("ignore")
@pytest.mark.parametrize("argument", ["group: '{{ name }}'", "backend_kwargs: {group: '{{ name }}'}"])
def test_a_group_is_the_one_that_intake_reads(argument, tmp_path):
    for group, member in ((None, 1), ("fine", 2)):
        BASINS[member].to_zarr(tmp_path / "run.zarr", group=group, consolidated=False)
    text = (
        "sources:\n  run:\n    driver: zarr\n"
        "    parameters: {name: {description: which, type: str, default: fine}}\n"
        f"    args: {{urlpath: '{tmp_path}/run.zarr', {argument}}}\n"
    )
    ours, theirs = opened(tmp_path, text), intake.open_catalog(str(tmp_path / "catalog.yaml")).run.read()
    np.testing.assert_array_equal(theirs.u, BASINS[2].u)
    np.testing.assert_array_equal(read(ours, "u"), theirs.u[:, 0])


def test_switches_among_the_storage_options_are_not_text(tmp_path):
    text = "sources: {run: {driver: zarr, args: {urlpath: 'memory://a', storage_options: {anon: no}}}}"
    (tmp_path / "catalog.yaml").write_text(text)
    found = resolve_entry(CatalogFile.read(Location.of(tmp_path / "catalog.yaml")), None, SourceSettings())
    assert found.sources[0].location.storage_options == {"anon": False}


def test_named_options_and_the_datas_own_metadata_in_version_2(folder):
    data = intake.datatypes.HDF5(f"{folder}/{{member}}/run.nc", metadata={"viscosity": 30})
    catalog = intake.entry.Catalog()
    catalog["run"] = intake.readers.XArrayDatasetReader(data)
    catalog.user_parameters["member"] = NamedOptionsUserParameter({"a": "été 01", "b": "été 02"}, "a")
    for member, parameters in ((1, None), (2, "member=b")):
        np.testing.assert_array_equal(
            read(open_flow(catalog, parameters=parameters), "u"), BASINS[member].u[:, 0]
        )
    data = intake.datatypes.HDF5(f"{folder}/été 01/run.nc", metadata={"viscosity": 30})
    assert open_flow(intake.readers.XArrayDatasetReader(data)).viscosity == 30


@pytest.mark.filterwarnings("ignore")
def test_a_version_2_catalog_that_was_moved_starts_from_where_it_is(folder, tmp_path):
    catalog = intake.entry.Catalog(user_parameters={"CATALOG_DIR": "/where/it/was"})
    catalog["run"] = intake.readers.XArrayDatasetReader(intake.datatypes.HDF5("{CATALOG_DIR}/été 01/run.nc"))
    catalog.to_yaml_file(str(folder / "moved.yaml"))
    assert len(open_flow(folder / "moved.yaml").times) == 5


@pytest.mark.filterwarnings("ignore")
@pytest.mark.parametrize("sources", [[""], ["*_U.nc", "*_V.nc", "mesh_mask.nc"]])
def test_intake_reads_a_printed_entry_of_several_files(sources, tmp_path):
    run = layouts.write("nemo", layouts.basin(), tmp_path / "run")
    flow = open_flow([run / name for name in sources])
    assert opened(tmp_path, catalog_entry(flow)).fingerprint == flow.fingerprint
    catalog = intake.open_catalog(str(tmp_path / "catalog.yaml"))
    assert {"uoce", "voce", "tmask"} <= set(catalog[next(iter(catalog))].to_dask())
