"""Flows whose answers are known on paper."""

import numpy as np
import pytest
from flows import RADIUS, assert_close, eddies_on_faces, make_flow, one
from hypothesis import given, settings
from hypothesis import strategies as st

from coarsegrain import coarsen, forcing, sources

SCHEMES = ("centered", "cgrid", "subfilter")
BOTH = (True, True)
WAVES = ((1.0, 1, 0, 0.3), (0.7, 1, 2, 1.1), (0.5, 2, 2, 2.0))  # a triad: amplitude, wavenumbers, phase


def psi(x, y, along_x=0, along_y=0):
    """Any derivative of a streamfunction with period 2π."""
    return sum(
        (a * (1j * k) ** along_x * (1j * m) ** along_y * np.exp(1j * (k * x + m * y + phase))).real
        for a, k, m, phase in WAVES
    )


def waves(size):
    h = 2 * np.pi / size
    faces = h * np.arange(size + 1)
    centres = faces[:-1] + h / 2
    u, v = -psi(faces, centres[:, None], 0, 1), psi(centres, faces[:, None], 1, 0)
    return make_flow(u, v, stagger="C", dx=h, periodic=BOTH)


def corners_or_centres(field, scheme):
    shift = (field.x[1] - field.x[0]).item() / 2 * (scheme == "cgrid")
    return field.x.values - shift, field.y.values[:, None] - shift


def order(errors):
    return np.log2(errors[0] / errors[1])


@pytest.mark.parametrize("scheme", SCHEMES)
def test_vorticity_and_equation_27_at_second_order(scheme):
    """Eq. 25, as coded, tends to Eq. 27 without divergence."""
    errors = []
    for size in (96, 192):
        zeta, tendency = (
            one(coarsen(waves(size), 2, scheme=scheme)).zeta,
            one(forcing(waves(size), 2, scheme=scheme)).F_zeta,
        )
        at = corners_or_centres(zeta, scheme)
        stretch, shear = -2 * psi(*at, 1, 1), psi(*at, 2, 0) - psi(*at, 0, 2)
        exact = -0.5 * (
            stretch * (psi(*at, 4, 0) - psi(*at, 0, 4)) + 2 * shear * (psi(*at, 3, 1) + psi(*at, 1, 3))
        )
        errors.append(
            [abs(zeta.values - psi(*at, 2, 0) - psi(*at, 0, 2)).max(), abs(tendency.values - exact).max()]
        )
    assert order(np.array(errors)) == pytest.approx([2, 2], abs=0.1)


@pytest.mark.parametrize("scheme", SCHEMES)
def test_sources_vanish_at_second_order(scheme):
    sizes = [
        abs(one(sources(waves(size), 3, scheme=scheme))[["S_zeta", "S_u", "S_v"]]).max() for size in (96, 192)
    ]
    assert order([size.to_dataarray().values for size in sizes]) == pytest.approx([2, 2, 2], abs=0.1)


def test_enstrophy_tendency_is_equation_35():
    flow = waves(256)
    ours = (one(coarsen(flow, 1)).zeta * one(forcing(flow, 1)).F_zeta).mean()
    at = corners_or_centres(one(coarsen(flow, 1)).zeta, "centered")
    zeta_x, zeta_y = psi(*at, 3, 0) + psi(*at, 1, 2), psi(*at, 2, 1) + psi(*at, 0, 3)
    stretch, shear = -2 * psi(*at, 1, 1), psi(*at, 2, 0) - psi(*at, 0, 2)
    exact = np.mean(0.5 * stretch * (zeta_x**2 - zeta_y**2) + shear * zeta_x * zeta_y)
    assert abs(exact) > 0.1
    assert ours == pytest.approx(exact, rel=0.01)


@given(st.tuples(*[st.floats(0.1, 1) | st.floats(-1, -0.1)] * 3), st.integers(2, 5), st.sampled_from(SCHEMES))
def test_reynolds_stress_of_linear_flow(gradient, n, scheme):
    u_x, u_y, v_x = 1e-5 * np.array(gradient)
    faces = 1e4 * np.arange(31.0)
    centres = faces[:-1] + 5e3
    flow = make_flow(u_x * faces + u_y * centres[:, None], v_x * centres - u_x * faces[:, None], stagger="C")
    stress, closure = one(sources(flow, n, scheme=scheme)), one(forcing(flow, n, scheme=scheme))
    taylor = -(1 - 1 / n**2) * (n * 1e4) ** 2 / 12
    for reynolds, name, exact in (("N", "c", -(v_x - u_y) * u_x), ("M", "b", 0.5 * (v_x**2 - u_y**2))):
        np.testing.assert_allclose(closure[name][2:-2, 2:-2], exact, atol=1e-22)
        np.testing.assert_allclose(stress[reynolds], taylor * exact, atol=1e-12)


@pytest.mark.parametrize("n", [2, 3, 4])
def test_taylor_limits_of_subfilter(n):
    flow = waves(360)
    source, limit = one(sources(flow, n, scheme="subfilter")), (1 - 1 / n**2) / 12

    def slope(target, closure, predictor):
        predicted = one(forcing(flow, n, scheme="subfilter", closure=closure))[predictor]
        return ((source[target] * predicted).sum() / (predicted**2 * source.area).sum()).item()

    found = [slope("S_zeta", "sw_ws", "F_zeta"), -slope("M", "sw_ws", "b"), -slope("N", "sw_ws", "c")]
    assert [*found, slope("S_u_advective", "gradient", "F_u")] == pytest.approx([limit] * 4, rel=0.01)
    assert slope("S_u_advective", "sw_ws", "F_u") != pytest.approx(limit, rel=0.05)


@pytest.mark.parametrize("scheme", ["centered", "subfilter", "subfilter_gaussian"])
@settings(max_examples=4)
@given(seed=st.integers(0, 1000), n=st.sampled_from([2, 3]))
def test_turning_the_flow_turns_the_results(scheme, seed, n):
    u, v = eddies_on_faces((30, 36), 1, seed)
    wet, pressure = np.ones((30, 36), bool), u[0, :, 1:] ** 2
    wet[3:5, 4:9] = False

    def results(u, v, wet, pressure, dx, dy):
        flow = make_flow(
            u, v, stagger="C", dx=dx, dy=dy, wet=wet, viscosity=50.0, coriolis=1e-4, pressure=pressure
        )
        return one(sources(flow, n, scheme=scheme).merge(forcing(flow, n, scheme=scheme), compat="override"))

    def turn(a):  # a quarter turn anticlockwise, with y upward
        return np.rot90(np.asarray(a), -1)

    before = results(u[0], v[0], wet, pressure, 1e4, 8e3)
    after = results(-turn(v[0]), turn(u[0]), turn(wet), turn(pressure), 8e3, 1e4)
    same = {"S_zeta": "S_zeta", "F_zeta": "F_zeta", "S_v": "S_u", "F_v": "F_u"}
    opposite = {"S_u": "S_v", "F_u": "F_v", "M": "M", "N": "N", "b": "b", "c": "c"}
    for name, origin in (same | opposite).items():
        assert_close(after[name], turn(before[origin]) * (1 if name in same else -1))


def tilted_rotation(size):
    """Solid-body rotation about an axis 40° from the pole, on a C-grid from 20° to 60° N."""
    h, tilt = np.radians(40) / size, np.radians(40)
    faces = h * np.arange(size + 1)
    centres = faces[:-1] + h / 2
    latitude = np.radians(20) + centres[:, None]
    u = np.cos(latitude) * np.cos(tilt) + np.sin(latitude) * np.cos(faces) * np.sin(tilt)
    v = -np.sin(centres) * np.sin(tilt) * np.ones((size + 1, 1))
    return u, v, make_flow(u, v, stagger="C", dx=RADIUS * h * np.cos(latitude), dy=RADIUS * h)


@pytest.mark.parametrize("scheme", SCHEMES)
def test_solid_body_rotation_on_a_sphere_has_no_deformation_or_forcing(scheme):
    errors = []
    for size in (96, 192):
        flow, inner = tilted_rotation(size)[2], slice(size // 8, 3 * size // 8)
        strain, closure = (
            one(forcing(flow, 2, scheme=scheme, closure=c)).isel(x=inner, y=inner)
            for c in ("viscosity", "sw_ws")
        )
        named = (strain.b * RADIUS, strain.c * RADIUS, closure.F_u * RADIUS**3, closure.F_zeta * RADIUS**4)
        errors.append([abs(a.values).max() for a in named])
    assert max(errors[1]) < 2e-3
    assert (order(np.array(errors)) > 1.8).all()


@pytest.mark.parametrize("scheme", ["centered", "cgrid"])
def test_advection_on_a_sphere_carries_its_curvature(scheme):
    """In solid-body rotation, u·∇u = −∇(½|u|²): the centripetal acceleration."""
    from coarsegrain.physics.equations import TERMS, State, flux_form
    from coarsegrain.physics.operators.centred import CentredGrid
    from coarsegrain.physics.operators.metrics import Metrics, land_around
    from coarsegrain.physics.operators.staggered import StaggeredGrid

    u, v, flow = tilted_rotation(96)
    grid = CentredGrid(flow.grid.dx, flow.grid.dy, flow.grid.area)
    u_centre, v_centre = 0.5 * (u[:, 1:] + u[:, :-1]), 0.5 * (v[1:] + v[:-1])
    energy = 0.5 * (u_centre**2 + v_centre**2)
    if scheme == "cgrid":
        staggered = StaggeredGrid(Metrics(grid, land_around(np.ones(grid.shape, bool)), {}))
        terms = dict(flux_form(State(staggered, 0.0, {"u": u, "v": v})))
        ours, exact = [terms[f"S_{a}_advective"] for a in "uv"], staggered.gradient(-energy)
    else:
        state = State(grid, 0.0, {"u": u_centre, "v": v_centre})
        ours, exact = [TERMS[f"S_{a}_advective"](state) for a in "uv"], grid.gradient(-energy)
    for component, expected in zip(ours, exact, strict=True):
        assert_close(component[2:-2, 2:-2], expected[2:-2, 2:-2], 1e-3)


@given(seed=st.integers(0, 1000), n=st.integers(2, 4))
def test_a_constant_stays_constant_up_to_the_coast(seed, n):
    rng = np.random.default_rng(seed)
    wet = rng.random((24, 24)) > 0.02
    wet[0, 0] = True
    flow = make_flow(
        np.where(wet, 0.3, 99), np.where(wet, -0.2, 0), wet=wet, dx=rng.uniform(1e3, 2e3, (24, 24))
    )
    all_wet = wet.reshape(24 // n, n, 24 // n, n).all(axis=(1, 3))
    assert_close(one(coarsen(flow, n)).u, np.where(all_wet, 0.3, np.nan), 1e-14)


@settings(max_examples=6)
@given(seed=st.integers(0, 1000), n=st.sampled_from([2, 3, 4]))
def test_cgrid_keeps_flow_free_of_divergence_and_conserves_vorticity_and_energy(seed, n):
    u, v = eddies_on_faces((24, 36), 1, seed)
    flow = make_flow(u, v, stagger="C", periodic=BOTH, viscosity=100.0)
    coarse, source, closure = (one(step(flow, n, scheme="cgrid")) for step in (coarsen, sources, forcing))
    divergence = coarse.u.roll(x=-1) - coarse.u + coarse.v.roll(y=-1) - coarse.v
    assert abs(divergence.values).max() < 1e-14
    work = coarse.u * closure.F_u + coarse.v * closure.F_v
    for values in (source.S_zeta.values, work.values):
        assert abs(values.sum()) < 1e-12 * abs(values).sum()


@pytest.mark.parametrize(("shape", "n"), [("gaussian", 3), ("gaussian", 4), ("taper", 3)])
def test_filters_agree_with_gcm_filters(shape, n):
    import gcm_filters
    import xarray as xr

    u = eddies_on_faces((48, 60), 1)[0][0, :, 1:]
    form, grid = gcm_filters.FilterShape[shape.upper()], gcm_filters.GridType.REGULAR
    theirs = gcm_filters.Filter(filter_scale=n, dx_min=1, filter_shape=form, grid_type=grid)
    smooth = theirs.apply(xr.DataArray(u, dims=("y", "x")), dims=["y", "x"])
    middles = {axis: np.arange((n - 1) / 2, size, n) for axis, size in smooth.sizes.items()}
    ours = one(coarsen(make_flow(u, u, periodic=BOTH), n, scheme=f"subfilter_{shape}")).u
    assert_close(ours, smooth.interp(middles))
