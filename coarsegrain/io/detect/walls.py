"""What the files say about walls: edge faces that a model leaves missing, and a mask that cuts through the flow."""

from dataclasses import dataclass, replace

import numpy as np

from coarsegrain.grid.flow import Array, Flow
from coarsegrain.grid.walls import moving_outside, sample_velocity
from coarsegrain.grid.window import read_mask
from coarsegrain.io.conventions.realistic import MOM6, NEMO
from coarsegrain.io.detect.horizontal.indexing import SIDES, Indexing
from coarsegrain.io.lazy.fields import Derived
from coarsegrain.io.lazy.masks import CombinedMask, StoredMask, VelocityMask
from coarsegrain.io.lazy.planes import neighbours, sample

_SLOWING = 0.85  # the flow across the faces next to a wall is under this share of that across the next ones
_SHORTEST = 30  # cells; a shorter stretch of water along an edge may be a bay


@dataclass(frozen=True, eq=False)
class _Walled(Derived):
    """A velocity that is zero on these of the `size` lines of faces along an axis."""

    axis: int
    size: int
    walls: tuple[int, ...]

    def read(self, times: Array, levels: Array, rows: slice, columns: slice) -> Array:
        values = np.array(self.source.read(times, levels, rows, columns))
        is_wall = np.isin(np.arange(self.size)[(rows, columns)[self.axis]], self.walls)
        np.moveaxis(values, self.axis - 2, 0)[is_wall] = 0
        return values


def with_boundaries(flow: Flow, indexing: Indexing, ocean: CombinedMask) -> Flow:
    """The flow with zeros on the walls that its files leave missing, and with `mask_cuts_flow` set."""
    flow = replace(flow, mask_cuts_flow=_cuts_flow(flow, indexing, ocean))
    for axis in (0, 1) if flow.stagger == "C" and not flow.grid.seams else ():
        if not flow.grid.periodic[axis] and flow.grid.shape[axis] > 5:
            if indexing.reading.follows(MOM6):
                flow = _with_walls(flow, indexing, axis)
            elif indexing.reading.follows(NEMO):
                flow = _with_open_boundaries(flow, indexing, axis)
    return flow


def _near_edge(flow: Flow, axis: int, end: int) -> tuple[Array, Array]:
    """The three outermost lines of the top level, from the edge inward: the mask, and the velocity across them."""
    part, whole = slice(-3, None) if end else slice(3), flow.grid.topology.faces[0]
    strip = whole.part(slice(None), part) if axis else whole.part(part)
    top = flow.levels.top
    planes = read_mask(flow, top, strip), sample_velocity(flow, "vu"[axis], top, strip)
    wet, faces = (np.moveaxis(plane, axis - 2, 0)[:: 1 + 2 * end] for plane in planes)
    return wet, faces


def _slowing(faces: Array) -> float:
    """The speed across the first of two lines of faces, over that across the second."""
    return float(np.sqrt(np.nansum(faces[0] ** 2) / max(np.nansum(faces[1] ** 2), 1e-30)))


def _with_open_boundaries(flow: Flow, indexing: Indexing, axis: int) -> Flow:
    """NEMO closes its outermost cells even on an open boundary. The flow there does not slow as it would at a wall."""
    for end in (0, -1):
        wet, faces = _near_edge(flow, axis, end)
        along = wet[1] & wet[2]
        if not wet[0].any() and along.sum() >= _SHORTEST and _slowing(faces[2:, :, along]) > 1:
            flow = replace(flow, open_rims=(*flow.open_rims, (axis, end)))
    if sides := [SIDES[axis][end] for at, end in flow.open_rims if at == axis]:
        indexing.reading.assume(
            f"The flow does not slow toward the masked row on the {' and '.join(sides)} edge, so that edge is "
            "assumed to be an open boundary, and the cells beside it get no results."
        )
    return flow


def _with_walls(flow: Flow, indexing: Indexing, axis: int) -> Flow:
    """MOM6 writes a closed face as missing. Without symmetric memory it leaves out the west and south ones."""
    name, stored = "vu"[axis], indexing.picks(indexing.faces[axis], axis, True)
    if stored is None:
        return flow
    missing, slows = {}, {}
    for end in (0, -1):
        wet, faces = _near_edge(flow, axis, end)
        faces = faces[..., wet[0] & wet[1]]
        missing[end] = np.isnan(faces[0]).all() and np.isfinite(faces[1]).any()
        slows[end] = _slowing(faces[1:]) < _SLOWING
    walls = [end for end in missing if missing[end] and stored[end] >= 0]
    walls += [end for end in missing if walls and missing[end] and stored[end] < 0 and slows[end]]
    if not walls:
        return flow
    sides = " and ".join(SIDES[axis][end] for end in sorted(walls, reverse=True))
    indexing.reading.assume(f"The faces on the {sides} edge have no values, and are assumed to be walls.")
    size = flow.grid.shape[axis] + 1
    field = _Walled(flow.fields[name], axis, size, tuple(end % size for end in walls))
    return flow.with_fields(**{name: field})


def _cuts_flow(flow: Flow, indexing: Indexing, ocean: CombinedMask) -> bool:
    """True if water may move through masked cells. A mask that follows from the velocities never has any."""
    reading = indexing.reading
    if not any(isinstance(part, StoredMask) for part in ocean.masks):
        return False
    if not reading.settings.mask:
        # A vanished layer and a ghost cell keep a velocity, though no water moves there.
        parts = getattr(flow.mask, "masks", (None,))
        is_plain = all(isinstance(part, StoredMask | VelocityMask) for part in parts)
        if not is_plain or tuple(map(len, ocean.inside)) != ocean.shape:
            return False
    level, face = flow.levels.chosen[0], flow.grid.topology.faces[0]
    window = face.part(*sample(face.shape, 1500))
    wet = read_mask(flow, level, window)
    # Water that moves only through the first cells of land is a river, or a coast that subsampling has shifted.
    inland = ~wet & (neighbours(wet) == 0)
    if not inland.any() or not (inland & moving_outside(flow, level, window, wet)).any():
        return bool(reading.settings.mask)  # the user's mask may cut through the flow elsewhere
    reading.assume(
        f"Water moves through cells that '{reading.used['mask'][0].name}' masks. There, the mask's boundary is "
        "treated as an open edge rather than a coast, so the cells beside it get no results."
    )
    return True
