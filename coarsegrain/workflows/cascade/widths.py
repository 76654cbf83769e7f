"""Measure a grid's cells, and choose or check the filter widths that suit it."""

import math
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from coarsegrain.errors import InputError
from coarsegrain.grid.flow import Flow
from coarsegrain.grid.layout import Layout
from coarsegrain.grid.window import read_mask
from coarsegrain.physics.cascade import STABILITY_SLACK, laplacian_weights
from coarsegrain.physics.operators.metrics import Metrics, land_around
from coarsegrain.settings.cascade import MOST_STEPS
from coarsegrain.workflows.offline.setup.coarsening import fine_window

_SAMPLED = 1 << 20
_STEPS_PER_CELL = 1.1  # gcm-filters' degree for a Gaussian
_LEVELS_SURVEYED = 6


@dataclass(frozen=True)
class CellSizes:
    """The sizes of a grid's water cells, in metres."""

    narrowest: float  # gcm-filters' dx_min, which sets the number of filter steps
    typical: float  # the median of the square root of the area
    widest: float

    @classmethod
    def survey(cls, flow: Flow) -> "CellSizes":
        topology, chosen = flow.grid.topology, flow.levels.chosen
        levels = {flow.levels.top, *chosen[:: math.ceil(len(chosen) / _LEVELS_SURVEYED)]}
        narrowest, widest, stiffest, samples = np.inf, 0.0, 0.0, []
        for band in Layout.fine(flow.grid).bands():
            window = topology.grown(band, 1)
            own, fine = band.within(window), fine_window(flow, chosen[0], window, True)
            metrics = Metrics(fine.grid, land_around(fine.wet), fine.face_metrics)
            wet = np.any([read_mask(flow, level, window) for level in levels], axis=0)
            wet &= ~topology.missing(window) & (metrics.area > 0)
            dx, dy, area = (plane[own][wet[own]] for plane in (metrics.dx, metrics.dy, metrics.area))
            narrowest = np.fmin.reduce(np.minimum(dx, dy), initial=narrowest)
            widest = np.fmax.reduce(np.maximum(dx, dy), initial=widest)
            stiffest = np.fmax.reduce(
                laplacian_weights(metrics, wet).sum(axis=1)[own], None, initial=stiffest
            )
            samples.append(np.sqrt(area[:: 1 + math.prod(topology.shape) // _SAMPLED]))
        if stiffest * narrowest**2 > 4 * (1 + STABILITY_SLACK):  # as where a cell is far from a rectangle
            narrowest = 2 / math.sqrt(stiffest)
        return cls(float(narrowest), float(np.median(np.concatenate(samples))), float(widest))

    def steps(self, width: float) -> int:
        return max(math.ceil(_STEPS_PER_CELL * (width / self.narrowest)), 3)

    @property
    def limits(self) -> tuple[float, float]:
        """The smallest and the largest width that is allowed."""
        return 2 * self.typical, MOST_STEPS * self.narrowest / _STEPS_PER_CELL

    def check(self, widths: tuple[float, ...], margin: float) -> None:
        least, most = self.limits
        if margin > most:
            raise InputError(
                f"margin: on this grid the limit is {_km(_rounded(most, math.floor))}. Lower it."
            )
        if min(widths) < least * (1 - 1e-3):
            raise InputError(
                f"widths: {_km(min(widths))} is less than two cells, which are typically {_km(self.typical)} wide. "
                f"Choose widths of {_km(_rounded(least, math.ceil))} or more."
            )
        if self.steps(max(widths)) > MOST_STEPS:
            smaller = (
                f"Choose widths up to {_km(_rounded(most, math.floor))}, or leave"
                if most > least
                else "Leave"
            )
            raise InputError(
                f"widths: {_km(max(widths))} needs {self.steps(max(widths))} filter steps, and the limit is "
                f"{MOST_STEPS}. The narrowest ocean cell, of {_km(self.narrowest)}, sets that number. {smaller} "
                "out the narrowest cells with --region (near a pole, lat=-70:70), or give coarser data."
            )


def default_widths(flow: Flow, cells: CellSizes) -> tuple[float, ...]:
    """Up to eight round widths in geometric steps, from three cells to 64 or to an eighth of the domain."""
    faces = flow.grid.topology.faces
    side = min(faces[0].shape)
    # Where there are several faces, the stencil must stay clear of the corners in the middle of each.
    most = side * (cells.typical / 8 if len(faces) == 1 else cells.narrowest / 2.6)
    most = min(most, 64 * cells.typical, cells.limits[1])
    least = 3 * cells.typical if most > 6 * cells.typical else min(3 * cells.typical, 2 * cells.widest)
    least = _rounded(max(least, cells.limits[0]), math.ceil)
    most = max(_rounded(most, math.floor), least)
    count = min(1 + math.ceil(math.log(most / least, 1.3)), 8)
    return tuple(sorted({_rounded(width, round) for width in np.geomspace(least, most, count).tolist()}))


def _rounded(length: float, rounding: Callable[[float], int]) -> float:
    """To two significant digits."""
    unit = 10.0 ** (math.floor(math.log10(length)) - 1)
    return rounding(round(length / unit, 6)) * unit


def _km(length: float) -> str:
    return f"{length / 1e3:.4g} km"
