"""What a file says about time: its units and calendar, whether it holds means, and which stream it is of."""

import math
import re
import warnings
from collections import defaultdict
from dataclasses import dataclass, replace
from functools import lru_cache
from typing import Any, Literal, NamedTuple

import cftime
import numpy as np

from coarsegrain.errors import InputError
from coarsegrain.grid.flow import Array, Times
from coarsegrain.io.conventions.convention import Reading, cached_per_variable
from coarsegrain.io.detect.axes import axes_of
from coarsegrain.io.formats.variable import SourceVariable, numbers
from coarsegrain.settings.parsing.quantities import si_factor

_CALENDARS = {
    "": "standard",
    "gregorian": "standard",
    "365": "noleap",
    "noleap": "noleap",  # also when it is spelled no_leap
    "366": "all_leap",
    "360": "360_day",
    "thirtydaymonths": "360_day",
}
_YEAR = 365.2425 * 86400
_UNIT_NAMES = {1e-6: "microseconds", 1e-3: "milliseconds", 60.0: "minutes", 3600.0: "hours", 86400.0: "days"}
_TIME_NAMES = ("time", "ocean_time", "scrum_time", "time_counter", "Time", "t", "MT")
_FORECAST = re.compile(
    r"forecast_(reference|period)|ref_?time|(?<![a-z])(run|offset|lead|init)", re.IGNORECASE
)
_MEAN_TEXT = re.compile(
    r"time.averaged|^averaged|averages? file|mean archive|(hourly|daily|monthly|annual)[ -]mean"
)
_MEAN_NAME = re.compile(r"(?<![a-z])(avg|ave|averages?|tave|tavg|archm|means?)(?![a-z])", re.IGNORECASE)

Sampling = Literal["snapshot", "perhaps mean", "mean"]
# Files that a run starts from or is nudged to hold velocities too: known by name, or by their `type`.
_INPUT_NAME = re.compile(
    r"restart|pickup|(^|[_.])((rst|res|ini|init|ic|clm|clim|abort)[_.]|bdy|obc|bry)", re.IGNORECASE
)
_INPUT_TYPE = re.compile(r"(restart|initial\w*|climatology|boundary( forcing)?) file", re.IGNORECASE)


@dataclass(frozen=True)
class Clock:
    """What the numbers on a time axis mean: dates in a calendar, durations, or nothing known."""

    units: str = ""  # as stated
    seconds: float | None = None  # in one unit
    start: Any = None  # the date of zero, if there is a calendar
    months: int | None = None  # in one unit of the files' own, which `in_days` turns into this clock's

    def in_days(self, values: Array) -> Array:
        """Months and years differ in length, so they are counted on the calendar. Other units stay as they are."""
        if not self.months:
            return values
        count = self.start.month - 1 + np.nan_to_num(values) * self.months
        whole = np.unique([np.floor(count), np.floor(count) + 1]).astype(int)
        firsts = [
            self.start.replace(year=self.start.year + n // 12, month=n % 12 + 1, day=1)
            for n in whole.tolist()
        ]
        days = [(first - self.start.replace(day=1)).days for first in firsts]
        return np.where(np.isnan(values), np.nan, np.interp(count, whole, days))

    def convert(self, values: Array, other: "Clock") -> Array | None:
        """Another clock's values on this one; None if the two cannot be compared."""
        if other is self:
            return values
        if self.seconds is None or other.seconds is None:
            return values if self.units == other.units else None
        if self.start is None or other.start is None:
            return values * (other.seconds / self.seconds) if self.start is other.start else None
        calendars = {self.start.calendar, other.start.calendar}
        if len(calendars) > 1 and calendars != {"standard", "proleptic_gregorian"}:
            return None
        lead = _seconds_of(other.start) - _seconds_of(self.start)
        return values * (other.seconds / self.seconds) + lead / self.seconds

    def times(self, values: Array) -> Times:
        if self.seconds is None:
            word = "snapshot" if not self.units else self.units if self.units == "iteration" else "time"
            attrs = {"long_name": word if word != "time" else f"time ({self.units})"}
            return Times(values, attrs, tuple(f"{word} {value:.12g}" for value in values))
        seconds = values * self.seconds
        name = _UNIT_NAMES.get(self.seconds, "seconds")
        values = seconds if name == "seconds" else values
        if self.start is None:
            in_days = np.abs(seconds).max() >= 86400
            labels = [f"day {second / 86400:.9g}" if in_days else f"{second:.9g} s" for second in seconds]
            return Times(values, {"units": name}, tuple(labels), seconds)
        since = f"since {self.start.isoformat(' ')}"
        with warnings.catch_warnings(action="ignore"):
            calendar, year_zero = self.start.calendar, self.start.has_year_zero
            dates = cftime.num2date(seconds.round(), f"seconds {since}", calendar, has_year_zero=year_zero)
        labels = [date.isoformat(" ") for date in dates]
        for ending in (":00", " 00:00"):
            if all(label.endswith(ending) for label in labels):
                labels = [label.removesuffix(ending) for label in labels]
        attrs = {"units": f"{name} {since}", "calendar": self.start.calendar}
        return Times(values, attrs, tuple(labels), seconds, np.array([date.month for date in dates]))

    def reaches_julian(self, values: Array) -> bool:
        """Whether zero or any value lies before 1583, when CF's standard calendar is the Julian one."""
        if self.start is None or self.seconds is None:
            return False
        return self.start.year + np.fmin.reduce(values, None, initial=0) * self.seconds / _YEAR < 1583

    def span(self, text: str) -> tuple[float, float]:
        """The first value in the year, month, day, hour or minute that `text` names, and the first after it."""
        if self.start is None or self.seconds is None:
            raise InputError(
                f"time: '{text}' is a date, but the input has no calendar. Give indices, like 0:100."
            )
        fields = [int(number) for number in re.findall(r"\d+", text)]
        try:
            first = self.start.replace(**dict(zip(_FIELDS, [*fields, *_ZERO[len(fields) :]], strict=True)))
        except ValueError:
            raise InputError(f"time: there is no {text} in the {self.start.calendar} calendar.") from None
        length = (first.daysinmonth * 86400, 86400, 3600, 60, 1)[max(len(fields) - 2, 0)]
        if len(fields) == 1:
            length = (first.replace(year=first.year + 1) - first).total_seconds()
        begin = (first - self.start).total_seconds() - 0.5  # labels are rounded to the second
        return begin / self.seconds, (begin + length) / self.seconds


def _seconds_of(date: Any) -> float:
    """The seconds since Julian day zero, which the real-world calendars share."""
    minutes = (date.toordinal() * 24 + date.hour) * 60 + date.minute
    return minutes * 60 + date.second + date.microsecond / 1e6


_FIELDS = ("year", "month", "day", "hour", "minute", "second", "microsecond")
_ZERO = (0, 1, 1, 0, 0, 0, 0)


def _calendar(name: str) -> str:
    """CF's name for a calendar."""
    days = re.match(r"36[056]", name)
    return _CALENDARS.get(days[0] if days else re.sub(r"[\s_-]", "", name.lower()), name.lower())


@lru_cache(maxsize=64)
def clock_of(units: str, calendar: str = "") -> Clock:
    unit, _, reference = re.sub(r"(?i)\s+since\s+", " since ", units).partition(" since ")
    calendar = _calendar(calendar)
    seconds = si_factor(unit, time=1)
    if seconds is None:
        months = {"month": 1, "year": 12}.get(re.sub(r"^(common|calendar)[_ ]|s$", "", unit.lower()))
        in_days = clock_of(f"days since {reference}", calendar) if months else Clock()
        return replace(in_days, months=months) if in_days.start else Clock(units)
    try:
        with warnings.catch_warnings(action="ignore"):
            year_zero = True if re.match(r"0+-", reference) else None
            start = cftime.num2date(0, f"seconds since {reference}", calendar, has_year_zero=year_zero)
            return Clock(units, seconds, start)
    except (ValueError, TypeError):
        return Clock(units, seconds)


class Stamps(NamedTuple):
    """The times that one file gives for a variable."""

    clock: Clock
    written: Array
    middles: Array  # of a mean's interval, where the file gives it; otherwise as written
    length: float = 0.0  # of the last interval, in the clock's units


@cached_per_variable
def sampling_of(reading: Reading, variable: SourceVariable) -> Sampling:
    part = variable.part
    methods = re.search(r"(?:time\w*|\bt|\bMT)\s*:\s*(?:\w+\s*:\s*)*(\w+)", variable.text("cell_methods"))
    if methods and methods[1] in ("mean", "average"):
        return "mean"
    if variable.text("online_operation") == "instant" and len(variable.dims) == 4:
        # NEMO forms a mean weighted by thickness as a quotient of two means, which XIOS marks as an instant.
        beside = any(other.text("online_operation") == "average" for other in part.variables.values())
        return "perhaps mean" if beside else "snapshot"
    if methods:
        return "snapshot"
    described = " ".join(
        [variable.text("long_name"), *(str(part.attrs.get(n, "")) for n in ("type", "title", "source"))]
    )
    time = _time_of(reading, variable)
    if (
        variable.text("online_operation").startswith("ave")
        or "time_avg_info" in variable.attrs
        or "time_averaging_window" in part.attrs
        or _MEAN_TEXT.search(described.lower())
        or (time is not None and time.text("cell_methods").endswith("mean"))
        or (time is not None and _bounds(reading, time) is not None)
    ):
        return "mean"
    return "perhaps mean" if _MEAN_NAME.search(part.basename) else "snapshot"


@cached_per_variable
def stamps_of(reading: Reading, variable: SourceVariable) -> Stamps | None:
    if (time := _time_of(reading, variable)) is None:
        moment = np.array(numbers(variable.attrs.get("time")))
        is_stated = len(moment) == 1 and not axes_of(reading, variable).t and not reading.chosen("time")
        return Stamps(clock_of("no units"), moment, moment) if is_stated else None
    clock, written = _clock(reading, time), _clock(reading, time).in_days(time.values.reshape(-1))
    if sampling_of(reading, variable) == "snapshot":
        return Stamps(clock, written, written)
    if (bounds := _bounds(reading, time)) is not None:
        bounds = clock.in_days(bounds)
        return Stamps(clock, written, bounds.mean(axis=1), float(np.ptp(bounds[-1])))
    if (window := numbers(variable.part.attrs.get("time_averaging_window"))) and clock.seconds:
        length = window[0] / clock.seconds  # Oceananigans writes a mean when its window ends
        return Stamps(clock, written, written - length / 2, length)
    centred = variable.part.variables.get("time_centered")
    if centred is None or centred.shape != time.shape or reading.chosen("time"):
        return Stamps(clock, written, written)
    middles = clock.convert(centred.values.reshape(-1), _clock(reading, centred))
    return Stamps(clock, written, written if middles is None else middles)


@cached_per_variable
def _time_of(reading: Reading, variable: SourceVariable) -> SourceVariable | None:
    dim, chosen = axes_of(reading, variable).t, reading.chosen("time")
    if reading.is_left_out("time"):
        return None
    # NEMO's time_counter may be a mere count: a variable names the true time, and a restart has adatrj.
    listed = [
        name
        for name in variable.text("coordinates").split()
        if "time" in name.lower() and not _is_of_forecast(variable.part.variables.get(name))
    ]
    for name in [chosen] if chosen else [*listed, "adatrj", dim, *_TIME_NAMES]:
        time = variable.part.variables.get(name or "")
        if time is not None and (time.dims == (dim,) or (variable.size(dim) == 1 and set(time.shape) <= {1})):
            values = time.values
            is_rounded = time.dtype.itemsize == 4 and time.dtype.kind == "f" and values.any()
            if values.size < 2 or values.min() != values.max() or is_rounded:
                return time
    return None


def _is_of_forecast(time: SourceVariable | None) -> bool:
    """True if the variable says when a forecast began or how long it has run, which several snapshots share."""
    return time is not None and bool(_FORECAST.search(f"{time.name} {time.text('standard_name')}"))


@cached_per_variable
def _clock(reading: Reading, time: SourceVariable) -> Clock:
    units = time.text("units") or ("days" if time.name == "adatrj" else "no units")
    calendar = time.text("calendar") or time.text("calendar_type")
    clock = clock_of(units, calendar)
    is_proleptic = reading.convention.proleptic or "calendar_type" in time.attrs
    if is_proleptic and calendar.lower() in ("", "gregorian") and clock.reaches_julian(time.values):
        reading.assume(
            "The model's Gregorian calendar is assumed to apply before 1582 too (CF's proleptic_gregorian)."
        )
        return clock_of(units, "proleptic_gregorian")
    return clock


@cached_per_variable
def _bounds(reading: Reading, time: SourceVariable) -> Array | None:
    """The bounds of each time, (time, 2), in its own units. None unless every interval holds its time."""
    variables = time.part.variables
    names = (time.text("bounds"), *(f"{time.name}_{end}" for end in ("bnds", "bounds", "bound")))
    stated = next(([variables[name]] for name in names if name in variables), None)
    stated = stated or [variables[name] for name in ("average_T1", "average_T2") if name in variables]
    if not stated or not time.values.size or sum(one.values.size for one in stated) != 2 * time.values.size:
        return None
    bounds = np.column_stack([one.values.reshape(time.values.size, -1) for one in stated])
    if (units := stated[0].text("units")) not in ("", time.text("units")):
        clock = _clock(reading, time)
        own = clock_of(units, clock.start.calendar if clock.start else "")
        if own.start is None and own.seconds and clock.seconds:  # FMS gives only the unit, not the date
            bounds = bounds * (own.seconds / clock.seconds)
        elif (converted := clock.convert(bounds, own)) is not None:
            bounds = converted
    lengths = bounds[:, 1] - bounds[:, 0]
    holds = np.abs(time.values.reshape(-1) - bounds.mean(axis=1)) <= 0.51 * lengths
    return bounds if holds.all() and lengths.any() else None


class _Stream(NamedTuple):
    """What tells one stream of output from another. The first two items rank streams: lower is better."""

    is_input: bool
    is_mean: bool
    window: str
    series: str | None


def _stream_of(reading: Reading, variable: SourceVariable) -> _Stream:
    part = variable.part
    is_input = bool(_INPUT_NAME.search(part.basename) or _INPUT_TYPE.search(str(part.attrs.get("type"))))
    is_mean = sampling_of(reading, variable) != "snapshot"
    window, series = variable.text("interval_write"), part.attrs.get("series")
    if is_mean and not (window or series) and (stamps := stamps_of(reading, variable)) and stamps.length > 0:
        days = stamps.length * (stamps.clock.seconds or 86400) / 86400
        window = str(round(math.log(days, 3)))  # months differ in length
    return _Stream(is_input, is_mean, window, series)


def choose_stream(reading: Reading, variables: list[SourceVariable]) -> list[SourceVariable]:
    """The files of the best stream. Snapshots, means over different windows and restarts are never mixed."""
    series: dict[_Stream, list[SourceVariable]] = defaultdict(list)
    for variable in [variable for variable in variables if 0 not in variable.shape] or variables:
        series[_stream_of(reading, variable)].append(variable)
    if len(series) > 1 and all(key[1:] == next(iter(series))[1:] for key in series):
        # Only their names set these apart, and a continued run is often named for its restart.
        contents = {(frozenset(variable.part.variables), variable.shape[-2:]) for variable in variables}
        if len(contents) == 1:
            return [variable for same in series.values() for variable in same]
    best, *others = sorted(series, key=lambda key: key[:2])
    if others and others[0][:2] == best[:2]:
        raise InputError(
            f"'{variables[0].name}' is in two streams of output: {series[best][0].part.name} and "
            f"{series[others[0]][0].part.name}. Give a pattern that matches only one of them, and the grid files."
        )
    for key in others:
        kind = "Restart and input files" if key.is_input else "Time means"
        reading.assume(f"{kind} such as {series[key][0].part.basename} are left out.")
    return series[best]
