"""Flows made straight from arrays, so that the science can be tested apart from the readers."""

import uuid
import warnings
from dataclasses import dataclass, field
from unittest import mock

import numpy as np

import coarsegrain
from coarsegrain.errors import CoarsegrainWarning
from coarsegrain.grid.flow import Flow, Grid, Levels, Times
from coarsegrain.io.store import open_tree
from coarsegrain.result import Result

RADIUS = 6.371e6


@dataclass
class ArrayField:
    values: np.ndarray  # (time, level, y, x)
    chunk: tuple = (1, 1, 1, 1)
    reads: list = field(default_factory=list)

    @property
    def time_chunks(self):
        return np.arange(len(self.values)) // self.chunk[0]

    @property
    def chunk_shape(self):
        return self.chunk[1:]

    @property
    def itemsize(self):
        return self.values.itemsize

    def read(self, times, levels, rows, columns):
        self.reads.append((times, levels, rows, columns))
        return self.values[times][:, levels][..., rows, columns]

    def times_decompressed(self):
        """For each chunk."""
        counts = np.zeros(
            [-(-size // side) for size, side in zip(self.values.shape, self.chunk, strict=True)], int
        )
        for times, levels, rows, columns in self.reads:
            indices = (times, levels, np.r_[rows], np.r_[columns])
            counts[
                np.ix_(*(np.unique(at // side) for at, side in zip(indices, self.chunk, strict=True)))
            ] += 1
        return counts


@dataclass
class ArrayMask:
    wet: np.ndarray

    def read(self, level, rows, columns):
        return self.wet[level, rows, columns]


def make_flow(
    u, v, *, stagger="A", dx=1e4, dy=None, wet=None, periodic=(False, False), coriolis=None, viscosity=0.0,
    chunk=(1, 1, 1, 1), thickness=None, **scalars,
):  # fmt: skip
    """Fields are (y, x), (time, y, x) or (time, level, y, x), in the shapes of `coarsegrain.grid.flow`."""

    def whole(values):
        values = np.asarray(values)
        return values[None, None] if values.ndim == 2 else values[:, None] if values.ndim == 3 else values

    fields = {name: ArrayField(whole(values), chunk) for name, values in {"u": u, "v": v, **scalars}.items()}
    count, levels, ny, nx = fields["u"].values.shape
    shape = (ny - (stagger == "B"), nx - (stagger != "A"))
    dx, dy = (np.broadcast_to(width, shape) for width in (dx, dx if dy is None else dy))
    wet = np.broadcast_to(True if wet is None else wet, (levels, *shape))
    origin = tuple(0 if periodic[axis] else int(wet.any(axis=(0, 2 - axis)).argmax()) for axis in (0, 1))
    x, y = dx.cumsum(axis=1) - dx / 2, dy.cumsum(axis=0) - dy / 2
    coriolis = None if coriolis is None else np.broadcast_to(coriolis, shape)
    grid = Grid(shape, x, y, dx, dy, dx * dy, False, periodic, origin, coriolis)
    times = Times(np.arange(count, dtype=float), {"units": "days"}, tuple(f"day {t}" for t in range(count)))
    chosen = Levels(levels, tuple(range(levels)), thickness=thickness)
    return Flow(
        "test", "test", stagger, grid, times, chosen, fields, ArrayMask(wet), uuid.uuid4().hex, viscosity
    )


def random_streamfunction(shape, count, seed=0, scale=5.0):
    """Smooth and doubly periodic, (time, y, x), with eddies some `scale` cells across and speeds near 0.1 at 10 km."""
    rng = np.random.default_rng(seed)
    k = 2 * np.pi * np.hypot(np.fft.fftfreq(shape[0])[:, None], np.fft.rfftfreq(shape[1]))
    psi = np.fft.irfft2(
        np.fft.rfft2(rng.standard_normal((count, *shape))) * np.exp(-((k * scale) ** 2) / 8), shape
    )
    return psi * 500 * scale / psi.std()


def eddies_on_faces(shape, count, seed=0, scale=5.0, dx=1e4):
    """u and v of a C-grid, with no divergence."""
    psi = np.pad(random_streamfunction(shape, count, seed, scale), ((0, 0), (0, 1), (0, 1)), mode="wrap")
    return -np.diff(psi, axis=1) / dx, np.diff(psi, axis=2) / dx


class ReadOnDemand(Result):
    """Loading all of `scaling` takes nearly as long as a small run, and most tests read little or none of it."""

    def __init__(self, folder, record):
        with mock.patch.object(self, "_open"):
            super().__init__(folder, record)
        self._trees.clear()

    def _open(self, name):
        self._require_unchanged()
        return open_tree(self._folder / f"{name}.zarr")


def diagnose(flow, **settings):
    """The warnings are still in the result."""
    with warnings.catch_warnings(), mock.patch("coarsegrain.api.Result", ReadOnDemand):
        warnings.simplefilter("ignore", CoarsegrainWarning)
        return coarsegrain.diagnose(flow, **{"progress": False, **settings})


def one(dataset):
    """The first snapshot and level of a lazy step."""
    return dataset.isel(time=0, level=0).compute(scheduler="synchronous")


def assert_close(actual, expected, tolerance=1e-10):
    """NaN in the same places, some values, and those equal to within a share of the largest."""
    actual, expected = np.asarray(actual, float), np.asarray(expected, float)
    assert np.isfinite(expected).any()
    np.testing.assert_allclose(actual, expected, rtol=0, atol=tolerance * np.nanmax(np.abs(expected)))
