"""Which coarse runs are made: the bare model, and each closure at each coefficient and factor."""

import math
from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

from coarsegrain.errors import InputError, nearest
from coarsegrain.models.qg import forcing
from coarsegrain.models.qg.climate.statistics import BLOCKS
from coarsegrain.models.qg.configuration import validated
from coarsegrain.models.qg.forcing.pmz14 import PMZ14_STOCHASTIC, noise_moments
from coarsegrain.models.qg.model import GyreClosure
from coarsegrain.models.qg.settings import DAY, GyreSettings
from coarsegrain.models.qg.stability import check_time_step, decay_rate, rossby_frequency
from coarsegrain.settings.online import DEFAULT_CLOSURES, ORIGINS, OnlineSettings
from coarsegrain.workflows.online.offline import Fit, OfflineResult
from coarsegrain.workflows.online.reference import Reference
from coarsegrain.workflows.online.runs import Run

YEAR = 365.0
MOST_RUNS = 5000
# Table 2 of Zanna et al. (2017): ν₄ by spacing, and the Laplacian viscosity that takes its place from 120 km.
HYPERVISCOSITY = {7.5e3: 1.2e9, 30e3: 5.4e10, 60e3: 2e11}
LAPLACIAN_FROM, LAPLACIAN_VISCOSITY = 120e3, 200.0
# Less than the fine run's Courant number, so that a closure may strengthen the flow and not pass for unstable.
STEP_SHARE = 0.75


@dataclass(frozen=True)
class Case:
    factor: int
    origin: str  # of the coefficient
    run: Run

    @property
    def closure(self) -> str:
        return self.run.settings.closure.name if self.run.settings.closure else "none"


def table_hyperviscosity(spacing: float) -> float:
    """On the power law through the nearest two entries."""
    (near, low), (far, high) = list(HYPERVISCOSITY.items())[spacing >= 30e3 :][:2]
    return float(f"{low * (spacing / near) ** (math.log(high / low) / math.log(far / near)):.3g}")


class Cases:
    """`cases`, with the bare run first at each factor, and all that was decided on the way."""

    def __init__(self, online: OnlineSettings, reference: Reference, gyre: dict[str, Any]) -> None:
        self.online, self.reference, self.gyre = online, reference, gyre
        self.offline = None if online.offline is None else OfflineResult(online.offline)
        self.assumptions: list[str] = []
        self.warnings: list[str] = []
        self.cases: list[Case] = []
        self.fits: list[tuple[int, Fit]] = []
        closures = self._closures()
        wanted = self._wanted(closures)
        runs = len(online.factors) * (1 + sum(map(len, wanted.values()))) * online.members
        if runs > MOST_RUNS:
            raise InputError(f"A set of {runs} runs is too large. The limit is {MOST_RUNS}. Split it up.")
        for factor in online.factors:
            bare = self._bare(factor)
            self._add(factor, "", bare)
            for closure in closures:
                self._add_closure(factor, bare, closure, wanted[closure.name])
        for closure in closures if online.closure and "all" not in self._names else ():
            if all(case.closure != closure.name for case in self.cases):
                reasons = (warning for warning in self.warnings if warning.startswith(f"{closure.name} "))
                raise InputError(next(reasons))

    @property
    def _names(self) -> list[str]:
        return [str(one).strip().lower() for one in self.online.closure or ()]

    def _closures(self) -> list[GyreClosure]:
        given: list[Any] = []
        for one, name in zip(self.online.closure or (), self._names, strict=True):
            given += forcing.BUILT_IN if name == "all" else [one] * (name != "none")
        if self.online.closure is None and self.offline:
            given = [name for name in self.offline.closures if name in forcing.BUILT_IN]
            given += [PMZ14_STOCHASTIC] * ("pmz14" in given)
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

    def _bare(self, factor: int) -> GyreSettings:
        online, fine, interval = self.online, self.reference.run, self.reference.interval
        seen = fine.seen_at(factor)
        is_laplacian = seen.spacing >= LAPLACIAN_FROM and not online.coarse_hyperviscosity
        table = (0.0, LAPLACIAN_VISCOSITY) if is_laplacian else (table_hyperviscosity(seen.spacing), 0.0)
        given = (online.coarse_hyperviscosity, online.coarse_viscosity)
        nu4, nu = (default if one is None else one for one, default in zip(given, table, strict=True))
        seen = seen.model_copy(update={"hyperviscosity": nu4, "viscosity": nu})
        # pmz14 raises the rate of friction over fourfold.
        fastest = max(10 * decay_rate(seen), 4 * rossby_frequency(seen), 4 / DAY)
        longest = online.coarse_time_step or min(STEP_SHARE * factor * seen.time_step, 1 / fastest)
        spin_up = math.ceil(online.spin_up * YEAR / interval - 1e-9)
        samples = max(round(online.years * YEAR / interval), BLOCKS)
        changes = {
            "time_step": interval * DAY / math.ceil(interval * DAY / max(longest, 1e-9) - 1e-9),
            "every": interval,
            "keep_from": (spin_up + 1) * interval,
            "days": (spin_up + samples) * interval,
            "start": "rest",
            "closure_factor": factor,
        }
        own = {
            name: value
            for name, value in self.gyre.items()
            if name.startswith(("noise_", "closure_", "seed"))
        }
        bare = validated(seen.model_dump() | own | changes, f"At factor {factor}")
        try:
            check_time_step(bare)
        except InputError as error:
            raise InputError(f"coarse_time_step: {error}") from None
        source = "" if None not in given else ", after Table 2 of Zanna et al. (2017) where not given"
        self.assumptions.append(
            f"At factor {factor} ({bare.spacing / 1e3:g} km), ν₄ is {nu4:g} m⁴/s and ν is {nu:g} m²/s{source}. "
            f"The step is {bare.time_step:.6g} s. Runs start from rest, and are scored every {interval:g} days "
            f"from day {bare.keep_from:g} to day {bare.days:g}."
        )
        return bare

    def _add_closure(
        self, factor: int, bare: GyreSettings, closure: GyreClosure, wanted: list[float | str]
    ) -> None:
        fits = self.offline.fits(closure.name, bare.spacing) if self.offline else []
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
            if abs(math.log(fit.spacing / bare.spacing)) > 0.2:
                self.warnings.append(
                    f"The offline result has no cells near {bare.spacing / 1e3:g} km. Its skill, and any "
                    f"coefficient that is not an area, are those at {fit.spacing / 1e3:.3g} km."
                )
        noise = self._noise(bare) if closure is PMZ14_STOCHASTIC else {}
        for coefficient, names in origins.items():
            settings = validated(bare.model_dump() | noise, "The noise")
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

    def _noise(self, bare: GyreSettings) -> dict[str, Any]:
        is_given = any(name.startswith("noise_") for name in self.gyre)
        found = self.offline.noise(bare.spacing, bare.shape[0]) if self.offline and not is_given else None
        noise, source = found or ({}, "as given, else the paper's" if is_given else "the paper's")
        spread, skewness, kurtosis = (
            ", ".join(f"{value:.3g}" for value in values)
            for values in noise_moments(bare.model_copy(update=noise))
        )
        self.assumptions.append(
            f"The moments of the noise at {bare.spacing / 1e3:g} km are {source}. By layer, the spread is "
            f"{spread} s⁻², the skewness {skewness} and the kurtosis {kurtosis}."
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
