"""The scheme `filtered`: its filter, its sources, and its runs."""

import numpy as np
import pytest
import xarray as xr
from flows import RADIUS, assert_close, diagnose, eddies_on_faces, make_flow, one, random_streamfunction
from hypothesis import given, settings
from hypothesis import strategies as st
from windows import coarse_fields, coarse_flow, islands

import coarsegrain
from coarsegrain.closures.loading import find_closures
from coarsegrain.engine import plan
from coarsegrain.physics.filters.smoothing import Chebyshev, gaussian_series
from coarsegrain.physics.operators.centred import CentredGrid
from coarsegrain.physics.operators.metrics import CORNER, Metrics, land_around
from coarsegrain.physics.operators.staggered import StaggeredGrid

quick = settings(max_examples=15, deadline=None, derandomize=True)
masks = st.builds(
    lambda seed, ny, nx, land: np.random.default_rng(seed).random((ny, nx)) >= land,
    st.integers(0, 1000),
    st.integers(1, 30),
    st.integers(1, 30),
    st.sampled_from([0, 0.1, 0.5]),
)
widths = st.lists(st.floats(1, 36), min_size=1, max_size=3)


def gaussian_filter(wet, widths):
    return Chebyshev([gaussian_series(width) for width in widths], wet.shape, wet)


@quick
@given(masks, widths)
def test_the_filter_conserves_the_wet_integral_and_keeps_a_constant(wet, widths):
    values, gaussian = (
        np.where(wet, np.random.default_rng(0).random(wet.shape), np.nan),
        gaussian_filter(wet, widths),
    )
    np.testing.assert_allclose(gaussian(values).sum(axis=(1, 2)), np.nansum(values), rtol=1e-12)
    np.testing.assert_allclose(gaussian(np.full(wet.shape, 3.0)), [3.0 * wet] * len(widths), atol=1e-12)


@quick
@given(masks, widths)
def test_the_filter_is_that_of_gcm_filters(wet, widths):
    gcm = pytest.importorskip("gcm_filters")
    values, widths = np.random.default_rng(0).standard_normal(wet.shape), [*widths, 30]  # 1.1 × 30 is over 33
    mask, field = (xr.DataArray(np.pad(a, 1), dims=("y", "x")) for a in (1.0 * wet, values * wet))
    for ours, width in zip(gaussian_filter(wet, widths)(values), widths, strict=True):
        kind = dict(grid_type=gcm.GridType.REGULAR_WITH_LAND, grid_vars={"wet_mask": mask})
        theirs = gcm.Filter(filter_scale=width, dx_min=1, **kind).apply(field, dims=["y", "x"])
        np.testing.assert_allclose(ours, theirs[1:-1, 1:-1], atol=1e-12)


@quick
@given(masks, widths)
def test_a_laplacian_given_by_its_weights_is_the_one_on_indices(wet, widths):
    values, water = np.random.default_rng(0).standard_normal(wet.shape), np.pad(wet, 1)
    sides = water[1:-1, :-2], water[1:-1, 2:], water[:-2, 1:-1], water[2:, 1:-1]
    weights = np.stack([0.25 * (wet & side) for side in sides], axis=1)
    found = Chebyshev([gaussian_series(width) for width in widths], wet.shape, wet, weights)(values)
    np.testing.assert_allclose(found, gaussian_filter(wet, widths)(values), atol=1e-12)


def test_advection_makes_no_energy_on_an_uneven_grid_with_islands():
    rng, wet = np.random.default_rng(0), np.pad(islands((20, 24)), 1)
    dx, dy = 1e4 * (1 + rng.random((2, *wet.shape)))
    grid = Metrics(CentredGrid(dx, dy, dx * dy), land_around(wet), {})
    advection = StaggeredGrid(grid, 0.0).vector_invariant_advection
    psi = np.where(grid.wet[CORNER], rng.standard_normal(grid.area_corner.shape), 0)
    u, v = -np.diff(psi, axis=0) / grid.dy_u, np.diff(psi, axis=1) / grid.dx_v
    along_x, along_y = advection(u, v)
    work = (u * along_x * grid.dx_u * grid.dy_u).ravel(), (v * along_y * grid.dx_v * grid.dy_v).ravel()
    assert abs(np.concatenate(work).sum()) < 1e-13 * np.abs(np.concatenate(work)).sum()


def test_a_wave_has_the_analytic_stress_of_a_gaussian():
    """For u = cos ky, ⟨u′²⟩ averages ½(1 − exp(−k²w²/12)), and the flow advects nothing."""
    k, shape = 2 * np.pi / 48, (48, 24)
    u = np.broadcast_to(np.cos(k * np.arange(48))[:, None], (48, 25))
    flow = make_flow(u, np.zeros((49, 24)), stagger="C", periodic=(True, True))
    fields = diagnose(flow, factors=4, scheme="filtered", fields=True, filter_ratio=2).fields["filtered/n4"]
    assert fields["K"].shape[2:] == tuple(size // 4 for size in shape)
    assert 2 * float(fields["K"].mean()) == pytest.approx(0.5 * (1 - np.exp(-((k * 8) ** 2) / 12)), rel=0.05)
    assert_close(fields["M"], fields["K"])
    np.testing.assert_allclose(fields["S_u"], 0, atol=1e-20)


def test_solid_body_rotation_on_a_sphere_has_no_forcing_to_second_order():
    """About a tilted axis, so that both components and every metric take part."""

    def largest(cells):
        step = np.radians(40) / cells
        edges = step * np.arange(cells + 1)
        middles = edges[1:] - step / 2
        south, tilt = np.radians(20), 0.6
        lat = south + middles[:, None]
        u = np.cos(tilt) * np.cos(lat) + np.sin(tilt) * np.sin(lat) * np.cos(edges)
        v = -np.sin(tilt) * np.sin(middles) + np.zeros((cells + 1, 1))
        wet, closures = np.ones((cells, cells), bool), find_closures(["sw_ws", "mom6_zb20+ZB_TRACE_MODE=1"])
        dx, dy = RADIUS * step * np.cos(lat), RADIUS * step
        series = coarse_fields("filtered", 2, dict(u=u, v=v), wet, dx, closures, dy=dy)
        inner = slice(cells // 5, -cells // 5)
        # Beside advection, which is 1/RADIUS, and a stress at the scale of the sphere.
        sizes = {"S_u": RADIUS, "S_v": RADIUS, "F_u_sw_ws": RADIUS**3, "F_v_mom6_zb20_trace1": RADIUS**3}
        return np.array([np.abs(series[name][inner, inner]).max() * size for name, size in sizes.items()])

    coarse, fine = largest(50), largest(100)
    assert (fine < 1e-3).all() and (fine < coarse / 3).all()


@pytest.mark.parametrize("scheme", ["filtered", "cgrid"])
def test_a_linear_flow_and_tracer_have_the_flux_of_taylors_limit(scheme):
    y, x = 1.5e4 * (np.arange(60.0)[:, None] + 0.5), 1e4 * (np.arange(60.0) + 0.5)
    fields = dict(u=1e-6 * y + np.zeros(61), v=2e-6 * x + np.zeros((61, 1)), temperature=3e-6 * x + 5e-6 * y)
    coarse = coarse_flow(scheme, 4, fields, np.ones((60, 60), bool), tracers=("temperature",))
    variance = 12**2 / 12 if scheme == "filtered" else (4**2 - 1) / 12  # in fine cells
    expected = {"x": variance * 1.5e4**2 * 1e-6 * 5e-6, "y": variance * 1e4**2 * 2e-6 * 3e-6}
    for axis, flux in expected.items():
        # gcm-filters' polynomial is only close to a Gaussian.
        assert coarse.fields[f"flux_{axis}_temperature"][7, 7] == pytest.approx(
            flux, rel=0.08 if scheme == "filtered" else 1e-9
        )


@pytest.mark.parametrize("scheme", ["filtered", "cgrid"])
def test_a_box_on_the_coast_keeps_its_size_though_land_has_no_width(scheme):
    wet = islands((48, 48))
    dx = np.where(wet, 1e4, np.nan)
    dx[:4] *= 10  # as wide as cells can be, far from a pole
    flow = make_flow(*eddies_on_faces(wet.shape, 1), stagger="C", wet=wet, dx=dx)
    coarse = diagnose(flow, factors=4, scheme=scheme, coast="wet", fields=True).fields[f"{scheme}/n4"]
    for name in ("dy_u", "dx_v"):
        lengths = coarse[name].values[0, 3:]
        assert_close(lengths[np.isfinite(lengths)], np.full(np.isfinite(lengths).sum(), 4e4))


def test_no_tracer_is_lost_through_the_coast():
    wet = np.pad(islands((46, 46)), 1)
    u, v = (faces[0] for faces in eddies_on_faces(wet.shape, 1))
    fields = dict(u=u, v=v, temperature=random_streamfunction(wet.shape, 1, 5)[0])
    for scheme in ("filtered", "cgrid"):
        source = coarse_fields(scheme, 3, fields, wet, coast="wet", tracers=("temperature",))["S_temperature"]
        assert abs(np.nansum(source)) < 1e-12 * np.nansum(np.abs(source))


@pytest.mark.parametrize(("stagger", "periodic"), [("C", (False, True)), ("A", (False, False))])
def test_tiled_equals_untiled(monkeypatch, stagger, periodic):
    shape, rng = (100, 120), np.random.default_rng(0)
    wet, (u, v) = islands(shape), eddies_on_faces(shape, 1)
    if stagger == "A":
        u, v = u[..., 1:], v[:, 1:]
    dx = np.where(wet, 1e4 * (1 + 0.1 * rng.random(shape)), np.nan)  # some models give land no width
    flow = make_flow(u, v, stagger=stagger, wet=wet, dx=dx, periodic=periodic, temperature=rng.random(shape))
    closure = "leith,pmz14,mom6_zb20+VG_SHARP_PASS=1+STRESS_SMOOTH_PASS=1"
    choices = dict(factors=[3, 4], scheme="filtered,cgrid", coast="wet", fields=True, tracers="temperature")
    whole = diagnose(flow, closure=closure, **choices)
    monkeypatch.setattr(plan, "TILE_CELLS", 3000)
    tiled = diagnose(flow, closure=closure, **choices)
    for group in ("filtered/n3", "filtered/n4", "cgrid/n4"):
        expected, found = (run.fields[group].to_dataset().load() for run in (whole, tiled))
        assert found["u"].encoding["chunks"] != expected["u"].encoding["chunks"]
        for name, values in expected.data_vars.items():
            assert_close(found[name], values, 1e-11)
            if group.startswith("filtered") and values.ndim == 4:  # 6 cells clear the widest closure's reach
                assert (values.isnull() == expected["u"].isnull())[..., 6:-6, 6:-6].all(), name


def test_a_periodic_axis_wraps_and_a_seam_between_boxes_has_no_forcing():
    u, v = eddies_on_faces((24, 40), 1)

    def forcing(shift, n):
        moved = (
            np.pad(np.roll(u[..., :-1], shift, -1), ((0, 0), (0, 0), (0, 1)), "wrap"),
            np.roll(v, shift, -1),
        )
        flow = make_flow(*moved, stagger="C", periodic=(True, True))
        return one(coarsegrain.forcing(flow, n, scheme="filtered", closure="mom6_zb20")).F_zeta.values

    assert_close(forcing(8, 4), np.roll(forcing(0, 4), 2, -1))
    cut = forcing(0, 3)
    assert np.isnan(cut[:, [0, -1]]).all() and np.isfinite(cut[:, 3:-2]).all()


def test_a_real_coast_gives_the_fields_of_an_independent_calculation(shared):
    closures = ["zb20", "mom6_zb20", *(shared / "closures").glob("*.nc")]
    run = diagnose(shared / "data/coast.nc", factors=4, scheme="filtered", closure=closures, fields=True)
    for name, expected in xr.open_dataset(shared / "data/coast-filtered.nc").items():
        assert_close(run.fields["filtered/n4"][name][0, 0], expected, 1e-9)
