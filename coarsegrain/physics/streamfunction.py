"""The streamfunction of a flow's rotational part, for drawing the mean circulation."""

import numpy as np

from coarsegrain.grid.flow import Array
from coarsegrain.physics.operators.metrics import X, Y, difference, mean

_BAND = 64  # rows that are worked on together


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
    solved = psi[box]  # the curl, and then the solution, are formed in place, since a level may be very large
    for start in range(0, len(solved), _BAND):
        band = slice(max(start - 1, 0), start + _BAND + 1)
        u, v = (np.where(known[box][band], transport[box][band], 0) for transport in (u_dy, v_dx))
        across, up = np.pad(mean(v, X), ((0, 0), (1, 1))), np.pad(mean(-u, Y), ((1, 1), (0, 0)))
        solved[start : start + _BAND] = (difference(across, X) + difference(up, Y))[start - band.start :][
            :_BAND
        ]
    _solve_poisson(solved)
    solved -= np.median(np.concatenate([solved[0], solved[-1], solved[:, 0], solved[:, -1]]))
    psi[~known] = np.nan
    return psi


def _solve_poisson(field: Array) -> None:
    """Replace a source by the solution, on cells of unit size and with no flux through the edges."""
    along_y, along_x = (2 * np.cos(np.pi * np.arange(size) / size) - 2 for size in field.shape)
    _cosines(field)
    _cosines(field.T)
    for row, eigenvalue in zip(field, along_y, strict=True):
        row /= np.where(along_x + eigenvalue < 0, along_x + eigenvalue, np.inf)
    _cosines(field.T, inverse=True)
    _cosines(field, inverse=True)


def _cosines(rows: Array, inverse: bool = False) -> None:
    """Replace each row by its cosine transform, found as the Fourier transform of it and its mirror image.

    SciPy has one, but importing it takes a twentieth of a run of the paper's size.
    """
    size = rows.shape[1]
    turn = np.exp(0.5j * np.pi * np.arange(size) / size)
    for some in (rows[start : start + _BAND] for start in range(0, len(rows), _BAND)):
        if inverse:
            some[:] = np.fft.irfft(some * turn, 2 * size)[:, :size]
        else:
            some[:] = (np.fft.rfft(np.hstack([some, some[:, ::-1]]))[:, :size] / turn).real
