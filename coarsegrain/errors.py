"""The errors and warnings that users see."""

import difflib
import re
import unicodedata
from collections.abc import Iterable


class InputError(ValueError):
    """The input or a setting is wrong. The message gives the cause and the remedy, and commands exit with status 2."""


class DifferentRuns(InputError):
    """Two variables of the input come from different runs, experiments or ensemble members."""


class RunError(RuntimeError):
    """The system failed, as when a disk is full. The message says where, and commands exit with status 1."""


class CoarsegrainWarning(UserWarning):
    """A warning about something that may affect the interpretation of a result."""


def printable(text: str) -> str:
    """Escape the control characters in a line, so that a name cannot send commands to a terminal."""
    return "".join(
        ascii(letter)[1:-1] if unicodedata.category(letter) in ("Cc", "Cf") else letter for letter in text
    )


def without_secrets(text: str) -> str:
    """The text with the user, password and query taken out of every URL in it."""
    text = re.sub(r"(?<=://)[^/\s]*@|(?<=://)[^/\s:@]+:(?!\d+/)[^\s@]*@", "", text)
    return re.sub(r"(\b\w+://[^\s?]*)\?[^\s'\"]+", lambda url: url[1] if _has_query(url[0]) else url[0], text)


def _has_query(url: str) -> bool:
    """False if the question mark is a wildcard, as in `s3://bucket/run_??.nc`."""
    return "=" in url.partition("?")[2] or url.startswith(("http:", "https:")) or "." not in url[-6:]


def nearest(name: str, known: Iterable[str]) -> str:
    """The remedy for an unknown name: the closest known one, or else all of them."""
    names = list(known)
    close = difflib.get_close_matches(name, names, n=1)
    return f"Did you mean '{close[0]}'?" if close else f"Choose from: {', '.join(names)}."
