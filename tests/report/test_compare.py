"""`compare`, from results to tables and page."""

import csv
import shutil
import zipfile
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest
from figures import assert_same, curve, sketched
from flows import eddies_on_faces, make_flow
from reports import eddying, number, stored
from scipy import stats

import coarsegrain
from coarsegrain.cli import execute
from coarsegrain.errors import CoarsegrainWarning, InputError

pytestmark = pytest.mark.filterwarnings("ignore::coarsegrain.errors.CoarsegrainWarning")
SHAPE, COUNT = (40, 48), 12


def flow_of(seed, times=slice(None), dx=1e4, count=COUNT):
    return make_flow(*(part[times] for part in eddies_on_faces(SHAPE, count, seed, 7)), stagger="C", dx=dx)


@pytest.fixture(scope="module")
def runs(tmp_path_factory):
    folder = tmp_path_factory.mktemp("runs")
    stored(folder / "a", flow_of(0), factors=[2, 3], closure="sw_ws,viscosity")
    stored(folder / "b", flow_of(1), factors=[2, 3])
    stored(folder / "long", flow_of(2, dx=60e3, count=30), factors=[3, 4])
    return folder


def fit(result, tree="scaling"):
    return getattr(result, tree)["centered/sw_ws"].to_dataset().sel(target="S_zeta").isel(level=0)


def compared(*folders, **settings):
    return fit(coarsegrain.compare(*folders, progress=False, **settings), "comparison")


def rows_of(path):
    return list(csv.DictReader(path.read_text().splitlines()))


def test_the_paired_interval_equals_that_from_runs_without_each_block(runs, tmp_path):
    def gap(times):
        a, b = (fit(stored(None, flow_of(seed, times), factors=[2, 3])) for seed in (0, 1))
        return float(b["kappa_per_area"] - a["kappa_per_area"])

    whole, others = gap(slice(None)), np.array([gap(np.arange(COUNT) // 3 != block) for block in range(4)])
    pseudo = 4 * whole - 3 * others
    low, high = stats.t.interval(0.95, 3, pseudo.mean(), stats.sem(pseudo))
    found = compared(runs / "a", runs / "b").sel(run="b")
    np.testing.assert_allclose(
        [found[f"kappa_per_area_difference{end}"] for end in ("", "_low", "_high")],
        [whole, min(low, whole), max(high, whole)],
        rtol=1e-5,
    )


def test_a_closure_without_scores_for_momentum_is_compared(tmp_path):
    one, other = (
        stored(tmp_path / f"{seed}", flow_of(seed), factors=[2], closure="pmz14") for seed in (0, 1)
    )
    found = coarsegrain.compare(one, other, progress=False).comparison["centered/pmz14"]
    first, second = (result.scaling["centered/pmz14"].kappa_per_area.item() for result in (one, other))
    assert found.kappa_per_area_difference[1].item() == pytest.approx(second - first)


def test_other_times_are_independent_and_other_factors_are_kept(runs):
    with pytest.warns(CoarsegrainWarning, match="factors of a fit.*36 times as large"):
        found = compared([coarsegrain.load(runs / "a"), runs / "long"]).sel(run="long")
    a, b = (fit(coarsegrain.load(runs / name)).sel(factor=3) for name in ("a", "long"))
    down = np.hypot(b.correlation_mean - b.correlation_mean_low, a.correlation_mean_high - a.correlation_mean)
    assert_same(
        found["correlation_mean_difference_low"].sel(factor=3), b.correlation_mean - a.correlation_mean - down
    )
    assert found["kappa"].notnull().values.tolist() == [False, True, True]
    assert found["kappa_difference"].notnull().values.tolist() == [False, True, False]


def test_the_command_writes_tables_and_a_page_that_outlives_the_results(runs, tmp_path, capsys):
    for name in ("a", "long"):
        shutil.copytree(runs / name, tmp_path / name)
    out, label = tmp_path / "out", "=<b>1"
    arguments = [str(tmp_path / "a"), str(tmp_path / "long"), "--labels", f"{label},far", "--out", str(out)]
    assert execute(["compare", *arguments]) == 0
    a, far = (fit(coarsegrain.load(runs / name)) for name in ("a", "long"))
    gap = float(far["kappa_per_area"] - a["kappa_per_area"])
    assert f"{gap:.3f}" in capsys.readouterr().out
    assert (out / "figures/scaling.png").read_bytes().startswith(b"\x89PNG")

    rows = [row for row in rows_of(out / "scaling.csv") if row["target"] == "S_zeta" and row["factor"] == "3"]
    assert [(row["run"], row["closure"], row["kappa_units"]) for row in rows] == [
        (f"'{label}", "sw_ws", "m2"),
        (f"'{label}", "viscosity", "m2 s-1"),
        ("far", "sw_ws", "m2"),
    ]
    assert float(rows[2]["kappa"]) == far["kappa"].sel(factor=3)
    first = rows_of(out / "differences.csv")[0]
    assert (first["statistic"], float(first["difference"]), first["interval"]) == (
        "kappa_per_area",
        gap,
        "independent",
    )

    shutil.rmtree(tmp_path / "a")
    report = sketched(out)
    assert "<b>1" not in report.html
    assert f"In {label}: The record of 12 snapshots" in report.words.partition("The inputs")[0]
    assert report.table("sw_ws under centered")["κ/ΔX²"][f"far − {label}"].startswith(number(gap))
    for name, own in ((label, a), ("far", far)):
        assert_same(curve(report.figures["scaling"].axes[0], name), [own["area"], own["kappa"]])
        area, line = curve(report.figures["scaling"].axes[0], f"fit, {name}")
        assert_same(line, float(own["kappa_per_area"]) * area)
        assert_same(curve(report.figures["skill"].axes[0], name), [own["factor"], own["correlation_mean"]])


def test_levels_are_matched_by_depth(tmp_path):
    def at(name, depths):
        u, v = (np.stack([part * 1e3 / depth for depth in depths], 1) for part in eddies_on_faces(SHAPE, 3))
        flow = make_flow(u, v, stagger="C")
        return stored(
            tmp_path / name, replace(flow, levels=replace(flow.levels, depth=np.array(depths))), factors=[2]
        )

    first, second, apart = at("a", [10.0, 100.0]), at("b", [100.5, 500.0]), at("c", [50.0, 60.0])
    found = compared(first, second)
    assert found["depth"].values.tolist() == [100, 100.5] and found["own_level"].values.tolist() == [1, 0]
    with pytest.raises(InputError, match="share no level: a has 10 m, 100 m"):
        compared(first, apart)


def test_a_result_of_the_first_release_compares_with_a_new_one(runs, tmp_path):
    zipfile.ZipFile(Path(__file__).parents[1] / "data/format-1.zip").extractall(tmp_path)
    old, new = fit(coarsegrain.load(tmp_path / "run")), fit(coarsegrain.load(runs / "a"))
    found = compared(tmp_path / "run", runs / "a", out=tmp_path / "out", report=False).sel(run="a", factor=2)
    assert_same(
        found["correlation_mean_difference"], (new.correlation_mean - old.correlation_mean).sel(factor=2)
    )
    assert "sw_ws under centered" in sketched(tmp_path / "out").result
    with pytest.raises(InputError, match="result of `eddies`"):
        compared(runs / "a", tmp_path / "eddies")


def test_what_cannot_be_compared_is_refused_with_the_reason(runs, tmp_path):
    stored(tmp_path / "cgrid", eddying(3), factors=[2], scheme="cgrid")
    stored(tmp_path / "empty", eddying(3), factors=[2], margin="900km")
    a, b = runs / "a", runs / "b"
    for folders, settings, reason in (
        ([a], {}, "two or more"),
        ([a, tmp_path], {}, "holds no result"),
        ([a, tmp_path / "cgrid"], {}, "share no scheme and closure.*cgrid has cgrid/sw_ws"),
        ([a, tmp_path / "empty"], {}, "empty has no coefficient.*--margin"),
        ([a, b], {"labels": "one,one"}, "2 different names"),
        ([a, b], {"out": b, "overwrite": True}, "one of the results"),
        ([a, b] * 26, {}, "too many"),
    ):
        with pytest.raises(InputError, match=reason):
            compared(*folders, **settings)
    assert coarsegrain.load(b).scaling


def test_three_results_that_do_not_differ_are_compared(runs, tmp_path):
    compared(runs / "b", runs / "b", runs / "b", labels="one,two,three", out=tmp_path, report=False)
    differences = sketched(tmp_path).table("sw_ws under centered")["correlation at n = 3"]
    assert [differences[f"{name} − one"].split()[0] for name in ("two", "three")] == ["0.000"] * 2


def test_a_factor_without_a_coefficient_does_not_make_the_axis_logarithmic(tmp_path):
    for name, factors in (("a", [2]), ("b", [2, 20])):
        result = stored(tmp_path / name, flow_of(0), factors=factors)
    assert np.isnan(fit(result).kappa[-1]) and np.isfinite(fit(result).area[-1])
    compared(tmp_path / "a", tmp_path / "b", out=tmp_path / "out", report=False)
    assert sketched(tmp_path / "out").figures["scaling"].axes[0].get_xscale() == "linear"
