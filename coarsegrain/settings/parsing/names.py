"""The names of settings, however they are spelled."""

import re
from collections.abc import Iterable, Mapping
from typing import Any

from coarsegrain.errors import InputError, nearest


def setting_name(key: object) -> str:
    """'Storage-Options' and 'storage options' are both 'storage_options'."""
    return re.sub(r"[-\s]+", "_", str(key).strip().lstrip("-")).lower()


def normalise_keys(settings: Mapping[Any, Any], where: str = "The settings") -> dict[str, Any]:
    """The same mapping with each top-level key as `setting_name` spells it."""
    normal: dict[str, Any] = {}
    for key, value in settings.items():
        if setting_name(key) in normal:
            raise InputError(f"{where}: '{setting_name(key)}' is given twice, in two spellings. Keep one.")
        normal[setting_name(key)] = value
    return normal


def refuse_unknown(names: Iterable[str], known: Iterable[str], where: str = "") -> None:
    known = list(known)
    for name in names:
        if name not in known:
            raise InputError(f"{where}There is no setting '{name}'. {nearest(name, known)}")


def overridden(settings: Mapping[str, Any], changes: Mapping[str, Any]) -> dict[str, Any]:
    """Apply `changes` to `settings`. Of two settings that exclude each other, the changed one is kept."""
    rivals = {"depth": "level", "level": "depth", "scheduler": "cluster"}
    displaced = {rivals[name] for name in changes if name in rivals}
    return {**{name: value for name, value in settings.items() if name not in displaced}, **changes}
