"""Put the snapshots of many files in order of time, resolve overlaps, and choose those to be read."""

import re
from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np

from coarsegrain.errors import InputError
from coarsegrain.grid.flow import Array
from coarsegrain.io.conventions.convention import Reading
from coarsegrain.io.detect.axes import axes_of
from coarsegrain.io.detect.times import Clock, clock_of, stamps_of
from coarsegrain.io.formats.variable import NOT_A_SPEED, SourceVariable
from coarsegrain.io.lazy.fields import OrientedArray
from coarsegrain.io.lazy.planes import sample
from coarsegrain.settings.parsing.selection import split_time

_DATE_IN_NAME = re.compile(r"(?<!\d)y?((?:19|20)\d\d)[-_m]?(0[1-9]|1[0-2])[-_d]?(0[1-9]|[12]\d|3[01])(?!\d)")
_NAME_CLOCK = "days since 1900-01-01"
_NUMBERING = re.compile(r"\d+|jan|feb|mar|apr|may|jun|jul|aug|sep|oct|nov|dec", re.IGNORECASE)
_MOST_FAMILIES = 4  # more patterns of names than this are not streams, but one name for each file
_MOST_COMPARED = 200  # pairs of files, of each kind of overlap
_CLOSE = 0.02  # a restart that is not exact differs by far less than this at first


@dataclass(frozen=True)
class Timeline:
    """The time of each snapshot of a variable, and the file (`piece`) and record that hold it."""

    pieces: list[SourceVariable]
    clock: Clock
    values: Array  # a mean is dated by the middle of its interval
    written: Array  # the files' own times
    piece: Array
    record: Array

    def __len__(self) -> int:
        return len(self.values)

    def take(self, picks: Array) -> "Timeline":
        arrays = self.values, self.written, self.piece, self.record
        return Timeline(self.pieces, self.clock, *(array[picks] for array in arrays))

    @cached_property
    def tolerance(self) -> float:
        """Times closer than this are the same time, rounded differently."""
        steps, size = np.diff(self.values), np.abs(self.values).max()
        steps = steps[steps > 1e-12 * size]
        most = 1 / self.clock.seconds if self.clock.seconds else 1e-9 * size
        return float(min(most, 0.01 * np.median(steps)) if steps.size else most)

    def locate(self, other: "Timeline") -> Array:
        """Where each of another variable's times is among these; -1 if it is not."""
        found = self._among(self.values, other.values, other.clock)
        if (found < 0).all():  # the files of only one of them may give intervals
            return self._among(self.written, other.written, other.clock)
        return found

    def _among(self, own: Array, others: Array, clock: Clock) -> Array:
        if (values := self.clock.convert(others, clock)) is None:
            return np.full(len(others), -1)
        picks = np.minimum(np.searchsorted(own, values - self.tolerance), len(self) - 1)
        return np.where(np.abs(own[picks] - values) <= self.tolerance, picks, -1)

    def label(self, index: int) -> str:
        return self.clock.times(self.values[[index]]).labels[0]

    def describe(self, index: int) -> str:
        return f"{self.label(index)} ({self.pieces[self.piece[index]]})"


def build_timeline(reading: Reading, pieces: list[SourceVariable]) -> Timeline:
    stated = [stamps_of(reading, piece) for piece in pieces]
    known = [stamps for stamps in stated if stamps]
    if not known:
        return _without_times(reading, pieces)
    if len(known) < len(pieces):
        timed, bare = (pieces[[stamps is None for stamps in stated].index(flag)] for flag in (False, True))
        raise InputError(f"{timed} has times but {bare} has none, so they cannot be ordered. Leave one out.")
    clock, columns = known[0].clock, []
    for piece, stamps in zip(pieces, known, strict=True):
        if (converted := clock.convert(np.array([stamps.middles, stamps.written]), stamps.clock)) is None:
            raise InputError(
                f"The times of {pieces[0]} and {piece} cannot be compared: their calendars or units differ "
                f"('{clock.units}', '{stamps.clock.units}'). Give files from one run."
            )
        columns.append(converted)
    middles, written = np.concatenate(columns, axis=1)
    line = Timeline(pieces, clock, middles, written, *_records(reading, pieces))
    valid = np.isfinite(line.values)
    if not valid.any():
        raise InputError(f"{pieces[0]} has no valid time. Set --variables time=none to count its snapshots.")
    if not valid.all():
        reading.warn(f"{np.count_nonzero(~valid)} records have no valid time and are left out.")
    line = without_repeats(reading, _spread_rounded_times(reading, line.take(np.flatnonzero(valid))))
    if (np.abs(line.values - line.written) > line.tolerance).any():
        reading.assume("Each time mean is dated by the middle of its interval, not by the files' own time.")
    return line


def _spread_rounded_times(reading: Reading, line: Timeline) -> Timeline:
    """Single precision or whole numbers may round neighbouring times to one. Those are spread out again."""
    ties = (np.diff(line.values) == 0) & (np.diff(line.piece) == 0)
    is_whole = len(line) > 2 and ties.mean() > 0.4 and not (line.values % 1).any()
    if len(line) < 2 or not (is_whole or np.array_equal(line.values, line.values.astype(np.float32))):
        return line
    rank = np.argsort(np.argsort([_natural_sort_key(piece) for piece in line.pieces]))
    ordered = line.take(np.lexsort((line.record, rank[line.piece], line.values)))
    values, steps = ordered.values, np.diff(ordered.values)
    precision = float(np.spacing(np.float32(np.abs(values).max())))
    stored = "in single precision"
    if is_whole and precision < 1:
        precision, stored = 1.0, "as whole numbers"
    # A restart or a second run would go back in time, and would leave whole steps between its times.
    files = np.count_nonzero(np.diff(ordered.piece)) + 1
    is_dense = np.median(steps[steps > 0]) <= precision if steps.any() else files == 1
    if steps.all() or files > len(line.pieces) or not is_dense:
        return line
    index = np.arange(len(values))
    spread = np.polyval(np.polyfit(index, values - values[0], 1), index) + values[0]
    if not steps.any() or np.abs(spread - values).max() > precision:
        _, first, tie, count = np.unique(values, return_index=True, return_inverse=True, return_counts=True)
        spread = values + precision * ((index - first[tie] + 0.5) / count[tie] - 0.5)
    error = f"{precision * line.clock.seconds:.0f} s" if line.clock.seconds else f"{precision:g}"
    reading.warn(
        f"The times are stored {stored}, which rounds {np.count_nonzero(steps == 0)} of "
        f"them to a neighbouring time. All snapshots are kept, in the files' order; their dates may be off by {error}."
    )
    return replace(ordered, values=spread, written=spread)


def _natural_sort_key(piece: SourceVariable) -> str:
    return re.sub(r"\d+", lambda number: number[0].zfill(20), piece.part.name)


def _records(reading: Reading, pieces: list[SourceVariable]) -> tuple[Array, Array]:
    counts = [piece.size(axes_of(reading, piece).t) for piece in pieces]
    return np.repeat(np.arange(len(counts)), counts), np.concatenate([np.arange(count) for count in counts])


def _without_times(reading: Reading, pieces: list[SourceVariable]) -> Timeline:
    pieces = sorted(pieces, key=_natural_sort_key)
    piece, record = _records(reading, pieces)
    dates = [_DATE_IN_NAME.search(one.part.basename) for one in pieces]
    days = ["-".join(date.groups()) for date in dates if date]
    if len(set(days)) == len(pieces) == len(record):
        clock = clock_of(_NAME_CLOCK)
        values = np.round([clock.span(day)[0] for day in days])
        reading.assume("The files state no time, so the date of each is read from its name.")
        return Timeline(pieces, clock, values, values, piece, record).take(np.argsort(values))
    if len(pieces) > 1:
        reading.warn("The files state no time, so they are ordered by name.")
    values = np.arange(len(record), dtype=float)
    return Timeline(pieces, Clock(), values, values, piece, record)


class _Overlap(NamedTuple):
    """Two stretches of snapshots that overlap in time. `later` does not start before `earlier`."""

    earlier: Timeline
    later: Timeline
    shared: Array  # (count, 2): where each time that both have is in each
    aligned: bool  # whether they have the same times, where both have any
    resumes: bool  # whether the times alone look like a restart's


def without_repeats(reading: Reading, line: Timeline) -> Timeline:
    """Sort the snapshots by time. Of those at one time the last written is kept, as after a restart."""
    stretch = _stretches(line)
    order = np.argsort(line.values, kind="stable")
    line, stretch = line.take(order), stretch[order]
    moment = np.concatenate([[0], np.cumsum(np.diff(line.values) > line.tolerance)])
    patterns = [_NUMBERING.sub("#", piece.part.name) for piece in line.pieces]
    families = np.unique(patterns, return_inverse=True)[1]
    overlaps = list(_overlaps(line, moment, stretch))
    if 0 < families.max() < _MOST_FAMILIES and len(line.pieces) > families.max() + 1:
        overlaps += _overlaps(line, moment, families[line.piece])
    for overlap in _evenly_sampled([one for one in overlaps if not one.resumes]):
        _refuse_two_runs(reading, overlap)
    if moment[-1] == len(line) - 1:
        return line
    starts = line.values[np.unique(stretch, return_index=True)[1]]
    order = np.lexsort((line.record, stretch, starts[stretch], moment))
    last = np.append(np.diff(moment) > 0, True)
    dropped = np.flatnonzero(~last)
    count = f"{len(dropped)} snapshots repeat" if len(dropped) > 1 else "1 snapshot repeats"
    repeats = f"{count} a time, as after a restart (first at {line.label(dropped[0])})"
    compared = _evenly_sampled([one for one in overlaps if len(one.shared)])
    if differing := next((one for one in compared if _difference(reading, one, 0) > _CLOSE), None):
        old, new = (piece.part.name for piece in _pieces(differing, 0))
        reading.warn(
            f"{repeats}, with other values: {new} is kept, and not {old}. If they are two runs, give only one."
        )
    else:
        say = reading.warn if len(dropped) >= len(line) / 3 else reading.assume
        say(f"{repeats}; the earlier copy is dropped.")
    return line.take(order[last])


def _stretches(line: Timeline) -> Array:
    """A number for each file, and a new one wherever a file goes back over its own times."""
    new = np.diff(line.piece) != 0
    pairs, counts = np.unique(np.column_stack([line.piece, line.values]), axis=0, return_counts=True)
    new |= np.isin(line.piece[1:], pairs[counts > 1, 0]) & (np.diff(line.values) < 0)
    return np.concatenate([[0], np.cumsum(new)])


def _overlaps(line: Timeline, moment: Array, group: Array) -> Iterator[_Overlap]:
    """The overlap of each group of snapshots with the one that ends last among those that start before it."""
    members = np.split(np.argsort(group, kind="stable"), np.cumsum(np.bincount(group))[:-1])
    repeated = np.bincount(moment) > 1
    furthest, *others = sorted((one for one in members if one.size), key=lambda one: one[0])
    for own in others:
        first, second = np.unique(moment[furthest]), np.unique(moment[own])
        if second[0] <= first[-1]:
            both, *shared = np.intersect1d(moment[furthest], moment[own], return_indices=True)
            inside = np.union1d(first, second)
            inside = inside[(inside >= second[0]) & (inside <= min(first[-1], second[-1]))]
            aligned, share = len(both) == len(inside), len(inside) / len(np.union1d(first, second))
            if np.array_equal(first, second):  # a file that was written again, amid others that were not
                resumes = not repeated[0] and repeated.mean() <= 0.5
            else:
                resumes = (
                    first[0] < second[0] and first[-1] <= second[-1] and share <= (0.5 if aligned else 0.25)
                )
            yield _Overlap(line.take(furthest), line.take(own), np.transpose(shared), aligned, bool(resumes))
        if second[-1] > first[-1]:
            furthest = own


def _evenly_sampled(overlaps: list[_Overlap]) -> list[_Overlap]:
    picks = np.linspace(0, len(overlaps) - 1, min(len(overlaps), _MOST_COMPARED)).round().astype(int)
    return [overlaps[pick] for pick in picks]


def _refuse_two_runs(reading: Reading, overlap: _Overlap) -> None:
    earlier, later, shared, aligned, _ = overlap
    is_within = aligned or len(shared) in (len(earlier), len(later))
    if is_within and _difference(reading, overlap, -1) < 1e-6:  # a copy, or an extract
        return
    if aligned and shared[0, 0] > 0 and _difference(reading, overlap, 0) < _CLOSE:
        return
    one, other = earlier.pieces[earlier.piece[-1]], later.pieces[later.piece[0]]
    if is_within:
        one, other = _pieces(overlap, -1)
    names = f"{one} and {other}" if one is not other else f"Two periods of {one}"
    remedy = "Give only one of them, with the grid files, or join them first."
    if aligned:
        raise InputError(
            f"{names} hold different values at the same times, from {later.label(0)}: they are two runs or "
            f"ensemble members, two streams of output, or two parts of the domain. {remedy}"
        )
    raise InputError(
        f"{names} are two streams of output, such as snapshots and time means, or two runs: their times "
        f"interleave from {later.label(0)}. {remedy}"
    )


def _pieces(overlap: _Overlap, index: int) -> list[SourceVariable]:
    """The two files that hold one of the shared times."""
    return [line.pieces[line.piece[at]] for line, at in zip(overlap[:2], overlap.shared[index], strict=True)]


def _difference(reading: Reading, overlap: _Overlap, index: int) -> float:
    """The relative difference between the two snapshots at one of the shared times."""
    found = []
    for line, at in zip(overlap[:2], overlap.shared[index], strict=True):
        variable = line.pieces[line.piece[at]]
        axes = axes_of(reading, variable)
        levels, *shape = (variable.size(dim) for dim in axes[1:])
        window = [np.arange(part.start, part.stop) for part in sample(tuple(shape))]
        picks = (line.record[[at]], np.unique([0, levels // 2, levels - 1]), *window)
        values = OrientedArray.from_variable(variable, axes).read(picks).astype(float)
        found.append(np.where(np.abs(values) < NOT_A_SPEED, values, 0))
    return float(np.abs(found[0] - found[1]).sum() / (np.abs(found).sum() / 2 or 1))


def choose_times(reading: Reading, u: Timeline, v: Timeline) -> Array:
    """The indices of u's snapshots that `--time` selects. v must have them too."""
    text = reading.settings.time or "all"
    start, stop, step = split_time(text, years=_means_years(reading, u, text))
    first = np.searchsorted(u.values, u.clock.span(start)[0]) if isinstance(start, str) else start
    last = np.searchsorted(u.values, u.clock.span(stop)[1]) if isinstance(stop, str) else stop
    chosen = np.arange(len(u))[first:last:step]
    if not chosen.size:
        ends = u.clock.times(u.values[[0, -1]]).labels
        raise InputError(
            f"time: {reading.settings.time} selects no snapshot. "
            f"There are {len(u)}, from {ends[0]} to {ends[1]}; give indices from 0, or dates."
        )
    comparisons = [(u.take(chosen), v, "v"), (v, u, "u")]
    for has, lacks, name in comparisons if text == "all" else comparisons[:1]:
        if (absent := np.flatnonzero(lacks.locate(has) < 0)).size:
            raise InputError(
                f"u and v are at different times: there is no {name} for {has.describe(absent[0])}; "
                f"{name} starts at {lacks.describe(0)}. Add the missing files, "
                "or choose shared times with --time."
            )
    steps = np.diff(u.values[chosen])
    if steps.size and steps.max() > 1.5 * steps.min():
        reading.assume("The snapshots are unevenly spaced in time; each counts equally.")
    return chosen


def _means_years(reading: Reading, line: Timeline, text: str) -> bool:
    """True if four digits in `--time` are a year. They are an index if they also make sense as one."""
    plain, (start, stop, _) = split_time(text), split_time(text, years=True)
    years = [end for end in (start, stop) if isinstance(end, str) and len(end) == 4]
    if line.clock.start is None or not years or isinstance(start, int) or isinstance(stop, int):
        return False
    if any(isinstance(end, str) for end in plain) or any(year.startswith("0") for year in years):
        return True
    first, last = (int(re.split(r"(?<=\d)-", line.label(end))[0]) for end in (0, -1))
    is_dated = any(first <= int(year) <= last for year in years)
    if int(years[0]) >= len(line):
        return start is not None or is_dated
    if is_dated:
        reading.warn(
            f"--time {text} is taken as indices, since there are {len(line)} snapshots. "
            f"For years, write {years[0]}-01:{years[-1]}-12."
        )
    return False
