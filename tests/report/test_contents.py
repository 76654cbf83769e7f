"""What the page says and the figures show, against the stores."""

import re
from html import unescape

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
    assert report.words.index("Results for") < report.words.index("Offline skill")
    for scheme in ("centered", "cgrid"):
        fits = {name: statistics(result.scaling, f"{scheme}/{name}") for name in ("sw_ws", "viscosity")}
        best = max(fits, key=lambda name: fits[name]["variance_explained"].sel(factor=4))
        row = report.table("Results for")[scheme]
        assert row["best closure"].startswith(best) and f"{best} under {scheme}" in report.result
    fit = statistics(result.scaling, "centered/sw_ws")
    value, low, high = (number(fit[f"kappa_per_area{end}"]) for end in ("", "_low", "_high"))
    row = report.table("Results for")["centered"]
    assert (row["coefficient"], row["usable"]) == (f"κ = {value} ΔX² | {low} to {high}", "yes")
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
    assert (
        report.table("Joint fit for S_ζ under centered")["zb20 | κ (km²)"]["left out as collinear with"]
        == "sw_ws"
    )


def test_joint_fit_gives_coefficients_not_slopes(everything):
    report, result = everything
    slope = statistics(result.joint, "centered")["slope"].sel(factor=4, closure="sw_ws")
    shown = report.table("Joint fit for S_ζ under centered")["sw_ws | κ (km²)"]["coefficient in the sum"]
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
    assert "ZB_SCALING =" not in report.words and "#override" not in report.words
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


def test_transfers_use_the_quoted_coefficient_and_leave_out_a_negative_viscosity(everything):
    report, result = everything
    rows, fits = report.table("Transfers under centered"), report.table("Ranked for S_ζ under centered")
    assert rows["sw_ws"]["backscatter fraction"] == "does no work"
    fit = statistics(result.scaling, "centered/zb20").sel(factor=4)
    energy = statistics(result.budgets, "centered/zb20", "energy").sel(factor=4)
    predicted = float(fit["kappa_per_area"] * fit["area"] * energy["mean_predicted"])
    assert parsed(rows["zb20"]["energy (m² s⁻³)"]) == pytest.approx(predicted, rel=6e-3)
    share = 100 * predicted / float(energy["mean_diagnosed"])
    assert parsed(rows["zb20"]["share of energy transfer"]) == pytest.approx(share, rel=0.05)
    assert any(row["coefficient"].startswith(rows["zb20"]["coefficient"]) for row in fits.values())
    assert "viscosity" not in rows and "viscosity is left out" in report.words


def test_a_closure_has_one_colour_and_nothing_is_empty(everything):
    report, _ = everything
    colours = {
        (line.get_label(), line.get_color())
        for figure in report.figures.values()
        for ax in figure.axes
        for line in ax.lines
        if line.get_label() in CLOSURES
    }
    assert len(colours) == len(dict(colours)) == len(set(dict(colours).values())) == 3
    for title in re.findall(r'aria-label="([^"]*)"', report.html):
        rows = list(report.table(unescape(title)).values())
        assert all(any(row[heading] not in ("", "–") for row in rows) for heading in rows[0]), title
    assert "exponent" not in report.words.partition("Assumptions and settings")[0]  # there are two factors
    assert "subfilter" not in report.words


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
    assert report.result.startswith("At 415 m, under the centered scheme, the closure sw_ws fits")
    assert "κ = 0.39" in report.result  # half the slope of 0.781 ΔX²
    assert "mean correlation is 0.16" in report.words
