"""The joint fit of u and v and equation discovery, against least squares on the stored fields."""

import numpy as np
import pytest
from flows import assert_close, diagnose, eddies_on_faces, make_flow, one

from coarsegrain import forcing
from coarsegrain.closures.library import FORMULAS, LIBRARY
from coarsegrain.stats import jackknife

CLOSURES = {"sw_ws": 2.0, "zb_vorticity": 1.0, "leith": 1.0, "zb_deviatoric": 1.0}  # slopes per coefficient


def flow():
    """With a mean flow, an island, a hole, and cells that shrink to the north."""
    u, v = (a + a[0] for a in eddies_on_faces((44, 40), 12))
    u[5, 30, 30] = np.nan
    wet = np.ones((44, 40), bool)
    wet[10:13, 12:14] = False
    return make_flow(u, v, stagger="C", wet=wet, dx=1e4 * np.linspace(1.3, 0.7, 44)[:, None], dy=1e4)


def test_the_joint_fit_equals_least_squares_on_the_fields_and_runs_as_a_closure(tmp_path):
    settings = dict(factors=2, margin=0, report=False)
    result = diagnose(flow(), closure=list(CLOSURES), fields=True, out=tmp_path / "fit", **settings)
    fields, found = (
        tree.to_dataset().squeeze() for tree in (result.fields["centered/n2"], result.joint["centered"])
    )
    area, blocks = fields.area.values, jackknife.time_blocks(12)
    scales = {f"F_{{}}_{name}": slope * (1 if name == "leith" else area) for name, slope in CLOSURES.items()}
    series = np.array(
        [
            [np.sqrt(area) * scale * fields[name.format(a)] for a in "uv"]
            for name, scale in (scales | {"S_{}_advective": 1}).items()
        ]
    )
    series = np.where(np.isfinite(series).all(axis=0), series, 0)[[0, 1, 2, 4]]

    def fit(times):
        rows = series[:, :, times].reshape(4, -1)
        size = rows[:-1].std(axis=1)
        return np.linalg.lstsq(rows[:-1].T / size, rows[-1])[0] / size

    def residual(coefficients, times):
        return np.sum(np.tensordot([*-coefficients, 1], series[:, :, times], 1) ** 2)

    each, total = np.array([fit(blocks != b) for b in range(-1, 4)]), np.sum(series[-1] ** 2)
    np.testing.assert_allclose(found.momentum_coefficient, [*each[0], np.nan], rtol=1e-8)
    np.testing.assert_allclose(found.momentum_coefficient_low[:3], jackknife.interval(each)[0], rtol=1e-6)
    assert_close(found.momentum_r2, 1 - residual(each[0], blocks >= 0) / total)
    assert_close(
        found.momentum_r2_held_out, 1 - sum(residual(each[1 + b], blocks == b) for b in range(4)) / total
    )

    # The fields lose other cells to a wider stencil, so the sum is compared where the joint fit was made.
    again = diagnose(flow(), closure=[tmp_path / "fit/fitted.yaml", "leith"], **settings).joint["centered"]
    assert_close(again.momentum_coefficient.squeeze(), [1, 0], 1e-8)
    assert_close(again.momentum_r2.squeeze(), found.momentum_r2)


def test_discovery_finds_the_taylor_series_of_a_filtered_smooth_flow(tmp_path):
    """For a Gaussian of width L the stress is the gradient model at L²/12, which is half of each ZB20 part's."""
    u, v = eddies_on_faces((96, 96), 12, scale=24)
    settings = dict(scheme="filtered", factors=2, closure="library", report=False)
    result = diagnose(make_flow(u, v, stagger="C", periodic=(True, True)), out=tmp_path, **settings)
    found = result.joint["filtered"].to_dataset().squeeze()
    kept = found.selection_coefficient.dropna("closure")
    assert kept.sel(closure=["zb_deviatoric", "zb_vorticity", "zb_deformation"]).values == pytest.approx(
        9 / 24, rel=0.1
    )
    assert found.discovered_r2_held_out > 0.99 and np.isnan(
        found.momentum_coefficient.sel(closure="divergence_strain")
    )
    assert all(name in (tmp_path / "discovered.yaml").read_text() for name in kept.closure.values)


@pytest.mark.parametrize("name", LIBRARY)
def test_a_term_does_not_depend_on_the_direction_of_the_axes(name):
    """A stress at the origin of a cubic flow, whose differences are nearly exact, must turn with the flow."""
    y, x = 1e3 * (np.indices((30, 30)) - 14.5)
    terms = np.random.default_rng(0).standard_normal((2, 4, 4)) * (np.add.outer(range(4), range(4)) < 4)
    terms[1, 1, 0] += 3  # so that the powers of the vorticity are smooth too

    def stress(angle):
        c, s = np.cos(angle), np.sin(angle)
        u, v = (
            np.polynomial.polynomial.polyval2d((c * x + s * y) / 1e6, (c * y - s * x) / 1e6, a) for a in terms
        )
        found = one(forcing(make_flow(c * u - s * v, s * u + c * v, dx=1e3), 2, closure=name)).isel(y=7, x=7)
        return np.array(
            [
                (found.b + 1j * found.c) * np.exp(-2j * angle),
                (found.F_u + 1j * found.F_v) * np.exp(-1j * angle),
            ]
        )

    assert name in FORMULAS and stress(0).any()
    np.testing.assert_allclose(stress(0.7), stress(0), rtol=1e-3, atol=1e-25 * (name == "biharmonic"))
