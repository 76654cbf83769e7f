"""The first screen: what it says of weak fits, of MOM6, and of which run this is."""

from itertools import pairwise

import numpy as np
import pytest
import zarr
from figures import sketched
from hypothesis import given
from hypothesis import strategies as st
from matplotlib.figure import Figure
from reports import eddying, number, stored

from coarsegrain.report.common import figure, text


@pytest.fixture
def small(tmp_path):
    return tmp_path, stored(tmp_path, eddying(12, (48, 56)), factors=[2, 3, 6])


def fit_of(result, path="centered/sw_ws"):
    return result.scaling[path].to_dataset().isel(level=0, target=0)


def test_a_factor_with_few_cells_is_named_and_hollow(small):
    folder, result = small
    report, fit = sketched(folder), fit_of(result)
    assert fit["used_in_fit"].values.tolist() == [True, True, False]
    assert f"n = 6 ({int(fit['cells'][2])} cell" in report.words.partition("Offline skill")[0]
    (hollow,) = (
        line
        for line in report.figures["scaling"].axes[1].lines
        if line.get_markerfacecolor() == "white" and len(line.get_xdata())
    )
    np.testing.assert_allclose(hollow.get_xydata(), [[3600, fit["slope_per_area"][2]]])
    explained = 100 * float(fit["variance_explained_fit"].sel(factor=3))
    assert f"explains {explained:.2g} % of the variance at n = 3" in report.result


@pytest.mark.parametrize(("flag", "reason"), [(2, "κ changes sign"), (3, "its interval includes zero")])
def test_a_fit_that_is_none_gives_its_reason_and_no_number(small, flag, reason):
    folder, result = small
    zarr.open_array(folder / "scaling.zarr/centered/sw_ws/fit_verdict")[:] = flag
    report = sketched(folder)
    assert f"no usable fit to the eddy source of vorticity: {reason}" in report.result
    assert number(fit_of(result)["kappa_per_area"]) not in report.words.partition("Offline skill")[0]
    assert not any(line.get_label().startswith("fit") for line in report.figures["scaling"].axes[0].lines)


def test_titles_tell_regions_and_folders_apart():
    chosen = [
        {"sources": ["/runs/a/gyre.nc"]},
        {"sources": ["/runs/b/gyre.nc"]},
        {"sources": ["/runs/a/gyre.nc"], "region": "i=0:40"},
        {"sources": ["/runs/a/gyre.nc"], "time": "0:40"},
        {"sources": ["/runs/a/gyre.nc"], "parameters": {"member": 2}},
    ]
    assert len({tuple(text.selection(settings)) for settings in chosen}) == len(chosen)


@given(st.floats(-5, 5), *[st.sampled_from([0, 1e-4, 4e-4, 0.06, 2])] * 2)
def test_no_interval_repeats_its_estimate(value, below, above):
    words = text.interval(value, value - below, value + above)
    assert words and text.fixed(value) not in words.split(" to ") * (not words.startswith("up"))


def test_an_estimate_at_the_end_of_its_interval():
    assert text.interval(1.47, 1.41, 1.47) == "up to 0.06 lower"
    assert text.interval(1.47, 1.41, 1.5) == "1.410 to 1.500"
    assert text.interval(1.47, np.nan, np.nan) == ""


def test_crowded_labels_are_thinned_and_a_covered_curve_shows():
    with figure.style():
        drawing = Figure(figsize=(2, 2))
        ax = drawing.subplots()
        lower, upper, apart = (ax.plot([-3e4, 0, 5e4], [0, 1, top], marker="o")[0] for top in (2, 2, 0))
        ax.set_xticks(np.arange(-3, 6) * 1e4)
        figure.encode(drawing)
    shown = [label for label in ax.get_xticklabels() if label.get_text()]
    assert len(shown) > 1 and "0" in [label.get_text() for label in shown]
    assert all(float(label.get_text().replace("−", "-")) == label.get_position()[0] for label in shown)
    assert not any(a.get_window_extent().overlaps(b.get_window_extent()) for a, b in pairwise(shown))
    assert lower.get_linewidth() > upper.get_linewidth() == apart.get_linewidth()
