import numpy as np
import pytest
from eddy_flows import diagnose, make_flow, turbulence
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose

from coarsegrain.errors import InputError
from coarsegrain.stats.covariance import Covariances, MeanTerms, batches

DEPTHS = (50, 200)
MONTHS = np.arange(36) % 12 + 1


@given(
    st.integers(0, 10**6),
    st.lists(st.integers(0, 20), max_size=4),
    st.sampled_from(["time", "monthly", "drift"]),
)
def test_any_cuts_merge_to_the_least_squares_residual(seed, cuts, mean):
    random = np.random.default_rng(seed)
    series, time = 1e6 + random.standard_normal((20, 2, 1, 3)), np.sort(random.random(20))
    series[random.integers(20), 0, 0, 0] = np.nan
    group = np.arange(20) % (4 if mean == "monthly" else 1)
    terms = MeanTerms(group, time if mean == "drift" else None)
    total = Covariances.empty(("a", "b"), terms, (1, 3))
    for times in reversed(np.split(np.arange(20), sorted(cuts))):
        part = Covariances.empty(("a", "b"), terms, (1, 3))
        for batch in batches((t, {"a": series[t, 0], "b": series[t, 1]}) for t in times):
            part.add(batch)
        total.merge(part)
    kept = np.isfinite(series[:, 0, 0, 0])
    design = np.column_stack([np.eye(group.max() + 1)[group], *([time] if mean == "drift" else [])])[kept]
    values = series[kept, :, 0, 0] - 1e6
    fit = design @ np.linalg.lstsq(design, values)[0]
    assert total.samples[0].tolist() == [19, 20, 20]
    assert_allclose(total.covariance("a", "b")[0, 0], (values - fit).prod(1).mean(), atol=1e-8)
    assert_allclose(
        [total.baseline("b").at(t)[0, 0] - 1e6 for t in np.flatnonzero(kept)], fit[:, 1], atol=1e-7
    )


@pytest.mark.parametrize(
    ("mean", "signal"), [("monthly", np.sin(MONTHS * np.pi / 6)), ("drift", np.arange(36) / 9)]
)
def test_seasons_and_drift_do_not_pass_for_eddies(mean, signal):
    eddies = {name: turbulence(nt=36, depths=DEPTHS)[name] for name in ("u", "v", "buoyancy")}
    pattern = signal[:, None, None, None] * (1 + np.random.default_rng(1).random((20, 24)))
    mixed = {name: values + 3 * values.std(0).mean() * pattern for name, values in eddies.items()}
    clean, cleaned, fooled = (
        diagnose(make_flow(fields, DEPTHS, months=MONTHS), mean=about, filter_width="40km", parts=parts)
        for fields, about, parts in (
            (eddies, mean, "geometry,backscatter"),
            (mixed, mean, "geometry,backscatter"),
            (mixed, "time", "geometry"),
        )
    )
    for name in ("eke", "N", "vb", "enstrophy"):
        assert_allclose(cleaned.geometry[name], clean.geometry[name], rtol=1e-7)
    assert_allclose(cleaned.backscatter.energy, clean.backscatter.energy, rtol=1e-7, atol=1e-20)
    assert (fooled.geometry.eke_mean > 5 * clean.geometry.eke_mean).all()


def test_pure_drift_leaves_nothing():
    fields = {name: turbulence()[name][:1] * np.arange(1, 13)[:, None, None, None] / 7 for name in "uv"}
    g = diagnose(make_flow(fields), mean="drift", parts="geometry").geometry
    assert (g.eke == 0).all() and g.gamma_m.isnull().all()


@pytest.mark.parametrize(
    ("count", "months", "mean", "message"),
    [
        (2, None, "time", "at least 3"),
        (3, None, "drift", "at least 4"),
        (12, None, "monthly", "no calendar"),
        (12, MONTHS[:12], "monthly", "at least 14"),
    ],
)
def test_records_too_short_for_the_mean_are_refused(count, months, mean, message):
    with pytest.raises(InputError, match=message):
        diagnose(make_flow(turbulence(nt=count), months=months), mean=mean)


def test_a_climatology_of_one_year_is_warned_of():
    flow = make_flow(turbulence(nt=36, depths=[5]), months=np.arange(36) // 3 + 1)
    said = diagnose(flow, mean="monthly", parts="geometry").said
    assert "one year only" in said and "33% too low" in said
