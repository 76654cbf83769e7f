"""Reports of made-up flows, with their figures kept for inspection."""

import json
import re
import warnings
from dataclasses import dataclass
from html import unescape
from unittest import mock

import numpy as np
from flows import diagnose, eddies_on_faces, make_flow
from matplotlib.figure import Figure

from coarsegrain import report
from coarsegrain.io.location import Location


def eddying(count=12, shape=(32, 40), **more):
    return make_flow(*eddies_on_faces(shape, count), stagger="C", **more)


def stored(folder, flow, **settings):
    return diagnose(flow, out=folder, **{"report": False, "margin": 0, "workers": 1, **settings})


def record_of(folder):
    return json.loads((folder / "run.json").read_text())


def words_of(html):
    return " ".join(unescape(re.sub(r"<[^>]*>", "", html.replace("<small>", " | "))).split())


def number(value, decimals=3):
    return f"{float(value):.{decimals}f}".replace("-", "−")


def parsed(cell):
    """The first number of a cell, such as '−1.2 × 10⁻⁸'."""
    plain = cell.translate(str.maketrans("−⁻⁰¹²³⁴⁵⁶⁷⁸⁹", "--0123456789")).replace(" × 10", "e")
    return float(re.search(r"-?\d[\d.]*(e-?\d+)?", plain)[0])


@dataclass
class Drawn:
    html: str
    figures: dict

    @property
    def words(self):
        return words_of(self.html.partition("<body>")[2])

    @property
    def result(self):
        return words_of(re.search(r'class="result">(.*?)</p>', self.html)[1])

    def table(self, title):
        """Each row's cells by heading, under its first cell."""
        found = re.search(rf'aria-label="{re.escape(title)}[^"]*"><table>(.*?)</table>', self.html, re.S)[1]
        headings, *rows = (
            [words_of(cell) for cell in re.findall(r"<t[hd]\b[^>]*>(.*?)</t[hd]>", row)]
            for row in re.findall(r"<tr>(.*?)</tr>", found, re.S)
        )
        return {row[0]: dict(zip(headings, row, strict=True)) for row in rows}

    def curve(self, figure, panel, label):
        (line,) = (
            line for line in self.figures[figure].axes[panel].lines if line.get_label().startswith(label)
        )
        return np.asarray(line.get_xydata()).T

    def titled(self, figure, letter):
        (ax,) = (ax for ax in self.figures[figure].axes if ax.get_title("left").startswith(f"({letter})"))
        return ax


_FIGURES = []


def kept(figure):
    """Stands for the figure's PNG file."""
    _FIGURES.append(figure)
    return str(len(_FIGURES) - 1).encode()


def rendered(folder):
    files = report.render(Location.of(folder), record_of(folder))
    by_name = {name[8:-4]: _FIGURES[int(data)] for name, data in files.items() if name.endswith(".png")}
    _FIGURES.clear()
    result = Drawn(files["report.html"].decode(), by_name)
    slip = re.search(
        r".{0,40}(\b(nan|inf|None)\b| [.,;)](?!\w)|\( ).{0,20}", result.words.partition("in SI units")[0]
    )
    assert not slip, slip[0]
    return result


def drawn(folder):
    """The report, with each figure drawn but not encoded, which takes most of the time. A warning is an error."""

    def keep(figure, file, format, **_):
        if format == "png":
            figure.draw_without_rendering()
            file.write(kept(figure))

    with mock.patch.object(Figure, "savefig", keep), warnings.catch_warnings():
        for category in (RuntimeWarning, UserWarning):
            warnings.simplefilter("error", category)
        return rendered(folder)
