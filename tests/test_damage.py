"""Damaged stores, changed references and absurd settings end in an error that names the cause."""

import shutil
import zipfile
from pathlib import Path

import pytest

import coarsegrain
from coarsegrain.cli import execute
from coarsegrain.errors import InputError
from coarsegrain.settings.commands import COMMANDS

pytestmark = pytest.mark.filterwarnings("ignore")
FINE = "nodes: 17\nspacing: 30km\ntime_step: 7200\ndays: 60\nevery: 5\nviscosity: 2000\nwind_stress: 0.02\n"
SHORT = {"factors": 2, "years": 0.02, "spin_up": 0, "closure": "none", "report": False, "progress": False}
NUMBERS = {
    f"{name}-{one.name}": one
    for name, command in COMMANDS.items()
    for one in command.settings
    if "float" in one.kind.accepts
}


@pytest.fixture(scope="module")
def whole(tmp_path_factory):
    folder = tmp_path_factory.mktemp("whole")
    (folder / "fine.yaml").write_text(FINE)
    coarsegrain.simulate(folder / "fine.yaml", folder / "fine.zarr", progress=False)
    with zipfile.ZipFile(Path(__file__).parent / "data/format-1-0.2.zip") as archive:
        archive.extractall(
            folder, [name for name in archive.namelist() if name.startswith(("filtered", "online"))]
        )
    return folder


def damaged(original, part, how, tmp_path):
    copy = shutil.copytree(original, tmp_path / original.name)
    (path,) = sorted(copy.glob(part))[:1]
    if how == "cut":
        path.write_bytes(path.read_bytes()[: path.stat().st_size // 2])
    else:
        (shutil.rmtree if path.is_dir() else Path.unlink)(path)
    return copy


@pytest.mark.parametrize("how", ["cut", "removed"])
@pytest.mark.parametrize("part", ["zarr.json", "psi/zarr.json", "psi/c.3.0.0.0", "time/zarr.json"])
def test_online_on_a_damaged_simulation(part, how, whole, tmp_path):
    with pytest.raises(InputError, match=r"fine\.zarr.*(damaged|lost)"):
        coarsegrain.online(damaged(whole / "fine.zarr", part, how, tmp_path), **SHORT)


@pytest.mark.parametrize("how", ["cut", "removed"])
@pytest.mark.parametrize("part", ["psi/zarr.json", "time/c.0"])
def test_a_damaged_simulation_is_not_continued(part, how, whole, tmp_path):
    store = damaged(whole / "fine.zarr", part, how, tmp_path)
    with pytest.raises(InputError, match=r"fine\.zarr.*damaged"):
        coarsegrain.simulate(whole / "fine.yaml", store, days=65, progress=False)


@pytest.mark.parametrize("how", ["cut", "removed"])
@pytest.mark.parametrize("part", ["scaling.zarr/zarr.json", "scaling.zarr/*/*/kappa/c.0.0.0"])
def test_a_damaged_result_gives_no_numbers(part, how, whole, tmp_path):
    result = damaged(whole / "filtered", part, how, tmp_path)
    for use in (
        lambda: coarsegrain.load(result),
        lambda: coarsegrain.compare(result, whole / "filtered"),
        lambda: coarsegrain.online(whole / "fine.zarr", offline=result, **SHORT),
    ):
        with pytest.raises(InputError, match=r"scaling\.zarr.*damaged"):
            use()


def test_the_report_of_a_damaged_result(whole, tmp_path, capsys):
    assert execute(["report", str(damaged(whole / "online", "online.zarr/*/c.0", "cut", tmp_path))]) == 2
    assert "damaged" in capsys.readouterr().err


def test_online_notices_a_change_to_any_snapshot_of_its_reference(whole, tmp_path):
    store = shutil.copytree(whole / "fine.zarr", tmp_path / "fine.zarr")
    for _ in range(2):
        coarsegrain.online(store, out=tmp_path / "out", coarse_time_step=7200, **SHORT)
    shutil.copyfile(store / "psi/c.0.0.0.0", store / "psi/c.5.0.0.0")
    with pytest.raises(InputError, match="changed"):
        coarsegrain.online(store, out=tmp_path / "out", coarse_time_step=7200, **SHORT)


@pytest.mark.parametrize("value", ["1e308", "-1e308", "1e-320"])
def test_every_numeric_setting_refuses_an_absurd_number(value):
    accepted = []
    for name, setting in NUMBERS.items():
        try:
            setting.kind.read(value)
        except InputError:
            continue
        accepted.append(name)
    assert (len(NUMBERS) > 20, accepted) == (True, [])


@pytest.mark.parametrize("line", ["density: 1e-320", "bottom_drag: 1e308", "reduced_gravity: [1e308, 1]"])
def test_an_absurd_number_in_a_simulations_file(line, tmp_path):
    (tmp_path / "gyre.yaml").write_text(f"{FINE}{line}\n")
    with pytest.raises(InputError, match=f"{line.partition(':')[0]} = .* is too"):
        coarsegrain.simulate(tmp_path / "gyre.yaml", tmp_path / "gyre.zarr")


def test_an_absurdly_long_coarse_step(whole):
    with pytest.raises(InputError, match="coarse_time_step"):
        coarsegrain.online(whole / "fine.zarr", coarse_time_step=1e29, **SHORT)
