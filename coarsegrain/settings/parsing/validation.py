"""Validate values with pydantic, and report a fault as one InputError.

pydantic is imported on first use, because it would double the time that `--help` takes.
"""

from collections.abc import Mapping
from typing import TYPE_CHECKING, Annotated, Any, TypeVar

from coarsegrain.errors import InputError
from coarsegrain.settings.parsing.names import refuse_unknown

if TYPE_CHECKING:
    from pydantic import BaseModel, ValidationError

Model = TypeVar("Model", bound="BaseModel")


def checked(value: Any, annotation: Any, remedy: str = "", **limits: float) -> Any:
    """Convert a value to a type, within `limits`, which are constraints of `pydantic.Field` such as `le`."""
    from pydantic import Field, TypeAdapter, ValidationError

    try:
        return TypeAdapter(Annotated[annotation, Field(**limits)]).validate_python(value)  # type: ignore[call-overload]
    except ValidationError as error:
        raise InputError(f"{_cause(error)} {remedy}".strip()) from None


def validated(model: type[Model], settings: Mapping[str, Any], where: str = "") -> Model:
    """Build a pydantic model from a block of settings. Messages begin with `where`."""
    from pydantic import ValidationError

    refuse_unknown(settings, model.model_fields, where)
    try:
        return model.model_validate(settings)
    except ValidationError as error:
        name = "".join(f"{part}: " for part in error.errors()[0]["loc"][:1])
        raise InputError(f"{where}{name}{_cause(error)}") from None


def _cause(error: "ValidationError") -> str:
    fault = error.errors()[0]
    context, given = fault.get("ctx", {}), fault["input"]
    shown = f"{given:.12g}" if isinstance(given, float) else repr(given)
    match fault["type"]:
        case "missing":
            return "This setting is missing. Add it."
        case "bool_parsing":
            return f"{shown} is neither true nor false."
        case "int_from_float":
            return f"{shown} is not a whole number."
        case "greater_than" | "greater_than_equal" if context in ({"gt": 0}, {"ge": 0}):
            return f"{shown} is {'not positive' if 'gt' in context else 'negative'}."
        case "less_than_equal":
            return f"{shown} is too large. The limit is {context['le']:.12g}."
        case "too_long":
            return f"A list of {len(given)} values is too large. The limit is {context['max_length']}."
    return str(context.get("error") or f"{fault['msg'].replace('Input', 'The value')}, not {shown}.")
