"""Estimates that a symmetry or a null hypothesis fixes, and series that are only round-off."""

import numpy as np
import pytest
from flows import diagnose, eddies_on_faces, make_flow

BOTH = (True, True)


def test_cgrid_gives_a_flow_and_its_mirror_image_the_same_coefficients():
    """S_ζ lies at corners and S_v on south faces, so their slopes must be set against the areas there."""
    (u, v), dx = eddies_on_faces((40, 32), 6), 1e4 * np.linspace(1.5, 0.5, 40)[:, None]
    north, south = (
        diagnose(
            make_flow(*both, stagger="C", dx=dx, dy=1e4),
            scheme="cgrid",
            closure="sw_ws,zb20",
            factors=2,
            margin=0,
        )
        for both, dx in (((u, v), dx), ((u[:, ::-1], -v[:, ::-1]), dx[::-1]))
    )
    for name in ("kappa_per_area", "slope_per_area", "momentum_best_per_area", "momentum_r2_best"):
        np.testing.assert_allclose(
            north.scaling["cgrid/sw_ws"][name], south.scaling["cgrid/sw_ws"][name], rtol=1e-8
        )
    np.testing.assert_allclose(
        north.joint["cgrid"].momentum_coefficient, south.joint["cgrid"].momentum_coefficient, 1e-8
    )


def test_the_null_of_pmz14_is_that_of_white_noise_under_each_filter():
    """With no flow and the same noise as q and its forcing, the coarse q is the averaged noise and F_q its ∇²."""
    noise, schemes = (
        np.random.default_rng(0).standard_normal((20, 96, 96)),
        "subfilter,subfilter_taper,filtered",
    )
    flow = make_flow(0 * noise, 0 * noise, dy=2e4, periodic=BOTH, q=noise, q_forcing=noise)
    result = diagnose(flow, scheme=schemes, factors="3,4", closure="pmz14", fields=True)
    for scheme, n in ((scheme, n) for scheme in schemes.split(",") for n in (3, 4)):
        fields, null = (
            result.fields[f"{scheme}/n{n}"],
            result.scaling[f"{scheme}/pmz14"].to_dataset().sel(factor=n),
        )
        pair = fields.F_q_pmz14.values.ravel(), fields.q.values.ravel()
        found = np.polyfit(*pair, 1)[0] / null.area.item(), np.corrcoef(*pair)[0, 1]
        assert found == pytest.approx(
            (null.null_slope_per_area.item(), null.null_correlation.item()), rel=0.03
        )


def pressure_like(g):
    return g.zeta**2, 0 * g.zeta, 0 * g.zeta


def test_round_off_is_not_regressed():
    """An isotropic stress has no curl, and on a uniform grid a running box has no truncation part."""
    flow = make_flow(*eddies_on_faces((32, 32), 6), stagger="C", periodic=BOTH)
    closures = ["sw_ws", pressure_like, "zb_vorticity"]
    result = diagnose(flow, scheme="subfilter,cgrid", closure=closures, factors=4, split=True, transfers=True)
    for scheme, name in (
        (scheme, name) for scheme in ("subfilter", "cgrid") for name in ("pressure_like", "zb_vorticity")
    ):
        found = result.scaling[f"{scheme}/{name}"].to_dataset().squeeze()
        assert found.kappa.sel(target="S_zeta").isnull() and found.kappa.sel(target="S_u").notnull()
        assert result.budgets[f"{scheme}/{name}"].slope_mean.sel(target="enstrophy").isnull().all()
        slopes = result.joint[scheme].slope.sel(target="S_zeta").squeeze()
        assert slopes.sel(closure=name).isnull() and slopes.sel(closure="sw_ws").notnull()
    parts = result.split["subfilter/sw_ws"].correlation_mean.squeeze()
    assert parts.sel(target="S_zeta_truncation").isnull() and parts.sel(target="S_zeta_eddy").notnull()
