"""Which coarse runs are made: for each factor and friction, a control run and each closure at each coefficient."""

import itertools
import math
from collections.abc import Iterable, Iterator, Mapping
from dataclasses import dataclass
from typing import Any

from coarsegrain.closures.library import LIBRARY
from coarsegrain.errors import InputError, nearest
from coarsegrain.models.qg import forcing
from coarsegrain.models.qg.climate.statistics import BLOCKS
from coarsegrain.models.qg.configuration import validated
from coarsegrain.models.qg.forcing.pmz14 import PMZ14_CONDITIONAL, PMZ14_STOCHASTIC, noise_moments
from coarsegrain.models.qg.model import GyreClosure
from coarsegrain.models.qg.settings import DAY, YEAR, GyreSettings
from coarsegrain.models.qg.stability import check_time_step
from coarsegrain.settings.online import DEFAULT_CLOSURES, ORIGINS, OnlineSettings
from coarsegrain.workflows.online.offline import Fit, OfflineResult
from coarsegrain.workflows.online.reference import Reference
from coarsegrain.workflows.online.runs import Run

MOST_RUNS = 5000
FRICTION = ("viscosity", "hyperviscosity", "smagorinsky")
NOISY = (PMZ14_STOCHASTIC, PMZ14_CONDITIONAL)
GROUPS: dict[str, Iterable[str]] = {"all": forcing.BUILT_IN, "library": LIBRARY, "none": ()}
# Table 2 of Zanna et al. (2017): ν₄ by spacing, and the total Laplacian viscosity that replaces it from 120 km.
HYPERVISCOSITY = {7.5e3: 1.2e9, 30e3: 5.4e10, 60e3: 2e11}
LAPLACIAN_FROM, LAPLACIAN_VISCOSITY = 120e3, 200.0
# The Courant number is below the fine run's, so that a closure can strengthen the flow without seeming unstable.
STEP_SHARE = 0.75


@dataclass(frozen=True)
class Case:
    factor: int
    origin: str  # where the coefficient came from
    run: Run

    @property
    def closure(self) -> str:
        return self.run.settings.closure.name if self.run.settings.closure else "none"

    @property
    def friction(self) -> dict[str, float]:
        return {name: getattr(self.run.settings, name) for name in FRICTION}


def describe_friction(values: Mapping[str, Any]) -> str:
    smagorinsky = f", C_S = {values['smagorinsky']:g}" * bool(values["smagorinsky"])
    return f"ν = {values['viscosity']:g} m²/s, ν₄ = {values['hyperviscosity']:g} m⁴/s{smagorinsky}"


def table_hyperviscosity(spacing: float) -> float:
    """ν₄ at any spacing, from the power law through the two nearest entries of the table."""
    (near, low), (far, high) = list(HYPERVISCOSITY.items())[spacing >= 30e3 :][:2]
    return float(f"{low * (spacing / near) ** (math.log(high / low) / math.log(far / near)):.3g}")


class Cases:
    """Builds `cases`, in which each control run precedes the closures with its friction, and records each choice."""

    def __init__(self, online: OnlineSettings, reference: Reference, gyre: dict[str, Any]) -> None:
        self.online, self.reference = online, reference
        # Those of the fine gyre's settings that the coarse runs take over.
        self.gyre = {key: gyre[key] for key in gyre if key.startswith(("noise_", "closure_", "seed"))}
        self.offline = None if online.offline is None else OfflineResult(online.offline)
        self.assumptions: list[str] = []
        self.warnings: list[str] = []
        self.cases: list[Case] = []
        self.fits: list[tuple[int, Fit]] = []
        closures = self._closures()
        wanted = self._wanted(closures)
        frictions = {factor: self._frictions(factor) for factor in online.factors}
        controls = sum(math.prod(map(len, lists)) for lists in frictions.values())
        runs = controls * (1 + sum(map(len, wanted.values()))) * online.members
        if runs > MOST_RUNS:
            raise InputError(f"A set of {runs} runs is too large. The limit is {MOST_RUNS}. Ask for fewer.")
        for factor, lists in frictions.items():
            for friction in itertools.product(*lists):
                control = self._control(factor, dict(zip(FRICTION, friction, strict=True)))
                self._add(factor, "", control)
                for closure in closures:
                    self._add_closure(factor, control, closure, wanted[closure.name])
        self.fits, self.assumptions = list(dict.fromkeys(self.fits)), list(dict.fromkeys(self.assumptions))
        # A closure that the user named must run, but one of a group may be left out with a warning.
        for closure in closures if online.closure and not {"all", "library"} & set(self._names) else ():
            if all(case.closure != closure.name for case in self.cases):
                reasons = (warning for warning in self.warnings if warning.startswith(f"{closure.name} "))
                raise InputError(next(reasons))

    @property
    def _names(self) -> list[str]:
        return [str(one).strip().lower() for one in self.online.closure or ()]

    def _closures(self) -> list[GyreClosure]:
        given: list[Any] = []
        for one, name in zip(self.online.closure or (), self._names, strict=True):
            given += GROUPS.get(name, [one])
        if self.online.closure is None and self.offline:
            given = [name for name in self.offline.closures if name in forcing.BUILT_IN]
            given += list(NOISY) * ("pmz14" in given)
            if others := [name for name in self.offline.closures if name not in forcing.BUILT_IN]:
                self.warnings.append(
                    f"Of the offline closures, {', '.join(others)} run only if --closure gives them."
                )
        elif self.online.closure is None:
            given = list(DEFAULT_CLOSURES)
        found: dict[str, GyreClosure] = {}
        for closure in map(forcing.find, given):
            if found.setdefault(closure.name, closure).identity != closure.identity or closure.name == "none":
                raise InputError(f"Two closures are named '{closure.name}'. Give them different names.")
        return list(found.values())

    def _wanted(self, closures: list[GyreClosure]) -> dict[str, list[float | str]]:
        """Each closure's own coefficients; failing those, the ones for all."""
        own: dict[str, list[float | str]] = {closure.name: [] for closure in closures}
        shared: list[float | str] = []
        for item in self.online.coefficient or ():
            name, _, text = str(item).rpartition("=")
            name = next((one for one in own if one.lower() == name.lower().replace("-", "_")), name)
            if name and name not in own:
                raise InputError(f"coefficient: '{name}' is not among the closures. {nearest(name, own)}")
            if text == "offline" and not self.offline:
                raise InputError("coefficient: 'offline' needs a result to take it from. Add --offline DIR.")
            (own[name] if name else shared).append(text if text in ORIGINS else float(text))
        default = ORIGINS if self.offline else ORIGINS[:1]
        return {name: values or shared or list(default) for name, values in own.items()}

    def _frictions(self, factor: int) -> list[tuple[float, ...]]:
        """The values to try of each kind of FRICTION. By default the fine run's is kept, and the table's added."""
        online, fine = self.online, self.reference.run.seen_at(factor)
        viscosity, hyperviscosity = fine.viscosity, fine.hyperviscosity
        if fine.spacing >= LAPLACIAN_FROM and not any(online.coarse_hyperviscosity or ()):
            viscosity = max(viscosity, LAPLACIAN_VISCOSITY)
        else:
            hyperviscosity = max(hyperviscosity, table_hyperviscosity(fine.spacing))
        given = (online.coarse_viscosity, online.coarse_hyperviscosity, online.coarse_smagorinsky)
        if None in given[:2]:
            self.assumptions.append(
                "Friction that is not given is the fine run's, raised to that of Table 2 of Zanna et al. (2017)."
            )
        defaults = (viscosity, hyperviscosity, fine.smagorinsky)
        return [tuple(dict.fromkeys(values or [one])) for values, one in zip(given, defaults, strict=True)]

    def _control(self, factor: int, friction: dict[str, float]) -> GyreSettings:
        online, interval = self.online, self.reference.interval
        seen = self.reference.run.seen_at(factor).model_copy(update=friction)
        # pmz14 raises the rate of friction over fourfold.
        fastest = max(10 * seen.decay_rate, 4 * seen.rossby_frequency, 4 / DAY)
        longest = online.coarse_time_step or min(STEP_SHARE * factor * seen.time_step, 1 / fastest)
        spin_up = math.ceil(online.spin_up * YEAR / interval - 1e-9)
        samples = max(round(online.years * YEAR / interval), BLOCKS)
        changes = {
            "time_step": interval * DAY / math.ceil(interval * DAY / max(longest, 1e-9) * (1 - 1e-9)),
            "every": interval,
            "keep_from": (spin_up + 1) * interval,
            "days": (spin_up + samples) * interval,
            "start": "rest",
            "closure_factor": factor,
        }
        control = validated(seen.model_dump() | self.gyre | changes, f"At factor {factor}")
        try:
            check_time_step(control)
        except InputError as error:
            raise InputError(f"coarse_time_step: {error}") from None
        self.assumptions.append(
            f"At factor {factor} ({control.spacing / 1e3:g} km), the friction is {describe_friction(friction)}. "
            f"The step is {control.time_step:.6g} s. Runs start from rest, and are scored every {interval:g} days "
            f"from day {control.keep_from:g} to day {control.days:g}."
        )
        return control

    def _add_closure(
        self, factor: int, control: GyreSettings, closure: GyreClosure, wanted: list[float | str]
    ) -> None:
        fits = self.offline.fits(closure.name, control.spacing) if self.offline else []
        if fits and self.offline and closure.digest and closure.identity not in self.offline.identities:
            self.warnings.append(
                f"The offline result is of another closure named {closure.name}, or of an earlier version of this "
                "one. Its coefficient and skill may not apply."
            )
        self.fits += [(factor, fit) for fit in fits]
        origins: dict[float, list[str]] = {}
        for coefficient, origin in _coefficients(closure, wanted, fits):
            origins.setdefault(coefficient, []).append(origin)
        if not origins:
            lacking = " or ".join(map(str, wanted))
            self.warnings.append(
                f"{closure.name} is not run: it has no {lacking} coefficient. Give --coefficient."
            )
        for fit in fits if "offline" in wanted else ():
            if abs(math.log(fit.spacing / control.spacing)) > 0.2:
                self.warnings.append(
                    f"The offline result has no cells near {control.spacing / 1e3:g} km in size. Its skill, and any "
                    f"coefficient that does not scale with area, are those at {fit.spacing / 1e3:.3g} km."
                )
        noise = self._noise(control, closure) if closure in NOISY else {}
        for coefficient, names in origins.items():
            settings = validated(control.model_dump() | noise, "The noise")
            settings = settings.model_copy(update={"closure": closure, "coefficient": coefficient})
            try:
                closure.check(settings)
            except InputError as error:
                # A number that the user chose is refused. What we chose, or what fails at any number, is left out.
                if "given" in names and _works_at_zero(closure, settings):
                    raise
                at = f"at factor {factor} and {coefficient:.4g} ({', '.join(names)})"
                self.warnings.append(f"{closure.name} is not run {at}: {error}")
            else:
                self._add(factor, ", ".join(dict.fromkeys(names)), settings)

    def _noise(self, control: GyreSettings, closure: GyreClosure) -> dict[str, Any]:
        """The settings of the noise that the offline result gives, where the user has not set them."""
        given = {name for name in self.gyre if name.startswith("noise_")}
        is_conditional, at = closure is PMZ14_CONDITIONAL, f"at {control.spacing / 1e3:g} km"
        is_set = "noise_table" in given if is_conditional else bool(given - {"noise_table"})
        found = self.offline.noise(control.spacing, control.shape[0]) if self.offline and not is_set else None
        noise, source = found or ({}, "those given, or else the paper's" if is_set else "the paper's")
        noise = {name: value for name, value in noise.items() if name not in given}
        spread, skewness, kurtosis = (
            ", ".join(f"{value:.3g}" for value in values)
            for values in noise_moments(control.model_copy(update=noise))
        )
        size = "follows the local ∇²(Dq/Dt)" if is_conditional else f"is {spread} s⁻²"
        if found or is_set or not is_conditional:
            self.assumptions.append(
                f"The moments of the noise of {closure.name} {at} are {source}. By layer, the spread {size}, the "
                f"skewness is {skewness} and the kurtosis is {kurtosis}."
            )
        return noise

    def _add(self, factor: int, origin: str, settings: GyreSettings) -> None:
        key, window = f"run{len(self.cases)}", self.reference.run.window
        run = Run(key, settings, settings.kept_steps(), (1,), window, self.online.members)
        self.cases.append(Case(factor, origin, run))


def _coefficients(
    closure: GyreClosure, wanted: list[float | str], fits: list[Fit]
) -> Iterator[tuple[float, str]]:
    for one in wanted:
        if one == "offline":
            yield from ((fit.coefficient, f"offline {fit.scheme}") for fit in fits)
        elif one != "published":
            yield float(one), "given"
        elif closure.published is not None:
            yield closure.published, "published"


def _works_at_zero(closure: GyreClosure, settings: GyreSettings) -> bool:
    try:
        closure.check(settings.model_copy(update={"coefficient": 0.0}))
    except InputError:
        return False
    return True
