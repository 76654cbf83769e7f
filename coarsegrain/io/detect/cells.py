"""Place a variable on the cells, levels and snapshots of the velocities, or say why it cannot be."""

import re
from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np

from coarsegrain.errors import DifferentRuns, InputError
from coarsegrain.grid.flow import Array, Levels
from coarsegrain.io.conventions.convention import Reading, cached_per_variable
from coarsegrain.io.detect.axes import axes_of, check_same_grid, classify_dims
from coarsegrain.io.detect.horizontal.indexing import CENTRE, Indexing, Pair
from coarsegrain.io.detect.horizontal.positions import check_on_cells
from coarsegrain.io.detect.timeline import Timeline, build_timeline
from coarsegrain.io.detect.times import choose_stream, sampling_of, stamps_of
from coarsegrain.io.formats.variable import SourceVariable
from coarsegrain.io.lazy.fields import OrientedArray, StoredField

Conversion = Callable[[SourceVariable], tuple[float, float]]
"""Gives the scale and the offset that turn a variable's values into SI units."""

# A member's labels are the same throughout a run. The others change where one experiment continues another.
_MEMBER = ("source_id", "model_id", "variant_label", "member_id", "realization", "ensemble_member", "member")
_LABELS = (*_MEMBER, "experiment_id", "sub_experiment_id", "case", "the_run_name", "run")
_IN_NAMES = (
    re.compile(r"_(?P<source_id>[^_]+)_(?P<experiment_id>[^_]+)_(?P<variant_label>r\d+i\d+p\d+(f\d+)?)[_.]"),
    re.compile(r"(?<![a-z])(ens|mem|member)[_-]?0*(?P<member>\d+)"),
    re.compile(r"^(?P<run>.+?)_\d+(h|d|m|y|ts)_(\d+_\d+_)?grid_?[TUVW]"),  # NEMO
)


@dataclass(frozen=True)
class CellReader:
    """Makes Fields of the variables that share the velocities' grid."""

    indexing: Indexing
    levels: Levels
    times: Timeline  # the chosen snapshots of u
    all_times: Timeline
    labels: tuple[str, ...]  # of the chosen snapshots
    samples: bool = False  # read each variable's own first, middle and last record, in place of u's times

    @property
    def reading(self) -> Reading:
        return self.indexing.reading

    def maps(self, *roles: str) -> list[list[SourceVariable]]:
        """The candidates for these roles, best first, that have both horizontal axes."""
        found = (same for role in roles for same in self.reading.candidates(role))
        return [maps for same in found if (maps := [v for v in same if self.is_map(v)])]

    def is_map(self, variable: SourceVariable) -> bool:
        return min(map(variable.size, axes_of(self.reading, variable)[2:])) > 1

    def is_fixed(self, same: list[SourceVariable]) -> bool:
        """True if a variable has no time of its own."""
        reading, first = self.reading, same[0]
        is_undated = len(same) == 1 and stamps_of(reading, first) is None
        return not axes_of(reading, first).t and (is_undated or bool(axes_of(reading, self.indexing.u).t))

    def field(
        self,
        role: str,
        same: list[SourceVariable],
        convert: Conversion,
        point: Pair = CENTRE,
        is_fixed: bool = False,
    ) -> tuple[StoredField, SourceVariable]:
        """A variable on all of its own levels, and the variable in its first file.

        `same` is the variable in each file that has it. If `is_fixed`, its first record serves at all times.
        """
        reading = self.reading
        pieces = same[:1] if is_fixed else self._stream(role, same)
        first = pieces[0]
        axes, unknown = classify_dims(reading, first)
        if unknown or not axes.has_map:
            raise InputError(f"{first} is not a field on this grid. Name another variable as {role}.")
        labels = ("a sampled time",) * 3 if self.samples else self.labels
        if is_fixed:
            zeros = np.zeros(len(labels), int)
            line = Timeline(pieces, self.times.clock, zeros, zeros, zeros, zeros)
        else:
            line = self._snapshots(pieces)
            reading.changing.add(role)
        field = stored_field(self.indexing, line, labels, np.arange(first.size(axes.z)), point, convert)
        if point == CENTRE and not is_fixed:
            check_on_cells(self.indexing, first)
        reading.use(role, *(line.pieces[n] for n in np.unique(line.piece)))
        return field, first

    def _stream(self, role: str, same: list[SourceVariable]) -> list[SourceVariable]:
        """The files that belong with u's: of its run, and snapshots or means as u is."""
        reading, u = self.reading.quiet(), self.indexing.u
        runs = {tuple(_run_labels(reading, one).items()): one for one in self.times.pieces}.values()
        preferences: list[Callable[[SourceVariable], bool]] = [
            lambda one: not all(_run_difference(reading, (own, one), _LABELS) for own in runs),
            # MOM6 writes one name on its own layers and on other levels, and perhaps on a coarser grid too.
            lambda one: axes_of(reading, one).z == axes_of(reading, u).z,
            lambda one: abs(one.size(axes_of(reading, one).x) - self.indexing.cells[1]) < 2,
        ]
        for is_preferred in preferences:
            same = list(filter(is_preferred, same)) or same
        unlike = {"snapshot": "mean", "mean": "snapshot"}.get(sampling_of(reading, u))
        alike = [one for one in same if sampling_of(reading, one) != unlike]
        if not (alike or reading.chosen(role) or self.samples):
            raise InputError(
                f"Only one of '{same[0].name}' and '{u.name}' is a time mean. "
                f"To use them together anyway, set --variables {role}={same[0].name}."
            )
        beside = [one for one in alike if one.part.attrs.get("series") == u.part.attrs.get("series")]
        if self.samples:
            parts = {one.part for one in self.all_times.pieces}
            beside = [one for one in same if one.part in parts] or beside
        return choose_stream(reading, beside or alike or same)

    def _snapshots(self, pieces: list[SourceVariable]) -> Timeline:
        # The thickness is asked for more than once, and a timeline of many files is slow to build.
        found, key = self.reading.found, (tuple(pieces), pieces[0])
        if key not in found:
            check_same_grid(self.reading, pieces)
            found[key] = build_timeline(self.reading.quiet(), pieces)
        line = found[key]
        if self.samples:
            return line.take(np.array([0, len(line) // 2, len(line) - 1]))
        if (absent := np.flatnonzero((picks := line.locate(self.times)) < 0)).size:
            when = self.labels[absent[0]]
            raise InputError(f"'{pieces[0].name}' has no snapshot at {when}{self._shared_times(line)}")
        line = line.take(picks)
        check_same_run(self.reading, self.times, line)
        return line

    def _shared_times(self, line: Timeline) -> str:
        """The remedy for a variable that lacks some of u's times. MITgcm writes no pressure at its first step."""
        shared = np.flatnonzero(line.locate(self.all_times) >= 0)
        steps = np.unique(np.diff(shared))
        if not shared.size:
            return f"; its first is at {line.label(0)}. Give it at the times of the velocities."
        if len(steps) > 1:
            return ". Choose shared times with --time."
        stop = "" if shared[-1] == len(self.all_times) - 1 else shared[-1] + 1
        step = f":{steps[0]}" if (steps > 1).any() else ""
        return f"; --time {shared[0]}:{stop}{step} selects the times that it has."


def stored_field(
    indexing: Indexing,
    line: Timeline,
    labels: tuple[str, ...],
    levels: Array,
    point: Pair,
    convert: Conversion,
) -> StoredField:
    """The Field of a timeline's records. `levels` has the stored index of each of the Flow's, or -1."""
    used, piece = np.unique(line.piece, return_inverse=True)
    variables = [line.pieces[n] for n in used]
    views = [OrientedArray.from_variable(v, axes_of(indexing.reading, v), *convert(v)) for v in variables]
    rows, columns = indexing.indices(line.pieces[0], point)
    return StoredField(line.pieces[0].name, tuple(views), piece, line.record, labels, levels, rows, columns)


def check_same_run(reading: Reading, u: Timeline, other: Timeline) -> None:
    """Refuse two variables whose files, at any one time, are labelled as different runs."""
    for own, theirs in sorted(set(zip(u.piece.tolist(), other.piece.tolist(), strict=True))):
        first, one, two = u.pieces[u.piece[0]], u.pieces[own], other.pieces[theirs]
        for pair, keys in (((one, two), _LABELS), ((first, one), _MEMBER)):
            if difference := _run_difference(reading, pair, keys):
                raise DifferentRuns(
                    f"{pair[0]} and {pair[1]} are from different runs: {difference}. Give files from one run."
                )


def _run_difference(reading: Reading, pair: Sequence[SourceVariable], keys: Sequence[str]) -> str | None:
    own, theirs = (_run_labels(reading, one) for one in pair)
    differing = (key for key in keys if key in own and key in theirs and own[key] != theirs[key])
    return next((f"their {key} is '{own[key]}' and '{theirs[key]}'" for key in differing), None)


@cached_per_variable
def _run_labels(reading: Reading, variable: SourceVariable) -> dict[str, str]:
    """What a file's name, attributes and scalar coordinates say about the run that wrote it."""
    part = variable.part
    labels: dict[str, str] = {}
    name = re.sub(rf"(?i)^({re.escape(variable.name)}|[tuvw])[_.]", "", part.basename)
    for pattern in _IN_NAMES:
        if match := pattern.search(name):
            labels |= match.groupdict()
    # These models put the name of the run in the title. Other titles describe the file's contents.
    if reading.convention.titles_runs and re.fullmatch(r"\S+", title := str(part.attrs.get("title", ""))):
        labels["run"] = title
    for key in _LABELS:
        if key in part.variables and np.prod(part.variables[key].shape) == 1:
            labels[key] = f"{part.variables[key].values.item():g}"
        elif stated := variable.text(key) or str(part.attrs.get(key, "")).strip():
            labels[key] = stated
    return labels
