"""The fine run that is scored against: a preset's statistics, a simulation's store, or a run yet to be made."""

import hashlib
import math
import os
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from coarsegrain.engine.job import Saved
from coarsegrain.engine.output.folder import reachable
from coarsegrain.errors import InputError
from coarsegrain.io.location import Location
from coarsegrain.io.store import read_metadata, reading
from coarsegrain.models.qg.climate import shipped
from coarsegrain.models.qg.climate.statistics import BLOCKS, LONGEST_WINDOW
from coarsegrain.models.qg.configuration import stored_settings, validated
from coarsegrain.models.qg.initial import initial_gyre
from coarsegrain.models.qg.output import simulation_attrs
from coarsegrain.models.qg.settings import DAY, PRESETS, YEAR, GyreSettings
from coarsegrain.models.qg.stability import check_time_step
from coarsegrain.settings.online import OnlineSettings
from coarsegrain.workflows.online.runs import Run, Statistics, outcome, stored_psi

FEWEST_NODES = 9
OF_CLOSURES = (
    "closure_factor",
    "closure_filter_ratio",
    "noise_spread",
    "noise_skewness",
    "noise_kurtosis",
    "noise_table",
)
# Settings that leave the fine flow's statistics as they are.
_INCIDENTAL = ("days", "every", "keep_from", "start", "time_step", "seed", *OF_CLOSURES)


@dataclass(frozen=True)
class Reference:
    name: str
    run: Run
    fingerprint: str
    preset: str | None = None  # whose statistics are in the package, so that the run is not carried out

    @property
    def days(self) -> tuple[float, float]:
        return self.run.settings.day(self.run.kept[0]), self.run.settings.day(self.run.kept[-1])

    @property
    def interval(self) -> float:
        """Days between snapshots. The coarse runs are sampled alike, so that their spectra alias alike."""
        return self.run.settings.day(self.run.kept.step)

    @property
    def years(self) -> float:
        return len(self.run.kept) * self.interval / YEAR

    @property
    def description(self) -> str:
        fine, (first, last) = self.run.settings, self.days
        origin = (
            "in the package"
            if self.preset
            else f"in {self.run.store}"
            if self.run.store
            else "made by this command"
        )
        return (
            f"The reference is a run at {fine.spacing / 1e3:g} km, {origin}: {len(self.run.kept)} snapshots "
            f"from day {first:g} to day {last:g}."
        )

    def statistics(self, results: Mapping[str, Saved]) -> Statistics:
        if self.preset:
            return Statistics.from_arrays(shipped.arrays(self.preset), self.run.views)
        found = outcome(self.run, results)
        assert isinstance(found, Statistics), "a fine run that blows up stops the work"
        return found


def find(name: str, gyre: Mapping[str, Any], online: OnlineSettings) -> Reference:
    """The reference for a configuration. `gyre` holds the fine gyre's settings, from a preset or a file."""
    if online.reference is not None:
        return _stored(Location.of(online.reference), name, gyre, online)
    settings = validated(gyre, name)
    for preset, values in PRESETS.items():
        if not _differences(settings, GyreSettings(**values), ("seed", *OF_CLOSURES)):
            return _shipped(preset, online)
    check_time_step(settings)
    initial_gyre(settings)  # which refuses a start that does not fit
    run = _run(settings, settings.kept_steps(), None, online)
    return Reference(os.path.basename(name), run, _digest(settings.model_dump_json().encode()))


def _shipped(preset: str, online: OnlineSettings) -> Reference:
    record = shipped.record(preset)
    remedy = f"Run `coarsegrain simulate {preset}`, and give its store with --reference."
    if online.reference_from is not None:
        raise InputError(f"reference_from needs a fine run's snapshots, which the package lacks. {remedy}")
    settings = stored_settings(record)
    run = _run(settings, settings.kept_steps()[: record["count"]], None, online)
    if missing := set(online.factors) - set(record["factors"]):
        raise InputError(
            f"The package has the statistics of {preset} at factors {', '.join(map(str, record['factors']))}, "
            f"and not at {min(missing)}. {remedy}"
        )
    return Reference(preset, run, _digest(shipped.content(preset)), preset)


def _stored(store: Location, name: str, gyre: Mapping[str, Any], online: OnlineSettings) -> Reference:
    with reachable(store, "read"):
        if not store.is_local:
            store.remote()  # names a missing package
        attrs = simulation_attrs(store)
        try:
            count = int(read_metadata(store / "time")["shape"][0])
        except (FileNotFoundError, NotADirectoryError, ValueError, LookupError, TypeError):
            attrs = {}
    if not attrs:
        raise InputError(
            f"{store} is not a simulation, or is damaged. Give a store that `coarsegrain simulate` wrote."
        )
    if closure := attrs["configuration"].get("closure"):
        raise InputError(
            f"{store} ran with the closure {closure}, so it cannot be the reference. Give a run without one."
        )
    settings = stored_settings(attrs)
    if changes := _differences(settings, validated(settings.model_dump() | dict(gyre), name), _INCIDENTAL):
        raise InputError(
            f"{store} is a different gyre from {name}: its {'; '.join(changes)}. Give the store in place of {name}."
        )
    run = _run(settings, settings.kept_steps()[:count], store, online)
    physics = settings.model_dump_json(exclude={"days"})
    return Reference(store.name, run, _digest(f"{physics}{run.kept}{_snapshots_digest(store, run)}".encode()))


def _snapshots_digest(store: Location, run: Run) -> str:
    """Read every snapshot that is scored against, so that a change or damage is seen before any work is done."""
    total, steps = hashlib.sha256(), run.settings.kept_steps()
    with reading(store):
        psi = stored_psi(store)
        for step in run.kept:
            is_there = psi.shape[1:] == run.settings.shape and steps.index(step) < psi.shape[0]
            if not (is_there and np.isfinite(snapshot := psi[steps.index(step)]).all()):
                day = run.settings.day(step)
                raise InputError(f"{store} has lost its snapshot of day {day:g}. Simulate it again.")
            total.update(snapshot.tobytes())
    return total.hexdigest()


def _run(settings: GyreSettings, steps: range, store: Location | None, online: OnlineSettings) -> Run:
    cells = settings.nodes - 1
    fitting = [n for n in range(2, cells) if cells % n == 0 and cells // n + 1 >= FEWEST_NODES]
    if unfit := [n for n in online.factors if n not in fitting]:
        remedy = f"Choose from: {', '.join(map(str, fitting))}." if fitting else "Use a larger basin."
        raise InputError(
            f"factors: {unfit[0]} does not divide the {cells} cells of the fine run into {FEWEST_NODES - 1} or more "
            f"whole coarse cells. {remedy}"
        )
    early = math.ceil(
        ((online.reference_from or 0) * DAY / settings.time_step - steps.start) / steps.step - 1e-9
    )
    kept = steps[max(early, 0) :: math.ceil(1 / settings.every - 1e-9)]  # at most daily
    if len(kept) < BLOCKS:
        raise InputError(
            f"The fine run has {len(kept)} snapshots to score against, a day or more apart, and intervals need "
            f"{BLOCKS}. Simulate more days{', or lower reference_from' * (early > 0)}."
        )
    return Run("fine", settings, kept, online.factors, min(len(kept), LONGEST_WINDOW), store=store)


def _differences(held: GyreSettings, asked: GyreSettings, ignored: tuple[str, ...]) -> list[str]:
    return [
        f"{name} is {value}, not {getattr(asked, name)}"
        for name, value in held
        if name not in ignored and value != getattr(asked, name)
    ]


def _digest(content: bytes) -> str:
    return hashlib.sha256(content).hexdigest()[:32]
