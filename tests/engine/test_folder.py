"""What a run does to its output folder."""

import json
import shutil
import sys
from types import SimpleNamespace

import pytest
from running import lines, tree
from toy_job import Toy, render, values

import coarsegrain
from coarsegrain.engine.job import Outcome, Provenance
from coarsegrain.engine.run import run_job
from coarsegrain.errors import InputError, RunError
from coarsegrain.io.location import Location

pytestmark = pytest.mark.filterwarnings("ignore:Failed to open Zarr store with consolidated")


def run(out, job=None, **options):
    return run_job(job or Toy(), Location.of(out), **{"render": render, "workers": 1, **options})


@pytest.fixture
def out(tmp_path):
    return tmp_path / "résultat [1] *"


def test_a_run_leaves_its_result_and_no_scratch(out):
    run(out)
    record = json.loads((out / "run.json").read_text())
    assert values(out) == [0, 1, 2, 3]
    names = ["catalog.yaml", "maps.zarr", "report.html", "scaling.csv", "scaling.zarr"]
    assert record["files"] == sorted([*names, "figures/one.png"])
    assert {path.name for path in out.iterdir()} == {*names, "figures", "run.json"}
    assert (record["format_version"], record["complete"], record["answer"]) == (1, True, 42)
    assert record["settings"] == {"sources": ["toy"], "parts": 4, "scale": 1}
    assert (record["assumptions"], record["warnings"]) == (["Assumed."], ["Warned."])


def test_a_job_needs_no_flow_no_task_and_no_store(out):
    finished = []

    def finish(results):
        finished.append(True)
        return Outcome({"table.csv": b"a\n1\n"})

    job = SimpleNamespace(
        command="tabulate",
        provenance=Provenance("nothing"),
        settings={"scale": 1},
        late_files=["table.csv"],
        plan=lambda workers: [],
        empty_stores=dict,
        finish=finish,
    )
    assert run(out, job) == run(out, job)
    assert finished == [True]
    assert set(tree(out)) == {"run.json", "table.csv", "report.html", "figures/one.png"}
    assert coarsegrain.load(out).warnings == ()


def test_the_same_command_finds_the_work_done_and_draws_what_is_missing(out, tmp_path):
    job = Toy(log=str(tmp_path / "log"))
    run(out, job, render=None)
    run(out, job)
    before = tree(out)
    (out / "figures/one.png").unlink()
    run(out, job)
    assert tree(out) == before
    assert len(lines(job.log)) == 5


def test_the_result_of_an_earlier_release_is_refused_as_such_and_kept(out, monkeypatch):
    with monkeypatch.context() as patch:
        patch.setattr("coarsegrain.engine.output.record.__version__", "0.2.0")
        run(out, Toy(fingerprint="as that release computed it"))
    before = tree(out)
    with pytest.raises(InputError, match=r"coarsegrain 0\.2\.0.*--overwrite"):
        run(out)
    assert tree(out) == before


def test_a_deleted_store_is_noticed_and_made_again(out):
    run(out)
    shutil.rmtree(out / "maps.zarr")
    with pytest.raises(InputError, match=r"lacks maps\.zarr"):
        coarsegrain.load(out)
    run(out)
    assert values(out) == [0, 1, 2, 3]


@pytest.mark.parametrize(
    ("other", "reason"),
    [
        (Toy(scale=2), "scale was 1 and is now 2"),
        (Toy(fingerprint="second"), "input that has changed"),
        (Toy(command="eddies"), "`run`, not `eddies`"),
    ],
)
def test_other_work_is_refused_and_nothing_changes(out, other, reason):
    run(out)
    before = tree(out)
    with pytest.raises(InputError, match=f"{reason}.*--overwrite"):
        run(out, other)
    assert tree(out) == before


def test_overwriting_removes_our_files_and_only_those(out):
    run(out)
    theirs = ["notes.txt", "figures/mine.png", "mine.zarr/zarr.json"]
    for name in theirs:
        (out / name).parent.mkdir(exist_ok=True)
        (out / name).write_text("theirs")
    run(out, Toy(scale=2), overwrite=True, render=None)
    assert values(out) == [0, 2, 4, 6]
    assert [(out / name).read_text() for name in theirs] == ["theirs"] * 3
    assert not (out / "report.html").exists()
    assert not (out / "figures/one.png").exists()


@pytest.mark.parametrize("name", ["maps.zarr/mine", "scaling.csv", "report.html", "run.json"])
def test_a_foreign_file_in_the_way_is_refused_before_any_work(out, tmp_path, name):
    (out / name).parent.mkdir(parents=True)
    (out / name).write_text("{}")
    job = Toy(log=str(tmp_path / "log"))
    with pytest.raises(InputError, match="Move it away"):
        run(out, job, overwrite=True)
    assert tree(out) == {name: b"{}"}
    assert not lines(job.log)


@pytest.mark.parametrize("name", ["figures/one.png", "figures"])
def test_a_foreign_figure_in_the_way_survives_and_so_do_the_stores(out, name):
    (out / name).parent.mkdir(parents=True)
    (out / name).write_text("theirs")
    with pytest.raises(InputError, match="in the way"):
        run(out)
    assert (out / name).read_text() == "theirs"
    assert coarsegrain.load(out).maps["group"]["values"].size == 4


@pytest.mark.parametrize(
    ("change", "message"),
    [({"format_version": 2}, "Upgrade coarsegrain"), ({"files": ["../beside"]}, "damaged")],
)
def test_a_record_that_cannot_be_trusted_is_refused(out, change, message):
    record = run(out)
    (out.parent / "beside").write_text("theirs")
    (out / "run.json").write_text(json.dumps({**record, **change}))
    for attempt in (lambda: run(out, Toy(scale=2), overwrite=True), lambda: coarsegrain.load(out)):
        with pytest.raises(InputError, match=message):
            attempt()
    assert (out.parent / "beside").exists()


def test_a_failed_report_loses_no_store(out):
    with pytest.raises(RunError, match=r"stores .* are complete.*ZeroDivisionError"):
        run(out, render=lambda *_: 1 / 0)
    assert coarsegrain.load(out).warnings == ("Warned.",)


def test_a_file_is_refused_as_the_folder(tmp_path):
    (tmp_path / "file").write_text("theirs")
    for out in (tmp_path / "file", tmp_path / "file/below"):
        with pytest.raises(InputError, match="file"):
            run(out)


def test_a_refused_run_removes_the_folders_that_it_made_and_no_others(tmp_path, monkeypatch):
    monkeypatch.setitem(sys.modules, "dask_jobqueue", None)
    (tmp_path / "theirs").mkdir()
    for out in ("theirs", "theirs/new/out"):
        with pytest.raises(InputError, match=r"coarsegrain\[cluster\]"):
            run(tmp_path / out, cluster={"kind": "slurm"})
        assert list(tmp_path.rglob("*")) == [tmp_path / "theirs"]


def test_saving_is_as_safe_as_a_run(out, tmp_path):
    first, copy = tmp_path / "first", tmp_path / "copy"
    run(first)
    run(out, Toy(scale=2))
    for target in (copy, copy, first):
        coarsegrain.load(first).save(target)
    assert tree(copy) == tree(first)
    (copy / "notes.txt").write_text("theirs")
    with pytest.raises(InputError, match="overwrite"):
        coarsegrain.load(out).save(copy)
    coarsegrain.load(out).save(copy, overwrite=True)
    assert tree(copy) == {**tree(out), "notes.txt": b"theirs"}


def test_a_result_notices_that_its_folder_was_overwritten(out):
    run(out)
    result = coarsegrain.load(out)
    run(out, Toy(scale=2), overwrite=True)
    assert result.scaling["group"]["values"].values.tolist() == [0, 1, 2, 3]
    with pytest.raises(InputError, match="replaced"):
        _ = result.maps
