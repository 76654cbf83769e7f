"""Try a user's function on a made-up flow before any long work: what it returns, what it reads, and how far."""

from collections.abc import Iterable, Iterator
from dataclasses import replace
from typing import Any

import numpy as np

from coarsegrain.closures.declaration import MAX_REACH, Declaration, declaration_of
from coarsegrain.closures.digest import digest_of
from coarsegrain.closures.kinds import Closure, ForcingClosure, StressClosure
from coarsegrain.closures.onnx import OnnxNetwork
from coarsegrain.closures.tracers import TracerClosure
from coarsegrain.closures.user import CONTRACT, FLUX, FORCING, SPREAD, STRESS, Outputs, Spread, UserFunction
from coarsegrain.closures.weighted_sum import weighted_sum
from coarsegrain.errors import InputError
from coarsegrain.grid.flow import Array
from coarsegrain.physics.gradients import SCALARS, Gradients, Placing, Scale
from coarsegrain.physics.operators.centred import CentredGrid

MAX_UNDECLARED_REACH = 6
_SIZES = np.array([1e-5] * 4 + [0.1] * 2)[:, None, None]  # of ζ, D, D̃, σ, u and v
_TYPICAL = {"temperature": 10.0, "salinity": 35.0, "buoyancy": 0.01, "thickness": 100.0, "depth": 500.0}
_STRENGTHS = (1e-3, 1.0, 1e3)  # a term may act only in weak or in strong flow


class _Recording(Gradients):
    """Gradients that note which of their attributes are read."""

    reads: set[str]

    def __getattribute__(self, name: str) -> Any:
        object.__getattribute__(self, "__dict__").get("reads", set()).add(name)
        return object.__getattribute__(self, name)


class Trial:
    """A function on a random flow whose middle cell lies `radius` cells from the nearest edge."""

    def __init__(self, function: UserFunction, radius: int, factor: int) -> None:
        self.function, self.factor, self.middle = function, factor, (radius, radius + 1)
        self.shape = (2 * radius + 1, 2 * radius + 3)
        noise = np.random.default_rng(0).standard_normal((len(_SIZES) + len(SCALARS), *self.shape))
        typical = np.array([_TYPICAL.get(name, 1.0) for name in SCALARS])[:, None, None]
        self.flow = np.concatenate(
            [_SIZES * noise[: len(_SIZES)], typical * (1 + 0.01 * noise[len(_SIZES) :])]
        )
        self.reads: set[str] = set()
        self.keys: tuple[str, ...] = ()

    def outputs(self, flow: Array, side: Array | float = 1e4, coriolis: float = 1e-4) -> Array:
        """The function's outputs as (output, y, x)."""
        sides = np.array(np.broadcast_to(side, self.shape))
        grid = CentredGrid(sides, sides, sides**2, np.full(self.shape, coriolis))
        zeta, shear, stretch, divergence, u, v, *scalars = flow
        named = dict(zip(SCALARS, scalars, strict=True))
        g = _Recording(zeta, shear, stretch, divergence, grid, lambda: (u, v), Scale(self.factor, 3.0), named)
        vars(g)["reads"] = self.reads
        outputs = self.function(g)
        self.keys = tuple(outputs)
        return np.array([np.broadcast_to(plane, self.shape) for plane in outputs.values()])

    def flows(self) -> Iterator[Array]:
        return (self._scaled(strength) for strength in _STRENGTHS)

    def reach(self) -> int:
        """How many cells away a change in one cell is felt."""
        touched = np.zeros(self.shape, bool)
        for flow in self.flows():
            unchanged = self.outputs(flow)
            for factor in (3.0, -3.0, 1e6, np.nan):
                changed = flow.copy()
                changed[: len(_SIZES), *self.middle] *= factor
                changed[len(_SIZES) :, *self.middle] *= np.minimum(abs(factor), 3.0)  # scalars stay possible
                touched |= _differ(self.outputs(changed), unchanged).any(axis=0)
        return int(np.abs(np.argwhere(touched) - self.middle).max(initial=0))

    def needs_coriolis(self) -> bool:
        return "coriolis" in self.reads and any(
            _differ(self.outputs(flow), self.outputs(flow, coriolis=np.nan)).any() for flow in self.flows()
        )

    def depends_on_position(self) -> bool:
        """True if the output does not move with the flow, as under pooling or a strided convolution."""
        outputs = self.outputs(self.flow)
        row, column = self.middle
        moved = self.outputs(np.roll(self.flow, (1, 1), axis=(1, 2)))[:, row + 1, column + 1]
        size = np.abs(np.nan_to_num(outputs)).max(axis=(1, 2))
        return bool((np.abs(moved - outputs[:, *self.middle]) > 1e-4 * size).any())

    def sample(self) -> Array:
        """Outputs from weak to strong flow and fine to coarse cells, rounded so that all machines agree."""
        strength = np.geomspace(1e-3, 1e3, self.shape[0])[:, None]
        outputs = self.outputs(self._scaled(strength), np.geomspace(1e2, 1e6, self.shape[1]))
        mantissas, exponents = np.frexp(np.nan_to_num(outputs))
        return np.array([np.rint(mantissas * 2**20), exponents], "<i4")

    def _scaled(self, strength: Array | float) -> Array:
        flow = self.flow.copy()
        flow[: len(_SIZES)] *= strength
        return flow


def _differ(one: Array, other: Array) -> Array:
    return ~np.isclose(one, other, rtol=1e-12, atol=0, equal_nan=True)


def validate_closure(
    name: str, function: Any, factors: Iterable[int], declared: Declaration | None = None
) -> list[Closure]:
    """The closures that a function gives: one of momentum, one of tracers, or one of each.

    Args:
        name: The name of its results.
        function: A callable that takes `Gradients`.
        factors: The factors at which it will be called.
        declared: What is declared for a network in a file. A function carries its own declaration.
    """
    declared, is_onnx = declared or declaration_of(name, function), isinstance(function, OnnxNetwork)
    default = MAX_REACH if is_onnx else MAX_UNDECLARED_REACH
    limit = default if declared.reach is None else declared.reach
    trials = list(_trials(UserFunction(name, function), max(limit + 3, 13), factors))
    reach = max(trial.reach() for trial in trials)
    if reach > limit:
        raise _too_far(name, reach, limit, reach >= trials[0].middle[0], is_onnx)
    if (is_onnx or declared.output) and trials[0].depends_on_position():
        raise InputError(
            f"The output of the closure '{name}' depends on where a cell lies in the array, as it does under pooling "
            "or a strided convolution. Its result would then depend on the tiles. Use a stride of 1."
        )
    reach = reach if declared.reach is None else limit
    # The samples of a network are left out, since float32 arithmetic differs from one processor to another.
    samples = [] if is_onnx else [trial.sample() for trial in trials]
    facts: dict[str, Any] = {
        "reach": int(reach),
        "needs_coriolis": any(trial.needs_coriolis() for trial in trials),
        "scalars": tuple(one for one in SCALARS if any(one in trial.reads for trial in trials)),
        "digest": digest_of(function.content if is_onnx else function, repr(declared), samples),
    }
    user_function = UserFunction(name, replace(function, reach=reach) if is_onnx else function)
    return list(_closures(user_function, trials[0].keys, declared, facts))


def _trials(function: UserFunction, radius: int, factors: Iterable[int]) -> Iterator[Trial]:
    """A trial at the first factor, and at the others too if the function reads the factor."""
    for factor in factors:
        trial = Trial(function, radius, factor)
        if not np.isfinite(trial.outputs(trial.flow)[:, *trial.middle]).all():
            raise InputError(
                f"The closure '{function.name}' gave NaN or infinity for a finite flow, {radius} cells from the "
                f"edge of the array. If it reads further than that, declare its reach. {CONTRACT}"
            )
        yield trial
        if "factor" not in trial.reads:
            return


def _too_far(name: str, reach: int, limit: int, at_edge: bool, is_onnx: bool) -> InputError:
    cells = "N" if at_edge else reach
    how = f"{name}.onnx+reach={cells}" if is_onnx else f"@coarsegrain.declare_closure(reach={cells})"
    return InputError(
        f"The closure '{name}' reads {'at least ' * at_edge}{reach} cells away, but its reach is {limit}. Declare "
        f"a reach of up to {MAX_REACH} cells with {how}. It sees one tile of the grid at a time, so keep it local: "
        "take no means or transforms over the whole array."
    )


def _closures(
    function: UserFunction, keys: tuple[str, ...], declared: Declaration, facts: dict[str, Any]
) -> Iterator[Closure]:
    name, in_si = function.name, declared.output == "si"
    published = (1.0 if in_si else None) if declared.published is None else float(declared.published)
    if in_si:
        facts = facts | {"units": "1"}
    elif declared.output or published is not None:
        facts = facts | {"units": "m2", "published": published}

    def per_area(closure: Closure) -> Closure:
        """Output in SI units is divided by the cell area, so that it is scored as the other closures are."""
        scaled = weighted_sum(closure.name, [(closure, 1.0)]) if in_si else closure
        return replace(scaled, published=published)

    of_momentum = STRESS[0] in keys or FORCING[0] in keys
    if of_momentum:
        # Scalars lie at cell centres, and a standard deviation belongs to one evaluation.
        at_centres = declared.at_centres or facts["scalars"] or set(keys) != set(STRESS)
        facts_here: dict[str, Any] = facts | {"placing": Placing.CENTRES if at_centres else Placing.STAGGERED}
        kind, outputs = (StressClosure, STRESS) if STRESS[0] in keys else (ForcingClosure, FORCING)
        closure = per_area(kind(name, Outputs(function, outputs), **facts_here))
        if SPREAD[0] in keys:
            if not closure.is_area:
                raise InputError(
                    f"The closure '{name}' returns a standard deviation, which can be scored only if its units are "
                    "known. Declare output='si' or output='per_area', with coarsegrain.declare_closure or in the "
                    "metadata of an ONNX file."
                )
            coefficient = 1.0 if published is None else published
            closure = replace(closure, spread=Spread(Outputs(function, SPREAD), coefficient, not in_si))
        yield closure
    if FLUX[0] in keys:
        if of_momentum and "tracer" in facts["scalars"]:
            raise InputError(
                f"The closure '{name}' forces momentum and also reads g.tracer, which is each tracer in turn for a "
                "closure that returns a flux. Read the tracer by its name, or split the closure in two."
            )
        facts = facts | {"scalars": tuple(one for one in facts["scalars"] if one != "tracer")}
        yield per_area(TracerClosure(name + "_flux" * of_momentum, Outputs(function, FLUX), **facts))
