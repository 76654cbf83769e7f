"""Turn a face by quarter turns until its x axis points east, as far as it can, and its vectors with it.

On faces 7 to 12 of an LLC grid the model's U points south and its V east. Left so, the maps would lie on their
side, and the stresses M and N would have the other sign.
"""

from dataclasses import replace

import numpy as np

from coarsegrain.grid.flow import Flow
from coarsegrain.io.conventions.convention import Reading
from coarsegrain.io.detect.horizontal import geometry
from coarsegrain.io.detect.horizontal.positions import continuous
from coarsegrain.io.detect.land import with_origin
from coarsegrain.io.lazy.planes import rectilinear
from coarsegrain.io.lazy.views import viewed

_HEADINGS = ("east", "south", "west", "north")
_AGREED = 0.7  # the least mean of the x axis's unit vectors; about a pole it is near 0


def upright(flow: Flow, reading: Reading) -> Flow:
    turns = _quarter_turns(flow)
    if turns is None:
        reading.assume("No axis of the face points east throughout, so u and v stay along its axes.")
    if not turns:
        return flow
    flow = viewed(flow, flow.grid.topology.faces[0], turns)
    reading.assume(
        f"The face's x axis points {_HEADINGS[turns]}, so the face and its velocities are "
        "rotated so that u is eastward and v northward. The indices i and j of --region still refer to the files."
    )
    return with_origin(replace(flow, grid=replace(flow.grid, x=continuous(flow.grid.x))), cost=1)


def note_if_sideways(flow: Flow, reading: Reading) -> None:
    """Say so if a grid that is not turned, such as a face that was cut with xarray, does not point east."""
    grid = flow.grid
    if not grid.seams and not rectilinear(grid.x, grid.y) and (turns := _quarter_turns(flow)):
        reading.assume(
            f"The grid's x axis points {_HEADINGS[turns]}, so it lies {'upside down' if turns == 2 else 'sideways'}: "
            "u, v, M and N are along its own axes, not east and north. If it is a face of an LLC grid or a cubed "
            "sphere, give all the faces and choose it with --region face=N, which turns it upright."
        )


def _quarter_turns(flow: Flow) -> int | None:
    grid = flow.grid
    if not grid.spherical:
        return 0
    rows = np.unique(np.linspace(0, grid.shape[0] - 1, 9).astype(int)).tolist()
    x, y = (np.concatenate([plane[row : row + 1, :] for row in rows]) for plane in (grid.x, grid.y))
    with np.errstate(invalid="ignore"):
        angles = geometry.direction(x, y, True)
    mean = np.exp(1j * angles[np.isfinite(angles)]).mean()
    if not abs(mean) > _AGREED:
        return None
    angle = float(np.degrees(np.angle(mean)))
    return round(-angle / 90) % 4 if abs(angle) > 60 else 0  # NEMO's GYRE lies at 45°, and is not sideways
