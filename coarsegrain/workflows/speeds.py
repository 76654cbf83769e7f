"""Velocities that no ocean has, noticed while a workflow reads them for its own ends."""

from collections.abc import Iterator, Mapping, Sequence
from functools import cached_property

import numpy as np

from coarsegrain.engine.job import Saved, Tick, Value
from coarsegrain.engine.plan import Block
from coarsegrain.engine.reduction import in_time_order, total
from coarsegrain.grid.flow import FASTEST, Array, Flow
from coarsegrain.grid.window import read_mask
from coarsegrain.physics.snapshot import to_centres

_BLANK_SHARE = 0.1  # of a tile; rounding and drying turn far fewer values to zero at once


class SpeedRecord:
    """For each snapshot of a block, the largest magnitude of u and v, and the fraction of each that is zero."""

    def __init__(self, flow: Flow, block: Block) -> None:
        self.flow, self.block = flow, block
        self.measures = np.zeros((len(block.times), 2, 2))

    @cached_property
    def _wet(self) -> Array:
        return read_mask(self.flow, self.block.level, self.block.tile.window)

    def take(self, time: int, fields: Mapping[str, Array]) -> None:
        if "u" in fields:
            u, v = (fields[name][self.block.levels.index(self.block.level)] for name in "uv")
            peaks = [_peak(u), _peak(v)]
            if np.max(peaks) > FASTEST:  # land may hold anything
                peaks = [_peak(a) for a in to_centres(u, v, self._wet, self.flow.stagger)]
            zeros = [np.count_nonzero(a == 0) / a.size for a in (u, v)]
            self.measures[time - self.block.times.start] = peaks, zeros

    def value(self) -> Value:
        return {"speeds": {str(self.block.times.start): self.measures}}


def check_tile(blocks: Sequence[Saved]) -> dict[str, Array]:
    """From the values of a tile's blocks: for each snapshot, the highest speed and whether water is blank."""
    peaks, zeros = in_time_order(block["speeds"] for block in blocks).swapaxes(0, 1)
    # Only what has moved before counts, since a run may start from rest.
    stopped = (peaks == 0) & (np.fmax.accumulate(peaks) > 0)
    usual = np.maximum(np.fmin.accumulate(zeros), np.median(zeros, axis=0))
    blank = (stopped | (zeros > usual + _BLANK_SHARE)).any(axis=1)
    return {"fastest": np.fmax.reduce(peaks, axis=1, initial=0), "blank": blank}


def worst_checks(_job: object, _tick: Tick, values: Sequence[Saved]) -> Value:
    """Combine the "checks" of many tiles or levels. It suits `reduction_tree`."""
    return {"checks": total((value["checks"] for value in values), np.fmax)}


def _peak(values: Array) -> float:
    """The largest size; NaN if there is no value."""
    return float(np.fmax(np.fmax.reduce(values, None), -np.fmin.reduce(values, None)))


def speed_warnings(flow: Flow, checks: Value) -> Iterator[str]:
    fastest, blank = checks["fastest"], checks["blank"]
    if blank.any():
        yield (
            f"Water that moved before is exactly zero in {_snapshots(flow, blank)}. A file or chunk was probably "
            "never written, and its zeros count as flow. Restore it, or leave it out with --time."
        )
    if (fastest > FASTEST).any():
        yield (
            f"The water reaches {fastest.max():.3g} m/s, and passes {FASTEST:g} m/s in "
            f"{_snapshots(flow, fastest > FASTEST)}. No ocean is so fast: the likely cause is a wrong unit "
            "(--units), a fill value that is not declared (--mask), or a run that blew up (--time)."
        )


def _snapshots(flow: Flow, flags: Array) -> str:
    labels = [flow.times.labels[time] for time in np.flatnonzero(flags)]
    return f"{len(labels)} snapshot{'s' * (len(labels) > 1)} ({', '.join(labels[:6])}{', …' * (len(labels) > 6)})"
