"""What the files say about walls: edge faces that a model leaves missing, and a mask that cuts through the flow."""

from dataclasses import dataclass, replace

import numpy as np

from coarsegrain.grid.flow import Array, Flow
from coarsegrain.grid.walls import moving_outside, sample_velocity
from coarsegrain.grid.window import read_mask
from coarsegrain.io.conventions.realistic import MOM6
from coarsegrain.io.detect.horizontal.indexing import Indexing
from coarsegrain.io.lazy.fields import Derived
from coarsegrain.io.lazy.masks import CombinedMask, StoredMask, VelocityMask
from coarsegrain.io.lazy.planes import sample

_SLOWING = 0.85  # the flow across the faces next to a wall is under this share of that across the next ones
_SIDES = (("south", "north"), ("west", "east"))


@dataclass(frozen=True, eq=False)
class _Walled(Derived):
    """A velocity that is zero on these of the `size` faces along an axis."""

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
    if indexing.reading.convention is MOM6 and flow.stagger == "C" and not flow.grid.seams:
        for axis in (axis for axis in (0, 1) if not flow.grid.topology.periodic[axis]):
            flow = _with_walls(flow, indexing, axis)
    return replace(flow, mask_cuts_flow=_cuts_flow(flow, indexing, ocean))


def _with_walls(flow: Flow, indexing: Indexing, axis: int) -> Flow:
    """MOM6 writes a closed face as missing. Without symmetric memory it leaves out the west and south ones."""
    name, level, whole = "vu"[axis], flow.levels.top, flow.grid.topology.faces[0]
    field, stored = flow.fields[name], indexing.picks(indexing.faces[axis], axis, True)
    if len(whole.axes[axis]) < 4 or stored is None:
        return flow
    missing, slows = {}, {}
    for end, part in ((0, slice(2)), (-1, slice(-2, None))):
        line = whole.part(slice(None), part) if axis else whole.part(part)
        wet = read_mask(flow, level, line).all(axis=axis)
        if wet.any():
            faces = np.moveaxis(sample_velocity(flow, name, level, line), axis + 1, 0)[:: 1 + 2 * end, :, wet]
            missing[end] = np.isnan(faces[0]).all() and np.isfinite(faces[1]).any()
            slows[end] = np.nansum(faces[1] ** 2) < _SLOWING**2 * np.nansum(faces[2] ** 2)
    walls = [end for end in missing if missing[end] and stored[end] >= 0]
    walls += [end for end in missing if walls and missing[end] and stored[end] < 0 and slows[end]]
    if not walls:
        return flow
    sides = " and ".join(_SIDES[axis][end] for end in sorted(walls, reverse=True))
    indexing.reading.assume(f"The faces on the {sides} edge hold no values, and are taken to be walls.")
    size = flow.grid.shape[axis] + 1
    return replace(
        flow, fields={**flow.fields, name: _Walled(field, axis, size, tuple(at % size for at in walls))}
    )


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
    wide = np.pad(wet, 1)
    inland = ~(wet | wide[:-2, 1:-1] | wide[2:, 1:-1] | wide[1:-1, :-2] | wide[1:-1, 2:])
    if not inland.any() or not (inland & moving_outside(flow, level, window, wet)).any():
        return bool(reading.settings.mask)  # the user's mask may cut through the flow elsewhere
    reading.assume(
        f"Water moves through cells that '{reading.used['mask'][0].name}' masks. There the mask's rim is an open "
        "edge and not a coast, so the cells beside it have no values."
    )
    return True
