"""`coarsegrain online` as a job for the engine."""

import os
from collections.abc import Mapping
from typing import Any

from coarsegrain.engine.job import Files, Outcome, Provenance, Saved, Task
from coarsegrain.errors import InputError
from coarsegrain.models.qg.climate.statistics import BLOCKS
from coarsegrain.models.qg.configuration import preset_named, read_config
from coarsegrain.models.qg.settings import SPIN_UP_DAYS, YEAR
from coarsegrain.settings.commands import COMMANDS
from coarsegrain.settings.online import OnlineSettings
from coarsegrain.workflows.online import groups, reference, runs, table
from coarsegrain.workflows.online.cases import Cases

MOST_CORE_HOURS = 2000


def read_experiment(config: str | os.PathLike[str]) -> tuple[dict[str, Any], dict[str, Any]]:
    """A preset, a YAML file or a simulation's store, as the fine gyre's settings and the command's."""
    name = os.fspath(config)
    path = os.path.expanduser(name)
    if not preset_named(name) and ("://" in name or os.path.isdir(path) or name.endswith(".zarr")):
        return {}, {"reference": name}
    names = COMMANDS["online"].names
    values = read_config(name, names)
    own = {key: values.pop(key) for key in names if key in values}
    for key in ("out", "offline", "reference"):
        if isinstance(own.get(key), str) and "://" not in own[key]:
            own[key] = os.path.join(os.path.dirname(path), os.path.expanduser(own[key]))
    return values, own


class Online:
    command = "online"
    late_files = ("online.csv", "online.zarr")

    def __init__(self, config: str | os.PathLike[str], online: OnlineSettings) -> None:
        gyre, _ = read_experiment(config)
        self.reference = reference.find(os.fspath(config), gyre, online)
        chosen = Cases(online, self.reference, gyre)
        self.cases, self.fits = chosen.cases, chosen.fits
        fine = [] if self.reference.preset else [self.reference.run]
        self.runs = {run.key: run for run in (*fine, *(case.run for case in self.cases))}
        hours = sum(run.members * run.kept[-1] * run.seconds_per_step for run in self.runs.values()) / 3600
        if hours > MOST_CORE_HOURS:
            raise InputError(
                f"The work, at about {hours:,.0f} core-hours, is too large. The limit is {MOST_CORE_HOURS}. "
                "Ask for fewer years, members or cases at once."
            )
        offline = chosen.offline
        self.offline_name = offline.name if offline else ""
        closures = [case.run.settings.closure for case in self.cases]
        self.settings: Mapping[str, Any] = online.as_json(("closure", "offline", "reference")) | {
            "closure": list(dict.fromkeys(closure.identity for closure in closures if closure)),
            "offline": offline and f"{offline.name}#{offline.work[:12]}",
            **chosen.gyre,
        }
        self.provenance = Provenance(
            self.reference.name,
            self.reference.fingerprint,
            "quasi-geostrophic gyre",
            assumptions=(self.reference.description, *chosen.assumptions),
            warnings=tuple(dict.fromkeys((*self._cautions(online), *chosen.warnings))),
        )

    def _cautions(self, online: OnlineSettings) -> list[str]:
        fine, (first, _) = self.reference.run, self.reference.days
        records = {
            "the reference": self.reference.years,
            "each case": online.members * len(self.cases[0].run.kept) * self.reference.interval / YEAR,
        }
        cautions = [
            f"The record of {what} is {years:.2g} years, so its {BLOCKS} blocks are shorter than a year. The flow "
            "stays correlated for longer than that, so the intervals are too narrow and the verdicts may be wrong."
            for what, years in records.items()
            if years < BLOCKS
        ]
        if fine.settings.start == "rest" and first < SPIN_UP_DAYS:
            cautions.append(
                f"The reference began at rest and is used from day {first:g}, when it may still be spinning up. "
                "Set reference_from to a later day."
            )
        if online.spin_up * YEAR < SPIN_UP_DAYS:
            cautions.append(
                f"After {online.spin_up:g} years from rest, the coarse runs may still be spinning up."
            )
        return cautions

    def plan(self, workers: int) -> list[Task]:
        return runs.tasks(list(self.runs.values()))

    def empty_stores(self) -> Files:
        return {}

    def finish(self, results: Mapping[str, Saved]) -> Outcome:
        fine = self.reference.statistics(results)
        outcomes = [runs.outcome(case.run, results) for case in self.cases]
        rows = table.rows(self.cases, outcomes, fine, self.reference.years)
        made = {"": groups.scores(rows, self.reference, self.cases[0].run)}
        made |= groups.figures(self.cases, outcomes, fine, self.reference)
        if self.fits:
            made["offline"] = groups.offline(self.fits, self.offline_name)
        files: Files = {"online.csv": table.as_csv(rows), "online.zarr": made}
        return Outcome(files, warnings=tuple(table.cautions(rows, self.cases[0].run.members)))
