"""A layer that has vanished keeps a velocity, so something else must tell that it holds no water."""

import numpy as np

from coarsegrain.grid.flow import Levels
from coarsegrain.io.detect.axes import axes_of
from coarsegrain.io.detect.horizontal.indexing import CENTRE, Indexing
from coarsegrain.io.detect.vertical import is_on_layers
from coarsegrain.io.formats.variable import SourceVariable
from coarsegrain.io.lazy.fields import OrientedArray
from coarsegrain.io.lazy.masks import StoredMask
from coarsegrain.settings.parsing.quantities import stated_factor

_VANISHED = 0.005  # metres; MOM6 keeps up to a millimetre


def vanished_layer_masks(indexing: Indexing, levels: Levels) -> tuple[StoredMask, ...]:
    """By the layers' thickness, or else by their nominal depth and the sea floor's."""
    reading = indexing.reading
    can_vanish = levels.kind == "layer" or is_on_layers(reading, indexing.u)
    if not can_vanish or "layer_thickness" not in reading.convention.names:
        return ()
    if pieces := _thicknesses(indexing, levels):
        return _thick(indexing, levels, pieces)
    floor = reading.find("floor", least_dims=2)
    if floor is None or levels.depth is None:
        axis = indexing.u.part.coordinate(axes_of(reading, indexing.u).z)
        if levels.chosen != (levels.top,) or (axis is not None and "kg" in axis.text("units")):
            other = ", or the static or geometry file" if levels.depth is not None else ""
            reading.warn(
                "The files lack the layers' thickness, so layers that have vanished count as water wherever "
                f"they keep a velocity. Add the file that holds it{other}."
            )
        return ()
    reading.use("floor", floor)
    tops = levels.depth - (0 if levels.thickness is None else 0.499 * levels.thickness)
    view = OrientedArray.from_variable(floor, axes_of(reading, floor))
    return (StoredMask(view, *indexing.indices(floor, CENTRE), np.zeros(levels.count, int), tops),)


def _thicknesses(indexing: Indexing, levels: Levels) -> list[SourceVariable]:
    reading = indexing.reading
    dim = axes_of(reading, indexing.u).z
    for same in reading.candidates("layer_thickness"):
        fitting = [
            one
            for one in same
            if (axes := axes_of(reading, one)).z == dim
            and (one.size(axes.z), one.size(axes.y), one.size(axes.x)) == (levels.count, *indexing.cells)
            and 0 not in one.shape
        ]
        beside = {one.part for one in reading.used["u"]}
        if fitting:
            return [one for one in fitting if one.part in beside] or fitting
    return []


def _thick(indexing: Indexing, levels: Levels, pieces: list[SourceVariable]) -> tuple[StoredMask, ...]:
    reading = indexing.reading
    records = [(one, record) for one in pieces for record in range(one.size(axes_of(reading, one).t))]
    sampled = list(dict.fromkeys(records[at] for at in (0, len(records) // 2, -1)))
    reading.use("layer_thickness", *dict.fromkeys(one for one, _ in sampled))
    reading.assume(
        f"A layer is land where '{pieces[0].name}' is under {_VANISHED * 1e3:g} mm in the first, middle or last "
        "snapshot. Where it vanishes only at other times, its velocity still counts."
    )
    return tuple(
        StoredMask(
            OrientedArray.from_variable(
                one, axes_of(reading, one), stated_factor(one.text("units"), 1) or 1.0
            ),
            *indexing.indices(one, CENTRE),
            np.arange(levels.count),
            np.full(levels.count, _VANISHED),
            record=record,
        )
        for one, record in sampled
    )
