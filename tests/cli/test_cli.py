"""The command line, on the sample in catalogs/."""

import json
import shutil
import signal

import pytest
import xarray as xr
from running import SAMPLE, TESTS, assert_same_result, process, tree, wait_until

import coarsegrain
from coarsegrain.cli import execute

pytestmark = pytest.mark.filterwarnings("ignore::coarsegrain.errors.CoarsegrainWarning")

QUICK = ("--factors", "4", "--no-report")


@pytest.fixture
def command(capsys, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)

    def command(*arguments):
        status = execute([str(argument) for argument in arguments])
        return status, *capsys.readouterr()

    return command


@pytest.fixture(scope="module")
def sample():
    return xr.load_dataset(SAMPLE)


def test_the_example_pipeline_runs_and_is_then_found_done(command, tmp_path, drafts):
    arguments = (
        "run",
        TESTS.parent / "pipelines/example.yaml",
        "--out",
        "[red]out",
        "--factors=4",
        "--factors=8",
    )
    out = tmp_path / "[red]out"
    status, table, notes = command(*arguments, "--no-report")
    assert status == 0
    assert [line.split()[0] for line in table.splitlines()[3:5]] == ["4", "8"]
    assert notes.count("Assumed: The input has no pressure") == 1
    assert "Assumed" not in table

    stores = tree(out)
    status, again, notes = command(*arguments)
    assert (status, again.splitlines()[:-1]) == (0, table.splitlines()[:-1])
    assert again.splitlines()[-1] == f"Report: {out}/report.html"
    assert "nothing is computed" in notes
    assert set(tree(out)) - set(stores) == set(json.loads((out / "run.json").read_text())["files"]) - {
        name.partition("/")[0] for name in stores
    }
    assert (out / "report.html").stat().st_size > 0

    for other in (("--viscosity", "50"), ("--time", "0:40"), ("--margin", "50km")):
        status, _, message = command(*arguments, *other)
        assert (status, other[0][2:] in message, "--overwrite" in message) == (2, True, True)
    assert command("eddies", SAMPLE, "--out", out)[0] == 2


def test_report_draws_from_the_stores_alone(command, tmp_path, monkeypatch):
    shutil.copy(SAMPLE, "gone.nc")
    command("run", "gone.nc", "--out", "out", *QUICK)
    (tmp_path / "gone.nc").unlink()
    for name in ("figures/old.png", "figures/new.png"):
        monkeypatch.setattr(
            "coarsegrain.report.render", lambda *_, name=name: {"report.html": b"", name: b""}
        )
        assert command("report", "out")[:2] == (0, f"Report: {tmp_path}/out/report.html\n")
    assert [path.name for path in (tmp_path / "out/figures").iterdir()] == ["new.png"]


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ("run missing.nc --out out", "missing.nc"),
        ("run missing.yaml --out out", "missing.yaml"),
        ("run cut.nc --out out", "cut.nc"),
        ("run u.nc --out out", "u.nc"),
        ("run gyre.nc --out out --facotrs 2", "Did you mean '--factors'"),
        ("run gyre.nc --out out --factors 200", "200"),
        ("run gyre.nc --out out --level 3", "3"),
        ("run gyre.nc --out out --viscosity -1e2", "negative"),
        ("run gyre.nc --out out --closure [/bold]", "[/bold]"),
        ("run gyre.nc --out out --closure nowhere:f", "nowhere"),
        ("run gyre.nc --out out --workers none", "workers"),
        ("run gyre.nc --out out --scheduler thread", "Did you mean 'threads'"),
        ("run gyre.nc --out gyre.nc", "gyre.nc"),
        ("run gyre.nc --out nowhere://out", "nowhere://out"),
        ("run gyre.nc --out=", "out"),
        ("run gyre.nc", "--out"),
        ("run", "INPUT"),
        ("rnu gyre.nc", "Did you mean 'run'"),
        ("eddies gyre.nc --out out --mean yearly", "mean"),
        ("inspect gyre.nc --factors 200", "200"),
        ("report out", "no result"),
        ("simulate dmeo --out out", "Did you mean 'demo'"),
        ("simulate demo --out out --days soon", "--days"),
    ],
)
def test_bad_input_gets_status_2_and_one_message(command, tmp_path, sample, arguments, message):
    shutil.copy(SAMPLE, "gyre.nc")
    (tmp_path / "cut.nc").write_bytes(SAMPLE.read_bytes()[:500_000])
    if "u.nc" in arguments:
        sample[["U"]].isel(time=[0]).to_netcdf("u.nc")
    status, printed, said = command(*arguments.split())
    assert (status, printed, len(said.splitlines())) == (2, "", 1)
    assert message in said
    assert not (tmp_path / "out").exists()


def test_two_snapshots_succeed_and_say_why_correlations_are_nan(command):
    status, _, said = command("run", SAMPLE, "--time", "-2:", "--out", "out", *QUICK)
    assert status == 0
    assert [line for line in said.splitlines() if line.startswith("Warning") and "NaN" in line]
    assert coarsegrain.load("out").maps["centered/sw_ws/n4/correlation"].isnull().all()


def test_inspect(command, tmp_path):
    facts = json.loads(command("inspect", SAMPLE, "--json", "--workers", "500")[1])
    assert (facts["times"]["count"], facts["cost"]["workers"]) == (76, 500)
    assert facts["cost"]["bytes_to_read"] == 76 * 96 * 97 * 2 * 4
    text = command("inspect", SAMPLE)[1]
    assert all(part in text for part in ("97 × 96", "dx 7.5", "5.66 MB", "states no viscosity"))
    (tmp_path / "mine.yaml").write_text(command("inspect", SAMPLE, "--catalog-entry", "--viscosity", "70")[1])
    assert json.loads(command("inspect", "mine.yaml", "--entry", "gyre", "--json")[1])["viscosity"] == 70


def test_one_factor_gives_a_coefficient_and_no_exponent(command):
    table = command("run", SAMPLE, "--time", "0:9", "--out", "out", *QUICK)[1]
    assert "κ = 0.486 ΔX²" in table and "to the power" not in table
    assert "nan" not in table.partition("Stores")[0]


def test_a_repeated_region_cuts_both_axes(command):
    text = command("inspect", SAMPLE, "--region", "i=10:50", "--region", "j=0:30")[1]
    assert "40 × 30" in text


@pytest.mark.parametrize(("url", "package"), [("s3://b/out", "'coarsegrain[s3]'"), ("gs://b/out", "gcsfs")])
def test_the_package_that_an_output_needs_is_named(command, monkeypatch, url, package):
    def missing(*arguments, **options):
        raise ImportError("no module")

    monkeypatch.setattr("fsspec.core.url_to_fs", missing)
    status, _, said = command("report", url)
    assert status == 2 and f"pip install {package}" in said


def test_a_pipeline_simulates_and_then_diagnoses(command, tmp_path):
    (tmp_path / "tiny.yaml").write_text("nodes: 33\ndays: 4\nevery: 1\nkeep_from: 1\n")
    (tmp_path / "p.yaml").write_text("simulate: {config: tiny.yaml, out: tiny.zarr}\nout: out\nfactors: 2")
    assert command("run", "p.yaml", "--no-report")[0] == 0
    assert coarsegrain.load("out").reynolds["centered/sw_ws/n2/count"].max() == 4
    status, _, said = command("run", "p.yaml", "--no-report")
    assert (status, "nothing is computed" in said) == (0, True)


def test_a_warning_of_the_simulation_is_a_plain_line(command, tmp_path):
    (tmp_path / "tiny.yaml").write_text("nodes: 33\ndays: 4\nevery: 1\nkeep_from: 3\n")
    status, _, said = command("simulate", "tiny.yaml", "--out", "tiny.zarr", "--days", "1")
    assert (status, said.startswith("Warning: The run ends on day 1,")) == (0, True)
    assert "CoarsegrainWarning" not in said


def test_an_unreadable_chunk_is_named(command, tmp_path, sample):
    sample.drop_encoding().to_zarr("gyre.zarr", zarr_format=2, encoding={"U": {"chunks": (4, 1, 96, 98)}})
    chunk = tmp_path / "gyre.zarr/U/18.0.0.0"
    chunk.write_bytes(chunk.read_bytes()[:100])
    status, _, said = command("run", "gyre.zarr", "--out", "out", "--workers", "4", *QUICK)
    assert status == 2
    assert all(part in said.splitlines()[-1] for part in ("gyre.zarr", "'U'", "2002-03-11"))
    assert command("report", "out")[0] == 2


def test_a_full_disk_is_named_and_the_same_command_then_succeeds(command, tmp_path):
    arguments = ("run", SAMPLE, *QUICK, "--out")
    assert command(*arguments, "whole")[0] == 0
    # A limit on the size of files fails a write part-way, as a full disk does.
    code = (
        "import resource; resource.setrlimit(resource.RLIMIT_FSIZE, (50_000, 50_000));"
        "from coarsegrain.cli import main; main()"
    )
    with process("-c", code, *arguments, "out") as started:
        said = started.communicate()[1]
    assert (started.returncode, "Traceback" in said) == (1, False)
    assert f"File too large: {tmp_path}/out/" in said
    assert command(*arguments, "out")[0] == 0
    assert_same_result(coarsegrain.load("whole"), coarsegrain.load("out"))


SLOW_CLOSURE = """
import glob, os, time
def slow(g):
    if os.path.exists("hold") and glob.glob("out/.coarsegrain/*/values/*"):
        open("held", "w").close()
        time.sleep(0.2)
    return 0, g.zeta * g.shear, -g.zeta * g.stretch
"""


def test_ctrl_c_stops_quietly_and_the_run_resumes_to_the_same_result(command, tmp_path):
    (tmp_path / "my_slow.py").write_text(SLOW_CLOSURE)
    arguments = ("run", SAMPLE, "--closure", "my_slow:slow", *QUICK, "--out")
    assert command(*arguments, "whole")[0] == 0
    (tmp_path / "hold").touch()
    # Short tasks, so that this small run has several.
    code = (
        "from coarsegrain import cli; import coarsegrain.engine.plan as p; p.TASK_SECONDS = 0.01; cli.main()"
    )
    with process("-c", code, *arguments, "out", "--workers", "1") as started:
        wait_until((tmp_path / "held").exists)
        started.send_signal(signal.SIGINT)
        said = started.communicate(timeout=60)[1]
    assert (started.returncode, "Traceback" in said, "resumes" in said) == (1, False, True)
    (tmp_path / "hold").unlink()
    assert command("report", "out")[0] == 2
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr("coarsegrain.engine.plan.TASK_SECONDS", 0.01)
        status, _, said = command(*arguments, "out")
    assert (status, "Resuming" in said) == (0, True)
    assert_same_result(coarsegrain.load("whole"), coarsegrain.load("out"))
