"""Velocities and scalars brought to centres and faces."""

import numpy as np
import pytest

from coarsegrain.physics.operators.centred import CentredGrid
from coarsegrain.physics.operators.metrics import Metrics, land_around
from coarsegrain.physics.operators.staggered import StaggeredGrid
from coarsegrain.physics.snapshot import FineWindow, Snapshot, on_water, to_centres

SHAPES = {"A": ((6, 7), (6, 7)), "B": ((7, 8), (7, 8)), "C": ((6, 8), (7, 7))}


def to_faces(u, v, wet, stagger):
    centres = CentredGrid(*np.ones((3, *wet.shape)))
    grid = StaggeredGrid(Metrics(centres, land_around(wet), {}), whole=wet)
    return Snapshot(FineWindow(centres, wet, stagger), {"u": u, "v": v}).on_faces(grid).values()


@pytest.mark.parametrize("stagger", SHAPES)
@pytest.mark.parametrize("move", [to_centres, to_faces])
def test_single_precision_input_is_widened_before_any_sum(move, stagger):
    random = np.random.default_rng(0)
    wet = random.random((6, 7)) > 0.1
    u, v = (random.standard_normal(shape, np.float32) for shape in SHAPES[stagger])
    expected = move(u.astype(float), v.astype(float), wet, stagger)
    for found, wanted in zip(move(u, v, wet, stagger), expected, strict=True):
        np.testing.assert_array_equal(found, wanted, strict=True)


def test_scalars_are_widened_and_lose_land_and_infinities():
    found = on_water(np.float32([[1, 2, np.inf]]), np.array([[True, False, True]]))
    np.testing.assert_array_equal(found, np.array([[1, np.nan, np.nan]]), strict=True)
