"""Box sums against plain loops, and the fused loops against `equations.py`."""

import numpy as np
import pytest
from flows import assert_close
from hypothesis import given
from hypothesis import strategies as st

from coarsegrain.physics import equations, fused
from coarsegrain.physics.filters.boxes import Boxes
from coarsegrain.physics.filters.means import BoxMeans
from coarsegrain.physics.filters.smoothing import RunningMeans
from coarsegrain.physics.operators.centred import CentredGrid
from coarsegrain.physics.targets import Equation, targets_of

SHAPE = (41, 47)
factors = st.lists(st.integers(1, 19) | st.just(37), min_size=1, max_size=6, unique=True)


def uneven_boxes(rng, factors, aligned):
    """Aligned boxes can be built from smaller ones; the others mostly cannot."""
    dx, dy, coriolis = rng.uniform(1, 2, (3, *SHAPE))
    grid, boxes = CentredGrid(dx, dy, dx * dy, coriolis), {}
    for n in factors:
        corner = (2, 1) if aligned else tuple(rng.integers(0, 4, 2).tolist())
        shape = tuple((size - first) // n for size, first in zip(SHAPE, corner, strict=True))
        boxes[n] = Boxes(n, corner, shape, np.s_[:, :])
    return grid, boxes


def plain_mean(values, area, boxes):
    out, n = np.empty(boxes.shape), boxes.factor
    for j, i in np.ndindex(boxes.shape):
        box = tuple(
            slice(first + n * at, first + n * at + n) for first, at in zip(boxes.corner, (j, i), strict=True)
        )
        out[j, i] = (values[box] * area[box]).sum() / area[box].sum()
    return out


@given(seed=st.integers(0, 10_000), factors=factors, aligned=st.booleans())
def test_box_means_of_any_factors_are_the_plain_means(seed, factors, aligned):
    rng = np.random.default_rng(seed)
    (grid, boxes), planes = uneven_boxes(rng, factors, aligned), rng.standard_normal((2, *SHAPE))
    planes[0, rng.integers(41), rng.integers(47)] = np.nan  # and not in the other plane
    means = BoxMeans(grid, boxes)
    for plane in planes:
        found = means.apply(plane)
        for n in factors:
            expected = plain_mean(plane, grid.area, boxes[n])
            np.testing.assert_allclose(found(n), expected, atol=1e-12)
            np.testing.assert_allclose(
                boxes[n].sum(plane, grid.area) / boxes[n].sum(grid.area), expected, atol=1e-12
            )


@pytest.mark.parametrize("n", [1, 2, 5, 41, 44, 50])
def test_running_sums_are_those_of_sliding_windows(n):
    values, ones = np.random.default_rng(n).standard_normal(SHAPE), np.ones(SHAPE)
    values[30, 0] = np.nan
    found = n * n * RunningMeans(CentredGrid(ones, ones, ones), {n: None}, {}).apply(values)(n)
    padded = np.pad(values, ((n - 1) // 2, n // 2), constant_values=np.nan)
    expected = np.lib.stride_tricks.sliding_window_view(padded, (n, n)).sum(axis=(2, 3))
    np.testing.assert_allclose(found, expected, atol=1e-11)


def test_boxes_that_leave_the_grid_are_refused():
    with pytest.raises(ValueError, match="do not fit"):
        Boxes(4, (2, 0), (10, 3), np.s_[:, :]).sum(np.ones(SHAPE))


@pytest.mark.parametrize("running", [False, True])
@given(seed=st.integers(0, 10_000), factors=factors, aligned=st.booleans(), has_p=st.booleans())
def test_the_fused_loops_give_the_sources_of_the_equations(running, seed, factors, aligned, has_p):
    rng, factors = np.random.default_rng(seed), [n for n in factors if 1 < n < 37] or [2]
    (grid, boxes), planes = uneven_boxes(rng, factors, aligned), rng.standard_normal((3 + has_p, *SHAPE))
    planes[:, rng.integers(41), rng.integers(47)] = np.nan
    fine = equations.State(grid, 0.5, dict(zip(("u", "v", "zeta", "p"), planes, strict=False)))
    means = RunningMeans(grid, boxes, {}) if running else BoxMeans(grid, boxes)
    found = (fused.FusedSources if running else fused.SweptSources)(grid, means)(fine)

    of_momentum = ["M", "N", *(f"{a}_{part}" for a, parts in equations.SUMS.items() for part in parts)]
    terms = {name: equations.TERMS[name] for name in of_momentum if has_p or "pressure" not in name}
    for n in factors:
        coarse = equations.State(means.grids[n], n, {a: means.apply(fine[a])(n) for a in fine.fields})
        parts = {name: term(coarse) - means.apply(term(fine))(n) for name, term in terms.items()}
        expected, ours = {**coarse.fields, **parts, **equations.totals(parts)}, found(n, n)
        order = (*fine.fields, *fused.NAMES)
        assert_close(np.array([ours[name] for name in order]), np.array([expected[name] for name in order]))


def test_the_fused_loops_give_every_target_of_momentum():
    assert set(fused.NAMES) == {target.name for target in targets_of(Equation.MOMENTUM)}
