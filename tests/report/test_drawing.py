"""Maps, colour scales and numbers on their own."""

import io

import numpy as np
import pytest
import xarray as xr
from hypothesis import given
from hypothesis import strategies as st
from hypothesis.extra.numpy import arrays
from matplotlib.colors import to_rgb
from matplotlib.image import imread
from reports import parsed

from coarsegrain.report.common import figure, maps, scales, text
from coarsegrain.report.common.figure import _log_label
from coarsegrain.report.common.frame import MapAxes


def plane(values, x=None, y=None, units=("m", "m")):
    ny, nx = np.shape(values)
    x, y = (1e4 * np.arange(size) if given is None else given for given, size in ((x, nx), (y, ny)))
    coords = {"x": ("x", x, {"units": units[0]}), "y": ("y", y, {"units": units[1]})}
    return xr.DataArray(values, coords, ("y", "x"))


def curved(lon, lat):
    field = plane(np.ones(lon.shape), np.arange(lon.shape[1]), np.arange(lon.shape[0]), ("1", "1"))
    return field.assign_coords(lon=(field.dims, lon, {"units": "degrees_east"}), lat=(field.dims, lat))


def test_land_missing_and_values_each_have_their_colour_in_their_place():
    values = np.array([[np.nan, np.nan], [1.0, -1.0]])
    wet = np.array([[False, True], [True, True]]).repeat(2, 0).repeat(2, 1)
    fine = 5e3 * np.arange(4) - 2.5e3
    title = r"$\nonsense{$ S_ζ"
    panel = maps.Panel(
        plane(values), title, scales.between(-2, 2, "balance"), "q", wet=plane(wet, fine, fine)
    )
    with figure.style():
        drawing = maps.map_figure([panel])
        pixels = imread(io.BytesIO(figure.encode(drawing)[0]))[::-1, :, :3]

    def colour(x, y):
        column, row = drawing.axes[0].transData.transform((x, y)) * figure.DPI / drawing.dpi
        return pixels[int(row), int(column)]

    np.testing.assert_allclose(
        [colour(0, 0), colour(10, 0)], [to_rgb(maps.LAND), to_rgb(maps.NO_VALUE)], atol=0.01
    )
    assert (colour(0, 10).argmax(), colour(10, 10).argmax()) == (0, 2)  # red is positive, blue negative
    assert drawing.axes[0].get_title("left") == title


def test_longitudes_that_jump_are_drawn_in_one_piece():
    j, i = np.indices((6, 8))
    lon = (170 + 3 * i + j + 180) % 360 - 180.0
    frame = MapAxes(curved(lon, 40.0 + j))
    assert frame.labels[0] == "longitude (°E)"
    assert np.ptp(frame.limits[0]) == pytest.approx(30)


def test_a_coarse_grid_past_the_date_line_lies_on_the_fine_one():
    degrees = ("degrees_east", "degrees_north")
    frame = MapAxes(plane(np.ones((2, 8)), 179.5 + np.arange(8), np.arange(2), degrees))
    coarse = plane(np.ones((2, 2)), np.array([-178.0, -176.0]), np.arange(2), degrees)
    np.testing.assert_allclose(frame.centres(coarse)[0][0], [182, 184])


@pytest.mark.parametrize("fault", ["gap", "pole"])
def test_grids_that_do_not_tile_the_plane_are_drawn_by_index(fault):
    j, i = np.indices((6, 8)) - 2.5
    lon, lat = (i + j, 40 + j) if fault == "gap" else (np.degrees(np.arctan2(j, i)), 90 - np.hypot(j, i))
    lon[3, 4] *= np.nan if fault == "gap" else 1
    frame = MapAxes(curved(lon, lat))
    assert "index" in frame.labels[0]
    assert frame.limits == ((-0.5, 7.5), (-0.5, 5.5))


@pytest.mark.parametrize("fault", ["gap", "pole"])
def test_such_grids_are_still_mapped_by_longitude_and_latitude(fault):
    j, i = np.indices((30, 40)) - 14.5
    lon, lat = (
        (350 + i + 0.2 * j, 40 + j) if fault == "gap" else (np.degrees(np.arctan2(j, i)), 90 - np.hypot(j, i))
    )
    lon[:5, :5] *= np.nan if fault == "gap" else 1
    field = curved(lon, lat).copy(data=lat + 5 * np.sin(np.radians(lon)))
    ax = maps.map_figure([maps.Panel(field, "", scales.between(0, 90, "amp"), "q")]).axes[0]
    values = ax.images[0].get_array()
    x, y = (
        np.linspace(*ends, size)
        for ends, size in zip((ax.get_xlim(), ax.get_ylim()), values.shape[::-1], strict=True)
    )
    assert ax.get_xlabel() == "longitude (°E)" and 0.3 < values.count() / values.size < 1
    assert np.abs(values - y[:, None] - 5 * np.sin(np.radians(x)))[y < 85].max() < 2


def test_a_huge_map_is_thinned():
    field = maps.subsampled(plane(np.broadcast_to(np.float32(1), (9000, 12001))))
    assert maps.MOST_CELLS / 2 < min(field.shape) <= max(field.shape) <= maps.MOST_CELLS


@given(arrays(float, 20, elements=st.floats(-1, 1, width=16) | st.just(np.nan)), st.integers(-30, 20))
def test_scales_rise_and_their_labels_are_true(values, exponent):
    fitted = (
        make(values * 10.0**exponent) for make in (scales.diverging, scales.sequential, scales.nonlinear)
    )
    for scale in (*fitted, scales.correlation(values)):
        assert (np.diff(scale.bounds) > 0).all()
        assert len(scale.ticks) >= 3
        for place, label in scale.ticks.items():
            assert parsed(label.replace("\xa0", " ")) * 10.0**scale.exponent == pytest.approx(
                place, rel=1e-6, abs=0
            )


@given(st.floats(allow_nan=False, min_value=-1e100, max_value=1e100, allow_subnormal=False))
def test_numbers_read_back_to_three_digits(value):
    assert parsed(text.significant(value).replace("\xa0", " ")) == pytest.approx(value, rel=5.1e-3, abs=0)


def test_long_titles_keep_clear_of_each_other_and_of_the_edge():
    with figure.style():
        drawn, axes = figure.panels(3, 3, 2.0)
        figure.title_panels(
            axes, ["pmz14_stochastic at -0.0961, 3 members", "bare", "mom6_zb20 with its options at -0.0961"]
        )
        figure.encode(drawn)
        titles = [
            drawn.findobj(lambda it, ax=ax: getattr(it, "get_text", str)() == ax.get_title("left"))[0]
            for ax in axes
        ]
        first, second, last = (title.get_window_extent() for title in titles)
    assert first.x1 < second.x0
    assert last.x1 < drawn.bbox.x1
    assert titles[0].get_fontsize() < titles[1].get_fontsize() == 8.5


def test_ticks_on_a_short_logarithmic_axis_have_their_own_labels():
    labels = [_log_label(value, 0) for value in (3500.0, 4000.0, 4500.0, 2.1e-9, 1e-9)]
    assert labels == ["3500", "4000", "4500", "2.1×10⁻⁹", "10⁻⁹"]
