"""One tile of one level: its grid, its snapshots at cell centres, and integrals over the cells that it owns."""

from collections.abc import Mapping
from functools import cached_property

import numpy as np

from coarsegrain.engine.tiles import Tile
from coarsegrain.grid.flow import Array, Flow, Plane
from coarsegrain.grid.walls import read_sea
from coarsegrain.grid.window import read_field, read_mask, read_plane
from coarsegrain.physics.eddy.geometry import Maps
from coarsegrain.physics.operators.centred import CentredGrid
from coarsegrain.physics.snapshot import to_centres
from coarsegrain.workflows.eddies.inputs import Inputs


class LevelTile:
    """Arrays cover the tile's window, halo included; `own` cuts them to the cells that the tile owns."""

    def __init__(self, flow: Flow, level: int, tile: Tile) -> None:
        self.flow, self.level, self.tile = flow, level, tile
        self.window, self.shape, self.own = tile.window, tile.window.shape, tile.owned[1].within(tile.window)

    @cached_property
    def wet(self) -> Array:
        return read_mask(self.flow, self.level, self.window)

    @cached_property
    def sea(self) -> Array:
        """The wet cells, and the masked ones that water moves through. No face between two of them is a wall."""
        return read_sea(self.flow, self.level, self.window, self.wet)

    @cached_property
    def grid(self) -> CentredGrid:
        grid = self.flow.grid
        return CentredGrid(self.plane(grid.dx), self.plane(grid.dy), self.plane(grid.area))

    @cached_property
    def area(self) -> Array:
        """Each cell's weight in an integral. A cell that the grid holds twice has half of its area each time."""
        return self.grid.area * self.flow.grid.topology.share(self.window)

    def plane(self, plane: Plane | None) -> Array:
        """A static field on the window, or zero if the input does not give it."""
        return np.zeros(self.shape) if plane is None else read_plane(self.flow.grid, plane, self.window)

    def integrals(self, *maps: Array) -> Array:
        """The area integral of each map, and then the area, over the own cells where all have a value."""
        area = self.area[self.own]
        terms = [*(area * values[self.own] for values in maps), area]
        known = np.isfinite(sum(terms))
        return np.array([np.where(known, term, 0).sum() for term in terms])

    def filled_share(self) -> Array:
        """Each cell's true thickness over its level's, as the mean of the first, middle and last snapshot."""
        full, last = self.flow.levels.spacing, len(self.flow.times) - 1
        if full is None or "thickness" not in self.flow.fields:
            return np.ones(self.shape)
        where = np.unique([0, last // 2, last]), np.array([self.level]), self.window
        return np.nan_to_num(read_field(self.flow, "thickness", *where).mean(axis=0)[0]) / full[self.level]

    def halves(self) -> list[Array]:
        """Masks of the grid's southern, northern, western and eastern half."""
        ny, nx = self.flow.grid.shape
        south, west = np.array(self.window.rows)[:, None] < ny // 2, np.array(self.window.columns) < nx // 2
        return [south, ~south, west, ~west]

    def cells(self, where: Array) -> Array:
        return np.array([np.count_nonzero(where[self.own])])


def quotient(integrals: Array) -> float:
    """The first integral over the second; NaN if there was nothing to integrate."""
    return float(integrals[0] / integrals[1]) if integrals[1] > 0 else np.nan


class Sampler:
    """Turns a snapshot of the input into the fields that are averaged."""

    def __init__(self, inputs: Inputs, here: LevelTile, wants_q: bool) -> None:
        self.inputs, self.here, self.wants_q = inputs, here, wants_q

    def __call__(self, snapshot: Mapping[str, Array]) -> Maps:
        """The fields at cell centres, with buoyancy added and the planetary part removed from q."""
        here, eos, flow = self.here, self.inputs.equation_of_state, self.inputs.flow
        fields = {name: values[0] for name, values in snapshot.items()}
        if eos is not None and eos.fields[0] in fields:
            fields |= eos(fields, here.level)
        if "u" in fields:
            centred = to_centres(fields["u"], fields["v"], here.sea, flow.stagger)
            fields["u"], fields["v"] = (
                centred if here.sea is here.wet else np.where(here.wet, centred, np.nan)
            )
        if self.wants_q and "q" not in fields:
            fields["q"] = here.grid.vorticity(fields["u"], fields["v"])
        elif self.wants_q and flow.q_kind == "total":
            fields["q"] = fields["q"] - self._planetary_q
        return fields

    @cached_property
    def _planetary_q(self) -> Array:
        return planetary_q(self.inputs, self.here)


def planetary_q(inputs: Inputs, here: LevelTile) -> Array:
    """The planetary part of q, up to a constant. It is zero for a q of unknown kind, which is used as it is."""
    if "q" in inputs.flow.fields and inputs.flow.q_kind == "unknown":
        return np.zeros(here.shape)
    return here.plane(inputs.coriolis) - inputs.flow.constants.get("f0", 0.0)
