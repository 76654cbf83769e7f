import itertools
from types import SimpleNamespace

import numpy as np
import pytest
from flows import assert_close
from hypothesis import given
from hypothesis import strategies as st
from scipy import signal, stats

from coarsegrain.physics.coast import Coast
from coarsegrain.physics.streamfunction import streamfunction
from coarsegrain.stats import jackknife, joint, regression, scaling
from coarsegrain.stats.binning import Binning
from coarsegrain.stats.distributions import rank_correlation
from coarsegrain.stats.folding import CellMoments, RunningMoments, in_strips
from coarsegrain.stats.moments import Moments
from coarsegrain.stats.spectra import Rings

seeds = st.integers(0, 10_000)


PAIR, NO_FITS = np.array([[0, 1]]), np.empty((0, 2, 2), int)


def folded(series, pairs, fits, weight, lengths=(4,)):
    """The arrays of the running moments of (time, series, cell), taken in batches of these lengths in turn."""
    counter = RunningMoments(series.shape[1], pairs, fits, weight[None])
    lengths = itertools.cycle(lengths)
    while len(series):
        batch, series = np.split(series, [next(lengths)])
        counter.fold(np.ascontiguousarray(batch))
    return counter.arrays


def fit_of(*series):
    return np.array([[(at, 0) for at in series]])


def merged(parts, pairs, fits):
    total = CellMoments(pairs, fits, parts[0]["weight"])
    for arrays in parts:
        total.add(arrays)
    return total


def by_cell(strips, cells):
    return np.concatenate(strips, axis=-1)[..., :cells]


def fitted(x, y, area=None):
    blocks, area = jackknife.time_blocks(len(x)), np.ones(x.shape[1]) if area is None else area
    parts = [folded(np.stack([x, y], axis=1)[blocks == at], PAIR, NO_FITS, area) for at in np.unique(blocks)]
    by_block = np.array([merged([part], PAIR, NO_FITS).of_pairs for part in parts])
    weight, labels = in_strips(area)[:, None].copy(), in_strips(np.zeros(len(area), int))
    maps, sums = regression.regress(by_block, merged(parts, PAIR, NO_FITS).of_pairs, weight, weight, labels)
    maps = {name: by_cell(values, len(area))[0] for name, values in maps.items()}
    return SimpleNamespace(maps=maps, sums=sums.select(pair=0, label=0))


def red_noise(rng, shape, memory):
    white = rng.standard_normal((shape[0] + 50, *shape[1:]))
    return signal.lfilter([np.sqrt(1 - memory**2)], [1, -memory], white, axis=0)[50:]


def with_land_and_holes(rng, offset, holes):
    """Four series. Each lacks some cells for good; `holes` come and go, in the first strip only."""
    series = rng.standard_normal((20, 4, 1601)) + offset
    series[:, rng.random(series.shape[1:]) < 0.1] = np.nan
    for _ in range(holes):
        start, stop = sorted(rng.integers(0, 21, 2))
        series[start:stop, rng.integers(4), rng.integers(20)] = rng.choice([np.nan, np.inf, -np.inf])
    return series


def anomalies(series):
    """About the means over the times at which all of (time, series, cell) are known."""
    known = np.broadcast_to(np.isfinite(series).all(axis=1, keepdims=True), series.shape)
    count = known[:, 0].sum(axis=0)
    means = np.where(known, series, 0).sum(axis=0) / np.maximum(count, 1)
    return count, means, np.where(known, series - means, 0)


cuts, lengths = st.lists(st.integers(1, 19), max_size=5, unique=True), st.lists(st.integers(1, 4), min_size=1)


@given(seeds, cuts, lengths, st.sampled_from([0, 1e8]), st.sampled_from([0, 1, 30]))
def test_moments_merge_in_any_order_without_losing_digits(seed, cuts, lengths, offset, holes):
    rng, pairs = np.random.default_rng(seed), np.array([[0, 1], [0, 2], [3, 1], [2, 2]])
    series = with_land_and_holes(rng, offset, holes)
    parts = [folded(part, pairs, NO_FITS, np.ones(1601), lengths) for part in np.split(series, sorted(cuts))]
    first, *others = (parts[at] for at in rng.permutation(len(parts)))
    total = merged([merged([first], pairs, NO_FITS).arrays, *others], pairs, NO_FITS)
    assert holes or not any("of_pairs" in arrays for arrays in parts), "land alone must take the quick way"
    for pair, found in zip(pairs, by_cell(total.of_pairs, 1601), strict=True):
        count, means, rest = anomalies(series[:, pair])
        dx, dy = rest.swapaxes(0, 1)
        plain = [count, *means, (dx * dx).sum(0), (dx * dy).sum(0), (dy * dy).sum(0)]
        for ours, expected in zip(found, plain, strict=True):
            assert_close(ours, expected, 1e-7 if offset else 1e-13)


@given(seeds, lengths, st.sampled_from([0, 1, 30]), st.sampled_from([[3, 0], [2, 0, 1], [0, 1, 2, 3]]))
def test_joint_products_pool_the_cells_and_times_that_have_every_series(seed, lengths, holes, chosen):
    rng, fits = np.random.default_rng(seed), fit_of(*chosen)
    series, weight = with_land_and_holes(rng, 5.0, holes), rng.integers(0, 3, 1601).astype(float)
    total = merged([folded(part, PAIR, fits, weight, lengths) for part in np.split(series, [7])], PAIR, fits)
    means, products = by_cell(total.fit_means, 1601)[:, 0], total.fit_products.sum(axis=0)[0]
    count, expected, rest = anomalies(series[:, chosen])
    assert_close(means[:, :1601], np.vstack([count, expected]))
    assert_close(products, np.einsum("tac,tbc,c->ab", rest, rest, weight))


def test_cleared_moments_keep_nothing():
    first, second = (with_land_and_holes(np.random.default_rng(holes), 0, holes)[:4] for holes in (300, 0))
    fits, weight = fit_of(0, 1, 2), np.ones(1601)
    used = RunningMoments(4, PAIR, fits, weight[None])
    used.fold(first)
    assert "of_pairs" in used.arrays
    used.clear()
    used.fold(second)
    np.testing.assert_equal(used.arrays, folded(second, PAIR, fits, weight))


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
    found = regression.statistics(fitted(x, y, area).sums)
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
        sums = Moments.stack([fit.sums for fit in fits], "factor")
        found = regression.statistics(sums)
        for name, each in scaling.fit_coefficient(sums, np.array(0.5), np.array(True), True)[0].items():
            found |= jackknife.with_interval(name, each)
        for name, value in truth.items():
            covered[name] += (
                np.mean((found[f"{name}_low"] <= value) & (value <= found[f"{name}_high"])) / trials
            )
    assert all(0.90 <= share <= 0.98 for share in covered.values()), covered


@given(seeds, st.integers(1, 12), st.integers(1, 3))
def test_sums_in_overlapping_bins_equal_plain_sums_and_add_across_tiles(seed, regions, zones):
    rng = np.random.default_rng(seed)
    region, zone = (np.repeat(rng.random((count, 6, 3)) < 0.5, 3, axis=2) for count in (regions, zones))
    weight, values = rng.integers(0, 3, (6, 9)), rng.standard_normal((2, 6, 9))
    values[0, 2, 3] = np.nan
    north, south = (
        Binning.of(region=region[:, rows], zone=zone[:, rows]).weighted(
            weight[rows], ("pair",), "region", "zone", value=values[:, rows]
        )
        for rows in (slice(0, 2), slice(2, 6))
    )
    sums = Moments.from_arrays((north + south).to_arrays()).transpose("zone", "region")
    for z, r, pair in np.ndindex(zones, regions, 2):
        cells = region[r] & zone[z] & (weight > 0) & np.isfinite(values[pair])
        expected = np.average(values[pair, cells], weights=weight[cells]) if cells.any() else np.nan
        assert sums.select(pair=pair).finalize()["value"][z, r] == pytest.approx(expected, nan_ok=True)
    with pytest.raises(ValueError, match="do not match"):
        north + south.transpose("zone")


def test_the_interval_of_a_mean_correlation_allows_for_the_bias_of_each_cell():
    """With many cells the spread is far smaller than the bias that a long memory gives each cell's correlation."""
    rng, covered = np.random.default_rng(0), 0
    for _ in range(20):
        x, noise = red_noise(rng, (150, 2, 4000), 0.85).swapaxes(0, 1)
        found = regression.statistics(fitted(x, x + noise).sums)
        covered += found["correlation_mean_low"] <= 0.5**0.5 <= found["correlation_mean_high"]
    assert covered >= 18


@pytest.mark.parametrize("snapshots", [120, 365, 1500])
def test_the_blocks_of_a_season_are_contiguous_and_of_like_length(snapshots):
    months = np.arange(snapshots) * 12 * max(snapshots // 365, 1) // snapshots % 12
    for season in range(4):
        blocks = jackknife.season_blocks(jackknife.time_blocks(snapshots)[(months + 1) % 12 // 3 == season])
        lengths = np.bincount(blocks)
        assert (np.diff(blocks) >= 0).all() and 3 <= len(lengths) <= 6 and lengths.max() <= 3 * lengths.min()


def planted_terms(rng, coefficients, noise):
    """The products of six correlated terms and their weighted sum. The last term is nearly that sum itself."""
    terms = red_noise(rng, (100, 6, 40), 0.5) + 0.5 * red_noise(rng, (100, 1, 40), 0.5) + 0.3
    clean = np.einsum("k,tkc->tc", coefficients, terms[:, :5])
    terms[:, 5] = clean + 0.5 * terms[:, 5]
    series = np.concatenate([terms, (clean + noise * red_noise(rng, (100, 40), 0.5))[:, None]], axis=1)
    blocks = np.einsum("btkc,btlc->bkl", *[series.reshape(10, 10, 7, 40)] * 2)
    return joint.TermFits(blocks.sum(axis=0) - np.array([0 * blocks[0], *blocks]), np.ones(6, bool))


def test_selection_recovers_planted_terms_and_no_others():
    rng, truth, exact, covered = np.random.default_rng(0), np.array([1, 0, -0.7, 0, 0.5]), 0, 0
    order, kept = planted_terms(rng, truth, 0).select()
    assert (order[0], sorted(kept)) == (5, [0, 2, 4])
    for _ in range(50):
        fits = planted_terms(rng, truth, 1.0)
        exact += sorted(fits.select()[1]) == [0, 2, 4]
        found = fits.fit([0, 1, 2, 3, 4])
        covered += np.mean((found["coefficient_low"][:5] <= truth) & (truth <= found["coefficient_high"][:5]))
    assert exact >= 47 and covered >= 45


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
    fits = fit_of(0, 1, 2, 3)
    parts = [folded(part, PAIR, fits, weight, (3, 1)) for part in np.split(series, 10)]
    blocks = [merged([part], PAIR, fits) for part in parts]
    fit = joint.solve(joint.products(blocks, merged(parts, PAIR, fits)).select(fit=0), [True] * 3)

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
