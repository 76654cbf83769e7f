"""Which coarse cells lie far enough from the coast and from open edges, and which are cut off from the sea."""

import numpy as np

from coarsegrain.grid.flow import Array
from coarsegrain.jit import kernel
from coarsegrain.physics.operators.centred import plain

LARGEST_POND = 4  # boxes


def ponds(water: Array) -> Array:
    """The wet boxes of water that is cut off, and too small to have a third derivative.

    One-sided differences cancel there, so a closure's F_ζ is next to nothing and a slope on it has no bound.
    """
    from scipy import ndimage

    labels, _ = ndimage.label(water)
    return water & (np.bincount(labels.ravel()) <= LARGEST_POND)[labels]


class Coast:
    """Distances are measured along the grid's rows and columns with its own metrics, and joined by Pythagoras.

    All four edges of the window count as coast, so it must reach a margin beyond any edge that is not one.
    """

    def __init__(self, wet: Array, dx: Array, dy: Array) -> None:
        self.wet, self.dy = np.ascontiguousarray(wet), plain(np.where(wet, dy, 0))
        self.dx = plain(np.where(wet, dx, 0))
        self.west = _clearance(self.wet, self.dx)
        self.east = _clearance(self.wet[:, ::-1], self.dx[:, ::-1])[:, ::-1].copy()

    def clear_of(self, margin: float, factor: int, corner: tuple[int, int], shape: tuple[int, int]) -> Array:
        """True for the boxes, laid from `corner`, whose centre is in water and `margin` or more from the coast."""
        out = np.empty(shape, bool)
        # A centre that lies exactly on the margin is inside, whatever the round-off in single-precision metrics.
        _clear_of(self.wet, self.west, self.east, self.dx, self.dy, margin * (1 - 1e-6), factor, *corner, out)
        return out


def _clearance(wet: Array, dx: Array) -> Array:
    """The distance from each cell's west face back to the last land."""
    dx = np.minimum(dx, 1e10)  # a width that stands for infinity would swamp the sum
    total = np.cumsum(dx, axis=1) - dx
    return total - np.maximum.accumulate(np.where(wet, 0, total), axis=1)


@kernel
def _clear_of(
    wet: Array, west: Array, east: Array, dx: Array, dy: Array,
    margin: float, n: int, row: int, column: int, out: Array,
) -> None:  # fmt: skip
    ny, odd = wet.shape[0], n % 2
    for box_j in range(out.shape[0]):
        for box_i in range(out.shape[1]):
            # The centre lies in cell (j, i) for odd n, and at its south-west corner for even n.
            j, i = row + n * box_j + n // 2, column + n * box_i + n // 2
            clear = wet[j, i]
            for step, first in ((1, j), (-1, j - 1)):
                along = 0.5 * odd * dy[j, i] if step < 0 else 0.0
                at = first
                while clear and along < margin:
                    across = 0.0
                    if 0 <= at < ny and wet[at, i]:
                        half = 0.5 * odd * dx[at, i]
                        across = min(west[at, i] + half, east[at, i] + dx[at, i] - half)
                    clear = along * along + across * across >= margin * margin
                    if clear:
                        along += dy[at, i] * (0.5 if odd and at == j else 1.0)
                        at += step
            out[box_j, box_i] = clear
