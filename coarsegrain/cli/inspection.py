"""The text of `coarsegrain inspect`."""

from collections.abc import Mapping
from typing import Any


def as_text(facts: Mapping[str, Any]) -> str:
    return "\n".join(f"{name}: {value}" for name, value in facts.items())
