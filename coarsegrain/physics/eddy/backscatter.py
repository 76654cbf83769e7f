"""The running-mean decomposition of Berloff (2016, §2.2), its eddy forcing, and that forcing's statistics.

The statistics cover the jet region, which is the quarter of a level's area with most eddy energy. A level may not
fit in memory, so they go through its tiles one at a time.
"""

from collections.abc import Callable, Iterator

import numpy as np

from coarsegrain.grid.flow import Array
from coarsegrain.jit import allocating
from coarsegrain.physics.eddy.geometry import Maps, ratio
from coarsegrain.physics.operators.centred import CentredGrid

JET_SHARE = 0.25
Tiles = Callable[[], Iterator[Maps]]


def eddy_part(field: Array, mean: Array, low_pass: Callable[[Array], Array]) -> Array:
    """The large-scale part of a field is its low pass plus the mean of its high pass. The filter is linear,
    so that is the field's mean plus the low pass of its departure from that mean. This is the rest."""
    departure = field - mean
    return departure - low_pass(departure)


def eddy_forcing(grid: CentredGrid, whole: Maps, large: Maps) -> Array:
    """−∇·(uq − ⟨u⟩⟨q⟩), from u, v and q and their large-scale parts."""
    inward_x, inward_y = (large[u] * large["q"] - whole[u] * whole["q"] for u in "uv")
    return grid.divergence(inward_x, inward_y)


def half_widths(width: float, spacing: Array, most: int) -> Array:
    """The number of cells on each side of the centre, in a box with the odd number of cells nearest to `width`."""
    with np.errstate(divide="ignore", invalid="ignore"):
        # The nudge keeps round-off in a uniform spacing from giving two widths.
        halves = np.floor(0.5 * width / spacing + 1e-4)
    return np.clip(np.nan_to_num(halves), 0, most).astype(np.int64)


class RunningBox:
    """A mean along x and then along y, weighted by area. Each reaches no further than the nearest wall on its
    line, on both sides, so no value from outside the water enters and a linear field is kept."""

    def __init__(self, water: Array, area: Array, half_x: Array, half_y: Array) -> None:
        self.area = np.where(water, area, 0.0)
        self.half_x = np.ascontiguousarray(np.minimum(half_x, _room(water)))
        self.half_y = np.ascontiguousarray(np.minimum(half_y, _room(water.T).T))

    def __call__(self, values: Array) -> Array:
        """The running mean of a (y, x) field. It is NaN on land, and wherever the box holds a NaN."""
        along_x, out = np.empty(self.area.shape), np.empty(self.area.shape)
        _along_x(values, self.area, self.half_x, along_x)
        _along_y(along_x, self.area, self.half_y, out)
        return out


def _room(water: Array) -> Array:
    """Cells of water between each cell and the nearer end of its stretch of row."""
    size = water.shape[1]
    index = np.arange(size)
    before = np.maximum.accumulate(np.where(water, -1, index), axis=1)
    after = np.minimum.accumulate(np.where(water, size, index)[:, ::-1], axis=1)[:, ::-1]
    return np.maximum(np.minimum(index - before, after - index) - 1, 0)


@allocating
def _along_x(values: Array, area: Array, half: Array, out: Array) -> None:
    ny, nx = values.shape
    total, weight, gaps = np.zeros(nx + 1), np.zeros(nx + 1), np.zeros(nx + 1)
    for j in range(ny):
        for i in range(nx):
            known = abs(values[j, i]) < np.inf and area[j, i] > 0
            total[i + 1] = total[i] + (values[j, i] * area[j, i] if known else 0.0)
            weight[i + 1] = weight[i] + area[j, i]
            gaps[i + 1] = gaps[i] + (0.0 if known else 1.0)
        for i in range(nx):
            low, high = i - half[j, i], i + half[j, i] + 1
            mean = (total[high] - total[low]) / (weight[high] - weight[low])
            out[j, i] = mean if gaps[high] == gaps[low] else np.nan


@allocating
def _along_y(values: Array, area: Array, half: Array, out: Array) -> None:
    ny, nx = values.shape
    sums = np.empty((ny + 1, 3, nx))  # of values, weights and gaps, over the rows before
    sums[0] = 0.0
    for j in range(ny):
        for i in range(nx):
            known = abs(values[j, i]) < np.inf
            sums[j + 1, 0, i] = sums[j, 0, i] + (values[j, i] * area[j, i] if known else 0.0)
            sums[j + 1, 1, i] = sums[j, 1, i] + area[j, i]
            sums[j + 1, 2, i] = sums[j, 2, i] + (0.0 if known else 1.0)
    for j in range(ny):
        for i in range(nx):
            low, high = j - half[j, i], j + half[j, i] + 1
            mean = (sums[high, 0, i] - sums[low, 0, i]) / (sums[high, 1, i] - sums[low, 1, i])
            out[j, i] = mean if sums[high, 2, i] == sums[low, 2, i] else np.nan


def jet_threshold(tiles: Tiles) -> float:
    """The largest energy that a quarter of the area reaches.

    Positive doubles sort as their bits do, so four histograms of sixteen bits each find it exactly.
    """
    found, above, wanted = 0, 0.0, None
    for shift in (48, 32, 16, 0):
        areas = np.zeros(1 << 16)
        for maps in tiles():
            known = np.isfinite(maps["energy"])
            digits = (maps["energy"][known].view(np.int64) >> shift) - (found << 16)
            inside = (digits >= 0) & (digits < len(areas))
            areas += np.bincount(digits[inside], maps["area"][known][inside], len(areas))
        if not areas.any():
            return np.nan
        # The allowance keeps round-off in the sums from moving the edge by a cell.
        wanted = JET_SHARE * areas.sum() * (1 - 1e-11) if wanted is None else wanted
        from_top = above + np.cumsum(areas[::-1])
        steps = min(int(np.searchsorted(from_top, wanted)), len(areas) - 1)
        above = from_top[steps - 1] if steps else above
        found = (found << 16) + len(areas) - 1 - steps
    return float(np.array(found).view(np.float64))


def jet_statistics(tiles: Tiles) -> Maps:
    """Over the region and the record together, the covariance of the forcing with the large-scale q is the
    covariance of their time means over the region, plus the region's mean of their covariance in time."""

    def mean(term: Callable[[Maps], np.ndarray]) -> np.ndarray:
        sums = sum(np.array([(term(maps) * maps["area"]).sum(), maps["area"].sum()]) for maps in tiles())
        return ratio(*np.reshape(sums, (2, 1)))

    names = ("forcing_mean", "q_large_mean", "forcing_std", "energy", "total_energy")
    centres = {name: mean(lambda maps, name=name: maps[name]) for name in names}  # type: ignore[misc]

    def covariance(one: str, other: str) -> np.ndarray:
        return mean(lambda maps: (maps[one] - centres[one]) * (maps[other] - centres[other]))

    variance = {name: covariance(name, name) for name in names}
    q_variance = variance["q_large_mean"] + mean(lambda maps: maps["q_large_std"] ** 2)
    steady, transient = covariance("forcing_mean", "q_large_mean"), mean(lambda m: m["covariance_transient"])
    transient_variance = mean(lambda maps: maps["forcing_std"] ** 2)
    return {
        "jet_covariance_mean": steady,
        "jet_covariance_transient": transient,
        "jet_correlation_mean": ratio(steady, np.sqrt(variance["forcing_mean"] * q_variance)),
        "jet_correlation_transient": ratio(transient, np.sqrt(transient_variance * q_variance)),
        **{
            f"forcing_{name}_correlation": ratio(
                covariance("forcing_std", name), np.sqrt(variance["forcing_std"] * variance[name])
            )
            for name in ("energy", "total_energy")
        },
    }
