"""A small job for testing the engine. As a script, it runs in a process that a test can kill."""

import json
import os
import signal
import sys
import time
from dataclasses import dataclass, field

import numpy as np

from coarsegrain.engine.job import Chunks, Outcome, Provenance, Task
from coarsegrain.engine.run import run_job
from coarsegrain.io.location import Location
from coarsegrain.io.store import Group, NewArray

STORES = ("maps.zarr", "scaling.zarr")


def open_group(place, mode):
    import zarr

    return zarr.open_group(place.url, mode=mode, storage_options=dict(place.storage_options) or None)


def part(job, tick, index):
    job.note(f"part-{index}")
    if job.hook:
        job.hook(index)
    if index == job.kill_worker_at and not os.path.exists(f"{job.log}.killed"):
        open(f"{job.log}.killed", "w").close()
        os.kill(os.getpid(), signal.SIGKILL)
    while index >= job.stall_at:
        tick(0.5)
        time.sleep(0.01)
    return {"value": float(job.formula(index) * job.scale)}


def gather(job, tick, parts):
    job.note("gather")
    for store in STORES:
        yield Chunks(f"{store}/group/values", (0,), np.array([part["value"] for part in parts]))


@dataclass
class Toy:
    parts: int = 4
    scale: int = 1
    fingerprint: str = "first"
    log: str = ""
    stall_at: int = 10**9
    kill_worker_at: int = -1
    hook: object = None
    formula: object = field(default=abs)
    command: str = "run"
    late_files = ("scaling.csv",)

    @property
    def provenance(self):
        return Provenance("toy", self.fingerprint, "toy", {"sources": ["toy"]}, ("Assumed.",))

    @property
    def settings(self):
        return {"parts": self.parts, "scale": self.scale}

    def note(self, text):
        if self.log:
            with open(self.log, "a") as file:
                file.write(text + "\n")

    def plan(self, workers):
        tasks = [Task(f"part-{index}", part, (index,)) for index in range(self.parts)]
        return [*tasks, Task("gather", gather, (tasks,))]

    def empty_stores(self):
        empty = NewArray(("x",), (self.parts,), (-(-self.parts // 2),))
        return {store: {"group": Group({"values": empty})} for store in STORES}

    def finish(self, results):
        files = {"scaling.csv": f"scale\n{self.scale}\n".encode()}
        return Outcome(files, warnings=("Warned.",), details={"answer": np.int64(42)})


def render(folder, record):
    return {"report.html": f"scale {record['settings']['scale']}".encode(), "figures/one.png": b"png"}


def values(out, store="maps.zarr"):
    return open_group(Location.of(out) / store, "r")["group/values"][:].tolist()


if __name__ == "__main__":
    import toy_job

    out, job, options = json.loads(sys.argv[1])
    run_job(toy_job.Toy(**job), Location.of(out), render=render, **options)
