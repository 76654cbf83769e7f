"""Box sums against plain loops, and the fused loops against `equations.py`."""

import numpy as np
import pytest
from flows import assert_close
from hypothesis import given
from hypothesis import strategies as st

from coarsegrain.physics import equations
from coarsegrain.physics.filters.boxes import Boxes, BoxMeans
from coarsegrain.physics.filters.running import RunningMeans
from coarsegrain.physics.filters.sums import box_sums, running_sums
from coarsegrain.physics.fused import terms
from coarsegrain.physics.fused.box_sources import BoxSources, SweptMeans
from coarsegrain.physics.fused.plane_sources import PlaneSources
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


@pytest.mark.parametrize("kind", [BoxMeans, SweptMeans])
@given(seed=st.integers(0, 10_000), factors=factors, aligned=st.booleans())
def test_box_means_of_any_factors_are_the_plain_means(kind, seed, factors, aligned):
    rng = np.random.default_rng(seed)
    (grid, boxes), planes = uneven_boxes(rng, factors, aligned), rng.standard_normal((2, *SHAPE))
    planes[0, rng.integers(41), rng.integers(47)] = np.nan  # and not in the other plane
    means = kind(grid, boxes).of(planes)
    for n in factors:
        assert_close(means(n), [plain_mean(plane, grid.area, boxes[n]) for plane in planes])


@pytest.mark.parametrize("n", [1, 2, 5, 41, 44, 50])
def test_running_sums_are_those_of_sliding_windows(n):
    values, found = np.random.default_rng(n).standard_normal(SHAPE), np.empty(SHAPE)
    values[30, 0] = np.nan
    running_sums(values, n, found)
    padded = np.pad(values, ((n - 1) // 2, n // 2), constant_values=np.nan)
    expected = np.lib.stride_tricks.sliding_window_view(padded, (n, n)).sum(axis=(2, 3))
    np.testing.assert_allclose(found, expected, atol=1e-11)


def test_boxes_that_leave_the_grid_are_refused():
    with pytest.raises(ValueError, match="do not fit"):
        box_sums(np.ones(SHAPE), 4, (2, 0), (10, 3))


@pytest.mark.parametrize(
    ("plain", "tuned", "fused"),
    [(BoxMeans, SweptMeans, BoxSources), (RunningMeans, RunningMeans, PlaneSources)],
)
@given(seed=st.integers(0, 10_000), factors=factors, aligned=st.booleans(), has_p=st.booleans())
def test_the_fused_loops_give_the_sources_of_the_equations(
    plain, tuned, fused, seed, factors, aligned, has_p
):
    rng, factors = np.random.default_rng(seed), [n for n in factors if 1 < n < 37] or [2]
    (grid, boxes), planes = uneven_boxes(rng, factors, aligned), rng.standard_normal((3 + has_p, *SHAPE))
    planes[:, rng.integers(41), rng.integers(47)] = np.nan
    fine = equations.State(grid, 0.5, dict(zip(("u", "v", "zeta", "p"), planes, strict=False)))
    found = fused(tuned(grid, boxes), {n: n for n in factors}).of(fine)

    means = plain(grid, boxes)
    of_momentum = [name for name in equations.TERMS if not name.startswith(("S_q", "flux_"))]
    names = [name for name in of_momentum if has_p or "pressure" not in name]
    flow, fine_terms = means.of(planes), means.of(np.array([equations.TERMS[name](fine) for name in names]))
    for n in factors:
        coarse = equations.State(means.grids[n], n, dict(zip(fine.fields, flow(n), strict=True)))
        parts = {a: equations.source(a, coarse, mean) for a, mean in zip(names, fine_terms(n), strict=True)}
        expected, ours = {**coarse.fields, **parts, **equations.totals(parts)}, found(n)
        order = (*terms.FLOW, *terms.NAMES)
        assert_close(np.array([ours[name] for name in order]), np.array([expected[name] for name in order]))


def test_the_fused_loops_give_every_target_of_momentum():
    assert set(terms.NAMES) == {target.name for target in targets_of(Equation.MOMENTUM)}
