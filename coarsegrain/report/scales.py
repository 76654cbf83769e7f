"""Colour scales in steps, fitted to the values that they show."""

import math
from dataclasses import dataclass
from typing import Literal

import cmocean
import numpy as np
from matplotlib.colors import BoundaryNorm, Colormap
from matplotlib.ticker import MaxNLocator

from coarsegrain.report import text

Extend = Literal["neither", "both", "min", "max"]


@dataclass(frozen=True, eq=False)
class Scale:
    bounds: np.ndarray  # in the units of the values
    colours: str  # a colour map of cmocean
    extend: Extend = "neither"
    exponent: int = 0  # the power of ten that is taken out of the labels
    label_every: int = 2

    @property
    def cmap(self) -> Colormap:
        cmap = cmocean.cm.cmap_d[self.colours]
        # The ends of `balance` are both nearly black.
        return (
            cmap.from_list("balance", cmap(np.linspace(0.07, 0.93, 64)))
            if self.colours == "balance"
            else cmap
        )

    @property
    def norm(self) -> BoundaryNorm:
        return BoundaryNorm(self.bounds, 256, extend=self.extend)

    @property
    def ticks(self) -> dict[float, str]:
        first = int(np.abs(self.bounds).argmin()) % self.label_every
        shown = self.bounds[first :: self.label_every]
        return {bound: text.significant(bound / 10.0**self.exponent) for bound in shown}

    def label(self, quantity: str, units: str) -> str:
        return text.labelled(quantity, text.power_of_ten(self.exponent) if self.exponent else "", units)


def between(low: float, high: float, colours: str, steps: int = 20) -> Scale:
    """For a quantity that cannot leave this range."""
    return Scale(np.linspace(low, high, steps + 1).round(12), colours, label_every=max(1, steps // 4))


def diverging(values: np.ndarray, quantile: float = 0.98) -> Scale:
    """Even steps about zero, out to a quantile of the magnitudes."""
    top = _top(values, quantile)
    steps = MaxNLocator(10, steps=[1, 2, 2.5, 5, 10]).tick_values(0, top / 10.0 ** _exponent(top))
    steps = steps * 10.0 ** _exponent(top)
    bounds = np.concatenate([-steps[:0:-1], steps])
    return Scale(bounds, "balance", "both", _exponent(top), 2 if len(steps) < 8 else 4)


def sequential(values: np.ndarray, colours: str = "amp", quantile: float = 0.99) -> Scale:
    """Even steps from zero."""
    top = _top(values, quantile)
    steps = MaxNLocator(12, steps=[1, 2, 2.5, 5, 10]).tick_values(0, top / 10.0 ** _exponent(top))
    return Scale(steps * 10.0 ** _exponent(top), colours, "max", _exponent(top))


def nonlinear(values: np.ndarray, signed: bool = True, colours: str = "amp") -> Scale:
    """Steps of 1, 3, 10, 30, ..., so that weak features show beside strong ones."""
    last = math.floor(2 * math.log10(_top(values, 0.998)))
    steps = np.array([(1, 3)[half % 2] * 10.0 ** (half // 2) for half in range(last - 4, last + 1)])
    exponent = math.floor(math.log10(steps[-1]) + 1e-9) - 1
    exponent *= abs(exponent) > 1
    if signed:
        return Scale(np.concatenate([-steps[::-1], steps]), "balance", "both", exponent, 1)
    return Scale(np.concatenate([[0], steps]), colours, "max", exponent, 1)


def _top(values: np.ndarray, quantile: float) -> float:
    sizes = np.abs(values[np.isfinite(values) & (values != 0)])
    return float(np.quantile(sizes, quantile)) if sizes.size else 1.0


def _exponent(top: float) -> int:
    return 0 if 0.01 <= top < 1e4 else math.floor(math.log10(top))
