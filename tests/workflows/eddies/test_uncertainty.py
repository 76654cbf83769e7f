"""Intervals against runs that leave each block out, and the warnings of drift and open edges."""

from dataclasses import replace

import numpy as np
import pytest
from eddy_flows import Held, diagnose, make_flow, turbulence
from scipy import stats

DEPTHS, PARTS = (50, 200, 500), "geometry,gm_redi"


def record(count=30):
    return turbulence(nt=count, depths=DEPTHS, ny=10, nx=12)


@pytest.mark.parametrize("mean", ["time", "drift"])
def test_intervals_equal_a_jackknife_of_whole_runs(mean):
    fields, days, wet = record(12), np.arange(12.0), np.ones((3, 10, 12), bool)
    wet[:, :3, :3] = False

    def run(kept, workers=1):
        flow = make_flow({name: a[kept] for name, a in fields.items()}, DEPTHS, wet=wet, days=days[kept])
        return diagnose(flow, workers, parts=PARTS, mean=mean)

    whole, others = run(days >= 0, 2), [run(days // 3 != block) for block in range(4)]
    # For α, N₀² is held at the whole record's.
    for part, name, tolerance in (
        ("gm_redi", "kappa_gm_volume", 1e-5),
        ("gm_redi", "kappa_gm_profile", 1e-5),
        ("gm_redi", "kappa_redi_volume", 1e-5),
        ("geometry", "alpha_mean", 2e-2),
    ):
        group = getattr(whole, part)
        pseudo = 4 * group[name].values - 3 * np.array([getattr(one, part)[name].values for one in others])
        low, high = stats.t.interval(0.95, 3, pseudo.mean(axis=0), stats.sem(pseudo))
        np.testing.assert_allclose(group[f"{name}_low"], np.minimum(low, group[name]), rtol=tolerance)
        np.testing.assert_allclose(group[f"{name}_high"], np.maximum(high, group[name]), rtol=tolerance)


def test_drift_is_measured_and_is_the_first_warning():
    fields, time = record(), (np.arange(30) / 30 - 0.5)[:, None, None, None]
    steady = diagnose(make_flow(fields, DEPTHS), parts="geometry")
    assert "drift" not in steady.said

    # The eddies' variance of buoyancy is 2e-8, and a line of this rise has as much.
    warming = make_flow(fields | {"buoyancy": fields["buoyancy"] + np.sqrt(24e-8) * time}, DEPTHS, f=None)
    found = diagnose(warming, parts="geometry")
    assert found.said.startswith("The flow drifts") and "--mean drift" in found.said
    np.testing.assert_allclose(found.geometry["buoyancy_trend_share"], 0.5, atol=0.05)
    assert "The flow drifts" not in diagnose(warming, parts="geometry", mean="drift").said

    growth = np.sqrt(1 + time)
    spinning_up = fields | {"u": (fields["u"] - 0.2) * growth, "v": fields["v"] * growth}
    found = diagnose(make_flow(spinning_up, DEPTHS), parts="geometry")
    assert "eddy kinetic energy rises" in found.said
    np.testing.assert_allclose(found.geometry["eke_change"], 1, atol=0.2)


def test_open_edges_are_told_from_walls_land_and_wrapping():
    fields, ringed = record(9), np.pad(np.ones((3, 8, 10), bool), ((0, 0), (1, 1), (1, 1)))

    def said(flow):
        found = diagnose(flow, parts="gm_redi")
        assert found.said.startswith("The domain has open edges") == bool(
            found.gm_redi["open_edge_share"].any()
        )
        return float(found.gm_redi["open_edge_share"][0])

    assert said(make_flow(fields, DEPTHS)) == 1
    assert said(make_flow(fields, DEPTHS, wet=ringed)) == 0
    flow = make_flow(fields, DEPTHS, periodic=(False, True))
    u = np.concatenate([fields["u"], fields["u"][..., :1]], axis=-1)
    v = np.pad(fields["v"][:, :, 1:], ((0, 0), (0, 0), (1, 1), (0, 0)))
    assert said(replace(flow, stagger="C", fields={**flow.fields, "u": Held(u), "v": Held(v)})) == 0
    v[:, :, -1] = 0.1
    assert said(replace(flow, stagger="C", fields={**flow.fields, "u": Held(u), "v": Held(v)})) == 0.5


def test_a_short_record_says_that_it_has_no_interval():
    found = diagnose(make_flow(record(8), DEPTHS), parts=PARTS)
    assert "no coefficient has an interval" in found.said and "kappa_gm_volume_low" not in found.gm_redi
