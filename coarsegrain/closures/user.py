"""A user's function as a closure: what it may return, and how its standard deviation is scored."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from coarsegrain.errors import InputError, nearest
from coarsegrain.grid.flow import Array
from coarsegrain.physics.gradients import CoarseFlow, Gradients

STRESS, TENSOR = ("a", "b", "c"), ("T_xx", "T_xy", "T_yy")
FORCING, SPREAD, FLUX = ("F_u", "F_v"), ("std_u", "std_v"), ("flux_x", "flux_y")
_KEYS = (*STRESS, *TENSOR, *FORCING, *SPREAD, *FLUX)
CONTRACT = (
    "It must take the coarse flow and return (a, b, c), each an array of its shape or 0, or else a dict with "
    "a, b and c; T_xx, T_xy and T_yy; F_u and F_v; or flux_x and flux_y."
)


@dataclass(frozen=True, eq=False)
class UserFunction:
    """A user's function, with its faults named and its results in the form that the schemes rely on."""

    name: str
    function: Any

    def __call__(self, g: Gradients) -> dict[str, Any]:
        """The function's outputs by name, each an array of the flow's shape. A zero trace stays the number 0."""
        try:
            with np.errstate(all="ignore"):  # NaN marks land
                result = self.function(g)
                items = result.items() if isinstance(result, Mapping) else zip(STRESS, result, strict=True)
                parts = {key: np.asarray(value) for key, value in items}
        except Exception as error:
            raise InputError(
                f"The closure '{self.name}' failed: {type(error).__name__}: {error}. {CONTRACT}"
            ) from error
        self._validate(parts, g.zeta.shape)
        land = 0 * g.zeta
        outputs = {
            key: 0.0 if key == "a" and not part.ndim and part == 0 else part + land
            for key, part in parts.items()
        }
        if TENSOR[0] in outputs:
            xx, xy, yy = map(outputs.pop, TENSOR)
            outputs |= {"a": 0.5 * (xx + yy), "b": 0.5 * (xx - yy), "c": xy}
        return outputs

    def _validate(self, parts: Mapping[str, Array], shape: tuple[int, ...]) -> None:
        returned = f"The closure '{self.name}' returned"
        for key, part in parts.items():
            if key not in _KEYS:
                raise InputError(
                    f"{returned} '{key}', which is not a known output. {nearest(str(key), _KEYS)}"
                )
            if part.shape not in ((), shape) or part.dtype.kind not in "fiu":
                raise InputError(
                    f"{returned} {key} as {part.dtype} of shape {part.shape}, for a flow of shape {shape}. {CONTRACT}"
                )
            if key in SPREAD and (part < 0).any():
                raise InputError(
                    f"{returned} a negative {key}. Return the standard deviation, not its logarithm."
                )
        groups = [group for group in (STRESS, TENSOR, FORCING, FLUX, SPREAD) if parts.keys() & group]
        if missing := [key for group in groups for key in group if key not in parts]:
            raise InputError(f"{returned} {', '.join(parts)} without {', '.join(missing)}. {CONTRACT}")
        of_momentum = [group for group in groups if group not in (FLUX, SPREAD)]
        if len(of_momentum) > 1 or (not of_momentum and groups != [FLUX]):
            raise InputError(
                f"{returned} {', '.join(parts) or 'nothing'}, which is not one closure. {CONTRACT}"
            )


@dataclass(frozen=True)
class Outputs:
    """Some of a function's outputs, as a tuple. The function is called once for each flow, however many are used."""

    function: UserFunction
    keys: tuple[str, ...]

    def __call__(self, g: Gradients, *_: Array) -> Any:
        outputs = g.evaluate(self.function)
        return tuple(outputs[key] for key in self.keys)


@dataclass(frozen=True)
class Spread:
    """The standard deviation that a closure gives for its forcing of u and v (Guillaumin & Zanna 2021)."""

    outputs: Outputs
    coefficient: float  # the factor at which the closure is meant to be used
    per_area: bool  # True if the standard deviation is to be multiplied by the cell area

    def __call__(self, coarse: CoarseFlow, predicted: Mapping[str, Array]) -> Iterator[tuple[str, Array]]:
        """For u and v: the standard deviation, and the series whose means give the scores.

        `predicted` holds the closure's forcing at unit coefficient. The series are NaN on dry faces, where the
        standard deviation is zero.
        """
        area = coarse.trim_halo(coarse.cell_area)
        for axis, plane in zip("uv", coarse.grid.to_faces(*self.outputs(coarse.gradients)), strict=True):
            std = abs(self.coefficient) * coarse.trim_halo(plane) * (area if self.per_area else 1)
            yield f"std_{axis}", std
            error = coarse.fields[f"S_{axis}_advective"] - self.coefficient * area * predicted[f"F_{axis}"]
            scaled = error / (std := np.where(std > 0, std, np.nan))
            yield f"log_likelihood_{axis}", -0.5 * scaled**2 - np.log(np.sqrt(2 * np.pi) * std)
            yield f"squared_error_{axis}", (scaled * std) ** 2
            yield f"covered_{axis}", (np.abs(scaled) <= 1.96) + 0 * scaled
