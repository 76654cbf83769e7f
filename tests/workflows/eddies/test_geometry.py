from dataclasses import replace

import numpy as np
import pytest
from eddy_flows import DX, DY, F0, N2, assert_bounds, axes, diagnose, make_flow, turbulence
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from scipy.optimize import minimize_scalar

from coarsegrain.grid.seams import Fold
from coarsegrain.physics.eddy import geometry
from coarsegrain.stats.covariance import Covariances, MeanTerms

DEPTHS = (50, 200, 500, 1000)


@pytest.mark.parametrize("f", [F0, -F0])
def test_plane_wave_is_wholly_anisotropic(f):
    phase, z, y, x = axes(8, DEPTHS, 6, 7)
    kx, ky, kz = 3e-5, -4e-5, 2e-3
    wave = 1e3 * np.sin(kx * x + ky * y + kz * z - phase)
    fields = {"u": ky * wave, "v": -kx * wave, "buoyancy": N2 * z - F0 * kz * wave}
    g = diagnose(make_flow(fields, DEPTHS, f=f), parts="geometry").geometry
    for name in ("gamma_m", "gamma_b", "gamma_e", "gamma_t"):
        assert_allclose(g[name], 1, rtol=1e-12)
    for name in ("phi_m", "phi_b"):
        assert_allclose(g[name], np.arctan2(kx, -ky), rtol=1e-12)
    assert_allclose(g["lambda"], np.arctan(F0 * kz / np.sqrt(N2) / 5e-5), rtol=1e-9)
    assert_allclose(g.phi_t, g["lambda"], rtol=1e-9)
    assert_allclose(g.R, F0 / N2 * g.ub, rtol=1e-9)
    assert (g.M > 0).all() and (g.gamma_m_peak > 0.99).all()
    assert_bounds(g)


@pytest.mark.parametrize(("major", "minor", "angle"), [(60e3, 30e3, 0.5), (50e3, 40e3, 2.4)])
def test_elliptical_eddy_gives_its_eccentricity_and_angle(major, minor, angle):
    phase, _, y, x = axes(4, [0], 60, 50)
    x, y, cos, sin = x - x.mean(), y - y.mean(), np.cos(angle), np.sin(angle)
    along, across = (x * cos + y * sin) / major, (y * cos - x * sin) / minor
    slope = -2e4 * np.exp(-(along**2) - across**2) * np.cos(phase)
    psi_x = slope * (along * cos / major - across * sin / minor)
    psi_y = slope * (along * sin / major + across * cos / minor)
    g = diagnose(make_flow({"u": -psi_y, "v": psi_x}), parts="geometry").geometry
    m, n, k = (float(g[name].sum()) for name in ("M", "N", "eke"))
    whole = geometry.momentum(*np.array([[k + m], [k - m], [n]]))
    assert_allclose(whole["gamma_m"], (major**2 - minor**2) / (major**2 + minor**2), rtol=1e-9)
    assert_allclose(whole["phi_m"], angle, rtol=1e-9)


def test_fastest_eady_mode_grows_at_the_eady_rate():
    height, shear, levels = 1000.0, 1e-4, 40
    depths = (np.arange(levels) + 0.5) * height / levels

    def speed(mu):
        return 0.5 + np.sqrt((mu / 2 - 1 / np.tanh(mu / 2)) * (mu / 2 - np.tanh(mu / 2)) + 0j) / mu

    mu = minimize_scalar(lambda mu: -mu * speed(mu).imag, bounds=(0.5, 2.3)).x
    phase, z, y, x = axes(4, depths, 4, 4)
    up, k = mu * (1 + z / height), mu * F0 / (np.sqrt(N2) * height)
    wave = 1e3 * np.exp(1j * (k * x - phase))
    psi = (np.cosh(up) - np.sinh(up) / (mu * speed(mu))) * wave
    psi_z = mu / height * (np.sinh(up) - np.cosh(up) / (mu * speed(mu))) * wave
    fields = {"u": shear * z, "v": (1j * k * psi).real, "buoyancy": N2 * z + F0 * (psi_z.real - shear * y)}
    g = diagnose(make_flow(fields, depths), parts="geometry").geometry
    rate = float((shear * g.S).sum() / g.energy.sum())  # Eq. 26
    assert rate / (F0 * shear / np.sqrt(N2)) == pytest.approx(0.62, abs=0.002)
    inner = g.isel(y=1, x=1)
    assert_allclose(inner.richardson, N2 / shear**2, rtol=1e-8)
    assert_allclose(inner.kappa, inner.vb / (F0 * shear), rtol=1e-8)


def test_matches_plain_numpy():
    fields = turbulence()
    fields["buoyancy"] = fields["buoyancy"] + 1e-9 * np.reshape(DEPTHS, (-1, 1, 1)) ** 2.0
    g = diagnose(make_flow(fields, DEPTHS), parts="geometry").geometry
    u, v, b = (fields[name] - fields[name].mean(0) for name in ("u", "v", "buoyancy"))
    n2 = np.gradient(fields["buoyancy"].mean((0, 2, 3)), -np.array(DEPTHS, float))[:, None, None]
    zeta = np.gradient(v, DX, axis=3) - np.gradient(u, DY, axis=2)
    assert_allclose(g.M, (u * u - v * v).mean(0) / 2, rtol=1e-9)
    assert_allclose(g.epe, (b * b).mean(0) / (2 * n2), rtol=1e-9)
    assert_allclose(g.S, F0 * (v * b).mean(0) / n2, rtol=1e-8)
    assert_allclose(g.enstrophy[:, 1:-1, 1:-1], (zeta**2).mean(0)[:, 1:-1, 1:-1] / 2, rtol=1e-9)
    assert_allclose(g.alpha, g.gamma_b * np.sin(2 * g["lambda"]), rtol=1e-12)
    assert_allclose(np.tan(2 * g.phi_t), g.gamma_b * np.tan(2 * g["lambda"]), rtol=1e-9)
    assert_bounds(g)


@given(st.integers(0, 10**6), st.floats(0, 1), st.floats(-8, 2), st.booleans())
def test_bounds_hold_for_any_samples_with_gaps(seed, coherence, scale, drift):
    random = np.random.default_rng(seed)
    common, own = random.standard_normal((8, 1, 5, 5)), random.standard_normal((8, 3, 5, 5))
    samples = coherence * common + (1 - coherence) * own
    samples[:, 2] = 9.8 + 10**scale * samples[:, 2]
    samples[random.random(samples.shape) < 0.05] = np.nan
    moments = Covariances.empty(
        ("u", "v", "b"), MeanTerms(np.zeros(8, int), np.arange(8.0) if drift else None), (5, 5)
    )
    for time, sample in enumerate(samples):
        moments.add({time: dict(zip("uvb", sample, strict=True))})
    maps = geometry.momentum(moments.variance("u"), moments.variance("v"), moments.covariance("u", "v"))
    fluxes = moments.covariance("u", "b"), moments.covariance("v", "b")
    maps |= geometry.buoyancy_flux(maps["eke"], *fluxes, moments.variance("b"))
    maps |= geometry.energy(maps, moments.variance("b"), N2)
    assert not (np.hypot(maps["M"], maps["N"]) > maps["eke"] * (1 + 1e-12)).any()
    assert not (np.hypot(*fluxes) ** 2 > 4 * N2 * maps["eke"] * maps["epe"] * (1 + 1e-12)).any()
    angle = maps["lambda"]
    right = (1 - maps["gamma_m"] ** 2) * np.cos(angle) ** 4
    right += 0.5 * (1 - maps["gamma_b"] ** 2) * np.sin(2 * angle) ** 2
    assert np.nanmax(abs(1 - maps["gamma_e"] ** 2 - right)) < 1e-12


def test_velocities_alone_give_the_momentum_part_and_a_reason():
    fields = turbulence()
    result = diagnose(make_flow({"u": fields["u"], "v": fields["v"]}, DEPTHS, f=None), filter_width="40km")
    assert {"eke", "M", "N", "gamma_m", "phi_m"} <= set(result.geometry)
    assert not {"epe", "gamma_b", "R"} & set(result.geometry) and not hasattr(result, "gm_redi")
    assert "the input has no buoyancy" in result.said
    assert result.backscatter.attrs["eddy_energy"] == "K"
    density = result.histograms.gamma_m
    assert_allclose(density.mean("gamma_m_bin"), 1)
    assert_allclose(
        (density * density.gamma_m_bin).mean("gamma_m_bin"),
        result.geometry.gamma_m.mean(("y", "x")),
        atol=2e-3,
    )


def test_one_level_gives_the_buoyancy_flux_without_stratification():
    fields = {name: values[:, :1] for name, values in turbulence().items()}
    result = diagnose(make_flow(fields, [50]), parts="geometry")
    assert result.geometry.gamma_b.notnull().all() and "epe" not in result.geometry
    assert "the input has one level" in result.said


def test_steady_flow_has_no_shape():
    fields = {name: np.repeat(values[:1], 12, 0) for name, values in turbulence().items()}
    result = diagnose(make_flow(fields, DEPTHS), parts="geometry")
    assert (result.geometry.energy == 0).all()
    for name in ("gamma_m", "phi_m", "lambda", "phi_b", "gamma_m_peak"):
        assert result.geometry[name].isnull().all()
    assert "No velocity departs from the mean" in result.said


def test_a_row_that_a_fold_holds_twice_counts_once_in_a_mean():
    swing = np.array([1.0, -1.0, 1.0, -1.0])[:, None, None, None]
    u = swing * np.array([0, 0, 0, 0, 0, 1.0])[:, None] * np.ones(8)
    flow = make_flow({"u": u, "v": 0 * u}, periodic=(False, True))
    fold = Fold((6, 8), (False, True), mirror=(11, 8))
    found = diagnose(replace(flow, grid=replace(flow.grid, seams=fold)), parts="geometry").geometry
    assert_allclose(found.eke_mean, 0.5 * 0.5 / 5.5)
