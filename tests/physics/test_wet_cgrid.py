"""`coast: wet` under `cgrid`."""

import numpy as np
import pytest
from flows import assert_close, diagnose, eddies_on_faces, make_flow
from hypothesis import Phase, given, settings
from hypothesis import strategies as st
from windows import coarse_fields, islands

from coarsegrain import open as open_flow
from coarsegrain.closures.loading import find_closures

CLOSURES = find_closures(["all", "mom6_zb20+STRESS_SMOOTH_PASS=1+ZB_KLOWER_R_DISS=1"])
EVERYTHING = dict(viscosity=100.0, terms=True, potential_vorticity=True, tracers=("temperature",))


@settings(max_examples=12, deadline=None, derandomize=True, phases=[Phase.generate])
@given(st.integers(0, 10_000), st.sampled_from([2, 3]), st.booleans())
def test_wet_keeps_every_value_of_drop_and_fills_the_rest_of_a_closed_sea(seed, n, closed):
    rng, shape = np.random.default_rng(seed), (56, 59)
    wet = islands(shape, seed, 0.03) & (rng.random(shape) > 0.001)
    wet[30:32, 30:33] = False  # half of a box or more, with whole ones round it
    if closed:
        wet[[0, -1]] = wet[:, [0, -1]] = False
    u, v = (faces[0] for faces in eddies_on_faces(shape, 1, seed))
    fields = dict(u=u, v=v, pressure=rng.random(shape), temperature=rng.random(shape))
    dx = 1e4 * (1 + 0.1 * rng.random(shape))
    drop, reaching = (
        coarse_fields("cgrid", n, fields, wet, dx, CLOSURES, coast=coast, **EVERYTHING)
        for coast in ("drop", "wet")
    )
    rows, columns = drop["u"].shape
    water = wet[: n * rows, : n * columns].reshape(rows, n, columns, n).mean(axis=(1, 3)) > 0.5
    assert reaching.keys() == drop.keys()
    for name, values in drop.items():
        assert_close(np.where(np.isnan(values), np.nan, reaching[name]), values, 1e-11)
        if closed:
            assert np.isfinite(reaching[name][water]).all(), name
    assert np.isnan(reaching["S_zeta"][~water]).all()
    assert closed or np.isnan(reaching["F_zeta_zb20"][0]).any()


def test_a_flow_along_a_straight_coast_has_no_advective_source_there():
    wet = np.ones((24, 24), bool)
    wet[:5] = wet[-6:] = False
    u = np.broadcast_to(np.sin(np.arange(24.0))[:, None], (24, 25))
    flow = make_flow(u, np.zeros((25, 24)), stagger="C", wet=wet, periodic=(False, True))
    fields = diagnose(flow, factors=4, scheme="cgrid", coast="wet", fields=True).fields["cgrid/n4"]
    np.testing.assert_allclose(fields["S_u_advective"][0, 0, :3], 0, atol=1e-20)
    assert_close(fields["u"][0, 0, :3, 0], u[5:17, 0].reshape(3, 4).mean(axis=1))


@pytest.mark.parametrize("n", [7, 8])
def test_on_a_real_coast_every_wet_cell_has_a_source_and_a_forcing(shared, n):
    import xarray as xr

    path = shared / "data/coast.nc"
    fields = diagnose(open_flow(path), factors=n, scheme="cgrid", coast="wet", fields=True).fields[
        f"cgrid/n{n}"
    ]
    water = xr.open_dataset(path).hFacC[0, 1:, 1:].coarsen(XC=n, YC=n, boundary="trim").mean().values > 0.5
    for name in ("S_zeta", "F_zeta_sw_ws"):
        np.testing.assert_array_equal(np.isfinite(fields[name][0, 0]), water)
