"""The kinds of value that settings share. Each accepts a Python value or the text of a flag."""

import json
import os
import re
from collections.abc import Callable, Iterable, Mapping
from functools import partial
from typing import Any, Literal, NamedTuple

from coarsegrain.errors import InputError, nearest
from coarsegrain.settings.parsing.quantities import MOST_ITEMS, in_range, list_items, parse_quantity
from coarsegrain.settings.parsing.validation import checked


class Kind(NamedTuple):
    """A kind of value, such as a length or a list of names."""

    read: Callable[[Any], Any]  # parses a flag's text or a Python value, and must accept its own result
    accepts: str  # the Python keyword's annotation


Sign = Literal["any", "positive", "not negative"]
_SIGNS: dict[Sign, dict[str, float]] = {"any": {}, "positive": {"gt": 0}, "not negative": {"ge": 0}}
ANYTHING = Kind(lambda value: value, "Any")
TEXT = Kind(lambda value: str(value).strip(), "str")
SWITCH = Kind(lambda value: checked(TEXT.read(value).removesuffix(".0"), bool, "Write one of those."), "bool")


def _place(value: Any) -> Any:
    if not (isinstance(value, str | os.PathLike) and os.fspath(value).strip()):
        raise InputError("Give a folder or a URL.")
    return value


PLACE = Kind(_place, "str | os.PathLike[str]")


def number(
    example: str, sign: Sign = "positive", *, metres: int = 0, seconds: int = 0, **limits: float
) -> Kind:
    """A number in SI units, whose text may carry any units with these powers of length and time.

    `example` is shown in messages. `limits` are pydantic's constraints, such as `le=12`.
    """

    def read(value: Any) -> float:
        found = parse_quantity(value, f"a number. Write it like {example}", metres, seconds)
        return in_range(checked(found, float, f"Write it like {example}.", **_SIGNS[sign], **limits))

    return Kind(read, "float | str")


length = partial(number, metres=1)


def count(least: int, most: int) -> Kind:
    """A whole number from `least` to `most`."""
    example = str(max(least, 2))
    bounded = number(example, "any", ge=least, le=most)
    return Kind(lambda value: checked(bounded.read(value), int, f"Write it like {example}."), "int")


def several(kind: Kind, most: int = MOST_ITEMS) -> Kind:
    """From one to `most` values, given as a sequence or as "a,b"."""
    return Kind(
        lambda value: tuple(map(kind.read, checked(list_items(value), list, max_length=most))),
        f"{kind.accepts} | Iterable[{kind.accepts}]",
    )


def _letters(value: Any) -> str:
    return re.sub(r"[\s_,-]+", "", str(value).lower())


def chosen(value: Any, names: Iterable[str], synonyms: Mapping[str, str], what: str = "known") -> str:
    """Match a value to one of `names`, ignoring case, hyphens and underscores."""
    names = list(names)
    spellings = {_letters(one): name for one, name in (*((name, name) for name in names), *synonyms.items())}
    if _letters(value) not in spellings:
        raise InputError(f"'{value}' is not {what}. {nearest(str(value).strip().lower(), names)}")
    return spellings[_letters(value)]


def choice(names: Iterable[str], **synonyms: str) -> Kind:
    return Kind(lambda value: chosen(",".join(map(str, list_items(value))), names, synonyms), "str")


def _pairs(value: Any) -> dict[str, Any]:
    """Read a mapping, JSON or "a=1,b=2". Messages never quote the value, since it may hold a secret."""
    if isinstance(value, Mapping):
        return {str(name): item for name, item in value.items()}
    pairs: dict[str, Any] = {}
    for text in map(str, value if isinstance(value, list | tuple) else [value]):
        try:
            if text.lstrip().startswith("{"):
                pairs |= json.loads(text)
                continue
            for pair in re.split(r",(?=\s*[\w.-]+\s*=)", text):
                name, item = pair.split("=", 1)
                pairs[name.strip()] = item.strip()
        except ValueError:
            raise InputError("Write it as NAME=VALUE,NAME=VALUE or as a JSON object.") from None
    return pairs


def pairs(then: Callable[[dict[str, Any]], dict[str, Any]] = dict) -> Kind:
    return Kind(lambda value: then(_pairs(value)), "str | Mapping[str, Any]")


def with_switches(options: Mapping[str, Any]) -> dict[str, Any]:
    """Convert the text "false" or "no" to a bool, since fsspec would treat any text as true."""
    switches = {"true": True, "yes": True, "false": False, "no": False}
    return {
        name: with_switches(value) if isinstance(value, Mapping) else switches.get(str(value).lower(), value)
        for name, value in options.items()
    }


STORAGE_OPTIONS = pairs(with_switches)
