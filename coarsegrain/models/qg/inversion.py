"""Inversion of potential vorticity for the streamfunction, by vertical mode, conserving each layer's mass."""

from collections.abc import Sequence

import numpy as np
import scipy.fft

from coarsegrain.grid.flow import Array
from coarsegrain.jit import allocating, kernel

# Round-off grows as 6^(2^levels): about 1e-11 of the answer with three levels, and 1e-5 with four.
MOST_LEVELS = 3
# Rows of 2^k values would compete for the same lines of the cache.
PADDING = 23
# Up to this size, two calls of SciPy's transform are a third of a step, and products with its matrix far less.
MOST_NODES_BY_MATRIX = 65
# Numba knows the length of a tuple when it compiles, and so unrolls the sums over layers.
Matrix = tuple[tuple[float, ...], ...]


class VerticalModes:
    """The stretching matrix and its modes, the barotropic one first. An eigenvalue is 1/(deformation radius)²."""

    def __init__(self, thickness: Sequence[float], reduced_gravity: Sequence[float], f0: float) -> None:
        depths = np.asarray(thickness, float)
        jumps = np.diff(np.eye(len(depths)), axis=0)
        coupling = jumps.T @ (f0**2 / np.asarray(reduced_gravity, float)[:, None] * jumps)
        self.stretching = -coupling / depths[:, None]
        root = np.sqrt(depths)
        self.eigenvalues, vectors = np.linalg.eigh(coupling / np.outer(root, root))
        self.eigenvalues[0] = 0.0
        self.to_layers = vectors / root[:, None]
        self.to_modes = vectors.T * root


class Inversion:
    """Solves ∇²ψ + Sψ = q, with ψ uniform along the walls and no interface displaced in the mean."""

    def __init__(self, nodes: int, spacing: float, modes: VerticalModes) -> None:
        shifts = modes.eigenvalues * spacing**2
        self.to_layers = _matrix(modes.to_layers)
        self.to_modes = _matrix(-(spacing**2) * modes.to_modes)
        self.helmholtz = Helmholtz(nodes, shifts)
        # The solutions that have no q and are 1 on the walls, scaled to unit integral.
        lifts = np.zeros((len(shifts), nodes, nodes))
        lifts[:, 1:-1, 1:-1] = -shifts[:, None, None]
        self.helmholtz.solve(lifts)
        self.lifts = (lifts + 1.0) / (lifts.sum(axis=(1, 2), keepdims=True) + (nodes - 1) ** 2)

    def solve_modes(self, field: Array) -> None:
        """Replace q by layer, given at the inner nodes, with ψ by mode."""
        _project(field, self.to_modes)
        self.helmholtz.solve(field)
        _restore_mass(field, self.lifts)

    def streamfunction(self, q: Array) -> Array:
        """ψ by layer, for a q without its planetary part."""
        field = np.array(q, float, order="C")
        self.solve_modes(field)
        # Not a matrix product, whose rounding could differ from one wall node to the next.
        return (np.array(self.to_layers)[:, :, None, None] * field).sum(axis=1)


def _matrix(array: Array) -> Matrix:
    return tuple(map(tuple, array.tolist()))


@allocating
def _project(field: Array, to_modes: Matrix) -> None:
    n = field.shape[2]
    rows = np.zeros((len(to_modes), n))
    for j in range(n):
        for m, weights in enumerate(to_modes):
            for i in range(n):
                value = weights[0] * field[0, j, i]
                for k in range(1, len(weights)):
                    value += weights[k] * field[k, j, i]
                rows[m, i] = value
        wall = j == 0 or j == n - 1
        for m in range(len(to_modes)):
            for i in range(n):
                field[m, j, i] = 0.0 if wall else rows[m, i]
            field[m, j, 0] = field[m, j, n - 1] = 0.0


@allocating
def _restore_mass(field: Array, lifts: Array) -> None:
    """Give each baroclinic mode the wall value that makes its integral vanish (McWilliams 1977)."""
    n = field.shape[2]
    for m in range(1, field.shape[0]):
        columns = np.zeros(n)
        for j in range(n):
            for i in range(n):
                columns[i] += field[m, j, i]
        excess = 0.0
        for i in range(n):
            excess += columns[i]
        for j in range(n):
            for i in range(n):
                field[m, j, i] -= excess * lifts[m, j, i]


class Helmholtz:
    """Solves (4 + shift) x − (the sum of the four neighbours) = f with x = 0 on the walls, by Hockney's FACR.

    Row j obeys −x[j−1] + B x[j] − x[j+1] = f[j], where B is tridiagonal. A level of cyclic reduction removes
    every other row and turns B into B² − 2. The rows that remain are sine-transformed along x and solved along y;
    the others then follow from tridiagonal solves along x. Three levels leave an eighth of the transforms.
    """

    def __init__(self, nodes: int, shifts: Array) -> None:
        cells = nodes - 1
        self.levels = max(r for r in range(MOST_LEVELS + 1) if cells % 2**r == 0 and cells > 2**r)
        # At level r, B is a product of 2^r tridiagonal factors. They are entries 2^r to 2^(r+1) − 1 here.
        angles = [0.0] + [(i + 0.5) * np.pi / 2**r for r in range(MOST_LEVELS) for i in range(2**r)]
        self.diagonals = 4.0 + shifts[:, None] - 2.0 * np.cos(angles)
        self.x_pivots = np.ascontiguousarray(_pivots(self.diagonals, nodes).transpose(1, 2, 0))
        eigenvalues = 4.0 + shifts[:, None] - 2.0 * np.cos(np.pi * np.arange(1, cells) / cells)
        for _ in range(self.levels):
            eigenvalues = eigenvalues**2 - 2.0
        self.y_pivots = _pivots(eigenvalues, cells // 2**self.levels)[1:]
        self.matrices: list[Array] = []
        if nodes <= MOST_NODES_BY_MATRIX:
            self.matrices = [way(np.eye(nodes - 2), type=1) for way in (scipy.fft.dst, scipy.fft.idst)]

    def solve(self, field: Array) -> None:
        """Replace f, of shape (shift, y, x) and zero on the walls, by x."""
        _reduce(field, self.diagonals, self.levels)
        stride = 2**self.levels
        kept = field[:, stride:-1:stride, 1:-1]
        spectrum = kept @ self.matrices[0] if self.matrices else scipy.fft.dst(kept, type=1)
        _solve_along_y(spectrum, self.y_pivots)
        if self.matrices:
            kept[...] = spectrum @ self.matrices[1]
        else:
            kept[...] = scipy.fft.idst(spectrum, type=1, overwrite_x=True)
        _fill_in(field, self.x_pivots, self.levels)


def _pivots(diagonal: Array, count: int) -> Array:
    """The reciprocal pivots of tridiag(−1, diagonal, −1) along a new first axis, from index 1."""
    pivots = np.zeros((count, *diagonal.shape))
    for i in range(1, count):
        pivots[i] = 1.0 / (diagonal - pivots[i - 1])
    return pivots


@allocating
def _reduce(field: Array, diagonals: Array, levels: int) -> None:
    n = field.shape[2]
    products = np.zeros((2, n + PADDING))
    for m in range(field.shape[0]):
        for level in range(levels):
            gap = 1 << level
            for j in range(2 * gap, n - 1, 2 * gap):
                row = field[m, j]
                for factor in range(gap, 2 * gap):
                    diagonal, product = diagonals[m, factor], products[factor % 2]
                    for i in range(n - 2):
                        product[i + 1] = diagonal * row[i + 1] - (row[i] + row[i + 2])
                    row = product
                for i in range(n):
                    field[m, j, i] = row[i] + (field[m, j - gap, i] + field[m, j + gap, i])


@allocating
def _solve_along_y(spectrum: Array, pivots: Array) -> None:
    rows, waves = spectrum.shape[1], spectrum.shape[2]
    for m in range(spectrum.shape[0]):
        last = np.zeros(waves)
        for j in range(rows):
            for i in range(waves):
                last[i] = (spectrum[m, j, i] + last[i]) * pivots[j, m, i]
                spectrum[m, j, i] = last[i]
        for j in range(rows - 2, -1, -1):
            for i in range(waves):
                last[i] = spectrum[m, j, i] + last[i] * pivots[j, m, i]
                spectrum[m, j, i] = last[i]


@kernel
def _solve_along_x(rows: Array, pivots: Array) -> None:
    """Eight rows at once, because each recurrence alone would leave the processor waiting."""
    n = len(pivots)
    a = b = c = d = e = f = g = h = 0.0
    for i in range(1, n - 1):
        w = pivots[i - 1]
        a, b, c, d = rows[0, i] + w * a, rows[1, i] + w * b, rows[2, i] + w * c, rows[3, i] + w * d
        e, f, g, h = rows[4, i] + w * e, rows[5, i] + w * f, rows[6, i] + w * g, rows[7, i] + w * h
        rows[0, i], rows[1, i], rows[2, i], rows[3, i] = a, b, c, d
        rows[4, i], rows[5, i], rows[6, i], rows[7, i] = e, f, g, h
    a = b = c = d = e = f = g = h = 0.0
    for back in range(n - 2):
        i = np.uint64(n - 2 - back)  # type: ignore[assignment]  # unsigned: no test for a negative index
        w = pivots[i]
        a, b, c, d = (rows[0, i] + a) * w, (rows[1, i] + b) * w, (rows[2, i] + c) * w, (rows[3, i] + d) * w
        e, f, g, h = (rows[4, i] + e) * w, (rows[5, i] + f) * w, (rows[6, i] + g) * w, (rows[7, i] + h) * w
        rows[0, i], rows[1, i], rows[2, i], rows[3, i] = a, b, c, d
        rows[4, i], rows[5, i], rows[6, i], rows[7, i] = e, f, g, h


@allocating
def _fill_in(field: Array, pivots: Array, levels: int) -> None:
    n = field.shape[2]
    padded = np.zeros((8, n + PADDING))
    for m in range(field.shape[0]):
        for level in range(levels - 1, -1, -1):
            gap = 1 << level
            for first in range(gap, n - 1, 16 * gap):
                batch = range(first, min(first + 16 * gap, n - 1), 2 * gap)
                for r, j in enumerate(batch):
                    for i in range(n):
                        padded[r, i] = field[m, j, i] + (field[m, j - gap, i] + field[m, j + gap, i])
                padded[len(batch) :] = 0.0
                for factor in range(gap, 2 * gap):
                    _solve_along_x(padded, pivots[m, factor])
                for r, j in enumerate(batch):
                    for i in range(n):
                        field[m, j, i] = padded[r, i]
