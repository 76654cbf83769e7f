"""MOM6's closures for momentum, placed as in its MOM_Zanna_Bolton, with its options."""

import copy
import json
import math
from collections.abc import Iterable, Iterator
from dataclasses import dataclass, fields

import numpy as np

from coarsegrain.closures.kinds import TensorClosure
from coarsegrain.closures.network import Network
from coarsegrain.errors import InputError, nearest
from coarsegrain.grid.flow import Array
from coarsegrain.physics.gradients import CoarseFlow, Stress
from coarsegrain.physics.operators.centred import CentredGrid
from coarsegrain.physics.operators.metrics import X, Y, mean, outward
from coarsegrain.physics.operators.staggered import StaggeredGrid
from coarsegrain.physics.schemes import Scheme

ZB20 = "mom6_zb20"
MOST_PASSES = 8
TINY = 1e-30  # MOM6's guard against division by zero, in s⁻¹

# For each of MOM6's parameters: our name, and its largest value if it is a whole number.
PARAMETERS = {
    "ZB_SCHEME": ("scheme", 1),
    "ZB_TRACE_MODE": ("trace", 2),
    "VG_SHARP_PASS": ("sharp", MOST_PASSES),
    "STRESS_SMOOTH_PASS": ("smooth", MOST_PASSES),
    "ZB_KLOWER_R_DISS": ("klower", None),
    "ZB_KLOWER_SHEAR": ("shear", 1),
    "USE_CIRCULATION_IN_HORVISC": ("circulation", 1),
}
_LOGICALS = {"TRUE": "1", "T": "1", "FALSE": "0", "F": "0"}


@dataclass(frozen=True)
class Mom6Options:
    """With MOM6's defaults."""

    scheme: int = 1  # 1: b = [ζD], which does no net work; 0: b = [ζ][D]
    trace: int = 0  # 0: the whole stress; 1: its deviatoric part; 2: its trace
    sharp: int = 0  # the gradients lose what so many passes of smoothing leave of them
    smooth: int = 0  # passes over the stress
    klower: float = -1.0  # R, if positive: the stress is divided by 1 + shear/(R|f|) (Klöwer et al. 2018)
    shear: int = 1  # whether that shear includes ζ
    circulation: int = 0  # 1: ζ is circulation over area; 0: it has the metrics of the shear

    @classmethod
    def parse(cls, items: Iterable[str]) -> "Mom6Options":
        """From texts such as STRESS_SMOOTH_PASS=4."""
        chosen: dict[str, float] = {}
        for item in items:
            key, _, text = (part.strip().upper() for part in item.partition("="))
            if key == "ZB_MARCHING_HALO":  # it changes only MOM6's speed
                continue
            if key not in PARAMETERS:
                raise InputError(f"MOM6's closures have no option '{key}'. {nearest(key, list(PARAMETERS))}")
            name, most = PARAMETERS[key]
            is_logical = name == "circulation"
            try:
                value = float(_LOGICALS.get(text.strip("."), text) if is_logical else text)
            except ValueError:
                value = math.nan
            if not math.isfinite(value) or (most is not None and value not in range(most + 1)):
                wanted = "a number" if most is None else f"a whole number from 0 to {most}"
                wanted = "True or False" if is_logical else wanted
                raise InputError(f"{key} is '{text}'. Give {wanted}, as in mom6_zb20+{key}=1.")
            if name in chosen:
                raise InputError(f"{key} is given twice for one closure. Remove one of them.")
            if most is None and value <= 0:  # every such value switches the damping off
                value = cls.klower
            chosen[name] = value if most is None else int(value)
        return cls(**chosen)  # type: ignore[arg-type]

    @property
    def suffix(self) -> str:
        """What tells its results from those at the defaults."""
        values = {field.name: getattr(self, field.name) for field in fields(self)}
        text = "".join(
            f"_{name}{value:g}" for name, value in values.items() if value != getattr(type(self), name)
        )
        return text.replace(".", "p").replace("-", "m").replace("+", "")


Grid = StaggeredGrid | CentredGrid


@dataclass(frozen=True)
class Mom6Closure(TensorClosure):
    """Zanna & Bolton (2020), or a network. MOM6's stress is this one times ZB_SCALING and the cell's area."""

    in_mom6 = True

    options: Mom6Options
    network: Network | None

    @property
    def parameters(self) -> dict[str, str]:
        """What selects this closure in MOM6, besides USE_ZB2020 and ZB_SCALING, as MOM_override spells it.

        Those that only some versions of MOM6 have are left out at their defaults, since an unknown one can be fatal.
        """
        values = {key: f"{getattr(self.options, name)}" for key, (name, _) in PARAMETERS.items()}
        if values.pop("USE_CIRCULATION_IN_HORVISC") == "1":
            values["USE_CIRCULATION_IN_HORVISC"] = "True"
        if self.network is None:
            return values
        del values["ZB_SCHEME"], values["ZB_TRACE_MODE"]
        return {
            "ZB2020_USE_ANN": "True",
            "ZB2020_ANN_FILE_TALL": json.dumps(f"INPUT/{self.network.file_name}", ensure_ascii=False),
            "ZB2020_ANN_STENCIL_SIZE": str(2 * self.network.reach + 1),
            **values,
        }

    def predict(self, coarse: CoarseFlow, with_work: bool = False) -> dict[str, Array]:
        return super().predict(self._as_in_mom6(coarse), with_work)

    def on_faces(self, flow: CoarseFlow) -> tuple[Array, ...]:
        return super().on_faces(self._as_in_mom6(flow))

    def tensor(self, coarse: CoarseFlow) -> Stress:
        g, options, grid, (zeta, shear) = coarse.gradients, self.options, coarse.grid, coarse.corner_gradients
        corners, centres = [zeta, shear], [g.zeta, g.shear, g.stretch]
        if options.sharp:
            *corners, stretch = (a - _smoothed(grid, a, options.sharp) for a in (zeta, shear, g.stretch))
            centres = [*map(grid.to_centres, corners), stretch]

        if self.network:
            a, b, c = self.network.stress(*centres)
            c = grid.over_area(grid.to_corners(grid.times_area(c)))
        else:
            a, b, c = self._zanna_bolton(grid, corners, centres)

        if options.smooth:
            weighted = map(grid.times_area, (a, b, c))
            a, b, c = (grid.over_area(_smoothed(grid, part, options.smooth)) for part in weighted)
        if options.klower > 0:
            rate = np.sqrt(g.stretch**2 + grid.to_centres(shear**2 + options.shear * zeta**2))
            damping = 1 / (1 + rate / (options.klower * (np.abs(g.coriolis) + TINY)))
            a, b, c = a * damping, b * damping, c * grid.to_corners(damping)
        return a, b, c

    def assumptions(self, scheme: Scheme) -> Iterator[str]:
        if not scheme.staggered:
            yield (
                f"Under {scheme.name}, {self.name} is formed from centred differences, which is not how MOM6 forms "
                "it. To use MOM6's stencils and get a value for ZB_SCALING, run with --scheme filtered."
            )

    def _as_in_mom6(self, coarse: CoarseFlow) -> CoarseFlow:
        """The flow with MOM6's gradients and divergence, which differ from ours only on a curved C-grid."""
        if coarse.grid is coarse.centres or (grid := coarse.grid.as_in_mom6) is coarse.grid:
            return coarse
        flow, u, v = copy.copy(coarse), coarse.with_halo["u"], coarse.with_halo["v"]
        vars(flow).pop("gradients", None)
        zeta = grid.vorticity(u, v) if self.options.circulation else grid.shear(-u, v)
        flow.grid, flow.corner_gradients = grid, (zeta, grid.shear(u, v))
        return flow

    def _zanna_bolton(self, grid: Grid, corners: list[Array], centres: list[Array]) -> tuple[Array, ...]:
        """a = −½([ζ]² + [D]² + D̃²), b = [ζD] and c = −ζ[D̃]."""
        (zeta, shear), (mean_zeta, mean_shear, stretch), options = corners, centres, self.options
        a = 0 * stretch if options.trace == 1 else -0.5 * (mean_zeta**2 + mean_shear**2 + stretch**2)
        if options.trace == 2:
            return a, 0 * a, 0 * zeta
        if options.scheme == 1:
            b = grid.over_area(grid.to_centres(grid.times_area(zeta * shear)))
        else:
            b = mean_zeta * mean_shear
        return a, b, -zeta * grid.to_corners(stretch)


def _smoothed(grid: Grid, a: Array, passes: int) -> Array:
    """By weights of 1-2-1 along each axis, with the grid's land put back after each pass."""
    for _ in range(passes):
        a = grid.masked(a)
        for axis in (Y, X):
            a = mean(mean(outward(a, axis), axis), axis)
    return grid.masked(a)


def mom6_closure(name: str, options: Mom6Options, network: Network | None = None) -> Mom6Closure:
    if network and (options.scheme, options.trace) != (Mom6Options.scheme, Mom6Options.trace):
        raise InputError(f"ZB_SCHEME and ZB_TRACE_MODE do not apply to the network '{name}'. Leave them out.")
    return Mom6Closure(
        name + options.suffix,
        options,
        network,
        symbol="κ",
        units="m2",
        published=1.0 if network else 0.5,
        zb_scaling=1.0,
        reach=options.sharp + options.smooth + (network.reach if network else 0),
        needs_coriolis=options.klower > 0,
        digest=network.digest if network else "",
    )
