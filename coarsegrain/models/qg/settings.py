"""The settings of one run of the gyre model, with their limits and the presets."""

import math
from typing import Annotated, Any, Literal, Self

from pydantic import BaseModel, BeforeValidator, ConfigDict, Field, PlainSerializer, model_validator

from coarsegrain.errors import InputError
from coarsegrain.settings.parsing.kinds import chosen
from coarsegrain.settings.parsing.quantities import in_range, list_items, parse_length

DAY = 86400.0  # seconds
YEAR = 365.0  # days
SPIN_UP_DAYS = 1000  # the `demo` gyre takes about this long to spin up from rest
# Far above real use: the `paper` preset has 513 nodes, 7210 days, 346,080 steps and a store of 8 GB unpacked.
MOST_NODES, MOST_LAYERS, MOST_VALUES = 8193, 100, 250e6
MOST_DAYS, MOST_STEPS, MOST_SNAPSHOTS, MOST_STORE_BYTES = 1e6, 1e9, 1e6, 10e12
MOST_SMAGORINSKY = 10  # MOM6's users take 0.06
STORE_BYTES_PER_VALUE = 7 * 4  # the variables of a snapshot, in float32
# Third-order Adams–Bashforth is stable up to these values of frequency × step and decay rate × step.
OSCILLATION_LIMIT, DECAY_LIMIT = 0.72, 6 / 11


def _not_boolean(value: Any) -> Any:
    if isinstance(value, bool):
        raise ValueError("give a number")
    return value


def _metres(value: Any) -> Any:
    return parse_length(value) if isinstance(value, str) else _not_boolean(value)


def _numbers_in(value: Any) -> list[float]:
    if isinstance(value, tuple):
        return [number for item in value for number in _numbers_in(item)]
    return [value] if isinstance(value, float) else []


def _slip(value: Any) -> Any:
    return "free" if str(value).strip().lower() in ("free", "free slip", "free_slip", "free-slip") else value


Number = Annotated[float, BeforeValidator(_not_boolean)]
Positive = Annotated[Number, Field(gt=0)]
NotNegative = Annotated[Number, Field(ge=0)]
Length = Annotated[float, BeforeValidator(_metres)]
Start = Annotated[
    Literal["rest", "spun_up"], BeforeValidator(lambda text: chosen(text, ("rest", "spun_up"), {}))
]
Listed = BeforeValidator(list_items)  # one value for every layer, or one for each
NoiseTable = Annotated[tuple[tuple[Number, NotNegative], ...], Field(min_length=1)]


class GyreSettings(BaseModel):
    """The settings of one run, in SI units except for three times in days. The defaults are those of the papers."""

    model_config = ConfigDict(frozen=True, extra="forbid", allow_inf_nan=False)

    nodes: Annotated[int, Field(ge=9)] = 257
    spacing: Annotated[Length, Field(gt=0)] = 7500.0
    layer_thickness: tuple[Annotated[Length, Field(gt=0)], ...] = (250.0, 750.0, 3000.0)
    reduced_gravity: tuple[Positive, ...] = (0.034, 0.018)
    f0: Number = 1e-4
    beta: NotNegative = 2e-11
    viscosity: NotNegative = 100.0
    hyperviscosity: NotNegative = 0.0
    smagorinsky: Annotated[NotNegative, Field(le=MOST_SMAGORINSKY)] = 0.0
    bottom_drag: NotNegative = 4e-8
    slip_length: Annotated[Annotated[Length, Field(ge=0)] | Literal["free"], BeforeValidator(_slip)] = 120e3
    wind_stress: Number = 0.08
    wind_asymmetry: Positive = 1.1
    wind_tilt: Annotated[Number, Field(gt=-1, lt=1)] = 0.2
    density: Positive = 1000.0
    time_step: Positive = 1800.0
    start: Start = "rest"
    seed: Annotated[int, Field(ge=0, strict=True)] = 0
    days: Positive
    every: Positive = 10.0
    keep_from: NotNegative = 0.0
    # A GyreClosure, or None. `configuration.validated` also accepts a name.
    closure: Annotated[Any, PlainSerializer(lambda closure: closure and closure.identity)] = None
    coefficient: Number = 0.0
    # What a user's closure reads as g.factor, and as g.filter_width over the spacing.
    closure_factor: Annotated[int, Field(ge=1)] = 1
    closure_filter_ratio: Positive = 3.0
    noise_spread: Annotated[tuple[NotNegative, ...], Listed] | None = None
    # Zanna et al. (2017) give 0.61 and 1.4, which only fit together as a cube root and a fourth root.
    noise_skewness: Annotated[tuple[Number, ...], Listed] = (0.227,)
    noise_kurtosis: Annotated[tuple[Positive, ...], Listed] = (3.84,)
    # For each layer, the spread of the noise as pairs of (∇²(Dq/Dt), spread).
    noise_table: tuple[NoiseTable, ...] | None = None

    @model_validator(mode="after")
    def _consistent(self) -> Self:
        if len(self.reduced_gravity) != len(self.layer_thickness) - 1:
            raise ValueError(
                f"there are {len(self.layer_thickness)} values of layer_thickness and "
                f"{len(self.reduced_gravity)} of reduced_gravity. Give one for each interface between layers"
            )
        if self.f0 == 0:
            raise ValueError("f0 is 0, where quasi-geostrophy does not hold. Give a value such as 1.0e-4")
        for name in ("noise_spread", "noise_skewness", "noise_kurtosis", "noise_table"):
            if len(getattr(self, name) or [0]) not in (1, len(self.layer_thickness)):
                raise ValueError(f"{name} needs one value, or one for each layer")
        self._check_size()
        for name, value in self:
            for number in _numbers_in(value):
                in_range(number, f"{name} = ")
        if self.closure:
            self.closure.check(self)
        return self

    def _check_size(self) -> None:
        def refuse(what: str, size: float, most: float, remedy: str) -> None:
            if size > most:
                raise ValueError(f"{what} is too large. The limit is {most:,.0f}. {remedy}")

        refuse("nodes", self.nodes, MOST_NODES, "Use fewer")
        refuse("the number of layers", self.shape[0], MOST_LAYERS, "Use fewer")
        refuse("layers × nodes²", values := math.prod(self.shape), MOST_VALUES, "Use fewer")
        for name in ("days", "every", "keep_from"):
            refuse(name, getattr(self, name), MOST_DAYS, "Shorten it")
        steps = max(self.days, self.every, self.keep_from) * DAY / self.time_step
        refuse("the number of steps", steps, MOST_STEPS, "Shorten days, or lengthen time_step")
        fewer = "Keep fewer snapshots, with every or keep_from"
        snapshots = (self.days - self.keep_from) / self.every
        refuse("the number of snapshots", snapshots, MOST_SNAPSHOTS, fewer)
        gigabytes = snapshots * values * STORE_BYTES_PER_VALUE / 1e9
        refuse(f"the store, at {gigabytes:,.0f} GB,", gigabytes, MOST_STORE_BYTES / 1e9, fewer)

    @property
    def shape(self) -> tuple[int, int, int]:
        return len(self.layer_thickness), self.nodes, self.nodes

    @property
    def width(self) -> float:
        return (self.nodes - 1) * self.spacing

    @property
    def decay_rate(self) -> float:
        """The rate at which the constant viscosities and bottom drag damp the shortest wave, in s⁻¹."""
        k_squared = 8 / self.spacing**2
        return self.viscosity * k_squared + self.hyperviscosity * k_squared**2 + self.bottom_drag

    @property
    def rossby_frequency(self) -> float:
        """The frequency of the gravest barotropic basin mode, which is the fastest Rossby wave."""
        return self.beta * self.width / (2 * math.pi * math.sqrt(2))

    def kept_steps(self) -> range:
        """The steps after which a snapshot is kept. The run ends with the last."""
        stride = self._whole_steps("every")
        first = self._whole_steps("keep_from") or stride
        return range(first, math.floor(self.days * DAY / self.time_step + 1e-6) + 1, stride)

    def day(self, step: int) -> float:
        return step * self.time_step / DAY

    def _whole_steps(self, name: str) -> int:
        days = getattr(self, name)
        steps = days * DAY / self.time_step
        if not math.isclose(steps, round(steps), rel_tol=1e-6):
            raise InputError(
                f"{name} is {days:g} days, which is not a whole number of steps of {self.time_step:g} s. "
                f"Use {self.day(max(round(steps), 1)):.8g}, or change time_step."
            )
        return round(steps)


PRESETS: dict[str, dict[str, Any]] = {
    "demo": {"nodes": 257, "time_step": 2400, "start": "spun_up", "days": 400, "every": 4},
    "paper": {"nodes": 513, "time_step": 1800, "days": 7210, "every": 10, "keep_from": 3500},
}
