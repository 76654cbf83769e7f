"""Reading the gyre's settings from a preset, a YAML file or a simulation's store."""

import math
import os
import warnings
from collections.abc import Iterable, Mapping
from typing import Any

from pydantic import ValidationError

from coarsegrain.errors import CoarsegrainWarning, InputError, nearest
from coarsegrain.models.qg.settings import DAY, PRESETS, GyreSettings
from coarsegrain.settings.parsing.kinds import chosen
from coarsegrain.settings.parsing.names import normalise_keys
from coarsegrain.settings.parsing.quantities import list_items
from coarsegrain.settings.parsing.yamlfile import load_yaml


def load_settings(
    config: str | os.PathLike[str], days: float | None, every: float | None, **changes: Any
) -> GyreSettings:
    """A preset or a YAML file, with `days`, `every` and any `changes` in place of its own where given."""
    name = os.fspath(config)
    values = read_config(name)
    if changes.get("closure") is not None:
        values.pop("coefficient", None)  # it was another closure's
    changes |= {"days": days, "every": every}
    settings = validated(values | {key: value for key, value in changes.items() if value is not None}, name)
    return settings if settings.kept_steps() else _shortened(settings)


def validated(values: Mapping[str, Any], name: str = "The gyre's settings") -> GyreSettings:
    """Settings from values as a user gives them. An InputError begins with `name`, which says where they are."""
    try:
        return GyreSettings(**{**values, **_closure(values.get("closure"), values.get("coefficient"))})
    except ValidationError as error:
        raise InputError(f"{name}: {_explain(error)}") from None
    except InputError as error:
        raise InputError(f"{name}: {error}") from None


def _closure(given: Any, coefficient: Any) -> dict[str, Any]:
    """The closure that the user named, with its published coefficient unless another is given."""
    if str(coefficient).strip().lower() == "published":
        coefficient = None
    if str(given).strip().lower() == "none":
        if given is None and coefficient:
            raise InputError("there is a coefficient but no closure. Name one, as in 'closure: zb20'.")
        return {"closure": None, "coefficient": 0.0}

    from coarsegrain.models.qg import forcing  # slow to import, and most runs have no closure

    closure = forcing.find(given)
    if coefficient is None and closure.published is None:
        raise InputError(f"{closure.name} has no published coefficient. Set one with --coefficient.")
    return {"closure": closure, "coefficient": closure.published if coefficient is None else coefficient}


def stored_settings(attrs: Mapping[str, Any]) -> GyreSettings:
    """The settings in a simulation's attributes. The closure is left out, since the store holds only its name."""
    values = {key: value for key, value in attrs["configuration"].items() if key in GyreSettings.model_fields}
    return validated(values | {"closure": None, "coefficient": 0.0}, "The simulation's configuration")


def preset_named(name: str) -> str | None:
    """The preset with this name, ignoring case. A file with exactly this name takes precedence over a case match."""
    preset = name.strip().lower()
    return preset if preset in PRESETS and (name == preset or not os.path.exists(name)) else None


def read_config(name: str, other_keys: Iterable[str] = ()) -> dict[str, Any]:
    """The values of a preset, or of a YAML file over those of its preset."""
    if preset := preset_named(name):
        return dict(PRESETS[preset])
    path = os.path.expanduser(name)
    if not os.path.isfile(path):
        raise InputError(f"'{name}' is neither a preset nor a YAML file. {nearest(name.lower(), PRESETS)}")
    values = normalise_keys(load_yaml(path), name)
    known = ["preset", *GyreSettings.model_fields, *other_keys]
    for key in values:
        if key not in known:
            raise InputError(f"{name}: '{key}' is not a setting. {nearest(key, known)}")
    try:
        if values.get("closure") is not None:
            closures = [_closure_in_file(str(one), path) for one in list_items(values["closure"])]
            values["closure"] = closures if len(closures) > 1 else closures[0]
        if "preset" in values:
            values = PRESETS[chosen(values.pop("preset"), PRESETS, {}, "a preset")] | values
    except InputError as error:
        raise InputError(f"{name}: {error}") from None
    return values


def _closure_in_file(closure: str, path: str) -> str:
    from coarsegrain.closures.loading import names_file
    from coarsegrain.models.qg.forcing import BUILT_IN

    beside = os.path.join(os.path.dirname(path), os.path.expanduser(closure))
    if names_file(closure) or (os.path.exists(beside) and closure.lower() not in BUILT_IN):
        return os.path.abspath(beside)
    if ":" in closure:
        raise InputError(
            "closure: A file never imports code, so it cannot name module:function. Pass that with "
            "--closure, or install the closure as an entry point and give its name."
        )
    return closure


def _explain(error: ValidationError) -> str:
    fault = error.errors()[0]
    reason = fault["msg"].removeprefix("Value error, ").rstrip(".")
    if not fault["loc"]:
        return f"{reason}."
    key = fault["loc"][0]
    if fault["type"] == "missing":
        return f"'{key}' is not set. Set it, or start from a preset with 'preset: demo'."
    alternative = " For free slip, write 'free'." if key == "slip_length" else ""
    return f"{key} cannot be {fault['input']!r}. {reason[0].upper()}{reason[1:]}.{alternative}"


def _shortened(asked: GyreSettings) -> GyreSettings:
    """A run that would end before its first snapshot keeps its whole length instead."""
    steps = math.floor(asked.days * DAY / asked.time_step + 1e-6)
    if steps == 0:
        raise InputError(f"days is {asked.days:g}, less than one step of {asked.time_step:g} s. Raise it.")
    every = min(asked.every, asked.day(steps))
    warnings.warn(
        f"The run ends on day {asked.days:g}, before the first snapshot was due on day "
        f"{asked.keep_from or asked.every:g}. Instead, one is kept every {every:g} days from the start."
        + (" The flow may still be spinning up." if asked.start == "rest" else ""),
        CoarsegrainWarning,
        stacklevel=4,
    )
    return asked.model_copy(update={"keep_from": 0.0, "every": every})
