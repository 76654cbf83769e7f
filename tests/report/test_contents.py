"""What the page says and the figures show, against the stores."""

import numpy as np
import pytest
from reports import drawn, eddying, number, parsed, stored

CLOSURES = ["viscosity", "pmz14", "sw_ws", "zb20"]


@pytest.fixture(scope="module")
def everything(tmp_path_factory):
    folder = tmp_path_factory.mktemp("everything") / "out"
    settings = {
        "scheme": "cgrid,centered",
        "closure": CLOSURES,
        "split": True,
        "transfers": True,
        "rank": True,
    }
    result = stored(folder, eddying(30, (48, 56)), factors=[2, 4], **settings)
    return drawn(folder), result


def statistics(tree, path, target="S_zeta"):
    return tree[path].to_dataset().isel(level=0).sel(target=target)


def test_opens_with_each_schemes_best_closure_and_the_papers_fit(everything):
    report, result = everything
    assert report.words.index("The answer") < report.words.index("Offline skill")
    for scheme in ("centered", "cgrid"):
        fits = {name: statistics(result.scaling, f"{scheme}/{name}") for name in ("sw_ws", "viscosity")}
        best = max(fits, key=lambda name: fits[name]["variance_explained"].sel(factor=4))
        row = report.table("The answer")[f"{scheme} | for Sζ"]
        assert row["best closure"].startswith(best) and f"{best} under {scheme}" in report.result
    fit = statistics(result.scaling, "centered/sw_ws")
    value, low, high = (number(fit[f"kappa_per_area{end}"]) for end in ("", "_low", "_high"))
    row = report.table("The answer")["centered | for Sζ"]
    assert (row["coefficient"], row["usable in a model"]) == (f"κ = {value} ΔX² | {low} to {high}", "yes")
    assert f"κ = {value} ΔX² (95 % interval: {low} to {high}; explains" in report.words
    assert "κ ≈ 0.5 ΔX², from Anstey & Zanna (2017)" in report.words
    assert "Offline skill does not guarantee online skill" in report.words


def test_scaling_figure_shows_the_slope_which_is_twice_kappa(everything):
    report, result = everything
    fit = statistics(result.scaling, "centered/sw_ws")
    area, slope = report.curve("scaling", 0, "interior mean")
    np.testing.assert_allclose(area, [400, 1600])
    np.testing.assert_allclose(slope, 2 * fit["kappa"] / 1e6)
    area, published = report.curve("scaling", 0, "published")
    np.testing.assert_allclose(published, area)
    np.testing.assert_allclose(report.curve("scaling", 1, "published")[1], 1)
    whiskers = np.array(report.figures["scaling"].axes[1].collections[0].get_segments())[..., 1]
    np.testing.assert_allclose(whiskers, (fit["slope_quantile"] / fit["area"]).sel(quantile=[0.05, 0.95]))
    np.testing.assert_allclose(report.curve("schemes", 0, "centered")[1], fit["kappa"] / 1e6)


def test_maps_hold_the_stored_values_and_dots_mark_the_insignificant(everything):
    report, result = everything
    maps = statistics(result.maps, "centered/sw_ws/n4")
    correlation, slope = report.titled("regression", "a"), report.titled("regression", "b")
    np.testing.assert_allclose(correlation.images[0].get_array().filled(np.nan), maps["correlation"])
    np.testing.assert_allclose(slope.images[0].get_array().filled(np.nan), maps["slope"] / 1e6)
    rows, columns = np.nonzero((~maps["significant"] & maps["correlation"].notnull()).values)
    assert len(rows)
    np.testing.assert_allclose(
        correlation.lines[0].get_xydata().T * 1e3, [maps["x"][columns], maps["y"][rows]]
    )


def test_closures_are_ranked_without_pmz14(everything):
    report, result = everything
    rows = report.table("Ranked for S_ζ under centered")
    names = [row.split()[1] for row in rows]
    assert sorted(names) == ["sw_ws", "viscosity", "zb20"]
    explained = [
        float(statistics(result.scaling, f"centered/{name}")["variance_explained"].sel(factor=4))
        for name in names
    ]
    assert (np.diff(explained) < 1e-9).all()
    assert [row["explained, fitted"] for row in rows.values()] == list(map(number, explained))
    assert report.table("Joint fit under centered")["zb20"]["left out as collinear with"] == "sw_ws"


def test_joint_fit_gives_coefficients_not_slopes(everything):
    report, result = everything
    slope = statistics(result.joint, "centered")["slope"].sel(factor=4, closure="sw_ws")
    shown = report.table("Joint fit under centered")["sw_ws"]["fitted together"]
    assert parsed(shown) == pytest.approx(float(slope) / 2e6, rel=6e-3)


def test_pmz14_stands_beside_its_null(everything):
    report, result = everything
    for scheme in ("centered", "cgrid"):
        fit = statistics(result.scaling, f"{scheme}/pmz14", "S_q").sel(factor=2)
        row = report.table(f"S_q on pmz14 under {scheme}")["2"]
        assert row["correlation"].startswith(number(fit["correlation_mean"]))
        assert (row["correlation, white noise"], row["slope/ΔX², white noise"]) == ("−0.894", "−0.200")


def test_no_mom6_setting_comes_from_our_own_zb20(everything):
    report, _ = everything
    assert "ZB_SCALING =" not in report.words and "As MOM6" not in report.words
    assert "--closure mom6_zb20" in report.words


def test_truncation_is_measured(everything):
    report, result = everything
    truncation, eddy = (
        statistics(result.split, "centered/source", f"S_zeta_{part}").sel(factor=4)
        for part in ("truncation", "eddy")
    )
    ratio = float(truncation["std_diagnosed"] / eddy["std_diagnosed"])
    assert f"is {ratio:.2g} times the size of the eddy part" in report.words
    assert f"correlates with Sζ at {number(truncation['correlation_mean'], 2)}" in report.words
    assert "--split" not in report.words


def test_predicted_transfers_are_scaled_by_the_stated_slope(everything):
    report, result = everything
    rows = report.table("Transfers under centered")
    assert rows["sw_ws"]["backscatter share"] == "does no work"
    for closure in ("zb20", "viscosity"):
        slope = -float(statistics(result.scaling, f"centered/{closure}", "N")["slope_pooled"].sel(factor=4))
        energy = statistics(result.budgets, f"centered/{closure}", "energy")["mean_predicted"].sel(factor=4)
        size = 1e6 if closure == "zb20" else 1
        assert parsed(rows[closure]["slope, from N"]) == pytest.approx(slope / size, rel=6e-3)
        assert parsed(rows[closure]["energy (m² s⁻³)"]) == pytest.approx(slope * float(energy), rel=6e-3)
    # Viscosity only takes energy away, unless its coefficient is negative.
    assert parsed(rows["viscosity"]["backscatter share"]) == (slope < 0)


def test_every_axis_is_labelled(everything):
    report, _ = everything
    assert {"schemes", "closures", "closure-maps", "pmz14", "split", "transfers", "spectra", "ellipse"} < set(
        report.figures
    )
    for name, figure in report.figures.items():
        assert all(ax.get_xlabel() for ax in figure.axes), name
        assert figure.axes[0].get_ylabel(), name


def test_shared_gyre_opens_with_the_known_fit(shared, tmp_path):
    stored(tmp_path / "out", shared / "data/gyre-415m.nc", viscosity=100, margin="100km", factors=[4])
    report = drawn(tmp_path / "out")
    assert report.result.startswith("At 415 m, the closure sw_ws")
    assert "κ = 0.39" in report.result  # half the slope of 0.781 ΔX²
    assert "mean correlation is 0.16" in report.words
