"""Numbers, units and lists as people and models write them."""

import math
import re
import unicodedata
from collections.abc import Iterable
from functools import lru_cache
from itertools import islice
from typing import Any

from coarsegrain.errors import InputError

MOST_ITEMS = 100_000
# No setting in SI units comes near these magnitudes, and within them the powers that we take stay finite.
SMALLEST, LARGEST = 1e-30, 1e30
_NUMBER = re.compile(r"([-+]?(?:\d+(?:_\d{3})*\.?\d*|\.\d+)(?:[eEdD][-+]?\d+)?)\s*(.*)", re.DOTALL)
_METRES = {"m": 1.0, "km": 1e3, "cm": 1e-2, "mm": 1e-3}
_SECONDS = {"s": 1.0, "ms": 1e-3, "us": 1e-6, "ns": 1e-9, "min": 60.0, "h": 3600.0, "d": 86400.0}
_SPELLINGS = {
    "m": "met(er|re)s?",
    "km": "kilomet(er|re)s?",
    "cm": "centimet(er|re)s?",
    "mm": "millimet(er|re)s?",
    "s": "sec(ond)?s?",
    "ms": "millisec(ond)?s?",
    "us": "microsec(ond)?s?",
    "ns": "nanosec(ond)?s?",
    "min": "min(ute)?s?",
    "h": "h(ou)?rs?",
    "d": "days?",
}


@lru_cache(maxsize=256)
def si_factor(units: str, length: int = 0, time: int = 0) -> float | None:
    """The factor from `units` to metres^length seconds^time, or None if they have other dimensions."""
    text = unicodedata.normalize("NFKC", units).lower().replace("−", "-")
    text = re.sub(r"/\s*\(([a-z]+\d?)[\s.*·]+([a-z]+\d?)\)", r"/\1/\2", text)  # 1/(m s)
    text = re.sub(r"\*\*|[\^{}()\[\]$]", "", text).replace(" per ", "/")
    if time:
        text = re.sub(r"^(c?m)(s-1)$", r"\1 \2", text.strip())
    text = re.sub(r"^\s*1\s*/", "/", text)
    term = r"(/?)\s*([a-z]+)([-+]?\d)?[\s.*·]*"
    if not text.strip() or re.sub(term, "", text).strip():
        return None
    factor, powers = 1.0, [0, 0]
    for divide, word, exponent in re.findall(term, text):
        symbol = next((short for short, long in _SPELLINGS.items() if re.fullmatch(long, word)), word)
        power = int(exponent or 1) * (-1 if divide else 1)
        if symbol not in _METRES and symbol not in _SECONDS:
            return None
        factor *= (_METRES | _SECONDS)[symbol] ** power
        powers[symbol in _SECONDS] += power
    return factor if powers == [length, time] else None


@lru_cache(maxsize=256)
def stated_factor(units: str, length: int = 0, time: int = 0) -> float | None:
    """Like `si_factor`, for a file's units, which may begin with a number: "100 km", "1e-2 m/s" or "10^3 m"."""
    if (factor := si_factor(units, length, time)) is not None:
        return factor
    match = _NUMBER.fullmatch(re.sub(r"^10(\^|\*\*)", "1e", units.strip()))
    if not match or (factor := si_factor(match[2].lstrip("*· "), length, time)) is None:
        return None
    factor *= float(match[1].lower().replace("d", "e"))
    return factor if 0 < factor < math.inf else None


def parse_quantity(value: object, example: str, length: int = 0, time: int = 0) -> float:
    """A finite number in SI units, from a number or from text with optional units."""
    text = unicodedata.normalize("NFKC", str(value)).replace("−", "-").strip()
    match = _NUMBER.fullmatch(text)
    if match:
        factor = si_factor(match[2], length, time) if match[2] else 1.0
        number = float(match[1].lower().replace("d", "e"))
        if factor is not None and math.isfinite(number * factor):
            return number * factor
    raise InputError(f"Cannot read '{value}' as {example}.")


def in_range(number: float, label: str = "") -> float:
    """Refuse a number other than zero that is absurdly large or small."""
    if number and not SMALLEST <= abs(number) <= LARGEST:
        size, limit = ("small", SMALLEST) if abs(number) < 1 else ("large", LARGEST)
        raise InputError(
            f"{label}{number:g} is too {size}. The limit is {limit:g}; check the exponent and the units."
        )
    return number


def parse_length(value: object) -> float:
    """Metres, from 100000, "1e5", "100km" or "100 km"."""
    return parse_quantity(value, "a length. Write it like 100km, or in metres like 1e5", length=1)


def list_items(value: Any) -> list[Any]:
    """Split "a,b", a list, or a list of such text into its items."""
    if hasattr(value, "tolist"):
        value = value.tolist()
    if isinstance(value, str):
        if re.search(r"(?<![\w.])\d{1,3},0\d\d(?![\d._-])", value):
            raise InputError(f"A comma separates values, so write the thousands in '{value}' without one.")
        items: list[Any] = [part.strip() for part in value.split(",") if part.strip()]
    elif isinstance(value, Iterable):
        items = [part for item in islice(value, MOST_ITEMS + 1) for part in list_items(item)]
    else:
        items = [value]
    if len(items) > MOST_ITEMS:
        raise InputError(f"The list is too large. The limit is {MOST_ITEMS} values.")
    if not items:
        raise InputError("No value is given. Give one, or leave the setting out.")
    return items
