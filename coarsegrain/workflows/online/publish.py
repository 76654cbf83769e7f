"""Make the statistics of a preset that the package holds, from the store of its simulation.

python -m coarsegrain.workflows.online.publish STORE FACTORS FILE.npz
"""

import sys
import tempfile
from types import SimpleNamespace

from coarsegrain.engine.workspace import Workspace
from coarsegrain.io.location import Location
from coarsegrain.models.qg.climate import shipped
from coarsegrain.settings.online import OnlineSettings
from coarsegrain.workflows.online import reference, runs


def publish(store: str, factors: str, path: str) -> None:
    fine = reference.find(store, {}, OnlineSettings.parse({"reference": store, "factors": factors}))
    run = fine.run
    with tempfile.TemporaryDirectory() as folder:
        workspace = Workspace(Location.of(folder))
        for task in runs.tasks([run]):
            workspace.perform(
                SimpleNamespace(runs={run.key: run}), workspace.with_inputs(task), lambda _: None
            )
        statistics = fine.statistics({run.key: workspace.value(run.key)})
    count = run.settings.kept_steps().index(run.kept[-1]) + 1
    record = {"configuration": run.settings.model_dump(mode="json"), "count": count, "factors": run.views}
    shipped.write(path, record, statistics.arrays())


if __name__ == "__main__":
    if len(sys.argv) != 4 or not sys.argv[3].endswith(".npz"):
        sys.exit("Usage: python -m coarsegrain.workflows.online.publish STORE FACTORS FILE.npz")
    publish(*sys.argv[1:])
