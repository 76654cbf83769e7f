"""Estimates that a symmetry or a null hypothesis fixes, and series that are only round-off."""

import numpy as np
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
