"""Print the seconds that the pass over the fine data takes on one worker and on two, in turn, nine times."""

import sys
import tempfile
import time

import coarsegrain
from coarsegrain.engine.progress import Progress
from coarsegrain.engine.schedule import Schedule
from coarsegrain.engine.schedulers.threads import ThreadScheduler
from coarsegrain.engine.workspace import Workspace
from coarsegrain.io.location import Location
from coarsegrain.settings.offline import DiagnosisSettings
from coarsegrain.workflows.offline.job import Diagnosis


def seconds(workers, **settings):
    job = Diagnosis(coarsegrain.open(sys.argv[1], viscosity=100, **settings), DiagnosisSettings())
    tasks = [task for task in job.plan(workers) if task.key.startswith("pass-")]
    with tempfile.TemporaryDirectory(dir=sys.argv[2]) as folder:
        workspace = Workspace(Location.of(folder))
        workspace.write(job.empty_stores())
        start = time.perf_counter()
        ThreadScheduler(workers).execute(job, workspace, Schedule(tasks), Progress(tasks, tasks, False))
        return time.perf_counter() - start


seconds(1, time="0:8")  # loads the kernels
for _ in range(9):
    print(seconds(1), seconds(2))
