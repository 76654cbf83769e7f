"""A scheme on one window of arrays, with no run around it."""

import numpy as np
from flows import random_streamfunction

from coarsegrain.physics.filters.boxes import Boxes
from coarsegrain.physics.operators.centred import CentredGrid
from coarsegrain.physics.schemes import SCHEMES, Options
from coarsegrain.physics.snapshot import FineWindow, Snapshot
from coarsegrain.workflows.offline.setup.coarsening import Coarsening


def islands(shape, seed=0, land=0.15):
    height = random_streamfunction(shape, 1, seed + 1, scale=6.0)[0]
    return height > np.quantile(height, land)


def coarse_flow(scheme, n, fields, wet, dx=1e4, dy=1.5e4, viscosity=0.0, **options):
    dx, dy = (np.broadcast_to(width, wet.shape).copy() for width in (dx, dy))
    fine = FineWindow(CentredGrid(dx, dy, dx * dy, np.full(wet.shape, 1e-5)), wet, "C")
    rows, columns = (size // n for size in wet.shape)
    boxes = Boxes(n, (0, 0), (rows, columns), np.s_[0:rows, 0:columns])
    coarsener = SCHEMES[scheme]([n], Options(viscosity, **options)).bind(fine, {n: boxes})
    with np.errstate(invalid="ignore", divide="ignore"):
        ((_, coarse),) = coarsener.coarsen(Snapshot(fine, fields))
    return coarse


def coarse_fields(scheme, n, fields, wet, dx=1e4, closures=(), **options):
    """Every series, under its name in `fields.zarr`."""
    coarse = coarse_flow(scheme, n, fields, wet, dx, **options)
    chosen = SCHEMES[scheme]([n], Options(0.0, tracers=options.get("tracers", ())))
    with np.errstate(invalid="ignore", divide="ignore"):
        return dict(Coarsening(chosen, {}, closures).series(coarse))
