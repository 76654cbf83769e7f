"""The solver against theory. The budgets are formed here, from ψ alone."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from coarsegrain.models.qg.inversion import Helmholtz
from coarsegrain.models.qg.model import Gyre
from coarsegrain.models.qg.settings import DAY, GyreSettings
from coarsegrain.models.qg.tendency import potential_vorticity, q_tendency

INVISCID = {"viscosity": 0, "bottom_drag": 0, "wind_stress": 0}


def make(**settings):
    return Gyre(GyreSettings(**{"nodes": 33, "spacing": 15e3, "days": 1, **settings}))


def advance(gyre, days):
    for _ in range(round(days * DAY / gyre.settings.time_step)):
        gyre.step()
    return gyre


def stirred(seed=0, y_waves=(1, 2, 3, 4), **settings):
    """Eddies of about 0.3 m/s, different in each layer."""
    gyre = make(**settings)
    angle = np.linspace(0, np.pi, gyre.settings.nodes)
    amplitudes = np.random.default_rng(seed).normal(scale=3e-6, size=(3, len(y_waves), 4))
    along_y, along_x = np.sin(np.outer(y_waves, angle)), np.sin(np.outer([1, 2, 3, 4], angle))
    gyre.psi[...] = gyre.inversion.streamfunction(np.einsum("kab,aj,bi->kji", amplitudes, along_y, along_x))
    return gyre


def integral(field):
    return np.trapezoid(np.trapezoid(field))


def laplacian(a):
    return (
        a[..., 2:, 1:-1] + a[..., :-2, 1:-1] + a[..., 1:-1, 2:] + a[..., 1:-1, :-2] - 4 * a[..., 1:-1, 1:-1]
    )


def energy(gyre):
    s, psi = gyre.settings, gyre.psi
    speeds = sum((np.diff(psi, axis=axis) ** 2).sum(axis=(1, 2)) for axis in (1, 2)) / s.spacing**2
    displacements = integral(np.diff(psi, axis=0) ** 2) * s.f0**2 / np.array(s.reduced_gravity)
    return (np.dot(s.layer_thickness, speeds) + displacements.sum()) / 2


def enstrophy(gyre):
    return np.dot(gyre.settings.layer_thickness, integral(potential_vorticity(gyre.psi, gyre.basin) ** 2))


def drift(quantity, gyre, days=20):
    before = quantity(gyre)
    return abs(quantity(advance(gyre, days)) / before - 1)


def test_deformation_radii_are_40_and_23_km():
    assert make().modes.eigenvalues[1:] ** -0.5 == pytest.approx([40e3, 23e3], abs=250)


@given(st.integers(9, 70) | st.sampled_from([17, 65, 137]), st.floats(0, 50), st.integers(0, 99))
def test_helmholtz_solver_recovers_any_field_on_any_grid(nodes, shift, seed):
    shifts = np.array([0.0, shift])
    answer = np.pad(np.random.default_rng(seed).normal(size=(2, nodes - 2, nodes - 2)), [(0,), (1,), (1,)])
    field = shifts[:, None, None] * answer
    field[:, 1:-1, 1:-1] -= laplacian(answer)
    Helmholtz(nodes, shifts).solve(field)
    np.testing.assert_allclose(field, answer, atol=1e-8, rtol=0)


@pytest.mark.parametrize("thickness, gravity", [((250, 750, 3000), (0.034, 0.018)), ((4000,), ())])
def test_inversion_satisfies_the_layer_equations(thickness, gravity):
    gyre = make(layer_thickness=thickness, reduced_gravity=gravity, beta=0)
    q = np.random.default_rng(0).normal(scale=1e-5, size=gyre.psi.shape)
    psi = gyre.inversion.streamfunction(q)
    found = laplacian(psi) / 15e3**2
    for k, g in enumerate(gravity):
        jump = 1e-4**2 / g * (psi[k + 1] - psi[k])[1:-1, 1:-1]
        found[k] += jump / thickness[k]
        found[k + 1] -= jump / thickness[k + 1]
    np.testing.assert_allclose(found, q[:, 1:-1, 1:-1], atol=1e-14, rtol=0)
    np.testing.assert_allclose(potential_vorticity(psi, gyre.basin)[:, 1:-1, 1:-1], found, atol=1e-14, rtol=0)


def test_advection_converges_to_the_analytic_jacobian():
    errors = []
    for nodes in (33, 65):
        gyre = make(nodes=nodes, spacing=np.pi / (nodes - 1), beta=0, f0=1e-12, slip_length="free")
        y, x = np.mgrid[0 : np.pi : nodes * 1j, 0 : np.pi : nodes * 1j]
        psi = np.stack([np.sin(x) * np.sin(y) + np.sin(2 * x) * np.sin(y)] * 3)
        # With ψ = a + b and q = −2a − 5b, the tendency −J(ψ, q) is 3 J(a, b).
        exact = 3 * np.sin(y) * np.cos(y) * (np.cos(x) * np.sin(2 * x) - 2 * np.sin(x) * np.cos(2 * x))
        found = np.zeros_like(psi)
        q_tendency(psi, gyre.basin, 1.0, 0.0, 0.0, 0 * x, found)
        errors.append(np.abs(found - exact).max() / np.abs(exact).max())
    assert errors[1] < 0.01
    assert errors[0] / errors[1] == pytest.approx(4, rel=0.05)


@pytest.mark.parametrize("slip_length", [0, 120e3])
def test_wall_vorticity_obeys_partial_slip(slip_length):
    gyre = make(beta=0, slip_length=slip_length)
    inward = np.minimum(np.arange(33), np.arange(33)[::-1]) * 15e3
    curvature = 1e-6
    profile = curvature * (slip_length * inward + inward**2 / 2)  # ψ_nn = ψ_n/α at each wall
    for psi, walls in ((profile[None, :], np.s_[:, 16, ::32]), (profile[:, None], np.s_[:, ::32, 16])):
        gyre.psi[...] = psi
        np.testing.assert_allclose(potential_vorticity(gyre.psi, gyre.basin)[walls], curvature)


def test_energy_is_conserved_to_third_order_in_the_step():
    long, short = (drift(energy, stirred(time_step=step, **INVISCID)) for step in (3600, 1800))
    assert short < 1e-5
    assert np.log2(long / short) == pytest.approx(3, abs=0.2)


def test_enstrophy_is_conserved_to_third_order_in_the_step():
    # Flow that is odd about the middle latitude keeps q zero on the walls.
    setup = {"y_waves": (2, 4), "beta": 0, "slip_length": "free", **INVISCID}
    long, short = (drift(enstrophy, stirred(time_step=step, **setup)) for step in (3600, 1800))
    assert short < 1e-5
    assert np.log2(long / short) == pytest.approx(3, abs=0.2)


def test_in_any_flow_enstrophy_changes_only_by_exchange_with_the_walls():
    gyre, history = stirred(beta=0, slip_length="free", time_step=450, **INVISCID), []
    for _ in range(2000):
        q = potential_vorticity(gyre.psi, gyre.basin)
        inner = q[:, 1:-1, 1:-1]
        history.append([q[:, 0, 0], inner.sum(axis=(1, 2)), (inner**2).sum(axis=(1, 2)) / 2])
        gyre.step()
    wall, total, half_square = np.swapaxes(history, 0, 1)
    change = half_square[-1] - half_square[0]
    assert np.all(np.abs(change) < 1e-3 * half_square[0])
    np.testing.assert_allclose(change, np.trapezoid(wall, total, axis=0), rtol=0.01)


@given(
    st.integers(0, 99),
    st.sampled_from([0, 120e3, "free"]),
    st.just(0.0) | st.floats(1e-30, 0.2),
    st.integers(20, 33),
)
def test_each_layer_keeps_its_mass_and_no_water_crosses_a_wall(seed, slip_length, wind_stress, nodes):
    psi = advance(stirred(seed, slip_length=slip_length, wind_stress=wind_stress, nodes=nodes), 2).psi
    interfaces = np.diff(psi, axis=0)
    assert np.all(np.abs(integral(interfaces)) < 1e-12 * integral(np.abs(interfaces)))
    walls = np.concatenate([psi[:, 0], psi[:, -1], psi[:, :, 0], psi[:, :, -1]], axis=1)
    assert np.all(walls == walls[:, :1])


@pytest.mark.parametrize("mode, m, n, radius", [(0, 1, 1, np.inf), (0, 2, 1, np.inf), (1, 1, 2, 40168.0)])
def test_rossby_basin_modes_have_their_analytic_frequency(mode, m, n, radius):
    width, beta = 240e3, 2e-11
    wavenumber = np.sqrt((m**2 + n**2) * (np.pi / width) ** 2 + radius**-2)
    frequency = beta / (2 * wavenumber)
    gyre = make(nodes=65, spacing=width / 64, time_step=0.02 / frequency, **INVISCID)
    y, x = np.mgrid[0:width:65j, 0:width:65j]
    wave = np.sin(m * np.pi * x / width) * np.sin(n * np.pi * y / width) * np.exp(1j * wavenumber * x)
    gyre.psi[...] = 1e-4 * gyre.modes.to_layers[:, mode, None, None] * wave.real
    basis, amplitudes = np.stack([wave.real.ravel(), -wave.imag.ravel()], axis=1), []
    for _ in range(10):
        amplitudes.append(complex(*np.linalg.lstsq(basis, gyre.psi[0].ravel())[0]))
        advance(gyre, 0.8 / frequency / DAY)
    turns = np.array(amplitudes[1:]) / amplitudes[:-1]
    assert np.angle(turns).mean() / 0.8 == pytest.approx(1, rel=0.01)
    assert np.abs(turns) == pytest.approx(1, rel=0.01)


def test_interior_is_in_sverdrup_balance_under_weak_wind():
    stress, half = 1e-5, 1920e3
    # Soft interfaces let the long baroclinic waves cross the basin in weeks.
    gyre = make(
        nodes=65, spacing=60e3, wind_stress=stress, viscosity=4000, bottom_drag=4e-6, time_step=14400,
        reduced_gravity=(3.4, 1.8),
    )  # fmt: skip
    advance(gyre, 1500)
    transport = np.tensordot([250, 750, 3000], gyre.psi, 1)
    northward = (transport[:, 2:] - transport[:, :-2]) / 120e3
    y, x = np.meshgrid(np.linspace(-half, half, 65), np.linspace(-half, half, 65)[1:-1], indexing="ij")
    south = -np.sin(np.pi * (half + y) / (half + 0.2 * x)) / 1.1
    north = 1.1 * np.sin(np.pi * (y - 0.2 * x) / (half - 0.2 * x))
    sverdrup = np.pi * stress / (1000 * half * 2e-11) * np.where(y <= 0.2 * x, south, north)
    interior = np.s_[8:-8, 16:-8]
    assert np.abs(northward - sverdrup)[interior].max() < 0.03 * np.abs(sverdrup).max()


def test_forced_energy_budget_closes():
    gyre = stirred(time_step=900, wind_stress=0.02, bottom_drag=4e-7)
    thickness, before, powers = np.array([250, 750, 3000])[:, None, None], energy(gyre), []
    for step in range(1001):
        if step:
            gyre.step()
        weight = -thickness * (gyre.psi - gyre.psi[:, :1, :1])
        powers.append([(weight * gyre.forcing()).sum(), (weight * gyre.dissipation()).sum()])
    wind, friction = np.trapezoid(powers, dx=900, axis=0)
    assert friction < 0
    assert abs(energy(gyre) - before - wind - friction) < 1e-4 * min(abs(wind), abs(friction))


def test_friction_damps_a_sine_at_its_analytic_rate():
    gyre = make(
        layer_thickness=(4000,), reduced_gravity=(), beta=0, wind_stress=0, slip_length="free", viscosity=500
    )
    wave = np.sin(np.linspace(0, np.pi, 33))
    gyre.psi[0] = np.outer(wave, wave)
    rate = 500 * 2 * (np.pi / 480e3) ** 2 + 4e-8
    assert -np.log(advance(gyre, 10).psi[0, 16, 16]) == pytest.approx(rate * 10 * DAY, rel=1e-3)
