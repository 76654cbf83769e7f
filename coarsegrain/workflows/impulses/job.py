"""`coarsegrain impulses` as a job for the engine."""

import dataclasses
import itertools
from collections.abc import Mapping
from typing import Any

from coarsegrain.engine.job import Files, Outcome, Provenance, Saved, Task
from coarsegrain.models.qg.settings import DAY, SPIN_UP_DAYS
from coarsegrain.workflows.impulses import findings, results, tasks
from coarsegrain.workflows.impulses.experiment import Experiment

SECONDS_PER_NODE_AND_STEP = 1.3e-8


class Impulses(Experiment):
    command = "impulses"
    late_files = ()

    @property
    def provenance(self) -> Provenance:
        flow = self.simulation.flow
        labels, warnings = flow.times.labels, list(self.spread.warnings)
        if self.gyre.start == "rest" and self.gyre.wind_stress and flow.times.values[0] < SPIN_UP_DAYS:
            warnings.append(
                f"The simulation started from rest, and the mean includes {labels[0]}. The gyre takes about "
                f"{SPIN_UP_DAYS} days to spin up: leave those snapshots out with --time."
            )
        if closure := self.simulation.closure:
            warnings.append(
                f"The simulation ran with the closure {closure}, which the linearised model leaves out."
            )
        if self.gyre.smagorinsky:
            warnings.append(
                "The simulation ran with Smagorinsky friction, which the linearised model leaves out."
            )
        if self.asked.points == 1:
            warnings.append("One impulse gives no divergence. Use --points 2 or more.")
        mean = f"The mean flow is that of {len(labels)} snapshots, from {labels[0]} to {labels[-1]}."
        return dataclasses.replace(
            Provenance.from_flow(flow),
            settings={name: value for name, value in flow.settings.items() if name != "level"},
            assumptions=(mean, *self.spread.assumptions),
            warnings=tuple(warnings),
        )

    def plan(self, workers: int) -> list[Task]:
        gyre, places = self.gyre, list(itertools.product(range(self.asked.points), repeat=2))
        # The step is known only once the mean is; the simulation's own is near enough for a progress bar.
        steps = self.asked.duration * DAY / gyre.time_step
        seconds = SECONDS_PER_NODE_AND_STEP * steps * gyre.nodes**2 * len(gyre.layer_thickness)
        mean = Task("mean", tasks.average, seconds=1.0, keep=True)
        runs: list[tuple[str, Any, tuple[float, float], float]]
        runs = [(f"impulse-{j}-{i}", tasks.run_on_mean_flow, (j, i), seconds) for j, i in places]
        if self.asked.jet:
            runs += [(tasks.jet_key(*jet), tasks.run_on_jet, jet, seconds / 2) for jet in tasks.JETS]
        if self.asked.homogeneous:
            runs += [(f"uniform-{j}-{i}", tasks.run_on_uniform_flow, (j, i), seconds / 4) for j, i in places]
        responses = [Task(key, run, (mean, *args), cost, keep=True) for key, run, args, cost in runs]
        return [mean, *self.spread.plan(workers), *responses]

    def empty_stores(self) -> Files:
        return {}

    def finish(self, values: Mapping[str, Saved]) -> Outcome:
        groups = results.gather(self, values)
        has_no_jet = self.asked.jet and "jet" not in groups
        return Outcome(
            *results.stored(self, values, groups),
            assumptions=("The mean flow has no eastward jet, so the idealised jet is left out.",)
            * has_no_jet,
            warnings=tuple(findings.swamping(groups)),
            details={"findings": findings.against_the_paper(groups)},
        )
