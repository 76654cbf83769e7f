"""A wind-driven double gyre in layered quasi-geostrophy. The diagnostics know it only by its store."""

import os
from collections.abc import Callable
from typing import Any

__all__ = ["simulate"]


def simulate(
    config: str | os.PathLike[str],
    out: str | os.PathLike[str],
    *,
    days: float | None = None,
    every: float | None = None,
    overwrite: bool = False,
    progress: bool = True,
    hyperviscosity: float | None = None,
    closure: str | os.PathLike[str] | Callable[..., Any] | None = None,
    coefficient: float | None = None,
    smagorinsky: float | None = None,
) -> None:
    """Run the gyre model and stream its snapshots to the Zarr store `out`.

    Repeating the call resumes a run that was stopped, and a larger `days` extends one.

    Parameters
    ----------
    config : str or path
        A preset, "demo" or "paper", or a YAML file. The arguments below replace its settings.
    days, every : float, optional
        The last day of the run, and the number of days between snapshots.
    overwrite : bool, optional
        Discard the simulation that `out` holds, and start again.
    hyperviscosity, smagorinsky : float, optional
        The constant biharmonic viscosity in m⁴/s, and the coefficient of biharmonic Smagorinsky friction.
    closure, coefficient : optional
        A closure's name, a file or your own function, and its coefficient, which is by default the published one.
    """
    from coarsegrain.models.qg.configuration import load_settings

    changes = {"hyperviscosity": hyperviscosity, "closure": closure, "coefficient": coefficient}
    settings = load_settings(config, days, every, smagorinsky=smagorinsky, **changes)

    from coarsegrain.models.qg.run import run

    run(settings, out, overwrite, progress)
