"""A run as a chain of tasks: each takes it over a stretch of time, and the last gathers its statistics."""

import itertools
import math
from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple, Protocol

import numpy as np

from coarsegrain.engine.job import Saved, Task, Tick, Value
from coarsegrain.engine.plan import TASK_SECONDS
from coarsegrain.engine.reduction import total
from coarsegrain.errors import InputError
from coarsegrain.io.location import Location
from coarsegrain.io.store import zarr_store
from coarsegrain.models.qg.climate import statistics
from coarsegrain.models.qg.climate.statistics import BLOCKS, Arrays, Climate, Energetics, EnergySums, FlowSums
from coarsegrain.models.qg.initial import initial_gyre
from coarsegrain.models.qg.model import Gyre
from coarsegrain.models.qg.settings import GyreSettings
from coarsegrain.models.qg.stability import STEPS_BETWEEN_CHECKS, advance

# Rough costs, for cutting the work up: of one value of ψ, and of a step however small the grid.
STEP_SECONDS_PER_VALUE, READ_SECONDS_PER_VALUE, STEP_SECONDS = 1.2e-8, 4e-7, 6e-5


class Stretch(NamedTuple):
    member: int
    start: int  # it takes the steps after this one
    stop: int
    block: int | None  # None in the spin-up


@dataclass(frozen=True)
class Run:
    key: str
    settings: GyreSettings
    kept: range  # the steps after which it is sampled
    views: tuple[int, ...]  # it is seen on every n-th node, for each of these
    window: int  # snapshots in the spectrum by frequency
    members: int = 1
    store: Location | None = None  # where its snapshots already are

    @property
    def seconds_per_step(self) -> float:
        values = math.prod(self.settings.shape)
        if self.store:
            return READ_SECONDS_PER_VALUE * values / self.kept.step
        return (STEP_SECONDS + STEP_SECONDS_PER_VALUE * values) * (2 if self.settings.closure else 1)

    def stretches(self) -> Iterator[Stretch]:
        """Cut the run into tasks. The members' records are joined and cut into BLOCKS, which no stretch crosses."""
        count = len(self.kept)
        blocks = (np.arange(self.members * count) * BLOCKS // (self.members * count)).reshape(-1, count)
        begin = max(self.kept.start - self.kept.step, 0)
        for member, own in enumerate(blocks):
            ends: list[tuple[int | None, int]] = [(None, begin)] if begin and not self.store else []
            ends += [(int(own[at]), self.kept[at]) for at in np.flatnonzero(np.diff(own, append=BLOCKS))]
            start = begin if self.store else 0
            for block, stop in ends:
                pieces = min(math.ceil((stop - start) * self.seconds_per_step / TASK_SECONDS), stop - start)
                cuts = [start + (stop - start) * piece // pieces for piece in range(pieces + 1)]
                yield from (Stretch(member, *pair, block) for pair in itertools.pairwise(cuts))
                start = stop

    def seen_at(self, n: int) -> GyreSettings:
        nodes = (self.settings.nodes - 1) // n + 1
        return self.settings.model_copy(update={"nodes": nodes, "spacing": self.settings.spacing * n})


class Statistics(NamedTuple):
    climates: Mapping[int, Climate]  # by view
    energetics: Energetics

    def arrays(self) -> Arrays:
        parts: dict[str, Any] = {
            "own": self.energetics,
            **{f"n{n}": climate for n, climate in self.climates.items()},
        }
        return {
            f"{key}.{name}": values for key, part in parts.items() for name, values in part._asdict().items()
        }

    @classmethod
    def from_arrays(cls, arrays: Mapping[str, Any], views: Sequence[int]) -> "Statistics":
        return cls({n: Climate(**_part(arrays, f"n{n}")) for n in views}, Energetics(**_part(arrays, "own")))


class HasRuns(Protocol):
    @property
    def runs(self) -> Mapping[str, Run]: ...


def tasks(runs: Sequence[Run]) -> list[Task]:
    """The tasks of all runs and members, interleaved, since each chain of stretches keeps only one worker busy."""
    chains, gathers = [], []
    for run in runs:
        by_member = itertools.groupby(run.stretches(), lambda stretch: stretch.member)
        own = [_chain(run, stretches) for _, stretches in by_member]
        gathers.append(Task(run.key, gather, (run.key, list(itertools.chain(*own))), 0.3, keep=True))
        chains += own
    return [task for rank in itertools.zip_longest(*chains) for task in rank if task] + gathers


def _chain(run: Run, stretches: Iterable[Stretch]) -> list[Task]:
    chain: list[Task] = []
    for stretch in stretches:
        key = f"{run.key}-{stretch.member}-{stretch.stop}"
        seconds = (stretch.stop - stretch.start) * run.seconds_per_step
        if run.store:
            chain.append(Task(key, read, (run.key, stretch), seconds))
        else:
            state = chain[-1].part("state") if chain else None
            chain.append(Task(key, integrate, (run.key, stretch, state), seconds, separate=("state",)))
    return chain


class _Recorder:
    def __init__(self, run: Run, gyre: Gyre) -> None:
        self.flows = {n: FlowSums(run.seen_at(n), gyre.modes.stretching) for n in run.views}
        self.energy = EnergySums(run.settings)

    def sample(self, gyre: Gyre) -> None:
        for n, flow in self.flows.items():
            flow.add(gyre.psi[:, ::n, ::n])

    def value(self) -> Value:
        parts = {"own": self.energy.sums}
        for n, flow in self.flows.items():
            parts |= {f"n{n}": flow.sums, f"series{n}": flow.series()} if flow.sums else {}
        return {name: part for name, part in parts.items() if part}


def integrate(job: HasRuns, tick: Tick, key: str, stretch: Stretch, state: Saved | None) -> Value:
    """Continue from the state that the previous stretch left. That is empty if the run has blown up."""
    run, (member, start, stop, _) = job.runs[key], stretch
    if state is not None and not state:
        return {}
    gyre = initial_gyre(run.settings.model_copy(update={"seed": run.settings.seed + member}))
    if state:
        gyre.restore(dict(state))
    recorder, kept = _Recorder(run, gyre), run.kept
    # The budget is taken at another time of day each time: noise that is held for a day works as it ages.
    budgets = {step - at % kept.step for at, step in enumerate(kept) if start < step < stop + kept.step}
    pauses = {*budgets, *(step for step in kept if start < step <= stop), stop}
    for pause in sorted(step for step in pauses if start < step <= stop):
        fault = None
        while gyre.steps < pause and not fault:
            fault = advance(gyre, min(STEPS_BETWEEN_CHECKS, pause - gyre.steps))
            tick((gyre.steps - start) / (stop - start))
        if fault and run.views != (1,):
            raise InputError(f"The fine run failed. {fault}")
        if fault:
            return {"blew_up_day": run.settings.day(gyre.steps)}
        if pause in budgets:
            recorder.energy.add(gyre)
        if pause in kept:
            recorder.sample(gyre)
    return {**recorder.value(), "state": gyre.state()}


def read(job: HasRuns, tick: Tick, key: str, stretch: Stretch) -> Value:
    run = job.runs[key]
    gyre, stored = Gyre(run.settings), run.settings.kept_steps()
    recorder, snapshots = _Recorder(run, gyre), stored_psi(run.store)
    for step in run.kept:
        if stretch.start < step <= stretch.stop:
            tick((step - stretch.start) / (stretch.stop - stretch.start))
            gyre.psi[...] = snapshots[stored.index(step)]
            recorder.energy.add(gyre)
            recorder.sample(gyre)
    return recorder.value()


def stored_psi(store: Any) -> Any:
    import zarr

    return zarr.open_array(zarr_store(store / "psi"), mode="r")


def gather(job: HasRuns, tick: Tick, key: str, values: Sequence[Saved]) -> Value:
    """A run's statistics, from the value of each of its stretches."""
    run = job.runs[key]
    if days := [value["blew_up_day"] for value in values if "blew_up_day" in value]:
        return {"blew_up_day": min(days)}

    def parts(name: str, **match: int) -> Iterator[Arrays]:
        for stretch, value in zip(run.stretches(), values, strict=True):
            is_wanted = all(getattr(stretch, field) == wanted for field, wanted in match.items())
            if is_wanted and stretch.block is not None and name in value:
                yield dict(value[name])

    climates = {}
    for n in run.views:
        members = (
            np.concatenate([part["probes"] for part in parts(f"series{n}", member=member)])
            for member in range(run.members)
        )
        by_frequency = statistics.frequency_spectrum(
            members, run.window, run.kept.step * run.settings.time_step
        )
        blocks = [total(parts(f"n{n}", block=block)) for block in range(BLOCKS)]
        last_q = [part["last_q"] for part in parts(f"series{n}", member=0)][-1]
        climates[n] = statistics.climate(run.seen_at(n), blocks, last_q, by_frequency)
    return Statistics(climates, Energetics.from_sums(total(parts("own")))).arrays()


def outcome(run: Run, results: Mapping[str, Saved]) -> Statistics | float:
    """The run's statistics, or the day by which its first member blew up."""
    arrays = results[run.key]
    return (
        float(arrays["blew_up_day"]) if "blew_up_day" in arrays else Statistics.from_arrays(arrays, run.views)
    )


def _part(arrays: Mapping[str, Any], prefix: str) -> dict[str, Any]:
    return {name.partition(".")[2]: arrays[name] for name in arrays if name.startswith(f"{prefix}.")}
