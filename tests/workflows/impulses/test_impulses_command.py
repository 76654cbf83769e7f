"""`coarsegrain impulses` as a user runs it, on a small gyre."""

import csv
import json
import re
import shutil
import warnings

import numpy as np
import pytest
import xarray as xr
import yaml
import zarr
from reports import words_of
from running import SAMPLE

import coarsegrain
from coarsegrain.cli import execute
from coarsegrain.models.qg.configuration import validated
from coarsegrain.models.qg.linear.impulse import Impulse, MeanFlow, equivalent_flux, respond
from coarsegrain.models.qg.linear.jet import Jet
from coarsegrain.models.qg.model import Gyre
from coarsegrain.models.qg.settings import DAY, GyreSettings
from coarsegrain.workflows.impulses import findings, tasks
from coarsegrain.workflows.impulses.results import scaled_fluxes, sign_change

pytestmark = pytest.mark.filterwarnings("ignore::coarsegrain.CoarsegrainWarning")
SMALL = {"nodes": 33, "spacing": 30e3, "time_step": 10800, "viscosity": 300, "days": 1240, "keep_from": 1000}
SHORT = {"days": 30, "keep_from": 0}
QUICK = {"jet": False, "progress": False, "workers": 1}


def simulate(folder, name="gyre", **changes):
    config = folder / f"{name}.yaml"
    config.write_text(yaml.safe_dump(SMALL | changes))
    coarsegrain.simulate(config, folder / f"{name}.zarr", progress=False)
    return folder / f"{name}.zarr"


@pytest.fixture(scope="module")
def gyre(tmp_path_factory):
    return simulate(tmp_path_factory.mktemp("gyre"))


@pytest.fixture(scope="module")
def out(gyre, drafts):
    assert (
        execute(["impulses", str(gyre), "--points", "3", "--homogeneous", "--out", str(gyre.parent / "out")])
        == 0
    )
    return gyre.parent / "out"


@pytest.fixture(scope="module")
def tree(out):
    return coarsegrain.load(out).impulses.load()


def test_fluxes_are_those_of_the_time_mean_at_the_right_nodes(gyre, tree):
    model, fluxes = Gyre(GyreSettings(**SMALL)), tree["fluxes"]
    psi = xr.open_zarr(gyre)["psi"].values.mean(axis=0, dtype=float)
    assert fluxes["x"].values.tolist() == fluxes["y"].values.tolist() == [240e3, 480e3, 720e3]
    impulse = Impulse(24, 8, 60e3, 50 * DAY)
    u, v = (psi[:, 23, 8] - psi[:, 25, 8]) / 60e3, (psi[:, 24, 9] - psi[:, 24, 7]) / 60e3
    flows = {
        "fluxes": MeanFlow.from_streamfunction(psi, model.basin),
        "homogeneous": MeanFlow.uniform(u, v, model.basin),
    }
    for group, flow in flows.items():
        expected = equivalent_flux(model.settings, impulse, respond(model.settings, flow, impulse).footprint)
        found = [tree[group][f"unit_flux_{axis}"].sel(x=240e3, y=720e3) for axis in "xy"]
        np.testing.assert_allclose(found, expected, rtol=1e-8)
    for name, difference in tree["difference"].data_vars.items():
        xr.testing.assert_equal(difference, tree["homogeneous"][name] - fluxes[name])
    q = flows["fluxes"].q
    np.testing.assert_allclose(fluxes["q_y"][:, 2, 0], (q[:, 25, 8] - q[:, 23, 8]) / 60e3)


def test_the_stored_footprints_give_the_stored_fluxes(tree):
    footprint = tree["footprints"]["footprint"]
    assert footprint.isel(x=0, x_offset=0).isnull().all()  # on the wall
    for axis in "xy":
        moment = (footprint * footprint[f"{axis}_offset"]).sum(("y_offset", "x_offset")) / (4 * np.pi)
        np.testing.assert_allclose(moment, tree["fluxes"][f"unit_flux_{axis}"], rtol=1e-8)


def test_the_amplitude_is_the_spread_that_eddies_finds(gyre, tree):
    spread = coarsegrain.eddies(gyre, level=0, parts="backscatter", progress=False).eddies["backscatter"]
    fluxes = tree["fluxes"]
    expected = spread["forcing_std"].isel(level=0).interp(x=fluxes["x"], y=fluxes["y"]).values
    np.testing.assert_allclose(fluxes["flux_y"], fluxes["unit_flux_y"] * expected**2, rtol=1e-6)


def test_the_diffusivities_rebuild_the_flux(tree):
    f = tree["fluxes"].to_dataset()
    f = f.where(f["kappa_along"].notnull())
    assert f["kappa_along"].count() > 15
    np.testing.assert_allclose(-f.kappa_along * f.q_x + f.kappa_across * f.q_y, f.flux_x, rtol=1e-7)
    np.testing.assert_allclose(-f.kappa_along * f.q_y - f.kappa_across * f.q_x, f.flux_y, rtol=1e-7)
    np.testing.assert_allclose(f.flux_along * np.hypot(f.q_x, f.q_y), f.flux_x * f.q_x + f.flux_y * f.q_y)


def test_the_divergence_of_a_linear_flux_on_uneven_places():
    places = np.array([1.0, 2.0, 4.0, 5.0])
    y, x = np.meshgrid(places, places, indexing="ij")
    unit = np.array([[2 * x + 7 * y], [3 * y - 5 * x]])
    np.testing.assert_allclose(scaled_fluxes(unit, np.full((4, 4), 3.0), places)["divergence"], 45)


def test_the_report_has_every_figure_and_each_variable_its_units(out, tree):
    names = {"responses", "diffusivities", "homogeneity", "jet", *(f"fluxes-layer{k}" for k in range(3))}
    assert {path.stem for path in (out / "figures").glob("*.png")} == names
    html = words_of((out / "report.html").read_text())
    assert all(one["paper"] in html for one in json.loads((out / "run.json").read_text())["findings"])
    assert "The profile is our own" in html
    assert all(
        {"units", "long_name"} <= set(a.attrs) for leaf in tree.leaves for a in leaf.variables.values()
    )


def test_verdicts_follow_the_numbers(tree):
    def verdicts(sign, error, reversal):
        groups = {name: group.to_dataset().copy(deep=True) for name, group in tree.children.items()}
        fluxes, difference = groups["fluxes"], groups["difference"]
        fluxes["unit_flux_x"][:], fluxes["unit_flux_y"][:], fluxes["kappa_along"][:] = 1, 1 + sign / 2, sign
        fluxes["jet"][:] = np.eye(3, dtype=bool)
        difference["unit_flux_x"][:], difference["unit_flux_y"][:] = 0, error * np.eye(3)
        groups["jet"]["reversal_speed"][:] = reversal
        return {one["verdict"] for one in findings.against_the_paper(groups)}

    assert verdicts(1, 2.0, 0.45) == {"reproduced"}
    assert verdicts(-1, 0.1, 0.9) == verdicts(-1, 0.1, np.nan) == {"not reproduced"}
    assert sign_change(np.array([0, 0.2, 0.6, 1]), np.array([4, 3, -1, 2])) == pytest.approx(0.5)
    assert np.isnan(sign_change(np.array([0, 1]), np.array([2, 1])))


def test_a_stopped_run_resumes_without_repeating_an_impulse(gyre, tree, tmp_path, monkeypatch):
    calls = []

    def stopping(*arguments):
        calls.append(arguments[2])
        if len(calls) == 5:
            raise KeyboardInterrupt
        return respond(*arguments)

    monkeypatch.setattr(tasks, "respond", stopping)
    with pytest.raises(KeyboardInterrupt):
        coarsegrain.impulses(gyre, out=tmp_path, points=3, report=False, **QUICK)
    result = coarsegrain.impulses(gyre, out=tmp_path, points=3, report=False, **QUICK)
    assert len(calls) <= 11
    xr.testing.assert_equal(result.impulses["fluxes"]["unit_flux_y"], tree["fluxes"]["unit_flux_y"])


def test_time_chooses_the_snapshots_of_the_mean(gyre):
    result = coarsegrain.impulses(gyre, points=1, time="5:9", duration="72 h", **QUICK)
    expected = xr.open_zarr(gyre)["psi"].values[5:9].mean(axis=0, dtype=float)
    np.testing.assert_allclose(result.impulses["mean"]["psi"], expected)
    assert result.impulses["fluxes"].attrs["duration_days"] == 3


def with_mean(gyre, folder, psi):
    copy = shutil.copytree(gyre, folder / "copy.zarr")
    array = zarr.open_array(copy / "psi", mode="r+")
    array[:] = np.broadcast_to(psi, array.shape)
    return copy


def test_an_unstable_flow_gives_a_warning_that_names_the_place(gyre, tmp_path, tree):
    westward = -Jet(np.array([0.5, 0, 0]), 300e3, 2.0).streamfunction(GyreSettings(**SMALL))
    with pytest.warns(coarsegrain.CoarsegrainWarning, match=r"growth dominates .* x = 480 km, y = 480 km"):
        result = coarsegrain.impulses(with_mean(gyre, tmp_path, westward), points=1, **QUICK)
    assert result.impulses["fluxes"]["swamped"].all()
    assert not tree["fluxes"]["swamped"].any()


def test_an_f_plane_at_rest_has_no_jet_and_no_diffusivity_and_still_a_report(tmp_path, drafts):
    calm = with_mean(simulate(tmp_path, beta=0, wind_stress=0, **SHORT), tmp_path, 0.0)
    result = coarsegrain.impulses(calm, out=tmp_path / "out", points=1, homogeneous=True, progress=False)
    assert "jet" not in result.impulses.children
    assert any("no eastward jet" in one for one in result.assumptions)
    assert result.impulses["fluxes"]["kappa_along"].isnull().all()
    assert not result.impulses["difference"]["unit_flux_y"].any()
    assert (tmp_path / "out/report.html").exists()
    with pytest.raises(coarsegrain.InputError, match="--points 2 or more"):
        simulate(tmp_path, "closed", closure="out")


@pytest.mark.parametrize(
    ("flags", "message"),
    [
        ("--radius 59km", "less than two cells of 30 km.* --radius 60km or more"),
        ("--radius 60", "0.06 km is less than two cells"),
        ("--points 21", "lies 30 km from a wall.* overlaps the wall. Give --points 20 or fewer"),
        (
            "--points 3 --radius 250km",
            "overlaps the wall. Give --points 2 or fewer, or --radius 240km or less",
        ),
        ("--points 0", "greater than or equal to 1"),
        ("--points 1000", "The limit is 127"),
        ("--duration 4320000", "limit is 365. Write it in days"),
        ("--duration soon", "Write it in days"),
        ("--time 0:2", "at least 3 snapshots"),
    ],
)
def test_bad_settings_are_refused_with_a_remedy(gyre, tmp_path, capsys, flags, message):
    assert execute(["impulses", str(gyre), "--out", str(tmp_path / "out"), *flags.split()]) == 2
    assert re.search(message, capsys.readouterr().err)
    assert not (tmp_path / "out").exists()


def test_only_a_whole_gyre_simulation_is_taken(gyre, out, tmp_path, capsys):
    for name, part in {"layer": {"layer": [0]}, "corner": {"x": slice(9), "x_face": slice(10)}}.items():
        with warnings.catch_warnings(action="ignore"):
            xr.open_zarr(gyre).isel(part | {"time": slice(3)}).drop_encoding().to_zarr(
                tmp_path / f"{name}.zarr"
            )
    cuts = tmp_path.glob("*.zarr")
    for source in (SAMPLE, out, out / "impulses.zarr", tmp_path, tmp_path / "absent", *cuts):
        assert execute(["impulses", str(source), "--out", str(tmp_path / "out")]) == 2
        assert "`coarsegrain simulate" in capsys.readouterr().err
    with pytest.raises(coarsegrain.InputError, match="lacks values of psi on day 1000"):
        coarsegrain.impulses(with_mean(gyre, tmp_path, np.nan), points=1, **QUICK)


def test_the_steady_source_is_minus_the_divergence_and_adds_no_q(out, tree):
    bare = Gyre(GyreSettings(**SMALL))
    source = Gyre(validated(SMALL | {"closure": out, "coefficient": 2})).forcing() - bare.forcing()
    assert np.abs(source.sum((1, 2))).max() < 1e-9 * np.abs(source).sum()
    offset = source[:, 8:25:8, 8:25:8] + 2 * tree["fluxes"]["divergence"].values
    assert np.ptp(offset, axis=(1, 2)).max() < 1e-9 * np.abs(source).max()
    assert np.abs(offset).max() < np.abs(source).max() / 2
    with pytest.raises(ValueError, match=r"basin 960 km wide .* this one is 480 km"):
        validated(SMALL | {"nodes": 17, "closure": out / "impulses.zarr"})


def test_the_steady_source_forces_a_coarser_simulation(out, tmp_path):
    coarse = {"nodes": 17, "spacing": 60e3, **SHORT}
    bare, nothing, forced = (
        xr.open_zarr(simulate(tmp_path, name, **coarse, **closure))["psi"].values
        for name, closure in {
            "bare": {},
            "nothing": {"closure": str(out), "coefficient": 0},
            "forced": {"closure": str(out)},
        }.items()
    )
    assert np.array_equal(bare, nothing)
    assert not np.array_equal(bare, forced)


def test_online_scores_the_steady_source_beside_the_bare_run(gyre, out, tmp_path):
    flags = f"--closure {out} --coefficient 0,1 --factors 2 --years 0.5 --spin-up 0.2 --no-report --out {tmp_path}"
    assert execute(["online", str(gyre.with_suffix(".yaml")), "--reference", str(gyre), *flags.split()]) == 0
    with (tmp_path / "online.csv").open() as file:
        errors = {
            (row["closure"], float(row["coefficient"] or 0)): row["mean_error"]
            for row in csv.DictReader(file)
        }
    assert errors["none", 0] == errors["impulses", 0] != errors["impulses", 1]
