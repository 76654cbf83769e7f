"""The cost of a step of the gyre model at 513², against SciPy's sine transform of three layers and back.

    python benchmarks/qg_step.py

The step uses one core. The two are timed in turn, so that a change of load falls on both.
"""

import os
import statistics
import sys
import time

import numpy as np
import scipy.fft

from coarsegrain.models.qg.configuration import load_settings
from coarsegrain.models.qg.initial import initial_gyre

ROUNDS = 15
CALLS = 10


def milliseconds(work):
    start = time.perf_counter()
    for _ in range(CALLS):
        work()
    return (time.perf_counter() - start) / CALLS * 1e3


def main():
    gyre = initial_gyre(load_settings("paper", None, None))
    inner = np.ascontiguousarray(gyre.psi[:, 1:-1, 1:-1])
    cores = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count()

    def transforms(workers):
        options = {"type": 1, "axes": (1, 2), "workers": workers}
        return lambda: scipy.fft.idstn(scipy.fft.dstn(inner, **options), **options)

    tasks = [gyre.step, transforms(1), transforms(cores)]
    rounds = [[milliseconds(task) for task in tasks] for _ in range(ROUNDS + 1)][1:]  # the first compiles
    step, same_core, all_cores = map(statistics.median, zip(*rounds, strict=True))
    print(f"step at 513², one core        {step:6.1f} ms")
    print(f"dstn + idstn, one core        {same_core:6.1f} ms   ratio {step / same_core:.2f} (limit 1)")
    print(f"dstn + idstn, {cores:3d} cores       {all_cores:6.1f} ms   ratio {step / all_cores:.2f}")
    return int(step > same_core)


if __name__ == "__main__":
    sys.exit(main())
