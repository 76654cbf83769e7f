"""The diffusivities that are fitted over a level or a volume, κ = −∫ flux·∇τ̄ / ∫ |∇τ̄|², with their intervals.

The square of a record's mean gradient includes that gradient's sampling variance, which would shrink κ. So the
denominator is the mean product of the gradients of two different blocks of time, whose errors are independent.
Neighbouring blocks are not paired, since an eddy may last from one into the next.
"""

from collections.abc import Iterator, Mapping, Sequence
from typing import NamedTuple

import numpy as np

from coarsegrain.engine.job import Saved, Value
from coarsegrain.grid.flow import Array
from coarsegrain.physics.eddy import transport
from coarsegrain.physics.eddy.geometry import Maps
from coarsegrain.stats.jackknife import critical_value, interval
from coarsegrain.workflows.eddies.inputs import Inputs
from coarsegrain.workflows.eddies.mean_state import MeanState

SYMBOLS = {"kappa_gm": "κ_GM", "kappa_redi": "κ_Redi", "kappa_along": "kappa_along"}
FEWEST_BLOCKS_APART = 6  # with fewer blocks, too few pairs would be left if neighbours were not paired
MOST_BIAS = 0.05  # a larger relative bias brings a warning
DOUBTS = {
    "noisy": "the mean gradient cannot be told from its sampling noise, so the fit is missing or means little",
    "memory": "the eddies last longer than a block of time, so sampling noise stays in the mean gradient and the "
    "fit is too small",
    "slow": f"the record's own mean absorbs over {MOST_BIAS:.0%} of the eddy flux, so the fit is too small",
}


class Fit(NamedTuple):
    value: float
    low: float = np.nan
    high: float = np.nan
    doubt: str = ""  # a key of DOUBTS


def fitted_fields(state: MeanState) -> Iterator[tuple[str, Array, Array, Array]]:
    """For each diffusivity: its name, the flux, the mean gradient and the eddy variance.

    No cell is masked for a weak gradient or stratification, since each hole would let rotational flux back in.
    """
    has = state.inputs.has
    if "gm_redi" in has:
        usable = 1.0 if np.isfinite(state.n2) else np.nan
        variance = state.moments["flow"].variance("b")
        yield "kappa_gm", usable * state.flux("flow", "b"), state.b_gradient, variance
    if "tracer" in has:
        variance = state.moments["tracer"].variance("tracer")
        yield "kappa_redi", usable * state.mixing_flux, state.tracer_gradient, variance
    if "backscatter" in has:
        yield "kappa_along", state.flux("q", "q"), state.q_gradient, state.moments["q"].variance("q")


class FitSums:
    """A tile's integrals for one diffusivity, whose first axis is the region.

    The first region is the whole level. The others serve the volume, so a partial cell counts in them by its share of
    the level's thickness: they are the whole grid again, and each half of it.
    """

    def __init__(self, state: MeanState, flux: Array, gradient: Array, variance: Array) -> None:
        here = state.here
        self.own, self.lengths = here.own, np.bincount(state.inputs.time_blocks)
        terms = np.array(transport.fit_integrands(flux, gradient, variance))[:, *here.own]
        self.known = np.isfinite(terms.sum(axis=0) + here.area[here.own])
        filled = here.filled_share()
        regions = [1.0, *(filled * region for region in (True, *here.halves()))]
        self.areas = np.array([self._cells(here.area * region) for region in regions])
        self.down_gradient, self.gradient = terms[0][self.known], self._cells(gradient)
        self.whole = self.areas @ terms[:, self.known].T
        self.fluxes: list[Array] = []
        self.gradients: list[Array] = []

    def leave_out(self, flux: Array, gradient: Array) -> None:
        """Take in the record without its next block. A cell that then has no value keeps the whole record's."""
        down_gradient = self._cells(-transport.dot(flux, gradient))
        change = self.gradient - self._cells(gradient)
        is_known = np.isfinite(down_gradient)
        self.fluxes.append(self.areas @ np.where(is_known, down_gradient, self.down_gradient))
        # The block's own gradient, from the change that it makes to the record's.
        others = self.lengths.sum() / self.lengths[len(self.gradients)] - 1
        self.gradients.append(self.gradient + others * np.where(is_known, change, 0))

    def value(self) -> Value:
        """`whole` integrates `fit_integrands`, `fluxes` the first of them without each block, and `products` the
        dot product of each two blocks' gradients."""
        if not self.gradients:
            return {"whole": self.whole}
        components = [np.array([gradient[axis] for gradient in self.gradients]) for axis in (0, 1)]
        products = [sum((one * area) @ one.T for one in components) for area in self.areas]
        return {"whole": self.whole, "fluxes": np.transpose(self.fluxes), "products": np.array(products)}

    def _cells(self, values: Array) -> Array:
        return values[..., *self.own][..., self.known]


def fit(sums: Mapping[str, Array], lengths: Array) -> Fit:
    """From one region's part of `FitSums.value`, and the number of snapshots in each block."""
    down_gradient, square, round_off = sums["whole"]
    if not square > round_off:
        return Fit(np.nan)
    if (blocks := len(lengths)) == 1:
        return Fit(down_gradient / square)
    # Here and below, the whole record's value comes first, and then those with each block left out.
    fluxes = np.array([down_gradient, *sums["fluxes"]])
    gap = 2 if blocks >= FEWEST_BLOCKS_APART else 1
    squares, further = (_mean_product(sums["products"], lengths, apart) for apart in (gap, gap + (gap > 1)))
    if not squares.min() > round_off:
        return Fit(np.nan, doubt="noisy")
    low, high = interval(fluxes / squares)
    if further.min() > round_off:  # blocks that are further apart show what a long memory does
        further_low, further_high = interval(fluxes / further)
        low, high = min(low, further_low), max(high, further_high)
    absorbed = (blocks - 1) * (fluxes[0] - fluxes[1:].mean())
    # The jackknife allows for the flux that the mean absorbs, but misses up to half as much again between blocks.
    missed = 0.5 * absorbed / squares[0]
    low, high = low + min(missed, 0), high + max(missed, 0)
    signs = {
        "noisy": not (_is_positive(squares) and further.min() > round_off),
        "memory": squares[0] - further[0] > MOST_BIAS * squares[0] and _is_positive(squares - further),
        "slow": low * high > 0 and absorbed / fluxes[0] > MOST_BIAS,
    }
    doubt = next((name for name in DOUBTS if signs[name]), "")
    return Fit(fluxes[0] / squares[0], float(low), float(high), doubt)


def _mean_product(products: Array, lengths: Array, gap: int) -> Array:
    """The mean over pairs of blocks that are at least `gap` apart: of all blocks, and then without each."""
    index = np.arange(len(lengths))
    weights = np.outer(lengths, lengths) * (np.abs(index[:, None] - index) >= gap)
    total, weight = (np.append(a.sum(), a.sum() - 2 * a.sum(axis=0)) for a in (weights * products, weights))
    return total / weight


def _is_positive(estimates: Array) -> bool:
    blocks = len(estimates) - 1
    return bool(estimates[0] > critical_value(blocks) * np.sqrt((blocks - 1) * estimates[1:].var()))


def numbers(inputs: Inputs, levels: Sequence[Saved]) -> tuple[Maps, list[str]]:
    """Each diffusivity by level and over the volume, and a warning for each kind of doubt."""
    chosen = list(inputs.flow.levels.chosen)
    lengths = np.bincount(inputs.time_blocks)
    thickness = inputs.flow.levels.spacing
    found: Maps = {}
    doubted: dict[str, list[str]] = {doubt: [] for doubt in DOUBTS}
    for name in levels[0].get("fits", ()):
        sums = {
            key: np.array([level["fits"][name][key] for level in levels]) for key in levels[0]["fits"][name]
        }
        fits = [fit({key: a[at, 0] for key, a in sums.items()}, lengths) for at in range(len(chosen))]
        for at, end in enumerate(("", "_low", "_high")):
            found[f"{name}_profile{end}"] = np.array([one[at] for one in fits])
        places = list(map(str, chosen))
        if thickness is not None and name != "kappa_along":
            in_depth = {key: np.tensordot(thickness[chosen], a, 1) for key, a in sums.items()}
            volume, *halves = (
                fit({key: a[at] for key, a in in_depth.items()}, lengths) for at in range(1, 6)
            )
            found |= {
                f"{name}_volume{end}": np.array(volume[at]) for at, end in enumerate(("", "_low", "_high"))
            }
            found[f"{name}_halves"] = np.array([half.value for half in halves])
            fits, places = [*fits, volume], [*places, "the whole volume"]
        for doubt, subjects in doubted.items():
            if where := [place for place, one in zip(places, fits, strict=True) if one.doubt == doubt]:
                subjects.append(f"{SYMBOLS[name]} ({'level ' * where[0].isdigit()}{', '.join(where)})")
    return found, [
        f"For {' and '.join(subjects)}, {DOUBTS[doubt]}. A longer record is needed."
        for doubt, subjects in doubted.items()
        if subjects
    ]
