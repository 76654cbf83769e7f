"""The settings of `coarsegrain impulses`."""

from dataclasses import dataclass
from typing import Any

from coarsegrain.errors import InputError
from coarsegrain.settings.declaration import Settings, setting, switch
from coarsegrain.settings.parsing.kinds import Kind, count, length
from coarsegrain.settings.parsing.quantities import parse_quantity
from coarsegrain.settings.parsing.validation import checked

MOST_POINTS = 127
SHORTEST_DAYS, LONGEST_DAYS = 1, 365


def _duration(value: Any) -> float:
    """Read a number of days, or a time with its own units."""
    try:
        days = parse_quantity(value, "a number")
    except InputError:
        days = parse_quantity(value, "a time. Write it in days, like 50", time=1) / 86400
    return checked(days, float, "Write it in days, like 50.", ge=SHORTEST_DAYS, le=LONGEST_DAYS)


@dataclass(frozen=True, kw_only=True)
class ImpulseSettings(Settings):
    points: int = setting("P", count(1, MOST_POINTS), "The number of impulses along each axis.", default=15)
    radius: float = setting("LENGTH", length("60km"), "The radius r₀ of an impulse.", "60km", default=60e3)
    duration: float = setting(
        "DAYS", Kind(_duration, "float | str"), "The duration T of an impulse.", default=50.0
    )
    homogeneous: bool = switch(
        "Repeat each impulse in a uniform flow with the local velocity, and store the difference."
    )
    jet: bool = switch("Compute the flux across an idealised jet as a function of its speed and width.", True)
