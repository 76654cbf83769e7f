"""What a closure declares: what it forces, where it sits, and what its coefficient is."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Iterator, Mapping
from dataclasses import KW_ONLY, dataclass
from typing import ClassVar

import numpy as np

from coarsegrain.grid.flow import Array
from coarsegrain.physics.gradients import FORCING, CoarseFlow, Gradients, Placing, Stress, StressFunction
from coarsegrain.physics.schemes import Scheme
from coarsegrain.physics.targets import Equation


@dataclass(frozen=True)
class Closure(ABC):
    forces: ClassVar[Equation]
    contains_target: ClassVar[bool] = False  # so that white noise too would fit
    has_stress: ClassVar[bool] = False
    in_mom6: ClassVar[bool] = False  # whether, on a C-grid, it is computed as MOM6 does

    name: str
    _: KW_ONLY
    symbol: str = "coefficient"
    units: str | None = None  # of the coefficient; None if unknown
    slope_per_coefficient: float = 1.0
    published: float | None = None  # the coefficient over the gridbox area
    zb_scaling: float | None = None  # MOM6's ZB_SCALING over our coefficient per area
    reach: int = 0  # how many cells its own derivatives reach
    placing: Placing = Placing.STAGGERED
    needs_coriolis: bool = False
    scalars: tuple[str, ...] = ()  # those of SCALARS that it reads
    digest: str = ""  # changes with a user's closure, so that an old result is not taken for a new one
    reference: str = ""  # the text that finds it again, if that is not its name
    # If it gives a standard deviation: from the flow and its prediction, the series that score it.
    spread: Callable[[CoarseFlow, Mapping[str, Array]], Iterator[tuple[str, Array]]] | None = None

    @property
    def identity(self) -> str:
        return f"{self.name}#{self.digest}" if self.digest else self.name

    @property
    def is_area(self) -> bool:
        """True if the coefficient has units of m²."""
        return self.units == "m2"

    @property
    def times_area(self) -> bool:
        """True if the score of momentum takes the coefficient to be proportional to the cell's area."""
        return self.is_area or self.units is None

    def has_area_inside(self, placing: Placing) -> bool:
        """True if its forcing on a C-grid with this placing is formed in SI units, and then divided by the area."""
        return False

    @abstractmethod
    def predict(self, coarse: CoarseFlow, with_work: bool = False) -> dict[str, Array]:
        """The predictors of the targets of what it forces, at unit coefficient, in the kept cells.

        `with_work`, a closure of momentum adds the `energy` that it hands to the resolved flow.
        """

    def on_faces(self, flow: CoarseFlow) -> tuple[Array, ...]:
        """F_u, F_v and F_ζ with their halo, at unit coefficient. This is what a running model needs."""
        raise TypeError(f"{self.name} does not force momentum.")

    def assumptions(self, scheme: Scheme) -> Iterator[str]:
        """Sentences for the user, on how it is evaluated under a scheme."""
        yield from ()


@dataclass(frozen=True)
class TensorClosure(Closure):
    """Forces momentum by ∇·T."""

    forces = Equation.MOMENTUM
    has_stress = True

    @abstractmethod
    def tensor(self, coarse: CoarseFlow) -> Stress: ...

    def predict(self, coarse: CoarseFlow, with_work: bool = False) -> dict[str, Array]:
        stress = self.tensor(coarse)
        predicted = coarse.forcing(stress, self.has_area_inside(coarse.placing))
        return predicted | ({"energy": coarse.work(stress)} if with_work else {})

    def on_faces(self, flow: CoarseFlow) -> tuple[Array, ...]:
        return tuple(flow.grid.forcing(*self.tensor(flow), self.has_area_inside(flow.placing)))

    def has_area_inside(self, placing: Placing) -> bool:
        return self.in_mom6 or (self.is_area and placing is Placing.CENTRES)


@dataclass(frozen=True)
class StressClosure(TensorClosure):
    """T is a function of the coarse gradients."""

    stress: StressFunction

    def tensor(self, coarse: CoarseFlow) -> Stress:
        return coarse.stress(self.stress, self.placing, self.has_area_inside(coarse.placing))

    def assumptions(self, scheme: Scheme) -> Iterator[str]:
        if self.digest and self.placing is scheme.placing is Placing.STAGGERED:
            yield (
                f"Under {scheme.name}, {self.name} is called at centres and at corners, and again at both with "
                "D̃ = σ = 0. That suits a formula but not a network, for which you should declare at_centres=True."
            )


@dataclass(frozen=True)
class ForcingClosure(Closure):
    """Gives F_u and F_v at cell centres. It has no stress, so b, c and its work are NaN."""

    forces = Equation.MOMENTUM

    forcing: Callable[[Gradients], tuple[Array, Array]]

    def predict(self, coarse: CoarseFlow, with_work: bool = False) -> dict[str, Array]:
        kept = [coarse.trim_halo(plane) for plane in self.on_faces(coarse)]
        names = (*FORCING, "energy") if with_work else FORCING
        return dict.fromkeys(names, np.full_like(kept[0], np.nan)) | dict(zip(names, kept, strict=False))

    def on_faces(self, flow: CoarseFlow) -> tuple[Array, ...]:
        along_x, along_y = flow.grid.to_faces(*self.forcing(flow.gradients))
        return along_x, along_y, flow.grid.vorticity(along_x, along_y)
