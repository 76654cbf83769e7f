"""The style and layout that all figures share, and their encoding as PNG and PDF."""

import io
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from itertools import pairwise
from typing import TYPE_CHECKING, Any

import matplotlib.style
import numpy as np
from matplotlib.axes import Axes
from matplotlib.axis import Axis
from matplotlib.backends.backend_agg import FigureCanvasAgg
from matplotlib.figure import Figure
from matplotlib.rcsetup import cycler
from matplotlib.text import Text
from matplotlib.ticker import FuncFormatter, LogLocator, MaxNLocator, NullFormatter

from coarsegrain.report.common import text

if TYPE_CHECKING:
    import xarray as xr

WIDTH = 7.2  # inches: two columns of a journal
DPI = 200
# Okabe and Ito's colours, which colour-blind readers can tell apart.
COLOURS = ("#0072B2", "#D55E00", "#009E73", "#CC79A7", "#E69F00", "#56B4E9", "#000000")
_CLOSE = 1.0  # points: curves that keep nearer than this look like one
_GAP = 2.5  # points between labels
_SMALLEST_TITLE = 5.5  # points
_STYLE = {
    "font.size": 8,
    "axes.titlesize": 8.5,
    "axes.titlelocation": "left",
    "axes.titley": 1.0,
    "axes.linewidth": 0.6,
    "axes.prop_cycle": cycler(color=COLOURS),
    "axes.formatter.useoffset": False,
    "xtick.major.width": 0.6,
    "ytick.major.width": 0.6,
    "lines.linewidth": 1.2,
    "lines.markersize": 3.5,
    "legend.frameon": False,
    "legend.fontsize": 7.5,
    "hatch.linewidth": 0.4,
    "pdf.fonttype": 42,
    "mathtext.default": "regular",
    # A `$` in a name from a file is no formula.
    "text.parse_math": False,
}


@contextmanager
def style() -> Iterator[None]:
    """Use our Matplotlib settings, and restore the user's afterwards."""
    with matplotlib.style.context(["default", _STYLE]), warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Glyph .* missing from font")
        yield


def panels(count: int, columns: int, height: float, **sharing: Any) -> tuple[Figure, list[Axes]]:
    """`count` axes in rows of at most `columns`, each row `height` inches high."""
    columns = min(count, columns)
    rows = -(-count // columns)
    figure = Figure(figsize=(WIDTH if columns > 1 else WIDTH * 0.62, rows * height), layout="constrained")
    axes = list(figure.subplots(rows, columns, squeeze=False, **sharing).flat)
    for unused in axes[count:]:
        unused.remove()
    return figure, axes[:count]


def title_panels(axes: list[Axes], titles: list[str]) -> None:
    for at, (ax, title) in enumerate(zip(axes, titles, strict=True)):
        ax.set_title(f"({chr(ord('a') + at)}) {title}" if len(axes) > 1 else title)


def say_empty(ax: Axes) -> None:
    ax.set_gid("empty")
    box = {"facecolor": "white", "edgecolor": "none", "alpha": 0.8}
    ax.text(0.5, 0.5, "no values", transform=ax.transAxes, ha="center", va="center", bbox=box, zorder=9)


def is_empty(figure: Figure) -> bool:
    """True if `say_empty` was called for every panel. Colour bars are the axes without a title."""
    titled = [ax for ax in figure.axes if ax.get_title("left")]
    return bool(titled) and all(ax.get_gid() == "empty" for ax in titled)


def depth_axis(ax: Axes, by_level: "xr.Dataset | xr.DataArray") -> np.ndarray:
    """Make the y axis point down through the levels, and give each level's place on it."""
    has_depth = "depth" in by_level.coords and bool(np.isfinite(by_level["depth"].values).all())
    ax.set_ylabel("depth (m)" if has_depth else "level")
    ax.yaxis.set_inverted(True)
    if not has_depth:
        ax.yaxis.set_major_locator(MaxNLocator(integer=True))
    return np.asarray(by_level["depth" if has_depth else "level"].values)


def legend_below(figure: Figure, ax: Axes, columns: int = 4) -> None:
    figure.legend(*ax.get_legend_handles_labels(), loc="outside lower center", ncols=columns)


def encode(figure: Figure) -> tuple[bytes, bytes]:
    """Lay the figure out, make sure that nothing in it hides anything else, and return it as PNG and PDF."""
    _typeset(figure)
    # The layout is computed once, and not again for each format.
    figure.set_dpi(DPI)
    FigureCanvasAgg(figure)  # without one, each label would be measured with a new renderer
    if engine := figure.get_layout_engine():
        engine.execute(figure)
        figure.set_layout_engine(None)
    for ax in figure.axes:
        _thin_tick_labels(ax.xaxis)
        _thin_tick_labels(ax.yaxis)
        _uncover_curves(ax)
    _fit_titles(figure)
    png, pdf = io.BytesIO(), io.BytesIO()
    figure.savefig(png, format="png", dpi=DPI)
    figure.savefig(pdf, format="pdf", dpi=DPI * 1.5, metadata={"CreationDate": None})
    return png.getvalue(), pdf.getvalue()


def _typeset(figure: Figure) -> None:
    for ax in figure.axes:
        for axis in (ax.xaxis, ax.yaxis):
            # Matplotlib's own labels on logarithmic axes are formulas.
            if axis.get_scale() in ("log", "symlog"):
                axis.set_major_formatter(FuncFormatter(_log_label))
                axis.set_minor_formatter(NullFormatter())
            if axis.get_scale() == "log" and np.ptp(np.log10(axis.get_view_interval())) < 2:
                axis.set_major_locator(LogLocator(subs=(1, 2, 5)))
    for label in figure.findobj(Text):
        words = label.get_text()
        if text.SUBSCRIPT.search(words) and not {"$", "\\"} & set(words):
            label.set(text=text.SUBSCRIPT.sub(r"$\1_{\2}$", words), parse_math=True)


def _log_label(value: float, _position: int) -> str:
    # A short axis has ticks between the round numbers, and one digit would give them all the same label.
    digits = len(f"{abs(value):.5e}".partition("e")[0].replace(".", "").rstrip("0")) or 1
    label = text.significant(value, digits).replace("\N{NO-BREAK SPACE}", "")
    return label.replace("1×", "") if digits == 1 else label


def _uncover_curves(ax: Axes) -> None:
    """Widen a curve that later ones would cover, so that it shows as their rim. No point moves."""
    curves = [line for line in ax.lines if line.get_linestyle() != "None" and line.get_zorder() > 0]
    curves = [line for line in curves if line.get_transform() is ax.transData]
    places = [ax.transData.transform(line.get_xydata()) * 72 / ax.figure.dpi for line in curves]
    for at in reversed(range(len(curves))):
        # A broken line and a solid one can be told apart as they are.
        style = curves[at].get_linestyle()
        alike = (other for other in range(at + 1, len(curves)) if curves[other].get_linestyle() == style)
        if above := [curves[other] for other in alike if _covers(places[other], places[at])]:
            curves[at].set_linewidth(max(other.get_linewidth() for other in above) + 1.3)
            curves[at].set_markersize(max(other.get_markersize() for other in above) + 1.8)


def _covers(upper: np.ndarray, lower: np.ndarray) -> bool:
    known = np.isfinite(lower).all(axis=1)
    if upper.shape != lower.shape or not known.any():
        return False
    return bool(np.mean(np.hypot(*(upper[known] - lower[known]).T) < _CLOSE) > 0.7)


def _thin_tick_labels(axis: Axis) -> None:
    """Label every second tick, or third and so on, until none touches the next. Zero keeps its label."""
    low, high = sorted(axis.get_view_interval())
    slack = 1e-9 * (high - low)
    every = zip(axis.get_majorticklocs(), axis.get_majorticklabels(), strict=False)
    labels = [(at, label) for at, label in every if low - slack <= at <= high + slack and label.get_text()]
    boxes = [label.get_window_extent().padded(_GAP / 2 * axis.axes.figure.dpi / 72) for _, label in labels]
    anchor = next((place for place, (at, _) in enumerate(labels) if at == 0), 0)
    for step in range(1, len(labels) + 1):
        kept = slice(anchor % step, None, step)
        if not any(one.overlaps(other) for one, other in pairwise(boxes[kept])):
            if step > 1:
                words = {at: label.get_text() for at, label in labels[kept]}
                axis.set_ticks([at for at, _ in labels], [words.get(at, "") for at, _ in labels])
            return


def _fit_titles(figure: Figure) -> None:
    """Shrink a title that would run into the next one or off the figure. The layout allows for heights alone."""
    titles = [
        child
        for ax in figure.axes
        for child in ax.get_children()
        if isinstance(child, Text) and child.get_text() and child.get_text() == ax.get_title("left")
    ]
    boxes = [title.get_window_extent() for title in titles]
    for title, box in zip(titles, boxes, strict=True):
        beside = [
            other.x0 for other in boxes if other.x0 > box.x0 and other.y0 < box.y1 and box.y0 < other.y1
        ]
        room = min([figure.bbox.x1, *beside]) - box.x0 - 2 * _GAP * figure.dpi / 72
        if box.width > room:
            title.set_fontsize(max(title.get_fontproperties().get_size() * room / box.width, _SMALLEST_TITLE))
