"""Closures against their tensor algebra, and the identities between them."""

import numpy as np
import pytest
from flows import assert_close, diagnose, eddies_on_faces, make_flow, one
from hypothesis import given
from hypothesis import strategies as st

from coarsegrain import coarsen, forcing
from coarsegrain.closures import CLOSURES
from coarsegrain.physics.gradients import Gradients
from coarsegrain.physics.operators.centred import CentredGrid

BOTH = (True, True)


@given(st.integers(0, 10_000))
def test_pointwise_closures_are_their_tensors(seed):
    du = np.random.default_rng(seed).standard_normal((2, 2))  # du[i, j] = ∂u_i/∂x_j
    s, w = (du + du.T) / 2, (du - du.T) / 2
    zeta, shear, stretch, sigma = du[1, 0] - du[0, 1], 2 * s[0, 1], s[0, 0] - s[1, 1], np.trace(s)
    delta, commutator, spacing = np.hypot(shear, stretch), s @ w - w @ s, np.full((1, 1), 3.0)
    tensors = {
        "sw_ws": commutator,
        "zb20": 2 * commutator - 0.5 * (zeta**2 + delta**2) * np.eye(2),
        "gradient": -du @ du.T,
        "rivlin_ericksen": du.T @ (2 * s) + 2 * s @ du,
        "pope_6": w @ w @ s + s @ w @ w,
        "pope_7": w @ s @ w @ w - w @ w @ s @ w,
        "pope_8": s @ w @ s @ s - s @ s @ w @ s,
        "viscosity": 2 * s,
        "smagorinsky": 9 * delta * 2 * s,
    }
    g = Gradients(
        *(np.full((1, 1), value) for value in (zeta, shear, stretch, sigma)),
        CentredGrid(spacing, spacing, spacing**2),
    )
    for name, tensor in tensors.items():
        a, b, c = (np.asarray(part).item() for part in CLOSURES[name].stress(g))
        np.testing.assert_allclose([[a + b, c], [c, a - b]], tensor, atol=1e-11, err_msg=name)
    _, b, c = CLOSURES["sw_ws"].stress(g)
    assert abs(b * stretch + c * shear) < 1e-13


def test_identities_without_divergence():
    u, v = eddies_on_faces((30, 36), 1)
    for scheme, n in (("centered", 1), ("cgrid", 3), ("subfilter", 3)):
        flow = make_flow(u, v, stagger="C", periodic=BOTH)
        if scheme != "cgrid":  # what centred differences see as free of divergence
            psi = u[0, :, 1:]
            flow = make_flow(
                np.roll(psi, 1, 0) - np.roll(psi, -1, 0),
                np.roll(psi, -1, 1) - np.roll(psi, 1, 1),
                periodic=BOTH,
            )
        sw_ws, zb20, gradient = (
            one(forcing(flow, n, scheme=scheme, closure=c)) for c in ("sw_ws", "zb20", "gradient")
        )
        assert_close(
            zb20.to_dataarray() / abs(zb20).max().to_dataarray(),
            2 * gradient.to_dataarray() / abs(zb20).max().to_dataarray(),
        )
        assert_close(gradient.F_zeta, sw_ws.F_zeta)


def test_dissipation_on_the_cgrid_is_the_models_five_point_form():
    flow = make_flow(*eddies_on_faces((30, 36), 1), stagger="C", periodic=BOTH)

    def laplacian(a):
        return (sum(np.roll(a, step, axis) for step in (1, -1) for axis in (0, 1)) - 4 * a) / 3e4**2

    u = one(coarsen(flow, 3, scheme="cgrid")).u.values
    assert_close(one(forcing(flow, 3, scheme="cgrid", closure="viscosity")).F_u, laplacian(u))
    assert_close(one(forcing(flow, 3, scheme="cgrid", closure="biharmonic")).F_u, -laplacian(laplacian(u)))


def test_leith_on_a_cubic_flow():
    x = 1e4 * (np.arange(20) + 0.5) * np.ones((20, 1))
    stress = one(forcing(make_flow(0 * x, 1e-16 * x**3), 1, closure="leith"))
    shear = 1e-16 * (3 * x**2 + 1e8)
    assert_close(stress.c[2:-2, 2:-2], (1e12 * 6e-16 * x * shear)[2:-2, 2:-2])


@pytest.mark.parametrize(("scheme", "aspect"), [("centered", 1), ("centered", 2), ("cgrid", 1)])
def test_pmz14_gives_its_null_value_on_white_noise(scheme, aspect):
    """A steady flow carries q that varies only inside the boxes, and independently in each."""
    noise = np.random.default_rng(0).standard_normal((60, 32, 32))
    q = np.kron(noise, np.outer([0, 1, 1, 0], [0, 1, -1, 0]))
    u = np.tile([0.0, 1, 1, 0], (60, 128, 32))
    flow = make_flow(u, 0 * u, dy=aspect * 1e4, periodic=BOTH, q=q * 1e-5)
    if scheme == "cgrid":  # flux form leaves only what crosses a box's faces, so put the noise in the forcing
        flow = make_flow(u * 0, 0 * u, periodic=BOTH, q=q, q_forcing=np.kron(noise, np.ones((4, 4))))
        predictor = forcing(flow, 4, scheme=scheme, closure="pmz14").F_q.values[:, 0]
        assert (noise * predictor).sum() / (predictor**2).sum() / 4e4**2 == pytest.approx(-0.2, abs=0.002)
        return
    result = diagnose(flow, factors=4, closure="pmz14")
    found = result.scaling["centered/pmz14"].to_dataset().squeeze()
    assert found.target == "S_q"
    assert found.slope_per_area == pytest.approx(found.null_slope_per_area.item(), abs=0.003)
    assert found.correlation_mean == pytest.approx(found.null_correlation.item(), abs=0.003)
    if aspect == 1:
        assert [found.null_slope_per_area, found.null_correlation] == pytest.approx([-0.2, -0.894], abs=1e-3)

    pdfs = result.pdfs["centered/n4"].to_dataset().squeeze().where(lambda d: d["count"] > 3000, drop=True)
    spread = found.std_diagnosed.item() * np.sqrt(1 - found.null_correlation.item() ** 2)
    assert_close(pdfs["mean"], found.slope_pooled.item() * pdfs.predictor_mean, 0.03)
    np.testing.assert_allclose(pdfs.spread, spread, rtol=0.1)
    np.testing.assert_allclose([pdfs.skewness, pdfs.kurtosis - 3], 0, atol=0.3)
    np.testing.assert_allclose((pdfs.density * pdfs.source.diff("source_bin").mean()).sum("source_bin"), 1)


def test_a_uniform_flow_changes_the_truncation_part_and_not_the_eddy_part():
    u, v = eddies_on_faces((36, 36), 1)
    still, moving = (
        diagnose(make_flow(u + speed, v - speed, stagger="C"), factors=3, split=True, fields=True).fields[
            "centered/n3"
        ]
        for speed in (0, 0.5)
    )
    for name in ("zeta", "u", "v"):
        assert_close(moving[f"S_{name}_eddy"], still[f"S_{name}_eddy"])
        assert abs(moving[f"S_{name}_truncation"]).max() > 1.5 * abs(still[f"S_{name}_truncation"]).max()


@pytest.mark.parametrize("scheme", ["centered", "cgrid"])
def test_transfers_and_their_spectra(scheme):
    u, v = eddies_on_faces((48, 48), 4)
    flow = make_flow(u, v, stagger="C", periodic=BOTH)
    result = diagnose(flow, factors=3, scheme=scheme, closure="sw_ws,viscosity", transfers=True, fields=True)
    fields = result.fields[f"{scheme}/n3"]
    for closure in ("sw_ws", "viscosity"):
        budget = result.budgets[f"{scheme}/{closure}"].to_dataset().squeeze()
        spectra = result.spectra[f"{scheme}/{closure}/n3"].to_dataset().squeeze()
        assert spectra.energy.sum() == pytest.approx(
            0.5 * (fields["u"] ** 2 + fields["v"] ** 2).mean().item()
        )
        # On a periodic domain, u·∇·T and the local transfer have the same mean.
        scale = (abs(fields["u"] * fields[f"F_u_{closure}"]).mean().item(), 0)
        for side, tolerance in zip(("predicted", "diagnosed"), scale, strict=True):
            local = pytest.approx(
                budget[f"mean_{side}"].sel(target="energy").item(), rel=1e-9, abs=1e-12 * tolerance
            )
            assert spectra[f"transfer_{side}"].sum() == local
            assert spectra[f"transfer_{side}_total"] == local
        enstrophy = (fields["zeta"] * fields["S_zeta"]).mean().item()
        assert budget.mean_diagnosed.sel(target="enstrophy") == pytest.approx(enstrophy, rel=1e-9, abs=0)
        assert 0.2 < budget.backscatter_share_diagnosed < 0.8
    assert budget.backscatter_share_predicted == 0  # viscosity only drains
    sw_ws = result.budgets[f"{scheme}/sw_ws"].to_dataset().squeeze()
    assert sw_ws.mean_diagnosed.sel(target="alignment") > 0.3
    if scheme == "centered":
        assert sw_ws.mean_predicted.sel(target="backscatter") == 0  # no local work


def test_stress_ellipse_lies_at_45_degrees_to_the_axis_of_dilation():
    x = 1e4 * np.arange(30.0) * np.ones((30, 1))
    flow = make_flow(1e-5 * (x - 0.5 * x.T), 1e-5 * (0.5 * x - x.T))  # γ = 0 and ζ > 0
    maps = (
        diagnose(flow, factors=3, transfers=True)
        .transfers["centered/sw_ws/n3"]
        .to_dataset()
        .isel(x=5, y=5, level=0)
    )
    assert [maps.angle_diagnosed, maps.angle_predicted] == pytest.approx([np.pi / 4] * 2)
    assert maps.mean_predicted.sel(target="anisotropy") == pytest.approx(0.5 * 1e-5 * 2e-5, rel=1e-9, abs=0)
