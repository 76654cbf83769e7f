"""The limits on the time step, checked before a run and during it."""

import numpy as np

from coarsegrain.errors import InputError
from coarsegrain.models.qg.model import Gyre
from coarsegrain.models.qg.settings import DECAY_LIMIT, OSCILLATION_LIMIT, GyreSettings

# The fastest face may pass OSCILLATION_LIMIT for a while, since short waves leave it before they grow.
COURANT_LIMIT = 1.0
STEPS_BETWEEN_CHECKS = 50


def check_time_step(settings: GyreSettings) -> None:
    """Refuse a step that is unstable even for a fluid at rest."""
    friction = "viscosity, hyperviscosity" if settings.hyperviscosity else "viscosity"
    for cause, rate, limit in (
        (f"{friction} and bottom drag", settings.decay_rate, DECAY_LIMIT),
        ("the fastest Rossby wave", settings.rossby_frequency, OSCILLATION_LIMIT),
    ):
        if rate * settings.time_step > limit:
            raise InputError(
                f"A time_step of {settings.time_step:g} s is too long for {cause} to be stable. "
                f"Set it below {limit / rate:.4g} s."
            )


def courant_number(gyre: Gyre) -> float:
    """The most cells that the flow crosses in a step, along either axis. Not finite after a blow-up."""
    with np.errstate(invalid="ignore", over="ignore"):
        jump = np.max([np.abs(np.diff(gyre.psi, axis=axis)).max() for axis in (1, 2)])
        return float(jump * gyre.settings.time_step / gyre.settings.spacing**2)


def instability(gyre: Gyre) -> str | None:
    """A message that says why the run cannot continue and what to change, or None if it is stable."""
    settings, courant = gyre.settings, courant_number(gyre)
    if courant <= COURANT_LIMIT:
        return None
    day, step = settings.day(gyre.steps), settings.time_step
    if not courant < 10 * COURANT_LIMIT:
        cause = f": a time_step of {step:g} s is too long for it. Shorten time_step, or raise viscosity."
        if closure := settings.closure:
            remedy = "Reduce the coefficient, raise hyperviscosity, or shorten time_step."
            cause = f", under {closure.name} at {settings.coefficient:g}. {remedy}"
        return f"The flow blew up by day {day:g}{cause}"
    speed = courant * settings.spacing / step
    return (
        f"A time_step of {step:g} s is too long for the flow on day {day:g}: at {speed:.3g} m/s, its Courant "
        f"number is {courant:.2f}. Set time_step below {step * OSCILLATION_LIMIT / courant:.0f} s."
    )


def advance(gyre: Gyre, steps: int) -> str | None:
    """Take some steps, and give the `instability` after them."""
    with np.errstate(all="ignore"):  # a closure overflows as the flow blows up
        for _ in range(steps):
            gyre.step()
    return instability(gyre)
