"""The transfers of energy and enstrophy, and their spectra."""

import numpy as np
import pytest
from flows import assert_close, diagnose, eddies_on_faces, make_flow


@pytest.mark.parametrize("scheme", ["centered", "cgrid"])
def test_the_advective_enstrophy_transfer_does_not_depend_on_the_viscosity(scheme):
    flow = make_flow(*eddies_on_faces((24, 24), 4), stagger="C", periodic=(True, True), viscosity=500.0)
    settings = dict(scheme=scheme, factors=3, transfers=True, margin=0)
    viscous = diagnose(flow, coarse_viscosity=5000, **settings).transfers[f"{scheme}/sw_ws/n3"].mean_diagnosed
    fields = diagnose(flow, scheme=scheme, factors=3, fields=True).fields[f"{scheme}/n3"]
    expected = (fields.zeta * fields.S_zeta_advective).mean("time")
    assert_close(viscous.sel(target="enstrophy_advective"), expected)
    assert abs(viscous.sel(target="enstrophy") - expected).max() > 0.1 * abs(expected).max()


@pytest.mark.parametrize("scheme", ["centered", "subfilter"])
def test_on_a_periodic_domain_the_spectrum_adds_up_to_the_mean_transfer(scheme):
    """`subfilter` samples one fine cell of each box, so there it holds only over all the choices of that cell."""
    u, v = (a[0, :24, :24] for a in eddies_on_faces((24, 24), 1))
    shifts = (
        [(j, i) for j in range(3) for i in range(3)] if scheme == "subfilter" else [(0, 0), (1, 0), (0, 1)]
    )
    u, v = (np.array([np.roll(a, shift, (0, 1)) for shift in shifts]) for a in (u, v))
    result = diagnose(
        make_flow(u, v, periodic=(True, True)), scheme=scheme, factors=3, transfers=True, margin=0
    )
    mean = result.transfers[f"{scheme}/sw_ws/n3"].mean_diagnosed.sel(target="energy").mean()
    assert_close(result.spectra[f"{scheme}/sw_ws/n3"].transfer_diagnosed.sum(), mean)
