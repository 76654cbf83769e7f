"""`online` on a tiny basin: its statistics against plain references, and the command as a user meets it."""

import csv
import shutil

import numpy as np
import pytest
import scipy.stats
import xarray as xr
import yaml
from hypothesis import given, settings
from hypothesis import strategies as st

import coarsegrain
from coarsegrain import report
from coarsegrain.closures.library import LIBRARY
from coarsegrain.errors import InputError
from coarsegrain.io.location import Location
from coarsegrain.models.qg.climate import scores, shipped, statistics
from coarsegrain.models.qg.climate.spectra import TERMS, SineRings, energy_budget, total_energy
from coarsegrain.models.qg.climate.statistics import SCALES, FlowSums, histogram
from coarsegrain.models.qg.configuration import stored_settings, validated
from coarsegrain.models.qg.forcing.pmz14 import PMZ14
from coarsegrain.models.qg.model import Gyre
from coarsegrain.models.qg.settings import PRESETS, GyreSettings
from coarsegrain.settings.online import OnlineSettings
from coarsegrain.workflows.online import runs
from coarsegrain.workflows.online.cases import Case, table_hyperviscosity
from coarsegrain.workflows.online.job import Online
from coarsegrain.workflows.online.publish import publish
from coarsegrain.workflows.online.table import cautions
from coarsegrain.workflows.online.table import rows as score_rows

pytestmark = pytest.mark.filterwarnings("ignore::coarsegrain.CoarsegrainWarning")
FINE = {"nodes": 33, "spacing": 15e3, "time_step": 7200, "days": 120, "every": 5, "viscosity": 400}
FINE["wind_stress"] = 0.02
SHORT = {"factors": 2, "years": 0.2, "spin_up": 0.1, "progress": False, "workers": 1, "report": False}
COARSE = GyreSettings(nodes=17, spacing=30e3, days=1)


def write(path, values):
    path.write_text(yaml.safe_dump(values))
    return path


def table(folder):
    return list(csv.DictReader((folder / "online.csv").read_text().splitlines()))


@pytest.fixture(scope="module")
def fine(tmp_path_factory):
    folder = tmp_path_factory.mktemp("online")
    coarsegrain.simulate(write(folder / "fine.yaml", FINE), folder / "fine.zarr", progress=False)
    return folder / "fine.zarr"


@pytest.fixture(scope="module")
def result(fine, drafts):
    offline, out = fine.parent / "offline", fine.parent / "out"
    how = {"factors": [2, 4], "margin": 0, "level": "all", "min_cells": 0, "report": False, "progress": False}
    coarsegrain.diagnose(fine, out=offline, closure=["sw_ws", "pmz14"], scheme=["centered", "cgrid"], **how)
    closures = ["sw_ws", "viscosity", "pmz14_stochastic", "pmz14_conditional"]
    coefficients = "offline,published,viscosity=0,viscosity=-1e5"
    how = SHORT | {"members": 2, "report": True, "coarse_viscosity": [400, 100]}
    coarsegrain.online(fine, out=out, closure=closures, coefficient=coefficients, offline=offline, **how)
    return out


def test_the_library_stands_for_its_terms(fine):
    settings = {"reference": fine, "factors": 2, "closure": "library", "coefficient": 1e-3}
    job = Online(fine, OnlineSettings.parse(settings))
    assert [case.closure for case in job.cases] == ["none", *LIBRARY]


def test_an_offline_result_of_an_edited_closure_is_pointed_out(fine, tmp_path):
    def version(sign):
        def mine(g):
            return 0, sign * g.zeta * g.shear, -g.zeta * g.stretch

        return mine

    coarsegrain.diagnose(fine, out=tmp_path, closure=version(1), factors=2, margin=0, report=False)
    for sign in (1, -1):
        settings = {"reference": fine, "factors": 2, "closure": version(sign), "offline": tmp_path}
        warnings = Online(fine, OnlineSettings.parse(settings)).provenance.warnings
        assert any("another closure named mine" in warning for warning in warnings) == (sign == -1)


def snapshots(seed, bias=0.0, count=60):
    """Independent in time, about a double gyre."""
    angle = np.linspace(0, np.pi, 17)
    mean = (4e4 + bias) * np.outer(np.sin(2 * angle), np.sin(angle))
    noise = np.random.default_rng(seed).normal(0, 4e3, (count, 3, 15, 15))
    return mean + np.pad(noise, ((0,), (0,), (1,), (1,))) + 7e3


def climate(psi):
    blocks = []
    for block in np.array_split(psi, statistics.BLOCKS):
        sums = FlowSums(COARSE, np.zeros((3, 3)))
        for snapshot in block:
            sums.add(snapshot)
        blocks.append(sums.sums)
    return statistics.climate(COARSE, blocks, sums.last_q, np.zeros(1))


def eke(psi):
    return sum((np.diff(psi[:, 0] - psi[:, 0].mean(axis=0), axis=axis) ** 2).sum() for axis in (1, 2)) / len(
        psi
    )


def test_scores_are_their_definitions():
    run, bare, truth = snapshots(0, 4e3, 27), snapshots(1, 9e3, 20), snapshots(2, 0, 33)
    found = scores.scores(climate(run), climate(bare), climate(truth), COARSE)
    mine, other, true = ((psi[:, 0] - 7e3) * 250 / 1e6 for psi in (run, bare, truth))
    error, bare_error = (np.sqrt(np.mean((one.mean(0) - true.mean(0)) ** 2)) for one in (mine, other))
    assert found["mean_error"] == pytest.approx(error)
    assert found["similarity_mean_error"] == pytest.approx(1 - error / bare_error)
    assert found["eke_ratio"] == pytest.approx(eke(run) / eke(truth))
    assert found["variance_error"] == pytest.approx(np.sqrt(np.mean((mine.var(0) - true.var(0)) ** 2)))
    assert found["subtropical_transport"] == pytest.approx(mine.mean(0).max())
    assert found["jet_latitude"] == pytest.approx(240e3, abs=15e3)
    u, v = np.diff(run[:, 0], axis=1) / 30e3, np.diff(run[:, 0], axis=2) / 30e3
    centred = np.array([u[..., 1:] + u[..., :-1], v[:, 1:] + v[:, :-1]]) / 2
    energy = 0.5 * ((centred - centred.mean(axis=1, keepdims=True)) ** 2).sum(axis=0)
    np.testing.assert_allclose(climate(run).eke_spread, energy.std(axis=0), rtol=1e-8)


def test_the_jet_leaves_the_wall_between_the_gyres_however_unequal():
    assert scores.separation(np.array([0, 1, -0.1, 2, 1, -3, -20, -30, 0])) == 4.25
    assert scores.separation(np.array([0, -30, -20, -3, 1, 2, 0])) == 3.75
    assert np.isnan(scores.separation(np.array([0.0, 1, 2, 1, 0])))


def test_the_fine_run_scores_one_and_the_bare_run_zero():
    bare, truth = climate(snapshots(1, 9e3, 12)), climate(snapshots(2, 0, 12))
    for run, expected in ((truth, 1), (bare, 0)):
        found = scores.scores(run, bare, truth, COARSE)
        similarities = [value for name, value in found.items() if name.startswith("similarity")]
        assert len(similarities) == 39 and all(np.allclose(value, expected) for value in similarities)


def test_intervals_tell_a_real_gain_from_chance():
    truth, bare = climate(snapshots(0, 0, 24)), climate(snapshots(1, 9e3, 24))
    same = [scores.scores(climate(snapshots(seed, 9e3, 24)), bare, truth, COARSE) for seed in range(2, 10)]
    assert (
        sum(one["similarity_mean_error_low"] <= 0 <= one["similarity_mean_error_high"] for one in same) >= 7
    )
    assert scores.scores(climate(snapshots(2, 7e3, 24)), bare, truth, COARSE)["similarity_mean_error_low"] > 0
    noise = scores.yardsticks(bare, truth, COARSE)["mean_error_noise"]
    assert noise == pytest.approx(4e3 * 250 / 1e6 * np.sqrt(2 / 12) * 15 / 17, rel=0.15)


@settings(max_examples=20, deadline=None)
@given(st.floats(1e-3, 1), st.floats(1.2, 3), st.floats(-1, 1))
def test_the_wasserstein_distance_of_histograms_is_scipys(spread, wider, shift):
    first, second = np.random.default_rng(0).normal(size=(2, 20000)) * spread
    second = wider * second + shift * spread
    cumulative = [np.pad(histogram(one, SCALES["u"]).cumsum(), (1, 0))[None, None] for one in (first, second)]
    found = scores.wasserstein(*cumulative)[list(SCALES).index("u"), 0]
    assert found == pytest.approx(scipy.stats.wasserstein_distance(first, second), rel=0.02)


def test_the_spectrum_in_time_finds_a_wave_and_holds_its_energy():
    wave = 0.3 * np.sin(2 * np.pi * np.arange(640) / 8)[:, None] * np.ones(2)
    spectrum, frequencies = statistics.frequency_spectrum([wave], 64, 10.0), statistics.frequencies(64, 10.0)
    assert frequencies[spectrum.argmax()] == 1 / 80
    assert spectrum.sum() * frequencies[0] == pytest.approx(0.3**2 / 2)


def test_the_spectral_budget_closes():
    physics = {"hyperviscosity": 5e10, "closure": "jansen_held", "coefficient": 0.5, "time_step": 60}
    gyre, rings = Gyre(validated({"nodes": 17, "spacing": 30e3, "days": 1, **physics})), SineRings(17, 30e3)
    gyre.psi += gyre.inversion.streamfunction(np.random.default_rng(1).normal(0, 3e-6, gyre.psi.shape))
    energies, states, budgets = [], [], []
    for _ in range(3):
        energies.append(total_energy(gyre))
        states.append(gyre.psi.copy())
        budgets.append(energy_budget(gyre, rings))
        gyre.step()
    budget, totals = budgets[1], dict(zip(TERMS, budgets[1].sum(axis=1), strict=True))
    assert budget.sum() == pytest.approx((energies[2] - energies[0]) / 120, rel=1e-4)
    assert max(abs(totals[name]) for name in ("kinetic", "potential", "beta")) < 1e-10 * np.abs(budget).max()
    assert totals["drag"] < 0 and totals["friction"] < 0 < totals["closure"]
    # Ring by ring, against the change in q that the steps made.
    rate = (states[2] - states[0]) / 120
    q_rate = np.tensordot(gyre.modes.stretching, rate, 1)
    change = rings.transform(q_rate) - rings.k_squared * rings.transform(rate - rate[:, :1, :1])
    weighted = (
        np.array([250, 750, 3000])[:, None, None] / 4000 * rings.transform(states[1] - states[1][:, :1, :1])
    )
    expected = rings.summed(-(weighted * change).sum(axis=0))
    assert np.abs(budget.sum(axis=0) - expected).max() < 1e-4 * np.abs(budget).max()


def test_a_case_is_the_run_that_simulate_makes(fine, tmp_path):
    found = coarsegrain.online(fine, closure="pmz14_stochastic", **SHORT).online
    coarse = {"nodes": 17, "spacing": 30e3, "hyperviscosity": 5.4e10, "time_step": 10800}
    coarse |= {"closure": "pmz14_stochastic", "keep_from": 45, "days": 115}
    coarsegrain.simulate(write(tmp_path / "c.yaml", FINE | coarse), tmp_path / "c.zarr", progress=False)
    run, truth = (
        xr.open_zarr(path, decode_timedelta=False).psi.values for path in (tmp_path / "c.zarr", fine)
    )
    truth = truth[..., ::2, ::2]
    difference = np.subtract(*((psi - psi[..., :1, :1])[:, 0].mean(axis=0) for psi in (run, truth)))
    assert found["mean_error"][1] == pytest.approx(np.sqrt(np.mean(difference**2)) * 250 / 1e6, rel=1e-5)
    assert found["eke_ratio"][1] == pytest.approx(eke(run) / eke(truth), rel=1e-5)


def test_the_table_has_a_row_for_each_case_and_a_blow_up_stops_no_other(result):
    rows = table(result)
    bare, (still, blown) = rows[0], [row for row in rows if row["closure"] == "viscosity"][:2]
    assert bare["closure"] == "none" and float(bare["similarity_mean_error"]) == 0 and not bare["blew_up_day"]
    assert (still["mean_error"], still["verdict"]) == (bare["mean_error"], "undecided")
    assert 0 < float(blown["blew_up_day"]) < 40 and blown["verdict"] == "blew up" and not blown["mean_error"]
    assert all(row["mean_error"] for row in rows if row["closure"] == "pmz14_stochastic")
    stored = xr.open_zarr(result / "online.zarr", decode_timedelta=False)
    assert stored.closure.values.tolist() == [row["closure"] for row in rows]


def judged(controls, closed, members=6, years=8.0, spin_up=8.0, reference_years=16):
    """Rows for planted runs, each given as (viscosity, bias of the mean flow, size of the eddies)."""
    cases, outcomes = [], []
    kept = range(round(spin_up * 365) + 1, round((spin_up + years) * 365) + 1)
    for closure, (viscosity, bias, size) in [
        run
        for one in controls
        for run in [(None, one), *((PMZ14, other) for other in closed if other[0] == one[0])]
    ]:
        changes = {"viscosity": viscosity, "closure": closure, "time_step": 86400, "days": kept[-1]}
        cases.append(Case(2, "", runs.Run("", COARSE.model_copy(update=changes), kept, (1,), 8, members)))
        psi = snapshots(1, bias, 12)
        outcomes.append(
            runs.Statistics({1: climate(psi.mean(axis=0) + size * (psi - psi.mean(axis=0)))}, None)
        )
    made = score_rows(
        cases, outcomes, runs.Statistics({2: climate(snapshots(2, 0, 12))}, None), reference_years
    )
    return [row for row in made if row["closure"] != "none"], " ".join(cautions(made, members))


@pytest.mark.parametrize(
    "bias, size, expected",
    [
        (9e3, 0.5, ("better", "worse")),
        (3e4, 0.95, ("worse", "better")),
        (2e4, 2.0, ("undecided", "worse")),
        (2e4 - 30, 0.8001, ("undecided", "undecided")),  # sure, but it would be printed as zero
    ],
)
def test_the_mean_flow_and_the_energy_each_have_a_verdict(bias, size, expected):
    (row,), said = judged([(100, 2e4, 0.8)], [(100, bias, size)])
    assert (row["verdict"], row["energy_verdict"]) == expected
    assert ("only one friction" in said) == ("better" in expected)


def test_a_closure_must_beat_the_best_control():
    controls = [(0, 3e4, 1.0), (100, 1e4, 0.6)]
    (row,), said = judged(controls, [(0, 2e4, 1.0)])
    assert row["similarity_mean_error_low"] > 0 > row["similarity_mean_error_tuned"]
    assert (row["verdict"], row["verdict_note"]) == ("undecided", "friction alone does as well")
    assert (
        "friction alone does as well for the mean flow as any closure: none clearly beats the control run with ν = 100"
        in said
    )
    (row,), said = judged(controls, [(100, 2e3, 0.8)])
    assert (row["verdict"], row["energy_verdict_note"]) == ("better", "friction alone does as well")
    assert (
        "mean flow" not in said
        and "eddy energy as any closure: none clearly beats the control run with ν = 0" in said
    )


@pytest.mark.parametrize(
    "how, note",
    [
        ({"members": 1}, "only one member"),
        ({"members": 2, "years": 2}, "the runs are too short"),
        ({"members": 50, "years": 0.2}, "the runs are too short"),
        ({"years": 1.5, "spin_up": 0}, "the runs are too short"),
        ({"reference_years": 0.5}, "the reference is too short"),
    ],
)
def test_weak_evidence_gives_no_better(how, note):
    (row,), said = judged([(100, 2e4, 0.6)], [(100, 5e3, 0.95)], **how)
    assert [row[name] for name in ("verdict", "energy_verdict", "verdict_note")] == [
        "undecided",
        "undecided",
        note,
    ]
    assert ("set members to 6" in said) == (how == {"members": 1})


@pytest.mark.parametrize(
    "gyre, given, expected",
    [
        ({}, {"factors": [4, 16]}, [(100, 5.4e10, 0), (200, 0, 0)]),
        ({"viscosity": 300, "smagorinsky": 0.1}, {"factors": [4, 16]}, [(300, 5.4e10, 0.1), (300, 0, 0.1)]),
        ({"viscosity": 0, "hyperviscosity": 1.2e9}, {}, [(0, 5.4e10, 0)]),
        ({}, {"coarse_viscosity": 0, "coarse_hyperviscosity": 1e10, "factors": 16}, [(0, 1e10, 0)]),
        (
            {},
            {"coarse_viscosity": "0,50,0", "coarse_smagorinsky": [0, 0.06]},
            [(0, 5.4e10, 0), (0, 5.4e10, 0.06), (50, 5.4e10, 0), (50, 5.4e10, 0.06)],
        ),
    ],
)
def test_the_control_keeps_the_fine_runs_friction_unless_it_is_given(tmp_path, gyre, given, expected):
    job = Online(
        write(tmp_path / "gyre.yaml", {"preset": "demo"} | gyre),
        OnlineSettings.parse(given | {"closure": "zb20"}),
    )
    assert [tuple(case.friction.values()) for case in job.cases] == [
        one for one in expected for _ in range(2)
    ]


def test_an_offline_result_gives_coefficients_and_noise(result):
    rows, done = (
        {row["origin"]: row for row in table(result) if row["closure"] == "sw_ws"},
        coarsegrain.load(result),
    )
    scaling = coarsegrain.load(result.parent / "offline").scaling
    for scheme in ("centered", "cgrid"):
        fitted = scaling[f"{scheme}/sw_ws"]["kappa_per_area"].sel(target="S_zeta", level=0)
        assert float(rows[f"offline {scheme}"]["coefficient"]) == fitted
    assert rows["published"]["coefficient"] == "0.5"
    assert any("pdfs.zarr" in assumption for assumption in done.assumptions)
    given = {
        "closure": "pmz14_conditional",
        "coefficient": "published",
        "offline": result.parent / "offline",
        "factors": 2,
    }
    job = Online("fine.zarr", OnlineSettings.parse(given | {"reference": result.parent / "fine.zarr"}))
    pdfs = coarsegrain.load(result.parent / "offline").pdfs["centered/n2"].to_dataset()
    for level, pairs in enumerate(job.cases[1].run.settings.noise_table):
        bins = pdfs[["predictor_mean", "spread"]].sel(level=level).dropna("predictor_bin")
        np.testing.assert_array_equal(np.transpose(pairs), [bins.predictor_mean, bins.spread])


def test_the_report_opens_with_the_ranking_and_has_every_figure(result):
    page = (result / "report.html").read_text()
    assert page.index("Ranking at 30") < page.index("Warnings") and "blew up by day" in page
    assert "sw_ws at 0.5, ν = 400" in page
    heading, *lines = report.summary(Location.of(result), {"command": "online"}).splitlines()[2:-1]
    assert "viscosity" in heading and len(lines) == len(table(result)) and "blew up by day" in lines[-1]
    names = (
        "ranking mean-flow snapshots sections spectra budgets mean-error eddy-energy coefficient viscosity"
    )
    expected = {f"{name}-n2" for name in names.split()} | {"spacing", "offline-online"}
    assert expected <= {path.stem for path in (result / "figures").glob("*.png")}


def test_the_cuts_and_a_stop_change_no_number(fine, tmp_path, monkeypatch):
    how = SHORT | {"closure": "pmz14_stochastic"}
    whole = coarsegrain.online(fine, **how).online
    monkeypatch.setattr(runs, "TASK_SECONDS", 0.006)
    advance, calls = runs.advance, []

    def stopping(gyre, steps):
        calls.append(steps)
        if len(calls) == 60:
            raise KeyboardInterrupt
        return advance(gyre, steps)

    monkeypatch.setattr(runs, "advance", stopping)
    with pytest.raises(KeyboardInterrupt):
        coarsegrain.online(fine, out=tmp_path / "out", **how)
    resumed = coarsegrain.online(fine, out=tmp_path / "out", **how).online
    assert sum(calls) < 1.2 * 2 * 920, "it went on from where it stopped"
    xr.testing.assert_equal(resumed["n2/runs"]["q"], whole["n2/runs"]["q"])
    for group in ("/", "n2/runs"):
        xr.testing.assert_allclose(
            *(
                tree[group].to_dataset().filter_by_attrs(units=lambda u: u != "1")
                for tree in (resumed, whole)
            ),
            atol=0,
        )


def test_a_file_with_its_own_gyre_has_its_fine_run_made(fine, tmp_path):
    path = write(tmp_path / "mine.yaml", FINE | SHORT | {"closure": ["none"], "out": "out"})
    made, stored = coarsegrain.online(path).online, coarsegrain.online(fine, closure="none", **SHORT).online
    assert made["mean_error"].values == pytest.approx(stored["mean_error"].values, rel=1e-5)
    assert len(table(tmp_path / "out")) == 1


def test_statistics_are_packed_without_harm(fine, tmp_path, monkeypatch):
    publish(str(fine), "2", str(tmp_path / "packed.npz"))
    stored = coarsegrain.online(fine, closure="none", **SHORT).online
    monkeypatch.setattr(shipped, "content", lambda preset: (tmp_path / "packed.npz").read_bytes())
    packed = coarsegrain.online("demo", closure="none", **SHORT).online
    for name in ("mean_error", "eke_ratio", "variance_error", "mean_error_noise"):
        assert packed[name].values == pytest.approx(stored[name].values, rel=1e-3)


def test_the_package_holds_both_presets_in_two_megabytes():
    assert sum(len(shipped.content(preset)) for preset in PRESETS) <= 2e6
    for preset, values in PRESETS.items():
        held = stored_settings(shipped.record(preset))
        assert held == GyreSettings(**values | {"days": held.days, "every": held.every})
    brief = SHORT | {"factors": 16, "closure": "none"}
    assert 10 < coarsegrain.online("paper", **brief).online["subtropical_transport_reference"][0] < 25


def test_friction_follows_the_papers_table():
    assert [table_hyperviscosity(spacing) for spacing in (7.5e3, 30e3, 60e3)] == [1.2e9, 5.4e10, 2e11]
    assert table_hyperviscosity(15e3) == pytest.approx(np.sqrt(1.2e9 * 5.4e10), rel=0.01)


@pytest.mark.parametrize(
    "changes, message",
    [
        ({"years": 1e12}, "too large"),
        ({"members": 10**6}, "too large"),
        ({"coefficient": list(range(500))}, "too large"),
        ({"coefficient": list(range(99)), "members": 99}, "too large"),
        (
            {"coarse_viscosity": list(range(99)), "coarse_smagorinsky": [at / 100 for at in range(99)]},
            "too large",
        ),
        ({"coarse_smagorinsky": 11}, "smagorinsky cannot be"),
        ({"closure": "pmz14_conditional"}, "--offline"),
        ({"coarse_time_step": 1e-5}, "too large"),
        ({"factors": 3}, "Choose from: 2, 4, 8"),
        ({"factors": 32}, "not at 32"),
        ({"closure": "pmz14", "coefficient": -0.2}, "diverges"),
        ({"closure": "leith"}, "no published coefficient"),
        ({"closure": "jansen_held", "factors": 16}, "there is none"),
        ({"coefficient": "offline"}, "--offline"),
        ({"coefficient": "zb2=1", "closure": "zb20"}, "Did you mean 'zb20'"),
        ({"reference": "nowhere.zarr"}, "not a simulation"),
        ({"offline": "nowhere"}, "holds no result"),
    ],
)
def test_what_cannot_work_is_refused_at_once(tmp_path, changes, message):
    with pytest.raises(InputError, match=message):
        coarsegrain.online("demo", out=tmp_path / "out", **changes)
    assert not (tmp_path / "out").exists()


def test_a_reference_must_be_the_gyre_that_is_named_and_whole(fine, tmp_path):
    with pytest.raises(InputError, match="a different gyre from demo: its nodes is 33"):
        coarsegrain.online("demo", reference=fine)
    with pytest.raises(InputError, match="has 3 snapshots"):
        coarsegrain.online(fine, reference_from=110)
    (shutil.copytree(fine, tmp_path / "torn.zarr") / "psi" / "c.3.0.0.0").unlink()
    with pytest.raises(InputError, match="lost its snapshot of day 20"):
        coarsegrain.online(tmp_path / "torn.zarr", closure="none", **SHORT)
