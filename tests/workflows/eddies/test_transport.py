import numpy as np
import pytest
from eddy_flows import DX, DY, N2, axes, diagnose, make_flow, turbulence
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose

from coarsegrain.physics.eddy import transport

THICKNESS = np.array([100.0, 200, 300, 400])
DEPTHS = np.cumsum(THICKNESS) - THICKNESS / 2
B_X, B_Y = 4e-9, -1e-8
INNER = {"y": slice(2, -2), "x": slice(2, -2)}


def carrying(phase, mean, flux_x, flux_y):
    """A field whose covariances with u = √2 cos and v = √2 sin are the given fluxes."""
    return mean + np.sqrt(2) * (flux_x * np.cos(phase) + flux_y * np.sin(phase))


def planted(kappa, across=0.0, b_z=N2, through=0.0):
    phase, z, y, x = axes(4, DEPTHS, 12, 14)
    flux = (-kappa * B_X + across * B_Y, -kappa * B_Y - across * B_X)
    u, v = np.sqrt(2) * np.cos(phase), np.sqrt(2) * np.sin(phase)
    w = -(1 - through) * (B_X * u + B_Y * v) / N2
    return {"u": 0.1 + u, "v": v, "w": w, "buoyancy": carrying(phase, b_z * z + B_X * x + B_Y * y, *flux)}


def diagnosed(fields, **more):
    return diagnose(make_flow(fields, DEPTHS, thickness=THICKNESS, **more), parts="gm_redi")


def test_the_volume_fit_counts_a_partial_cell_by_its_thickness():
    _, z, y, x = axes(4, DEPTHS, 12, 14)
    kappa, thickness = 800 + 0.5 * z + 2e-3 * y + 0 * x, THICKNESS[:, None, None] + 0 * (x + y)
    thickness[0, -1] *= np.linspace(0.1, 1, 12)[:, None]
    found = diagnosed(planted(kappa) | {"thickness": thickness}).gm_redi
    kappa, thickness = kappa[0, :, 1:-1, 1:-1], thickness[0, :, 1:-1, 1:-1]
    assert_allclose(found.kappa_gm_volume, np.average(kappa, weights=thickness), rtol=1e-8)
    assert_allclose(found.kappa_gm_profile, kappa.mean((1, 2)), rtol=1e-8)


def test_planted_gm_and_redi_diffusivities_are_recovered():
    phase, z, y, x = axes(4, DEPTHS, 12, 14)
    kappa, redi, redi_across = 800 + 0.5 * z + 2e-3 * y, 1500.0, -400.0
    slope, c_z = -np.array([B_X, B_Y]) / N2, 1e-3
    c_x, c_y = np.array([2e-6, 1e-6]) + slope * c_z
    tracer_flux = (
        kappa * slope[0] * c_z - redi * c_x + redi_across * c_y,
        kappa * slope[1] * c_z - redi * c_y - redi_across * c_x,
    )
    fields = planted(kappa) | {"tracer": carrying(phase, 2e-6 * x + 1e-6 * y + c_z * z, *tracer_flux)}
    whole = diagnosed(fields).gm_redi
    g, kappa = whole.isel(INNER), np.broadcast_to(kappa[0], (4, 12, 14))[:, 2:-2, 2:-2]
    assert_allclose(g.kappa_gm, kappa, rtol=1e-8)
    assert_allclose(g.kappa_gm_profile, kappa.mean((1, 2)), rtol=1e-8)
    assert_allclose(g.kappa_gm_volume, np.average(kappa.mean((1, 2)), weights=THICKNESS), rtol=1e-8)
    for name in ("kappa_redi", "kappa_redi_profile", "kappa_redi_volume"):
        assert_allclose(g[name], redi, rtol=1e-7)
    assert_allclose(g.kappa_redi_across, redi_across, rtol=1e-7)
    assert_allclose(g.slope_y, slope[1], rtol=1e-8)
    assert_allclose(g.psi_x, kappa * slope[0], rtol=1e-8)
    assert_allclose(g.diapycnal_share, 0, atol=1e-8)
    # u* = −∂(κs)/∂z and w* = ∇·(κs); a column carries nothing.
    assert_allclose(g.v_bolus[1:3], -0.5 * slope[1], rtol=1e-7)
    assert_allclose(g.w_bolus, 2e-3 * slope[1], rtol=1e-6)
    assert_allclose(np.tensordot(THICKNESS, g.v_bolus, 1), 0, atol=1e-12)
    assert_allclose(g.u_residual, 0.1 + g.u_bolus, rtol=1e-12)
    # GM lowers the potential energy −∫z b̄, seen as an upward flux and as advection by the bolus velocity.
    assert (g.skew_xz * g.b_x + g.skew_yz * g.b_y > 0).all()
    assert_allclose(g.skew_xz * g.b_x + g.skew_yz * g.b_y, g.wb, rtol=1e-7)
    tendency = -(g.u_bolus * g.b_x + g.v_bolus * g.b_y)
    assert (np.tensordot(DEPTHS * THICKNESS, tendency, 1) < 0).all()


@pytest.mark.parametrize(("through", "share"), [(1, 1), (0.5, 1 / 3)])
def test_flux_across_the_gradient_and_through_isopycnals(through, share):
    g = diagnosed(planted(1000.0, across=-300.0, through=through)).gm_redi.isel(INNER)
    assert_allclose(g.kappa_gm, 1000, rtol=1e-8)
    assert_allclose(g.kappa_gm_across, -300, rtol=1e-8)
    assert_allclose(g.diapycnal_share, share, rtol=1e-7)
    assert_allclose(g.diapycnal_share_profile, share, rtol=1e-7)
    assert (g.diapycnal_flux < 0).all()


@given(st.floats(-1, 1), st.floats(-1, 1), st.floats(1e-2, 1), st.floats(1, 1e4))
def test_redi_carries_no_buoyancy_and_gm_carries_it_along_isopycnals(b_x, b_y, b_z, kappa):
    gradient = np.array([b_x, b_y, b_z])
    x, y = slope = -gradient[:2] / b_z
    t = transport.redi_tensor(slope) | transport.skew_tensor(kappa, slope)
    full = np.array([[t["redi_" + "".join(sorted(i + j))] for j in "xyz"] for i in "xyz"])
    small = np.array([[1, 0, x], [0, 1, y], [x, y, t["redi_small_slope_zz"]]])
    skew = np.array([[0, 0, t["skew_xz"]], [0, 0, t["skew_yz"]], [-t["skew_xz"], -t["skew_yz"], 0]])
    assert_allclose(full, np.eye(3) - np.outer(gradient, gradient) / (gradient @ gradient), atol=1e-12)
    assert_allclose([full @ gradient, small @ gradient], 0, atol=1e-12)
    flux = -skew @ gradient
    assert_allclose(flux[:2], -kappa * gradient[:2], atol=1e-9)
    assert flux[2] >= 0 and abs(flux @ gradient) < 1e-9


def test_rotational_flux_spoils_the_map_but_not_the_fit():
    phase, z, y, x = axes(4, DEPTHS, 24, 24)
    mean = N2 * z + 3e-4 * np.cos(2 * np.pi * y / (24 * DY)) * (2 + np.sin(2 * np.pi * x / (24 * DX)))
    swirl = np.random.default_rng(0).standard_normal(mean.shape)

    def centred(a, axis, step):
        return (np.roll(a, -1, axis) - np.roll(a, 1, axis)) / (2 * step)

    flux_x = -700 * centred(mean, 3, DX) - centred(swirl, 2, DY)
    flux_y = -700 * centred(mean, 2, DY) + centred(swirl, 3, DX)
    fields = {"u": np.sqrt(2) * np.cos(phase), "v": np.sqrt(2) * np.sin(phase)}
    g = diagnosed(fields | {"buoyancy": carrying(phase, mean, flux_x, flux_y)}, periodic=(True, True)).gm_redi
    assert g.kappa_gm.std() > 1000
    assert_allclose([*g.kappa_gm_profile, g.kappa_gm_volume], 700, rtol=1e-9)


@pytest.mark.parametrize("b_z", [-N2, 0.0, 1e-12, 1e-7])
def test_weak_stratification_is_masked_and_counted(b_z):
    fields = planted(1000.0)
    fields["buoyancy"][:, :, :4] = planted(1000.0, b_z=b_z)["buoyancy"][:, :, :4]
    result = diagnose(make_flow(fields, DEPTHS), parts="geometry,gm_redi")
    g = result.gm_redi
    for values in (g.kappa_gm, g.slope_y, g.psi_y, g.v_bolus, g.redi_zz, result.geometry.kappa):
        assert values[:, :4].isnull().all() and values[:, 6:-1, 1:-1].notnull().all()
    assert (g.mask[:, :4, 1:-1][:, 1:] == 2).all()
    assert_allclose(g.cells_weak_stratification, (g.mask == 2).sum(("y", "x")))
    assert f"{int(g.cells_weak_stratification.sum())} of {4 * 12 * 14} cells" in result.said


def test_an_unstable_level_has_no_potential_energy_or_diffusivity():
    result = diagnose(make_flow(planted(1000.0, b_z=-N2), DEPTHS), parts="geometry,gm_redi")
    assert result.geometry.epe.isnull().all() and result.geometry.eke.notnull().all()
    assert result.gm_redi.kappa_gm_profile.isnull().all() and result.gm_redi.kappa_gm_volume.isnull()
    assert "is unstable" in result.said


def test_gradients_of_round_off_give_no_diffusivity():
    phase, z, _, _ = axes(4, DEPTHS, 12, 14)
    noise = 1e-14 * np.random.default_rng(0).standard_normal((12, 14))
    g = diagnosed(planted(1.0) | {"buoyancy": carrying(phase, N2 * z + noise, 1e-5, 0)}).gm_redi
    assert g.kappa_gm.isnull().all() and g.kappa_gm_profile.isnull().all()
    assert (g.cells_weak_gradient == 10 * 12).all()
    fields = planted(1000.0)
    g = diagnosed(fields | {"tracer": 7 * fields["buoyancy"]}).gm_redi
    assert g.kappa_redi.isnull().all() and g.kappa_redi_profile.isnull().all()


def test_a_column_over_a_step_carries_no_bolus_transport():
    wet = np.ones((4, 20, 24), bool)
    wet[2:, :, :10] = False
    g = diagnosed({k: np.where(wet, v, 1e30) for k, v in turbulence(depths=DEPTHS).items()}, wet=wet).gm_redi
    shelf = g.u_bolus.isel(y=slice(1, -1), x=slice(1, 10))
    assert shelf[2:].isnull().all() and abs(shelf[:2]).max() < 1
    assert_allclose(np.tensordot(THICKNESS[:2], shelf[:2], 1), 0, atol=1e-14)
