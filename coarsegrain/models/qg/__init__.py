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

    `config` is a preset, "demo" or "paper", or a YAML file. `days` is the last day and `every` the days
    between snapshots. The same call resumes a run that was stopped, and a larger `days` extends one.
    `overwrite` discards the simulation that `out` holds and starts again.

    `hyperviscosity`, `smagorinsky`, `closure` and `coefficient` replace those of `config`. A closure is a name, a
    network's file or your own function. Without a coefficient it has its published one.
    """
    from coarsegrain.models.qg.configuration import load_settings

    changes = {"hyperviscosity": hyperviscosity, "closure": closure, "coefficient": coefficient}
    settings = load_settings(config, days, every, smagorinsky=smagorinsky, **changes)

    from coarsegrain.models.qg.run import run

    run(settings, out, overwrite, progress)
