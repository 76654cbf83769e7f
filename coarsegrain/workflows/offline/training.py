"""What `fields.zarr` adds for training a closure on a C-grid: the closure's inputs, and the masks and metrics."""

from collections.abc import Iterator
from functools import partial

import numpy as np

from coarsegrain.grid.flow import Array
from coarsegrain.grid.topology import Position
from coarsegrain.io.store import NewArray
from coarsegrain.physics.gradients import CoarseFlow
from coarsegrain.physics.schemes import Scheme

# For each stored name: the attribute of the Gradients, and what it is.
INPUTS = {
    "vorticity": ("zeta", "v_x - u_y"),
    "shear": ("shear", "u_y + v_x"),
    "stretch": ("stretch", "u_x - v_y"),
    "divergence": ("divergence", "u_x + v_y"),
}
_MASKS = {"wet": "cell", "wet_u": "west face", "wet_v": "south face", "wet_corner": "south-west corner"}
_METRICS = {
    "dx_u": ("wet_u", "m", "distance between the centres beside the west face"),
    "dy_u": ("wet_u", "m", "length of the west face"),
    "dx_v": ("wet_v", "m", "length of the south face"),
    "dy_v": ("wet_v", "m", "distance between the centres beside the south face"),
    "area_corner": ("wet_corner", "m2", "area around the south-west corner"),
    "coriolis": ("wet", "s-1", "Coriolis parameter; zero if it is not known"),
}


def inputs(coarse: CoarseFlow) -> Iterator[tuple[str, Array]]:
    for name, (attribute, _) in INPUTS.items():
        yield name, coarse.trim_halo(getattr(coarse.gradients, attribute))


def grid_arrays(scheme: Scheme, shape: tuple[int, ...], chunks: tuple[int, ...]) -> dict[str, NewArray]:
    """On (level, y, x), since each level has its own coast."""
    if not scheme.staggered:
        return {}
    dims = ("level", "y", "x")
    return {
        name: NewArray(dims, shape, chunks, "bool", {"long_name": f"whether the {point} is wet"})
        for name, point in _MASKS.items()
    } | {
        name: NewArray(dims, shape, chunks, attrs={"units": units, "long_name": what})
        for name, (_, units, what) in _METRICS.items()
    }


def grid_planes(coarse: CoarseFlow) -> dict[str, Array]:
    """The values of `grid_arrays` on one tile."""
    if coarse.grid is coarse.centres:
        return {}
    wet = coarse.grid.wet
    trim_halo = partial(coarse.trim_halo, mask=wet[Position.CENTRE])  # beside an open edge too
    masks = {name: trim_halo(wet[at]) == 1 for name, at in zip(_MASKS, Position, strict=True)}
    return masks | {
        name: np.where(masks[points], trim_halo(getattr(coarse.grid.metrics, name)), np.nan)
        for name, (points, *_) in _METRICS.items()
    }
