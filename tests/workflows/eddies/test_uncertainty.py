"""Intervals against runs that leave each block out, and the warnings of drift and open edges."""

from dataclasses import replace

import numpy as np
import pytest
from eddy_flows import DX, Held, axes, diagnose, make_flow, turbulence
from scipy import stats

from coarsegrain.stats.jackknife import time_blocks
from coarsegrain.workflows.eddies.diffusivities import fit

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
    pseudo = 4 * whole.geometry["alpha_mean"].values - 3 * np.array(
        [one.geometry["alpha_mean"] for one in others]
    )
    ends = stats.t.interval(0.95, 3, pseudo.mean(axis=0), stats.sem(pseudo))
    for end, bound, pick in zip(("low", "high"), ends, (np.minimum, np.maximum), strict=True):
        expected = pick(bound, whole.geometry["alpha_mean"])
        np.testing.assert_allclose(
            whole.geometry[f"alpha_mean_{end}"], expected, rtol=2e-2
        )  # N₀² is the whole record's
    # The interval of κ reaches further on the side to which the flux is biased, and is the jackknife's on the other.
    for name in ("kappa_gm_volume", "kappa_gm_profile"):
        pseudo = 4 * whole.gm_redi[name].values - 3 * np.array([one.gm_redi[name] for one in others])
        low, high = stats.t.interval(0.95, 3, pseudo.mean(axis=0), stats.sem(pseudo))
        np.testing.assert_allclose(
            whole.gm_redi[f"{name}_low"], np.minimum(low, whole.gm_redi[name]), rtol=1e-5
        )
        assert (whole.gm_redi[f"{name}_high"] > high).all()


def remembering(random, shape, memory):
    """Noise of unit variance, with this correlation from one snapshot to the next."""
    noise = random.standard_normal(shape)
    for time in range(1, len(noise)):
        noise[time] = memory * noise[time - 1] + np.sqrt(1 - memory**2) * noise[time]
    return noise


def planted(seed, memory=0.0, count=76, size=32, eddies=6):
    """κ_GM = 1000, κ_Redi = 500 and kappa_along = 2000, under eddies with far steeper gradients than the mean's."""
    u, v, *noises = remembering(np.random.default_rng(seed), (count, 5, 2, size, size), memory).swapaxes(0, 1)
    _, z, y, x = axes(count, DEPTHS[:2], size, size)
    b, tracer, q = (eddies * 1.25 * DX * noise for noise in noises)
    fields = {
        "u": 0.1 * u,
        "v": 0.1 * v,
        "buoyancy": 1e-4 * z + 1e-8 * (y + b - 1000 * v / 0.1),
        "tracer": 1e-5 * (x + tracer - 500 * u / 0.1),
        "q": 1e-11 * (y + q - 2000 * v / 0.1),
    }
    return make_flow(fields, DEPTHS[:2], q_kind="unknown")


def test_sampling_noise_in_the_mean_gradient_does_not_shrink_a_diffusivity():
    """The square of the record's mean gradient would give two thirds of each."""
    found = diagnose(planted(0, size=64), parts="gm_redi,backscatter", filter_width=50e3)
    for group, name, truth in (
        (found.gm_redi, "kappa_gm_volume", 1000),
        (found.gm_redi, "kappa_redi_volume", 500),
        (found.backscatter.isel(level=0), "kappa_along_profile", 2000),
    ):
        assert group[name] == pytest.approx(truth, rel=0.12)
        assert 0.7 * truth < group[f"{name}_low"] < truth < group[f"{name}_high"] < 1.3 * truth
    assert "longer record" not in found.said


@pytest.mark.parametrize(
    "count, memory, eddies, most_warned",
    [(76, 0, 6, 0), (76, 0.5, 0.3, 5), (76, 0.9, 6, 100), (12, 0, 2, 100)],
)
def test_the_interval_of_a_diffusivity_holds_the_truth_or_there_is_a_warning(
    count, memory, eddies, most_warned
):
    random, blocks, fits = np.random.default_rng(0), time_blocks(count), []
    lengths = np.bincount(blocks)
    for _ in range(100):
        v, b, gradient = remembering(random, (count, 3, 400), memory).swapaxes(0, 1)
        b, gradient = eddies * b - v, eddies * gradient + 1
        kept = [blocks != block for block in range(-1, len(lengths))]
        whole, *fluxes = (
            (v[k].mean(0) * b[k].mean(0) - (v * b)[k].mean(0)) @ gradient[k].mean(0) for k in kept
        )
        means = np.array([gradient[~k].mean(axis=0) for k in kept[1:]])
        sums = {
            "whole": [whole, np.sum(gradient.mean(0) ** 2), 0],
            "fluxes": fluxes,
            "products": means @ means.T,
        }
        fits.append(fit(sums, lengths))
    assert sum(one.low <= 1 <= one.high or bool(one.doubt) for one in fits) >= 88
    assert sum(bool(one.doubt) for one in fits) <= most_warned


@pytest.mark.parametrize(
    "how, words",
    [
        ({"memory": 0.9}, "eddies last longer than a block"),
        ({"count": 9, "eddies": 300}, "cannot be told from its sampling"),
    ],
)
def test_a_record_that_is_too_short_for_a_diffusivity_says_so(how, words):
    said = diagnose(planted(1, **how), parts="gm_redi", max_slope=1).said
    assert words in said and "For κ_GM (level 0, 1, the whole volume)" in said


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
        assert found.said.startswith("Open edges make up") == bool(found.gm_redi["open_edge_share"].any())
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
