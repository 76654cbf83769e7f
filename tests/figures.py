"""Read a figure as its reader would: from the marks, the ticks and the units in the labels."""

import re
from unittest import mock

import numpy as np
from reports import kept, parsed, rendered

from coarsegrain.report.common import figure

_PLAIN = str.maketrans("⁻⁰¹²³⁴⁵⁶⁷⁸⁹", "-0123456789")
_SIZES = {"10": 10, "km": 1e3, "m": 1, "s": 1, "rad": 1, "Sv": 1e6, "π": np.pi, "degrees": np.pi / 180}


def sketched(folder):
    """The report, with its figures neither laid out nor encoded."""
    with mock.patch.object(figure, "encode", lambda drawing: (kept(drawing), b"")):
        return rendered(folder)


def size_of_unit(label):
    """In SI units: 1e9 for 'κ (10³ km²)'. A unit that is not known is an error."""
    found = re.search(r" \(([^()]*)\)(, uneven steps)?$", label)
    size, words = 1.0, found[1].split() if found else []
    for word in words[words[:1] == ["per"] :]:
        base, power = re.fullmatch(r"(.*?)([⁻⁰¹²³⁴⁵⁶⁷⁸⁹]*)", word).groups()
        size *= float(_SIZES[base]) ** int(power.translate(_PLAIN) or 1)
    return 1 / size if words[:1] == ["per"] else size


def curve(ax, which):
    """x and y in SI units, of the curve whose label begins so, or that has this place among the marked ones."""
    if isinstance(which, str):
        (line,) = (line for line in ax.lines if str(line.get_label()).startswith(which))
    else:
        line = [line for line in ax.lines if line.get_marker() != "None" and line.get_markersize() != 5][
            which
        ]
    y_label = ax.get_ylabel() or ax.figure.axes[0].get_ylabel()
    return np.asarray(line.get_xydata()).T * [[size_of_unit(ax.get_xlabel())], [size_of_unit(y_label)]]


def bars(ax, which=0):
    """The ends of a set of upright bars, (2, bar), in SI units."""
    ends = np.array(ax.collections[which].get_segments())[..., 1].T
    return ends * size_of_unit(ax.get_ylabel())


def maps_of(figure):
    """Each map's values in SI units, as its colour bar tells them, and its width."""
    found = []
    for ax in (ax for ax in figure.axes if ax.images):
        image = ax.images[0]
        ends = image.norm.boundaries[[0, -1]]
        bar = next(a for a in figure.axes if not a.images and np.allclose(a.get_xlim(), ends, 1e-9, 0))
        place, label = max(zip(bar.get_xticks(), bar.get_xticklabels(), strict=True), key=lambda t: abs(t[0]))
        size = parsed(label.get_text()) * size_of_unit(bar.get_xlabel()) / place
        width = np.diff(ax.get_xlim())[0] * size_of_unit(ax.get_xlabel())
        found.append((image.get_array().filled(np.nan) * size, width))
    return found


def assert_same(drawn, stored):
    assert np.isfinite(np.asarray(stored, float)).any()
    np.testing.assert_allclose(drawn, np.broadcast_to(stored, np.shape(drawn)), rtol=2e-6, atol=0)


def assert_maps(figure, stored, width):
    found = maps_of(figure)
    assert len(found) == len(stored)
    for (values, drawn_width), expected in zip(found, stored, strict=True):
        assert_same(values, expected)
        assert_same(drawn_width, width)
