"""The cost of a step of the linearised gyre, footprint included, against a step of the full model.

    python benchmarks/linear_step.py

Both run on the `demo` gyre, in turn and in processor time. A mean flow at rest needs so few steps that the
footprint is sampled at every one, which is the dearest case.
"""

import statistics
import sys
import time

from coarsegrain.models.qg.configuration import load_settings
from coarsegrain.models.qg.initial import initial_gyre
from coarsegrain.models.qg.linear.impulse import SAMPLES, Impulse, MeanFlow, respond

ROUNDS = 3
DEMO_STEPS = 1440  # about what the mean flow of `demo` needs
LIMIT = 2


def main():
    gyre = initial_gyre(load_settings("demo", None, None))
    settings, mean = gyre.settings, MeanFlow.from_streamfunction(gyre.psi.copy(), gyre.basin)

    def full(steps):
        for _ in range(steps):
            gyre.step()

    def linear(steps):
        respond(settings, mean, Impulse(128, 128, 60e3, steps * settings.time_step), steps=steps)

    def milliseconds(work, steps):
        start = time.process_time()
        work(steps)
        return (time.process_time() - start) / steps * 1e3

    full(3), linear(SAMPLES)  # to compile
    cases = ((full, SAMPLES), (linear, DEMO_STEPS), (linear, SAMPLES))
    rounds = [[milliseconds(*case) for case in cases] for _ in range(ROUNDS)]
    step, usual, dearest = map(statistics.median, zip(*rounds, strict=True))
    print(f"full step at 257²                  {step:5.2f} ms")
    print(f"linear step, as on the demo gyre   {usual:5.2f} ms   ratio {usual / step:.2f} (limit {LIMIT})")
    print(
        f"linear step, sampled at each       {dearest:5.2f} ms   ratio {dearest / step:.2f} (limit {LIMIT})"
    )
    return int(max(usual, dearest) > LIMIT * step)


if __name__ == "__main__":
    sys.exit(main())
