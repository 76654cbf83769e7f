"""A row of scores and verdicts for each case, and the warnings that go with them."""

import math
from collections.abc import Callable, Iterator, Sequence
from functools import cache
from itertools import product
from typing import Any, NamedTuple

import numpy as np

from coarsegrain.models.qg.climate.scores import scores, yardsticks
from coarsegrain.models.qg.climate.statistics import BLOCKS
from coarsegrain.models.qg.settings import SPIN_UP_DAYS, YEAR
from coarsegrain.workflows.offline.spreadsheet import rows_as_csv
from coarsegrain.workflows.online.cases import Case, describe_friction
from coarsegrain.workflows.online.runs import Run, Statistics

BLEW_UP = "blew up"
LEAST_GAIN = 0.005  # a smaller gain or loss is printed as zero
Row = dict[str, Any]


class Verdict(NamedTuple):
    subject: str
    gain: str  # the score that is positive for a run that is nearer the fine one than the control is
    error: Callable[[Row], float]  # the tuned control is the one with least


VERDICTS = {
    "verdict": Verdict("the mean flow", "similarity_mean_error", lambda row: row["mean_error"]),
    "energy_verdict": Verdict("the eddy energy", "eke_gain", lambda row: abs(np.log(row["eke_ratio"]))),
}


def rows(
    cases: Sequence[Case], outcomes: Sequence[Statistics | float], fine: Statistics, reference_years: float
) -> list[Row]:
    """Each case is scored against the control with its friction, and against the best control at its factor."""
    climates = [one.climates[1] if isinstance(one, Statistics) else None for one in outcomes]

    @cache
    def against(at: int, control: int) -> Row:
        truth = fine.climates[cases[at].factor]
        found = scores(climates[at] or truth, climates[control], truth, cases[at].run.settings)
        return found if climates[at] else {name: np.nan * value for name, value in found.items()}

    controls, made = [at for at, case in enumerate(cases) if case.closure == "none"], []
    for at, (case, outcome) in enumerate(zip(cases, outcomes, strict=True)):
        settings = case.run.settings
        if at in controls:
            own, beside = at, yardsticks(climates[at], fine.climates[case.factor], settings)
            ended = (one for one in controls if cases[one].factor == case.factor and climates[one])
            rivals = {one: against(one, one) for one in ended}
        row: Row = {
            "closure": case.closure,
            "coefficient": settings.coefficient,
            "factor": case.factor,
            "spacing": settings.spacing,
            "origin": case.origin,
            "verdict": "",
            "blew_up_day": math.nan if climates[at] else outcome,
            **against(at, own),
            **beside,
            **case.friction,
        }
        for name, (_, gain, error) in VERDICTS.items():
            tuned = against(at, min(rivals, key=lambda one: error(rivals[one]), default=own))
            row |= {f"{gain}_tuned{end}": tuned[gain + end] for end in ("", "_low", "_high")}
            row[name], row[f"{name}_note"] = "" if climates[at] else BLEW_UP, ""
            if climates[at] and climates[own] and settings.closure:
                row[name], row[f"{name}_note"] = verdict(row, gain, weak_evidence(case.run, reference_years))
        made.append(row)
    return made


def verdict(row: Row, gain: str, weakness: str) -> tuple[str, str]:
    """The verdict, and the reason if a clear gain over the run's own control is still not called better."""
    if row[f"{gain}_high"] < 0 and row[gain] <= -LEAST_GAIN:
        return "worse", ""
    if not _is_clear(row, gain):
        return "undecided", ""
    note = weakness if _is_clear(row, f"{gain}_tuned") else "friction alone does as well"
    return "undecided" if note else "better", note


def _is_clear(row: Row, gain: str) -> bool:
    return bool(row[f"{gain}_low"] > 0 and row[gain] >= LEAST_GAIN)


def weak_evidence(run: Run, reference_years: float) -> str:
    """Why the intervals of this run are too narrow to show a gain, if they are."""
    years = run.settings.day(len(run.kept) * run.kept.step) / YEAR
    if run.members == 1:
        return "only one member"
    if years < 1 or run.members * years < BLOCKS or run.settings.days < SPIN_UP_DAYS:
        return "the runs are too short"
    return "the reference is too short" if reference_years < 1 else ""


def cautions(table: Sequence[Row], members: int) -> Iterator[str]:
    """Why a verdict is missing or may not hold, and where friction does a closure's job."""
    controls = [row for row in table if row["closure"] == "none"]
    for row in controls:
        if row["verdict"] == BLEW_UP:
            yield (
                f"The control run blew up at factor {row['factor']} with {describe_friction(row)}, so no run with that "
                "friction has a similarity or a verdict. Raise coarse_hyperviscosity, or shorten coarse_time_step."
            )
    factors = dict.fromkeys(row["factor"] for row in table)
    for factor, (subject, gain, error) in product(factors, VERDICTS.values()):
        ended = [row for row in table if row["factor"] == factor and row["verdict"] != BLEW_UP]
        rivals = [row for row in ended if row["closure"] == "none"]
        closed = [row for row in ended if row["closure"] != "none"]
        if len(rivals) > 1 and closed and not any(_is_clear(row, f"{gain}_tuned") for row in closed):
            yield (
                f"At factor {factor}, changing the friction alone does as well for {subject} as any closure: none "
                f"clearly beats the control run with {describe_friction(min(rivals, key=error))}."
            )
    said = {row[name + end] for row in table for name in VERDICTS for end in ("", "_note")}
    if "better" in said and len(controls) == len(factors):
        yield (
            "The control run was made with only one friction, and another might do as well as the closure. To find "
            "out, give several values, such as --coarse-viscosity 0,100,200."
        )
    if members == 1 and said & {"worse", "only one member"}:
        yield (
            "Each case is one run, so its interval omits the gyre's slowest variability. No closure is called better "
            f"on that evidence, and 'worse' may be due to chance. For firm verdicts, set members to {BLOCKS}."
        )


def as_csv(table: Sequence[Row]) -> bytes:
    """The table as `online.csv`, without the scores by layer. Missing values are left empty."""
    names = [name for name in table[0] if "_by_layer" not in name]
    return rows_as_csv({name: np.asarray(row[name]).item() for name in names} for row in table)
