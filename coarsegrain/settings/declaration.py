"""How a setting is declared. Its flag, pipeline key, Python keyword and reference entry all come from the declaration.

`--help` reads the declarations, so they import no library until a value is checked.
"""

import os
from collections.abc import Collection, Mapping
from dataclasses import dataclass, field, fields, replace
from typing import Any, Self

from coarsegrain.errors import InputError
from coarsegrain.settings.parsing.kinds import SWITCH, Kind
from coarsegrain.settings.parsing.names import normalise_keys, refuse_unknown
from coarsegrain.settings.parsing.quantities import list_items


@dataclass(frozen=True)
class Setting:
    value: str | None  # as `--help` shows it, or None for a switch. A list ends in ",…" and may be repeated
    kind: Kind
    help: str
    default: Any
    otherwise: str  # the default in words, where its value does not speak for itself
    is_flag: bool  # False if only pipelines and Python can set it
    name: str = ""

    @property
    def spelling(self) -> str:
        return self.name.replace("_", "-")

    @property
    def usage(self) -> str:
        if self.value is not None:
            return f"--{self.spelling} {self.value}"
        return f"--[no-]{self.spelling}" if self.default else f"--{self.spelling}"

    @property
    def description(self) -> str:
        return f"{self.help} Default: {self.otherwise}." if self.otherwise else self.help


def setting(
    value: str | None,
    kind: Kind,
    help: str,
    otherwise: str = "",
    *,
    default: Any = None,
    is_flag: bool = True,
    is_secret: bool = False,
) -> Any:
    """Declare a field of a `Settings` class. `Setting` describes the arguments."""
    if not otherwise and default and value:
        otherwise = ",".join(str(item).removesuffix(".0") for item in list_items(default))
    declared = Setting(value, kind, help, default, otherwise, is_flag)
    return field(default=default, repr=not is_secret, metadata={"setting": declared})


def switch(help: str, default: bool = False) -> Any:
    """Declare a setting that is on or off."""
    return setting(None, SWITCH, help, "on" if default else "", default=default)


@dataclass(frozen=True, kw_only=True)
class Settings:
    """A group of settings, which are parsed and checked on creation. None means the default value."""

    def __post_init__(self) -> None:
        for one in self.declared():
            given = getattr(self, one.name)
            try:
                value = one.default if given is None or given is one.default else one.kind.read(given)
            except InputError as error:
                raise InputError(f"{one.name}: {error}") from None
            object.__setattr__(self, one.name, value)
        self.check()

    def check(self) -> None:
        """Refuse values that cannot go together."""

    @classmethod
    def declared(cls, *only: str) -> tuple[Setting, ...]:
        every = {one.name: replace(one.metadata["setting"], name=one.name) for one in fields(cls)}
        return tuple(every[name] for name in only or every)

    @classmethod
    def names(cls) -> list[str]:
        return [one.name for one in fields(cls)]

    @classmethod
    def parse(cls, given: Mapping[str, Any]) -> Self:
        given = normalise_keys(given)
        refuse_unknown(given, cls.names())
        return cls(**given)

    @classmethod
    def among(cls, given: Mapping[str, Any]) -> dict[str, Any]:
        """Select the settings of this class that have a value in `given`."""
        return {name: given[name] for name in cls.names() if given.get(name) is not None}

    def as_json(self, exclude: Collection[str] = ()) -> dict[str, Any]:
        return {name: _plain(getattr(self, name)) for name in self.names() if name not in exclude}

    def stated(self, exclude: Collection[str] = ()) -> dict[str, Any]:
        """Like `as_json`, without the settings that are None."""
        return {name: value for name, value in self.as_json(exclude).items() if value is not None}


def _plain(value: Any) -> Any:
    if isinstance(value, tuple):
        return [_plain(item) for item in value]
    return os.fspath(value) if isinstance(value, os.PathLike) else value
