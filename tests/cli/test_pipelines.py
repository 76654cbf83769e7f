"""Pipeline files, and the flags that override them."""

import codecs
import glob
from pathlib import Path

import pytest

from coarsegrain.cli.pipeline import read_arguments
from coarsegrain.errors import InputError
from coarsegrain.request import Request

ROOT = Path(__file__).parents[2]


@pytest.fixture
def read(tmp_path):
    folder = tmp_path / "mes données [v2]"
    folder.mkdir()

    def read(text, *more, **given):
        (folder / "p.yaml").write_bytes(text if isinstance(text, bytes) else text.encode())
        return read_arguments("run", [str(folder / "p.yaml"), *more], given)

    read.folder = folder
    return read


def test_paths_are_relative_to_the_file(read):
    pipeline = read("source: [u.nc, ../v.nc, s3://b/grid.nc]\nout: 2024\nscheduler: dask.json")
    assert pipeline.sources == [f"{read.folder}/u.nc", f"{read.folder.parent}/v.nc", "s3://b/grid.nc"]
    assert pipeline.settings == {"out": f"{read.folder}/2024", "scheduler": f"{read.folder}/dask.json"}


def test_the_files_own_folder_is_no_part_of_a_pattern(read):
    (read.folder / "u1.nc").touch()
    assert glob.glob(read("source: u*.nc").sources[0]) == [f"{read.folder}/u1.nc"]


def test_flags_and_sources_override_the_file(read):
    text = "source: a.nc\nout: o\ndepth: 415\nrank: true\nmargin: 5km\ncluster: {kind: slurm}"
    given = {"out": "here", "level": "2", "rank": False, "scheduler": "threads"}
    pipeline = read(text, "b.nc", **given)
    assert (pipeline.sources, pipeline.settings) == (["b.nc"], {**given, "margin": "5km"})


def test_a_simulation_is_the_source_unless_another_is_named(read):
    text = "simulate: {config: my.yaml, out: gyre.zarr, days: 20}"
    pipeline = read(text)
    assert pipeline.sources == [pipeline.simulation["out"]] == [f"{read.folder}/gyre.zarr"]
    assert (pipeline.simulation["config"], pipeline.simulation["days"]) == (f"{read.folder}/my.yaml", 20)
    assert read(text, "other.zarr").simulation is None


@pytest.mark.parametrize(
    "text",
    [
        codecs.BOM_UTF8 + b"source: a.nc\nmargin: 100km\nreport: false\n",
        "Source: a.nc\r\nMARGIN: 1e5\r\nno-report: yes\r\n".encode("utf-16"),
        b"sources: [a.nc]\nmargin: 100 km\nreport: No\nfactors:\n",
    ],
)
def test_a_file_is_read_however_it_was_saved(read, text):
    pipeline = read(text)
    request = Request.of("run", pipeline.settings)
    assert (pipeline.sources, request.science.margin, request.run.report) == (
        [f"{read.folder}/a.nc"],
        1e5,
        False,
    )


@pytest.mark.parametrize(
    ("text", "given"), [("sources: {gyre: {driver: netcdf}}", {}), ("anything: 1", {"entry": "gyre"})]
)
def test_a_catalog_is_no_pipeline(read, text, given):
    assert read(text, **given).sources == [f"{read.folder}/p.yaml"]


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("source: a.nc\nfactor: 2", "p.yaml: There is no setting 'factor'. Did you mean 'factors'"),
        ("sorce: a.nc", "Did you mean 'source'"),
        ("out: o", "names no input"),
        ("source: {u: a.nc}", "source: Give a path"),
        ("source: a.nc\nclosure: os:getcwd", "never imports code"),
        ("source: a.nc\nClosure: [sw_ws, [os:getcwd]]", "never imports code"),
        ("source: a.nc\nclosure: !!python/name:os.getcwd", "not valid YAML"),
        ("source: a.nc\nworkers: 0", "workers"),
        ("source: a.nc\nscheduler: thread", "Did you mean 'threads'"),
        ("source: a.nc\ncluster: slurm", "as a block"),
        ("simulate: {config: paper}", "simulate: out: This setting is missing"),
    ],
)
def test_a_bad_file_is_refused(read, text, message):
    with pytest.raises(InputError, match=message):
        Request.of("run", read(text).settings)


@pytest.mark.parametrize("file", sorted((ROOT / "pipelines").glob("*.yaml")), ids=lambda file: file.name)
def test_the_ready_pipelines_are_valid(file):
    assert Request.of("run", read_arguments("run", [str(file)], {}).settings).run.out.startswith(
        f"{ROOT}/out/"
    )
