import numpy as np
import pytest
from eddy_flows import DX, DY, F0, axes, diagnose, make_flow
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose

from coarsegrain.physics.eddy.backscatter import RunningBox, jet_threshold


def running_mean(field, half_y, half_x):
    """In a rectangular basin, as Berloff describes it."""
    ny, nx = field.shape[-2:]
    out = np.empty_like(field)
    for j, i in np.ndindex(ny, nx):
        dj, di = min(half_y, j, ny - 1 - j), min(half_x, i, nx - 1 - i)
        out[..., j, i] = field[..., j - dj : j + dj + 1, i - di : i + di + 1].mean((-2, -1))
    return out


def test_matches_the_decomposition_as_the_paper_states_it():
    random = np.random.default_rng(0)
    u, v, q = random.standard_normal((3, 10, 1, 18, 22)) + random.standard_normal((3, 1, 1, 18, 22))
    result = diagnose(make_flow({"u": u, "v": v, "q": q}), parts="backscatter", filter_width="55km")
    b = result.backscatter.isel(level=0, y=slice(1, -1), x=slice(1, -1))

    def large(field):
        low = running_mean(field, 3, 2)
        return low + (field - low).mean(0)

    forcing = -np.gradient(u * q - large(u) * large(q), DX, axis=3)
    forcing -= np.gradient(v * q - large(v) * large(q), DY, axis=2)
    energy = 0.5 * ((u - large(u)) ** 2 + (v - large(v)) ** 2).mean(0, keepdims=True)
    forcing, q_large, (energy,) = (a[:, 0, 1:-1, 1:-1] for a in (forcing, large(q), energy))
    transient = forcing - forcing.mean(0)
    assert_allclose(b.forcing_mean, forcing.mean(0), rtol=1e-9)
    assert_allclose(b.forcing_std, forcing.std(0), rtol=1e-9)
    assert_allclose(b.covariance_transient, (transient * q_large).mean(0), rtol=1e-8)
    assert_allclose(b.energy, energy, rtol=1e-9)
    assert_allclose(b.snapshot_forcing_transient, transient[-1], rtol=1e-8)
    region = energy >= np.sort(energy, None)[-energy.size // 4]
    assert (b.jet == region).all()
    assert_allclose(b.forcing_energy_correlation, np.corrcoef(forcing.std(0)[region], energy[region])[0, 1])
    for name, part in (("mean", forcing - transient), ("transient", transient)):
        pair = part[:, region].ravel(), q_large[:, region].ravel()
        assert_allclose(b[f"jet_covariance_{name}"], np.cov(*pair, bias=True)[0, 1], rtol=1e-8)
        assert_allclose(b[f"jet_correlation_{name}"], np.corrcoef(*pair)[0, 1], rtol=1e-8)


@pytest.mark.parametrize("q_kind", ["unknown", "total", "anomaly"])
def test_planted_diffusivities_of_q_are_recovered(q_kind):
    phase, _, y, x = axes(4, [0], 14, 16)
    q_x, q_y, along, across = 1e-11, 3e-11, 900.0, -250.0
    u, v = np.sqrt(2) * np.cos(phase), np.sqrt(2) * np.sin(phase)
    written_q_y = q_y - 2e-11 * (q_kind == "anomaly")
    q = q_x * x + written_q_y * y + (across * q_y - along * q_x) * u - (along * q_y + across * q_x) * v
    flow = make_flow({"u": u, "v": v, "q": q}, q_kind=q_kind, beta=2e-11, constants={"f0": F0})
    b = diagnose(flow, parts="backscatter", filter_width="30km").backscatter.isel(
        y=slice(1, -1), x=slice(1, -1)
    )
    assert_allclose(b.kappa_along, along, rtol=1e-9)
    assert_allclose(b.kappa_along_profile, along, rtol=1e-9)
    assert_allclose(b.kappa_across, across, rtol=1e-9)
    # A total q holds βy, which is no part of the anomaly.
    assert_allclose(b.q_large_mean.differentiate("y"), q_y - 2e-11 * (q_kind != "unknown"), rtol=1e-9)


def test_without_q_the_mean_gradient_has_beta():
    phase, _, y, x = axes(4, [0], 10, 10)
    flow = make_flow({"u": 1e-12 * y**2 + np.cos(phase), "v": 0 * x}, beta=2e-11)
    result = diagnose(flow, parts="backscatter", filter_width="30km")
    assert_allclose(result.backscatter.q_y[0, 2:-2, 2:-2], 2e-11 - 2e-12, rtol=1e-6)
    assert result.backscatter.attrs["q"] == "ζ + f" and "without stretching" in result.said


@given(st.integers(0, 10**6), st.integers(1, 6))
def test_the_box_keeps_a_linear_field_beside_any_coast(seed, half):
    water = np.random.default_rng(seed).random((12, 15)) > 0.15
    j, i = np.indices(water.shape)
    halves = np.full(water.shape, half)
    smooth = RunningBox(water, np.ones(water.shape), halves, halves)(np.where(water, 3.0 * i - j, 1e30))
    assert_allclose(smooth, np.where(water, 3.0 * i - j, np.nan), atol=1e-12)


def test_a_gap_spoils_only_the_boxes_that_hold_it():
    values, halves = np.ones((15, 15)), np.full((15, 15), 2)
    values[7, 7] = np.nan
    assert (
        np.isnan(RunningBox(np.ones((15, 15), bool), np.ones((15, 15)), halves, halves)(values)).sum() == 25
    )


@given(st.integers(0, 10**6), st.floats(-12, 2))
def test_the_jet_is_a_quarter_of_the_area_however_even_the_energy(seed, spread):
    random = np.random.default_rng(seed)
    energy, area = 1 + 10**spread * random.random((3, 40)), 1 + random.random((3, 40))
    least = jet_threshold(lambda: ({"energy": e, "area": a} for e, a in zip(energy, area, strict=True)))
    assert area[energy > least].sum() < area.sum() / 4 <= area[energy >= least].sum()
