"""The cost of a coarse step for each node, against one at 513², and what Smagorinsky friction and each closure add.

    python benchmarks/qg_closures.py

"Bare" has the coarse runs' hyperviscosity, and each is set against the same physics at 513².
Smagorinsky friction is set against the plainest step, which has only Laplacian viscosity.
Steps are timed in turn and in processor time, so that a change of load falls on all alike.
"""

import statistics
import sys
import time

from coarsegrain.models.qg.configuration import validated
from coarsegrain.models.qg.forcing import BUILT_IN
from coarsegrain.models.qg.initial import initial_gyre
from coarsegrain.models.qg.settings import GyreSettings

ROUNDS = 9
NODE_STEPS = 300_000  # in one timing
MOST_PER_NODE, MOST_WITH_CLOSURE = 1.5, 2.0
COARSE = {"spacing": 30e3, "viscosity": 0, "hyperviscosity": 5.4e10, "time_step": 5400}
COARSE["noise_table"] = [[(-1e-20, 2e-13), (0, 1e-13), (1e-20, 2e-13)]]


def nanoseconds_per_node(gyre):
    nodes = gyre.settings.nodes**2
    steps = max(3, NODE_STEPS // nodes)
    gyre.step()  # fills the cache
    start = time.process_time()
    for _ in range(steps):
        gyre.step()
    return (time.process_time() - start) / steps / nodes * 1e9


def main():
    cases = {}
    for nodes in (513, 65, 129):
        cases[nodes, "bare, Laplacian"] = GyreSettings(nodes=nodes, days=1)
        cases[nodes, "bare"] = GyreSettings(nodes=nodes, days=1, **COARSE)
        cases[nodes, "Smagorinsky friction"] = GyreSettings(nodes=nodes, days=1, smagorinsky=0.06)
        for name in BUILT_IN if nodes < 513 else ():
            cases[nodes, name] = validated(dict(COARSE, nodes=nodes, days=1, closure=name, coefficient=0.01))
    gyres = [initial_gyre(settings) for settings in cases.values()]
    rounds = [[nanoseconds_per_node(gyre) for gyre in gyres] for _ in range(ROUNDS + 1)][1:]
    costs = dict(zip(cases, map(statistics.median, zip(*rounds, strict=True)), strict=True))
    failed = False
    for (nodes, name), cost in costs.items():
        is_bare = name.startswith("bare")
        ratio = (
            cost
            / costs[(513, name) if is_bare else (nodes, "bare" if name in BUILT_IN else "bare, Laplacian")]
        )
        limit = MOST_PER_NODE if is_bare else MOST_WITH_CLOSURE
        failed |= ratio > limit
        print(f"{nodes:3d}² {name:20s} {cost:6.1f} ns a node   ratio {ratio:.2f} (limit {limit:g})")
    return int(failed)


if __name__ == "__main__":
    sys.exit(main())
