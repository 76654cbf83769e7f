"""What users may declare about a closure of their own."""

import functools
import math
from collections.abc import Callable
from dataclasses import dataclass, fields
from numbers import Integral, Real
from typing import Any, Literal

from coarsegrain.errors import InputError

MAX_REACH = 32  # cells
_ATTRIBUTE = "coarsegrain_declaration"
# Each may also be set as an attribute of the function itself.
_PLAIN_ATTRIBUTES = ("reach", "published", "at_centres")
_RULES: dict[str, tuple[Callable[[Any], bool], str]] = {
    "reach": (
        lambda value: isinstance(value, Integral) and 0 <= int(value) <= MAX_REACH,
        f"a whole number of cells, from 0 to {MAX_REACH}",
    ),
    "output": (lambda value: value in ("si", "per_area"), "'si' or 'per_area'"),
    "published": (lambda value: isinstance(value, Real) and math.isfinite(value), "a number, such as 0.5"),
    "at_centres": (lambda value: isinstance(value, bool), "True or False"),
}


@dataclass(frozen=True)
class Declaration:
    """The arguments of `declare_closure`. None means that nothing was declared."""

    reach: int | None = None
    output: str | None = None
    published: float | None = None
    at_centres: bool | None = None

    def validated(self, name: str) -> "Declaration":
        for field in fields(self):
            value, (is_valid, wanted) = getattr(self, field.name), _RULES[field.name]
            if value is not None and not is_valid(value):
                raise InputError(f"The closure '{name}' has {field.name} = {value!r}. It must be {wanted}.")
        return self


def declare_closure(
    *,
    reach: int | None = None,
    output: Literal["si", "per_area"] | None = None,
    published: float | None = None,
    at_centres: bool = True,
) -> Callable[[Callable[..., Any]], Callable[..., Any]]:
    """A decorator that states how a closure of your own is to be evaluated.

    Parameters
    ----------
    reach : int, optional
        How many cells away the function reads, up to 32. By default it is measured, up to 6.
    output : {"si", "per_area"}, optional
        "si" if the function returns its stress, forcing or flux in SI units, ready to use. "per_area" if what
        it returns is to be multiplied by the area of the coarse cell.
    published : float, optional
        The factor on that output at which the closure is meant to be used. It is 1 by default under "si".
    at_centres : bool, optional
        On a C-grid, call the function once, at cell centres, as a network needs. False calls it at centres and
        at corners under the scheme `cgrid`, which suits a formula.
    """

    def decorate(function: Callable[..., Any]) -> Callable[..., Any]:
        # A wrapper leaves the function unchanged, and also works for methods and callable objects.
        @functools.wraps(function, updated=())
        def closure(*args: Any, **kwargs: Any) -> Any:
            return function(*args, **kwargs)

        closure.__name__ = name_of(function)
        declaration = Declaration(reach, output, published, at_centres)
        setattr(closure, _ATTRIBUTE, declaration.validated(closure.__name__))
        return closure

    return decorate


def name_of(function: Any) -> str:
    return str(getattr(getattr(function, "func", function), "__name__", type(function).__name__))


def declaration_of(name: str, function: Any) -> Declaration:
    """What the function declares. A `functools.partial` declares what the function inside it does."""

    def attribute(key: str) -> Any:
        return getattr(function, key, getattr(getattr(function, "func", None), key, None))

    declared = attribute(_ATTRIBUTE) or Declaration()
    plain = {key: value for key in _PLAIN_ATTRIBUTES if (value := attribute(key)) is not None}
    return Declaration(**vars(declared) | plain).validated(name)
