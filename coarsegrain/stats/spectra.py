"""Co-spectra by total wavenumber, which add up to a mean in physical space."""

import numpy as np

from coarsegrain.grid.flow import Array


class Rings:
    """Rings of total wavenumber on a grid taken as uniform. Ring 0 is the mean; the last ones are only corners."""

    def __init__(
        self, shape: tuple[int, int], spacing: tuple[float, float], wraps: tuple[bool, bool]
    ) -> None:
        self.shape, self.wraps = shape, wraps
        along_y = 2 * np.pi * np.fft.fftfreq(shape[0], spacing[0])[:, None]
        along_x = 2 * np.pi * np.fft.rfftfreq(shape[1], spacing[1])
        step = 2 * np.pi / min(shape[0] * spacing[0], shape[1] * spacing[1])
        self.ring = np.rint(np.hypot(along_y, along_x) / step).astype(int).ravel()
        self.wavenumber = step * np.arange(self.ring.max() + 1)
        # The transform of real values leaves out the mirror image of most columns.
        self.mirrors = np.where(2 * np.arange(len(along_x)) % shape[1] == 0, 1.0, 2.0)

    def cospectrum(self, first: Array, second: Array, area: Array) -> tuple[Array, float]:
        """Each ring's part of the windowed, area-weighted mean of first·second, and that mean found directly.

        Both are (component, y, x), and both are overwritten, since a level may be very large. Cells where either
        lacks a value count as zero. A Hann window spans the rest, along each axis that does not wrap.
        """
        known = np.asarray(np.isfinite(first).all(axis=0) & np.isfinite(second).all(axis=0))
        if not known.any():
            return np.full(len(self.wavenumber), np.nan), np.nan
        window = np.sqrt(area, out=np.zeros(self.shape), where=known)
        window *= self._taper(known, 0)[:, None]
        window *= self._taper(known, 1)
        window /= np.linalg.norm(window)
        for values in [first] if second is first else [first, second]:
            np.copyto(values, 0, where=~known)
            values *= window
        del window
        by_ring = np.zeros(len(self.wavenumber))
        for a, b in zip(first, second, strict=True):
            of_a = _transform(a)
            parts = of_a.view(float).reshape(*of_a.shape, 2)
            parts *= parts if second is first else _transform(b).view(float).reshape(parts.shape)
            by_ring += np.bincount(self.ring, ((parts[..., 0] + parts[..., 1]) * self.mirrors).ravel())
            del of_a, parts
        return by_ring / known.size, float(np.vdot(first, second))

    def _taper(self, known: Array, axis: int) -> Array:
        if self.wraps[axis]:
            return np.ones(self.shape[axis])
        first, last = np.flatnonzero(known.any(axis=1 - axis))[[0, -1]]
        taper = np.zeros(self.shape[axis])
        taper[first : last + 1] = np.hanning(last - first + 3)[1:-1]
        return taper


def _transform(values: Array) -> Array:
    along_x = np.fft.rfft(values)
    return np.fft.fft(along_x, axis=0, out=along_x)
