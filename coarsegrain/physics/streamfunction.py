"""The streamfunction of a flow's rotational part, for drawing the mean circulation."""

import numpy as np

from coarsegrain.grid.flow import Array
from coarsegrain.physics.operators.metrics import X, Y, difference, mean


def streamfunction(u_dy: Array, v_dx: Array) -> Array:
    """ψ at cell centres with u = −ψ_y and v = ψ_x in the least-squares sense, and about zero on the rim.

    It takes each velocity times the cell's width across it. Integrating along rows would turn any
    divergence into streaks. Land counts as still water.
    """
    known = np.isfinite(u_dy) & np.isfinite(v_dx)
    psi = np.full_like(u_dy, np.nan)
    if not known.any():
        return psi
    rows, columns = (np.flatnonzero(known.any(axis=axis)) for axis in (X, Y))
    box = np.s_[rows[0] : rows[-1] + 1, columns[0] : columns[-1] + 1]
    across, up = mean(np.where(known, v_dx, 0)[box], X), mean(np.where(known, -u_dy, 0)[box], Y)
    curl = difference(np.pad(across, ((0, 0), (1, 1))), X) + difference(np.pad(up, ((1, 1), (0, 0))), Y)
    solved = _solve_poisson(curl)
    psi[box] = solved - np.median(np.concatenate([solved[0], solved[-1], solved[:, 0], solved[:, -1]]))
    return np.where(known, psi, np.nan)


def _solve_poisson(source: Array) -> Array:
    """On cells of unit size, with no flux through the edges."""
    along_y, along_x = (2 * np.cos(np.pi * np.arange(size) / size) - 2 for size in source.shape)
    modes = _cosines(_cosines(source).T)
    for row, eigenvalue in zip(modes, along_x, strict=True):
        row /= np.where(along_y + eigenvalue < 0, along_y + eigenvalue, np.inf)
    return _cosines(_cosines(modes, inverse=True).T, inverse=True)


def _cosines(rows: Array, inverse: bool = False) -> Array:
    """The cosine transform of each row, as the Fourier transform of it and its mirror image.

    SciPy has one, but importing it takes a twentieth of a run of the paper's size.
    """
    size, out = rows.shape[1], np.empty(rows.shape, rows.dtype)
    turn = np.exp(0.5j * np.pi * np.arange(size) / size)
    for start in range(0, len(rows), 64):
        some = rows[start : start + 64]
        if inverse:
            out[start : start + 64] = np.fft.irfft(some * turn, 2 * size)[:, :size]
        else:
            out[start : start + 64] = (np.fft.rfft(np.hstack([some, some[:, ::-1]]))[:, :size] / turn).real
    return out
