"""Velocities and scalars that no ocean has, noticed while a workflow reads them for its own ends."""

from collections.abc import Iterator, Mapping, Sequence
from functools import cached_property

import numpy as np

from coarsegrain.engine.job import Saved, Tick, Value
from coarsegrain.engine.plan import Block
from coarsegrain.engine.reduction import in_time_order, total
from coarsegrain.grid.flow import FASTEST, VANISHED, Array, Flow
from coarsegrain.grid.window import read_mask
from coarsegrain.physics.snapshot import to_centres
from coarsegrain.settings.source import SCALARS

_SPIKE = 30  # times a scalar's usual range
_BLANK_SHARE = 0.1  # of a tile; rounding and drying turn far fewer values to zero at once


class SpeedRecord:
    """For each snapshot of a block, the largest magnitude of u and v, and the fraction of each that is zero.

    For each scalar in the water it has the greatest and least value, and the fractions that are zero and missing.
    """

    def __init__(self, flow: Flow, block: Block) -> None:
        self.flow, self.block = flow, block
        self.measures = np.zeros((len(block.times), 2, 2))
        self.scalars = np.full((len(block.times), len(SCALARS), 4), np.nan)

    @cached_property
    def _wet(self) -> Array:
        return read_mask(self.flow, self.block.level, self.block.tile.window)

    def take(self, time: int, fields: Mapping[str, Array]) -> None:
        if "u" in fields:
            u, v = (fields[name][0] for name in "uv")
            peaks = [_peak(u), _peak(v)]
            if np.max(peaks) > FASTEST:  # land may hold anything
                peaks = [_peak(a) for a in to_centres(u, v, self._wet, self.flow.stagger)]
            zeros = [np.count_nonzero(a == 0) / a.size for a in (u, v)]
            self.measures[time - self.block.times.start] = peaks, zeros
        for name in fields.keys() & set(SCALARS):
            water = self._wet & (fields["thickness"][0] >= VANISHED) if "thickness" in fields else self._wet
            if (wet := fields[name].ravel() if water.all() else fields[name][0][water]).size:
                shares = [np.count_nonzero(flags) / wet.size for flags in (wet == 0, np.isnan(wet))]
                measures = np.fmax.reduce(wet), -np.fmin.reduce(wet), *shares
                self.scalars[time - self.block.times.start, SCALARS.index(name)] = measures

    def value(self) -> Value:
        start = str(self.block.times.start)
        return {"speeds": {start: self.measures}, "scalars": {start: self.scalars}}


def check_tile(blocks: Sequence[Saved]) -> dict[str, Array]:
    """From the values of a tile's blocks, for each snapshot: the highest speed and whether water is blank.

    "scalars" has each scalar's greatest value, its least negated, and whether it is blank or has new gaps.
    """
    peaks, zeros = in_time_order(block["speeds"] for block in blocks).swapaxes(0, 1)
    high, low, nil, missing = np.moveaxis(in_time_order(block["scalars"] for block in blocks), 2, 0)
    scalars = [high, low, _are_blank(np.fmax(high, low), nil), missing > np.fmin.reduce(missing)]
    return {
        "fastest": np.fmax.reduce(peaks, axis=1, initial=0),
        "blank": _are_blank(peaks, zeros).any(axis=1),
        "scalars": np.array(scalars),
    }


def _are_blank(peaks: Array, zeros: Array) -> Array:
    """True where a field has turned to zeros. Only what had values before counts, since a run may start from rest."""
    stopped = (peaks == 0) & (np.fmax.accumulate(peaks) > 0)
    usual = np.maximum(np.fmin.accumulate(zeros), np.median(zeros, axis=0))
    return stopped | (zeros > usual + _BLANK_SHARE)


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
            f"Velocities that had values before are exactly zero in {_snapshots(flow, blank)}. A file or chunk was "
            "probably never written, and its zeros are used as data. Restore it, or leave it out with --time."
        )
    if (fastest > FASTEST).any():
        yield (
            f"The velocity reaches {fastest.max():.3g} m/s, and exceeds {FASTEST:g} m/s in "
            f"{_snapshots(flow, fastest > FASTEST)}. No ocean is so fast: the likely cause is a wrong unit "
            "(--units), a fill value that is not declared (--mask), or a run that blew up (--time)."
        )
    for name, (high, low, blank, gaps) in zip(SCALARS, np.moveaxis(checks["scalars"], 2, 0), strict=True):
        spread = high + low
        is_wild = spread > _SPIKE * np.median(spread[spread > 0]) if (spread > 0).any() else np.zeros(1)
        for flags, fault in (
            (blank, "is exactly zero, where it was not before, and those zeros are used as data"),
            (gaps, "is missing, a fill value or impossible in some ocean cells, which are left out"),
            (
                is_wild,
                f"has over {_SPIKE} times its usual range, probably from a fill value that is used as data",
            ),
        ):
            if flags.any():
                yield f"In {_snapshots(flow, flags)} the {name} {fault}. Restore the file, or skip it with --time."


def _snapshots(flow: Flow, flags: Array) -> str:
    labels = [flow.times.labels[time] for time in np.flatnonzero(flags)]
    return f"{len(labels)} snapshot{'s' * (len(labels) > 1)} ({', '.join(labels[:6])}{', …' * (len(labels) > 6)})"
