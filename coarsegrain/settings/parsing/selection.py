"""Levels, times and regions as people write them."""

import re
from collections.abc import Mapping
from typing import Any

from coarsegrain.errors import InputError
from coarsegrain.settings.parsing.kinds import Kind
from coarsegrain.settings.parsing.quantities import list_items, parse_length

MOST_LEVELS = 10_000
_REGION_FORM = "Give cell indices as i=10:90,j=0:50, or positions as x=100km:900km or lon=-40:-20,lat=30:45."


def _levels(value: Any) -> tuple[int, ...] | str:
    items = [str(item).lower() for item in list_items(value)]
    if items == ["all"]:
        return "all"
    levels: dict[int, None] = {}
    for item in items:
        match = re.fullmatch(r"(\d+)\s*[-–]\s*(\d+)|([-+]?\d+)(?:\.0*)?", item)
        if not match:
            raise InputError(f"'{item}' is not a level index. Write 2 or 0,2 or 0-3 or all, or set --depth.")
        ends = sorted(float(end) for end in match.groups() if end)
        if max(map(abs, ends)) >= MOST_LEVELS:
            raise InputError(f"'{item}' is too large. The limit is {MOST_LEVELS - 1}; all reads every level.")
        levels |= dict.fromkeys(range(int(ends[0]), int(ends[-1]) + 1))
    return tuple(levels)


def _time(value: Any) -> str:
    if isinstance(value, slice | range):
        value = ":".join("" if end is None else str(end) for end in (value.start, value.stop, value.step))
    if str(value).strip().lower() == "all":
        return "all"
    split_time(str(value))
    return str(value).strip()


def _region(value: Any) -> str:
    if isinstance(value, Mapping):
        value = [f"{axis}={_span(ends)}" for axis, ends in value.items()]
    face, window = split_face(",".join(map(str, list_items(value))))
    if window:
        split_region(window)
    return ",".join(filter(None, [None if face is None else f"face={face}", window]))


LEVELS = Kind(_levels, "int | str | Iterable[int]")
TIMES = Kind(_time, "int | str | slice | range")
REGION = Kind(_region, "str | Mapping[str, Any]")


def split_time(text: str, years: bool = False) -> tuple[int | str | None, int | str | None, int]:
    """Parse START:STOP:STEP. Each end is an index, the text of a date, or None. A lone value gives both ends.

    If `years` is true, a number of four digits is a year and not an index.
    """
    date = r"\d{4}(?:-\d\d?(?:-\d\d?(?:[T ]\d\d(?::\d\d(?::\d\d)?)?Z?)?)?)" + "?" * years
    end = rf"\s*({date}|[-+]?\d{{1,18}}|)\s*"
    text = ":" if text == "all" else text
    lone = re.fullmatch(end, text)
    if lone and lone[1]:
        if re.fullmatch(date, lone[1]):
            return lone[1], lone[1], 1
        return int(lone[1]), int(lone[1]) + 1 or None, 1
    match = re.fullmatch(rf"{end}:{end}(?::\s*(\d{{0,18}})\s*)?", text)
    if not match or int(match[3] or 1) < 1:
        raise InputError(
            f"Cannot read '{text}' as START:STOP[:STEP]. Write it like 0:100:2 or 2012-01-01:2012-06-30."
        )
    start, stop = (
        part if re.fullmatch(date, part) else int(part) if part else None for part in match.groups()[:2]
    )
    return start, stop, int(match[3] or 1)


def split_face(region: str | None) -> tuple[int | None, str | None]:
    """Split a region into the face that it names, if any, and the window on that face."""
    items = list(map(str, list_items(region))) if region else []
    faces = [item for item in items if re.match(r"(?i)(face|tile)\b", item)]
    if not faces:
        return None, region
    number = re.fullmatch(r"\w+\s*=\s*(\d{1,4})", ",".join(faces))
    if not number:
        raise InputError(f"'{','.join(faces)}' is not one face. Write it like face=2.")
    return int(number[1]), ",".join(item for item in items if item not in faces) or None


def split_region(text: str) -> dict[str, tuple[float | None, float | None]]:
    """The two ends along each axis named: i, j (indices), x, y (positions), lon or lat."""
    region: dict[str, tuple[float | None, float | None]] = {}
    for item in list_items(text):
        match = re.fullmatch(r"(i|j|x|y|lon|lat)(?:gitude|itude)?\s*=([^:]*):([^:]*)", item.lower())
        if not match:
            raise InputError(f"'{item}' does not say whether it is indices or positions. {_REGION_FORM}")
        axis, ends = match[1], [part.strip() for part in match.groups()[1:]]
        if axis in "ij" and not all(re.fullmatch(r"(-?\d+)?", part) for part in ends):
            raise InputError(f"'{item}' needs whole numbers. {_REGION_FORM}")
        if any((known in ("i", "x", "lon")) == (axis in ("i", "x", "lon")) for known in region):
            raise InputError(f"'{text}' gives two ranges for one axis. {_REGION_FORM}")
        low, high = (_position(part, axis) if part else None for part in ends)
        region[axis] = (low, high)
    return region


def _position(text: str, axis: str) -> float:
    """Metres or degrees. West and south are negative."""
    match = re.fullmatch(r"([-+]?[\d.]+)\s*(?:°|º|deg(?:rees?)?)?\s*([ewns]?)", text)
    if not match:
        return parse_length(text)
    if match[2] and (match[2] not in ("ew" if axis in ("x", "lon") else "ns") or text.startswith("-")):
        raise InputError(
            f"'{text.upper()}' is not a value of {axis}. Write it like lon=160E:140W,lat=10S:5N."
        )
    return parse_length(match[1]) * (-1 if match[2] in ("w", "s") else 1)


def _span(ends: Any) -> str:
    if isinstance(ends, slice | range):
        if ends.step not in (None, 1):
            raise InputError(
                f"A window holds every cell between its ends, but {ends} has a step. Leave the step out."
            )
        ends = (ends.start, ends.stop)
    return ":".join("" if end is None else str(end) for end in list_items(ends))
