"""`simulate` as a user meets it: the store, stopping and resuming, and bad input."""

import errno
import itertools
import os
import shutil
import signal
import subprocess
import sys
import threading
from importlib import resources

import numpy as np
import pytest
import xarray as xr
import yaml
import zarr

from coarsegrain.errors import CoarsegrainWarning, InputError, RunError
from coarsegrain.models.qg import simulate
from coarsegrain.models.qg.configuration import load_settings
from coarsegrain.models.qg.initial import write_spun_up_state
from coarsegrain.models.qg.output import SimulationStore

SMALL = {"nodes": 17, "spacing": "20km", "days": 6, "every": 2, "time_step": 3600}


def config(folder, **changes):
    path = folder / "gyre.yaml"
    path.write_text(yaml.safe_dump(SMALL | changes))
    return path


def read(store):
    return xr.open_zarr(store, chunks=None, decode_timedelta=False).load()


def files(store):
    return {path: path.read_bytes() for path in store.rglob("*") if path.is_file() and path.name != "lock"}


@pytest.fixture(scope="module")
def original(tmp_path_factory):
    folder = tmp_path_factory.mktemp("gyre")
    simulate(config(folder), folder / "gyre.zarr", progress=False)
    return folder / "gyre.zarr"


@pytest.fixture(scope="module")
def whole(original):
    return read(original)


@pytest.fixture
def out(tmp_path):
    return tmp_path / "out.zarr"


@pytest.fixture
def finished(original, out):
    return shutil.copytree(original, out)


@pytest.mark.filterwarnings("error")
def test_store_is_a_c_grid_that_describes_itself(original):
    data = xr.open_zarr(original, decode_timedelta=False)
    assert data.time.values.tolist() == [2, 4, 6]
    assert data.depth.values.tolist() == [125, 625, 2500]
    assert data.x[0] == 10e3 and data.y_face[-1] == 320e3 == 2 * data.y0
    assert data.u.dims == ("time", "layer", "y", "x_face") and data.u.encoding["chunks"] == (1, 1, 16, 17)
    assert data.v.dims == ("time", "layer", "y_face", "x")
    assert (data.source, data.viscosity, data.f0, data.beta) == ("coarsegrain-qg", 100, 1e-4, 2e-11)
    assert data.complete is True and data.configuration["spacing"] == 20e3
    assert all(field.dtype == "float32" and field.units for field in data.data_vars.values())


def test_stored_fields_agree_with_one_another(whole):
    u, v, p = (whole[name].values.astype(float) for name in ("u", "v", "pressure"))
    assert not u[..., [0, -1]].any() and not v[..., [0, -1], :].any()
    assert np.abs(np.diff(u, axis=-1) + np.diff(v, axis=-2)).max() < 1e-6 * np.abs(u).max()
    geostrophic = np.diff(p, axis=-1) / 20e3 / whole.f0
    smoothed = (v[..., 1:, :] + v[..., :-1, :]) / 2
    np.testing.assert_allclose(geostrophic, (smoothed[..., 1:] + smoothed[..., :-1]) / 2, atol=1e-7)
    zeta = (np.diff(v, axis=-1)[..., 1:-1, :] - np.diff(u, axis=-2)[..., 1:-1]) / 20e3
    zeta = (zeta[..., 1:, 1:] + zeta[..., 1:, :-1] + zeta[..., :-1, 1:] + zeta[..., :-1, :-1]) / 4
    rest = whole.q[:, 0] - whole.beta * (whole.y - whole.y0) - whole.f0 * (p[:, 1] - p[:, 0]) / (0.034 * 250)
    np.testing.assert_allclose(rest[:, 1:-1, 1:-1], zeta[:, 0], atol=1e-10)


def test_stored_tendencies_account_for_the_change_in_q(tmp_path, out):
    # Without β and with a weak flow, nothing is advected.
    simulate(config(tmp_path, beta=0, wind_stress=1e-5, viscosity=2000, every=0.5, days=1.5), out)
    data = read(out).isel(x=slice(1, -1), y=slice(1, -1))
    change = (data.q[2] - data.q[0]) / 86400
    residual = change - data.q_forcing[1] - data.q_dissipation[1]
    assert np.sqrt((residual**2).mean() / (data.q_dissipation[1] ** 2).mean()) < 0.2


def test_the_seed_decides_the_bits(tmp_path, out, whole):
    simulate(config(tmp_path), out)
    xr.testing.assert_identical(read(out), whole)
    simulate(config(tmp_path, seed=1), out, overwrite=True)
    assert not read(out).psi.equals(whole.psi)


def test_a_longer_run_extends_a_shorter_to_the_same_bits(tmp_path, out, whole, capsys):
    simulate(config(tmp_path), out, days=2)
    simulate(config(tmp_path), out)
    xr.testing.assert_identical(read(out), whole)
    printed = capsys.readouterr()
    assert "Resuming from day 2" in printed.err and "day 6 of 6" in printed.err and not printed.out


@pytest.mark.filterwarnings("ignore:Consolidated metadata|Object at")
def test_a_store_that_the_zarr_library_laid_out_is_extended(tmp_path, out, whole):
    """As in release 0.1, which kept chunks in nested folders."""
    simulate(config(tmp_path), out, days=2)
    group = zarr.open_group(out, mode="r+", use_consolidated=False)
    for name, old in list(group.arrays()):
        codec = "auto" if old.ndim == 1 else zarr.codecs.BloscCodec(cname="lz4", shuffle="shuffle")
        layout = {"chunks": old.chunks, "dimension_names": old.metadata.dimension_names, "compressors": codec}
        group.create_array(name, data=old[...], attributes=dict(old.attrs), overwrite=True, **layout)
    zarr.consolidate_metadata(out)
    simulate(config(tmp_path), out)
    assert (out / "u/c/2/0/0/0").exists()
    xr.testing.assert_identical(read(out), whole)


@pytest.mark.parametrize("days", [6, 4])
def test_finished_work_is_left_alone(tmp_path, finished, days, capsys):
    before = files(finished)
    simulate(config(tmp_path), finished, days=days, progress=False)
    assert files(finished) == before and capsys.readouterr() == ("", "")


def test_other_settings_need_overwrite_which_spares_other_files(tmp_path, finished):
    (finished / "notes.txt").write_text("mine")
    before = files(finished)
    with pytest.raises(InputError, match=r"viscosity is 100.0, not 50.0.*--overwrite"):
        simulate(config(tmp_path, viscosity=50), finished)
    assert files(finished) == before
    simulate(config(tmp_path, viscosity=50, days=2), finished, overwrite=True)
    assert read(finished).viscosity == 50 and read(finished).time.size == 1
    assert (finished / "notes.txt").read_text() == "mine"


@pytest.mark.parametrize("name", ["out.zarr", "out.zarr/u/mine", "out.zarr/zarr.json", "out.zarr/restart/a"])
def test_what_others_wrote_is_never_overwritten(tmp_path, out, name):
    path = config(tmp_path)
    (tmp_path / name).parent.mkdir(parents=True, exist_ok=True)
    (tmp_path / name).write_text("mine")
    before = files(tmp_path)
    with pytest.raises(InputError, match="not the store of a simulation"):
        simulate(path, out, overwrite=True)
    assert files(tmp_path) == before


def test_a_live_run_holds_its_store_and_a_killed_one_resumes_to_the_same_bits(tmp_path, out, whole):
    script = """
import sys
from coarsegrain.models.qg import model
from coarsegrain.models.qg import run
from coarsegrain.models.qg import simulate
run.SECONDS_BETWEEN_SAVES = 0
step = model.Gyre.step
def pausing(gyre):
    if gyre.steps == 60:
        print("paused", flush=True)
        input()
    step(gyre)
model.Gyre.step = pausing
simulate(*sys.argv[1:])
"""
    command = [sys.executable, "-c", script, config(tmp_path), out]
    with subprocess.Popen(command, stdin=subprocess.PIPE, stdout=subprocess.PIPE) as process:
        assert process.stdout.readline() == b"paused\n"
        with pytest.raises(InputError, match="Another run is writing"):
            simulate(config(tmp_path), out, overwrite=True)
        process.send_signal(signal.SIGKILL)
    assert read(out).complete is False and read(out).time.size == 1
    simulate(config(tmp_path), out)
    xr.testing.assert_identical(read(out), whole)


def test_a_reader_sees_only_whole_snapshots_after_any_write(tmp_path, out, whole, monkeypatch):
    """Every file arrives by a rename, so the store after each rename is what a kill could leave."""
    replace, turn, copies = os.replace, threading.Lock(), []

    def replace_and_copy(*args, **kwargs):
        with turn:
            replace(*args, **kwargs)
            skipped = shutil.ignore_patterns("*.partial")
            copies.append(shutil.copytree(out, tmp_path / f"killed{len(copies)}", ignore=skipped))

    with monkeypatch.context() as patch:
        patch.setattr(os, "replace", replace_and_copy)
        simulate(config(tmp_path, days=4), out)
    assert len(copies) > 2 * 3 * 7
    counts = [SimulationStore(copy).count() for copy in copies]
    assert [count for count, _ in itertools.groupby(counts)] == [0, 1, 2]
    for copy, count in list(zip(copies, counts, strict=True))[::-1][::3]:
        if (data := read(copy)).variables or count:
            xr.testing.assert_equal(data, whole.isel(time=slice(count)))
    for copy in copies[::-1][1::13]:
        simulate(config(tmp_path, days=4), copy)
        xr.testing.assert_identical(read(copy), read(out))


def test_a_full_disk_is_named_and_the_run_resumes(tmp_path, out, whole, monkeypatch):
    def full(*_):
        raise OSError(errno.ENOSPC, "No space left on device")

    with monkeypatch.context() as patch, pytest.raises(RunError, match=r"out\.zarr: No space left"):
        patch.setattr(os, "fsync", full)
        simulate(config(tmp_path), out, days=4)
    simulate(config(tmp_path), out)
    xr.testing.assert_identical(read(out), whole)


def test_a_damaged_restart_file_has_a_remedy_that_works(tmp_path, finished, whole):
    state = finished / "restart" / "state.npz"
    state.write_bytes(state.read_bytes()[:999])
    with pytest.raises(InputError, match=r"state\.npz is damaged"):
        simulate(config(tmp_path), finished, days=8)
    state.unlink()
    simulate(config(tmp_path), finished, days=8)
    xr.testing.assert_equal(read(finished).isel(time=slice(3)), whole)


@pytest.mark.parametrize(
    "changes, cause, least",
    [({"wind_stress": 1.5, "every": 1}, "Courant number is", 1), ({"wind_stress": 1e4}, "blew up", 0)],
)
def test_instability_stops_the_run_and_keeps_the_good_snapshots(tmp_path, out, changes, cause, least):
    with pytest.raises(InputError, match=f"{cause}.*time_step") as caught:
        simulate(config(tmp_path, days=100, **changes), out)
    data = read(out)
    assert data.time.size >= least and f"keeps the {data.time.size} snapshots" in str(caught.value)
    assert data.complete is False and all(np.isfinite(field).all() for field in data.data_vars.values())


@pytest.mark.parametrize(
    "changes, message",
    [
        ({"viscocity": 1}, "Did you mean 'viscosity'"),
        ({"preset": "papr"}, "Did you mean 'paper'"),
        ({"viscosity": -1}, "viscosity cannot be -1"),
        ({"viscosity": True}, "viscosity cannot be True"),
        ({"days": float("nan")}, "days cannot be"),
        ({"spacing": "7 parsecs"}, "spacing cannot be"),
        ({"slip_length": "none"}, "write 'free'"),
        ({"layer_thickness": [1000, 3000]}, "one for each interface"),
        ({"f0": 0}, "f0 is 0"),
        ({"every": 0.3}, "not a whole number of steps"),
        ({"days": 0.001}, "less than one step"),
        ({"start": "spun_up"}, "start: rest"),
        ({"viscosity": 1e5}, "too long for viscosity"),
        ({"spacing": "9000km"}, "too long for the fastest Rossby wave"),
        ({"preset": "demo", "nodes": 257, "spacing": 7500, "time_step": 10800, "viscosity": 1}, "Courant"),
    ],
)
def test_bad_settings_are_refused_before_anything_is_written(tmp_path, out, changes, message):
    with pytest.raises(InputError, match=message):
        simulate(config(tmp_path, **changes), out)
    assert not out.exists()


def test_unknown_presets_and_urls_are_refused(tmp_path, out):
    with pytest.raises(InputError, match="Did you mean 'demo'"):
        simulate("dmeo", out)
    with pytest.raises(InputError, match="local disk"):
        simulate(config(tmp_path), "memory://gyre.zarr")


def kept_days(*args):
    settings = load_settings(*args)
    return [settings.day(step) for step in settings.kept_steps()]


def test_presets_keep_the_days_they_promise():
    assert kept_days("paper", None, None) == list(range(3500, 7211, 10))
    assert len(kept_days("demo", None, None)) >= 100
    with pytest.warns(CoarsegrainWarning, match="due on day 3500"):
        assert kept_days("paper", 30, None) == [10, 20, 30]
    with pytest.warns(CoarsegrainWarning, match="every 2 days from"):
        assert kept_days("demo", 2, None) == [2]


def test_demo_starts_from_a_small_spun_up_state(out):
    assert len((resources.files("coarsegrain.models.qg") / "spun_up.npy").read_bytes()) <= 1.5e6
    simulate("demo", out, days=4)
    data = read(out).isel(time=0)
    assert 0.5 < abs(data.u[0]).max() < 3
    upper = (data.psi[0] - data.psi[0, 0, 0]) * 250 / 1e6
    assert upper[:100].mean() > 1 and upper[-100:].mean() < -1, "two gyres of several sverdrups"


def test_the_spun_up_state_is_the_end_of_a_run(tmp_path, whole):
    settings = load_settings(config(tmp_path), None, None)
    write_spun_up_state(str(tmp_path / "state.npy"), settings)
    np.testing.assert_array_equal(np.load(tmp_path / "state.npy"), whole.psi[-1])
