import numpy as np
import pytest
from flows import assert_close
from hypothesis import given
from hypothesis import strategies as st
from scipy import signal, stats

from coarsegrain.physics.interior import Coast
from coarsegrain.physics.streamfunction import streamfunction
from coarsegrain.stats import jackknife, joint, moments, scaling
from coarsegrain.stats.ranks import rank_correlation
from coarsegrain.stats.regression import regress
from coarsegrain.stats.spectra import Rings

seeds = st.integers(0, 10_000)


def folded(x, y):
    out = moments.empty(1, x.shape[1])
    moments.fold(np.stack([x, y], axis=1), np.array([[0, 1]]), out)
    return out


def fitted(x, y, area=None):
    blocks, area = jackknife.time_blocks(len(x)), np.ones(x.shape[1]) if area is None else area
    parts = [folded(x[blocks == at], y[blocks == at]) for at in np.unique(blocks)]
    return regress(np.concatenate(parts), area, np.ones(x.shape[1], bool))


def red_noise(rng, shape, memory):
    white = rng.standard_normal((shape[0] + 50, *shape[1:]))
    return signal.lfilter([np.sqrt(1 - memory**2)], [1, -memory], white, axis=0)[50:]


@given(seeds, st.lists(st.integers(1, 19), max_size=5, unique=True), st.sampled_from([0, 1e8]))
def test_moments_merge_in_any_order_without_losing_digits(seed, cuts, offset):
    rng = np.random.default_rng(seed)
    x, y = rng.standard_normal((2, 20, 1100)) + offset
    x[rng.random(x.shape) < 0.1], y[rng.random(x.shape) < 0.1] = np.nan, np.inf
    parts = [folded(*pair) for pair in zip(np.split(x, sorted(cuts)), np.split(y, sorted(cuts)), strict=True)]
    total = moments.empty(1, 1100)
    for at in rng.permutation(len(parts)):
        moments.merge(total, parts[at])
    x, y = (np.ma.masked_where(~np.isfinite(x + y), a) for a in (x, y))
    dx, dy = x - x.mean(0), y - y.mean(0)
    plain = [x.count(0), x.mean(0), y.mean(0), (dx * dx).sum(0), (dx * dy).sum(0), (dy * dy).sum(0)]
    for ours, expected in zip(total[0], plain, strict=True):
        assert_close(ours, expected, 1e-7 if offset else 1e-13)


@given(st.floats(-1e6, 1e6), st.integers(3, 40))
def test_no_variance_is_nan(constant, count):
    varying, flat = np.random.default_rng(0).standard_normal((count, 2)), np.full((count, 2), constant)
    for fit in (fitted(flat, varying), fitted(varying, flat), fitted(varying[:2], varying[:2])):
        assert np.isnan([fit.maps["slope"], fit.maps["correlation"]]).all()
        assert not fit.maps["significant"].any()


@given(seeds)
def test_left_out_blocks_match_fitting_again(seed):
    rng = np.random.default_rng(seed)
    x, noise = rng.standard_normal((2, 33, 12)) + rng.standard_normal(12)
    y, area, blocks = 2 * x + noise, rng.uniform(1, 2, 12), jackknife.time_blocks(33)
    found = scaling.interior_statistics(fitted(x, y, area).sums)
    slopes, residual, variance = [], 0, 0
    for rest in [blocks >= 0, *(blocks != at for at in range(10))]:
        dx, dy = x - x[rest].mean(0), y - y[rest].mean(0)
        slopes.append((area * dx * dy)[rest].sum() / (area * dx * dx)[rest].sum())
        residual += (area * (dy - slopes[-1] * dx) ** 2)[~rest].sum()
        variance += (area * dy**2)[~rest].sum()
    assert [found["slope_pooled_low"], found["slope_pooled_high"]] == pytest.approx(
        jackknife.interval(np.array(slopes))
    )
    assert found["variance_explained_held_out"] == pytest.approx(1 - residual / variance)


def test_intervals_cover_the_truth_on_autocorrelated_data():
    rng, areas, trials = np.random.default_rng(1), np.array([1.0, 4.0, 9.0]), 400
    truth = dict(
        slope_mean=areas,
        slope_pooled=areas,
        slope_per_area=1,
        correlation_mean=0.5**0.5,
        kappa_per_area=0.5,
        exponent=1,
    )
    covered = dict.fromkeys(truth, 0)
    for _ in range(trials):
        x, noise = 0.8 * red_noise(rng, (200, 2, 3, 30), 0.6).swapaxes(0, 1) + 0.6 * red_noise(
            rng, (200, 2, 1, 1), 0.6
        ).swapaxes(0, 1)
        fits = [
            fitted(x[:, at], area * (x + noise)[:, at], np.full(30, area)) for at, area in enumerate(areas)
        ]
        sums = np.stack([fit.sums for fit in fits], axis=1)
        found = scaling.interior_statistics(sums) | scaling.coefficient_statistics(sums, np.array(0.5))
        for name, value in truth.items():
            covered[name] += (
                np.mean((found[f"{name}_low"] <= value) & (value <= found[f"{name}_high"])) / trials
            )
    assert all(0.90 <= share <= 0.98 for share in covered.values()), covered


def test_significance_allows_for_autocorrelation():
    x, y = red_noise(np.random.default_rng(0), (300, 2, 3000), 0.8).swapaxes(0, 1)
    fit = fitted(x, y)
    assert (np.abs(fit.maps["correlation"]) > 1.96 / np.sqrt(300)).mean() > 0.3
    assert 0.03 < fit.maps["significant"].mean() < 0.09
    assert fitted(x, x + y).maps["significant"].mean() > 0.99


def test_critical_values_are_students():
    assert [jackknife.critical_value(n) for n in range(3, 11)] == pytest.approx(
        stats.t.ppf(0.975, range(2, 10))
    )


def test_fit_to_area_skips_factors_without_a_value():
    area = np.array([1.0, 4, 9, 16])
    per_area, exponent = scaling.fit_to_area(
        np.array([0.3 * area, -(area**1.5), [np.nan] * 3 + [8]]) * [1, np.nan, 1, 1], area
    )
    assert_close(per_area[[0, 2]], [0.3, 0.5])
    assert_close(exponent, [1, 1.5, np.nan])


@given(seeds)
def test_ranks_with_ties_and_holes(seed):
    rng = np.random.default_rng(seed)
    x, y = rng.integers(0, 6, (2, 25, 4)).astype(float)
    x[rng.random(x.shape) < 0.2] = np.nan
    assert_close(
        rank_correlation(x, y),
        [stats.spearmanr(a, b, nan_policy="omit")[0] for a, b in zip(x.T, y.T, strict=True)],
    )


def test_joint_fit_recovers_a_planted_mixture_of_closures_and_names_the_collinear_one():
    from flows import eddies_on_faces, make_flow

    from coarsegrain import forcing

    flow, rng = make_flow(*eddies_on_faces((48, 48), 40), stagger="C"), np.random.default_rng(0)
    x = np.stack(
        [forcing(flow, 2, closure=c).F_zeta.values.reshape(40, -1) for c in ("sw_ws", "viscosity", "zb20")],
        axis=1,
    )
    clean = 3e8 * x[:, 0] + 250 * x[:, 1]
    y = clean + np.nanstd(clean) * (
        0.1 * rng.standard_normal(clean.shape) + rng.standard_normal(clean.shape[1])
    )
    series, weight = np.concatenate([x, y[:, None]], axis=1), rng.uniform(1, 2, y.shape[1])
    means, products = np.zeros((10, 5, y.shape[1])), np.zeros((10, 4, 4))
    for at in range(10):
        for batch in (series[4 * at : 4 * at + 3], series[4 * at + 3 : 4 * at + 4]):
            joint.fold(batch, np.arange(4), weight, means[at], products[at])
    fit = joint.solve(joint.leave_out(means, products, weight))

    known = np.isfinite(series).all(axis=(0, 1))
    rows = ((series - series.mean(0)) * np.sqrt(weight))[..., known].swapaxes(0, 1).reshape(4, -1)
    scale = rows[:2].std(axis=1)
    assert fit["slope"][:2] == pytest.approx(np.linalg.lstsq(rows[:2].T / scale, rows[3])[0] / scale)
    assert fit["slope"][:2] == pytest.approx([3e8, 250], rel=0.03)
    assert np.isnan(fit["slope"][2])
    assert np.argwhere(fit["collinear_with"]).tolist() == [[2, 0]]
    assert 0.98 < fit["variance_explained_held_out"] < fit["variance_explained"] < 0.995


@given(seeds, st.integers(4, 15), st.integers(4, 15), st.booleans())
def test_spectra_add_up_to_physical_space(seed, ny, nx, wraps):
    rng = np.random.default_rng(seed)
    first, second = rng.standard_normal((2, 2, ny, nx))
    first[:, 0], second[:, 2, 1] = np.nan, np.nan
    rings, area = Rings((ny, nx), (1.0, 2.0), (False, wraps)), rng.uniform(1, 2, (ny, nx))
    by_ring, total = rings.cospectrum(first, second, area)
    assert by_ring.sum() == pytest.approx(total)
    assert rings.cospectrum(0 * first + 3, 0 * second + 1, area)[0].sum() == pytest.approx(6)


def test_a_wave_falls_in_its_ring():
    wave = np.cos(2 * np.pi * (3 * np.arange(32)[:, None] + 4 * np.arange(32)) / 32)[None]
    rings = Rings((32, 32), (10.0, 10.0), (True, True))
    by_ring, _ = rings.cospectrum(wave, wave, np.ones((32, 32)))
    assert [rings.wavenumber[by_ring.argmax()], by_ring.max()] == pytest.approx([2 * np.pi * 5 / 320, 0.5])


@given(seeds, st.integers(1, 5), st.floats(0.1, 12))
def test_margin_is_the_distance_to_the_nearest_land(seed, n, margin):
    wet, (dx, dy) = np.random.default_rng(seed).random((25, 30)) > 0.01, (1.0, 1.7)
    shape = (24 // n, 28 // n)
    ours = Coast(wet, np.full(wet.shape, dx), np.full(wet.shape, dy)).clear_of(margin, n, (1, 2), shape)
    land = np.argwhere(~np.pad(wet, 1)) - 0.5
    centres = np.stack(np.indices(shape), axis=-1) * n + (1 + n / 2, 2 + n / 2)
    distance = np.linalg.norm(np.maximum(abs(centres[..., None, :] - land) - 0.5, 0) * (dy, dx), axis=-1).min(
        axis=-1
    )
    np.testing.assert_array_equal(ours, distance >= margin * (1 - 1e-6))


def test_streamfunction_ignores_divergence():
    y, x = np.pi * (np.indices((60, 60)) + 0.5) / 60
    h, divergent = np.pi / 60, np.sin(x) ** 2 * np.sin(y) ** 2
    u = -2 * np.sin(x) * np.cos(2 * y) + np.gradient(divergent, h, axis=1)
    v = np.cos(x) * np.sin(2 * y) + np.gradient(divergent, h, axis=0)
    assert_close(streamfunction(u * h, v * h), np.sin(x) * np.sin(2 * y), 0.01)
